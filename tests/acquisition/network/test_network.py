"""Mind Monitor's messages on a real UDP socket, and a stand-in for the ZMax's server."""

import pickle
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pythonosc.osc_bundle_builder import IMMEDIATELY, OscBundleBuilder
from pythonosc.osc_message_builder import OscMessageBuilder
from support.commands import free_port
from support.senders import Reader, quicken_watchdog, refusal_of

from streamscore.acquisition._link import Arrival
from streamscore.acquisition._rate_check import RateCheck
from streamscore.acquisition._sources import SourceUnavailableError
from streamscore.acquisition.network._decoders import ZmaxDecoder, osc_messages

ZMAX_UV = 3952 / 65536


def message(address, *values):
    builder = OscMessageBuilder(address)
    for value in values:
        builder.add_arg(value)
    return builder.build()


def bundle(*contents):
    builder = OscBundleBuilder(IMMEDIATELY)
    for content in contents:
        builder.add_content(content)
    return builder.build()


def eeg(lead_uv, prefix="/muse"):
    return message(f"{prefix}/eeg", 800.0, 800.0 + lead_uv, 800.0, 800.0, 0.0)


@pytest.fixture
def phones():
    """Makes senders on addresses of the loopback network, all aimed at ``phones.port``."""
    with ExitStack() as stack:

        def phone(host="127.0.0.1"):
            sender = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
            try:
                sender.bind((host, 0))
            except OSError:
                pytest.skip("this system has one loopback address")
            return lambda *contents: [
                sender.sendto(each.dgram, ("127.0.0.1", phone.port)) for each in contents
            ]

        phone.port = free_port()
        yield phone


def greet(reader, *sends):
    """Datagrams are lost until the port is open."""
    reader.until(lambda: reader.count > 1 or not all(send(eeg(0)) for send in sends))


def test_mind_monitor_gives_samples_flags_and_battery(phones):
    send = phones()
    with Reader(f"osc:{phones.port}") as reader:
        greet(reader, send)
        send(
            eeg(1), bundle(eeg(2), bundle(eeg(np.nan)), eeg(3, "/anna")), message("/muse/acc", 0.0, 0.0, 1.0)
        )
        send(
            message("/muse/batt", 8750, 3900, 3900, 30), message("/muse/eeg", 1.0), message("/muse/eeg", "x")
        )
        send(message("/muse/elements/horseshoe", 1.0, 2.0, 1.0, 4.0), eeg(4))
        send(message("/muse/elements/touching_forehead", 0), eeg(5))
        send(
            message("/muse/elements/touching_forehead", 1),
            message("/muse/elements/horseshoe", *[1.0] * 4),
            eeg(6),
        )
        np.testing.assert_array_equal(reader.through(6)[-7:], [1, 2, np.nan, 3, 4, 5, 6])
        assert reader.source.battery_percent == 87.5
    tp10 = 1 << reader.source.lead.electrodes.names.index("TP10")
    flags = {c.samples_uv[-1]: (c.poor_contact, c.poor_electrodes) for c in reader.chunks}
    assert [flags[value] for value in (3, 4, 5, 6)] == [(False, 0), (False, tp10), (True, tp10), (False, 0)]


def test_a_bad_fit_of_the_only_channel_is_poor_contact(phones):
    send = phones()
    with Reader(f"osc:{phones.port}", channel="AF7") as reader:
        greet(reader, send)
        send(message("/muse/elements/horseshoe", 4.0, 1.0, 4.0, 4.0), eeg(1))
        send(message("/muse/elements/horseshoe", 1.0, 4.0, 1.0, 1.0), eeg(2))
        reader.through(802)
    assert [chunk.poor_contact for chunk in reader.chunks[-2:]] == [False, True]


def test_osc_keeps_to_its_first_sender(phones, monkeypatch):
    quicken_watchdog(monkeypatch)
    monkeypatch.setattr("streamscore.acquisition.network._osc._PORT_KEPT_S", 60)
    own, stranger, other_app = phones(), phones("127.0.0.2"), phones()
    with Reader(f"osc:{phones.port}") as reader:
        greet(reader, own)
        for intruder in (stranger, other_app):
            intruder(eeg(99), message("/muse/elements/touching_forehead", 0), message("/muse/batt", 100))
        own(eeg(1))
        assert 99 not in reader.through(1)
        assert (reader.source.battery_percent, reader.chunks[-1].poor_contact) == (None, False)
        stranger(eeg(99))
        assert "from=127.0.0.2" in reader.until(lambda: reader.source.problem)


def test_osc_takes_the_named_sender_even_after_its_app_restarts(phones, monkeypatch):
    monkeypatch.setattr("streamscore.acquisition.network._osc._PORT_KEPT_S", 0.05)
    stranger, own, restarted = phones(), phones("127.0.0.2"), phones("127.0.0.2")
    with Reader(f"osc:127.0.0.1:{phones.port},from=127.0.0.2") as reader:
        greet(reader, lambda _: stranger(eeg(99)), own)
        reader.until(lambda: restarted(eeg(7)) and 7 in reader.samples)
    assert 99 not in reader.samples


def test_osc_says_that_it_listens_on_loopback_and_when_its_port_is_taken(phones, monkeypatch):
    monkeypatch.setattr("streamscore.acquisition.network._osc.FIRST_SAMPLE_S", 0.0)
    silent = refusal_of(f"osc:{phones.port}")
    assert isinstance(silent, SourceUnavailableError)
    assert f"for a phone give osc:0.0.0.0:{phones.port}" in str(silent)
    with socket.socket(type=socket.SOCK_DGRAM) as other:
        other.bind(("127.0.0.1", phones.port))
        assert "in use" in str(refusal_of(f"osc:{phones.port}"))


def test_datagrams_that_are_lost_bring_no_advice_to_change_the_rate(phones, caplog):
    send = phones()
    with Reader(f"osc:{phones.port}") as reader:
        greet(reader, send)
    check = RateCheck(reader.source.link)
    for second in range(30):
        check.add(Arrival(np.zeros((243, 1))), second)
    assert "5% fewer samples" in caplog.text
    assert "--rate" not in caplog.text


@pytest.mark.parametrize("junk", [0, 0.87, 87, True, -500, 65535, float("nan")])
def test_junk_is_no_battery_reading(phones, junk):
    send = phones()
    with Reader(f"osc:{phones.port}") as reader:
        greet(reader, send)
        send(message("/muse/batt", 8750), message("/muse/batt", junk), eeg(1))
        reader.through(1)
        assert (reader.source.battery_percent, reader.source.battery_hours) == (87.5, 5)


def test_a_flood_is_withheld_and_does_not_run_the_clock_on(phones, monkeypatch):
    send, many, now_s = phones(), bundle(*[eeg(1)] * 128), 0.0
    monkeypatch.setattr("streamscore.acquisition._live_source.host_time_s", lambda: now_s)
    with Reader(f"osc:{phones.port}") as reader:
        greet(reader, send)

        def flood(duration_s):
            nonlocal now_s
            for _ in range(duration_s * 2):
                now_s += 0.5
                taken = reader.source._taken + 512
                send(*[many] * 4)
                reader.until(lambda taken=taken: reader.source._taken >= taken)

        flood(14)
        assert "as many as 1024 samples a second" in reader.source.problem
        flood(8)
        assert "measured rate of 1024 Hz" in reader.source.warning
        before = reader.count
        flood(6)
    assert np.isnan(reader.samples[before:]).all()
    assert reader.count - before == pytest.approx(6 * 256, abs=256)


def test_on_windows_a_silent_port_points_to_the_firewall(phones, monkeypatch):
    with Reader(f"osc:{phones.port}") as reader:
        greet(reader, phones())
    monkeypatch.setattr(reader.source.link, "_is_on_loopback", False)
    monkeypatch.setattr("streamscore.acquisition.network._osc.sys", SimpleNamespace(platform="win32"))
    assert "Windows Firewall" in reader.source.link.silence_cause


def zmax_line(right, left, kind=6):
    content = bytes([kind]) + (32768 + right).to_bytes(2) + (32768 + left).to_bytes(2) + bytes(35)
    return b"D." + content.hex("-").upper().encode() + b"\r\n"


def test_zmax_is_greeted_read_and_connected_again():
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        with Reader(f"zmax:127.0.0.1:{server.getsockname()[1]}") as reader:
            for first in (0, 100):
                with server.accept()[0] as connection:
                    assert connection.recv(99) == b"HELLO\n"
                    lines = [zmax_line(-number, number) for number in range(first, first + 3)]
                    lines[1:1] = [b"DEBUG 1.2\r\n", zmax_line(0, 0, kind=0x40), zmax_line(0, 0)[:50] + b"\n"]
                    connection.sendall(b"".join(lines))
                    counts = reader.through((first + 2) * ZMAX_UV) / ZMAX_UV
    np.testing.assert_array_equal([counts[:4], counts[-4:]], [[0, np.nan, 1, 2], [100, np.nan, 101, 102]])
    assert np.isnan(counts[4:-4]).sum() == len(counts) - 8 > 0
    assert reader.source.lead.label == "EEG L"
    assert reader.chunks[-1].electrodes_uv[-1].tolist() == [102 * ZMAX_UV, -102 * ZMAX_UV]


def test_a_missing_zmax_server_may_be_waited_for_in_silence(caplog):
    caplog.set_level("INFO")
    error = refusal_of(f"zmax:{free_port()}")
    assert caplog.messages == []
    assert isinstance(error, SourceUnavailableError)
    assert "start HDServer" in str(error)


def test_a_zmax_server_that_sends_nothing_wants_hdrecorders_connect(monkeypatch):
    monkeypatch.setattr("streamscore.acquisition.network._zmax.FIRST_SAMPLE_S", 0.0)
    with socket.create_server(("127.0.0.1", 0)) as server:
        error = refusal_of(f"zmax:127.0.0.1:{server.getsockname()[1]}")
    assert "HDRecorder beside HDServer, and press its Connect" in str(error)


def pieces_of(*valid):
    parts = st.tuples(st.sampled_from(valid), st.integers(0, 200)).map(lambda pair: pair[0][: pair[1]])
    return st.lists(st.one_of(st.binary(max_size=40), st.sampled_from(valid), parts), max_size=30).map(
        b"".join
    )


@given(pieces_of(eeg(1).dgram, bundle(eeg(1), bundle(eeg(2))).dgram, b"#bundle\0" + bytes(8)))
@example(b"#bundle\0" + bytes(8) + b"\xff\xff\xff\xfc")
@example(b"".join(b"#bundle\0" + bytes(8) + (20 * depth).to_bytes(4) for depth in range(3000, 0, -1)))
@example(b"/muse/batt\0\0,iiii\0\0\0")
def test_any_datagram_cut_anywhere_gives_no_exception_and_bounded_output(data):
    for cut in {*range(0, len(data), max(len(data) // 40, 1)), len(data)}:
        messages = list(osc_messages(data[:cut]))
        assert len(messages) <= cut // 8
        assert all(0 < len(values) <= 64 for _, values in messages)


@given(pieces_of(zmax_line(1, 2), b"D" * 900, b"\n"), st.integers(1, 300))
def test_any_zmax_bytes_cut_anywhere_give_the_same_samples_in_bounded_memory(data, size):
    decoder = ZmaxDecoder()
    rows = [decoder.feed(data[start : start + size]) for start in range(0, len(data) + 1, size)]
    np.testing.assert_array_equal(np.concatenate(rows), ZmaxDecoder().feed(data))
    assert len(pickle.dumps(decoder)) < 2048
