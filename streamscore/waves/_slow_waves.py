"""Slow waves and K-complexes: a trough and the peak after it, at 0.3-1.5 Hz.

The durations are those of Massimini et al. 2004 and Carrier et al. 2011, as YASA applies them. Their 75 uV is
replaced by a multiple of the sleeper's own background in NREM sleep, so that the gain does not matter.
"""

import numpy as np
from scipy import signal

from streamscore.core._arrays import Floats
from streamscore.core._kernels import kernel
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves._bands import (
    BACKGROUND,
    GOOD_FOR,
    LEAD,
    State,
    follow_median,
    new_state,
    weighted_past,
    write,
)

# 75 uV over the RMS at 4-30 Hz, in the median sleeper of ``models/_fit_waves.py``.
SIZE_OVER_BACKGROUND = 8.6
# A wave is measured without a shift of phase, so it is known this many steps after its end.
_LOOK_AHEAD = 150
_LOOK_BACK = 400
_MEMORY_S = 1800


def new_slow_wave_state() -> State:
    return new_state("seen", "power", "usual", "below_for", "above_for", "trough", "peak")


def slow_wave_filter(sign: int) -> Floats:
    """A sharp band-pass, cut short with a taper on either side."""
    whole = signal.firwin(1651, (0.2, 1.6), pass_zero=False, fs=RATE_HZ)
    older, newer = (signal.windows.tukey(2 * steps) for steps in (_LOOK_BACK, _LOOK_AHEAD))
    taper = np.concatenate([older[:_LOOK_BACK], [1], newer[_LOOK_AHEAD:]])
    weights = whole[825 - _LOOK_BACK : 826 + _LOOK_AHEAD] * taper
    without_offset: Floats = weights - taper * weights.sum() / taper.sum()
    return sign * without_offset


@kernel("reassoc")
def find_slow_waves(
    rows: Floats, start: int, end: int, in_nrem: bool, weights: Floats, state: State, found: Floats
) -> int:
    """Write the present column, those of onset and end, and the size from trough to peak."""
    now, count = state[0], 0
    for column in range(start, end):
        now.power += (rows[BACKGROUND, column] ** 2 - now.power) / (2 * RATE_HZ)
        if in_nrem and rows[GOOD_FOR, column] > 2 * RATE_HZ:
            now.usual = follow_median(now.usual, now.power, now.seen, _MEMORY_S)
            now.seen += 1
        value = weighted_past(rows[LEAD], column, weights)
        if value < 0 and now.above_for:
            steps, least = now.below_for + now.above_for, SIZE_OVER_BACKGROUND * np.sqrt(now.usual)
            if (
                in_nrem
                and rows[GOOD_FOR, column] > steps + _LOOK_AHEAD + RATE_HZ
                and 0.3 < now.below_for / RATE_HZ < 1.5
                and 0.1 < now.above_for / RATE_HZ < 1.0
                and 40 / 75 * least < -now.trough < 4 * least
                and 10 / 75 * least < now.peak < 3 * least
                and now.peak - now.trough > least
            ):
                write(
                    found[count],
                    column,
                    column - _LOOK_AHEAD - steps,
                    column - _LOOK_AHEAD,
                    now.peak - now.trough,
                )
                count += 1
            now.below_for = now.above_for = now.trough = now.peak = 0
        if value < 0:
            now.below_for, now.trough = now.below_for + 1, min(now.trough, value)
        else:
            now.above_for, now.peak = now.above_for + 1, max(now.peak, value)
    return count
