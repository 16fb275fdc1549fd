"""Whether one second is EEG. A dead lead must not pass for suppression, nor cautery for waking."""

import math
from collections import deque

import numpy as np
from numba import njit

from streamscore.core._arrays import Floats
from streamscore.core._feature_set import Window
from streamscore.core._messages import Quality
from streamscore.features.kernels.depth._spectrum import band_power
from streamscore.features.kernels.depth._suppression import Quiet
from streamscore.signal._resampling import RATE_HZ

# Shares of a second that may be lost, stuck at one value, or reported as poor contact.
_TOLERATED_LOST = 0.1
_TOLERATED_STUCK = 0.2
_TOLERATED_POOR_CONTACT = 0.5
# Suppressed EEG keeps a residual noise above these. A dead lead shows less, or only its lowest bit.
_DEAD_RMS_UV = 0.2
_DEAD_LEVELS = 3
_DEAD_RUN = RATE_HZ // 4
# A signal that sticks this far out, or after a swing this wide, is at a rail.
_RAIL_UV = 100.0
_NOISE_RMS_UV = 500.0

# Cautery is broadband. It is stronger than muscle, or else sets in abruptly and soon ends.
_CAUTERY_UV2 = 150.0
_SURGE_UV2 = 8.0
_SURGE_FACTOR = 10.0
_LONGEST_SURGE_S = 4
# A lead that comes off goes quiet and picks up mains at the same moment. Suppression leaves mains as it was.
_QUIET_RMS_UV = 4.0
_MAINS_RMS_UV = 10.0
_MAINS_FACTOR = 3.0
_MEMORY = 0.1

_SUPPRESSION_RECURS_S = 30
_PROOF_S = 3
# A blocked amplifier drifts back from its rail with less than this above 4 Hz.
_SMOOTH_UV2 = 2.0
# A monitor that switches its input, as for an impedance check, leaves a jump from one sample to the next.
# A burst may be as steep, but many times over, and it fades. The lengths are in samples.
_JUMP_UV, _JUMP_STEPS, _SILENCE_FACTOR = 25.0, 6, 5.0
_SETTLING, _SILENT_AT_LEAST = 30, 80


class FaultJudge:
    """Judges each second against fixed limits, and against the good seconds before it."""

    def __init__(self, generation: int) -> None:
        self._heeds_jumps = generation >= 3
        self._usual_fast_uv2 = math.inf
        self._surge_s = 0
        self._usual_mains_uv = 0.0
        self._unproven_s = 0
        self._recently_suppressed: deque[bool] = deque(maxlen=_SUPPRESSION_RECURS_S)

    def judge(self, window: Window, spectrum: Floats, seen: Quiet, *, known: Quality) -> Quality:
        """Quiet that follows a fault or a jump is a blocked amplifier or a lead that has come off.

        It is believed only if suppression was under way before, or once EEG has been seen again.
        """
        suppressed = seen.quiet
        quality = self._find_fault(window, spectrum, seen)
        if quality == "ok":
            quality = known
        switched = self._heeds_jumps and suppressed and _jumps_into_silence(window.samples_uv)
        if (switched or quality not in ("ok", "gap")) and sum(self._recently_suppressed) < _PROOF_S:
            self._unproven_s = _PROOF_S
        if quality != "ok":
            return quality
        if self._unproven_s:
            if suppressed or band_power(spectrum, 4, 47) < _SMOOTH_UV2:
                return "flat"
            self._unproven_s -= 1
        self._recently_suppressed.append(suppressed)
        return "ok"

    def _find_fault(self, window: Window, spectrum: Floats, seen: Quiet) -> Quality:
        lost, stuck, dead, railed, rms_uv, mains_uv = _inspect(window.raw_uv, window.samples_uv)
        if lost > _TOLERATED_LOST:
            return "gap"
        if window.poor_contact_share > _TOLERATED_POOR_CONTACT:
            return "contact"
        if railed and (dead or stuck > _TOLERATED_STUCK):
            return "clipped"
        if dead or seen.dead or rms_uv < _DEAD_RMS_UV or self._only_mains(rms_uv, mains_uv):
            return "flat"
        if rms_uv > _NOISE_RMS_UV or self._cautery(band_power(spectrum, 30, 47), seen):
            return "noise"
        if rms_uv > _QUIET_RMS_UV:
            self._usual_mains_uv += _MEMORY * (mains_uv - self._usual_mains_uv)
        return "ok"

    def _only_mains(self, rms_uv: float, mains_uv: float) -> bool:
        return rms_uv < _QUIET_RMS_UV and mains_uv > max(_MAINS_RMS_UV, _MAINS_FACTOR * self._usual_mains_uv)

    def _cautery(self, fast_uv2: float, seen: Quiet) -> bool:
        surging = not seen.burst and fast_uv2 > max(_SURGE_UV2, _SURGE_FACTOR * self._usual_fast_uv2)
        if fast_uv2 > _CAUTERY_UV2:
            return True
        self._surge_s = self._surge_s + 1 if surging else 0
        if 0 < self._surge_s <= _LONGEST_SURGE_S:
            return True
        # Beside suppression, every burst would be a surge.
        if not seen.quiet:
            before_uv2 = fast_uv2 if math.isinf(self._usual_fast_uv2) else self._usual_fast_uv2
            self._usual_fast_uv2 = before_uv2 * (fast_uv2 / before_uv2) ** _MEMORY
        return False


@njit(cache=True, nogil=True)
def _inspect(raw_uv: Floats, samples_uv: Floats) -> tuple[float, float, bool, bool, float, float]:
    """Of the last second: the lost and stuck shares, dead, railed, and the sizes of EEG and of mains."""
    raw, samples = raw_uv[-RATE_HZ:], samples_uv[-RATE_HZ:]
    lost = 0
    lowest, highest = math.inf, -math.inf
    for sample in raw:
        lost += sample != sample
        lowest = sample if sample < lowest else lowest
        highest = sample if sample > highest else highest
    stuck = run = longest_run = 0
    for index in range(1, RATE_HZ):
        run = run + 1 if raw[index] == raw[index - 1] else 0
        longest_run = max(longest_run, run)
        stuck += run > 0 and (raw[index] == lowest or raw[index] == highest)
    dead = longest_run >= _DEAD_RUN or _has_few_levels(raw)
    railed = highest - lowest >= _RAIL_UV or (lowest == highest and abs(highest) >= _RAIL_UV)
    return lost / RATE_HZ, stuck / RATE_HZ, dead, railed, _detrended_rms(samples), _removed_rms(raw, samples)


@njit(cache=True, nogil=True)
def _jumps_into_silence(samples_uv: Floats) -> bool:
    steps_uv = np.abs(np.diff(samples_uv))
    steepest = np.argmax(steps_uv[:-_SILENT_AT_LEAST])
    jump_uv = steps_uv[steepest]
    return bool(
        jump_uv > _JUMP_UV
        and (steps_uv > jump_uv / 2).sum() <= _JUMP_STEPS
        and steps_uv[steepest + _SETTLING :].max() < jump_uv / _SILENCE_FACTOR
    )


@njit(cache=True, nogil=True)
def _has_few_levels(raw: Floats) -> bool:
    levels = 0
    for index in range(len(raw)):
        earlier = 0
        while earlier < index and raw[earlier] != raw[index]:
            earlier += 1
        levels += earlier == index and raw[index] == raw[index]
        if levels > _DEAD_LEVELS:
            return False
    return True


@njit(cache=True, nogil=True)
def _detrended_rms(samples: Floats) -> float:
    count = len(samples)
    total = moment = squares = 0.0
    for index in range(count):
        total += samples[index]
        moment += samples[index] * (index - (count - 1) / 2)
        squares += samples[index] ** 2
    residual = squares - total**2 / count - moment**2 * 12 / (count**3 - count)
    return math.sqrt(max(residual, 0.0) / count)


@njit(cache=True, nogil=True)
def _removed_rms(raw: Floats, samples: Floats) -> float:
    """The size of the fast part of what conditioning took out, which is mostly mains."""
    squares = 0.0
    for index in range(1, len(raw)):
        step = (raw[index] - samples[index]) - (raw[index - 1] - samples[index - 1])
        if step == step:
            squares += step**2
    return math.sqrt(squares / len(raw)) / 2
