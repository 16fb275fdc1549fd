"""Prints how often the smart alarm and a fixed one ring in labelled deep sleep, on the Sleep-EDF nights.

    python benchmarks/alarm.py DATA

The shipped model has seen these people, so models like it are fitted here with each fifth held out.
"""

import argparse
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
from statistics import fmean

import numpy as np

from streamscore.core._actions import WakeWindow
from streamscore.core._messages import EPOCH_S
from streamscore.labels._manifest import read_manifest
from streamscore.live.home._alarm import Alarm
from streamscore.training._choices import MethodChoice
from streamscore.training._nights import load_nights
from streamscore.training.evaluation._folds import cross_validate

WINDOW_EPOCHS = 60
DEADLINE_EVERY_EPOCHS = 20
HOUR_EPOCHS = 120
DEADLINE = datetime(2026, 1, 15, 7)
WINDOW = WakeWindow((DEADLINE - timedelta(seconds=WINDOW_EPOCHS * EPOCH_S)).time(), DEADLINE.time())
SPANS = {"5 h or more after falling asleep": (5, 24), "1 to 5 h after falling asleep": (1, 5)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA", help="the folder that holds sleep-edf-features/")
    print_table(decide(parser.parse_args().data))


def decide(data):
    method = MethodChoice().create()
    rows = read_manifest(data / "sleep-edf-features" / "manifest.csv")
    return cross_validate(method, list(load_nights(rows, method.features)), folds=5)


def ring(night, deadline):
    """The epoch into which the alarm rings, which is the one after the last that it has seen."""
    alarm, start_s = Alarm(), DEADLINE.timestamp() - deadline * EPOCH_S
    alarm.set(WINDOW, start_s)
    for epoch in range(deadline - WINDOW_EPOCHS - 10, deadline):
        now_s = start_s + (epoch + 1) * EPOCH_S
        alarm.follow({"stage": night.live[epoch], "probabilities": night.probabilities[epoch]}, now_s)
        if alarm.check(now_s):
            return epoch + 1
    raise AssertionError("the deadline passed in silence")


def deadlines(night, from_h, to_h):
    """Every ten minutes, up to the last sleep."""
    asleep = [epoch for epoch, label in enumerate(night.labels) if label in ("N1", "N2", "N3", "REM")]
    last = min(asleep[0] + to_h * HOUR_EPOCHS, asleep[-1])
    return range(asleep[0] + from_h * HOUR_EPOCHS, last, DEADLINE_EVERY_EPOCHS)


def print_table(nights):
    print("| deadlines | alarm | rings in N3 | 95% interval | in REM | minutes early |")
    print("|---|---|---:|---:|---:|---:|")
    for name, hours in SPANS.items():
        trials = [(night, deadline) for night in nights for deadline in deadlines(night, *hours)]
        smart = [ring(night, deadline) for night, deadline in trials]
        for kind, epochs in (("fixed", [deadline for _, deadline in trials]), ("smart", smart)):
            rings = [
                (night.subject, night.labels[epoch]) for (night, _), epoch in zip(trials, epochs, strict=True)
            ]
            shares = [fmean(label == stage for _, label in rings) for stage in ("N3", "REM")]
            early_min = fmean(trial[1] - epoch for trial, epoch in zip(trials, epochs, strict=True)) / 2
            low, high = interval(rings)
            print(
                f"| {len(trials):,}, {name} | {kind} | {shares[0]:.1%} | {low:.1%} to {high:.1%} | "
                f"{shares[1]:.1%} | {early_min:.0f} |"
            )


def interval(rings):
    """Of the share in N3, by drawing people."""
    totals = Counter(subject for subject, _ in rings)
    deep = Counter(subject for subject, label in rings if label == "N3")
    counts = np.array([(deep[subject], total) for subject, total in totals.items()])
    drawn = counts[np.random.default_rng(0).integers(len(counts), size=(2000, len(counts)))].sum(axis=1)
    return np.percentile(drawn[:, 0] / drawn[:, 1], [2.5, 97.5])


if __name__ == "__main__":
    main()
