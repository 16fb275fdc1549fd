"""Finds the decisions of a recording or a file: the published ones, or else new ones."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest, Signal
from streamscore.core._messages import Mode, Payload
from streamscore.core._modes import MODES
from streamscore.scoring._events import annotated_events, logged_waves, recording_events
from streamscore.scoring._models import Model, find_model, load_model
from streamscore.scoring._published import as_published
from streamscore.scoring._scored import Scored
from streamscore.scoring._whole_signal import TooShortError, open_signal, score_payloads
from streamscore.storage._corrections import Review, read_review
from streamscore.storage._own_code import names_code
from streamscore.storage._recording import Recording, is_recording
from streamscore.storage._text import printable
from streamscore.waves._settings import WaveSettings

_log = logging.getLogger(__name__)

_NO_REQUEST = LeadRequest()


def gather(
    source: Path | Sequence[Path],
    request: LeadRequest = _NO_REQUEST,
    *,
    mode: Mode | None = None,
    model: str | None = None,
    live: bool = False,
    may_be_short: bool = False,
    waves: WaveSettings | None = None,
) -> Scored:
    """The best that is known of ``source``, corrections included; with ``live``, the live decisions.

    A recording gives what was published, unless an option asks for more. A reviewed file is read as it was
    for its review, unless ``request`` says otherwise. Several paths are joined. With ``waves``, those are
    found afresh; a recording's cues stay as they were given.
    """
    path, *others = [source] if isinstance(source, Path) else source
    review = None if live or others or not MODES[mode or "sleep"].has_nights else read_review(path)
    for part in (path, *others) if others else ():
        if read_review(part):
            _log.warning("The corrections of %s apply to it alone, not to the joined signal.", part)
    if review and model is None:
        model = reviewed_model(review)
    if review and request == _NO_REQUEST:
        request = review.request
    scored = None
    if is_recording(path) and model is None:
        recording = Recording(path)
        mode = mode or recording.header.mode
        if mode == recording.header.mode and request == _NO_REQUEST and not others:
            scored = as_published(recording)
    if scored is None or not (scored.messages or live):
        signal = open_signal([path, *others], request)
        mode = mode or (_exported_mode(signal) if model is None else None)
        scored = score_afresh(
            path.name, signal, load_model(model, mode), whole_night=not live, may_be_short=may_be_short
        )
    if waves:
        from streamscore.scoring._waves import find_waves

        found = find_waves(scored.signal, load_model(model, scored.mode), waves)
        scored = replace(scored, waves=[*map(vars, found), *(each for each in scored.waves if each["cue"])])
    for note in scored.notes:
        _log.warning("%s", note)
    return replace(
        scored,
        revised=not live,
        corrections=review.stages if review and MODES[scored.mode].has_nights else {},
        request=request,
        path=None if others else path,
    )


def published(recording: Recording) -> Scored:
    """What ``gather`` gives of a recording, also of one that has no signal, or no decisions yet."""
    review = read_review(recording.folder)
    if review and review.model and recording.sample_count:
        return gather(recording.folder)
    return replace(as_published(recording), revised=True, corrections=review.stages if review else {})


def reviewed_model(review: Review) -> str | None:
    """The ``--model`` that a night was reviewed with, so that its report shows what the reviewer saw.

    None for a recording's own stages, or a model that is gone.
    Corrections travel with their night, so nothing in them may lead to someone's Python code.
    """
    if review.model is None:
        return None
    if review.model_file is None and _is_shipped(review.model):
        return review.model
    file = Path(review.model_file or "")
    if file.is_absolute() and file.is_file():
        return str(file)
    _log.warning(
        "This night was reviewed with the model %s: give it as --model to get the stages that were on show.",
        printable(review.model_file or review.model, 200),
    )
    return None


def _is_shipped(name: str) -> bool:
    try:
        return not names_code(name) and find_model(name) != Path(name)
    except (StreamscoreError, OSError):
        return False


def score_afresh(
    name: str, signal: Signal, model: Model, *, whole_night: bool, may_be_short: bool = False
) -> Scored:
    try:
        payloads = list(score_payloads(signal, model, name, whole_night=whole_night))
    except TooShortError as error:
        if not may_be_short:
            raise
        _log.warning("%s", error)
        payloads = []
    started_at = signal.lead.started_at
    if isinstance(signal, Recording):
        name, started_at = signal.header.bed, signal.header.started_at.astimezone()
    return Scored(
        name=name,
        signal=signal,
        mode=model.mode,
        model=model.name,
        scoring="whole_night" if model.mode == "sleep" and whole_night else "causal",
        started_at=started_at,
        messages=payloads,
        events=_events(signal),
        waves=logged_waves(signal) if isinstance(signal, Recording) else (),
        margins=getattr(model, "margins", {}),
    )


def _events(signal: Signal) -> list[Payload]:
    if isinstance(signal, Recording):
        logged = [each for topic, each in signal.messages() if topic == "event"]
        return recording_events(signal, [each for each in logged if each.get("time_s") is not None])
    return annotated_events(getattr(signal, "markers", ()))


def _exported_mode(signal: Signal) -> Mode | None:
    """An export of an anesthetic is told by its annotations."""
    texts = (text for _, text in getattr(signal, "markers", ()))
    return "anesthesia" if any(text.startswith("Depth index ") for text in texts) else None
