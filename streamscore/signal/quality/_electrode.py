"""Judges one electrode before a lead is derived from it, as deriving and filtering erase the evidence."""

from collections import deque
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from streamscore.core._arrays import Floats, Singles
from streamscore.core._feature_set import Window
from streamscore.core._kernels import kernel, subkernel
from streamscore.core._messages import Mode
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal._windows import WindowStream
from streamscore.signal.quality._advice import Cause, advise
from streamscore.signal.quality._evidence import (
    extremes,
    mains_rms,
    mains_waves,
    repeats,
    share_outside,
    sizes,
    weakest_spike,
)
from streamscore.signal.quality._rhythms import shows_rhythms

# A rail is a narrow band, at either end of a wide swing.
_RAIL_MEMORY_S = 30
_RAIL_SWING_UV = 500.0
_RAIL_BAND_UV = 5.0
_RAILED_SHARE = 0.15
_STUCK_OUT_UV = 100.0
# A file may hold its reference as a channel that never moves. From here on, such a channel is at a rail.
_LOWEST_RAIL_UV = 999.0
_WILD_RMS_UV = 300.0
_WILD_STEP_UV = 150.0
# Under such hum, only the rhythms of a brain prove contact. Weaker hum counts with next to nothing beneath.
_HUM_RMS_UV = 250.0
_BARE_HUM_RMS_UV = 60.0
_BARE_HUM_RATIO = 50.0
# A signal that is this part of the way to a limit can be scored, but a cleaner lead is preferred.
_POOR_PART = 0.4
# The steepest step of a QRS complex is 12 to 20 times the mean one; that of EEG is about 3.5 times.
_BEAT_RATIO = 11.0
_BEAT_SPREAD = 2.0
_LARGE_BEAT_RATIO = 7.0
_LARGE_BEAT_STEP_UV = 120.0

_TOLERATED_LOST = 0.1
_TOLERATED_FLAGGED = 0.3
_TOLERATED_RAILED = 0.3
_TOLERATED_BAD = 0.5
_POOR = len(Cause)
_LOST, _FLAGGED, _RAILED, _DEAD, _WILD, _HUM, _PERIODIC, _HEARTBEAT = map(int, Cause)
_NOTHING, _SOMETHING = -1, -2
_CLEAN = (0.0,) * (_POOR + 1)


class Limits(NamedTuple):
    """What differs between a sleeping brain and one under anesthesia."""

    dead_range_uv: float
    dead_bend_uv: float
    railed_range_uv: float
    repeat_s: int
    repeat_mismatch: float
    beats_s: int
    beat_step_uv: float
    takes_poor_stand_in: bool


_DEAD_RANGE, _DEAD_BEND, _RAILED_RANGE, _REPEAT_S, _REPEAT_MISMATCH, _BEATS_S, _BEAT_STEP = range(7)
SLEEP_LIMITS = Limits(
    dead_range_uv=5.0,
    dead_bend_uv=0.3,
    railed_range_uv=0.0,
    repeat_s=5,
    repeat_mismatch=0.25,
    beats_s=10,
    beat_step_uv=30.0,
    takes_poor_stand_in=True,
)
# Suppression is nearly flat and may show the heart. A verdict must come before the first index does.
DEPTH_LIMITS = Limits(
    dead_range_uv=0.0,
    dead_bend_uv=0.0,
    railed_range_uv=100.0,
    repeat_s=3,
    repeat_mismatch=0.05,
    beats_s=4,
    beat_step_uv=_LARGE_BEAT_STEP_UV,
    takes_poor_stand_in=False,
)


class Finding(NamedTuple):
    """``cause`` is None if the electrode can be scored; it may then still be ``poor``."""

    cause: Cause | None
    poor: bool


_GOOD = Finding(None, False)


class ElectrodeJudge:
    """Measures each hop once, and judges the last ``window_s`` from the hops that they consist of."""

    def __init__(self, rate_hz: float, limits: Limits, *, hop_s: int, window_s: int) -> None:
        self._limits = np.array(limits, np.float64)
        self._hop_s = hop_s
        self._waves = mains_waves(rate_hz)
        self._swings_uv = np.full(2 * max(1, _RAIL_MEMORY_S // hop_s) + 1, np.nan)
        self._measured = np.zeros(_POOR + 1)
        self._humming_s = self._clean_hops = 0
        self._shares: deque[Sequence[float]] = deque(maxlen=window_s // hop_s)
        self.of_window = self.of_newest_hop = _GOOD

    def add(self, window: Window) -> None:
        """Bring ``of_window`` and ``of_newest_hop`` up to date."""
        samples_uv = window.samples_uv
        input_uv = window.raw_uv[-self._hop_s * RATE_HZ :] if window.input_uv is None else window.input_uv
        found = _judge_hop(
            input_uv, samples_uv, self._hop_s, *self._waves, self._swings_uv, self._limits, self._measured
        )
        if found == _NOTHING and not window.poor_contact_share:
            self._humming_s, self.of_newest_hop = 0, _GOOD
            self._shares.append(_CLEAN)
            self._clean_hops += 1
        else:
            self._shares.append(self._weigh(window, found))
            self._clean_hops, self.of_newest_hop = 0, _find(self._shares[-1])
        if self._clean_hops >= len(self._shares):
            self.of_window = _GOOD
        else:
            self.of_window = _find([sum(each) / len(each) for each in zip(*self._shares, strict=True)])

    def _weigh(self, window: Window, pattern: int) -> list[float]:
        shares: list[float] = self._measured.tolist()
        self._humming_s = self._humming_s + self._hop_s if shares[_HUM] else 0
        if self._humming_s and shows_rhythms(window.samples_uv[-self._humming_s * RATE_HZ :]):
            shares[_POOR], shares[_HUM] = shares[_POOR] + shares[_HUM], 0.0
        if pattern in (_HEARTBEAT, _PERIODIC) and (unspoilt := 1 - sum(shares[:_POOR])) > _TOLERATED_BAD:
            shares[pattern] = unspoilt
        shares[_FLAGGED] = window.poor_contact_share
        return shares


def _find(shares: Sequence[float]) -> Finding:
    if shares[_LOST] > _TOLERATED_LOST:
        return Finding(Cause.LOST, True)
    if shares[_FLAGGED] > _TOLERATED_FLAGGED:
        return Finding(Cause.FLAGGED, True)
    bad = shares[_RAILED:_POOR]
    if sum(bad) > _TOLERATED_BAD or shares[_RAILED] > _TOLERATED_RAILED + 1e-9:
        return Finding(Cause(Cause.RAILED + bad.index(max(bad))), True)
    return Finding(None, sum(bad) > _POOR_PART * _TOLERATED_BAD or sum(bad) + shares[_POOR] > _TOLERATED_BAD)


@kernel("contract", allocates=False)
def _judge_hop(
    input_uv: Floats,
    samples_uv: Floats,
    seconds: int,
    waves: Singles,
    mains_block: int,
    swings_uv: Floats,
    limits: Floats,
    shares: Floats,
) -> int:
    """Write the part of the samples that are lost, and of the seconds with each other fault, to ``shares``.

    Return the cause of a pattern if there is one, or else whether any share was found.
    """
    bottom, top, has_moved = _remember_swing(input_uv, swings_uv)
    found = _NOTHING
    for fault in range(len(shares)):
        shares[fault] = 0
    for second in range(seconds):
        start, end = second * len(input_uv) // seconds, (second + 1) * len(input_uv) // seconds
        lost, lowest, highest = extremes(input_uv, start, end)
        if lost:
            shares[_LOST] += lost / len(input_uv)
            found = _SOMETHING
        if 2 * lost > end - start:
            continue
        rms_uv, step_uv, bend_uv = sizes(samples_uv, len(samples_uv) - (seconds - second) * RATE_HZ)
        # Hum cannot be larger than the signal.
        may_hum = highest - lowest > 2 * _BARE_HUM_RMS_UV
        hum_uv = mains_rms(input_uv, start, end, waves, mains_block) if may_hum else 0.0
        wildness = max(rms_uv / _WILD_RMS_UV, step_uv / _WILD_STEP_UV)
        if highest - lowest <= limits[_DEAD_RANGE]:
            fault = _RAILED if abs(highest) >= (_STUCK_OUT_UV if has_moved else _LOWEST_RAIL_UV) else _DEAD
        elif (
            top - bottom > _RAIL_SWING_UV
            and highest - lowest > limits[_RAILED_RANGE]
            and share_outside(input_uv, start, end, bottom + _RAIL_BAND_UV, top - _RAIL_BAND_UV)
            > _RAILED_SHARE
        ):
            fault = _RAILED
        elif wildness > 1:
            fault = _WILD
        elif hum_uv > min(_HUM_RMS_UV, max(_BARE_HUM_RMS_UV, _BARE_HUM_RATIO * bend_uv)):
            fault = _HUM
        elif bend_uv < limits[_DEAD_BEND]:
            fault = _DEAD
        elif max(wildness, hum_uv / _HUM_RMS_UV) > _POOR_PART:
            fault = _POOR
        else:
            continue
        shares[fault] += 1 / seconds
        found = _SOMETHING
    step_uv, ratio, spread = weakest_spike(samples_uv, int(limits[_BEATS_S]))
    needed = _LARGE_BEAT_RATIO if step_uv > _LARGE_BEAT_STEP_UV else _BEAT_RATIO
    if step_uv > limits[_BEAT_STEP] and ratio > needed and spread < _BEAT_SPREAD:
        return _HEARTBEAT
    return _PERIODIC if repeats(samples_uv, int(limits[_REPEAT_S]), limits[_REPEAT_MISMATCH]) else found


@subkernel("contract", allocates=False)
def _remember_swing(input_uv: Floats, swings_uv: Floats) -> tuple[float, float, bool]:
    """The extremes of the latest hops, and whether the signal has ever moved, which the last place keeps."""
    _, bottom, top = extremes(input_uv, np.intp(0), len(input_uv))
    lowest, highest = bottom, top
    if lowest < highest:
        swings_uv[-1] = 1
    for index in range(0, len(swings_uv) - 1, 2):
        swings_uv[index], lowest = lowest, swings_uv[index]
        swings_uv[index + 1], highest = highest, swings_uv[index + 1]
        bottom = swings_uv[index] if swings_uv[index] < bottom else bottom
        top = swings_uv[index + 1] if swings_uv[index + 1] > top else top
    return bottom, top, swings_uv[-1] == 1


class Fit(NamedTuple):
    state: Literal["good", "fair", "poor"]
    advice: str | None


def judge_fit(samples_uv: Floats, rate_hz: float, name: str, *, flagged: bool, mode: Mode = "sleep") -> Fit:
    """How well an electrode sits, from its last few seconds. Those of 6 s and more also show patterns."""
    seconds = int(len(samples_uv) / rate_hz)
    if seconds < 1:
        return Fit("poor", None)
    stream = WindowStream(rate_hz, hop_s=seconds, window_s=max(seconds, SLEEP_LIMITS.beats_s))
    judge = ElectrodeJudge(rate_hz, SLEEP_LIMITS, hop_s=seconds, window_s=seconds)
    # The mirror image stands in for the samples that the resampler would wait for.
    mirrored_uv = np.concatenate([samples_uv, samples_uv[::-1]], dtype=np.float64)
    judge.add(next(iter(stream.push(mirrored_uv, poor_contact=flagged))))
    cause, poor = judge.of_window
    if cause is not None:
        return Fit("poor", advise(name, cause, mode))
    return Fit("fair", None) if poor else Fit("good", None)
