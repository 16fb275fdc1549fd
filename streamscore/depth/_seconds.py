"""Judges a signal second by second, and keeps the running measures of its good seconds."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from streamscore.core._arrays import Floats
from streamscore.core._feature_set import Window
from streamscore.core._lead import Chunk
from streamscore.core._messages import Quality
from streamscore.depth._bandwidth import BandwidthCheck
from streamscore.depth._faults import FaultJudge
from streamscore.features.kernels.depth._bands import BAND_COUNT, SUMMARIES, DepthFeatures
from streamscore.features.kernels.depth._bursts import BurstContrast
from streamscore.features.kernels.depth._spectrum import RecentSpectra, SpectralMeasures, second_spectrum
from streamscore.features.kernels.depth._steadiness import STEADY_S, NoisyLulls, Steadiness
from streamscore.features.kernels.depth._suppression import RATIO_WINDOW_S, Quiet, SuppressionFinder
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal._windows import WindowStream

HOLD_S = 15
# Faults that keep coming, however short, leave the ratio standing still. It may do so for this long.
_STALE_S = 45
WARM_UP_S = 5
_QUALITY_WINDOW_S = 30
# So many seconds of the ratio's window may be lost in noise. Any of them could have been suppression.
_TOLERATED_OBSCURED_S = 12
# From this suppression ratio on, the index is 50 - SR/2 (Bruhn et al. 2000), whatever the spectrum says.
FORMULA_FROM_RATIO = 40.0
_SUPPRESSED_NOW_S = 2.4
_BURSTS_FROM_RATIO = 5.0
# A burst begins where a second's suppressed share falls from over the first to under the second.
_BETWEEN_BURSTS_SHARE, _IN_BURST_SHARE = 0.7, 0.5
_TYPICAL_DENSITIES = slice((len(SUMMARIES) - 1) * BAND_COUNT, len(SUMMARIES) * BAND_COUNT)


class Reading(NamedTuple):
    """``densities`` are the model's features, and None until there are some seconds without suppression.

    They have taken in this second, unless it is ``quiet``. ``suppressed`` speaks of the last three seconds.
    """

    densities: Floats | None
    suppression_ratio: float
    measures: SpectralMeasures
    quiet: bool
    suppressed: bool
    bursts_per_min: float


class Second(NamedTuple):
    """The second that ends at ``end_s``. It has no ``reading`` if it is bad, or among the first good ones.

    ``lost`` is true once faults have lasted too long for anything before them to be shown.
    ``missing_band`` says how it is known that the source lacks 30-47 Hz, if it does. ``obscured`` is true
    while much of the last minute could not be told from the amplifier's noise.
    """

    end_s: int
    quality: Quality
    reading: Reading | None
    lost: bool
    missing_band: str | None
    obscured: bool
    good_share: float


class _Context:
    """What the good seconds since the signal was last lost add up to."""

    def __init__(self, generation: int) -> None:
        self.features = DepthFeatures(generation)
        self.spectra = RecentSpectra()
        self.suppressed: deque[float] = deque(maxlen=RATIO_WINDOW_S)
        self.densities: Floats | None = None

    @property
    def suppression_ratio(self) -> float:
        return 100 * sum(self.suppressed) / max(len(self.suppressed), 1)


class SecondStream:
    """All of depth scoring that needs only a model's ``generation``. Live runs, files and training share it.

    ``electrode_fault`` is asked about each second, by its end. Any answer but "ok" is that second's fault.
    """

    def __init__(
        self,
        rate_hz: float,
        *,
        generation: int = 1,
        lowpass_hz: float | None = None,
        electrode_fault: Callable[[int], Quality] | None = None,
    ) -> None:
        self._generation = generation
        self._electrode_fault = electrode_fault
        self._windows = WindowStream(rate_hz, hop_s=1, window_s=3)
        self._judge = FaultJudge(generation)
        self._suppression = SuppressionFinder() if generation == 1 else BurstContrast()
        self._steadiness = None if generation == 1 else Steadiness()
        self._lulls = NoisyLulls() if generation >= 3 else None
        self._bandwidth = BandwidthCheck(lowpass_hz, generation)
        self._context = _Context(generation)
        self._was_good: deque[bool] = deque(maxlen=_QUALITY_WINDOW_S)
        self._was_noise: deque[bool] = deque(maxlen=RATIO_WINDOW_S)
        self._good_s = 0
        self._bad_s = 0
        self._stale_s = 0
        self.delay_s = self._windows.delay_s

    def push(self, chunk: Chunk) -> Iterator[Second]:
        return map(self._observe, self._windows.push(chunk.samples_uv, poor_contact=chunk.poor_contact))

    def flush(self) -> Iterator[Second]:
        return map(self._observe, self._windows.flush())

    def _observe(self, window: Window) -> Second:
        end_s = window.end_sample // RATE_HZ
        spectrum = second_spectrum(window.samples_uv, overlap=self._good_s > 0)
        quiet = self._suppression.look(window.samples_uv)
        known = self._electrode_fault(end_s) if self._electrode_fault else "ok"
        quality = self._judge.judge(window, spectrum, quiet, known=known)
        noise_s = self._count_noise_s(spectrum, quiet) if quality == "ok" else 0
        if self._lulls and quality == "ok":
            self._lulls.add(spectrum)
        if noise_s:
            quality = "flat"
        self._was_noise.extend([True] * noise_s or [False])
        self._was_good.append(quality == "ok")
        reading = None
        self._stale_s += 1
        if quality == "ok":
            self._good_s, self._bad_s = self._good_s + 1, 0
            reading = self._read(window, spectrum, quiet)
        else:
            self._good_s, self._bad_s = 0, self._bad_s + 1
        lost = self._bad_s > HOLD_S or self._stale_s > _STALE_S
        if lost:
            self._context, reading = _Context(self._generation), None
        obscured = self._was_noise.count(True) > _TOLERATED_OBSCURED_S or self._hides_suppression()
        good_share = self._was_good.count(True) / len(self._was_good)
        return Second(end_s, quality, reading, lost, self._bandwidth.complaint, obscured, good_share)

    def _hides_suppression(self) -> bool:
        """Whether noise between bursts has kept the ratio so low that the index would rest on that noise."""
        if not (self._lulls and self._lulls.percent):
            return False
        return self._context.suppression_ratio < min(FORMULA_FROM_RATIO, self._lulls.percent - 5)

    def _count_noise_s(self, spectrum: Floats, quiet: Quiet) -> int:
        """How many of the last seconds, with this good one, prove to be only the amplifier's noise."""
        white = self._suppression.learn(spectrum)
        if self._steadiness and not quiet.quiet and self._steadiness.add(spectrum):
            return 1 if self._was_noise[-1] else STEADY_S
        return int(white)

    def _read(self, window: Window, spectrum: Floats, quiet: Quiet) -> Reading | None:
        context = self._context
        # An amplifier is quiet for a moment on either side of a fault, so a second counts towards the
        # ratio only once both of its neighbours have proved good.
        if self._good_s >= 3:
            if self._good_s > 3 and context.suppressed:
                context.suppressed[-1] = quiet.shares[0]
            context.suppressed.append(quiet.shares[1])
            self._stale_s = 0
        measures = context.spectra.add(spectrum, suppressed=quiet.quiet)
        if not quiet.quiet:
            densities = context.features.add(window.samples_uv, spectrum)
            if context.features.seconds >= WARM_UP_S:
                context.densities = densities
                self._bandwidth.add(densities[_TYPICAL_DENSITIES])
        if len(context.suppressed) < WARM_UP_S - 2:
            return None
        ratio, suppressed_now = context.suppression_ratio, sum(quiet.shares) >= _SUPPRESSED_NOW_S
        bursts_per_min = _bursts_per_min(context.suppressed) if ratio >= _BURSTS_FROM_RATIO else math.nan
        return Reading(context.densities, ratio, measures, quiet.quiet, suppressed_now, bursts_per_min)


def _bursts_per_min(suppressed_shares: Sequence[float]) -> float:
    """NaN until half of the ratio's window is known."""
    if len(suppressed_shares) < RATIO_WINDOW_S / 2:
        return math.nan
    bursts, between_bursts = 0, False
    for share in suppressed_shares:
        if between_bursts and share < _IN_BURST_SHARE:
            bursts, between_bursts = bursts + 1, False
        between_bursts |= share > _BETWEEN_BURSTS_SHARE
    return 60 * bursts / len(suppressed_shares)
