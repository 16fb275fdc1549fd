"""How old a live source's samples are, and when they were taken by LSL's clock."""

import math
import time

from streamscore.acquisition._live_source import LiveSource
from streamscore.acquisition.lsl._clock import SourceClock
from streamscore.acquisition.lsl._link import LslLink
from streamscore.acquisition.lsl._streams import load_pylsl
from streamscore.core._lead import Source

# The slowest that a device's clock is taken to run, against its nominal rate.
_SLOWEST_CLOCK = 0.02
# A stamp further from the present than this is on another clock.
_OLDEST_STAMP_S = 10.0
_BACKLOG_S = 1.0


class LiveTiming:
    """Samples are as old as they are behind the promptest ones lately, or as their stamps say, if older.

    A steady delay before an unstamped sample reaches this computer cannot be seen.
    """

    def __init__(self) -> None:
        self._clock: SourceClock | None = None
        # Each is a clock's time minus the signal's. The second is of this computer's LSL clock.
        self._least_lag_s, self._lsl_lag_s = math.inf, math.nan
        self._gained_s = self._clock_offset_s = self._followed_at = self._offset_at = 0.0

    def follow(self, source: Source, count: int) -> None:
        """Call it after a read, which brought the signal to ``count`` samples."""
        now, signal_s = time.monotonic(), count / source.lead.rate_hz
        allowed_s = self._least_lag_s + _SLOWEST_CLOCK * (now - self._followed_at)
        # The first read may be the start of a backlog too.
        gain_s = min(max(allowed_s - (now - signal_s), 0.0), 3 * _BACKLOG_S)
        self._gained_s = self._gained_s * math.exp((self._followed_at - now) / _BACKLOG_S) + gain_s
        self._least_lag_s, self._followed_at = min(allowed_s, now - signal_s), now
        if not (isinstance(source, LiveSource) and isinstance(source.link, LslLink)):
            return
        if stamp_s := source.next_stamp_s:
            if now > self._offset_at + 1:
                self._clock = self._clock or SourceClock()
                self._clock.follow(source, signal_s)
                self._clock_offset_s, self._offset_at = self._clock.stamp_of(signal_s) - stamp_s, now
            self._lsl_lag_s = stamp_s + self._clock_offset_s - signal_s

    def age_s(self, signal_s: float) -> float:
        by_stamp_s = load_pylsl().local_clock() - signal_s - self._lsl_lag_s if self._clock else math.inf
        by_arrival_s = max(time.monotonic() - signal_s - self._least_lag_s, 0.0)
        if by_stamp_s < _OLDEST_STAMP_S:
            return max(by_arrival_s, by_stamp_s)
        # Samples that come much faster than their rate are a backlog, and more of it may follow.
        return by_arrival_s + (self._gained_s if self._gained_s > _BACKLOG_S else 0.0)

    def lsl_time_s(self, signal_s: float) -> float | None:
        return round(signal_s + self._lsl_lag_s, 6) if self._clock else None
