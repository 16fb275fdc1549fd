"""Tells a text file's time and counter columns from its channels."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from streamscore.acquisition._channels import leads_named
from streamscore.acquisition._montage import Channel
from streamscore.acquisition._units import microvolts_in
from streamscore.acquisition.files._stamped import unix_start
from streamscore.acquisition.files.text._counter import Counter, find_counter
from streamscore.acquisition.files.text._devices import MIND_MONITOR_ADVICE, Device, find_device
from streamscore.acquisition.files.text._layout import Layout
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.storage._table import column_key

_TIME_UNITS = {
    1.0: "s|secs?|seconds?",
    1e-3: "ms|msec|millis|milliseconds?",
    1e-6: "us|\u03bcs|micros|microseconds?",
}
_TIME_NAME = re.compile(
    r"(\w+_)?(time_?stamps?(ms)?|times?|datetime|elapsed|zeit|temps|ts)(_\w+)?"
    rf"|(t_)?({'|'.join(_TIME_UNITS.values())})|t"
)
_COUNTER_NAME = re.compile(
    r"(sample|packet|package|frame)(_?(index|number|num|no|count|counter|id))|packet|index|(eeg_)?(counter|id)"
    r"|n?seq(uence)?|unnamed_0"
)
_MOST_SEARCHED = 64
_LABEL_UNIT = re.compile(r"[_ (\[]+([^\W\d_]+)[)\]]?$")
_STATED_RATE = re.compile(
    r"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|rate_hz|fs|sfreq|srate)"
    r"(?: ?\(hz\))?\.*[ :=,;\t\"]+(\d+(?:[.,]\d+)?) ?(khz)?",
    re.IGNORECASE,
)


@dataclass(frozen=True, kw_only=True)
class Columns:
    """``channels[k]`` is in the column ``device.indices[k]``. ``tick_s`` is the time column's stated unit."""

    channels: list[Channel]
    device: Device
    time: int | None
    tick_s: float | None
    counter: tuple[int, Counter] | None
    declared_rate_hz: float | None


def find_columns(
    path: Path, layout: Layout, head: Floats, clock_columns: Sequence[int], wanted: str | None
) -> Columns:
    """``head`` has the first rows, with NaN where a cell is no number and seconds for a clock time."""
    keys = [column_key(name) for name in layout.names]
    varying = [index for index in range(len(keys)) if np.isfinite(head[:, index]).mean() > 0.5 or keys[index]]
    times = [index for index in varying if _is_time(index, keys, head)] + list(clock_columns)
    times.sort(key=lambda index: not _TIME_NAME.fullmatch(keys[index]))
    time = _best_time(times, keys, head, clock_columns)
    named = [index for index in varying if _COUNTER_NAME.fullmatch(keys[index])]
    counters = {
        index: counter
        for index in ([*named, 0] if len(keys) > 1 else [])
        if (counter := find_counter(head[:, index])) and (counter.rows == 1 or index not in times)
    }
    sparse_keys = [column_key(name) for name in layout.sparse_names]
    # Beside a clock, a column that only rises is the elapsed time.
    elapsed = [index for index in varying if clock_columns and not keys[index] and _rises(head[:, index])]
    others = [index for index in varying if index not in (*times, *named, *counters, *elapsed)]
    device = find_device(keys + sparse_keys, layout.remarks, head, time, others)
    device = _with_channel(device, wanted, layout.names, others) if wanted else device
    if not device.indices:
        advice = MIND_MONITOR_ADVICE if device.is_mind_monitor else "save it with a column of EEG samples"
        raise StreamscoreError(f"{path} has no column of raw EEG: {advice}.")
    # Where there are stamps, they tell more surely than a packet's number what was lost.
    usable = [(index, each) for index, each in counters.items() if each.rows == 1 or time is None]
    if time is None and not usable and len(others) > 1:  # Under any other name, it stays among the channels.
        found = ((index, find_counter(head[:, index])) for index in others[:_MOST_SEARCHED])
        usable = [(at, each) for at, each in found if each and each.rows == 1 and each.top > each.bottom]
    return Columns(
        channels=[
            Channel(
                label,
                _unit(layout, index),
                may_be_eeg=index not in device.other_sensors,
                uv_per_count=1 if index in device.other_sensors else device.uv_per_count or 1,
            )
            for index, label in zip(device.indices, _labels(device, layout.names), strict=True)
        ],
        device=device,
        time=time,
        tick_s=None if time is None else 1.0 if time in clock_columns else _tick_s(layout, time),
        counter=usable[0] if usable else None,
        declared_rate_hz=_stated_rate_hz(layout.remarks),
    )


def _labels(device: Device, names: Sequence[str]) -> list[str]:
    given = [*device.names, *[""] * len(device.indices)]
    return [name or names[index] for index, name in zip(device.indices, given, strict=False)]


def _with_channel(device: Device, wanted: str, names: Sequence[str], others: Sequence[int]) -> Device:
    """A guess at the device may have renamed the column that the user names, or left it out."""
    for choice in (device, replace(device, names=())):
        if leads_named(_labels(choice, names), wanted):
            return choice
    is_there = not wanted.isdigit() and leads_named([names[index] for index in others], wanted)
    if is_there or not (device.indices or device.is_mind_monitor):
        return Device(indices=others, is_mind_monitor=device.is_mind_monitor)
    return device


def _rises(values: Floats) -> bool:
    """No EEG does for hundreds of samples on end."""
    steps = np.diff(values[np.isfinite(values)])
    return len(steps) > 500 and bool(np.all(steps > 0))


def _best_time(times: list[int], keys: list[str], head: Floats, clock_columns: Sequence[int]) -> int | None:
    filled = [index for index in times if np.isfinite(head[:, index]).mean() > 0.5]
    # A date may have a column of its own, beside the time of day.
    advancing = [index for index in filled if np.nanmax(head[:, index]) > np.nanmin(head[:, index])]
    # A first column with no name only seems to be time, and LSL's clock tells no time of day.
    surer = [
        index
        for index in advancing
        if (index or keys[index] or index in clock_columns or unix_start(float(np.nanmedian(head[:, index]))))
        and keys[index] != "lsl_ts"
    ]
    return next(iter(surer or advancing or filled), None)


def _stated_rate_hz(remarks: str) -> float | None:
    match = _STATED_RATE.search(remarks)
    return float(match[1].replace(",", ".")) * (1000 if match[2] else 1) or None if match else None


def _is_time(index: int, keys: list[str], head: Floats) -> bool:
    if len(keys) > 1 and _TIME_NAME.fullmatch(keys[index]):
        return True
    values = head[np.isfinite(head[:, index]), index]
    if len(keys) == 1 or len(values) < (100 if keys[index] else 3) or values[-1] <= values[0]:
        return False
    if unix_start(float(np.median(values))) and (not keys[index] or np.all(np.diff(values) >= 0)):
        return True
    steps = np.diff(values)
    if index:  # Beside packets' numbers there may be stamps.
        firsts = head[np.isfinite(head[:, 0]), 0]
        has_packets = not any(keys) and not np.any(firsts % 1) and 1 < len(set(firsts)) < 0.6 * len(firsts)
        return bool(has_packets and _rises(values) and np.any(steps % 1))
    if find_counter(values) or np.mean(steps >= 0) <= 0.999:
        return False
    # A number that a few rows share is a packet's, and one under a name of its own may be a trial's.
    numbers_packets = (
        np.all(steps % 1 == 0) and np.median(steps[steps > 0]) == 1 and np.mean(steps > 0) > 1 / 90
    )
    return bool(np.mean(steps > 0) > 0.9 if keys[index] else not numbers_packets)


def _unit(layout: Layout, index: int) -> str:
    suffix = _LABEL_UNIT.search(unicodedata.normalize("NFKC", layout.names[index]))
    return suffix[1] if suffix and microvolts_in(suffix[1]) else layout.units[index]


def _tick_s(layout: Layout, index: int) -> float | None:
    last_word = column_key(f"{layout.names[index]} {layout.units[index]}").rpartition("_")[2]
    return next((tick_s for tick_s, words in _TIME_UNITS.items() if re.fullmatch(words, last_word)), None)
