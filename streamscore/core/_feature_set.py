from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamscore.core._arrays import Floats


class Window(NamedTuple):
    """The latest stretch of signal at 100 Hz. Its arrays are views, valid until the next window.

    ``samples_uv`` is conditioned and finite. ``raw_uv`` is the unfiltered input at the same instants, and
    NaN where a sample was lost or the recording had not begun. ``end_sample`` counts from the start.
    ``poor_contact_share`` is the part of the newest hop for which the device reported poor contact.
    ``input_uv`` is the newest hop as it arrived, at the source's rate.
    """

    samples_uv: Floats
    raw_uv: Floats
    end_sample: int
    poor_contact_share: float = 0.0
    auxiliary_uv: Mapping[str, Floats] | None = None
    input_uv: Floats | None = None


Extractor = Callable[[Window], Floats]


class NoFeaturesError(Exception):
    """An extractor has nothing for a good window. The text becomes the note of a message without a stage."""


@dataclass(frozen=True, kw_only=True)
class FeatureSet:
    """Named features of a 30 s window.

    ``start()`` returns the extractor for one night, which may keep what it computed for earlier windows.
    It is called in order, for windows of good signal only, and returns a new array in the order of
    ``names``. Its result for an epoch must not depend on which provisional windows it was shown.
    ``auxiliary`` lists the roles ("eog", "emg") that it reads from ``Window.auxiliary_uv``.
    ``start_restoring``, if a set has it, stands in for ``start`` on a lead that declares a high-pass. It is
    given the corner in Hz.
    """

    name: str
    names: tuple[str, ...]
    start: Callable[[], Extractor]
    auxiliary: tuple[str, ...] = ()
    start_restoring: Callable[[float], Extractor] | None = None

    def start_behind(self, highpass_hz: float | None) -> Extractor:
        """The extractor for one night of a lead that declares this high-pass, or none."""
        return self.start_restoring(highpass_hz) if self.start_restoring and highpass_hz else self.start()
