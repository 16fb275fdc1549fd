"""Prints the time from a sample entering an LSL outlet to its cue at an inlet, and what cues add in CPU.

    python benchmarks/cue_latency.py DATA [--minutes 4]

It runs `streamscore run` in real time, with its page open in Chromium and each sync of the disk taking 2 s.
"""

import argparse
import json
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path
from shutil import which

import psutil
from latency import CHUNK, RATE_HZ, describe, keep_lsl_on_loopback, signal_and_delay, wait_for
from playwright.sync_api import sync_playwright

# The night is sent at once up to here, where its deep sleep is.
LEAD_IN_S = 30 * 60
SETTLE_S = 20
WITH_A_SLOW_DISK = """
import os, time
for name in {"fsync", "fdatasync"} & set(dir(os)):
    setattr(os, name, lambda file, sync=getattr(os, name): (time.sleep(2), sync(file))[1])
from streamscore.cli._app import main
main()
"""


def run(samples_uv, folder, browser, cue, minutes):
    """The delay of each cue in ms, and the bed's share of a core."""
    import pylsl

    outlet = pylsl.StreamOutlet(
        pylsl.StreamInfo(f"eeg-{cue}", "EEG", 1, RATE_HZ, "float32", "eeg"), max_buffered=4000
    )
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    options = (
        ["--cue", cue, "--cue-interval", "0.5", "--polarity", "normal", "--cue-sound", "off"] if cue else []
    )
    command = [sys.executable, "-c", WITH_A_SLOW_DISK, "run", f"lsl:eeg-{cue}", "--unit", "uV", "--lsl-out"]
    command += ["--json", "--new-recording", "--out", folder, "--http", str(port), "--broker", "127.0.0.1:0"]
    printed, sent_at, heard_at = folder / "printed", {}, []
    with ExitStack() as stack:
        bed = subprocess.Popen([*command, *options], stdout=stack.enter_context(printed.open("w")))
        stack.callback(bed.wait)
        stack.callback(bed.terminate)
        wait_for(outlet.have_consumers)
        first_stamp, start = pylsl.local_clock() - LEAD_IN_S, LEAD_IN_S * RATE_HZ
        page = stack.enter_context(browser.new_page())
        page.goto(f"http://127.0.0.1:{port}/")
        outlet.push_chunk(samples_uv[:start], first_stamp + (start - 1) / RATE_HZ)
        if cue:
            inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", "streamscore-bed1-cue", timeout=30)[0])
            inlet.open_stream()
            listener = threading.Thread(target=listen, args=(inlet, heard_at, bed))
            listener.start()
        process, began = psutil.Process(bed.pid), None
        for end in range(start + CHUNK, start + int((SETTLE_S + 60 * minutes) * RATE_HZ), CHUNK):
            stamp = first_stamp + (end - 1) / RATE_HZ
            time.sleep(max(stamp - pylsl.local_clock(), 0))
            sent_at[(end - 1 - start) // CHUNK] = time.perf_counter()
            outlet.push_chunk(samples_uv[end - CHUNK : end], stamp)
            if not began and end > start + SETTLE_S * RATE_HZ:
                began = sum(process.cpu_times()[:2])
        cores = (sum(process.cpu_times()[:2]) - began) / (60 * minutes)
        time.sleep(1)
    cues = [each for each in map(json.loads, printed.read_text().splitlines()) if each.get("kind") == "cue"]
    cues = [each for each in cues if each["detected_s"] > LEAD_IN_S + SETTLE_S]
    chunks = [(round(each["detected_s"] * RATE_HZ) - 1 - start) // CHUNK for each in cues]
    return [
        1000 * (at - sent_at[chunk]) for at, chunk in zip(heard_at[::-1], chunks[::-1], strict=False)
    ], cores


def listen(inlet, heard_at, bed):
    while bed.poll() is None:
        if inlet.pull_sample(0.5)[0]:
            heard_at.append(time.perf_counter())


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA", help="the folder that holds nights/")
    parser.add_argument("--minutes", type=float, default=4, help="for each kind of cue")
    arguments = parser.parse_args()
    samples_uv, _ = signal_and_delay(arguments.data / "nights" / "dynamo.edf")
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        keep_lsl_on_loopback(Path(scratch))
        browser = playwright.chromium.launch(executable_path=which("chromium"))
        for cue, minutes in ((None, 1), ("slow-wave", arguments.minutes), ("nrem", arguments.minutes)):
            delays_ms, cores = run(samples_uv, Path(scratch), browser, cue, minutes)
            timing = f"{len(delays_ms)} cues, {describe(delays_ms)}; " if delays_ms else ""
            print(f"--cue {cue}: {timing}the whole bed took {cores:.1%} of a core", flush=True)


if __name__ == "__main__":
    main()
