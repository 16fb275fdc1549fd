"""Whether a headband's battery will last the night."""

import json
import re
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

from streamscore.core._lead import Source
from streamscore.storage._atomic import replace_atomically

_USUAL_NIGHT_S = 8 * 3600
_LONGEST_NIGHT_S = 12 * 3600
_LEAST_NEED_S = 3600
# For a source that does not say how long its battery lasts.
_ASSUMED_HOURS = 10.0
_READ_EVERY_S = 60
_MEASURED_OVER_S = (30 * 60, 120 * 60)
_CHARGING_PERCENT = 3.0
# So that the warning does not come and go with each step of the reading.
_MARGIN_TO_CLEAR = 1.15
# A headband's life is noted each time that its charge has fallen by this much more.
_NOTED_EVERY_PERCENT = 20.0
_CREDIBLE_HOURS = (0.5, 48.0)
_VERSION = 1


def night_left_s(recorded_s: float, until_alarm_s: float) -> float:
    if until_alarm_s <= _LONGEST_NIGHT_S:
        return until_alarm_s
    return max(_USUAL_NIGHT_S - recorded_s, _LEAST_NEED_S)


class BatteryWatch:
    """Goes by the model's rated life, then by what this headband has shown before, then by today's drain."""

    def __init__(self, source: Source | None = None) -> None:
        self.warning: str | None = None
        rated_hours: float | None = getattr(source, "battery_hours", None)
        self._file = _life_file(source.lead.source) if source and rated_hours else None
        self._hours = (self._file and _read_hours(self._file)) or rated_hours or _ASSUMED_HOURS
        # The time and charge at which this discharge began, and the charge at which its life was last noted.
        self._began, self._noted_percent = (0.0, 0.0), 0.0
        self._readings: deque[tuple[float, float]] = deque(maxlen=_MEASURED_OVER_S[1] // _READ_EVERY_S)

    def follow(self, percent: float | None, time_s: float, *, needed_s: float) -> None:
        if percent is None:
            self._readings.clear()
            self.warning = None
            return
        if self._readings and percent > self._readings[-1][1] + _CHARGING_PERCENT:
            self._readings.clear()
        if not self._readings:
            self._began, self._noted_percent = (time_s, percent), percent
        elif percent <= self._noted_percent - _NOTED_EVERY_PERCENT:
            self._note_life(percent, time_s)
        if not self._readings or time_s >= self._readings[-1][0] + _READ_EVERY_S:
            self._readings.append((time_s, percent))
        first_s, first_percent = self._readings[0]
        measured = time_s - first_s >= _MEASURED_OVER_S[0]
        drain = (first_percent - percent) / (time_s - first_s) if measured else 100 / (self._hours * 3600)
        verb = "will" if measured else "may"
        if percent >= drain * needed_s * (_MARGIN_TO_CLEAR if self.warning else 1):
            self.warning = None
        elif drain * needed_s > 100 and self._hours * 3600 < needed_s:
            self.warning = (
                f"The headband's battery {verb} not last the night: even a full one lasts only about "
                f"{self._hours:.0f} h."
            )
        else:
            self.warning = f"The headband's battery {verb} not last the night: charge it."

    def _note_life(self, percent: float, time_s: float) -> None:
        self._noted_percent = percent
        hours = (time_s - self._began[0]) / 3600 * 100 / (self._began[1] - percent)
        if _CREDIBLE_HOURS[0] < hours < _CREDIBLE_HOURS[1]:
            self._hours = hours
            if self._file:  # Scoring never waits for the disk.
                threading.Thread(target=_write_hours, args=(self._file, hours), daemon=True).start()


def _life_file(source: str) -> Path:
    return user_cache_path("streamscore") / "headbands" / f"{re.sub('[^0-9A-Za-z]+', '-', source)}.json"


def _read_hours(path: Path) -> float | None:
    with suppress(OSError, ValueError, TypeError, KeyError):
        stored = json.loads(path.read_bytes())
        if stored["version"] == _VERSION and _CREDIBLE_HOURS[0] < stored["hours"] < _CREDIBLE_HOURS[1]:
            return float(stored["hours"])
    return None


def _write_hours(path: Path, hours: float) -> None:
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with replace_atomically(path) as file:
            file.write(json.dumps({"version": _VERSION, "hours": round(hours, 2)}).encode())
