"""Beds and messages for the tests of the page."""

import asyncio
import threading
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

import numpy as np

from streamscore.acquisition.simulator._signal import simulate
from streamscore.analysis._stored_nights import store_summary
from streamscore.core._actions import new_id
from streamscore.core._entries import Entry
from streamscore.core._lead import Chunk, Derivation, Electrodes, Lead
from streamscore.live.home._demo_nights import write_night
from streamscore.outputs._updates import (
    BedState,
    EntryAdded,
    Published,
    RecordingBegan,
    SignalArrived,
    StatusChanged,
    StayRead,
)
from streamscore.outputs.page._bed_view import BedView
from streamscore.outputs.page._server import serve_display
from streamscore.storage._recording import RecordingHeader

RATE_HZ = 256
STARTED_AT = datetime(2026, 12, 21, 22, 30, tzinfo=UTC)
MUSE = Lead(
    source="test",
    label="AF7-TP10",
    rate_hz=RATE_HZ,
    electrodes=Electrodes(
        ("TP9", "AF7", "AF8", "TP10"), (Derivation("AF7-TP10", 1, 3), Derivation("AF8-TP9", 2, 0))
    ),
)
_COMMON = {"recording": "20261221T223000Z", "time": None, "quality": "ok", "model": "test", "note": None}


class FedView(BedView):
    """A view with a short way to give it each update."""

    def publish(self, topic, payload, *, current=True):
        self.take(Published(topic, payload, current=current))

    def set_status(self, status, problem=None):
        self.take(StatusChanged(status, problem))

    def set_state(self, changes):
        self.take(BedState(**{**vars(self.bed_state), **changes}))

    def add_signal(self, chunk):
        self.take(SignalArrived(chunk))

    def begin(self, lead, recording=_COMMON["recording"]):
        header = RecordingHeader(
            bed=self.bed,
            recording=recording,
            started_at=STARTED_AT,
            mode=self.mode,
            model="test",
            auxiliary=(),
            **{key: getattr(lead, key) for key in ("source", "label", "rate_hz", "lowpass_hz", "simulated")},
            electrodes=lead.electrodes,
        )
        self.take(RecordingBegan(header))

    def enter(self, kind, text, time_s, **fields):
        self.take(EntryAdded(entry(kind, text, time_s, **fields)))


def entry(kind, text, time_s, **fields):
    at = STARTED_AT + timedelta(seconds=time_s)
    return Entry(**{"id": new_id(), "time": at, **fields}, kind=kind, text=text, bed_time_s=at.timestamp())


def begun_view(mode="sleep", *, bed="bed1", label="Fpz-Cz", lead=None, **options):
    view = FedView(bed, mode=mode, **options)
    view.take(StayRead("", (), None))
    view.take(BedState())
    view.begin(lead or Lead(source="test", label=label, rate_hz=RATE_HZ))
    view.set_status("online")
    return view


def stopped_clock():
    return 0.0


def worked_view(mode="sleep", *, clock=stopped_clock, **options):
    """A bed whose values never grow old, and the list of the actions that it is given."""
    view, actions = begun_view(mode, clock=clock, **options), []

    async def carry_out(action):
        actions.append((action.kind, action.text))
        return entry(action.kind, action.text, 0, id=action.id)

    view.carry_out = carry_out
    return view, actions


def sine(seconds):
    """20 uV at 10 Hz."""
    return 20 * np.sin(2 * np.pi * 10 * np.arange(seconds * RATE_HZ) / RATE_HZ)


def stage(epoch, name, **fields):
    return {**_COMMON, "epoch": epoch, "onset_s": 30.0 * epoch, "stage": name, "revised": None, **fields}


def live(name, **fields):
    return {**_COMMON, "time_s": 30.0, "stage": name, "confidence": name and 0.8, **fields}


def depth(index, **fields):
    values = {"index": index, "held": False, "suppression_ratio": 0.0, "sef95_hz": 14.0, "alerts": []}
    return {**_COMMON, "time_s": 1.0, **values, **fields}


def event(name, time_s, **fields):
    return {**_COMMON, "event": name, "time_s": time_s, **fields}


def alerts(**priorities):
    """The fields of unanswered alerts."""
    details = [
        {"alert": name, "priority": priority, "acknowledged": False, "recovering": False, "sounding": True}
        for name, priority in priorities.items()
    ]
    return {"alerts": list(priorities), "alert_details": details, "alerts_armed": True, "silenced_s": 0}


def muse_chunk(seconds, *, loose=()):
    """Simulated EEG on each electrode, except that the ``loose`` ones swing between the rails."""
    signals = (simulate("sleep", seed=seed, rate_hz=RATE_HZ, duration_s=seconds) for seed in range(4))
    columns = np.column_stack(
        [np.concatenate([part.samples_uv for part in each.chunks()]) for each in signals]
    )
    for name in loose:
        columns[:, MUSE.electrodes.names.index(name)] = np.clip(500 * sine(seconds), -1000, 1000)
    return Chunk(columns[:, 1] - columns[:, 3], electrodes_uv=columns)


def store_night(folder, started_at, stages):
    """A finished, simulated recording without its signal."""
    folder.mkdir(exist_ok=True)
    recording = write_night(folder, folder.name, started_at, stages)
    store_summary(recording)
    return recording


@contextmanager
def served(*beds, views=None, token=None, port=0, **options):
    """Serve on a thread. Yield the address, and a function that makes a call on the server's loop."""
    views = {view.bed: view for view in beds} if views is None else views
    display = serve_display(views, host="127.0.0.1", port=port, token=token, **options)
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield asyncio.run_coroutine_threadsafe(display.__aenter__(), loop).result(), loop.call_soon_threadsafe
    finally:
        asyncio.run_coroutine_threadsafe(display.__aexit__(None, None, None), loop).result()
        asyncio.run_coroutine_threadsafe(loop.shutdown_default_executor(), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
