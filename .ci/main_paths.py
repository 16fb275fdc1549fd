"""Runs the main paths of whichever streamscore is installed, with none of the development tools."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import edfio
import numpy as np
import wfdb

from streamscore.acquisition.simulator._signal import simulate

RATE_HZ = 256
COMMAND = [sys.executable, "-m", "streamscore"]
ON_FREE_PORTS = ["--broker", "127.0.0.1:0", "--http", "127.0.0.1:0"]
LSL_CONFIG = Path(__file__).parents[1] / "tests" / "support" / "lsl-loopback.cfg"


def run(*arguments):
    return subprocess.run([*COMMAND, *arguments], check=True, stdout=subprocess.PIPE, text=True).stdout


def values(key, printed):
    return [json.loads(line)[key] for line in printed.splitlines()]


def check_files(samples_uv):
    edfio.Edf([edfio.EdfSignal(samples_uv, RATE_HZ, label="EEG", physical_dimension="uV")]).write("night.edf")
    stages = values("stage", run("score", "night.edf", "--json"))
    assert set(stages) >= {"W", "N2", "N3"}, stages
    first_uv = samples_uv[: 60 * RATE_HZ, None]
    wfdb.wrsamp("record", RATE_HZ, ["uV"], ["EEG"], first_uv, fmt=["16"])
    assert values("stage", run("score", "record.hea", "--json")) == stages[:2]
    assert any(values("index", run("score", "record.hea", "--mode", "anesthesia", "--json")))

    Path("night.txt").write_text("\n".join(stages))
    Path("manifest.csv").write_text("subject,path,labels,channel\nann,night.edf,night.txt,EEG\n")
    for name, options in (("tree", ["--method", "gunes-tree"]), ("adapted", ["--adapt", "sleep-v3"])):
        run("train", "manifest.csv", *options, "--out", f"{name}.npz")
        (kappa,) = values("kappa", run("evaluate", "manifest.csv", "--model", f"{name}.npz", "--json"))
        assert kappa > 0.5, (name, kappa)
    return stages


def check_lsl(samples_uv, stages):
    import pylsl

    outlet = pylsl.StreamOutlet(pylsl.StreamInfo("check", "EEG", 1, RATE_HZ, "float32", "check"))
    command = [*COMMAND, "run", "lsl:check", "--json", "--out", "out", *ON_FREE_PORTS]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as running:
        try:
            assert outlet.wait_for_consumers(120)
            outlet.push_chunk(samples_uv[: 65 * RATE_HZ, None].astype(np.float32))
            assert values("stage", running.stdout.readline() + running.stdout.readline()) == stages[:2]
            time.sleep(2)
        finally:
            running.terminate()
    (recording,) = Path("out/bed1").glob("2*")
    run("export", recording, "--out", "export.edf")
    assert edfio.read_edf("export.edf", lazy_load_data=False).duration >= 60
    run("report", recording, "--out", "report.html")
    assert "not a medical device" in Path("report.html").read_text("utf-8").lower()


def main():
    samples_uv = np.concatenate([chunk.samples_uv for chunk in simulate("sleep", duration_s=3600).chunks()])
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        Path("lsl.cfg").write_text(LSL_CONFIG.read_text().format(session=Path(scratch).name))
        os.environ.update(
            LSLAPICFG=str(Path("lsl.cfg").resolve()), XDG_CACHE_HOME=scratch, XDG_DATA_HOME=scratch
        )
        check_lsl(samples_uv, check_files(samples_uv))
        assert "REM" in values("stage", run("demo", "--json", "--speed", "max", *ON_FREE_PORTS))
        os.chdir(Path(__file__).parent)
    print("The main paths run.")


if __name__ == "__main__":
    main()
