"""A BIS Vista's export: the EEG in a .r2a or .r4a file, and the monitor's values in a .spa beside it."""

import logging
import math
import re
from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from pathlib import Path

import numpy as np

from streamscore.acquisition._montage import PIECE_SAMPLES, Channel, Montage, choose_rate
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, Lead, LeadRequest
from streamscore.storage._text import read_line_blocks

_log = logging.getLogger(__name__)

_CHANNELS = {".r2a": 2, ".r4a": 4}
VISTA_SUFFIXES = (*_CHANNELS, ".spa")
_RATE_HZ = 128.0
_UV_PER_COUNT = 1675.42688 / 32767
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
        channels = [Channel(f"EEG{number + 1}", "uV") for number in range(self._count)]
        self._montage = Montage(channels, request, source=str(raw_path), defaults=["EEG1"])
        rate_hz = choose_rate(_RATE_HZ, request, source=str(raw_path))
        started_at = _start(raw_path)
        self.lead = Lead(
            source=str(raw_path),
            label=self._montage.lead.label,
            electrodes=self._montage.electrodes,
            rate_hz=rate_hz,
            started_at=started_at.astimezone() if started_at else None,
            duration_s=self._rows / rate_hz,
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks_of_rows(self._pieces())

    def _pieces(self) -> Iterator[Floats]:
        with self._path.open("rb") as file:
            for start in range(0, self._rows, PIECE_SAMPLES):
                counts = np.fromfile(file, "<i2", min(PIECE_SAMPLES, self._rows - start) * self._count)
                yield counts.reshape(-1, self._count)[:, self._montage.positions] * _UV_PER_COUNT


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
