"""One bed of the real command, worked through its HTTP API, with a real LSL outlet as its headband."""

import json
import signal
import uuid

from streamscore.storage._recording import Recording
from support.bedside import RATE_HZ
from support.commands import free_port, run_cli
from support.http import ask
from support.live import Outlet, Running, is_listening


class RunningBed:
    def __init__(self, folder, *options, mqtt="off", env=None):
        self.out, self.folder = folder / "out", folder / "out" / "bed1"
        self.source, self.outlet, self.run = f"eeg{uuid.uuid4().hex[:8]}", None, None
        self._scratch, self._options, self._env = folder, ("--mqtt", mqtt, *options), env

    def start(self, *options):
        port = free_port()
        self._url = f"http://127.0.0.1:{port}/api/beds/bed1"
        arguments = ("run", f"lsl:{self.source}", "--http", port, "--out", self.out, *self._options, *options)
        self.run = Running(self._scratch, *arguments, env=self._env)
        self.run.wait_until(lambda: is_listening(port) and self.get()["state"] != "preparing")
        return self

    def stop(self):
        assert self.run.finish(signal.SIGTERM) == 0

    def kill(self):
        self.run.finish(signal.SIGKILL)

    def switch_on(self):
        self.outlet = self.outlet or Outlet(RATE_HZ, name=self.source)

    def switch_off(self):
        self.outlet = None

    def send(self, *signals_uv):
        """Return when it is on the disk. The last signal must be one that is recorded."""
        self.switch_on()
        self.run.wait_until(lambda: self.outlet.has_consumer)
        before = self._recorded()
        for samples_uv in signals_uv:
            self.outlet.push(samples_uv)
        self.run.wait_until(lambda: self._recorded() >= before + sum(map(len, signals_uv)))

    def get(self, path=""):
        status, answer = ask(self._url + path)
        assert status == 200, answer
        return answer

    def post(self, kind, text="", **fields):
        return ask(f"{self._url}/actions", {"kind": kind, "text": text, **fields})

    def act(self, kind, text="", **fields):
        status, entry = self.post(kind, text, **fields)
        assert status == 200, entry
        return entry

    def notes(self):
        return [e["text"] for e in self.get("/journal") if e["kind"] == "note" and not e["withdrawn"]]

    def recordings(self):
        return [Recording(header) for header in sorted(self.folder.glob("*/recording.json"))]

    def report(self, recording=-1):
        return json.loads(run_cli("report", self.recordings()[recording].folder, "--json").stdout)

    def _recorded(self):
        return sum(each.sample_count for each in self.recordings())

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.outlet = None
        if self.run:
            self.run.__exit__()
