"""Clock times and dates, as loggers and spreadsheets write them."""

import math
import re
from datetime import datetime, time

import numpy as np

from streamscore.core._arrays import Floats

DAY_S = 86400
_CLOCK = re.compile(r"(?:(\d{1,3}):)?(\d{1,2}):(\d{1,2}(?:[.,]\d+)?) ?([ap]m)?", re.IGNORECASE)
_ISO_LOCAL_LINES = re.compile(r"(?:\d{4}-\d\d-\d\d[ T]\d\d:\d\d:\d\d(?:\.\d{1,9})?(?:\n|$))++")
_LOCAL_DATE = re.compile(
    r"^(\d{1,4}[./-]\d{1,2}[./-]|\d{1,2}\.?[ -][^\W\d]{3,9}\.?[ -]|[^\W\d]{3,9}\.? \d{1,2},? )\d{1,4},? +"
)


def seconds_of_day(moment: datetime | time) -> float:
    return moment.hour * 3600 + moment.minute * 60 + moment.second + moment.microsecond / 1e6


def format_elapsed(time_s: float) -> str:
    minutes, seconds = divmod(int(time_s), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def in_one_night(times_of_day_s: Floats) -> Floats:
    """Times in any order, with a day added after midnight. The night begins after their longest pause."""
    ordered = np.sort(times_of_day_s)
    first_s = ordered[np.argmax(np.diff(ordered, prepend=ordered[-1] - DAY_S))]
    return np.asarray(first_s + (times_of_day_s - first_s) % DAY_S)


def parse_clock_time(cell: str) -> float:
    """Unix time for an ISO 8601 date and time, seconds since midnight for another time, or else NaN.

    A time with no zone is in this computer's. A date such as 01/02/2024 is ambiguous, and is left out.
    Two fields alone are minutes and seconds, as in the "19:18.8" to which spreadsheets shorten a stamp.
    """
    cell = cell.strip()
    if cell[4:5] == "-":
        try:
            return datetime.fromisoformat(cell).timestamp()
        except (ValueError, OverflowError, OSError):
            pass
    time_of_day = _LOCAL_DATE.sub("", cell)
    if time_of_day != cell and time_of_day.count(":") == 1:
        time_of_day = re.sub(r"(:\d+)", r"\1:00", time_of_day)
    match = _CLOCK.fullmatch(time_of_day)
    if match is None:
        return math.nan
    hours = int(match[1] or 0)
    if match[4]:
        hours = hours % 12 + (12 if match[4].lower() == "pm" else 0)
    return hours * 3600 + int(match[2]) * 60 + float(match[3].replace(",", "."))


def parse_clock_times(cells: list[str]) -> Floats:
    """The same for many cells, and far quicker for dates and times in this computer's zone."""
    if _ISO_LOCAL_LINES.fullmatch("\n".join(cells)):
        try:
            naive_s = np.array(cells, dtype="datetime64[us]").astype(np.int64) / 1e6
        except ValueError:
            pass
        else:
            first_offset_s, last_offset_s = (parse_clock_time(cells[end]) - naive_s[end] for end in (0, -1))
            if abs(first_offset_s - last_offset_s) < 1:  # Otherwise summer time begins or ends here.
                return np.asarray(naive_s + round(first_offset_s))
    return np.array([parse_clock_time(cell) for cell in cells])
