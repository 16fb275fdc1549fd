"""Notices a signal whose size cannot be EEG in microvolts, which nearly always means a wrong unit."""

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Signal

_SMALLEST_UV = 0.5
_LARGEST_UV = 3000.0
_SECONDS_TO_DECIDE = 5


class AmplitudeCheck:
    """Looks at the spread of each second until some seconds in a row could be EEG."""

    def __init__(self, rate_hz: float) -> None:
        self._second = round(rate_hz)
        self._pending = np.empty(0)
        self._plausible_in_a_row = 0
        self._odd_seconds = 0
        self._odd_spread_uv = 0.0

    @property
    def passed(self) -> bool:
        return self._plausible_in_a_row >= _SECONDS_TO_DECIDE

    @property
    def complaint(self) -> str | None:
        if self.passed or self._odd_seconds < _SECONDS_TO_DECIDE:
            return None
        return _describe(self._odd_spread_uv)

    def add(self, samples_uv: Floats) -> None:
        if self.passed:
            return
        pending = np.concatenate([self._pending, samples_uv[np.isfinite(samples_uv)]])
        while len(pending) >= self._second and not self.passed:
            second, pending = pending[: self._second], pending[self._second :]
            spread_uv = _spread_uv(second)
            if _SMALLEST_UV <= spread_uv <= _LARGEST_UV:
                self._plausible_in_a_row += 1
            elif spread_uv > 0:
                self._plausible_in_a_row = 0
                self._odd_seconds += 1
                self._odd_spread_uv = spread_uv
        self._pending = pending[: self._second].copy()


def doubt_unit(samples_uv: Floats) -> str | None:
    """Why a stretch that could not be scored may be in another unit, if its size suggests that."""
    known_uv = samples_uv[np.isfinite(samples_uv)]
    spread_uv = _spread_uv(known_uv) if len(known_uv) else 0.0
    is_plausible = spread_uv == 0 or _SMALLEST_UV / 5 <= spread_uv <= _LARGEST_UV
    return None if is_plausible else str(_describe(spread_uv))


def _spread_uv(samples_uv: Floats) -> float:
    """Half the distance from the 16th to the 84th percentile."""
    ordered, outside = np.sort(samples_uv), round(0.16 * (len(samples_uv) - 1))
    return float(ordered[-1 - outside] - ordered[outside]) / 2


def _describe(spread_uv: float) -> str:
    if spread_uv < _SMALLEST_UV:
        size, advice = "small", naming("if its numbers are volts or millivolts, give {unit:V} or {unit:mV}")
    else:
        size, advice = "large", naming("if it states another unit but is in microvolts, give {unit:uV}")
    cause = f"The signal varies by about {spread_uv:.2g} uV, far too {size} for EEG: "
    return cause + advice + naming(", or correct it with {scale}.")


def require_microvolts(signal: Signal) -> bool:
    """Refuse a signal of which no stretch has the size of EEG. A normal one is read for a moment only.

    Returns False if it does not vary for long enough to tell.
    """
    check = AmplitudeCheck(signal.lead.rate_hz)
    for chunk in signal.chunks():
        check.add(chunk.samples_uv)
        if check.passed:
            return True
    if check.complaint:
        raise StreamscoreError(check.complaint)
    return False
