"""Writes the bytes of an EDF+ or BDF+, a few records at a time. edfio builds a whole file in memory."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from datetime import datetime
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscore.outputs.export._annotations import Annotation
from streamscore.storage.edf._header import GAP_MARK

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_SIGNAL_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)


class Records(NamedTuple):
    """A file of annotations alone has one record, of no samples and no duration."""

    samples: int
    duration_s: float
    total: int


class SignalHeader(NamedTuple):
    label: str
    low_uv: int
    high_uv: int
    filters: str


class EdfWriter:
    def __init__(
        self, file: BinaryIO, records: Records, annotations: Sequence[Annotation], *, bits: int
    ) -> None:
        self._file = file
        self._records = records
        self._sample_bytes = bits // 8
        self._written = 0
        self._notes = _spread(annotations, records)
        longest_stamp = len(f"+{int(records.total * records.duration_s)}.000000") + 3
        fullest = max((sum(map(len, notes)) for notes in self._notes.values()), default=0)
        self._note_samples = -(-(longest_stamp + fullest) // self._sample_bytes)

    def write_header(
        self, signals: Sequence[SignalHeader], started_at: datetime | None, remarks: Sequence[str]
    ) -> None:
        kind = "EDF" if self._sample_bytes == 2 else "BDF"
        highest = 2 ** (8 * self._sample_bytes - 1) - 1
        digital = (-highest - 1, highest)
        # EDF has no dates outside these years, and a computer with no clock of its own starts in 1970.
        day = started_at if started_at and 1985 <= started_at.year <= 2084 else None
        long_date = f"{day.day:02}-{_MONTHS[day.month - 1]}-{day.year}" if day else "X"
        general = [
            ("X X X X", 80),
            (" ".join(["Startdate", long_date, "X", "X", "streamscore", *remarks]), 80),
            (f"{day:%d.%m.%y}" if day else "01.01.85", 8),
            (f"{started_at:%H.%M.%S}" if started_at else "00.00.00", 8),
            (256 * (len(signals) + 2), 8),
            (f"{kind}+C", 44),
            (self._records.total, 8),
            (_decimal(self._records.duration_s), 8),
            (len(signals) + 1, 4),
        ]
        rows = [
            (label, GAP_MARK, "uV", low_uv, high_uv, *digital, filters, self._records.samples, "")
            for label, low_uv, high_uv, filters in signals
        ]
        rows.append((f"{kind} Annotations", "", "", *digital, *digital, "", self._note_samples, ""))
        fields = general + [(row[at], width) for at, width in enumerate(_SIGNAL_FIELD_WIDTHS) for row in rows]
        text = "".join(str(value).ljust(width) for value, width in fields)
        self._file.write((b"0       " if kind == "EDF" else b"\xffBIOSEMI") + text.encode("ascii"))

    def write_records(self, digital: NDArray[np.int32]) -> None:
        """``digital`` has the shape (records, signals, samples)."""
        octets = np.ascontiguousarray(digital, "<i4")[..., None].view(np.uint8)[..., : self._sample_bytes]
        for record in np.ascontiguousarray(octets):
            stamp = _encode(Annotation(self._written * self._records.duration_s, 0, ""))
            notes = b"".join([stamp, *self._notes.pop(self._written, ())])
            self._file.write(record.tobytes() + notes.ljust(self._note_samples * self._sample_bytes, b"\0"))
            self._written += 1


def _spread(annotations: Sequence[Annotation], records: Records) -> dict[int, list[bytes]]:
    """Every record is as large as the fullest, so a crowd of annotations overflows into the next records.

    Each states its own time, wherever it is stored.
    """
    notes = list(map(_encode, annotations))
    room = sum(map(len, notes)) // max(records.total, 1) + 2 * max(map(len, notes), default=0)
    by_record: defaultdict[int, list[bytes]] = defaultdict(list)
    used, record = Counter[int](), 0
    for annotation, note in zip(annotations, notes, strict=True):
        own = int(annotation.onset_s // records.duration_s) if records.duration_s else 0
        record = max(record, min(own, records.total - 1))
        while used[record % records.total] + len(note) > room:
            record += 1
        by_record[record % records.total].append(note)
        used[record % records.total] += len(note)
    return by_record


def _encode(annotation: Annotation) -> bytes:
    duration = f"\x15{_decimal(annotation.duration_s)}" if annotation.duration_s else ""
    onset = ("-" if annotation.onset_s < 0 else "+") + _decimal(abs(annotation.onset_s))
    return f"{onset}{duration}\x14{annotation.text}\x14\0".encode(errors="replace")


def _decimal(seconds: float) -> str:
    return f"{seconds:.6f}".rstrip("0").rstrip(".")
