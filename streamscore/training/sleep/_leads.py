"""Makes nights of leads that Sleep-EDF lacks, so that the default model does not depend on its own."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numba import njit
from numpy.typing import NDArray
from scipy import signal

from streamscore.core._arrays import Floats, Integers
from streamscore.core._stager import LabelledNight
from streamscore.features.kernels.sleep._folded import (
    FOLDED_EPOCH,
    FOLDED_NAMES,
    FOLDING_STEP,
    folded_features,
)
from streamscore.features.sets._sleep import SLEEP_FEATURES
from streamscore.signal._resampling import RATE_HZ
from streamscore.training.sleep._noises import REFERENCE_BAND_HZ, Noise
from streamscore.training.sleep._spoiling import draw_contact, draw_high_pass

FOLDED_RATE_HZ = RATE_HZ // FOLDING_STEP
_SPOILT_SHARE, _HIGH_PASS_SHARE = 0.7, 0.3
_FEWEST_GRAFT_EPOCHS, _LONGEST_GRAFT_EPOCHS = 10, 30
_IS_POWER = np.array([name.startswith(("wavelet_energy", "relative")) for name in SLEEP_FEATURES.names])


def folded_rows(folded_uv: Floats) -> Floats:
    """The sleep features of each epoch of a signal that is folded already. Those that need 100 Hz are NaN."""
    rows = np.full((len(folded_uv) // FOLDED_EPOCH, len(SLEEP_FEATURES.names)), np.nan)
    _fill_folded(np.ascontiguousarray(folded_uv), rows, rows.shape[1] - len(FOLDED_NAMES))
    return rows


@njit(cache=True, nogil=True)
def _fill_folded(folded_uv: Floats, rows: Floats, first_column: int) -> None:
    for epoch in range(len(rows)):
        folded_features(folded_uv[epoch * FOLDED_EPOCH :], 1, rows[epoch, first_column:])


def invent_lead(
    frontal_uv: Floats,
    occipital_uv: Floats,
    awake: NDArray[np.bool_],
    noises: Sequence[Noise],
    random: np.random.Generator,
) -> tuple[Floats, NDArray[np.bool_]]:
    """A random mixture of folded Fpz-Cz and Pz-Oz through random hardware, and the epochs that it lost.

    Pz-Oz less Fpz-Cz sets the top of the head against its ends, much as a central lead to the mastoid does.
    """
    kind = random.random()
    frontal_share = 1.0 if kind < 0.3 else 0.0 if kind < 0.38 else random.uniform(0.15, 0.7)
    lead_uv: Floats = (1 - frontal_share) * occipital_uv - frontal_share * frontal_uv
    epochs = len(awake)
    lead_uv = lead_uv[: epochs * FOLDED_EPOCH]
    # Folded, everything above the band's lower edge is in it, or too weak to matter.
    band = signal.butter(4, REFERENCE_BAND_HZ[0], "highpass", fs=FOLDED_RATE_HZ)
    reference_uv = np.median(signal.lfilter(*band, lead_uv).reshape(epochs, -1).std(axis=1))
    high_pass = _draw_high_pass(random)
    added_uv = np.zeros((epochs, FOLDED_EPOCH))
    gains, lost = draw_contact(epochs, random)
    lead_uv *= np.repeat(gains, FOLDED_EPOCH)
    for noise in noises if random.random() < _SPOILT_SHARE else ():
        if random.random() < noise.share:
            folded = random.choice(noise.waveforms)[::FOLDING_STEP].reshape(-1, FOLDED_EPOCH)
            sizes_uv = reference_uv * noise.draw_sizes(awake, random)
            added_uv += folded[random.integers(len(folded), size=epochs)] * sizes_uv[:, None]
    if random.random() < 0.5:
        lead_uv = signal.sosfilt(high_pass, lead_uv + added_uv.ravel())
    else:
        lead_uv = signal.sosfilt(high_pass, lead_uv) + added_uv.ravel()
    return lead_uv, lost


def _draw_high_pass(random: np.random.Generator) -> Floats:
    gentle_hz, steep_hz, order = draw_high_pass(random) if random.random() < _HIGH_PASS_SHARE else (0, 0, 1)
    # At this rate a filter acts more strongly than at 100 Hz, unless its corner is unwarped.
    gentle_hz = np.arctan(np.pi * gentle_hz / FOLDED_RATE_HZ) * FOLDED_RATE_HZ / np.pi
    return np.vstack(
        [
            signal.butter(
                order, corner_hz or random.uniform(0.02, 0.3), "highpass", fs=FOLDED_RATE_HZ, output="sos"
            )
            for order, corner_hz in ((1, gentle_hz), (order, steep_hz))
        ]
    )


def can_graft(night: LabelledNight) -> bool:
    return all(len(_epochs_of(night, stage)) >= _FEWEST_GRAFT_EPOCHS for stage in ("W", "N3"))


def graft(host: LabelledNight, donor: LabelledNight, random: np.random.Generator) -> LabelledNight:
    """The host's night with the donor's wake and half of its N3, and a spectrum between those of the two.

    Fitted on as they are, nights of only W and N3 would teach that their amplifier has no other stage.
    """
    own, given = _logged(host.features), _logged(donor.features)
    difference = given[_epochs_of(donor, "N3")].mean(axis=0) - own[_epochs_of(host, "N3")].mean(axis=0)
    for stage, share in (("W", 1.0), ("N3", 0.5)):
        places, sources = _epochs_of(host, stage), _epochs_of(donor, stage)
        sources = np.resize(np.roll(sources, random.integers(len(sources))), len(places))
        chosen = random.random(len(places)) < share
        own[places[chosen]] = given[sources[chosen]] - difference
    own += random.uniform(0.3, 1) * difference
    own[:, _IS_POWER] = np.exp(own[:, _IS_POWER])
    return replace(host, subject=donor.subject, features=own)


def graft_wake(
    host: LabelledNight, donors: Sequence[LabelledNight], random: np.random.Generator
) -> LabelledNight:
    """The host's night with half of its runs of wake taken from donors who have no other stage."""
    features, wake = host.features.copy(), _epochs_of(host, "W")
    for run in np.split(
        wake, np.flatnonzero((np.diff(wake) > 1) | (wake[1:] % _LONGEST_GRAFT_EPOCHS == 0)) + 1
    ):
        if random.random() < 0.5:
            given = random.choice(donors[int(random.integers(len(donors)))].features, len(run))
            features[run] = np.where(np.isnan(features[run]), np.nan, given)
    return replace(host, features=features)


def _logged(features: Floats) -> Floats:
    values = features.copy()
    values[:, _IS_POWER] = np.log(np.maximum(values[:, _IS_POWER], 1e-12))
    return values


def _epochs_of(night: LabelledNight, stage: str) -> Integers:
    labelled = np.array([label == stage for label in night.stages])
    return np.flatnonzero(labelled & ~np.isnan(night.features).all(axis=1))
