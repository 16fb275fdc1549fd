"""Turns the rows of a manifest into labelled nights, through the signal path of a live run."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet
from streamscore.core._lead import LeadRequest, Signal
from streamscore.core._messages import EPOCH_S
from streamscore.core._stager import LabelledNight
from streamscore.labels._hypnograms import read_hypnogram
from streamscore.labels._manifest import ManifestRow
from streamscore.scoring._whole_signal import extract_night, open_signal
from streamscore.storage._corrections import Review, read_review
from streamscore.storage._fingerprint import fingerprint
from streamscore.training._feature_cache import Epochs, cached_features
from streamscore.training._feature_table import read_feature_table


def load_nights(
    rows: Sequence[ManifestRow],
    features: FeatureSet,
    request: LeadRequest | None = None,
    *,
    stage_codes: str | None = None,
) -> list[LabelledNight]:
    return [load_night(row, features, request or LeadRequest(), stage_codes=stage_codes) for row in rows]


def load_night(
    row: ManifestRow, features: FeatureSet, request: LeadRequest, *, stage_codes: str | None = None
) -> LabelledNight:
    """A row without labels is a feature table. A row's own channel goes before that of ``request``."""
    if row.labels is None:
        values, stages = read_feature_table(row.path, features, stage_codes=stage_codes)
        return LabelledNight(subject=row.subject, name=row.path.name, features=values, stages=stages)
    request = replace(request, channel=row.channel or request.channel)
    review = _require_review(row.path) if row.is_reviewed else None
    if review is not None:
        given = {name: value for name, value in vars(request).items() if value is not None}
        request = replace(review.request, **given)
    signal = open_signal(row.files, request)
    key = fingerprint(row.path, request, features.name, features.names, features.auxiliary)
    epochs = cache(lambda: cached_features(key, lambda: Epochs(*extract_night(signal, features))))
    if review is not None:
        stages = review.labels(len(epochs().features))
    else:
        stages = read_labels(
            row.labels, signal, stage_codes, row.scorer, count_epochs=lambda: len(epochs().features)
        )
    values, leads = epochs()
    stages = stages[: len(values)] + [None] * (len(values) - len(stages))
    return LabelledNight(subject=row.subject, name=row.path.name, features=values, stages=stages, leads=leads)


def read_labels(
    path: Path,
    signal: Signal,
    stage_codes: str | None,
    scorer: str | None,
    *,
    count_epochs: Callable[[], int],
) -> list[str | None]:
    """``count_epochs`` reads the whole signal, so it is called only if the file states no length."""
    return read_hypnogram(
        path,
        stage_codes=stage_codes,
        scorer=scorer,
        started_at=signal.lead.started_at or getattr(signal, "start_time", None),
        # Such a signal ends anywhere in the epoch after its last whole one.
        duration_s=signal.lead.duration_s or (count_epochs() + 0.5) * EPOCH_S,
    )


def within_wake_margin(night: LabelledNight, margin_min: float | None) -> LabelledNight:
    """The night as if it had been recorded from that long before sleep until that long after."""
    asleep = [epoch for epoch, stage in enumerate(night.stages) if stage not in (None, "W", "MT")]
    if margin_min is None or margin_min == math.inf or not asleep:
        return night
    margin = round(margin_min * 60 / EPOCH_S)
    kept = slice(max(asleep[0] - margin, 0), asleep[-1] + 1 + margin)
    return replace(night, features=night.features[kept], stages=night.stages[kept], leads=night.leads[kept])


def _require_review(path: Path) -> Review:
    if (review := read_review(path)) is None:
        raise StreamscoreError(f"No epoch of {path} has been reviewed: set some with `streamscore review`.")
    return review
