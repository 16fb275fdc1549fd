"""The last seconds of signal: the trace, and how each electrode sits. Both are made only when asked for."""

import math
from base64 import b64encode
from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._lead import Chunk, Lead
from streamscore.core._messages import Mode, Payload
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal._windows import WindowStream
from streamscore.signal.quality._electrode import judge_fit
from streamscore.signal.quality._watch import electrodes_of
from streamscore.waves._message import marks_within

_SHOWN_S = 10
_HOP_S = 0.25
_PENDING_S = _SHOWN_S + 2
# Samples travel as 16-bit tenths of a microvolt, as trace.js expects.
_STEPS_PER_UV = 10
_LOST = -32768
_SHORTEST_FIT_S, _LONGEST_FIT_S = 3, 6
_FIT_EVERY_S = 0.5
# The first judgement may have to compile its kernels, so judging runs off the event loop.
_JUDGE = ThreadPoolExecutor(1, thread_name_prefix="electrode fit")


class Trace:
    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._most_pending = round(_PENDING_S * rate_hz)
        self._pending: deque[Floats] = deque()
        self._pending_count = 0
        self._windows: WindowStream | None = None
        self._latest: Payload | None = None
        self._given_s = 0.0

    def add(self, samples_uv: Floats) -> None:
        self._pending.append(samples_uv[-self._most_pending :].copy())
        self._pending_count += len(self._pending[-1])
        while self._pending_count - len(self._pending[0]) >= self._most_pending:
            self._pending_count -= len(self._pending.popleft())

    def read(self) -> Payload | None:
        """The newest window. It is the same object for as long as nothing has changed."""
        # A full backlog may have lost its beginning, and signal is never spliced.
        if self._windows is None or self._pending_count >= self._most_pending:
            self._windows = WindowStream(self._rate_hz, hop_s=_HOP_S, window_s=_SHOWN_S)
            self._given_s = 0.0
        if self._pending:
            windows = deque(self._windows.push(np.concatenate(self._pending)), maxlen=1)
            self._given_s += self._pending_count / self._rate_hz
            self._pending.clear()
            self._pending_count = 0
            for window in windows:
                steps = np.clip(np.rint(window.samples_uv * _STEPS_PER_UV), _LOST + 1, -_LOST - 1)
                steps[np.isnan(window.raw_uv)] = _LOST
                samples = b64encode(steps.astype("<i2").tobytes()).decode()
                self._latest = {"end": window.end_sample, "samples": samples}
        return self._latest

    def marked(self, waves: Iterable[Payload], now_s: float) -> Payload | None:
        """The newest window with the waves that it holds. The last sample added is at ``now_s``."""
        if (window := self.read()) is None:
            return None
        end_s = now_s - self._given_s + window["end"] / RATE_HZ
        marks = marks_within(waves, end_s - _SHOWN_S, _SHOWN_S)
        return {**window, "marks": marks} if marks else window


class ElectrodeFit:
    def __init__(self, lead: Lead, mode: Mode) -> None:
        self._lead, self._mode = lead, mode
        self._names = electrodes_of(lead).names
        self._most_samples = round(_LONGEST_FIT_S * lead.rate_hz)
        self._pieces: deque[Floats] = deque()
        self._held = self._unjudged = self._flags = 0
        self._judging: Future[list[Payload]] | None = None
        self._latest: list[Payload] | None = None

    def add(self, chunk: Chunk) -> None:
        width = len(self._names)
        columns = chunk.electrodes_or_lost(width) if self._lead.electrodes else chunk.samples_uv[:, None]
        self._pieces.append(columns[-self._most_samples :].copy())
        self._held += len(self._pieces[-1])
        self._unjudged += len(columns)
        self._flags = -1 if chunk.poor_contact else chunk.poor_electrodes
        while self._held - len(self._pieces[0]) >= self._most_samples:
            self._held -= len(self._pieces.popleft())

    def read(self) -> list[Payload] | None:
        """The newest judgement, or None until there is one."""
        if self._judging and self._judging.done():
            self._latest, self._judging = self._judging.result(), None
        rate_hz = self._lead.rate_hz
        due = self._held >= _SHORTEST_FIT_S * rate_hz and self._unjudged >= _FIT_EVERY_S * rate_hz
        if due and not self._judging:
            self._judging = _JUDGE.submit(self._judge, np.concatenate(self._pieces), self._flags)
            self._unjudged = 0
        return self._latest

    def _judge(self, columns: Floats, flags: int) -> list[Payload]:
        rate_hz = self._lead.rate_hz
        whole_seconds = math.ceil(min(len(columns) // rate_hz, _LONGEST_FIT_S) * rate_hz)
        fits = []
        for position, name in enumerate(self._names):
            fit = judge_fit(
                columns[-whole_seconds:, position],
                rate_hz,
                name,
                flagged=bool(flags >> position & 1),
                mode=self._mode,
            )
            fits.append({"name": name, "state": fit.state, "advice": fit.advice})
        return fits
