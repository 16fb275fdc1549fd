"""A manifest lists labelled recordings: a CSV with the columns subject, path, labels and channel."""

import csv
import io
import math
import os
import re
import unicodedata
from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.storage._corrections import corrections_file
from streamscore.storage._paths import describe_missing
from streamscore.storage._recording import is_recording
from streamscore.storage._table import parse_number, read_table
from streamscore.storage._text import NotTextError, printable, read_line_blocks
from streamscore.storage.edf._header import is_edf

_COLUMNS = ("subject", "path", "labels", "channel")
_WAKE_MARGIN = "wake_margin_min"


@dataclass(frozen=True)
class ManifestRow:
    subject: str
    path: Path
    labels: Path | None = None
    channel: str | None = None
    wake_margin_min: float | None = None
    scorer: str | None = None

    @property
    def files(self) -> list[Path]:
        """What to open: a folder stands for the EDF files in it, which are the parts of one recording."""
        inside = sorted(self.path.iterdir()) if self.path.is_dir() and not is_recording(self.path) else []
        parts = [file for file in inside if file.suffix.lower() in (".edf", ".bdf") and file != self.labels]
        return [file for file in parts if not file.name.startswith(".")] or [self.path]

    @property
    def is_reviewed(self) -> bool:
        """Whether the labels are the stages that were set in `review`."""
        return self.labels == corrections_file(self.path)


def read_labelled(path: Path) -> list[ManifestRow]:
    """The rows of a manifest, or the one that a reviewed file or recording stands for."""
    if path.exists() and (corrections := corrections_file(path)).is_file():
        night = corrections.parent.resolve().name if is_recording(path) else path.stem
        return [ManifestRow(night, path, corrections)]
    unreviewed = StreamscoreError(
        f"{path} is not a manifest, and has not been reviewed: set its stages with `streamscore review "
        f"{path}`, or list it beside its hypnogram in a CSV file with the columns {', '.join(_COLUMNS)}."
    )
    try:
        if is_recording(path) or (path.is_file() and (is_edf(path) or _is_samples(path))):
            raise unreviewed
    except NotTextError:
        raise unreviewed from None
    return read_manifest(path)


def parse_wake_margin(text: str, where: str) -> float:
    """Minutes, or infinity for "all"."""
    if text.strip().casefold() in ("all", "off", "none"):
        return math.inf
    minutes = parse_number(re.sub(r"(?i)\s*(m|mins?|minutes?)\s*$", "", text))
    if minutes is None or not 0 <= minutes < 1e9:
        raise StreamscoreError(f"{where} takes minutes, such as 30, or all, not '{printable(text)}'.")
    return minutes


def _is_samples(path: Path) -> bool:
    with closing(read_line_blocks(path)) as blocks:
        lines = next(blocks, [])
    return len(lines) > 1000 and not any("subject" in line.casefold() for line in lines[:200])


def read_manifest(path: Path) -> list[ManifestRow]:
    """The rows, with paths that exist. Subjects that differ only in letter case or spacing are one."""
    if not path.is_file():
        raise StreamscoreError(f"There is no manifest {path}: {describe_missing(path)}.")
    table = read_table(path, required=_COLUMNS[:2])
    aliases = (
        ("labels", "label", "hypnogram"),
        ("channel", "channels"),
        (_WAKE_MARGIN, "wake_margin"),
        ("scorer",),
    )
    optional = [
        next((table.texts(name) for name in names if name in table.columns), [""] * len(table.rows))
        for names in aliases
    ]
    spellings: dict[str, str] = {}
    rows = []
    for row, subject, signal, labels, channel, margin, scorer in zip(
        table.rows, table.texts("subject"), table.texts("path"), *optional, strict=True
    ):
        where = f"Line {row.line} of {path}"
        if not subject or not signal:
            raise StreamscoreError(
                f"{where} has no {'path' if subject else 'subject'}: fill it in, or remove the line."
            )
        located = _locate(signal, path.parent, where)
        reviewed = corrections_file(located) if corrections_file(located).is_file() else None
        rows.append(
            ManifestRow(
                spellings.setdefault(_folded(subject), subject),
                located,
                _locate(labels, path.parent, where) if labels else reviewed,
                channel or None,
                parse_wake_margin(margin, f"The wake margin in {where.replace('L', 'l', 1)}")
                if margin
                else None,
                scorer or None,
            )
        )
    if not rows:
        raise StreamscoreError(f"{path} lists no recordings: add a row of {','.join(_COLUMNS)} for each.")
    return rows


def manifest_text(folder: Path, rows: Iterable[ManifestRow]) -> str:
    """A manifest for ``folder``, in or below which the rows' files must lie."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*_COLUMNS, _WAKE_MARGIN])
    for row in rows:
        files = [file and file.relative_to(folder).as_posix() for file in (row.path, row.labels)]
        margin = "" if row.wake_margin_min is None else f"{row.wake_margin_min:g}"
        writer.writerow([row.subject, *files, row.channel, margin])
    return text.getvalue()


def _locate(cell: str, folder: Path, where: str) -> Path:
    """A manifest made on Windows or macOS may have backslashes, and names in another letter case."""
    path = Path(os.path.expanduser(cell))  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    if (folder / path).exists():
        return folder / path
    found = folder
    for part in Path(cell.replace("\\", "/")).parts:
        if (found / part).exists():
            found /= part
            continue
        alike = [entry for entry in found.glob("*") if _folded(entry.name) == _folded(part)]
        if len(alike) != 1:
            raise StreamscoreError(
                f"{where} names {printable(cell, 200)}, which does not exist (paths are relative to the "
                f"manifest): {describe_missing(found / part)}."
            )
        found = alike[0]
    return found


def _folded(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).casefold().split())
