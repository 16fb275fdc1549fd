"""What a hypnogram holds, whatever its format, and the signal that it is read against."""

from collections.abc import Mapping
from datetime import datetime, time
from types import MappingProxyType
from typing import Literal, NamedTuple

from streamscore.core._messages import EPOCH_S

# Scorers round a night's last epoch either way, and some stop a little early.
_TOLERATED_S = 2 * EPOCH_S
_TOLERATED_SHARE = 0.01


class Entry(NamedTuple):
    """Without a duration, an entry lasts until the next. ``place`` says where the file has it."""

    onset_s: float
    duration_s: float | None
    text: str
    place: str


class Entries(NamedTuple):
    """``legend`` has the codes that the file explains. ``among_events``: not every entry is a stage.

    ``placed_by`` tells how far the onsets can be trusted: "order" is a list of unstated epoch length.
    ``lasts_to_the_end``: the last entry lasts as long as the signal does.
    """

    entries: list[Entry]
    placed_by: Literal["order", "epochs", "seconds", "clock"]
    among_events: bool = False
    legend: Mapping[str, str] = MappingProxyType({})
    lasts_to_the_end: bool = False


class SignalTimes(NamedTuple):
    """``started_at`` is a time of day alone where the date was removed."""

    started_at: datetime | time | None = None
    duration_s: float | None = None

    @property
    def tolerance_s(self) -> float:
        return max(_TOLERATED_S, _TOLERATED_SHARE * (self.duration_s or 0))

    def ends_at(self, time_s: float) -> bool:
        return self.duration_s is not None and abs(time_s - self.duration_s) <= self.tolerance_s
