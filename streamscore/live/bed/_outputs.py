"""Carries a bed's updates from its own thread to its outputs."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Sequence

from streamscore.core._lead import Chunk
from streamscore.core._messages import Status
from streamscore.live._metrics import BedHealth
from streamscore.outputs._updates import (
    Output,
    Published,
    RecordingBegan,
    SignalArrived,
    StatusChanged,
    Update,
)
from streamscore.outputs.mqtt._outbox import Outbox
from streamscore.storage._recording import Recording, RecordingHeader

logger = logging.getLogger(__name__)

_BEHIND_AT = 50


class BedOutputs:
    """Made on the event loop, which ``on_loop`` outputs are called on, from a queue without a limit.

    ``direct`` outputs are called on the bed's thread. ``page`` is one of either kind, which alone gets the
    signal and the past. ``is_backed_up`` tells whether an output's own queue is long.
    """

    def __init__(
        self,
        health: BedHealth,
        outbox: Outbox,
        *,
        on_loop: Sequence[Output],
        direct: Sequence[Output] = (),
        page: Output | None = None,
        is_backed_up: Callable[[], bool] = bool,
    ) -> None:
        self.health = health
        self.outbox = outbox
        self.direct = list(direct)
        self.is_watched = False
        self._on_loop = on_loop
        self._page = page
        self._is_backed_up = is_backed_up
        self._loop = asyncio.get_running_loop()
        self._waiting: deque[tuple[Sequence[Output], Sequence[Update], float | None]] = deque()
        self._scheduled = False
        self._problem: str | None = None

    @property
    def is_behind(self) -> bool:
        """Whether a replay, which loses nothing by waiting, should let the outputs catch up."""
        return len(self._waiting) > _BEHIND_AT or self._is_backed_up()

    def take(self, *updates: Update, read_at: float | None = None) -> None:
        self._queue(self._on_loop, updates, read_at)
        self._deliver(self.direct, updates)

    def show(self, update: Update) -> None:
        if self._page in self.direct:
            self._deliver([self._page], [update])
        elif self._page:
            self._queue([self._page], [update], None)

    def show_past(self, recording: Recording, header: RecordingHeader) -> None:
        """Fill the page with the night so far. Nothing is being scored yet, so this may wait."""
        if not self._page:
            return
        self.show(RecordingBegan(header))
        for chunk in recording.chunks():
            self.show(SignalArrived(Chunk(chunk.samples_uv)))
            self._wait_for_loop()
        for topic, payload in recording.messages():
            self.show(Published(topic, payload, current=False))
            self._wait_for_loop()

    def set_status(self, status: Status, problem: str | None = None) -> None:
        if (status, problem) == (self.health.status, self._problem):
            return
        if status == "no_signal" and (status != self.health.status or not self._problem):
            logger.warning("%s: no signal. %s", self.health.bed, problem)
        elif status == "online" and self._problem:
            logger.info("%s: the signal is back.", self.health.bed)
        self.health.status, self._problem = status, problem
        self.take(StatusChanged(status, problem))

    def drain(self) -> None:
        """On the event loop."""
        self._scheduled = False
        for _ in range(len(self._waiting)):
            outputs, updates, read_at = self._waiting.popleft()
            self._deliver(outputs, updates)
            if read_at is not None:
                self.health.lag_s = time.monotonic() - read_at

    def _queue(self, outputs: Sequence[Output], updates: Sequence[Update], read_at: float | None) -> None:
        self._waiting.append((outputs, updates, read_at))
        if not self._scheduled and not self._loop.is_closed():
            self._scheduled = True
            self._loop.call_soon_threadsafe(self.drain)

    def _deliver(self, outputs: Sequence[Output], updates: Sequence[Update]) -> None:
        """One output's fault must not keep the others from their messages."""
        for output in outputs:
            for update in updates:
                try:
                    output.take(update)
                except Exception:
                    logger.exception("%s: an output failed.", self.health.bed)

    def _wait_for_loop(self) -> None:
        while len(self._waiting) > 10 * _BEHIND_AT and not self._loop.is_closed():
            time.sleep(0.002)
