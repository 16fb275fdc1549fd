"""Finds the nights in a run of epochs. docs/reference/nights.md states the rules."""

import re
from datetime import datetime, timedelta

from streamscore.core._messages import EPOCH_S, Payload

_EPOCHS_A_MINUTE = 60 // EPOCH_S
# A loose electrode passes for EEG now and then, but seldom for so long.
WORN_AFTER_EPOCHS = 2 * _EPOCHS_A_MINUTE
OFF_AFTER_EPOCHS = 45 * _EPOCHS_A_MINUTE
_SHORTEST_NIGHT_EPOCHS = 10 * _EPOCHS_A_MINUTE
_TRY_ENDS_AFTER_EPOCHS = 5 * _EPOCHS_A_MINUTE
# So little bad signal at either end of a recording is part of its night.
EDGE_EPOCHS = 4 * _EPOCHS_A_MINUTE
_LONGEST_NAP = timedelta(hours=3)
_NAP_HOURS = range(8, 20)
GOOD_COVERAGE_PERCENT = 80


class NightWatch:
    """Follows one night, an epoch at a time. Live runs and files share it, so they cannot disagree.

    ``epochs`` spans the time for which the headband was worn. It is empty until the night has begun.
    """

    def __init__(self, first_epoch: int = 0) -> None:
        self.epochs = range(0)
        self._next = first_epoch
        self._good_in_a_row = self._worn = 0

    @property
    def is_long_enough(self) -> bool:
        """False while the headband may only have been tried on."""
        return self._worn >= _SHORTEST_NIGHT_EPOCHS

    @property
    def patience_epochs(self) -> int:
        """How many more epochs the headband may stay off before the night has ended."""
        allowed = OFF_AFTER_EPOCHS if self.is_long_enough else _TRY_ENDS_AFTER_EPOCHS
        return allowed - (self._next - self.epochs.stop)

    @property
    def has_ended(self) -> bool:
        return bool(self.epochs) and not self._good_in_a_row and self.patience_epochs <= 0

    def follow(self, *, good: bool, epochs: int = 1) -> None:
        before = self._good_in_a_row
        self._next += epochs
        self._good_in_a_row = before + epochs if good else 0
        if self._good_in_a_row >= WORN_AFTER_EPOCHS:
            self._worn += epochs if before >= WORN_AFTER_EPOCHS else self._good_in_a_row
            self.epochs = range(
                self.epochs.start if self.epochs else self._next - self._good_in_a_row, self._next
            )


def find_worn(hypnogram: str) -> list[range]:
    """The epochs for which the headband was worn, given a letter for each, with "-" for a bad signal."""
    watches = [NightWatch()]
    for run in re.finditer(r"-+|[^-]+", hypnogram):
        watches[-1].follow(good=run[0][0] != "-", epochs=len(run[0]))
        if watches[-1].has_ended:
            watches.append(NightWatch(run.end()))
    return [watch.epochs for watch in watches if watch.is_long_enough]


def place_night(epochs: range, recording_started_at: datetime | None) -> Payload:
    """When a night was, on the local clock. Its ``date`` is that of its evening."""
    if recording_started_at is None:
        return {"date": None, "started_at": None, "ended_at": None, "nap": False}
    # A file may state a zone that is not this computer's, and of which only the offset is known.
    is_local = recording_started_at.utcoffset() == recording_started_at.astimezone().utcoffset()
    zone = None if is_local else recording_started_at.tzinfo
    start, end = (
        (recording_started_at + timedelta(seconds=epoch * EPOCH_S)).astimezone(zone)
        for epoch in (epochs.start, epochs.stop)
    )
    nap = end - start < _LONGEST_NAP and start.hour in _NAP_HOURS
    return {
        "date": (start if nap else start - timedelta(hours=12)).date().isoformat(),
        "started_at": start.isoformat(timespec="seconds"),
        "ended_at": end.isoformat(timespec="seconds"),
        "nap": nap,
    }
