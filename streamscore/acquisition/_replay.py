import math
import time

import numpy as np

from streamscore.core._lead import Chunk, Signal

_STEP_S = 0.1
_LONGEST_PIECE_S = 1.0


class Replay:
    """Plays a ``Signal`` as a ``Source``, at ``speed`` times its own pace, leaving out its first samples."""

    problem = None
    battery_percent = None

    def __init__(self, signal: Signal, speed: float, *, skip_samples: int = 0) -> None:
        self.lead = signal.lead
        self._samples_per_s = speed * self.lead.rate_hz
        self._piece = max(1, round(min(_STEP_S * speed, _LONGEST_PIECE_S) * self.lead.rate_hz))
        self._chunks = iter(signal.chunks())
        self._chunk = Chunk(np.empty(0))
        self._start = skip_samples
        self._played = 0
        self._started_at: float | None = None

    def read(self, wanted_samples: int = 0) -> list[Chunk] | None:
        self._started_at = self._started_at or time.monotonic()
        early_s = self._started_at + self._played / self._samples_per_s - time.monotonic()
        if early_s > 0:
            time.sleep(min(early_s, 2 * _STEP_S))
        if early_s > 2 * _STEP_S:
            return []
        while self._start >= len(self._chunk.samples_uv):
            if (following := next(self._chunks, None)) is None:
                return None
            self._start, self._chunk = self._start - len(self._chunk.samples_uv), following
        # With no pace to keep, smaller pieces than the reader wants would only cost time.
        count = max(self._piece, wanted_samples) if math.isinf(self._samples_per_s) else self._piece
        chunk = self._chunk.part(slice(self._start, self._start + count))
        self._start += len(chunk.samples_uv)
        self._played += len(chunk.samples_uv)
        return [chunk]

    def close(self) -> None:
        self._chunks = iter(())
