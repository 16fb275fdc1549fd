"""A source as a bed has it: opened beside the loop, read across recordings, and blind in a pause."""

import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future

import numpy as np

from streamscore.core._lead import Chunk, Source
from streamscore.live.home._battery import BatteryWatch
from streamscore.outputs._background import on_own_thread

_RETRY_S = 3.0
_PAUSED = "The bed is paused: nothing is recorded or scored until it is resumed."


def lost_chunk(count: int, roles: Iterable[str]) -> Chunk:
    lost = np.full(count, np.nan)
    return Chunk(lost, False, dict.fromkeys(roles, lost) or None)


class SourceFinder:
    """Opening a source can take many seconds, in which the bed must still answer and ring."""

    def __init__(
        self, open_source: Callable[[str | None, int], Source], *, on_done: Callable[[], None]
    ) -> None:
        self._open_source = open_source
        self._on_done = on_done
        self._device: str | None = None
        self._attempt: Future[Source] | None = None
        self._retry_at = 0.0

    def poll(self, first_sample: int) -> Source | None:
        """Raises what an attempt raised. Once a device was open, no other is taken for it."""
        if self._attempt is None and time.monotonic() >= self._retry_at:
            self._attempt = on_own_thread(
                lambda: self._open_source(self._device, first_sample), name="opening"
            )
            self._attempt.add_done_callback(lambda _: self._on_done())
        if self._attempt is None or not self._attempt.done():
            return None
        attempt, self._attempt, self._retry_at = self._attempt, None, time.monotonic() + _RETRY_S
        self._device = attempt.result().lead.source
        return attempt.result()

    def close(self) -> None:
        if self._attempt:
            self._attempt.add_done_callback(lambda done: None if done.exception() else done.result().close())


class PausableSource:
    """``position`` counts the samples that were handed on, and ``next_s`` is the next one's bed time."""

    def __init__(self, source: Source, *, first_sample: int, next_s: float) -> None:
        self.source = source
        self.lead = source.lead
        self.paused = False
        self.position = first_sample
        self.battery = BatteryWatch(source)
        self._held: list[Chunk] = []
        self.place(next_s)

    @property
    def problem(self) -> str | None:
        return _PAUSED if self.paused else self.source.problem

    @property
    def position_s(self) -> float:
        return self.position / self.lead.rate_hz

    @property
    def next_s(self) -> float:
        return self._origin_s + self.position_s

    @property
    def held_s(self) -> float:
        return _length(self._held) / self.lead.rate_hz

    @property
    def now_s(self) -> float:
        return self.next_s + self.held_s

    def place(self, next_s: float) -> None:
        self._origin_s = next_s - self.position_s

    def read(self, wanted_samples: int) -> list[Chunk] | None:
        chunks, self._held = self._held or self._read_source(wanted_samples), []
        self.position += _length(chunks or ())
        return chunks

    def hold(self) -> None:
        """Keep the source drained, for a later ``read``."""
        self._held += self._read_source(round(self.lead.rate_hz)) or ()

    def put_back(self, chunks: list[Chunk]) -> None:
        self._held = chunks + self._held
        self.position -= _length(chunks)

    def _read_source(self, wanted_samples: int) -> list[Chunk] | None:
        chunks = self.source.read(wanted_samples)
        if chunks and self.paused:
            return [lost_chunk(_length(chunks), chunks[0].auxiliary_uv or ())]
        return chunks


def _length(chunks: Iterable[Chunk]) -> int:
    return sum(len(chunk.samples_uv) for chunk in chunks)
