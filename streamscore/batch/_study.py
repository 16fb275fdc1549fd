"""The nights of some manifests, loaded and decided on workers, for `train` and `evaluate`."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeVar

from streamscore.batch._failures import Failures
from streamscore.batch._kept import as_json, read_kept
from streamscore.batch._receipts import Product, ResultFolder, Slot, produce
from streamscore.batch._workers import Workers
from streamscore.core._arrays import Integers
from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet
from streamscore.core._lead import LeadRequest
from streamscore.core._stager import LabelledNight
from streamscore.depth._model import DepthModel
from streamscore.labels._manifest import ManifestRow, parse_wake_margin, read_labelled
from streamscore.outputs._progress import progress
from streamscore.storage._fingerprint import fingerprint
from streamscore.storage._text import escape_controls
from streamscore.training._choices import MethodChoice, ModelChoice
from streamscore.training._nights import load_night, within_wake_margin
from streamscore.training.depth._cases import Case, ShownCase, load_case, refuse_bis_labels, show_case
from streamscore.training.evaluation._agreement import DecidedNight, decide_night
from streamscore.training.evaluation._folds import Split, assign_folds, decide_fold, join_folds

T = TypeVar("T")
Judged = TypeVar("Judged", DecidedNight, ShownCase)

_log = logging.getLogger(__name__)


@dataclass
class Study:
    rows: list[ManifestRow]
    request: LeadRequest
    stage_codes: str | None
    failures: Failures
    reference_column: str | None = None
    failed: list[ManifestRow] = field(default_factory=list)

    def anew(self) -> Self:
        """For another model: no row has failed yet, but what has been said is not said again."""
        return replace(self, failures=Failures(len(self.rows), self.failures.told), failed=[])

    def usable_rows(self) -> list[ManifestRow]:
        return [row for row in self.rows if row not in self.failed]

    def files(self) -> list[Path]:
        return [path for row in self.rows for path in _files_of(row)]

    def load(self, method: MethodChoice, workers: Workers) -> list[LabelledNight]:
        """The nights that could be read."""
        tasks = [partial(_load, method, row, self.request, self.stage_codes) for row in self.rows]
        return [night for _, night in self._for_each_row("Reading nights", tasks, workers)]

    def load_cases(self, workers: Workers) -> list[Case]:
        """The operations that could be read."""
        tasks = [partial(load_case, row, self.request, self.reference_column) for row in self.rows]
        return [case for _, case in self._for_each_row("Reading cases", tasks, workers)]

    def show_cases(self, models: Mapping[str, DepthModel], workers: Workers) -> list[ShownCase]:
        """Score each operation that has not failed yet, with its subject's model."""
        rest = replace(self, rows=self.usable_rows())
        tasks = [
            partial(show_case, row, self.request, models[row.subject], self.reference_column)
            for row in rest.rows
        ]
        return [case for _, case in rest._for_each_row("Scoring cases", tasks, workers)]

    def decide(self, model: ModelChoice, workers: Workers, out: Path | None) -> list[Any]:
        """Judge each night or case with a fitted model. With ``out``, keep the results and reuse them."""
        options = (self.request, self.stage_codes, self.reference_column)
        tasks = [partial(_decide, model, row, *options) for row in self.rows]
        if out is None:
            return [result for _, result in self._for_each_row("Scoring", tasks, workers)]
        slots = self._slots(out)
        kept_tasks = [
            partial(
                produce,
                partial(_decide_as_json, task),
                (model, *options, row.path.name, row.wake_margin_min, *_files_of(row)),
                slot.finished,
            )
            for task, row, slot in zip(tasks, self.rows, slots, strict=True)
        ]
        results, skipped = [], 0
        for index, product in self._for_each_row("Scoring", kept_tasks, workers):
            slots[index].store(product)
            skipped += product.text is None
            results.append(read_kept(slots[index].path))
        _log.info("%s: %d written, %d skipped as already finished.", out, len(results) - skipped, skipped)
        return results

    def keep_held_out(
        self, hold_out: Callable[[], list[Judged]], recipe: object, out: Path | None
    ) -> list[Judged]:
        """With ``out``, keep the results of folds. Each depends on all rows, so all are reused or none."""
        if out is None:
            return hold_out()
        slots = self._slots(out)
        options = (self.request, self.stage_codes, self.reference_column)
        current = fingerprint(recipe, *options, self.rows, *self.files())
        if all(slot.finished == current for slot in slots):
            _log.info("%s: 0 written, %d skipped as already finished.", out, len(slots))
            return [read_kept(slot.path) for slot in slots]
        results = hold_out()
        usable = [slot for slot, row in zip(slots, self.rows, strict=True) if row not in self.failed]
        for slot, result in zip(usable, results, strict=True):
            slot.store(Product(current, as_json(result)))
        _log.info("%s: %d written.", out, len(results))
        return results

    def _slots(self, out: Path) -> list[Slot]:
        folder = ResultFolder(out, ".json")
        return [
            folder.slot(
                row.path,
                f"{row.subject}|{row.channel}|{row.labels and row.labels.resolve()}"
                + (f"|{row.scorer}" if row.scorer else ""),
            )
            for row in self.rows
        ]

    def _for_each_row(
        self, activity: str, tasks: Sequence[Callable[[], T]], workers: Workers
    ) -> Iterator[tuple[int, T]]:
        with progress(activity, len(tasks)) as advance:
            for index, outcome in enumerate(workers.run(tasks)):
                value = self.failures.note(self.rows[index].path, outcome)
                if value is None:
                    self.failed.append(self.rows[index])
                else:
                    yield index, value
                advance()
        self.failures.raise_if_all()


def read_rows(manifests: Iterable[Path], wake_margin: str | None) -> list[ManifestRow]:
    rows = [row for path in manifests for row in read_labelled(path)]
    if wake_margin is not None:
        margin_min = parse_wake_margin(wake_margin, "--wake-margin")
        rows = [replace(row, wake_margin_min=margin_min) for row in rows]
    subject_of: dict[Path, str] = {}
    for row in rows:
        if subject_of.setdefault(row.path.resolve(), row.subject) != row.subject:
            shown = escape_controls(str(row.path))
            _log.warning("%s is listed for several subjects, so no split by subject holds it out.", shown)
    return rows


def run_folds(workers: Workers, tasks: Sequence[Callable[[], T]]) -> list[T]:
    """A fold that fails ends them all, as the figures would lack its subjects."""
    results = []
    with progress("Fitting folds", len(tasks)) as advance:
        for fold, outcome in enumerate(workers.run(tasks), start=1):
            for warning in outcome.warnings:
                _log.warning("Fold %d: %s", fold, warning)
            if outcome.value is None:
                raise StreamscoreError(f"Fold {fold} of {len(tasks)}: {outcome.error}")
            results.append(outcome.value)
            advance()
    return results


def cross_validate_on(
    workers: Workers, method: MethodChoice, nights: Sequence[LabelledNight], *, folds: int, split: Split
) -> list[DecidedNight]:
    fold_of = assign_folds(nights, folds, split=split, seed=method.seed)
    tasks = [partial(_decide_fold, method, nights, fold_of, fold) for fold in range(folds)]
    return join_folds(run_folds(workers, tasks), fold_of)


def _files_of(row: ManifestRow) -> list[Path]:
    return [row.path] if row.labels is None else [row.path, row.labels]


def _load(method: MethodChoice, row: ManifestRow, request: LeadRequest, codes: str | None) -> LabelledNight:
    return _night(row, method.features(), request, codes)


def _night(row: ManifestRow, features: FeatureSet, request: LeadRequest, codes: str | None) -> LabelledNight:
    refuse_bis_labels(row)
    return within_wake_margin(load_night(row, features, request, stage_codes=codes), row.wake_margin_min)


def _decide(
    choice: ModelChoice, row: ManifestRow, request: LeadRequest, codes: str | None, column: str | None
) -> DecidedNight | ShownCase:
    model = choice.load()
    if model.mode == "anesthesia":
        return show_case(row, request, model, column)
    return decide_night(_night(row, model.features, request, codes), model)


def _decide_as_json(decide: Callable[[], DecidedNight | ShownCase]) -> str:
    return as_json(decide())


def _decide_fold(
    method: MethodChoice, nights: Sequence[LabelledNight], fold_of: Sequence[Integers], fold: int
) -> dict[int, DecidedNight]:
    return decide_fold(method.create(), nights, fold_of, fold, name=method.name)
