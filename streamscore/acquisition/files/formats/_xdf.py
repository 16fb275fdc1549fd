"""XDF, as LabRecorder writes it. ``--channel STREAM/CHANNEL`` chooses among several streams."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from streamscore.acquisition._channels import leads_named
from streamscore.acquisition._montage import Channel, Montage
from streamscore.acquisition._notes import tell, warn_once
from streamscore.acquisition.files._stamped import settle_rate, unix_start, with_gaps
from streamscore.acquisition.files.formats._xdf_pieces import Stream, list_streams, read_blocks
from streamscore.acquisition.timing._stamp_rate import rate_of_stamps
from streamscore.acquisition.timing._stamps import unix_tick_s
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.signal._resampling import RATE_HZ, check_rate
from streamscore.storage._text import printable

_EEG_TYPES = ("eeg", "exg")


class XdfFile:
    def __init__(self, path: Path, request: LeadRequest) -> None:
        self._path = path
        self._warn = warn_once()
        self._stream, channel = _choose_stream(path, list_streams(path, self._warn), request.channel)
        stream = self._stream
        source = f"{path} (stream {printable(stream.name)})"
        stamps, _ = next(read_blocks(path, stream, self._warn), (np.empty(0), None))
        if len(stamps) == 0:
            raise StreamscoreError(
                f"{path} is damaged: no sample of its stream {printable(stream.name)} can be read."
            )
        self._tick_s = unix_tick_s(stamps[0]) or 1.0
        rate_hz, self._finds_gaps = settle_rate(
            stream.rate_hz if 0 < stream.rate_hz < np.inf else None,
            rate_of_stamps(stamps * self._tick_s),
            request,
            source=str(path),
        )
        check_rate(rate_hz)
        self._montage = Montage(
            list(map(Channel, stream.labels, stream.units)),
            replace(request, channel=channel),
            source=source,
            fallback=("1",) if stream.name.startswith("obci_") or not any(stream.labels) else (),
        )
        self.lead = self._montage.describe(
            source=str(path), rate_hz=rate_hz, started_at=unix_start(float(stamps[0]))
        )

    def chunks(self) -> Iterator[Chunk]:
        blocks = self._blocks()
        if self._finds_gaps:
            return self._montage.chunks_of_rows(
                with_gaps(blocks, self.lead.rate_hz, source=str(self._path), warn=self._warn)
            )
        return self._montage.chunks_of_rows(rows for _, rows in blocks)

    def _blocks(self) -> Iterator[tuple[Floats, Floats]]:
        for stamps, rows in read_blocks(self._path, self._stream, self._warn):
            with np.errstate(invalid="ignore"):
                wanted = rows[:, self._montage.positions].astype(np.float64)
            yield stamps * self._tick_s, wanted


def _choose_stream(path: Path, streams: list[Stream], wanted: str | None) -> tuple[Stream, str | None]:
    """The stream, and what is left of ``--channel`` for choosing among its channels."""
    filled = [stream for stream in streams if stream.sample_bytes and stream.chunk_count]
    fitting = filled
    if wanted is not None and not any(_has_channel(stream, wanted) for stream in filled):
        name, channel = wanted.rsplit("/", 1) if "/" in wanted else (wanted, "")
        named = [
            stream
            for stream in filled
            if name.casefold() in (stream.name.casefold(), str(streams.index(stream) + 1))
        ]
        if named or "/" in wanted:
            fitting, wanted = named, channel or None
    for is_better in (
        lambda stream: (
            stream.kind.casefold() in _EEG_TYPES and (wanted is None or _has_channel(stream, wanted))
        ),
        lambda stream: wanted is not None and _has_channel(stream, wanted),
        lambda stream: stream.kind.casefold() in _EEG_TYPES,
        lambda stream: stream.rate_hz >= RATE_HZ,
        lambda stream: stream.rate_hz > 0,
    ):
        fitting = list(filter(is_better, fitting)) or fitting
    if len(fitting) == 1:
        if len(filled) > 1:
            tell(path, f"Using the stream {printable(fitting[0].name)} of {{}}.")
        return fitting[0], wanted
    listed = "; ".join(f"{number}: {_summary(stream)}" for number, stream in enumerate(streams[:50], start=1))
    if not filled:
        raise StreamscoreError(
            f"{path} has no stream of samples ({listed or 'no streams at all'}): record the EEG stream."
        )
    raise StreamscoreError(
        f"{path} has {'several streams that fit' if fitting else 'no such stream'}: "
        + (naming("give {channel} STREAM/CHANNEL, with a stream's name or number from ") + f"{listed}.")
    )


def _has_channel(stream: Stream, wanted: str) -> bool:
    return len(leads_named(stream.labels, wanted)) == 1


def _summary(stream: Stream) -> str:
    content = f"{len(stream.labels)} channels at {stream.rate_hz:g} Hz" if stream.chunk_count else "empty"
    return f"{printable(stream.name)} ({printable(stream.kind) or 'no type'}, {content})"
