"""What dry electrodes add to the EEG, as waveforms at 100 Hz. They vary real nights, and have no stage."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscore.core._arrays import Floats
from streamscore.core._messages import EPOCH_S
from streamscore.signal._resampling import RATE_HZ

# A noise's size is its RMS over that of a night's usual activity in this band, which is some 8 µV.
REFERENCE_BAND_HZ = (3.1, 12.5)
_SAMPLES = 60 * EPOCH_S * RATE_HZ
_TIMES_S = np.arange(_SAMPLES) / RATE_HZ
_FREQUENCIES_HZ = np.fft.rfftfreq(_SAMPLES, 1 / RATE_HZ).clip(1e-3)
_VARIANTS = 10


class Noise(NamedTuple):
    """``waveforms`` has a row of unit RMS for each variant. ``share`` of the spoilt takes get one."""

    waveforms: Floats
    share: float
    smallest: float
    largest: float
    only_awake: bool = False

    def draw_sizes(self, awake: NDArray[np.bool_], random: np.random.Generator) -> Floats:
        """A size for each epoch. Large sizes are favoured, as they are harder to learn."""
        size = self.smallest * (self.largest / self.smallest) ** random.random() ** 0.7
        sizes: Floats = size * _wander(len(awake), random) * (awake if self.only_awake else 1)
        return sizes


def _wander(epochs: int, random: np.random.Generator) -> Floats:
    """A factor for each epoch. Most noises are steady, but contact also changes in the course of a night."""
    if random.random() < 0.7:
        return np.ones(epochs)
    knots = random.normal(-0.2, random.uniform(0, 0.5), 2 + epochs // int(random.integers(20, 200)))
    factors: Floats = np.exp(np.interp(np.linspace(0, len(knots) - 1, epochs), np.arange(len(knots)), knots))
    return factors


def _shaped(samples: Floats, gains: Floats | float = 1.0) -> Floats:
    """Through a filter, and the high-pass at 0.1 Hz that every signal passes."""
    return np.fft.irfft(np.fft.rfft(samples) * gains / np.sqrt(1 + (0.1 / _FREQUENCIES_HZ) ** 4))


def _hiss(random: np.random.Generator) -> Floats:
    resampled = random.choice([47, 51]) > _FREQUENCIES_HZ
    return _shaped(random.normal(size=_SAMPLES), resampled * _FREQUENCIES_HZ ** random.uniform(-0.15, 0.1))


def _flicker(random: np.random.Generator) -> Floats:
    knee_hz, slope = random.uniform(0.05, 0.8), random.uniform(0.35, 0.65)
    return _shaped(random.normal(size=_SAMPLES), np.hypot(_FREQUENCIES_HZ, knee_hz) ** -slope)


def _sweat(random: np.random.Generator) -> Floats:
    knee_hz, order = random.uniform(0.05, 0.45), random.choice([1, 1.5, 2, 4])
    return _shaped(random.normal(size=_SAMPLES), (1 + (_FREQUENCIES_HZ / knee_hz) ** (2 * order)) ** -0.5)


def _beats(width: float, random: np.random.Generator) -> Floats:
    beats = random.uniform(0.8, 1.4) * _TIMES_S + np.cumsum(random.normal(0, 0.002, _SAMPLES))
    return _shaped(np.exp(-(((beats % 1 - 0.5) / width) ** 2)))


def _heart(random: np.random.Generator) -> Floats:
    return _beats(random.uniform(0.01, 0.03), random)


def _pulse(random: np.random.Generator) -> Floats:
    return _beats(random.uniform(0.08, 0.3), random)


def _hum(random: np.random.Generator) -> Floats:
    """Mains, as a sampler with a poor filter leaves it, or some other line."""
    hum_hz = random.choice([49.9, 49.9, 40, random.uniform(15, 50), random.uniform(15, 50)])
    hum: Floats = np.sin(2 * np.pi * hum_hz * _TIMES_S)
    return hum


def _pops(random: np.random.Generator) -> Floats:
    """The steps at the ends of a dropout, and those of an electrode that slips."""
    steps = np.zeros(_SAMPLES)
    for start in random.integers(_SAMPLES, size=random.integers(15, 240)):
        steps[start : start + random.integers(3, RATE_HZ)] += random.normal()
    return _shaped(steps)


def _clicks(random: np.random.Generator) -> Floats:
    """Pulses as long as a radio packet. They come in bursts of power, as spindles do."""
    pulses = random.random(_SAMPLES) < random.uniform(0.2, 3) / RATE_HZ
    return _shaped(np.convolve(pulses, np.ones(random.integers(2, 9)), "same"))


def _movements(random: np.random.Generator) -> Floats:
    """Large slow swings in a few epochs, which must not pass for the slow waves of someone who has slept."""
    jolts = np.zeros(_SAMPLES)
    for start in random.integers(_SAMPLES - 5 * RATE_HZ, size=random.integers(4, 20)):
        jolts[start + random.integers(5 * RATE_HZ, size=random.integers(1, 6))] = random.normal()
    return _shaped(np.cumsum(jolts - jolts.mean()), 1 / np.hypot(1, _FREQUENCIES_HZ / random.uniform(1, 20)))


def _noise(make: Callable[[np.random.Generator], Floats], share: float, sizes: tuple[float, float]) -> Noise:
    random = np.random.default_rng(0)
    waveforms = np.array([make(random) for _ in range(_VARIANTS)])
    return Noise(waveforms / waveforms.std(axis=1, keepdims=True), share, *sizes)


@cache
def made_noises() -> tuple[Noise, ...]:
    return (
        _noise(_hiss, 0.45, (0.1, 0.75)),
        _noise(_flicker, 0.4, (0.25, 1.7)),
        _noise(_sweat, 0.25, (0.7, 15)),
        _noise(_heart, 0.1, (0.1, 0.7)),
        _noise(_pulse, 0.2, (0.2, 2.5)),
        _noise(_hum, 0.15, (0.05, 0.6)),
        _noise(_pops, 0.12, (0.2, 1.2)),
        _noise(_clicks, 0.1, (0.2, 1.5)),
        _noise(_movements, 0.5, (0.7, 8))._replace(only_awake=True),
    )


def blink_noise(blinks_uv: Floats) -> Noise:
    """Real blinks, one a row, strewn at 1 to 20 a minute. They are a forehead's best sign of wake."""

    def strew(random: np.random.Generator) -> Floats:
        samples, length = np.zeros(_SAMPLES), blinks_uv.shape[1]
        for start in random.integers(_SAMPLES - length, size=round(30 * 20 ** random.random())):
            samples[start : start + length] += random.choice(blinks_uv)
        return samples

    return _noise(strew, 0.3, (0.5, 5))._replace(only_awake=True)
