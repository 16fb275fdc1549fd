"""Results out and markers in, with real outlets and inlets."""

import signal
import uuid
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pylsl
import pytest
from support.commands import wait_until
from support.live import Running, simulated_uv
from support.senders import Outlet

from streamscore.acquisition.lsl import _markers
from streamscore.acquisition.lsl._clock import SourceClock
from streamscore.acquisition.lsl._markers import MarkerInlet, check_markers
from streamscore.core._errors import StreamscoreError
from streamscore.outputs._lsl_outlets import LslOutlets
from streamscore.storage._recording import Recording

UNIX_S = 1.7e9


def subscribe(name):
    [info] = pylsl.resolve_byprop("name", name, timeout=90)
    inlet = pylsl.StreamInlet(info, recover=False)
    inlet.open_stream(30)
    return inlet


def pull(inlet, count):
    pulled = [inlet.pull_sample(60) for _ in range(count)]
    return [values for values, _ in pulled], [stamp for _, stamp in pulled]


def marker_outlet(name=None, channel_format="string"):
    return Outlet(name, type="Markers", rate_hz=0, channel_format=channel_format, buffer_s=30)


def test_the_real_command_stamps_results_and_places_markers_on_the_clock_of_its_source(tmp_path):
    samples_uv = simulated_uv(95)
    stamps = UNIX_S + np.arange(len(samples_uv)) / 256
    with Outlet() as eeg, marker_outlet() as markers:
        options = ("--mqtt", "off", "--http", "off", "--out", tmp_path / "out", "--json", "--bed", "lab")
        with Running(tmp_path, "run", eeg.spec, "--lsl-out", "--markers", markers.spec, *options) as run:
            stages, probabilities = (
                subscribe("streamscore-lab-stage"),
                subscribe("streamscore-lab-probabilities"),
            )
            run.wait_until(lambda: eeg.has_consumer() and markers.has_consumer())
            eeg.push(samples_uv[: 65 * 256], stamps[: 65 * 256])
            names, onsets = pull(stages, 2)
            markers.push(["lights off"], [UNIX_S + 42.5])
            while (latest := probabilities.pull_sample(60))[1] < UNIX_S + 55:
                pass
            labels = probabilities.info(30).get_channel_labels()
            [folder] = run.wait_until(lambda: list((tmp_path / "out" / "lab").glob("2*/recording.json")))

            def noted():
                return [each for _, each in Recording(folder).messages() if each.get("event") == "marker"]

            [marker] = run.wait_until(noted)
            assert run.finish(signal.SIGTERM) == 0
    assert names == [[message["stage"]] for message in run.messages[:2]]
    assert np.subtract(onsets, UNIX_S) == pytest.approx([0, 30], abs=0.02)
    assert latest[1] - UNIX_S == pytest.approx(60, abs=0.02)
    assert (labels, sum(latest[0])) == (["W", "N1", "N2", "N3", "REM"], pytest.approx(1, abs=0.01))
    assert (marker["text"], marker["time_s"]) == ("lights off", pytest.approx(42.5, abs=0.02))


def test_what_is_not_known_goes_out_as_such_and_markers_do_not_go_round():
    bed, clock = uuid.uuid4().hex, SourceClock()
    before_s = pylsl.local_clock()
    clock.follow(SimpleNamespace(), 10.0)
    after_s = pylsl.local_clock()
    with closing(LslOutlets(bed, clock, stages=None)) as outlets:
        depth, events = subscribe(f"streamscore-{bed}-depth"), subscribe(f"streamscore-{bed}-event")
        wait_until(lambda: all(outlet.have_consumers() for outlet in outlets._outlets.values()))
        outlets.publish("depth", {"time_s": 8.0, "index": None, "suppression_ratio": 2.0, "sef95_hz": 14.5})
        outlets.publish("event", {"time_s": 8.0, "event": "marker", "text": "incision"})
        outlets.publish("event", {"time_s": 9.0, "event": "signal_lost"})
        rows, [stamp_s] = pull(depth, 1)
        assert pull(events, 1)[0] == [["signal_lost"]]
    np.testing.assert_array_equal(rows, [[np.nan, 2, 14.5]])
    assert before_s - 2 <= stamp_s <= after_s - 2


def test_markers_are_waited_for_rejoined_cleaned_and_limited(monkeypatch, caplog):
    monkeypatch.setattr(_markers, "RESOLVE_S", 0.1)
    monkeypatch.setattr(_markers, "MAX_AT_ONCE", 50)
    name, clock, got = uuid.uuid4().hex, SourceClock(), []
    clock.follow(SimpleNamespace(), 100.0)
    began_s = clock.stamp_of(100.0)

    def take(count):
        wait_until(lambda: got.extend(inlet.read()) or len(got) >= count)

    with closing(MarkerInlet(f"lsl:{name}", clock)) as inlet:
        wait_until(lambda: "is waited for" in caplog.text)
        with marker_outlet(name) as outlet:
            outlet.push(["tür\n zu\x1b", "", "x" * 999, "own clock"], [began_s - 20, began_s, began_s, 1e7])
            take(3)
        assert got[:2] == [
            (pytest.approx(80, abs=0.05), "tür zu?"),
            (pytest.approx(100, abs=0.05), "x" * 197 + "..."),
        ]
        assert 100 < got[2].time_s <= 100.01 + pylsl.local_clock() - began_s
        with marker_outlet(name, "int64") as outlet:
            outlet.push(range(7, 1007))
            take(4)
            wait_until(lambda: "the excess is not recorded" in caplog.text)
    assert got[3].text == "7"


@pytest.mark.parametrize("spec", ["lsl", "lsl:", "markers", "osc:5000"])
def test_a_marker_source_that_names_no_stream_is_refused(spec):
    with pytest.raises(StreamscoreError, match="--markers takes lsl:NAME"):
        check_markers(spec)
