"""A bed's one account of actions and alerts."""

import logging
import sqlite3
from collections import defaultdict
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple

from streamscore.core._actions import NotConfirmedError
from streamscore.core._entries import Entry
from streamscore.live.journal._database import JOURNAL_FILE, read_journal, write_journal
from streamscore.live.journal._folder import BedFolder, Span
from streamscore.live.journal._recovery import recover_entries
from streamscore.live.journal._stay import Stay
from streamscore.outputs._background import BackgroundQueue
from streamscore.outputs._clock_mark import read_clock
from streamscore.storage._disk import fingerprint

logger = logging.getLogger(__name__)

_PATIENCE_S = 5.0


class _Snapshot(NamedTuple):
    length: int
    stays: list[tuple[str, list[Entry]]]
    spans: dict[str, Span]


class Journal:
    """For the bed's thread. An entry takes effect at once, and a background thread stores it.

    That thread also keeps each recording's copy up to date, and calls ``on_copied`` with the name of one
    whose copy has changed.
    """

    def __init__(self, folder: BedFolder, on_copied: Callable[[str], None]) -> None:
        self.problem: str | None = None
        self._folder = folder
        self._on_copied = on_copied
        self._entries: list[Entry] = []
        self._by_id: dict[str, Entry] = {}
        self._stays = [Stay()]
        self._writes = BackgroundQueue(f"Writing the journal in {folder.path}")
        self._taken: _Snapshot | None = None
        # Only the background thread uses these.
        self._stored_count = 0
        self._as_written: object = None
        self._last_seen: object = None
        self._copied: dict[str, list[Entry]] = {}
        self._placed: tuple[_Snapshot | None, dict[str, list[Entry]]] = None, {}
        stored = read_journal(folder.path / JOURNAL_FILE)
        self.clock = stored.clock
        for entry in stored.entries if stored.is_whole else recover_entries(folder, stored.entries):
            self._apply(entry)
        self._read_at_start = set(self._by_id)

    @property
    def stay(self) -> Stay:
        return self._stays[-1]

    @property
    def last_entry(self) -> Entry | None:
        """The last one that was dated by the clock, and not by a person."""
        return next((entry for entry in reversed(self._entries) if "added" not in entry.details), None)

    def find(self, entry_id: str) -> Entry | None:
        return self._by_id.get(entry_id)

    def add(self, entry: Entry) -> None:
        self._apply(entry)
        self.clock = read_clock()

    def store(self, confirmation: tuple[Future[Entry], Entry] | None = None) -> None:
        """Have the file and the copies brought up to date, and then give the future its entry.

        Called with nothing new, it tries a failed write again, and mends a file that was lost or replaced.
        """
        if confirmation or len(self._writes) < 2:
            self._writes.add(partial(self._write, self._snapshot(), confirmation))

    def wait(self) -> None:
        self._writes.wait(_PATIENCE_S)

    def close(self) -> None:
        self._writes.add(partial(self._write, self._snapshot(), None, is_last=True))
        self.wait()

    def _snapshot(self) -> _Snapshot:
        """The same object for as long as nothing changes, which spares the background thread its work."""
        if self._taken is None or (self._taken.length, self._taken.spans) != (
            len(self._entries),
            self._folder.spans,
        ):
            stays = [(stay.id, list(stay.entries.values())) for stay in self._stays]
            self._taken = _Snapshot(len(self._entries), stays, self._folder.spans)
        return self._taken

    def _apply(self, entry: Entry) -> None:
        self._entries.append(entry)
        self._by_id[entry.id] = entry
        if entry.kind == "new_patient":
            self._stays.append(Stay(entry.details["stay"]))
        self.stay.add(entry)

    def _write(
        self, snapshot: _Snapshot, confirmation: tuple[Future[Entry], Entry] | None, *, is_last: bool = False
    ) -> None:
        try:
            if self._write_file(snapshot.length, is_urgent=is_last or confirmation is not None):
                self.problem = None
                self._write_copies(snapshot)
        except (OSError, sqlite3.Error) as error:
            reason = getattr(error, "strerror", None) or error
            if not self.problem:
                logger.warning("%s cannot be written: %s.", self._folder.path / JOURNAL_FILE, reason)
            self.problem = f"Notes and actions are not being saved: {reason}."
        if confirmation and self.problem:
            sentence = f"{self.problem} This one is in effect, but a restart would undo it."
            confirmation[0].set_exception(NotConfirmedError(sentence))
        elif confirmation:
            confirmation[0].set_result(confirmation[1])

    def _write_file(self, count: int, *, is_urgent: bool) -> bool:
        """False while a file that someone else has changed is left alone: they may still be copying."""
        path = self._folder.path / JOURNAL_FILE
        seen, seen_before = fingerprint(path), self._last_seen
        self._last_seen = seen
        is_ours = seen is not None and seen == self._as_written
        if not (is_ours or is_urgent or self._as_written is None or seen == seen_before):
            return False
        self._folder.secure()
        if not is_ours:
            read_journal(path)  # Puts a damaged file aside.
            self._stored_count, self._copied = 0, {}
        if not is_ours or count > self._stored_count:
            write_journal(path, self._entries[self._stored_count : count], self.clock or read_clock())
            self._stored_count, self._as_written = count, fingerprint(path)
        return True

    def _write_copies(self, snapshot: _Snapshot) -> None:
        folder = self._folder
        if self._placed[0] is not snapshot:
            self._placed = snapshot, self._place(snapshot.stays)
        for name, entries in self._placed[1].items():
            if self._copied.get(name) == entries and (name != folder.latest or folder.has_copy(name)):
                continue
            try:
                is_changed = folder.write_copy(name, entries, is_known=self._by_id.__contains__)
            except OSError as error:  # The journal has them, and the next call tries again.
                logger.debug("The journal's copy in %s cannot be written: %s", name, error)
            else:
                # Taking over an older folder changes every copy, but is no reason to redo every report.
                is_news = name in self._copied or any(each.id not in self._read_at_start for each in entries)
                self._copied[name] = entries
                if is_changed and is_news:
                    self._on_copied(name)

    def _place(self, stays: list[tuple[str, list[Entry]]]) -> dict[str, list[Entry]]:
        """An entry can move to a recording that is nearer, so one that had some may now have none."""
        copies: defaultdict[str, list[Entry]] = defaultdict(list, {name: [] for name in self._copied})
        for (stay, entries), (next_stay, _) in zip(stays, [*stays[1:], (None, [])], strict=True):
            place = self._folder.places(stay, next_stay)
            for entry in entries:
                if entry.kind != "clock_set" and (name := place(entry)) in self._folder.spans:
                    copies[name].append(entry)
        return copies
