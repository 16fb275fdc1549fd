import os
import resource
import signal
import time

import numpy as np
from support.commands import json_lines, run_cli, wait_until
from support.live import Headband, Mosquitto, Running, Subscriber, simulated_uv

from streamscore import Scorer
from streamscore.live.bed._interrupted import CONTINUE_WITHIN_S
from streamscore.storage._recording import Recording


def recordings(out):
    return [Recording(header) for header in sorted(out.glob("bed1/*/recording.json"))]


def logged(recording, topic):
    return [payload for kind, payload in recording.messages() if kind == topic]


def without_duplicates(payloads):
    return list({(each["recording"], each["epoch"]): each for each in payloads}.values())


def test_killing_the_broker_and_then_the_scorer_loses_no_epoch(tmp_path, hour_edf, broker, subscriber):
    arguments = ("run", hour_edf, "--mqtt", broker.url, "--http", "off", "--out", tmp_path, "--json")
    broker.save_sessions()
    with Running(tmp_path, *arguments, "--speed", 150) as first:
        first.wait_until(lambda: len(subscriber.payloads("stage")) >= 5)
        # A broker that dies between acknowledging and forwarding loses that message itself.
        first.process.send_signal(signal.SIGSTOP)
        subscriber.catch_up()
        broker.kill()
        first.process.send_signal(signal.SIGCONT)
        first.wait_until(lambda: len(first.messages) >= len(subscriber.payloads("stage")) + 15)
        assert first.finish(signal.SIGKILL) == -signal.SIGKILL
    assert "cannot be reached" in first.stderr
    live_before = len(subscriber.payloads("live"))
    (stored,) = recordings(tmp_path)

    broker.start()
    wait_until(lambda: subscriber.connections == 2)
    assert run_cli(*arguments, "--speed", "max").returncode == 0
    wait_until(lambda: subscriber.status() == "offline")

    received = without_duplicates(subscriber.payloads("stage"))
    expected = json_lines(run_cli("score", hour_edf, "--json").stdout)
    assert [each["epoch"] for each in received] == list(range(120))
    assert [each["stage"] for each in received] == [each["stage"] for each in expected]
    assert [each["epoch"] for each in logged(stored, "stage")] == list(range(120))
    later_live = subscriber.payloads("live")[live_before:]
    assert min(each["time_s"] for each in later_live) >= stored.lead.duration_s - 10
    assert not list(tmp_path.glob("bed1/*/unsent.json"))


def test_a_broker_that_is_down_at_the_start_gets_the_backlog_of_two_runs(tmp_path, hour_edf):
    with Mosquitto(tmp_path) as broker, Subscriber(broker.start().port) as subscriber:
        broker.save_sessions()
        broker.kill()
        arguments = ("run", hour_edf, "--mqtt", broker.url, "--http", "off", "--out", tmp_path, "--json")
        earlier = run_cli(*arguments, "--speed", "max")
        assert (earlier.returncode, "120 stage messages are unsent" in earlier.stderr) == (0, True)
        with Running(tmp_path, *arguments, "--speed", 100) as run:
            run.wait_until(lambda: len(run.messages) >= 4)
            broker.start()
            run.wait_until(lambda: len(subscriber.payloads("stage")) >= 128 and subscriber.payloads("live"))
    received = without_duplicates(subscriber.payloads("stage"))
    assert [each["epoch"] for each in received] == [*range(120), *range(len(received) - 120)]
    assert subscriber.payloads("live")[0]["time_s"] > 120
    assert {each["recording"] for each in subscriber.payloads("live")} == {received[-1]["recording"]}


def test_after_kill_9_a_live_recording_is_continued_with_its_gap_and_context(tmp_path):
    with Headband(simulated_uv(600)) as headband:
        arguments = (
            "run",
            f"lsl:{headband.outlet.name}",
            "--mqtt",
            "off",
            "--http",
            "off",
            "--out",
            tmp_path,
        )
        with Running(tmp_path, *arguments) as first:
            first.wait_until(lambda: recordings(tmp_path) and recordings(tmp_path)[0].lead.duration_s > 2)
            headband.outlet.push(simulated_uv(300, seed=1))
            first.wait_until(lambda: recordings(tmp_path)[0].lead.duration_s > 303)
        (before,) = recordings(tmp_path)
        two_minutes_ago = time.time() - 120
        os.utime(before.folder / "eeg.f32", (two_minutes_ago, two_minutes_ago))

        with Running(tmp_path, *arguments, "--json") as second:
            second.wait_until(lambda: len(second.messages) >= 4)
            headband.outlet.push(simulated_uv(120, seed=2))
            second.wait_until(lambda: second.messages[-1]["stage"] and second.messages[-2]["stage"])
            assert second.finish(signal.SIGTERM) == 0
        (after,) = recordings(tmp_path)

        too_long_ago = time.time() - CONTINUE_WITHIN_S - 1
        os.utime(after.folder / "eeg.f32", (too_long_ago, too_long_ago))
        with Running(tmp_path, *arguments) as third:
            third.wait_until(lambda: len(recordings(tmp_path)) == 2)

    samples_uv = np.concatenate([chunk.samples_uv for chunk in after.chunks()])
    assert np.isnan(samples_uv[before.sample_count :][: 120 * 256]).all()
    stages = logged(after, "stage")
    assert [each["epoch"] for each in stages] == list(range(len(stages)))
    assert [each["quality"] for each in stages[11:14]] == ["gap"] * 3
    unbroken = [message for message in Scorer(256).push(samples_uv) if message.topic == "stage"]
    for stored, expected in zip(stages, unbroken, strict=False):
        if expected.stage or stored["stage"]:
            np.testing.assert_allclose(
                list(stored["probabilities"].values()), list(expected.probabilities.values()), atol=0.002
            )
    events = [each["event"] for each in logged(after, "event") if each["event"].startswith("signal")]
    assert events[:2] == ["signal_lost", "signal_restored"]


def test_a_full_disk_is_loud_and_publishing_goes_on(tmp_path, hour_edf, broker, subscriber):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    options = ("--mqtt", broker.url, "--http", "off", "--out", tmp_path, "--speed", 2000)
    result = run_cli("run", hour_edf, *options, preexec_fn=limit_file_size)
    wait_until(lambda: subscriber.status() == "offline")
    assert len(subscriber.payloads("stage")) == 120
    assert "WARNING! The recording is not being saved" in result.stderr
    assert "not being saved" in subscriber.payloads("live")[-1]["warning"]
    assert recordings(tmp_path)[0].sample_count == 50_000


def test_a_folder_that_cannot_be_made_is_loud_and_scoring_goes_on(tmp_path, hour_edf):
    (tmp_path / "file").touch()
    options = (
        "--mqtt",
        "off",
        "--http",
        "off",
        "--out",
        tmp_path / "file" / "out",
        "--speed",
        "max",
        "--json",
    )
    result = run_cli("run", hour_edf, *options)
    assert len(json_lines(result.stdout)) == 120
    assert "INCOMPLETE" in result.stderr
