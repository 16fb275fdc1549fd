"""A live source: keeps its link drained, and watches for silence."""

import queue
import sys
import threading
import time
from collections.abc import Callable, Sequence

import numpy as np

from streamscore.acquisition._link import Arrival, Link
from streamscore.acquisition._rate_check import RateCheck
from streamscore.acquisition.timing._rate_meter import WrongRate
from streamscore.acquisition.timing._timeline import Timeline
from streamscore.core._arrays import Floats
from streamscore.core._lead import Chunk

SILENCE_S = 3.0
MAX_BACKLOG_SAMPLES = 2**24

_WAIT_S = 0.3
# After the host was suspended or starved, the link gets this many waits to deliver what was buffered.
_WAITS_BEFORE_SILENCE = 3
_MAX_READ_SAMPLES = 2**16
# Samples are gathered for a moment, longer the more sources there are: each read has a fixed cost.
_GATHER_S_A_SOURCE = 0.0025
_SHORTEST_GATHER_S = 0.004
_LONGEST_GATHER_S = 0.25
# Gathering is brief from this long before the sample that the reader waits for, as senders send in chunks.
_HURRY_S = 0.06
_HURRIED_SHARE = 0.1
# From this many sources in a process, a steady link that can gather does without its thread.
_CROWD = 8
_CROWDED_GATHER_S_A_SOURCE = 0.025
_LONGEST_CROWDED_GATHER_S = 1.0
# A pause, or a burst, of more than this is not steady.
_UNSTEADY_S = 2.0


def host_time_s() -> float:
    """A steady clock that also counts the time for which the host was suspended."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    elif sys.platform == "darwin":  # noqa: RET505 (mypy follows sys.platform through elif only)
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    else:
        return time.monotonic()


class LiveSource:
    """The link has a thread of its own, so a busy reader loses nothing and arrival times are true.

    In a crowd, waking two threads costs more than all else. The reader then gathers from the link itself
    for as long as it flows steadily, and the thread is for bursts, silence and reconnecting.
    """

    _open: set["LiveSource"] = set()  # noqa: RUF012 (shared on purpose)

    def __init__(self, link: Link, roles: Sequence[str]) -> None:
        self.lead = link.lead
        self.link = link
        self._roles = tuple(roles)
        self._columns = 1 + len(roles) + (len(self.lead.electrodes.names) if self.lead.electrodes else 0)
        self._received_s = self._unsteady_s = host_time_s()
        self._timeline = Timeline(
            self.lead.rate_hz, trusted_pause_s=link.trusted_pause_s, now_s=host_time_s()
        )
        self._rate_check = RateCheck(link)
        # None is the thread's last word when it leaves the link to the reader.
        self._arrivals: queue.SimpleQueue[tuple[float, Arrival, WrongRate | None] | Exception | None]
        self._arrivals = queue.SimpleQueue()
        self._queued = self._taken = self._wanted = self._idle_waits = self._read_count = 0
        self._is_silent = self._is_urgent = False
        self._wrong_rate: WrongRate | None = None
        self._stamp: tuple[int, float] | None = None
        self._closing = threading.Event()
        self._open.add(self)
        self._thread: threading.Thread | None = None
        self._start_thread()

    @property
    def problem(self) -> str | None:
        if self._is_silent:
            return self.link.silence_cause
        return self._wrong_rate and self._rate_check.describe(self._wrong_rate)

    @property
    def warning(self) -> str | None:
        """A doubt about the rate, which stands whether or not scores are withheld."""
        return None if self._is_silent else self._rate_check.warning

    @property
    def battery_hours(self) -> float | None:
        return self.link.battery_hours

    @property
    def battery_percent(self) -> float | None:
        return self.link.battery_percent

    @property
    def next_stamp_s(self) -> float | None:
        """The sender's time of the sample after those that were read, if it stamps them."""
        return self._stamp and self._stamp[1] + (self._read_count - self._stamp[0] + 1) / self.lead.rate_hz

    def read(self, wanted_samples: int = 0) -> list[Chunk]:
        self._is_urgent = wanted_samples == 1
        if not self._timeline.pieces:
            self._wanted = self._taken + wanted_samples
            if self._thread:
                self._take_arrivals()
            else:
                self._gather_directly(wanted_samples)
        chunks: list[Chunk] = []
        pieces, room = self._timeline.pieces, _MAX_READ_SAMPLES
        while pieces and room > 0:
            piece = pieces.popleft()
            if isinstance(piece, int):
                if piece > room:
                    pieces.appendleft(piece - room)
                piece = np.full((min(piece, room), self._columns), np.nan)
            chunks += self._to_chunks(piece)
            room -= len(piece)
        self._read_count += _MAX_READ_SAMPLES - room
        return chunks

    def close(self) -> None:
        self._closing.set()
        self._open.discard(self)
        if thread := self._thread:
            thread.join(timeout=5)
        if thread is None or not thread.is_alive():
            self.link.close()

    def _start_thread(self) -> None:
        self._thread = threading.Thread(target=self._drain_link, name=self.lead.source, daemon=True)
        self._thread.start()

    def _drain_link(self) -> None:
        try:
            while not self._closing.is_set():
                count = self._note(self.link.receive(), self._arrivals.put)
                if self._may_gather_directly():
                    self._arrivals.put(None)
                    return
                self._gather(count)
        except Exception as error:
            self._arrivals.put(error)
        self.link.close()

    def _gather_directly(self, wanted_samples: int) -> None:
        gather_s = min(len(self._open) * _CROWDED_GATHER_S_A_SOURCE, _LONGEST_CROWDED_GATHER_S)
        count = round(gather_s * self.lead.rate_hz)
        if wanted_samples > count + 2 * _HURRY_S * self.lead.rate_hz:
            time.sleep(gather_s)  # Nothing is due yet, and a wait inside the link wakes for every chunk.
            arrivals = self.link.gather(0, 0.0)
        else:
            arrivals = self.link.gather(min(count, wanted_samples or count), gather_s + 0.2)
        self._note(arrivals, lambda entry: self._admit(*entry))
        if not self._may_gather_directly():
            self._start_thread()

    def _may_gather_directly(self) -> bool:
        return (
            self.link.can_gather
            and len(self._open) >= _CROWD
            and self._received_s - self._unsteady_s > _UNSTEADY_S
        )

    def _note(
        self, arrivals: list[Arrival], hand_on: Callable[[tuple[float, Arrival, WrongRate | None]], None]
    ) -> int:
        now_s, count = host_time_s(), 0
        for arrival in arrivals:
            count += len(arrival.rows)
            hand_on((now_s, arrival, self._rate_check.add(arrival, now_s)))
        self._queued += count
        if max(now_s - self._received_s, count / self.lead.rate_hz) > _UNSTEADY_S:
            self._unsteady_s = now_s
        if count:
            self._received_s = now_s
        return count

    def _gather(self, count: int) -> None:
        gather_s = min(len(self._open) * _GATHER_S_A_SOURCE, _LONGEST_GATHER_S)
        if 0 < count < 4 * gather_s * self.lead.rate_hz + 32 and not self._is_urgent:
            if (lacking_s := (self._wanted - self._queued) / self.lead.rate_hz) > 0:
                gather_s = min(gather_s, max(lacking_s - _HURRY_S, gather_s * _HURRIED_SHARE))
            time.sleep(max(gather_s, _SHORTEST_GATHER_S))
        while self._queued - self._taken > MAX_BACKLOG_SAMPLES and not self._closing.wait(_WAIT_S):
            pass

    def _take_arrivals(self) -> None:
        try:
            entry = self._arrivals.get(timeout=_WAIT_S)
        except queue.Empty:
            self._idle_waits += 1
            if self._idle_waits >= _WAITS_BEFORE_SILENCE:
                now_s = host_time_s()
                self._timeline.wait(now_s)
                self._is_silent = now_s - self._timeline.last_arrival_s > SILENCE_S
            return
        self._idle_waits = 0
        limit = self._taken + _MAX_READ_SAMPLES
        while True:
            if isinstance(entry, Exception):
                raise entry
            if entry is None:
                self._thread = None
                return
            self._admit(*entry)
            if self._taken >= limit or self._arrivals.empty():
                return
            entry = self._arrivals.get()

    def _admit(self, arrived_s: float, arrival: Arrival, wrong_rate: WrongRate | None) -> None:
        self._taken += len(arrival.rows)
        self._is_silent = False
        self._wrong_rate = wrong_rate
        if wrong_rate and self._rate_check.is_unplaced(wrong_rate):
            # These samples have no known places on the grid, so the time that they took is missing.
            count = round(len(arrival.rows) * self.lead.rate_hz / wrong_rate.sent_hz + self._dither())
            arrival = arrival._replace(rows=np.full((count, self._columns), np.nan))
        self._timeline.add(arrival, arrived_s)
        if arrival.stamp_s is not None and not self._timeline.is_in_doubt:
            self._stamp = self._timeline.handed_count, arrival.stamp_s

    def _dither(self) -> float:
        """Spreads rounding evenly, so that many small arrivals add up to the right time."""
        return (self._taken * 0.6180339887) % 1 - 0.5

    def _to_chunks(self, rows: Floats) -> list[Chunk]:
        auxiliary = {role: rows[:, column].copy() for column, role in enumerate(self._roles, 1)}
        electrodes_uv = rows[:, 1 + len(self._roles) : self._columns] if self.lead.electrodes else None
        chunk = Chunk(np.ascontiguousarray(rows[:, 0]), False, auxiliary or None, electrodes_uv)
        return [chunk] if rows.shape[1] == self._columns else list(chunk.flagged(rows[:, -1]))
