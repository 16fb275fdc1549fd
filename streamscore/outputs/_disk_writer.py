"""The one thread that writes all of a process's recordings, so that they share a wake-up and a sync."""

import threading
import time
from collections import defaultdict
from contextlib import suppress
from typing import Protocol

from streamscore.storage._disk import sync_files

_ROUND_EVERY_S = 0.8
_STUCK_AFTER_S = 20.0


class Writable(Protocol):
    """The disk writer's thread calls these. ``device`` tells the file system."""

    device: int

    def write(self) -> list[int]:
        """Return the descriptors of the files that were written to."""

    def note(self, error: Exception | None) -> None:
        """Take the outcome of a round."""

    def release(self) -> None: ...


class DiskWriter:
    """Its thread runs only while there is something to write."""

    def __init__(self) -> None:
        self._writables: dict[Writable, threading.Event] = {}
        self._leaving: set[Writable] = set()
        self._changing = threading.Lock()
        self._wake = threading.Event()
        self._busy_since: float | None = None

    @property
    def is_stuck(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since > _STUCK_AFTER_S

    def add(self, writable: Writable) -> None:
        with self._changing:
            if not self._writables:
                threading.Thread(target=self._run, name="disk writer", daemon=True).start()
            self._writables[writable] = threading.Event()
        self.hurry()

    def hurry(self) -> None:
        self._wake.set()

    def remove(self, writable: Writable, patience_s: float) -> bool:
        """Whether its last round ended in time."""
        with self._changing:
            if (released := self._writables.get(writable)) is None:
                return True
            self._leaving.add(writable)
        self.hurry()
        return released.wait(patience_s)

    def _run(self) -> None:
        while True:
            self._wake.wait(_ROUND_EVERY_S)
            with self._changing:
                self._wake.clear()
                writables, leaving = list(self._writables), list(self._leaving)
            self._write(writables)
            for writable in leaving:
                with suppress(OSError):
                    writable.release()
            with self._changing:
                self._busy_since = None
                for writable in leaving:
                    self._leaving.remove(writable)
                    self._writables.pop(writable).set()
                if not self._writables:
                    return

    def _write(self, writables: list[Writable]) -> None:
        by_device: defaultdict[int, dict[Writable, list[int]]] = defaultdict(dict)
        for writable in writables:
            self._busy_since = time.monotonic()
            try:
                descriptors = writable.write()
            except Exception as error:  # One recording's fault must not end the others.
                writable.note(error)
            else:
                by_device[writable.device][writable] = descriptors
        for written in by_device.values():
            failure = None
            try:
                sync_files([descriptor for descriptors in written.values() for descriptor in descriptors])
            except OSError as error:
                failure = error
            for writable in written:
                writable.note(failure)


DISK_WRITER = DiskWriter()
