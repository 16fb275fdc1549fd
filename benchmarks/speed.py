"""Measures streamscore beside YASA and GSSC, and prints the table of docs/how-it-works/performance.md.

python benchmarks/speed.py DATA [--only live,night,memory,start,latency]
"""

import argparse
import os
import platform
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import first_start
import latency
import memory
import numpy as np
import peers
from scipy.signal import resample_poly

from streamscore import Scorer
from streamscore.core._lead import LeadRequest
from streamscore.scoring._models import load_model
from streamscore.scoring._whole_signal import open_signal, score_signal

ROUNDS = 5


def side_by_side(ours, theirs, clock):
    """Median times of alternating rounds, after one that warms both up."""
    times = []
    for _ in range(ROUNDS + 1):
        marks = [clock()]
        for work in (ours, theirs):
            work()
            marks.append(clock())
        times.append(np.diff(marks))
    return [statistics.median(column) for column in zip(*times[1:], strict=True)]


def live_cost(night):
    samples_uv, rate_hz = peers.read_edf(night, "EEG")
    our_epochs, their_epochs = 600, 30
    samples_uv = resample_poly(samples_uv, 256, round(rate_hz))[: our_epochs * 30 * 256]
    seconds, epochs = list(samples_uv.reshape(-1, 256)), samples_uv.reshape(our_epochs, -1)
    scorer, gssc = Scorer(256), peers.GsscLive(256)
    ours_s, theirs_s = side_by_side(
        lambda: [scorer.push(second) for second in seconds],
        lambda: [gssc.score_epoch(epoch) for epoch in epochs[:their_epochs]],
        time.process_time,
    )
    ours_ms, theirs_ms = 1000 * ours_s / our_epochs, 1000 * theirs_s / their_epochs
    yield (
        "CPU for 30 s of 256 Hz in 1 s chunks, three updates",
        f"{ours_ms:.2f} ms",
        f"GSSC, one epoch: {theirs_ms:.1f} ms",
        f"1/{theirs_ms / ours_ms:.0f}",
    )


def whole_night(night):
    samples_uv, rate_hz = peers.read_edf(night, "EEG")
    model = load_model()
    ours_s, theirs_s = side_by_side(
        lambda: list(score_signal(open_signal(night, LeadRequest()), model)),
        lambda: peers.yasa_whole_night(samples_uv, rate_hz),
        time.process_time,
    )
    length = f"{len(samples_uv) / rate_hz / 3600:.1f} h"
    yield f"CPU for a night of {length} in a warm process", *_speed_up(ours_s, theirs_s)

    program = f"import peers; print(peers.yasa_whole_night(*peers.read_edf({str(night)!r}, 'EEG')))"
    quietly = {"check": True, "capture_output": True, "cwd": Path(__file__).parent}
    ours_s, theirs_s = side_by_side(
        lambda: subprocess.run([sys.executable, "-m", "streamscore", "score", night, "--json"], **quietly),
        lambda: subprocess.run([sys.executable, "-c", program], **quietly),
        lambda: os.times().children_user + os.times().children_system,
    )
    yield "The same as a whole command", *_speed_up(ours_s, theirs_s)


def _speed_up(ours_s, theirs_s):
    return f"{ours_s:.2f} s", f"YASA: {theirs_s:.2f} s", f"{theirs_s / ours_s:.1f} times as fast"


SECTIONS = {
    "live": live_cost,
    "night": whole_night,
    "memory": memory.measure,
    "start": first_start.measure,
    "latency": latency.measure,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", default=",".join(SECTIONS))
    arguments = parser.parse_args()
    night = (arguments.data / "nights" / "ucddb022.edf").resolve()
    if not night.is_file():
        parser.error(f"{night} is missing: give the folder of real recordings")
    print(f"{platform.system()} {platform.machine()}, {os.cpu_count()} cores\n")
    print("| measure | streamscore | peer | ratio |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as scratch:
        latency.keep_lsl_on_loopback(Path(scratch))
        for name in arguments.only.split(","):
            for row in SECTIONS[name](night):
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main()
