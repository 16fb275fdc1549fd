"""``evaluate`` in anesthesia mode."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import DepthMessage
from streamscore.storage._text import or_dash, printable
from streamscore.training.depth._cases import SHOWN_KEYS, ShownCase
from streamscore.training.depth._metrics import agreement_with_bis

BIS_LAG_S = 20
_BASELINES = SHOWN_KEYS[1:]
_HEADER = f"{'':<24}{'r':>7}{'MAE':>7}{'Pk':>7}{'bias':>7}{'95% limits':>17}{'shown':>8}"
_NOTICE = "For research and teaching. The index is not BIS, and must not guide dosing."


def evaluate_cases(cases: Sequence[ShownCase]) -> dict[str, Any]:
    """Figures at the top level pair each BIS value with the index shown ``bis_lag_s`` before it."""
    references = sorted({case.reference for case in cases})
    if len(references) > 1:
        raise StreamscoreError(
            f"The cases have different references ({', '.join(references)}), which cannot be pooled: judge "
            "each kind in a manifest of its own, or name one with --reference-column."
        )
    lagged = [_pair(case, BIS_LAG_S) for case in cases]
    bis, index, *baselines = np.hstack(lagged)
    if not len(bis):
        raise StreamscoreError(
            f"No reference value lies more than {BIS_LAG_S} s into its signal: check the labels' time_s."
        )
    unshifted = np.hstack([_pair(case, 0) for case in cases])
    return {
        "mode": "anesthesia",
        "notice": DepthMessage.notice,
        "subjects": len({case.subject for case in cases}),
        "reference": references[0],
        "values": len(bis),
        "bis_lag_s": BIS_LAG_S,
        **agreement_with_bis(index, bis),
        "unshifted": agreement_with_bis(unshifted[1], unshifted[0]),
        "baselines": {
            name: agreement_with_bis(values, bis, rescale=True)
            for name, values in zip(_BASELINES, baselines, strict=True)
        },
        "cases": [
            {"subject": case.subject, "name": case.name, **agreement_with_bis(pairs[1], pairs[0])}
            for case, pairs in zip(cases, lagged, strict=True)
        ],
    }


def _pair(case: ShownCase, lag_s: int) -> Floats:
    """A row of BIS values above the rows of what was on show ``lag_s`` before each."""
    newest = np.floor(case.times_s - lag_s).astype(int) - 1
    return np.vstack([case.bis[newest >= 0], case.shown[:, newest[newest >= 0]]])


def describe_depth(result: dict[str, Any]) -> str:
    judged = (
        f"The model {printable(result['model'])}"
        if "model" in result
        else f"Subjects held out in {result['folds']} folds"
    )
    reference = result["reference"]
    lines = [
        f"{judged}: {result['values']:,} {reference} values of {len(result['cases'])} case(s).",
        f"Monitors trail the signal, so each is paired with what was shown {result['bis_lag_s']} s before.",
        *_scale_note(reference),
        "",
        _HEADER,
        _line("index", result),
        _line("index, with no shift", result["unshifted"]),
        _line("beta ratio *", result["baselines"]["beta_ratio"]),
        _line("spectral edge *", result["baselines"]["sef95_hz"]),
        "",
        *(_line(printable(case["name"], 20), case) for case in result["cases"]),
        "",
        "* Put on the reference's scale by the straight line that fits these very values best.",
        _NOTICE,
    ]
    return "\n".join(lines)


def compare_depth(results: Mapping[str, dict[str, Any]]) -> str:
    """One table of several models, by their titles."""
    reference = next(iter(results.values()))["reference"]
    rows = [_line(title[:21] + " *" * result["optimistic"], result) for title, result in results.items()]
    seen = ["* OPTIMISTIC: fitted on subjects that it is judged on."]
    notes = [*_scale_note(reference), *seen * any(each["optimistic"] for each in results.values()), _NOTICE]
    return "\n".join([f"Agreement with {reference}:", "", _HEADER, *rows, "", *notes])


def _scale_note(reference: str) -> list[str]:
    return [] if reference == "BIS" else [f"{reference} may not be on BIS's scale: judge by r and Pk."]


def _line(title: str, figures: dict[str, Any]) -> str:
    def cell(key: str, form: str, width: int) -> str:
        return or_dash(figures[key], form).rjust(width)

    return (
        f"{title:<24}{cell('r', '{:.3f}', 7)}{cell('mae', '{:.2f}', 7)}"
        f"{cell('prediction_probability', '{:.3f}', 7)}{cell('bias', '{:+.1f}', 7)}"
        f"{cell('limits_of_agreement', '{0[0]:+.1f} to {0[1]:+.1f}', 17)}{cell('coverage', '{:.1%}', 8)}"
    )
