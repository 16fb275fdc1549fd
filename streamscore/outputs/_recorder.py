"""Stores a live run's signal and decisions, without ever waiting for the disk."""

import logging
import os
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._lead import Chunk
from streamscore.core._messages import Payload, to_json
from streamscore.outputs._append_file import AppendFile
from streamscore.outputs._clock_mark import ClockMark
from streamscore.outputs._disk_writer import DISK_WRITER
from streamscore.storage._disk import fingerprint, make_private_folder, sync_folder
from streamscore.storage._recording import (
    CONTACT_FILE,
    ELECTRODES_FILE,
    HEADER_FILE,
    LOG_FILE,
    SAMPLE_TYPE,
    Recording,
    RecordingHeader,
    signal_file,
    write_header,
)

logger = logging.getLogger(__name__)

_REMIND_EVERY_S = 60.0
_EAGER_BYTES = 2**18
_CLOSING_PATIENCE_S = 10.0
# Whoever has moved the folder may be copying it back, so it is left alone until it has stood still.
_STOOD_STILL_S = 4.0
_NO_ANSWER = "The recording is not being saved: the disk does not answer."
_LOST_SAMPLE = np.array(np.nan, SAMPLE_TYPE).tobytes()


class Recorder:
    """Starts the recording in ``folder``, or continues one that holds ``sample_count`` samples.

    A failing disk raises nothing: it sets ``problem``, and is tried again. Files that are removed or replaced
    are made whole again from the open ones. ``secure_folder`` runs on the writing thread before that, and
    ``before_sync`` in each round, for other state that belongs with the recording.
    """

    def __init__(
        self,
        folder: Path,
        header: RecordingHeader,
        *,
        sample_count: int,
        before_sync: Callable[[], None],
        secure_folder: Callable[[], None] = lambda: None,
    ) -> None:
        self.device = 0
        self._problem: str | None = None
        self._folder = folder
        self.header = self._stored_header = header
        self._sample_count = sample_count
        self._before_sync = before_sync
        self._secure_folder = secure_folder
        self._signals = {
            role: AppendFile(folder / signal_file(role), filler=_LOST_SAMPLE)
            for role in ("eeg", *header.auxiliary)
        }
        self._electrode_count = len(header.electrodes.names) if header.electrodes else 0
        if self._electrode_count:
            lost_row = _LOST_SAMPLE * self._electrode_count
            self._signals[ELECTRODES_FILE] = AppendFile(folder / ELECTRODES_FILE, filler=lost_row)
        self._contact = AppendFile(folder / CONTACT_FILE, filler=b"\0")
        self._log = AppendFile(folder / LOG_FILE, filler=b"")
        # The log comes last: a decision that it lacks can be made again from the signal.
        self._files = [self._contact, *reversed(self._signals.values()), self._log]
        self._header_path = folder / HEADER_FILE
        self._clock = ClockMark(folder)
        self._prepared = self._is_closing = False
        self._displaced: tuple[object, float] | None = None
        self._reminded_at = 0.0
        DISK_WRITER.add(self)

    @property
    def problem(self) -> str | None:
        return _NO_ANSWER if DISK_WRITER.is_stuck else self._problem

    @property
    def is_behind(self) -> bool:
        return (
            not self.problem
            and self._signals["eeg"].waiting_bytes + self._log.waiting_bytes > 2 * _EAGER_BYTES
        )

    def add_signal(self, chunk: Chunk) -> None:
        for role, samples_uv in {"eeg": chunk.samples_uv, **(chunk.auxiliary_uv or {})}.items():
            if role in self._signals:
                self._signals[role].append(_to_bytes(samples_uv))
        if self._electrode_count:
            self._signals[ELECTRODES_FILE].append(_to_bytes(chunk.electrodes_or_lost(self._electrode_count)))
        self._contact.append(bytes([chunk.contact_flags]) * len(chunk.samples_uv))
        if self._signals["eeg"].waiting_bytes + self._log.waiting_bytes > _EAGER_BYTES and not self.problem:
            DISK_WRITER.hurry()

    def add_message(self, topic: str, payload: Payload) -> None:
        self._log.append(to_json({"topic": topic, "payload": payload}).encode() + b"\n")

    def close(self) -> None:
        self._is_closing = True
        if problem := (self._problem if DISK_WRITER.remove(self, _CLOSING_PATIENCE_S) else _NO_ANSWER):
            logger.error("%s: the recording in %s is INCOMPLETE. %s", self.header.bed, self._folder, problem)

    def write(self) -> list[int]:
        if not self._prepared:
            self._prepare_folder()
            self._prepared = True
        if not (os.access(self._header_path, os.F_OK) and all(file.is_in_place for file in self._files)):
            self._put_back()
        if (header := self.header) != self._stored_header:
            write_header(self._folder, header)
            self._stored_header = header
        self._before_sync()
        descriptors = []
        for file in self._files:
            if file is self._signals["eeg"]:
                self._clock.keep_current()
            if (descriptor := file.flush()) is not None:
                descriptors.append(descriptor)
        return descriptors

    def release(self) -> None:
        for file in self._files:
            file.close()

    def note(self, error: Exception | None) -> None:
        if not (error or self._problem):
            return
        reason = getattr(error, "strerror", None) or error
        problem = f"The recording is not being saved: {reason}." if error else None
        if problem and (not self._problem or time.monotonic() > self._reminded_at + _REMIND_EVERY_S):
            self._reminded_at = time.monotonic()
            logger.error(
                "%s: WARNING! %s Scoring goes on; look at %s and its disk's room, or choose another --out.",
                *(self.header.bed, problem, self._folder.parent),
            )
        elif not problem:
            logger.warning("%s: the recording is being saved again.", self.header.bed)
        self._problem = problem
        for file in self._files:
            file.failing = problem is not None

    def _prepare_folder(self) -> None:
        """Create the files, or mend what a crash tore: they must end on the same sample and a whole line."""
        self._make_folder()
        if self._sample_count and self._electrode_count:
            _complete_lead(self._folder)
        if self._electrode_count:
            lost_row = _LOST_SAMPLE * self._electrode_count
            _set_length(self._folder / ELECTRODES_FILE, self._sample_count, lost_row)
        for role in ("eeg", *self.header.auxiliary):
            _set_length(self._folder / signal_file(role), self._sample_count, _LOST_SAMPLE)
        _set_length(self._folder / CONTACT_FILE, self._sample_count, b"\0")
        _end_last_line(self._folder / LOG_FILE)
        self._open_files()

    def _put_back(self) -> None:
        seen = [fingerprint(file.path) for file in self._files]
        if self._displaced is None or self._displaced[0] != seen:
            self._displaced = seen, time.monotonic()
        if not self._is_closing and time.monotonic() < self._displaced[1] + _STOOD_STILL_S:
            raise OSError("its files were moved, replaced or removed")
        self._make_folder()
        self._open_files()
        self._displaced, self._clock = None, ClockMark(self._folder)

    def _make_folder(self) -> None:
        self._secure_folder()
        make_private_folder(self._folder)
        if not self._header_path.exists():
            write_header(self._folder, self.header)

    def _open_files(self) -> None:
        for file in self._files:
            file.open()
        for folder in (self._folder, self._folder.parent):
            sync_folder(folder)
        self.device = self._folder.stat().st_dev


def _to_bytes(samples_uv: Floats) -> bytes:
    with np.errstate(over="ignore"):
        return samples_uv.astype(SAMPLE_TYPE).tobytes()


def _complete_lead(folder: Path) -> None:
    """Derive from the electrodes what the lead's file has lost."""
    path, done = folder / signal_file("eeg"), 0
    length = path.stat().st_size // SAMPLE_TYPE.itemsize if path.exists() else 0
    if length < (stored := Recording(folder)).sample_count:
        _set_length(path, length, _LOST_SAMPLE)
        with path.open("ab") as file:
            for chunk in stored.chunks():
                file.write(_to_bytes(chunk.samples_uv[max(length - done, 0) :]))
                done += len(chunk.samples_uv)


def _set_length(path: Path, count: int, filler: bytes) -> None:
    """The file keeps its time of change, from which a restart measures the gap."""
    if not path.exists():
        path.touch(mode=0o600)
    if (status := path.stat()).st_size == count * len(filler):
        return
    with path.open("r+b") as file:
        present = min(count, file.seek(0, os.SEEK_END) // len(filler))
        file.truncate(file.seek(present * len(filler)))
        file.write(filler * (count - present))
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))


def _end_last_line(path: Path) -> None:
    path.touch(mode=0o600)
    with path.open("r+b") as file:
        if file.seek(0, os.SEEK_END):
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                file.write(b"\n")
