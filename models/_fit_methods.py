"""Fits the published methods' ready-made models. Their card, methods.md, has the command.

The few recordings would teach a method their sleepers and amplifiers. So each method is fitted on
epochs that are drawn from them and varied as other people and equipment would vary them.
"""

import argparse
import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import firwin

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._feature_set import FeatureSet, Window
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import EPOCH_S
from streamscore.core._stager import LabelledNight, MethodOptions, SavableModel
from streamscore.features.sets._gunes import GUNES_DECIBEL_FEATURES
from streamscore.labels._manifest import ManifestRow
from streamscore.methods._catalogue import METHOD_NAMES, create_method
from streamscore.methods._farag import fit_farag
from streamscore.methods._supervised import SupervisedMethod
from streamscore.outputs._progress import progress
from streamscore.signal._resampling import RATE_HZ
from streamscore.storage._model_file import read_model_file, write_model_file
from streamscore.training._nights import load_night

FITTED_METHODS = tuple(name for name in METHOD_NAMES if name != "xing")
# Where a ready-made model differs from `--method` of the same name. The card gives the reasons.
_SETTINGS: dict[str, dict[str, Any]] = {
    "gunes-knn": {"features": GUNES_DECIBEL_FEATURES},
    "gunes-tree": {"features": GUNES_DECIBEL_FEATURES},
    "farag": {"fit_classifier": partial(fit_farag, epochs_a_stage=2000, leaf_epochs=30)},
}
_EPOCH = EPOCH_S * RATE_HZ
_SAMPLES = FeatureSet(
    name="samples",
    names=tuple(map(str, range(_EPOCH))),
    start=lambda: lambda window: window.samples_uv.copy(),
)
# About a usual night's, with more of the rare stages.
_STAGE_SHARES = {"W": 0.22, "N1": 0.11, "N2": 0.35, "N3": 0.15, "REM": 0.17}
_DRAWN_EPOCHS = 3000
_FREQUENCIES_HZ = np.fft.rfftfreq(2 * _EPOCH, 1 / RATE_HZ).clip(0.01)
# The frequency response is a random walk over these knots. The sizes are standard deviations.
_KNOTS_HZ = np.array([0.2, 1, 2.5, 6, 11, 18, 30, 50])
_GAIN_DB, _STEP_DB, _DRIFT_DB = 1.2, 0.9, 3.0
_LARGEST_SPEED_CHANGE = 0.05
_NOISE_UV, _LINE_UV, _LINE_SHARE = (0.7, 1.4), 3.0, 0.25
_UCD_LINE_HZ = 22.1
# Like the edge that resampling leaves on a signal of any rate but 100 Hz.
_RESAMPLER, _RESAMPLED_SHARE = firwin(61, 46, fs=RATE_HZ, window=("kaiser", 6)), 0.7
_LARGE_ARRAY, _KEPT_BITS = 2000, 11


class Draw(NamedTuple):
    subject: str
    stage: str
    samples_uv: Floats


def read_recordings(folders: Sequence[Path]) -> list[LabelledNight]:
    """Each EDF file with the labels beside it. An epoch's features are its conditioned samples."""
    paths = [path for folder in folders for path in sorted(folder.glob("*.edf"))]
    rows = [ManifestRow(_subject_of(path), path, path.with_suffix(".txt")) for path in paths]
    return [load_night(row, _SAMPLES, LeadRequest()) for row in rows]


def _subject_of(path: Path) -> str:
    """Sleep-EDF's files are named after the subject and the night."""
    return path.stem[:5] if path.stem.startswith("SC4") else path.stem


def draw_epochs(recordings: Sequence[LabelledNight], random: np.random.Generator) -> list[Draw]:
    """The recordings with all kinds of sleep count as much together as the many with only W and N3."""
    draws = []
    has_n2 = np.array(["N2" in night.stages for night in recordings])
    for stage, share in _STAGE_SHARES.items():
        usable = [
            np.flatnonzero((np.array(night.stages) == stage) & np.isfinite(night.features[:, 0]))
            for night in recordings
        ]
        weights = np.sqrt([len(epochs) for epochs in usable])
        for group in (has_n2, ~has_n2):
            weights[group] /= weights[group].sum() or 1
        for index in random.choice(len(recordings), round(share * _DRAWN_EPOCHS), p=weights / weights.sum()):
            night = recordings[index]
            samples_uv = _vary(_minute_from(night, random.choice(usable[index])), random)
            draws.append(Draw(night.subject, stage, samples_uv))
    return draws


def _minute_from(night: LabelledNight, epoch: int) -> Floats:
    """The epoch and the next, if that has the same stage, or else its own mirror image."""
    own, following = night.features[epoch], night.features[min(epoch + 1, len(night.stages) - 1)]
    goes_on = night.stages[epoch + 1 : epoch + 2] == [night.stages[epoch]] and np.isfinite(following[0])
    return np.concatenate([own, following if goes_on else own[::-1]])


def _vary(minute_uv: Floats, random: np.random.Generator) -> Floats:
    """30 s of it, with another gain, frequency response, speed, polarity and noise."""
    response_db = np.cumsum(random.normal(0, _STEP_DB, len(_KNOTS_HZ)))
    response_db += random.normal(0, _GAIN_DB) - response_db[len(_KNOTS_HZ) // 2 - 1]
    response_db[0] += random.normal(0, _DRIFT_DB)
    gains = 10 ** (np.interp(np.log(_FREQUENCIES_HZ), np.log(_KNOTS_HZ), response_db) / 20)
    length = 40 * round(len(minute_uv) / 40 * (1 + random.uniform(-1, 1) * _LARGEST_SPEED_CHANGE))
    varied = np.fft.irfft(_without_line(np.fft.rfft(minute_uv)) * gains, length)
    varied *= random.choice([-1, 1]) * length / len(minute_uv)
    varied += random.normal(0, random.uniform(*_NOISE_UV), length)
    if random.random() < _LINE_SHARE:
        cycles = random.uniform(18, 45) / RATE_HZ * np.arange(length)
        varied += random.uniform(0, _LINE_UV) * np.sin(2 * np.pi * cycles)
    if random.random() < _RESAMPLED_SHARE:
        varied = np.convolve(varied, _RESAMPLER, "same")
    start = random.integers(length - _EPOCH)
    return varied[start : start + _EPOCH]


def _without_line(spectrum: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """Most W and N3 come from UCD, whose interference would otherwise become a sign of those stages."""
    distance_hz = np.abs(_FREQUENCIES_HZ - _UCD_LINE_HZ)
    line, beside = distance_hz < 0.7, (distance_hz >= 0.7) & (distance_hz < 2.5)
    level = np.sqrt(np.mean(np.abs(spectrum[beside]) ** 2))
    return np.where(line, level * np.exp(1j * np.angle(spectrum)), spectrum)


def fit_model(name: str, draws: Sequence[Draw], seed: int) -> SavableModel:
    method = create_method(name, MethodOptions(seed=seed))
    if isinstance(method, SupervisedMethod):
        method = replace(method, **_SETTINGS.get(name, {}))
    nights = []
    for subject in sorted({draw.subject for draw in draws}):
        own = [draw for draw in draws if draw.subject == subject]
        rows = [method.features.start()(Window(each.samples_uv, each.samples_uv, _EPOCH)) for each in own]
        stages = [each.stage for each in own]
        nights.append(LabelledNight(subject=subject, name=subject, features=np.array(rows), stages=stages))
    return method.fit(nights, name=name)


def save_small(model: SavableModel, path: Path) -> None:
    """Stored examples are rounded to three digits, which makes the file a third of the size."""
    model.save(path)
    stored = read_model_file(path)
    arrays = dict(stored.arrays)
    for name, array in arrays.items():
        if array.size > _LARGE_ARRAY and array.dtype.kind == "f":
            fractions, exponents = np.frexp(array)
            arrays[name] = np.ldexp(np.round(fractions * 2**_KEPT_BITS), exponents - _KEPT_BITS)
    write_model_file(path, replace(stored, arrays=arrays))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", help="of EDF files, each with its labels as .txt")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent, help="a folder")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        draws = draw_epochs(read_recordings(arguments.folders), np.random.default_rng(arguments.seed))
        with progress("Fitting", len(FITTED_METHODS)) as advance:
            for name in FITTED_METHODS:
                save_small(fit_model(name, draws, arguments.seed), arguments.out / f"{name}.npz")
                advance()
    except StreamscoreError as error:
        raise SystemExit(str(error)) from error


if __name__ == "__main__":
    main()
