"""A fitted supervised method as a sleep model: live, on a whole night, and in a file."""

from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, sentence_of
from streamscore.core._feature_set import FeatureSet
from streamscore.core._messages import STAGES
from streamscore.core._stager import ModelMargins, Stager, Verdict
from streamscore.features._catalogue import select_features
from streamscore.methods._classifiers import EpochClassifier
from streamscore.methods._packing import pack, unpack
from streamscore.storage._model_file import ModelFile, write_model_file


@dataclass(frozen=True, kw_only=True)
class FittedModel:
    """``classes`` are the stages that the classifier was fitted on. Any other has a share of zero."""

    name: str
    method: str
    features: FeatureSet
    classes: tuple[str, ...]
    classifier: EpochClassifier
    cleans_isolated_epochs: bool
    subjects: tuple[str, ...]
    margins: ModelMargins = field(default_factory=dict)
    mode: Literal["sleep"] = "sleep"

    @property
    def stages(self) -> tuple[str, ...]:
        return (*STAGES, "MT") if "MT" in self.classes else STAGES

    def start(self, background: Executor | None = None) -> Stager:
        return _Stager(self)

    def whole_night(self, features: Floats) -> Floats:
        shares = np.full((len(features), len(self.stages)), np.nan)
        good = np.asarray(np.isfinite(features).all(axis=1))
        if good.any():
            shares[good] = self.probabilities(features[good])
        if self.cleans_isolated_epochs:
            for middle in np.flatnonzero(good[:-2] & good[1:-1] & good[2:]) + 1:
                shares[middle] = _in_context(*shares[middle - 1 : middle + 2])
        return shares

    def probabilities(self, epochs: Floats) -> Floats:
        shares = np.zeros((len(epochs), len(self.stages)))
        shares[:, [self.stages.index(stage) for stage in self.classes]] = self.classifier.probabilities(
            epochs
        )
        return shares

    def save(self, path: Path) -> None:
        arrays: dict[str, NDArray[Any]] = {}
        settings = {
            "method": self.method,
            "feature_set": self.features.name,
            "auxiliary": self.features.auxiliary,
            "classes": self.classes,
            "cleans_isolated_epochs": self.cleans_isolated_epochs,
            "subjects": self.subjects,
            "margins": self.margins,
            "classifier": pack(self.classifier, arrays),
        }
        stored = ModelFile(
            kind="method", name=self.name, features=self.features.names, settings=settings, arrays=arrays
        )
        write_model_file(path, stored)


def load_fitted(stored: ModelFile) -> FittedModel:
    """Rebuild a model and try it once, so that a damaged file fails now and not in the night."""
    settings = stored.settings
    try:
        model = FittedModel(
            name=stored.name,
            method=settings["method"],
            features=select_features([settings["feature_set"]], auxiliary=tuple(settings["auxiliary"])),
            classes=tuple(settings["classes"]),
            classifier=unpack(settings["classifier"], dict(stored.arrays)),
            cleans_isolated_epochs=bool(settings["cleans_isolated_epochs"]),
            subjects=tuple(settings["subjects"]),
            margins=stored.margins,
        )
        if model.features.names != stored.features:
            raise ValueError("its features are not those of this release")
        model.probabilities(np.ones((1, len(stored.features))))
    except (ValueError, AttributeError, MemoryError) as error:
        raise StreamscoreError(
            f"The model {stored.name} cannot be used (" + sentence_of(error) + "): fit it again."
        ) from error
    return model


def _in_context(before: Floats, middle: Floats, after: Floats) -> Floats:
    """An epoch between two that agree on another stage takes theirs."""
    return (before + after) / 2 if before.argmax() == after.argmax() != middle.argmax() else middle


class _Stager:
    def __init__(self, model: FittedModel) -> None:
        self._model = model
        self._recent: dict[int, Floats] = {}

    def classify(self, features: Floats, *, epoch: int, provisional: bool) -> Verdict:
        if not np.isfinite(features).all():
            roles = " or ".join(map(str.upper, self._model.features.auxiliary))
            return Verdict(None, note=f"the {roles} is flat or lost" if roles else "a feature is missing")
        shares = self._model.probabilities(features[None])[0]
        if provisional or not self._model.cleans_isolated_epochs:
            return Verdict(shares)
        before, middle = self._recent.get(epoch - 2), self._recent.get(epoch - 1)
        self._recent = {epoch: shares}
        if middle is None:
            return Verdict(shares)
        cleaned = self._recent[epoch - 1] = middle if before is None else _in_context(before, middle, shares)
        return Verdict(shares, revised=(epoch - 1, self._model.stages[cleaned.argmax()]))
