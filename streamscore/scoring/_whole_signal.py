"""Scores a whole signal at full speed, through the same core as a live run."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np

from streamscore.acquisition._notes import told_once
from streamscore.acquisition.files._open import advise_other_channels, open_files
from streamscore.acquisition.files.monitors._vista import VistaFile
from streamscore.acquisition.files.monitors._vital import VitalFile
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._feature_set import FeatureSet
from streamscore.core._lead import LeadRequest, Signal
from streamscore.core._messages import (
    EPOCH_S,
    DepthMessage,
    LiveMessage,
    Payload,
    StageMessage,
    offset_s,
    recording_id,
    to_payload,
)
from streamscore.core._modes import MODES
from streamscore.core._stager import SleepModel
from streamscore.scoring._models import Model
from streamscore.scoring._scorer import start_scorer
from streamscore.signal._amplitude import require_microvolts
from streamscore.sleep._decisions import decide_whole_night, keeps_leads_apart, name_probabilities
from streamscore.sleep._epochs import EpochStream, Observation
from streamscore.storage._recording import Recording

_log = logging.getLogger(__name__)

_DEFAULT_BED = "bed1"
_UNDECIDED = "the model cannot decide on this recording"


class TooShortError(StreamscoreError):
    pass


def open_signal(path: Path | Sequence[Path], request: LeadRequest) -> Signal:
    """Open a file, or several to be joined, whose samples have the size of EEG in microvolts."""
    paths = [path] if isinstance(path, Path) else path
    with told_once():
        signal = open_files(paths, request)
        if isinstance(signal, Recording) and not signal.sample_count:
            raise StreamscoreError(
                f"The recording {signal.folder} holds no signal: it was removed, or none came."
            )
        if not require_microvolts(signal) and request.channel is None and not isinstance(signal, Recording):
            advise_other_channels(paths[0], request, flat=signal.lead.label)
    return signal


def prefers_whole_night(model: Model) -> bool:
    """Whether a file is by default scored in hindsight, as the model is fitted to the night itself."""
    return bool(getattr(model, "learns_from_the_night", False))


def choose_whole_night(model: Model, asked: bool | None) -> bool:
    if asked and model.mode == "anesthesia":
        raise StreamscoreError(naming("Anesthesia depth has no whole-night pass: leave out {whole_night}."))
    return prefers_whole_night(model) if asked is None else asked


def score_signal(
    signal: Signal, model: Model, *, whole_night: bool = False
) -> Iterator[StageMessage | DepthMessage]:
    """The messages that a live run would publish, or with ``whole_night`` the decisions in hindsight.

    A signal too short for one message is an error. Depth has no hindsight, and ignores ``whole_night``.
    """
    if model.mode == "sleep" and isinstance(signal, VistaFile | VitalFile):
        _log.warning(
            "%s is from an anesthesia monitor, but is scored as sleep: for depth, give --mode anesthesia.",
            signal.lead.source,
        )
    if model.mode == "sleep" and whole_night:
        yield from _score_in_hindsight(signal, model)
        return
    scorer = start_scorer(signal.lead, model, provisional=False)
    samples = 0
    for chunk in signal.chunks():
        samples += len(chunk.samples_uv)
        yield from (message for message in scorer.push(chunk) if not isinstance(message, LiveMessage))
    yield from (message for message in scorer.flush() if not isinstance(message, LiveMessage))
    _require_length(signal, samples, MODES[model.mode].step_s)


def score_payloads(signal: Signal, model: Model, name: str, *, whole_night: bool) -> Iterator[Payload]:
    return payloads_of(signal, name, score_signal(signal, model, whole_night=whole_night))


def payloads_of(signal: Signal, name: str, messages: Iterable[Any]) -> Iterator[Payload]:
    """Messages as they are published. ``name`` identifies a signal that states no start."""
    started_at = signal.lead.started_at
    if isinstance(signal, Recording):
        bed, recording = signal.header.bed, signal.header.recording
    else:
        bed, recording = _DEFAULT_BED, recording_id(started_at) if started_at else Path(name).stem
    for message in messages:
        time = started_at + timedelta(seconds=offset_s(message)) if started_at else None
        yield to_payload(vars(message), bed=bed, recording=recording, time=time)


def observe_epochs(
    signal: Signal, features: FeatureSet, *, every_lead: bool = False
) -> Iterator[Observation]:
    """The quality and the features of each whole epoch."""
    stream = EpochStream(signal.lead, features, provisional=False, every_lead=every_lead)
    samples = 0
    for chunk in signal.chunks():
        samples += len(chunk.samples_uv)
        yield from stream.push(chunk)
    yield from stream.flush()
    _require_length(signal, samples, EPOCH_S)


def extract_night(signal: Signal, features: FeatureSet) -> tuple[Floats, list[str]]:
    """A row of features (NaN if the signal is bad) for each epoch, and the lead that it was taken from."""
    observations = list(observe_epochs(signal, features))
    return _feature_rows(observations, features), [each.lead or "" for each in observations]


def _feature_rows(observations: Sequence[Observation], features: FeatureSet) -> Floats:
    rows = np.full((len(observations), len(features.names)), np.nan)
    for row, observation in zip(rows, observations, strict=True):
        if observation.features is not None:
            row[:] = observation.features
    return rows


def _score_in_hindsight(signal: Signal, model: SleepModel) -> Iterator[StageMessage]:
    observations = list(observe_epochs(signal, model.features, every_lead=keeps_leads_apart(model)))
    leads = [observation.lead for observation in observations]
    other_leads = [observation.other_leads for observation in observations]
    rows = decide_whole_night(model, _feature_rows(observations, model.features), leads, other_leads)
    for row, observation in zip(rows, observations, strict=True):
        is_good = observation.quality == "ok"
        stage, probabilities = name_probabilities(row if is_good else None, model.stages)
        yield StageMessage(
            epoch=observation.epoch,
            onset_s=float(observation.epoch * EPOCH_S),
            stage=stage,
            raw_stage=stage,
            probabilities=probabilities,
            quality=observation.quality,
            revised=None,
            model=model.name,
            note=observation.note or (_UNDECIDED if stage is None and is_good else None),
            lead=observation.lead,
            advice=observation.advice,
        )


def _require_length(signal: Signal, samples: int, needed_s: int) -> None:
    rate_hz = signal.lead.rate_hz
    if samples < int(needed_s * rate_hz):
        raise TooShortError(
            f"The signal is too short: {samples:,} samples at {rate_hz:g} Hz last "
            f"{samples * 100 // rate_hz / 100:g} s, and the first result needs {needed_s} s."
        )
