"""When the smart alarm rings. It is told the time, in Unix seconds, and does no I/O."""

import math
from datetime import date, datetime, timedelta

from streamscore.core._actions import WakeWindow
from streamscore.core._messages import EPOCH_S, Payload

RINGS_PAST_DEADLINE_S = 15 * 60

_SETTLED_EPOCHS = 2
_LIGHT_STAGES = ("W", "N1", "N2")
_MOST_DEEP_SLEEP = 0.1
_STAGE_IS_NEWS_FOR_S = 1.5 * EPOCH_S
# After a power cut, ringing late is better than not at all.
_RINGS_UP_TO_LATE_S = 3600
# A ring also counts for a window that opens this soon after it, so moving the window wakes nobody twice.
_SAME_MORNING_S = 3 * 3600
_CLOCK_SLACK_S = 600


class Alarm:
    """The next window is worked out anew from the time, so a clock that was wrong leaves no trace."""

    def __init__(self) -> None:
        self.window: WakeWindow | None = None
        self._set_at_s = 0.0
        self._rang_at_s = self._ringing_until_s = -math.inf
        self._ring_id: str | None = None
        self._ring_is_doubtful = False
        self._light_in_a_row = 0
        self._stage: str | None = None
        self._stage_at_s = 0.0

    def set(self, window: WakeWindow | None, now_s: float) -> None:
        if window != self.window:
            self.window, self._set_at_s = window, now_s

    def ring(self, now_s: float, until_s: float, *, entry_id: str, doubtful: bool = False) -> None:
        """A ring is ``doubtful`` if the clock had just jumped."""
        self._rang_at_s, self._ringing_until_s = now_s, until_s
        self._ring_id, self._ring_is_doubtful = entry_id, doubtful

    def stop(self, ring_id: str = "") -> None:
        """A request that names its ring cannot stop a later one, however late it arrives."""
        if ring_id in ("", self._ring_id):
            self._ringing_until_s = -math.inf

    def notice_clock(self, now_s: float) -> None:
        """If the clock jumps into the window and back, the real morning is still to come."""
        if self._ring_is_doubtful and now_s < self._rang_at_s - _CLOCK_SLACK_S:
            self._rang_at_s = self._ringing_until_s = -math.inf

    def ringing(self, now_s: float) -> str | None:
        """The id of the ring that sounds now."""
        return (
            self._ring_id if self._rang_at_s - _RINGS_UP_TO_LATE_S <= now_s < self._ringing_until_s else None
        )

    def follow(self, stage: Payload, ended_at_s: float) -> None:
        deep_sleep = (stage["probabilities"] or {}).get("N3", 0.0)
        is_light = stage["stage"] in _LIGHT_STAGES and deep_sleep <= _MOST_DEEP_SLEEP
        self._light_in_a_row = self._light_in_a_row + 1 if is_light else 0
        self._stage, self._stage_at_s = stage["stage"], ended_at_s

    def deadline_s(self, now_s: float) -> float | None:
        return self.window and self._next_window_s(self.window, now_s)[1]

    def check(self, now_s: float) -> str | None:
        """Why it should begin to ring now, if it should: "awake", "light_sleep" or "deadline"."""
        if self.window is None:
            return None
        opens_s, deadline_s = self._next_window_s(self.window, now_s)
        if now_s >= deadline_s:
            return "deadline"
        is_news = abs(now_s - self._stage_at_s) <= _STAGE_IS_NEWS_FOR_S
        if now_s >= opens_s and is_news and self._light_in_a_row >= _SETTLED_EPOCHS:
            return "awake" if self._stage == "W" else "light_sleep"
        return None

    def _next_window_s(self, window: WakeWindow, now_s: float) -> tuple[float, float]:
        """Both ends are read off the wall clock, as summer time may begin or end between them."""
        # The minute in which the window was set is not yet past.
        earliest_s = max(min(self._set_at_s, now_s) - 60, now_s - _RINGS_UP_TO_LATE_S)
        day = date.fromtimestamp(max(earliest_s, 0))
        while True:
            deadline_s = datetime.combine(day, window.deadline).timestamp()
            opens_on = day - timedelta(days=window.opens > window.deadline)
            opens_s = min(datetime.combine(opens_on, window.opens).timestamp(), deadline_s)
            has_rung = opens_s - _SAME_MORNING_S <= self._rang_at_s <= deadline_s + _RINGS_UP_TO_LATE_S
            if deadline_s > earliest_s and not has_rung:
                return opens_s, deadline_s
            day += timedelta(days=1)
