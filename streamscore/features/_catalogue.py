"""Finds feature sets and single features by name, importing no more sets than it takes."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from importlib import import_module

import numpy as np

from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import Extractor, FeatureSet
from streamscore.core._options import flag_of

_SETS = {
    "sleep": ("_sleep", "SLEEP_FEATURES"),
    "complexity": ("_complexity", "COMPLEXITY_FEATURES"),
    "xing": ("_xing", "XING_FEATURES"),
    "gunes": ("_gunes", "GUNES_FEATURES"),
    "gunes-db": ("_gunes", "GUNES_DECIBEL_FEATURES"),
    "farag": ("_farag", "FARAG_FEATURES"),
    "fehrmann": ("_fehrmann", "EEG_FEATURES"),
    "fehrmann-eog": ("_fehrmann", "EOG_FEATURES"),
    "fehrmann-emg": ("_fehrmann", "EMG_FEATURES"),
    "mporas": ("_mporas", "FEATURES_OF_30_S"),
    "mporas-15": ("_mporas", "FEATURES_OF_15_S"),
    "mporas-45": ("_mporas", "FEATURES_OF_45_S"),
    "mporas-60": ("_mporas", "FEATURES_OF_60_S"),
}


def describe_features() -> dict[str, tuple[str, ...]]:
    """The names of the features in each set."""
    return {name: _load(name).names for name in _SETS}


def select_features(names: Sequence[str], *, auxiliary: tuple[str, ...] = ()) -> FeatureSet:
    """The named sets and single features as one set, in the order given and without repeats.

    ``auxiliary`` lists the roles ("eog", "emg") that have a channel. ``fehrmann`` gains their features.
    """
    if not names:
        raise StreamscoreError(f"No feature is named: name a feature or one of the sets {', '.join(_SETS)}.")
    owners = {column: owner for name in names for column, owner in _resolve(name, auxiliary)}
    sets = list(dict.fromkeys(owners.values()))
    roles = tuple(dict.fromkeys(role for owner in sets for role in owner.auxiliary))
    for role in roles:
        if role not in auxiliary:
            raise StreamscoreError(
                f"These features need an {role.upper()} channel: name it with " + flag_of(role) + "."
            )
    if len(sets) == 1 and tuple(owners) == sets[0].names:
        return sets[0]

    computed = [(column, owner) for owner in sets for column in owner.names]
    positions = np.array([computed.index(wanted) for wanted in owners.items()])

    def start() -> Extractor:
        extractors = [owner.start() for owner in sets]
        return lambda window: np.concatenate([extract(window) for extract in extractors])[positions]

    return FeatureSet(name="+".join(names), names=tuple(owners), start=start, auxiliary=roles)


def _resolve(name: str, auxiliary: tuple[str, ...]) -> Iterator[tuple[str, FeatureSet]]:
    if name not in _SETS:
        yield name, _find_owner(name)
        return
    extensions = [f"{name}-{role}" for role in sorted(auxiliary, reverse=True)]
    for owner in (_load(part) for part in [name, *extensions] if part in _SETS):
        yield from ((column, owner) for column in owner.names)


def _find_owner(feature: str) -> FeatureSet:
    known = list(_SETS)
    for owner in map(_load, _SETS):
        if feature in owner.names:
            return owner
        known += owner.names
    similar = get_close_matches(feature.lower(), known, n=3)
    hint = f" (did you mean {' or '.join(similar)}?)" if similar else ""
    raise StreamscoreError(
        f"There is no feature {feature!r}{hint}: name a single feature or one of the sets {', '.join(_SETS)}."
    )


def _load(name: str) -> FeatureSet:
    module, attribute = _SETS[name]
    features: FeatureSet = getattr(import_module(f"streamscore.features.sets.{module}"), attribute)
    return features
