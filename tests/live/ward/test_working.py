"""A running ward is worked from its page and its file, and the beds that are left alone lose nothing."""

import json
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.request import urlopen

import numpy as np
import psutil
import pytest
from filelock import FileLock
from playwright.sync_api import expect
from support.commands import free_port, run_cli
from support.live import Headband, Running, simulated_uv

from streamscore.storage._recording import Recording


def recordings(folder, bed):
    return [Recording(header) for header in sorted(folder.glob(f"out/{bed}/*/recording.json"))]


def has_samples(folder, bed):
    """A recording's header is on the disk before its first samples are."""
    return any(recording.sample_count for recording in recordings(folder, bed))


def logged(recording, topic, key):
    return [payload[key] for kind, payload in recording.messages() if kind == topic]


def samples_of(recording):
    return np.concatenate([chunk.samples_uv for chunk in recording.chunks()])


def epochs(subscriber, bed):
    return [payload["epoch"] for payload in subscriber.payloads("stage", bed)]


def statuses(port):
    with urlopen(f"http://127.0.0.1:{port}/healthz") as answer:
        return json.load(answer)["beds"]


def write_ward(folder, broker, port, beds):
    tables = "".join(f"[beds.{bed}]\n{keys}\n" for bed, keys in beds.items())
    top = f'mqtt = "{broker.url}"\nhttp = "127.0.0.1:{port}"\nout = "out"\nprocesses = 2\n'
    (folder / "ward.toml").write_text(top + tables)
    return folder / "ward.toml"


def test_a_nurse_admits_pauses_and_hands_over(tmp_path, hour_edf, broker, subscriber, page):
    port, sent_uv = free_port(), simulated_uv(600)
    with ExitStack() as stack:
        outlets = {
            bed: stack.enter_context(Headband(sent_uv)).outlet for bed in ("admitted", "paused", "calm")
        }
        beds = {bed: f'source = "lsl:{outlet.name}"' for bed, outlet in outlets.items()}
        beds["sleeper"] = f"source = '{hour_edf}'\nspeed = 15"
        ward = stack.enter_context(Running(tmp_path, "ward", write_ward(tmp_path, broker, port, beds)))
        ward.wait_until(lambda: all(has_samples(tmp_path, bed) for bed in beds))
        page.goto(f"http://127.0.0.1:{port}/")

        def press(bed, *labels):
            page.get_by_label(f"Actions for {bed}").click()
            for label in labels:
                page.get_by_role("button", name=label, exact=True).click()
            page.locator("#work-close").click()

        press("admitted", "Medication", "New patient", "Begin a new recording")
        ward.wait_until(lambda: len(recordings(tmp_path, "admitted")) == 2)
        press("admitted", "Lights off")
        press("paused", "Pause")
        expect(page.locator(".tile", has=page.get_by_label("Actions for paused"))).to_contain_text("Paused")
        ward.wait_until(lambda: subscriber.status("paused") == "no_signal")
        ward.wait_until(lambda: np.isnan(samples_of(recordings(tmp_path, "paused")[0])).any())
        ward.wait_until(lambda: len(epochs(subscriber, "sleeper")) >= 3)

        page.goto(f"http://127.0.0.1:{port}/handover")
        expect(page.locator("#beds th bdi")).to_have_text(sorted(beds))
        admitted, _, paused, sleeper = page.locator("#beds tr").all()
        expect(admitted).to_contain_text("lights off", ignore_case=True)
        expect(admitted).not_to_contain_text("medication", ignore_case=True)
        expect(paused).to_contain_text("Paused")
        expect(sleeper).to_contain_text("Slept")

        page.goto(f"http://127.0.0.1:{port}/")
        press("paused", "Resume")
        ward.wait_until(lambda: subscriber.status("paused") == "online")
        assert ward.finish(signal.SIGTERM) == 0

    before, after = recordings(tmp_path, "admitted")
    assert logged(before, "event", "text")[-2:] == ["medication", ""]
    assert "lights off" in logged(after, "event", "text")
    (paused,), (calm,), (sleeper,) = (recordings(tmp_path, bed) for bed in ("paused", "calm", "sleeper"))
    assert [name for name in logged(paused, "event", "event") if name in ("pause", "resume")] == [
        "pause",
        "resume",
    ]
    assert samples_of(calm).astype("f4").tobytes() in sent_uv.astype("f4").tobytes()
    subscriber.catch_up()
    assert subscriber.texts("streamscore/calm/status") == ["online", "offline"]
    stored = logged(sleeper, "stage", "epoch")
    assert epochs(subscriber, "sleeper") == stored == list(range(len(stored)))


def test_beds_come_and_go_with_the_file_and_a_killed_worker_is_replaced(
    tmp_path, hour_edf, broker, subscriber
):
    port, replay = free_port(), f"source = '{hour_edf}'\nspeed = 15"
    path = write_ward(tmp_path, broker, port, dict.fromkeys(("stays", "leaves", "changes"), replay))
    with Running(tmp_path, "ward", path, "--new-recording") as ward:
        ward.wait_until(lambda: all(epochs(subscriber, bed) for bed in ("stays", "leaves", "changes")))
        path.write_text(path.read_text() + "[beds.comes]\nsorce = 1")
        ward.wait_until(lambda: "The beds stay as they are" in ward.stderr)
        write_ward(
            tmp_path, broker, port, {"stays": replay, "comes": replay, "changes": f"{replay}\nawake_for = 5"}
        )
        ward.wait_until(lambda: epochs(subscriber, "comes") and subscriber.status("changes") == "online")
        assert statuses(port) == dict.fromkeys(("stays", "changes", "comes"), "online")
        assert subscriber.status("leaves") == "offline"

        (comes,) = recordings(tmp_path, "comes")
        (worker,) = [
            child
            for child in psutil.Process(ward.process.pid).children()
            if any(Path(file.path).parent == comes.folder for file in child.open_files())
        ]
        worker.kill()
        ward.wait_until(lambda: "offline" in subscriber.texts("streamscore/comes/status"))
        known = max(epochs(subscriber, "comes"))
        ward.wait_until(lambda: max(epochs(subscriber, "comes")) > known)
        assert "and starts again" in ward.stderr
        assert ward.finish(signal.SIGINT) == 0
    subscriber.catch_up()
    assert subscriber.texts("streamscore/stays/status") == ["online", "offline"]
    assert epochs(subscriber, "stays") == list(range(len(epochs(subscriber, "stays"))))
    (comes,) = recordings(tmp_path, "comes")
    assert list(dict.fromkeys(epochs(subscriber, "comes"))) == logged(comes, "stage", "epoch")


def test_a_ward_of_replays_ends_with_them_and_a_second_ward_is_refused(tmp_path, hour_edf):
    path, options = tmp_path / "ward.toml", ("--mqtt", "off", "--http", "127.0.0.1:0", "--json")
    path.write_text(
        "out = 'out'\n" + "".join(f"[beds.{bed}]\nsource = '{hour_edf}'\nspeed = 'max'\n" for bed in "abc")
    )
    lines = [json.loads(line) for line in run_cli("ward", path, *options, check=True).stdout.splitlines()]
    assert [[each["epoch"] for each in lines if each["bed"] == bed] for bed in "abc"] == [
        list(range(120))
    ] * 3
    with FileLock(tmp_path / "out" / "b" / ".lock"):
        result = run_cli("ward", path, *options)
    assert (result.returncode, "Error: Another streamscore is already recording b" in result.stderr) == (
        1,
        True,
    )


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmark needs Linux")
def test_a_short_chaos_run_finds_no_breach(broker):
    chaos = Path(__file__).parents[3] / "benchmarks" / "chaos"
    options = ["--faults", "30", "--live-beds", "2", "--every", "0.3", "--longest", "3"]
    result = subprocess.run([sys.executable, chaos, *options], capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr
    kinds = ("kill worker", "stall broker", "fill disk", "step clock", "write note", "cut a file")
    assert all(kind in result.stdout for kind in kinds)
