"""What all live sources have in common: a connection that yields the wanted channels."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from itertools import zip_longest
from typing import NamedTuple

from streamscore.acquisition._montage import Channel, Montage
from streamscore.acquisition._profiles import Profile
from streamscore.acquisition.timing._rate_meter import RateMeter
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Lead, LeadRequest
from streamscore.signal._resampling import check_rate

BATTERY_FRESH_S = 180.0


class SourceUnavailableError(StreamscoreError):
    """The source is absent or silent now, so trying again later may help."""


class Arrival(NamedTuple):
    """Rows of the lead, the auxiliary channels, the electrodes and, from some devices, ``contact_flags``.

    ``lost`` samples went missing before them. The device's counter cannot see a loss of a whole multiple
    of ``counter_period`` samples. ``reconnected`` marks the first rows of a new connection.
    ``stamp_s`` is the sender's time of the last row.
    """

    rows: Floats
    lost: int = 0
    counter_period: int = 1
    reconnected: bool = False
    stamp_s: float | None = None


class Link(ABC):
    """A connection that mends itself. One thread at a time receives from it and closes it."""

    lead: Lead
    # The shortest pause that is checked against the host's clock; the device's own marks cover shorter ones.
    trusted_pause_s = 1.0
    # The rate by the sender's own time stamps, if it has any.
    stamp_meter: RateMeter | None = None
    # If so, too few samples a second mean a bad connection rather than another rate.
    may_hide_loss = False
    # If so, the system holds the samples until they are asked for, and ``gather`` can stand in for a thread.
    can_gather = False
    # If not, too many samples a second are a fault, and no replay at speed.
    may_replay = True
    # How long a full battery is rated to last.
    battery_hours: float | None = None
    _battery: tuple[float, float] | None = None

    @property
    @abstractmethod
    def silence_cause(self) -> str:
        """The sentence to show if no samples are coming."""

    @property
    def battery_percent(self) -> float | None:
        battery = self._battery
        return battery[0] if battery and time.monotonic() - battery[1] < BATTERY_FRESH_S else None

    @abstractmethod
    def receive(self) -> list[Arrival]:
        """Wait briefly for samples; up to a few seconds while reconnecting."""

    def gather(self, count: int, timeout_s: float) -> list[Arrival]:
        """Sleep until about ``count`` samples are there. It never reconnects."""
        return self.receive()

    @abstractmethod
    def close(self) -> None: ...

    def _note_battery(self, percent: object) -> None:
        """A device that still sends has some charge, so a value near zero is junk, or in another unit."""
        if isinstance(percent, int | float) and not isinstance(percent, bool) and 1 <= percent <= 100:
            self._battery = round(float(percent), 2), time.monotonic()


def describe_lead(
    profile: Profile,
    request: LeadRequest,
    *,
    source: str,
    rate_hz: float,
    labels: Sequence[str],
    units: Sequence[str | None] = (),
    fallback: Sequence[str] = (),
    is_connected: bool = True,
) -> tuple[Lead, Montage]:
    """``fallback`` names the leads to take if neither the profile nor the labels suggest one.

    Unless it ``is_connected`` the choice is not logged, as a device that is waited for is tried all day.
    """
    check_rate(rate_hz)
    montage = Montage(
        [Channel(label, unit or "") for label, unit in zip_longest(labels, units)],
        request,
        source=source,
        defaults=profile.default_lead,
        fallback=fallback,
        announce=is_connected,
    )
    lead = montage.describe(rate_hz=rate_hz, lowpass_hz=profile.lowpass_hz, highpass_hz=profile.highpass_hz)
    return lead, montage
