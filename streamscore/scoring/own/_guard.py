"""Calls the user's code on a thread of its own, so that scoring goes on if it raises or never returns."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from typing import Any

from streamscore.core._arrays import Floats
from streamscore.core._feature_set import NoFeaturesError
from streamscore.storage._own_code import describe_exception

Predictor = Callable[[Floats], Any]

_PATIENCE_S = 5.0
# A first call may load weights, or compile.
_FIRST_PATIENCE_S = 20.0
# A thread cannot be ended from outside, so only so many are left behind.
_MOST_STUCK = 3


class Guard:
    def __init__(self, new_predictor: Callable[[], Predictor]) -> None:
        self._new_predictor = new_predictor
        self._predict = self._start()
        self._stuck: list[Future[Any]] = []

    def call(self, samples_uv: Floats, *, is_first: bool) -> Any:
        """Raises NoFeaturesError, which says what went wrong."""
        self._stuck = [each for each in self._stuck if not each.done()]
        if len(self._stuck) >= _MOST_STUCK:
            raise NoFeaturesError("the model has not answered its earlier calls")
        answer: Future[Any] = Future()
        threading.Thread(
            target=_run, args=(self._predict, samples_uv, answer), name="own model", daemon=True
        ).start()
        patience_s = _FIRST_PATIENCE_S if is_first else _PATIENCE_S
        try:
            error = answer.exception(patience_s)
        except TimeoutError:
            self._stuck.append(answer)
            self._predict = self._start()  # The stuck call may yet change the old state.
            raise NoFeaturesError(f"the model did not answer within {patience_s:g} s") from None
        if error is not None:
            raise NoFeaturesError(f"the model raised {describe_exception(error)}")
        return answer.result()

    def _start(self) -> Predictor:
        """The user's object is made within the first call, as making it may fail or hang too."""
        predictor = cache(self._new_predictor)
        return lambda samples_uv: predictor()(samples_uv)


def _run(predict: Predictor, samples_uv: Floats, answer: "Future[Any]") -> None:
    try:
        answer.set_result(predict(samples_uv))
    except BaseException as error:  # Also sys.exit().
        answer.set_exception(error)
