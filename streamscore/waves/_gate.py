"""The one gate that every cue must pass."""

import math

from streamscore.core._messages import LiveMessage
from streamscore.waves._settings import CUE_RULES, CueKind, WaveSettings

_CONFIDENCE = 0.8
_STALE_AFTER_S = 15
_GOOD_FOR_S = 3
_CALM_FOR_S = 10


class Gate:
    """``held`` is a reason from outside to give no cues, such as a pause. ``count`` includes sham cues."""

    def __init__(self, cue: CueKind, settings: WaveSettings) -> None:
        self.rule = rule = CUE_RULES[cue]
        self.held: str | None = None
        self.count = 0
        self._settings = settings
        self._interval_s = settings.cue_interval or rule.interval_s
        self._stable_for_s = 60 * (rule.after_min if settings.cue_after is None else settings.cue_after)
        self._live: LiveMessage | None = None
        self._stable_since_s = math.inf
        self._is_confident = False
        self._next_s = -math.inf
        self._first_s: float | None = None

    def note(self, live: LiveMessage) -> None:
        probability = sum((live.probabilities or {}).get(stage, 0) for stage in self.rule.stages)
        self._live, self._is_confident = live, probability >= _CONFIDENCE
        self._stable_since_s = min(self._stable_since_s, live.time_s) if probability > 0.5 else math.inf

    @property
    def exhaustion(self) -> str | None:
        limit = self._settings.cue_max
        return f"the limit of {limit} cues is reached" if self.count >= limit else None

    def why_shut(self, now_s: float, good_for_s: float, calm_for_s: float) -> str | None:
        live, wanted = self._live, " or ".join(self.rule.stages)
        if reason := self.held or self.exhaustion:
            return reason
        if good_for_s < _GOOD_FOR_S or (live and live.quality != "ok"):
            return "the signal is not good"
        if live is None or live.stage is None or now_s - live.time_s > _STALE_AFTER_S:
            return "there is no stage yet"
        if not self._is_confident:
            return (
                f"waiting to be sure of {wanted}"
                if live.stage in self.rule.stages
                else f"waiting for {wanted}"
            )
        if now_s - self._stable_since_s < self._stable_for_s:
            return f"waiting for {self._stable_for_s / 60:g} min of stable {wanted}"
        return "a possible arousal" if calm_for_s < _CALM_FOR_S else None

    def is_due(self, now_s: float) -> bool:
        return now_s >= self._next_s - 1e-6

    def admit(self, now_s: float, lasts_s: float) -> bool:
        """Count a cue, and tell whether it is a sham. Blocks begin at the first cue, with one that is on."""
        self.count += 1
        self._next_s = now_s + max(self._interval_s, lasts_s)
        self._first_s = now_s if self._first_s is None else self._first_s
        block_s = self._settings.cue_blocks
        return self._settings.sham or bool(block_s and (now_s - self._first_s) // block_s % 2)
