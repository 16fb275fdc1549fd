"""Keeps a live signal on its sample grid through pauses, late bursts and reconnections. No clock, no I/O.

While a source is silent, its time is handed on as missing. When samples return they were either held back
(they come in a burst that catches up with the host's clock) or are new (they come at their usual pace).
Held-back samples whose time was already handed on are dropped, so that all later ones keep their place.
A burst that does not catch up has lost some of its samples, as when a buffer overflows. Without the sender's
stamps nothing says where, so all of that burst is handed on as missing.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from streamscore.acquisition._link import Arrival
from streamscore.acquisition.timing._stamps import MAX_GAP_S
from streamscore.core._arrays import Floats

# Missing time is handed on this late, so a shorter stall costs no signal.
GRACE_S = 5.0

_CAUGHT_UP_S = 0.5
_SETTLE_S = 1.2
_MAX_DOUBT_S = 10.0
_PROGRESS_S = 0.1
# A sender this far ahead of the host's clock is replaying, and that clock says nothing about its gaps.
_REPLAY_LEAD_S = 3.0
_LEAD_MEMORY_S = 30.0
_MAX_REPLAYED_GAP_S = 1800.0
_STAMP_SLACK_S = 2.0


@dataclass
class _Doubt:
    """The samples after a pause, kept until it is clear whether they catch up."""

    lead_before_s: float
    pause_s: float
    began_s: float
    progress_at_s: float
    follows_loss: bool
    behind_s: float = math.inf
    behind_at_progress_s: float = math.inf
    counter_period: int = 1
    is_stamped: bool = False
    # The burst is the first ``burst_pieces`` of ``pieces``: those up to where they were least behind.
    burst_pieces: int = 0
    pieces: list[int | Floats] = field(default_factory=list)


class Timeline:
    """Takes arrivals with their host time. ``pieces`` gains rows of samples, and counts of missing ones."""

    def __init__(self, rate_hz: float, *, trusted_pause_s: float, now_s: float) -> None:
        self.pieces: deque[int | Floats] = deque()
        self.last_arrival_s = now_s
        # How many samples have gone into ``pieces``, missing ones included.
        self.handed_count = 0
        self._rate_hz = rate_hz
        self._trusted_pause_s = trusted_pause_s
        self._lead_s = 0.0
        self._filled = 0
        self._doubt: _Doubt | None = None
        self._skipped_s = 0.0
        self._was_backdated = False

    @property
    def is_in_doubt(self) -> bool:
        return self._doubt is not None

    def add(self, arrival: Arrival, now_s: float) -> None:
        pause_s = self._pause_s(now_s)
        self.last_arrival_s, self._skipped_s = now_s, 0.0
        if arrival.reconnected:
            self._resume(arrival, pause_s)
            return
        self._lead_s *= 1.0 if self._doubt else math.exp(-min(pause_s, 1.0) / _LEAD_MEMORY_S)
        replaying = self._lead_s > _REPLAY_LEAD_S
        if not self._doubt and pause_s > self._trusted_pause_s and (pause_s > GRACE_S or not replaying):
            follows_loss = arrival.lost > 0 or bool(np.isnan(arrival.rows[:1]).any())
            self._doubt = _Doubt(self._lead_s, pause_s, now_s, now_s, follows_loss)
        lost = arrival.lost if self._is_credible(arrival.lost, pause_s) else 0
        self._lead_s += (lost + len(arrival.rows)) / self._rate_hz - pause_s
        if self._doubt is None:
            self._hand_on(lost)
            self._hand_on(arrival.rows)
            return
        doubt = self._doubt
        doubt.pieces += [lost, arrival.rows]
        doubt.counter_period, doubt.is_stamped = arrival.counter_period, arrival.stamp_s is not None
        behind_s = doubt.lead_before_s - self._lead_s
        if behind_s < doubt.behind_at_progress_s - _PROGRESS_S:
            doubt.progress_at_s, doubt.behind_at_progress_s = now_s, behind_s
        if behind_s < doubt.behind_s:
            doubt.behind_s, doubt.burst_pieces = behind_s, len(doubt.pieces)
        self._settle_if_clear(now_s)

    def wait(self, now_s: float) -> None:
        """Nothing has arrived up to ``now_s``."""
        if self._doubt is None or self._doubt.follows_loss or self._was_backdated:
            self._settle_if_clear(now_s)
        elif now_s - self.last_arrival_s > _SETTLE_S:
            self._backdate(self._doubt)
        due = int((self._pause_s(now_s) - GRACE_S) * self._rate_hz) - self._filled
        if due > 0:
            self.pieces.append(due)
            self._filled += due
            self.handed_count += due

    def finish(self) -> None:
        """Nothing more will arrive."""
        if self._doubt:
            self._settle(self._doubt)

    def _pause_s(self, now_s: float) -> float:
        """The time since the last arrival, in which a suspension of the host counts for MAX_GAP_S at most."""
        pause_s = now_s - self.last_arrival_s - self._skipped_s
        excess_s = max(pause_s - self._filled / self._rate_hz - MAX_GAP_S, 0.0)
        self._skipped_s += excess_s
        return max(pause_s - excess_s, 0.0)

    def _is_credible(self, lost: int, pause_s: float) -> bool:
        """A jump in the stamps for which no time has passed is a clock that was set."""
        lost_s = lost / self._rate_hz
        if lost_s <= pause_s + max(-self._lead_s, 0.0) + _STAMP_SLACK_S:
            return True
        if self._doubt:
            return lost_s <= self._doubt.behind_s + _STAMP_SLACK_S < math.inf or self._may_replay(lost_s)
        return self._may_replay(lost_s)

    def _may_replay(self, lost_s: float) -> bool:
        return self._lead_s > _REPLAY_LEAD_S and lost_s <= _MAX_REPLAYED_GAP_S

    def _settle_if_clear(self, now_s: float) -> None:
        doubt = self._doubt
        if doubt and (
            doubt.behind_s < _CAUGHT_UP_S
            or now_s - doubt.progress_at_s > _SETTLE_S
            or now_s - doubt.began_s > _MAX_DOUBT_S
        ):
            self._settle(doubt)

    def _backdate(self, doubt: _Doubt) -> None:
        """Samples that stop before they have caught up are the last of a sender that has since died.

        The pause comes after them, and goes on. If it happens twice in a row, it is the sender's habit.
        """
        self._doubt, self._was_backdated = None, True
        self.last_arrival_s -= doubt.behind_s
        self._lead_s += doubt.behind_s
        for piece in doubt.pieces:
            self._hand_on(piece)

    def _settle(self, doubt: _Doubt) -> None:
        self._doubt, self._was_backdated = None, False
        if doubt.behind_s >= _CAUGHT_UP_S:
            lost = round(doubt.behind_s * self._rate_hz / doubt.counter_period) * doubt.counter_period
            self._lead_s += lost / self._rate_hz
            self._hand_on(lost)
            burst = doubt.pieces[: doubt.burst_pieces]
            held_back_s = doubt.pause_s - doubt.behind_s - sum(map(_count_missing, burst)) / self._rate_hz
            if not doubt.is_stamped and held_back_s > _CAUGHT_UP_S:
                doubt.pieces[: doubt.burst_pieces] = [sum(map(_count, burst))]
        for piece in doubt.pieces:
            self._hand_on(piece)

    def _resume(self, arrival: Arrival, pause_s: float) -> None:
        """A new connection holds nothing back, and never joins the old one without a gap."""
        self.finish()
        # The last samples of the old connection may have waited, for up to a second, to be gathered.
        waited_s = min(max(-self._lead_s, 0.0), 1.0)
        by_host_s = waited_s + pause_s - min(len(arrival.rows) / self._rate_hz, 1.0)
        by_stamps_s = arrival.lost / self._rate_hz
        agree = abs(by_stamps_s - by_host_s) < _STAMP_SLACK_S or self._may_replay(by_stamps_s)
        lost = arrival.lost if arrival.lost and agree else round(by_host_s * self._rate_hz)
        self._hand_on(max(lost, self._filled, 1))
        self._hand_on(arrival.rows)
        self._lead_s = len(arrival.rows) / self._rate_hz

    def _hand_on(self, piece: int | Floats) -> None:
        count = _count(piece)
        covered = min(count, self._filled)
        self._filled -= covered
        self.handed_count += count - covered
        if count > covered:
            self.pieces.append(piece - covered if isinstance(piece, int) else piece[covered:])


def _count(piece: int | Floats) -> int:
    return piece if isinstance(piece, int) else len(piece)


def _count_missing(piece: int | Floats) -> int:
    return piece if isinstance(piece, int) else int(np.isnan(piece[:, 0]).sum())
