import sys
import time
from contextlib import nullcontext
from datetime import datetime

import pytest
from support.bedside import Bedside, FedSource, dead, eeg
from support.commands import wait_until
from support.live import Mosquitto, Running

from streamscore.core._actions import NotConfirmedError, parse_wake_window
from streamscore.live.home._alarm import Alarm


def at(text):
    return datetime.fromisoformat(text).timestamp()


def set_alarm(window="06:30-07:00", now="2026-01-14 22:00"):
    alarm = Alarm()
    alarm.set(parse_wake_window(window), at(now))
    return alarm


def look(alarm, now_s):
    if reason := alarm.check(now_s):
        alarm.ring(now_s, now_s + 900, entry_id="ring")
    return reason


def rings(alarm, stages, start="2026-01-15 06:25"):
    """When and why, with the last stage going on for two hours."""
    found = []
    for epoch, stage in enumerate([*stages, *stages[-1:] * 240], 1):
        now_s = at(start) + 30 * epoch
        alarm.follow(
            {"stage": stage.strip("?") or None, "probabilities": {"N3": 0.4 * ("?" in stage)}}, now_s
        )
        if reason := look(alarm, now_s):
            found.append((f"{datetime.fromtimestamp(now_s):%H:%M:%S}", reason))
    return found


@pytest.mark.parametrize(
    ("stages", "expected"),
    [
        (["N2"], ("06:30:00", "light_sleep")),
        (["N3"] * 20 + ["W"], ("06:36:00", "awake")),
        (["N3"] * 20 + ["N2", "N3", "N2", "", "N1", "REM"], ("07:00:00", "deadline")),
        (["N2?"], ("07:00:00", "deadline")),
        (["S"], ("07:00:00", "deadline")),
        ([""], ("07:00:00", "deadline")),
    ],
)
def test_it_rings_once_at_the_first_settled_light_sleep_or_else_at_the_deadline(stages, expected):
    alarm = set_alarm()
    assert rings(alarm, stages) == [expected]
    assert rings(alarm, stages, "2026-01-16 06:25") == [expected]


def test_light_sleep_from_before_the_signal_was_lost_rings_nothing():
    alarm = set_alarm()
    for second in (0, 30):
        alarm.follow({"stage": "N2", "probabilities": None}, at("2026-01-15 06:20") + second)
    assert alarm.check(at("2026-01-15 06:31")) is None


@pytest.mark.parametrize(
    ("window", "evening", "hours"),
    [
        ("06:30-07:00", "2026-03-28 22:00", 8),
        ("06:30-07:00", "2026-10-24 22:00", 10),
        ("02:00-02:30", "2026-03-28 22:00", 4.5),
        ("23:45-00:15", "2026-01-14 22:00", 2.25),
    ],
)
def test_the_deadline_is_on_the_wall_clock_across_summer_time_and_midnight(berlin, window, evening, hours):
    alarm = set_alarm(window, evening)
    assert [step / 4 for step in range(80) if look(alarm, at(evening) + 900 * step)] == [hours]


def test_a_window_across_the_spring_change_opens_at_its_own_time(berlin):
    alarm = set_alarm("01:30-03:30", "2026-03-28 22:00")
    assert rings(alarm, ["N2"], "2026-03-29 00:20") == [("01:30:00", "light_sleep")]


def test_a_ring_by_a_clock_that_jumps_back_does_not_use_up_the_morning():
    alarm = set_alarm()
    alarm.ring(at("2026-01-15 07:10"), at("2026-01-15 07:25"), entry_id="ring", doubtful=True)
    alarm.notice_clock(at("2026-01-14 19:11"))
    assert not alarm.ringing(at("2026-01-15 06:30"))
    assert rings(alarm, ["N3"]) == [("07:00:00", "deadline")]


@pytest.mark.parametrize(
    ("now", "reason", "next_day"),
    [
        ("2026-01-15 07:40", "deadline", 16),
        ("2026-01-15 12:00", None, 16),
        ("2026-01-20 07:05", "deadline", 21),
        ("2026-01-05 03:00", None, 5),
    ],
)
def test_a_clock_that_jumps_rings_up_to_an_hour_late(now, reason, next_day):
    alarm = set_alarm()
    assert look(alarm, at(now)) == reason
    assert alarm.deadline_s(at(now)) == at(f"2026-01-{next_day:02} 07:00")


@pytest.fixture
def clock(wall_clock):
    wall_clock.set("2026-01-15 06:00")
    return wall_clock


@pytest.mark.parametrize("fault", ["headband off", "source lost", "source never came", "paused", "no disk"])
def test_the_deadline_holds(tmp_path, clock, fault):
    def act(*action):
        with pytest.raises(NotConfirmedError, match="in effect") if fault == "no disk" else nullcontext():
            bed.act(*action)

    source = FedSource()
    source.is_there = fault != "source never came"
    (tmp_path / "file").touch()
    out = tmp_path / "file" / "out" if fault == "no disk" else tmp_path
    with Bedside(out, source, wake_window="06:30-07:00", nightly=fault == "headband off") as bed:
        if source.is_there:
            bed.send(eeg(3), dead(10))
        source.problem = "The headband has gone." if fault == "source lost" else None
        if fault == "paused":
            bed.act("pause")
        clock.set("2026-01-15 06:59")
        act("note", "nearly")
        assert not bed.events("alarm")
        clock.set("2026-01-15 07:00")
        (alarm,) = wait_until(lambda: bed.events("alarm"))
        assert alarm["reason"] == "deadline"
        wait_until(lambda: bed.state.ringing)
        act("stop_alarm")
        assert not bed.state.ringing


def test_a_window_from_the_page_outlasts_restarts_and_rings_once(tmp_path, clock):
    def restart(now, **options):
        clock.set(f"2026-01-{now}")
        with Bedside(tmp_path, **options) as bed:
            bed.send(dead(0.1))
        return (
            [each["reason"] for each in bed.events("alarm")],
            bed.state.wake_window,
            bool(bed.state.ringing),
        )

    with Bedside(tmp_path) as bed:
        bed.act("wake_window", "6:30-7:00")
    assert restart("15 06:45") == ([], "06:30-07:00", False)
    assert restart("15 07:03") == (["deadline"], "06:30-07:00", True)
    assert restart("15 07:04") == ([], "06:30-07:00", True)
    assert restart("15 07:30") == ([], "06:30-07:00", False)
    assert restart("15 08:10", wake_window="07:30-08:00") == ([], "07:30-08:00", False)
    assert restart("16 08:00") == ([], None, False)


def test_a_sleeper_who_is_awake_in_the_window_is_rung_and_it_is_stored(tmp_path, clock):
    clock.set("2026-01-15 06:40")
    with Bedside(tmp_path, wake_window="06:30-07:00") as bed:
        bed.send(eeg(2))
        (alarm,) = wait_until(lambda: bed.events("alarm"))
    assert alarm["reason"] == "awake"
    assert ("event", alarm) in bed.recordings()[0].messages()


def test_the_command_rings_its_hook_with_no_source_and_no_broker(tmp_path):
    # A zone in which it is 06:59:55, so that the deadline is near.
    behind_s = (int(time.time()) - (7 * 3600 - 5)) % 86400
    zone = f"TEST+{behind_s // 3600}:{behind_s // 60 % 60:02}:{behind_s % 60:02}"
    rung = tmp_path / "rung"
    hook = f"alarm={sys.executable} -c 'import sys; open(sys.argv[1], \"w\").write(input())' {rung}"
    options = ("--wake-window", "06:30-07:00", "--on", hook, "--http", "off", "--out", tmp_path)
    with Mosquitto(tmp_path) as never_started:
        arguments = ("run", f"thinkgear:{tmp_path}/port", "--mqtt", never_started.url, *options)
        with Running(tmp_path, *arguments, env={"TZ": zone}) as run:
            run.wait_until(
                lambda: rung.exists() and '"deadline"' in rung.read_text() and "alarm" in run.stdout
            )
