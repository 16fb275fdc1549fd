"""From a sample entering an LSL outlet to its stage message at a mosquitto subscriber. Part of speed.py.

The clock starts with the sample that completes an epoch and the resampler's delay after it.
"""

import json
import os
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import paho.mqtt.client as paho
import peers
import psutil
from scipy.signal import resample_poly

from streamscore import Scorer

RATE_HZ = 256
EPOCH = 30 * RATE_HZ
CHUNK = 12  # As a Muse sends them.
ONE_BED_EPOCHS = 300
WARD_BEDS = 100
WARD_EPOCHS = 4

# Each outlet takes two ports, and the default range has room for 16. Other programs keep that range.
_LSL_CONFIG = """\
[ports]
IPv6 = disable
BasePort = 21000
PortRange = {ports}
[multicast]
ResolveScope = machine
MachineAddresses = {{127.0.0.1}}
ListenAddress = 127.0.0.1
Interfaces = {{127.0.0.1}}
[lab]
KnownPeers = {{127.0.0.1}}
SessionID = {session}
[log]
level = -2
"""


def keep_lsl_on_loopback(folder, outlets=WARD_BEDS):
    (folder / "lsl.cfg").write_text(_LSL_CONFIG.format(session=uuid.uuid4().hex, ports=2 * outlets + 64))
    os.environ["LSLAPICFG"] = str(folder / "lsl.cfg")


def wait_for(condition, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError("the ward did not answer")
        time.sleep(0.005)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def background(*command):
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def running_ward(beds):
    """Yield the outlets, the ward's process, and the arrival time and quality of each (bed, epoch)."""
    import pylsl

    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        (folder / "broker.conf").write_text(
            f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n"
        )
        stack.enter_context(background("mosquitto", "-c", folder / "broker.conf"))
        wait_for(lambda: is_listening(port))

        arrivals = {}

        def note_arrival(_client, _data, message):
            arrived_at, payload = time.perf_counter(), json.loads(message.payload)
            arrivals[int(payload["bed"]), payload["epoch"]] = arrived_at, payload["quality"]

        subscriber = paho.Client(paho.CallbackAPIVersion.VERSION2)
        subscriber.on_message = note_arrival
        subscriber.connect("127.0.0.1", port)
        subscriber.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        subscriber.subscribe("streamscore/+/stage", 1)
        subscriber.loop_start()
        stack.callback(subscriber.loop_stop)

        names = [f"ward{beds}-bed{bed:03}" for bed in range(beds)]
        outlets = [
            pylsl.StreamOutlet(pylsl.StreamInfo(name, "EEG", 1, RATE_HZ, "float32", name)) for name in names
        ]
        tables = "".join(
            f'[beds.{bed}]\nsource = "lsl:{name}"\nunit = "uV"\n' for bed, name in enumerate(names)
        )
        (folder / "ward.toml").write_text(
            f'mqtt = "mqtt://127.0.0.1:{port}"\nhttp = "127.0.0.1:0"\nout = "."\n{tables}'
        )
        ward = stack.enter_context(
            background(sys.executable, "-m", "streamscore", "ward", folder / "ward.toml")
        )
        yield outlets, psutil.Process(ward.pid), arrivals


def one_bed(samples_uv, delay):
    """Each epoch comes in one piece but for its last chunk, so that hundreds can be timed."""
    sent_at = {}
    with running_ward(1) as ((outlet,), _, arrivals):
        wait_for(outlet.have_consumers)
        start, first_stamp = 0, time.monotonic()
        for epoch in range(ONE_BED_EPOCHS):
            end = (epoch + 1) * EPOCH + delay
            outlet.push_chunk(samples_uv[start : end - CHUNK], first_stamp + (end - CHUNK) / RATE_HZ)
            time.sleep(0.1 if epoch else 2)
            sent_at[0, epoch] = time.perf_counter()
            outlet.push_chunk(samples_uv[end - CHUNK : end], first_stamp + end / RATE_HZ)
            wait_for(lambda: len(arrivals) == len(sent_at))
            start = end
    return [1000 * (arrivals[key][0] - sent_at[key]) for key in sent_at]


class WardRun(NamedTuple):
    delays_ms: list[float]
    epochs: int
    cores: float
    memory_mb: float

    def __str__(self):
        lost = f"{self.epochs - len(self.delays_ms)} of {self.epochs} epochs lost"
        return f"{describe(self.delays_ms)}; {self.cores:.2f} cores, {self.memory_mb:.0f} MB, {lost}"


def cpu_s(ward):
    return sum(sum(process.cpu_times()[:2]) for process in (ward, *ward.children()))


def whole_ward(samples_uv, delay, *, in_step, beds=WARD_BEDS, epochs=WARD_EPOCHS):
    """In real time. A stream begins when the ward has connected to it or, ``in_step``, to all of them.

    An epoch that arrives without a stage counts as lost. CPU counts over whole epochs, once all beds run.
    """
    sent_at, sent, marks = {}, [0] * beds, []
    with running_ward(beds) as (outlets, ward, arrivals):
        wait_for(lambda: (all if in_step else any)(outlet.have_consumers() for outlet in outlets))
        tick, began_at = 0, time.perf_counter()
        while len(marks) < epochs:
            tick += 1
            time.sleep(max(0, began_at + tick * CHUNK / RATE_HZ - time.perf_counter()))
            for bed, outlet in enumerate(outlets):
                if sent[bed] or outlet.have_consumers():
                    before, sent[bed] = sent[bed], sent[bed] + CHUNK
                    if before >= delay and (before - delay) // EPOCH < (sent[bed] - delay) // EPOCH:
                        sent_at[bed, (before - delay) // EPOCH] = time.perf_counter()
                    # The stamps keep to the grid when this loop runs late.
                    outlet.push_chunk(samples_uv[before : sent[bed]], 1000 + tick * CHUNK / RATE_HZ)
            if not all(sent) and tick * CHUNK > 4 * EPOCH:
                raise TimeoutError(f"only {np.count_nonzero(sent)} streams were opened")
            if min(sent) >= (len(marks) + 1) * EPOCH + 2 * RATE_HZ:
                marks.append((time.perf_counter(), cpu_s(ward)))
        wall_s, used_s = np.subtract(marks[-1], marks[0])
        memory_mb = sum(process.memory_full_info().pss for process in (ward, *ward.children())) / 1e6
        time.sleep(2)
        scored = {key: arrival for key, (arrival, quality) in arrivals.copy().items() if quality == "ok"}
    delays_ms = [1000 * (scored[key] - sent_at[key]) for key in sent_at if key in scored]
    return WardRun(delays_ms, len(sent_at), used_s / wall_s, memory_mb)


def describe(delays_ms):
    return "median {:.1f} ms, 99th percentile {:.1f} ms".format(*np.percentile(delays_ms, [50, 99]))


def signal_and_delay(night):
    samples_uv, rate_hz = peers.read_edf(night, "EEG")
    samples_uv = resample_poly(samples_uv, RATE_HZ, round(rate_hz)).astype(np.float32).reshape(-1, 1)
    return samples_uv, round(Scorer(RATE_HZ).delay_s * RATE_HZ)


def measure(night):
    samples_uv, delay = signal_and_delay(night)
    yield f"LSL to subscriber, one bed, {ONE_BED_EPOCHS} epochs", describe(one_bed(samples_uv, delay)), "", ""
    run = whole_ward(samples_uv, delay, in_step=True)
    yield f"The same, {WARD_BEDS} beds whose epochs all end at one instant", str(run), "", ""
