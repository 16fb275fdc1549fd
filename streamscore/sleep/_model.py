"""The default sleep model: experts vote, and a hidden Markov model steadies the result."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet
from streamscore.core._messages import STAGES
from streamscore.core._stager import ModelMargins, Verdict
from streamscore.features.sets._sleep import RESTORED_SLEEP_FEATURES, SLEEP_FEATURES
from streamscore.sleep._context import WIDEST_LAYER, LongWake, View, context_inputs
from streamscore.sleep._network import Expert, Networks, Voter, count_votes, run_networks
from streamscore.sleep._smoothing import Hmm, Smoother
from streamscore.storage._model_file import ModelFile, write_model_file

# The networks judge the newest epoch and think again about this many before it.
LOOK_BACK = 4
REVISION_LAG = 2
OUTPUTS = (LOOK_BACK + 1) * len(STAGES)
# A file of the second kind has ranged views, and undoes a declared high-pass. One of the third also keeps
# leads apart. A release that lacks one of these refuses the file.
_FIRST_KIND, _SECOND_KIND, _THIRD_KIND = "sleep", "sleep-2", "sleep-3"
_NO_FEATURES = Verdict(None, note="the model's features are missing")


@dataclass(frozen=True, kw_only=True)
class ExpertModel:
    """``temperature`` divides the logits. ``subjects`` are those that it was fitted on.

    With ``keeps_leads_apart``, each lead of a device is judged by its own night so far.
    ``remembered_wake_epochs`` is how much of a long wake stays in the night's context once sleep has come.
    """

    name: str
    experts: tuple[Expert, ...]
    hmm: Hmm
    temperature: float
    subjects: tuple[str, ...]
    mode: Literal["sleep"] = "sleep"
    stages: tuple[str, ...] = STAGES
    features: FeatureSet = SLEEP_FEATURES
    keeps_leads_apart: bool = False
    remembered_wake_epochs: int | None = None
    margins: ModelMargins = field(default_factory=dict)

    @cached_property
    def voters(self) -> list[Voter]:
        return [expert.voter() for expert in self.experts]

    def start(self, background: Executor | None = None) -> "_Night":
        return _Night(self)

    def whole_night(self, features: Floats) -> Floats:
        panel = _Panel(self)
        rows = np.ascontiguousarray(features, dtype=np.float64)
        probabilities = np.full((len(rows), len(STAGES)), np.nan)
        judged: list[int] = []
        for epoch, row in enumerate(rows):
            opinions = panel.vote(row, commit=True)
            if opinions is not None:
                judged = [epoch, *judged[:LOOK_BACK]]
                probabilities[judged] = opinions[: len(judged)]
        return self.hmm.whole_night(probabilities)

    def save(self, path: Path) -> None:
        arrays: dict[str, Any] = {key: array for key, array in vars(self.hmm).items() if array is not None}
        for expert in self.experts:
            own = {"mixing": expert.view.mixing, "scaling": expert.scaling, **expert.networks._asdict()}
            arrays |= {f"{expert.name}_{key}": array for key, array in own.items()}
        settings = {
            "temperature": self.temperature,
            "subjects": self.subjects,
            "experts": [_describe(expert) for expert in self.experts],
            "remembered_wake_epochs": self.remembered_wake_epochs,
            **({"margins": self.margins} if self.margins else {}),
        }
        kind = _SECOND_KIND if self.experts[0].view.ranged else _FIRST_KIND
        kind = _THIRD_KIND if self.keeps_leads_apart else kind
        write_model_file(
            path,
            ModelFile(
                kind=kind, name=self.name, features=self.features.names, settings=settings, arrays=arrays
            ),
        )


class _Panel:
    """The experts, each with its memory of one night. One whose features are missing abstains."""

    def __init__(self, model: ExpertModel) -> None:
        self._temperature = model.temperature
        self._readouts = np.zeros((len(model.experts), LOOK_BACK + 1, len(STAGES)))
        self._earlier_logits = np.zeros(self._readouts.shape)
        self._shares = np.array([(each.wake_weight, each.sleep_weight) for each in model.experts], np.float64)
        contexts = [expert.view.new_context() for expert in model.experts]
        self._long_wake = LongWake(contexts, model.remembered_wake_epochs)
        self._experts = [
            (
                (*expert.view[:4], context),
                np.zeros(expert.view.inputs, np.float32),
                (*voter, expert.new_state()),
                readout.reshape(-1),
            )
            for expert, context, voter, readout in zip(
                model.experts, contexts, model.voters, self._readouts, strict=True
            )
        ]

    def vote(self, features: Floats, *, commit: bool) -> Floats | None:
        """A row of probabilities for this epoch and for each of the ``LOOK_BACK`` before it."""
        shares = self._shares
        for index, (view, inputs, networks, readout) in enumerate(self._experts):
            if context_inputs(features, *view, commit, inputs):
                run_networks(inputs, *networks, commit, readout)
            else:
                shares = shares * (np.arange(len(shares)) != index)[:, None]
        if shares is not self._shares and not shares[:, 0].any():
            return None
        votes = np.zeros((LOOK_BACK + 1, len(STAGES)))
        count_votes(self._readouts, shares, self._earlier_logits, self._temperature, commit, votes)
        if commit:
            self._long_wake.add(awake=votes[0, 0] > 0.5)
        return votes


class _Night:
    def __init__(self, model: ExpertModel) -> None:
        self._panel = _Panel(model)
        self._smoother = Smoother(model.hmm, lag=REVISION_LAG)

    def classify(self, features: Floats, *, epoch: int, provisional: bool) -> Verdict:
        opinions = self._panel.vote(np.ascontiguousarray(features), commit=not provisional)
        if opinions is None:
            return _NO_FEATURES
        if provisional:
            return Verdict(self._smoother.peek(opinions[0]))
        filtered, revised = self._smoother.add(epoch, opinions)
        return Verdict(filtered, STAGES[opinions[0].argmax()], revised and (revised[0], STAGES[revised[1]]))


def _describe(expert: Expert) -> dict[str, Any]:
    view = expert.view
    return {
        "name": expert.name,
        "wake_weight": expert.wake_weight,
        "sleep_weight": expert.sleep_weight,
        "features": [SLEEP_FEATURES.names[column] for column in view.columns],
        "logged": view.logged,
        "levels": view.levels,
        "tracked": view.tracked,
    }


def load(stored: ModelFile) -> ExpertModel:
    hmm = Hmm(affinity=stored.arrays["affinity"], live_affinity=stored.arrays.get("live_affinity"))
    if {array.shape for array in vars(hmm).values() if array is not None} != {(len(STAGES), len(STAGES))}:
        raise _misfit(stored)
    return ExpertModel(
        name=stored.name,
        experts=tuple(_load_expert(stored, settings) for settings in stored.settings["experts"]),
        hmm=hmm,
        temperature=float(stored.settings["temperature"]),
        subjects=tuple(stored.settings["subjects"]),
        features=SLEEP_FEATURES if stored.kind == _FIRST_KIND else RESTORED_SLEEP_FEATURES,
        keeps_leads_apart=stored.kind == _THIRD_KIND,
        remembered_wake_epochs=stored.settings.get("remembered_wake_epochs"),
        margins=stored.margins,
    )


def _load_expert(stored: ModelFile, settings: dict[str, Any]) -> Expert:
    name = settings["name"]
    unknown = [feature for feature in settings["features"] if feature not in SLEEP_FEATURES.names]
    if unknown:
        raise StreamscoreError(
            f"The model {stored.name} needs the unknown feature {unknown[0]}: update streamscore."
        )
    view = View(
        np.array([SLEEP_FEATURES.names.index(feature) for feature in settings["features"]], dtype=np.int64),
        stored.arrays[f"{name}_mixing"],
        logged=int(settings["logged"]),
        levels=int(settings["levels"]),
        tracked=int(settings["tracked"]),
        ranged=stored.kind != _FIRST_KIND,
    )
    networks = Networks(*(stored.arrays[f"{name}_{key}"] for key in Networks._fields))
    scaling = stored.arrays[f"{name}_scaling"]
    members, rows, columns = (networks.embedding.shape[axis] for axis in range(3))
    units = networks.recurrence.shape[1] - 1
    shapes = [(columns + 1, 3 * units), (units + 1, 3 * units), (units + 1, OUTPUTS)]
    if (
        [layer.shape for layer in networks[1:]] != [(members, *shape) for shape in shapes]
        or (rows, scaling.shape) != (view.inputs + 1, (2, view.inputs))
        or any(layer.dtype != np.int16 for layer in networks)
        or max(view.inputs, columns, 3 * units) > WIDEST_LAYER
        or len(view.mixing) != len(view.columns)
        or not 0 < view.levels <= view.tracked <= view.mixing.shape[1]
    ):
        raise _misfit(stored)
    return Expert(
        name, view, scaling, networks, float(settings["wake_weight"]), float(settings["sleep_weight"])
    )


def _misfit(stored: ModelFile) -> StreamscoreError:
    """The kernels check no index, so shapes are checked when a model is loaded."""
    return StreamscoreError(f"The arrays of the model {stored.name} do not fit together: fit it again.")
