"""Notices a source that lacks the 30-47 Hz band. Without it, someone awake could look anesthetised."""

import math
from typing import NamedTuple

from streamscore.core._arrays import Floats
from streamscore.features.kernels.depth._bands import BAND_EDGES_HZ

_REMEDY = "so no index is shown; record with the low-pass filter at 47 Hz or above"
_SEEN = f"the signal has almost nothing in the 30-47 Hz band, as after a low-pass filter, {_REMEDY}"


class _Limits(NamedTuple):
    """38-45 Hz must lie above ``least_db``: beside 17-20 Hz, beside 26-30 Hz, and in uV^2/Hz."""

    lowpass_hz: float
    least_db: tuple[float, float, float]
    hysteresis_db: float


# By the model's generation. The second was fitted on signals that roll off earlier than it accepts.
_LIMITS = {1: _Limits(45.0, (-28.0, -12.0, -33.0), 3.0), 2: _Limits(40.0, (-25.0, -15.0, -33.0), 1.5)}
_LIMITS[3] = _LIMITS[2]
_BANDS = tuple(BAND_EDGES_HZ.tolist().index(edge_hz) for edge_hz in (17, 26, 38))
# A source that has clearly shown the band is doubted again only this far below those limits.
_BENEFIT_DB = 8.0
_CLEARLY_DB = 2.0
_SECONDS_TO_TRUST = 20


class BandwidthCheck:
    """Believes a declared low-pass filter, and otherwise looks at how steeply the spectrum falls."""

    def __init__(self, lowpass_hz: float | None, generation: int) -> None:
        self._limits = _LIMITS[generation]
        self._declared = None
        if lowpass_hz is not None and lowpass_hz < self._limits.lowpass_hz:
            self._declared = f"the source's low-pass at {lowpass_hz:g} Hz cuts the 30-47 Hz band, {_REMEDY}"
        self._missing = False
        self._seconds_seen = 0

    @property
    def complaint(self) -> str | None:
        return self._declared or (_SEEN if self._missing else None)

    def add(self, densities: Floats) -> None:
        """Take each band's typical density over the last seconds."""
        beta_db, high_beta_db, top_db = (10 * math.log10(densities[band] + 1e-12) for band in _BANDS)
        found_db = (top_db - beta_db, top_db - high_beta_db, top_db)
        margin_db = min(found - least for found, least in zip(found_db, self._limits.least_db, strict=True))
        self._seconds_seen += margin_db > _CLEARLY_DB
        if self._seconds_seen >= _SECONDS_TO_TRUST:
            margin_db += _BENEFIT_DB
        self._missing = margin_db < self._limits.hysteresis_db * self._missing
