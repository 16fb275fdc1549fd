"""The experts of the default model: what each reads, how large it is, and how it is fitted."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.features.kernels.sleep._folded import FOLDED_NAMES
from streamscore.features.kernels.sleep._spectrum import RHYTHMS_HZ
from streamscore.features.sets._sleep import SLEEP_FEATURES
from streamscore.sleep._context import View

# A measure is a weighted sum of features.
Measure = Mapping[str, float]

_WAVELETS_HZ = {
    "a5": (0.2, 1.6),
    "d5": (1.6, 3.1),
    "d4": (3.1, 6.2),
    "d3": (6.2, 12.5),
    "d2": (12.5, 25),
    "d1": (25, 50),
}
_CONTRASTS = (
    ("a5", "d2"),
    ("d5", "d4"),
    ("d4", "d2"),
    ("d3", "d2"),
    ("alpha", "theta"),
    ("beta", "d2"),
    ("delta", "beta"),
    ("delta", "a5"),
    ("beta", "gamma"),
    ("d1", "gamma"),
)


@dataclass(frozen=True)
class Design:
    """``bands_hz`` has the edges of the band of each of the view's first columns, which are powers.

    ``variation`` scales how far another amplifier or lead is taken to differ from those of the nights.
    """

    name: str
    view: View
    bands_hz: Floats
    _: KW_ONLY
    wake_weight: float
    sleep_weight: float
    members: int
    width: int
    units: int
    most_updates: int
    dropout: float = 0.5
    weight_decay: float = 0.6
    variation: float = 1.0


def _mean(*names: str) -> Measure:
    return dict.fromkeys(names, 1 / len(names))


def _less(first: Measure, second: Measure) -> Measure:
    return {name: first.get(name, 0) - second.get(name, 0) for name in {**first, **second}}


def _view(
    names: Sequence[str], logged: int, levels: list[Measure], tracked: list[Measure], others: list[Measure]
) -> View:
    measures = [*levels, *tracked, *others]
    return View(
        np.array([SLEEP_FEATURES.names.index(name) for name in names], dtype=np.int64),
        np.array([[measure.get(name, 0) for measure in measures] for name in names], dtype=np.float64),
        logged,
        len(levels),
        len(levels) + len(tracked),
        ranged=True,
    )


def _table(highest_hz: float) -> tuple[View, Floats]:
    wavelets_hz = {band: edges for band, edges in _WAVELETS_HZ.items() if edges[1] <= highest_hz}
    rhythms_hz = {band: edges for band, edges in RHYTHMS_HZ.items() if edges[1] <= highest_hz}
    energies = [f"wavelet_energy_{band}" for band in wavelets_hz]
    shares = [f"relative_{band}" for band in rhythms_hz]
    shapes = [f"wavelet_entropy_{band}" for band in wavelets_hz]
    if "d1" in wavelets_hz:
        shapes.append("spectral_entropy")
    # A share is of all power, up to 50 Hz. Bands that both transforms have turn it into a level.
    share_of_unit_power = _less(_mean(*shares[1:3]), _mean(*energies[2:4]))
    level = {band: _mean(f"wavelet_energy_{band}") for band in wavelets_hz}
    level |= {band: _less(_mean(f"relative_{band}"), share_of_unit_power) for band in rhythms_hz}
    contrasts = [_less(level[one], level[other]) for one, other in _CONTRASTS if {one, other} <= set(level)]
    view = _view(
        [*energies, *shares, *shapes],
        len(level),
        [_mean(*energies[1:5]), *level.values()],
        [*contrasts, *map(_mean, shapes)],
        [],
    )
    bands_hz = np.array([*wavelets_hz.values(), *rhythms_hz.values()])
    return view, bands_hz


def _folded() -> tuple[View, Floats]:
    bands = [name for name in FOLDED_NAMES if name.startswith("folded_level")]
    steps = [name for name in FOLDED_NAMES if name.endswith("_level")]
    bursts = [name for name in FOLDED_NAMES if name.startswith("folded_burst")]
    others = [name for name in FOLDED_NAMES if name not in (*bands, *steps, *bursts)]
    contrasts = [
        _less(_mean(bands[low]), _mean(bands[high])) for low, high in ((0, 8), (1, 4), (4, 9), (7, 5))
    ]
    view = _view(
        [*bands, *steps, *bursts, *others],
        0,
        [_mean(*bands), *map(_mean, bands), *map(_mean, steps)],
        [*contrasts, *map(_mean, bursts)],
        [*map(_mean, others)],
    )
    bands_hz = np.array([*((max(low, 0.5), low + 1) for low in range(len(bands))), (2, 10), (1, 7), (0.5, 3)])
    return view, bands_hz


DESIGNS = (
    # What lies above 30 Hz shows muscle tone, but also much of the amplifier, so one expert is blind to it.
    # It has the most say on wake, since the other takes a dry electrode's noise for muscle.
    Design(
        "narrow",
        *_table(highest_hz=30),
        wake_weight=0.45,
        sleep_weight=0.25,
        members=2,
        width=112,
        units=48,
        most_updates=2900,
        dropout=0.3,
        weight_decay=0.35,
    ),
    Design(
        "wide",
        *_table(highest_hz=50),
        wake_weight=0.3,
        sleep_weight=0.35,
        members=3,
        width=160,
        units=48,
        most_updates=2500,
    ),
    # The folded nights hardly show anybody up and about, so this expert has the least say on wake.
    Design(
        "folded",
        *_folded(),
        wake_weight=0.25,
        sleep_weight=0.4,
        members=3,
        width=96,
        units=32,
        most_updates=1500,
        dropout=0.45,
        variation=1.4,
    ),
)
