"""The state of a bed, which follows from its journal's entries alone."""

import math
from dataclasses import replace
from datetime import timedelta

from streamscore.core._actions import parse_wake_window
from streamscore.core._entries import Entry
from streamscore.live.home._alarm import Alarm


class Stay:
    """One person's time in the bed. Its recordings are those whose names sort from ``id`` on.

    ``alerts`` has the ``alert_begin`` of each alert that stands. ``wake_option`` is the ``--wake-window``
    that was last obeyed: a window that someone has set since holds until the option is another.
    """

    def __init__(self, stay_id: str = "") -> None:
        self.id = stay_id
        self.entries: dict[str, Entry] = {}
        self.paused = self.cues_stopped = False
        self.alerts: dict[str, Entry] = {}
        self.acknowledged: set[str] = set()
        self.silent_until_s = -math.inf
        self.alarm = Alarm()
        self.wake_option = "off"

    def add(self, entry: Entry) -> None:
        self.entries[entry.id] = entry
        self._follow_alerts(entry)
        self._follow_alarm(entry)
        match entry.kind:
            case "pause" | "resume":
                self.paused = entry.kind == "pause"
            case "cues":
                self.cues_stopped = entry.text == "off"
            case "withdraw":
                self._mark_withdrawn()
            case "clock_set":
                self._redate(entry)

    def notes(self) -> list[Entry]:
        return [entry for entry in self.entries.values() if entry.kind == "note" and not entry.withdrawn]

    def _follow_alerts(self, entry: Entry) -> None:
        match entry.kind:
            case "alert_begin":
                self.alerts[entry.text] = entry
                self.acknowledged.discard(entry.text)
            case "alert_end":
                self.alerts.pop(entry.text, None)
            case "pause":
                self.alerts.clear()
            case "acknowledge":
                self.acknowledged |= {name for name in self.alerts if entry.text in ("", name)}
            case "silence":
                self.silent_until_s = entry.bed_time_s + int(entry.text)

    def _follow_alarm(self, entry: Entry) -> None:
        time_s = entry.time.timestamp()
        match entry.kind:
            case "wake_window":
                self.alarm.set(parse_wake_window(entry.text), time_s)
                self.wake_option = entry.details.get("option", self.wake_option)
            case "alarm":
                until_s, doubtful = entry.details.get("until_s", 0.0), entry.details.get("doubtful", False)
                self.alarm.ring(time_s, until_s, entry_id=entry.id, doubtful=doubtful)
            case "stop_alarm":
                self.alarm.stop(entry.text)
            case "clock_set":
                self.alarm.notice_clock(time_s)

    def _mark_withdrawn(self) -> None:
        """From the last entry backwards, since a withdrawal can itself be withdrawn."""
        withdrawn: set[str] = set()
        for entry in reversed(list(self.entries.values())):
            if entry.withdrawn != (entry.id in withdrawn):
                self.entries[entry.id] = replace(entry, withdrawn=entry.id in withdrawn)
            if entry.kind == "withdraw" and entry.id not in withdrawn:
                withdrawn.add(entry.text)

    def _redate(self, clock_set: Entry) -> None:
        step = timedelta(seconds=clock_set.details["step_s"])
        for entry in list(self.entries.values())[:-1]:
            if entry.bed_time_s >= clock_set.details["from_s"] and "added" not in entry.details:
                self.entries[entry.id] = replace(entry, time=entry.time + step)
