"""Which way up a lead is. On an inverted lead, a cue meant for the up-state would hit the down-state."""

import math
import re

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import Flag, Sentence, naming
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves._bands import LEAD, Bands
from streamscore.waves._settings import Polarity

_SCALP = r"(?:fp|af|fc|f|c|cp|p)(?:z|\d)"
_EAR = r"(?:[am][12]|tp9|tp10)"
_UPRIGHT = re.compile(rf"\b{_SCALP}[-_:/ ]*{_EAR}\b")
# A Muse measures each ear against the forehead.
_INVERTED = re.compile(rf"\b{_EAR}[-_:/ ]*{_SCALP}\b|^(?:eeg |raw )?tp(?:9|10)$")

_STEPS = 10 * RATE_HZ
_HERTZ = np.arange(1, 250) * RATE_HZ / _STEPS
_TAPER = np.minimum(1, np.hanning(_STEPS) * 10)
# From ``models/_fit_waves.py``.
SHAPE_WEIGHTS = (1.0, 0.9, 1.6, 2.1)
_FEWEST_STRETCHES, _PATIENCE = 9, 180
# How many standard errors the shape must lean: to bear out a telling name, and to be believed alone.
_CONFIRMS, _PROVES = 2.5, 3.5
_CONTRADICTS = 3.0


class LeadPolarity:
    """``sign`` makes the lead upright. It is the user's word, or else the name's, or else +1."""

    def __init__(self, label: str, given: Polarity | None) -> None:
        name = label.lower().replace("_", " ").strip()
        is_inverted = given == "inverted" if given else bool(_INVERTED.search(name))
        self.sign = -1 if is_inverted else 1
        self._label, self._is_given = label or "the lead", given is not None
        self._needed = _CONFIRMS if is_inverted or _UPRIGHT.search(name) else _PROVES
        self._count, self._sum, self._squares, self._lean = 0, 0.0, 0.0, 0.0
        self._is_confirmed = False

    def observe(self, bands: Bands) -> None:
        """Weigh the last 10 s, which were good NREM sleep."""
        score = self.sign * float(np.clip(shape_signs(bands) @ SHAPE_WEIGHTS, -3, 3))
        self._count, self._sum, self._squares = self._count + 1, self._sum + score, self._squares + score**2
        if self._count >= _FEWEST_STRETCHES:
            self._lean = self._sum / math.sqrt(max(self._squares - self._sum**2 / self._count, 1e-9))
            self._is_confirmed = self._lean > (self._needed / 2 if self._is_confirmed else self._needed)

    @property
    def contradiction(self) -> str | None:
        if self._lean > -_CONTRADICTS:
            return None
        taken, other = ("normal", "inverted") if self.sign > 0 else ("inverted", "normal")
        advice = Sentence(
            "give ", Flag("polarity", other), ", or ", Flag("polarity", taken), " to overrule this"
        )
        if self._is_given:
            advice = Sentence(
                Flag("polarity", taken), " is obeyed, but up-states and down-states may be swapped"
            )
        return f"the slow waves of {self._label} look upside down: " + advice

    @property
    def lasting_doubt(self) -> str | None:
        return self.doubt if self.contradiction or self._count >= _PATIENCE else None

    @property
    def doubt(self) -> str | None:
        """Why the phase cannot be trusted yet, or None."""
        if self._is_given or self._is_confirmed:
            return None
        return self.contradiction or f"the polarity of {self._label} is not yet sure: " + naming(
            "give {polarity:normal} or inverted"
        )


def shape_signs(bands: Bands) -> Floats:
    """Four measures of the last 10 s, which are mostly positive in an upright lead.

    Its slow waves have sharp troughs, fall faster than they rise, and carry spindles on their peaks and theta
    in their troughs.
    """
    lead = bands.rows[LEAD, bands.end - _STEPS : bands.end]
    spectrum = np.fft.rfft((lead - lead.mean()) * _TAPER)[1 : len(_HERTZ) + 1] / bands.response(_HERTZ)

    def analytic(low_hz: float, high_hz: float) -> np.ndarray:
        gain = 1 / (1 + (low_hz / _HERTZ) ** 6) / (1 + (_HERTZ / high_hz) ** 6)
        return np.fft.ifft(np.append(0, spectrum * gain), _STEPS)

    def standardised(values: np.ndarray) -> np.ndarray:
        return np.asarray((values - values.mean()) / values.std())

    delta, slow = (standardised(analytic(0.5, high_hz).real) for high_hz in (4, 2))
    sigma, theta = (standardised(abs(analytic(*edges_hz))) for edges_hz in ((12, 15), (4, 8)))
    slope = standardised(np.diff(delta))
    return np.array([-np.mean(delta**3), -np.mean(slope**3), np.mean(slow * sigma), -np.mean(slow * theta)])
