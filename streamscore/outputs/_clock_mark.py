"""Tells a step of the wall clock from time that has passed, also across a restart of the process."""

import json
import time
import uuid
from functools import cache
from pathlib import Path
from typing import NamedTuple

from streamscore.acquisition._live_source import host_time_s
from streamscore.storage._atomic import replace_atomically
from streamscore.storage._recording import signal_file

_MARK_FILE = "clock.json"
_VERSION = 1
_SMALLEST_STEP_S = 1.0


class ClockSetting(NamedTuple):
    """When, by the wall clock, this computer started. That moment moves whenever the clock is set."""

    boot: str
    booted_at_s: float

    def step_since(self, earlier: "ClockSetting") -> float:
        """Across a reboot nothing is known, which counts as no step."""
        return self.booted_at_s - earlier.booted_at_s if self.boot == earlier.boot else 0.0


def read_clock() -> ClockSetting:
    # The thread may be held up between the readings, which must not look like a step.
    while True:
        before_s, wall_s = host_time_s(), time.time()
        if host_time_s() - before_s < 0.1:
            return ClockSetting(_boot(), wall_s - before_s)


class ClockMark:
    """Notes by which setting of the clock a recording's files are dated."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._booted_at: float | None = None

    def keep_current(self) -> None:
        """Call it right before adding to the signal. The mark holds whether or not that then happens."""
        booted_at = read_clock().booted_at_s
        if self._booted_at is None or abs(booted_at - self._booted_at) > _SMALLEST_STEP_S:
            before = {
                "bytes": _signal_bytes(self._folder),
                "booted_at": booted_at - clock_step_s(self._folder),
            }
            mark = {"version": _VERSION, "boot": _boot(), "booted_at": booted_at, "before": before}
            with replace_atomically(self._folder / _MARK_FILE) as file:
                file.write(json.dumps(mark).encode())
            self._booted_at = booted_at


def clock_step_s(folder: Path) -> float:
    """How far the clock was set forward since the recording was last written to; 0 if that is not known."""
    try:
        mark = json.loads((folder / _MARK_FILE).read_bytes())
        if (mark["version"], mark["boot"]) == (_VERSION, _boot()):
            has_grown = _signal_bytes(folder) > mark["before"]["bytes"]
            return read_clock().booted_at_s - float((mark if has_grown else mark["before"])["booted_at"])
    except (OSError, ValueError, KeyError, TypeError):
        pass
    return 0.0


def _signal_bytes(folder: Path) -> int:
    return (folder / signal_file("eeg")).stat().st_size


@cache
def _boot() -> str:
    """Only Linux names its boots. Elsewhere each process counts as one."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return uuid.uuid4().hex
