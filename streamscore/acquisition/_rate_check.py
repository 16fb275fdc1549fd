"""Compares what a link delivers with its rate, and says whether the link or the rate is at fault."""

import logging

from streamscore.acquisition._link import Arrival, Link
from streamscore.acquisition.timing._rate_meter import RateMeter, WrongRate
from streamscore.core._errors import naming

_log = logging.getLogger(__name__)

# A warning begins beyond the first error of the rate, and ends within the second.
_WARNED_ERRORS = (0.015, 0.01)
_EXPLAINED_ERROR = 0.02
# No clock is this far out, so a sender that is so much faster than its own stamps is replaying.
_REPLAY_ERROR = 0.25
_NIGHT_MIN = 8 * 60


class RateCheck:
    """``warning`` says that the rate is off. ``add`` returns one so far off that scores are withheld."""

    def __init__(self, link: Link) -> None:
        self.warning: str | None = None
        self._link = link
        self._source, self._rate_hz = link.lead.source, link.lead.rate_hz
        self._host_meter = RateMeter(self._rate_hz, may_replay=link.may_replay)
        self._warned_hz = 0.0
        self._has_logged = False

    def add(self, arrival: Arrival, now_s: float) -> WrongRate | None:
        self._host_meter.add(now_s, len(arrival.rows), arrival.lost)
        by_stamps = self._link.stamp_meter or self._host_meter
        self._follow(by_stamps.rate_hz, self._host_meter.rate_hz)
        return by_stamps.wrong_rate or self._host_meter.wrong_rate

    def is_unplaced(self, rate: WrongRate) -> bool:
        """Whether the samples that are known as lost fail to explain it."""
        return abs(rate.sent_hz / self._rate_hz - 1) > _EXPLAINED_ERROR

    def describe(self, rate: WrongRate) -> str:
        if rate.received_hz > self._rate_hz:
            amount, cure = "as many as", "check that one device sends there, and at its own pace"
        else:
            amount, cure = "only", "mend the connection"
        end = naming(", or give the true rate with {rate}.") if self.is_unplaced(rate) else "."
        return (
            f"{self._source} delivers {amount} {rate.received_hz:.0f} samples a second, far from its rate "
            f"of {self._rate_hz:g} Hz, so scores are withheld: {cure}" + end
        )

    def _follow(self, by_stamps_hz: float | None, by_host_hz: float | None) -> None:
        tolerance = _WARNED_ERRORS[self.warning is not None]
        off_hz = [hz for hz in (by_stamps_hz, by_host_hz) if hz and abs(hz / self._rate_hz - 1) > tolerance]
        if not off_hz:
            self.warning, self._warned_hz = None, 0.0
        elif abs(self._warned_hz / off_hz[0] - 1) > tolerance:
            self._warned_hz, sentence = off_hz[0], self._explain(off_hz[0])
            is_replay = off_hz[0] != by_stamps_hz and off_hz[0] / self._rate_hz > 1 + _REPLAY_ERROR
            self.warning = None if is_replay else sentence
            if not self._has_logged:
                self._has_logged = True
                _log.warning("%s", sentence)

    def _explain(self, measured_hz: float) -> str:
        error = measured_hz / self._rate_hz - 1
        drift = f"times drift by {abs(error) * _NIGHT_MIN:.0f} min in 8 h"
        if self._link.may_hide_loss and error < 0:
            return (
                f"{self._source} delivers about {-error:.0%} fewer samples than its rate of "
                f"{self._rate_hz:g} Hz, so {drift}. They are probably lost on the way: bring the devices "
                "closer together."
            )
        found = (
            f"{self._source} has a measured rate of {measured_hz:.0f} Hz, not the declared "
            f"{self._rate_hz:g} Hz"
        )
        if error > _REPLAY_ERROR and self._link.may_replay:
            return f"{found}: unless this is a replay, its stages are wrong until you give that with --rate."
        if abs(error) > _REPLAY_ERROR:
            return f"{found}: if that is its true rate, give it with --rate."
        return f"{found}, so {drift}: give the true rate with --rate."
