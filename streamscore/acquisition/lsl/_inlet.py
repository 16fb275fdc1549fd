"""One connection to one outlet."""

import time
from contextlib import suppress
from typing import Any, ClassVar
from weakref import WeakSet

import numpy as np
from numpy.typing import NDArray

from streamscore.acquisition.lsl._streams import LOOKOUT, Stream, load_pylsl, text_of
from streamscore.core._arrays import Floats

_CONNECT_S = 1.5
_MAX_PULL_SAMPLES = 2**13
_MAX_PULL_VALUES = 2**17
# An outlet buffers no more than its inlet asks for, and a sped-up replay sends in large bursts. liblsl takes
# 16 bytes for each sample at once, so the inlets of a process share a budget, down to its usual six minutes.
_DEEPEST_BUFFER_SAMPLES = 1_250_000
_SHARED_BUFFER_SAMPLES = 8_000_000
_USUAL_BUFFER_S = 360
# A wait inside liblsl wakes for every chunk, so it begins only this long before the last sample is due.
_HURRY_S = 0.06
_CLOCK_PROBE_S = 3.0
_INT64_FORMAT = 7


class InletLostError(Exception):
    """The outlet has gone, or does not answer."""


class Inlet:
    """Reads the description at once, and subscribes to the samples on the first pull."""

    _open: ClassVar[WeakSet["Inlet"]] = WeakSet()

    def __init__(self, stream: Stream) -> None:
        self.stream = stream
        self.can_gather = stream.rate_hz > 0
        # liblsl counts the buffer of a stream with no rate in hundreds of samples.
        self._rate_hz = stream.rate_hz if stream.rate_hz > 0 else 100
        try:
            self._inlet = library_inlet(stream, buffer_s=self._buffer_s())
            description = self._inlet.info(_CONNECT_S)
        except RuntimeError as error:
            raise InletLostError from error
        self.labels, self.units = _channel_texts(description, "label"), _channel_texts(description, "unit")
        rows = max(min(_MAX_PULL_SAMPLES, _MAX_PULL_VALUES // stream.channel_count), 2)
        self._buffer = np.empty((rows, stream.channel_count), dtype=self._inlet.value_type)
        self._pulled_s = 0.0
        self._open.add(self)

    def pull(self, timeout_s: float, count: int = 1) -> tuple[Floats, NDArray[Any]]:
        """Stamps and rows: all that are there, once about ``count`` are or the time is up."""
        count = min(count, len(self._buffer) - 1)
        asleep_s = min(self._pulled_s + count / self._rate_hz - _HURRY_S - time.monotonic(), timeout_s)
        if asleep_s > 0:
            time.sleep(asleep_s)
        # liblsl waits until the buffer that it is given is full.
        first = self._buffer[:count] if timeout_s else self._buffer
        stamps = self._pull_into(first, timeout_s - max(asleep_s, 0.0))
        if timeout_s and len(stamps) == count:
            with suppress(InletLostError):
                stamps = np.concatenate([stamps, self._pull_into(self._buffer[count:], 0.0)])
        self._pulled_s = time.monotonic()
        return stamps, self._buffer[: len(stamps)].copy()

    def close(self) -> None:
        self._open.discard(self)
        self._inlet = None

    def _buffer_s(self) -> int:
        """The beds of a ward search together, so even the first of them knows that it is in a crowd."""
        claims = max(len(self._open) + LOOKOUT.searchers, 1)
        share_s = min(_SHARED_BUFFER_SAMPLES / claims, _DEEPEST_BUFFER_SAMPLES) / self._rate_hz
        usual_s = min(_USUAL_BUFFER_S, _DEEPEST_BUFFER_SAMPLES / self._rate_hz)
        return int(min(max(share_s, usual_s, 1), 2**20))

    def _pull_into(self, rows: NDArray[Any], timeout_s: float) -> Floats:
        try:
            _, stamps = self._inlet.pull_chunk(timeout_s, len(rows), rows, as_numpy=True)
        except RuntimeError as error:
            raise InletLostError from error
        return np.asarray(stamps)


def library_inlet(stream: Stream, *, buffer_s: int = 1) -> Any:
    """liblsl's own recovery is off: it would join any outlet of the same name, and hide that it did."""
    pylsl = load_pylsl()
    inlet = pylsl.StreamInlet(stream.info, max_buflen=buffer_s, recover=False)
    if inlet.channel_format == _INT64_FORMAT:
        # pylsl cannot pull these on Windows, but liblsl converts them to whatever is asked for.
        double = pylsl.cf_double64
        inlet.do_pull_chunk, inlet.value_type = pylsl.lib.fmt2pull_chunk[double], pylsl.lib.fmt2type[double]
        inlet.np_dtype = np.float64
    return inlet


def clock_offset_s(stream: Stream) -> float | None:
    """What to add to the clock of the sender's computer to get ours. It takes most of a second."""
    try:
        return float(library_inlet(stream).time_correction(_CLOCK_PROBE_S))
    except RuntimeError:
        return None


def _channel_texts(description: Any, tag: str) -> list[str]:
    texts: list[str] = []
    channel = description.desc().child("channels").child("channel")
    while not channel.empty() and len(texts) < description.channel_count():
        text = text_of(channel.child_value, tag)
        if not text and tag == "label":
            text = text_of(channel.child_value, "name")
        texts.append(text.strip())
        channel = channel.next_sibling("channel")
    return texts + [""] * (description.channel_count() - len(texts))
