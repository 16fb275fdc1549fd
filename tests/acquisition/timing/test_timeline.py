"""The timeline and the rate meter, on a made-up clock. A sample's value is its true place on the grid."""

import numpy as np
import pytest

from streamscore.acquisition._link import Arrival
from streamscore.acquisition.timing._rate_meter import RateMeter
from streamscore.acquisition.timing._stamps import MAX_GAP_S
from streamscore.acquisition.timing._timeline import GRACE_S, Timeline

RATE_HZ = 250
CHUNK = 25


class Scene:
    def __init__(self, counter_period=1):
        self.timeline = Timeline(RATE_HZ, trusted_pause_s=1.0, now_s=0.0)
        self.now_s, self.number, self.counter_period = 0.0, 0, counter_period

    def send(self, duration_s, *, speed=1.0, **marks):
        for _ in range(round(duration_s * RATE_HZ / CHUNK)):
            self.now_s += CHUNK / RATE_HZ / speed
            rows = np.arange(self.number, self.number + CHUNK, dtype=float)[:, None]
            self.timeline.add(Arrival(rows, counter_period=self.counter_period, **marks), self.now_s)
            self.number += CHUNK
            marks = {}
        return self

    def pause(self, duration_s, *, lose_s=0.0):
        for elapsed_s in np.linspace(0, duration_s, 50):
            self.timeline.wait(self.now_s + elapsed_s)
        self.now_s += duration_s
        self.number += round(lose_s * RATE_HZ)
        return self

    @property
    def samples(self):
        pieces = self.timeline.pieces
        return np.concatenate([np.full(p, np.nan) if isinstance(p, int) else p[:, 0] for p in pieces])

    def missing_s(self):
        """The time that is NaN. Every sample must be in its place, and the last one must be there."""
        samples = self.samples
        present = np.flatnonzero(np.isfinite(samples))
        np.testing.assert_allclose(samples[present], present, atol=1 if self.counter_period == 1 else 0)
        assert samples[-1] == self.number - 1
        return (len(samples) - len(present)) / RATE_HZ


def test_a_short_stall_costs_nothing():
    assert Scene().send(10).pause(4.5).send(4.5, speed=1000).send(3).missing_s() == 0


@pytest.mark.parametrize("speed", [1000, 4])
def test_a_late_burst_leaves_the_grid_in_place(speed):
    scene = Scene().send(10).pause(20).send(20 / (1 - 1 / speed), speed=speed).send(3)
    assert scene.missing_s() == pytest.approx(20 - GRACE_S, abs=0.01)


@pytest.mark.parametrize("silence_s", [2, 40])
def test_a_silence_that_left_no_mark_is_a_gap_by_the_host_clock(silence_s):
    scene = Scene().send(10).pause(silence_s, lose_s=silence_s).send(3)
    assert scene.missing_s() == pytest.approx(silence_s, abs=0.01)


def test_a_marked_gap_is_not_counted_twice():
    assert Scene().send(10).pause(40.2, lose_s=40).send(3, lost=40 * RATE_HZ).missing_s() == 40


def test_the_host_clock_adds_whole_turns_of_a_counter():
    scene = Scene(counter_period=256).send(10).pause(3.4, lose_s=800 / RATE_HZ).send(3, lost=800 % 256)
    assert scene.missing_s() == 800 / RATE_HZ


def test_silence_is_handed_on_at_the_nominal_rate():
    assert len(Scene().send(10).pause(65).samples) == pytest.approx((75 - GRACE_S) * RATE_HZ, abs=1)


def test_the_pauses_of_a_replay_are_no_gaps():
    scene = Scene()
    for _ in range(5):
        scene.send(20, speed=1e4).pause(2).send(0.1).pause(4)
    assert scene.send(1, speed=1e4).missing_s() == 0


def test_a_replay_may_skip_time_but_a_live_clock_that_jumps_is_no_gap():
    replay = Scene().send(20, speed=1e4).pause(0, lose_s=600).send(5, speed=1e4, lost=600 * RATE_HZ)
    assert replay.missing_s() == 600
    assert Scene().send(20).send(5, lost=600 * RATE_HZ).missing_s() == 0


def test_live_signal_after_a_replay_and_a_silence_is_not_dropped():
    assert Scene().send(600, speed=1e4).pause(40, lose_s=40).send(3).missing_s() == pytest.approx(
        40, abs=0.01
    )


@pytest.mark.parametrize("lost", [0, 12 * RATE_HZ, 9999 * RATE_HZ])
def test_a_new_connection_keeps_the_grid_whatever_its_stamps_say(lost):
    scene = Scene().send(10).pause(12, lose_s=12).send(3, lost=lost, reconnected=True)
    assert scene.missing_s() == pytest.approx(12, abs=0.01)


@pytest.mark.parametrize("notices_first", [True, False])
def test_a_host_suspended_for_a_week_costs_a_bounded_gap(notices_first):
    scene = Scene().send(10)
    scene.now_s += 7 * 86400
    if notices_first:
        scene.pause(2)
    pieces = scene.send(3).timeline.pieces
    assert sum(piece for piece in pieces if isinstance(piece, int)) / RATE_HZ == pytest.approx(
        MAX_GAP_S, abs=3
    )
    assert pieces[-1][-1, 0] == scene.number - 1


def meter_after(times_s, count):
    meter, was_short = RateMeter(1000), False
    for time_s in times_s:
        meter.add(time_s, count)
        was_short |= meter.wrong_rate is not None
    return meter, was_short


def test_a_slow_sender_is_measured_within_twelve_seconds_and_recovers():
    meter, _ = meter_after(np.arange(0, 12, 0.02), 11)
    assert meter.wrong_rate.received_hz == pytest.approx(550)
    for time_s in np.arange(12, 18, 0.02):
        meter.add(time_s, 20)
    assert meter.wrong_rate is None


def test_bursts_and_stalls_do_not_move_the_measured_rate():
    times_s = np.ceil(np.arange(0.01, 60, 0.02) * 2) / 2
    times_s[(times_s > 20) & (times_s < 22.5)] = 22.5
    meter, was_short = meter_after(times_s, 20)
    assert meter.rate_hz == pytest.approx(1000, rel=1e-3)
    assert not was_short


def test_a_fast_sender_is_measured_but_never_short():
    meter, was_short = meter_after(np.arange(0, 30, 0.02), 2000)
    assert meter.rate_hz == pytest.approx(100_000)
    assert not was_short


@pytest.mark.parametrize(("stall_s", "missing_s"), [(4, 4.2), (5.6, 5.8 + 5.6 - GRACE_S)])
def test_the_last_samples_of_a_sender_that_died_in_a_stall_come_before_its_gap(stall_s, missing_s):
    scene = Scene().send(10).pause(stall_s).send(1.4, speed=1e4).pause(1.6, lose_s=stall_s + 0.2)
    scene.send(5, lost=round((stall_s + 0.2) * RATE_HZ))
    assert scene.missing_s() == pytest.approx(missing_s, abs=0.01)


def test_a_sender_of_long_chunks_is_not_held_back_for_good_after_a_silence():
    scene = Scene().send(10).pause(40, lose_s=40)
    for _ in range(5):
        scene.pause(2).send(2, speed=1e4)
    assert np.isfinite(scene.samples[-6 * RATE_HZ :]).all()
    assert len(scene.samples) == pytest.approx(60 * RATE_HZ, abs=2)


@pytest.mark.parametrize("counter_period", [1, 250])
@pytest.mark.parametrize("buffered_s", [1, 39])
def test_what_an_overflowed_buffer_held_is_a_gap(buffered_s, counter_period):
    scene = Scene(counter_period).send(10)
    scene.now_s += 120
    scene.send(buffered_s, speed=1e4).pause(0, lose_s=120 - buffered_s).send(5)
    assert 120 <= scene.missing_s() < 120.5


def test_a_stamped_burst_is_kept_although_it_does_not_catch_up():
    scene = Scene().send(10)
    scene.now_s, scene.number = scene.now_s + 120, scene.number + 81 * RATE_HZ
    for _ in range(390):
        scene.send(0.1, speed=1e6, stamp_s=1.0)
    for _ in range(50):
        scene.send(0.1, stamp_s=1.0)
    assert scene.missing_s() == pytest.approx(81, abs=0.01)
