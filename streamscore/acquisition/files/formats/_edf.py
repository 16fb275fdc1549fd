"""EDF, EDF+C, EDF+D and BDF.

edfio reads the header. The records are cut up here, because edfio maps a whole EDF into memory, loads a
whole BDF, and does not tell where the gaps of an EDF+D are.
"""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from datetime import timedelta
from itertools import accumulate, pairwise
from pathlib import Path

import edfio
import numpy as np
from numpy.typing import NDArray

from streamscore.acquisition._montage import PIECE_SAMPLES, Channel, Montage, choose_rate
from streamscore.acquisition._notes import warn_once
from streamscore.acquisition.files._gaps import GapBudget
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk, LeadRequest
from streamscore.signal._resampling import check_rate
from streamscore.storage._packed import open_unpacked, unpacked_size
from streamscore.storage._text import decode
from streamscore.storage.edf._annotations import read_annotations
from streamscore.storage.edf._header import ANNOTATIONS, GAP_MARK, damaged_header, read_edf_header

_log = logging.getLogger(__name__)

_PIECE_BYTES = 2**21
_MAX_RECORD_BYTES = 2**28
_RECORD_ONSET = re.compile(rb"[+-]\d{1,15}(\.\d*)?(?=[\x14\x15])")
_LOWPASS = re.compile(r"LP(?:F|ass)?\s*[:=]?\s*(\d+(?:[.,]\d+)?)\s*(k?)", re.IGNORECASE)
# A number in seconds is a time constant, not a frequency.
_HIGHPASS = re.compile(r"HP(?:F|ass)?\s*[:=]?\s*(\d*[.,]?\d++)(?![.,]\d|\s*m?s)\s*(k?)", re.IGNORECASE)


class EdfFile:
    def __init__(self, path: Path, request: LeadRequest) -> None:
        self._path = path
        self._header = header = read_edf_header(path)
        self.start_time = header.start_time
        self._signals = [signal for signal in header.signals if signal.label != ANNOTATIONS]
        if not self._signals:
            raise StreamscoreError(
                f"{path} holds annotations but no signal: give the recording that it belongs to."
            )
        sizes = [signal.samples_per_data_record * header.sample_bytes for signal in header.signals]
        spans = [slice(*edges) for edges in pairwise(accumulate(sizes, initial=0))]
        is_signal = [signal.label != ANNOTATIONS for signal in header.signals]
        self._spans = [span for span, wanted in zip(spans, is_signal, strict=True) if wanted]
        self._onset_span = None if all(is_signal) else spans[is_signal.index(False)]
        self._record_bytes = sum(sizes)
        self._record_count = self._count_records()

        channels = [
            Channel(_text(signal.label), _text(signal.physical_dimension), signal.sampling_frequency)
            for signal in self._signals
        ]
        self._montage = Montage(channels, request, source=str(path))
        self._calibrations = {index: self._calibration(index) for index in self._montage.positions}
        record_samples = self._signals[self._montage.lead.position].samples_per_data_record
        self._piece_records = max(1, min(PIECE_SAMPLES // record_samples, _PIECE_BYTES // self._record_bytes))
        # A record of 0.1 s must not turn 100 Hz into 99.99999999999999 Hz.
        rate_hz = choose_rate(round(self._montage.rate_hz, 9), request, source=str(path))
        # A slow file may yet be joined to faster ones.
        if header.discontinuous or rate_hz < 1:
            check_rate(rate_hz)
        self._first_onset_s, self._gaps = self._find_gaps()
        highpass_hz, lowpass_hz = declared_band_hz([self._signals[at] for at in self._montage.lead_positions])
        self.lead = self._montage.describe(
            rate_hz=rate_hz,
            started_at=header.started_at and header.started_at + timedelta(seconds=self._first_onset_s),
            duration_s=(self._record_count * record_samples + sum(self._gaps.values())) / rate_hz,
            lowpass_hz=lowpass_hz,
            highpass_hz=highpass_hz,
            simulated=header.simulated,
        )

    @property
    def markers(self) -> list[tuple[float, str]]:
        notes = read_annotations(self._path, self._header)
        return sorted((note.onset_s - self._first_onset_s, note.text) for note in notes)

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks(self._pieces())

    def _pieces(self) -> Iterator[dict[int, Floats] | int]:
        for first, records in self._records([0, *self._gaps, self._record_count]):
            yield self._gaps.get(first, 0)
            yield {index: self._physical(index, records) for index in self._calibrations}

    def _physical(self, index: int, records: NDArray[np.uint8]) -> Floats:
        digital = _digital(records[:, self._spans[index]], self._header.sample_bytes)
        if self._signals[index].transducer_type == GAP_MARK:
            digital[digital == self._signals[index].digital_min] = np.nan
        gain, offset = self._calibrations[index]
        return digital * gain + offset

    def _records(self, edges: list[int]) -> Iterator[tuple[int, NDArray[np.uint8]]]:
        """Pieces that end at each of the ``edges``, with the number of their first record."""
        with open_unpacked(self._path) as file:
            file.seek(self._header.size_bytes)
            for start, stop in pairwise(edges):
                for first in range(start, stop, self._piece_records):
                    size = min(self._piece_records, stop - first) * self._record_bytes
                    if len(raw := file.read(size)) < size:
                        raise StreamscoreError(f"{self._path} became shorter while it was read: try again.")
                    yield first, np.frombuffer(raw, np.uint8).reshape(-1, self._record_bytes)

    def _count_records(self) -> int:
        if not 0 < self._record_bytes <= _MAX_RECORD_BYTES or self._header.record_s <= 0:
            raise damaged_header(
                self._path,
                f"it claims records of {self._record_bytes} bytes and {self._header.record_s:g} s, "
                f"and the limit is {_MAX_RECORD_BYTES >> 20} MB",
            )
        count, rest = divmod(unpacked_size(self._path) - self._header.size_bytes, self._record_bytes)
        if count == 0:
            raise StreamscoreError(
                f"{self._path} is cut short before its first samples: copy or record it again."
            )
        claimed = self._header.claimed_records
        if claimed != count or rest:
            _log.warning(
                "%s was cut short or not closed properly: its header claims %s records and it holds %d (%g "
                "s). It is read as far as it goes.",
                self._path,
                claimed if claimed >= 0 else "an unknown number of",
                count,
                count * self._header.record_s,
            )
        return count

    def _calibration(self, index: int) -> tuple[float, float]:
        signal = self._signals[index]
        try:
            gain = (signal.physical_max - signal.physical_min) / (signal.digital_max - signal.digital_min)
        except (ValueError, ZeroDivisionError):
            gain = 0
        if gain == 0 or not math.isfinite(gain) or signal.samples_per_data_record == 0:
            raise damaged_header(self._path, f"channel {index + 1} has no valid range or no samples")
        return gain, signal.physical_min - signal.digital_min * gain

    def _find_gaps(self) -> tuple[float, dict[int, int]]:
        """The first record's onset, and the lost samples before each record that follows a gap."""
        if self._onset_span is None:
            return 0.0, {}
        rate_hz, record_s = self._montage.rate_hz, self._header.record_s
        # Writers round their onsets, some to hundredths of a second.
        tolerance_s = max(1 / rate_hz, 0.011)
        onsets_s = self._onsets_s(self._record_count if self._header.discontinuous else 1, self._onset_span)
        first_s = next(onsets_s) or 0.0
        budget = GapBudget(rate_hz, source=str(self._path), warn=warn_once())
        expected_s, gaps = first_s, {}
        for record, onset_s in enumerate(onsets_s, start=1):
            expected_s += record_s
            if onset_s is not None:
                if onset_s - expected_s > tolerance_s:
                    gaps[record] = budget.grant(round((onset_s - expected_s) * rate_hz))
                expected_s = onset_s
        return first_s if abs(first_s) < 1e8 else 0.0, gaps

    def _onsets_s(self, count: int, span: slice) -> Iterator[float | None]:
        for _, records in self._records([0, count]):
            for annotations in records[:, span][:, :40]:
                match = _RECORD_ONSET.match(annotations.tobytes())
                yield float(match[0]) if match else None


def declared_band_hz(signals: Sequence[edfio.EdfSignal]) -> tuple[float | None, float | None]:
    """The high-pass and the low-pass of a lead that is made of these signals."""

    def declared_hz(band_limit: re.Pattern[str]) -> Iterator[float]:
        matches = [band_limit.search(signal.prefiltering) for signal in signals]
        limits_hz = [
            float(match[1].replace(",", ".")) * (1000 if match[2] else 1) for match in matches if match
        ]
        return filter(None, limits_hz)

    return max(declared_hz(_HIGHPASS), default=None), min(declared_hz(_LOWPASS), default=None)


def _text(field: str) -> str:
    return decode(field.encode("latin-1")).strip()


def _digital(raw: NDArray[np.uint8], sample_bytes: int) -> Floats:
    if sample_bytes == 2:
        return np.ascontiguousarray(raw).view("<i2").ravel().astype(np.float64)
    widened = np.zeros((raw.size // 3, 4), np.uint8)
    widened[:, 1:] = raw.reshape(-1, 3)
    return np.asarray(widened.view("<i4").ravel() >> 8, dtype=np.float64)
