"""A signal as text: from muse-lsl, the OpenBCI GUI, BrainFlow, Mind Monitor, a spreadsheet or an Arduino."""

import logging
import math
import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time, timedelta
from itertools import islice
from pathlib import Path

import numpy as np

from streamscore.acquisition._montage import Montage
from streamscore.acquisition._notes import tell, warn_once
from streamscore.acquisition.files._gaps import GapBudget
from streamscore.acquisition.files._stamped import settle_rate, unix_start, with_gaps
from streamscore.acquisition.files.text._columns import find_columns
from streamscore.acquisition.files.text._counter import with_lost_rows
from streamscore.acquisition.files.text._devices import MIND_MONITOR_ADVICE, ContactFlags
from streamscore.acquisition.files.text._layout import find_layout, no_signal
from streamscore.acquisition.files.text._rows import RowParser, foreign_columns
from streamscore.acquisition.timing._stamp_rate import rate_of_stamps
from streamscore.acquisition.timing._stamps import unix_tick_s
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.signal._resampling import MAX_INPUT_RATE_HZ, RATE_HZ, check_rate
from streamscore.storage._clock_times import DAY_S, parse_clock_time
from streamscore.storage._table import split_cells
from streamscore.storage._text import printable, read_line_blocks

_HEAD_ROWS = 1000
_RATE_ROWS = 30_000
_NAMES_COUNTS = re.compile(r"(?i)(?<![a-z])(adc|counts?|raw|analog|lsb)(?![a-z])")
_COUNTS = (
    "The numbers of {} look like a converter's counts, but are taken as microvolts: give --scale with the "
    "microvolts of one count, or --unit uV if they are microvolts."
)


class TextFile:
    def __init__(self, path: Path, request: LeadRequest) -> None:
        self._path = path
        self._warn = warn_once()
        with closing(read_line_blocks(path)) as blocks:
            head = [line for block in islice(blocks, 2) for line in block][: 5 * _HEAD_ROWS]
        self._layout = layout = find_layout(path, head, has_channel=request.channel is not None)
        self._first_line = layout.first_line
        rows = list(filter(None, layout.plain(head[layout.first_line :])))[:_HEAD_ROWS]
        self._clock_columns = _clock_columns(rows, layout.separator)
        values = RowParser(layout.separator, range(len(layout.names)), self._clock_columns).parse(rows)
        if len(values) == 0:
            raise no_signal(path, head)
        self._columns = columns = find_columns(path, layout, values, self._clock_columns, request.channel)
        # Version 5 of the OpenBCI GUI has zeros for a header.
        if len(layout.names) > 10 and not np.nan_to_num(values[0]).any():
            self._first_line += 1

        device, profile = columns.device, columns.device.profile
        self._montage = montage = Montage(
            columns.channels,
            request,
            source=str(path),
            defaults=profile.default_lead if profile else (),
            fallback=device.fallback,
        )
        self._wanted = [device.indices[position] for position in montage.positions]
        width = len(layout.names) + len(layout.sparse_names)
        self._foreign = foreign_columns(rows, layout.separator, self._wanted[0], width)
        stamps = self._first_stamps()
        self._tick_s = columns.tick_s or _infer_tick_s(stamps)
        measured_hz = None if self._tick_s is None else rate_of_stamps(stamps * self._tick_s)
        if len(device.rates_hz) == 1 and measured_hz is None and columns.declared_rate_hz is None:
            request = replace(request, rate_hz=request.rate_hz or device.rates_hz[0])
        if device.is_mind_monitor and measured_hz is not None and measured_hz < RATE_HZ / 2:
            raise StreamscoreError(
                f"{path} has one row every {1 / measured_hz:.2g} s, too few to hold the EEG: "
                f"{MIND_MONITOR_ADVICE}."
            )
        rate_hz, self._finds_gaps = settle_rate(
            columns.declared_rate_hz,
            measured_hz,
            request,
            source=str(path),
            device_rates_hz=device.rates_hz,
        )
        check_rate(rate_hz)
        channel = columns.channels[montage.lead.position]
        has_gain = (
            request.unit or request.scale or channel.unit or channel.uv_per_count != 1 or device.rates_hz
        )
        if not has_gain and _are_counts(values[:, device.indices[montage.lead.position]], channel.label):
            tell(path, _COUNTS, level=logging.WARNING)
        started_at = unix_start(float(stamps[0])) if len(stamps) else device.started_at
        self.lead = self._montage.describe(
            rate_hz=rate_hz,
            started_at=started_at,
            lowpass_hz=profile.lowpass_hz if profile else None,
            highpass_hz=profile.highpass_hz if profile else None,
        )
        self.start_time = _time_of_day(stamps) if columns.time in self._clock_columns else None

    def chunks(self) -> Iterator[Chunk]:
        blocks = self._blocks()
        pieces: Iterator[Floats | int] = (rows for _, rows in blocks)
        if self._finds_gaps:
            pieces = with_gaps(blocks, self.lead.rate_hz, source=str(self._path), warn=self._warn)
        return self._montage.chunks_of_rows(pieces, flagged=bool(self._columns.device.alarms))

    def _blocks(self) -> Iterator[tuple[Floats, Floats]]:
        """Stamps in seconds, and the rows of the montage's channels with any flags of contact."""
        columns, wanted = self._columns, self._wanted
        flags = ContactFlags(columns.device, self._montage)
        counter_column, counter = columns.counter or (None, None)
        extra = [column for column in (counter_column, columns.time) if column is not None]
        blocks = self._timed_rows([*wanted, *flags.columns, *extra])
        alarms = slice(len(wanted), len(wanted) + len(flags.columns))
        if counter is not None:
            budget = GapBudget(self.lead.rate_hz, source=str(self._path), warn=self._warn)
            blocks = with_lost_rows(blocks, alarms.stop, counter, budget)
        for rows in blocks:
            values = rows[:, : len(wanted)]
            if columns.device.alarms:
                values = np.column_stack([values, flags.of(rows[:, alarms])])
            yield rows[:, -1] * (self._tick_s or 1), values

    def _timed_rows(self, columns: list[int]) -> Iterator[Floats]:
        """The time column, if there is one, comes last."""
        blocks = self._rows(columns)
        return _past_midnight(blocks) if self._columns.time in self._clock_columns else blocks

    def _rows(self, columns: list[int]) -> Iterator[Floats]:
        parser = RowParser(self._layout.separator, columns, self._clock_columns, self._foreign)
        skip = self._first_line
        for lines in read_line_blocks(self._path):
            rows = parser.parse(self._layout.plain(lines[skip:]))
            skip = max(skip - len(lines), 0)
            if parser.unreadable is not None:
                self._warn(
                    f"{self._path} has lines such as '{printable(parser.unreadable)}': words are skipped, "
                    "and garbled numbers count as lost samples."
                )
            if len(rows):
                yield rows

    def _first_stamps(self) -> Floats:
        stamps = np.empty(0)
        if self._columns.time is not None:
            for rows in self._timed_rows([self._wanted[0], self._columns.time]):
                stamps = np.concatenate([stamps, rows[np.isfinite(rows[:, -1]), -1]])
                if len(stamps) >= _RATE_ROWS:
                    break
        return stamps[:_RATE_ROWS]


def _are_counts(values: Floats, label: str) -> bool:
    """Whole numbers that never cross zero, or that are named so."""
    values = values[np.isfinite(values)]
    if len(values) == 0 or np.any(values % 1) or np.ptp(values) == 0:
        return False
    return bool(values.min() >= 0 or values.max() < 0 or _NAMES_COUNTS.search(label))


def _time_of_day(stamps_s: Floats) -> time | None:
    is_time_of_day = len(stamps_s) and 0 < stamps_s[0] < DAY_S
    return (datetime.min + timedelta(seconds=stamps_s[0])).time() if is_time_of_day else None


def _clock_columns(lines: list[str], separator: str) -> list[int]:
    rows = [cells for line in lines[:50] if any(cells := split_cells(line, separator))]
    found = [
        index for cells in rows for index, cell in enumerate(cells) if not math.isnan(parse_clock_time(cell))
    ]
    return [index for index in sorted(set(found)) if found.count(index) > len(rows) / 2]


def _infer_tick_s(stamps: Floats) -> float | None:
    """The unit of stamps that state none. At most one gives a rate that can be scored."""
    if len(stamps) < 2:
        return None
    if unix_start(middle := float(np.median(stamps))) and (
        unix_tick_s(middle) or np.median(np.diff(stamps)) < 50
    ):
        return unix_tick_s(middle) or 1.0
    if np.mean(np.diff(stamps) == 1) > 0.99:  # Seconds, milliseconds and sample numbers all count like this.
        return None
    for tick_s in (1.0, 1e-3, 1e-6):
        if RATE_HZ * 0.9 < (rate_of_stamps(stamps * tick_s) or 0) <= MAX_INPUT_RATE_HZ:
            return tick_s
    return 1.0


def _past_midnight(blocks: Iterator[Floats]) -> Iterator[Floats]:
    """A time of day, in the last column, falls back by a day at midnight."""
    last_s = math.nan
    for rows in blocks:
        known = np.isfinite(rows[:, -1])
        if np.any((stamps_s := rows[known, -1]) < DAY_S):
            steps_s = np.nan_to_num(np.diff(stamps_s, prepend=last_s))
            stamps_s += DAY_S * np.cumsum(np.maximum(np.round(-steps_s / DAY_S), 0))
            rows[known, -1], last_s = stamps_s, stamps_s[-1]
        yield rows
