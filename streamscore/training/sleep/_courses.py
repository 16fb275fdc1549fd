"""The course of a take: which epochs of a labelled night follow each other in it.

The labelled nights are all of people who fall asleep soon and sleep for hours. Rearranged, they also give
naps, hours of lying awake before or amid sleep, and nights with no sleep at all.
"""

from typing import NamedTuple

import numpy as np

from streamscore.core._arrays import Floats, Integers
from streamscore.core._messages import STAGES

WAKE = STAGES.index("W")
_SHARES = {
    "brief rest": 0.13,
    "sleepless": 0.1,
    "nap": 0.08,
    "brief": 0.31,
    "late start": 0.12,
    "night": 0.13,
    "awake before": 0.04,
    "awake amid": 0.09,
}
_BRIEF_REST_EPOCHS, _BRIEF_EPOCHS, _LATE_START_EPOCHS, _NAP_EPOCHS = 20, 40, 300, 120
# By stage, and last for none. Most recordings begin awake, and with no history quiet wake looks like REM.
_START_CHANCES = np.array([3, 0.7, 1, 1.5, 0.5, 1])
# Sleep-EDF's tables all begin 60 epochs before sleep, which a network would learn to count.
_START_JITTER_EPOCHS = 60
_FEWEST_WAKE_EPOCHS = 15
# The second band is about 1 to 3 Hz, which is least when the eyes and the body are still.
_STILLNESS_BAND = 1
_QUIETEST_SHARE, _MOST_STIRRING = 0.2, 0.5
_LONG_SPELL_EPOCHS, _SHORT_SPELL_EPOCHS, _REPEATED_EPOCHS = (30, 1000), (10, 70), (4, 100)
_FIRST_SHOWN_EPOCHS, _LAST_SHOWN_EPOCHS, _REPEATED_WAKE_WEIGHT = 30, 70, 0.5
# Without them, a network trusts too much that a stage goes on, and misses short awakenings.
_MOST_INTRUSIONS = 0.05


class Course(NamedTuple):
    """An epoch of weight 0 is part of the night so far, but is not shown to the network."""

    epochs: Integers
    weights: Floats


def draw_course(stages: Integers, levels: Floats, random: np.random.Generator) -> Course:
    """``levels`` has a column for each band. Wake counts as quiet where it is weak in one of them."""
    wake = np.flatnonzero(stages == WAKE)
    kind = list(_SHARES)[np.searchsorted(np.cumsum([*_SHARES.values()])[:-1], random.random())]
    if kind in ("brief", "late start"):
        chances = np.cumsum(_START_CHANCES[stages])
        first = int(np.searchsorted(chances, random.random() * chances[-1]))
        return _stretch(stages, first, _BRIEF_EPOCHS if kind == "brief" else _LATE_START_EPOCHS, random)
    onset = int(np.argmax(stages > WAKE))
    first = int(random.integers(min(onset, _START_JITTER_EPOCHS) + 1))
    if kind == "night" or len(wake) < _FEWEST_WAKE_EPOCHS:
        return _stretch(stages, first, len(stages), random)
    if kind == "brief rest":
        epochs = _quiet(wake, levels[:, _STILLNESS_BAND], random)
        epochs = epochs[random.integers(len(epochs)) :][:_BRIEF_REST_EPOCHS]
        return Course(epochs, np.ones(len(epochs)))
    awake = _lying_awake(wake, levels, random)
    if kind == "sleepless":
        return awake
    if kind == "nap":
        return _join(awake, _stretch(stages, max(onset - int(random.integers(10)), 0), _NAP_EPOCHS, random))
    night = _stretch(stages, first, len(stages), random)
    if kind == "awake before":
        return _join(awake, night)
    cut = int(random.integers(len(night.epochs)))
    before = Course(night.epochs[:cut], np.where(np.arange(cut) >= cut - _BRIEF_EPOCHS, 1.0, 0.0))
    after = slice(cut, cut + _NAP_EPOCHS)
    return _join(before, awake, Course(night.epochs[after], night.weights[after]))


def _stretch(stages: Integers, first: int, longest: int, random: np.random.Generator) -> Course:
    """Consecutive epochs, with pairs swapped in from changes of stage elsewhere, as in broken sleep."""
    epochs = np.arange(first, min(first + longest, len(stages)))
    changes = np.flatnonzero(stages[1:] != stages[:-1])
    if len(changes):
        places = np.flatnonzero(random.random(len(epochs) - 1) < random.uniform(0, _MOST_INTRUSIONS))
        sources = random.choice(changes, len(places))
        epochs[places], epochs[places + 1] = sources, sources + 1
    return Course(epochs, np.ones(len(epochs)))


def _quiet(wake: Integers, level: Floats, random: np.random.Generator) -> Integers:
    return np.sort(wake[np.argsort(level[wake])[: int(len(wake) * random.uniform(_QUIETEST_SHARE, 1))]])


def _lying_awake(wake: Integers, levels: Floats, random: np.random.Generator) -> Course:
    """Up to hours of one kind of wake, and often a spell of another, as when a reader closes the eyes."""
    spells = (_LONG_SPELL_EPOCHS, _SHORT_SPELL_EPOCHS)[: random.integers(1, 3)]
    epochs = np.concatenate([_spell(wake, levels, _draw_count(*limits, random), random) for limits in spells])
    weights = np.full(len(epochs), _REPEATED_WAKE_WEIGHT)
    weights[_FIRST_SHOWN_EPOCHS:-_LAST_SHOWN_EPOCHS] = 0
    return Course(epochs, weights)


def _spell(wake: Integers, levels: Floats, count: int, random: np.random.Generator) -> Integers:
    """Repeats some neighbouring epochs of quiet wake.

    Other waking epochs come between, or stillness beside a movement would pass for sleep beside wake.
    """
    band = _STILLNESS_BAND if random.random() < 0.4 else random.integers(levels.shape[1])
    quiet = _quiet(wake, levels[:, band], random)
    few = min(_draw_count(*_REPEATED_EPOCHS, random), len(quiet))
    epochs: Integers = random.choice(quiet[random.integers(len(quiet) - few + 1) :][:few], count)
    stirring = random.random(count) < random.uniform(-_MOST_STIRRING, _MOST_STIRRING)
    epochs[stirring] = random.choice(random.choice(wake, few), stirring.sum())
    return epochs


def _draw_count(fewest: int, most: int, random: np.random.Generator) -> int:
    return round(float(fewest * (most / fewest) ** random.random()))


def _join(*courses: Course) -> Course:
    return Course(*map(np.concatenate, zip(*courses, strict=True)))
