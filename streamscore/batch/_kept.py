"""What `evaluate --out` keeps of a night or a case: one JSON file, which a later run reads back."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from streamscore.training.depth._cases import SHOWN_KEYS, ShownCase
from streamscore.training.evaluation._agreement import DecidedNight

_NIGHT_FORMAT, _CASE_FORMAT = "streamscore-decisions", "streamscore-depth-decisions"
_VERSION = 1


def as_json(result: DecidedNight | ShownCase) -> str:
    if isinstance(result, DecidedNight):
        kind, content = _NIGHT_FORMAT, vars(result)
    else:
        kind, shown = _CASE_FORMAT, np.where(np.isnan(result.shown), np.array(None), result.shown).tolist()
        content = {
            "subject": result.subject,
            "name": result.name,
            "reference": result.reference,
            "reference_times_s": result.times_s.tolist(),
            "reference_values": result.bis.tolist(),
            **dict(zip(SHOWN_KEYS, shown, strict=True)),
        }
    return json.dumps({"format": kind, "version": _VERSION, **content}, allow_nan=False) + "\n"


def read_kept(path: Path) -> Any:
    """The receipt beside the file has shown that this very release wrote it."""
    stored = json.loads(path.read_bytes())
    del stored["version"]
    if stored.pop("format") == _NIGHT_FORMAT:
        return DecidedNight(**stored)
    return ShownCase(
        stored["subject"],
        stored["name"],
        np.array([stored[key] for key in SHOWN_KEYS], dtype=np.float64),
        np.array(stored["reference_times_s"]),
        np.array(stored["reference_values"]),
        stored["reference"],
    )
