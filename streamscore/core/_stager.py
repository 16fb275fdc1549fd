"""What a sleep model provides to plug into the scorer, and what a method provides to be fitted."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple, Protocol

from streamscore.core._arrays import Floats
from streamscore.core._feature_set import FeatureSet

# A model may have ``margins``. For the decisions "live", "revised" and "whole_night", they give each of a
# night's figures two offsets, which lead from the model's value to the ends of the figure's likely range.
ModelMargins = Mapping[str, Mapping[str, Sequence[float]]]


class Verdict(NamedTuple):
    """A stager's answer. ``probabilities`` follow the model's ``stages``, and the largest is the stage.

    A stager that cannot decide gives None and a ``note``. ``raw_stage`` is its decision before smoothing,
    where it smooths, and ``revised`` is ``(epoch, stage)`` for an earlier epoch.
    """

    probabilities: Floats | None
    raw_stage: str | None = None
    revised: tuple[int, str] | None = None
    note: str | None = None


class Stager(Protocol):
    """The state of one night."""

    def classify(self, features: Floats, *, epoch: int, provisional: bool) -> Verdict:
        """Judge a window of good signal. Epochs come in order, and those with a bad signal are left out.

        A provisional call judges the last 30 s while ``epoch`` is under way, and must change no state.
        """


class SleepModel(Protocol):
    """A fitted model. It holds no state of a night, so beds and threads share it."""

    @property
    def mode(self) -> Literal["sleep"]: ...

    @property
    def name(self) -> str: ...

    @property
    def stages(self) -> tuple[str, ...]: ...

    @property
    def features(self) -> FeatureSet: ...

    def start(self, background: Executor | None = None) -> Stager:
        """Begin a night. Slow work may go to ``background``, but decisions must not depend on it."""

    def whole_night(self, features: Floats) -> Floats:
        """Probabilities of every epoch given all of them. A row of NaN goes in and out for a bad epoch."""


class SavableModel(SleepModel, Protocol):
    def save(self, path: Path) -> None: ...


@dataclass(frozen=True, kw_only=True)
class LabelledNight:
    """One row of ``features`` and one of ``stages`` for each consecutive epoch.

    An epoch with a bad signal is a row of NaN, and a feature that a table lacks is a column of NaN.
    A stage is one of ``STAGES``, "MT" for movement time, "S" for unspecified sleep, or None if unscored.
    ``leads`` tells the epochs of one lead from those of another, if a device changed its lead.
    """

    subject: str
    name: str
    features: Floats
    stages: Sequence[str | None]
    leads: Sequence[str | None] = ()


class Method(Protocol):
    """A way to fit a sleep model."""

    @property
    def features(self) -> FeatureSet: ...

    def fit(self, nights: Sequence[LabelledNight], *, name: str) -> SavableModel: ...


@dataclass(frozen=True, kw_only=True)
class MethodOptions:
    """The options of ``train`` and ``evaluate --method``. A method refuses those that it has no use for."""

    seed: int = 0
    auxiliary: tuple[str, ...] = ()
    adapt: SleepModel | None = None
    epoch_s: int | None = None
    clusters: int | None = None
