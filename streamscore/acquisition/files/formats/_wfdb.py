"""WFDB records, as PhysioNet publishes them: a .hea header beside its signal files."""

import logging
import warnings
from collections.abc import Iterator
from itertools import repeat
from pathlib import Path
from typing import Any

from streamscore.acquisition._montage import Channel, Montage, choose_rate
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.storage._paths import describe_missing
from streamscore.storage._text import decode, printable

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # Its tables use an option that pandas is retiring.
    import wfdb

_log = logging.getLogger(__name__)

_PIECE_VALUES = 2**19
_MAX_FRAME_VALUES = 2**20
_SAMPLE_BYTES = {
    "8": 1,
    "80": 1,
    "16": 2,
    "61": 2,
    "160": 2,
    "24": 3,
    "32": 4,
    "212": 1.5,
    "310": 4 / 3,
    "311": 4 / 3,
}


class WfdbFile:
    def __init__(self, header_path: Path, request: LeadRequest) -> None:
        self._path = header_path
        self._record = str(header_path.absolute().with_suffix(""))
        self._header = header = self._call(wfdb.rdheader)
        if isinstance(header, wfdb.MultiRecord):
            raise StreamscoreError(
                f"{header_path} is a record of several segments: give the .hea file of one of them."
            )
        if not header.sig_name or len(header.sig_name) != header.n_sig or not header.fs > 0:
            raise StreamscoreError(f"{header_path} does not describe its signals: copy it again.")
        if not 0 < min(header.samps_per_frame) <= sum(header.samps_per_frame) <= _MAX_FRAME_VALUES:
            raise StreamscoreError(
                f"{header_path} is damaged: it claims {sum(header.samps_per_frame)} samples a frame."
            )
        channels = [
            Channel(name or "", written or unit or "", float(header.fs * per_frame))
            for name, unit, written, per_frame in zip(
                header.sig_name,
                header.units,
                _written_units(header_path),
                header.samps_per_frame,
                strict=False,
            )
        ]
        self._montage = Montage(channels, request, source=str(header_path))
        self._frames = self._count_frames()
        rate_hz = choose_rate(self._montage.rate_hz, request, source=str(header_path))
        self.lead = self._montage.describe(
            rate_hz=rate_hz,
            started_at=header.base_datetime.astimezone() if header.base_datetime else None,
            duration_s=self._frames * header.samps_per_frame[self._montage.lead.position] / rate_hz,
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks(self._pieces())

    def _pieces(self) -> Iterator[dict[int, Floats]]:
        positions = self._montage.positions
        # wfdb cannot stop early in a record of unstated length, nor start late in one of differences.
        in_one_piece = not self._header.sig_len or "8" in self._header.fmt
        step = self._frames if in_one_piece else max(_PIECE_VALUES // sum(self._header.samps_per_frame), 1)
        for start in range(0, self._frames, step):
            stop = min(start + step, self._frames) if self._header.sig_len else None
            record = self._call(
                wfdb.rdrecord, sampfrom=start, sampto=stop, channels=positions, smooth_frames=False
            )
            yield dict(zip(positions, record.e_p_signal, strict=True))

    def _count_frames(self) -> int:
        header = self._header
        counts = []
        for position in self._montage.positions:
            name = header.file_name[position]
            if not (file := self._path.parent / name).is_file():
                raise StreamscoreError(
                    f"{self._path} is only a header, and its signal file {printable(name)} is missing: "
                    f"{describe_missing(file)}."
                )
            if header.fmt[position] in _SAMPLE_BYTES:
                per_frame = sum(
                    count
                    for other, count in zip(header.file_name, header.samps_per_frame, strict=True)
                    if other == name
                )
                size = file.stat().st_size - (header.byte_offset[position] or 0)
                counts.append(int(size / (per_frame * _SAMPLE_BYTES[header.fmt[position]]) + 1e-6))
        frames: int = min(counts, default=header.sig_len or 0)
        if frames <= 0:
            raise StreamscoreError(f"The signal file of {self._path} holds no samples: copy it again.")
        if header.sig_len and frames < header.sig_len:
            _log.warning(
                "%s was cut short: its header claims %d samples and it holds %d. It is read as far as it "
                "goes.",
                self._path,
                header.sig_len,
                frames,
            )
        return min(frames, header.sig_len or frames)

    def _call(self, read: Any, **options: Any) -> Any:
        try:
            return read(self._record, **options)
        except OSError:
            raise
        except Exception as error:  # wfdb raises plain Exception, among others.
            raise StreamscoreError(
                f"{self._path} is not a WFDB record, or is damaged ({printable(str(error), 100)}): copy it "
                "again."
            ) from error


def _written_units(header_path: Path) -> Iterator[str]:
    """wfdb drops the letters outside ASCII, which makes volts of microvolts."""
    lines = [line.split() for line in decode(header_path.read_bytes()).splitlines()]
    for words in [words for words in lines if words and not words[0].startswith("#")][1:]:
        yield "".join(words[2:3]).partition("/")[2]
    yield from repeat("")
