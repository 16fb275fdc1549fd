"""Turns lines of text into numbers: in one pass of numpy if they are clean, and one by one if not."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from streamscore.acquisition.files.text._layout import is_value
from streamscore.core._arrays import Floats
from streamscore.storage._clock_times import parse_clock_time, parse_clock_times
from streamscore.storage._table import parse_number, split_cells

_BLANK = frozenset(("", "nan", "na", "n/a", "null", "none"))
_LOST_SAMPLE = re.compile(r"|ovf|na|n/a|#n/a|null|none|-|\?", re.IGNORECASE)
# A remark, a board's greeting, a repeated header or a total, but not a spreadsheet's #DIV/0!.
_WORDS = re.compile(r"(?!#[A-Z/0]+[!?])([#%/]|[^\W\d_]{3}|\D+$)")


def foreign_columns(lines: list[str], separator: str, column: int, width: int) -> list[int]:
    """Those that have no value in any of the lines in which ``column`` has one."""
    rows = (split_cells(line, separator) for line in lines)
    filled = [{index for index, cell in enumerate(cells) if not _is_blank(cell)} for cells in rows]
    beside = set[int]().union(*(each for each in filled if column in each))
    return sorted(set(range(width)).union(*filled) - beside) if beside else []


class RowParser:
    """Reads ``columns`` of each row. A line of words is no row, and a cell that is no number is NaN.

    Nor is a line a row if its first wanted cell is blank and one of the ``foreign`` columns is not: it is
    another sensor's, or a marker's.
    """

    def __init__(
        self,
        separator: str,
        columns: Sequence[int],
        clock_columns: Sequence[int],
        foreign: Sequence[int] = (),
    ) -> None:
        self._foreign = foreign
        self.unreadable: str | None = None
        self._separator = separator
        self._columns = list(columns)
        self._is_clock = np.isin(columns, clock_columns)

    def parse(self, lines: list[str]) -> Floats:
        # Mind Monitor logs blinks and markers as rows with no sample, ending in a name such as /muse/...
        event = f"{self._separator}/"
        lines = [line for line in lines if line and event not in line]
        if self._foreign:
            with suppress(ValueError):
                if not np.isnan((clean := self._parse_clean(lines))[:, 0]).any():
                    return clean
            lines = [line for line in lines if not self._is_foreign(line)]
        try:
            return self._parse_clean(lines)
        except ValueError:
            rows = [row for row in map(self._parse_line, lines) if row is not None]
            return np.array(rows, dtype=np.float64).reshape(-1, len(self._columns))

    def _is_foreign(self, line: str) -> bool:
        cells = line.split(None if self._separator == " " else self._separator)
        if not _is_blank("".join(cells[self._columns[0] :][:1])):
            return False
        return any(column < len(cells) and not _is_blank(cells[column]) for column in self._foreign)

    def _parse_clean(self, lines: list[str]) -> Floats:
        text = "\n".join(lines)
        if not text.strip():
            raise ValueError("numpy warns of empty input")
        if self._separator != "," and "," in text:
            lines = text.replace(",", ".").split("\n")
        delimiter = None if self._separator == " " else self._separator
        columns = np.array(self._columns)
        if not self._is_clock.any():
            return np.loadtxt(lines, delimiter=delimiter, usecols=self._columns, comments=None, ndmin=2)
        numbers = np.loadtxt(
            lines, delimiter=delimiter, usecols=columns[~self._is_clock].tolist(), comments=None, ndmin=2
        )
        rows = np.empty((len(numbers), len(columns)))
        rows[:, ~self._is_clock] = numbers
        for place in np.flatnonzero(self._is_clock):
            column = self._columns[place]
            try:
                cells = [line.split(delimiter, column + 1)[column] for line in lines]
            except IndexError as error:
                raise ValueError("a row is cut short") from error
            rows[:, place] = parse_clock_times(cells)
            if any(cells[row].strip() for row in np.flatnonzero(np.isnan(rows[:, place]))):
                raise ValueError("a time is garbled, or the line is one of words")
        return rows

    def _parse_line(self, line: str) -> list[float] | None:
        cells = split_cells(line, self._separator)
        if not any(cells) and line != '""':  # pandas writes a lost sample of a single column as "".
            return None
        wanted = [cells[column] if column < len(cells) else "" for column in self._columns]
        values = [
            parse_clock_time(cell) if is_clock else parse_number(cell)
            for cell, is_clock in zip(wanted, self._is_clock, strict=True)
        ]
        unread = [
            cell for cell, value in zip(wanted, values, strict=True) if value is None or math.isnan(value)
        ]
        if unread and any(map(_is_garbled, (cells[0], *unread))):
            self.unreadable = self.unreadable or line
            if _is_garbled(cells[0]) and _WORDS.match(cells[0]):
                return None
        return [math.nan if value is None else value for value in values]


def _is_blank(cell: str) -> bool:
    return cell.strip(' "').casefold() in _BLANK


def _is_garbled(cell: str) -> bool:
    return not is_value(cell) and not _LOST_SAMPLE.fullmatch(cell)
