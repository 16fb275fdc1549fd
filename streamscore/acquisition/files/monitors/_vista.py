"""A BIS Vista's export: the EEG in a .r2a or .r4a file, and the monitor's values in a .spa beside it."""

import logging
import math
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamscore.acquisition._montage import PIECE_SAMPLES, Channel, Montage, choose_rate
from streamscore.acquisition._notes import warn_once
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.storage._text import read_line_blocks

_log = logging.getLogger(__name__)

_CHANNELS = {".r2a": 2, ".r4a": 4}
VISTA_SUFFIXES = (*_CHANNELS, ".spa")
_RATE_HZ = 128.0
_UV_PER_COUNT = 1675.42688 / 32767
# The .h_a file has 16 gains from this byte on, and then 16 offsets.
_CALIBRATION_AT, _CALIBRATED_CHANNELS = 702, 16
# Half a packet. EEG is never exactly 0 for so long.
_LEAST_LOST = 8
_INDEX, _QUALITY, _BOTH_CHANNELS = "DB13U01", "SQI10", "Ch12"
_TIME = re.compile(r"\W*(\d\d?)/(\d\d?)/(\d{4})\s+(\d\d?):(\d\d):(\d\d)")
_CLOCK_CHANGE_S = 3600


class VistaFile:
    def __init__(self, path: Path, request: LeadRequest) -> None:
        raw_path = path if path.suffix.lower() in _CHANNELS else _beside(path, *_CHANNELS)
        if raw_path is None:
            raise StreamscoreError(
                f"{path} holds only the monitor's values: put the .r2a or .r4a file of the same name beside "
                "it. Only the monitor's live export writes one."
            )
        self._path = raw_path
        self._count = _CHANNELS[raw_path.suffix.lower()]
        self._rows = raw_path.stat().st_size // (2 * self._count)
        if not self._rows:
            raise StreamscoreError(f"{raw_path} is empty: copy or export it again.")
        self._warn = warn_once()
        self._gains_uv, self._offsets = _calibration(raw_path, self._count)
        channels = [Channel(f"EEG{number + 1}", "uV") for number in range(self._count)]
        self._montage = Montage(channels, request, source=str(raw_path), defaults=["EEG1"])
        rate_hz = choose_rate(_RATE_HZ, request, source=str(raw_path))
        started_at = _start(raw_path)
        self.lead = self._montage.describe(
            rate_hz=rate_hz,
            started_at=started_at.astimezone() if started_at else None,
            duration_s=self._rows / rate_hz,
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks_of_rows(self._pieces())

    def _pieces(self) -> Iterator[Floats]:
        positions = self._montage.positions
        lost_count = 0
        for start in range(0, self._rows, PIECE_SAMPLES):
            # With a margin, as a loss may straddle two pieces.
            first, end = max(start - _LEAST_LOST, 0), min(start + PIECE_SAMPLES + _LEAST_LOST, self._rows)
            counts = np.fromfile(
                self._path, "<i2", (end - first) * self._count, offset=2 * first * self._count
            )
            counts = counts.reshape(-1, self._count)
            samples_uv = ((counts - self._offsets) * self._gains_uv)[:, positions]
            samples_uv[_in_run_of_zeros(counts[:, positions])] = np.nan
            samples_uv = samples_uv[start - first :][:PIECE_SAMPLES]
            lost_count += int(np.isnan(samples_uv[:, positions.index(self._montage.lead.position)]).sum())
            yield samples_uv
        if (lost_s := lost_count / _RATE_HZ) >= 1:
            self._warn(f"{self._path} has {lost_s:.0f} s of zeros for lost packets, which count as gaps.")


def _in_run_of_zeros(counts: NDArray[Any]) -> NDArray[np.bool_]:
    from scipy.ndimage import binary_opening

    return np.asarray(binary_opening(counts == 0, np.ones((_LEAST_LOST, 1))))


def _calibration(path: Path, count: int) -> tuple[Floats, Floats]:
    """The microvolts of a count, and the count of 0 uV, for each channel."""
    if header := _beside(path, ".h_a"):
        content = header.read_bytes()[_CALIBRATION_AT:].ljust(8 * _CALIBRATED_CHANNELS, b"\0")
        gains_uv, offsets = np.frombuffer(content, "<f4", 2 * _CALIBRATED_CHANNELS).reshape(2, -1)[:, :count]
        is_sane = (np.abs(gains_uv) > 1e-3) & (np.abs(gains_uv) < 10) & (np.abs(offsets) < 2**15)
        if is_sane[0]:
            usable = np.arange(count) * is_sane
            return gains_uv[usable].astype(float), offsets[usable].astype(float)
        _log.warning("%s holds no gain that can be true, so the usual one is taken.", header)
    return np.full(count, _UV_PER_COUNT), np.zeros(count)


def read_vista_index(path: Path) -> Floats:
    """A row of time, index and signal quality for each line of the .spa file, if there is one."""
    spa_path, started_at = _beside(path, ".spa"), _start(path)
    if spa_path is None or not spa_path.stat().st_size:
        return np.empty((0, 3))
    lines = _lines(spa_path)
    columns = _choose_columns(spa_path, list(islice(lines, 2)))
    rows, skipped = [], 0
    for line in lines:
        cells, moment = line.split("|"), _parse_time(line)
        # The last cell of a whole line follows a bar, so a number that was cut short is never read.
        if moment and started_at and len(cells) > columns[0] + 1:
            values = (_number(cells[column]) if 0 <= column < len(cells) else math.nan for column in columns)
            rows.append(((moment - started_at).total_seconds(), *values))
        else:
            skipped += 1
    if skipped > 1:
        _log.warning("%s: %d lines lack a time as MM/DD/YYYY hh:mm:ss, or are cut short.", spa_path, skipped)
    table = np.reshape(rows, (-1, 3))
    steps_s = np.diff(table[:, 0], prepend=table[:1, 0])
    summer_time = np.abs(np.abs(steps_s) - _CLOCK_CHANGE_S) <= 2
    table[:, 0] -= np.cumsum(summer_time * np.sign(steps_s) * _CLOCK_CHANGE_S)
    return table


def _choose_columns(path: Path, header: list[str]) -> tuple[int, int]:
    """Of the index and its quality (-1 for none): those of both channels together, or else the first."""
    groups, names = (
        [re.sub(r'[\s"]', "", cell) for cell in line.split("|")] for line in [*header, "", ""][:2]
    )
    groups += [""] * len(names)
    for column in range(1, len(groups)):
        groups[column] = groups[column] or groups[column - 1]
    found = [column for column, name in enumerate(names) if name == _INDEX]
    if not found:
        raise StreamscoreError(
            f"{path} has no column {_INDEX} in its second line, so it is not a BIS Vista's .spa file as the "
            "monitor wrote it: export it again, or move it away to use the EEG alone."
        )
    index = next((column for column in found if groups[column] == _BOTH_CHANNELS), found[0])
    alike = (
        column for column, name in enumerate(names) if (name, groups[column]) == (_QUALITY, groups[index])
    )
    return index, next(alike, -1)


def _start(path: Path) -> datetime | None:
    """The .t_a file has the time of the first sample. The first values come within seconds of it."""
    for suffix in (".t_a", ".spa"):
        if (found := _beside(path, suffix)) and found.stat().st_size:
            try:
                if moment := next(filter(None, map(_parse_time, islice(_lines(found), 10))), None):
                    return moment
            except StreamscoreError as error:
                _log.warning("%s", error)
    return None


def _beside(path: Path, *suffixes: str) -> Path | None:
    """A memory stick may have changed the letter case."""
    names = [path.stem.lower() + suffix for suffix in suffixes]
    alike = (each for each in sorted(path.parent.iterdir()) if each.name.lower() in names and each.is_file())
    return next(alike, None)


def _lines(path: Path) -> Iterator[str]:
    return filter(str.strip, chain.from_iterable(read_line_blocks(path)))


def _parse_time(line: str) -> datetime | None:
    if match := _TIME.match(line):
        month, day, year, hour, minute, second = map(int, match.groups())
        try:
            return datetime(year, month, day, hour, minute, second) if 1971 <= year < 3000 else None
        except ValueError:
            pass
    return None


def _number(cell: str) -> float:
    try:
        return float(cell.replace(",", ".").replace('"', ""))
    except ValueError:
        return math.nan
