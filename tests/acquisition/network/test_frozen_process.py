"""The real command is stopped while a phone goes on sending, and its socket's buffer overflows."""

import os
import signal
import socket
import sys
import time

import numpy as np
import pytest
from pythonosc.osc_message_builder import build_msg
from support.commands import free_port
from support.live import Running

from streamscore.storage._recording import Recording

RATE_HZ, FROZEN_S, BUFFERED_S = 256, 5, 2
BEFORE_UV, FROZEN_UV, AFTER_UV = 10, 20, 30


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot stop a process by a signal")
def test_the_time_for_which_a_run_stood_still_is_a_gap(tmp_path):
    port, out = free_port(), tmp_path / "out"
    options = ("--channel", "AF7", "--out", out, "--http", free_port())
    with (
        socket.socket(type=socket.SOCK_DGRAM) as phone,
        Running(tmp_path, "run", f"osc:{port}", *options) as run,
    ):
        began_s, sent = time.monotonic(), 0

        def send_until(condition, value_uv):
            def send():
                nonlocal sent
                while sent < (time.monotonic() - began_s) * RATE_HZ:
                    phone.sendto(build_msg("/muse/eeg", [float(value_uv)] * 4).dgram, ("127.0.0.1", port))
                    sent += 1
                return condition()

            run.wait_until(send)
            return sent

        def recorded():
            found = [Recording(header.parent) for header in out.rglob("recording.json")]
            return np.concatenate([[], *(chunk.samples_uv for each in found for chunk in each.chunks())])

        send_until(lambda: BEFORE_UV in recorded(), BEFORE_UV)
        run.process.send_signal(signal.SIGSTOP)
        os.waitpid(run.process.pid, os.WUNTRACED)
        stopped_at = sent
        send_until(lambda: sent > stopped_at + BUFFERED_S * RATE_HZ, FROZEN_UV)
        for size in [8000] * 1500 + [1] * 50:
            phone.sendto(bytes(size), ("127.0.0.1", port))
        resumed_at = send_until(lambda: sent > stopped_at + FROZEN_S * RATE_HZ, FROZEN_UV)
        run.process.send_signal(signal.SIGCONT)
        send_until(lambda: AFTER_UV in recorded(), AFTER_UV)
        samples_uv = recorded()
    assert FROZEN_UV not in samples_uv
    gap = np.flatnonzero(samples_uv == AFTER_UV)[0] - np.flatnonzero(samples_uv == BEFORE_UV)[-1]
    assert gap > resumed_at - stopped_at - RATE_HZ / 2
