"""Arousals: an abrupt shift to fast activity. They have been checked on grafted wake, never on scored ones.

Any such shift holds cues back. One that lasts 3 s, after 10 s without an arousal, is reported as one.
"""

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._kernels import kernel
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves._bands import (
    ALPHA,
    BETA,
    CALM_FOR,
    DELTA,
    GOOD_FOR,
    SIGMA,
    State,
    follow_median,
    new_state,
    write,
)

# The shift is a weighted sum of the logarithms of these bands' powers over their usual ones.
_BANDS = (BETA, ALPHA, DELTA, SIGMA)
_WEIGHTS = (1.0, 0.15, -0.35, -0.15)
_SHIFT = 0.55
# A K-complex often opens an arousal, and must not hide it.
_MAX_SLOW_RISE = 1.5
_SMOOTHING_STEPS = 60
_MEMORY_S = 60
_MIN_STEPS, _MAX_STEPS, _SLEEP_BEFORE_STEPS = 3 * RATE_HZ, 15 * RATE_HZ, 10 * RATE_HZ


def new_arousal_state() -> tuple[State, Floats]:
    """The second has, for each band, its power smoothed once and twice, and its usual power."""
    return new_state("seen", "shifted_for", "calm_for", "since_last", "began_asleep"), np.zeros(
        (len(_BANDS), 3)
    )


@kernel()
def find_arousals(
    rows: Floats, start: int, end: int, asleep: bool, state: State, powers: Floats, found: Floats
) -> int:
    """Fill in the row ``CALM_FOR``, and write the present column and those of onset, end and detection."""
    now, count = state[0], 0
    for column in range(start, end):
        shift = 0.0
        if rows[GOOD_FOR, column] > RATE_HZ // 2:
            for n, band in enumerate(_BANDS):
                powers[n, 0] += (rows[band, column] ** 2 - powers[n, 0]) / _SMOOTHING_STEPS
                powers[n, 1] += (powers[n, 0] - powers[n, 1]) / _SMOOTHING_STEPS
                powers[n, 2] = follow_median(powers[n, 2], powers[n, 1], now.seen - RATE_HZ, _MEMORY_S)
                rise = np.log(powers[n, 1] / powers[n, 2])
                shift += _WEIGHTS[n] * (rise if _WEIGHTS[n] > 0 else min(rise, _MAX_SLOW_RISE))
            now.seen += 1
        # Once it has begun, a shift is over only when it has fallen well back.
        is_shifted = shift > (_SHIFT / 2 if now.shifted_for else _SHIFT)
        steps = now.shifted_for
        has_ended = steps == _MAX_STEPS or (
            not is_shifted and _MIN_STEPS + _SMOOTHING_STEPS <= steps < _MAX_STEPS
        )
        if has_ended and now.began_asleep and now.since_last > steps + _SLEEP_BEFORE_STEPS:
            onset = column - steps - _SMOOTHING_STEPS
            write(found[count], column, onset, column - 2 * _SMOOTHING_STEPS, column - steps)
            count += 1
        now.since_last = 0 if has_ended or steps > _MAX_STEPS else now.since_last + 1
        now.began_asleep = now.began_asleep if steps else asleep
        now.shifted_for = steps + 1 if is_shifted else 0
        now.calm_for = 0 if shift > _SHIFT else now.calm_for + 1
        rows[CALM_FOR, column] = now.calm_for
    return count
