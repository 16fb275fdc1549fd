"""The fitted part of the depth index: small networks from band densities to a number on BIS's scale."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.features.kernels.depth._bands import FEATURE_NAMES
from streamscore.storage._model_file import ModelFile, write_model_file

_KIND = "depth"
LATEST_GENERATION = max(FEATURE_NAMES)


@dataclass(frozen=True, kw_only=True, eq=False)
class DepthModel:
    """The mean of several networks. It holds no state of a recording, so beds and threads share it.

    ``layers`` are weights (network, input, output) and biases (network, 1, output), with rectifiers between.
    ``floor_uv2_per_hz`` is added to every density, so that clean and noisy amplifiers look more alike.
    ``generation`` says which features it takes, and which rules for suppression and faults apply.
    """

    name: str
    floor_uv2_per_hz: float
    layers: Sequence[tuple[Floats, Floats]]
    generation: int
    subjects: tuple[str, ...] = ()
    mode: Literal["anesthesia"] = field(default="anesthesia", init=False)

    def predict(self, densities: Floats) -> float:
        values = np.log(densities.reshape(1, -1) + self.floor_uv2_per_hz)
        for weights, biases in self.layers[:-1]:
            values = np.maximum(values @ weights + biases, 0)
        weights, biases = self.layers[-1]
        return float((values @ weights + biases).sum()) / len(weights)

    def save(self, path: Path) -> None:
        arrays = {
            f"{part}_{number}": array
            for number, layer in enumerate(self.layers)
            for part, array in zip(("weights", "biases"), layer, strict=True)
        }
        settings = {
            "floor_uv2_per_hz": self.floor_uv2_per_hz,
            "layers": len(self.layers),
            "subjects": self.subjects,
            "generation": self.generation,
        }
        features = FEATURE_NAMES[self.generation]
        write_model_file(
            path, ModelFile(kind=_KIND, name=self.name, features=features, settings=settings, arrays=arrays)
        )


def load(stored: ModelFile) -> DepthModel:
    # Files of the first two generations do not name theirs.
    generation = stored.settings.get("generation", 1 if stored.features == FEATURE_NAMES[1] else 2)
    if stored.features != FEATURE_NAMES.get(generation):
        raise StreamscoreError(
            f"The model {stored.name} uses features that this release does not compute: fit it again."
        )
    model = DepthModel(
        name=stored.name,
        generation=generation,
        floor_uv2_per_hz=stored.settings["floor_uv2_per_hz"],
        layers=[
            (stored.arrays[f"weights_{number}"], stored.arrays[f"biases_{number}"])
            for number in range(stored.settings["layers"])
        ],
        subjects=tuple(stored.settings["subjects"]),
    )
    if not _gives_a_number(model):
        raise StreamscoreError(f"The model {stored.name} is damaged, as it gives no number: fit it again.")
    return model


def _gives_a_number(model: DepthModel) -> bool:
    try:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(model.predict(np.zeros(len(FEATURE_NAMES[model.generation])))))
    except (ValueError, ZeroDivisionError):
        return False
