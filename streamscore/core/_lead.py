"""One EEG lead: how it is asked for, how it is described, and the pieces in which it arrives."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple, Protocol

import numpy as np

from streamscore.core._arrays import Floats

# Their warnings of poor contact share a byte with that of the whole device.
MAX_ELECTRODES = 7


@dataclass(frozen=True, kw_only=True)
class LeadRequest:
    """The user's ``--channel``, ``--rate``, ``--unit`` and ``--scale``; None leaves it to the source.

    ``auxiliary`` maps a role ("eog", "emg") to the channel that is read beside the lead.
    """

    channel: str | None = None
    rate_hz: float | None = None
    unit: str | None = None
    scale: float | None = None
    baud: int | None = None
    auxiliary: Mapping[str, str] = field(default_factory=dict)


class Derivation(NamedTuple):
    """The channel at ``position``, minus that at ``reference`` if there is one. Both count from 0."""

    label: str
    position: int
    reference: int | None = None


def derive(lead: Derivation, electrodes: Sequence[Floats] | Floats) -> Floats:
    if lead.reference is None:
        return electrodes[lead.position]
    with np.errstate(invalid="ignore", over="ignore"):
        return np.asarray(electrodes[lead.position] - electrodes[lead.reference])


class Electrodes(NamedTuple):
    """The channels that leads are made of, and those leads, the usual one first."""

    names: tuple[str, ...]
    leads: tuple[Derivation, ...]


@dataclass(frozen=True, kw_only=True)
class Lead:
    """What an opened source delivers.

    ``started_at`` (with a time zone) and ``duration_s`` are known for some files only. ``lowpass_hz`` and
    ``highpass_hz`` are the band limits that the source declares, if it declares any. ``electrodes`` is
    None where the lead is one channel with no stand-in.
    """

    source: str
    label: str
    rate_hz: float
    started_at: datetime | None = None
    duration_s: float | None = None
    lowpass_hz: float | None = None
    highpass_hz: float | None = None
    simulated: bool = False
    electrodes: Electrodes | None = None


# Not frozen, which would make it three times as slow to create.
@dataclass(slots=True)
class Chunk:
    """Consecutive samples. Lost ones are NaN, so a sample's position is its time.

    ``samples_uv`` is the usual lead. ``electrodes_uv`` has a column for each of the lead's electrodes, and
    may be None if all are lost. ``poor_contact`` is the device's own warning about all of them, and bit
    ``i`` of ``poor_electrodes`` its warning about column ``i``.
    """

    samples_uv: Floats
    poor_contact: bool = False
    auxiliary_uv: Mapping[str, Floats] | None = None
    electrodes_uv: Floats | None = None
    poor_electrodes: int = 0

    @property
    def contact_flags(self) -> int:
        """Both warnings in one byte, as links send and recordings store them."""
        return self.poor_contact | self.poor_electrodes << 1

    def part(self, samples: slice) -> "Chunk":
        beside = {role: each[samples] for role, each in (self.auxiliary_uv or {}).items()}
        electrodes_uv = None if self.electrodes_uv is None else self.electrodes_uv[samples]
        return Chunk(
            self.samples_uv[samples], self.poor_contact, beside or None, electrodes_uv, self.poor_electrodes
        )

    def flagged(self, contact_flags: Floats) -> Iterator["Chunk"]:
        """Cut the chunk wherever the flags, one for each sample, change. NaN is no warning."""
        flags = np.nan_to_num(contact_flags).astype(np.uint8)
        edges = [0, *np.flatnonzero(flags[1:] != flags[:-1]) + 1, len(flags)] if len(flags) else []
        for run in map(slice, edges, edges[1:]):
            part, flag = self.part(run), int(flags[run.start])
            part.poor_contact, part.poor_electrodes = bool(flag & 1), flag >> 1
            yield part

    def samples_of(self, lead: Derivation) -> Floats:
        """A lead that is made of the electrodes."""
        if self.electrodes_uv is None:
            return np.full(len(self.samples_uv), np.nan)
        return derive(lead, self.electrodes_uv.T)

    def electrodes_or_lost(self, count: int) -> Floats:
        if self.electrodes_uv is None:
            return np.full((len(self.samples_uv), count), np.nan)
        return self.electrodes_uv


def join_chunks(chunks: Sequence[Chunk]) -> Chunk:
    """Consecutive chunks with the same ``contact_flags`` as one."""
    if len(chunks) == 1:
        return chunks[0]
    beside = [chunk.auxiliary_uv or {} for chunk in chunks]
    count = max(0 if chunk.electrodes_uv is None else chunk.electrodes_uv.shape[1] for chunk in chunks)
    return Chunk(
        np.concatenate([chunk.samples_uv for chunk in chunks]),
        chunks[0].poor_contact,
        {role: np.concatenate([each[role] for each in beside]) for role in beside[0]} or None,
        np.concatenate([chunk.electrodes_or_lost(count) for chunk in chunks]) if count else None,
        chunks[0].poor_electrodes,
    )


class Signal(Protocol):
    """A lead that can be read at any pace: a file, a recording or a simulation."""

    @property
    def lead(self) -> Lead: ...

    def chunks(self) -> Iterator[Chunk]:
        """Read from the start, in pieces of bounded size."""


class Source(Protocol):
    """A lead that arrives at its own pace. One thread reads and closes it."""

    @property
    def lead(self) -> Lead: ...

    @property
    def problem(self) -> str | None:
        """Why there is no usable signal now, in words for the user; None while samples flow."""

    @property
    def battery_percent(self) -> float | None:
        """The device's charge, if it has lately told it."""

    def read(self, wanted_samples: int = 0) -> list[Chunk] | None:
        """Return what has arrived, or an empty list after at most 0.3 s.

        The next result needs ``wanted_samples`` more. Earlier ones may be gathered, to save wake-ups.
        With 1, none are gathered.
        A source that falls silent or is unplugged does not raise. It sets ``problem``, reconnects by
        itself and returns NaN at its nominal rate meanwhile. None means that the signal has ended.
        """

    def close(self) -> None: ...
