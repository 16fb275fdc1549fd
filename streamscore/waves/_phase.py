"""Forecasts the slow wave's phase: 0 degrees is the up-state's peak, and 180 the trough.

The phase is that of the analytic signal after a zero-phase Butterworth of order 2 at 0.5-2 Hz, which needs
the future. A Wiener filter gives its best linear forecast from the last 3 s. The filter is worked out from
the sleeper's own spectrum in NREM sleep, for each delay, and undoes whatever has filtered the lead.
"""

from collections import deque

import numpy as np
from scipy import linalg, signal

from streamscore.core._arrays import Floats
from streamscore.core._kernels import kernel
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves._bands import LEAD, MAX_BLOCK_S, Bands, weighted_past
from streamscore.waves._settings import MAX_FORECAST_S

_PHASE_BAND = signal.butter(2, (0.5, 2), "band", fs=RATE_HZ, output="sos")
_BINS = 4096
_HERTZ = np.linspace(0, RATE_HZ / 2, _BINS // 2 + 1)
_TAPS = 3 * RATE_HZ
_TAPER = np.hanning(5 * RATE_HZ)
# A floor under the spectrum, as a share of its mean, keeps the filter from leaning on an empty band.
_FLOOR = 1e-3
_REMEMBERED_STRETCHES, _REFIT_EVERY = 180, 30
# The forecast is best for large waves, so only those above this share of the last three hours' are cued.
_SMALL_SHARE = 0.86
_REMEMBERED_WAVES, _FEWEST_WAVES = 15_000, 30
# A wave this many times the least that is cued is an artifact.
_TOO_LARGE = 6


class PhaseForecast:
    def __init__(self, bands: Bands, sign: int, target_deg: float) -> None:
        self._bands = bands
        self._turn = sign * np.exp(-1j * np.radians(target_deg))
        self._spectrum, self._stretches = np.zeros(len(_HERTZ)), 0
        self._weights: Floats | None = None
        self._last_sine, self._found = np.zeros(1), np.empty((MAX_BLOCK_S * RATE_HZ, 2))
        self._sizes: deque[float] = deque(maxlen=_REMEMBERED_WAVES)
        self._least = np.inf

    def large_waves(self, columns: range, ahead_s: float) -> list[int]:
        """The columns at which a large wave is ``ahead_s`` from the target phase. Give it NREM only."""
        if self._weights is None:
            return []
        weights = self._weights[min(round(ahead_s * RATE_HZ), len(self._weights) - 1)]
        found = self._found
        count = _find_crossings(
            self._bands.rows, columns.start, columns.stop, weights, self._last_sine, found
        )
        large = []
        for column, size in found[:count].tolist():
            self._sizes.append(size)
            if self._least < size < _TOO_LARGE * self._least:
                large.append(int(column))
        return large

    def adapt(self) -> None:
        """Learn from the last 10 s, which were good NREM sleep."""
        lead = self._bands.rows[LEAD, self._bands.end - 10 * RATE_HZ : self._bands.end]
        halves = np.lib.stride_tricks.sliding_window_view(lead - lead.mean(), len(_TAPER))[
            :: len(_TAPER) // 2
        ]
        power = np.mean(abs(np.fft.rfft(halves * _TAPER, _BINS)) ** 2, axis=0)
        self._stretches += 1
        self._spectrum += (power / power.mean() - self._spectrum) / min(
            self._stretches, _REMEMBERED_STRETCHES
        )
        if self._stretches in (3, 6, 12) or self._stretches % _REFIT_EVERY == 0:
            weights = self._turn * _wiener_filters(self._spectrum, self._bands)
            self._weights = np.ascontiguousarray(np.stack([weights.real, weights.imag], axis=1)[..., ::-1])
        if len(self._sizes) >= _FEWEST_WAVES:
            self._least = float(np.quantile(self._sizes, _SMALL_SHARE))


def warm_up_forecast() -> None:
    _find_crossings(np.zeros((1, 1)), 0, 0, np.zeros((2, 1)), np.zeros(1), np.zeros((1, 2)))


def _wiener_filters(spectrum: Floats, bands: Bands) -> np.ndarray:
    """A row of complex weights, the newest sample's first, for each step ahead."""
    wanted = abs(signal.sosfreqz(_PHASE_BAND, _HERTZ, fs=RATE_HZ)[1]) ** 2
    response = bands.response(_HERTZ)
    own = np.fft.irfft(spectrum + _FLOOR)[:_TAPS]
    # With no negative frequencies, this is the correlation of the lead with the analytic signal.
    shared = 2 * np.fft.ifft(spectrum * wanted * response.conj() / (abs(response) ** 2 + 1e-6), _BINS)
    ahead = np.array([shared[steps : steps + _TAPS] for steps in range(round(MAX_FORECAST_S * RATE_HZ) + 1)])
    return np.asarray(ahead @ np.linalg.inv(linalg.toeplitz(own)))


@kernel("reassoc")
def _find_crossings(
    rows: Floats, start: int, end: int, weights: Floats, last_sine: Floats, found: Floats
) -> int:
    """Write the column and the wave's size wherever the forecast phase passes 0."""
    count = 0
    for column in range(start, end):
        sine = weighted_past(rows[LEAD], column, weights[1])
        if last_sine[0] < 0 <= sine:
            cosine = weighted_past(rows[LEAD], column, weights[0])
            if cosine > sine:
                found[count, 0], found[count, 1] = column, cosine
                count += 1
        last_sine[0] = sine
    return count
