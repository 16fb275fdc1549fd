"""Farag, El-Metwally and Morsy (2014): DFA and relative powers of four bands, C4.5, and two MLP referees.

Left open by the paper, and chosen here:

- The filter bank is fourth-order Butterworth band-passes of 0.5-4, 4-8, 8-13 and 13-30 Hz.
- DFA detrends linearly, and its 30 scales from 4 to 3,000 samples are spaced geometrically.
- The paper describes splits by information gain, but runs Weka's C4.5. Here the gain ratio decides, as there.
- A leaf holds at least 60 seconds. That is C4.5's default of two cases counted in epochs, because the 30
  seconds of an epoch share their DFA exponents and a smaller leaf learns single epochs by heart.
- Each MLP has one hidden layer of six sigmoid units and inputs scaled to [-1, 1], as in Weka. It learns
  from the seconds of its two stages that the tree got right, and judges those that the tree gives to either.
- The paper classifies seconds. Here the epoch takes the stage with the most seconds, and the classifiers'
  mean shares settle a tie.

Departures:

- The paper trains on 240 picked epochs of each stage. Here up to 240 are drawn at random. The ready-made
  model is fitted on more, as varied copies of a few epochs, and so has leaves of 30 epochs or more.
- The filters settle on the preceding 30 s, and do not run through the night.
- The MLPs have a logistic output, not a linear one, and are fitted by L-BFGS with weight decay. One is
  left out unless the tree finds both its stages.
"""

from functools import partial

import numpy as np

from streamscore.core._messages import EPOCH_S
from streamscore.core._stager import MethodOptions
from streamscore.features.sets._farag import FARAG_FEATURES
from streamscore.methods._classifiers import FaragClassifier, split_into_seconds
from streamscore.methods._supervised import Examples, SupervisedMethod
from streamscore.methods.estimators._fitting import (
    draw_seed,
    fit_perceptron,
    fit_scaling,
    fit_subset,
    fit_tree,
)

_CONFUSED_PAIRS = (("N1", "REM"), ("N2", "N3"))


def create_method(name: str, options: MethodOptions) -> SupervisedMethod:
    return SupervisedMethod(name=name, features=FARAG_FEATURES, fit_classifier=fit_farag, seed=options.seed)


def fit_farag(
    epochs: Examples, random: np.random.Generator, *, epochs_a_stage: int = 240, leaf_epochs: int = 2
) -> FaragClassifier:
    epochs = epochs.at_most_per_class(epochs_a_stage, random)
    seconds, labels = split_into_seconds(epochs.rows), epochs.labels.repeat(EPOCH_S)
    classes = len(epochs.classes)
    tree = fit_subset(partial(fit_tree, min_samples_leaf=leaf_epochs * EPOCH_S), seconds, labels, classes)
    right = tree.probabilities(seconds).argmax(axis=1) == labels
    scaling = fit_scaling(seconds, -1, 1)
    referees = []
    for pair in _CONFUSED_PAIRS:
        taught = right & np.isin(epochs.classes, pair)[labels]
        if len(np.unique(labels[taught])) == len(pair):
            fit = partial(fit_perceptron, seed=draw_seed(random))
            referees.append(fit_subset(fit, scaling.apply(seconds[taught]), labels[taught], classes))
    return FaragClassifier(tree, scaling, tuple(referees))
