"""A night or an operation that a recorder split over several files, read as one signal."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import date
from fractions import Fraction

import numpy as np

from streamscore.acquisition._montage import lost_chunks
from streamscore.acquisition._notes import warn_once
from streamscore.acquisition.files._gaps import MAX_TOTAL_GAP_S, GapBudget
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Chunk, Lead, Signal
from streamscore.signal._resampling import RATE_HZ, check_rate
from streamscore.storage._clock_times import in_one_night, seconds_of_day

# Headers state their start in whole seconds.
_SEAMLESS_S = 1.5
_PLACEHOLDER_DATE = date(1985, 1, 1)
_MAX_RATIO_TERM = 2000
# The filter reaches this many samples to either side, which keeps it flat to 0.45 of their rate.
_REACH = 32
# A slower part would have nothing above 40 Hz.
_SLOWEST_HZ = 80


class JoinedSignal:
    """The parts in the order of their starts, at the highest of their rates, with the gaps between them."""

    def __init__(self, parts: Sequence[Signal]) -> None:
        self._warn = warn_once()
        starts_s = _starts_s(parts)
        order = sorted(range(len(parts)), key=starts_s.__getitem__) if starts_s else range(len(parts))
        self._parts = [parts[index] for index in order]
        self._starts_s = sorted(starts_s)
        self.start_time = getattr(self._parts[0], "start_time", None)
        leads = [part.lead for part in self._parts]
        first = leads[0]
        for lead in leads:
            if lead.label != first.label:
                raise StreamscoreError(
                    f"{first.source} has the lead {first.label} and {lead.source} has {lead.label}, so they "
                    + naming("cannot be joined: give {channel} a lead that all have.")
                )
        if not starts_s and len(parts) > 1:
            self._warn(
                "The files' starts are unknown or all the same: they are joined in the order given, with no "
                "gap between them."
            )
        if (slowest_hz := min(lead.rate_hz for lead in leads)) < _SLOWEST_HZ:
            check_rate(slowest_hz)
        rate_hz = max(lead.rate_hz for lead in leads)
        rate_hz *= 2 if rate_hz < RATE_HZ else 1
        limits_hz = [lead.lowpass_hz for lead in leads if lead.lowpass_hz]
        limits_hz += [lead.rate_hz / 2 for lead in leads if lead.rate_hz < rate_hz]
        self.lead = replace(
            first,
            source=first.source + f" and {len(leads) - 1} more" * (len(leads) > 1),
            rate_hz=rate_hz,
            duration_s=self._duration_s(leads),
            lowpass_hz=min(limits_hz, default=None),
            simulated=any(lead.simulated for lead in leads),
            electrodes=first.electrodes if len({lead.electrodes for lead in leads}) == 1 else None,
        )

    @property
    def markers(self) -> list[tuple[float, str]]:
        found: list[tuple[float, str]] = []
        elapsed_s = 0.0
        for index, part in enumerate(self._parts):
            offset_s = self._starts_s[index] - self._starts_s[0] if self._starts_s else elapsed_s
            found += [(offset_s + time_s, text) for time_s, text in getattr(part, "markers", ())]
            elapsed_s += part.lead.duration_s or math.nan
        return [marker for marker in found if math.isfinite(marker[0])]

    def chunks(self) -> Iterator[Chunk]:
        rate_hz = self.lead.rate_hz
        budget = GapBudget(rate_hz, source=self.lead.source, warn=self._warn)
        count, roles = 0, tuple[str, ...]()
        for index, part in enumerate(self._parts):
            gap = round(self._gap_s(index, count / rate_hz) * rate_hz) if index else 0
            yield from lost_chunks(budget.grant(max(gap, 0)), roles)
            count = 0
            for chunk in _at_rate(part, rate_hz):
                repeated = max(-gap - count, 0)
                count, roles = count + len(chunk.samples_uv), tuple(chunk.auxiliary_uv or ())
                if self.lead.electrodes is None:
                    chunk = replace(chunk, electrodes_uv=None, poor_electrodes=0)
                if repeated < len(chunk.samples_uv):
                    yield chunk.part(slice(repeated, None))
            if count <= -gap:
                raise StreamscoreError(
                    f"{part.lead.source} lies within the time of another file, so they cannot be joined: "
                    "leave one of them out."
                )

    def _duration_s(self, leads: Sequence[Lead]) -> float | None:
        durations_s = [lead.duration_s for lead in leads if lead.duration_s is not None]
        if len(durations_s) < len(leads):
            return None
        gaps_s = [self._gap_s(index, before_s) for index, before_s in enumerate(durations_s[:-1], start=1)]
        return sum(durations_s) + sum(gaps_s)

    def _gap_s(self, index: int, before_s: float) -> float:
        """From the part before, which lasts ``before_s``. Negative where the two overlap."""
        before, after = (part.lead for part in self._parts[index - 1 : index + 1])
        gap_s = self._starts_s[index] - self._starts_s[index - 1] - before_s if self._starts_s else 0.0
        if abs(gap_s) < _SEAMLESS_S:
            return 0.0
        if gap_s > MAX_TOTAL_GAP_S:
            raise StreamscoreError(
                f"{after.source} starts {gap_s / 86400:.0f} days after {before.source} ends, and the limit "
                f"for joining is {MAX_TOTAL_GAP_S // 3600} h: give the files of one night."
            )
        if gap_s < 0:
            self._warn(f"{after.source} overlaps {before.source} by {-gap_s:.0f} s, which are read once.")
        return gap_s


def _starts_s(parts: Sequence[Signal]) -> list[float]:
    """Empty if they are unknown or all the same."""
    dated = [part.lead.started_at for part in parts if part.lead.started_at]
    clocks = [clock for part in parts if (clock := getattr(part, "start_time", None))]
    starts_s = []
    if len(dated) == len(parts) and dated[0].date() != _PLACEHOLDER_DATE:
        starts_s = [start.timestamp() for start in dated]
    elif len(clocks) == len(parts):
        starts_s = in_one_night(np.array([seconds_of_day(clock) for clock in clocks])).tolist()
    return starts_s if len(set(starts_s)) > 1 else []


def _at_rate(part: Signal, rate_hz: float) -> Iterator[Chunk]:
    if part.lead.rate_hz == rate_hz:
        yield from part.chunks()
        return
    width = len(part.lead.electrodes.names) if part.lead.electrodes else 0
    upsampler = _Upsampler(Fraction(rate_hz / part.lead.rate_hz).limit_denominator(_MAX_RATIO_TERM))

    def as_chunk(rows: Floats, like: Chunk) -> Chunk:
        beside = dict(zip(like.auxiliary_uv or (), rows[:, 1 + width :].T, strict=True))
        electrodes_uv = rows[:, 1 : 1 + width] if width else None
        return replace(like, samples_uv=rows[:, 0], auxiliary_uv=beside or None, electrodes_uv=electrodes_uv)

    chunk = None
    for chunk in part.chunks():
        columns = [chunk.samples_uv, chunk.electrodes_or_lost(width), *(chunk.auxiliary_uv or {}).values()]
        yield as_chunk(upsampler.push(np.column_stack(columns)), chunk)
    if chunk is not None:
        yield as_chunk(upsampler.flush(), chunk)


class _Upsampler:
    """scipy's polyphase filter, piece by piece. Each piece has a margin of its neighbours' rows."""

    def __init__(self, ratio: Fraction) -> None:
        from scipy.signal import firwin

        self._up, self._down = ratio.numerator, ratio.denominator
        self._taps = (
            firwin(2 * _REACH * self._up + 1, 1 / self._up, window=("kaiser", 6)) if ratio != 1 else [1.0]
        )
        self._margin = self._down * math.ceil((_REACH + 1) / self._down)
        self._held: Floats | None = None

    def push(self, rows: Floats) -> Floats:
        before = np.repeat(rows[:1], self._margin, axis=0) if self._held is None else self._held
        held = np.concatenate([before, rows])
        ready = max(len(held) - 2 * self._margin, 0) // self._down * self._down
        self._held = held[ready:] if len(held) else None
        return self._resample(held, ready)

    def flush(self) -> Floats:
        assert self._held is not None
        after = np.repeat(self._held[-1:], self._margin, axis=0)
        return self._resample(np.concatenate([self._held, after]), len(self._held) - self._margin)

    def _resample(self, rows: Floats, count: int) -> Floats:
        from scipy.signal import resample_poly

        if count == 0:
            return rows[:0]
        # The filter's phases differ slightly in gain, which would turn an electrode's offset into a tone.
        level = np.ma.median(np.ma.masked_invalid(rows), axis=0).filled(0)
        first, wanted = (each * self._up // self._down for each in (self._margin, count))
        resampled = resample_poly(rows - level, self._up, self._down, window=self._taps)
        return np.asarray(resampled[first : first + wanted] + level)
