"""Practice material: stretches of labelled nights, each as some other amplifier might have recorded it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscore.core._arrays import Floats, Integers
from streamscore.core._kernels import kernel
from streamscore.core._messages import STAGES
from streamscore.core._stager import LabelledNight
from streamscore.features.sets._sleep import TABLE_NAMES
from streamscore.sleep._context import Singles, View, compare_with_night
from streamscore.training.sleep._courses import WAKE, draw_course
from streamscore.training.sleep._designs import Design
from streamscore.training.sleep._labels import Labels
from streamscore.training.sleep._spoiling import (
    CENTRES_HZ,
    Spectra,
    TabledNoise,
    add_noises,
    draw_contact,
    draw_high_pass,
    fit_spectra,
)

# Standard deviations, in natural logarithms, at knots of a curve over frequency.
_KNOTS_HZ = np.log([0.5, 1.5, 4, 10, 20, 40])
_GAIN_SPREAD = np.array([0.7, 0.35, 0.25, 0.3, 0.4, 0.9])
_CONTRAST_SPREAD = 0.15
_OFFSET_SPREAD = 0.25
_SPOILT_SHARE = 0.6
# Of the spoilt takes.
_LOW_PASS_SHARE, _HIGH_PASS_SHARE = 0.15, 0.3


class Night(NamedTuple):
    """The epochs of a night that have all of a view's columns, with logarithms taken. -1 is no stage.

    ``spectra`` is None unless the view reads a table, and the night has all of it.
    """

    values: Floats
    stages: Integers
    weights: Floats
    spectra: Spectra | None
    reference_power: float


class Material(NamedTuple):
    nights: Sequence[Night]
    noises: Sequence[TabledNoise]

    def count_labels(self) -> Integers:
        return np.array([(night.stages >= 0).sum() for night in self.nights])


class Takes(NamedTuple):
    """Rows of unscaled inputs, weighted one-hot targets, and 0 where a take begins or else 1."""

    inputs: Singles
    targets: Singles
    continues: Singles


def gather_nights(nights: Sequence[LabelledNight], labels: Sequence[Labels], view: View) -> list[Night]:
    """Leaves out nights of which no labelled epoch has the view's columns."""
    gathered = []
    for night, own in zip(nights, labels, strict=True):
        good = np.isfinite(night.features[:, view.columns]).all(axis=1)
        features, stages = night.features[good], own.stages[good]
        if (stages >= 0).any():
            values, table = features[:, view.columns], features[:, : TABLE_NAMES.index("spectral_edge_95")]
            values[:, : view.logged] = np.log(np.maximum(values[:, : view.logged], 1e-12))
            is_table = view.columns.max() < len(TABLE_NAMES) and np.isfinite(table).all()
            spectra = fit_spectra(table) if is_table else None
            reference_power = spectra.reference_power if spectra else 0.0
            values = _with_absolute_shares(values, view)
            gathered.append(Night(values, stages, own.weights[good], spectra, reference_power))
    return gathered


def _with_absolute_shares(values: Floats, view: View) -> Floats:
    """Put each level in its column. The measures stay the same, and a relative power can then be varied."""
    values[:, : view.levels - 1] = values @ view.mixing[:, 1 : view.levels]
    return values


def draw_takes(material: Material, design: Design, rows: int, random: np.random.Generator) -> Takes:
    view = design.view
    takes = Takes(
        np.empty((rows, view.inputs), dtype=np.float32),
        np.zeros((rows, len(STAGES)), dtype=np.float32),
        np.ones(rows, dtype=np.float32),
    )
    labels_before = np.cumsum(material.count_labels())
    filled = 0
    while filled < rows:
        night = material.nights[np.searchsorted(labels_before, random.integers(labels_before[-1]), "right")]
        epochs, weights = draw_course(night.stages, night.values[:, : len(design.bands_hz)], random)
        taken = np.searchsorted(np.cumsum(weights > 0), rows - filled) + 1
        epochs, weights = epochs[:taken], weights[:taken]
        shown = weights > 0
        values, lost = _vary(night, epochs, material.noises, design, random)
        _run_context(values @ view.mixing, shown, view.levels, view.new_context(), takes.inputs[filled:])
        stages = np.where(lost, -1, night.stages[epochs])[shown]
        weights = (weights * night.weights[epochs])[shown] * (stages >= 0)
        takes.targets[filled + np.arange(len(stages)), stages] = weights
        takes.continues[filled] = 0
        filled += len(stages)
    return takes


def _vary(
    night: Night, epochs: Integers, noises: Sequence[TabledNoise], design: Design, random: np.random.Generator
) -> tuple[Floats, NDArray[np.bool_]]:
    """Another frequency response, other distances between the stages, and often a headband's faults.

    Also tells in which epochs a fault hides the EEG.
    """
    bands = len(design.bands_hz)
    centres = np.log(design.bands_hz).mean(axis=1)
    strength = design.variation * random.uniform(0, 1.5)

    def curve(spread: Floats | float, at: Floats) -> Floats:
        values: Floats = np.interp(at, _KNOTS_HZ, random.normal(size=len(_KNOTS_HZ)) * spread * strength)
        return values

    values, usual = night.values[epochs], night.values[::8]
    mean = usual.mean(axis=0)
    contrasts = random.normal(0, _CONTRAST_SPREAD * strength, len(mean))
    offsets = random.normal(0, _OFFSET_SPREAD * strength, len(mean)) * usual.std(axis=0)
    contrasts[:bands] = curve(_CONTRAST_SPREAD, centres)
    offsets[:bands] = random.normal(0, 0.05 * strength, bands)
    lost = np.zeros(len(epochs), dtype=np.bool_)
    if night.spectra is None:
        offsets[:bands] += curve(_GAIN_SPREAD, centres)
    else:
        spectra = night.spectra.at(epochs)
        changed = spectra.filtered(np.exp(curve(_GAIN_SPREAD, np.log(CENTRES_HZ))))
        if random.random() < _SPOILT_SHARE:
            awake = night.stages[epochs] == WAKE
            gains, lost = draw_contact(len(epochs), random)
            changed = changed.scaled((gains[:, None] ** 2).astype(np.float32))
            changed = _spoil(changed, night.reference_power, awake, noises, random)
        change = (changed.logged_table() - spectra.logged_table())[:, design.view.columns]
        values += change
        mean += change.mean(axis=0)
    return mean + offsets + (values - mean) * np.exp(contrasts), lost


def _spoil(
    spectra: Spectra,
    reference_power: float,
    awake: NDArray[np.bool_],
    noises: Sequence[TabledNoise],
    random: np.random.Generator,
) -> Spectra:
    gains = np.ones(len(CENTRES_HZ))
    if random.random() < _HIGH_PASS_SHARE:
        gentle_hz, steep_hz, order = draw_high_pass(random)
        gains *= 1e-4 + 1 / (1 + (gentle_hz / CENTRES_HZ) ** 2) / (1 + (steep_hz / CENTRES_HZ) ** (2 * order))
    if random.random() < _LOW_PASS_SHARE:
        gains *= 1e-3 + 1 / (1 + (CENTRES_HZ / random.uniform(20, 42)) ** random.choice([4, 8, 16]))
    if random.random() < 0.5:
        return add_noises(spectra, reference_power, awake, noises, random).filtered(gains)
    return add_noises(spectra.filtered(gains), reference_power, awake, noises, random)


@kernel()
def _run_context(
    measures: Floats, shown: NDArray[np.bool_], levels: int, context: Floats, out: Singles
) -> None:
    """The inputs of an epoch that is not shown are overwritten by those of the next."""
    row = 0
    for position in range(len(measures)):
        compare_with_night(measures[position], levels, context, True, out[row])
        row += shown[position]
