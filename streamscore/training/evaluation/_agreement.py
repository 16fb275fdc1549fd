"""Decides labelled nights as a live run would, and sums up how well the decisions agree."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, STAGES, Quality
from streamscore.core._stager import LabelledNight, ModelMargins, SleepModel
from streamscore.scoring._whole_signal import prefers_whole_night
from streamscore.sleep._decisions import Decider, decide_whole_night, name_probabilities
from streamscore.sleep._epochs import Observation
from streamscore.training.evaluation._metrics import (
    agreement,
    calibration,
    merged_agreement,
    spread,
    stage_changes,
)
from streamscore.training.evaluation._night_figures import (
    ComparedNight,
    compare_figures,
    measure_margins,
    nest,
    pair_figures,
)

PASSES = ("live", "revised", "whole_night")
_WAKE_SLEEP = ("W", "S")
_SLEEP_STAGES = frozenset(STAGES[1:])
# The class of each of STAGES, in the four ways that papers on sleep trackers merge them.
_CLASSES = (
    STAGES,
    ("W", "light", "light", "deep", "REM"),
    ("W", "NREM", "NREM", "NREM", "REM"),
    ("W", "S", "S", "S", "S"),
)


@dataclass(frozen=True, kw_only=True)
class DecidedNight:
    """A night's labels beside a model's decisions, one of each an epoch. ``stages`` are the model's.

    ``revised`` is the last word of the live messages: the revision if one came, or else the live stage.
    ``headline`` names the decisions that `score` gives by default, and ``probabilities`` belong to those.
    ``lacking`` counts the model's features of which the night has no value, as in a table without them.
    ``margins`` are the model's, for each of ``PASSES`` that has some.
    """

    subject: str
    name: str
    stages: Sequence[str]
    labels: Sequence[str | None]
    live: Sequence[str | None]
    revised: Sequence[str | None]
    whole_night: Sequence[str | None]
    probabilities: Sequence[dict[str, float] | None]
    headline: str = "live"
    lacking: int = 0
    margins: ModelMargins = field(default_factory=dict)


def decide_night(night: LabelledNight, model: SleepModel) -> DecidedNight:
    decider = Decider(model)
    missing = np.isnan(night.features)
    messages = []
    for epoch, is_bad in enumerate(missing.all(axis=1).flat):
        quality: Quality = "gap" if is_bad else "ok"
        features = None if is_bad else night.features[epoch]
        lead = night.leads[epoch] if night.leads else None
        messages.append(decider.decide(Observation((epoch + 1) * EPOCH_S, quality, quality, features, lead)))
    revisions = {
        message.revised["epoch"]: message.revised["stage"] for message in messages if message.revised
    }
    rows = decide_whole_night(model, night.features, night.leads)
    hindsight = [name_probabilities(row, model.stages) for row in rows]
    in_hindsight = prefers_whole_night(model)
    return DecidedNight(
        subject=night.subject,
        name=night.name,
        stages=model.stages,
        labels=night.stages,
        live=[message.stage for message in messages],
        revised=[revisions.get(message.epoch, message.stage) for message in messages],
        whole_night=[stage for stage, _ in hindsight],
        probabilities=[row for _, row in hindsight]
        if in_hindsight
        else [message.probabilities for message in messages],
        headline="whole_night" if in_hindsight else "live",
        lacking=0 if missing.all() else int(missing.all(axis=0).sum()),
        margins=getattr(model, "margins", {}),
    )


def margins_of(held_out: Sequence[DecidedNight]) -> ModelMargins:
    """What a model file stores: the margins of each of ``PASSES``, or none if the nights are too few."""
    measured = {
        name: measure_margins((night.labels, getattr(night, name)) for night in held_out) for name in PASSES
    }
    return {name: margins for name, margins in measured.items() if margins}


def summarize(nights: Sequence[DecidedNight]) -> dict[str, Any]:
    """Pooled figures, ready for JSON. Those at the top level are of the nights' headline decisions.

    The top level's ``night_figures`` are of the whole-night decisions, as a report's are.
    """
    stages = _judged_stages(nights)
    labels = _pool([night.labels for night in nights], stages)
    if not any(labels):
        raise StreamscoreError(
            f"No epoch of the signal is labelled {', '.join(stages)}: check the manifest's labels "
            "and --stage-codes."
        )
    headline = nights[0].headline
    decisions = {name: _pool([getattr(night, name) for night in nights], stages) for name in PASSES}
    compared = {name: [_compared(night, name) for night in nights] for name in PASSES}
    passes = {
        name: {**_figures(labels, decisions[name], stages), "night_figures": compare_figures(compared[name])}
        for name in PASSES
    }
    probabilities = [row for night in nights for row in (*night.probabilities, None)]
    judged = [
        (_confidence(row, decision), decision == label)
        for label, decision, row in zip(labels, decisions[headline], probabilities, strict=True)
        if label and decision and row
    ]
    by_night = [
        {
            **_night_agreement(night, stages),
            "figures": nest({key: pair._asdict() for key, pair in figures.pairs.items()}),
        }
        for night, figures in zip(nights, compared["whole_night"], strict=True)
    ]
    return {
        "stages": list(stages),
        "decisions": headline,
        **passes[headline],
        **calibration(np.array([claim for claim, _ in judged]), [hit for _, hit in judged]),
        **passes,
        "night_figures": passes["whole_night"]["night_figures"],
        "lacking_features": max(night.lacking for night in nights),
        "subjects": len({night.subject for night in nights}),
        "night_kappa": spread([night["kappa"] for night in by_night]),
        "nights": by_night,
    }


def _judged_stages(nights: Sequence[DecidedNight]) -> tuple[str, ...]:
    """Wake and sleep if the model or the labels know no more; movement time only if the model knows it."""
    of_model = {stage for night in nights for stage in night.stages}
    of_labels = {label for night in nights for label in night.labels}
    if "S" in of_model or ("S" in of_labels and of_labels.isdisjoint(_SLEEP_STAGES)):
        return _WAKE_SLEEP
    return (*STAGES, "MT") if "MT" in of_model else STAGES


def _pool(nights: Sequence[Sequence[str | None]], stages: tuple[str, ...]) -> list[str | None]:
    """Join nights in the judged stages, with None after each so that no stage change spans two."""
    judged_as: dict[str | None, str] = {stage: stage for stage in stages}
    if stages == _WAKE_SLEEP:
        judged_as.update(dict.fromkeys(_SLEEP_STAGES, "S"))
    return [judged_as.get(stage) for night in nights for stage in (*night, None)]


def _confidence(probabilities: dict[str, float], decision: str) -> float:
    if decision in probabilities:
        return probabilities[decision]
    return sum(value for stage, value in probabilities.items() if stage in _SLEEP_STAGES)


def _figures(
    labels: list[str | None], decisions: list[str | None], stages: tuple[str, ...]
) -> dict[str, Any]:
    mergings = [dict(zip(STAGES, classes, strict=True)) for classes in _CLASSES]
    if stages == _WAKE_SLEEP:
        mergings = [dict(zip(stages, stages, strict=True))]
    return {
        **agreement(labels, decisions, stages),
        "stage_changes": stage_changes(labels, decisions),
        "classes": {
            str(len(set(class_of.values()))): merged_agreement(labels, decisions, class_of)
            for class_of in mergings
        },
    }


def _compared(night: DecidedNight, decisions: str) -> ComparedNight:
    pairs = pair_figures(night.labels, getattr(night, decisions))
    return ComparedNight(night.subject, pairs, night.margins.get(decisions, {}))


def _night_agreement(night: DecidedNight, stages: tuple[str, ...]) -> dict[str, Any]:
    figures = agreement(
        _pool([night.labels], stages), _pool([getattr(night, night.headline)], stages), stages
    )
    kept = ("epochs", "accuracy", "kappa", "macro_f1", "declined_share")
    return {"subject": night.subject, "name": night.name, **{key: figures[key] for key in kept}}
