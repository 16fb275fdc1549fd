"""A hidden Markov model over a classifier's probabilities: live, with a fixed lag, and for a whole night."""

from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from streamscore.core._arrays import Floats, Integers
from streamscore.core._kernels import kernel, subkernel

_FLOOR = 1e-12
# Rows of weights: what the epochs before the next, before the recent ones and after one say of its stage.
_BEFORE_NEXT, _BEFORE_RECENT, _AFTER, _BELIEF = range(4)


@dataclass(frozen=True, kw_only=True)
class Hmm:
    """``affinity[a, b]`` weighs stage b following stage a. All ones would smooth nothing.

    ``live_affinity``, if there is one, takes its place in the forward filter, which gives the live stage.
    """

    affinity: Floats
    live_affinity: Floats | None = None

    @classmethod
    def count(cls, hypnograms: Iterable[Integers], *, stages: int, strength: float) -> "Hmm":
        """Count transitions between stage numbers; a negative number is an unscored epoch.

        ``strength`` 1 is the textbook model, for a classifier that sees one epoch alone. One that sees
        context has used some of this knowledge already, and needs less.
        """
        counts = np.ones((stages, stages))
        for hypnogram in hypnograms:
            scored = (hypnogram[:-1] >= 0) & (hypnogram[1:] >= 0)
            np.add.at(counts, (hypnogram[:-1][scored], hypnogram[1:][scored]), 1)
        by_chance = np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()
        return cls(affinity=(counts / by_chance) ** strength)

    def with_odds_into(self, stage: int, odds: Sequence[float], live_odds: Sequence[float]) -> "Hmm":
        """Multiply the weights of going from each stage into ``stage``."""
        affinity = self.affinity.copy()
        live_affinity = (self.affinity if self.live_affinity is None else self.live_affinity).copy()
        affinity[:, stage] *= odds
        live_affinity[:, stage] *= live_odds
        return Hmm(affinity=affinity, live_affinity=live_affinity)

    def whole_night(self, probabilities: Floats) -> Floats:
        """Each epoch given all the others. A row of NaN is a bad epoch: it is stepped over, and stays NaN."""
        good = ~np.isnan(probabilities).any(axis=1)
        smoothed = np.full(probabilities.shape, np.nan)
        if good.any():
            rows = np.ascontiguousarray(probabilities[good], dtype=np.float64)
            odds = np.empty(rows.shape)
            _forward_backward(rows, self.affinity, np.ones((_BELIEF + 1, rows.shape[1])), odds)
            smoothed[good] = odds / odds.sum(axis=1, keepdims=True)
        return smoothed


class Smoother:
    """The forward filter and the fixed-lag smoother of one night."""

    def __init__(self, hmm: Hmm, *, lag: int) -> None:
        stages = len(hmm.affinity)
        self._affinities = (hmm.affinity, hmm.affinity if hmm.live_affinity is None else hmm.live_affinity)
        self._epochs: deque[int] = deque(maxlen=lag + 1)
        self._recent = np.ones((lag + 1, stages))
        self._weights = np.ones((_BELIEF + 1, stages))

    def peek(self, probabilities: Floats) -> Floats:
        """What ``add`` would say of the next epoch. Changes nothing."""
        filtered = np.empty(len(probabilities))
        _advance(probabilities[None], 0, *self._affinities, self._recent, self._weights, filtered)
        return filtered

    def add(self, epoch: int, probabilities: Floats) -> tuple[Floats, tuple[int, int] | None]:
        """Return this epoch's filtered probabilities, and ``(epoch, stage number)`` for ``lag`` epochs ago.

        ``probabilities`` has one row for this epoch. A classifier that thinks again about the epochs
        before it adds a row for each, the newest first.
        """
        self._epochs.append(epoch)
        filtered = np.empty(probabilities.shape[1])
        full = len(self._epochs) == len(self._recent)
        stage = _advance(
            probabilities, len(self._epochs), *self._affinities, self._recent, self._weights, filtered
        )
        return filtered, (self._epochs[0], stage) if full else None


@subkernel(allocates=False)
def _step(rows: Floats, row: int, affinity: Floats, weights: Floats, which: int) -> None:
    """Weigh a row of probabilities into the belief, and carry that one epoch on into ``weights[which]``."""
    stages, total = len(affinity), 0.0
    for stage in range(stages):
        weights[_BELIEF, stage] = (rows[row, stage] + _FLOOR) * weights[which, stage]
        total += weights[_BELIEF, stage]
    for stage in range(stages):
        carried = 0.0
        for other in range(stages):
            carried += weights[_BELIEF, other] * (
                affinity[stage, other] if which == _AFTER else affinity[other, stage]
            )
        weights[which, stage] = carried / total


@kernel(allocates=False)
def _advance(
    probabilities: Floats,
    known: int,
    affinity: Floats,
    live_affinity: Floats,
    recent: Floats,
    weights: Floats,
    filtered: Floats,
) -> int:
    """``recent`` holds the classifier's word on the latest ``known`` epochs, the newest first.

    With none known, it only writes ``filtered``.
    """
    stages, total = len(affinity), 0.0
    for stage in range(stages):
        total += (probabilities[0, stage] + _FLOOR) * weights[_BEFORE_NEXT, stage]
    for stage in range(stages):
        filtered[stage] = (probabilities[0, stage] + _FLOOR) * weights[_BEFORE_NEXT, stage] / total
        weights[_AFTER, stage] = 1.0
    if not known:
        return -1
    lag = len(recent) - 1
    for age in range(lag, -1, -1):
        for stage in range(stages):
            recent[age, stage] = (
                probabilities[age, stage] if age < len(probabilities) else recent[age - 1, stage]
            )
    # One step forward with the newest epoch, then back to the oldest, and one forward with that.
    for step in range(lag + 2 if known > lag else 1):
        which = _BEFORE_NEXT if step == 0 else _AFTER if step <= lag else _BEFORE_RECENT
        _step(recent, step - 1 if step else 0, affinity if step else live_affinity, weights, which)
    best = 0
    for stage in range(stages):
        if weights[_BELIEF, stage] * weights[_AFTER, stage] > weights[_BELIEF, best] * weights[_AFTER, best]:
            best = stage
    return best


@kernel(allocates=False)
def _forward_backward(rows: Floats, affinity: Floats, weights: Floats, out: Floats) -> None:
    """Write what is in proportion to each row's posterior. ``weights`` comes in as ones."""
    for epoch in range(len(rows)):
        _step(rows, epoch, affinity, weights, _BEFORE_NEXT)
        for stage in range(len(affinity)):
            out[epoch, stage] = weights[_BELIEF, stage]
    for epoch in range(len(rows) - 1, -1, -1):
        for stage in range(len(affinity)):
            out[epoch, stage] *= weights[_AFTER, stage]
        _step(rows, epoch, affinity, weights, _AFTER)
