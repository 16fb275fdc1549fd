"""The notifications of a Muse as microvolts. No clock and no I/O."""

import json
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, Protocol

import numpy as np

from streamscore.acquisition.timing._stamps import Run
from streamscore.core._arrays import Floats

RATE_HZ = 256.0
CHANNELS = ("TP9", "AF7", "AF8", "TP10")
# The maker's ratings, by the beginning of a headband's name: a Muse 2016 or 2, and a Muse S or S Athena.
BATTERY_HOURS = {"Muse": 5.0, "MuseS": 10.0}

# A characteristic goes by the four digits in which its UUID differs from the others.
CONTROL = 0x01
CLASSIC_EEG = (0x03, 0x04, 0x05, 0x06)
CLASSIC_BATTERY = 0x0B
ATHENA_DATA = (0x13, 0x14)

# A counter that steps back by no more than this is a repeated or overtaken packet.
_LATE_PACKETS = 8
_MAX_REPLY_BYTES = 2048


def uuid_of(characteristic: int) -> str:
    return f"273e{characteristic:04x}-4c4d-454d-96be-f03bac821358"


def encode_command(text: str) -> bytes:
    return bytes([len(text) + 1]) + text.encode() + b"\n"


class MuseDecoder(Protocol):
    # A loss of a whole multiple of this many samples leaves no trace in the packets.
    counter_period: int
    battery_percent: float | None

    def feed(self, characteristic: int, data: bytes) -> list[Run]:
        """The samples that one notification completes, with a column for each of ``CHANNELS``."""


def _as_percent(value: float) -> float | None:
    return round(value, 2) if 0 <= value <= 100 else None


class ClassicDecoder:
    """Muse 2016, 2 and S: each channel sends its own packets of twelve samples, under a shared counter."""

    counter_period = 1
    _SAMPLES = 12
    _COUNTER_RANGE = 2**16
    _UV_PER_COUNT = 125 / 256

    def __init__(self) -> None:
        self.battery_percent: float | None = None
        self._next: int | None = None
        self._unfinished: dict[int, dict[int, bytes]] = {}
        self._lost = 0

    def feed(self, characteristic: int, data: bytes) -> list[Run]:
        if characteristic == CLASSIC_BATTERY and len(data) >= 4:
            self.battery_percent = _as_percent(int.from_bytes(data[2:4]) / 512)
        if characteristic not in CLASSIC_EEG or len(data) != 20:
            return []
        counter = int.from_bytes(data[:2])
        if self._next is None:
            self._next = counter
        half = self._COUNTER_RANGE // 2
        ahead = (counter - self._next + half) % self._COUNTER_RANGE - half
        if -_LATE_PACKETS <= ahead < 0:
            return []
        runs = []
        if ahead < 0:
            # The counter began anew, so how much is missing is unknown: enough to keep the sides apart.
            runs = self._release(self._next + self._COUNTER_RANGE)
            self._next, self._lost, ahead = counter, self._SAMPLES, 0
        number = self._next + ahead
        channels = self._unfinished.setdefault(number, {})
        channels[CLASSIC_EEG.index(characteristic)] = data[2:]
        # Each channel keeps its order, so a whole packet means that the earlier ones will get no more.
        return runs + self._release(number if len(channels) == len(CHANNELS) else number - _LATE_PACKETS)

    def _release(self, through: int) -> list[Run]:
        runs = []
        for number in sorted(each for each in self._unfinished if each <= through):
            lost = self._lost + (number - (self._next or 0)) * self._SAMPLES
            runs.append(Run(lost, self._to_microvolts(self._unfinished.pop(number))))
            self._next, self._lost = number + 1, 0
        return runs

    def _to_microvolts(self, channels: dict[int, bytes]) -> Floats:
        bits = np.unpackbits(np.frombuffer(b"".join(channels.values()), np.uint8))
        counts = bits.reshape(len(channels), self._SAMPLES, 12) @ 2.0 ** np.arange(11, -1, -1)
        rows = np.full((self._SAMPLES, len(CHANNELS)), np.nan)
        rows[:, list(channels)] = (counts.T - 2048) * self._UV_PER_COUNT
        return rows


class AthenaDecoder:
    """Muse S Athena: packets of tagged blocks, in which those of the EEG have an 8-bit counter."""

    _PACKET_HEADER = 9
    _BLOCK_HEADER = 5
    _DATA_BYTES = {0x11: 28, 0x12: 28, 0x34: 30, 0x35: 40, 0x36: 40, 0x47: 36, 0x53: 24, 0x88: 20, 0x98: 20}  # noqa: RUF012
    _EEG_SAMPLES = {0x11: 4, 0x12: 2}  # noqa: RUF012
    _BATTERY_TAGS = (0x88, 0x98)
    _UV_PER_COUNT = 1450 / 16383

    def __init__(self) -> None:
        self.battery_percent: float | None = None
        self.counter_period = 1
        self._next: int | None = None

    def feed(self, characteristic: int, data: bytes) -> list[Run]:
        stretches: list[tuple[int, int, bytearray]] = []
        for tag, counter, content in self._blocks(data) if characteristic in ATHENA_DATA else ():
            if tag in self._BATTERY_TAGS:
                self.battery_percent = _as_percent(int.from_bytes(content[:2], "little") / 256)
            elif samples := self._EEG_SAMPLES.get(tag):
                skipped = 0 if self._next is None else (counter - self._next) % 256
                if skipped >= 256 - _LATE_PACKETS:
                    continue
                self._next, self.counter_period = counter + 1, 256 * samples
                if skipped or not stretches or stretches[-1][1] != samples:
                    stretches.append((skipped * samples, samples, bytearray()))
                stretches[-1][2].extend(content)
        return [Run(lost, self._to_microvolts(content, samples)) for lost, samples, content in stretches]

    def _blocks(self, data: bytes) -> Iterator[tuple[int, int, bytes]]:
        """An unknown tag hides the rest of its packet; the counter then shows what that held."""
        start = 0
        while start < len(data) and data[start] >= self._PACKET_HEADER:
            packet = data[start : start + data[start]]
            start += len(packet)
            offset = self._PACKET_HEADER
            while offset < len(packet) and (size := self._DATA_BYTES.get(packet[offset])):
                end = offset + self._BLOCK_HEADER + size
                if end <= len(packet):
                    yield packet[offset], packet[offset + 1], packet[end - size : end]
                offset = end

    def _to_microvolts(self, content: bytearray, samples_a_block: int) -> Floats:
        bits = np.unpackbits(np.frombuffer(content, np.uint8), bitorder="little")
        counts = bits.reshape(-1, 16 // samples_a_block, 14)[:, : len(CHANNELS)] @ 2.0 ** np.arange(14)
        return np.asarray((counts - 8192) * self._UV_PER_COUNT)


class ReplyDecoder:
    """Joins the pieces of JSON in which a Muse answers its commands."""

    def __init__(self) -> None:
        self._text = b""

    def feed(self, data: bytes) -> dict[str, Any] | None:
        piece = data[1 : 1 + data[0]] if data else b""
        self._text = piece if piece.startswith(b"{") else (self._text + piece)[-_MAX_REPLY_BYTES:]
        if self._text.startswith(b"{") and piece.rstrip().endswith(b"}"):
            with suppress(ValueError, RecursionError):
                reply: dict[str, Any] = json.loads(self._text.decode("latin-1"))
                self._text = b""
                return reply
        return None
