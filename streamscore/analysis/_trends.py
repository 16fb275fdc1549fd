"""How sleep changes from night to night. docs/reference/nights.md says which nights count."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime, time
from itertools import pairwise
from statistics import fmean

from streamscore.analysis._nights import GOOD_COVERAGE_PERCENT
from streamscore.core._messages import Payload

SPANS = (7, 30, 90)
FIGURES = ("total_sleep_min", "sleep_efficiency_percent", "deep_sleep_min", "rem_min", "bedtime_min")
# Less than this is far more often a headband that came off than a whole night.
_SHORTEST_NIGHT_MIN = 180


def trends(nights: Sequence[Payload]) -> Payload:
    """``dates`` has the ``FIGURES`` of the last 90 nights, in their order, and ``means`` those of each span.

    Naps do not count, and nights that share a date are added up. A date's ``left_out`` is None, or why
    it has no figures: "in_progress", "poor_coverage" or "short". ``bedtime_min`` counts from the midnight
    after the date, so 23:30 is -30.
    """
    parts = defaultdict(list)
    for night in nights:
        if night["date"] and not night["nap"]:
            parts[night["date"]].append(night)
    dates = [_join(date, parts[date]) for date in list(parts)[-max(SPANS) :]]
    return {"dates": dates, "means": {str(span): _means(dates[-span:]) for span in SPANS}}


def _join(date: str, parts: list[Payload]) -> Payload:
    start = datetime.fromisoformat(parts[0]["started_at"])
    off_min = sum(part["break_min"] for part in parts) + sum(
        max(
            (
                datetime.fromisoformat(later["started_at"]) - datetime.fromisoformat(earlier["ended_at"])
            ).total_seconds(),
            0,
        )
        / 60
        for earlier, later in pairwise(parts)
    )
    in_bed_min, sleep_min, unscorable_min = (
        sum(part[key] for part in parts) for key in ("time_in_bed_min", "total_sleep_min", "unscorable_min")
    )
    faults = {
        "in_progress": any(part["in_progress"] for part in parts),
        "poor_coverage": 100 * (in_bed_min - unscorable_min) < GOOD_COVERAGE_PERCENT * (in_bed_min + off_min),
        "short": in_bed_min < _SHORTEST_NIGHT_MIN,
    }
    if left_out := next((fault for fault, holds in faults.items() if holds), None):
        return {"date": date, "left_out": left_out, **dict.fromkeys(FIGURES)}
    evening = datetime.combine(datetime.fromisoformat(date), time(), start.tzinfo)
    bedtime_s = (start - evening).total_seconds() + (parts[0].get("lights_off_s") or 0)
    return {
        "date": date,
        "left_out": None,
        "total_sleep_min": sleep_min,
        "sleep_efficiency_percent": round(100 * sleep_min / in_bed_min, 2),
        "deep_sleep_min": _stage_min(parts, "N3"),
        "rem_min": _stage_min(parts, "REM"),
        "bedtime_min": round(bedtime_s / 60 - 24 * 60, 1),
    }


def _stage_min(parts: list[Payload], stage: str) -> float | None:
    """None where the model tells only wake from sleep."""
    minutes = [part["stage_min"].get(stage) for part in parts]
    return None if None in minutes else float(sum(minutes))


def _means(dates: list[Payload]) -> Payload:
    known = {figure: [date[figure] for date in dates if date[figure] is not None] for figure in FIGURES}
    return {
        "nights": sum(date["left_out"] is None for date in dates),
        **{figure: round(fmean(values), 1) if values else None for figure, values in known.items()},
    }
