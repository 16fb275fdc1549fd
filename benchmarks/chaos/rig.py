"""The ward under test, with a broker, senders and watchers of its own."""

import asyncio
import json
import os
import socket
import struct
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from urllib.request import urlopen

import aiohttp
import edfio
import numpy as np
import paho.mqtt.client as paho
import psutil
from latency import RATE_HZ, is_listening, wait_for
from nurse import Nurse

from streamscore.acquisition.simulator._signal import simulate

REPLAY_SPEED = 20


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def simulated_uv(mode, duration_s, seed):
    chunks = simulate(mode, seed=seed, rate_hz=RATE_HZ, duration_s=duration_s).chunks()
    return np.concatenate([chunk.samples_uv for chunk in chunks]).astype(np.float32)


class Broker:
    """mosquitto, which stores its sessions when it is stopped."""

    def __init__(self, folder):
        self.port = free_port()
        self.stalls = []
        self._config = folder / "broker.conf"
        self._config.write_text(
            f"listener {self.port} 127.0.0.1\nallow_anonymous true\nmax_queued_messages 0\n"
            f"persistence true\npersistence_location {folder}/\nuser {psutil.Process().username()}\n"
        )
        self.start()

    def start(self):
        self.process = psutil.Popen(["mosquitto", "-c", self._config], stderr=subprocess.DEVNULL)
        wait_for(lambda: is_listening(self.port))

    def close(self):
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()

    def stop(self):
        self.process.terminate()
        self.process.wait()


class Sender:
    """An outlet in real time. ``outages`` holds the times from and to which it sent nothing."""

    def __init__(self, name, mode, samples_uv):
        self.name, self.mode, self.samples_uv = name, mode, samples_uv
        self.outages = []
        self._sent, self._began_at = 0, time.monotonic()
        self._outlet, self._is_sending = None, False
        self.plug_in()

    def plug_in(self):
        import pylsl

        info = pylsl.StreamInfo(self.name, "EEG", 1, RATE_HZ, "float32", self.name)
        self._outlet, self._is_sending = self._outlet or pylsl.StreamOutlet(info), True
        if self.outages:
            self.outages[-1][1] = time.time()

    def unplug(self, *, keep_outlet):
        self._outlet, self._is_sending = self._outlet if keep_outlet else None, False
        self.outages.append([time.time(), float("inf")])

    def send_what_is_due(self):
        due = int((time.monotonic() - self._began_at) * RATE_HZ)
        if (outlet := self._outlet) and self._is_sending and due > self._sent:
            outlet.push_chunk(self.samples_uv[self._sent : due, None], self._began_at + due / RATE_HZ)
        self._sent = due


class Ward:
    def __init__(self, folder, broker, tables):
        self.port, self.out, self.log = free_port(), folder / "out", []
        self.clock_steps = [(0.0, 0.0)]
        self._file, self._clock_file = folder / "ward.toml", folder / "clock"
        self._file.write_text(
            f'mqtt = "mqtt://127.0.0.1:{broker.port}"\nhttp = "127.0.0.1:{self.port}"\nout = "out"\n'
            f"processes = 2\n{tables}"
        )
        self._clock_file.write_bytes(bytes(8))
        self.start()

    def start(self):
        paths = [str(Path(__file__).parent / "stepped_clock"), *filter(None, [os.environ.get("PYTHONPATH")])]
        self.process = psutil.Popen(
            [sys.executable, "-m", "streamscore", "ward", self._file],
            stdout=subprocess.DEVNULL,
            stderr=subprocess.PIPE,
            text=True,
            env=os.environ
            | {"PYTHONPATH": os.pathsep.join(paths), "CHAOS_CLOCK_FILE": str(self._clock_file)},
        )
        threading.Thread(target=self.log.extend, args=[self.process.stderr], daemon=True).start()

    def workers(self):
        found = []
        for child in self.process.children():
            with suppress(psutil.Error):
                found += [child] * ("--multiprocessing-fork" in child.cmdline())
        return found

    def health(self):
        try:
            with urlopen(f"http://127.0.0.1:{self.port}/healthz") as answer:
                return json.load(answer)
        except OSError:
            return {"status": "down", "beds": {}}

    def set_clock(self, offset_s):
        self.clock_steps.append((time.time(), offset_s))
        with self._clock_file.open("r+b") as file:
            file.write(struct.pack("d", offset_s))


class Rig:
    """``heard`` has the time, bed, topic and payload of each message, and ``shown`` the page's tiles."""

    def __init__(self, folder, stack, *, duration_s, live_beds, seed):
        self.heard, self.shown = [], []
        self._closing = threading.Event()
        self.broker = Broker(folder)
        stack.callback(self.broker.close)
        self._subscribe(stack)
        self.night = folder / "night.edf"
        night_uv = simulated_uv("sleep", int(duration_s * REPLAY_SPEED), seed).astype(float)
        edfio.Edf([edfio.EdfSignal(night_uv, RATE_HZ, label="EEG", physical_dimension="uV")]).write(
            self.night
        )
        self.replays = ["replay1", "replay2"]
        modes = [("sleep", "anesthesia")[number // 2 % 2] for number in range(1, live_beds + 1)]
        self.senders = [
            Sender(f"{mode}{number}", mode, simulated_uv(mode, duration_s, seed + number))
            for number, mode in enumerate(modes, 1)
        ]
        self.beds = [*self.replays, *(sender.name for sender in self.senders)]
        tables = [f'[beds.{bed}]\nsource = "night.edf"\nspeed = {REPLAY_SPEED}\n' for bed in self.replays]
        for each in self.senders:
            tables.append(
                f'[beds.{each.name}]\nsource = "lsl:{each.name}"\nunit = "uV"\nmode = "{each.mode}"\n'
            )
        self.ward = Ward(folder, self.broker, "".join(tables))
        self.nurse, self.disk_is_full = Nurse(self.ward.port), False
        stack.callback(self._kill_ward)
        for work in (self._send, lambda: asyncio.run(self._watch_page())):
            thread = threading.Thread(target=work, daemon=True)
            thread.start()
            stack.callback(thread.join, 5)
        stack.callback(self._closing.set)

    def statuses(self):
        return {bed: payload for _, bed, topic, payload in self.heard.copy() if topic == "status"}

    def _kill_ward(self):
        with suppress(psutil.NoSuchProcess):
            for process in (*self.ward.workers(), self.ward.process):
                process.kill()

    def _subscribe(self, stack):
        def note(_client, _data, message):
            _, bed, topic = message.topic.split("/")
            payload = message.payload.decode() if topic == "status" else json.loads(message.payload or "{}")
            self.heard.append((time.time(), bed, topic, payload))

        client, subscribed = paho.Client(paho.CallbackAPIVersion.VERSION2, "chaos", clean_session=False), []
        client.on_message, client.on_subscribe = note, lambda *_: subscribed.append(True)
        client.reconnect_delay_set(1, 1)
        client.connect("127.0.0.1", self.broker.port)
        client.subscribe("streamscore/#", 1)
        client.loop_start()
        stack.callback(client.loop_stop)
        wait_for(lambda: subscribed)

    def _send(self):
        while not self._closing.wait(0.05):
            for sender in self.senders:
                sender.send_what_is_due()

    async def _watch_page(self):
        """A frame is no older than the request for it, so that is the time at which it is judged."""
        async with aiohttp.ClientSession() as session:
            while not self._closing.is_set():
                asked_at, present = time.time(), {}
                with suppress(aiohttp.ClientError, OSError):
                    async with session.ws_connect(f"http://127.0.0.1:{self.ward.port}/feed/ward") as feed:
                        async for frame in feed:
                            present |= {
                                t["name"]: t["present"] for t in frame.json()["tiles"] if "present" in t
                            }
                            self.shown += [(asked_at, bed, now) for bed, now in present.items()]
                            asked_at = time.time()
                            await feed.send_str("next")
                await asyncio.sleep(0.2)
