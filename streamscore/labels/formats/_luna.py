"""Luna's .annot: a class, perhaps an instance and channels, a start and a stop, each in several spellings."""

import re
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S
from streamscore.labels._entries import Entries, SignalTimes
from streamscore.labels._stage_names import stage_named
from streamscore.labels.formats._table import read_stage_table
from streamscore.labels.formats._times import Column, read_durations
from streamscore.storage._table import SEPARATORS, Row, Table, split_cells

_HEADER = re.compile(r"class\W+(instance\W+(channel\W+)?)?start\W+stop\b", re.IGNORECASE)
_EPOCH = re.compile(r"e:(\d{1,7})(?::(\d{1,4}(?:\.\d+)?))?(?::(\d{1,4}(?:\.\d+)?))?")
_ELAPSED = re.compile(r"0\+(\d{1,3})[:.](\d\d?)[:.](\d\d?(?:\.\d+)?)")
_TIME = re.compile(r"[-+.\d\u2026]|e:|d\d")
_START_COLUMN = {3: 1, 4: 2, 5: 3, 6: 3}
# What Luna writes of the recording itself, as rows with no times.
_ABOUT_THE_RECORDING = re.compile(r'"?(start_hms|duration_hms|duration_sec|epoch_sec)\b')
_UNTIL_NEXT = ("...", "\u2026")


def is_luna(path: Path, lines: list[str]) -> bool:
    """Luna needs no header. Other programs give its suffix to plain lists and tables."""
    if any(_HEADER.match(line.strip('"')) for line in lines[:200]):
        return True
    first = next((line for line in lines if line.strip(" \t,;") and line[0] != "#"), "")
    cells = split_cells(first, _separator(first))[:6]
    times = cells[_START_COLUMN.get(len(cells), len(cells)) :][:2]
    are_times = bool(times) and all(map(_TIME.match, times))
    leads_with_time = len(cells) == 3 and _TIME.match(cells[0]) is not None
    return ".annot" in map(str.lower, path.suffixes) and are_times and not leads_with_time


def _separator(line: str) -> str:
    return next((mark for mark in SEPARATORS if len(split_cells(line, mark)) >= 3), " ")


def read_luna(path: Path, lines: list[str], signal: SignalTimes, scorer: str | None) -> Entries:
    below = next((number for number, line in enumerate(lines, 1) if _HEADER.match(line.strip('"'))), 0)
    numbered = [
        (number, line.strip(" \t,;"))
        for number, line in enumerate(lines, start=1)
        if number > below and line.strip(" \t,;") and not (line[0] == "#" or _ABOUT_THE_RECORDING.match(line))
    ]
    sample = lines[below - 1] if below else numbered[0][1] if numbered else ""
    separator = _separator(sample)
    # What follows the stop may be spread over any number of columns.
    rows = [_row(path, number, split_cells(line, separator)[:6]) for number, line in numbered]
    table = Table(path, separator, ("class", "start", "stop", "given_length"), rows)
    found = read_stage_table(table, signal, scorer)
    lengths_s = read_durations(table, Column("given_length"), like=None).tolist()
    entries = [
        entry._replace(duration_s=length_s) if length_s > 0 else entry
        for entry, length_s in zip(found.entries, lengths_s, strict=True)
    ]
    is_open = bool(entries) and any(mark in numbered[-1][1] for mark in _UNTIL_NEXT)
    return found._replace(entries=entries, lasts_to_the_end=is_open)


def _row(path: Path, number: int, cells: list[str]) -> Row:
    if len(cells) not in _START_COLUMN:
        raise StreamscoreError(f"Line {number} of {path} has {len(cells)} cells, and Luna's have 3, 4 or 6.")
    start, stop = cells[_START_COLUMN[len(cells)] :][:2]
    # Older files have the class SleepStage, and the stage as its instance.
    name = (
        cells[1] if len(cells) > 3 and "stage" in cells[0].lower() and not stage_named(cells[0]) else cells[0]
    )
    if stop == "." and _EPOCH.fullmatch(start):
        stop = start
    if stop.startswith("+") or stop in (".", *_UNTIL_NEXT):
        return Row(number, [name, _in_seconds(start), "", stop[1:] if stop.startswith("+") else ""])
    return Row(number, [name, _in_seconds(start), _in_seconds(stop, is_stop=True), ""])


def _in_seconds(cell: str, *, is_stop: bool = False) -> str:
    if epoch := _EPOCH.fullmatch(cell):
        length_s = float(epoch[2] or EPOCH_S)
        return f"{(int(epoch[1]) - 1) * float(epoch[3] or length_s) + length_s * is_stop:.4f}"
    if elapsed := _ELAPSED.fullmatch(cell):
        return f"{int(elapsed[1]) * 3600 + int(elapsed[2]) * 60 + float(elapsed[3]):.4f}"
    return cell
