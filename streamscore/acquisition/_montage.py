"""What files and live sources share: from their channels and the user's request to a lead in microvolts."""

import logging
import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscore.acquisition._channels import choose_lead, find_channel
from streamscore.acquisition._electrodes import choose_electrodes
from streamscore.acquisition._notes import tell
from streamscore.acquisition._units import factor_to_microvolts
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Chunk, Derivation, Lead, LeadRequest
from streamscore.core._options import flag_of

PIECE_SAMPLES = 2**16
FLAGS = -1


class Channel(NamedTuple):
    """``rate_hz`` matters only in formats whose channels can differ in it.

    ``may_be_eeg`` is false where the source says otherwise. Such a channel is used only if it is asked for.
    ``uv_per_count`` is the device's gain, which gives way to ``--unit`` and ``--scale``.
    """

    label: str
    unit: str = ""
    rate_hz: float = 1.0
    may_be_eeg: bool = True
    uv_per_count: float = 1.0


class Montage:
    """The lead, its electrodes and the auxiliary channels, which are made of those at ``positions``.

    ``defaults`` are the device's own leads, and ``fallback`` those to take where the names suggest none.
    """

    def __init__(
        self,
        channels: Sequence[Channel],
        request: LeadRequest,
        *,
        source: str,
        defaults: Sequence[str] = (),
        fallback: Sequence[str] = (),
        announce: bool = True,
    ) -> None:
        labels = [channel.label for channel in channels]
        self._channels = channels
        unfit = [position for position, channel in enumerate(channels) if not channel.may_be_eeg]
        self.lead = choose_lead(
            labels, request.channel, source=source, defaults=defaults, fallback=fallback, unfit=unfit
        )
        if announce and request.channel is None and len(labels) > 1:
            tell(source, f"Using the lead {self.lead.label} of {{}}; --channel chooses another.")
        self._auxiliary = {
            role: find_channel(labels, name, source=source, option=flag_of(role))
            for role, name in request.auxiliary.items()
        }
        self.lead_positions = self._positions(self.lead, source)
        beside = [index for lead in self._auxiliary.values() for index in self._positions(lead, source)]
        self.electrodes, self.electrode_positions = choose_electrodes(
            labels,
            self.lead,
            request,
            stand_ins=defaults,
            is_alike=lambda position: channels[position][1:] == channels[self.lead.position][1:],
        )
        # A reader adds the rate, and what else it knows.
        self.describe = partial(Lead, source=source, label=self.lead.label, electrodes=self.electrodes)
        self.positions = sorted({*self.lead_positions, *beside, *self.electrode_positions})
        self.rate_hz = channels[self.lead.position].rate_hz
        has_own_gain = request.unit is not None or request.scale is not None
        self._factors = {
            index: factor_to_microvolts(channels[index].unit, request, channel=labels[index])
            * (1 if has_own_gain else channels[index].uv_per_count)
            for index in self.positions
        }
        electrodes = [Derivation("", position) for position in self.electrode_positions]
        self.derivations = (self.lead, *self._auxiliary.values(), *electrodes)
        # ``apply`` takes the derivations' columns, one to spare, and then their references, all in one step.
        taken = [each.position for each in (*self.derivations, self.lead)]
        self._differences = []
        for column, (_, _, reference) in enumerate(self.derivations):
            if reference is not None:
                self._differences.append((column, len(taken)))
                taken.append(reference)
        self._taken, self._taken_factors = np.array(taken), np.array([self._factors[each] for each in taken])

    def apply(self, rows: NDArray[Any], *, spare_column: bool = False) -> Floats:
        """A column for each derivation, from rows of all channels. The caller fills the spare column."""
        # A signalling NaN or an infinity is a bad sample, for the quality check to name.
        with np.errstate(all="ignore"):
            picked: Floats = rows.take(self._taken, axis=1) * self._taken_factors
            for column, reference_column in self._differences:
                picked[:, column] -= picked[:, reference_column]
        return picked[:, : len(self.derivations) + spare_column]

    def contact_flags(self, *, is_off_head: bool, poor_positions: Collection[int]) -> int:
        """A device's warnings, about itself and about some of its channels, as ``Chunk.contact_flags``."""
        if self.electrodes is None:
            return is_off_head or self.lead.position in poor_positions
        columns = enumerate(self.electrode_positions)
        return is_off_head | sum(2 << column for column, position in columns if position in poor_positions)

    def chunks(self, pieces: Iterator[Mapping[int, Floats] | int]) -> Iterator[Chunk]:
        """A piece is the next numbers of each position, or a count of lost samples of the lead.

        Under ``FLAGS`` it may have the ``contact_flags`` of each sample.
        """
        matchers = {
            role: _RateMatcher(self._channels[lead.position].rate_hz / self.rate_hz)
            for role, lead in self._auxiliary.items()
        }
        for piece in pieces:
            if isinstance(piece, int):
                yield from lost_chunks(piece, self._auxiliary)
                continue
            lead_uv = self._derive(self.lead, piece)
            beside = {
                role: matchers[role].match(self._derive(lead, piece), len(lead_uv))
                for role, lead in self._auxiliary.items()
            }
            electrodes = [self._derive(Derivation("", each), piece) for each in self.electrode_positions]
            whole = Chunk(lead_uv, False, beside or None, np.column_stack(electrodes) if electrodes else None)
            for start in range(0, len(lead_uv), PIECE_SAMPLES):
                part = slice(start, start + PIECE_SAMPLES)
                if FLAGS in piece:
                    yield from whole.part(part).flagged(piece[FLAGS][part])
                else:
                    yield whole.part(part)

    def chunks_of_rows(self, pieces: Iterator[Floats | int], *, flagged: bool = False) -> Iterator[Chunk]:
        """The same for pieces that have a column for each position, and if ``flagged`` one of flags."""
        columns = [*self.positions, *[FLAGS] * flagged]
        return self.chunks(
            piece if isinstance(piece, int) else dict(zip(columns, piece.T, strict=True)) for piece in pieces
        )

    def _derive(self, lead: Derivation, piece: Mapping[int, Floats]) -> Floats:
        with np.errstate(invalid="ignore", over="ignore"):
            samples_uv = piece[lead.position] * self._factors[lead.position]
            if lead.reference is not None:
                samples_uv -= piece[lead.reference] * self._factors[lead.reference]
        samples_uv[np.isinf(samples_uv)] = np.nan
        return samples_uv

    def _positions(self, lead: Derivation, source: str) -> list[int]:
        if lead.reference is None:
            return [lead.position]
        rates_hz = self._channels[lead.position].rate_hz, self._channels[lead.reference].rate_hz
        if rates_hz[0] != rates_hz[1]:
            raise StreamscoreError(
                f"{lead.label} cannot be derived, as {source} has its channels at {rates_hz[0]:g} and "
                f"{rates_hz[1]:g} Hz: " + naming("give {channel} two of the same rate.")
            )
        return [lead.position, lead.reference]


def lost_chunks(count: int, auxiliary_roles: Iterable[str]) -> Iterator[Chunk]:
    for start in range(0, count, PIECE_SAMPLES):
        lost = np.full(min(PIECE_SAMPLES, count - start), np.nan)
        yield Chunk(lost, False, dict.fromkeys(auxiliary_roles, lost) or None)


def choose_rate(stated_hz: float, request: LeadRequest, *, source: str) -> float:
    """``--rate`` wins over the file, but not silently."""
    if request.rate_hz is None:
        return stated_hz
    if not math.isclose(request.rate_hz, stated_hz, rel_tol=0.01):
        note = (
            f"{{}} has a rate of {stated_hz:g} Hz, but is read at {request.rate_hz:g} Hz as --rate says. "
            "That does not resample it: unless the file's rate is wrong, the results mean nothing."
        )
        tell(source, note, level=logging.WARNING)
    return request.rate_hz


class _RateMatcher:
    """Brings a channel that is ``ratio`` times as fast as the lead to the lead's rate."""

    def __init__(self, ratio: float) -> None:
        self._ratio = ratio
        self._history: Floats | None = None
        half = min(math.ceil(10 * ratio), 2000) if ratio > 1 else 0
        taps = np.sinc(np.arange(-half, half + 1) * 0.9 / max(ratio, 1)) * np.hamming(2 * half + 1)
        self._taps = taps / taps.sum()

    def match(self, samples: Floats, count: int) -> Floats:
        """The anti-alias filter uses no later sample, so a faster channel lags by ten of the lead's."""
        if self._ratio == 1:
            return samples
        if self._history is None:
            self._history = np.full(len(self._taps) - 1, samples[0])
        padded = np.concatenate([self._history, samples])
        self._history = padded[len(samples) :]
        smooth = np.convolve(padded, self._taps, "valid")
        return np.asarray(np.interp(np.arange(count) * self._ratio, np.arange(len(smooth)), smooth))
