"""A signal with its decisions: what a report, an export, a review and a notebook's result are made from."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from streamscore.acquisition._montage import lost_chunks
from streamscore.core._arrays import Floats
from streamscore.core._lead import Chunk, Derivation, LeadRequest, Signal
from streamscore.core._messages import EPOCH_S, STAGE_LETTERS, STAGES, Mode, Payload
from streamscore.core._modes import MODES
from streamscore.core._stager import ModelMargins

_log = logging.getLogger(__name__)

NOT_STORED = "not_stored"
BETWEEN_RECORDINGS = "between_recordings"
STAGES_BY_LETTER = {letter: stage for stage, letter in STAGE_LETTERS.items()}


class Marker(NamedTuple):
    time_s: float
    text: str


@dataclass(frozen=True, kw_only=True)
class Scored:
    """``messages`` has a payload for each epoch or second, as the model gave it.

    ``decisions`` are the same with the ``corrections`` in place, and with the revisions if ``revised``.
    ``events`` may lie outside the signal. ``notes`` tell the reader of damage that was repaired. ``path`` is
    the input, if this is all of a single one.
    """

    name: str
    signal: Signal
    mode: Mode
    model: str
    scoring: Literal["published", "whole_night", "causal"]
    started_at: datetime | None
    messages: Sequence[Payload]
    revised: bool = False
    events: Sequence[Payload] = ()
    corrections: Mapping[int, str | None] = field(default_factory=dict)
    request: LeadRequest = field(default_factory=LeadRequest)
    path: Path | None = None
    waves: Sequence[Payload] = ()
    notes: Sequence[str] = ()
    margins: ModelMargins = field(default_factory=dict)

    @property
    def step_s(self) -> int:
        return MODES[self.mode].step_s

    @cached_property
    def is_wake_or_sleep(self) -> bool:
        """Whether the model tells no depths of sleep apart."""
        return any(
            each.get("stage") == "S" or "S" in (each.get("probabilities") or ()) for each in self.messages
        )

    @cached_property
    def decisions(self) -> list[Payload]:
        decisions = list(self.messages)
        for message in self.messages if self.revised else ():
            if (revised := message.get("revised")) and 0 <= revised["epoch"] < len(decisions):
                decisions[revised["epoch"]] = {**decisions[revised["epoch"]], "stage": revised["stage"]}
        for epoch, stage in self.corrections.items():
            if epoch < len(decisions):
                uncorrected = decisions[epoch]
                shown = "S" if self.is_wake_or_sleep and stage in STAGES[1:] else stage
                decisions[epoch] = {**uncorrected, "stage": shown, "model_stage": uncorrected.get("stage")}
        return decisions

    @property
    def stages(self) -> list[str | None]:
        return self.column("stage")

    @property
    def markers(self) -> list[Marker]:
        marks = (each for each in self.events if each.get("event") == "marker")
        return sorted(Marker(each["time_s"], str(each.get("text", ""))) for each in marks)

    def column(self, key: str) -> list[Any]:
        return [decision.get(key) for decision in self.decisions]

    def part(self, steps: range) -> "Scored":
        """Those epochs or seconds as a recording of their own, which counts from their start."""
        if steps == range(len(self.messages)):
            return self
        from_s, to_s = steps.start * self.step_s, steps.stop * self.step_s
        started_at = self.started_at and self.started_at + timedelta(seconds=from_s)
        # A computer's own zone may have changed to or from summer time since the start.
        if started_at and self.started_at and _is_local(self.started_at):
            started_at = started_at.astimezone()
        # A night's last epochs are revised by those after it.
        messages = self._uncorrected()
        return replace(
            self,
            signal=_Excerpt(self.signal, from_s, to_s, started_at),
            started_at=started_at,
            messages=[_shifted(each, steps.start, from_s) for each in messages[steps.start : steps.stop]],
            revised=False,
            events=[
                _shifted(each, steps.start, from_s) for each in self.events if from_s <= each["time_s"] < to_s
            ],
            waves=[_shifted(each, 0, from_s) for each in self.waves if from_s <= each["onset_s"] < to_s],
            corrections={n - steps.start: stage for n, stage in self.corrections.items() if n in steps},
            path=None,
        )

    def followed_by(self, later: "Scored", at_step: int) -> "Scored":
        """One night of two parts, the later of which begins at that step. The events are left as they are."""
        between = range(len(self.messages), at_step)
        return replace(
            self,
            signal=_Joined(self.signal, later.signal, at_step * self.step_s),
            messages=[
                *self._uncorrected(),
                *(blank_decision(step, self.mode, BETWEEN_RECORDINGS) for step in between),
                *(_shifted(each, -at_step, -at_step * self.step_s) for each in later._uncorrected()),
            ],
            revised=False,
            waves=[*self.waves, *(_shifted(each, 0, -at_step * self.step_s) for each in later.waves)],
            corrections={
                **self.corrections,
                **{at_step + n: stage for n, stage in later.corrections.items()},
            },
            path=None,
        )

    def _uncorrected(self) -> list[Payload]:
        return replace(self, corrections={}).decisions if self.corrections else self.decisions

    def leads(self) -> list[Derivation]:
        """The stand-ins for the usual lead that some decision was made on."""
        electrodes, used = self.signal.lead.electrodes, set(self.column("lead"))
        return [lead for lead in electrodes.leads[1:] if lead.label in used] if electrodes else []

    def scored_samples(self) -> Iterator[Floats]:
        """The signal in pieces, each stretch from the lead that it was scored on."""
        stand_ins = {lead.label: lead for lead in self.leads()}
        step_samples = self.step_s * self.signal.lead.rate_hz
        stretches = []
        for label, run in groupby(enumerate(self.column("lead")), key=lambda step: step[1]):
            if label in stand_ins:
                steps = [step for step, _ in run]
                stretches.append(
                    (round(steps[0] * step_samples), round((steps[-1] + 1) * step_samples), label)
                )
        done = 0
        for chunk in self.signal.chunks():
            samples_uv = chunk.samples_uv.copy() if stretches else chunk.samples_uv
            for start, stop, label in stretches:
                if start < done + len(samples_uv) and stop > done:
                    within = slice(max(start - done, 0), stop - done)
                    samples_uv[within] = chunk.part(within).samples_of(stand_ins[label])
            done += len(samples_uv)
            yield samples_uv


def blank_decision(step: int, mode: Mode, quality: str) -> Payload:
    if mode == "sleep":
        return {"epoch": step, "onset_s": float(step * EPOCH_S), "stage": None, "quality": quality}
    return {"time_s": step + 1.0, "index": None, "quality": quality}


def _is_local(moment: datetime) -> bool:
    return moment.utcoffset() == moment.astimezone().utcoffset()


def _shifted(payload: Payload, epochs: int, seconds: int) -> Payload:
    by_key = {"epoch": epochs, "onset_s": seconds, "time_s": seconds, "detected_s": seconds}
    shifted = payload | {key: payload[key] - by for key, by in by_key.items() if payload.get(key) is not None}
    if payload.get("revised"):
        shifted["revised"] = _shifted(payload["revised"], epochs, seconds)
    return shifted


class _Excerpt:
    def __init__(self, signal: Signal, from_s: int, to_s: int, started_at: datetime | None) -> None:
        self.lead = replace(signal.lead, started_at=started_at, duration_s=to_s - from_s)
        self._signal = signal
        self._start, self._stop = (round(edge_s * signal.lead.rate_hz) for edge_s in (from_s, to_s))

    def chunks(self) -> Iterator[Chunk]:
        done = 0
        for chunk in self._signal.chunks():
            if done + len(chunk.samples_uv) > self._start:
                yield chunk.part(slice(max(self._start - done, 0), self._stop - done))
            done += len(chunk.samples_uv)
            if done >= self._stop:
                return


class _Joined:
    """The time between the two signals is lost samples."""

    def __init__(self, first: Signal, later: Signal, at_s: int) -> None:
        self.lead = replace(first.lead, duration_s=at_s + (later.lead.duration_s or 0))
        self._first, self._later, self._at = first, later, round(at_s * first.lead.rate_hz)
        self._is_alike = first.lead.rate_hz == later.lead.rate_hz
        if not self._is_alike:
            _log.warning("A later part of the night has another sampling rate, so only its stages are used.")

    def chunks(self) -> Iterator[Chunk]:
        done, roles = 0, list[str]()
        for chunk in self._first.chunks():
            chunk, roles = chunk.part(slice(self._at - done)), list(chunk.auxiliary_uv or ())
            done += len(chunk.samples_uv)
            yield chunk
        for number, chunk in enumerate(self._later.chunks() if self._is_alike else ()):
            if number == 0:
                yield from lost_chunks(self._at - done, roles)
            lost = np.full(len(chunk.samples_uv), np.nan)
            chunk.auxiliary_uv = {role: (chunk.auxiliary_uv or {}).get(role, lost) for role in roles} or None
            if self._later.lead.electrodes != self.lead.electrodes:
                chunk.electrodes_uv = None
            yield chunk
