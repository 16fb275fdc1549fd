"""Decodes text as people and their programs save it. No other module chooses an encoding."""

import codecs
import io
import logging
import operator
import re
import tomllib
from collections.abc import Container, Generator, Sequence
from pathlib import Path
from typing import Any

from streamscore.core._errors import StreamscoreError
from streamscore.storage._packed import open_unpacked, read_head

_log = logging.getLogger(__name__)

MAX_TEXT_CHARACTERS = 2**26
MAX_LINE_CHARACTERS = 2**16
_BLOCK_CHARACTERS = 2**19
_HEAD_BYTES = 4096
_LEGACY_FALLBACK = "streamscore.windows-1252"
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FORMULA_START = re.compile(r"^(?=[\t\r\n])|(?:^|(?<=[;\t\r\n]))(?=[\s\"]*[=+\-@])")
_WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class NotTextError(StreamscoreError):
    """The file is binary."""


def _decode_as_legacy(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_LEGACY_FALLBACK, _decode_as_legacy)


def decode(raw: bytes) -> str:
    """UTF-8, with Windows-1252 for the bytes that are not."""
    return raw.decode("utf-8", _LEGACY_FALLBACK)


def is_text(path: Path) -> bool:
    """Whether it begins with lines of plain text."""
    head = read_head(path, _HEAD_BYTES)
    return b"\n" in head and (head.startswith(tuple(_MARKS)) or b"\0" not in head)


def read_text(path: Path) -> str:
    """A whole file, packed or not, with every line end as a line feed."""
    with _open(path) as text:
        content = text.read(MAX_TEXT_CHARACTERS + 1)
        if len(content) > MAX_TEXT_CHARACTERS:
            raise StreamscoreError(
                f"{path} is too large: the limit is {MAX_TEXT_CHARACTERS >> 20} MB of text."
            )
        content = _without_debris(content)
        if text.encoding == "utf-8-sig" and not content.isascii():
            _warn_if_legacy(path)
    return content


def read_line_blocks(path: Path) -> Generator[list[str], None, None]:
    """The lines of a file of any size, some thousands at a time, without their ends."""
    unfinished = ""
    with _open(path) as text:
        while block := text.read(_BLOCK_CHARACTERS):
            *lines, unfinished = (unfinished + _without_debris(block)).split("\n")
            if len(unfinished) > MAX_LINE_CHARACTERS:
                raise StreamscoreError(
                    f"{path} has a line of over {MAX_LINE_CHARACTERS} characters: save it with one sample a "
                    "line."
                )
            if lines:
                yield lines
    if unfinished:
        yield [unfinished]


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        if any(quote in text for quote in "\u201c\u201d\u201e\u2018\u2019"):
            advice = 'write text between straight quotes (")'
        elif "\xa0" in text:
            advice = "replace its no-break spaces with plain ones"
        elif "\\" in text:
            advice = "write text that has backslashes between single quotes"
        else:
            advice = (
                "write each line as key = value, with text in quotes, a decimal point and # before a remark"
            )
        raise StreamscoreError(f"{path} is not valid TOML ({error}): {advice}.") from error


def spreadsheet_safe(text: str) -> str:
    """Keep a spreadsheet from running a cell as a formula, also one that splits it at semicolons."""
    return _FORMULA_START.sub("'", text)


def printable(text: str, limit: int = 60) -> str:
    """A file's own words, made fit for a message on a terminal."""
    shown = "".join(each if each.isprintable() else "?" for each in text[:limit].replace("\xa0", " "))
    return shown if len(text) <= limit else f"{shown}..."


def escape_controls(text: str) -> str:
    """A name as it can go to a terminal, which would obey the control characters in it."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def escape_lines(text: str) -> str:
    """The same for a message that may have several lines."""
    return "\n".join(map(escape_controls, text.split("\n")))


def or_dash(value: object, form: str) -> str:
    """A table's cell."""
    return "-" if value is None else form.format(value)


def aligned(rows: Sequence[Sequence[str]], *, left: Container[int]) -> list[str]:
    """A table's lines. The columns that are not ``left`` are set to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    pads = [str.ljust if at in left else str.rjust for at in range(len(widths))]
    return ["  ".join(map(operator.call, pads, row, widths)).rstrip() for row in rows]


def _open(path: Path) -> io.TextIOWrapper:
    encoding = _detect_encoding(read_head(path, _HEAD_BYTES), path)
    errors = _LEGACY_FALLBACK if encoding == "utf-8-sig" else "replace"
    return io.TextIOWrapper(open_unpacked(path), encoding, errors)


def _without_debris(block: str) -> str:
    """Joined files keep their marks, DOS ends a file with Ctrl-Z, and a crash leaves zeros."""
    return block.replace("\ufeff", "").replace("\x1a", "").replace("\0", "")


def _detect_encoding(head: bytes, path: Path) -> str:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    if head.startswith(_WORKBOOK_MAGIC):
        raise StreamscoreError(f"{path} is a workbook or a zip archive: save it as CSV, or unpack it.")
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if min(even_zeros, odd_zeros) == 0 and max(even_zeros, odd_zeros) > len(head) / 3:
        return "utf-16-be" if even_zeros else "utf-16-le"
    head = head.rstrip(b"\0")
    if sum(byte < 9 or 13 < byte < 26 for byte in head) > 1 + len(head) / 40:
        raise NotTextError(f"{path} is not a text file.")
    return "utf-8-sig"


def _warn_if_legacy(path: Path) -> None:
    with open_unpacked(path) as file:
        try:
            file.read().decode()
        except UnicodeDecodeError:
            _log.warning(
                "%s is not UTF-8 and is read as Windows-1252: if names look wrong, save it as UTF-8.", path
            )
