"""A Muse's notifications as OpenMuse saves them, decoded as they would be live."""

import math
import re
from collections.abc import Iterator
from contextlib import closing, suppress
from datetime import datetime
from pathlib import Path

import numpy as np

from streamscore.acquisition._link import Arrival
from streamscore.acquisition._montage import PIECE_SAMPLES, Channel, Montage, choose_rate
from streamscore.acquisition._notes import warn_once
from streamscore.acquisition._profiles import load_profile
from streamscore.acquisition.bluetooth._decoders import (
    ATHENA_DATA,
    CHANNELS,
    RATE_HZ,
    AthenaDecoder,
    ClassicDecoder,
)
from streamscore.acquisition.files._gaps import GapBudget
from streamscore.acquisition.timing._timeline import Timeline
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.storage._text import NotTextError, read_line_blocks

# The host's time, the characteristic and the bytes. A spreadsheet changes the separators, and adds quotes.
_CHARACTERISTIC = re.compile(
    r"(?i)273e([0-9a-f]{4})-4c4d-454d-96be-f03bac821358[\s,;|\"']+((?:[0-9a-f]{2})*)"
)
_AROUND_TIME = " \t\xa0,;|\"'"
_HEAD_LINES = 50


def is_muse_capture(path: Path) -> bool:
    with suppress(NotTextError), closing(read_line_blocks(path)) as blocks:
        return any(map(_CHARACTERISTIC.search, next(blocks, [])[:_HEAD_LINES]))
    return False


class MuseCaptureFile:
    def __init__(self, path: Path, request: LeadRequest) -> None:
        self._path = path
        self._warn = warn_once()
        first = next(self._arrivals(), None)
        if first is None:
            raise StreamscoreError(
                f"{path} is a capture of a Muse that holds no EEG: record with a preset that sends it."
            )
        self._montage = Montage(
            list(map(Channel, CHANNELS)),
            request,
            source=str(path),
            defaults=load_profile("muse").default_lead,
        )
        self.lead = self._montage.describe(
            rate_hz=choose_rate(RATE_HZ, request, source=str(path)), started_at=first[0]
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks_of_rows(self._gathered(self._pieces()))

    def _gathered(self, pieces: Iterator[Floats | int]) -> Iterator[Floats | int]:
        budget = GapBudget(RATE_HZ, source=str(self._path), warn=self._warn)
        packets: list[Floats] = []
        lost = 0
        for piece in pieces:
            if packets and (isinstance(piece, int) or len(packets) * len(piece) > PIECE_SAMPLES):
                yield np.concatenate(packets)[:, self._montage.positions]
                packets = []
            if isinstance(piece, int):
                lost += (granted := budget.grant(piece))
                yield granted
            else:
                packets.append(piece)
        if packets:
            yield np.concatenate(packets)[:, self._montage.positions]
        if lost >= RATE_HZ:
            self._warn(f"{self._path} lacks {lost / RATE_HZ:.0f} s of signal: those stretches count as gaps.")

    def _pieces(self) -> Iterator[Floats | int]:
        """The host's times show a loss that is longer than the packets' counter reaches."""
        timeline = Timeline(RATE_HZ, trusted_pause_s=1.0, now_s=0.0)
        elapsed_s, previous_s = 0.0, math.nan
        for moment, arrival in self._arrivals():
            host_s = moment.timestamp() if moment else math.nan
            step_s = host_s - previous_s
            elapsed_s += step_s if step_s >= 0 else (arrival.lost + len(arrival.rows)) / RATE_HZ
            previous_s = host_s
            timeline.add(arrival, elapsed_s)
            while timeline.pieces:
                yield timeline.pieces.popleft()
        timeline.finish()
        yield from timeline.pieces

    def _arrivals(self) -> Iterator[tuple[datetime | None, Arrival]]:
        athena, classic = AthenaDecoder(), ClassicDecoder()
        for lines in read_line_blocks(self._path):
            for match in filter(None, map(_CHARACTERISTIC.search, lines)):
                characteristic = int(match[1], 16)
                decoder = athena if characteristic in ATHENA_DATA else classic
                for lost, rows in decoder.feed(characteristic, bytes.fromhex(match[2])):
                    yield _moment(match.string[: match.start()]), Arrival(rows, lost, decoder.counter_period)


def _moment(text: str) -> datetime | None:
    try:
        return datetime.fromisoformat(text.strip(_AROUND_TIME).upper()).astimezone()
    except (ValueError, OverflowError, OSError):
        return None
