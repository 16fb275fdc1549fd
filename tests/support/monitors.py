"""Files of depth monitors, after their published layouts."""

import warnings
from datetime import datetime, timedelta

import numpy as np
import pytest

from support.depth import operation

START = datetime(2024, 3, 5, 23, 59)
UV_PER_COUNT = 1675.42688 / 32767
BIS = [95.0] * 120 + [45.0] * 80


def case_uv():
    """100 s awake and 100 s anesthetised, which BIS follows 20 s later."""
    return np.append(operation(128, 0, 100), operation(128, 600, 100))


def spa_text(bis=BIS, seconds=None, quality=None):
    """Each channel has a BIS of its own, which is 1 here. The monitor shows that of both together."""
    groups = "S_HDR3             |" + "".join(
        f"{name:<8}|        |        |" for name in ("Ch 1", "Ch 2", "Ch 12")
    )
    lines = [groups, "Time               |" + "SR12    |DB13U01 |SQI10   |" * 3]
    for second, value, good in zip(seconds or range(len(bis)), bis, quality or [99] * len(bis), strict=True):
        cells = "".join(f"{cell:8.1f}|" for cell in (0, 1, 99, 0, 1, 99, 0, value, good))
        lines.append(f"{START + timedelta(seconds=second):%m/%d/%Y %H:%M:%S}|{cells}")
    return "\r\n".join(lines) + "\r\n"


def write_vista(path, channels=2):
    counts = np.outer(case_uv() / UV_PER_COUNT, [1, -0.5, 0.25, 2][:channels])
    counts.round().astype("<i2").tofile(path)
    path.with_suffix(".spa").write_text(spa_text(), newline="")
    return path


def write_vital(path, *, lost=(), packed=True):
    """Counts with a gain and an offset, a record a second, in a file that began 30 s before the EEG."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        vitaldb = pytest.importorskip("vitaldb")
    file, start_s = vitaldb.VitalFile(), START.timestamp()
    file.dtstart, file.dtend = start_s - 30, start_s + 200
    file.add_track("SNUADC/ECG_II", [{"dt": start_s - 30, "val": np.ones(500, "f4")}], srate=500, unit="mV")
    for name, factor in (("BIS/EEG2_WAV", -0.5), ("BIS/EEG1_WAV", 1)):
        counts = ((factor * case_uv() + 100) / 0.05).round().astype("i2").reshape(-1, 128)
        records = [{"dt": start_s + at, "val": each} for at, each in enumerate(counts) if at not in lost]
        track = file.add_track(name, records, srate=128, unit="uV")
        track.fmt, track.gain, track.offset = 5, 0.05, -100.0
    for name, before, values in (("BIS/BIS", 0.0, BIS), ("BIS/SQI", 0.0, [90.0] * len(BIS))):
        numbers = enumerate([before] * 5 + values, start=-5)
        file.add_track(name, [{"dt": start_s + at, "val": value} for at, value in numbers])
    file.to_vital(str(path), packed=packed)
    return path
