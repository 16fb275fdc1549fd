"""A real sound server with a null sink, whose output is recorded."""

import os
import shutil
import subprocess
import tempfile
from contextlib import ExitStack
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest

from support.commands import wait_until

RATE_HZ = 44_100


class SoundServer:
    """A command that is given ``env`` plays into it by default."""

    def __enter__(self):
        if not (shutil.which("pulseaudio") and shutil.which("parec") and find_library("portaudio")):
            pytest.skip("pulseaudio or PortAudio is not installed")
        self._stack = ExitStack()
        # A socket's path must be short.
        self._folder = folder = Path(self._stack.enter_context(tempfile.TemporaryDirectory()))
        (folder / "alsa.conf").write_text("pcm.default { type pulse }\nctl.default { type pulse }\n")
        self.env = {"PULSE_SERVER": f"unix:{folder}/socket", "ALSA_CONFIG_PATH": str(folder / "alsa.conf")}
        self.start()
        return self

    def start(self):
        folder = self._folder
        env = os.environ | self.env | {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)}
        modules = (
            f"module-null-sink sink_name=null rate={RATE_HZ} channels=1 format=float32le norewinds=1",
            f"module-native-protocol-unix socket={folder}/socket auth-anonymous=1",
        )
        (folder / "socket").unlink(missing_ok=True)
        command = ["pulseaudio", "-n", "--exit-idle-time=-1", *(f"--load={each}" for each in modules)]
        self._processes = [subprocess.Popen(command, env=env, stderr=subprocess.DEVNULL)]
        wait_until((folder / "socket").exists)
        options = ["-d", "null.monitor", "--format=float32le", f"--rate={RATE_HZ}", "--channels=1"]
        with (folder / "heard").open("wb") as heard:
            self._processes.append(
                subprocess.Popen(["parec", *options, "--latency-msec=10"], env=env, stdout=heard)
            )
        wait_until(lambda: len(self.samples()))

    def stop(self):
        for process in reversed(self._processes):
            process.kill()
            process.wait()

    def samples(self):
        return np.fromfile(self._folder / "heard", np.float32)

    def sounds(self):
        """Each that has ended, from its first sample to its last."""
        samples = self.samples()
        loud = np.flatnonzero(abs(samples) > 1e-5)
        runs = np.split(loud, np.flatnonzero(np.diff(loud) > 0.3 * RATE_HZ) + 1) if len(loud) else []
        return [samples[run[0] : run[-1] + 1] for run in runs if run[-1] < len(samples) - 0.3 * RATE_HZ]

    def __exit__(self, *_):
        self.stop()
        self._stack.close()
