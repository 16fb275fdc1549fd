"""One bed, owned by one loop. Other threads reach it only through its queue."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial

from streamscore.core._actions import Action, NotConfirmedError, new_id
from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, Payload
from streamscore.live.bed._acquisition import Acquisition, State
from streamscore.live.bed._config import BedConfig
from streamscore.live.bed._messages import Present
from streamscore.live.bed._outputs import BedOutputs
from streamscore.live.home._alarm import RINGS_PAST_DEADLINE_S
from streamscore.live.home._battery import night_left_s
from streamscore.live.journal._actions import entry_for
from streamscore.live.journal._clock import BedClock, bed_time_at_start
from streamscore.live.journal._folder import BedFolder
from streamscore.live.journal._housekeeping import Housekeeping
from streamscore.live.journal._journal import Journal
from streamscore.outputs._hooks import Hooks
from streamscore.outputs._updates import BedState, EntryAdded, Published, StayRead

logger = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.25
_CHECK_JOURNAL_EVERY_S = 3.0
# A clock that has jumped may jump back, so the alarm waits this long before it believes it.
_ALARM_WAITS_AFTER_STEP_S = 10.0
_RING_IS_DOUBTED_FOR_S = 3600.0


class Bed:
    """``run`` is for the bed's own thread, and ``submit``, ``prepared`` and ``stop`` for any other.

    Each turn of the loop carries out the queued actions, takes one step with the source, and looks at the
    clock. Until ``prepared`` is called the kernels are being compiled, and the source's samples are held.
    """

    def __init__(
        self,
        config: BedConfig,
        folder: BedFolder,
        outputs: BedOutputs,
        *,
        background: Executor,
        in_ward: bool,
    ) -> None:
        self.name = config.settings.name
        self._config = config
        self._folder = folder
        self._outputs = outputs
        self._background = background
        self._in_ward = in_ward
        self._hooks = Hooks(self.name, config.settings.hooks)
        self._queue: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._stopping = threading.Event()
        self._shown = BedState(preparing=True)
        self._summary: Payload | None = None
        self._look_at = self._check_at = 0.0
        self._warning: str | None = None
        outputs.direct.insert(0, self._hooks)

    def submit(self, action: Action) -> Future[Entry]:
        """The future has the action's entry once that is stored."""
        confirmation: Future[Entry] = Future()
        confirmation.set_running_or_notify_cancel()
        self._queue.put(partial(self._carry_out, action, confirmation))
        return confirmation

    def prepared(self) -> None:
        self._queue.put(lambda: self._acquisition.prepared())

    def stop(self) -> None:
        self._stopping.set()
        self._queue.put(lambda: None)

    def run(self) -> None:
        """Return when stopped, or at the end of a replay."""
        self._start()
        try:
            while not self._stopping.is_set() and self._acquisition.state is not State.ENDED:
                self._work_through_queue(self._acquisition.idle_s)
                messages = self._acquisition.step()
                if messages or time.monotonic() >= self._look_at:
                    self._look_around(messages)
        finally:
            self._stopping.set()
            self._acquisition.close()
            self._alert_fields()
            self._journal.close()
            self._work_through_queue(0.0)
            self._housekeeping.close()
            self._work_through_queue(0.0)
            self._hooks.close()

    def _start(self) -> None:
        self._folder.read_spans()
        self._journal = Journal(self._folder, lambda name: self._queue.put(partial(self._on_copied, name)))
        self._clock = BedClock(bed_time_at_start(self._folder, self._journal), self._journal.clock)
        self._housekeeping = Housekeeping(
            self._config.settings, self._folder, self._journal, self._clock, self._outputs.outbox.save
        )
        self._show_stay()
        self._acquisition = Acquisition(
            self._config,
            self._folder,
            self._outputs,
            self._journal,
            self._clock,
            background=self._background,
            present=self._present,
            on_closed=self._sum_up,
            wake=lambda: self._queue.put(lambda: None),
            waits=self._in_ward,
        )
        self._follow_clock()
        self._obey_wake_option()
        alarm = self._journal.stay.alarm
        if self._config.mode.has_nights and (deadline_s := alarm.deadline_s(time.time())):
            day = datetime.fromtimestamp(deadline_s)
            logger.info("%s: the alarm is set for %s, next on %s.", self.name, alarm.window, f"{day:%A}")
        self._acquisition.start()
        self._look_around([])

    def _work_through_queue(self, wait_s: float) -> None:
        with suppress(queue.Empty):
            job = self._queue.get(timeout=wait_s) if wait_s else self._queue.get_nowait()
            job()
            # Only those that are waiting now, so that a flood of actions cannot starve the source.
            for _ in range(self._queue.qsize()):
                self._queue.get_nowait()()

    def _carry_out(self, action: Action, confirmation: Future[Entry]) -> None:
        try:
            entry = self._journal.find(action.id) or self._do(action)
            if (entry.kind, entry.text) != (action.kind, action.text):
                raise StreamscoreError("That id belongs to another action: give each action its own.")
        except StreamscoreError as error:
            confirmation.set_exception(error)
        else:
            self._journal.store((confirmation, entry))

    def _do(self, action: Action) -> Entry:
        if self._stopping.is_set():
            raise NotConfirmedError("This bed is stopping.")
        if action.kind in ("wake_window", "stop_alarm") and not self._config.mode.has_nights:
            raise StreamscoreError("A bed in anesthesia mode has no alarm clock.")
        self._follow_clock()
        acquisition, stay = self._acquisition, self._journal.stay
        entry = entry_for(action, stay, self._folder, now_s=self._clock.now_s, recording=acquisition.name)
        was_ringing = stay.alarm.ringing(time.time())
        # An automation must not act on a note about the past, nor end a ring that goes on.
        is_news = not action.time and not (
            action.kind == "stop_alarm" and action.text not in ("", was_ringing)
        )
        if is_news:
            kind, text = "marker" if action.kind == "note" else action.kind, action.text
            acquisition.announce({"event": kind, "text": text * (kind != "stop_alarm"), "id": entry.id})
        if action.kind == "new_patient":
            acquisition.end_night()
        self._enter(entry)
        if action.kind == "new_patient":
            self._obey_wake_option()
            self._find_last_night()
        acquisition.follow_stay()
        self._look_around([])
        return entry

    def _enter(self, entry: Entry) -> None:
        self._journal.add(entry)
        self._check_at = 0.0
        if entry.kind in ("new_patient", "withdraw", "clock_set"):
            self._show_stay()
        else:
            self._outputs.show(EntryAdded(entry))

    def _note(self, kind: str, text: str, details: Payload) -> Entry:
        """Enter what no person did."""
        details |= {"recording": self._acquisition.name} if self._acquisition.name else {}
        now = datetime.now(UTC)
        entry = Entry(
            id=new_id(), kind=kind, text=text, time=now, bed_time_s=self._clock.now_s, details=details
        )
        self._enter(entry)
        return entry

    def _show_stay(self) -> None:
        stay, folder = self._journal.stay, self._config.history or self._folder.path
        self._outputs.show(StayRead(stay.id, tuple(stay.entries.values()), folder))

    def _obey_wake_option(self) -> None:
        option = str(self._config.settings.wake_window or "off")
        if option != self._journal.stay.wake_option:
            self._note("wake_window", option, {"option": option})

    def _look_around(self, messages: list[Published]) -> None:
        self._look_at = time.monotonic() + _LOOK_EVERY_S
        self._outputs.health.note_alive()
        self._follow_clock()
        alarm, now_s = self._journal.stay.alarm, time.time()
        for message in messages:
            if message.topic == "stage":
                alarm.follow(message.payload, now_s - message.age_s + EPOCH_S)
        deadline_s = alarm.deadline_s(now_s) if self._config.mode.has_nights else None
        if (
            deadline_s
            and self._clock.steady_for_s >= _ALARM_WAITS_AFTER_STEP_S
            and (why := alarm.check(now_s))
        ):
            self._ring(why, max(now_s, deadline_s) + RINGS_PAST_DEADLINE_S)
            deadline_s = alarm.deadline_s(now_s)
        self._acquisition.has_alarm |= deadline_s is not None
        present = self._present()
        state = BedState(
            preparing=self._acquisition.state is State.PREPARING,
            paused=self._journal.stay.paused,
            alerts=present.alert_fields(),
            wake_window=str(alarm.window) if deadline_s else None,
            alarm_s=deadline_s,
            ringing=alarm.ringing(time.time()),
            warning=present.warning,
            battery=present.battery_percent,
            cues=self._acquisition.cues,
        )
        if state != self._shown:
            self._shown = state
            self._outputs.take(state)
        if time.monotonic() >= self._check_at:
            self._check_at = time.monotonic() + _CHECK_JOURNAL_EVERY_S
            self._journal.store()
        if self._housekeeping.tidy_if_due():
            self._find_last_night()  # A review may have changed it.

    def _ring(self, reason: str, until_s: float) -> None:
        # In this order a crash can repeat the alarm, but not swallow it.
        self._acquisition.announce({"event": "alarm", "reason": reason})
        doubtful = self._clock.steady_for_s < _RING_IS_DOUBTED_FOR_S
        self._note("alarm", reason, {"until_s": until_s, "doubtful": doubtful})

    def _follow_clock(self) -> None:
        if step_s := self._clock.take_step_s():
            logger.warning("%s: this computer's clock was set by %+.0f s.", self.name, step_s)
            self._note(
                "clock_set", f"{step_s:+.0f} s", {"step_s": step_s, "from_s": self._clock.wrong_since_s}
            )
            self._acquisition.redate()

    def _present(self) -> Present:
        source, percent, battery_warning = self._acquisition.source, None, None
        if source and (percent := source.source.battery_percent) is not None and self._config.mode.has_nights:
            until_alarm_s = (self._shown.alarm_s or math.inf) - time.time()
            needed_s = night_left_s(self._acquisition.recorded_s, until_alarm_s)
            source.battery.follow(percent, source.position_s, needed_s=needed_s)
            battery_warning = source.battery.warning
        self._outputs.health.battery_percent = percent
        if (warning := self._acquisition.complaint or battery_warning) and warning != self._warning:
            logger.warning("%s: %s", self.name, warning)
        self._warning = warning
        # A source logs its own doubt, as about its rate. The battery's warning can last all night.
        doubt: str | None = getattr(source.source, "warning", None) if source else None
        warnings = (self._journal.problem, self._acquisition.complaint, doubt, self._hooks.problem)
        warning = next(filter(None, (*warnings, self._housekeeping.warning, battery_warning)), None)
        return Present(True, warning, percent, alert_fields=self._alert_fields)

    def _alert_fields(self) -> Payload:
        """An alert is entered in the journal before anyone is told of it."""
        alerts, stay = self._acquisition.alerts, self._journal.stay
        for kind, name, details in alerts.changes(stay):
            self._note(kind, name, details)
        return alerts.fields(stay, self._clock.now_s)

    def _on_copied(self, recording: str) -> None:
        """A mark has changed a night that may be summed up already."""
        if recording != self._acquisition.name:
            self._sum_up(recording, None)

    def _sum_up(self, recording: str, night_end: Published | None) -> None:
        if self._config.settings.nightly:
            self._journal.store()
            self._housekeeping.sum_up(recording)
            self._find_last_night(night_end)

    def _find_last_night(self, night_end: Published | None = None) -> None:
        stay = self._journal.stay.id

        def publish(summary: Payload) -> None:
            # At a first start there is no retained summary to clear.
            is_due = summary != self._summary and (summary or self._summary or stay)
            if is_due and stay == self._journal.stay.id:
                self._summary = summary
                self._outputs.take(Published("summary", summary))
            if night_end:  # Only now, so that its hook finds the report.
                self._outputs.take(night_end)

        if self._config.settings.nightly:
            self._housekeeping.find_last_night(
                stay, self._acquisition.name, lambda summary: self._queue.put(partial(publish, summary))
            )
