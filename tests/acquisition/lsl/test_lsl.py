"""Real LSL outlets."""

import re
import subprocess
import sys
import time

import edfio
import numpy as np
import pylsl
import pytest
import pyxdf
from support.commands import json_lines
from support.senders import Outlet, Reader, in_sight, quicken_watchdog, refusal_of, stages_of

from streamscore.acquisition._sources import SourceUnavailableError
from streamscore.cli.commands._devices import devices
from streamscore.core._errors import StreamscoreError

pytestmark = pytest.mark.usefixtures("quick_search")

# The player would begin before anyone listens, and play in real time.
MNE_LSL_PLAYER = """
import sys, time, mne
from mne_lsl.player import PlayerLSL, player_lsl

class PatientPlayer(PlayerLSL):
    def _stream(self):
        self._outlet.wait_for_consumers(60)
        super()._stream()

player_lsl.high_precision_sleep = lambda _: time.sleep(0.0005)
player = PatientPlayer(mne.io.read_raw_edf(sys.argv[1]).crop(3000, 3700).load_data()).start()
sys.stdin.read()
"""
MUSE = ("TP9", "AF7", "AF8", "TP10", "Right AUX")


@pytest.mark.parametrize("stamped", [True, False])
def test_a_fast_sender_loses_nothing(stamped):
    samples = np.random.default_rng(0).normal(0, 30, 200_000)
    with Outlet(source_id="") as outlet, Reader(outlet.spec) as reader:
        for start in range(0, len(samples), 20_000):
            stamps = 50 + np.arange(start, start + 20_000) / 256
            outlet.push(samples[start : start + 20_000], stamps if stamped else None)
            time.sleep(0.02)
        np.testing.assert_array_equal(reader.take(len(samples)), samples)
        assert not reader.problems


def test_one_burst_of_over_a_million_samples_loses_nothing():
    samples = np.arange(1_200_000.0)
    with Outlet(buffer_s=5000) as outlet, Reader(outlet.spec) as reader:
        outlet.push(samples)
        np.testing.assert_array_equal(reader.through(samples[-1]), samples)


@pytest.mark.parametrize("channel_format", ["float32", "int8", "int16", "int32", "int64"])
def test_each_kind_of_number_is_read_even_where_pylsl_lacks_int64(monkeypatch, channel_format):
    monkeypatch.setattr("pylsl.inlet.fmt2pull_chunk", [*pylsl.lib.fmt2pull_chunk[:7], None])
    with Outlet(labels=("Fpz", "Cz"), channel_format=channel_format) as outlet, Reader(outlet.spec) as reader:
        outlet.push(np.tile([-128, 127], (300, 1)))
        assert reader.take(300).tolist() == [-255] * 300


@pytest.mark.parametrize(
    ("name", "source_id"),
    [("Muse", "Muse00:55:DA:B0:{}:{}"), ("MuseS-{0}{1} (00:55:da:b0:{0}:{1}) EEG", "BlueMuse")],
)
def test_a_muse_goes_by_the_name_that_is_printed_on_it(name, source_id):
    own, other = (
        Outlet(name.format(*digits), labels=MUSE, source_id=source_id.format(*digits))
        for digits in (("1A", "2B"), ("3C", "4D"))
    )
    with own, other, Reader("lsl:Muse-1A2B") as reader:
        own.push(np.ones((300, 5)))
        reader.take(300)
        assert (reader.source.lead.source, other.has_consumer()) == ("lsl:Muse-1A2B", False)


def test_muse_gets_its_default_lead_among_its_other_sensors():
    with Outlet("Muse", labels=MUSE) as eeg, Outlet("Muse", labels="XYZ", type="ACC", rate_hz=52):
        with in_sight(2), Reader("lsl", auxiliary={"eog": "AF7-AF8"}) as reader:
            eeg.push(np.tile([1, 20, 300, 4000, 0], (300, 1)))
            assert reader.take(300).tolist() == [20 - 4000] * 300
        assert reader.source.lead.label == "AF7-TP10"
        assert set(reader.chunks[0].auxiliary_uv["eog"]) == {20 - 300}


@pytest.mark.parametrize(
    ("outlet_options", "request_options", "expected_uv"),
    [
        ({"labels": ("Fpz", "Cz", "Fpz-Cz"), "unit": "mV"}, {"channel": "Fpz-Cz"}, 4000),
        ({"labels": ("", "", ""), "source_id": "openbcigui", "channel_format": "float32"}, {}, 1),
        ({"labels": ("", "", ""), "rate_hz": 0}, {"channel": "3-2", "rate_hz": 200, "unit": "V"}, 2e6),
    ],
)
def test_channels_units_and_rates(outlet_options, request_options, expected_uv):
    with Outlet(**outlet_options) as outlet, Reader(outlet.spec, **request_options) as reader:
        outlet.push(np.tile([1, 2, 4], (300, 1)), 9 + np.arange(300) / request_options.get("rate_hz", 256))
        assert reader.take(300).tolist() == [expected_uv] * 300


def test_a_profile_of_ones_own_names_the_stream_and_its_channels(tmp_path):
    profile = tmp_path / "my.toml"
    profile.write_text(
        'version = 1\nprotocol = "lsl"\nstream_name = "amp-*"\nchannels = ["O1", "C3"]\n'
        'default_lead = "C3"\nscale = 0.5\nlowpass_hz = 30'
    )
    with Outlet("amp-7", labels=("", "")) as outlet, Outlet(), in_sight(2), Reader(str(profile)) as reader:
        outlet.push(np.tile([1, 8], (300, 1)))
        assert reader.take(300).tolist() == [4] * 300
        assert (reader.source.lead.label, reader.source.lead.lowpass_hz) == ("C3", 30)


def test_what_does_not_fit_is_refused_with_the_choices(monkeypatch):
    with Outlet("a", labels=MUSE), Outlet("slow", rate_hz=10), Outlet("odd", rate_hz=0), in_sight(3):
        assert "TP9 (1), AF7 (2)" in str(refusal_of("lsl:a", channel="Cz"))
        assert "10 Hz cannot be scored" in str(refusal_of("lsl:slow"))
        assert "--rate" in str(refusal_of("lsl:odd"))
        monkeypatch.setattr("streamscore.acquisition.lsl._search.FIND_S", 0.1)
        monkeypatch.setattr("streamscore.acquisition.lsl._search.FIRST_SAMPLE_S", 0.1)
        missing = refusal_of("lsl:b")
        assert isinstance(missing, SourceUnavailableError)
        assert "lsl:a (EEG, 5 at 256 Hz)" in str(missing)
        assert re.search("Several .* lsl:a .* lsl:odd .* lsl:slow ", str(refusal_of("lsl")))


def test_two_live_headbands_of_one_name_are_listed_by_their_ids(monkeypatch):
    monkeypatch.setattr("streamscore.acquisition.lsl._search._RIVAL_S", 8)
    one, two = Outlet("Muse", source_id="Muse01"), Outlet("Muse", source_id="Muse02")
    with one, two, in_sight(2), Reader("lsl:Muse") as reader:
        one.push_numbered(range(9))
        two.push_numbered(range(9))
        with pytest.raises(StreamscoreError, match=r"Several .* lsl:Muse01 .* lsl:Muse02 "):
            reader.take(1)


@pytest.mark.parametrize(
    ("name", "labels", "weights"),
    [("muse_short.xdf", MUSE, [0, 1, 0, -1, 0]), ("openbci_gui_lsl.xdf", [""] * 8, np.eye(8)[0])],
)
def test_the_real_stamps_of_a_sender_make_up_no_gap(shared_data, name, labels, weights):
    path = shared_data / "devices" / name
    streams, _ = pyxdf.load_xdf(path, synchronize_clocks=False, dejitter_timestamps=False)
    [eeg] = (stream for stream in streams if stream["info"]["type"] == ["EEG"])
    info = {key: eeg["info"][key][0] for key in ("name", "source_id", "channel_format")}
    rate_hz = float(eeg["info"]["nominal_srate"][0])
    with Outlet(labels=labels, rate_hz=rate_hz, **info) as outlet, Reader("lsl") as reader:
        outlet.push(eeg["time_series"], eeg["time_stamps"])
        received_uv = reader.take(len(eeg["time_stamps"]))
    np.testing.assert_array_equal(received_uv, eeg["time_series"].astype(float) @ weights)


def test_the_player_of_mne_lsl_is_scored_like_its_file(shared_data):
    path = shared_data / "nights" / "SC4001E0-start.edf"
    file_uv = edfio.read_edf(path).signals[0].data[300_000:360_000]
    with subprocess.Popen([sys.executable, "-c", MNE_LSL_PLAYER, path], stdin=subprocess.PIPE) as player:
        try:
            with in_sight(1), Reader("lsl") as reader:
                received_uv = reader.take(len(file_uv))[: len(file_uv)]
        finally:
            player.kill()
    np.testing.assert_allclose(received_uv, file_uv, atol=1e-6)
    assert stages_of(received_uv, 100) == stages_of(file_uv, 100)
    assert len(set(stages_of(file_uv, 100))) > 1


def test_a_description_in_a_windows_code_page_is_read():
    library = pylsl.lib.lib
    info = pylsl.StreamInfo("legacy", "EEG", 1, 256, "float32", "legacy")
    channel = info.desc().append_child("channels").append_child("channel")
    library.lsl_append_child_value(channel.e, b"label", "Schläfe".encode("cp1252"))
    library.lsl_append_child_value(channel.e, b"unit", "µV".encode("cp1252"))
    outlet = pylsl.StreamOutlet(info)
    with Reader("lsl:legacy", channel="Schläfe") as reader:
        reader.until(outlet.have_consumers)
        outlet.push_chunk([[7.0]] * 300)
        assert reader.take(300).tolist() == [7] * 300


def test_lost_packets_become_gaps():
    numbers = np.delete(np.arange(30_000), np.r_[1200:1212, 5000:20_000])
    with Outlet() as outlet, Reader(outlet.spec) as reader:
        outlet.push_numbered(numbers)
        samples = reader.through(29_999)
    assert np.flatnonzero(np.isfinite(samples)).tolist() == numbers.tolist()


def test_an_outlet_that_returns_at_another_rate_is_not_scored(monkeypatch):
    quicken_watchdog(monkeypatch)
    with Outlet() as first, Reader(first.spec) as reader:
        first.push_numbered(range(300))
        reader.take(300)
        first.close()
        with Outlet(first.name, rate_hz=500) as second:
            second.push_numbered(range(1000))
            reader.until(lambda: "back at 500 Hz" in (reader.source.problem or ""))
    assert np.isnan(reader.samples[300:]).all()


def test_devices_lists_streams_with_their_channels(capsys):
    markers = Outlet("[red]\x1b", type="Markers", rate_hz=0, channel_format="string")
    with Outlet("Muse", labels=MUSE), markers, in_sight(2):
        devices(wait=0.1, as_json=True)
        [inventory] = json_lines(capsys.readouterr().out)
        devices(wait=0.1)
        table = capsys.readouterr().out
    [muse] = (stream for stream in inventory["streams"] if stream["type"] == "EEG")
    assert (muse["source"], muse["profile"], muse["channels"]) == ("lsl:Muse", "muse", list(MUSE))
    assert "5 channels: TP9, AF7, AF8, TP10, Right AUX" in table
    assert "\x1b" not in table
    assert all(profile["name"] in table for profile in inventory["profiles"])
