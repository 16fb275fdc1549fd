"""Whether a headband's battery will last the night."""

from collections import deque

_USUAL_NIGHT_S = 8 * 3600
_LONGEST_NIGHT_S = 12 * 3600
_LEAST_NEED_S = 3600
# Until the drain has been measured, a full charge is taken to last as long as the best headbands claim.
_ASSUMED_PERCENT_A_SECOND = 100 / (10 * 3600)
_READ_EVERY_S = 60
_MEASURED_OVER_S = (30 * 60, 120 * 60)
_CHARGING_PERCENT = 3.0
# So that the warning does not come and go with each step of the reading.
_MARGIN_TO_CLEAR = 1.15


def night_left_s(recorded_s: float, until_alarm_s: float) -> float:
    if until_alarm_s <= _LONGEST_NIGHT_S:
        return until_alarm_s
    return max(_USUAL_NIGHT_S - recorded_s, _LEAST_NEED_S)


class BatteryWatch:
    def __init__(self) -> None:
        self.warning: str | None = None
        self._readings: deque[tuple[float, float]] = deque(maxlen=_MEASURED_OVER_S[1] // _READ_EVERY_S)

    def follow(self, percent: float | None, time_s: float, *, needed_s: float) -> None:
        if percent is None:
            self._readings.clear()
            self.warning = None
            return
        if self._readings and percent > self._readings[-1][1] + _CHARGING_PERCENT:
            self._readings.clear()
        if not self._readings or time_s >= self._readings[-1][0] + _READ_EVERY_S:
            self._readings.append((time_s, percent))
        first_s, first_percent = self._readings[0]
        measured = time_s - first_s >= _MEASURED_OVER_S[0]
        drain = (first_percent - percent) / (time_s - first_s) if measured else _ASSUMED_PERCENT_A_SECOND
        if percent >= drain * needed_s * (_MARGIN_TO_CLEAR if self.warning else 1):
            self.warning = None
        else:
            verb = "will" if measured else "may"
            self.warning = f"The headband's battery {verb} not last the night: charge it."
