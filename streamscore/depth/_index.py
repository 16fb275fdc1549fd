"""Turns judged seconds into depth messages: the model, suppression, and holding through artifacts."""

import math

from streamscore.core._messages import DepthMessage
from streamscore.depth._model import DepthModel
from streamscore.depth._seconds import FORMULA_FROM_RATIO, Reading, Second
from streamscore.features.kernels.depth._bands import BAND_COUNT
from streamscore.features.kernels.depth._spectrum import SpectralMeasures

# Below this suppression ratio, the index is the model's alone.
_BLEND_FROM = 15.0
# By the model's generation.
_SMOOTHING = {1: 0.3, 2: 0.2, 3: 0.2}
_UNKNOWN = SpectralMeasures()
_WARMING_UP = "waiting for a few seconds of good signal"
_OBSCURED = "the signal is often only amplifier noise, which may hide suppression, so no index is shown"
# EEG under anesthesia stays below this at 38-45 Hz. Above it, the model takes muscle for a sign of waking.
_MUSCLE_UV2_PER_HZ, _MUSCLE_ENDS_UV2_PER_HZ = 0.15, 0.1
_MUSCLE_MATTERS_ABOVE_INDEX = 50.0


def blend(estimate: float, suppression_ratio: float) -> float:
    """Move the model's estimate towards the formula's 30 at the upper ratio, and then follow the formula."""
    weight = min(max((suppression_ratio - _BLEND_FROM) / (FORMULA_FROM_RATIO - _BLEND_FROM), 0.0), 1.0)
    formula = 50 - max(suppression_ratio, FORMULA_FROM_RATIO) / 2
    return formula if weight == 1 else estimate + weight * (formula - estimate)


class IndexDecider:
    """The index of one recording. Scoring and evaluation both end here, so they cannot disagree."""

    def __init__(self, model: DepthModel) -> None:
        self._model = model
        self._estimate = self._index = self._ratio = math.nan
        self._muscle = False

    def decide(self, second: Second) -> DepthMessage:
        if second.lost:
            self._estimate = self._index = self._ratio = math.nan
        if second.reading:
            self._update(second.reading)
        measures = second.reading.measures if second.reading else _UNKNOWN
        bursts_per_min = second.reading.bursts_per_min if second.reading else math.nan
        index, ratio = self._index, self._ratio
        if second.missing_band:
            index = math.nan
            measures = measures._replace(emg_db=math.nan, beta_ratio=math.nan, response_entropy=math.nan)
        if second.obscured:
            index = ratio = bursts_per_min = math.nan
        waiting = second.quality == "ok" and math.isnan(index)
        return DepthMessage(
            time_s=float(second.end_s),
            index=_rounded(index, 10),
            held=second.reading is None and not math.isnan(index),
            suppression_ratio=_rounded(ratio, 10),
            sef95_hz=_rounded(measures.sef95_hz, 10),
            beta_ratio=_rounded(measures.beta_ratio, 100),
            state_entropy=_rounded(measures.state_entropy, 10),
            response_entropy=_rounded(measures.response_entropy, 10),
            emg_db=_rounded(measures.emg_db, 10),
            quality=second.quality,
            model=self._model.name,
            note=second.missing_band or (_OBSCURED if second.obscured else _WARMING_UP if waiting else None),
            suppressed=second.reading.suppressed if second.reading else None,
            signal_quality=_rounded(100 * second.good_share, 1),
            muscle_warning=self._muscle and index > _MUSCLE_MATTERS_ABOVE_INDEX,
            alpha_power_db=_rounded(measures.alpha_power_db, 10),
            total_power_db=_rounded(measures.total_power_db, 10),
            median_frequency_hz=_rounded(measures.median_frequency_hz, 10),
            bursts_per_min=_rounded(bursts_per_min, 1),
        )

    def _update(self, reading: Reading) -> None:
        if reading.densities is not None:
            newest = min(max(self._model.predict(reading.densities), 0.0), 100.0)
            before = newest if math.isnan(self._estimate) else self._estimate
            self._estimate = before + _SMOOTHING[self._model.generation] * (newest - before)
            least_uv2_per_hz = _MUSCLE_ENDS_UV2_PER_HZ if self._muscle else _MUSCLE_UV2_PER_HZ
            self._muscle = bool(reading.densities[BAND_COUNT - 1] > least_uv2_per_hz)
        self._ratio = reading.suppression_ratio
        self._index = blend(self._estimate, self._ratio)


def _rounded(value: float, steps_per_unit: int) -> float | None:
    return None if math.isnan(value) else round(value * steps_per_unit) / steps_per_unit
