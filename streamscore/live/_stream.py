"""``streamscore.stream``: the source and the scorer of `run`, without its outputs."""

import logging
import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import LiveMessage, Message, Mode
from streamscore.live._settings import BedSettings, parse_speed
from streamscore.live.bed._config import BedConfig, configure_bed
from streamscore.scoring._arguments import errors_in_python_words, in_python_words, lead_request
from streamscore.scoring._models import ModelArgument, load_model
from streamscore.scoring._scorer import start_scorer
from streamscore.scoring._warm_up import warm_up

_log = logging.getLogger(__name__)


def stream(
    source: str | os.PathLike[str],
    *,
    rate_hz: float | None = None,
    channel: str | int | None = None,
    unit: str | None = None,
    scale: float | None = None,
    mode: Mode | None = None,
    model: ModelArgument | None = None,
    speed: float | None = None,
    eog: str | None = None,
    emg: str | None = None,
) -> Generator[Message, None, None]:
    """Score a live source, and yield each message as it is decided.

    The source is opened at the first step, and closed when you leave the loop or call ``close()``. If it
    falls silent, it reconnects by itself, and the messages meanwhile have the quality ``"gap"``.

    Nothing is recorded or published: the ``run`` command does that. If your loop falls behind, every
    ``StageMessage`` and ``DepthMessage`` still arrives, but an outdated ``LiveMessage`` is left out.

    Parameters
    ----------
    source
        What ``run`` takes: ``"lsl"``, ``"lsl:NAME"``, ``"DEVICE:PORT"``, or a file to replay.
    rate_hz, channel, unit, scale, mode, model, eog, emg
        As for ``score``.
    speed
        For a file, how many times as fast as real time to play it. ``math.inf`` does not wait.

    Yields
    ------
    StageMessage, LiveMessage or DepthMessage
        For sleep, a ``LiveMessage`` every 10 s and a ``StageMessage`` every 30 s. For anesthesia, a
        ``DepthMessage`` every second.

    Examples
    --------
    >>> for message in streamscore.stream("lsl"):
    ...     if message.topic == "live" and message.stage == "N3":
    ...         play_tone()
    """
    if not isinstance(source, str | os.PathLike):
        raise StreamscoreError(
            '`source` is a name such as "lsl", or a path: give samples to score() or Scorer.'
        )
    with errors_in_python_words():
        settings = BedSettings(
            name="stream",
            source=os.fspath(source),
            request=lead_request(rate_hz=rate_hz, channel=channel, unit=unit, scale=scale, eog=eog, emg=emg),
            mode=mode,
            model=os.fspath(model) if isinstance(model, str | os.PathLike) else None,
            speed=None if speed is None else parse_speed(str(speed)),
        )
        # Beds share their models, but in a notebook a model's file may be fitted anew between two calls.
        return _messages(replace(configure_bed(settings), model=load_model(model, mode)))


def _messages(config: BedConfig) -> Generator[Message, None, None]:
    warm_up(config.model, apart=False)
    with errors_in_python_words(), closing(config.open()) as source:
        scorer = start_scorer(source.lead, config.model, provisional=True)
        was_up = True
        while (chunks := source.read()) is not None:
            problem = source.problem
            if problem and was_up:
                _log.warning("%s", in_python_words(problem))
            was_up = problem is None
            messages = [message for chunk in chunks for message in scorer.push(chunk)]
            for message in messages:
                # The messages that a late gap completes describe old signal, so they are not current.
                is_current = message is messages[-1] and (was_up or message.quality != "ok")
                if is_current or not isinstance(message, LiveMessage):
                    yield message
        yield from scorer.flush()
