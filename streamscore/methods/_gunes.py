"""Güneş, Polat and Yosunkaya (2010): four statistics of a Welch spectrum, k-means weighting, k-NN or C4.5.

Left open by the paper, and chosen here:

- The spectrum has Hamming segments of 256 samples that overlap by half, and is not in decibels. The
  ready-made models take it in decibels and up to 45 Hz, which carries over to other people far better.
- The paper multiplies a feature by the ratio of its mean to its k-means centre, and says neither how many
  centres there are nor which one counts. Here k-means finds as many as there are classes, among the
  training epochs, and their mean counts. A feature thus has one weight, whatever an epoch's label. That
  cannot change a tree, and hardly changes k-NN. A gain like the paper's appears only if an epoch's own
  label picks its centre, as docs/how-it-works/methods.md shows.
- k is 30, the paper's best with weighting. A tied vote goes to the stage that comes first in W, N1, N2,
  N3, REM, MT. C4.5 has Quinlan's default settings.

Departures:

- The signal is at 100 Hz, not 128 Hz, so the 129 bins end at 50 Hz. A resampled signal has nothing above
  49 Hz, so the smallest bin does not carry over between recordings made at 100 Hz and at other rates.
- Movement time is a class only if the labels have it. An epoch that movement clips or swamps gets no stage.
- At most 20,000 epochs are kept, drawn at random.
"""

from functools import partial

import numpy as np
from sklearn.cluster import KMeans

from streamscore.core._arrays import Floats
from streamscore.core._messages import STAGES
from streamscore.core._stager import MethodOptions
from streamscore.features.sets._gunes import GUNES_FEATURES
from streamscore.methods._classifiers import GunesClassifier
from streamscore.methods._supervised import Examples, SupervisedMethod
from streamscore.methods.estimators._fitting import (
    Fitter,
    draw_seed,
    fit_neighbours,
    fit_quietly,
    fit_subset,
    fit_tree,
)

NEIGHBOURS = 30
_MAX_EPOCHS = 20_000


def create_method(name: str, options: MethodOptions) -> SupervisedMethod:
    fit: Fitter = partial(fit_neighbours, count=NEIGHBOURS) if name == "gunes-knn" else fit_tree
    return SupervisedMethod(
        name=name,
        features=GUNES_FEATURES,
        fit_classifier=partial(_fit, fit),
        seed=options.seed,
        stages=(*STAGES, "MT"),
    )


def find_centres(rows: Floats, clusters: int, seed: int) -> Floats:
    return np.asarray(fit_quietly(KMeans(clusters, n_init=3, random_state=seed), rows).cluster_centers_)


def _fit(fit: Fitter, examples: Examples, random: np.random.Generator) -> GunesClassifier:
    examples = examples.at_most(_MAX_EPOCHS, random)
    classes = len(examples.classes)
    centre = find_centres(examples.rows, classes, draw_seed(random)).mean(axis=0)
    weights = np.divide(examples.rows.mean(axis=0), centre, out=np.ones_like(centre), where=centre > 0)
    return GunesClassifier(weights, fit_subset(fit, examples.rows * weights, examples.labels, classes))
