"""What a bed tells its outputs. Updates are plain values, so they can go to another process."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol

from streamscore.core._entries import Entry
from streamscore.core._lead import Chunk, Lead
from streamscore.core._messages import Payload, Status
from streamscore.storage._recording import RecordingHeader


@dataclass(frozen=True)
class StayRead:
    """All entries of the present stay: at the start, for a new patient, and when earlier ones change.

    ``stay`` differs for each stay. The stay's recordings are those in ``folder`` whose names sort from
    ``stay`` on.
    """

    stay: str
    entries: tuple[Entry, ...]
    folder: Path | None


@dataclass(frozen=True)
class EntryAdded:
    entry: Entry


@dataclass(frozen=True)
class RecordingBegan:
    """Its signal follows from second 0. For one that is continued, so do its past messages."""

    header: RecordingHeader


@dataclass(frozen=True)
class RecordingRedated:
    """The wall clock was set, which changed the open recording's ``started_at``."""

    header: RecordingHeader


@dataclass(frozen=True)
class StandingBy:
    """No recording is open. ``lead`` is None while there is no source either."""

    lead: Lead | None


@dataclass(frozen=True)
class SignalArrived:
    chunk: Chunk


@dataclass(frozen=True)
class Published:
    """A message of an MQTT topic. One that is not ``current`` only fills in the history.

    An empty ``summary`` takes the last one away.
    """

    topic: str
    payload: Payload
    age_s: float = 0.0
    current: bool = True


@dataclass(frozen=True)
class StatusChanged:
    status: Status
    problem: str | None = None


@dataclass(frozen=True, kw_only=True)
class BedState:
    """What no message tells, or tells too late. It is sent whole, whenever any of it changes.

    ``alerts`` has the alert keys of a ``live`` message. ``alarm_s`` is the next deadline in Unix time, and
    ``ringing`` the id of the ``alarm`` entry that rings now.
    """

    preparing: bool = False
    paused: bool = False
    alerts: Payload = field(default_factory=dict)
    wake_window: str | None = None
    alarm_s: float | None = None
    ringing: str | None = None
    warning: str | None = None
    battery: float | None = None
    cues: Payload | None = None


Update = (
    StayRead
    | EntryAdded
    | RecordingBegan
    | RecordingRedated
    | StandingBy
    | SignalArrived
    | Published
    | StatusChanged
    | BedState
)


class Output(Protocol):
    def take(self, update: Update) -> None:
        """Never wait, and ignore the updates that are of no interest."""
