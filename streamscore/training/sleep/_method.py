"""``--method default``: fits the kind of model that streamscore ships, or adapts one."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet
from streamscore.core._messages import STAGES
from streamscore.core._stager import LabelledNight, MethodOptions
from streamscore.features.sets._sleep import RESTORED_SLEEP_FEATURES
from streamscore.sleep._model import ExpertModel
from streamscore.sleep._smoothing import Hmm
from streamscore.training.sleep._courses import WAKE
from streamscore.training.sleep._designs import DESIGNS, Design
from streamscore.training.sleep._fitting import adapt_expert, fit_expert
from streamscore.training.sleep._labels import complete_labels, stage_numbers
from streamscore.training.sleep._noises import Noise, made_noises
from streamscore.training.sleep._spoiling import table_noises
from streamscore.training.sleep._takes import Material, gather_nights

# The networks see context, and change stage less often than human scorers as it is.
_HMM_STRENGTH = 0.03
_TEMPERATURE = 1.05
# Half an hour, as Sleep-EDF's nights have before sleep.
_REMEMBERED_WAKE_EPOCHS = 60
# The likeliest stage of each epoch makes a night with too little N1 and, in hindsight, too few awakenings.
# These odds, of each stage and of waking from each stage, take that bias out of held-out Sleep-EDF nights.
_STAGE_ODDS = np.array([1, 1.4, 1, 0.95, 1])
_WAKING_ODDS, _LIVE_WAKING_ODDS = (1, 1.6, 1.7, 1.7, 1.7), (1, 1, 0.8, 0.8, 0.8)


@dataclass(frozen=True, kw_only=True)
class DefaultMethod:
    """Each expert learns from the nights that have its features. With none, it is left out or as it was."""

    seed: int = 0
    adapt: ExpertModel | None = None
    designs: tuple[Design, ...] = DESIGNS
    real_noises: tuple[Noise, ...] = ()

    @property
    def features(self) -> FeatureSet:
        return self.adapt.features if self.adapt else RESTORED_SLEEP_FEATURES

    def fit(self, nights: Sequence[LabelledNight], *, name: str) -> ExpertModel:
        earlier = {expert.name: expert for expert in self.adapt.experts} if self.adapt else {}
        fitted = {}
        noises = table_noises([*made_noises(), *self.real_noises])
        labels = [complete_labels(night, self.adapt) for night in nights]
        for number, design in enumerate(self.designs):
            random = np.random.default_rng([self.seed, number])
            view = earlier[design.name].view if design.name in earlier else design.view
            material = Material(gather_nights(nights, labels, view), noises)
            if material.nights and not self.adapt:
                fitted[design.name] = fit_expert(material, design, random)
            elif material.nights and design.name in earlier:
                fitted[design.name] = adapt_expert(earlier[design.name], material, design, random)
        if not fitted:
            raise StreamscoreError(
                f"No epoch has both a stage ({', '.join(STAGES)}) and the features that the model reads: "
                "check the manifest's labels and --stage-codes, and make tables with `streamscore features`."
            )
        experts = tuple((earlier | fitted).values())
        subjects = {night.subject for night in nights}
        if self.adapt:
            subjects.update(self.adapt.subjects)
            return replace(
                self.adapt, name=name, experts=experts, subjects=tuple(sorted(subjects)), margins={}
            )
        return ExpertModel(
            name=name,
            experts=experts,
            hmm=_fit_hmm(nights),
            temperature=_TEMPERATURE,
            subjects=tuple(sorted(subjects)),
            features=self.features,
            keeps_leads_apart=True,
            remembered_wake_epochs=_REMEMBERED_WAKE_EPOCHS,
        )


def _fit_hmm(nights: Sequence[LabelledNight]) -> Hmm:
    counted = Hmm.count(map(stage_numbers, nights), stages=len(STAGES), strength=_HMM_STRENGTH)
    return Hmm(affinity=counted.affinity * _STAGE_ODDS).with_odds_into(WAKE, _WAKING_ODDS, _LIVE_WAKING_ODDS)


def create_method(options: MethodOptions) -> DefaultMethod:
    for flag, given in (
        ("--eog or --emg", bool(options.auxiliary)),
        ("--epoch-seconds", options.epoch_s is not None),
        ("--clusters", options.clusters is not None),
    ):
        if given:
            raise StreamscoreError(f"The method default has no use for {flag}: leave that out.")
    if options.adapt is None:
        return DefaultMethod(seed=options.seed)
    if not isinstance(options.adapt, ExpertModel):
        raise StreamscoreError(
            f"{options.adapt.name} cannot be adapted: --adapt takes sleep-v3, an earlier version of it, or a "
            "model that was fitted with --method default."
        )
    return DefaultMethod(seed=options.seed, adapt=options.adapt)
