"""A bed's folder: who may write to it, which recordings it has, and when they were."""

import errno
import logging
import math
import re
import threading
import time
from bisect import bisect_right
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock, Timeout

from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import recording_id, to_json
from streamscore.outputs._clock_mark import clock_step_s
from streamscore.storage._disk import fingerprint, make_private_folder
from streamscore.storage._recording import (
    ENDED_FILE,
    ENTRIES_FILE,
    Recording,
    RecordingHeader,
    is_recording,
    signal_file,
    write_entries,
)

logger = logging.getLogger(__name__)

# An entry that is further than this from every recording belongs to no night.
_NEAR_S = 12 * 3600
_RECORDING_ID = re.compile(r"\d{8}T\d{6}Z")


class Span(NamedTuple):
    """The open recording's ``duration_s`` is infinite."""

    header: RecordingHeader
    duration_s: float

    def distance_s(self, offset_s: float) -> float:
        return max(-offset_s, offset_s - self.duration_s, 0.0)


class BedFolder:
    """``latest`` names the newest recording. ``spans`` has this bed's own, by name."""

    def __init__(self, out: Path, bed: str) -> None:
        self.path = out / bed
        self.latest = ""
        self.spans: dict[str, Span] = {}
        self._bed = bed
        self._lock = FileLock(self.path / ".lock", mode=0o600, thread_local=False)
        self._locked_file: object = None
        self._locking = threading.Lock()

    def __enter__(self) -> "BedFolder":
        """Raise if another process writes here. A disk that cannot be written is the recorder's to report."""
        try:
            self.secure()
        except OSError as error:
            if error.errno == errno.EBUSY:
                raise StreamscoreError(
                    f"Another streamscore is already recording {self._bed} in {self.path.parent}: "
                    "stop it, or choose another --bed."
                ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self._lock.release(force=True)

    def secure(self) -> None:
        """For any thread. Make the folder and its lock again, if they were removed or replaced."""
        with self._locking:
            if self._locked_file and self._locked_file == self._lock_file():
                return
            self._lock.release(force=True)
            make_private_folder(self.path)
            try:
                self._lock.acquire(timeout=0)
            except Timeout:
                raise OSError(errno.EBUSY, "another streamscore has taken this bed's folder") from None
            except OSError as error:
                logger.debug("%s cannot be locked: %s", self.path, error)
            self._locked_file = self._lock_file()

    def read_spans(self) -> None:
        """A folder that was renamed, or copied in from another bed, is left alone."""
        spans = {name: span for name, span in self.spans.items() if math.isinf(span.duration_s)}
        with suppress(OSError):
            for folder in filter(lambda each: _is_id(each.name), self.path.iterdir()):
                self.latest = max(self.latest, folder.name)
                with suppress(OSError, ValueError, KeyError, TypeError):
                    stored = Recording(folder)
                    if (stored.header.bed, stored.header.recording) == (self._bed, folder.name):
                        duration_s = stored.lead.duration_s or stored.logged_until_s()
                        spans.setdefault(folder.name, Span(stored.header, duration_s))
        self.spans = spans

    def set_span(self, header: RecordingHeader, duration_s: float) -> None:
        # A new dict, since the journal's thread may be reading the old one.
        self.spans = self.spans | {header.recording: Span(header, duration_s)}
        self.latest = max(self.latest, header.recording)

    def places(self, stay: str, next_stay: str | None = None) -> Callable[[Entry], str | None]:
        """A function that names the recording whose copy an entry of that stay belongs in."""
        spans = [span for name, span in self.spans.items() if stay <= name and name < (next_stay or "~")]
        spans = [span for span in spans if not span.header.replay] or spans
        spans.sort(key=lambda span: span.header.origin_s)
        origins_s = [span.header.origin_s for span in spans]

        def place(entry: Entry) -> str | None:
            if "recording" in entry.details:
                return str(entry.details["recording"])
            after = bisect_right(origins_s, entry.bed_time_s)
            near = [
                (span.distance_s(entry.bed_time_s - span.header.origin_s), span.header.recording)
                for span in spans[max(after - 1, 0) : after + 1]
            ]
            return min(near)[1] if near and min(near)[0] <= _NEAR_S else None

        return place

    def nearest_span(self, stay: str, moment: datetime) -> tuple[Span, float] | None:
        """By the dates that people see, with the moment's second in it. The later one wins a tie."""
        near = [
            (span, (moment - span.header.started_at).total_seconds())
            for name, span in sorted(self.spans.items(), reverse=True)
            if name >= stay
        ]
        found = min(near, key=lambda each: each[0].distance_s(each[1]), default=None)
        return found if found and found[0].distance_s(found[1]) <= _NEAR_S else None

    def has_copy(self, recording: str) -> bool:
        return (self.path / recording / ENTRIES_FILE).exists()

    def write_copy(self, recording: str, entries: list[Entry], *, is_known: Callable[[str], bool]) -> bool:
        """Whether it changed. Entries that the journal does not know, as after a restore, stay in it."""
        try:
            copied = Recording(self.path / recording).entries()
        except StreamscoreError as error:
            raise OSError(str(error)) from error
        entries = [entry for entry in copied if not is_known(entry.id)] + entries
        if [entry.to_json() for entry in entries] == [entry.to_json() for entry in copied]:
            return False
        write_entries(self.path / recording, entries)
        return True

    def unfinished_recording(self) -> Recording | None:
        folder = self.path / self.latest
        try:
            if self.latest in self.spans and is_recording(folder) and not (folder / ENDED_FILE).exists():
                return Recording(folder)
        except (OSError, StreamscoreError) as error:
            logger.warning("%s: the last recording cannot be continued: %s", self._bed, error)
        return None

    def idle_s(self) -> float | None:
        """How long ago the latest recording was last written to. Negative if the clock has gone back."""
        folder = self.path / self.latest
        try:
            return time.time() - clock_step_s(folder) - (folder / signal_file("eeg")).stat().st_mtime
        except OSError:
            return None

    def mark_ended(self, recording: str) -> None:
        with suppress(OSError):
            ended = self.path / recording / ENDED_FILE
            ended.touch(mode=0o600)
            ended.write_text(to_json({"version": 1, "duration_s": self.spans[recording].duration_s}))

    def _lock_file(self) -> object:
        found = fingerprint(self.path / ".lock")
        return found and found[0]


def name_after(name: str) -> str:
    """The first name of a recording or a stay that sorts after ``name``, which may be empty."""
    moment = datetime.fromisoformat(name) if _is_id(name) else datetime.fromtimestamp(0, UTC)
    return recording_id(moment + timedelta(seconds=1))


def _is_id(name: str) -> bool:
    try:
        return bool(_RECORDING_ID.fullmatch(name) and datetime.fromisoformat(name))
    except ValueError:
        return False
