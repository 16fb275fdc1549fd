"""The programs that save a device's signal as text: where its EEG is, and its warnings of poor contact."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from streamscore.acquisition._montage import Montage
from streamscore.acquisition._profiles import Profile, load_profile
from streamscore.acquisition.files._stamped import USUAL_RATES_HZ
from streamscore.acquisition.files.text._counter import find_counter
from streamscore.acquisition.serial.decoders._thinkgear import ThinkGearDecoder
from streamscore.core._arrays import Floats

MIND_MONITOR_ADVICE = (
    "in Mind Monitor's settings, set Recording Interval to Constant, keep the raw EEG, and record again"
)
_MUSE_ELECTRODES = {"tp9", "af7", "af8", "tp10"}
_MUSE_RATES_HZ = (220, 256)
_MUSE_PACKET_ROWS = 12
_BAD_FIT = 4
_NO_SKIN_CONTACT = 100
# BrainFlow writes no header: the column of the stamps tells the board, and so how many columns are EEG.
_BRAINFLOW_CHANNELS = {13: 4, 22: 8, 30: 16}
_BRAINFLOW_MUSE_STAMPS = (5, 6)
_THINKGEAR_RAW = re.compile(r"(eeg_?)?raw(_?(eeg|value|wave|data))?|eeg")
_POOR_SIGNAL = re.compile(r"poor_?signal\w*")
# The microvolts that the range of an OpenSignals device spans: its supply over its EEG sensor's gain.
_BITALINO_RANGE_UV = 3.3e6 / 41782
_PLUX_RANGE_UV = 3e6 / 40000


class _Program(NamedTuple):
    """It is told by the keys of its ``columns``. Those of its ``channels`` it numbers, where we name them."""

    columns: set[str]
    channels: str
    names: tuple[str, ...]
    rates_hz: tuple[int, ...]


_MUSE_NAMES = ("TP9", "AF7", "AF8", "TP10", "Right AUX")
_UNICORN_NAMES = ("Fz", "C3", "Cz", "C4", "Pz", "PO7", "Oz", "PO8")
# Petal Metrics, whose other files have x, y and z; Muse Direct; and the Unicorn Recorder.
_PROGRAMS = (
    _Program({"lsl_ts", "unix_ts"}, r"ch(annel)?_?\d", _MUSE_NAMES, _MUSE_RATES_HZ),
    _Program({"timestamps", "eeg_4", "acc_1"}, r"eeg_\d", _MUSE_NAMES, _MUSE_RATES_HZ),
    _Program({"eeg_8", "validation_indicator"}, r"eeg_\d", _UNICORN_NAMES, (250,)),
)


@dataclass(frozen=True)
class Alarm:
    """The column in which values from ``low`` to ``high`` mean poor contact, of one channel or of all."""

    column: int
    low: float
    high: float = np.inf
    channel_column: int | None = None


@dataclass(frozen=True, kw_only=True)
class Device:
    """``indices`` are the columns of its channels. ``names`` and ``rates_hz`` may be empty.

    ``fallback`` is the lead to take if the channels' names suggest none.
    """

    indices: Sequence[int]
    profile: Profile | None = None
    names: Sequence[str] = ()
    rates_hz: Sequence[int] = ()
    uv_per_count: float | None = None
    alarms: Sequence[Alarm] = ()
    is_mind_monitor: bool = False
    fallback: Sequence[str] = ()
    other_sensors: Sequence[int] = ()
    started_at: datetime | None = None


class ContactFlags:
    """Turns a device's alarms into a chunk's flags. An empty cell leaves a warning as it was.

    ``columns`` are those that bear on the montage.
    """

    def __init__(self, device: Device, montage: Montage) -> None:
        # Bit 0 is for the whole device, and so also for a lead that is one electrode with no stand-in.
        bits: dict[int | None, int] = {None: 1, device.indices[montage.lead.position]: 1}
        bits |= {
            device.indices[position]: 2 << bit for bit, position in enumerate(montage.electrode_positions)
        }
        self._alarms = [
            (alarm, bits[alarm.channel_column]) for alarm in device.alarms if alarm.channel_column in bits
        ]
        self.columns = [alarm.column for alarm, _ in self._alarms]
        self._latest = np.full(len(self.columns), np.nan)

    def of(self, rows: Floats) -> Floats:
        flags = np.zeros(len(rows), np.uint8)
        for index, (alarm, bit) in enumerate(self._alarms):
            values = np.concatenate([self._latest[index : index + 1], rows[:, index]])
            values = values[np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))]
            self._latest[index] = values[-1]
            flags[(alarm.low <= values[1:]) & (values[1:] <= alarm.high)] |= bit
        return flags.astype(np.float64)


def find_device(keys: list[str], remarks: str, head: Floats, time: int | None, others: list[int]) -> Device:
    """``keys`` name the columns, and ``others`` are those that are neither time nor counter."""
    if "raw_tp9" in keys or "delta_tp9" in keys or "raw_af7" in keys:
        return _mind_monitor(keys, others)
    if "opensignals" in remarks.casefold() and (device := _opensignals(remarks, others)):
        return device
    if "exg_channel_0" in keys:
        channels = [index for index in others if keys[index].startswith("exg_channel_")]
        return _openbci(sorted(channels, key=lambda index: (len(keys[index]), keys[index])))
    width = head.shape[1]
    is_brainflow = not any(keys) and width > 5 and time is not None and time >= width - 2
    if is_brainflow and time in _BRAINFLOW_MUSE_STAMPS and _has_muse_pace(head, time):
        return _muse(range(1, time), named=True)
    if is_brainflow or "openbci" in remarks.casefold():
        stated = re.search(r"(?i)number of channels\D{1,5}(\d{1,3})", remarks)
        count = int(stated[1]) if stated else _BRAINFLOW_CHANNELS.get(time or 0, width - 3)
        return _openbci(range(1, min(count + 1, width)))
    named = [index for index in others if keys[index]]
    if set(keys) >= _MUSE_ELECTRODES and len(named) <= 8:
        return _muse(others)
    for program in _PROGRAMS:
        if program.columns <= set(keys):
            channels = [index for index in named if re.fullmatch(program.channels, keys[index])]
            channels.sort(key=keys.__getitem__)
            is_whole = len(channels) >= min(len(program.names), len(_MUSE_ELECTRODES))
            return Device(indices=channels, names=program.names * is_whole, rates_hz=program.rates_hz)
    if {"timestamps", "stim"} <= set(keys):  # EEG-ExPy, with a board of BrainFlow's.
        return _openbci([index for index in others if keys[index] != "stim"])
    return _thinkgear(keys, head, others) or Device(indices=others)


def _openbci(indices: Sequence[int]) -> Device:
    return Device(indices=indices, fallback=("1",), rates_hz=(*USUAL_RATES_HZ, 1600, 4000, 8000, 16000))


def _muse(indices: Sequence[int], *, named: bool = False) -> Device:
    return Device(
        indices=indices, profile=load_profile("muse"), names=_MUSE_NAMES * named, rates_hz=_MUSE_RATES_HZ
    )


def _has_muse_pace(head: Floats, time: int) -> bool:
    """Other boards with as many columns run at 250 Hz."""
    stamps_s = head[np.isfinite(head[:, time]), time]
    stride = min(240, len(stamps_s) - 1)
    rate_share = np.median(stamps_s[stride:] - stamps_s[:-stride]) * _MUSE_RATES_HZ[-1] / stride
    counter = find_counter(head[:, 0])
    return bool(abs(rate_share - 1) < 0.012) or (counter is not None and counter.rows == _MUSE_PACKET_ROWS)


def _mind_monitor(keys: list[str], others: list[int]) -> Device:
    indices = [index for index in others if keys[index].startswith(("raw_", "aux"))]
    alarms = [Alarm(index, 0, 0) for index, key in enumerate(keys) if key.replace("_", "") == "headbandon"]
    alarms += [
        Alarm(keys.index(fit), _BAD_FIT, channel_column=index)
        for index in indices
        if (fit := keys[index].replace("raw_", "hsi_")) in keys and fit != keys[index]
    ]
    return replace(_muse(indices), alarms=alarms, is_mind_monitor=True)


def _thinkgear(keys: list[str], head: Floats, others: list[int]) -> Device | None:
    raw = [index for index in others if _THINKGEAR_RAW.fullmatch(keys[index])][:1]
    alarms = [Alarm(index, _NO_SKIN_CONTACT) for index, key in enumerate(keys) if _POOR_SIGNAL.fullmatch(key)]
    if not raw or not (alarms or {"attention", "meditation"} <= set(keys)):
        return None
    are_counts = not np.any(head[np.isfinite(head[:, raw[0]]), raw[0]] % 1)
    return Device(
        indices=others,
        profile=replace(load_profile("thinkgear"), default_lead=(str(others.index(raw[0]) + 1),)),
        uv_per_count=ThinkGearDecoder.uv_per_count if are_counts else None,
        alarms=alarms,
        rates_hz=(512,),
    )


def _opensignals(remarks: str, others: list[int]) -> Device | None:
    """A remark in JSON describes each device, whose last columns hold the counts of its sensors."""
    try:
        described = json.JSONDecoder().raw_decode(remarks[remarks.index("{") :])[0]
        devices = sorted(described.values(), key=lambda each: each.get("position", 0))
        names: list[str] = []
        gains_uv = {}
        for device in devices:
            names += map(str, device["column"])
            range_uv = _BITALINO_RANGE_UV if "bitalino" in device["device"].lower() else _PLUX_RANGE_UV
            for back, sensor in enumerate(reversed(device["sensor"]), start=1):
                if "EEG" in sensor.upper():
                    gain_uv = range_uv / 2.0 ** device["resolution"][-back]
                    gains_uv[len(names) - back] = 1.0 if device.get("convertedValues") else gain_uv
        start = f"{devices[0].get('date')} {devices[0].get('time')}"
        analog = range(len(devices[0]["column"]))[-len(devices[0]["sensor"]) :]
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError):
        return None
    indices = [index for index in others if index < len(names)]
    gain_uv = gains_uv[min(gains_uv)] if gains_uv else None
    eeg = [index for index in indices if (gains_uv.get(index) == gain_uv if gains_uv else index in analog)]
    started_at = None
    with suppress(ValueError, OverflowError, OSError):
        started_at = datetime.strptime(start, "%Y-%m-%d %H:%M:%S.%f").astimezone()
    return Device(
        indices=indices,
        names=[names[index] for index in indices],
        uv_per_count=gain_uv,
        fallback=[str(indices.index(index) + 1) for index in eeg if gains_uv],
        other_sensors=[index for index in indices if index not in eeg],
        started_at=started_at,
    )
