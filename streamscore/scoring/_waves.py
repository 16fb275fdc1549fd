"""The waves of a whole signal, and a rehearsal of its cues, through the same objects as a live run."""

import logging
from collections.abc import Iterator

import numpy as np

from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Chunk, Lead, Signal
from streamscore.core._messages import Message
from streamscore.scoring._models import Model
from streamscore.scoring._scorer import start_scorer
from streamscore.waves._detector import WaveDetector
from streamscore.waves._message import WaveMessage
from streamscore.waves._phase import warm_up_forecast
from streamscore.waves._settings import CUE_RULES, WaveSettings

_log = logging.getLogger(__name__)


def check_model(model: Model, settings: WaveSettings) -> None:
    if model.mode != "sleep":
        raise StreamscoreError("Waves and cues belong to sleep, and are not offered in anesthesia mode.")
    if settings.cue and not set(needed := CUE_RULES[settings.cue].stages) <= set(model.stages):
        raise StreamscoreError(
            naming("{cue}")
            + f" {settings.cue} needs the stage {' and '.join(needed)}, which {model.name} does not give."
        )


def warm_up_waves(settings: WaveSettings) -> None:
    """Load or compile the kernels before the first sample is due."""
    if settings.is_on:
        detector = WaveDetector(Lead(source="", label="", rate_hz=100.0), settings)
        detector.push(Chunk(np.zeros(1)))
        warm_up_forecast()


def follow_signal(signal: Signal, model: Model, detector: WaveDetector) -> Iterator[Message | WaveMessage]:
    scorer = start_scorer(signal.lead, model, provisional=True)
    for chunk in signal.chunks():
        yield from detector.push_beside(scorer.push, chunk)
    yield from (*scorer.flush(), *detector.flush())


def find_waves(signal: Signal, model: Model, settings: WaveSettings) -> list[WaveMessage]:
    check_model(model, settings)
    detector = WaveDetector(signal.lead, settings)
    waves = [each for each in follow_signal(signal, model, detector) if isinstance(each, WaveMessage)]
    if problem := detector.lasting_problem():
        _log.warning("Note: %s.", problem)
    return waves
