"""What a Cyton writes to its SD card: lines of a counter and 24-bit counts in hexadecimal."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np

from streamscore.acquisition._montage import Channel, Montage
from streamscore.acquisition._notes import tell, warn_once
from streamscore.acquisition._profiles import load_profile
from streamscore.acquisition.files._gaps import GapBudget
from streamscore.acquisition.files.text._counter import Counter, with_lost_rows
from streamscore.acquisition.serial.decoders._catalogue import create_decoder
from streamscore.core._arrays import Floats
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.storage._packed import open_unpacked, read_head

_HEAD_BYTES = 2**14
_PIECE_BYTES = 2**20
_AS_COMMAS = bytes.maketrans(b";\t", b",,")
_COUNTER = Counter(bottom=0, top=255)
# The accelerometer adds three 16-bit values to some lines.
_LINE = rb"(?<![^\r\n])([0-9A-F]{2}(?:,[0-9A-F]{6}){%b})(?:,[0-9A-F]{4}){0,3},?(?=[\r\n])"
_ANY_LINE = re.compile(rb",[^\r\n,]{0,9},[^\r\n]*")
# The board notes its milliseconds whenever it is stopped or started.
_STAMP = re.compile(rb"%ST(?:ART|OP)AT\s+([0-9A-F]{8})")


def card_channel_count(path: Path) -> int:
    """0 if the file is not of this kind."""
    head = _plain(read_head(path, _HEAD_BYTES))
    lines = re.findall(_LINE % b"1,16", head)
    if len(lines) <= 0.9 * len(_ANY_LINE.findall(head)) or not re.search(rb"[A-F]", b"".join(lines)):
        return 0
    return int(np.median([line.count(b",") for line in lines]))


class CytonCardFile:
    def __init__(self, path: Path, request: LeadRequest) -> None:
        self._path = path
        self._warn = warn_once()
        self._count = card_channel_count(path)
        profile = load_profile("cyton")
        request = profile.complete(request)
        if request.unit is None and request.scale is None:
            request = replace(request, scale=create_decoder(profile).uv_per_count)
        self._montage = Montage(
            [Channel("")] * self._count, request, source=str(path), defaults=profile.default_lead
        )
        assert request.rate_hz is not None
        self.lead = self._montage.describe(rate_hz=request.rate_hz)
        tell(
            path,
            f"{{}} is from a Cyton's SD card, which states no rate or gain: it is read at "
            f"{request.rate_hz:g} Hz and {request.scale or 1:.4g} uV a count; --rate and --scale "
            "give others.",
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks_of_rows(self._pieces())

    def _pieces(self) -> Iterator[Floats | int]:
        budget = GapBudget(self.lead.rate_hz, source=str(self._path), warn=self._warn)
        has_begun = False
        for is_stamp, parts in groupby(self._parts(), key=lambda part: isinstance(part, int)):
            if is_stamp:
                stopped_ms, *later_ms = parts
                if has_begun and later_ms:
                    yield budget.grant(max(round((later_ms[-1] - stopped_ms) / 1000 * self.lead.rate_hz), 1))
            else:
                has_begun = True
                yield from (rows[:, 1:] for rows in with_lost_rows(parts, 0, _COUNTER, budget))

    def _parts(self) -> Iterator[Any]:
        """Stamps, and rows of the counter and the montage's channels."""
        line, held = re.compile(_LINE % str(self._count).encode()), b""
        with open_unpacked(self._path) as file:
            for data in chain(iter(partial(file.read, _PIECE_BYTES), b""), [b"\n"]):
                text = held + _plain(data)
                end = max(text.rfind(b"\n"), text.rfind(b"\r")) + 1
                if text[:end].rstrip().endswith(b"AT"):
                    end = text.rfind(b"%", 0, end)
                # The unused rest of the file is one long line.
                held = text[end:][:_HEAD_BYTES]
                for index, part in enumerate(_STAMP.split(text[:end])):
                    if index % 2:
                        yield int(part, 16)
                    elif lines := line.findall(part):
                        if len(lines) < len(_ANY_LINE.findall(part)):
                            self._warn(f"{self._path} has garbled lines, which count as lost samples.")
                        yield self._rows(lines)

    def _rows(self, lines: list[bytes]) -> Floats:
        octets = np.frombuffer(bytes.fromhex(b"".join(lines).replace(b",", b"").decode()), np.uint8)
        octets = octets.reshape(len(lines), -1)
        counts = octets[:, 1:].reshape(len(lines), -1, 3)[:, self._montage.positions] @ [2.0**16, 2.0**8, 1]
        return np.column_stack([octets[:, 0], counts - 2**24 * (counts >= 2**23)])


def _plain(data: bytes) -> bytes:
    return data.upper().translate(_AS_COMMAS, b' "\xef\xbb\xbf')
