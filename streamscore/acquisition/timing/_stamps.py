"""Finds lost samples from their time stamps, and measures the true rate. No clock and no I/O.

A sample's *lateness* is its stamp minus its place on the nominal grid. Jitter, bursts and stalls make
lateness rise and fall back, and a clock that is set back makes it fall. Only loss lifts it above all of
its recent past and leaves it there.
"""

import math
from typing import NamedTuple

import numpy as np

from streamscore.acquisition.timing._packets import LEVEL_PACKETS, Packets, find_packets
from streamscore.core._arrays import Floats

MAX_GAP_S = 12 * 3600.0

_HISTORY_S = 30.0
_LOOK_AHEAD_S = 0.5
_MAX_HELD_S = 600.0
# The level of the packets is trusted this far ahead, and a longer loss is not counted in packets.
_PACKET_REACH_S = 2.0
# A lasting rise of this size is loss, however rough the stamps are.
_CERTAIN_GAP_S = 0.25
_TICKS_S = (1.0, 1e-3, 1e-6, 1e-9)


class Run(NamedTuple):
    """Consecutive samples (along the first axis), and how many were lost just before them."""

    lost: int
    samples: Floats


def unix_tick_s(stamp: float) -> float | None:
    """The unit of a stamp so large that it must be Unix time in milli-, micro- or nanoseconds."""
    return next((tick_s for tick_s in _TICKS_S[1:] if 1e9 < stamp * tick_s < 1e10), None)


class GapFinder:
    """Cuts stamped samples into runs. It holds samples back only while a jump is in doubt.

    Stamps may have any origin, and be in seconds, milli-, micro- or nanoseconds. A jump forward by more
    than ``MAX_GAP_S`` is a clock that was set, not a gap; ``clock_jumps`` counts those. ``may_hide_loss`` is
    true while the stamps are too rough to tell small losses from a slow clock.
    """

    def __init__(self, rate_hz: float) -> None:
        self.tick_s: float | None = None
        self.clock_jumps = 0
        self.may_hide_loss = False
        self._rate_hz = rate_hz
        self._period_s = self._usual_step_s = 1 / rate_hz
        self._span = max(round(_HISTORY_S * rate_hz), 8)
        self._near = max(round(_LOOK_AHEAD_S * rate_hz), 2)
        self._past = np.empty(2 * self._span)
        self._past_end = 0
        self._position = 0
        self._held: tuple[Floats, Floats] | None = None
        self._lost = 0
        self._steps = 0
        self._steps_s = 0.0
        self._received = self._learn_at = 0
        self._packets: Packets | None = None
        self._loses_packets = False

    @property
    def measured_rate_hz(self) -> float | None:
        """The rate by the stamps so far, gaps and clock jumps left out; None before 2 s of signal."""
        return self._steps / self._steps_s if self._steps >= 2 * self._rate_hz and self._steps_s > 0 else None

    @property
    def is_holding(self) -> bool:
        return self._held is not None

    def push(self, stamps: Floats, samples: Floats) -> list[Run]:
        if self._held is None and self._accept_if_plain(stamps):
            return [Run(0, samples)]
        if self._held is not None:
            stamps = np.concatenate([self._held[0], stamps])
            samples = np.concatenate([self._held[1], samples])
        return self._cut(stamps, samples, final=len(stamps) > _MAX_HELD_S * self._rate_hz)

    def flush(self) -> list[Run]:
        """Decide on what is held back, as no more samples are coming for now."""
        return [] if self._held is None else self._cut(*self._held, final=True)

    def _accept_if_plain(self, stamps: Floats) -> bool:
        """The usual live stretch, in few calls: by its end it is no later than samples have lately been."""
        if self.tick_s != 1.0 or self._received >= self._learn_at or not 0 < len(stamps) <= 4 * self._near:
            return False
        lateness_s = self._lateness_s(stamps)
        end_s = max(lateness_s[-2 * self._packets.size if self._packets else -1 :].tolist())
        if not (abs(lateness_s.sum()) < 1e30 and end_s <= self._late_packet_s()):
            return False
        end_s -= self._period_s / 2
        if end_s > self._past[self._past_end - 1] and end_s > self._recent_s(self._span // 2).max():
            return False
        self._remember(lateness_s, measure=True)
        return True

    def _cut(self, stamps: Floats, samples: Floats, *, final: bool) -> list[Run]:
        self._held = None
        if self.tick_s is None:
            if len(stamps) < (1 if final else 2 * self._near):
                self._held = stamps, samples
                return []
            self.tick_s = self._find_tick_s(stamps)
        stamps_s = self._mend(stamps * self.tick_s)
        runs = []
        start = done = 0
        while done < len(stamps_s):
            if self._received >= self._learn_at:
                self._learn_packets(stamps_s[done:])
            reach = round(_PACKET_REACH_S * self._rate_hz) + 1 if self._packets else self._span // 2
            block_s = stamps_s[done : done + reach]
            accepted = self._accept_until_jump(block_s)
            done += accepted
            if accepted == len(block_s):
                continue
            lost = self._judge_jump(stamps_s[done:], final=final)
            if lost is None:
                self._held = stamps[done:], samples[done:]
                break
            if lost:
                if done > start:
                    runs.append(Run(self._lost, samples[start:done]))
                start, self._lost = done, lost
                self._position += lost
            # A loss of whole packets is exact, so the step across it says as much of the rate as any other.
            is_exact = not lost or (self._packets is not None and lost % self._packets.size == 0)
            self._remember(stamps_s[done : done + 1] - self._position * self._period_s, measure=is_exact)
            done += 1
        if done > start:
            runs.append(Run(self._lost, samples[start:done]))
            self._lost = 0
        return runs

    def _find_tick_s(self, stamps: Floats) -> float:
        stamps = stamps[np.isfinite(stamps)][: 2 * self._near]
        if len(stamps) < 2:
            return 1.0
        stride = max(len(stamps) // 4, 1)
        per_second = float(np.median(stamps[stride:] - stamps[:-stride])) / stride * self._rate_hz
        fitting = (tick_s for tick_s in _TICKS_S if 0.1 < per_second * tick_s < 10)
        return next(fitting, None) or unix_tick_s(stamps[0]) or 1.0

    def _mend(self, stamps_s: Floats) -> Floats:
        """Give a missing stamp the value that follows from the one before it."""
        known = np.abs(stamps_s) < 1e30
        if known.all():
            return stamps_s
        grid_s = (self._position + np.arange(len(stamps_s))) * self._period_s
        before_s = self._past[self._past_end - 1] if self._past_end else (stamps_s - grid_s)[known][:1].sum()
        latest = np.maximum.accumulate(np.where(known, np.arange(1, len(known) + 1), 0))
        mended: Floats = np.concatenate([[before_s], stamps_s - grid_s])[latest] + grid_s
        return mended

    def _lateness_s(self, stamps_s: Floats) -> Floats:
        return stamps_s - np.arange(self._position, self._position + len(stamps_s), 1.0) * self._period_s

    def _recent_s(self, count: int) -> Floats:
        return self._past[max(self._past_end - count, 0) : self._past_end]

    def _accept_until_jump(self, stamps_s: Floats) -> int:
        """The quick pass: take samples up to the first that could follow a gap, and return how many."""
        lateness_s = self._lateness_s(stamps_s)
        before_s = np.concatenate([self._recent_s(1) if self._past_end else lateness_s[:1], lateness_s[:-1]])
        jumps = lateness_s - before_s > 1.5 * self._usual_step_s - self._period_s
        count = len(lateness_s)
        if jumps.any():
            before_s[0] = self._recent_s(self._span // 2).max(initial=before_s[0])
            jumps &= lateness_s - np.maximum.accumulate(before_s) > self._period_s / 2
            count = int(jumps.argmax()) if jumps.any() else count
        if self._packets:
            start, size = self._until_next_packet(self._packets), self._packets.size
            # With no past there is no level yet.
            count = count if self._past_end else min(count, start + 1)
            if len(late := np.flatnonzero(lateness_s[start:count:size] > self._late_packet_s())):
                count = start + int(late[0]) * size
        if count:
            self._remember(lateness_s[:count], measure=True)
        return count

    def _judge_jump(self, stamps_s: Floats, *, final: bool) -> int | None:
        """How many samples were lost before the first of these; None while later ones could explain it."""
        ahead_s, complete = self._look_ahead(stamps_s)
        if lost := self._lost_in_packets(ahead_s):
            if complete or final:
                self._loses_packets = True
                return lost
            # Holding samples delays a score, so a link that has lost nothing may be late once.
            if self._loses_packets or self._follows_late_packet():
                return None
        past_s = self._recent_s(self._span)
        rise_s = float(ahead_s.min() - past_s.max())
        if rise_s <= self._period_s / 2:
            return 0
        steps_s = np.concatenate([np.diff(past_s[-8 * self._near :]), np.diff(ahead_s)]) + self._period_s
        if len(steps_s) >= self._near:
            self._usual_step_s = max(float(np.median(steps_s)), self._period_s)
        jitter_s = self._usual_step_s - float(steps_s.min(initial=self._usual_step_s))
        is_regular = jitter_s < 0.4 * self._usual_step_s
        if is_regular:
            gap_s = float(ahead_s[0] - past_s[-1]) + self._period_s - self._usual_step_s
        else:
            gap_s = float(ahead_s.min() - past_s[-self._near :].min())
        if rise_s < _CERTAIN_GAP_S:
            # Lost samples leave a whole number of steps; a sender that was merely late does not.
            steps = gap_s / self._usual_step_s
            is_whole = abs(steps - round(steps)) < 0.05 + 2 * jitter_s / self._usual_step_s
            if not (is_whole if is_regular else rise_s > 3 * jitter_s):
                return 0
        if not (complete or final):
            return None
        if gap_s > MAX_GAP_S:
            self.clock_jumps += 1
            return 0
        return max(round(gap_s * self._rate_hz), 0)

    def _learn_packets(self, coming_s: Floats) -> None:
        known_s = self._recent_s(self._span) if self._past_end else self._lateness_s(coming_s[: self._span])
        before = self._received - len(known_s) if self._past_end else None
        self._learn_at = self._received + min(max(self._received, 4 * self._near), self._span)
        self._packets, self.may_hide_loss = None, False
        if len(steps_s := np.diff(known_s)) and np.ptp(steps_s) > self._period_s / 3:
            packets = find_packets(known_s, self._period_s, received_before=before)
            if packets and packets.are_sharp:
                self._packets = packets
            else:
                self.may_hide_loss = bool(
                    packets or np.ptp(np.quantile(steps_s, [0.005, 0.5])) > self._period_s
                )

    def _until_next_packet(self, packets: Packets) -> int:
        return (packets.phase - self._received) % packets.size

    def _packet_level_s(self, packets: Packets) -> float:
        past_s = self._recent_s(LEVEL_PACKETS * packets.size)
        firsts_s = past_s[(self._until_next_packet(packets) + len(past_s)) % packets.size :: packets.size]
        return packets.level_s(firsts_s) if len(firsts_s) else math.inf

    def _late_packet_s(self) -> float:
        """The lateness beyond which a packet may follow a lost one."""
        return (
            self._packet_level_s(self._packets) + self._packets.duration_s / 2 if self._packets else math.inf
        )

    def _follows_late_packet(self) -> bool:
        return bool(self._packets and self._recent_s(self._packets.size)[0] > self._late_packet_s())

    def _lost_in_packets(self, ahead_s: Floats) -> int:
        packets = self._packets
        if packets is None or self._until_next_packet(packets):
            return 0
        level_s = self._packet_level_s(packets)
        if not 0 < ahead_s[0] - level_s < _PACKET_REACH_S:
            return 0
        return packets.count_lost(level_s, ahead_s[:: packets.size])

    def _look_ahead(self, stamps_s: Floats) -> tuple[Floats, bool]:
        """The lateness of the samples stamped soon after the first, and whether those are all of them."""
        count = 2 * self._near
        while True:
            beyond = np.abs(stamps_s[:count] - stamps_s[0]) > _LOOK_AHEAD_S
            if beyond.any():
                return self._lateness_s(stamps_s[: int(beyond.argmax()) + 1]), True
            if count >= len(stamps_s):
                return self._lateness_s(stamps_s), False
            count *= 4

    def _remember(self, lateness_s: Floats, *, measure: bool) -> None:
        count = len(lateness_s)
        if measure:
            self._measure(lateness_s)
        if self._past_end + count > len(self._past):
            self._past[: self._span] = self._recent_s(self._span)
            self._past_end = self._span
        self._past[self._past_end : self._past_end + count] = lateness_s
        self._past_end += count
        self._position += count
        self._received += count

    def _measure(self, lateness_s: Floats) -> None:
        steps = len(lateness_s) - (not self._past_end)
        drift_s = float(
            lateness_s[-1] - (self._past[self._past_end - 1] if self._past_end else lateness_s[0])
        )
        if abs(drift_s) < 2 * _HISTORY_S:
            self._steps += steps
            self._steps_s += steps * self._period_s + drift_s
