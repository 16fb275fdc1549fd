"""Makes a sleep model of the user's function, class or object. docs/reference/own-code.md has the contract.

The user's code runs as the feature extractor, so that its probabilities are the features. It is then asked
once for each window, whether that is decided live, in hindsight or both.
"""

import copy
import inspect
import logging
from collections.abc import Mapping
from concurrent.futures import Executor
from fractions import Fraction
from functools import partial
from numbers import Real
from typing import Any, Literal
from uuid import uuid4

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet, NoFeaturesError, Window
from streamscore.core._messages import EPOCH_S, STAGES
from streamscore.core._stager import Stager, Verdict
from streamscore.scoring.own._guard import Guard
from streamscore.signal._resampling import RATE_HZ
from streamscore.sleep._smoothing import Hmm, Smoother
from streamscore.storage._own_code import describe_exception
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

_WAKE_SLEEP = ("W", "S")
_EPOCH = EPOCH_S * RATE_HZ
# How much likelier a stage is to stay than to become a given other. On Sleep-EDF, 8 served a classifier of
# single epochs best, and 4 or 16 hardly worse.
_STAYING_WEIGHT = 8
_REVISION_LAG = 2
_SUM_TOLERANCE = 0.02
_MOST_WARNINGS = 10


class OwnModel:
    mode: Literal["sleep"] = "sleep"

    def __init__(self, code: Any, name: str | None = None) -> None:
        self.name: str = name or getattr(code, "__name__", type(code).__name__)
        self.has_state = not (inspect.isroutine(code) or isinstance(code, partial))
        self.new_predictor = lambda: _start_afresh(code) if self.has_state else code
        try:
            stated = self.new_predictor()
        except Exception as error:
            cure = "" if inspect.isclass(code) else " Each night needs its own copy, so give its class."
            raise StreamscoreError(
                f"Starting the model {self.name} raised {describe_exception(error)}.{cure}"
            ) from error
        if not callable(stated):
            raise StreamscoreError(
                f"The model {self.name} cannot be called: give a function from samples to probabilities, or "
                "a class or an object with __call__."
            )
        self.rate_hz = self._number(stated, "rate_hz", RATE_HZ, 1000)
        self.window_s = self._number(stated, "window_s", EPOCH_S, 600)
        self.stated_stages = self._stages(stated)
        self.stages: tuple[str, ...] = _WAKE_SLEEP if "S" in self.stated_stages else STAGES
        self.hmm = Hmm(affinity=1 + (_STAYING_WEIGHT - 1) * np.eye(len(self.stages)))
        # Stored features are found by this name, and the code may have changed since they were stored.
        self.features = FeatureSet(
            name=uuid4().hex,
            names=tuple(f"probability_{stage}" for stage in self.stages),
            start=lambda: _Extractor(self),
        )
        self.was_asked = False
        self._warned: set[str] = set()

    def start(self, background: Executor | None = None) -> Stager:
        return _Stager(self)

    def whole_night(self, features: Floats) -> Floats:
        return self.hmm.whole_night(features)

    def warn(self, note: str) -> None:
        if note not in self._warned and len(self._warned) < _MOST_WARNINGS:
            self._warned.add(note)
            _log.warning("%s gives no stage: %s.", self.name, note)

    def _number(self, stated: Any, key: str, default: float, most: float) -> float:
        value = getattr(stated, key, default)
        if not isinstance(value, Real) or not 1 <= float(value) <= most:
            raise StreamscoreError(f"The {key} of {self.name} must be from 1 to {most}, not {value!r}.")
        return float(value)

    def _stages(self, stated: Any) -> tuple[str, ...]:
        value = getattr(stated, "stages", STAGES)
        stages = tuple(map(str, value)) if np.ndim(value) == 1 else ()
        known = _WAKE_SLEEP if "S" in stages else STAGES
        if len(stages) < 2 or len(set(stages) & set(known)) < len(stages):
            raise StreamscoreError(
                f"The stages of {self.name} must list two or more of {', '.join(STAGES)}, or else W and S, "
                f"not {value!r}."
            )
        return stages


def _start_afresh(code: Any) -> Any:
    """A night never sees the state of another, which may be another person's."""
    return code() if inspect.isclass(code) else copy.deepcopy(code)


class _Extractor:
    """Asks the user's code about the windows of one lead in one night."""

    def __init__(self, model: OwnModel) -> None:
        self._model = model
        self._guard = Guard(model.new_predictor)
        self._needed = round(model.window_s * RATE_HZ)
        self._good_uv, self._good_until = np.empty(0), 0
        self._last: tuple[int, Floats] | None = None

    def __call__(self, window: Window) -> Floats:
        model = self._model
        if model.has_state and window.end_sample % _EPOCH:  # Asking it now would move its state on.
            if self._last is None or window.end_sample - self._last[0] > _EPOCH:
                raise NoFeaturesError("waiting for the end of the epoch")
            return self._last[1].copy()
        samples_uv = self._resample(self._look_back(window))
        is_first, model.was_asked = not model.was_asked, True
        try:
            probabilities = self._check(self._guard.call(samples_uv, is_first=is_first))
        except NoFeaturesError as error:
            model.warn(str(error))
            raise
        self._last = window.end_sample, probabilities
        return probabilities.copy()

    def _look_back(self, window: Window) -> Floats:
        """A window of over 30 s reaches into earlier epochs, all of which must have been good."""
        overlap = self._good_until - (window.end_sample - _EPOCH)
        earlier_uv = self._good_uv[: len(self._good_uv) - overlap] if overlap >= 0 else np.empty(0)
        samples_uv = np.concatenate([earlier_uv, window.samples_uv])
        if window.end_sample % _EPOCH == 0:
            self._good_uv, self._good_until = samples_uv[-max(self._needed, _EPOCH) :], window.end_sample
        if len(samples_uv) < self._needed:
            raise NoFeaturesError(f"waiting for {self._model.window_s:g} s of good signal")
        return samples_uv[-self._needed :].copy()

    def _resample(self, samples_uv: Floats) -> Floats:
        if self._model.rate_hz == RATE_HZ:
            return samples_uv
        from scipy.signal import resample_poly

        count = round(self._model.window_s * self._model.rate_hz)
        ratio = Fraction(count, len(samples_uv))
        return np.asarray(resample_poly(samples_uv, ratio.numerator, ratio.denominator, padtype="reflect"))

    def _check(self, answer: Any) -> Floats:
        stages = self._model.stated_stages
        wanted = f"the probabilities of {', '.join(stages)}"
        if isinstance(answer, Mapping):
            if unknown := [printable(str(key), 30) for key in answer if key not in stages]:
                raise NoFeaturesError(f"the model returned the stage '{unknown[0]}', not {wanted}")
            answer = [answer.get(stage, 0.0) for stage in stages]
        try:
            values = np.asarray(answer, dtype=np.float64)
        except Exception:  # Converting runs the code of the answer's own type.
            values = None
        if answer is None or values is None:
            raise NoFeaturesError(f"the model returned {type(answer).__name__}, not {wanted}")
        if values.squeeze().shape != (len(stages),):
            raise NoFeaturesError(f"the model returned the shape {values.shape}, not {wanted}")
        if not (((values >= 0) & (values <= 2)).all() and abs(values.sum() - 1) <= _SUM_TOLERANCE):
            raise NoFeaturesError("the model returned numbers that are not probabilities with a sum of 1")
        by_stage = dict(zip(stages, (values / values.sum()).flat, strict=True))
        return np.array([by_stage.get(stage, 0.0) for stage in self._model.stages])


class _Stager:
    def __init__(self, model: OwnModel) -> None:
        self._model = model
        self._smoother = Smoother(model.hmm, lag=_REVISION_LAG)
        self._decided: Floats | None = None

    def classify(self, features: Floats, *, epoch: int, provisional: bool) -> Verdict:
        features, stages = np.ascontiguousarray(features), self._model.stages
        if provisional:
            return Verdict(self._decided if self._model.has_state else self._smoother.peek(features))
        self._decided, revised = self._smoother.add(epoch, features[None])
        return Verdict(self._decided, stages[features.argmax()], revised and (revised[0], stages[revised[1]]))
