"""What a recording published. Where its log is damaged, the decisions are found again."""

import json
import logging
from contextlib import suppress

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, Payload
from streamscore.core._modes import MODES
from streamscore.scoring._events import logged_waves, recording_events
from streamscore.scoring._margins import shipped_margins
from streamscore.scoring._models import load_model, shipped_model
from streamscore.scoring._scored import NOT_STORED, STAGES_BY_LETTER, Scored, blank_decision
from streamscore.scoring._whole_signal import score_payloads
from streamscore.storage._recording import ENDED_FILE, SUMMARY_FILE, Recording

_log = logging.getLogger(__name__)

# While a recording runs, and after a crash, its signal is a little ahead of its decisions.
_USUAL_LAG_S = 60


def as_published(recording: Recording) -> Scored:
    """After a crash, the log may hold a decision twice, or lack one."""
    header, step_s = recording.header, MODES[recording.header.mode].step_s
    by_step, logged = {}, []
    for topic, payload in recording.messages():
        with suppress(KeyError, TypeError, AttributeError):
            if topic == "stage":
                by_step[payload["epoch"]] = payload
            elif topic == "depth":
                by_step[round(payload["time_s"]) - 1] = payload
            elif topic == "event" and payload.get("time_s") is not None:
                logged.append(payload)
    length_s = max(recording.lead.duration_s or 0, _stated_length_s(recording) - _USUAL_LAG_S)
    is_damaged = any(step not in by_step for step in range(int(length_s - _USUAL_LAG_S) // step_s))
    notes, scored_by = [], header.model

    def fill(found: dict[int, Payload], how: str) -> None:
        if lacking := found.keys() - by_step.keys():
            by_step.update({step: found[step] for step in lacking})
            notes.append(
                f"The log of {header.recording} lacks {len(lacking) * step_s / 60:.3g} min of decisions, "
                f"which were {how}. Markers from that time may be missing."
            )

    if is_damaged:
        fill(_scored_again(recording), "scored again from the signal")
    summarised, markers = _summarised(recording)
    had = set(by_step)
    fill(summarised, "taken from its stored summary")
    # A marker that a journal has is known from there, and may have been withdrawn since.
    logged += [
        each for each in markers if "id" not in each and each["time_s"] // step_s in by_step.keys() - had
    ]
    if not by_step and (again := _scored_again(recording, or_default=True)):
        scored_by = again[0]["model"]
        fill(again, f"scored again from the signal by {scored_by}")
    steps = max(max(by_step, default=-1) + 1, int(length_s // step_s)) if by_step else 0
    if is_damaged and (lost := steps - len(by_step)) * step_s > _USUAL_LAG_S:
        notes.append(
            f"The log of {header.recording} lacks {lost * step_s / 60:.3g} min of decisions, which could not "
            "be scored again."
        )
    return Scored(
        name=header.bed,
        signal=recording,
        mode=header.mode,
        model=scored_by,
        scoring="published",
        started_at=header.started_at.astimezone(),
        messages=[
            by_step.get(step) or blank_decision(step, header.mode, NOT_STORED) for step in range(steps)
        ],
        events=recording_events(recording, logged),
        waves=logged_waves(recording),
        notes=notes,
        margins=shipped_margins(scored_by),
    )


def _scored_again(recording: Recording, *, or_default: bool = False) -> dict[int, Payload]:
    """As a live run would have, if the recording's model is a shipped one."""
    if (recording.lead.duration_s or 0) < MODES[recording.header.mode].step_s:
        return {}
    try:
        model = shipped_model(recording.header.model) or (
            or_default and load_model(None, recording.header.mode)
        )
        if not model or model.mode != recording.header.mode:
            return {}
        return dict(enumerate(score_payloads(recording, model, recording.folder.name, whole_night=False)))
    except StreamscoreError as error:
        _log.warning("%s could not be scored again: %s", recording.folder, error)
        return {}


def _summarised(recording: Recording) -> tuple[dict[int, Payload], list[Payload]]:
    """The stages and markers in a summary of any version, which was made before the log was damaged."""
    decisions, markers = {}, []
    with suppress(OSError, ValueError, KeyError, TypeError):
        for night in json.loads((recording.folder / SUMMARY_FILE).read_bytes())["nights"]:
            markers += [
                {**each, "event": "marker", "time_s": round(each["time_s"] + night["onset_s"], 3)}
                for each in night["markers"]
            ]
            lost = [each for each in night["unscorable"] if each["reason"] == NOT_STORED]
            for at, letter in enumerate(night["hypnogram"]):
                epoch, stage = at + night["onset_s"] // EPOCH_S, STAGES_BY_LETTER.get(letter)
                if stage:
                    decisions[epoch] = {**blank_decision(epoch, "sleep", "ok"), "stage": stage}
                elif not any(0 <= at * EPOCH_S - each["onset_s"] < each["duration_s"] for each in lost):
                    decisions[epoch] = blank_decision(epoch, "sleep", "gap")
    return decisions, markers


def _stated_length_s(recording: Recording) -> float:
    """All that tells how long a recording was, once its log is cut short and its signal removed."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return float(json.loads((recording.folder / ENDED_FILE).read_bytes())["duration_s"])
    return 0.0
