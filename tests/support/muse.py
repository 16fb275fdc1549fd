"""A Muse's side of its protocol, written from the descriptions of it."""

import json
import time

import numpy as np

UV_PER_COUNT = {"classic": 125 / 256, "athena": 1450 / 16383}
ZERO_COUNT = {"classic": 2048, "athena": 8192}
CHARACTERISTICS = {"classic": (0x01, 0x03, 0x04, 0x05, 0x06, 0x07, 0x0B), "athena": (0x01, 0x13, 0x14)}
# What a packet of the older Muses holds, and six blocks of an Athena.
STEP_SAMPLES = 24


def to_counts(kind, channels_uv):
    counts = np.round(np.asarray(channels_uv) / UV_PER_COUNT[kind]) + ZERO_COUNT[kind]
    return counts.clip(0, 2 * ZERO_COUNT[kind] - 1).astype(int)


def to_microvolts(kind, counts):
    return (counts - ZERO_COUNT[kind]) * UV_PER_COUNT[kind]


def classic_packet(counter, counts):
    return (counter % 2**16).to_bytes(2) + bytes.fromhex("".join(f"{count:03x}" for count in counts))


def classic_notifications(counter, counts):
    """Of twelve rows, in the order in which a Muse 2 is known to send its channels."""
    return [(0x03 + column, classic_packet(counter, counts[:, column].tolist())) for column in (3, 2, 0, 1)]


def athena_block(tag, counter, content):
    return bytes([tag, counter % 256, 0, 0, 0]) + content


def athena_eeg(counter, counts):
    """Four rows of four channels, or two of eight."""
    packed = sum(count << 14 * place for place, count in enumerate(np.ravel(counts).tolist()))
    return athena_block(0x11 if len(counts) == 4 else 0x12, counter, packed.to_bytes(28, "little"))


def athena_packet(*blocks):
    content = b"".join(blocks)
    return bytes([9 + len(content)]) + bytes(8) + content


class Muse:
    """Sends ``counts`` as fast as they are taken, up to ``limit``. While it is away, they pass in real time.

    ``sent`` has the first and the end position of each stretch that went out.
    """

    def __init__(self, kind, name, address, counts=None, *, knows_dc001=True):
        self.kind, self.name, self.address = kind, name, address
        self.counts = np.full((240, 4), ZERO_COUNT[kind]) if counts is None else counts
        self.limit = len(self.counts)
        self.battery_percent = 80
        self.is_in_reach = True
        self.is_in_bootloader = False
        self.is_connected = self.is_streaming = False
        self.commands, self.sent = [], []
        self.position = self.connections = 0
        self.last_sent_s = None
        self._knows_dc001 = knows_dc001

    @property
    def is_done(self):
        return self.position + STEP_SAMPLES > min(self.limit, len(self.counts))

    @property
    def characteristics(self):
        return (0x01,) if self.is_in_bootloader and self.kind == "classic" else CHARACTERISTICS[self.kind]

    def obey(self, data):
        """Return the notifications of the reply."""
        assert data[0] == len(data) - 1
        assert data.endswith(b"\n")
        self.commands.append(command := data[1:-1].decode())
        reply = {"rc": 0}
        if self.is_in_bootloader:
            reply = {"ap": "bootloader", "rc": 0} if command in ("v1", "v6") else {"rc": 69}
            self.is_in_bootloader = command != "*1"
        elif command == "s":
            reply = {"hn": self.name, "ma": self.address, "bp": self.battery_percent, "rc": 0}
        elif command == "h":
            self.is_streaming = False
        elif command == "dc001" and not self._knows_dc001:
            reply = {"rc": 69}
        elif self.kind == "athena" and self._knows_dc001:
            if self.commands[-2:] == ["dc001", "dc001"]:
                self._start()
        elif command == "d":
            self._start()
        text = json.dumps(reply, separators=(",", ":")).encode()
        pieces = (text[start : start + 19] for start in range(0, len(text), 19))
        return [(0x01, bytes([len(piece)]) + piece.ljust(19, b"x")) for piece in pieces]

    def step(self):
        rows = self.counts[self.position : self.position + STEP_SAMPLES]
        number = self.position - self.sent[-1][0]
        self.position = self.sent[-1][1] = self.position + STEP_SAMPLES
        if self.kind == "athena":
            blocks = (athena_eeg((number + at) // 4, rows[at : at + 4]) for at in range(0, STEP_SAMPLES, 4))
            battery = athena_block(0x98, 0, (self.battery_percent * 256).to_bytes(20, "little"))
            return [(0x13, athena_packet(battery, *blocks))]
        packets = [
            each for at in (0, 12) for each in classic_notifications((number + at) // 12, rows[at : at + 12])
        ]
        battery = (0x0B, (bytes(2) + (self.battery_percent * 512).to_bytes(2)).ljust(20, b"\0"))
        return packets if number % 240 else [*packets, battery]

    def _start(self):
        if self.last_sent_s is not None:
            # The first packet is sent at once, so its samples are the last of the time away.
            first_packet = STEP_SAMPLES if self.kind == "athena" else STEP_SAMPLES // 2
            self.position += max(round((time.monotonic() - self.last_sent_s) * 256) - first_packet, 1)
        self.sent.append([self.position, self.position])
        self.is_streaming, self.last_sent_s = True, time.monotonic()
