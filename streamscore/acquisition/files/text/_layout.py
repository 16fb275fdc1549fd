"""Works out from its first lines how a signal is laid out as text: separator, header and first row."""

import math
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from streamscore.acquisition._units import microvolts_in
from streamscore.acquisition.files.text._dialects import Rewrite, find_dialect
from streamscore.core._errors import StreamscoreError, naming
from streamscore.storage._clock_times import parse_clock_time
from streamscore.storage._table import (
    SEPARATORS,
    decimal_marks,
    parse_number,
    refuse_ambiguous_mark,
    split_cells,
)
from streamscore.storage._text import printable

MAX_COLUMNS = 1024
_SAMPLED_LINES = 200
_NO_SEPARATOR = "\x1f"
_REMARK = re.compile(r'\s*"?(#|%|//)')
_NO_VALUE = re.compile(r"ovf|na|n/a|null|none", re.IGNORECASE)
_HEXADECIMAL = re.compile(r"(0x)?[0-9a-f]{2,8}", re.IGNORECASE)
_ARROW = " -> "  # The Arduino IDE's serial monitor puts its own time before each line.


@dataclass(frozen=True, kw_only=True)
class Layout:
    """``names`` and ``units`` have an entry for each column, empty if the file gives none.

    ``sparse_names`` head the further columns, in which most rows have no value.
    """

    separator: str
    first_line: int
    names: list[str]
    units: list[str]
    sparse_names: list[str]
    remarks: str
    has_arrows: bool
    rewrite: Rewrite

    def plain(self, lines: list[str]) -> list[str]:
        """The lines as rows of cells, without what their program adds to them."""
        lines = self.rewrite(lines)
        return [line.replace(_ARROW, self.separator) for line in lines] if self.has_arrows else lines


def is_value(cell: str) -> bool:
    """A date with no time is none: it stands in titles, and before a space that separates nothing."""
    return parse_number(cell) is not None or (":" in cell and not math.isnan(parse_clock_time(cell)))


def no_signal(path: Path, head: list[str]) -> StreamscoreError:
    first = next((line for line in head if line.strip()), None)
    found = "it is empty" if first is None else f"it begins with '{printable(first)}'"
    return StreamscoreError(
        f"{path} holds no signal that can be read ({found}): give an EDF, BDF, XDF or WFDB file, or text "
        "with one sample a line."
    )


def find_layout(path: Path, head: list[str], *, has_channel: bool) -> Layout:
    sampled = _sample(head)
    if sampled and len(re.findall(r"[^\s,;|]+", sampled[0])) > 2 * MAX_COLUMNS:  # "1,5" counts twice.
        raise StreamscoreError(f"{path} has over {MAX_COLUMNS} columns: save it with one sample a line.")
    has_arrows = sum(_ARROW in line for line in sampled) > len(sampled) / 2
    if has_arrows:
        head = [line.split(_ARROW, 1)[-1] for line in head]
    rewrite, given_names = find_dialect(path, _sample(head))
    head = rewrite(head)
    sampled = _sample(head)

    _refuse_hexadecimal(path, [re.split(r'[\s,;"]+', line) for line in sampled])
    separator = _find_separator(sampled)
    first_line, width = _find_first_row(path, head, sampled, separator)
    if separator == "," and _has_decimal_commas(path, head, first_line, has_channel=has_channel):
        separator = _NO_SEPARATOR
        first_line, width = _find_first_row(path, head, sampled, separator)
    rows = [split_cells(line, separator) for line in head[first_line:][:_SAMPLED_LINES]]
    names, units = _find_header(path, head[:first_line], separator, width, rows)
    names = given_names if len(given_names) == width else names
    _refuse_ambiguous_numbers(path, head, first_line, separator)
    return Layout(
        separator=separator,
        first_line=first_line,
        names=["time"] * has_arrows + names[:width],
        sparse_names=names[width:],
        units=[""] * has_arrows + units,
        remarks="\n".join(head[:first_line]),
        has_arrows=has_arrows,
        rewrite=rewrite,
    )


def _sample(head: list[str]) -> list[str]:
    content = [line for line in head if line.strip(' \t,;"') and not _REMARK.match(line)]
    return content[len(content) // 2 :][:_SAMPLED_LINES]


def _find_separator(lines: list[str]) -> str:
    def values_with(separator: str) -> int:
        return sum(is_value(cell) for line in lines for cell in split_cells(line, separator)[:300])

    present = [mark for mark in SEPARATORS if sum(mark in line.strip(" ") for line in lines) > len(lines) / 2]
    return max([*present, _NO_SEPARATOR], key=values_with)


def _find_first_row(path: Path, head: list[str], sampled: list[str], separator: str) -> tuple[int, int]:
    """The index of the first line that is like most, and the number of its columns."""
    rows = [split_cells(line, separator) for line in sampled]
    counts = sorted(sum(map(is_value, cells)) for cells in rows)
    usual = counts[len(counts) * 3 // 4] if counts else 0
    if usual == 0:
        raise no_signal(path, head)
    widths = Counter(_filled_width(cells) for cells in rows if sum(map(is_value, cells)) >= usual)
    width = widths.most_common(1)[0][0]
    words_lead = sum(_begins_with_word(cells) for cells in rows) > len(rows) / 2
    for index, line in enumerate(head):
        cells = split_cells(line, separator)
        is_title = _REMARK.match(line) or (_begins_with_word(cells) and not words_lead)
        if not is_title and _is_row(cells, width, usual):
            return index, width
    raise no_signal(path, head)


def _begins_with_word(cells: list[str]) -> bool:
    return bool(cells) and cells[0][:1].isalpha() and not _stands_for_value(cells[0])


def _stands_for_value(cell: str) -> bool:
    return is_value(cell) or _NO_VALUE.fullmatch(cell) is not None


def _is_row(cells: list[str], width: int, usual_values: int) -> bool:
    """A row may lack a value, and a header may name its columns by numbers."""
    filled = [cell for cell in cells if cell]
    values = sum(map(_stands_for_value, filled))
    counts_up = any(filled[1:] == list(map(str, range(first, first + len(filled) - 1))) for first in (0, 1))
    if len(filled) >= 3 and counts_up and not (is_value(filled[0]) and filled[0] != "0"):
        return False
    # muse-lsl adds a column when the first marker comes.
    if len(cells) == values == usual_values - 1 >= 4:
        return True
    return values >= usual_values or (len(cells) >= width and values >= max(usual_values - 1, 2))


def _filled_width(cells: list[str]) -> int:
    return max((index + 1 for index, cell in enumerate(cells) if cell), default=0)


def _has_decimal_commas(path: Path, head: list[str], first_line: int, *, has_channel: bool) -> bool:
    """Whether "12,5" is one number or two."""
    lines = [line.strip() for line in head[first_line : first_line + 2000] if line.strip()]
    matches = [re.fullmatch(r"[-+\u2212]?\d+(?:,(\d+)([eE][-+]?\d+)?)?|(?i:nan)", line) for line in lines]
    if not all(matches[:-1] or matches):
        return False
    if any(
        match and (match[2] or re.match(r"0\d|-0,", match[1] or "") or match[0][:3] == "-0,")
        for match in matches
    ):
        return True
    header = next(
        (line for line in reversed(head[:first_line]) if line.strip() and not _REMARK.match(line)), ""
    )
    if "," in header or has_channel:
        return "," not in header and bool(header) and not is_value(header)
    if header or sum("," not in line for line in lines[1:-1]) > len(lines) / 200:
        return True
    firsts = [parse_number(line.partition(",")[0]) or 0 for line in lines]
    if firsts == sorted(firsts) and firsts[0] < firsts[-1]:
        return False
    raise StreamscoreError(
        f"Line {first_line + 1} of {path} has '{printable(lines[0])}', which may be two channels or one "
        "number with a decimal comma: "
        + naming("give {channel} for the first, or add a header line for the second.")
    )


def _refuse_hexadecimal(path: Path, rows: list[list[str]]) -> None:
    cells = [cell for row in rows for cell in row[:9] if cell]
    lettered = {cell for cell in cells if _HEXADECIMAL.fullmatch(cell) and not is_value(cell)}
    has_counter = len(lettered.intersection(row[0] for row in rows)) > 9 and "." not in "".join(cells)
    if has_counter or len(lettered) > len(cells) / 4 + 9:
        raise StreamscoreError(
            f"{path} has hexadecimal numbers: if it is from a Cyton's SD card, give the file as the board "
            "wrote it, as a spreadsheet changes some of them."
        )


def _find_header(
    path: Path, above: list[str], separator: str, width: int, rows: list[list[str]]
) -> tuple[list[str], list[str]]:
    names, units = [""] * width, [""] * width
    for line in reversed(above):
        cells = split_cells(_REMARK.sub("", line, count=1) if _REMARK.match(line) else line, separator)
        filled = [cell for cell in cells if cell]
        if not filled:
            continue
        if _REMARK.match(line) and (_filled_width(cells) != width or width == 1 or re.search("[:=]", line)):
            continue
        if 0 < len(filled) == len(cells) < width <= 2 * len(cells) and not any(map(is_value, cells)):
            cells = _fill_short_header(path, line, separator, width, rows) or cells
        bare = [cell.strip("()[]") for cell in cells[:width]]
        if all(map(_is_unit, bare)):
            units = [unit.strip("-") for unit in bare] + [""] * (width - len(bare))
            continue
        numbers_columns = all(map(str.isdigit, filled[1:] or ["x"])) and all(cells[1:width])
        is_row = sum(map(is_value, filled)) >= len(filled) / 2 and not numbers_columns
        if len(cells) >= width and len(filled) >= width / 2 and not is_row:
            return cells, units
    return names, units


def _fill_short_header(path: Path, line: str, separator: str, width: int, rows: list[list[str]]) -> list[str]:
    """R leaves out the name of its row numbers, and muse-lsl that of its markers. Empty for a title."""
    names = split_cells(line, separator)
    firsts = [cells[0] for cells in rows[:3] if cells]
    if firsts == ["1", "2", "3"] and width == len(names) + 1 and line.startswith('"'):
        return ["", *names]
    if len(names) == 1 or separator == " " or (" " in line and len(names) < 4):
        return []
    if separator == "," and not any("." in cell for cells in rows for cell in cells if ":" not in cell):
        raise StreamscoreError(
            f"The header of {path} has {len(names)} columns but its rows have {width}: if their commas are "
            "decimal marks, save it with semicolons between the columns; if not, name every column."
        )
    return names + [""] * (width - len(names))


def _is_unit(cell: str) -> bool:
    return (microvolts_in(cell) is not None and not is_value(cell)) or cell.strip("-").casefold() in (
        "",
        "s",
        "sec",
        "ms",
        "us",
    )


def _refuse_ambiguous_numbers(path: Path, head: list[str], first_line: int, separator: str) -> None:
    rows = [split_cells(line, separator) for line in head[first_line : first_line + 500]]
    known_marks = decimal_marks(rows[:50])
    for column in range(min(len(rows[0]), 64)):
        numbered = [
            (number, cells[column])
            for number, cells in enumerate(rows, first_line + 1)
            if any(cells[column:][:1])
        ]
        refuse_ambiguous_mark(path, numbered, separator, known_marks)
