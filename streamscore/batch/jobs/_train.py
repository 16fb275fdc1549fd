"""What `train` does: reads the manifests' recordings, fits a model and saves it."""

import logging
import tempfile
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamscore.batch._study import Study, cross_validate_on
from streamscore.batch._workers import Workers, start_workers
from streamscore.batch.jobs._fitting import Fitting
from streamscore.core._errors import StreamscoreError
from streamscore.core._stager import LabelledNight, ModelMargins
from streamscore.outputs._progress import progress
from streamscore.storage._paths import refuse_overwriting
from streamscore.storage._text import escape_controls
from streamscore.training._choices import MethodChoice
from streamscore.training.evaluation._agreement import margins_of
from streamscore.training.evaluation._folds import DEFAULT_FOLDS
from streamscore.training.evaluation._night_figures import FEWEST_NIGHTS_FOR_MARGINS

_log = logging.getLogger(__name__)

_NOTHING_FITTED = "mend or remove them, as no model was fitted"


def train_model(fitting: Fitting, out: Path, *, margins: bool = True) -> None:
    if len(fitting.methods) > 1:
        raise StreamscoreError("train fits one model: give --method once.")
    fitting.refuse_options_of_other_mode(fitting.mode)
    study = fitting.read_study()
    _check_out(out, [*fitting.manifests, *study.files(), *([Path(fitting.adapt)] if fitting.adapt else [])])
    if fitting.mode == "anesthesia":
        material = _train_depth(fitting, study, out)
    else:
        material = _train_sleep(fitting, study, out, margins=margins)
    _log.info("%s", escape_controls(f"Wrote {out}, fitted on {material}. Use it with --model {out}."))


def _train_depth(fitting: Fitting, study: Study, out: Path) -> str:
    from streamscore.training.depth._fitting import fit_cases

    with start_workers(fitting.jobs, None, len(study.rows)) as workers:
        cases = study.load_cases(workers)
    study.failures.raise_if_any(_NOTHING_FITTED)
    with progress("Fitting", None):
        fit_cases(cases, name=out.stem, seed=fitting.seed).save(out)
    return f"{len(study.rows)} case(s)"


def _train_sleep(fitting: Fitting, study: Study, out: Path, *, margins: bool) -> str:
    choice = fitting.choose_method(next(iter(fitting.methods), None))
    fitter = choice.create()
    with start_workers(fitting.jobs, None, len(study.rows)) as workers:
        nights = study.load(choice, workers)
        study.failures.raise_if_any(_NOTHING_FITTED)
        with progress("Fitting", None):
            model: Any = fitter.fit(nights, name=out.stem)
        model.save(out)  # Margins take several times as long, and Ctrl-C must not cost the model.
        if margins and hasattr(model, "margins") and (measured := _measure_margins(choice, nights, workers)):
            replace(model, margins=measured).save(out)
    labels = Counter(stage for night in nights for stage in night.stages if stage)
    counts = ", ".join(f"{stage} {count:,}" for stage, count in labels.most_common())
    return f"{labels.total():,} labelled epochs ({counts})"


def _measure_margins(choice: MethodChoice, nights: list[LabelledNight], workers: Workers) -> ModelMargins:
    """From nights that neither a fold's model has seen, nor the model that it was adapted from."""
    seen = choice.adapt.fitted_on({night.subject for night in nights}) if choice.adapt else []
    unseen = [night.subject for night in nights if night.subject not in seen]
    if len(unseen) < FEWEST_NIGHTS_FOR_MARGINS or len(set(unseen)) < DEFAULT_FOLDS:
        _log.info(
            "The model has no margins, which take %d nights of %d or more new subjects.",
            FEWEST_NIGHTS_FOR_MARGINS,
            DEFAULT_FOLDS,
        )
        return {}
    _log.info("The model is saved. Its margins take %d more fits; --no-margins skips them.", DEFAULT_FOLDS)
    try:
        held_out = cross_validate_on(workers, choice, nights, folds=DEFAULT_FOLDS, split="subjects")
    except StreamscoreError as error:
        _log.warning("The model has no margins. %s", error)
        return {}
    return margins_of([night for night in held_out if night.subject not in seen])


def _check_out(out: Path, inputs: list[Path]) -> None:
    """Find out now, not after the fit, that the model cannot be saved."""
    if out.is_dir():
        raise StreamscoreError(f"{out} is a folder: --out takes a file, such as {out / 'mine.npz'}.")
    refuse_overwriting(out, inputs)
    try:
        if out.is_file() or not out.exists():
            tempfile.TemporaryFile(dir=out.resolve().parent).close()
    except OSError as error:
        raise StreamscoreError(
            f"{out} cannot be written ({error.strerror}): give --out a file in an existing folder of yours."
        ) from error
