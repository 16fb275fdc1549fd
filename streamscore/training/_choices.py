"""The user's choice of a model or a method, small enough to send to a worker, which builds its own."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from uuid import uuid4

from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet
from streamscore.core._messages import Mode
from streamscore.core._stager import Method, MethodOptions, SleepModel
from streamscore.scoring._models import DEFAULT_MODELS, Model, find_model, load_model
from streamscore.storage._fingerprint import fingerprint
from streamscore.storage._own_code import anchored, names_code

DEFAULT_METHOD = "default"


@dataclass(frozen=True)
class ModelChoice:
    """``digest`` is that of the model's file, so that a model fitted anew is another choice."""

    name_or_path: str
    mode: Mode | None
    digest: str

    def load(self) -> Model:
        return _load(self)

    def fitted_on(self, subjects: Iterable[str]) -> list[str]:
        """Those of ``subjects`` whose names the model's file lists."""
        seen = {subject.casefold() for subject in getattr(self.load(), "subjects", ())}
        return sorted({subject for subject in subjects if subject.casefold() in seen})

    def load_sleep_model(self) -> SleepModel:
        model = self.load()
        if model.mode != "sleep":
            raise StreamscoreError(f"{model.name} is a depth model, and a sleep model is needed here.")
        return model


def choose_model(name_or_path: str | None, mode: Mode | None) -> ModelChoice:
    name = DEFAULT_MODELS[mode or "sleep"] if name_or_path is None else name_or_path
    if names_code(name):
        # What the code reads and imports is unknown, so no earlier result counts as current.
        return ModelChoice(anchored(name, Path.cwd()), mode, uuid4().hex)
    path = find_model(name)
    is_named = path is None or path != Path(name)
    return ModelChoice(name if is_named else str(Path(name).resolve()), mode, fingerprint(path))


@lru_cache(maxsize=2)
def _load(choice: ModelChoice) -> Model:
    return load_model(choice.name_or_path, choice.mode)


@dataclass(frozen=True, kw_only=True)
class MethodChoice:
    name: str = DEFAULT_METHOD
    seed: int = 0
    auxiliary: tuple[str, ...] = ()
    adapt: ModelChoice | None = None
    epoch_s: int | None = None
    clusters: int | None = None

    def create(self) -> Method:
        options = MethodOptions(
            seed=self.seed,
            auxiliary=self.auxiliary,
            adapt=self.adapt.load_sleep_model() if self.adapt else None,
            epoch_s=self.epoch_s,
            clusters=self.clusters,
        )
        if self.name == DEFAULT_METHOD:
            from streamscore.training.sleep._method import create_method as create_default

            return create_default(options)
        from streamscore.methods._catalogue import create_method

        return create_method(self.name, options)

    def features(self) -> FeatureSet:
        return self.create().features
