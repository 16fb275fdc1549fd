"""Agreement between labels and decisions. A decision of None was declined, and counts as wrong."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from streamscore.core._arrays import Floats, Integers

DECLINED = "declined"
_CALIBRATION_BINS = 10


def agreement(
    labels: Sequence[str | None], decisions: Sequence[str | None], stages: Sequence[str]
) -> dict[str, Any]:
    """Figures over the epochs whose label is one of ``stages``. One that is undefined is None.

    Macro-F1 is the mean over the stages that occur in the labels or the decisions.
    """
    counts = _confusion(labels, decisions, stages)
    epochs = int(counts.sum())
    correct, labelled, decided = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)[:-1]
    f1 = {
        stage: _ratio(2 * correct[index], labelled[index] + decided[index])
        for index, stage in enumerate(stages)
    }
    defined_f1 = [value for value in f1.values() if value is not None]
    return {
        "epochs": epochs,
        **_accuracy_and_kappa(counts),
        "macro_f1": _ratio(sum(defined_f1), len(defined_f1)),
        "f1": f1,
        "declined_share": _ratio(counts[:, -1].sum(), epochs),
        "confusion": {
            stage: dict(zip([*stages, DECLINED], row, strict=True))
            for stage, row in zip(stages, counts.tolist(), strict=True)
        },
    }


def merged_agreement(
    labels: Sequence[str | None], decisions: Sequence[str | None], class_of: Mapping[str, str]
) -> dict[str, Any]:
    """Agreement once stages are merged into classes. A declined epoch is a miss, and no false alarm."""
    classes = list(dict.fromkeys(class_of.values()))
    merged = [[class_of.get(stage or "") for stage in side] for side in (labels, decisions)]
    counts = _confusion(merged[0], merged[1], classes)
    correct, labelled, decided = counts.diagonal(), counts.sum(axis=1), counts.sum(axis=0)[:-1]
    others = counts.sum() - labelled

    def by_class(parts: Integers, wholes: Integers) -> dict[str, float | None]:
        return dict(zip(classes, map(_ratio, parts, wholes), strict=True))

    return {
        **_accuracy_and_kappa(counts),
        "sensitivity": by_class(correct, labelled),
        "specificity": by_class(others - (decided - correct), others),
        "precision": by_class(correct, decided),
    }


def calibration(confidence: Floats, correct: Sequence[bool]) -> dict[str, Any]:
    """The expected calibration error of the chosen stage's probability, in ten bins of equal width."""
    bin_of = np.minimum((confidence * _CALIBRATION_BINS).astype(np.int64), _CALIBRATION_BINS - 1)
    epochs = np.bincount(bin_of, minlength=_CALIBRATION_BINS)
    claimed = np.bincount(bin_of, confidence, _CALIBRATION_BINS)
    hits = np.bincount(bin_of, np.asarray(correct, dtype=np.float64), _CALIBRATION_BINS)
    return {
        "calibration_error": _ratio(np.abs(claimed - hits).sum(), len(confidence)),
        "calibration": [
            {"epochs": int(count), "confidence": _ratio(claim, count), "accuracy": _ratio(hit, count)}
            for count, claim, hit in zip(epochs, claimed, hits, strict=True)
            if count
        ],
    }


def stage_changes(labels: Sequence[str | None], decisions: Sequence[str | None]) -> dict[str, Any]:
    """How often each changes stage, over the neighbouring epochs that both have staged."""
    pairs = [
        (before, after)
        for before, after in pairwise(zip(labels, decisions, strict=True))
        if None not in before and None not in after
    ]
    labelled = sum(before[0] != after[0] for before, after in pairs)
    decided = sum(before[1] != after[1] for before, after in pairs)
    return {"labels": labelled, "decisions": decided, "ratio": _ratio(decided, labelled)}


def spread(values: Sequence[float | None]) -> dict[str, float] | None:
    known = [value for value in values if value is not None]
    if not known:
        return None
    names = ("min", "lower_quartile", "median", "upper_quartile", "max")
    return dict(zip(names, np.percentile(known, [0, 25, 50, 75, 100]).tolist(), strict=True))


def _accuracy_and_kappa(counts: Integers) -> dict[str, float | None]:
    epochs, correct = int(counts.sum()), int(counts.trace())
    by_chance = int(counts.sum(axis=1) @ counts.sum(axis=0)[:-1])
    return {
        "accuracy": _ratio(correct, epochs),
        "kappa": _ratio(epochs * correct - by_chance, epochs**2 - by_chance),
    }


def _confusion(
    labels: Sequence[str | None], decisions: Sequence[str | None], stages: Sequence[str]
) -> Integers:
    pairs = Counter(zip(labels, decisions, strict=True))
    return np.array(
        [[pairs[label, decision] for decision in (*stages, None)] for label in stages], dtype=np.int64
    )


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None
