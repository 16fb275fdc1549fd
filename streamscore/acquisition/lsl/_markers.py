"""An LSL marker stream, placed in the time of a recording."""

import logging
import threading
from collections import deque
from typing import Any, NamedTuple

from streamscore.acquisition.lsl._clock import SourceClock
from streamscore.acquisition.lsl._inlet import library_inlet
from streamscore.acquisition.lsl._streams import LOOKOUT, RESOLVE_S, Stream, describe_streams, load_pylsl
from streamscore.core._errors import StreamscoreError, naming
from streamscore.storage._text import decode, printable

_log = logging.getLogger(__name__)

MAX_CHARACTERS = 200
MAX_A_SECOND = 20
MAX_AT_ONCE = 1000

_WAIT_S = 0.1
_CONNECT_S = 3.0
_BUFFER_S = 20


class Marker(NamedTuple):
    time_s: float
    text: str


def check_markers(spec: str) -> str:
    """The stream's name, or its other address, in ``lsl:NAME``."""
    kind, _, address = spec.partition(":")
    if kind.lower() != "lsl" or not address.strip():
        raise StreamscoreError(
            naming("{markers} takes lsl:NAME, ")
            + f"not '{printable(spec)}': `streamscore devices` lists the streams."
        )
    return address


class MarkerInlet:
    """Waits for the stream, and rejoins it when it restarts. No call blocks."""

    def __init__(self, spec: str, clock: SourceClock) -> None:
        self._address = check_markers(spec)
        self._name = f"lsl:{printable(self._address)}"
        self._clock = clock
        self._local_clock = load_pylsl().local_clock
        self._waiting: deque[tuple[float, float, str]] = deque(maxlen=MAX_AT_ONCE)
        self._allowance, self._allowed_at_s = float(MAX_AT_ONCE), self._local_clock()
        self._warned: set[str] = set()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._listen, name=self._name, daemon=True)
        self._thread.start()

    def read(self) -> list[Marker]:
        """Those that came since the last call. One from before the recording counts as at its start."""
        markers = []
        while self._waiting and self._clock.has_begun:
            stamp_s, arrived_s, text = self._waiting.popleft()
            markers.append(Marker(round(max(self._clock.time_of(stamp_s, arrived_s), 0.0), 3), text))
        return markers

    def close(self) -> None:
        self._closing.set()
        self._thread.join(timeout=1)

    def _listen(self) -> None:
        while stream := self._find():
            try:
                self._receive(stream)
            except RuntimeError:
                self._warn(f"The marker stream {self._name} has gone or does not answer, and is waited for.")

    def _find(self) -> Stream | None:
        with LOOKOUT.searching():
            while not self._closing.wait(max(RESOLVE_S, _WAIT_S)):
                # An amplifier's markers can share the name of its signal.
                named = [
                    s for s in LOOKOUT.named(self._address) if not s.is_eeg and s.rate_hz <= MAX_A_SECOND
                ]
                if len({(stream.host, stream.source_id) for stream in named}) > 1:
                    self._warn(
                        f"Several marker streams fit: give --markers one of {describe_streams(named)}."
                    )
                elif named:
                    return max(named, key=lambda stream: stream.created_s)
                else:
                    self._warn(f"There is no marker stream {self._name} yet: it is waited for.")
        return None

    def _receive(self, stream: Stream) -> None:
        inlet = library_inlet(stream, buffer_s=_BUFFER_S)
        inlet.info(_CONNECT_S)
        inlet.open_stream(_CONNECT_S)
        _log.info("Recording the markers of %s.", self._name)
        self._warned.clear()
        offset_s = self._offset_s(inlet, _CONNECT_S, 0.0)
        while not self._closing.is_set():
            samples, stamps = inlet.pull_chunk(_WAIT_S, as_numpy=True)
            arrived_s = self._local_clock()
            offset_s = self._offset_s(inlet, 0.0, offset_s)
            for values, stamp_s in zip(samples, stamps, strict=True):
                if (text := _text(values)) and self._is_allowed(arrived_s):
                    self._waiting.append((float(stamp_s) + offset_s, arrived_s, text))

    def _offset_s(self, inlet: Any, timeout_s: float, known_s: float) -> float:
        try:
            return float(inlet.time_correction(timeout_s))
        except load_pylsl().util.TimeoutError:
            return known_s

    def _is_allowed(self, now_s: float) -> bool:
        self._allowance = min(self._allowance + (now_s - self._allowed_at_s) * MAX_A_SECOND, MAX_AT_ONCE)
        self._allowed_at_s = now_s
        if self._allowance < 1:
            self._warn(
                f"{self._name} sends over {MAX_A_SECOND} markers a second: the excess is not recorded."
            )
            return False
        self._allowance -= 1
        return True

    def _warn(self, text: str) -> None:
        if text not in self._warned:
            self._warned.add(text)
            _log.warning("%s", text)


def _text(values: Any) -> str:
    words = (decode(each) if isinstance(each, bytes) else str(each).removesuffix(".0") for each in values)
    text = " ".join(" ".join(words).split())
    return printable(text, MAX_CHARACTERS if len(text) <= MAX_CHARACTERS else MAX_CHARACTERS - 3)
