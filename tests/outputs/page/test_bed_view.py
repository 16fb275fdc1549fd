import json
import time
import tracemalloc
from base64 import b64decode

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.beds import (
    MUSE,
    RATE_HZ,
    STARTED_AT,
    FedView,
    alerts,
    begun_view,
    depth,
    entry,
    event,
    live,
    muse_chunk,
    sine,
    stage,
    worked_view,
)

from streamscore.core._lead import Chunk
from streamscore.outputs._updates import StandingBy, StayRead
from streamscore.outputs.page._feed import BedFrames, WardFrames
from streamscore.outputs.page._series import Series


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


@pytest.fixture
def clock():
    return Clock()


def flow(view, clock, seconds, *, speed=1.0):
    for _ in range(4 * seconds):
        clock.now_s += 0.25
        view.add_signal(Chunk(np.ones(round(RATE_HZ / 4 * speed))))


def test_a_stage_is_withdrawn_when_the_signal_stops(clock):
    view = begun_view(clock=clock)
    flow(view, clock, 10)
    view.publish("live", live("N2", time_s=10))
    assert view.present()["stage"] == "N2"
    assert view.trace()
    with view.watching():
        clock.now_s += 4
        assert view.present() == {"state": "silent", "problem": None}
    assert view.trace() is None


@pytest.mark.parametrize(("speed", "due_s"), [(1, 10), (0.5, 20)])
def test_a_stage_is_withdrawn_when_the_next_is_overdue(clock, speed, due_s):
    view = begun_view(clock=clock)
    view.publish("live", live("N2", time_s=0))
    flow(view, clock, due_s + 1, speed=speed)
    assert view.present()["state"] == "current"
    flow(view, clock, round(3 / speed), speed=speed)
    assert view.present()["state"] == "silent"


@pytest.mark.parametrize(("topic", "payload", "due_s"), [("live", live("W"), 10), ("depth", depth(50), 1)])
def test_a_followed_bed_that_stays_online_but_says_nothing(clock, topic, payload, due_s):
    view = FedView("far", mode="sleep", clock=clock)
    view.set_status("online")
    view.publish(topic, payload)
    clock.now_s += due_s + 1
    assert view.present()["state"] == "current"
    clock.now_s += 3
    assert view.present()["state"] == "silent"


def test_a_retained_status_alone_does_not_keep_a_bed_waiting(clock):
    view = FedView("far", mode="sleep", clock=clock)
    view.set_status("online")
    assert view.present()["state"] == "waiting"
    clock.now_s += 14
    assert view.present()["state"] == "silent"


@pytest.mark.parametrize("status", ["no_signal", "offline"])
def test_a_stage_does_not_come_back_after_an_interruption(status):
    view = begun_view()
    view.publish("live", live("N3"))
    view.set_status(status, "unplugged")
    assert view.present() == {"state": status, "problem": "unplugged"}
    view.set_status("online")
    assert view.present()["state"] == "waiting"


def test_stored_and_delayed_messages_are_history_only():
    night, case = begun_view(), begun_view("anesthesia")
    night.publish("stage", stage(0, "N2"))
    case.publish("depth", depth(45), current=False)
    assert night.present()["state"] == case.present()["state"] == "waiting"
    assert night.stay.recording.decisions.end == case.stay.recording.decisions.end == 1


def test_the_hypnogram_has_revisions_and_holes():
    view = begun_view()
    for message in (stage(0, "W"), stage(1, None), stage(3, "N2", revised={"epoch": 0, "stage": "N1"})):
        view.publish("stage", message)
    assert view.stay.timeline().figures["hypnogram"] == "1--2"


def test_a_followed_bed_keeps_recordings_apart():
    view = FedView("far", mode="sleep")
    view.publish("stage", stage(0, "N3", recording="20260101T220000Z"))
    view.publish("live", live("W", recording="20260102T220000Z"))
    view.publish("stage", stage(0, "W", recording="20260102T220000Z"))
    view.publish("stage", stage(1, "N3", recording="20260101T220000Z"))
    assert view.stay.timeline().figures["hypnogram"] == "W"


_JUNK = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["epoch", "stage", "alert", "priority"]), inner)
    ),
    max_leaves=3,
)


@given(
    st.fixed_dictionaries(
        dict.fromkeys(
            {
                **stage(0, "W"),
                **live("W"),
                **depth(1),
                **alerts(),
                **event("", 0, text=0, advice=0, battery=0),
            },
            _JUNK,
        )
    )
)
def test_nonsense_from_a_broker_still_gives_valid_frames(payload):
    view = FedView("far", mode="sleep")
    for topic in ("stage", "live", "event", "depth"):
        view.publish(topic, payload)
        for frames in (BedFrames(view), WardFrames({"far": view})):
            assert json.loads(json.dumps(frames.next(), allow_nan=False))


def test_a_series_forgets_what_is_older_than_it_keeps():
    series = Series(step_s=1, width=1, kept_s=4)
    for index in (0, 1, 2, 3, 5, 0):
        series.put(index, index + 1)
    assert (series.first, series.rows().ravel().tolist()) == (2, [3, 4, 0, 6])
    series.put(10**8, 9)
    assert series.rows().ravel().tolist() == [0, 0, 0, 9]


@pytest.mark.parametrize(("mode", "bin_hz"), [("sleep", 0.25), ("anesthesia", 0.5)])
def test_the_spectrogram_has_a_sine_at_its_frequency_and_power(mode, bin_hz):
    view = begun_view(mode)
    view.add_signal(
        Chunk(np.concatenate([sine(60) + 5000, np.full(45 * RATE_HZ, np.nan), np.zeros(46 * RATE_HZ)]))
    )
    series = view.stay.recording.spectrogram.series
    column = series.rows()[60 // series.step_s - 1]
    assert (column.argmax() + 1) * bin_hz == 10
    assert (10 ** ((column / 3 - 35) / 10)).sum() * bin_hz == pytest.approx(20**2 / 2, rel=0.05)
    assert not series.rows(70 // series.step_s).any()


@pytest.mark.parametrize("seconds", [11, 500])
def test_the_trace_is_conditioned_and_shows_gaps(seconds):
    view = begun_view()
    samples = sine(seconds) + 40_000 + np.sin(2 * np.pi * 60 * np.arange(seconds * RATE_HZ) / RATE_HZ) * 10
    samples[-3 * RATE_HZ : -2 * RATE_HZ] = np.nan
    for piece in np.array_split(samples, 40):
        view.add_signal(Chunk(piece))
    steps = np.frombuffer(b64decode(view.trace()["samples"]), "<i2")
    assert (steps == -32768).sum() == 100
    assert np.sqrt(np.mean((steps[200:600] / 10) ** 2)) == pytest.approx(20 / np.sqrt(2), rel=0.03)


def test_a_frame_holds_only_what_changed():
    view = begun_view("anesthesia")
    frames = BedFrames(view)
    for second in range(1, 100):
        view.publish("depth", depth(50, time_s=second))
    assert len(b64decode(frames.next()["decisions"]["rows"])) == 99 * 4
    assert frames.next() == {}
    view.publish("depth", depth(50, time_s=100))
    assert frames.next()["decisions"]["start"] == 99


def test_memory_does_not_grow_while_nobody_watches():
    view, hour = begun_view(), sine(3600)

    def held_after(hours):
        for _ in range(hours):
            view.add_signal(Chunk(hour))
            for _ in range(120):
                view.publish("stage", stage(view.stay.recording.decisions.end, "N2"))
                view.publish("event", {"event": "awakening", "time_s": 0})
        return tracemalloc.get_traced_memory()[0]

    held_after(1)
    tracemalloc.start()
    try:
        assert -held_after(1) + held_after(4) < 20_000
    finally:
        tracemalloc.stop()


def test_a_bed_that_nobody_watches_needs_signal_only_with_its_messages(clock):
    view = begun_view(clock=clock)
    view.add_signal(Chunk(sine(10)))
    view.publish("live", live("N2", time_s=10))
    clock.now_s += 11
    assert view.present()["state"] == "current"
    with view.watching():
        assert (view.present()["state"], view.trace()) == ("current", None)
    clock.now_s += 3
    assert view.present()["state"] == "silent"


@pytest.mark.parametrize(
    ("first", "letters", "now", "expected"),
    [
        (0, "WWW1222", "N2", ("asleep", 3, False)),
        (0, "WW22W22??2", "N2", ("asleep", 2, False)),
        (0, "22WW1W22", "N2", ("asleep", 4, False)),
        (0, "222" + "?" * 10 + "22", "N2", ("asleep", 13, False)),
        (0, "222WW1W", "W", ("awake", 3, False)),
        (0, "WW222", "W", None),
        (0, "22WW", "N1", None),
        (50, "2222", "N3", ("asleep", 50, True)),
    ],
)
def test_since_when_someone_has_been_asleep_or_awake(first, letters, now, expected):
    view = begun_view()
    for epoch, letter in enumerate(letters, first):
        view.publish("stage", stage(epoch, {"W": "W", "1": "N1", "2": "N2"}.get(letter)))
    view.publish("live", live(now))
    spell = view.present()["spell"]
    assert (spell and (spell["kind"], spell["from_s"] / 30, spell["or_earlier"])) == expected


def test_time_without_a_stage_runs_from_the_first_bad_signal(clock):
    view, far = begun_view(clock=clock), FedView("far", mode="sleep", clock=clock)
    view.publish("live", live(None, quality="contact"))
    clock.now_s += 120
    for each in (view, far):
        each.set_status("no_signal")
    clock.now_s += 610
    assert view.present()["unscored_min"] == 12
    assert "unscored_min" not in far.present()  # Its retained status may be days old.
    view.set_status("online")
    view.publish("live", live("W"))
    assert "unscored_min" not in view.present()


def test_a_pause_hides_the_stage_and_does_not_bring_it_back():
    view = begun_view()
    view.publish("live", live("N3"))
    view.set_state({"paused": True})
    assert view.present() == {"state": "paused", "problem": None}
    view.set_state({"paused": False})
    assert view.present()["state"] == "waiting"


def test_alerts_outlast_the_signal_but_not_the_bed(clock):
    view, far = begun_view(clock=clock), FedView("far", mode="sleep", clock=clock)
    for each in (view, far):
        each.set_status("no_signal")
        each.publish("live", live(None, quality="gap", **alerts(signal_lost="medium")))
        assert each.sounding() == ["medium"]
    clock.now_s += 60
    assert (view.sounding(), far.sounding()) == (["medium"], [])
    view.set_status("offline")
    assert view.sounding() == []


@pytest.mark.parametrize("between_nights", [False, True])
def test_last_night_stays_in_sight_until_a_new_patient(between_nights):
    view, _ = worked_view()
    view.publish("stage", stage(0, "N2"))
    view.enter("note", "medication", 5)
    if between_nights:
        view.take(StandingBy(MUSE))
    assert (view.stay.timeline().figures["total_sleep_min"], len(view.stay.timeline().notes)) == (0.5, 1)
    view.take(StayRead("next", (), None))
    view.publish("event", event("marker", 6, text="a late message of the last recording"))
    assert (view.stay.timeline().figures, view.stay.timeline().notes) == (None, [])


def test_a_note_that_is_both_entry_and_event_is_shown_once_and_can_be_withdrawn():
    own, far = begun_view(), FedView("far", mode="sleep")
    own.enter("note", "tea", 5, id="a")
    for view in (own, far):
        view.publish("event", event("marker", 5, text="tea", id="a", time="2026-12-21T22:30:05Z"))
        view.publish("event", event("marker", 7, text="from LSL"))
        assert [note["text"] for note in view.stay.timeline().notes] == ["tea", "from LSL"]
    own.take(StayRead("", (entry("note", "tea", 5, id="a", withdrawn=True),), None))
    far.publish("event", event("withdraw", 9, text="a", id="b"))
    for view in (own, far):
        assert [note["text"] for note in view.stay.timeline().notes] == ["from LSL"]
    far.publish("event", event("withdraw", 9, text="b", id="c"))
    assert len(far.stay.timeline().notes) == 2


def test_the_figures_count_from_lights_off_and_a_restart_is_no_dropout():
    view = begun_view()
    for epoch, name in enumerate(["W"] * 76 + ["N2"] * 40):
        view.publish("stage", stage(epoch, name))
    view.publish("event", event("signal_lost", 100))
    view.publish("event", event("signal_lost", 200, restart=True))
    assert view.stay.timeline().figures["sleep_latency_min"] == 38
    view.enter("note", "lights off", 9 * 60)
    figures = view.stay.timeline().figures
    assert (figures["sleep_latency_min"], figures["dropouts"]) == (29, 1)


def test_the_trace_and_the_fit_follow_the_scored_lead(clock):
    view = begun_view(lead=MUSE, clock=clock)
    with view.watching():
        view.publish("live", live("N2", lead="AF8-TP9"))
        view.add_signal(muse_chunk(12, loose=["AF7"]))
        while (fit := view.fit()) is None:
            time.sleep(0.01)
        assert [(each["state"], each["used"]) for each in fit] == [
            ("good", True),
            ("poor", False),
            ("good", True),
            ("good", False),
        ]
        assert view.describe()["lead"] == "AF8-TP9"
        assert np.abs(np.frombuffer(b64decode(view.trace()["samples"]), "<i2")).mean() < 1000
        clock.now_s += 4
        assert view.fit() is None
    view.begin(MUSE, "next")
    assert view.describe()["lead"] == "AF7-TP10"


@pytest.mark.parametrize(
    ("time", "clock_s"), [("2026-12-22T04:33:00Z", 21_780), ("2026-12-21T22:36:00Z", 21_600)]
)
def test_a_note_is_timed_by_the_clock_unless_in_a_fast_replay(time, clock_s):
    view = begun_view()
    view.publish("event", event("marker", 21_600, text="medication", time=time))
    assert view.stay.timeline().notes[0]["at_s"] == STARTED_AT.timestamp() + clock_s
