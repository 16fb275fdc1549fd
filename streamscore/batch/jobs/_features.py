"""What `features` makes of one file: the rows of a feature table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import tee
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import EPOCH_S
from streamscore.features._catalogue import select_features
from streamscore.scoring._whole_signal import observe_epochs, open_signal
from streamscore.storage._text import spreadsheet_safe
from streamscore.training._nights import read_labels


@dataclass(frozen=True, kw_only=True)
class FeaturesJob:
    names: tuple[str, ...]
    request: LeadRequest
    labels: Path | None
    stage_codes: str | None
    scorer: str | None = None
    with_file_column: bool
    activity = "Computing features"
    suffix = ".csv"

    def select(self) -> FeatureSet:
        if not self.names:
            raise StreamscoreError(
                "--features names nothing: `streamscore features --list` shows what there is."
            )
        return select_features(self.names, auxiliary=tuple(self.request.auxiliary))

    def header(self) -> str:
        file, stage = ["file"] * self.with_file_column, ["stage"] * (self.labels is not None)
        return ",".join([*file, "epoch", "onset_s", "quality", *self.select().names, *stage]) + "\n"

    def inputs(self, path: Path) -> list[Path]:
        return [path] if self.labels is None else [path, self.labels]

    def lines(self, path: Path, name: str) -> Iterator[str]:
        features = self.select()
        signal = open_signal(path, self.request)
        observations = observe_epochs(signal, features)
        stages = []
        if self.labels is not None:
            observations, counted = tee(observations)
            stages = read_labels(
                self.labels, signal, self.stage_codes, self.scorer, count_epochs=lambda: len([*counted])
            )
        file = ['"{}"'.format(spreadsheet_safe(name).replace('"', '""'))] * self.with_file_column
        missing = [math.nan] * len(features.names)
        for observation in observations:
            epoch = observation.epoch
            values = missing if observation.features is None else observation.features.tolist()
            # repr keeps every bit, so that a table fits the same model as its recording.
            cells = [repr(value) if math.isfinite(value) else "" for value in values]
            if self.labels is not None:
                cells.append((stages[epoch] if epoch < len(stages) else None) or "?")
            yield ",".join([*file, str(epoch), str(epoch * EPOCH_S), observation.quality, *cells]) + "\n"
