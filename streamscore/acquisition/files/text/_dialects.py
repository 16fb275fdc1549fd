"""Rewrites the lines of programs that do not write one plain row a sample."""

import re
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path

Rewrite = Callable[[list[str]], list[str]]

_PLOTTER_NAME = re.compile(r">?([^\W\d][\w .-]{0,30}?) ?[:=] ?(?=[-+.\d]|nan|ovf|inf)")
_EEG_TAG = re.compile(r'(?:^|(?<=[,;\t])) *"?(?:\w*/muse/)?eeg"? *(?=[,;\t] *"?(?:-?\d|nan))', re.IGNORECASE)
_HAS_NUMBER = re.compile(r'(?:^|[,;\t]) *"?-?\d')
_CLOCK = r"\d{1,4}[-./]\d\d?[-./]\d{1,4} \d\d?:\d\d:\d\d(?:\.\d+|,\d{3}(?=(?:,[^,]+){2},))?(?: [AP]M)?"
# With a Philips monitor, the monitor's ticks and the computer's clock follow the first time.
_VSCAPTURE = re.compile(rf"({_CLOCK}),(?:\d+,{_CLOCK},)?([-\d.E]+(?:,[-\d.E]+){{0,3}}),\s*")


def find_dialect(path: Path, lines: list[str]) -> tuple[Rewrite, list[str]]:
    """What makes plain rows of such lines, one for one, and the names that they give their columns."""
    if sum(bool(_PLOTTER_NAME.match(line)) for line in lines) > len(lines) / 2:
        return _without_plotter_names, max(map(_PLOTTER_NAME.findall, lines), key=len, default=[])
    if sum(bool(_EEG_TAG.search(line)) for line in lines) > len(lines) / 10:
        return _tagged_eeg, []
    rows = [match[2].split(",") for match in map(_VSCAPTURE.fullmatch, lines) if match]
    if len(rows) > 0.9 * len(lines):
        has_elapsed = _has_elapsed(rows)
        if has_elapsed or _are_single_numbers(rows):
            wave, is_named, _ = path.name.partition("WaveExport")
            return partial(_vscapture, has_elapsed=has_elapsed), ["time", wave if is_named else "EEG"]
    return list, []


def _without_plotter_names(lines: list[str]) -> list[str]:
    return _PLOTTER_NAME.sub("", "\n".join(lines)).split("\n") if lines else []


def _tagged_eeg(lines: list[str]) -> list[str]:
    """Each row names its sensor, as muse-player's do."""
    untagged = (_EEG_TAG.subn("", line, count=1) for line in lines)
    return [line if is_eeg or not _HAS_NUMBER.search(line) else "" for line, is_eeg in untagged]


def _has_elapsed(rows: list[list[str]]) -> bool:
    """Whether a time that never falls stands before the sample. No EEG keeps rising for so long."""
    if not all(len(cells) > 1 and re.fullmatch(r"\d+(\.\d+)?", cells[0]) for cells in rows):
        return False
    firsts = [float(cells[0]) for cells in rows]
    is_one_sample = max(map(len, rows)) == 2 or not any("." in cell for cells in rows for cell in cells)
    return is_one_sample and firsts[0] < firsts[-1] and all(one <= other for one, other in pairwise(firsts))


def _are_single_numbers(rows: list[list[str]]) -> bool:
    """Whether a comma in them is a decimal mark, and no separator of two channels."""
    pairs = [cells for cells in rows if len(cells) > 1]
    if not all(len(cells) == 2 and cells[1].isdigit() and "." not in cells[0] for cells in pairs):
        return False
    return len(pairs) < len(rows) or any(whole == "-0" or re.match(r"0\d", part) for whole, part in pairs)


def _vscapture(lines: list[str], *, has_elapsed: bool) -> list[str]:
    """VSCapture parts cells with commas even where they are its decimal mark, and omits a mark before 0.

    Its elapsed time is dropped: it adds a rounded 0.008 s for each sample at 128 Hz.
    """
    rows, second = [], None
    for line in lines:
        if match := _VSCAPTURE.fullmatch(line):
            cells = match[2].split(",")
            if has_elapsed:
                # Of three cells, either the time is a whole second or the sample a whole number.
                is_new_second = cells[0] != second and not cells[-1].startswith("-")
                has_fraction = len(cells) == 4 or (
                    len(cells) == 3 and cells[1].isdigit() and not is_new_second
                )
                second, cells = cells[0], cells[1 + has_fraction :]
            sample = ".".join(cells)
            rows.append(f"{match[1].replace(',', '.')},{'nan' if sample == '-' else sample}")
        else:
            rows.append(line)
    return rows
