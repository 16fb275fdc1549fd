"""Waves and cues in a live bed."""

import json
import math
import signal
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from support.bedside import Bedside
from support.commands import free_port, json_lines, run_cli, wait_until
from support.live import Outlet, Running, Subscriber, is_listening, write_edf
from support.sound import SoundServer
from support.waves import deep_sleep_uv

import streamscore
from streamscore.core._lead import Chunk
from streamscore.waves._message import WAVE_KEYS

QUIET = ("--http", "off", "--mqtt", "off")
PROBE = ("--cue", "nrem", "--cue-after", "0", "--cue-interval", "1")


def fields(payloads):
    return [{key: each[key] for key in WAVE_KEYS} for each in payloads]


def test_a_replay_a_stream_a_result_and_a_file_agree(tmp_path, broker):
    night = tmp_path / "night.edf"
    write_edf(night, deep_sleep_uv(256))
    cued = ("--cue", "slow-wave", "--polarity", "normal", "--cue-sound", "off")
    rehearsed = fields(json_lines(run_cli("waves", night, "--json", *cued).stdout))
    assert sum(each["kind"] == "cue" for each in rehearsed) > 10
    streamed = streamscore.stream(night, speed=math.inf, cue="slow-wave", polarity="normal")
    assert [vars(each) for each in streamed if each.topic == "wave"] == rehearsed
    assert list(map(vars, streamscore.score(night).waves)) == [each for each in rehearsed if not each["cue"]]
    with Subscriber(broker.port) as subscriber:
        options = (
            "--speed",
            "100",
            "--out",
            tmp_path,
            "--http",
            "off",
            "--mqtt",
            f"mqtt://127.0.0.1:{broker.port}",
        )
        run_cli("run", night, *options, *cued)
        subscriber.catch_up()
        assert fields(subscriber.payloads("wave")) == rehearsed
    figures = json.loads(run_cli("report", tmp_path / "bed1", "--json").stdout)["waves"]
    assert figures["cues"]["cue"]["count"] == sum(each["kind"] == "cue" for each in rehearsed)
    assert figures["cues"]["cue"]["up_state_percent"] > 90


class Sender(threading.Thread):
    """Sends five minutes of deep sleep at once, and the rest in real time."""

    def __init__(self):
        super().__init__(daemon=True)
        self.outlet, self.stopping = Outlet(256), threading.Event()
        self.outlet._first_stamp -= 300
        self.first_stamp = self.outlet._first_stamp

    def run(self):
        import pylsl

        wait_until(lambda: self.outlet.has_consumer)
        samples_uv, sent = deep_sleep_uv(256), 0
        while not self.stopping.wait(0.02):
            due = int((pylsl.local_clock() - self.first_stamp) * 256)
            self.outlet.push(samples_uv[sent:due])
            sent = due


def test_live_cues_are_heard_and_reach_lsl_and_hooks_on_the_clock_of_the_source(tmp_path):
    import pylsl

    sender, seen = Sender(), tmp_path / "seen"
    hook = f"cue={sys.executable} -c \"open(r'{seen}', 'w').write(input())\""
    options = (
        *PROBE,
        *QUIET,
        "--json",
        "--lsl-out",
        "--bed",
        sender.outlet.name,
        "--out",
        tmp_path,
        "--on",
        hook,
    )
    with (
        SoundServer() as server,
        Running(tmp_path, "run", f"lsl:{sender.outlet.name}", *options, env=server.env) as run,
    ):
        sender.start()
        (info,) = pylsl.resolve_byprop("name", f"streamscore-{sender.outlet.name}-cue", timeout=120)
        marker, stamp = pylsl.StreamInlet(info).pull_sample(120)
        run.wait_until(lambda: len(server.sounds()) >= 2 and seen.exists())
        assert run.finish(signal.SIGINT) == 0
        sender.stopping.set()
        assert all(abs(heard).max() == pytest.approx(10 ** (-30 / 20), rel=0.2) for heard in server.sounds())
    cues = [each for each in run.messages if each.get("kind") == "cue"]
    assert marker == ["cue"]
    assert stamp in [cue["lsl_time_s"] for cue in cues]
    assert all(
        cue["lsl_time_s"] - cue["onset_s"] == pytest.approx(sender.first_stamp, abs=0.02) for cue in cues
    )
    assert cues[0]["sound"] == "pink"
    assert cues[0]["detected_s"] > 290, "a cue was given for the backlog"


def test_the_alarm_is_heard_without_a_hook(tmp_path, wall_clock):
    wall_clock.set("2026-01-15 06:59:55")
    write_edf(tmp_path / "night.edf", deep_sleep_uv(256))
    options = (*QUIET, "--out", tmp_path, "--alarm-sound", "chime", "--wake-window", "07:00-07:00")
    with (
        SoundServer() as server,
        Running(tmp_path, "run", tmp_path / "night.edf", *options, env=server.env | wall_clock.env) as run,
    ):
        run.wait_until(lambda: abs(server.samples()).max() > 0.01)


def cue_times_s(bed):
    return [each["onset_s"] for each in bed.payloads("wave") if each["kind"] == "cue"]


def test_stopping_cues_and_their_limit_outlast_a_restart(tmp_path, monkeypatch):
    options = {"cue": "nrem", "cue_after": 0, "cue_max": 20, "cue_sound": [Path("off")]}
    # Minutes of signal are sent at once here, which would be taken for a backlog and get no cue.
    monkeypatch.setattr("streamscore.acquisition._live_timing.LiveTiming.age_s", lambda *_: 0.0)

    def send(bed, minutes):
        for second_uv in np.split(deep_sleep_uv()[: minutes * 6000], minutes * 60):
            bed.source._chunks.put(Chunk(second_uv))
        bed.send()

    with Bedside(tmp_path, **options) as bed:
        send(bed, 2)
        given = len(cue_times_s(bed))
        assert 0 < given < 20
        bed.act("cues", "off")
        assert bed.state.cues["shut"] == "cues were stopped"
    with Bedside(tmp_path, **options) as bed:
        send(bed, 2)
        assert not cue_times_s(bed)
        assert bed.payloads("wave")
        bed.act("cues", "on")
        send(bed, 8)
        assert given + len(cue_times_s(bed)) == 20


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--waves", "--mode", "anesthesia"), "not offered in anesthesia"),
        (("--on", "cue=true"), "give --cue too"),
        (("--cue", "rem", "--cue-sound", "none.wav"), "none.wav is no sound"),
    ],
)
def test_mistakes_show_at_the_start(options, words):
    assert words in run_cli("demo", *QUIET, *options).stderr


def test_the_page_marks_cues_and_stops_them(tmp_path, page):
    port = free_port()
    with Running(
        tmp_path, "demo", "--cue", "slow-wave", "--speed", "200", "--mqtt", "off", "--http", port
    ) as run:
        run.wait_until(lambda: is_listening(port))
        page.goto(f"http://127.0.0.1:{port}/")
        page.wait_for_selector("#trace path.wave.cue", state="attached", timeout=120_000)
        page.click("text=Stop cues")
        page.wait_for_selector("text=Held: cues were stopped")
