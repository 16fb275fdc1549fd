"""What the page knows of one stay: its journal, its latest recording, and the night that those make."""

import asyncio
import logging
import time
from base64 import b64encode
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import NamedTuple

from streamscore.analysis._night import night_so_far
from streamscore.analysis._outline import Outline
from streamscore.analysis._stored_nights import latest_night, list_nights, outline_before, outlines_before
from streamscore.core._actions import KINDS, new_id
from streamscore.core._entries import Entry
from streamscore.core._messages import EPOCH_S, Mode, Payload
from streamscore.core._modes import MODES
from streamscore.outputs.page._decisions import number, text
from streamscore.outputs.page._recording_view import RecordingView, moment_of
from streamscore.storage._corrections import corrections_file
from streamscore.storage._recording import RecordingHeader

logger = logging.getLogger(__name__)

# The bed writes its files a moment after it tells of a change, and a review may change them at any time.
_WRITTEN_WITHIN_S, _READ_AGAIN_S = 3.0, 60.0
_MOST_FOLLOWED_ENTRIES = 1000
_MOST_SHOWN_NOTES = 200
# The page keeps each epoch's stage, but not its lead or its faults.
_ONLY_OF_STORED_NIGHTS = ("lead_min", "advice_min", "unscorable", "notes")
_READER = ThreadPoolExecutor(1, thread_name_prefix="stored nights")


class _Stored(NamedTuple):
    """The recordings that may share a night with the open one, or with none open the latest night.

    ``taken`` has the ids of the entries that belong to an earlier recording. An open recording has a
    ``night`` too once that was reviewed.
    """

    earlier: tuple[Outline, ...] = ()
    taken: frozenset[str] = frozenset()
    night: Payload | None = None
    latest_is_removed: bool = False


class Timeline(NamedTuple):
    """What a bed's charts and figures show. Every ``time_s`` counts from ``started_s``.

    ``stages`` is an encoded Series. It begins before second 0 if the night has earlier recordings.
    """

    started_s: float | None
    figures: Payload | None
    stages: Payload | None
    notes: list[Payload]
    shows_recording: bool = True


class StayView:
    """Reads the disk on a thread, and only when asked for figures. ``name`` is None without a journal."""

    def __init__(self, mode: Mode, name: str | None = None, folder: Path | None = None) -> None:
        self.name, self.folder = name, folder
        self.entries: dict[str, Entry] = {}
        self.recording = RecordingView(mode)
        self.is_recording = False
        self._stored: _Stored | None = None
        self._reading: Future[_Stored] | None = None
        self._changed_at = self._read_again_at = self._list_again_at = 0.0
        self._last_night: Payload | None = None
        self._timeline: Timeline | None = None

    def set_entries(self, entries: Iterable[Entry], folder: Path | None) -> None:
        self.entries, self.folder = {entry.id: entry for entry in entries}, folder
        self.expect_new_files()

    def add_entry(self, entry: Entry) -> None:
        self.entries[entry.id], self._timeline = entry, None
        if entry.kind in ("note", "withdraw"):
            self.expect_new_files()

    def begin_recording(self, recording: RecordingView) -> None:
        self.recording, self.is_recording, self._stored = recording, True, None
        self.expect_new_files()

    def redate_recording(self, header: RecordingHeader) -> None:
        self.recording.header, self.recording.started_s = header, header.started_at.timestamp()
        self.expect_new_files()

    def end_recording(self) -> None:
        self.is_recording = False
        self.expect_new_files()

    def expect_new_files(self) -> None:
        self._timeline = self._reading = None
        self._changed_at, self._read_again_at, self._list_again_at = time.monotonic(), 0.0, 0.0

    def add_message(self, topic: str, payload: Payload) -> None:
        started_s = self.recording.started_s
        self.recording.add(topic, payload)
        if topic == "event" and self.name is None:
            self._enter_event(payload)
        if topic in ("stage", "event") or started_s != self.recording.started_s:
            self._timeline = None

    def timeline(self) -> Timeline:
        """The same object until something changes. Its figures are None until the disk has been read."""
        self._follow_disk()
        self._timeline = self._timeline or self._make_timeline()
        return self._timeline

    async def figures(self) -> Payload | None:
        """The night so far or else the latest night, or the anesthetic so far. None if nothing is scored."""
        self._follow_disk()
        while self._reading:
            await asyncio.wait([asyncio.wrap_future(self._reading)])
            self._follow_disk()
        if MODES[self.recording.mode].has_nights or not self.recording.decisions.end:
            return self.timeline().figures
        return {**self.recording.depth_figures(), "from_s": self.recording.from_s}

    async def nights(self) -> list[Payload]:
        """Oldest first, as the disk has them now."""
        nights = (
            await asyncio.to_thread(list_nights, self.folder, since=self.name or "") if self.folder else []
        )
        return list(map(_without_path, nights))

    async def last_night(self) -> Payload | None:
        """The latest that is over and is no nap."""
        if time.monotonic() >= self._list_again_at:
            over = (
                night for night in reversed(await self.nights()) if not (night["in_progress"] or night["nap"])
            )
            self._last_night, self._list_again_at = next(over, None), self._good_until()
        return self._last_night

    def journal(self) -> list[Payload]:
        """The entries that stand and the source's own markers, each at the time to show, oldest first."""
        recording, rows = self.recording, []
        for entry in self.entries.values():
            if not entry.withdrawn:
                time_s = None if recording.origin_s is None else entry.bed_time_s - recording.origin_s
                at_s = recording.shown_time_s(time_s, entry.time.timestamp())
                row: Payload = {"id": entry.id, "event": "marker" if entry.kind == "note" else entry.kind}
                if entry.kind.startswith("alert_"):
                    row |= {"alert": entry.text, "limit": entry.details.get("limit")}
                rows.append({**row, "text": entry.text, "time_s": time_s, "at_s": at_s})
        rows += (
            {**marker, "from_source": True}
            for marker in recording.markers
            if marker["id"] not in self.entries
        )
        return sorted(
            rows, key=lambda row: (row["at_s"] or 0.0) if recording.origin_s is None else row["time_s"]
        )

    def latest_events(self) -> list[Payload]:
        known = ((event, self.entries.get(event["id"])) for event in self.recording.latest_events)
        return [event for event, entry in known if not (entry and entry.withdrawn)]

    def _make_timeline(self) -> Timeline:
        recording, journal = self.recording, self.journal()
        notes = [row for row in journal if row["event"] == "marker"][-_MOST_SHOWN_NOTES:]
        if not MODES[recording.mode].has_nights:
            return Timeline(recording.started_s, None, None, notes)
        stored = self._stored if self.folder else _Stored()
        night, earlier_letters = stored and stored.night, ""
        if night and recording.name not in night["recordings"]:
            times_s = {marker.get("id"): marker["time_s"] for marker in night["markers"]}
            notes = [{**note, "time_s": times_s.get(note["id"])} for note in notes]
            stages = _encode_stages(night["hypnogram"].encode(), 0)
            return Timeline(_start_s(night), night, stages, notes, shows_recording=False)
        if stored and not (night or stored.latest_is_removed):
            night = self._night_so_far(stored, journal)
        if night and recording.header and not recording.decisions.first:
            header = recording.header
            earlier_s = max(
                header.origin_s - night["origin_s"], header.started_at.timestamp() - _start_s(night)
            )
            epochs = round(earlier_s / EPOCH_S) if night["recording"] != header.recording else 0
            earlier_letters = night["hypnogram"][:epochs].ljust(epochs, "-")
        letters = earlier_letters.encode() + recording.decisions.rows().tobytes()
        if night and night["reviewed_epochs"]:
            at = round((night["origin_s"] - (recording.origin_s or 0)) / EPOCH_S)
            at = 0 if earlier_letters else at - recording.decisions.first
            reviewed = night["hypnogram"].encode()[max(-at, 0) :]
            letters = letters[: max(at, 0)] + reviewed + letters[max(at, 0) + len(reviewed) :]
        stages = _encode_stages(letters, recording.decisions.first - len(earlier_letters))
        return Timeline(recording.started_s, night if night and night["hypnogram"] else None, stages, notes)

    def _night_so_far(self, stored: _Stored, journal: list[Payload]) -> Payload | None:
        """None if it was removed. An earlier recording places its own entries, as it does on the disk."""
        recording = self.recording
        if not (recording.decisions.end or recording.header):
            return None
        placed = [
            row
            for row in journal
            if row["time_s"] is not None and row["event"] != "new_patient" and row["id"] not in stored.taken
        ]
        night = night_so_far([*stored.earlier, recording.outline(placed, is_running=self.is_recording)])
        if any((row["event"], row["text"]) == ("withdraw", night["id"]) for row in journal):
            return None
        night = {key: value for key, value in night.items() if key not in _ONLY_OF_STORED_NIGHTS}
        return {**night, "from_s": recording.from_s}

    def _follow_disk(self) -> None:
        if self._reading and self._reading.done():
            # Whatever is wrong with the files, the page must go on showing the present.
            if error := self._reading.exception():
                logger.error("The nights in %s cannot be read: %r", self.folder, error)
            elif (stored := self._reading.result()) != self._stored:
                self._stored, self._timeline = stored, None
            self._reading = None
            self._read_again_at = self._good_until()
        due = not self._reading and time.monotonic() >= self._read_again_at
        if due and self.folder and MODES[self.recording.mode].has_nights:
            header = self.recording.header if self.is_recording else None
            self._reading = _READER.submit(_read, self.folder, self.name or "", header)

    def _good_until(self) -> float:
        """Until when what has just been read from the disk may be shown."""
        now = time.monotonic()
        return now + (1 if now - self._changed_at < _WRITTEN_WITHIN_S else _READ_AGAIN_S)

    def _enter_event(self, event: Payload) -> None:
        """A bed that is followed from a broker keeps its journal to itself, so its events stand in."""
        name, time_s, words = text(event.get("event")), number(event.get("time_s")), text(event.get("text"))
        kind = "note" if name == "marker" else name
        if kind not in (*KINDS, "alert_begin", "alert_end") or (kind == "note" and not event.get("id")):
            return
        moment_s, origin_s = moment_of(event) or time.time(), self.recording.origin_s
        entry = Entry(
            id=text(event.get("id")) or new_id(),
            kind=kind,
            text=text(event.get("alert")) or words or "",
            time=datetime.fromtimestamp(moment_s, UTC),
            bed_time_s=moment_s if time_s is None or origin_s is None else origin_s + time_s,
        )
        self.entries.setdefault(entry.id, entry)
        for withdrawn in (True, False):  # Withdrawing a withdrawal puts its note back.
            if entry.kind == "withdraw" and entry.text in self.entries:
                entry = replace(self.entries[entry.text], withdrawn=withdrawn)
                self.entries[entry.id] = entry
        if len(self.entries) > _MOST_FOLLOWED_ENTRIES:
            del self.entries[next(iter(self.entries))]


def _read(folder: Path, stay: str, open_recording: RecordingHeader | None) -> _Stored:
    if open_recording:
        earlier, last = outlines_before(folder, open_recording), outline_before(folder, open_recording)
        events = (event for outline in filter(None, (*earlier, last)) for event in outline.events)
        stored = _Stored(tuple(earlier), frozenset(event["id"] for event in events if "id" in event))
        # Only the disk knows what a review has changed.
        is_reviewed = corrections_file(folder / open_recording.recording).exists()
        night = latest_night(folder, since=stay) if is_reviewed else None
        if night and night["reviewed_epochs"] and not night["removed_by"]:
            return stored._replace(night=night)
        return stored
    night = latest_night(folder, since=stay)
    is_removed = bool(night and night["removed_by"])
    if night and (is_removed or night["replay"] or night["simulated"] or not night["hypnogram"]):
        night = next(reversed(list_nights(folder, since=stay)), None)
    return _Stored(night=night and _without_path(night), latest_is_removed=is_removed)


def _without_path(night: Payload) -> Payload:
    """Where the files are is nothing to a browser."""
    return {key: value for key, value in night.items() if key != "path"}


def _start_s(night: Payload) -> float:
    return datetime.fromisoformat(night["started_at"]).timestamp()


def _encode_stages(letters: bytes, first: int) -> Payload:
    rows = b64encode(letters.replace(b"-", b"?")).decode()
    return {"step_s": EPOCH_S, "width": 1, "first": first, "start": first, "rows": rows}
