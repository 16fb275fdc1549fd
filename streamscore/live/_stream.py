"""``streamscore.stream``: the source and the scorer of `run`, without its outputs."""

import logging
import os
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from pathlib import Path

from streamscore.acquisition._live_timing import LiveTiming
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import LiveMessage, Message, Mode
from streamscore.core._options import spread
from streamscore.live._settings import BedSettings, parse_speed
from streamscore.live.bed._config import BedConfig, configure_bed
from streamscore.scoring._arguments import errors_in_python_words, in_python_words, lead_request
from streamscore.scoring._models import ModelArgument, load_model
from streamscore.scoring._scorer import start_scorer
from streamscore.scoring._warm_up import warm_up
from streamscore.scoring._waves import warm_up_waves
from streamscore.waves._detector import WaveDetector
from streamscore.waves._message import WaveMessage
from streamscore.waves._settings import CueKind, Polarity, WaveSettings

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
    waves: bool = False,
    cue: CueKind | None = None,
    polarity: Polarity | None = None,
    cue_delay_ms: float = 0.0,
) -> Generator[Message | WaveMessage, None, None]:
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
    waves, cue, polarity, cue_delay_ms
        As ``--waves``, ``--cue``, ``--polarity`` and ``--cue-delay``: yield each ``WaveMessage`` too.
        No sound is played. A cue comes at the moment to give it, or not at all if your loop is behind.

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
            waves=spread(WaveSettings)(
                waves=waves,
                cue=cue,
                polarity=polarity,
                cue_delay=cue_delay_ms,
                cue_sound=cue and [Path("off")],
            ),
        )
        # Beds share their models, but in a notebook a model's file may be fitted anew between two calls.
        return _messages(replace(configure_bed(settings), model=load_model(model, mode)))


def _messages(config: BedConfig) -> Generator[Message | WaveMessage, None, None]:
    warm_up(config.model, apart=False)
    settings = config.settings.waves
    warm_up_waves(settings)
    with errors_in_python_words(), closing(config.open()) as source:
        scorer = start_scorer(source.lead, config.model, provisional=True)
        detector = WaveDetector(source.lead, settings) if settings.is_on else None
        timing, count = LiveTiming() if detector and not config.signal else None, 0
        was_up, told = True, {None, ""}
        while (chunks := source.read(1 if timing and settings.cue else 0)) is not None:
            problem = source.problem
            if problem and was_up:
                _log.warning("%s", in_python_words(problem))
            was_up = problem is None
            if timing and chunks:
                timing.follow(source, count + sum(len(chunk.samples_uv) for chunk in chunks))
            messages: list[Message] = []
            for chunk in chunks:
                count += len(chunk.samples_uv)
                age_s = timing.age_s(count / source.lead.rate_hz) if timing else None
                for each in (
                    detector.push_beside(scorer.push, chunk, age_s) if detector else scorer.push(chunk)
                ):
                    if isinstance(each, WaveMessage):
                        yield replace(each, lsl_time_s=timing.lsl_time_s(each.onset_s)) if timing else each
                    else:
                        messages.append(each)
            if detector and messages and (doubt := detector.lasting_problem()) not in told:
                told.add(doubt)
                _log.warning("%s.", in_python_words(doubt or ""))
            for message in messages:
                # The messages that a late gap completes describe old signal, so they are not current.
                is_current = message is messages[-1] and (was_up or message.quality != "ok")
                if is_current or not isinstance(message, LiveMessage):
                    yield message
        yield from (*(detector.flush() if detector else ()), *scorer.flush())
