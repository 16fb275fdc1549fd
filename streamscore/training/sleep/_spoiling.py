"""What filters and noise do to a night that is known only by its table of features.

A smooth spectrum is fitted to each epoch's eleven band powers. A filter then weighs that spectrum, and a
noise adds the powers of its own waveform.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import pywt
from numpy.typing import NDArray
from scipy import signal

from streamscore.core._arrays import Floats, Integers
from streamscore.core._feature_set import Window
from streamscore.core._messages import EPOCH_S
from streamscore.features.kernels.sleep._spectrum import RHYTHMS_HZ
from streamscore.features.sets._sleep import SLEEP_FEATURES, TABLE_NAMES
from streamscore.signal._resampling import RATE_HZ
from streamscore.sleep._context import Singles
from streamscore.training.sleep._noises import Noise

_EPOCH = EPOCH_S * RATE_HZ
_EDGES_HZ = np.array(
    [0, 0.25, 0.5, 0.8, 1.2, 1.6, 2.3, 3.1, 4, 5, 6.2, 8, 10, 12.5, 15, 18, 21, 25, 30, 35, 40, 45, 50]
)
CENTRES_HZ = (_EDGES_HZ[1:] + _EDGES_HZ[:-1]) / 2
_LOG_WIDTHS = np.log(np.maximum(np.diff(_EDGES_HZ), 0.5)).astype(np.float32)
_WAVELETS = 6
_ENERGIES, _ENTROPIES, _SHARES, _SPECTRAL_ENTROPY = slice(0, 6), slice(6, 12), slice(12, 17), 17
# d4 and d3 make up the band that a noise's size refers to.
_REFERENCE = slice(2, 4)
# The entropy of n Gaussian coefficients is ln(n) - 0.73.
_GAUSSIAN_ENTROPY = (np.log([100, 100, 194, 381, 755, 1503]) - 0.73).astype(np.float32)
_FITTING_ROUNDS = 12
_GAIN_STEP_SHARE, _LOST_SHARE = 0.1, 0.25


class Spectra(NamedTuple):
    """A row an epoch: the powers of wavelets and rhythms, those of narrow bands, and how far each
    wavelet's entropy is below that of Gaussian noise."""

    powers: Singles
    narrow: Singles
    burstiness: Singles

    def at(self, epochs: Integers) -> "Spectra":
        return Spectra(*(part[epochs] for part in self))

    @property
    def reference_power(self) -> float:
        return float(np.median(self.powers[:, _REFERENCE].sum(axis=1)))

    def scaled(self, gains: Singles) -> "Spectra":
        return Spectra(self.powers * gains, self.narrow * gains, self.burstiness)

    def filtered(self, power_gains: Floats) -> "Spectra":
        """There is a gain for each of ``CENTRES_HZ``."""
        narrow = self.narrow * power_gains.astype(np.float32)
        change = (narrow @ _responses()) / (self.narrow @ _responses())
        return Spectra(self.powers * change, narrow, self.burstiness)

    def plus(self, other: "Spectra") -> "Spectra":
        powers = self.powers + other.powers
        burstiness = self._diluted(powers) + other._diluted(powers)
        return Spectra(powers, self.narrow + other.narrow, burstiness)

    def _diluted(self, total: Singles) -> Singles:
        """Mild bursts fade with the square of their share of the power, and sharp ones more slowly."""
        share = self.powers[:, :_WAVELETS] / total[:, :_WAVELETS]
        diluted: Singles = self.burstiness * share ** (1.15 + 0.85 / (1 + 2 * np.abs(self.burstiness)))
        return diluted

    def logged_table(self) -> Singles:
        """``TABLE_NAMES`` but for constants, with logarithms of absolute powers, and no spectral edge."""
        table = np.zeros((len(self.powers), len(TABLE_NAMES)), dtype=np.float32)
        levels = np.log(self.powers)
        table[:, _ENERGIES], table[:, _SHARES] = levels[:, :_WAVELETS], levels[:, _WAVELETS:]
        table[:, _ENTROPIES] = -self.burstiness
        ones = np.ones(len(CENTRES_HZ), dtype=np.float32)
        shares = self.narrow / (self.narrow @ ones)[:, None] + np.float32(1e-12)
        table[:, _SPECTRAL_ENTROPY] = (shares * (_LOG_WIDTHS - np.log(shares))) @ ones
        return table


class TabledNoise(NamedTuple):
    noise: Noise
    variants: Sequence[Spectra]


def fit_spectra(table: Floats) -> Spectra:
    """From rows that begin with ``TABLE_NAMES``, by Richardson-Lucy steps from a falling spectrum."""
    energies = np.maximum(table[:, _ENERGIES], 1e-6) / _EPOCH
    shares = np.maximum(table[:, _SHARES], 1e-9)
    total = energies[:, _REFERENCE].sum(axis=1, keepdims=True) / shares[:, 1:3].sum(axis=1, keepdims=True)
    powers = np.hstack([energies, shares * total * 0.9])
    responses = _responses()
    narrow = total * np.diff(_EDGES_HZ) / (1 + CENTRES_HZ) ** 2
    for _ in range(_FITTING_ROUNDS):
        narrow *= np.exp(np.log(powers / (narrow @ responses)) @ responses.T / responses.sum(axis=1))
        # The two transforms count drift differently, so theta, alpha and beta tell what a share is of.
        excess = np.log(powers / (narrow @ responses))[:, _WAVELETS + 1 : _WAVELETS + 4]
        powers[:, _WAVELETS:] /= np.exp(excess.mean(axis=1, keepdims=True))
    burstiness = _GAUSSIAN_ENTROPY - table[:, _ENTROPIES]
    return Spectra(*(part.astype(np.float32) for part in (powers, narrow, burstiness)))


def measure_epochs(epochs_uv: Floats) -> Floats:
    """The sleep features of each row of conditioned samples."""
    extract = SLEEP_FEATURES.start()
    return np.array([extract(Window(epoch, epoch, 0)) for epoch in epochs_uv])


def measure_spectra(samples_uv: Floats) -> Spectra:
    return fit_spectra(measure_epochs(samples_uv.reshape(-1, _EPOCH)))


def table_noises(noises: Sequence[Noise]) -> list[TabledNoise]:
    return [TabledNoise(noise, [*map(measure_spectra, noise.waveforms)]) for noise in noises]


def add_noises(
    spectra: Spectra,
    reference_power: float,
    awake: NDArray[np.bool_],
    noises: Sequence[TabledNoise],
    random: np.random.Generator,
) -> Spectra:
    count = len(spectra.powers)
    for noise, variants in noises:
        if random.random() < noise.share:
            variant = variants[int(random.integers(len(variants)))]
            sizes = noise.draw_sizes(awake, random)
            added = variant.at(random.integers(len(variant.powers), size=count))
            spectra = spectra.plus(added.scaled((reference_power * sizes[:, None] ** 2).astype(np.float32)))
    return spectra


def draw_high_pass(random: np.random.Generator) -> tuple[float, float, int]:
    """The corner of a first-order filter, and the corner and the order of a second filter. 0 Hz is none."""
    kind = random.random()
    gentle_hz = random.uniform(0.5, 4) if kind < 0.85 else 0.0
    steep_hz = random.uniform(0.3, 1.3) if kind > 0.45 else 0.0
    return gentle_hz, steep_hz, int(random.choice([1, 2, 4]))


def draw_contact(epochs: int, random: np.random.Generator) -> tuple[Floats, NDArray[np.bool_]]:
    """The EEG's gain in each epoch, and where the EEG is lost: faded under the noise, or swamped.

    Such epochs may pass as good signal, and must not mislead the judgement of later ones.
    """
    gains, lost = np.ones(epochs), np.zeros(epochs, dtype=np.bool_)
    if random.random() < _GAIN_STEP_SHARE:
        gains[random.integers(epochs) :] = np.exp(random.normal(0, 0.25))
    if random.random() < _LOST_SHARE:
        if random.random() < 0.5:
            first = max(int(random.integers(-epochs // 4, epochs)), 0)
            lost[first : first + int(min(epochs / 4, 100) ** random.random())] = True
        else:
            lost[np.flatnonzero(random.random(epochs) < random.uniform(0, 0.15))] = True
        gains[lost] = np.exp(random.uniform(-5, -1) if random.random() < 0.75 else random.uniform(1, 2.5))
    return gains, lost


@cache
def _responses() -> Singles:
    """The power that each feature (column) finds in a sine of unit power in each narrow band (row)."""
    frequencies_hz = np.linspace(_EDGES_HZ[:-1], _EDGES_HZ[1:], 9, axis=1)[:, 1::2, None]
    sines = np.sqrt(2) * np.sin(2 * np.pi * frequencies_hz * np.arange(_EPOCH) / RATE_HZ + 1)
    energies = [(band**2).sum(axis=-1) / _EPOCH for band in pywt.wavedec(sines, "db4", level=5)]
    bins_hz, _, frames = signal.stft(sines, RATE_HZ, "hann", 200, 100)
    power = (np.abs(frames) ** 2).mean(axis=-1)
    shares = [
        power[..., (bins_hz >= low) & (bins_hz <= high)].sum(axis=-1) / power.sum(axis=-1)
        for low, high in RHYTHMS_HZ.values()
    ]
    responses: Singles = np.stack([*energies, *shares], axis=-1).mean(axis=1).astype(np.float32)
    return responses
