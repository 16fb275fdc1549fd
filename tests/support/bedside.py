"""One real bed in the test's process, between a source that the test feeds and outputs that remember."""

import asyncio
import queue
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from streamscore.acquisition._link import SourceUnavailableError
from streamscore.core._actions import Action
from streamscore.core._lead import Chunk, Lead
from streamscore.core._options import spread
from streamscore.live._metrics import BedHealth
from streamscore.live._settings import BedSettings
from streamscore.live.bed._bed import Bed
from streamscore.live.bed._config import BedConfig
from streamscore.live.bed._outputs import BedOutputs
from streamscore.live.journal._folder import BedFolder
from streamscore.outputs._updates import (
    BedState,
    EntryAdded,
    Published,
    SignalArrived,
    StatusChanged,
    StayRead,
)
from streamscore.outputs.mqtt._outbox import Outbox
from streamscore.scoring._models import load_model
from streamscore.storage._recording import Recording
from support.commands import wait_until
from support.live import simulated_uv

RATE_HZ = 100


def bed_settings(name, source, **options):
    return replace(spread(BedSettings)(bed=name, **options), source=source)


def eeg(minutes, seed=0, mode="sleep"):
    return simulated_uv(60 * minutes, rate_hz=RATE_HZ, seed=seed, mode=mode)


def dead(minutes, value=0.0):
    return np.full(round(60 * minutes * RATE_HZ), value)


class FedSource:
    problem = battery_percent = None
    is_there = True

    def __init__(self, rate_hz=RATE_HZ):
        self.lead = Lead(source="test", label="EEG", rate_hz=float(rate_hz))
        self._chunks = queue.Queue()
        self._is_read = False

    def send(self, *signals_uv):
        """Return when the bed has dealt with all of it."""
        self.send_chunks(
            Chunk(each[at : at + 6007]) for each in signals_uv for at in range(0, len(each), 6007)
        )

    def send_chunks(self, chunks):
        for chunk in chunks:
            self._chunks.put(chunk)
        wait_until(lambda: not self._chunks.unfinished_tasks, timeout_s=200)

    def read(self, wanted_samples=0):
        if self._is_read:
            self._chunks.task_done()
        try:
            self._is_read = True
            return [self._chunks.get(timeout=0.02)]
        except queue.Empty:
            self._is_read = False
            return []

    def close(self):
        pass


@dataclass(frozen=True)
class _FedConfig(BedConfig):
    source: FedSource | None = None

    def open(self, device=None, skip_samples=0):
        if not self.source.is_there:
            raise SourceUnavailableError("The headband is off.")
        return self.source


class Bedside:
    """It is the bed's only output. ``state`` is the last ``BedState``, and ``entries`` the stay's journal."""

    def __init__(self, out, source=None, *, prepared=True, **options):
        self.source = source or FedSource()
        self.folder = out / "bed1"
        self.published, self.entries = [], []
        self.state = self.stay = None
        self.sample_count = 0
        self._settings, self._prepared = bed_settings("bed1", "test", **options), prepared
        self._threads = ThreadPoolExecutor(2)

    def take(self, update):
        match update:
            case Published(topic, payload, current=True):
                self.published.append((topic, payload))
            case StatusChanged(status):
                self.published.append(("status", status))
            case BedState():
                self.state = update
            case StayRead(stay, entries):
                self.stay, self.entries = stay, list(entries)
            case EntryAdded(entry):
                self.entries.append(entry)
            case SignalArrived(chunk):
                self.sample_count += len(chunk.samples_uv)

    def act(self, kind, text="", **options):
        return self.bed.submit(Action(kind, text, **options)).result(60)

    def send(self, *signals_uv):
        self.source.send(*signals_uv)

    def payloads(self, topic):
        return [payload for kind, payload in self.published.copy() if kind == topic]

    def events(self, *names):
        return [payload for payload in self.payloads("event") if payload["event"] in names]

    def notes(self):
        return [each.text for each in self.entries if each.kind == "note" and not each.withdrawn]

    def sounding(self):
        return [each["alert"] for each in self.state.alerts["alert_details"] if each["sounding"]]

    def recordings(self):
        return [Recording(header) for header in sorted(self.folder.glob("*/recording.json"))]

    def __enter__(self):
        self.run = self._threads.submit(asyncio.run, self._run())
        wait_until(lambda: self.state or (self.run.done() and self.run.result()))
        return self

    def __exit__(self, *_):
        self.bed.stop()
        self._threads.shutdown()
        self.run.result()

    async def _run(self):
        self.health = BedHealth(bed="bed1", backlog=int, broker_connected=None)
        outputs = BedOutputs(self.health, Outbox(None), on_loop=[], direct=[self], page=self)
        model = load_model(self._settings.model, self._settings.mode)
        config = _FedConfig(self._settings, model, None, source=self.source)
        with BedFolder(self.folder.parent, "bed1") as folder:
            self.bed = Bed(config, folder, outputs, background=self._threads, in_ward=False)
            if self._prepared:
                self.bed.prepared()
            await asyncio.to_thread(self.bed.run)


def absent():
    source = FedSource()
    source.is_there = False
    return source
