"""The .vital files of Vital Recorder and VitalDB, read with the vitaldb package."""

import contextlib
import gzip
import io
import logging
import math
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamscore.acquisition._montage import PIECE_SAMPLES, Channel, Montage, choose_rate
from streamscore.acquisition.files._gaps import MAX_TOTAL_GAP_S
from streamscore.acquisition.files._stamped import unix_start
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.signal._resampling import MAX_INPUT_RATE_HZ
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

_WAVE, _NUMBER = 1, 2
_LAST_FLOAT_FORMAT = 2
_MISSING_ABOVE = 4e9
# Records are stamped on arrival. One that is this near the end of the one before follows on from it.
_JITTER_S = 0.5
_MAX_SAMPLES = 2**26


class VitalFile:
    """The chosen tracks are held in memory, as the package cannot read a file in pieces."""

    def __init__(self, path: Path, request: LeadRequest) -> None:
        waves = _waves(_load(path, None))
        eeg = list(filter(_is_eeg, waves))
        if not eeg and request.channel is None:
            held = f"its waves are {printable(', '.join(waves), 200)}" if waves else "it has no waves at all"
            advice = naming("if one of them is EEG, give {channel}.") if waves else "choose another case."
            raise StreamscoreError(f"{path} has no EEG track, such as BIS/EEG1_WAV ({held}): " + advice)
        channels = [Channel(name, track.unit, track.srate, name in eeg) for name, track in waves.items()]
        self._montage = Montage(channels, request, source=str(path), defaults=sorted(eeg)[:1])
        names = {position: channels[position].label for position in self._montage.positions}
        tracks = _load(path, [*eeg, *names.values()])
        _warn_if_cut_short(path)
        start_s = _first_stamp_s(path, [tracks[name] for name in eeg or names.values()])
        self._samples = {position: _lay_out(path, tracks[name], start_s) for position, name in names.items()}
        self._rates_hz = {position: channels[position].rate_hz for position in names}
        self._count = len(self._samples[self._montage.lead.position])
        if not self._count:
            raise StreamscoreError(
                f"{self._montage.lead.label} of {path} is empty: " + naming("give another {channel}.")
            )
        rate_hz = choose_rate(self._montage.rate_hz, request, source=str(path))
        self.lead = self._montage.describe(
            rate_hz=rate_hz, started_at=unix_start(start_s), duration_s=self._count / rate_hz
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks(map(self._piece, range(0, self._count, PIECE_SAMPLES)))

    def _piece(self, start: int) -> dict[int, Floats]:
        piece = {}
        for position, samples in self._samples.items():
            ratio = self._rates_hz[position] / self._montage.rate_hz
            first, end = round(start * ratio), math.ceil(min(start + PIECE_SAMPLES, self._count) * ratio)
            held = samples[first:end]
            piece[position] = np.append(held, np.full(end - first - len(held), np.nan))
        return piece


def read_vital_index(path: Path) -> Floats:
    """A row of time, index and signal quality for each value of the BIS track, if there is one."""
    listed = _load(path, None)
    eeg = list(filter(_is_eeg, _waves(listed)))
    name = next(
        (each for each in listed if each.split("/")[-1] == "BIS" and listed[each].type == _NUMBER), None
    )
    if name is None or not eeg:
        return np.empty((0, 3))
    quality_name = name.removesuffix("BIS") + "SQI"
    tracks = _load(path, [*eeg, name, quality_name])
    stamps_s, values = _numbers(tracks[name])
    quality = np.full(len(values), np.nan)
    if quality_name in tracks and tracks[quality_name].type == _NUMBER and tracks[quality_name].recs:
        quality_stamps_s, qualities = _numbers(tracks[quality_name])
        newest = np.searchsorted(quality_stamps_s, stamps_s + _JITTER_S) - 1
        quality = qualities[np.maximum(newest, 0)]
    return np.column_stack([stamps_s - _first_stamp_s(path, [tracks[each] for each in eeg]), values, quality])


def _load(path: Path, names: Sequence[str] | None) -> dict[str, Any]:
    """The named tracks with their records, or else all tracks without them."""
    # The package prints its errors, leaves its file open, and imports tables that pandas warns of.
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("ignore")
        try:
            import vitaldb
        except ImportError as error:
            raise StreamscoreError(
                f'{path} is a .vital file, which needs the vitaldb package: pip install "streamscore[vital]".'
            ) from error
        file = vitaldb.VitalFile()
        with contextlib.suppress(gzip.BadGzipFile, EOFError, zlib.error, ValueError):
            file.load_vital(str(path.absolute()), names, header_only=names is None)
    if not file.trks:
        raise StreamscoreError(f"{path} is not a .vital file, or is damaged: copy or download it again.")
    return dict(file.trks)


def _warn_if_cut_short(path: Path) -> None:
    try:
        with gzip.open(path) as file:
            while file.read(2**20):
                pass
    except (gzip.BadGzipFile, EOFError, zlib.error):
        _log.warning("%s was cut short or is damaged. It is read as far as it goes.", path)


def _waves(tracks: dict[str, Any]) -> dict[str, Any]:
    return {
        name: track
        for name, track in tracks.items()
        if track.type == _WAVE and 0 < track.srate <= MAX_INPUT_RATE_HZ
    }


def _is_eeg(name: str) -> bool:
    return "EEG" in name.upper().split("/")[-1]


def _records(track: Any) -> list[dict[str, Any]]:
    """In order of time, without those that were stamped by a clock that had not been set."""
    records = sorted((each for each in track.recs if math.isfinite(each["dt"])), key=lambda each: each["dt"])
    middle_s = records[len(records) // 2]["dt"] if records else 0
    return [each for each in records if abs(each["dt"] - middle_s) < MAX_TOTAL_GAP_S]


def _numbers(track: Any) -> Floats:
    return np.reshape([(each["dt"], each["val"]) for each in _records(track)], (-1, 2)).T


def _first_stamp_s(path: Path, tracks: Sequence[Any]) -> float:
    stamps_s: list[float] = [each["dt"] for track in tracks for each in _records(track)[:1]]
    if not stamps_s:
        raise StreamscoreError(f"The EEG tracks of {path} hold no samples: choose another case.")
    return min(stamps_s)


def _lay_out(path: Path, track: Any, start_s: float) -> Floats:
    """A wave from ``start_s`` on, in its own unit, with NaN in its gaps."""
    pieces, count = [np.empty(0)], 0
    for record in _records(track):
        lost = round((record["dt"] - start_s) * track.srate) - count
        if abs(lost) <= _JITTER_S * track.srate and count:
            lost = 0
        if count + lost > _MAX_SAMPLES:
            raise StreamscoreError(f"{path} spans more than {_MAX_SAMPLES:,} samples: cut it into cases.")
        pieces += [np.full(max(lost, 0), np.nan), _with_gaps(record["val"][max(-lost, 0) :])]
        count += len(pieces[-2]) + len(pieces[-1])
    with np.errstate(invalid="ignore", over="ignore"):
        samples = np.concatenate(pieces, dtype=np.float64)
        if track.fmt > _LAST_FLOAT_FORMAT:
            samples = samples * track.gain + track.offset
        samples[np.abs(samples) > _MISSING_ABOVE] = np.nan
    return samples


def _with_gaps(values: NDArray[Any]) -> Floats:
    """A packed file, as VitalDB serves them, fills the gaps between counts with the farthest count."""
    if values.dtype.kind == "f":
        return values
    limits = np.iinfo(values.dtype)
    return np.where(values == (limits.min or limits.max), np.nan, values)
