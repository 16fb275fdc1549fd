"""``brainflow:BOARD,KEY=VALUE,...``: any board that BrainFlow drives, as an extra."""

import sys
import time
from collections.abc import Generator
from contextlib import ExitStack, suppress
from difflib import get_close_matches
from functools import cache, partial
from importlib import resources
from typing import Any

from streamscore.acquisition._link import SourceUnavailableError
from streamscore.acquisition.own._link import Feed, Piece
from streamscore.acquisition.timing._stamps import GapFinder
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.storage._text import printable

_POLL_S = 0.05
# BrainFlow does not tell when a board has gone, and never reconnects.
_SILENT_S = 10.0
_BUFFER_S = 120


def brainflow_feed(spec: str, request: LeadRequest) -> Feed:
    library = _load_brainflow()
    name, *settings = (part.strip() for part in spec.partition(":")[2].split(","))
    board, parameters = _find_board(name), _parameters(settings)
    is_relay = board.name in ("PLAYBACK_FILE_BOARD", "STREAMING_BOARD")
    try:
        layout = library.BoardShim.get_board_descr(parameters.master_board if is_relay else board)
    except library.BrainFlowError:
        layout = {}
    source = f"brainflow:{_name_of(board)}"
    if not (eeg := layout.get("eeg_channels")):
        cure = ": name the board that made the signal, as in ,master_board=cyton" * is_relay
        raise StreamscoreError(f"{source} has no EEG channels{cure}.")
    names = layout.get("eeg_names", "").split(",")
    rate_hz = float(request.rate_hz or layout["sampling_rate"])
    labels = tuple(names) if len(names) == len(eeg) else ("",) * len(eeg)
    return Feed(source, rate_hz, labels, partial(_read, source, board, parameters, layout, rate_hz))


def _read(
    source: str, board: Any, parameters: Any, layout: dict[str, Any], rate_hz: float
) -> Generator[Piece, None, None]:
    library, gaps = _load_brainflow(), GapFinder(rate_hz)
    try:
        with ExitStack() as stack:
            session = library.BoardShim(board, parameters)
            session.prepare_session()
            stack.callback(_release, session)
            if board.name == "PLAYBACK_FILE_BOARD":
                session.config_board("old_timestamps")  # They show the file's gaps.
            session.start_stream(round(_BUFFER_S * rate_hz))
            heard_s = time.monotonic()
            while time.monotonic() - heard_s < _SILENT_S or board.name == "PLAYBACK_FILE_BOARD":
                time.sleep(_POLL_S)
                data = session.get_board_data()
                rows = data[layout["eeg_channels"]].T
                if len(rows):
                    heard_s, runs = time.monotonic(), gaps.push(data[layout["timestamp_channel"]], rows)
                else:
                    runs = gaps.flush() if time.monotonic() - heard_s > 1 else []
                # An empty piece lets the link close a silent board.
                yield from [Piece(samples, lost) for lost, samples in runs] or [Piece(rows[:0])]
    except library.BrainFlowError as error:
        reason = library.BrainFlowExitCodes(error.exit_code).name
        raise SourceUnavailableError(
            f"BrainFlow cannot read {source} ({reason}): check the board, and the settings that it needs, "
            "such as ,serial_port=PORT."
        ) from error
    raise SourceUnavailableError(f"{source} sends no samples: check that the board is on and in reach.")


def _release(session: Any) -> None:
    with suppress(_load_brainflow().BrainFlowError):
        session.release_session()


@cache
def _load_brainflow() -> Any:
    try:
        from brainflow import board_shim
    except ImportError as error:
        raise StreamscoreError(
            "This source needs BrainFlow: pip install 'streamscore[brainflow]'."
        ) from error
    if sys.version_info < (3, 12):
        # There it looks for its library through pkg_resources, which setuptools no longer has.
        board_shim.files = lambda _: resources.files("brainflow")
    try:
        board_shim.BoardShim.disable_board_logger()
    except OSError as error:
        raise StreamscoreError(f"BrainFlow's library does not load on this computer: {error}.") from error
    return board_shim


def _name_of(board: Any) -> str:
    return str(board.name).lower().removesuffix("_board")


def _find_board(text: str) -> Any:
    boards = {_name_of(board): board for board in _load_brainflow().BoardIds if board.name != "NO_BOARD"}
    name = text.lower().replace("-", "_").removesuffix("_board")
    for known, board in boards.items():
        if name in (known, known.removesuffix("_file")) or text == str(board.value):
            return board
    close = get_close_matches(name, boards) or ["synthetic", "cyton", "ganglion", "muse_2"]
    raise StreamscoreError(
        f"BrainFlow has no board '{printable(text)}': give brainflow:BOARD with a name or number of its "
        f"BoardIds, such as {', '.join(close)}."
    )


def _parameters(settings: list[str]) -> Any:
    parameters = _load_brainflow().BrainFlowInputParams()
    for key, _, value in (map(str.strip, setting.partition("=")) for setting in settings):
        if key not in vars(parameters):
            known = ", ".join(vars(parameters))
            raise StreamscoreError(
                f"BrainFlow has no setting '{printable(key)}': give KEY=VALUE with {known}."
            )
        if key == "master_board":
            parameters.master_board = _find_board(value).value
        elif isinstance(getattr(parameters, key), str):
            setattr(parameters, key, value)
        elif value.isdecimal():
            setattr(parameters, key, int(value))
        else:
            raise StreamscoreError(f"BrainFlow's {key} takes a whole number, not '{printable(value)}'.")
    return parameters
