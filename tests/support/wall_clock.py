"""A wall clock that a test can set, for its own process and for the commands that it starts."""

import os
import stat
import struct
import time
from datetime import datetime
from pathlib import Path

import pytest
import time_machine

_STEPPED_CLOCK = Path(__file__).parents[2] / "benchmarks" / "chaos" / "stepped_clock"


class WallClock:
    """Give ``env`` to a command."""

    def __init__(self, folder, traveller):
        self._file, self._traveller, self._offset_s = folder / "clock", traveller, 0.0
        self._file.write_bytes(bytes(8))
        paths = [str(_STEPPED_CLOCK), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.env = {"PYTHONPATH": os.pathsep.join(paths), "CHAOS_CLOCK_FILE": str(self._file)}

    def set(self, local_time):
        self.step(datetime.fromisoformat(local_time).timestamp() - time.time())

    def step(self, by_s):
        self._offset_s += by_s
        self._traveller.shift(by_s)
        with self._file.open("r+b") as file:
            file.write(struct.pack("d", self._offset_s))


@pytest.fixture
def wall_clock(tmp_path_factory, monkeypatch):
    def write(descriptor, data, real_write=os.write):
        """A file's time comes from this clock too."""
        written = real_write(descriptor, data)
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            os.utime(descriptor, (time.time(),) * 2)
        return written

    monkeypatch.setattr(os, "write", write)
    monkeypatch.setattr("streamscore.live.bed._bed._ALARM_WAITS_AFTER_STEP_S", 0.0)
    with time_machine.travel(time.time()) as traveller:
        time.time()  # Its clock starts at the first reading.
        yield WallClock(tmp_path_factory.mktemp("clock"), traveller)
