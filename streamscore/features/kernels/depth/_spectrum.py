"""The spectrum of each second, and the classic measures of anesthesia depth that follow from it."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from streamscore.core._arrays import Floats
from streamscore.signal._resampling import RATE_HZ

# Bin k is k Hz. Frames are one second long, so that an artifact spoils no second but its own.
BINS = 48
MEASURES_WINDOW_S = 15


def _fourier_rows() -> Floats:
    """Cosine and sine rows that remove the mean, apply a Hann window and scale to uV^2/Hz."""
    phases = 2 * np.pi * np.arange(RATE_HZ) / RATE_HZ
    window = (1 - np.cos(phases)) / 2
    angles = np.outer(np.arange(BINS), phases)
    rows: Floats = np.stack([np.cos(angles), np.sin(angles)]) * window
    rows -= rows.mean(axis=-1, keepdims=True)
    return rows * math.sqrt(2 / (RATE_HZ * (window**2).sum()))


_FOURIER_ROWS = _fourier_rows()


def second_spectrum(samples_uv: Floats, *, overlap: bool) -> Floats:
    """Density in uV^2/Hz of the last second; ``overlap`` averages in the frame half a second before."""
    spectrum = np.zeros(BINS)
    _add_frames(samples_uv, 1 + overlap, _FOURIER_ROWS, spectrum)
    return spectrum


@njit(cache=True, nogil=True, fastmath=True)
def _add_frames(samples: Floats, frames: int, rows: Floats, spectrum: Floats) -> None:
    for frame in range(frames):
        frame_samples = samples[len(samples) - RATE_HZ - frame * RATE_HZ // 2 :]
        for hertz in range(BINS):
            real = imaginary = 0.0
            for index in range(RATE_HZ):
                real += rows[0, hertz, index] * frame_samples[index]
                imaginary += rows[1, hertz, index] * frame_samples[index]
            spectrum[hertz] += (real**2 + imaginary**2) / frames


@njit(cache=True, nogil=True)
def band_power(spectrum: Floats, lowest_hz: int, highest_hz: int) -> float:
    """In uV^2, with both edges included. Never zero, so that it has a logarithm."""
    total = 1e-12
    for hertz in range(lowest_hz, highest_hz + 1):
        total += spectrum[hertz]
    return total


class SpectralMeasures(NamedTuple):
    """All but the three powers in dB are NaN while the last 15 s hold nothing but suppression.

    ``beta_ratio`` is log10 of the power at 30-47 Hz over that at 11-20 Hz (Rampil 1998). The entropies
    cover 1-32 and 1-47 Hz and are both normalised by the wider band (Viertio-Oja et al. 2004), times 100.
    Unlike that paper, all frequencies share one window, and no spline stretches the scale.
    ``emg_db`` is the power at 30-47 Hz, in dB above 0.0001 uV^2. Alpha power (8-12 Hz) and total power
    (1-47 Hz) are in dB above 1 uV^2.
    """

    emg_db: float = math.nan
    alpha_power_db: float = math.nan
    total_power_db: float = math.nan
    sef95_hz: float = math.nan
    median_frequency_hz: float = math.nan
    beta_ratio: float = math.nan
    state_entropy: float = math.nan
    response_entropy: float = math.nan


class RecentSpectra:
    """The spectra of the last 15 good seconds."""

    def __init__(self) -> None:
        self._spectra = np.zeros((MEASURES_WINDOW_S, BINS))
        self._suppressed = np.zeros(MEASURES_WINDOW_S)
        self._count = 0

    def add(self, spectrum: Floats, *, suppressed: bool) -> SpectralMeasures:
        slot = self._count % MEASURES_WINDOW_S
        self._spectra[slot], self._suppressed[slot] = spectrum, suppressed
        self._count += 1
        return SpectralMeasures(*_measure(self._spectra[: self._count], self._suppressed))


@njit(cache=True, nogil=True)
def _measure(spectra: Floats, suppressed: Floats) -> tuple[float, ...]:
    # The residual noise of suppression is broad, and would read as the spectrum of someone awake.
    active, whole = np.zeros(BINS), np.zeros(BINS)
    for second in range(len(spectra)):
        for hertz in range(BINS):
            whole[hertz] += spectra[second, hertz] / len(spectra)
            active[hertz] += spectra[second, hertz] * (1 - suppressed[second])
    emg_db = 10 * math.log10(band_power(whole, 30, 47)) + 40
    alpha_db, total_db = 10 * math.log10(band_power(whole, 8, 12)), 10 * math.log10(band_power(whole, 1, 47))
    if active[1] == 0:
        return emg_db, alpha_db, total_db, np.nan, np.nan, np.nan, np.nan, np.nan
    edge_hz, median_hz = _spectral_edge_hz(active, 0.95), _spectral_edge_hz(active, 0.5)
    beta_ratio = math.log10(band_power(active, 30, 47) / band_power(active, 11, 20))
    state_entropy, response_entropy = _entropy(active, 32), _entropy(active, 47)
    return emg_db, alpha_db, total_db, edge_hz, median_hz, beta_ratio, state_entropy, response_entropy


@njit(cache=True, nogil=True)
def _spectral_edge_hz(spectrum: Floats, share: float) -> float:
    remaining = share * band_power(spectrum, 1, BINS - 1)
    for hertz in range(1, BINS):
        if spectrum[hertz] >= remaining:
            return float(hertz - 0.5 + remaining / spectrum[hertz])
        remaining -= spectrum[hertz]
    return BINS - 0.5


@njit(cache=True, nogil=True)
def _entropy(spectrum: Floats, highest_hz: int) -> float:
    total = band_power(spectrum, 1, highest_hz)
    entropy = 0.0
    for hertz in range(1, highest_hz + 1):
        share = spectrum[hertz] / total
        if share > 0:
            entropy -= share * math.log(share)
    return 100 * entropy / math.log(BINS - 1)
