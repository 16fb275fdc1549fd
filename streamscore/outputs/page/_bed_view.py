"""All that the page knows about one bed."""

import time
from collections import deque
from collections.abc import Awaitable, Callable, Iterator, Mapping
from contextlib import contextmanager

from streamscore.core._actions import Action
from streamscore.core._entries import Entry
from streamscore.core._lead import Chunk, Derivation, Lead
from streamscore.core._messages import Mode, Payload, Status
from streamscore.core._modes import MODES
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
from streamscore.outputs.page._decisions import alerts_of, text, values_of
from streamscore.outputs.page._live_signal import ElectrodeFit, Trace
from streamscore.outputs.page._recording_view import RecordingView
from streamscore.outputs.page._stay_view import StayView
from streamscore.signal.quality._watch import electrodes_of

# With the feed's pace, this lateness is on the screen within 5 s.
_TOLERATED_LATENESS_S = 3.5
_SHOWN_WAVES = 200
_MODE_OF_TOPIC: dict[str, Mode] = {"stage": "sleep", "live": "sleep", "depth": "anesthesia"}


class BedView:
    """An ``Output`` that takes its updates on the event loop, and judges which values are still current.

    It never calls a browser: each connection reads what it lacks, at its own pace. Without ``carry_out``
    the bed can only be viewed. A bed that is followed from a broker gives only messages and its status.
    """

    _trace: Trace | None
    _fit: ElectrodeFit | None

    def __init__(
        self,
        bed: str,
        *,
        mode: Mode,
        limits: Mapping[str, float] | None = None,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.bed = bed
        self.carry_out: Callable[[Action], Awaitable[Entry]] | None = None
        self.stay = StayView(mode)
        self.bed_state = BedState()
        self.status: Status | None = None
        self.is_followed = True
        self._has_told_stay = False
        self._on_watch: Callable[[bool], None] | None = None
        self._watchers = 0
        self._limits = dict(limits or {})
        self._clock = clock
        self._problem: str | None = None
        self._status_at = self._watched_at = clock()
        self._unscored_at: float | None = None
        self._alerts: Payload = {}
        self._use_lead(None)

    @property
    def mode(self) -> Mode:
        return self.stay.recording.mode

    @property
    def is_known(self) -> bool:
        """False while a bed is starting, until it has told its journal and the state that follows from it."""
        return self.is_followed or self._has_told_stay

    def take(self, update: Update) -> None:
        self.is_followed &= isinstance(update, Published | StatusChanged)
        match update:
            case SignalArrived(chunk):
                self._add_signal(chunk)
            case Published(topic, payload, _, current):
                self._add_message(topic, payload, current=current)
            case StatusChanged(status, problem):
                self._set_status(status, problem)
            case BedState():
                self._set_bed_state(update)
            case EntryAdded(entry):
                self.stay.add_entry(entry)
            case StayRead(name, entries, folder):
                if name != self.stay.name:
                    self.stay, self._unscored_at = StayView(self.mode, name), None
                    self._use_lead(self._lead, standing_by=self._standing_by)
                self.stay.set_entries(entries, folder)
            case RecordingBegan(header):
                self.stay.begin_recording(RecordingView(header.mode, header.recording, header))
                self._unscored_at = None
                self._use_lead(header.lead)
            case RecordingRedated(header):
                self.stay.redate_recording(header)
            case StandingBy(lead):
                self.stay.end_recording()
                self._use_lead(lead, standing_by=True)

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
                self._watched_at, self._fit = self._clock(), None
                if self._standing_by and self._lead:  # Its signal may have been left out meanwhile.
                    self._trace = Trace(self._lead.rate_hz)
                if self.on_watch:
                    self.on_watch(True)
            yield
        finally:
            self._watchers -= 1
            if not self._watchers and self.on_watch:
                self.on_watch(False)

    def describe(self) -> Payload:
        recording, timeline = self.stay.recording, self.stay.timeline()
        has_nights = MODES[self.mode].has_nights
        stored_night = {} if timeline.shows_recording else timeline.figures or {}
        return {
            "bed": self.bed,
            "stay": self.stay.name,
            "mode": self.mode,
            "limits": self._limits,
            "model": recording.model,
            "started_s": timeline.started_s,
            "is_recording": self.stay.is_recording,
            "lead": self._lead and (self._stand_in or self._lead).label,
            "electrodes": self._lead and self._lead.electrodes and self._lead.electrodes.names,
            "has_signal": not self.is_followed,
            "has_history": has_nights and self.stay.folder is not None,
            "has_alarm": has_nights and not self.is_followed,
            "takes_actions": self.carry_out is not None,
            "simulated": stored_night.get(
                "simulated", recording.simulated or bool(self._lead and self._lead.simulated)
            ),
            "replay": stored_night.get("replay", bool(recording.header and recording.header.replay)),
        }

    def present(self) -> Payload:
        """The bed's ``state``. Values come with it only while they are current."""
        state, bed = self.state(), self.bed_state
        present: Payload = {"state": state, "problem": self._problem}
        if state in ("offline", "ended"):
            return present
        if state == "current":
            present |= {**self._values, "spell": self.stay.recording.spell(self._values["stage"])}
        # A bed of this process tells of each change. One on a broker is believed while it keeps speaking.
        is_speaking = state != "silent" and self._clock() - self._message_at <= self._allowed_s
        if is_speaking or not self.is_followed:
            present |= self._alerts
        unscored_s = 0.0 if self._unscored_at is None else self._clock() - self._unscored_at
        if state in ("current", "no_signal") and unscored_s >= 60:
            present["unscored_min"] = int(unscored_s // 60)
        told = {
            "wake_window": bed.wake_window,
            "alarm_s": bed.alarm_s,
            "alarm_ringing": bed.ringing,
            "warning": bed.warning,
            "cues": bed.cues,
            "battery": bed.battery if state == "standby" and self.status == "online" else None,
        }
        return present | {key: value for key, value in told.items() if value and not present.get(key)}

    def state(self) -> str:
        """docs/reference/http.md lists the states."""
        if self.status == "offline":
            return "ended" if (self._problem or "").endswith("has ended.") else "offline"
        if self.bed_state.preparing or self.bed_state.paused:
            return "preparing" if self.bed_state.preparing else "paused"
        if self._standing_by:
            return "standby"
        if self.status == "no_signal":
            return "no_signal"
        now, heard_at = self._clock(), max(self._signal_at, self._status_at)
        missed = self.watched and now - max(heard_at, self._watched_at) > _TOLERATED_LATENESS_S
        if self._lead and self.status and (missed or now - heard_at > self._allowed_s):
            return "silent"
        if self._message is None:
            overdue = not self._lead and self.status and now - self._status_at > self._allowed_s
            return "silent" if overdue else "waiting"
        overdue = now - self._message_at > self._allowed_s
        if overdue and self._lead:  # In a slowed replay, the signal itself says when a message is due.
            overdue = self._samples / self._lead.rate_hz - self._message["time_s"] > self._allowed_s - 1
        return "silent" if overdue else "current"

    def current_message(self) -> Payload | None:
        """The last ``live`` or ``depth`` message, while it holds. Of a followed bed, its checked values."""
        if self.state() != "current":
            return None
        return self._values if self.is_followed else self._message

    def sounding(self) -> list[str]:
        """The priorities of the alerts that should sound now."""
        alerts = self.present().get("alerts", ()) if "alerts" in self._alerts else ()
        return [alert["priority"] for alert in alerts if alert["sounding"]]

    def trace(self) -> Payload | None:
        """The last seconds of the scored lead, while it flows."""
        if not (self._trace and self._lead and self._flowing):
            return None
        return self._trace.marked(self._waves, self._samples / self._lead.rate_hz)

    def fit(self) -> list[Payload] | None:
        """How each electrode sits now, and whether the scored lead uses it."""
        fits = self._fit.read() if self._fit and self._flowing and self.status == "online" else None
        if fits is None or self._lead is None:
            return None
        leads = electrodes_of(self._lead).leads
        if self._standing_by:  # No message names a lead yet, so the page shows the first that would do.
            poor = {position for position, fit in enumerate(fits) if fit["state"] == "poor"}
            self._show_lead(next((lead for lead in leads if poor.isdisjoint(lead[1:])), leads[0]).label)
        used = (self._stand_in or leads[0])[1:]
        return [{**fit, "used": position in used} for position, fit in enumerate(fits)]

    @property
    def _allowed_s(self) -> float:
        """How long after one message the next may come."""
        return MODES[self.mode].update_every_s + _TOLERATED_LATENESS_S

    @property
    def _flowing(self) -> bool:
        shown = self.status != "offline" and not self.bed_state.paused
        return shown and self._clock() - self._signal_at <= _TOLERATED_LATENESS_S

    def _use_lead(self, lead: Lead | None, *, standing_by: bool = False) -> None:
        self._lead, self._standing_by = lead, standing_by
        self._trace = Trace(lead.rate_hz) if lead else None
        self._fit = None
        self._stand_in: Derivation | None = None
        self._samples = 0
        self._waves: deque[Payload] = deque(maxlen=_SHOWN_WAVES)
        self._message: Payload | None = None
        self._values: Payload = {}
        self._alerts = alerts_of(self.bed_state.alerts)
        self._message_at = self._signal_at = self._clock()

    def _add_signal(self, chunk: Chunk) -> None:
        """The raw signal is contiguous from second 0, with NaN in gaps."""
        if not (self._lead and self._trace and len(chunk.samples_uv)):
            return
        samples_uv = chunk.samples_uv if self._stand_in is None else chunk.samples_of(self._stand_in)
        if self.stay.is_recording and self.stay.recording.spectrogram:
            self.stay.recording.spectrogram.add(samples_uv)
        self._trace.add(samples_uv)
        self._samples += len(samples_uv)
        self._signal_at = self._clock()
        # The first chunk for a new watcher may still come without its electrodes.
        if self._watchers and (self._fit or chunk.electrodes_uv is not None or not self._lead.electrodes):
            self._fit = self._fit or ElectrodeFit(self._lead, self.mode)
            self._fit.add(chunk)

    def _add_message(self, topic: str, payload: Payload, *, current: bool) -> None:
        if topic == "wave":
            self._waves.append(payload)
            return
        if topic == "summary":
            self.stay.expect_new_files()
            return
        if self.is_followed and not self._follow_recording(topic, payload):
            return
        if self.is_followed or (
            self.stay.is_recording and payload.get("recording") == self.stay.recording.name
        ):
            self.stay.add_message(topic, payload)
        if not (current and topic in ("live", "depth")):
            return
        self._message, self._message_at = payload, self._clock()
        self._values, self._alerts = values_of(payload), alerts_of(payload)
        if self._values["quality"] == "ok":
            self._unscored_at = None
        elif self._unscored_at is None:
            self._unscored_at = self._message_at
        self._show_lead(self._values["lead"])

    def _set_status(self, status: Status, problem: str | None) -> None:
        if status != self.status:
            self._status_at = self._clock()
            if status != "online":
                self._message = None  # What was true before an interruption is not true after it.
            # A retained status does not say for how long it has held.
            if status == "no_signal" and self._unscored_at is None and (self.status or not self.is_followed):
                self._unscored_at = self._status_at
        self.status, self._problem = status, problem
        if self.state() == "ended":
            self.stay.end_recording()

    def _set_bed_state(self, state: BedState) -> None:
        if (state.paused, state.preparing) != (self.bed_state.paused, self.bed_state.preparing):
            self._message, self._unscored_at, self._status_at = None, None, self._clock()
        self.bed_state, self._alerts = state, alerts_of(state.alerts)
        self._has_told_stay = self.stay.name is not None

    def _show_lead(self, label: str | None) -> None:
        if self._lead and self._lead.electrodes and label:
            stand_in = next((lead for lead in self._lead.electrodes.leads[1:] if lead.label == label), None)
            if stand_in != self._stand_in:
                self._stand_in, self._trace = stand_in, Trace(self._lead.rate_hz)

    def _follow_recording(self, topic: str, payload: Payload) -> bool:
        """Follow a bed on a broker from one recording to the next. False for an earlier one's backlog."""
        name, mode = text(payload.get("recording")), _MODE_OF_TOPIC.get(topic, self.mode)
        if topic == "event" and payload.get("event") == "new_patient":
            self.stay = StayView(mode)
            return False
        if (name, mode) != (self.stay.recording.name, self.mode) and (name or topic != "event"):
            if topic not in ("live", "depth") and (name or "") < (self.stay.recording.name or ""):
                return False
            self.stay = StayView(mode)
            self.stay.begin_recording(RecordingView(mode, name))
            self._use_lead(None)
        return True
