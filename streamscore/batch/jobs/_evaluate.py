"""What `evaluate` does: judges each model and method that was asked for, and sets them side by side."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from streamscore.batch._study import Study
from streamscore.batch._workers import Workers, start_workers
from streamscore.batch.jobs._fitting import Fitting, refuse_options
from streamscore.batch.jobs._judging import Judgement, judge_depth_fitting, judge_method, judge_model
from streamscore.core._errors import StreamscoreError, sentence_of, spelt
from streamscore.core._messages import SCHEMA, Mode
from streamscore.storage._atomic import replace_atomically
from streamscore.storage._text import printable
from streamscore.training._choices import DEFAULT_METHOD, choose_model
from streamscore.training.depth._evaluation import compare_depth, describe_depth
from streamscore.training.evaluation._folds import DEFAULT_FOLDS, Split, count_folds
from streamscore.training.evaluation._text import compare_evaluations, describe_evaluation

Judge = Callable[[Study, Workers, Path | None], Judgement]

_DESCRIBE = {"sleep": describe_evaluation, "anesthesia": describe_depth}
_COMPARE = {"sleep": compare_evaluations, "anesthesia": compare_depth}

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """``titles`` name all that was asked for. ``judged`` lacks those for which nothing could be judged."""

    mode: Mode
    study: Study
    titles: list[str]
    judged: dict[str, Judgement] = field(default_factory=dict)

    def figures(self) -> dict[str, Any]:
        if len(self.titles) == 1:
            return self.judged[self.titles[0]].figures
        return {"schema": SCHEMA, "comparison": [each.figures for each in self.judged.values()]}

    def describe(self) -> str:
        if len(self.titles) == 1:
            return _DESCRIBE[self.mode](self.figures())
        return _COMPARE[self.mode]({title: each.figures for title, each in self.judged.items()})

    def write_report(self, out: Path) -> None:
        from streamscore.outputs.report.validation._page import Hypnograms, render_validation

        nights: dict[object, Hypnograms] = {}
        for title, each in self.judged.items():
            for row, night in zip(each.study.usable_rows(), each.nights, strict=True):
                stack = nights.setdefault(row, Hypnograms(night.subject, night.name, night.labels, {}))
                stack.decisions[title] = night.whole_night
        results = {title: each.figures for title, each in self.judged.items()}
        is_reviewed = any(row.is_reviewed for row in self.study.rows)
        with replace_atomically(out) as file:
            file.write(render_validation(results, list(nights.values()), is_reviewed=is_reviewed))
        _log.info("Wrote %s", out)

    def raise_if_incomplete(self) -> None:
        for each in self.judged.values():
            each.study.failures.name_the_rest()
        if lacking := [title for title in self.titles if title not in self.judged]:
            raise StreamscoreError(f"There are no figures for {', '.join(lacking)}.")
        for each in self.judged.values():
            each.study.failures.raise_if_any("the figures are of the others")


def evaluate_manifests(
    fitting: Fitting,
    *,
    models: Sequence[str],
    folds: int | None,
    split: Split | None,
    report: Path | None,
    out: Path | None,
    scheduler: str | None,
) -> Evaluation:
    study = fitting.read_study(absolute=scheduler is not None)
    mode, judges = _choose_judges(fitting, study, models, folds, split)
    if report is not None:
        _check_report(report, mode, [*fitting.manifests, *study.files()])
    if any(row.is_reviewed for row in study.rows):
        _log.warning(
            "Only the epochs that were set in `review` are judged, by labels that were made with the model's "
            "stage in sight: the figures do not compare with those of a night scored blind."
        )
    found = Evaluation(mode, study, list(judges))
    with start_workers(fitting.jobs, scheduler, max(len(study.rows), folds or DEFAULT_FOLDS)) as workers:
        for title, judge in judges.items():
            if len(judges) == 1:
                found.judged[title] = judge(study, workers, out)
                continue
            try:
                found.judged[title] = judge(study.anew(), workers, out and out / _folder_name(title))
            except StreamscoreError as error:
                _log.error("Error: %s: %s", title, error)
    if not found.judged:
        found.raise_if_incomplete()
    return found


def _choose_judges(
    fitting: Fitting, study: Study, models: Sequence[str], folds: int | None, split: Split | None
) -> tuple[Mode, dict[str, Judge]]:
    """A judge for each title. A wrong option is refused here, once, before any night is read."""
    fit_options = {"--folds": folds, "--split": split, **fitting.method_options}
    methods = fitting.methods
    if models and not methods:
        refuse_options(fit_options, "--model is judged as it is, with no fitting")
    elif not methods and any(value is not None for value in fit_options.values()):
        methods = [DEFAULT_METHOD]
    choices = [choose_model(name, fitting.mode) for name in models]
    choices = list(dict.fromkeys(choices)) if models or methods else [choose_model(None, fitting.mode)]
    modes = {choice.load().mode for choice in choices} | ({fitting.mode or "sleep"} if methods else set())
    if len(modes) > 1:
        raise StreamscoreError("Sleep stages and anesthesia depth cannot be compared: judge one at a time.")
    mode: Mode = modes.pop()
    fitting.refuse_options_of_other_mode(mode)

    judges: list[tuple[str, Judge]] = [(each.load().name, partial(judge_model, each)) for each in choices]
    split = split or "subjects"
    for name in methods:
        if mode == "anesthesia":
            refuse_options({"--split": None if split == "subjects" else split}, "Depth holds out subjects")
            judge = partial(judge_depth_fitting, folds=folds, seed=fitting.seed)
        else:
            method = fitting.choose_method(name)
            method.create()
            count_folds([row.subject for row in study.rows], folds, split)
            judge = partial(judge_method, method, folds=folds, split=split)
        judges.append((f"{name} in folds", judge))
    if split != "subjects":
        _log.warning(
            "--split %s fits on the very nights that it judges, so its figures are optimistic.", split
        )
    return mode, _with_unique_titles(judges)


def _with_unique_titles(judges: Sequence[tuple[str, Judge]]) -> dict[str, Judge]:
    """Two model files can hold the same name."""
    titled: dict[str, Judge] = {}
    for number, (name, judge) in enumerate(judges, start=1):
        title = printable(name, 40)
        is_taken = _folder_name(title) in map(_folder_name, titled)
        titled[f"{title} ({number})" if is_taken else title] = judge
    return titled


def _folder_name(title: str) -> str:
    return "-".join(re.findall(r"\w+", title.casefold())) or "model"


def _check_report(report: Path, mode: Mode, inputs: list[Path]) -> None:
    from streamscore.outputs.report._report import check_target

    if mode == "anesthesia":
        raise StreamscoreError(
            "The validation report is of sleep: leave out --report. `streamscore report` draws a case."
        )
    try:
        check_target(report, inputs)
    except StreamscoreError as error:
        raise StreamscoreError(spelt(sentence_of(error), lambda _: "--report")) from None
