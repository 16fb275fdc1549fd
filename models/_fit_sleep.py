"""Fits sleep-v3. Its card, sleep-v3.md, has the commands.

The manifests list Sleep-EDF in any of three forms: the nights that `streamscore fetch sleep-edf`
downloads, feature tables of Fpz-Cz, or both leads folded to 20 Hz. The first gives the other two.
"""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import edfio
import numpy as np
from scipy import signal

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import EPOCH_S, STAGES
from streamscore.core._stager import LabelledNight, ModelMargins
from streamscore.features.kernels.sleep._folded import FOLDED_EPOCH, FOLDED_NAMES, FOLDING_STEP
from streamscore.features.sets._sleep import SLEEP_FEATURES
from streamscore.labels._hypnograms import read_hypnogram
from streamscore.labels._manifest import ManifestRow, read_manifest
from streamscore.outputs._progress import progress
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal._windows import WindowStream
from streamscore.sleep._model import ExpertModel
from streamscore.training._nights import load_night
from streamscore.training.evaluation._agreement import margins_of
from streamscore.training.evaluation._folds import DEFAULT_FOLDS, cross_validate
from streamscore.training.evaluation._night_figures import FEWEST_NIGHTS_FOR_MARGINS
from streamscore.training.sleep._courses import WAKE
from streamscore.training.sleep._leads import (
    FOLDED_RATE_HZ,
    can_graft,
    folded_rows,
    graft,
    graft_wake,
    invent_lead,
)
from streamscore.training.sleep._method import DefaultMethod
from streamscore.training.sleep._noises import Noise, blink_noise, made_noises
from streamscore.training.sleep._spoiling import measure_epochs

# The model is checked on nights of these.
_HELD_OUT = ("SC400", "ucddb022")
_LEADS = ("EEG Fpz-Cz", "EEG Pz-Oz")
_WAKE_MARGIN_EPOCHS = 60
_INVENTED_NIGHTS = 400
# For each night, so many more with grafts of wake and N3, and of wake alone.
_GRAFT_SHARE, _WAKE_GRAFT_SHARE = 0.5, 0.2
_MUSE_LEADS = (
    ("AF7", "TP10"),
    ("AF8", "TP9"),
    ("AF7", "AF8"),
    ("AF7", None),
    ("AF8", None),
    ("TP9", None),
    ("TP10", None),
)
_LARGEST_WAKE_UV = 150
_BLINK_TAPER = signal.windows.tukey(round(1.3 * RATE_HZ))
# On another amplifier the experts disagree more, and their mean is then less sure than it should be.
_TEMPERATURE = 0.9
# With grafts and that temperature, a model finds fewer awakenings than those that `train` fits. These further
# odds of waking from each stage, in hindsight and live, bring its count back to that of Sleep-EDF's labels.
_WAKING_ODDS, _LIVE_WAKING_ODDS = (1, 1.5, 1.5, 1.5, 1.5), (1, 1.1, 1.3, 1.3, 1.3)


class FoldedNight(NamedTuple):
    subject: str
    name: str
    leads_uv: Floats
    stages: Sequence[str | None]


class Forms(NamedTuple):
    tables: list[LabelledNight]
    folded: list[FoldedNight]


class Donors(NamedTuple):
    """Recordings that lack stages, and so serve only as grafts."""

    wake_n3: list[LabelledNight]
    awake: list[LabelledNight]


def read_forms(rows: Sequence[ManifestRow]) -> Forms:
    tables, folded = [], []
    # A manifest of folded nights has a row for each lead.
    files = {row.path: row for row in rows}
    with progress("Reading", len(files)) as advance:
        for row in files.values():
            if row.labels is None:
                tables.append(load_night(row, SLEEP_FEATURES, LeadRequest()))
            else:
                leads_uv, rate_hz = _read_leads(row.path)
                if rate_hz == FOLDED_RATE_HZ:
                    folded.append(
                        FoldedNight(row.subject, row.path.name, leads_uv, read_hypnogram(row.labels))
                    )
                else:
                    table, thinned = _derive_forms(row, leads_uv)
                    tables.append(table)
                    folded.append(thinned)
            advance()
    return Forms(tables, folded)


def _read_leads(path: Path) -> tuple[Floats, float]:
    signals = {each.label: each for each in edfio.read_edf(path).signals}
    rates_hz = {signals[lead].sampling_frequency if lead in signals else None for lead in _LEADS}
    if rates_hz not in ({RATE_HZ}, {FOLDED_RATE_HZ}):
        raise StreamscoreError(
            f"{path} does not have {' and '.join(_LEADS)} at {RATE_HZ} or {FOLDED_RATE_HZ} Hz: this recipe "
            "is for Sleep-EDF, and `streamscore train` is for other nights."
        )
    return np.stack([signals[lead].data for lead in _LEADS]), signals[_LEADS[0]].sampling_frequency


def _derive_forms(row: ManifestRow, leads_uv: Floats) -> tuple[LabelledNight, FoldedNight]:
    """Both forms keep half an hour of wake on either side of sleep."""
    night = load_night(replace(row, channel=_LEADS[0]), SLEEP_FEATURES, LeadRequest())
    asleep = [epoch for epoch, stage in enumerate(night.stages) if stage in STAGES[1:]] or [0]
    first, end = max(asleep[0] - _WAKE_MARGIN_EPOCHS, 0), asleep[-1] + 1 + _WAKE_MARGIN_EPOCHS
    features, stages = night.features[first:end].copy(), night.stages[first:end]
    features[:, -len(FOLDED_NAMES) :] = np.nan
    thinned_uv = leads_uv[:, ::FOLDING_STEP][:, first * FOLDED_EPOCH : end * FOLDED_EPOCH].copy()
    return (
        replace(night, features=features, stages=stages),
        FoldedNight(row.subject, night.name, thinned_uv, stages),
    )


def read_awake(folder: Path) -> tuple[list[LabelledNight], Floats]:
    """The leads of a Muse on people who are awake, and their blinks: one a row, at 100 Hz."""
    nights, blinks_uv = [], []
    for path in sorted(folder.glob("*.edf")):
        signals = {each.label: each for each in edfio.read_edf(path).signals}
        for first, second in _MUSE_LEADS:
            lead_uv = signals[first].data - (signals[second].data if second else 0)
            epochs_uv = _condition(lead_uv, signals[first].sampling_frequency)
            epochs_uv = epochs_uv[epochs_uv.std(axis=1) < _LARGEST_WAKE_UV]
            if len(epochs_uv):
                features, stages = measure_epochs(epochs_uv), ["W"] * len(epochs_uv)
                nights.append(
                    LabelledNight(
                        subject=f"muse-{path.stem}", name=path.name, features=features, stages=stages
                    )
                )
                blinks_uv += _cut_blinks(epochs_uv.ravel()) if second == "TP10" else []
    if not blinks_uv:
        raise StreamscoreError(f"{folder} has no EDF file of a Muse with blinks: check --awake.")
    return nights, np.array(blinks_uv)


def read_donor(row: ManifestRow) -> LabelledNight:
    if row.labels is None:
        raise StreamscoreError(f"{row.path} has no labels: --wake-n3 takes EDF files with hypnograms.")
    lead = edfio.read_edf(row.path).signals[0]
    features = measure_epochs(_condition(lead.data, lead.sampling_frequency))
    stages = read_hypnogram(row.labels)[: len(features)]
    return LabelledNight(subject=row.subject, name=row.path.name, features=features, stages=stages)


def _condition(samples_uv: Floats, rate_hz: float) -> Floats:
    """A row an epoch, as in a live run. No quality is judged, so that a better judge changes no model."""
    stream = WindowStream(rate_hz, hop_s=EPOCH_S, window_s=EPOCH_S)
    windows = chain(stream.push(np.array(samples_uv)), stream.flush())
    return np.array([window.samples_uv.copy() for window in windows])


def _cut_blinks(samples_uv: Floats) -> list[Floats]:
    slow_uv = signal.filtfilt(*signal.butter(2, (0.3, 12), "bandpass", fs=RATE_HZ), samples_uv)
    peaks, _ = signal.find_peaks(np.abs(slow_uv[RATE_HZ:-RATE_HZ]), height=(70, 400), distance=RATE_HZ)
    return [slow_uv[peak + RATE_HZ // 2 :][: len(_BLINK_TAPER)] * _BLINK_TAPER for peak in peaks]


def invent_nights(
    folded: Sequence[FoldedNight], count: int, noises: Sequence[Noise], random: np.random.Generator
) -> list[LabelledNight]:
    nights = []
    for number in range(count if folded else 0):
        night = folded[number % len(folded)]
        awake = np.array([stage == "W" for stage in night.stages[: night.leads_uv.shape[1] // FOLDED_EPOCH]])
        lead_uv, lost = invent_lead(night.leads_uv[0], night.leads_uv[1], awake, noises, random)
        stages = [None if hidden else stage for stage, hidden in zip(night.stages, lost, strict=False)]
        rows = folded_rows(lead_uv)
        nights.append(LabelledNight(subject=night.subject, name=night.name, features=rows, stages=stages))
    return nights


def wake_nights(
    nights: Sequence[LabelledNight], donors: Sequence[LabelledNight], random: np.random.Generator
) -> list[LabelledNight]:
    count = round(_WAKE_GRAFT_SHARE * len(nights)) if donors else 0
    return [graft_wake(nights[int(random.integers(len(nights)))], donors, random) for _ in range(count)]


def graft_nights(
    nights: Sequence[LabelledNight],
    donors: Sequence[LabelledNight],
    random: np.random.Generator,
) -> list[LabelledNight]:
    hosts, donors = [*filter(can_graft, nights)], [*filter(can_graft, donors)]
    count = round(_GRAFT_SHARE * len(nights)) if hosts and donors else 0
    return [
        graft(hosts[random.integers(len(hosts))], donors[number % len(donors)], random)
        for number in range(count)
    ]


def gather_nights(
    forms: Forms, donors: Donors, noises: Sequence[Noise], random: np.random.Generator
) -> list[LabelledNight]:
    gathered = []
    for nights in (forms.tables, invent_nights(forms.folded, _INVENTED_NIGHTS, noises, random)):
        gathered += (
            nights + graft_nights(nights, donors.wake_n3, random) + wake_nights(nights, donors.awake, random)
        )
    return gathered


def fit(forms: Forms, arguments: argparse.Namespace) -> ExpertModel:
    tables = [night for night in forms.tables if night.subject not in _HELD_OUT]
    folded = [night for night in forms.folded if night.subject not in _HELD_OUT]
    donor_rows = read_manifest(arguments.wake_n3) if arguments.wake_n3 else []
    wake_n3 = [read_donor(row) for row in donor_rows if row.subject not in _HELD_OUT]
    awake, blinks_uv = read_awake(arguments.awake) if arguments.awake else ([], None)
    real_noises = () if blinks_uv is None else (blink_noise(blinks_uv),)
    random = np.random.default_rng(arguments.seed)
    nights = gather_nights(
        Forms(tables, folded), Donors(wake_n3, awake), [*made_noises(), *real_noises], random
    )
    with progress("Fitting", None):
        model = DefaultMethod(seed=arguments.seed, real_noises=real_noises).fit(
            nights, name=arguments.out.stem
        )
    subjects = {*model.subjects, *(night.subject for night in awake)}
    hmm = model.hmm.with_odds_into(WAKE, _WAKING_ODDS, _LIVE_WAKING_ODDS)
    return replace(model, hmm=hmm, temperature=_TEMPERATURE, subjects=tuple(sorted(subjects)))


def measure_margins(tables: Sequence[LabelledNight], seed: int) -> ModelMargins:
    """As `streamscore train` does: on models that are fitted without each fifth of the people."""
    if len(tables) < FEWEST_NIGHTS_FOR_MARGINS:
        return {}
    with progress("Measuring margins", None):
        return margins_of(cross_validate(DefaultMethod(seed=seed), tables, folds=DEFAULT_FOLDS, seed=seed))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifests", nargs="+", type=Path, metavar="MANIFEST")
    parser.add_argument(
        "--wake-n3", type=Path, metavar="MANIFEST", help="W and N3 epochs of other amplifiers"
    )
    parser.add_argument("--awake", type=Path, metavar="FOLDER", help="EDF files of a Muse on people awake")
    parser.add_argument("--out", type=Path, default=Path(__file__).with_name("sleep-v3.npz"))
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        forms = read_forms([row for manifest in arguments.manifests for row in read_manifest(manifest)])
        model = fit(forms, arguments)
        model.save(arguments.out)  # Margins take four times as long, and Ctrl-C must not cost the model.
        replace(model, margins=measure_margins(forms.tables, arguments.seed)).save(arguments.out)
    except StreamscoreError as error:
        raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
