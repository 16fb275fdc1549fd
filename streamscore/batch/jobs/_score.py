"""What `score` makes of one file: JSON messages, CSV, or a table for people."""

import logging
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Literal

from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Lead, LeadRequest
from streamscore.core._messages import EPOCH_S, DepthMessage, StageMessage, to_json
from streamscore.core._modes import ANESTHESIA
from streamscore.outputs.export._csv import csv_line, decision_columns, decision_table
from streamscore.scoring._gather import score_afresh
from streamscore.scoring._whole_signal import open_signal, score_payloads, score_signal
from streamscore.storage._clock_times import format_elapsed
from streamscore.storage._text import escape_controls, or_dash
from streamscore.training._choices import ModelChoice

_log = logging.getLogger(__name__)

Format = Literal["table", "json", "csv"]

_SUFFIXES = {"table": ".txt", "json": ".jsonl", "csv": ".csv"}
_DEPTH_ROW_EVERY_S = 10
_MOST_ADVICE = 4


@dataclass(frozen=True, kw_only=True)
class ScoreJob:
    """``joined`` are the further parts of the one file that is scored."""

    model: ModelChoice
    request: LeadRequest
    whole_night: bool
    form: Format
    joined: tuple[Path, ...] = ()
    activity = "Scoring"

    @property
    def suffix(self) -> str:
        return _SUFFIXES[self.form]

    def header(self) -> str:
        return csv_line([*self._columns(), "file"]) if self.form == "csv" else ""

    def inputs(self, path: Path) -> list[Path]:
        return [path, *self.joined]

    def lines(self, path: Path, name: str) -> Iterator[str]:
        model = self.model.load()
        signal = open_signal(self.inputs(path), self.request)
        if self.form == "json":
            for payload in score_payloads(signal, model, name, whole_night=self.whole_night):
                yield to_json({**payload, "file": name}) + "\n"
        elif self.form == "csv":
            _, rows = decision_table(score_afresh(name, signal, model, whole_night=self.whole_night))
            columns = self._columns()
            yield from (csv_line([*map(row.get, columns), name]) for row in rows)
        else:
            messages = score_signal(signal, model, whole_night=self.whole_night)
            decisions = "whole-night" if self.whole_night else "live"
            yield title(name, signal.lead, f"model {model.name}, {decisions} decisions")
            remarks = _Remarks(signal.lead)
            if model.mode == "sleep":
                epochs = (each for each in messages if isinstance(each, StageMessage))
                yield from _stage_table(epochs, model.stages, remarks)
            else:
                yield from _depth_table(
                    (each for each in messages if isinstance(each, DepthMessage)), remarks
                )

    def _columns(self) -> list[str]:
        model = self.model.load()
        return decision_columns(model.mode, model.stages if model.mode == "sleep" else ())


def choose_format(asked: Format | None, out: Path | None, *, as_json: bool) -> Format:
    if as_json and asked not in (None, "json"):
        raise StreamscoreError(f"--json and --format {asked} contradict each other: give one of them.")
    if asked or as_json:
        return asked or "json"
    if out is None or (out.suffix == ".txt" and not out.is_dir()):
        return "table"
    if out.name.lower().endswith((".csv", ".csv.gz")) and not out.is_dir():
        _log.warning("%s gets JSON lines, whatever its name: add --format csv for a table.", out)
    return "json"


class _Remarks:
    """Names the lead where it is not the usual one, and gathers the advice for the end of the table."""

    def __init__(self, lead: Lead) -> None:
        self._usual = lead.label
        self._advice_s: Counter[str] = Counter()

    def follow(self, message: StageMessage | DepthMessage, seconds: int) -> str:
        if message.advice:
            self._advice_s[message.advice] += seconds
        return "" if message.lead in (None, self._usual) else f"  on {escape_controls(message.lead or '')}"

    def lines(self) -> Iterator[str]:
        for advice, seconds in self._advice_s.most_common(_MOST_ADVICE):
            yield f"For {format_elapsed(seconds)}: {escape_controls(advice)}\n"


def title(name: str, lead: Lead, scorer: str) -> str:
    simulated = " (simulated)" if lead.simulated else ""
    return escape_controls(f"{name}: {lead.label}{simulated} at {lead.rate_hz:g} Hz, {scorer}") + "\n"


def _stage_table(
    messages: Iterator[StageMessage], stages: tuple[str, ...], remarks: _Remarks
) -> Iterator[str]:
    yield "epoch     onset  stage  confidence  quality\n"
    epochs: Counter[str] = Counter()
    for message in messages:
        confidence = f"{max(message.probabilities.values()):.0%}" if message.probabilities else "-"
        note = f" ({message.note})" if message.note else ""
        yield (
            f"{message.epoch:5}  {format_elapsed(message.onset_s):>8}  {message.stage or '-':5}  "
            f"{confidence:>10}  {message.quality}{note}{remarks.follow(message, EPOCH_S)}\n"
        )
        epochs[message.stage or ("undecided" if message.quality == "ok" else message.quality)] += 1
    yield from remarks.lines()
    shares = (
        f"{kind} {epochs[kind] * EPOCH_S / 60:g} min ({epochs[kind] / epochs.total():.0%})"
        for kind in dict.fromkeys(chain(stages, epochs))
    )
    yield f"In {format_elapsed(epochs.total() * EPOCH_S)}: {', '.join(shares)}. Not for diagnosis.\n"


def _depth_table(messages: Iterator[DepthMessage], remarks: _Remarks) -> Iterator[str]:
    yield "    time  index  suppression  sef95_hz  quality\n"
    seconds, shown, total = 0, 0, 0.0
    notes: dict[str, None] = {}
    for message in messages:
        seconds += 1
        lead = remarks.follow(message, 1)
        if message.index is not None:
            shown, total = shown + 1, total + message.index
        if message.note:
            notes[message.note] = None
        if message.time_s % _DEPTH_ROW_EVERY_S == 0:
            yield (
                f"{format_elapsed(message.time_s):>8}  {or_dash(message.index, '{:.0f}'):>5}  "
                f"{or_dash(message.suppression_ratio, '{:.0f}%'):>11}  "
                f"{or_dash(message.sef95_hz, '{:.1f}'):>8}  {message.quality}"
                f"{' (index held)' if message.held else ''}{lead}\n"
            )
    yield from remarks.lines()
    yield from (f"Note: {note}\n" for note in notes)
    index = (
        f"an index for {shown / seconds:.0%} of the time, mean {total / shown:.0f}" if shown else "no index"
    )
    yield f"In {format_elapsed(seconds)}: {index}.\n"
    yield f"{ANESTHESIA.notice}\n"
