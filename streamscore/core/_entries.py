"""An entry of a bed's journal. docs/reference/recordings.md lists the kinds and their details."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from streamscore.core._messages import Payload


@dataclass(frozen=True, kw_only=True)
class Entry:
    """An action, an ``alarm``, a ``clock_set``, or the ``alert_begin`` or ``alert_end`` of an alert.

    ``time`` is for people to read. ``bed_time_s`` places the entry among the bed's recordings: it advances
    with the samples, or else with the steady clock, so setting the wall clock does not move it.
    ``withdrawn`` is not stored with the entry, but follows from the later ones.
    """

    id: str
    kind: str
    text: str = ""
    time: datetime
    bed_time_s: float
    details: Payload = field(default_factory=dict)
    withdrawn: bool = False

    def to_json(self) -> Payload:
        return {**vars(self), "time": self.time.astimezone(UTC).isoformat(timespec="milliseconds")}

    @classmethod
    def from_json(cls, fields: Payload) -> "Entry":
        return cls(**{**fields, "time": datetime.fromisoformat(fields["time"])})
