"""Bytes captured from a serial port, decoded as they would be live."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamscore.acquisition._montage import Channel, Montage, choose_rate
from streamscore.acquisition._notes import tell
from streamscore.acquisition._profiles import Profile, load_profile
from streamscore.acquisition.serial.decoders._catalogue import create_decoder, recognise
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.storage._packed import open_unpacked, read_head

_PIECE_BYTES = 2**16


class CaptureFile:
    """With no clock beside the bytes, a loss shows only as far as the protocol's counter reaches."""

    def __init__(self, path: Path, request: LeadRequest) -> None:
        self._path = path
        head = read_head(path, _PIECE_BYTES)
        self._profile = profile = _find_profile(path, head, request)
        decoder = create_decoder(profile)
        decoder.feed(head)
        stated_hz = decoder.rate_hz or request.rate_hz
        if stated_hz is None:
            raise StreamscoreError(
                f"{path} is a {profile.name} capture, which states no sampling rate: "
                + naming("give {rate}.")
            )
        rate_hz = choose_rate(stated_hz, request, source=str(path))
        labels = [*profile.channels, *[""] * decoder.channel_count][: decoder.channel_count]
        channels = [Channel(label, uv_per_count=decoder.uv_per_count or 1) for label in labels]
        self._montage = Montage(
            channels, profile.complete(request), source=str(path), defaults=profile.default_lead
        )
        self.lead = self._montage.describe(
            rate_hz=rate_hz, lowpass_hz=profile.lowpass_hz, highpass_hz=profile.highpass_hz
        )

    def chunks(self) -> Iterator[Chunk]:
        decoder = create_decoder(self._profile)
        with open_unpacked(self._path) as file:
            while data := file.read(_PIECE_BYTES):
                rows = decoder.feed(data)
                is_poor = (rows[:, -1:] == 1).any(axis=1) & decoder.reports_contact
                edges = [0, *np.flatnonzero(np.diff(is_poor)) + 1, len(rows)]
                for run in map(slice, edges, edges[1:]):
                    for chunk in self._montage.chunks_of_rows(iter([rows[run, self._montage.positions]])):
                        yield replace(chunk, poor_contact=bool(is_poor[run.start]))


def _find_profile(path: Path, head: bytes, request: LeadRequest) -> Profile:
    protocol = recognise(head)
    if protocol is None or protocol == "text":
        thinkgear = create_decoder(load_profile("thinkgear"))
        thinkgear.feed(head)
        if thinkgear.complaint:
            raise StreamscoreError(f"{path} is a capture of a ThinkGear device that {thinkgear.complaint}.")
        raise StreamscoreError(
            f"{path} is binary, but not EDF, BDF, XDF, WFDB or the capture of a known serial device: "
            "convert it to EDF, or to text."
        )
    # A Daisy's packets look like a Cyton's.
    if protocol == "cyton" and request.rate_hz == load_profile("cyton-daisy").rate_hz:
        protocol = "cyton-daisy"
    advice = "; if it had a Daisy module, give --rate 125" if protocol == "cyton" else ""
    tell(path, f"Reading {{}} as the serial capture of a device that speaks {protocol}{advice}.")
    return load_profile(protocol)
