"""Judges one model or one way of fitting, and notes what a reader must know to trust the figures."""

import logging
import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from streamscore.batch._study import Study, cross_validate_on, run_folds
from streamscore.batch._workers import Workers
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import SCHEMA
from streamscore.depth._model import DepthModel
from streamscore.storage._text import escape_controls
from streamscore.training._choices import MethodChoice, ModelChoice
from streamscore.training.depth._cases import Case, ShownCase
from streamscore.training.depth._evaluation import evaluate_cases
from streamscore.training.evaluation._agreement import DecidedNight, summarize
from streamscore.training.evaluation._folds import (
    Split,
    count_folds,
    subject_folds,
    with_margins_of_other_folds,
)

_log = logging.getLogger(__name__)


class Judgement(NamedTuple):
    """``figures`` are those of `--json`. For sleep, ``nights`` has one for each usable row of ``study``."""

    figures: dict[str, Any]
    study: Study
    nights: Sequence[DecidedNight] = ()


def judge_model(choice: ModelChoice, study: Study, workers: Workers, out: Path | None) -> Judgement:
    model, seen = choice.load(), _warn_of_seen_subjects(study, choice)
    results = study.decide(choice, workers, out)
    heading = _heading(study, {"model": model.name}, seen)
    if model.mode == "anesthesia":
        return Judgement(heading | evaluate_cases(results), study)
    return Judgement(heading | summarize(results), study, results)


def judge_method(
    method: MethodChoice, study: Study, workers: Workers, out: Path | None, *, folds: int | None, split: Split
) -> Judgement:
    def hold_out() -> list[DecidedNight]:
        nights = study.load(method, workers)
        count = count_folds([night.subject for night in nights], folds, split)
        return cross_validate_on(workers, method, nights, folds=count, split=split)

    seen = _warn_of_seen_subjects(study, method.adapt)
    nights = study.keep_held_out(hold_out, (method, folds, split), out)
    count = count_folds([night.subject for night in nights], folds, split)
    if split == "subjects":
        nights = with_margins_of_other_folds(nights, count, seed=method.seed)
    judged = {"method": method.name, "folds": count, "split": split, "seed": method.seed}
    return Judgement(_heading(study, judged, seen) | summarize(nights), study, nights)


def judge_depth_fitting(
    study: Study, workers: Workers, out: Path | None, *, folds: int | None, seed: int
) -> Judgement:
    fitted_folds = _count_depth_folds([row.subject for row in study.rows], folds)

    def hold_out() -> list[ShownCase]:
        nonlocal fitted_folds
        cases = study.load_cases(workers)
        fitted_folds = _count_depth_folds([case.subject for case in cases], folds)
        return study.show_cases(_fit_depth_folds(cases, workers, folds=fitted_folds, seed=seed), workers)

    figures = evaluate_cases(study.keep_held_out(hold_out, ("depth", folds, seed), out))
    judged = {"folds": fitted_folds, "split": "subjects", "seed": seed}
    return Judgement(_heading(study, judged, []) | figures, study)


def _count_depth_folds(subjects: list[str], folds: int | None) -> int:
    if len(set(subjects)) < 2:
        raise StreamscoreError(
            "Folds by subject need two subjects or more, and there is one: add another to the manifest, or "
            "give --model to judge a fitted model."
        )
    return count_folds(subjects, folds)


def _fit_depth_folds(
    cases: Sequence[Case], workers: Workers, *, folds: int, seed: int
) -> dict[str, DepthModel]:
    """For each subject, a model that was fitted on the subjects of the other folds."""
    from streamscore.training.depth._fitting import fit_cases

    fold_of = subject_folds([case.subject for case in cases], folds, seed=seed)
    others = ([case for case in cases if fold_of[case.subject] != fold] for fold in range(folds))
    models = run_folds(workers, [partial(fit_cases, each, name="held-out", seed=seed) for each in others])
    return {subject: models[fold] for subject, fold in fold_of.items()}


def _warn_of_seen_subjects(study: Study, choice: ModelChoice | None) -> list[str]:
    if choice is None or not (seen := choice.fitted_on(row.subject for row in study.rows)):
        return []
    _log.warning(
        "%s was fitted on %d of these subjects (%s), so its figures are optimistic: for honest ones, "
        "judge other subjects, or give --folds without a fitted model.",
        escape_controls(choice.load().name),
        len(seen),
        escape_controls(", ".join(seen[:3]) + ", ..." * (len(seen) > 3)),
    )
    return seen


def _heading(study: Study, judged: dict[str, Any], seen: list[str]) -> dict[str, Any]:
    margins_min = {row.wake_margin_min for row in study.rows if row.wake_margin_min is not None} - {math.inf}
    return {
        "schema": SCHEMA,
        **judged,
        **({"wake_margins_min": sorted(margins_min)} if margins_min else {}),
        "optimistic": bool(seen) or judged.get("split", "subjects") != "subjects",
        "subjects_fitted_on": seen,
        "failed": [str(row.path) for row in study.failed],
    }
