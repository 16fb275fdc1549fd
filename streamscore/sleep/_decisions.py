"""Turns observations into messages by asking a model's stager."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._messages import EPOCH_S, LiveMessage, StageMessage
from streamscore.core._stager import SleepModel, Stager, Verdict
from streamscore.sleep._epochs import Observation

_TOO_EARLY = Verdict(None, note="waiting for the first 30 s")
_AWAKE = ("W", "MT")


class Decider:
    """The decisions of one night. Signals and feature tables both end here, so they cannot disagree."""

    def __init__(self, model: SleepModel, background: Executor | None = None) -> None:
        self._name = model.name
        self._stages = model.stages
        self._keeps_leads_apart = keeps_leads_apart(model)
        self._stagers: dict[str | None, Stager] = defaultdict(lambda: model.start(background))
        self._stagers[None] = model.start(background)

    def decide(self, observation: Observation) -> StageMessage:
        """Judge the observation that closes an epoch."""
        for lead, features in (observation.other_leads or {}).items():
            self._stagers[lead].classify(features, epoch=observation.epoch, provisional=False)
        verdict = self._classify(observation, provisional=False)
        stage, probabilities = name_probabilities(verdict.probabilities, self._stages)
        return StageMessage(
            epoch=observation.epoch,
            onset_s=float(observation.end_s - EPOCH_S),
            stage=stage,
            raw_stage=verdict.raw_stage or stage,
            probabilities=probabilities,
            quality=observation.quality,
            revised=None
            if verdict.revised is None
            else {"epoch": verdict.revised[0], "stage": verdict.revised[1]},
            model=self._name,
            note=verdict.note,
            lead=observation.lead,
            advice=observation.advice,
        )

    def present(self, observation: Observation, decided: StageMessage | None) -> LiveMessage:
        """What is true now: ``decided`` if the observation closed an epoch, or else a provisional stage.

        A lead that failed in the newest 10 s has no present stage, whatever came before.
        """
        quality = observation.recent_quality if observation.quality == "ok" else observation.quality
        if quality != "ok":
            stage, probabilities, note = None, None, observation.note
        elif decided:
            stage, probabilities, note = decided.stage, decided.probabilities, decided.note
        else:
            verdict = self._classify(observation, provisional=True)
            stage, probabilities = name_probabilities(verdict.probabilities, self._stages)
            note = verdict.note
        return LiveMessage(
            epoch=observation.epoch,
            time_s=float(observation.end_s),
            stage=stage,
            asleep=None if stage is None else stage not in _AWAKE,
            confidence=max(probabilities.values()) if probabilities else None,
            probabilities=probabilities,
            quality=quality,
            model=self._name,
            note=note,
            lead=observation.lead,
            advice=observation.advice
            if observation.quality != "ok"
            else observation.recent_advice or observation.advice,
        )

    def _classify(self, observation: Observation, *, provisional: bool) -> Verdict:
        if observation.features is None:
            is_early = observation.quality == "ok" and not observation.note
            return _TOO_EARLY if is_early else Verdict(None, note=observation.note)
        stager = self._stagers[observation.lead if self._keeps_leads_apart else None]
        return stager.classify(observation.features, epoch=observation.epoch, provisional=provisional)


def decide_whole_night(
    model: SleepModel,
    features: Floats,
    leads: Sequence[str | None],
    other_leads: Sequence[Mapping[str | None, Floats] | None] = (),
) -> Floats:
    """The model's whole-night pass. ``leads`` has the lead of each epoch, or is empty if there is but one.

    ``other_leads`` are those of each epoch's observation.
    """
    if len(set(leads)) < 2 or not keeps_leads_apart(model):
        return model.whole_night(features)
    probabilities = np.empty((len(features), len(model.stages)))
    for lead in set(leads):
        own = np.array([each == lead for each in leads])
        rows = np.where(own[:, None], features, np.nan)
        for epoch, others in enumerate(other_leads):
            if others and lead in others:
                rows[epoch] = others[lead]
        probabilities[own] = model.whole_night(rows)[own]
    return probabilities


def keeps_leads_apart(model: SleepModel) -> bool:
    """Whether the model follows every lead of a device, so that a stand-in has its own night so far."""
    return bool(getattr(model, "keeps_leads_apart", False))


def name_probabilities(
    probabilities: Floats | None, stages: tuple[str, ...]
) -> tuple[str | None, dict[str, float] | None]:
    """The most probable stage and the rounded probabilities by name; None for both if there are none."""
    if probabilities is None:
        return None, None
    values: list[float] = probabilities.tolist()
    if not sum(values) > 0:
        return None, None
    named = {stage: int(value * 10_000 + 0.5) / 10_000 for stage, value in zip(stages, values, strict=True)}
    return stages[values.index(max(values))], named
