"""Gets a model's kernels ready before the first sample is due, and compiles them on a first start."""

import gc
import os
import subprocess
import sys
import threading
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numba.core import event

from streamscore.acquisition.simulator._signal import simulate
from streamscore.core._lead import Chunk
from streamscore.scoring._models import Model, load_model
from streamscore.scoring._scorer import start_scorer

_WARM_UP_S = 70
_HIGHPASS_HZ = 3.0
# Each process that compiles takes 200 MB.
_MEMORY_FOR_TWO_BYTES = 900e6
_FROM_THE_END = "from-the-end"


class _NotCachedError(Exception):
    pass


class _Refusal(event.Listener):
    """Keeps the thread that made it from compiling."""

    def __init__(self) -> None:
        self._thread = threading.get_ident()

    def on_start(self, _: Any) -> None:
        if threading.get_ident() == self._thread:
            raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


class _Notice(event.Listener):
    has_spoken = False

    def on_start(self, _: Any) -> None:
        if not self.has_spoken:
            self.has_spoken = True
            # Not through the log, which a batch holds back until its file is done.
            print("Compiling, which takes some seconds. Later runs start at once.", file=sys.stderr)

    def on_end(self, _: Any) -> None:
        pass


def announce_compiling() -> None:
    """From now on, say once if a kernel is missing from numba's cache."""
    event.register("numba:compile", _Notice())


def warm_up(model: Model, *, apart: bool) -> None:
    """With ``apart``, other processes fill numba's cache with the kernels of the default models.

    They work side by side, cannot stall this process's threads, and take the compiler's memory with them.
    Whatever they leave undone is compiled here.
    """
    if apart:
        with suppress(_NotCachedError), event.install_listener("numba:compile", _Refusal()):
            return _score_a_minute(model)
        if type(model) is type(load_model(None, model.mode)):
            _compile_apart(model.mode)
    return _score_a_minute(model)


def _score_a_minute(model: Model) -> None:
    signal = simulate(model.mode, duration_s=_WARM_UP_S)
    roles = model.features.auxiliary if model.mode == "sleep" else ()
    scorer = start_scorer(replace(signal.lead, highpass_hz=_HIGHPASS_HZ), model, provisional=True)
    good_uv = [chunk.samples_uv for chunk in signal.chunks()]
    for samples_uv in (*good_uv, np.full_like(good_uv[0], np.nan)):
        scorer.push(Chunk(samples_uv, False, dict.fromkeys(roles, samples_uv)))


def _compile_apart(mode: str) -> None:
    jobs = [mode, _FROM_THE_END] if mode == "sleep" and _has_room_for_two() else [mode]
    # Colouring the errors that numba raises and catches while it infers types is slow.
    settings = {"PYTHONPATH": os.pathsep.join(sys.path), "NUMBA_DISABLE_ERROR_MESSAGE_HIGHLIGHTING": "1"}
    with suppress(OSError), ExitStack() as waiting:
        for job in jobs:
            waiting.enter_context(
                subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, job],
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=os.environ | settings,
                    start_new_session=True,  # After Ctrl-C, this process would else begin their work anew.
                )
            )


def _has_room_for_two() -> bool:
    if sys.platform != "linux":
        return (os.cpu_count() or 1) > 1
    memory_bytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return len(os.sched_getaffinity(0)) > 1 and memory_bytes >= _MEMORY_FOR_TWO_BYTES


def _compile_from_the_end() -> None:
    """The half of a sleep model's kernels that scoring comes to last."""
    from streamscore.features.kernels.sleep._folded import FOLDED_EPOCH, FOLDED_NAMES, folded_features

    model = load_model()
    if model.mode == "sleep":
        folded_features(np.zeros(FOLDED_EPOCH), 1, np.empty(len(FOLDED_NAMES)))
        model.start().classify(np.ones(len(model.features.names)), epoch=0, provisional=False)


if __name__ == "__main__":
    gc.disable()
    if sys.argv[1] == _FROM_THE_END:
        _compile_from_the_end()
    else:
        _score_a_minute(load_model(None, "sleep" if sys.argv[1] == "sleep" else "anesthesia"))
    os._exit(0)  # Tidying up takes a third of a second.
