"""Notices amplifier noise of any colour. Its spectrum can be that of waking, but nothing happens in it."""

from collections import deque
from statistics import fmean

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.features.kernels.depth._spectrum import BINS, band_power

STEADY_S = 15
# Noise is small at 6-21 Hz, and not much smaller at 30-45 Hz.
_LARGEST_UV2, _STEEPEST = 25.0, 9.0
# Change is the variance of band powers, which is about 0.9 in Gaussian noise. A peak is a natural logarithm.
_STEADY = (1.25, 0.33)
_ALIVE = (1.65, 0.45)
# Someone who is awake and relaxed can pass for noise for a while. Waking from anesthesia is never so calm.
_PATIENCE_S = 35
_ANESTHESIA_S, _ANESTHESIA_WINDOW_S = 25, 60
# Suppression lays bare a floor that was there before. A rise this large at 30-45 Hz is muscle.
_WAKING_RISE = 10.0

# Lulls are the quietest third of the last minute. Those of noise have no steep slope, no peak, and a power
# at 30-45 Hz that varies by no more than this share of its mean.
_LULL_WINDOW_S, _LULLS_KNOWN_S = 60, 21
_STEEPEST_LULL, _HIGHEST_LULL_PEAK, _MOST_LULL_CHANGE = 6.0, 0.3, 0.36
# A second is a lull under the first multiple of the lulls' activity, and may be a burst over the second.
_LULL_FACTOR, _BURST_FACTOR = 2.0, 3.2
# A burst is broad: waking's alpha adds little at 14-21 Hz, and a spindle of sedation little at 4-8 Hz.
_BURST_BETA_FACTOR, _BURST_THETA_FACTOR = 1.9, 3.0
# As shares of what a second adds at 6-21 Hz: muscle adds much at 30-45 Hz, and a blink at 2-5 Hz.
_BURST_FAST_SHARE, _BURST_SLOW_SHARE, _BLINK_SLOW_SHARE = 0.06, 1.5, 2.0
_BLINKS_PER_BURST = 0.75
# Once bursts over noise have been seen, or if the lulls are this small, the limits are this much wider.
_SMALLER_THAN_WAKING_UV2, _LULL_EASING = 3.0, 1.3

_LOWEST_HZ, _HIGHEST_HZ = 2, 40
_EDGES_HZ = np.array([_LOWEST_HZ, 7, 14, 24, _HIGHEST_HZ + 1])
_WIDTHS_HZ = np.diff(_EDGES_HZ)
# From a spectrum to its slow, active, beta, fast and theta power.
_LULL_BANDS_HZ = ((2, 6), (6, 22), (14, 22), (30, 46), (4, 9))
_LULL_BANDS = np.array([np.isin(range(BINS), range(*band_hz)) for band_hz in _LULL_BANDS_HZ], float).T


def _peak_rows() -> Floats:
    """From a logarithmic spectrum to its excess over a smooth curve, in 3 Hz around each of 6 to 16 Hz."""
    curves = np.vander(np.log(np.arange(_LOWEST_HZ, _HIGHEST_HZ + 1)), 4)
    excess = np.eye(len(curves)) - curves @ np.linalg.pinv(curves)
    return np.array([excess[start : start + 3].mean(axis=0) for start in range(3, 14)])


_PEAK_ROWS = _peak_rows()


class Steadiness:
    """EEG has a rhythm, blinks, or muscle that comes and goes. Suppression under noise has none of them."""

    def __init__(self) -> None:
        self._spectra = np.zeros((STEADY_S, BINS))
        self._seconds = self._small_s = self._steady_s = 0
        # The power at 30-45 Hz of each second whose spectrum fell as steeply as in anesthesia, or None.
        self._steep_fast_uv2: deque[float | None] = deque(maxlen=_ANESTHESIA_WINDOW_S)
        self._is_noise = False

    def add(self, spectrum: Floats) -> bool:
        """Take a good second that was not found suppressed. True if the last ones are only noise."""
        self._spectra[self._seconds % STEADY_S] = spectrum
        self._seconds += 1
        activity_uv2, fast_uv2 = band_power(spectrum, 6, 21), band_power(spectrum, 30, 45)
        steep = activity_uv2 > 2 * _STEEPEST * fast_uv2
        self._steep_fast_uv2.append(fast_uv2 if steep else None)
        self._small_s = 0 if steep or activity_uv2 > 2 * _LARGEST_UV2 else self._small_s + 1
        steady = self._small_s >= STEADY_S and self._is_under(*(_ALIVE if self._steady_s else _STEADY))
        self._steady_s = self._steady_s + 1 if steady else 0
        at_once = steady and (self._is_noise or self._is_floor_of_anesthesia())
        self._is_noise = at_once or self._steady_s > _PATIENCE_S
        return self._is_noise

    def _is_floor_of_anesthesia(self) -> bool:
        before_uv2 = [each for each in self._steep_fast_uv2 if each is not None]
        now_uv2 = band_power(self._spectra.mean(axis=0), 30, 45)
        return len(before_uv2) >= _ANESTHESIA_S and now_uv2 < _WAKING_RISE * fmean(before_uv2)

    def _is_under(self, most_change: float, highest_peak: float) -> bool:
        mean = self._spectra.mean(axis=0)
        if band_power(mean, 6, 21) > min(_LARGEST_UV2, _STEEPEST * band_power(mean, 30, 45)):
            return False
        kept = slice(_LOWEST_HZ, _HIGHEST_HZ + 1)
        relative = self._spectra[:, kept] / mean[kept]
        bands = np.add.reduceat(relative, _EDGES_HZ[:-1] - _LOWEST_HZ, axis=1)
        change = (bands.var(axis=0, ddof=1) / _WIDTHS_HZ).mean()
        return bool(change < most_change and _peak(mean) < highest_peak)


class NoisyLulls:
    """Notices bursts of anesthesia with only noise between them, where suppression cannot be measured.

    ``percent`` is the lulls' part of the last minute while that is so, and otherwise 0.
    """

    def __init__(self) -> None:
        self._spectra: deque[Floats] = deque(maxlen=_LULL_WINDOW_S)
        self._may_be_noise: deque[bool] = deque(maxlen=_LULL_WINDOW_S)
        self.percent = 0.0

    def add(self, spectrum: Floats) -> None:
        """Take a good second."""
        self._spectra.append(spectrum)
        largest_uv2 = 2 * min(_LARGEST_UV2, _STEEPEST_LULL * band_power(spectrum, 30, 45))
        self._may_be_noise.append(band_power(spectrum, 6, 21) < largest_uv2)
        # Most of an operation ends here, at little cost.
        worth_a_look = len(self._spectra) >= _LULLS_KNOWN_S and fmean(self._may_be_noise) > 1 / 4
        self.percent = self._measure(np.array(self._spectra)) if worth_a_look else 0.0

    def _measure(self, spectra: Floats) -> float:
        powers = spectra @ _LULL_BANDS
        quietest = np.argsort(powers[:, 1])[: len(powers) // 3]
        usual = powers[quietest].mean(axis=0)
        _, lull_uv2, lull_beta_uv2, lull_fast_uv2, lull_theta_uv2 = usual
        easing = _LULL_EASING if self.percent or lull_uv2 < _SMALLER_THAN_WAKING_UV2 else 1.0
        if (
            lull_uv2 > min(_LARGEST_UV2, easing * _STEEPEST_LULL * lull_fast_uv2)
            or powers[quietest, 3].std() > easing * _MOST_LULL_CHANGE * lull_fast_uv2
            or _peak(spectra[quietest].mean(axis=0)) > easing * _HIGHEST_LULL_PEAK
        ):
            return 0.0
        more_slow, more_activity, _, more_fast, _ = (powers - usual).T
        lulls = powers[:, 1] < _LULL_FACTOR * lull_uv2
        large = powers[:, 1] > _BURST_FACTOR / easing * lull_uv2
        bursts = large & (powers[:, 2] > _BURST_BETA_FACTOR / easing * lull_beta_uv2)
        bursts &= powers[:, 4] > _BURST_THETA_FACTOR / easing * lull_theta_uv2
        bursts &= more_fast < _BURST_FAST_SHARE * more_activity
        bursts &= more_slow < _BURST_SLOW_SHARE * more_activity
        blinks = large & (more_slow > _BLINK_SLOW_SHARE * more_activity)
        # Induction and emergence also put anesthesia beside a small, level spectrum, but only once.
        ended = (bursts[:-2] & ~bursts[1:-1] & (lulls[1:-1] | lulls[2:])).sum()
        begins = ended >= 2 and blinks.sum() <= _BLINKS_PER_BURST * bursts.sum()
        return 100 * float(lulls.mean()) if begins or (self.percent and ended) else 0.0


def _peak(spectrum: Floats) -> float:
    return float((_PEAK_ROWS @ np.log(spectrum[_LOWEST_HZ : _HIGHEST_HZ + 1])).max())
