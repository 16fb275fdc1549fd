"""The recording format, and its reader. docs/reference/recordings.md describes the files."""

import hashlib
import json
import logging
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, Derivation, Electrodes, Lead
from streamscore.core._messages import EPOCH_S, Mode, Payload, to_json
from streamscore.storage._atomic import replace_atomically

logger = logging.getLogger(__name__)

FORMAT = "streamscore-recording"
VERSION = 3
HEADER_FILE = "recording.json"
LOG_FILE = "messages.jsonl"
CONTACT_FILE = "poor_contact.u8"
ELECTRODES_FILE = "electrodes.f32"
ENTRIES_FILE = "journal.json"
ENDED_FILE = "ended"
# These two are made from the other files, and can be made again.
SUMMARY_FILE = "summary.json"
REPORT_FILE = "report.html"
SAMPLE_TYPE = np.dtype("<f4")
_PIECE_SAMPLES = 2**16
_ENTRIES_VERSION = 1
# Before version 3, only the source tells a replay: a file's name, and not DEVICE:ADDRESS.
_FILE_NAME = re.compile(r"(?![\w.-]{2,}:).*\.\w{2,5}")
_LEAD_FIELDS = (
    "source",
    "label",
    "rate_hz",
    "started_at",
    "lowpass_hz",
    "highpass_hz",
    "simulated",
    "electrodes",
)


def signal_file(role: str) -> str:
    return f"{role}.f32"


def signal_files(folder: Path) -> list[Path]:
    """Those of a recording that hold something for each sample, the lead's first."""
    names = (*map(signal_file, ("eeg", "eog", "emg")), ELECTRODES_FILE, CONTACT_FILE)
    return [folder / name for name in names if (folder / name).exists()]


@dataclass(frozen=True, kw_only=True)
class RecordingHeader:
    """``first_sample`` is the place in a replayed file at which the recording begins.

    ``bed_time_s`` is that of sample 0, as an ``Entry`` counts it. ``boot`` and ``booted_at_s`` tell which
    setting of the wall clock ``started_at`` was read from. One that ``begins_night`` was asked for with
    ``--new-recording``, and may be another person's.
    """

    bed: str
    recording: str
    started_at: datetime
    mode: Mode
    model: str
    source: str
    label: str
    rate_hz: float
    lowpass_hz: float | None
    simulated: bool
    auxiliary: tuple[str, ...]
    highpass_hz: float | None = None
    electrodes: Electrodes | None = None
    first_sample: int = 0
    replay: bool = False
    stay: str = ""
    begins_night: bool = False
    bed_time_s: float | None = None
    boot: str = ""
    booted_at_s: float = 0.0

    @property
    def origin_s(self) -> float:
        """An entry lies ``entry.bed_time_s - origin_s`` into the recording. Bed time begins as Unix time."""
        return self.started_at.timestamp() if self.bed_time_s is None else self.bed_time_s

    @property
    def bytes_a_second(self) -> float:
        signals = 1 + len(self.auxiliary) + (len(self.electrodes.names) if self.electrodes else 0)
        return self.rate_hz * (signals * SAMPLE_TYPE.itemsize + 1)

    @property
    def lead(self) -> Lead:
        return Lead(**{name: getattr(self, name) for name in _LEAD_FIELDS})

    def to_json(self) -> str:
        fields = {**vars(self), "started_at": self.started_at.isoformat()}
        fields["electrodes"] = self.electrodes and self.electrodes._asdict()
        return json.dumps({"format": FORMAT, "version": VERSION, **fields}, indent=1) + "\n"


def is_recording(path: Path) -> bool:
    """Whether ``path`` is a recording's folder, or the header in it."""
    return (path / HEADER_FILE).is_file() or (path.name == HEADER_FILE and path.is_file())


class Recording:
    """A recording as far as it was written, also during a run and after a crash. It is a ``Signal``.

    One whose signal ``--keep-signal`` has removed has its messages, but no samples. If a signal file was
    cut short, the longest decides, and the lead is derived again from the electrodes.
    """

    def __init__(self, path: Path) -> None:
        self.folder = path.parent if path.name == HEADER_FILE else path
        self.header = _read_header(self.folder / HEADER_FILE)
        self._lead_count = self._count(signal_file("eeg"))
        counts = [self._count(signal_file(role)) for role in self.header.auxiliary]
        if self.header.electrodes:
            counts.append(self._count(ELECTRODES_FILE) // len(self.header.electrodes.names))
        self.sample_count = max([self._lead_count, *counts])
        self.lead = replace(self.header.lead, duration_s=self.sample_count / self.header.rate_hz)

    def chunks(self) -> Iterator[Chunk]:
        for start in range(0, self.sample_count, _PIECE_SAMPLES):
            count = min(_PIECE_SAMPLES, self.sample_count - start)
            lead = self._read(signal_file("eeg"), SAMPLE_TYPE, start, count)
            auxiliary = {
                role: self._read(signal_file(role), SAMPLE_TYPE, start, count)
                for role in self.header.auxiliary
            }
            chunk = Chunk(lead, False, auxiliary or None)
            if self.header.electrodes:
                width = len(self.header.electrodes.names)
                stored = self._read(ELECTRODES_FILE, SAMPLE_TYPE, start * width, count * width)
                chunk.electrodes_uv = stored.reshape(count, width)
                lacking = slice(max(self._lead_count - start, 0), None)
                lead[lacking] = chunk.part(lacking).samples_of(self.header.electrodes.leads[0])
            yield from chunk.flagged(self._read(CONTACT_FILE, np.dtype("u1"), start, count))

    def messages(self) -> Iterator[tuple[str, Payload]]:
        """Topic and payload of the ``stage``, ``depth`` and ``event`` messages, in order."""
        return read_log(self.folder / LOG_FILE)

    def logged_until_s(self) -> float:
        """The end of the last epoch or second that the log has a decision on."""
        for tail_bytes in (2**12, 2**20, None):
            ends_s = [
                payload["onset_s"] + EPOCH_S if topic == "stage" else payload["time_s"]
                for topic, payload in read_log(self.folder / LOG_FILE, tail_bytes=tail_bytes)
                if topic in ("stage", "depth")
            ]
            if ends_s:
                return float(ends_s[-1])
        return 0.0

    def entries(self) -> list[Entry]:
        """Its copy of the journal: the entries made during it, and those to which it is the nearest."""
        try:
            stored = json.loads((self.folder / ENTRIES_FILE).read_bytes())
            if stored["version"] <= _ENTRIES_VERSION:
                return list(map(Entry.from_json, stored["entries"]))
            problem = "was written by a later release"
        except FileNotFoundError:
            return []
        except (OSError, ValueError, KeyError, TypeError):
            problem = "cannot be read"
        logger.warning("%s %s, so notes may be missing.", self.folder / ENTRIES_FILE, problem)
        return []

    def markers(self, logged_events: Iterable[Payload]) -> list[Payload]:
        """The ``marker`` events that were not withdrawn. Their ``time_s`` may lie outside the signal."""
        markers = {
            marker_id(self.header.recording, event): event
            for event in logged_events
            if event.get("event") == "marker" and event.get("time_s") is not None
        }
        for entry in self.entries():
            if entry.kind == "note" and entry.withdrawn:
                markers.pop(entry.id, None)
            elif entry.kind == "note":
                time_s = round(entry.bed_time_s - self.header.origin_s, 3)
                markers[entry.id] = {"event": "marker", "id": entry.id, "time_s": time_s, "text": entry.text}
        return sorted(markers.values(), key=lambda marker: marker["time_s"])

    def _count(self, name: str) -> int:
        file = self.folder / name
        return file.stat().st_size // SAMPLE_TYPE.itemsize if file.exists() else 0

    def _read(self, name: str, dtype: np.dtype[Any], start: int, count: int) -> Floats:
        values = np.full(count, np.nan)
        if (self.folder / name).exists() and (self.folder / name).stat().st_size > start * dtype.itemsize:
            stored = np.fromfile(self.folder / name, dtype, count, offset=start * dtype.itemsize)
            values[: len(stored)] = stored
        return values


def read_log(path: Path, *, topic: str = "", tail_bytes: int | None = None) -> Iterator[tuple[str, Payload]]:
    if not path.exists():
        return
    wanted = topic.encode()
    with path.open("rb") as log:
        log.seek(max(path.stat().st_size - tail_bytes, 0) if tail_bytes else 0)
        for line in (line for line in log if wanted in line):
            try:
                entry = json.loads(line)
                found, payload = entry["topic"], entry["payload"]
            except (ValueError, KeyError, TypeError):
                continue  # A crash tore this line.
            if topic in ("", found):
                yield found, payload


def marker_id(recording: str, event: Payload) -> str:
    """LSL markers, and the notes of recordings before version 3, were logged without an id."""
    known = f"{recording} {event['time_s']} {event.get('text')}"
    return event.get("id") or hashlib.sha256(known.encode(errors="replace")).hexdigest()[:32]


def write_header(folder: Path, header: RecordingHeader) -> None:
    with replace_atomically(folder / HEADER_FILE) as file:
        file.write(header.to_json().encode())


def write_entries(folder: Path, entries: Iterable[Entry]) -> None:
    with replace_atomically(folder / ENTRIES_FILE) as file:
        stored = {"version": _ENTRIES_VERSION, "entries": [entry.to_json() for entry in entries]}
        file.write(to_json(stored).encode())


def _read_header(path: Path) -> RecordingHeader:
    try:
        fields = json.loads(path.read_bytes())
        if fields.pop("format") != FORMAT:
            raise KeyError("format")
        if (version := fields.pop("version")) > VERSION:
            raise StreamscoreError(
                f"{path.parent} is a recording of version {version}, and this release reads up to "
                f"version {VERSION}: update streamscore."
            )
        fields["started_at"] = datetime.fromisoformat(fields["started_at"])
        fields["auxiliary"] = tuple(fields["auxiliary"])
        fields.setdefault("replay", bool(_FILE_NAME.fullmatch(fields["source"])))
        if stored := fields.get("electrodes"):
            leads = tuple(Derivation(*lead) for lead in stored["leads"])
            fields["electrodes"] = Electrodes(tuple(stored["names"]), leads)
        return RecordingHeader(**fields)
    except StreamscoreError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise StreamscoreError(
            f"{path} is not the header of a streamscore recording, or is damaged."
        ) from error
