"""An ``mne.io.Raw``, and the formats that only MNE reads. MNE itself is imported only to open a file."""

import re
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from streamscore.acquisition._montage import PIECE_SAMPLES, Channel, Montage, choose_rate
from streamscore.acquisition.files.formats._edf import declared_band_hz
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.storage._text import is_text, printable
from streamscore.storage.edf._annotations import Annotation
from streamscore.storage.edf._header import is_edf, read_edf_header

_SUFFIXES = (
    *(".fif", ".fif.gz", ".vhdr", ".ahdr", ".set", ".gdf", ".mff", ".mefd", ".nxe", ".sqd", ".con"),
    *(".nedf", ".lay", ".ns3", ".cdt", ".dap", ".rs3", ".ds"),
)
# People also give these to text and EDF files.
BINARY_SUFFIXES = (".eeg", ".cnt")
_TEXT_SUFFIXES = (".vhdr", ".ahdr", ".lay", ".dap", ".rs3", ".nedf")
# A user may name any file of a set. MNE takes its header.
_HEADER_OF = {".eeg": ".vhdr", ".vmrk": ".vhdr", ".fdt": ".set"}
_VOLT = 107
_PIECE_VALUES = 2**21
_KIND = re.compile(r"^(Comment|SleepStage)/")
_LOST = ("bad_acq_skip", "bad_gap", "bad_padding")


def file_for_mne(path: Path) -> Path | None:
    """The file that MNE would open, if the name is that of one of its formats."""
    suffix = path.suffix.lower()
    if suffix in _HEADER_OF and (header := path.with_suffix(_HEADER_OF[suffix])).is_file():
        return header
    if not (path.name.lower().endswith(_SUFFIXES) and path.exists()):
        return None
    return None if suffix not in _TEXT_SUFFIXES and path.is_file() and is_text(path) else path


def open_with_mne(path: Path, request: LeadRequest) -> "RawSignal":
    return RawSignal(_read(path), request, source=str(path))


def annotations_by_mne(path: Path) -> tuple[datetime | None, list[Annotation]]:
    """The annotations of a signal's file or of an ``-annot.fif``, and the start that they count from."""
    if path.name.endswith(("annot.fif", "annot.fif.gz")):
        notes, first_s = _read(path, annotations_only=True), 0
        started_at = notes.orig_time and notes.orig_time.replace(tzinfo=None)
    else:
        raw = _read(path)
        notes, first_s, started_at = raw.annotations, raw.first_time, _start(raw)
    # BrainVision puts a kind before each text, and gives an instant the length of a sample.
    return started_at, [
        Annotation(float(onset_s - first_s), float(length_s) if length_s > 0.1 else None, _KIND.sub("", text))
        for onset_s, length_s, text in zip(notes.onset, notes.duration, notes.description, strict=True)
    ]


def _read(path: Path, *, annotations_only: bool = False) -> Any:
    try:
        import mne
    except ImportError as error:
        raise StreamscoreError(
            f"{path} is in a format that is read through MNE: install it with "
            "`pip install 'streamscore[mne]'`, or convert the file to EDF."
        ) from error
    try:
        with mne.use_log_level("error"):
            return mne.read_annotations(path) if annotations_only else mne.io.read_raw(path)
    except Exception as error:  # Its readers let through whatever damaged bytes cause.
        raise _unreadable(str(path), error) from error


class RawSignal:
    """Reads in pieces, so ``raw`` need not be loaded, and never changes it."""

    def __init__(self, raw: Any, request: LeadRequest, *, source: str = "the Raw") -> None:
        self._raw = raw
        rate_hz = choose_rate(float(raw.info["sfreq"]), request, source=source)
        channels = [
            Channel(
                each["ch_name"],
                "V" if each["unit"] == _VOLT else "",
                may_be_eeg=kind == "eeg" and each["ch_name"] not in raw.info["bads"],
            )
            for each, kind in zip(raw.info["chs"], raw.get_channel_types(), strict=True)
        ]
        self._montage = montage = Montage(channels, request, source=source)
        highpass_hz, lowpass_hz = _band_hz(raw, [raw.ch_names[each] for each in montage.lead_positions])
        self.lead = montage.describe(
            rate_hz=rate_hz,
            started_at=_start(raw),
            duration_s=int(raw.n_times) / rate_hz,
            lowpass_hz=lowpass_hz,
            highpass_hz=highpass_hz,
        )

    @property
    def markers(self) -> list[tuple[float, str]]:
        notes = self._raw.annotations
        return list(
            zip((notes.onset - self._raw.first_time).tolist(), map(str, notes.description), strict=True)
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks_of_rows(self._pieces(), flagged=True)

    def _pieces(self) -> Iterator[Floats]:
        raw = self._raw
        lost, off_skin = self._marked(_LOST), self._marked(("bad_contact",))
        step = min(PIECE_SAMPLES, _PIECE_VALUES // len(raw.ch_names))
        for start in range(0, raw.n_times, step):
            try:
                rows = raw.get_data(self._montage.positions, start, start + step, verbose="error").T
            except Exception as error:
                raise _unreadable(self.lead.source, error) from error
            rows = np.column_stack([rows, _within(off_skin, start, len(rows))])
            rows[_within(lost, start, len(rows)) > 0, :-1] = np.nan
            yield rows

    def _marked(self, descriptions: tuple[str, ...]) -> Floats:
        """The first sample of each such annotation, and the one after its last."""
        notes = self._raw.annotations
        chosen = [text.casefold() in descriptions for text in notes.description]
        edges_s = np.column_stack([notes.onset, notes.onset + notes.duration])[np.array(chosen, bool)]
        return np.asarray(np.round((edges_s - self._raw.first_time) * self._raw.info["sfreq"]))


def _within(spans: Floats, start: int, count: int) -> Floats:
    inside = np.zeros(count)
    for first, stop in np.clip(spans - start, 0, count).astype(int):
        inside[first:stop] = 1
    return inside


def _start(raw: Any) -> datetime | None:
    """MNE calls a file's wall-clock time UTC. Unless it knows the zone, that time is local, as in an EDF."""
    measured: datetime | None = raw.info["meas_date"]
    if measured is None:
        return None
    measured += timedelta(seconds=raw.first_time)
    try:
        return (measured if raw.info.get("utc_offset") else measured.replace(tzinfo=None)).astimezone()
    except (ValueError, OverflowError, OSError):
        return None


def _band_hz(raw: Any, names: list[str]) -> tuple[float | None, float | None]:
    """MNE keeps one band for all channels, which may be that of the chin's EMG. An EDF has the lead's own."""
    file = Path(raw.filenames[0]) if raw.filenames and raw.filenames[0] else None
    if file and file.is_file() and is_edf(file):
        signals = read_edf_header(file).signals
        return declared_band_hz([each for each in signals if each.label.strip() in names])
    return None, raw.info["lowpass"] if raw.info["lowpass"] < raw.info["sfreq"] / 2 else None


def _unreadable(source: str, error: Exception) -> StreamscoreError:
    cause = printable(" ".join(str(error).split()), 200) or type(error).__name__
    return StreamscoreError(f"MNE cannot read {source} ({cause}): copy it again with its companion files.")
