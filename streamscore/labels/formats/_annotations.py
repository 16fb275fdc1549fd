"""Stages among the annotations of a signal: EDF+, BDF+, WFDB, or a format that MNE reads."""

import logging
import re
import warnings
from collections.abc import Container
from itertools import pairwise
from pathlib import Path

import numpy as np

from streamscore.acquisition.files.formats._mne import annotations_by_mne
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S
from streamscore.labels._entries import Entries, Entry, SignalTimes
from streamscore.labels._placing import counted_from
from streamscore.labels._stage_names import PROFUSION_CODES, code_key, stage_named
from streamscore.storage._packed import read_head, unpacked_size
from streamscore.storage._text import MAX_TEXT_CHARACTERS, read_text
from streamscore.storage.edf._annotations import read_annotations
from streamscore.storage.edf._header import read_edf_header

_log = logging.getLogger(__name__)

_PLACE = "An annotation"
# In a WFDB annotation file, this is the second byte of the pair that opens a note's text.
_WFDB_TEXT = 0xFC
_WFDB_RESOLUTION = re.compile(r"## time resolution: (\d+\.?\d*)")
_WFDB_HEADER_RATE = re.compile(r"^[^#\s]\S*[ \t]+\d+[ \t]+(\d+\.?\d*)", re.MULTILINE)


def read_edf_stages(path: Path, signal: SignalTimes) -> Entries:
    header = read_edf_header(path)
    entries = [Entry(*note, _PLACE) for note in read_annotations(path, header)]
    record_bytes = sum(each.samples_per_data_record for each in header.signals) * header.sample_bytes
    if unpacked_size(path) != header.size_bytes + header.claimed_records * record_bytes:
        _log.warning("%s was cut short or not closed properly: it is read as far as it goes.", path)
    return counted_from(header.started_at or header.start_time, entries, signal, path)


def read_mne_stages(path: Path, signal: SignalTimes) -> Entries:
    started_at, notes = annotations_by_mne(path)
    return counted_from(started_at, [Entry(*note, _PLACE) for note in notes], signal, path)


def is_wfdb_annotation(path: Path) -> bool:
    head = read_head(path, 256)
    is_wide_text = head.count(0) > len(head) / 3 and not any(1 <= byte < 9 for byte in head)
    return _WFDB_TEXT in head[1:64:2] and 0 in head and not is_wide_text


def read_wfdb_stages(path: Path, codes: Container[str]) -> Entries:
    """A note begins with its stage, as in "2 OA", or with that and its seconds, as in "SLEEP-S2 30 S2"."""
    notes = _wfdb_notes(path)
    rate_hz = _wfdb_rate_hz(path, notes[0][1] if notes else "")
    entries = []
    for sample, note in notes:
        name, length, *_ = [*note.split(), "", ""]
        if stage_named(note) or code_key(note) in codes:
            name, length = note, ""
        # A lone "A" is an arousal.
        if name not in ("", "A") and (stage_named(name) or name.isdigit() or code_key(name) in codes):
            entries.append(Entry(sample / rate_hz, float(length) if length.isdigit() else None, name, _PLACE))
    lists_changes = all(one.text != other.text for one, other in pairwise(entries))
    if not lists_changes:
        entries = [each._replace(duration_s=each.duration_s or EPOCH_S) for each in entries]
    legend = {code: PROFUSION_CODES[code] for code in "1234" if any(each.text == "W" for each in entries)}
    is_open = bool(entries) and entries[-1].duration_s is None
    return Entries(entries, "seconds", legend=legend, lasts_to_the_end=is_open)


def _wfdb_notes(path: Path) -> list[tuple[int, str]]:
    """wfdb.rdann would drop a note at sample 0, which is the first epoch's stage."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        from wfdb.io.annotation import proc_ann_bytes

    content = read_head(path, MAX_TEXT_CHARACTERS)
    try:
        pairs = np.frombuffer(content, np.uint8).reshape(-1, 2)
        samples, *_, notes = proc_ann_bytes(pairs, None)
        return [(int(sample), note.strip("\0 ")) for sample, note in zip(samples, notes, strict=True)]
    except (ValueError, IndexError) as error:
        raise StreamscoreError(f"{path} is a WFDB annotation file that is damaged: copy it again.") from error


def _wfdb_rate_hz(path: Path, first_note: str) -> float:
    header = path.with_name(f"{path.name.partition('.')[0]}.hea")
    stated = _WFDB_RESOLUTION.match(first_note) or (
        _WFDB_HEADER_RATE.search(read_text(header)) if header.is_file() else None
    )
    if stated is None or float(stated[1]) == 0:
        raise StreamscoreError(f"{path} counts in samples, and states no rate: put {header.name} beside it.")
    return float(stated[1])
