"""Cross-validation: every epoch is decided by a model that was fitted without its label."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from streamscore.core._arrays import Integers
from streamscore.core._errors import StreamscoreError
from streamscore.core._stager import LabelledNight, Method
from streamscore.training.evaluation._agreement import DecidedNight, decide_night, margins_of

Split = Literal["subjects", "blocks", "epochs"]
DEFAULT_FOLDS = 5


def count_folds(subjects: Sequence[str], folds: int | None, split: Split = "subjects") -> int:
    """The number of folds to use. By default five, or one a subject if there are fewer."""
    if split != "subjects":
        return folds or DEFAULT_FOLDS
    count = len(set(subjects))
    if count < 2:
        raise StreamscoreError(
            "Folds by subject need two subjects or more, and the manifest has one: add another, or give "
            "--split blocks for an optimistic figure."
        )
    if folds is not None and folds > count:
        raise StreamscoreError(f"{count} subjects cannot fill {folds} folds: give --folds {count} or fewer.")
    return folds or min(DEFAULT_FOLDS, count)


def subject_folds(subjects: Sequence[str], folds: int, *, seed: int = 0) -> dict[str, int]:
    """Deal the subjects evenly and at random to the folds, whatever their order."""
    names = sorted(set(subjects))
    places = np.random.default_rng(seed).permutation(len(names)).tolist()
    return {name: place % folds for name, place in zip(names, places, strict=True)}


def assign_folds(
    nights: Sequence[LabelledNight], folds: int, *, split: Split = "subjects", seed: int = 0
) -> list[Integers]:
    """For each night, the fold in which each of its epochs is held out."""
    epochs = [np.arange(len(night.stages)) for night in nights]
    if split == "blocks":
        return [night * folds // len(night) for night in epochs]
    if split == "epochs":
        random = np.random.default_rng(seed)
        return [random.permutation(night) % folds for night in epochs]
    fold_of = subject_folds([night.subject for night in nights], folds, seed=seed)
    return [np.full(len(night.stages), fold_of[night.subject]) for night in nights]


def decide_fold(
    method: Method, nights: Sequence[LabelledNight], fold_of: Sequence[Integers], fold: int, *, name: str
) -> dict[int, DecidedNight]:
    """Fit without the fold's labels, and decide the nights that hold any of it, by their index."""
    training = [
        replace(
            night,
            stages=[
                None if hidden else stage for stage, hidden in zip(night.stages, folds == fold, strict=True)
            ],
        )
        for night, folds in zip(nights, fold_of, strict=True)
        if (folds != fold).any()
    ]
    model = method.fit(training, name=name)
    return {
        index: decide_night(night, model)
        for index, night in enumerate(nights)
        if (fold_of[index] == fold).any()
    }


def join_folds(folds: Sequence[dict[int, DecidedNight]], fold_of: Sequence[Integers]) -> list[DecidedNight]:
    """Take each epoch's decisions from the fold that held it out."""
    joined = []
    for index, epoch_folds in enumerate(fold_of):
        sources = list(enumerate(folds[fold][index] for fold in epoch_folds.tolist()))
        stages = {stage: None for fold in folds if index in fold for stage in fold[index].stages}
        joined.append(
            replace(
                sources[0][1],
                stages=tuple(stages),
                live=[night.live[epoch] for epoch, night in sources],
                revised=[night.revised[epoch] for epoch, night in sources],
                whole_night=[night.whole_night[epoch] for epoch, night in sources],
                probabilities=[night.probabilities[epoch] for epoch, night in sources],
            )
        )
    return joined


def with_margins_of_other_folds(
    nights: Sequence[DecidedNight], folds: int, *, seed: int
) -> list[DecidedNight]:
    """For subjects that were held out: margins must not be checked on the nights that they came from."""
    fold_of = subject_folds([night.subject for night in nights], folds, seed=seed)
    margins = [
        margins_of([night for night in nights if fold_of[night.subject] != fold]) for fold in range(folds)
    ]
    return [replace(night, margins=margins[fold_of[night.subject]]) for night in nights]


def cross_validate(
    method: Method, nights: Sequence[LabelledNight], *, folds: int, split: Split = "subjects", seed: int = 0
) -> list[DecidedNight]:
    fold_of = assign_folds(nights, folds, split=split, seed=seed)
    decided = [decide_fold(method, nights, fold_of, fold, name=f"fold-{fold + 1}") for fold in range(folds)]
    return join_folds(decided, fold_of)
