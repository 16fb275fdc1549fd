"""All that the page knows about one bed."""

import time
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path

import numpy as np

from streamscore.core._actions import Action
from streamscore.core._arrays import Floats
from streamscore.core._entries import Entry
from streamscore.core._lead import Chunk, Derivation, Lead
from streamscore.core._messages import Mode, Payload, Status
from streamscore.outputs._updates import (
    BedState,
    EntryAdded,
    Published,
    RecordingBegan,
    RecordingRedated,
    SignalArrived,
    StandingBy,
    StatusChanged,
    StayRead,
    Update,
)
from streamscore.outputs.page._decisions import text
from streamscore.outputs.page._record import KEPT_S, Record
from streamscore.outputs.page._spectrogram import Spectrogram
from streamscore.outputs.page.present._fit import Fitting
from streamscore.outputs.page.present._reading import ALERT_KEYS, alerts_of, values_of
from streamscore.outputs.page.present._trace import Trace
from streamscore.signal.quality._watch import derive, electrodes_of

_MESSAGE_EVERY_S: dict[Mode, int] = {"sleep": 10, "anesthesia": 1}
# With the feed's pace, this lateness is on the screen within 5 s.
_TOLERATED_LATENESS_S = 3.5
_MODE_OF_TOPIC: dict[str, Mode] = {"stage": "sleep", "live": "sleep", "depth": "anesthesia"}


class BedView:
    """Takes a bed's signal and messages on the event loop, and keeps a bounded history of them.

    It never calls a browser: each connection reads what it lacks, at its own pace. ``folder`` holds the
    bed's recordings. Without ``on_action`` the bed can only be viewed.
    """

    def __init__(
        self,
        bed: str,
        *,
        mode: Mode,
        limits: Mapping[str, float] | None = None,
        folder: Path | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.bed = bed
        self.folder, self.since = folder, ""
        self.on_action: Callable[[Action], None] | None = None
        self.carry_out: Callable[[Action], Awaitable[Entry]] | None = None
        self.entries: list[Entry] = []
        self._on_watch: Callable[[bool], None] | None = None
        self._watchers = 0
        self._told: Payload = {}
        self._limits = dict(limits or {})
        self._clock = clock
        self._status: Status | None = None
        self._problem: str | None = None
        self._status_at = self._watched_at = clock()
        self._unscored_at: float | None = None
        self._patient_left = False
        self.record = Record(mode)
        self._connect(None)

    @property
    def mode(self) -> Mode:
        return self.record.mode

    def take(self, update: Update) -> None:
        match update:
            case SignalArrived(chunk):
                self.add_signal(chunk)
            case Published(topic, payload, _, current):
                self.publish(topic, payload, current=current)
            case StatusChanged(status, problem):
                self.set_status(status, problem)
            case BedState():
                self.set_state(
                    {**vars(update), "alerts": None, **update.alerts, "alarm_ringing": update.ringing}
                )
            case EntryAdded(entry):
                self.entries.append(entry)
            case StayRead(stay, entries, folder):
                if stay != self.since:
                    self.record = Record(self.mode)
                self.folder, self.since, self.entries = folder, stay, list(entries)
            case RecordingBegan(header):
                self.begin(
                    recording=header.recording,
                    started_at=header.started_at,
                    lead=header.lead,
                    model=header.model,
                )
            case RecordingRedated(header):
                self.record.started_s = header.started_at.timestamp()
            case StandingBy(lead):
                self.stand_by(lead)

    def _connect(self, lead: Lead | None, *, standing_by: bool = False) -> None:
        self._lead, self._standing_by = lead, standing_by
        self._trace = lead and Trace(lead.rate_hz)
        self._fitting: Fitting | None = None
        self._stand_in: Derivation | None = None
        self._samples = 0
        self._message: Payload | None = None
        self._values: Payload = {}
        self._alert_fields: Payload = {}
        self._alerts: Payload = {}
        self._message_at = self._signal_at = self._clock()

    def begin(self, *, recording: str, started_at: datetime, lead: Lead, model: str) -> None:
        """Start a recording of this process. A bed that is followed from a broker has messages only."""
        record = self.record = Record(self.mode, recording)
        record.model, record.started_s, record.simulated = model, started_at.timestamp(), lead.simulated
        record.spectrogram = Spectrogram(lead.rate_hz, self.mode, kept_s=KEPT_S[self.mode])
        self._unscored_at, self._patient_left = None, False
        self._connect(lead)

    def set_history(self, folder: Path, since: str = "") -> None:
        """Offer the nights in a bed's folder, from the recording named ``since`` on."""
        self.folder, self.since = folder, since

    def stand_by(self, lead: Lead | None) -> None:
        """Nothing is recorded or scored until ``begin``. The last night stays in sight, for its sleeper."""
        if self._patient_left:
            self.record = Record(self.mode)
        self._connect(lead, standing_by=True)

    def act(self, action: Action) -> None:
        if self.on_action:
            self.on_action(action)
            if action.kind == "new_patient":
                self._patient_left = True
                if self._standing_by:
                    self.record = Record(self.mode)

    @property
    def watched(self) -> bool:
        """Whether a browser has this bed's page open. If not, signal is needed only with each message."""
        return self._watchers > 0

    @property
    def on_watch(self) -> Callable[[bool], None] | None:
        return self._on_watch

    @on_watch.setter
    def on_watch(self, tell: Callable[[bool], None] | None) -> None:
        """A browser may have come before the bed was ready."""
        self._on_watch = tell
        if tell and self.watched:
            tell(True)

    @contextmanager
    def watching(self) -> Iterator[None]:
        self._watchers += 1
        try:
            if self._watchers == 1:
                self._watched_at, self._fitting = self._clock(), None
                if self._standing_by and self._lead:  # Its signal may have been left out meanwhile.
                    self._trace = Trace(self._lead.rate_hz)
                if self.on_watch:
                    self.on_watch(True)
            yield
        finally:
            self._watchers -= 1
            if not self._watchers and self.on_watch:
                self.on_watch(False)

    def add_signal(self, chunk: Chunk) -> None:
        """Take the raw signal, contiguous from second 0, with NaN in gaps."""
        if not (self._lead and self._trace and len(chunk.samples_uv)):
            return
        samples_uv = chunk.samples_uv if self._stand_in is None else _derive(chunk, self._stand_in)
        if self.record.spectrogram and not self._standing_by:
            self.record.spectrogram.add(samples_uv)
        self._trace.add(samples_uv)
        self._samples += len(samples_uv)
        self._signal_at = self._clock()
        # The first chunk for a new watcher may still come without its electrodes.
        if self._watchers and (self._fitting or chunk.electrodes_uv is not None or not self._lead.electrodes):
            self._fitting = self._fitting or Fitting(self._lead)
            self._fitting.add(chunk)

    def publish(self, topic: str, payload: Payload, *, current: bool = True) -> None:
        """Take a message as it goes to MQTT. One that is not ``current`` only fills in the history."""
        if not self._is_own and not self._follow(topic, payload):
            return
        self.record.add(topic, payload)
        if current and topic in ("live", "depth"):
            self._take_present(payload)

    def set_status(self, status: Status | None, problem: str | None = None) -> None:
        if status != self._status:
            self._status_at = self._clock()
            if status != "online":
                self._message = None  # What was true before an interruption is not true after it.
            # A retained status does not say for how long it has held.
            if status == "no_signal" and self._unscored_at is None and (self._status or self._is_own):
                self._unscored_at = self._status_at
        self._status, self._problem = status, problem

    def set_state(self, state: Payload) -> None:
        """Take what no message tells, or tells too late. Keys that are not given keep their values."""
        if any(
            bool(state[key]) != bool(self._told.get(key)) for key in state.keys() & {"paused", "preparing"}
        ):
            self._message, self._unscored_at, self._status_at = None, None, self._clock()
        self._take_alerts({**self._alert_fields, **state})
        self._told |= state

    def describe(self) -> Payload:
        return {
            "bed": self.bed,
            "mode": self.mode,
            "limits": self._limits,
            "model": self.record.model,
            "started_s": self.record.started_s,
            "lead": self._lead and (self._stand_in or self._lead).label,
            "electrodes": self._lead and self._lead.electrodes and self._lead.electrodes.names,
            "has_signal": self._is_own,
            "has_history": self.folder is not None and self.mode == "sleep",
            "has_alarm": "wake_window" in self._told,
            "takes_actions": bool(self.carry_out or self.on_action),
            "simulated": self.record.simulated or bool(self._lead and self._lead.simulated),
        }

    def present(self) -> Payload:
        """The bed's ``state``. Values and alerts come with it only while they are current."""
        state = self._state()
        present: Payload = {"state": state, "problem": self._problem}
        told = ["wake_window", "alarm_s", "alarm_ringing", "warning"] if state != "offline" else []
        told += ["battery"] if state == "standby" and self._status == "online" else []
        if state == "current":
            present |= {**self._values, "spell": self.record.spell(self._values["stage"])}
        # A bed of this process tells of each change. One on a broker is believed while it keeps speaking.
        speaking = self._clock() - self._message_at <= _MESSAGE_EVERY_S[self.mode] + _TOLERATED_LATENESS_S
        if state == "current" or (state in ("no_signal", "waiting") and (self._is_own or speaking)):
            present |= self._alerts
        unscored_s = 0.0 if self._unscored_at is None else self._clock() - self._unscored_at
        if state in ("current", "no_signal") and unscored_s >= 60:
            present["unscored_min"] = int(unscored_s // 60)
        return present | {
            key: self._told[key] for key in told if self._told.get(key) and not present.get(key)
        }

    def sounding(self) -> list[str]:
        """The priorities of the alerts that should sound now."""
        alerts = self.present().get("alerts", ()) if "alerts" in self._alerts else ()
        return [alert["priority"] for alert in alerts if alert["sounding"]]

    def trace(self) -> Payload | None:
        """The last seconds of the scored lead, while it flows."""
        return self._trace.read() if self._trace and self._flowing else None

    def fit(self) -> list[Payload] | None:
        """How each electrode sits now, and whether the scored lead uses it."""
        fits = self._fitting.read() if self._fitting and self._flowing and self._status == "online" else None
        if fits is None or self._lead is None:
            return None
        leads = electrodes_of(self._lead).leads
        if self._standing_by:  # No message names a lead yet, so the page shows the first that would do.
            poor = {position for position, fit in enumerate(fits) if fit["state"] == "poor"}
            self._show_lead(next((lead for lead in leads if poor.isdisjoint(lead[1:])), leads[0]).label)
        used = (self._stand_in or leads[0])[1:]
        return [{**fit, "used": position in used} for position, fit in enumerate(fits)]

    @property
    def _is_own(self) -> bool:
        """False for a bed that is followed from a broker."""
        return bool(self._lead or self._standing_by or self._told or self.carry_out or self.on_action)

    @property
    def _flowing(self) -> bool:
        shown = self._status != "offline" and not self._told.get("paused")
        return shown and self._clock() - self._signal_at <= _TOLERATED_LATENESS_S

    def _take_present(self, message: Payload) -> None:
        self._message, self._message_at = message, self._clock()
        self._values = values_of(message)
        self._take_alerts(message)
        if self._values["quality"] == "ok":
            self._unscored_at = None
        elif self._unscored_at is None:
            self._unscored_at = self._message_at
        self._show_lead(self._values["lead"])

    def _show_lead(self, label: str | None) -> None:
        if self._lead and self._lead.electrodes and label:
            stand_in = next((lead for lead in self._lead.electrodes.leads[1:] if lead.label == label), None)
            if stand_in != self._stand_in:
                self._stand_in, self._trace = stand_in, Trace(self._lead.rate_hz)

    def _take_alerts(self, fields: Payload) -> None:
        self._alert_fields = {key: fields.get(key) for key in ALERT_KEYS}
        self._alerts = alerts_of(self._alert_fields)

    def _state(self) -> str:
        if self._status == "offline":
            return "offline"
        if told := next((key for key in ("preparing", "paused") if self._told.get(key)), None):
            return told
        if self._standing_by:
            return "standby"
        if self._status == "no_signal":
            return "no_signal"
        now = self._clock()
        allowed_s = _MESSAGE_EVERY_S[self.mode] + _TOLERATED_LATENESS_S
        heard_at = max(self._signal_at, self._status_at)
        missed = self.watched and now - max(heard_at, self._watched_at) > _TOLERATED_LATENESS_S
        if self._lead and self._status and (missed or now - heard_at > allowed_s):
            return "silent"
        if self._message is None:
            overdue = not self._lead and self._status and now - self._status_at > allowed_s
            return "silent" if overdue else "waiting"
        overdue = now - self._message_at > allowed_s
        if overdue and self._lead:  # In a slowed replay, the signal itself says when a message is due.
            overdue = self._samples / self._lead.rate_hz - self._message["time_s"] > allowed_s - 1
        return "silent" if overdue else "current"

    def _follow(self, topic: str, payload: Payload) -> bool:
        """Follow a bed on a broker from one recording to the next. False for an earlier one's backlog."""
        recording, mode = text(payload.get("recording")), _MODE_OF_TOPIC.get(topic, self.mode)
        if (recording, mode) != (self.record.recording, self.mode):
            if topic not in ("live", "depth") and (recording or "") < (self.record.recording or ""):
                return False
            self.record = Record(mode, recording)
            self._connect(None)
        self.record.learn(topic, payload)
        return True


def _derive(chunk: Chunk, lead: Derivation) -> Floats:
    if chunk.electrodes_uv is None:
        return np.full(len(chunk.samples_uv), np.nan)
    return derive(lead, chunk.electrodes_uv.T)
