"""Nights or anesthetics as one table: a few columns to read, or every figure as CSV."""

from collections.abc import Iterator, Sequence
from typing import Any

from streamscore.core._messages import Payload
from streamscore.core._modes import MODES
from streamscore.outputs.export._csv import csv_line
from streamscore.storage._text import aligned, or_dash, printable

_NIGHT_COLUMNS = (
    *("date", "bed or file", "night", "from", "to", "in bed", "asleep", "likely", "efficiency", "latency"),
    *("awake", "N1", "N2", "N3", "REM", "coverage", ""),
)
_CASE_COLUMNS = (
    *("date", "bed or file", "from", "length", "median", "lowest", "over 60", "40-60", "under 40"),
    *("held", "no index", "suppressed", ""),
)
_CASE_TIMES = ("above_60", "from_40_to_60", "below_40", "held", "unscorable", "suppressed")
_REMARKS = ("nap", "poor_coverage", "in_progress", "simulated", "replay")
_FIRST_IN_CSV = ("name", "path", "night", "date", "started_at", "ended_at")
_COUNTED = {"sleep_cycles": "sleep_cycle_count", "markers": "marker_count", "alerts": "alert_count"}
_NOT_IN_CSV = ("hypnogram", "stages", "unscorable", "lead_min", "advice_min", "origin_s", "removed_by")


def text_table(rows: Sequence[Payload]) -> Iterator[str]:
    if not rows:
        return
    has_nights = MODES[rows[0]["mode"]].has_nights
    lines = [_NIGHT_COLUMNS, *map(_night, rows)] if has_nights else [_CASE_COLUMNS, *map(_case, rows)]
    columns = [column for column in zip(*lines, strict=True) if column[0] != "likely" or any(column[1:])]
    for line in aligned(list(zip(*columns, strict=True)), left=(0, 1, len(columns) - 1)):
        yield line + "\n"


def csv_table(rows: Sequence[Payload]) -> Iterator[str]:
    flat = [dict(_scalars(row)) for row in rows]
    keys = dict.fromkeys(key for row in flat for key in row)
    columns = [
        *(key for key in _FIRST_IN_CSV if key in keys),
        *(key for key in keys if key not in _FIRST_IN_CSV),
    ]
    if rows:
        yield csv_line(columns)
    yield from (csv_line(map(row.get, columns)) for row in flat)


def _scalars(row: Payload) -> Iterator[tuple[str, object]]:
    for key, value in row.items():
        if key in _COUNTED:
            yield _COUNTED[key], None if value is None else len(value)
        elif key == "margins":
            for name, (low, high) in _flattened(value):
                yield from ((f"{name}_low", low), (f"{name}_high", high))
        elif key == "notes":
            yield key, " | ".join(value)
        elif key not in _NOT_IN_CSV:
            yield from _flattened({key: value})


def _flattened(figures: Payload) -> Iterator[tuple[str, Any]]:
    """``stage_min`` becomes ``stage_min_W``, ``stage_min_N1`` and so on."""
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from ((f"{key}_{stage}", each) for stage, each in value.items())
        else:
            yield key, value


def _night(night: Payload) -> tuple[str, ...]:
    parts = len(night["recordings"])
    return (
        night["date"] or "-",
        printable(night["name"], 40),
        str(night["night"]),
        *(night[key][11:16] if night[key] else "-" for key in ("started_at", "ended_at")),
        _hours(night["time_in_bed_min"]),
        _hours(night["total_sleep_min"]),
        "-".join(map(_hours, night["margins"].get("total_sleep_min", ()))),
        or_dash(night["sleep_efficiency_percent"], "{:.0f}%"),
        _hours(night["sleep_latency_min"]),
        *(_hours(night["stage_min"].get(stage)) for stage in ("W", "N1", "N2", "N3", "REM")),
        or_dash(night["coverage_percent"], "{:.0f}%"),
        ", ".join(
            [
                *_remarks(night),
                *[f"{parts} recordings"] * (parts > 1),
                *["see its report's notes"] * bool(night["notes"]),
            ]
        ),
    )


def _case(case: Payload) -> tuple[str, ...]:
    started_at = case["started_at"]
    return (
        started_at[:10] if started_at else "-",
        printable(case["name"], 40),
        started_at[11:16] if started_at else "-",
        _hours(case["duration_min"]),
        *(or_dash(case[key], "{:.0f}") for key in ("median_index", "lowest_index")),
        *(_hours(case[f"{key}_min"]) for key in _CASE_TIMES),
        ", ".join(_remarks(case)),
    )


def _remarks(row: Payload) -> list[str]:
    return [key.replace("_", " ") for key in _REMARKS if row.get(key)]


def _hours(minutes: float | None) -> str:
    """Whole minutes, as the page counts them."""
    return "-" if minutes is None else "{}:{:02}".format(*divmod(int(minutes), 60))
