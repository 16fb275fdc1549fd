"""The depth model's features: robust summaries of each band's density over the last seconds."""

from itertools import pairwise

import numpy as np
from numba import njit

from streamscore.core._arrays import Floats, Integers
from streamscore.features.kernels.depth._frames import FRAME_EDGES_HZ, frame_powers

# A band runs from its edge up to, but without, the next one.
BAND_EDGES_HZ = np.array([1, 2, 4, 6, 8, 10, 12, 14, 17, 21, 26, 31, 38, 46])
BAND_COUNT = len(BAND_EDGES_HZ) - 1
# Each summary is the mean between two percentiles of the last good seconds. The low ones see the EEG
# between artifacts; the high ones see what comes in bursts, such as blinks, muscle and slow waves.
SUMMARIES = np.array([(10, 10, 70), (20, 0, 30), (20, 60, 95), (45, 0, 40), (45, 50, 90)])
# The same of each second's quietest half second, which lies between its blinks.
_LULL_SUMMARIES = np.array([(10, 10, 70), (30, 0, 40), (30, 50, 90)])
_LULL_BANDS = np.arange(len(FRAME_EDGES_HZ))


def _names(measure: str, edges_hz: Integers, summaries: Integers) -> tuple[str, ...]:
    return tuple(
        f"{measure}_{lowest_hz}_to_{end_hz - 1}_hz_percentiles_{lower}_to_{upper}_of_{window_s}_s"
        for window_s, lower, upper in summaries
        for lowest_hz, end_hz in pairwise(edges_hz)
    )


# By the model's generation.
FEATURE_NAMES = {1: _names("density", BAND_EDGES_HZ, SUMMARIES)}
FEATURE_NAMES[2] = FEATURE_NAMES[1] + _names("lull_power", FRAME_EDGES_HZ, _LULL_SUMMARIES)
FEATURE_NAMES[3] = FEATURE_NAMES[2]


class DepthFeatures:
    """The features of one generation. They begin with the rows of ``BandSummaries``."""

    def __init__(self, generation: int) -> None:
        self._bands = BandSummaries()
        self._lulls = BandSummaries(_LULL_BANDS, _LULL_SUMMARIES) if generation > 1 else None

    @property
    def seconds(self) -> int:
        return self._bands.seconds

    def add(self, samples_uv: Floats, spectrum: Floats) -> Floats:
        densities = self._bands.add(spectrum).ravel()
        if self._lulls is None:
            return densities
        return np.concatenate((densities, self._lulls.add(frame_powers(samples_uv).min(axis=0)).ravel()))


class BandSummaries:
    """Keeps each window of each band sorted, so that a new second costs one insertion."""

    def __init__(self, edges: Integers = BAND_EDGES_HZ, summaries: Integers = SUMMARIES) -> None:
        self._edges, self._summaries = edges, summaries
        self._history = np.zeros((len(edges) - 1, summaries[:, 0].max()))
        self._sorted = np.zeros((len(summaries), *self._history.shape))
        self.seconds = 0

    def add(self, spectrum: Floats) -> Floats:
        """Return densities in uV^2/Hz, a row for each summary and a column for each band."""
        densities = np.empty(self._sorted.shape[:2])
        _update(spectrum, self._edges, self._summaries, self.seconds, self._history, self._sorted, densities)
        self.seconds += 1
        return densities


@njit(cache=True, nogil=True)
def _update(
    spectrum: Floats,
    edges_hz: Integers,
    summaries: Integers,
    seconds: int,
    history: Floats,
    ordered: Floats,
    densities: Floats,
) -> None:
    longest = history.shape[1]
    for band in range(len(edges_hz) - 1):
        density = _mean(spectrum, edges_hz[band], edges_hz[band + 1])
        for row in range(len(summaries)):
            length, lower, upper = summaries[row, 0], summaries[row, 1], summaries[row, 2]
            values = ordered[row, band]
            count = min(seconds + 1, length)
            vacant = count - 1
            if seconds >= length:
                while values[vacant] > history[band, (seconds - length) % longest]:
                    vacant -= 1
            _insert(values, count, vacant, density)
            start = lower * count // 100
            densities[row, band] = _mean(values, start, max(start + 1, (upper * count + 50) // 100))
        history[band, seconds % longest] = density


@njit(cache=True, nogil=True)
def _insert(values: Floats, count: int, vacant: int, value: float) -> None:
    """Move the vacant place of a sorted array to where ``value`` belongs, and put it there."""
    while vacant > 0 and values[vacant - 1] > value:
        values[vacant] = values[vacant - 1]
        vacant -= 1
    while vacant < count - 1 and values[vacant + 1] < value:
        values[vacant] = values[vacant + 1]
        vacant += 1
    values[vacant] = value


@njit(cache=True, nogil=True)
def _mean(values: Floats, start: int, end: int) -> float:
    total = 0.0
    for index in range(start, end):
        total += values[index]
    return total / (end - start)
