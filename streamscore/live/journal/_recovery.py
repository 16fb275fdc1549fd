"""Makes a journal from the rest of a bed's folder: after damage, or for a release that kept none.

Such a release logged actions in the open recording or else in ``events.jsonl``, and kept the present
patient in ``patient.json`` and the alarm in ``alarm.json``. Those files are only read.
"""

import json
import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from itertools import islice
from pathlib import Path

from streamscore.core._actions import KINDS, Action, parse_wake_window
from streamscore.core._entries import Entry
from streamscore.core._messages import Payload
from streamscore.live.journal._folder import BedFolder, Span, name_after
from streamscore.storage._recording import LOG_FILE, Recording, RecordingHeader, marker_id, read_log

logger = logging.getLogger(__name__)

# Old logs do not tell notes from LSL markers, which can come by the thousand. The rest stay in the log.
_MOST_EVENTS_A_RECORDING = 1000
_DAMAGED = (ValueError, KeyError, TypeError, AttributeError)


def recover_entries(folder: BedFolder, salvaged: list[Entry]) -> list[Entry]:
    found: dict[str, Entry] = {}
    for name, span in sorted(folder.spans.items()):
        with suppress(OSError):
            found |= {entry.id: entry for entry in _logged(folder.path / name / LOG_FILE, span.header)}
            found |= {entry.id: entry for entry in Recording(folder.path / name).entries()}
    # A note from just before a recording was logged there again, with the same time but for rounding.
    known = {(each.text, round(each.time.timestamp()) + lag) for each in found.values() for lag in (-1, 0, 1)}
    with suppress(OSError):
        for entry in _logged(folder.path / "events.jsonl", None):
            if entry.kind != "note" or (entry.text, round(entry.time.timestamp())) not in known:
                found[entry.id] = entry
    recovered = [each for each in found.values() if not each.withdrawn]
    recovered = sorted([*recovered, *_ends_of_pauses(folder, recovered)], key=lambda entry: entry.time)
    merged = {entry.id: entry for entry in (*salvaged, *_with_stays(folder, recovered), *salvaged)}
    entries = list(merged.values())
    is_old_folder = not salvaged and all(span.header.bed_time_s is None for span in folder.spans.values())
    return entries + list(_alarm(folder.path / "alarm.json")) * is_old_folder


def _logged(log: Path, header: RecordingHeader | None) -> Iterator[Entry]:
    is_old = header is None or header.bed_time_s is None
    events = (event for _, event in read_log(log, topic="event") if is_old or "id" in event)
    for number, event in enumerate(events):
        with suppress(*_DAMAGED):
            if entry := _entry_of(event, header, number):
                yield entry


def _entry_of(event: Payload, header: RecordingHeader | None, number: int) -> Entry | None:
    kind, time = event["event"].replace("marker", "note"), datetime.fromisoformat(event["time"])
    recording = header.recording if header else "events"
    entry_id = event.get("id") or f"{recording}-{number}"
    details: Payload = {key: event[key] for key in ("priority", "value", "limit") if key in event}
    if kind in KINDS and (kind != "note" or number < _MOST_EVENTS_A_RECORDING):
        text = Action(kind, event["text"]).text
    elif kind in ("alert_begin", "alert_end", "alarm"):
        text = event.get("alert") or event["reason"]
    else:
        return None
    if header is None:
        return Entry(id=entry_id, kind=kind, text=text, time=time, bed_time_s=time.timestamp())
    return Entry(
        id=marker_id(recording, event) if kind == "note" else entry_id,
        kind=kind,
        text=text,
        time=time,
        bed_time_s=header.origin_s + event["time_s"],
        details={**details, "recording": recording},
    )


def _ends_of_pauses(folder: BedFolder, entries: list[Entry]) -> Iterator[Entry]:
    """Without a journal, a pause ended when a later recording began without logging it again."""
    switches = sorted((each for each in entries if each.kind in ("pause", "resume")), key=lambda e: e.time)
    for name, (header, _) in folder.spans.items():
        begun_at = header.started_at + timedelta(seconds=2)
        earlier = [each for each in switches if each.time <= begun_at]
        last = earlier[-1] if earlier and header.bed_time_s is None else None
        if last and last.kind == "pause" and last.details.get("recording") != name:
            yield Entry(id=f"{name}-resume", kind="resume", time=begun_at, bed_time_s=header.origin_s)


def _with_stays(folder: BedFolder, entries: list[Entry]) -> list[Entry]:
    """Name each stay. The present one is also known from the headers and from ``patient.json``."""
    stay = ""
    for place, entry in enumerate(entries):
        if entry.kind == "new_patient":
            earlier = [name for name, span in folder.spans.items() if span.header.started_at < entry.time]
            last = entry.details.get("recording") or max(earlier, default="")
            stay = entry.details.get("stay") or name_after(max(last, stay))
            entries[place] = replace(entry, details={**entry.details, "stay": stay})
    since = str(_read_state(folder.path / "patient.json").get("since", ""))
    present = max([since, *(span.header.stay for span in folder.spans.values())])
    of_others = [span for name, span in folder.spans.items() if stay <= name < present]
    if not of_others:
        return entries
    last_span: Span = max(of_others, key=lambda span: span.header.recording)
    names = {span.header.recording for span in of_others}
    after = max(
        (n + 1 for n, each in enumerate(entries) if each.details.get("recording") in names), default=0
    )
    time = last_span.header.started_at + timedelta(seconds=last_span.duration_s)
    after = max(after, sum(each.time <= time and "recording" not in each.details for each in entries))
    begun = Entry(
        id=f"{present}-stay",
        kind="new_patient",
        time=time,
        bed_time_s=last_span.header.origin_s + last_span.duration_s,
        details={"stay": present, "recording": last_span.header.recording},
    )
    return [*islice(entries, after), begun, *islice(entries, after, None)]


def _alarm(path: Path) -> Iterator[Entry]:
    stored, now = _read_state(path), datetime.now(UTC)
    with suppress(*_DAMAGED):
        window, details = parse_wake_window(stored["window"]), {"option": str(stored["option"])}
        set_at = now
        if window:  # As if set just after the deadline before the one that is due.
            due_at = datetime.combine(date.fromisoformat(stored["due_on"]), window.deadline).astimezone()
            set_at = min(now, due_at - timedelta(hours=22))
        at: Payload = {"time": set_at, "bed_time_s": set_at.timestamp()}
        yield Entry(id="alarm-window", kind="wake_window", text=str(window or "off"), details=details, **at)
        if (until_s := float(stored["ringing_until_s"])) > now.timestamp():
            at = {"time": now, "bed_time_s": now.timestamp()}
            yield Entry(id="alarm-ringing", kind="alarm", text="deadline", details={"until_s": until_s}, **at)


def _read_state(path: Path) -> Payload:
    try:
        return dict(json.loads(path.read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, *_DAMAGED):
        logger.warning("%s cannot be read, and is ignored.", path)
        return {}
