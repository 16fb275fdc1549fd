"""The core: samples in, messages out, no I/O."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, Lead
from streamscore.core._messages import Message, Mode
from streamscore.scoring._models import Model, ModelArgument, load_model
from streamscore.sleep._scorer import SleepScorer

_FLOAT = np.dtype(np.float64)


class ChunkScorer(Protocol):
    delay_s: float

    def push(self, chunk: Chunk) -> list[Message]: ...

    def flush(self) -> list[Message]: ...


def start_scorer(
    lead: Lead, model: Model, *, provisional: bool, background: Executor | None = None
) -> ChunkScorer:
    """The scorer of the model's mode. Live runs, files, training and evaluation all start here."""
    if model.mode == "sleep":
        return SleepScorer(lead, model, provisional=provisional, background=background)
    from streamscore.depth._scorer import DepthScorer

    return DepthScorer(lead, model)


class Scorer:
    """Scores one EEG lead as it arrives.

    A decision depends only on the samples up to ``delay_s`` after its window, and never on how they were
    cut into chunks. Time is the sample count, so pass NaN for lost samples. Use one Scorer a recording.

    Do not trust it for diagnosis or dosing, or on leads and people unlike those in the model's card.

    Parameters
    ----------
    rate_hz
        The sampling rate, from 100 Hz to 20 kHz.
    model
        A model's name, the path of a model file, or your own function, class or object. By default the
        mode's own.
    mode
        "sleep" or "anesthesia". By default, the model's mode, or else "sleep".
    lowpass_hz, highpass_hz
        The amplifier's band limits, if they are known.
    """

    def __init__(
        self,
        rate_hz: float,
        model: ModelArgument | None = None,
        *,
        mode: Mode | None = None,
        lowpass_hz: float | None = None,
        highpass_hz: float | None = None,
    ) -> None:
        lead = Lead(
            source="samples", label="", rate_hz=float(rate_hz), lowpass_hz=lowpass_hz, highpass_hz=highpass_hz
        )
        self._scorer = start_scorer(lead, load_model(model, mode), provisional=True)

    @property
    def delay_s(self) -> float:
        """How long the resampler holds a window back; under 0.5 s."""
        return self._scorer.delay_s

    def push(
        self,
        samples_uv: ArrayLike,
        *,
        poor_contact: bool = False,
        auxiliary_uv: Mapping[str, ArrayLike] | None = None,
    ) -> list[Message]:
        """Take the next samples, in microvolts, and return the messages that they complete.

        ``poor_contact`` passes on a device's own warning. ``auxiliary_uv`` holds the same instants of
        "eog" and "emg", for a model that was fitted with them.
        """
        auxiliary = None
        if auxiliary_uv:
            auxiliary = {role: _one_lead(samples) for role, samples in auxiliary_uv.items()}
        return self._scorer.push(Chunk(_one_lead(samples_uv), poor_contact, auxiliary))

    def flush(self) -> list[Message]:
        """End the signal, and return the messages that the resampler's delay held back."""
        return self._scorer.flush()


def _one_lead(samples: ArrayLike) -> Floats:
    lead = np.asarray(samples, _FLOAT)
    if lead.ndim != 1:
        raise StreamscoreError(f"Samples must be one lead, a 1-D sequence, but their shape is {lead.shape}.")
    return lead
