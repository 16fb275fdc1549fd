"""The likely range of a night's figures, from the margins that a model was given on held-out nights."""

from collections.abc import Mapping, Sequence
from functools import cache

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import Payload
from streamscore.core._stager import ModelMargins
from streamscore.scoring._models import find_model
from streamscore.storage._model_file import read_model_file


@cache
def shipped_margins(name: str) -> ModelMargins:
    """The margins of the shipped model that a recording names, read without loading it. Others have none."""
    try:
        path = find_model(name)
        return read_model_file(path).margins if path and path.stem == name else {}
    except StreamscoreError:
        return {}


def likely_ranges(figures: Payload, offsets: Mapping[str, Sequence[float]]) -> Payload:
    """``[low, high]`` for each of one night's ``figures`` that has a value and offsets, under the same keys.

    A range holds the figure itself, and nothing impossible, such as more sleep than time in bed.
    """
    ranges: Payload = {}
    for name, (below, above) in offsets.items():
        key, _, stage = name.partition(".")
        value = (figures.get(key) or {}).get(stage) if stage else figures.get(key)
        if value is None:
            continue
        most = 100 if "percent" in key else figures["time_in_bed_min"]
        ends = [max(min(value + below, value), 0), max(min(value + above, most), value)]
        ends = [round(end) if key == "awakenings" else round(end, 2) for end in ends]
        if stage:
            ranges.setdefault(key, {})[stage] = ends
        else:
            ranges[key] = ends
    return ranges
