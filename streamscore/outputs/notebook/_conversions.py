"""The decisions as the objects of pandas, MNE and YASA."""

from datetime import datetime
from typing import Any

from streamscore.core._messages import DEPTH_MEASURES
from streamscore.outputs.export._annotations import decision_annotations
from streamscore.outputs.export._csv import decision_table
from streamscore.outputs.notebook._libraries import optional_library
from streamscore.scoring._scored import Scored

_YASA_STAGES = {"W": "WAKE", "S": "SLEEP", "MT": "ART", None: "UNS"}


def to_dataframe(scored: Scored) -> Any:
    pandas = optional_library("pandas")
    columns, rows = decision_table(scored)
    table = pandas.DataFrame([[row.get(column) for column in columns] for row in rows], columns=columns)
    table["time"] = pandas.to_datetime(table["time"], utc=True)
    # A column with no value at all would otherwise hold objects.
    return table.astype({name: float for name in columns if name in DEPTH_MEASURES or name.startswith("p_")})


def to_annotations(scored: Scored, orig_time: datetime | None, first_sample_s: float) -> Any:
    notes = list(decision_annotations(scored))
    return optional_library("mne").Annotations(
        [first_sample_s + note.onset_s for note in notes],
        [note.duration_s for note in notes],
        [note.text for note in notes],
        orig_time,
    )


def to_yasa(scored: Scored) -> Any:
    """YASA takes probabilities only if every epoch has them."""
    yasa, pandas = optional_library("yasa"), optional_library("pandas")
    rows = scored.column("probabilities")
    probabilities = None
    if all(rows):
        table = pandas.DataFrame(rows).rename(columns=_YASA_STAGES)
        probabilities = table.div(table.sum(axis=1), axis=0)
    return yasa.Hypnogram(
        [_YASA_STAGES.get(stage, stage) for stage in scored.stages],
        n_stages=2 if scored.is_wake_or_sleep else 5,
        scorer=scored.model,
        proba=probabilities,
    )
