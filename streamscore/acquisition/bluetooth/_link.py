"""A Muse as a link: chooses one headband, and connects to that one again for as long as it takes."""

import asyncio
import logging
import queue
import threading
from dataclasses import replace

import numpy as np

from streamscore.acquisition._link import Arrival, Link, SourceUnavailableError, describe_lead
from streamscore.acquisition._profiles import Profile
from streamscore.acquisition.bluetooth._decoders import BATTERY_HOURS, CHANNELS, RATE_HZ
from streamscore.acquisition.bluetooth._scan import Claim, Headband, describe_error, scan
from streamscore.acquisition.bluetooth._session import BootloaderError, NoMuseError, Session
from streamscore.acquisition.timing._stamps import Run
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

FIND_S = 8.0
# Every Muse in reach has announced itself by then.
RIVALS_S = 3.0
FIRST_PAUSE_S = 0.25
LONGEST_PAUSE_S = 8.0

_FIRST_ATTEMPTS = 3
_WAIT_S = 0.1
_MAX_WAITING_PACKETS = 2**17
_FREE_IT = (
    "switch it on and bring it near, and close the Muse app or Mind Monitor on your phone, as a Muse takes "
    "one connection at a time"
)


class MuseLink(Link):
    may_hide_loss = True

    def __init__(self, profile: Profile, wanted: str, request: LeadRequest) -> None:
        request = profile.complete(request)
        self.lead, self._montage = describe_lead(
            profile,
            request,
            source=profile.name,
            rate_hz=request.rate_hz or RATE_HZ,
            labels=CHANNELS,
            is_connected=False,
        )
        self.battery_hours = profile.battery_hours
        self._wanted = wanted
        self._chosen: tuple[Headband, Claim] | None = None
        self._arrivals: queue.SimpleQueue[Arrival] = queue.SimpleQueue()
        self._cause = ""
        self._is_new = self._could_not_disconnect = False
        self._refusal: StreamscoreError | None = None
        self._opened, self._closing = threading.Event(), threading.Event()
        self._thread = threading.Thread(target=self._keep_connected, name="Bluetooth", daemon=True)
        self._thread.start()
        try:
            while not self._opened.wait(_WAIT_S):
                pass
            if self._refusal:
                raise self._refusal
        except BaseException:
            self.close()
            raise

    @property
    def silence_cause(self) -> str:
        return self._cause or f"{self.lead.source} is connected but sends no samples: connecting again."

    def receive(self) -> list[Arrival]:
        try:
            packets = [self._arrivals.get(timeout=_WAIT_S)]
        except queue.Empty:
            return []
        packets += (self._arrivals.get() for _ in range(self._arrivals.qsize()))
        # A connection's first packet stays alone, so that those behind it do not shorten the gap.
        starts = [
            at
            for at, p in enumerate(packets)
            if not at or p.lost or p.reconnected or packets[at - 1].reconnected
        ]
        return [
            packets[start]._replace(
                rows=self._montage.apply(np.concatenate([p.rows for p in packets[start:end]]))
            )
            for start, end in zip(starts, [*starts[1:], None], strict=True)
        ]

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=4)

    def _keep_connected(self) -> None:
        pause_s, attempts = FIRST_PAUSE_S, 0
        while not self._closing.is_set():
            attempts += 1
            try:
                # What bleak knows of the system lasts as long as its event loop, and is stale after a restart
                # of the Bluetooth service.
                asyncio.run(self._until_closed())
            except Exception as error:
                fault = self._explain(error)
                pause_s = min(2 * pause_s, LONGEST_PAUSE_S) if self._cause else FIRST_PAUSE_S
                self._cause = str(fault)
                is_final = isinstance(error, StreamscoreError | NoMuseError) or attempts >= _FIRST_ATTEMPTS
                if is_final and not self._opened.is_set():
                    self._refusal = fault
                    break
            self._closing.wait(pause_s)
        if self._chosen:
            self._chosen[1].release()
        self._opened.set()

    async def _until_closed(self) -> None:
        attempt = asyncio.create_task(self._attempt())
        while not (attempt.done() or self._closing.is_set()):
            await asyncio.wait([attempt], timeout=2 * _WAIT_S)
        if attempt.cancel():
            await asyncio.wait([attempt])
        else:
            attempt.result()

    async def _attempt(self) -> None:
        headband = await (self._find_again(self._chosen[0]) if self._chosen else self._choose())
        self._is_new = self._opened.is_set()
        session = Session(headband, on_runs=self._hand_on, on_battery=self._note_battery)
        try:
            await session.run()
        except BootloaderError:
            if not self._cause:
                _log.info("%s is in its bootloader: waking it.", self.lead.source)
            raise
        finally:
            self._could_not_disconnect = session.is_connected
        raise _DropError(
            "was connected but sent no samples" if session.fell_silent else "dropped its connection"
        )

    async def _find_again(self, chosen: Headband) -> Headband:
        def same(found: list[Headband], _: float = 0.0) -> list[Headband]:
            return [headband for headband in found if headband.address == chosen.address]

        if found := same(await scan(FIND_S, until=same)):
            if found[0].is_being_read and not self._could_not_disconnect:
                raise SourceUnavailableError(_in_use(found[0], by_bed=False))
            return found[0]
        raise SourceUnavailableError(f"{self.lead.source} is out of reach, off or empty: {_FREE_IT}.")

    async def _choose(self) -> Headband:
        def fitting(found: list[Headband]) -> list[Headband]:
            return [each for each in found if not self._wanted or each.goes_by(self._wanted)]

        def is_enough(found: list[Headband], gone_s: float) -> bool:
            has_address = any(each.address == self._wanted.upper() for each in found)
            return has_address or (gone_s > RIVALS_S and any(map(_is_free, fitting(found))))

        found = await scan(FIND_S, until=is_enough)
        free = [headband for headband in fitting(found) if _is_free(headband)]
        if len(free) > 1:
            choices = ", ".join(source_of(each, found) for each in free)
            raise StreamscoreError(f"Several Muses are in sight: choose one of {choices}.")
        if not free or not (claim := Claim(free[0].address)).take():
            raise SourceUnavailableError(self._absence(found, taken=fitting(found)))
        self._chosen = free[0], claim
        self.lead = replace(self.lead, source=source_of(free[0], found))
        model = "MuseS" if free[0].name.startswith("MuseS") else "Muse"
        self.battery_hours = self.battery_hours or BATTERY_HOURS[model]
        if not self._wanted:
            _log.info("Found a Muse. To be sure of the same one next time, give %s.", self.lead.source)
        return free[0]

    def _absence(self, found: list[Headband], *, taken: list[Headband]) -> str:
        if taken:
            return _in_use(taken[0], by_bed=not Claim(taken[0].address).is_free())
        named = f" named '{printable(self._wanted)}'" if self._wanted else ""
        others = f" In sight: {', '.join(source_of(each, found) for each in found[:20])}." if found else ""
        return f"No Muse{named} is in sight: {_FREE_IT}.{others}"

    def _explain(self, error: Exception) -> StreamscoreError:
        source = self.lead.source
        if isinstance(error, StreamscoreError):
            return error
        if isinstance(error, NoMuseError):
            return StreamscoreError(f"{source} is no Muse 2016, 2, S or S Athena: choose another device.")
        if isinstance(error, BootloaderError):
            return SourceUnavailableError(
                f"{source} is in its bootloader, and was told to start. If this lasts, switch it off and on, "
                "or connect it once to the Muse app."
            )
        what = (
            str(error) if isinstance(error, _DropError) else f"cannot be connected ({describe_error(error)})"
        )
        return SourceUnavailableError(f"{source} {what}: {_FREE_IT}.")

    def _hand_on(self, runs: list[Run], counter_period: int) -> None:
        if self._arrivals.qsize() > _MAX_WAITING_PACKETS:
            self._is_new = True
            return
        if self._cause and self._is_new:
            _log.info("Reconnected to %s.", self.lead.source)
        for lost, rows in runs:
            self._arrivals.put(Arrival(rows, lost, counter_period, self._is_new))
            self._is_new = False
        self._cause = ""
        self._opened.set()


class _DropError(Exception):
    """Worded to follow the name of the headband."""


def _is_free(headband: Headband) -> bool:
    return not headband.is_being_read and Claim(headband.address).is_free()


def _in_use(headband: Headband, *, by_bed: bool) -> str:
    user = "another bed of streamscore" if by_bed else "another program on this computer"
    return f"{headband.name} is in use by {user}: stop that, or take another Muse."


def source_of(headband: Headband, among: list[Headband]) -> str:
    """The shortest SOURCE that means this headband and none of the others."""
    is_unique = sum(other.goes_by(headband.name) for other in among) == 1
    return f"muse:{headband.name if is_unique else headband.address}"
