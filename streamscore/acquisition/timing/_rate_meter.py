"""Measures a sender's true rate against a clock, unmoved by bursts and by single stalls."""

from collections import deque
from statistics import median
from typing import NamedTuple

_BLOCK_S = 2.0
_PAUSE_S = 3.0
_BLOCKS_KEPT = 15
_BLOCKS_TO_REPORT = 7
_BLOCKS_TO_WITHHOLD = 4
# Scores are withheld beyond the first share of the nominal rate, and resume within the second.
_TOO_SLOW_SHARES = (0.85, 0.9)
_TOO_FAST_SHARES = (1.25, 1.2)


class _Mark(NamedTuple):
    lateness_s: float
    time_s: float
    received: int
    lost: int


class WrongRate(NamedTuple):
    """The samples a second that arrive, and those that the sender made, counting the ones known as lost."""

    received_hz: float
    sent_hz: float


class RateMeter:
    """Compares, from block to block, the moments at which the sender was least behind.

    ``wrong_rate`` is set while the sender is far too slow or, unless it ``may_replay``, far too fast.
    """

    def __init__(self, nominal_hz: float, *, may_replay: bool = True) -> None:
        self._may_replay = may_replay
        self.rate_hz: float | None = None
        self.wrong_rate: WrongRate | None = None
        self._nominal_hz = nominal_hz
        self._received = self._lost = 0
        self._latest_s = self._block_end_s = -float("inf")
        self._best: _Mark | None = None
        self._previous_best: _Mark | None = None
        self._rates: deque[WrongRate] = deque(maxlen=_BLOCKS_KEPT)

    def add(self, time_s: float, received: int, lost: int = 0) -> None:
        """Count samples, the last of which belongs to ``time_s``."""
        if not abs(time_s - self._latest_s) < _PAUSE_S:
            self._best = self._previous_best = None
            self._block_end_s = time_s + _BLOCK_S
        elif time_s >= self._block_end_s:
            self._close_block()
            self._block_end_s = time_s + _BLOCK_S
        self._latest_s = time_s
        self._received += received
        self._lost += lost
        lateness_s = time_s - (self._received + self._lost) / self._nominal_hz
        if self._best is None or lateness_s < self._best.lateness_s:
            self._best = _Mark(lateness_s, time_s, self._received, self._lost)

    def _close_block(self) -> None:
        start, end, self._best = self._previous_best, self._best, None
        if start is None or end is None:
            self._previous_best = end
            return
        elapsed_s = end.time_s - start.time_s
        if elapsed_s < _BLOCK_S / 2:
            return
        self._previous_best = end
        received_hz = (end.received - start.received) / elapsed_s
        self._rates.append(WrongRate(received_hz, received_hz + (end.lost - start.lost) / elapsed_s))
        if len(self._rates) >= _BLOCKS_TO_REPORT:
            self.rate_hz = median(rate.sent_hz for rate in self._rates)
        newest = list(self._rates)[-_BLOCKS_TO_WITHHOLD:]
        was_wrong = self.wrong_rate is not None
        shares = [rate.received_hz / self._nominal_hz for rate in newest]
        is_flood = not self._may_replay and min(shares) > _TOO_FAST_SHARES[was_wrong]
        if len(newest) == _BLOCKS_TO_WITHHOLD and (is_flood or max(shares) < _TOO_SLOW_SHARES[was_wrong]):
            self.wrong_rate = WrongRate(*map(median, zip(*newest, strict=True)))
        else:
            self.wrong_rate = None
