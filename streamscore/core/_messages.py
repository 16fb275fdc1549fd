"""What a scorer says, and the JSON form in which it is published."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, ClassVar, Literal

SCHEMA = 1
EPOCH_S = 30
STAGES = ("W", "N1", "N2", "N3", "REM")
# Hypnograms are stored and sent as these letters. The page's words.js has the same.
STAGE_LETTERS = {"W": "W", "N1": "1", "N2": "2", "N3": "3", "REM": "R", "S": "S", "MT": "M"}

Mode = Literal["sleep", "anesthesia"]
Quality = Literal["ok", "gap", "flat", "clipped", "noise", "contact"]
Status = Literal["online", "no_signal", "offline"]
Payload = dict[str, Any]


@dataclass(frozen=True, kw_only=True)
class StageMessage:
    """The decision on one 30 s epoch.

    ``stage`` is None when ``quality`` is not "ok", or when the model cannot decide and ``note`` says why.
    ``raw_stage`` is the decision before smoothing. ``revised`` is ``{"epoch": ..., "stage": ...}``, the
    better decision on an earlier epoch now that its successors are known. ``lead`` names what was
    scored, and ``advice`` tells the wearer what is wrong with the signal and how to mend it.
    """

    topic: ClassVar[str] = "stage"
    epoch: int
    onset_s: float
    stage: str | None
    raw_stage: str | None
    probabilities: dict[str, float] | None
    quality: Quality
    revised: dict[str, Any] | None
    model: str
    note: str | None = None
    lead: str | None = None
    advice: str | None = None


@dataclass(frozen=True, kw_only=True)
class LiveMessage:
    """The provisional stage of the 30 s that end ``time_s`` seconds into the recording."""

    topic: ClassVar[str] = "live"
    epoch: int
    time_s: float
    stage: str | None
    asleep: bool | None
    confidence: float | None
    probabilities: dict[str, float] | None
    quality: Quality
    model: str
    note: str | None = None
    lead: str | None = None
    advice: str | None = None


@dataclass(frozen=True, kw_only=True)
class DepthMessage:
    """Anesthesia depth at ``time_s`` seconds into the recording. Not BIS, and no guide to dosing.

    ``held`` is true while ``index`` repeats its last good value during a brief artifact. A value that
    is not known is None. ``note`` names a lasting problem, such as a source without the 30-47 Hz band.
    ``suppressed`` is true while the EEG is suppressed now, ``signal_quality`` is the percentage of the last
    30 s that was usable, and ``muscle_warning`` says that muscle activity may be raising the index.
    ``bursts_per_min`` is None unless the suppression ratio is at least 5%.
    """

    topic: ClassVar[str] = "depth"
    time_s: float
    index: float | None
    held: bool
    suppression_ratio: float | None
    sef95_hz: float | None
    beta_ratio: float | None
    state_entropy: float | None
    response_entropy: float | None
    emg_db: float | None
    quality: Quality
    model: str
    note: str | None = None
    lead: str | None = None
    advice: str | None = None
    suppressed: bool | None = None
    signal_quality: float | None = None
    muscle_warning: bool = False
    notice: str = "For research and teaching only."
    alpha_power_db: float | None = None
    total_power_db: float | None = None
    median_frequency_hz: float | None = None
    bursts_per_min: float | None = None


Message = StageMessage | LiveMessage | DepthMessage
DEPTH_MEASURES = tuple(name for name, kind in DepthMessage.__annotations__.items() if kind == float | None)


def topic_of(bed: str, kind: str) -> str:
    return f"streamscore/{bed}/{kind}"


def to_json(payload: Payload) -> str:
    return json.dumps(payload, allow_nan=False)


def recording_id(started_at: datetime) -> str:
    return started_at.astimezone(UTC).strftime("%Y%m%dT%H%M%SZ")


def format_time(moment: datetime) -> str:
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def offset_s(message: Message) -> float:
    """The moment that a payload's ``time`` refers to: an epoch's onset, or the end of any other window."""
    return message.onset_s if isinstance(message, StageMessage) else message.time_s


def to_payload(fields: Payload, *, bed: str, recording: str | None, time: datetime | None) -> Payload:
    """Wrap a message's fields (``vars(message)``) in the keys that every topic shares."""
    return {
        "schema": SCHEMA,
        "bed": bed,
        "recording": recording,
        "time": None if time is None else format_time(time),
        **fields,
    }
