"""How far a night's figures, such as total sleep, lie from those of its labels."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamscore.analysis._statistics import SLEEP_STAGES, sleep_statistics
from streamscore.core._arrays import Floats

Stages = Sequence[str | None]
# For each figure, what to add to a model's value to get the low and the high end of its likely range.
Margins = Mapping[str, Sequence[float]]

MARGIN_COVERAGE = 0.9
# The errors of fewer nights than this do not span those of 9 in 10 new nights.
FEWEST_NIGHTS_FOR_MARGINS = 19
# These say how much was recorded and scored, not how the person slept.
_NOT_COMPARED = ("time_in_bed_min", "unscorable_min", "movement_min")


class FigurePair(NamedTuple):
    labelled: float
    decided: float

    @property
    def error(self) -> float:
        return self.decided - self.labelled


def pair_figures(labels: Stages, decisions: Stages) -> dict[str, FigurePair]:
    """The report's figures of one night, by its keys. A stage's are named like ``stage_min.N1``.

    Only labelled epochs count, and a night with labels for less than half its length has no figures.
    A figure that either side lacks, such as REM latency without REM, is left out.
    """
    labelled = [epoch for epoch, label in enumerate(labels) if label]
    if not labelled or 2 * len(labelled) < labelled[-1] + 1 - labelled[0]:
        return {}
    span = range(labelled[0], labelled[-1] + 1)
    sides = [[side[epoch] if labels[epoch] else None for epoch in span] for side in (labels, decisions)]
    if any("S" in side for side in sides):
        sides = [["S" if stage in SLEEP_STAGES else stage for stage in side] for side in sides]
    of_labels, of_decisions = map(_flat_figures, sides)
    return {
        key: FigurePair(value, of_decisions[key]) for key, value in of_labels.items() if key in of_decisions
    }


def measure_margins(nights: Iterable[tuple[Stages, Stages]]) -> dict[str, tuple[float, float]]:
    """The margins that held the labels' value on 9 in 10 of these nights, which must have been held out."""
    by_figure = defaultdict(list)
    for labels, decisions in nights:
        for key, pair in pair_figures(labels, decisions).items():
            by_figure[key].append(pair.error)
    tail = (1 - MARGIN_COVERAGE) / 2
    margins = {}
    for key, errors in by_figure.items():
        if len(errors) >= FEWEST_NIGHTS_FOR_MARGINS:
            # Weibull's quantiles have the stated coverage on new nights; the usual ones are too narrow.
            low, high = np.quantile(np.negative(errors), [tail, 1 - tail], method="weibull").tolist()
            margins[key] = (round(low, 2), round(high, 2))
    return margins


class ComparedNight(NamedTuple):
    subject: str
    pairs: Mapping[str, FigurePair]
    margins: Margins


def compare_figures(nights: Sequence[ComparedNight]) -> dict[str, Any]:
    """Bland and Altman's statistics of each figure, under the report's keys."""
    keys = dict.fromkeys(key for night in nights for key in night.pairs)
    return nest({key: _compare(key, [night for night in nights if key in night.pairs]) for key in keys})


def nest(flat: Mapping[str, Any]) -> dict[str, Any]:
    """Give ``stage_min.N1`` the place that it has in a report."""
    nested: dict[str, Any] = {}
    for key, value in flat.items():
        group, _, name = key.rpartition(".")
        (nested.setdefault(group, {}) if group else nested)[name] = value
    return nested


def _compare(key: str, nights: Sequence[ComparedNight]) -> dict[str, Any]:
    errors = np.array([night.pairs[key].error for night in nights])
    bias = float(errors.mean())
    held = [
        night.margins[key][0] <= round(-night.pairs[key].error, 2) <= night.margins[key][1]
        for night in nights
        if key in night.margins
    ]
    return {
        "nights": len(nights),
        "labelled_mean": float(np.mean([night.pairs[key].labelled for night in nights])),
        "bias": bias,
        "bias_interval": _bias_interval(errors, [night.subject for night in nights]),
        "limits_of_agreement": _around(bias, 1.96 * errors.std(ddof=1)) if len(errors) > 1 else None,
        "mean_absolute_error": float(np.abs(errors).mean()),
        "within_margin": float(np.mean(held)) if held else None,
    }


def _bias_interval(errors: Floats, subjects: Sequence[str]) -> list[float] | None:
    """The 95% confidence interval. A subject's nights err alike, so their errors are summed first."""
    from scipy.special import stdtrit

    sums = np.bincount(np.unique(subjects, return_inverse=True)[1], errors - errors.mean())
    if len(sums) < 2:
        return None
    standard_error = np.sqrt(sums @ sums * len(sums) / (len(sums) - 1)) / len(errors)
    return _around(errors.mean(), stdtrit(len(sums) - 1, 0.975) * standard_error)


def _around(middle: float, half_width: float) -> list[float]:
    return [float(middle - half_width), float(middle + half_width)]


def _flat_figures(stages: Stages) -> dict[str, float]:
    flat: dict[str, float | None] = {}
    for key, value in sleep_statistics(stages).items():
        if isinstance(value, dict):
            flat |= {f"{key}.{stage}": part for stage, part in value.items()}
        elif key not in _NOT_COMPARED:
            flat[key] = value
    return {key: value for key, value in flat.items() if value is not None}
