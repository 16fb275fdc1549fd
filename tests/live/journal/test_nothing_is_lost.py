"""What people did outlasts a missing source and a restart. All of it goes through the real command."""

import json
import os
import time
from datetime import datetime, timedelta

import numpy as np
import pytest
from support.bedside import Bedside, dead, eeg
from support.commands import json_lines, run_cli
from support.running_bed import RunningBed

from streamscore.analysis._stored_nights import list_nights


def asleep(minutes):
    """The simulated sleeper is asleep after 20 minutes."""
    return eeg(20 + minutes)[20 * 6000 :]


def age(bed, minutes):
    os.utime(bed.recordings()[-1].folder / "eeg.f32", (time.time() - 60 * minutes,) * 2)


def sounding(bed):
    return [each["alert"] for each in bed.get()["alert_details"] if each["sounding"]]


def test_marks_around_the_signal_count_and_can_be_corrected(tmp_path, broker, subscriber):
    def last_summary():
        texts = subscriber.texts("streamscore/bed1/summary")
        return json.loads(texts[-1] or "{}") if texts else {}

    with RunningBed(tmp_path, "--nightly", mqtt=broker.url) as bed:
        bed.start().act("note", "lights off")
        bed.send(asleep(10))
        bathroom = bed.act("note", "lights on")
        bed.send(asleep(40), dead(6))
        bed.act("note", "lights on")
        bed.outlet.push(dead(41))
        summary = bed.run.wait_until(last_summary)
        morning = bed.act("note", "slept well")
        (night,) = bed.get("/nights")
        report = bed.report()
        assert [each["text"] for each in report["markers"]] == [
            "lights off",
            *["lights on"] * 2,
            "slept well",
        ]
        totals = {each["total_sleep_min"] for each in (summary, night, report, bed.get()["figures"])}
        assert len(totals) == 1
        assert totals.pop() > 45

        for entry in (bathroom, morning):
            bed.act("withdraw", entry["id"])
        late = datetime.fromisoformat(night["started_at"]) + timedelta(minutes=20)
        bed.act("withdraw", bed.get("/journal")[0]["id"])
        bed.act("note", "lights off", time=late.isoformat())
        report = bed.report()
        assert [each["text"] for each in report["markers"]] == ["lights off", "lights on"]
        assert report["lights_off_s"] == pytest.approx(1200, abs=1)
        bed.run.wait_until(lambda: last_summary()["total_sleep_min"] == report["total_sleep_min"] < 32)

        removal = bed.act("withdraw", night["id"])
        assert json_lines(run_cli("nights", bed.out, "--json").stdout) == []
        bed.run.wait_until(lambda: not last_summary())
        bed.act("withdraw", removal["id"])
        bed.run.wait_until(last_summary)


def test_actions_with_no_recording_open_outlast_a_kill_and_leave_with_the_patient(tmp_path):
    with RunningBed(tmp_path, "--wait") as bed:
        bed.start().act("pause")
        note = bed.act("note", "medication", id="tap")
        assert bed.act("note", "medication", id="tap") == note
        assert bed.post("note", "other words", id="tap")[0] == 400
        bed.act("wake_window", "6:30-7:00")
        bed.kill()
        state = bed.start().get()
        assert (state["paused"], state["wake_window"], bed.notes()) == (True, "06:30-07:00", ["medication"])
        bed.send(eeg(1))
        bed.switch_off()
        bed.kill()
        bed.start().act("resume")
        bed.kill()
        assert not bed.start().get()["paused"]
        bed.send(eeg(1))
        assert np.isfinite(np.fromfile(bed.recordings()[0].folder / "eeg.f32", "<f4")).sum() == 6000

        bed.act("new_patient")
        assert bed.post("note", "unsent", stay=state["stay"])[0] == 400
        bed.kill()
        assert (bed.start().get()["wake_window"], bed.notes(), bed.get("/nights")) == (None, [], [])


def test_a_night_and_its_notes_outlast_another_source(tmp_path, wall_clock):
    wall_clock.set("2026-01-14 23:00")
    with RunningBed(tmp_path, "--wait", env=wall_clock.env) as bed:
        bed.start().act("note", "medication")
        bed.send(asleep(14))
        bed.stop()
        bed.switch_off()
        bed.source += "b"
        assert bed.start().get()["figures"]["total_sleep_min"] > 12
        bed.send(asleep(20))
        bed.run.wait_until(lambda: bed.get()["figures"]["total_sleep_min"] > 31)
        bed.stop()
        (night,) = json_lines(run_cli("nights", bed.out, "--json").stdout)
        assert (
            night["total_sleep_min"]
            == bed.report(0)["total_sleep_min"]
            == bed.report(1)["total_sleep_min"]
            > 31
        )
        assert [each["text"] for each in night["markers"]] == ["medication"]


def test_a_lost_signal_stays_until_someone_answers_it(tmp_path):
    with RunningBed(tmp_path, "--wait") as bed:
        bed.start().send(eeg(1))
        bed.kill()
        age(bed, 5)
        bed.start().send(eeg(1))
        assert bed.get("/journal") == []  # A restart is no lost signal.
        bed.send(dead(3))
        bed.switch_off()
        bed.kill()
        age(bed, 31)
        assert sounding(bed.start()) == ["signal_lost"]
        bed.act("acknowledge")
        bed.kill()
        assert (bed.start().get()["alerts"], sounding(bed)) == (["signal_lost"], [])

        bed.send(dead(1))
        bed.act("silence", "600")
        bed.act("pause")
        bed.send(dead(5))
        bed.act("resume")
        assert bed.get()["alerts"] == []
        assert 200 < bed.get()["silenced_s"] <= 300
        bed.send(eeg(2))
        kinds = [each["kind"] for each in bed.get("/journal")]
        assert kinds == ["alert_begin", "acknowledge", "silence", "pause", "resume"]


def test_the_alarm_rings_once_a_day_whatever_the_clock_and_the_source_do(tmp_path, wall_clock):
    def rings():
        return [each["text"] for each in bed.get("/journal") if each["kind"] == "alarm"]

    def step_to(local_time):
        steps = sum(each["kind"] == "clock_set" for each in bed.get("/journal"))
        wall_clock.set(local_time)
        bed.run.wait_until(lambda: sum(each["kind"] == "clock_set" for each in bed.get("/journal")) > steps)

    wall_clock.set("2026-01-14 19:10")
    with RunningBed(tmp_path, "--wake-window", "06:30-07:00", env=wall_clock.env) as bed:
        bed.start()
        step_to("2026-01-15 07:10")
        step_to("2026-01-14 19:10")
        step_to("2026-01-15 06:35")
        bed.send(eeg(2))
        assert bed.run.wait_until(rings) == ["awake"]
        bed.act("stop_alarm")
        bed.act("wake_window", "06:30-07:30")
        bed.send(eeg(2))
        bed.switch_off()
        bed.kill()
        bed.start().act("wake_window", "off")
        bed.run.wait_until(lambda: bed.get()["status"] == "no_signal")
        bed.act("wake_window", "06:30-06:31")
        assert (rings(), bed.get()["ringing"]) == (["awake"], None)
        bed.stop()


def test_a_replay_is_marked_and_is_not_among_your_nights(tmp_path, hour_edf):
    options = ("--speed", "max", "--mqtt", "off", "--http", "off")
    own = {"env": os.environ | {"XDG_DATA_HOME": str(tmp_path)}}
    assert "the replay has ended" in run_cli("run", hour_edf, *options, **own).stderr
    assert run_cli("nights", "--json", **own).stdout == ""
    (night,) = json_lines(run_cli("nights", tmp_path / "streamscore", "--json").stdout)
    assert night["replay"]


def test_a_new_recording_that_is_asked_for_is_another_night(tmp_path):
    for _ in range(2):
        with Bedside(tmp_path, new_recording=True) as bed:
            bed.send(eeg(11))
    assert [night["time_in_bed_min"] for night in list_nights(tmp_path)] == [11, 11]
