"""What `review` does: opens a night, and serves it until it is stopped."""

import asyncio
import logging
import os
import shlex
import sys
import threading
import webbrowser
from functools import partial
from pathlib import Path

from streamscore.batch.jobs._export import find_recording
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._modes import MODES
from streamscore.live._process import run_until_stopped
from streamscore.live._settings import parse_listen_address
from streamscore.outputs.report._report import report_of
from streamscore.outputs.review._server import serve_review
from streamscore.outputs.review._session import ReviewSession
from streamscore.scoring._gather import gather, reviewed_model
from streamscore.scoring._models import DEFAULT_MODELS, find_model
from streamscore.storage._corrections import CorrectionLog, read_review
from streamscore.storage._text import escape_controls
from streamscore.waves._settings import WaveSettings

_log = logging.getLogger(__name__)


def review_night(
    path: Path,
    request: LeadRequest,
    *,
    model: str | None,
    night: int | None,
    http: str,
    waves: WaveSettings | None,
) -> None:
    host, port = parse_listen_address(http, "--http")
    path = find_recording(path)
    session, log = open_session(path, request, model=model, night=night, waves=waves)
    run_until_stopped(partial(_serve, session, host, port))
    if log.stages:
        command = (
            f"streamscore train {shlex.quote(str(path))} --adapt {DEFAULT_MODELS['sleep']} --out mine.npz"
        )
        _log.info("%s", escape_controls(f"{log.file} holds your stages of {len(log.stages)} epochs."))
        _log.info("%s", escape_controls(f"To fit a model to them: {command}"))


def open_session(
    path: Path,
    request: LeadRequest,
    *,
    model: str | None,
    night: int | None,
    waves: WaveSettings | None = None,
) -> tuple[ReviewSession, CorrectionLog]:
    if model is None and (review := read_review(path)):
        model = reviewed_model(review)
    scored = gather(path, request, model=model, waves=waves)
    if not MODES[scored.mode].has_nights:
        raise StreamscoreError(f"Only sleep stages can be reviewed, and {scored.model} gives a depth index.")
    if scored.is_wake_or_sleep:
        raise StreamscoreError(
            f"{scored.model} tells only wake from sleep: review the five stages of --model "
            f"{DEFAULT_MODELS['sleep']}."
        )
    if next(scored.signal.chunks(), None) is None:
        raise StreamscoreError(f"The recording {path} holds no signal, so there is no trace to review.")
    log = CorrectionLog(
        path,
        scored.request,
        model=scored.model,
        model_file=str(Path(model).resolve()) if model and find_model(model) == Path(model) else None,
        published=scored.scoring == "published",
    )
    report = report_of(scored, night)
    if len(report.nights) > 1:
        _log.info("This is the last of %d nights; --night chooses another.", len(report.nights))
    parts = report.nights[-1].parts
    for other in {part.outline for part in parts} - {report.outline}:
        _log.info("%s", escape_controls(f"A part of this night is in {other.path}: review that by itself."))
    own = [part.epochs for part in parts if part.outline == report.outline]
    return ReviewSession(scored, range(own[0].start, own[-1].stop), log), log


async def _serve(session: ReviewSession, host: str, port: int, stopping: asyncio.Event) -> None:
    try:
        async with serve_review(session, host=host, port=port) as url:
            _log.info("Review: %s\nEach change is saved at once. Ctrl-C ends the review.", url)
            if _has_a_screen():
                threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
            await stopping.wait()
    except OSError as error:
        raise StreamscoreError(
            f"The review cannot listen on {host}:{port} ({error.strerror}): give --http another HOST:PORT."
        ) from error


def _has_a_screen() -> bool:
    """Without one, a text browser would take over the terminal."""
    is_sessiontop = sys.platform in ("win32", "darwin") or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()
    return sys.stderr.isatty() and bool(is_sessiontop)
