"""Decisions or samples as CSV, and events as BIDS has them. What is not known is an empty cell."""

import csv
import io
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, BinaryIO

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._messages import STAGES, Mode, Payload
from streamscore.core._modes import MODES
from streamscore.outputs.export._annotations import annotations_of, stored_decisions
from streamscore.scoring._scored import Scored
from streamscore.storage._recording import SAMPLE_TYPE
from streamscore.storage._text import spreadsheet_safe

_STAGE_COLUMNS = ("epoch", "onset_s", "time", "stage", "raw_stage", "revised_stage", "quality")
_DEPTH_COLUMNS = (
    *("time_s", "time", "index", "held", "suppression_ratio", "sef95_hz", "beta_ratio"),
    *("state_entropy", "response_entropy", "emg_db", "quality", "alerts"),
)
_LAST_DEPTH_COLUMNS = (
    *("suppressed", "signal_quality", "muscle_warning", "notice"),
    *("alpha_power_db", "total_power_db", "median_frequency_hz", "bursts_per_min"),
)
_SHARED_COLUMNS = ("note", "model", "bed", "recording", "simulated", "lead", "advice", "markers")
_ROWS_A_WRITE = 4096


def decision_columns(mode: Mode, stages: Iterable[str]) -> list[str]:
    if mode == "sleep":
        probabilities = [f"p_{stage}" for stage in stages]
        return [*_STAGE_COLUMNS, *probabilities, *_SHARED_COLUMNS, "model_stage", "reviewed"]
    return [*_DEPTH_COLUMNS, *_SHARED_COLUMNS, *_LAST_DEPTH_COLUMNS]


def decision_table(scored: Scored) -> tuple[list[str], Iterator[Payload]]:
    """The columns, and a flat row for each decision."""
    stages = next(filter(None, scored.column("probabilities")), STAGES)
    return decision_columns(scored.mode, stages), _rows(scored)


def csv_line(row: Iterable[Any]) -> str:
    return _text([list(map(_cell, row))])


def write_decisions(scored: Scored, file: BinaryIO) -> None:
    columns, rows = decision_table(scored)
    _write_rows(file, [list(map(_cell, columns))])
    _write_rows(file, ([_cell(row.get(column)) for column in columns] for row in rows))


def write_events(scored: Scored, file: BinaryIO) -> None:
    notice = {"notice": words} if (words := MODES[scored.mode].notice) else {}
    rows = (
        [repr(round(float(onset_s), 6)), repr(float(duration_s)), _cell(text), *notice.values()]
        for onset_s, duration_s, text in annotations_of(scored)
    )
    _write_rows(file, [["onset", "duration", "trial_type", *notice], *rows], delimiter="\t")


def write_signal(scored: Scored, file: BinaryIO) -> int:
    """Return the number of samples."""
    done, rate_hz = 0, scored.signal.lead.rate_hz
    for chunk in scored.signal.chunks():
        leads = {"eeg": chunk.samples_uv, **(chunk.auxiliary_uv or {})}
        if not done:
            _write_rows(file, [["time_s", *(_cell(f"{role}_uv") for role in leads), "poor_contact"]])
        count = len(chunk.samples_uv)
        times = [f"{sample / rate_hz:.6f}" for sample in range(done, done + count)]
        contact = ["1" if chunk.poor_contact else "0"] * count
        _write_rows(file, zip(times, *map(_sample_cells, leads.values()), contact, strict=True))
        done += count
    return done


def _rows(scored: Scored) -> Iterator[Payload]:
    revisions = {each["epoch"]: each["stage"] for each in scored.column("revised") if each}
    markers = defaultdict(list)
    for time_s, text in scored.markers:
        markers[min(max(int(time_s // scored.step_s), 0), len(scored.decisions) - 1)].append(text)
    for each in stored_decisions(scored):
        step = each["epoch"] if scored.mode == "sleep" else round(each["time_s"]) - 1
        yield {
            **each,
            **{f"p_{stage}": share for stage, share in (each.get("probabilities") or {}).items()},
            "revised_stage": revisions.get(step),
            "model_stage": each.get("model_stage", each.get("stage")),
            "reviewed": "model_stage" in each,
            "simulated": scored.signal.lead.simulated,
            "markers": " | ".join(markers.get(step, ())) or None,
            "notice": MODES[scored.mode].notice,
        }


def _cell(value: Any) -> str:
    if isinstance(value, list):
        value = " ".join(map(str, value))
    if isinstance(value, str):
        return spreadsheet_safe(value.replace("\r", " "))
    return "" if value is None else str(value).lower()


def _sample_cells(samples_uv: Floats) -> list[str]:
    """The shortest text that gives back the stored value."""
    cells: list[str] = np.where(
        np.isfinite(samples_uv), samples_uv.astype(SAMPLE_TYPE).astype(str), ""
    ).tolist()
    return cells


def _write_rows(file: BinaryIO, rows: Iterable[Sequence[str]], *, delimiter: str = ",") -> None:
    remaining = iter(rows)
    while text := _text(islice(remaining, _ROWS_A_WRITE), delimiter):
        file.write(text.encode(errors="backslashreplace"))


def _text(rows: Iterable[Sequence[str]], delimiter: str = ",") -> str:
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerows(rows)
    return text.getvalue()
