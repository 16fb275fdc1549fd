"""A network's inputs: an epoch's measures, and where they stand among those of the night so far."""

import math
from typing import NamedTuple

import numpy as np

from streamscore.core._arrays import Floats, Integers
from streamscore.core._arrays import Singles as Singles
from streamscore.core._kernels import kernel, scratch, subkernel

# The kernels have room for so many measures, inputs, and outputs of a layer.
WIDEST_LAYER = 2048
# Expectiles are to the mean what percentiles are to the median, and need no memory of past values.
_EXPECTILES = (0.5, 0.03, 0.97)
_RETENTION = 1 - 1 / 720
_SMALLEST = 1e-12
_NARROWEST_RANGE = 0.15
# An epoch whose overall level lies this far outside the night's range is likely noise alone, or an artifact.
# A few such would spoil the range for hours, so a ranged view takes them in only once they persist.
_OUTLIER_BELOW, _OUTLIER_ABOVE, _PATIENCE_EPOCHS = 0.45, 1.2, 5
# The low expectile of a level stands for its noise floor, of which this share is taken off.
_FLOOR_SHARE, _LEAST_ABOVE_FLOOR = 0.75, 0.05
# Sleep that lasts this long ends a spell of wake. A shorter doze does not.
_SETTLED_EPOCHS = 3


class View(NamedTuple):
    """How one expert reads a row of features.

    It takes ``columns``, the first ``logged`` of them as logarithms, and makes measures of them by the
    matrix ``mixing`` (columns by measures). The first ``levels`` measures are logarithms of power. They enter
    only as differences, so gain does not matter. The first ``tracked`` are compared with the night so far.
    A ``ranged`` view also tells where each of those lies in the night's range, and each level less the floor.
    """

    columns: Integers
    mixing: Floats
    logged: int
    levels: int
    tracked: int
    ranged: bool = False

    @property
    def inputs(self) -> int:
        ranges = self.tracked + self.levels if self.ranged else 0
        return int(self.mixing.shape[1]) + self.tracked * len(_EXPECTILES) + ranges

    def new_context(self) -> Floats:
        """The running expectiles of each tracked measure, the weight behind each, and a count of outliers."""
        return np.zeros((3, len(_EXPECTILES), self.tracked))


class LongWake:
    """Takes all but the first ``remembered_epochs`` of a spell of wake out of the contexts, once it is over.

    After hours of wake, the night so far would otherwise make all sleep look deep. None takes nothing out.
    """

    def __init__(self, contexts: list[Floats], remembered_epochs: int | None) -> None:
        self._contexts, self._remembered_epochs = contexts, remembered_epochs
        self._remembered: list[Floats] = []
        self._awake_epochs = self._asleep_epochs = 0

    def add(self, *, awake: bool) -> None:
        if awake:
            self._awake_epochs, self._asleep_epochs = self._awake_epochs + 1, 0
            if self._awake_epochs == self._remembered_epochs:
                self._remembered = [context.copy() for context in self._contexts]
            return
        self._asleep_epochs += 1
        if self._asleep_epochs == _SETTLED_EPOCHS:
            for context, remembered in zip(self._contexts, self._remembered, strict=False):
                context[:] = remembered
            self._remembered, self._awake_epochs = [], 0


@kernel("contract", allocates=False)
def context_inputs(
    features: Floats,
    columns: Integers,
    mixing: Floats,
    logged: int,
    levels: int,
    context: Floats,
    commit: bool,
    out: Singles,
) -> bool:
    """Write one epoch's inputs, and with ``commit`` add it to ``context``. False if a feature is missing."""
    count = mixing.shape[1]
    measures = scratch(WIDEST_LAYER, np.float64)[:count]
    for measure in range(count):
        measures[measure] = 0.0
    for position in range(len(columns)):
        value = features[columns[position]]
        if not math.isfinite(value):
            return False
        if position < logged:
            value = math.log(value if value > _SMALLEST else _SMALLEST)
        for measure in range(count):
            measures[measure] += value * mixing[position, measure]
    compare_with_night(measures, levels, context, commit, out)
    return True


@subkernel("contract", allocates=False)
def compare_with_night(measures: Floats, levels: int, context: Floats, commit: bool, out: Singles) -> None:
    count, tracked = len(measures), context.shape[2]
    for measure in range(count):
        out[measure] = measures[measure] - (measures[0] if measure < levels else 0.0)
    # The first level less itself would say nothing, so its place tells how far to trust the context.
    out[0] = 1 / math.sqrt(1 + context[1, 0, 0])
    ranges = count + len(_EXPECTILES) * tracked
    if commit and len(out) > ranges and context[1, 0, 0]:
        usual = context[0, 1, 0] - _OUTLIER_BELOW < measures[0] < context[0, 2, 0] + _OUTLIER_ABOVE
        context[2, 0, 0] = 0 if usual else context[2, 0, 0] + 1
        commit = usual or context[2, 0, 0] > _PATIENCE_EPOCHS
    for row in range(len(_EXPECTILES)):
        expectile = _EXPECTILES[row]
        for measure in range(tracked):
            distance = measures[measure] - context[0, row, measure]
            weight = 0.5 if context[1, row, measure] == 0 else expectile if distance > 0 else 1 - expectile
            total = context[1, row, measure] * _RETENTION + weight
            out[count + row * tracked + measure] = distance * (1 - weight / total)
            if commit:
                context[0, row, measure] += distance * weight / total
                context[1, row, measure] = total
    if len(out) > ranges:
        # Noise brings the stages closer together, and changes these inputs far less than the others.
        for measure in range(tracked):
            from_low, from_high = out[count + tracked + measure], out[count + 2 * tracked + measure]
            out[ranges + measure] = out[count + measure] / (abs(from_low - from_high) + _NARROWEST_RANGE)
            if measure < levels:
                above = math.exp(min(from_low, np.float32(30))) - np.float32(_FLOOR_SHARE)
                out[ranges + tracked + measure] = math.log(max(above, np.float32(_LEAST_ABOVE_FLOOR)))
