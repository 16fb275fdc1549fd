"""The reading of many outlets at once."""

import threading
import time
from contextlib import closing

import numpy as np
import pytest
from support.senders import Outlet, Reader, quicken_watchdog

from streamscore.acquisition._sources import open_source
from streamscore.core._lead import LeadRequest


@pytest.fixture
def crowd(monkeypatch, quick_search):
    monkeypatch.setattr("streamscore.acquisition._live_source._CROWD", 1)
    monkeypatch.setattr("streamscore.acquisition._live_source._UNSTEADY_S", 0.5)
    monkeypatch.setattr("streamscore.acquisition._live_source._CROWDED_GATHER_S_A_SOURCE", 0.1)


def has_thread(outlet):
    return any(thread.name == outlet.spec for thread in threading.enumerate())


def send_steadily(outlet, first, *, until):
    deadline_s = time.monotonic() + 40
    while not until():
        assert time.monotonic() < deadline_s
        outlet.push_numbered(range(first, first := first + 12))
        time.sleep(12 / 256)
    return first


@pytest.mark.usefixtures("crowd")
def test_in_a_crowd_a_steady_source_has_no_thread_but_gets_one_for_bursts_and_silence(monkeypatch):
    quicken_watchdog(monkeypatch)
    with Outlet() as first, Reader(first.spec) as reader:
        first.push_numbered(range(300))
        sent = send_steadily(first, 300, until=lambda: reader.count and not has_thread(first))
        first.push_numbered(range(sent, sent := sent + 50_000))
        assert reader.through(sent - 1).tolist() == list(range(sent))
        sent = send_steadily(first, sent, until=lambda: not has_thread(first))
        first.close()
        reader.until(lambda: "has gone" in (reader.source.problem or ""))
        with Outlet(first.name) as second:
            second.push_numbered(range(sent + 9000, sent + 9300))
            reader.through(sent + 9299)


@pytest.mark.usefixtures("crowd")
def test_in_a_crowd_a_read_ends_with_the_sample_that_is_wanted(monkeypatch):
    with Outlet() as outlet:
        opening = threading.Thread(target=outlet.push_numbered, args=(range(300),))
        opening.start()
        with closing(open_source(outlet.spec, LeadRequest())) as source:
            opening.join()
            chunks = []
            sent = send_steadily(
                outlet, 300, until=lambda: chunks.extend(source.read()) or not source._thread
            )
            # Were it to gather for as long as it may, the test would time out.
            monkeypatch.setattr("streamscore.acquisition._live_source._CROWDED_GATHER_S_A_SOURCE", 600)
            monkeypatch.setattr("streamscore.acquisition._live_source._LONGEST_CROWDED_GATHER_S", 600)
            threading.Timer(0.1, outlet.push_numbered, [range(sent, sent + 24)]).start()
            while lacking := sent + 24 - sum(len(chunk.samples_uv) for chunk in chunks):
                chunks += source.read(lacking)
    assert np.concatenate([chunk.samples_uv for chunk in chunks]).tolist() == list(range(sent + 24))


@pytest.mark.usefixtures("quick_search")
def test_packets_lost_among_jittery_stamps_become_gaps_and_bring_no_advice(caplog):
    random = np.random.default_rng(0)
    packets = np.arange(12 * 900).reshape(-1, 12)[(random.random(900) > 0.04) | (np.arange(900) % 880 < 20)]
    with Outlet() as outlet, Reader(outlet.spec) as reader:
        for numbers in packets:
            outlet.push(numbers, 70 + numbers[-1] / 256 + random.uniform(0, 0.015))
        samples = reader.through(packets[-1, -1])
    assert len(samples) == 12 * 900
    assert np.mean(samples[packets] == packets) > 0.995
    assert "--rate" not in caplog.text
