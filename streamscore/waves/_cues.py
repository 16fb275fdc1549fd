"""When to cue. A cue is given as soon as it is known, so that no timer stands between signal and sound."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Protocol

from streamscore.core._lead import Lead
from streamscore.core._messages import LiveMessage
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves._bands import CALM_FOR, GOOD_FOR, Bands
from streamscore.waves._gate import Gate
from streamscore.waves._message import WaveMessage
from streamscore.waves._phase import PhaseForecast
from streamscore.waves._polarity import LeadPolarity
from streamscore.waves._settings import MAX_FORECAST_S, CueKind, WaveSettings

# Above this, a filter's unknown order shifts the phase too much.
_MAX_HIGHPASS_HZ = 1.0
_MAX_CHUNK_S = 0.2


class CueSound(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def duration_s(self) -> float: ...


class CuePlanner:
    """``delay_s`` is from a cue's message to its being heard. ``late_count`` is of the cues dropped.

    ``reasons`` counts what ``why_shut`` said at each provisional stage.
    """

    def __init__(
        self, cue: CueKind, settings: WaveSettings, lead: Lead, bands: Bands, sounds: Sequence[CueSound]
    ) -> None:
        self._cue, self._settings, self._lead, self._bands = cue, settings, lead, bands
        self._sounds = sounds
        self._forecast: PhaseForecast | None = None
        # The usual length of a chunk and age of a sample, and the signal time at which the last chunk came.
        self._chunk_s = self._age_s = self._arrived_s = self._late_at_s = 0.0
        self.gate = Gate(cue, settings)
        self.delay_s = settings.cue_delay / 1000
        self.late_count = 0
        self.reasons: Counter[str | None] = Counter()

    def follow(self, polarity: LeadPolarity) -> None:
        self._polarity = polarity
        if self._cue == "slow-wave":
            self._forecast = PhaseForecast(self._bands, polarity.sign, self._settings.cue_phase)

    def note(self, live: LiveMessage) -> None:
        self.gate.note(live)
        self.reasons[self.why_shut()] += 1

    def adapt(self) -> None:
        if self._forecast:
            self._forecast.adapt()

    def note_arrival(self, end_s: float, count: int, age_s: float | None) -> None:
        self._arrived_s = 0.0 if age_s is None else end_s + age_s
        if age_s is not None:
            # A mean over about 3 s, which one stall changes little.
            rate_hz = self._lead.rate_hz
            weight = min(count / rate_hz / 3, 0.05)
            self._chunk_s += weight * (min(count / rate_hz, 1) - self._chunk_s)
            self._age_s += weight * (min(age_s + (count - 1) / rate_hz / 2, 1) - self._age_s)

    def why_shut(self, column: int | None = None) -> str | None:
        """Why no cue can be given, now or at that column, in words for the user. None if one can."""
        column = self._bands.end - 1 if column is None else column
        good_for_s, calm_for_s = (self._bands.rows[row, column] / RATE_HZ for row in (GOOD_FOR, CALM_FOR))
        reason = self.gate.why_shut(self._bands.known_s(column), good_for_s, calm_for_s)
        if self._forecast and not self.gate.held:
            reason = self._phase_problem() or reason or self._polarity.doubt
        return reason and str(reason)

    def plan(
        self, columns: range, new_spindles: list[int], in_nrem: bool
    ) -> Iterator[tuple[int, WaveMessage]]:
        for column in self._candidates(columns, new_spindles, in_nrem):
            # Cues from one chunk would sound together, so the interval counts from when they are given.
            given_s = max((column + self._bands.origin) / RATE_HZ, self._arrived_s)
            if not self.gate.is_due(given_s) or self.why_shut(column):
                continue
            known_s = self._bands.known_s(column)
            # Only the forecast makes up for the usual age.
            if (
                self._arrived_s - known_s - (self._age_s if self._forecast else 0)
                > self.gate.rule.late_after_s
            ):
                # A backlog counts once.
                self.late_count += self._arrived_s != self._late_at_s
                self._late_at_s = self._arrived_s
                continue
            sound = self._sounds[self.gate.count % len(self._sounds)] if self._sounds else None
            duration_s = sound.duration_s if sound else 0.0
            is_sham = self.gate.admit(given_s, duration_s)
            cue = WaveMessage(
                kind="cue",
                onset_s=round(max(self._arrived_s, known_s) + self.delay_s, 6),
                duration_s=duration_s,
                detected_s=known_s,
                cue=self._cue,
                polarity="normal" if self._polarity.sign > 0 else "inverted",
                sham=is_sham,
                sound=sound.name if sound and not is_sham else None,
            )
            yield column, cue

    def _candidates(self, columns: range, new_spindles: list[int], in_nrem: bool) -> Sequence[int]:
        if self._forecast:
            # The phase is seen to have passed half a step late, and is known a sample after that.
            ahead_s = self._age_s + self.delay_s + 0.5 / RATE_HZ + 1 / self._lead.rate_hz
            return self._forecast.large_waves(columns, ahead_s) if in_nrem else ()
        if self._cue == "spindle":
            return new_spindles
        every = RATE_HZ // 2
        return columns[-(columns.start + self._bands.origin) % every :: every]

    def lasting_problem(self) -> str | None:
        """Why the gate will stay shut unless the user acts."""
        if self._forecast and (problem := self._phase_problem() or self._polarity.lasting_doubt):
            return problem
        return self.gate.exhaustion

    def _phase_problem(self) -> str | None:
        if (highpass_hz := self._lead.highpass_hz or 0) > _MAX_HIGHPASS_HZ:
            return (
                f"the source's high-pass of {highpass_hz:g} Hz shifts the phase too much: the limit is 1 Hz"
            )
        if self._chunk_s > _MAX_CHUNK_S:
            return f"the source sends in bursts of over {_MAX_CHUNK_S} s, which is too coarse for a phase"
        if self._age_s + self.delay_s > MAX_FORECAST_S:
            return f"the samples' age and the sound's delay add up to over {MAX_FORECAST_S} s"
        return None
