"""The lead at 100 Hz, split into the bands that the detectors read, with the least delay.

The scorer's resampler keeps the phase but holds samples back, so waves have causal filters of their own.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from streamscore.core._arrays import Floats
from streamscore.core._kernels import kernel, subkernel
from streamscore.signal._highpass import HARMLESS_HZ
from streamscore.signal._resampling import RATE_HZ

State = NDArray[Any]

# The rows of ``Bands.rows``. The last two count steps: since the signal was bad, and since fast activity.
SIGMA, LOOSE_SIGMA, AROUND_SIGMA, THETA, BETA, ALPHA, DELTA, BACKGROUND, LEAD, GOOD_FOR, CALM_FOR = range(11)
# Each band's edges in Hz, and its order.
_BANDS = (
    (11, 16, 2),
    (11, 16, 1),
    (8, 20, 2),
    (4.5, 10, 2),
    (18, 35, 3),
    (7.5, 10.5, 3),
    (1, 4, 2),
    (4, 30, 2),
)
_SECTIONS = max(order for _, _, order in _BANDS)
MAX_BLOCK_S = 10
HISTORY = 16 * RATE_HZ
# A sample that is lost, or the same for this long, is bad. The electrode's offset may differ afterwards.
_STUCK_S = 0.2
_MAX_MAGNITUDE_UV = 1e15


def new_state(*names: str) -> State:
    """A kernel's named variables, all 0, which last from one chunk to the next."""
    return np.zeros(1, [(name, float) for name in names])


class Bands:
    """``rows[band, column]`` is at step ``column + origin``, and holds at least ``HISTORY`` earlier steps."""

    def __init__(self, rate_hz: float, highpass_hz: float | None) -> None:
        self._rate_hz, self._highpass_hz = rate_hz, highpass_hz
        self._front = _front_filter(rate_hz, highpass_hz)
        self._front_memory = np.zeros((len(self._front), 2))
        self._filters = np.tile([1.0, 0, 0, 1, 0, 0], (len(_BANDS), _SECTIONS, 1))
        for sections, (low_hz, high_hz, order) in zip(self._filters, _BANDS, strict=True):
            sections[:order] = signal.butter(order, (low_hz, high_hz), "band", fs=RATE_HZ, output="sos")
        self._memories = np.zeros((len(_BANDS), _SECTIONS, 2))
        self._state = new_state("samples", "steps", "raw", "held", "offset", "stuck", "filtered", "good_for")
        self.rows = np.zeros((CALM_FOR + 1, HISTORY + 3 * MAX_BLOCK_S * RATE_HZ))
        self.origin, self.end = -HISTORY, HISTORY
        self.restart()

    def restart(self) -> None:
        """The next sample does not continue the last."""
        self._state["stuck"], self._state["good_for"] = self._rate_hz, 0

    def add(self, samples_uv: Floats) -> range:
        """Take up to ``MAX_BLOCK_S`` of samples, and return the new columns."""
        if self.end + (MAX_BLOCK_S + 1) * RATE_HZ > self.rows.shape[1]:
            self.rows[:, :HISTORY] = self.rows[:, self.end - HISTORY : self.end]
            self.origin, self.end = self.origin + self.end - HISTORY, HISTORY
        start = self.end
        self.end = _resample(
            samples_uv, self._rate_hz, self._front, self._front_memory, self._state, self.rows, start
        )
        if self.end > start:
            _split(self.rows, start, self.end, self._filters, self._memories)
        return range(start, self.end)

    def known_s(self, column: int) -> float:
        """The signal time by which the samples for a column had all come."""
        return round((math.ceil((column + self.origin) * self._rate_hz / RATE_HZ) + 1) / self._rate_hz, 6)

    def response(self, frequencies_hz: Floats) -> NDArray[np.complex128]:
        """What the source's declared high-pass, taken as first order, and our filters do to ``LEAD``."""
        ours: NDArray[np.complex128] = signal.sosfreqz(self._front, frequencies_hz, fs=self._rate_hz)[1]
        if self._highpass_hz:
            ours *= frequencies_hz / (frequencies_hz - 1j * self._highpass_hz)
        return ours

    def measure(self, band: int, start: int, end: int) -> tuple[float, float]:
        """The trough-to-peak amplitude and the mean frequency of those columns."""
        wave = self.rows[band, start:end]
        # Neighbouring samples of a sine differ by 2 sin(pi f / rate) of its size.
        change = math.sqrt(np.mean(np.diff(wave) ** 2) / np.mean(wave**2))
        return float(np.ptp(wave)), math.asin(min(change / 2, 1)) * RATE_HZ / math.pi


def _front_filter(rate_hz: float, highpass_hz: float | None) -> Floats:
    sections = [signal.butter(1, 0.1, "high", fs=rate_hz, output="sos")]
    if highpass_hz and highpass_hz > HARMLESS_HZ:
        # As the scorer does, move the source's corner down to 0.4 Hz.
        zero, pole = (-2 * np.pi * hertz for hertz in (min(highpass_hz, 5), 0.4))
        sections.append(signal.zpk2sos(*signal.bilinear_zpk([zero], [pole], 1, rate_hz)))
    if rate_hz > RATE_HZ + 1:
        sections.append(signal.butter(4, 42, fs=rate_hz, output="sos"))
    for mains_hz in (50, 60):
        if 2 * mains_hz + 1 < rate_hz:
            sections.append(signal.tf2sos(*signal.iirnotch(mains_hz, 8, fs=rate_hz)))
    return np.vstack(sections)


@kernel()
def _resample(
    samples: Floats, rate_hz: float, front: Floats, memory: Floats, state: State, rows: Floats, column: int
) -> int:
    """Filter at the source's rate, and interpolate each step that lies before a new sample."""
    now = state[0]
    for raw in samples:
        is_lost = not abs(raw) < _MAX_MAGNITUDE_UV
        if is_lost or raw == now.raw:
            now.stuck += 1
        else:
            if now.stuck >= _STUCK_S * rate_hz:
                now.offset = raw - now.held
            now.raw, now.held, now.stuck = raw, raw - now.offset, 0
        if is_lost or now.stuck >= _STUCK_S * rate_hz:
            now.good_for = -1
        filtered = _filter(now.held, front, memory)
        while now.steps * rate_hz / RATE_HZ <= now.samples:
            ahead = now.samples - now.steps * rate_hz / RATE_HZ
            now.good_for += 1
            rows[LEAD, column] = filtered - ahead * (filtered - now.filtered)
            rows[GOOD_FOR, column] = now.good_for
            now.steps += 1
            column += 1
        now.filtered = filtered
        now.samples += 1
    return column


@kernel()
def _split(rows: Floats, start: int, end: int, filters: Floats, memories: Floats) -> None:
    for band in range(len(filters)):
        sections, memory = filters[band], memories[band]
        for column in range(start, end):
            rows[band, column] = _filter(rows[LEAD, column], sections, memory)


@subkernel()
def _filter(value: float, sections: Floats, memory: Floats) -> float:
    """One sample through second-order sections, as ``scipy.signal.sosfilt`` does it."""
    # In a long gap, the memory would else decay into denormal numbers, which are very slow.
    value += 1e-100
    for n in range(len(sections)):
        result = sections[n, 0] * value + memory[n, 0]
        memory[n, 0] = sections[n, 1] * value - sections[n, 4] * result + memory[n, 1]
        memory[n, 1] = sections[n, 2] * value - sections[n, 5] * result
        value = result + 1e-100
    return value


@subkernel("reassoc")
def weighted_past(row: Floats, column: int, weights: Floats) -> float:
    """The sum of the values up to ``column`` times ``weights``, whose last is for the newest value."""
    past, total = row[column + 1 - len(weights) : column + 1], 0.0
    for index in range(len(weights)):
        total += past[index] * weights[index]
    return total


@subkernel()
def follow_median(median: float, value: float, seen: float, memory_s: float) -> float:
    """Move an estimate of the median towards ``value``: quickly at first, then by 7 times in ``memory_s``."""
    if seen < RATE_HZ // 2:
        return value
    step = 1 + 2 / min(seen - 30, memory_s * RATE_HZ)
    return median * step if value > median else median / step


@subkernel()
def write(found: Floats, column: float, onset: float, end: float, detail: float) -> None:
    found[0], found[1], found[2], found[3] = column, onset, end, detail
