"""The events of a recording or a file: its markers, its alerts, and what people did about those."""

import re
from collections.abc import Iterable, Sequence

from streamscore.core._actions import one_line
from streamscore.core._messages import Payload
from streamscore.labels._stage_names import stage_named
from streamscore.storage._recording import LOG_FILE, Recording, read_log

RESPONSES = ("acknowledge", "silence", "pause")
# The kinds of event that a night's report needs.
REPORTED = ("marker", "alert_begin", "alert_end", "signal_lost", "new_patient", *RESPONSES)

_SAME_EVENT_WITHIN_S = 2
# What an export, or MNE, writes among the annotations without its being a marker.
_NO_MARKER = re.compile(
    r"(?i)bad[_ ]|edge boundary|depth index |scored lead "
    r"|wave (spindle|slow_wave|arousal|cue|sham)\b|alert_\w+( |$)"
)
_ALERT = re.compile(r"alert_(\w+) ?(\S*) ?(\S*)")
_ESCAPE = "Marker: "


def recording_events(recording: Recording, logged: Sequence[Payload]) -> list[Payload]:
    """The log's events and the journal's entries, each once. Some may lie before or after the signal."""
    entries = [each for each in recording.entries() if each.kind in REPORTED]
    events = [
        {
            **entry.details,
            "event": entry.kind,
            "id": entry.id,
            "time_s": round(entry.bed_time_s - recording.header.origin_s, 3),
            "alert" if entry.kind.startswith("alert_") else "text": entry.text,
        }
        for entry in entries
    ]
    only_logged = [
        event
        for event in logged
        if event.get("event") in REPORTED[1:] and not any(_is_same(event, other) for other in events)
    ]
    return sorted([*events, *only_logged, *recording.markers(logged)], key=lambda event: event["time_s"])


def logged_waves(recording: Recording) -> list[Payload]:
    """Without the cues that the sound output dropped."""
    log = recording.folder / LOG_FILE
    if not (waves := [wave for _, wave in read_log(log, topic="wave")]):
        return []
    dropped_s = {each["time_s"] for _, each in read_log(log, topic="event") if each["event"] == "cue_dropped"}
    return [wave for wave in waves if not (wave["kind"] == "cue" and wave["onset_s"] in dropped_s)]


def _is_same(logged: Payload, entry: Payload) -> bool:
    if logged.get("id") == entry["id"]:
        return True
    is_alike = (logged["event"], logged.get("alert")) == (entry["event"], entry.get("alert"))
    return is_alike and bool(abs(logged["time_s"] - entry["time_s"]) <= _SAME_EVENT_WITHIN_S)


def annotated_events(annotations: Iterable[tuple[float, str]]) -> list[Payload]:
    """A file's markers, and the alerts that an export wrote into it."""
    events: list[Payload] = []
    for time_s, text in annotations:
        if text.startswith(_ESCAPE) or not (stage_named(text) or _NO_MARKER.match(text)):
            events.append({"event": "marker", "time_s": time_s, "text": text.removeprefix(_ESCAPE)})
        elif found := _ALERT.fullmatch(text):
            verb, name, limit = found.groups()
            if verb in RESPONSES:
                events.append({"event": verb, "time_s": time_s, "text": name})
            elif verb in ("begin", "end"):
                events.append({"event": f"alert_{verb}", "time_s": time_s, "alert": name})
            elif verb == "limit" and re.fullmatch(r"\d{1,9}(\.\d+)?", limit):
                # It counts as a second begin of the same alert, which adds what the first did not say.
                events.append(
                    {"event": "alert_begin", "time_s": time_s, "alert": name, "limit": float(limit)}
                )
    return events


def as_annotation(marker: str) -> str:
    """On one line, and never such that a reader takes it for a stage, or MNE for a stretch to skip."""
    text = one_line(marker)
    is_reserved = text.casefold().startswith(("bad", "edge")) or text.startswith(_ESCAPE)
    return _ESCAPE + text if is_reserved or stage_named(text) or _NO_MARKER.match(text) else text
