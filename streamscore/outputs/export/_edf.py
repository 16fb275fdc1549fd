"""A signal as EDF+ or BDF+, with its decisions as annotations.

The file is continuous, because mne and most viewers splice the parts of an EDF+D. A lost sample gets the
digital minimum, which no real sample has, and lies under an annotation that begins with BAD, which mne skips.
"""

import logging
import math
import re
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from streamscore.core._arrays import Floats
from streamscore.core._lead import Chunk, Derivation, Lead
from streamscore.core._modes import MODES
from streamscore.outputs.export._annotations import Annotation, annotations_of, stored_decisions
from streamscore.outputs.export._edf_file import EdfWriter, Records, SignalHeader
from streamscore.scoring._scored import Scored
from streamscore.storage.edf._header import SIMULATED

_log = logging.getLogger(__name__)

_RESEARCH_REMARK = "research_and_teaching_only"
_COARSE_STEP_UV = 1.0
_LARGEST_UV = 4e6  # The header has eight characters for a limit.
# Every record is as large as the one with most annotations, so stretches that nearly touch are joined.
_JOINED_WITHIN_S = 0.25


def write_annotations_edf(scored: Scored, file: BinaryIO, *, bits: int) -> None:
    writer = EdfWriter(file, Records(0, 0, 1), annotations_of(scored), bits=bits)
    _write_header(writer, scored, [])
    writer.write_records(np.empty((1, 0, 0), np.int32))


def write_edf(scored: Scored, file: BinaryIO, *, bits: int) -> int:
    """Read the signal twice: for its range, and to write it. Return the number of its samples."""
    survey = _Survey(scored)
    # After a full disk the decisions may outlast the signal.
    decided_s = len(scored.decisions) * scored.step_s if stored_decisions(scored) else 0
    rate_hz = scored.signal.lead.rate_hz
    records = _choose_records(rate_hz, max(survey.count, math.floor(decided_s * rate_hz)))
    length = records.samples * records.total
    stretches = {
        "BAD_gap": survey.lost.spans,
        "BAD_contact": survey.poor_contact.spans,
        "BAD_padding": [[survey.count, length]] if length > survey.count else [],
    }
    marks = [_mark(start, stop, text, records) for text, spans in stretches.items() for start, stop in spans]
    signals = survey.signals(bits)
    writer = EdfWriter(file, records, sorted([*annotations_of(scored), *marks]), bits=bits)
    _write_header(writer, scored, signals)
    low_uv, high_uv = (np.array([[signal[limit]] for signal in signals], float) for limit in (1, 2))
    for block_uv in _in_whole_records(survey.rows(), records):
        steps = np.nan_to_num(np.round((_storable(block_uv) - low_uv) / (high_uv - low_uv) * (2**bits - 1)))
        digital = (steps - 2 ** (bits - 1)).astype(np.int32)
        writer.write_records(digital.reshape(len(signals), -1, records.samples).swapaxes(0, 1))
    return survey.count


class _Stretches:
    def __init__(self, rate_hz: float) -> None:
        self._near = _JOINED_WITHIN_S * rate_hz
        self.spans: list[list[int]] = []

    def add(self, first_sample: int, marked: NDArray[np.bool_]) -> None:
        edges = first_sample + np.flatnonzero(np.diff(marked, prepend=False, append=False))
        for start, stop in edges.reshape(-1, 2).tolist():
            if self.spans and start - self.spans[-1][1] <= self._near:
                self.spans[-1][1] = stop
            else:
                self.spans.append([start, stop])


class _Survey:
    """The usual lead, the auxiliary channels, and any lead that stood in for the usual one."""

    def __init__(self, scored: Scored) -> None:
        self._signal, self._stand_ins = scored.signal, scored.leads()
        self._roles = list(next(scored.signal.chunks()).auxiliary_uv or ())
        channels = 1 + len(self._roles) + len(self._stand_ins)
        self._low_uv, self._high_uv = np.full((2, channels), np.nan)
        self._too_large = np.zeros(channels, int)
        self.count = 0
        self.lost, self.poor_contact = (_Stretches(scored.signal.lead.rate_hz) for _ in range(2))
        for chunk in scored.signal.chunks():
            if len(chunk.samples_uv):
                self._add(chunk)

    def rows(self) -> Iterator[Floats]:
        """A row for each channel. A file that has grown since the survey ends where it did."""
        left = self.count
        for chunk in self._signal.chunks():
            yield _channels(chunk, self._roles, self._stand_ins)[:, :left]
            left = max(0, left - len(chunk.samples_uv))

    def signals(self, bits: int) -> list[SignalHeader]:
        lead = self._signal.lead
        names = [
            (_label(lead.label), _filters(lead)),
            *((_label(role.upper()), "") for role in self._roles),
            *((_label(each.label), _filters(lead)) for each in self._stand_ins),
        ]
        signals = [
            SignalHeader(label, *_physical_range(low_uv, high_uv), filters)
            for (label, filters), low_uv, high_uv in zip(names, self._low_uv, self._high_uv, strict=True)
        ]
        for signal, too_large in zip(signals, self._too_large, strict=True):
            _warn_of_losses(signal, too_large, bits)
        return signals

    def _add(self, chunk: Chunk) -> None:
        rows_uv = _channels(chunk, self._roles, self._stand_ins)
        self._too_large += np.count_nonzero(np.abs(rows_uv) > _LARGEST_UV, axis=1)
        rows_uv = _storable(rows_uv)
        self._low_uv = np.fmin(self._low_uv, np.fmin.reduce(rows_uv, axis=1))
        self._high_uv = np.fmax(self._high_uv, np.fmax.reduce(rows_uv, axis=1))
        self.lost.add(self.count, np.isnan(rows_uv[0]))
        self.poor_contact.add(self.count, np.full(rows_uv.shape[1], chunk.poor_contact))
        self.count += rows_uv.shape[1]


def _channels(chunk: Chunk, roles: Sequence[str], stand_ins: Sequence[Derivation]) -> Floats:
    beside = [(chunk.auxiliary_uv or {})[role] for role in roles]
    return np.array([chunk.samples_uv, *beside, *map(chunk.samples_of, stand_ins)])


def _write_header(writer: EdfWriter, scored: Scored, signals: Sequence[SignalHeader]) -> None:
    remarks = [SIMULATED] * scored.signal.lead.simulated
    remarks += [_RESEARCH_REMARK] * bool(MODES[scored.mode].notice)
    writer.write_header(signals, scored.started_at and scored.started_at.astimezone(), remarks)


def _choose_records(rate_hz: float, samples: int) -> Records:
    """The shortest record that best gives the rate.

    Sixty-fourths of a second are exact both in binary and in the header's eight characters.
    """
    record_s = min(
        [*range(1, 11), *(step / 64 for step in range(65, 640))],
        key=lambda seconds: round(abs(round(rate_hz * seconds) / seconds / rate_hz - 1), 12),
    )
    record_samples = round(rate_hz * record_s)
    return Records(record_samples, record_s, math.ceil(samples / record_samples))


def _in_whole_records(pieces: Iterator[Floats], records: Records) -> Iterator[Floats]:
    """Regroup the pieces, and fill the records that they leave open with lost samples."""
    rest, left = next(pieces), records.total
    for piece in pieces:
        whole = rest.shape[1] // records.samples
        yield rest[:, : whole * records.samples]
        rest, left = np.hstack([rest[:, whole * records.samples :], piece]), left - whole
    for _ in range(left):
        last, rest = rest[:, : records.samples], rest[:, records.samples :]
        yield np.pad(last, ((0, 0), (0, records.samples - last.shape[1])), constant_values=np.nan)


def _storable(samples_uv: Floats) -> Floats:
    return np.where(np.abs(samples_uv) <= _LARGEST_UV, samples_uv, np.nan)


def _physical_range(low_uv: float, high_uv: float) -> tuple[int, int]:
    """Close around the signal, so that a DC offset costs no resolution, with room for the gap mark."""
    if math.isnan(low_uv):
        return -1, 1
    return math.floor(low_uv - (high_uv - low_uv) / 1000) - 1, math.floor(high_uv) + 1


def _warn_of_losses(signal: SignalHeader, too_large: int, bits: int) -> None:
    if too_large:
        _log.warning(
            "%d samples of %s exceed %g V and are written as lost: a .csv with --signal keeps them.",
            *(too_large, signal.label, _LARGEST_UV / 1e6),
        )
    span_uv = signal.high_uv - signal.low_uv
    if bits == 16 and (step_uv := span_uv / (2**bits - 1)) > _COARSE_STEP_UV:
        _log.warning(
            "%s spans %.0f uV, so an EDF holds it in steps of %.2g uV: an --out that ends in .bdf keeps all "
            "detail.",
            *(signal.label, span_uv, step_uv),
        )


def _filters(lead: Lead) -> str:
    limits = {"HP": lead.highpass_hz, "LP": lead.lowpass_hz}
    return " ".join(f"{kind}:{limit_hz:g}Hz" for kind, limit_hz in limits.items() if limit_hz)


def _label(label: str) -> str:
    label = re.sub(r"[^ -~]", "_", label)[:16].strip()
    # Readers take these for something other than a signal.
    reserved = ("", "edf annotations", "bdf annotations", "status", "trigger")
    return "EEG" if label.casefold() in reserved else label


def _mark(start: int, stop: int, text: str, records: Records) -> Annotation:
    """Rounded down, so that it never reaches past the end of the file."""
    rate_hz = records.samples / records.duration_s
    onset_s, end_s = (math.floor(sample / rate_hz * 1e6) / 1e6 for sample in (start, stop))
    return Annotation(onset_s, round(end_s - onset_s, 6), text)
