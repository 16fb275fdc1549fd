"""One connection to a Muse: starts it, keeps it awake, and returns when it drops or falls silent."""

import asyncio
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from bleak import BleakClient

from streamscore.acquisition.bluetooth._decoders import (
    ATHENA_DATA,
    CLASSIC_BATTERY,
    CLASSIC_EEG,
    CONTROL,
    AthenaDecoder,
    ClassicDecoder,
    MuseDecoder,
    ReplyDecoder,
    encode_command,
    uuid_of,
)
from streamscore.acquisition.bluetooth._scan import Headband
from streamscore.acquisition.timing._stamps import Run

SILENT_S = 5.0
KEEP_ALIVE_S = 30.0

_CONNECT_S = 20.0
_STEP_S = 5.0
_REPLY_S = 0.3
_LOOK_S = 0.1
_CLASSIC_START = ("h", "p21", "s", "d")
_ATHENA_START = ("v6", "s", "h", "p21", "s", "dc001", "dc001", "L1")
_UNKNOWN_COMMAND = 69
_ASK_VERSION, _LEAVE_BOOTLOADER = ("v1", "v6"), "*1"
_VERSION_REPLY_S = 1.5

# An adapter makes one connection at a time, and refuses the others meanwhile.
_connecting = threading.Lock()


class NoMuseError(Exception):
    """The device lacks the characteristics of any known Muse."""


class BootloaderError(Exception):
    """The Muse was in its bootloader. It was told to start, and must be connected again."""


class Session:
    """``on_runs`` is given the samples and the counter's period. Both callbacks run on the event loop."""

    def __init__(
        self,
        headband: Headband,
        *,
        on_runs: Callable[[list[Run], int], None],
        on_battery: Callable[[object], None],
    ) -> None:
        self.fell_silent = self._is_in_bootloader = False
        self._on_runs, self._on_battery = on_runs, on_battery
        self._client = BleakClient(headband.device, timeout=_CONNECT_S)
        self._clock = asyncio.get_running_loop().time
        self._replies = ReplyDecoder()
        self._reply: dict[str, Any] = {}
        self._replied = asyncio.Event()
        self._heard_s = 0.0

    @property
    def is_connected(self) -> bool:
        return self._client.is_connected

    async def run(self) -> None:
        try:
            await self._connect()
            async with asyncio.timeout(4 * _STEP_S):
                await self._start()
            await self._watch()
        finally:
            # A Muse that was not halted streams on, and a service that has died answers nothing.
            for step in (partial(self._write, "h"), self._client.disconnect):
                with suppress(Exception):
                    await asyncio.wait_for(step(), _STEP_S)

    async def _connect(self) -> None:
        while not _connecting.acquire(blocking=False):
            await asyncio.sleep(_LOOK_S)
        try:
            await asyncio.wait_for(self._client.connect(), _CONNECT_S + _STEP_S)
        finally:
            _connecting.release()

    async def _start(self) -> None:
        def has(characteristic: int) -> bool:
            return self._client.services.get_characteristic(uuid_of(characteristic)) is not None

        is_athena = has(ATHENA_DATA[0])
        if not has(CONTROL):
            raise NoMuseError
        await self._client.start_notify(uuid_of(CONTROL), self._take_reply)
        if not (is_athena or all(map(has, CLASSIC_EEG))):
            for command in _ASK_VERSION:
                await self._ask(command, _VERSION_REPLY_S)
                await self._wake_if_in_bootloader()
            raise NoMuseError
        decoder = AthenaDecoder() if is_athena else ClassicDecoder()
        for characteristic in filter(has, ATHENA_DATA if is_athena else (*CLASSIC_EEG, CLASSIC_BATTERY)):
            await self._client.start_notify(
                uuid_of(characteristic), partial(self._take, decoder, characteristic)
            )
        wants_plain_start = False
        for command in _ATHENA_START if is_athena else _CLASSIC_START:
            wants_plain_start |= await self._ask(command) == _UNKNOWN_COMMAND
            await self._wake_if_in_bootloader()
        if is_athena and wants_plain_start:
            await self._ask("d")

    async def _wake_if_in_bootloader(self) -> None:
        if self._is_in_bootloader:
            with suppress(Exception):  # It may restart before the write is confirmed.
                await self._ask(_LEAVE_BOOTLOADER)
            raise BootloaderError

    async def _watch(self) -> None:
        self._heard_s = asked_s = self._clock()
        # Counting the looks spares a link whose notifications only waited for a busy or suspended host.
        silent_looks = 0
        while self._client.is_connected:
            await asyncio.sleep(_LOOK_S)
            silent_looks = silent_looks + 1 if self._clock() - self._heard_s > SILENT_S else 0
            if silent_looks > 2:
                self.fell_silent = True
                return
            if self._clock() - asked_s > KEEP_ALIVE_S:
                asked_s = self._clock()
                for command in ("k", "s"):
                    await asyncio.wait_for(self._ask(command), _STEP_S)

    async def _ask(self, command: str, wait_s: float = _REPLY_S) -> object:
        """Return the reply's code. Not every firmware answers every command."""
        self._reply = {}
        self._replied.clear()
        await self._write(command)
        with suppress(TimeoutError):
            await asyncio.wait_for(self._replied.wait(), wait_s)
        return self._reply.get("rc")

    async def _write(self, command: str) -> None:
        await self._client.write_gatt_char(uuid_of(CONTROL), encode_command(command), response=False)

    def _take_reply(self, _: object, data: bytearray) -> None:
        if reply := self._replies.feed(bytes(data)):
            self._on_battery(reply.get("bp"))
            self._is_in_bootloader |= reply.get("ap") == "bootloader"
            self._reply = reply
            self._replied.set()

    def _take(self, decoder: MuseDecoder, characteristic: int, _: object, data: bytearray) -> None:
        if runs := decoder.feed(characteristic, bytes(data)):
            self._heard_s = self._clock()
            self._on_runs(runs, decoder.counter_period)
        if decoder.battery_percent is not None:
            self._on_battery(decoder.battery_percent)
            decoder.battery_percent = None
