"""Spindles, recognised while they are still growing.

A logistic model reads the power of five bands over the last 0.08 to 0.3 s, each against the sleeper's usual
sigma power. ``models/_fit_waves.py`` fits it to foresee what an offline detector will mark.
"""

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._kernels import kernel, subkernel
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves._bands import (
    BETA,
    GOOD_FOR,
    SIGMA,
    State,
    follow_median,
    new_state,
    weighted_past,
    write,
)

WINDOWS = (8, 16, 30)
# For each band up to BETA, a weight for each window; then that of sigma over 1.5 s, and the intercept.
WEIGHTS = np.concatenate(
    [
        (0.48, 0.77, 2.73),
        (0.96, -1.06, -0.35),
        (0.24, 0.41, -1.08),
        (-0.13, -0.07, -0.77),
        (0.07, -0.11, -0.83),
        (-0.42, -5.15),
    ]
)
# A spindle lasts while sigma power is this many times the usual.
RAISED = 2.5
# The filter and the window make the power rise and fall this many steps after the spindle does.
ONSET_LAG, END_LAG = 15, 25
_MAX_STEPS = 3 * RATE_HZ
_MEMORY_S = 120


def new_spindle_state() -> State:
    return new_state("seen", "usual", "raised_for", "known_for")


@kernel()
def find_spindles(rows: Floats, start: int, end: int, allowed: bool, state: State, found: Floats) -> int:
    """Write the present column and those of onset, end and detection: at detection, and at the end."""
    now, count = state[0], 0
    features = np.empty(len(WEIGHTS))
    for column in range(start, end):
        is_raised = follow_sigma(rows, column, state)
        onset = column - now.raised_for - ONSET_LAG
        if now.known_for and (not is_raised or now.raised_for == _MAX_STEPS):
            write(found[count], column, onset, max(column - END_LAG, onset + 30), column - now.known_for)
            now.known_for, count = 0, count + 1
        elif now.known_for:
            now.known_for += 1
        elif is_raised and allowed and now.raised_for < _MAX_STEPS:
            describe(rows, column, now.usual, features)
            if weighted_past(features, len(features) - 1, WEIGHTS) > 0:
                write(found[count], column, onset, np.nan, column)
                now.known_for, count = 1, count + 1
        now.raised_for = now.raised_for + 1 if is_raised else 0
    return count


@subkernel()
def follow_sigma(rows: Floats, column: int, state: State) -> bool:
    """Keep the usual sigma power up to date, and tell whether the present one is raised."""
    now = state[0]
    if rows[GOOD_FOR, column] < RATE_HZ:
        return False
    power = _power(rows[SIGMA], column, WINDOWS[-1])
    now.usual = follow_median(now.usual, power, now.seen, _MEMORY_S)
    now.seen += 1
    return bool(now.seen > 3 * RATE_HZ and power > RAISED * now.usual)


@subkernel()
def describe(rows: Floats, column: int, usual: float, features: Floats) -> None:
    for band in range(BETA + 1):
        for index, steps in enumerate(WINDOWS):
            features[band * len(WINDOWS) + index] = np.log(_power(rows[band], column, steps) / usual + 1e-3)
    features[-2] = np.log(_power(rows[SIGMA], column, 150) / usual)
    features[-1] = 1


@subkernel()
def _power(row: Floats, column: int, steps: int) -> float:
    total = 0.0
    for value in row[column + 1 - steps : column + 1]:
        total += value * value
    return total / steps
