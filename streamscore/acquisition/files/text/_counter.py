"""Finds the rows that a text file lacks, from a column that counts them or their packets."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from streamscore.acquisition._montage import PIECE_SAMPLES
from streamscore.acquisition.files._gaps import GapBudget
from streamscore.core._arrays import Floats, Integers

# With more rows to a number, it may be a stamp in whole seconds.
_MAX_PACKET_ROWS = 64
_BYTE_RANGE = 256


class Counter(NamedTuple):
    """It rises by ``step`` every ``rows`` rows. Where known, it wraps from ``top`` to ``bottom``.

    ``leaps_from`` is a count after which it skips in every turn, as a Ganglion's packets do from 0 to 101.
    """

    step: int = 1
    rows: int = 1
    bottom: float = math.nan
    top: float = math.nan
    leaps_from: float = math.nan


def find_counter(values: Floats) -> Counter | None:
    """How a column's first values count, if they do. A Daisy's count by two."""
    values = values[np.isfinite(values)]
    changes = np.flatnonzero(np.diff(values))
    if len(changes) < 3 or np.any(values % 1):
        return None
    before, after = values[changes], values[changes + 1]
    runs = np.diff(changes)
    rows = int(np.median(runs))
    if rows > _MAX_PACKET_ROWS or np.mean(runs == rows) < 0.7:
        return None
    falls = after < before
    bottom, top = (_commonest(after[falls]), -_commonest(-before[falls])) if falls.any() else (math.nan,) * 2
    for step in (1, 2):
        rises = after - before == step
        if rises.mean() > 0.7 and np.mean(rises | ((before == top) & (after == bottom))) > 0.9:
            # Rows may have been lost just where it wrapped, and a counter that restarts does not wrap.
            wraps = np.sum((before == top) & (after == bottom)) > 1
            if (
                not wraps
                and falls.any()
                and 0 <= values.min() <= values.max() < _BYTE_RANGE <= values.max() + 16
            ):
                return Counter(step, rows, values.min() % step, _BYTE_RANGE - step + values.min() % step)
            if not wraps:
                return Counter(step, rows)
            after_bottom = after[before == bottom]
            leaps = len(after_bottom) > 2 and np.ptp(after_bottom) == 0 and after_bottom[0] != bottom + step
            return Counter(step, rows, bottom, top, bottom if leaps else math.nan)
    return None


def with_lost_rows(
    blocks: Iterator[Floats], column: int, counter: Counter, budget: GapBudget
) -> Iterator[Floats]:
    """Put in a row of NaN for each that the counter skips. Only stamps show a loss of a whole turn."""
    last_count = math.nan
    for rows in blocks:
        lost = _count_lost(rows[:, column], last_count, counter)
        last_count = rows[-1, column]
        if not lost.any():
            yield rows
            continue
        lost[lost > 0] = [budget.grant(count) for count in lost[lost > 0].tolist()]
        places = np.cumsum(lost + 1) - 1
        for start in range(0, places[-1] + 1, PIECE_SAMPLES):
            piece = np.full((min(PIECE_SAMPLES, places[-1] + 1 - start), rows.shape[1]), np.nan)
            within = slice(*np.searchsorted(places, [start, start + PIECE_SAMPLES]))
            piece[places[within] - start] = rows[within]
            yield piece


def _commonest(values: Floats) -> float:
    """Of several that are as common, the lowest."""
    distinct, counts = np.unique(values, return_counts=True)
    return float(distinct[counts.argmax()])


def _count_lost(counts: Floats, last_count: float, counter: Counter) -> Integers:
    with np.errstate(invalid="ignore", over="ignore"):
        before = np.concatenate([[last_count], counts[:-1]])
        steps = counts - before
        # A garbled count jumps there and back.
        is_garbled = np.concatenate(
            [np.isin(counts[1:] - before[:-1], (0, counter.step, 2 * counter.step)), [False]]
        )
        is_garbled &= (steps < 0) | (steps > 2 * counter.step)
        steps[is_garbled | np.roll(is_garbled, 1)] = 0
        if math.isnan(counter.top):
            goes_on = np.concatenate([np.isin(steps[1:], (0, counter.step)), [True]])
            is_credible = steps < np.where(goes_on, 2**31, _BYTE_RANGE)
        else:
            steps[steps < 0] += counter.top - counter.bottom + counter.step
            is_credible = (np.minimum(before, counts) >= counter.bottom) & (
                np.maximum(before, counts) <= counter.top
            )
        steps = np.where(is_credible & (steps > 0) & (before != counter.leaps_from), steps, 0)
    lost: Integers = np.maximum(steps // counter.step - 1, 0).astype(np.int64) * counter.rows
    return lost
