"""A recording or a file, reduced to what its nights are made from."""

import json
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from streamscore.analysis._conditions import Condition, conditions_of
from streamscore.core._messages import STAGE_LETTERS, Payload
from streamscore.scoring._scored import NOT_STORED, Scored
from streamscore.storage._recording import ENDED_FILE, Recording, RecordingHeader

BAD_SIGNAL, NO_STAGE = "-", "?"
_STILL_RUNNING = timedelta(minutes=2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Outline:
    """``hypnogram`` has the ``letter_of`` each epoch from the first. ``events`` may lie outside the signal.

    A page that follows a running night gives the first six. ``removed`` maps the id of each night that was
    withdrawn to that of the entry which withdrew it. Without ``margins``, a shipped model's own apply.
    ``stored_nights`` are figures from its summary, which hold unless another recording adds to a night.
    """

    hypnogram: str
    events: Sequence[Payload] = ()
    started_at: datetime | None = None
    header: RecordingHeader | None = None
    model: str = ""
    is_running: bool = False

    about: Payload = field(default_factory=dict)
    conditions: Sequence[Condition] = ()
    notes: Sequence[str] = ()
    margins: Mapping[str, Sequence[float]] | None = None
    removed: Mapping[str, str] = field(default_factory=dict)
    stored_nights: Sequence[Payload] = ()
    is_file: bool = False
    path: Path | None = None

    @property
    def recording(self) -> str | None:
        return self.header.recording if self.header else None


def letter_of(decision: Payload) -> str:
    """An epoch whose decision was lost counts as worn, so that the loss shows in the night's coverage."""
    is_worn = decision.get("quality") in ("ok", NOT_STORED)
    return STAGE_LETTERS.get(str(decision.get("stage")), NO_STAGE if is_worn else BAD_SIGNAL)


def about(scored: Scored) -> Payload:
    """The report's keys that say what was scored, and how."""
    return {
        "name": scored.name,
        "mode": scored.mode,
        "model": scored.model,
        "scoring": scored.scoring,
        "lead": scored.signal.lead.label,
        "simulated": scored.signal.lead.simulated,
    }


def outline_of(scored: Scored) -> Outline:
    recording = scored.signal if isinstance(scored.signal, Recording) else None
    scoring = "whole_night" if scored.scoring == "whole_night" else "revised" if scored.revised else "live"
    return Outline(
        hypnogram="".join(map(letter_of, scored.decisions)),
        events=scored.events,
        started_at=scored.started_at,
        header=header_with_stay(recording) if recording else None,
        model=scored.model,
        is_running=recording is not None and _is_running(recording, scored.messages),
        about=about(scored),
        conditions=conditions_of(scored),
        notes=scored.notes,
        margins=scored.margins.get(scoring, {}),
        removed=removed_nights(recording) if recording else {},
        is_file=recording is None,
        path=recording.folder if recording else scored.path,
    )


def header_with_stay(recording: Recording) -> RecordingHeader:
    """Before headers named their stay, a file beside the recordings said where the last one began."""
    header = recording.header
    if header.bed_time_s is None:
        with suppress(OSError, ValueError, KeyError, TypeError):
            since = json.loads((recording.folder.parent / "patient.json").read_bytes())["since"]
            return replace(header, stay=since) if header.recording >= since else header
    return header


def removed_nights(recording: Recording) -> dict[str, str]:
    withdrawals = (each for each in recording.entries() if each.kind == "withdraw" and not each.withdrawn)
    return {entry.text: entry.id for entry in withdrawals}


def _is_running(recording: Recording, messages: Sequence[Payload]) -> bool:
    last_at = next((each["time"] for each in reversed(messages) if each.get("time")), None)
    if last_at is None or (recording.folder / ENDED_FILE).exists():
        return False
    return abs(datetime.now(UTC) - datetime.fromisoformat(last_at)) < _STILL_RUNNING
