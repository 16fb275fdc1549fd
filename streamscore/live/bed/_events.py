"""Debounced events and alerts. They follow the signal's time, so a replay gives the same ones."""

from collections.abc import Iterator, Mapping

from streamscore.core._messages import EPOCH_S, DepthMessage, LiveMessage, Message, Payload, StageMessage
from streamscore.live.bed._alerts import Alerts
from streamscore.live.bed._switch import Switch
from streamscore.live.journal._stay import Stay

# A stage must be seen this long after its first epoch ended: three epochs to fall asleep, else two.
_SLEEP_ONSET_S = 2 * EPOCH_S
_STAGE_CHANGE_S = EPOCH_S
_BAD_SLEEP_SIGNAL_S = 10.0


class Events:
    """Turns one bed's messages into the fields of its ``event`` messages, and keeps its ``alerts``."""

    def __init__(
        self,
        *,
        anesthesia: bool,
        limits: Mapping[str, float],
        alert_delay_s: float | None,
        origin_s: float = 0.0,
    ) -> None:
        self.alerts = Alerts(anesthesia=anesthesia, limits=limits, delay_s=alert_delay_s, origin_s=origin_s)
        self._asleep = Switch(on_after_s=_SLEEP_ONSET_S, off_after_s=_STAGE_CHANGE_S)
        self._awake_s = 0.0
        self._phases = {
            (stage, name): Switch(on_after_s=_STAGE_CHANGE_S, off_after_s=_STAGE_CHANGE_S)
            for stage, name in (("REM", "rem"), ("N3", "deep_sleep"))
        }
        # The depth scorer does the waiting itself, by holding its index.
        self._lost = Switch(on_after_s=0 if anesthesia else _BAD_SLEEP_SIGNAL_S, off_after_s=0)

    def adopt(self, stay: Stay) -> None:
        """Take over the alerts that scoring the stored signal again cannot bring back, or would invent."""
        self.alerts.adopt(stay, ("signal_lost", "battery_low"))
        self._lost.on |= "signal_lost" in stay.alerts

    def pause(self, time_s: float) -> list[Payload]:
        self._awake_s = 0.0
        return self.alerts.clear(time_s)

    def restarted(self, time_s: float) -> Iterator[Payload]:
        """Listeners learn of the gap, but it is no fault of the sensor's and raises no alert."""
        if self._lost.update(True, time_s, at_once=True):
            yield {"event": "signal_lost", "time_s": round(time_s, 1), "quality": "gap", "restart": True}

    def source_failed(self, time_s: float) -> Iterator[Payload]:
        """The source's watchdog has waited already."""
        if self._lost.update(True, time_s, at_once=True):
            self.alerts.follow_signal(round(time_s, 1), lost=True)
            yield {"event": "signal_lost", "time_s": round(time_s, 1), "quality": "gap"}

    def follow(
        self, message: Message, *, source_is_up: bool, battery_percent: float | None = None
    ) -> Iterator[Payload]:
        if isinstance(message, StageMessage):
            yield from self._sleep_events(message)
            return
        yield from self._signal_events(message, source_is_up)
        self.alerts.follow_signal(message.time_s, lost=self._lost.on)
        if isinstance(message, DepthMessage):
            yield from self.alerts.follow_depth(message)
        yield from self.alerts.follow_battery(battery_percent, message.time_s)

    def _sleep_events(self, message: StageMessage) -> Iterator[Payload]:
        time_s = message.onset_s + EPOCH_S
        known = message.stage not in (None, "MT")
        if self._asleep.update(message.stage != "W" if known else None, time_s):
            yield {"event": "sleep_onset" if self._asleep.on else "awakening", "time_s": time_s}
        for (stage, name), switch in self._phases.items():
            if switch.update(self._asleep.on and message.stage == stage if known else None, time_s):
                yield {"event": f"{name}_{'begin' if switch.on else 'end'}", "time_s": time_s}
        if message.stage == "W":
            self._awake_s += EPOCH_S
        elif self._asleep.on:
            self._awake_s = 0.0
        yield from self.alerts.follow_waking(0.0 if self._asleep.on else self._awake_s, time_s)

    def _signal_events(self, message: LiveMessage | DepthMessage, source_is_up: bool) -> Iterator[Payload]:
        # Neither a held index nor a good second that is too brief for a reading settles anything.
        unsure = isinstance(message, DepthMessage) and (
            message.held or (source_is_up and message.quality == "ok" and message.suppression_ratio is None)
        )
        if self._lost.update(None if unsure else message.quality != "ok" or not source_is_up, message.time_s):
            event = "signal_lost" if self._lost.on else "signal_restored"
            yield {"event": event, "time_s": message.time_s, "quality": message.quality}
