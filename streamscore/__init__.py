"""Real-time sleep staging and anesthesia depth from one EEG lead. Not a medical device.

The names in ``__all__`` are the public interface. Modules that begin with an underscore are private.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import DepthMessage, LiveMessage, StageMessage
from streamscore.waves._message import WaveMessage

if TYPE_CHECKING:
    from streamscore.live._stream import stream
    from streamscore.scoring._result import Result
    from streamscore.scoring._score import score
    from streamscore.scoring._scorer import Scorer

__all__ = [
    "DepthMessage",
    "LiveMessage",
    "Result",
    "Scorer",
    "StageMessage",
    "StreamscoreError",
    "WaveMessage",
    "score",
    "stream",
]

# Importing numba takes half a second, which `streamscore --help` should not pay.
_ON_FIRST_USE = {
    "Result": "scoring._result",
    "Scorer": "scoring._scorer",
    "score": "scoring._score",
    "stream": "live._stream",
}


def __getattr__(name: str) -> object:
    if name in _ON_FIRST_USE:
        return getattr(import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
