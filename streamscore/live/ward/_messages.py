"""What a ward's supervisor and its workers say to each other."""

from typing import NamedTuple

from streamscore.core._actions import Action
from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError
from streamscore.live._metrics import HealthReport
from streamscore.live._settings import BedSettings
from streamscore.outputs._updates import Update


class AddBed(NamedTuple):
    """``may_refuse``: the bed starts with the ward, so a lock or a refusal by the broker ends the ward."""

    settings: BedSettings
    may_refuse: bool


class RemoveBed(NamedTuple):
    bed: str


class Watch(NamedTuple):
    bed: str
    watched: bool


class Act(NamedTuple):
    request: int
    bed: str
    action: Action


class AskReports(NamedTuple):
    request: int


class Stop(NamedTuple):
    pass


class Show(NamedTuple):
    bed: str
    update: Update


class Answer(NamedTuple):
    request: int
    outcome: Entry | StreamscoreError


class Reports(NamedTuple):
    request: int
    reports: list[HealthReport]


class BedStarted(NamedTuple):
    bed: str


class BedEnded(NamedTuple):
    bed: str
    failed: bool


class Refused(NamedTuple):
    sentence: str


class StdoutClosed(NamedTuple):
    pass


ToWorker = AddBed | RemoveBed | Watch | Act | AskReports | Stop
ToSupervisor = Show | Answer | Reports | BedStarted | BedEnded | Refused | StdoutClosed
