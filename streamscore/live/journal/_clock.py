"""A bed's own time, and what it knows of the wall clock, which may be set at any moment."""

import math
import time
from dataclasses import replace
from datetime import timedelta

from streamscore.acquisition._live_source import host_time_s
from streamscore.live.bed._source import PausableSource
from streamscore.live.journal._folder import BedFolder, Span
from streamscore.live.journal._journal import Journal
from streamscore.outputs._clock_mark import ClockSetting, read_clock
from streamscore.storage._recording import RecordingHeader

# When the clock is set, it is taken to have been wrong since the computer started, but for a day at most.
REDATED_WITHIN_S = 24 * 3600
_SMALLEST_STEP_S = 2.0
_LONG_TIME_OFF_S = 30 * 60
_STEP_IS_BELIEVED_AFTER_S = 20.0


class BedClock:
    """Bed time follows the samples of the open ``source``, and else the steady clock."""

    def __init__(self, now_s: float, setting: ClockSetting | None) -> None:
        self._stepped_by_s = 0.0
        self._setting = setting or read_clock()
        self._stepped_at_s = -math.inf
        self._source: PausableSource | None = None
        self._offset_s = now_s - host_time_s()

    @property
    def now_s(self) -> float:
        return self._source.now_s if self._source else host_time_s() + self._offset_s

    @property
    def steady_for_s(self) -> float:
        """For how long the wall clock has not jumped."""
        return host_time_s() - self._stepped_at_s

    @property
    def wrong_since_s(self) -> float:
        return self.now_s - min(host_time_s(), REDATED_WITHIN_S)

    def follow(self, source: PausableSource | None) -> None:
        self._offset_s, self._source = self.now_s - host_time_s(), source

    def skip_time_off(self, latest: Span | None) -> bool:
        """A computer without a clock of its own learns only later for how long it was off.

        True once, if that was so long that the ``latest`` recording, from before the boot, is over.
        """
        is_long = self._stepped_by_s > _LONG_TIME_OFF_S and self.steady_for_s > _STEP_IS_BELIEVED_AFTER_S
        if not (is_long and latest and latest.header.boot != self._setting.boot):
            return False
        self._offset_s += self._stepped_by_s
        if self._source:
            self._source.place(self._source.next_s + self._stepped_by_s)
        self._stepped_by_s = 0.0
        return True

    def take_step_s(self) -> float:
        """By how much the wall clock was set forward since the last step, or 0."""
        setting = read_clock()
        step_s = setting.step_since(self._setting)
        if abs(step_s) < _SMALLEST_STEP_S and setting.boot == self._setting.boot:
            return 0.0
        self._setting = setting
        self._stepped_by_s += step_s
        if step_s:
            self._stepped_at_s = host_time_s()
        return step_s


def bed_time_at_start(folder: BedFolder, journal: Journal) -> float:
    """The last thing that the bed did, plus the time since. A clock that has gone back adds nothing."""
    estimates_s = []
    if entry := journal.last_entry:
        step_s = read_clock().step_since(journal.clock) if journal.clock else 0.0
        estimates_s.append(entry.bed_time_s + max(time.time() - step_s - entry.time.timestamp(), 0.0))
    if span := folder.spans.get(folder.latest):
        if (idle_s := folder.idle_s()) is None:
            idle_s = time.time() - span.header.started_at.timestamp() - span.duration_s
        estimates_s.append(span.header.origin_s + span.duration_s + max(idle_s, 0.0))
    return max(estimates_s, default=time.time())


def redated(header: RecordingHeader) -> RecordingHeader | None:
    """The header as the wall clock would date it now, if that was set since. Redating twice does no harm."""
    setting = read_clock()
    step_s = setting.step_since(ClockSetting(header.boot, header.booted_at_s))
    if abs(step_s) < _SMALLEST_STEP_S:
        return None
    started_at = header.started_at + timedelta(seconds=step_s)
    return replace(header, started_at=started_at, booted_at_s=setting.booted_at_s)
