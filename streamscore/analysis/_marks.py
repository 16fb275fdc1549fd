"""What a night's or an anesthetic's events come to: its markers, its lights and its alerts."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from streamscore.analysis._statistics import SLEEP_STAGES
from streamscore.core._messages import EPOCH_S, Payload
from streamscore.scoring._events import RESPONSES

_LIGHTS = re.compile(r"(?i)\W*lights?[\W_]*(off|out|on)\W*")
_LIGHTS_REACH_S = 4 * 3600
# Nobody sleeps a whole cycle with the lights on: the mark on its other side was forgotten.
_FORGOTTEN_MARK_MIN = 90


class Lights(NamedTuple):
    """Either time may lie outside the signal. ``notes`` tell of a mark that was not taken at its word."""

    off_s: float | None
    on_s: float | None
    notes: list[str]

    @property
    def in_bed(self) -> slice:
        return slice(_epoch(self.off_s or 0), None if self.on_s is None else _epoch(self.on_s))


def markers_of(events: Sequence[Payload]) -> list[Payload]:
    return [
        {"time_s": each["time_s"], "text": str(each.get("text", ""))}
        | {key: each[key] for key in {"id"} & each.keys()}
        for each in sorted(events, key=lambda event: event["time_s"])
        if each.get("event") == "marker"
    ]


def find_lights(stages: Sequence[str | None], markers: Sequence[Payload]) -> Lights:
    """The first lights off, and the last mark if it is a lights on. Those in between are breaks.

    Before the signal only the last mark counts, and after it only the first lights on.
    """
    end_s = len(stages) * EPOCH_S
    marks = [
        (each["time_s"], found[1].lower() == "on")
        for each in markers
        if (found := _LIGHTS.fullmatch(each["text"]))
        and -_LIGHTS_REACH_S < each["time_s"] < end_s + _LIGHTS_REACH_S
    ]
    marks = [
        *[(time_s, is_on) for time_s, is_on in marks if time_s < 0][-1:],
        *[(time_s, is_on) for time_s, is_on in marks if 0 <= time_s < end_s],
        *[(time_s, is_on) for time_s, is_on in marks if time_s >= end_s and is_on][:1],
    ]
    notes = []
    off_s = next((time_s for time_s, is_on in marks if not is_on and time_s < end_s - EPOCH_S), None)
    if off_s is not None and _sleep_min(stages[: _epoch(off_s)]) >= _FORGOTTEN_MARK_MIN:
        off_s = None
        notes.append("The first Lights off came after a long sleep, so the time before it counts too.")
    ends_with_on = marks and marks[-1][1] and marks[-1][0] >= max(off_s or 0, 0) + EPOCH_S
    on_s = marks[-1][0] if ends_with_on else None
    if on_s is not None and _sleep_min(stages[_epoch(on_s) :]) >= _FORGOTTEN_MARK_MIN:
        on_s = None
        notes.append("A long sleep followed the last Lights on, so the time after it counts too.")
    return Lights(off_s, on_s, notes)


def _epoch(time_s: float) -> int:
    return max(int(time_s // EPOCH_S), 0)


def _sleep_min(stages: Sequence[str | None]) -> float:
    return sum(map(stages.count, SLEEP_STAGES)) * EPOCH_S / 60


def alerts_of(
    events: Sequence[Payload], end_s: float, shown: Sequence[list[str] | None] = ()
) -> list[Payload]:
    """Each alert from its begin to its end, with its limit and what people did meanwhile.

    ``shown`` has the alerts of each second's message. They stand in where a recording has no events.
    """
    alerts: list[Payload] = []
    standing: dict[str, Payload] = {}
    for event in sorted(events, key=lambda event: event["time_s"]):
        kind, time_s, name = event.get("event"), event["time_s"], event.get("alert", "")
        if kind == "alert_begin":
            if name not in standing:
                duration_s = round(max(end_s - time_s, 0), 3)
                standing[name] = {"alert": name, "onset_s": time_s, "duration_s": duration_s}
                standing[name] |= {"limit": None, "responses": []}
                alerts.append(standing[name])
            if event.get("limit") is not None:
                standing[name]["limit"] = event["limit"]
        for name, alert in list(standing.items()):
            if _responds(event, name):
                alert["responses"].append({"action": kind, "time_s": time_s})
            if kind in ("pause", "new_patient") or (kind, event.get("alert")) == ("alert_end", name):
                alert["duration_s"] = round(time_s - standing.pop(name)["onset_s"], 3)
    known = {alert["alert"] for alert in alerts}
    alerts += [alert for alert in _shown_alerts(shown) if alert["alert"] not in known]
    return sorted(alerts, key=lambda alert: alert["onset_s"])


def _responds(event: Payload, alert: str) -> bool:
    kind, text = event.get("event"), event.get("text")
    if kind == "acknowledge":
        return not text or text == alert
    return kind in RESPONSES and (kind, text) != ("silence", "0")


def _shown_alerts(shown: Sequence[list[str] | None]) -> list[Payload]:
    alerts: list[Payload] = []
    standing: dict[str, Payload] = {}
    for second, names in enumerate(shown):
        standing = {
            name: standing.get(name, {"alert": name, "onset_s": second, "duration_s": 0})
            for name in names or ()
        }
        for alert in standing.values():
            if not alert["duration_s"]:
                alerts.append(alert)
            alert["duration_s"] += 1
    return alerts
