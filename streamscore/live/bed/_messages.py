"""Scores one recording, and makes messages of what the scorer and the events say."""

import logging
import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, NamedTuple

from streamscore.analysis._nights import NightWatch
from streamscore.core._lead import Chunk
from streamscore.core._messages import EPOCH_S, Message, Payload, StageMessage, offset_s, to_payload
from streamscore.core._modes import SLEEP
from streamscore.live.bed._config import BedConfig
from streamscore.live.bed._events import Events
from streamscore.live.bed._source import lost_chunk
from streamscore.outputs._updates import Published
from streamscore.scoring._scorer import start_scorer
from streamscore.storage._recording import LOG_FILE, Recording, RecordingHeader, read_log

if TYPE_CHECKING:
    from streamscore.live.bed._waves import RecordingWaves

logger = logging.getLogger(__name__)

# For so long after a pause or a restart, the windows that are scored still hold some of its gap.
_GAP_LINGERS_S = EPOCH_S + SLEEP.update_every_s
# A restart that takes longer is announced as a lost signal.
_QUIET_RESTART_S = 60.0
_SCORED_AGAIN = "The log was damaged, so a part of this night was scored again from the signal."
_RESTARTED = "streamscore was not running for a while, and goes on by itself."


class Present(NamedTuple):
    """What is known beside the signal. ``lag_s`` is the age of the last sample."""

    source_is_up: bool
    warning: str | None = None
    battery_percent: float | None = None
    lag_s: float = 0.0
    # Gives the alert keys of a message, once its events have been followed.
    alert_fields: Callable[[], Payload] = dict


class RecordingScorer:
    def __init__(self, header: RecordingHeader, config: BedConfig, background: Executor | None) -> None:
        self.header = header
        self.sample_count = 0
        self.night = NightWatch()
        self.events = start_events(config, header.origin_s)
        self.is_on_usual_lead = True
        self._scorer = start_scorer(header.lead, config.model, provisional=True, background=background)
        self.waves: RecordingWaves | None = None
        if config.settings.waves.is_on:
            from streamscore.live.bed import _waves

            self._scorer = self.waves = _waves.RecordingWaves(self._scorer, header.lead, config)
        self._update_every_s = config.mode.update_every_s
        self._paused = False
        self._logged_until_s = 0.0
        self._past_pauses: deque[tuple[float, bool]] = deque()
        self._resumed_s = self._bridged_s = self._scored_again_s = -math.inf
        self._unpublished: list[Message] = []
        self._unpublished_events: list[Payload] = []

    @property
    def now_s(self) -> float:
        return self.sample_count / self.header.rate_hz

    @property
    def has_news(self) -> bool:
        return bool(self._unpublished or self._unpublished_events)

    @property
    def next_epoch(self) -> int:
        return int(self._logged_until_s // EPOCH_S)

    @property
    def samples_to_next_message(self) -> int:
        every_s = self._update_every_s
        return math.ceil((every_s - (self.now_s - self._scorer.delay_s) % every_s) * self.header.rate_hz)

    def restore(self, stored: Recording, pauses: Iterable[tuple[float, bool]]) -> None:
        """Score the stored signal again, which gives every filter, statistic and event its state back.

        ``pauses`` has each second at which the bed was paused (True) or resumed.
        """
        self._logged_until_s, self._past_pauses = stored.logged_until_s(), deque(pauses)
        for _, event in read_log(stored.folder / LOG_FILE, topic="event"):
            if event["event"] == "marker" and "id" not in event:
                self.events.alerts.arm_by_marker(event["text"], event["time_s"])
        for chunk in stored.chunks():
            self.push(chunk)
        if (lacking := stored_length(stored) - self.sample_count) > 0:
            self.push(lost_chunk(lacking, self.header.auxiliary))
        self._follow_past_pauses(until_s=math.inf)
        # A crash alone costs the log one decision at most.
        if self.now_s - self._logged_until_s > 3 * EPOCH_S:
            self._scored_again_s = self.now_s
            logger.warning("%s: %s", self.header.bed, _SCORED_AGAIN)

    def push(self, chunk: Chunk) -> None:
        self.sample_count += len(chunk.samples_uv)
        if messages := self._scorer.push(chunk):
            self._collect(messages)

    def bridge(self, lost: Chunk) -> None:
        """Take the time for which nothing was running."""
        began_s = self.now_s
        self.push(lost)
        self._bridged_s = self.now_s
        if self.now_s - began_s >= _QUIET_RESTART_S and not self._paused:
            self._unpublished_events += self.events.restarted(began_s)

    def flush(self) -> None:
        self._collect(self._scorer.flush())

    def set_paused(self, paused: bool, time_s: float) -> None:
        if paused and not self._paused:
            self._unpublished_events += self.events.pause(round(time_s, 1))
        elif self._paused and not paused:
            self._resumed_s = time_s
        self._paused = paused

    def take_messages(self, present: Present) -> list[Published]:
        """What the samples since the last call have completed."""
        messages, self._unpublished = self._unpublished, []
        newest = next((message for message in reversed(messages) if message.topic != "stage"), None)
        now_s = self.now_s + present.lag_s
        published, self._unpublished_events = list(self._stamp_events(self._unpublished_events, now_s)), []
        for message in messages:
            events = self._follow(message, present)
            # The messages that a late gap completes describe old signal, so they are not current.
            is_blank = message.quality != "ok" and getattr(message, "index", None) is None
            current = message.topic == "stage" or (message is newest and (present.source_is_up or is_blank))
            fields = self._fields(message, present)
            published.append(self.stamp(message.topic, fields, now_s - offset_s(message), current=current))
            published += self._stamp_events(events, now_s)
        if not (present.source_is_up or self._paused or self.now_s == self._bridged_s):
            published += self._stamp_events(self.events.source_failed(self.now_s), now_s)
        return published

    def stamp(self, topic: str, fields: Payload, age_s: float, *, current: bool = True) -> Published:
        payload = to_payload(
            {**fields, "simulated": self.header.simulated},
            bed=self.header.bed,
            recording=self.header.recording,
            time=datetime.now(UTC) - timedelta(seconds=age_s),
        )
        return Published(topic, payload, age_s, current)

    def _fields(self, message: Message, present: Present) -> Payload:
        fields = dict(vars(message))
        if self._is_blank_by_pause(message):
            fields.update(note="paused", advice=None)
        elif self._is_blank_by_restart(message):
            fields.update(advice=_RESTARTED)
        if message.topic != "stage":
            self.is_on_usual_lead = message.lead in (None, self.header.label)
            fields.update(
                present.alert_fields(),
                warning=present.warning,
                battery=present.battery_percent,
                paused=self._paused,
            )
        elif _end_s(message) <= self._scored_again_s:
            fields.update(warning=_SCORED_AGAIN)
        return fields

    def _follow(self, message: Message, present: Present) -> list[Payload]:
        if isinstance(message, StageMessage):
            self.night.follow(good=message.quality == "ok")
        elif (
            self._paused
            or self._is_blank_by_pause(message)
            or self._is_blank_by_restart(message)
            or _end_s(message) <= self._bridged_s
        ):
            return []
        up, battery_percent = present.source_is_up, present.battery_percent
        return list(self.events.follow(message, source_is_up=up, battery_percent=battery_percent))

    def _is_blank_by_pause(self, message: Message) -> bool:
        return message.quality == "gap" and (
            self._paused or _end_s(message) < self._resumed_s + _GAP_LINGERS_S
        )

    def _is_blank_by_restart(self, message: Message) -> bool:
        return message.quality == "gap" and _end_s(message) < self._bridged_s + _GAP_LINGERS_S

    def _follow_past_pauses(self, *, until_s: float) -> None:
        while self._past_pauses and self._past_pauses[0][0] < until_s:
            time_s, paused = self._past_pauses.popleft()
            self.set_paused(paused, time_s)
            self._unpublished_events.clear()

    def _collect(self, messages: list[Message]) -> None:
        for message in messages:
            if _end_s(message) > self._logged_until_s:
                self._unpublished.append(message)
            else:
                self._follow_past_pauses(until_s=_end_s(message))
                self._follow(message, Present(source_is_up=True))

    def _stamp_events(self, events: Iterable[Payload], now_s: float) -> Iterator[Published]:
        return (self.stamp("event", fields, now_s - fields["time_s"]) for fields in events)


def start_events(config: BedConfig, origin_s: float) -> Events:
    return Events(
        anesthesia=config.model.mode == "anesthesia",
        limits=config.settings.limits,
        alert_delay_s=config.settings.alert_delay_s,
        origin_s=origin_s,
    )


def stored_length(stored: Recording) -> int:
    """In samples. If the signal was cut short, the epochs that were published still keep their places."""
    return max(stored.sample_count, int(stored.logged_until_s() * stored.header.rate_hz))


def _end_s(message: Message) -> float:
    return message.onset_s + EPOCH_S if isinstance(message, StageMessage) else message.time_s
