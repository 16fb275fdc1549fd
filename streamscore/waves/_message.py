"""What is published on the topic ``wave``."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import ClassVar, Literal

from streamscore.core._messages import Payload

WaveKind = Literal["spindle", "slow_wave", "arousal", "cue"]


@dataclass(frozen=True, kw_only=True)
class WaveMessage:
    """A spindle, a slow wave, an arousal or a cue. Times are seconds into the recording.

    A wave is published once, when it has ended; ``detected_s`` is when it was first known. ``amplitude_uv``
    is from trough to peak in the wave's own band, and ``stage`` is the provisional stage at the time.

    A cue is published at once. Its ``onset_s`` is when it is to be heard, and ``lsl_time_s`` is that moment
    on the source's LSL clock. ``cue`` is the value of ``--cue``, ``polarity`` how the lead was taken, and
    ``sound`` what was played. A ``sham`` cue is meant to be silent.
    """

    topic: ClassVar[str] = "wave"
    kind: WaveKind
    onset_s: float
    duration_s: float
    detected_s: float
    amplitude_uv: float | None = None
    frequency_hz: float | None = None
    stage: str | None = None
    lead: str | None = None
    cue: str | None = None
    polarity: str | None = None
    sham: bool | None = None
    sound: str | None = None
    lsl_time_s: float | None = None

    @property
    def time_s(self) -> float:
        return self.onset_s


def mark_kind(wave: Payload) -> str:
    """The kind of a published wave, but ``sham`` for a cue that must not be taken for a real one."""
    return "sham" if wave.get("sham") else str(wave["kind"])


def marks_within(waves: Iterable[Payload], from_s: float, length_s: float) -> list[Payload]:
    """The waves that a trace shows, with their ends as shares of its length."""
    marks = []
    for wave in waves:
        start, end = ((wave["onset_s"] - from_s + after_s) / length_s for after_s in (0, wave["duration_s"]))
        if start < 1 and (start >= 0 or (end > 0 and wave["kind"] != "cue")):
            marks.append(
                {"kind": mark_kind(wave), "from": round(max(start, 0), 4), "to": round(min(end, 1), 4)}
            )
    return marks


WAVE_KEYS = tuple(field.name for field in fields(WaveMessage))
