"""Güneş's four statistics of a 129-bin Welch spectrum."""

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._feature_set import FeatureSet, Window
from streamscore.features.kernels._welch import welch
from streamscore.signal._resampling import RATE_HZ

_STATISTICS = ("min", "max", "std", "mean")
# Above this, the spectrum shows whether the signal was resampled.
_HIGHEST_HZ = 45
_NV2_PER_UV2 = 1e6


def _spectrum(window: Window) -> tuple[Floats, Floats]:
    return welch(window.samples_uv, RATE_HZ, segment=256, window="hamming")


def _describe(values: Floats) -> Floats:
    return np.array([values.min(), values.max(), values.std(ddof=1), values.mean()])


def _extract(window: Window) -> Floats:
    return _describe(_spectrum(window)[1])


def _extract_decibels(window: Window) -> Floats:
    """Over 1 nV^2/Hz, as the method's weighting needs positive values."""
    frequencies_hz, density = _spectrum(window)
    return _describe(10 * np.log10(np.maximum(density[frequencies_hz <= _HIGHEST_HZ] * _NV2_PER_UV2, 1)))


GUNES_FEATURES = FeatureSet(
    name="gunes",
    names=tuple(f"gunes_density_{statistic}" for statistic in _STATISTICS),
    start=lambda: _extract,
)
GUNES_DECIBEL_FEATURES = FeatureSet(
    name="gunes-db",
    names=tuple(f"gunes_db_{statistic}" for statistic in _STATISTICS),
    start=lambda: _extract_decibels,
)
