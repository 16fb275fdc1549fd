"""The states that a bed's source and recordings go through. The bed's loop calls all of it."""

import logging
import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from enum import Enum, auto

from streamscore.acquisition._link import SourceUnavailableError
from streamscore.analysis._nights import OFF_AFTER_EPOCHS
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk
from streamscore.core._messages import EPOCH_S, Payload, recording_id, to_payload
from streamscore.live.bed._config import BedConfig
from streamscore.live.bed._interrupted import CONTINUE_WITHIN_S, InterruptedRecording
from streamscore.live.bed._live_recording import LiveRecording, joined
from streamscore.live.bed._lsl_bridge import LslBridge
from streamscore.live.bed._messages import Present, RecordingScorer, start_events
from streamscore.live.bed._outputs import BedOutputs
from streamscore.live.bed._source import PausableSource, SourceFinder
from streamscore.live.home._standby import Standby
from streamscore.live.journal._clock import BedClock, redated
from streamscore.live.journal._folder import BedFolder, name_after
from streamscore.live.journal._journal import Journal
from streamscore.outputs._clock_mark import read_clock
from streamscore.outputs._sound import Speaker
from streamscore.outputs._updates import Published, RecordingBegan, SignalArrived, StandingBy

logger = logging.getLogger(__name__)

_MOST_WAITING_MARKERS = 100


class State(Enum):
    PREPARING = auto()
    NO_SOURCE = auto()
    STANDING_BY = auto()
    RECORDING = auto()
    PAUSED = auto()
    ENDED = auto()


class Acquisition:
    """``on_closed`` is given each recording that is no longer written to, and its unsent ``night_end``.

    ``wake`` has the loop take its next turn at once. With ``waits``, no fault of a live source is an error.
    """

    def __init__(
        self,
        config: BedConfig,
        folder: BedFolder,
        outputs: BedOutputs,
        journal: Journal,
        clock: BedClock,
        *,
        background: Executor,
        present: Callable[[], Present],
        on_closed: Callable[[str, Published | None], None],
        wake: Callable[[], None],
        waits: bool,
    ) -> None:
        self.source: PausableSource | None = None
        self.has_alarm = False
        self.alerts = start_events(config, clock.now_s).alerts
        self._config, self._settings = config, config.settings
        self._folder = folder
        self._outputs = outputs
        self._journal = journal
        self._clock = clock
        self._background = background
        self._present = present
        self._on_closed = on_closed
        self._waits = waits or config.settings.nightly
        self._finder = SourceFinder(config.open, on_done=wake)
        self._lsl: LslBridge | None = None
        self._speaker: Speaker | None = None
        self._is_prepared = self._has_ended = self._misses_signal = False
        self._interrupted: InterruptedRecording | None = None
        self._begins_night = config.settings.new_recording
        self._standby: Standby | None = None
        self._recording: LiveRecording | None = None
        self._markers: deque[tuple[float, Payload]] = deque(maxlen=_MOST_WAITING_MARKERS)

    @property
    def state(self) -> State:
        if self._has_ended:
            return State.ENDED
        if not self._is_prepared:
            return State.PREPARING
        if self.source is None:
            return State.NO_SOURCE
        if self._recording is None:
            return State.STANDING_BY
        return State.PAUSED if self.source.paused else State.RECORDING

    @property
    def name(self) -> str | None:
        """Of the recording that is open, or that waits to be continued."""
        if self._recording:
            return self._recording.scorer.header.recording
        return self._interrupted.stored.header.recording if self._interrupted else None

    @property
    def recorded_s(self) -> float:
        return self._recording.scorer.now_s if self._recording else 0.0

    @property
    def complaint(self) -> str | None:
        no_sound = self._speaker.problem if self._speaker else None
        return (self._standby.complaint if self._standby else None) or no_sound

    @property
    def cues(self) -> Payload | None:
        """What the page shows of the cues, if any are asked for."""
        if (settings := self._settings.waves).cue is None:
            return None
        waves = self._recording and self._recording.scorer.waves
        state = waves.state() if waves else {"shut": "nothing is being recorded", "count": 0, "late": 0}
        return {
            "cue": settings.cue,
            "sham": settings.sham,
            "stopped": self._journal.stay.cues_stopped,
            **state,
        }

    @property
    def idle_s(self) -> float:
        """How long the loop may wait for an action. Reading a source is wait enough."""
        if self.source is None or (self._config.signal and not self._is_prepared):
            return 0.25
        return 0.002 if self._config.signal and self._recording and self._recording.is_behind else 0.0

    @property
    def _restored(self) -> RecordingScorer | None:
        return self._interrupted.scorer if self._interrupted else None

    def start(self) -> None:
        if speaker := self._config.sounds.open():
            self._speaker = speaker
            self._outputs.direct.append(speaker)
        if self._settings.lsl_out or self._settings.markers:
            self._lsl = LslBridge(self._config)
            self._outputs.direct.append(self._lsl)
        if self._settings.nightly:
            self._outputs.take(StandingBy(None))
        self._find_interrupted()

    def prepared(self) -> None:
        self._is_prepared = True

    def step(self) -> list[Published]:
        """Return the messages that it gave."""
        try:
            if self._is_prepared and self._clock.skip_time_off(self._folder.spans.get(self._folder.latest)):
                self.end_night()
            if self._is_prepared and self._interrupted and not self._restored:
                self._restore(self._interrupted)
            if self.source is None:
                self._seek_source()
            elif not self._is_prepared:
                if not self._config.signal:
                    self.source.hold()
            elif self._recording:
                return self._record(self._recording, self.source)
            else:
                self._stand_by(self.source)
        except Exception as error:
            is_awaited = self._settings.wait and isinstance(error, SourceUnavailableError)
            # An alarm must ring even if the headband never comes.
            if self._config.signal or not (self._waits or self.has_alarm or is_awaited):
                raise
            self._recover(error)
        return []

    def announce(self, fields: Payload, *, age_s: float = 0.0) -> None:
        """Publish an event that does not come from the signal."""
        if self._recording:
            time_s = self._clock.now_s - age_s - self._recording.scorer.header.origin_s
            self._outputs.take(self._recording.log_event(fields, time_s, age_s))
            return
        simulated = bool(self._config.signal and self._config.signal.lead.simulated)
        time = datetime.now(UTC) - timedelta(seconds=age_s)
        fields = {**fields, "time_s": None, "simulated": simulated}
        payload = to_payload(fields, bed=self._settings.name, recording=None, time=time)
        self._outputs.take(Published("event", payload, age_s))

    def follow_stay(self) -> None:
        """Call it when the journal has a new action."""
        stay, time_s = self._journal.stay, self._clock.now_s - self.alerts.origin_s
        if self.source:
            self.source.paused = stay.paused
        if scorer := self._recording.scorer if self._recording else self._restored:
            scorer.set_paused(stay.paused, time_s)
            if scorer.waves:
                scorer.waves.hold(paused=stay.paused, stopped=stay.cues_stopped)
        elif stay.paused:
            self.alerts.clear()
        self.alerts.arm_by(stay)

    def end_night(self) -> None:
        """Nothing that follows continues it."""
        self._close_recording(has_ended=True)
        self._give_up_interrupted()
        self._markers.clear()
        self._standby = None
        self._end_alerts()

    def redate(self) -> None:
        if self._recording and (header := redated(self._recording.scorer.header)):
            self._recording.redate(header)
            self._folder.set_span(header, math.inf)

    def close(self) -> None:
        self._finder.close()
        try:
            self._close_recording(has_ended=self._config.signal is not None)
            if self._config.signal:
                self._end_alerts()
        finally:
            for each in (self.source and self.source.source, self._lsl, self._speaker):
                if each:
                    each.close()

    def _end_alerts(self) -> None:
        self.alerts, self._misses_signal = start_events(self._config, self._clock.now_s).alerts, False

    def _find_interrupted(self) -> None:
        stay, stored = self._journal.stay, self._folder.unfinished_recording()
        found = self._interrupted = InterruptedRecording(stored) if stored else None
        if found and not self._begins_night and found.can_go_on(self._config, stay, self._folder.idle_s()):
            self.alerts.adopt(stay, stay.alerts)
        else:
            self._give_up_interrupted()
            self._end_alerts()
            self.alerts.adopt(stay, [] if self._config.signal else ["signal_lost"])

    def _restore(self, interrupted: InterruptedRecording) -> None:
        scorer = interrupted.restore(self._config, self._journal.stay, self._background)
        self.alerts, self._misses_signal = scorer.events.alerts, True
        self._outputs.show_past(interrupted.stored, scorer.header)
        self.follow_stay()

    def _give_up_interrupted(self) -> None:
        name, was_shown, self._interrupted = self.name, self._restored is not None, None
        if name and self._settings.nightly:
            self._misses_signal = False
            self._folder.mark_ended(name)
            self._on_closed(name, None)
        if was_shown:
            self._outputs.take(StandingBy(None))

    def _seek_source(self) -> None:
        if self._interrupted and self._interrupted.has_expired(self._clock.now_s):
            self._give_up_interrupted()
        self._watch_absence()
        first_sample = (
            self._interrupted.next_sample_of_file if self._interrupted and self._config.signal else 0
        )
        if opened := self._finder.poll(first_sample):
            self.source = PausableSource(opened, first_sample=first_sample, next_s=self._clock.now_s)
            self._clock.follow(self.source)
            self._waits = True
            self.follow_stay()

    def _watch_absence(self) -> None:
        """With no recording, a lost signal's alert stays until ``--nightly`` takes the night to be over."""
        stay, time_s = self._journal.stay, self._clock.now_s - self.alerts.origin_s
        standing = stay.alerts.get("signal_lost")
        if self._misses_signal and self._outputs.health.status == "no_signal" and not stay.paused:
            self.alerts.follow_signal(time_s, lost=True)
        elif self._settings.nightly and standing and not self._interrupted:
            is_over = self._clock.now_s - standing.bed_time_s > OFF_AFTER_EPOCHS * EPOCH_S
            self.alerts.follow_signal(time_s, lost=not is_over)

    def _recover(self, error: Exception) -> None:
        if not isinstance(error, StreamscoreError):
            logger.error("%s: scoring failed, and starts again.", self._settings.name, exc_info=error)
        self._outputs.set_status("no_signal", str(error) or type(error).__name__)
        if self._is_prepared and self._interrupted and not self._restored:
            self._give_up_interrupted()  # It cannot be scored, and would fail again.
        if source := self.source:
            self._clock.follow(None)
            self.source = self._standby = None
            source.source.close()
        if recording := self._recording:
            self._recording = None
            recording.close()
            self._folder.set_span(recording.scorer.header, recording.scorer.now_s)
            self._find_interrupted()

    def _stand_by(self, source: PausableSource) -> None:
        """Continue the interrupted recording, begin a new one, or wait for the headband to be put on."""
        if self._restored and self._config.continues(self._restored.header, source.lead):
            self._continue(self._restored, source)
            return
        self._give_up_interrupted()
        if self._settings.nightly:
            if self._standby is None:
                logger.info("%s: waiting for a good signal from %s.", self._settings.name, source.lead.source)
                self._outputs.take(StandingBy(source.lead))
                self._standby = Standby(source.lead, self._config.model, source.position)
            chunks = self._read(source, round(EPOCH_S * source.lead.rate_hz))
            for chunk in joined(chunks):
                self._standby.push(chunk)
                if self._outputs.is_watched:
                    self._outputs.show(SignalArrived(chunk))
            self._take_markers(source, source.position_s, chunks)
            self._watch_absence()
            if not self._standby.has_night:
                return
            source.put_back(self._standby.signal_of_night())
        self._begin(source)

    def _continue(self, scorer: RecordingScorer, source: PausableSource) -> None:
        end_s = scorer.header.origin_s + scorer.now_s
        gap_s = source.next_s - end_s
        self._open(scorer)
        if self._recording and not self._config.signal:
            self._recording.bridge(gap_s, lag_s=source.held_s)
        source.place(scorer.header.origin_s + scorer.now_s)
        self.redate()

    def _begin(self, source: PausableSource) -> None:
        stay, clock = self._journal.stay, read_clock()
        started_at = datetime.now(UTC) - timedelta(seconds=source.held_s)
        # Names sort in the order of the recordings, also when the clock has been set back.
        name = max(recording_id(started_at), name_after(self._folder.latest), stay.id)
        header = self._config.header(source.lead, name, started_at, first_sample=source.position)
        header = replace(header, stay=stay.id, bed_time_s=source.next_s, **clock._asdict())
        header, self._begins_night = replace(header, begins_night=self._begins_night), False
        self._outputs.take(RecordingBegan(header))
        scorer = RecordingScorer(header, self._config, self._background)
        scorer.events.adopt(stay)
        if self._config.signal or header.begins_night:
            scorer.events.alerts.notes_count_from_s = -1.0
        recording, place = self._open(scorer), self._folder.places(stay.id)
        # A recording's log tells of a pause, and of the notes just before it, without the journal.
        earlier = [(source.next_s, {"event": "pause", "text": ""})] * stay.paused + [*self._markers]
        for note in stay.notes():
            if place(note) == name:
                earlier.append((note.bed_time_s, {"event": "marker", "text": note.text, "id": note.id}))
        for at_s, fields in earlier:
            if (age_s := source.now_s - at_s) <= CONTINUE_WITHIN_S + source.held_s:
                self._outputs.show(
                    replace(recording.log_event(fields, at_s - source.next_s, age_s), current=False)
                )
        self._markers.clear()
        if self._settings.nightly:
            self.announce({"event": "night_begin"})

    def _open(self, scorer: RecordingScorer) -> LiveRecording:
        self._interrupted = self._standby = None
        self._misses_signal = True
        self._folder.set_span(scorer.header, math.inf)
        folder = self._folder if self._config.records else None
        self._recording = LiveRecording(scorer, folder, self._outputs, self._present)
        if scorer.waves:
            scorer.waves.open(
                self._recording.publish_now, self._speaker, self._folder.path / scorer.header.recording
            )
        self.alerts = scorer.events.alerts
        self.follow_stay()
        return self._recording

    def _record(self, recording: LiveRecording, source: PausableSource) -> list[Published]:
        scorer = recording.scorer
        if self._config.signal and recording.is_behind:
            return []
        is_urgent = scorer.waves and scorer.waves.is_urgent
        chunks = self._read(source, 1 if is_urgent else scorer.samples_to_next_message)
        if scorer.waves:
            scorer.waves.note_read(source.source, chunks)
        self._take_markers(
            source, scorer.now_s + sum(len(c.samples_uv) for c in chunks) / source.lead.rate_hz, chunks
        )
        messages = recording.take(chunks, source_is_up=source.problem is None)
        if self._settings.nightly and scorer.night.has_ended:
            self._close_recording(has_ended=True)
            self._end_alerts()
        return messages

    def _read(self, source: PausableSource, wanted_samples: int) -> list[Chunk]:
        chunks = source.read(wanted_samples)
        self._has_ended = chunks is None
        if (problem := source.problem) or chunks:
            self._outputs.set_status("no_signal" if problem else "online", problem)
        return chunks or []

    def _take_markers(self, source: PausableSource, now_s: float, chunks: list[Chunk]) -> None:
        for fields, age_s in self._lsl.follow(source.source, now_s, chunks) if self._lsl else ():
            self.announce(fields, age_s=age_s)
            self.alerts.arm_by_marker(fields["text"], self._clock.now_s - age_s - self.alerts.origin_s)
            if not self._recording:
                self._markers.append((self._clock.now_s - age_s, fields))

    def _close_recording(self, *, has_ended: bool) -> None:
        if (recording := self._recording) is None:
            return
        header, night_end = recording.scorer.header, None
        try:
            recording.flush()
            if has_ended and self._settings.nightly:
                night_end = recording.log_event({"event": "night_end"}, recording.scorer.now_s)
        finally:
            self._recording = None
            recording.close()
            self._folder.set_span(header, recording.scorer.now_s)
        if has_ended:
            self._folder.mark_ended(header.recording)
        self._on_closed(header.recording, night_end)
