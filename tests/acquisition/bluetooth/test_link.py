"""The real bleak, on a stand-in for BlueZ."""

import asyncio
import subprocess
import sys
from contextlib import ExitStack, asynccontextmanager
from types import SimpleNamespace

import numpy as np
import pytest
from support.bluez import BlueZ
from support.commands import json_lines, wait_until
from support.muse import Muse, to_microvolts
from support.senders import Outlet, Reader, in_sight, quicken_watchdog, refusal_of

from streamscore.acquisition._sources import SourceUnavailableError
from streamscore.acquisition.bluetooth import _scan
from streamscore.cli.commands._devices import devices

pytestmark = pytest.mark.usefixtures("quick_search")

COUNTS = np.random.default_rng(0).integers(0, 4096, (24_000, 4))


def muse(kind="classic", digits="1A2B", **options):
    name = f"Muse{'S' * (kind == 'athena')}-{digits}"
    headband = Muse(kind, name, f"00:55:DA:B0:{digits[:2]}:{digits[2:]}", COUNTS, **options)
    headband.limit = 480
    return headband


def lead_uv(headband, start, end):
    electrodes_uv = to_microvolts(headband.kind, COUNTS[start:end])
    return electrodes_uv[:, 1] - electrodes_uv[:, 3]


@pytest.fixture
def start_bluez(tmp_path, monkeypatch):
    monkeypatch.setattr("streamscore.acquisition.lsl._search.FIND_S", 0.0)
    monkeypatch.setattr("streamscore.acquisition.bluetooth._link.RIVALS_S", 0.3)
    monkeypatch.setattr("streamscore.acquisition.bluetooth._link.FIRST_PAUSE_S", 0.02)
    with ExitStack() as stack:

        def start(*muses, **options):
            bluez = stack.enter_context(BlueZ(tmp_path, *muses, **options))
            monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", bluez.address)
            return bluez

        yield start


@pytest.mark.parametrize(
    ("headband", "start"),
    [
        (muse(), "h p21 s d"),
        (muse("athena"), "v6 s h p21 s dc001 dc001 L1"),
        (muse("athena", knows_dc001=False), "v6 s h p21 s dc001 dc001 L1 d"),
    ],
    ids=["classic", "athena", "older athena"],
)
def test_each_muse_is_started_read_kept_awake_and_halted(start_bluez, monkeypatch, headband, start):
    monkeypatch.setattr("streamscore.acquisition.bluetooth._session.KEEP_ALIVE_S", 0.1)
    start_bluez(headband).refusals = 1
    with Reader("muse") as reader:
        assert reader.take(480) == pytest.approx(lead_uv(headband, 0, 480))
        assert reader.source.battery_percent == 80
        headband.battery_percent = 79
        reader.until(lambda: reader.source.battery_percent == 79)
        monkeypatch.setattr("streamscore.acquisition._link.BATTERY_FRESH_S", 0)
        assert reader.source.battery_percent is None
    assert reader.source.lead.source == f"muse:{headband.name}"
    assert reader.source.lead.electrodes.names == ("AF7", "TP10", "AF8", "TP9")
    assert " ".join(headband.commands).startswith(f"{start} k s")
    assert (headband.commands[-1], headband.is_connected) == ("h", False)


def test_after_a_drop_only_the_same_headband_is_taken(start_bluez, monkeypatch):
    quicken_watchdog(monkeypatch)
    own, namesake = muse(), Muse("classic", "Muse-1A2B", "00:55:DA:B9:1A:2B")
    namesake.is_in_reach = False
    bluez = start_bluez(own, namesake)
    with Reader("muse") as reader:
        reader.take(480)
        own.is_in_reach, namesake.is_in_reach = False, True
        bluez.drop(own)
        reader.until(lambda: "dropped its connection" in (reader.source.problem or ""))
        assert "in use by another bed" in str(refusal_of_second_bed(bluez, own))
        own.limit, own.is_in_reach = len(COUNTS), True
        samples = reader.through(lead_uv(own, 0, wait_until(lambda: own.is_done and own.position))[-1])
        assert reader.source.problem is None
    assert namesake.connections == 0
    assert samples[np.isfinite(samples)] == pytest.approx(
        np.concatenate([lead_uv(own, *each) for each in own.sent])
    )
    assert np.isnan(samples[480:]).argmin() == pytest.approx(own.sent[1][0] - 480, abs=256)


def refusal_of_second_bed(bluez, headband):
    """A second bed asks for the headband, which is in sight but does not let anyone connect."""
    bluez.refusals, headband.is_in_reach = 10**6, True
    error = refusal_of(f"muse:{headband.address}")
    bluez.refusals = 0
    return error


def test_a_link_that_is_up_but_silent_is_connected_again(start_bluez, monkeypatch):
    monkeypatch.setattr("streamscore.acquisition.bluetooth._session.SILENT_S", 0.5)
    start_bluez(headband := muse("athena"))
    with Reader("muse:1a2b") as reader:
        reader.take(480)
        headband.is_streaming, headband.limit = False, len(COUNTS)
        samples = reader.take(2000)
    assert headband.connections >= 2
    assert np.isnan(samples[480:600]).all()


def test_a_headband_that_a_killed_run_left_connected_is_found(start_bluez):
    headband = muse()
    headband.is_connected = True
    start_bluez(headband)
    with Reader("muse:Muse-1A2B") as reader:
        assert reader.take(480) == pytest.approx(lead_uv(headband, 0, 480))


@pytest.mark.parametrize(("kind", "asked", "hours"), [("classic", "v1", 5), ("athena", "v6", 10)])
def test_a_muse_in_its_bootloader_is_woken_and_tells_its_battery_life(start_bluez, kind, asked, hours):
    start_bluez(headband := muse(kind))
    headband.is_in_bootloader = True
    with Reader("muse") as reader:
        assert reader.take(480) == pytest.approx(lead_uv(headband, 0, 480))
        assert reader.source.battery_hours == hours
    assert (headband.commands[:2], headband.connections) == ([asked, "*1"], 2)


def test_a_muse_that_stays_in_its_bootloader_may_be_waited_for(start_bluez, monkeypatch):
    start_bluez(headband := muse())
    monkeypatch.setattr(Muse, "is_in_bootloader", property(lambda _: True, lambda *_: None), raising=False)
    with pytest.raises(SourceUnavailableError, match="is in its bootloader"):
        raise refusal_of(f"muse:{headband.address}")


OTHER_PROGRAM = """
import asyncio, sys
from bleak import BleakClient

async def read():
    async with BleakClient(sys.argv[1]) as client:
        await client.start_notify("273e0003-4c4d-454d-96be-f03bac821358", print)
        print("subscribed", flush=True)
        await asyncio.sleep(600)

asyncio.run(read())
"""


def test_a_muse_is_left_to_another_program_until_that_is_killed(start_bluez):
    start_bluez(headband := muse())
    command = [sys.executable, "-c", OTHER_PROGRAM, headband.address]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as other:
        try:
            assert other.stdout.readline() == "subscribed\n"
            with pytest.raises(SourceUnavailableError, match="in use by another program"):
                raise refusal_of(f"muse:{headband.address}")
            assert (headband.commands, headband.is_connected) == ([], True)
        finally:
            other.kill()
    with Reader(f"muse:{headband.address}") as reader:
        assert reader.take(480) == pytest.approx(lead_uv(headband, 0, 480))
    assert headband.connections == 1


def test_an_unanswered_scan_on_macos_points_to_the_permission_dialog(monkeypatch):
    @asynccontextmanager
    async def unanswered(_):
        yield await asyncio.Event().wait()

    monkeypatch.setattr(_scan, "BleakScanner", unanswered)
    monkeypatch.setattr(_scan, "_PATIENCE_S", 0.01)
    monkeypatch.setattr(_scan, "sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(SourceUnavailableError, match="answer its dialog"):
        asyncio.run(_scan.scan(0, until=lambda *_: False))


def test_several_muses_are_listed_and_each_bed_gets_its_own(start_bluez, capsys):
    one, two = muse(), muse("athena", "3C4D")
    start_bluez(one, two, Muse("classic", "Museum guide", "00:11:22:33:44:55"))
    error = refusal_of("muse")
    assert str(error).endswith("choose one of muse:Muse-1A2B, muse:MuseS-3C4D.")
    assert not isinstance(error, SourceUnavailableError)
    devices(wait=0.3, as_json=True)
    [inventory] = json_lines(capsys.readouterr().out)
    assert [(row["source"], row["signal_dbm"]) for row in inventory["headbands"]] == [
        ("muse:Muse-1A2B", -60),
        ("muse:MuseS-3C4D", -60),
    ]
    with Reader("muse:00:55:da:b0:1a:2b") as first, Reader("muse:Muse-3C4D") as second:
        assert first.take(480) == pytest.approx(lead_uv(one, 0, 480))
        assert second.take(480) == pytest.approx(lead_uv(two, 0, 480))


@pytest.mark.parametrize(
    ("fault", "cure"),
    [
        (
            lambda bluez: setattr(bluez, "is_powered", False),
            "switched off: switch it on.*sudo rfkill unblock",
        ),
        (lambda bluez: setattr(bluez, "has_adapter", False), "no Bluetooth LE adapter"),
        (lambda bluez: bluez.crash(), "systemctl start bluetooth"),
        (lambda bluez: setattr(bluez.muses[0], "is_in_reach", False), "close the Muse app"),
        (lambda bluez: setattr(bluez, "refusals", 9), r"cannot be connected .*connection abort"),
        (None, "no permission to use Bluetooth: join the group"),
    ],
    ids=["off", "no adapter", "no service", "held by the phone", "refuses", "denied"],
)
def test_each_obstacle_is_named_with_its_cure(start_bluez, monkeypatch, fault, cure):
    bluez = start_bluez(muse(), denies=fault is None)
    if fault:
        fault(bluez)
    if not bluez.muses[0].is_in_reach:
        monkeypatch.setattr("streamscore.acquisition.bluetooth._link.FIND_S", 0.2)
    with pytest.raises(SourceUnavailableError, match=cure):
        raise refusal_of("muse:00:55:DA:B0:1A:2B")


def test_an_outlet_of_muse_lsl_is_still_taken(start_bluez):
    start_bluez(headband := muse())
    outlet = Outlet("Muse", labels=("TP9", "AF7", "AF8", "TP10"), source_id="Muse00:55:DA:B0:3C:4D")
    with outlet, in_sight(1), Reader("muse") as reader:
        outlet.push(np.tile([0, 5, 0, 2], (300, 1)))
        assert reader.take(300).tolist() == [3] * 300
    assert (reader.source.lead.source, headband.connections) == ("lsl:Muse-3C4D", 0)
