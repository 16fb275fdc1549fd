"""An iterator of chunks as a link. It runs on a thread of its own, as it may block for any time."""

import logging
import queue
import threading
from collections.abc import Callable, Generator
from contextlib import closing, suppress
from typing import NamedTuple

from streamscore.acquisition._link import Arrival, Link, SourceUnavailableError, describe_lead
from streamscore.acquisition._profiles import Profile
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.storage._own_code import describe_exception

_log = logging.getLogger(__name__)

_FIRST_SAMPLE_S = 30.0
_RETRY_S = 2.0
_WAIT_S = 0.1
_MOST_WAITING = 256


class Piece(NamedTuple):
    """A row for each sample and a column for each channel, after ``lost`` missing samples."""

    rows: Floats
    lost: int = 0


class Feed(NamedTuple):
    """``connect`` is called again whenever its generator has raised. ``labels`` may be empty."""

    source: str
    rate_hz: float
    labels: tuple[str, ...]
    connect: Callable[[], Generator[Piece, None, None]]


class FeedLink(Link):
    def __init__(self, feed: Feed, request: LeadRequest) -> None:
        self._feed = feed
        self._pieces: queue.Queue[tuple[Piece, bool] | Exception] = queue.Queue(_MOST_WAITING)
        self._closing = threading.Event()
        self._width = len(feed.labels)
        self._silence = f"{feed.source} sends no samples: check the device."
        self._failure: str | None = None
        self._thread = threading.Thread(target=self._run, name=f"{feed.source} feed", daemon=True)
        self._thread.start()
        try:
            self._first: Piece | None = self._await_first()
            self.lead, self._montage = describe_lead(
                Profile(name="own", protocol="own"),
                request,
                source=feed.source,
                rate_hz=feed.rate_hz,
                labels=feed.labels or [""] * self._width,
                units=["uV"] * self._width,
                fallback=("1",),
            )
        except BaseException:
            self.close()
            raise

    @property
    def silence_cause(self) -> str:
        return self._failure or self._silence

    def receive(self) -> list[Arrival]:
        first, self._first = self._first, None
        entries: list[tuple[Piece, bool] | Exception] = [(first, False)] if first else []
        with suppress(queue.Empty):
            while len(entries) < _MOST_WAITING:
                entries.append(self._pieces.get(block=not entries, timeout=_WAIT_S))
        return [
            Arrival(self._montage.apply(entry[0].rows), entry[0].lost, reconnected=entry[1])
            for entry in entries
            if not isinstance(entry, Exception)
        ]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=2)

    def _await_first(self) -> Piece:
        try:
            entry = self._pieces.get(timeout=_FIRST_SAMPLE_S)
        except queue.Empty:
            raise SourceUnavailableError(self._silence) from None
        if isinstance(entry, Exception):
            raise entry
        return entry[0]

    def _run(self) -> None:
        while True:
            try:
                self._pass_on()
                self._fail(SourceUnavailableError(f"{self._feed.source} has ended."))
                return
            except StreamscoreError as error:
                self._fail(error)
            except BaseException as error:  # Also sys.exit().
                self._fail(SourceUnavailableError(f"{self._feed.source} raised {describe_exception(error)}."))
            if self._closing.wait(_RETRY_S):
                return

    def _pass_on(self) -> None:
        with closing(self._feed.connect()) as pieces:
            for piece in pieces:
                if len(piece.rows):
                    self._check_width(piece.rows)
                    if is_back := self._failure is not None:
                        _log.info("Reconnected to %s.", self._feed.source)
                    self._failure = None
                    self._put((piece, is_back))
                if self._closing.is_set():
                    return

    def _check_width(self, rows: Floats) -> None:
        self._width = self._width or rows.shape[1]
        if rows.shape[1] != self._width:
            raise StreamscoreError(
                f"{self._feed.source} gave a chunk of the shape {rows.shape}: it must have a row for each "
                f"sample, and a column for each of its {self._width} channels."
            )

    def _fail(self, error: StreamscoreError) -> None:
        self._failure = str(error)
        self._put(error)

    def _put(self, entry: tuple[Piece, bool] | Exception) -> None:
        while not self._closing.is_set():
            with suppress(queue.Full):
                return self._pieces.put(entry, timeout=_WAIT_S)
        return None
