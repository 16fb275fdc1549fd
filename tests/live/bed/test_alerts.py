from datetime import UTC, datetime

import pytest

from streamscore import DepthMessage, LiveMessage, StageMessage
from streamscore.core._actions import new_id
from streamscore.core._entries import Entry
from streamscore.live.bed._events import Events
from streamscore.live.journal._stay import Stay

INDUCED = [50] * 40


class Bed:
    """Feeds values at their own pace, and gives the alert events as (time, event, alert)."""

    def __init__(self, *, anesthesia=True, delay_s=None, **limits):
        self.events = Events(anesthesia=anesthesia, limits=limits, alert_delay_s=delay_s)
        self.alerts = self.events.alerts
        self.stay = Stay()
        self.time_s = 0

    def enter(self, kind, text="", details=None):
        now = datetime.now(UTC)
        self.stay.add(
            Entry(id=new_id(), kind=kind, text=text, time=now, bed_time_s=self.time_s, details=details or {})
        )

    def fields(self):
        return self.alerts.fields(self.stay, self.time_s)

    def follow(self, kind, step_s, battery_percent=None, **fields):
        self.time_s += step_s
        blank = dict.fromkeys(kind.__dataclass_fields__.keys() - {"topic"})
        times = {"onset_s": self.time_s - 30} if kind is StageMessage else {"time_s": self.time_s}
        message = kind(**blank | {"quality": "ok"} | times | fields)
        events = list(self.events.follow(message, source_is_up=True, battery_percent=battery_percent))
        for change in self.alerts.changes(self.stay):
            self.enter(*change)
        return [(each["time_s"], each["event"], each["alert"]) for each in events if "alert" in each]

    def show(self, indexes, ratio=0):
        blank = {"quality": "flat"}
        seconds = [blank if each is None else {"index": each, "suppression_ratio": ratio} for each in indexes]
        return [event for second in seconds for event in self.follow(DepthMessage, 1, **second)]

    def stage(self, hypnogram):
        stages = [None if stage == "-" else stage for stage in hypnogram.split()]
        return [event for stage in stages for event in self.follow(StageMessage, 30, stage=stage)]

    def detail(self, key):
        return [each[key] for each in self.fields()["alert_details"]]


def test_a_given_delay_is_kept_and_a_blank_index_ends_no_alert():
    bed = Bed(index_high=60, delay_s=10)
    assert bed.show(INDUCED + [62] * 5 + [50] + [62] * 14 + [None] * 400) == [
        (57, "alert_begin", "index_high")
    ]
    assert bed.alerts.names == ["index_high", "signal_lost"]
    assert bed.show([50] * 31) == [(491, "alert_end", "index_high")]
    assert bed.alerts.names == []


@pytest.mark.parametrize(
    ("index", "wait_s", "priority"),
    [(62, 51, "medium"), (75, 11, "high"), (38, 51, "low"), (25, 11, "medium")],
)
def test_a_far_excursion_alerts_sooner_and_more_urgently(index, wait_s, priority):
    bed = Bed(index_low=40, index_high=60)
    assert [event[0] for event in bed.show(INDUCED + [index] * 60)] == [40 + wait_s]
    assert bed.detail("priority") == [priority]


def test_hovering_at_a_limit_is_one_alert_that_is_quiet_inside_it():
    bed = Bed(index_low=40)
    assert len(bed.show(([38] * 70 + [42] * 70) * 10)) == 1
    assert (bed.detail("recovering"), bed.detail("sounding")) == ([True], [False])
    assert bed.show([42] * 300) == [(1631, "alert_end", "index_low")]


def test_an_alert_that_fell_quiet_waits_again_before_it_sounds():
    bed = Bed(index_low=40)
    bed.show([38] * 70 + [42] + [38] * 50)
    assert (bed.detail("recovering"), bed.detail("sounding")) == ([False], [False])
    bed.show([38])
    assert bed.detail("sounding") == [True]


def test_a_small_suppression_limit_can_be_cleared():
    bed = Bed(suppression_high=2)
    assert len(bed.show([30] * 20, ratio=30) + bed.show([45] * 31)) == 2


def test_before_induction_neither_waking_nor_a_lost_signal_alerts():
    bed = Bed(index_high=60)
    assert bed.show([95] * 600 + [55] * 10 + [95] * 60 + [None] * 60) == []
    assert bed.fields() == {"alerts": [], "alert_details": [], "alerts_armed": False, "silenced_s": 0}
    bed.show([*INDUCED, None])
    assert (bed.alerts.names, bed.fields()["alerts_armed"]) == (["signal_lost"], True)


@pytest.mark.parametrize(("marker", "times_s"), [("Induction", [310]), ("incision", [11]), ("bolus", [])])
def test_a_marker_arms_the_alerts_of_a_patient_who_stays_awake(marker, times_s):
    bed = Bed(index_high=60)
    bed.enter("note", marker)
    bed.alerts.arm_by(bed.stay)
    assert [event[0] for event in bed.show([95] * 400)] == times_s


def test_an_acknowledged_alert_sounds_again_when_it_grows_urgent():
    bed = Bed(index_high=60)
    bed.show(INDUCED + [65] * 60)
    bed.enter("acknowledge", "index_low")
    assert bed.detail("sounding") == [True]
    bed.enter("acknowledge")
    bed.show([65] * 60)
    assert bed.detail("sounding") == [False]
    bed.show([85] * 11)
    assert (bed.detail("sounding"), bed.detail("priority")) == ([True], ["high"])


def test_silence_ends_by_itself():
    bed = Bed(index_high=60)
    bed.show(INDUCED)
    bed.enter("silence", "120")
    bed.show([85] * 119)
    assert (bed.detail("sounding"), bed.fields()["silenced_s"]) == ([False], 1)
    bed.show([85])
    assert bed.detail("sounding") == [True]


def test_waking_is_counted_across_dozing_and_ends_with_sleep():
    bed = Bed(anesthesia=False, awake_for=2)
    assert bed.stage("N2 N2 N2 W N2 W N2 W W N1 - W") == []
    assert bed.stage("W") == [(390, "alert_begin", "awake")]
    assert bed.stage("N1 N2 N2") == [(480, "alert_end", "awake")]


def test_a_sleeper_is_lost_for_two_minutes_before_it_alerts_and_never_in_a_pause():
    bed = Bed(anesthesia=False)
    for _ in range(13):
        bed.follow(LiveMessage, 10, quality="flat")
    assert bed.alerts.names == []
    bed.follow(LiveMessage, 10, quality="flat")
    assert (bed.alerts.names, bed.detail("since_s")) == (["signal_lost"], [20])
    bed.events.pause(bed.time_s)
    assert bed.alerts.names == []


def test_a_low_battery_alerts_once_until_it_is_charged():
    bed = Bed(anesthesia=False)
    events = [each for left in (11, 9, 11, None, 9, 40) for each in bed.follow(LiveMessage, 10, left)]
    assert events == [(20, "alert_begin", "battery_low"), (60, "alert_end", "battery_low")]
