"""The figures of a night that an evaluation shows to people. `--json` has all of the report's."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Figure(NamedTuple):
    title: str
    unit: str
    key: str
    stage: str | None = None

    def within(self, figures: Mapping[str, Any]) -> Any:
        """This figure's entry in something that has a report's keys, or None."""
        return figures.get(self.key, {}).get(self.stage) if self.stage else figures.get(self.key)


MAIN_FIGURES = (
    Figure("Total sleep", "min", "total_sleep_min"),
    Figure("Sleep efficiency", "%", "sleep_efficiency_percent"),
    Figure("Sleep latency", "min", "sleep_latency_min"),
    Figure("Latency to persistent sleep", "min", "persistent_sleep_latency_min"),
    Figure("REM latency", "min", "rem_latency_min"),
    Figure("Wake after sleep onset", "min", "wake_after_sleep_onset_min"),
    Figure("Awakenings", "", "awakenings"),
    *(Figure(stage, "min", "stage_min", stage) for stage in ("N1", "N2", "N3", "REM")),
    Figure("Sleep period", "min", "sleep_period_min"),
)
