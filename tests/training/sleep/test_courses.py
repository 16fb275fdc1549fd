import numpy as np
import pytest

from streamscore.training.sleep._courses import WAKE, draw_course
from streamscore.training.sleep._noises import blink_noise, made_noises

NIGHT = np.repeat([0, 1, 2, 3, 0, 2, 4, 0], [60, 10, 200, 100, 10, 200, 100, 60])


def courses(stages, count=300):
    random = np.random.default_rng(0)
    levels = random.normal(size=(len(stages), 4))
    return [draw_course(stages, levels, random) for _ in range(count)]


def longest_wake(stages):
    edges = np.flatnonzero(np.r_[True, stages != WAKE, True])
    return np.diff(edges).max() - 1


def test_an_ordinary_night_gives_sleepless_ones_naps_and_hours_of_wake_amid_sleep():
    takes = [NIGHT[course.epochs] for course in courses(NIGHT)]
    onsets = [np.argmax(take != WAKE) for take in takes]
    assert any(len(take) > 480 and (take == WAKE).all() for take in takes)
    assert any(onset > 240 and len(take) - onset <= 120 for take, onset in zip(takes, onsets, strict=True))
    assert any(onset and longest_wake(take[onset:]) > 240 for take, onset in zip(takes, onsets, strict=True))


def test_repeated_wake_does_not_crowd_out_sleep():
    shown = np.concatenate([NIGHT[epochs[weights > 0]] for epochs, weights in courses(NIGHT)])
    assert np.mean(shown == WAKE) < 0.4


@pytest.mark.parametrize("stages", [[2], [0], [0] * 30, [2] * 30, [-1, 0, -1], [2] * 5 + [0] * 15])
def test_any_night_gives_takes_that_end_in_a_shown_epoch(stages):
    for epochs, weights in courses(np.array(stages), 60):
        assert len(epochs) == len(weights)
        assert 0 <= epochs.min() <= epochs.max() < len(stages)
        assert weights[-1] > 0


def test_blinks_are_added_to_wake_alone_and_hiss_to_every_stage():
    awake, random = NIGHT == WAKE, np.random.default_rng(0)
    np.testing.assert_array_equal(blink_noise(np.ones((1, 100))).draw_sizes(awake, random) > 0, awake)
    assert made_noises()[0].draw_sizes(awake, random).all()
