"""Turns the unit that a source declares, ``--unit`` and ``--scale`` into one factor."""

import math
import re

from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import LeadRequest
from streamscore.storage._text import printable

_PREFIXES = {"": 1e6, "m": 1e3, "milli": 1e3, "u": 1.0, "micro": 1.0, "n": 1e-3, "nano": 1e-3}
# The micro sign, and what wrong code pages make of it.
_MICRO = re.compile("^(\xe2?\u03bc|\xee\xbc|[?\ufffd]+|\xe6|\u0192\xea)")
_UNSTATED = {"", "none", "unknown", "n/a", "na", "-", "?", "au", "a.u."}


def microvolts_in(unit: str) -> float | None:
    """The microvolts in one ``unit``, or None if it is no voltage. mne-lsl writes a power of ten."""
    spelling = _MICRO.sub("u", re.sub(r"[\s_]", "", unit).casefold())
    if re.fullmatch(r"-?\d", spelling):
        return float(10 ** (int(spelling) + 6)) if int(spelling) in (0, -3, -6, -9) else None
    match = re.fullmatch(r"(.*?)(v|volts?)", spelling)
    return _PREFIXES.get(match[1]) if match else None


def is_other_quantity(unit: str) -> bool:
    """Whether a declared unit is stated, and is no voltage."""
    return unit.strip().casefold() not in _UNSTATED and microvolts_in(unit) is None


def check_unit_options(request: LeadRequest) -> None:
    if request.unit is not None and microvolts_in(request.unit) is None:
        raise StreamscoreError(
            f"There is no unit '{printable(request.unit)}': "
            + naming("{unit} takes uV, mV, V or nV, and ADC counts need {scale}.")
        )
    if request.scale is not None and not (math.isfinite(request.scale) and request.scale != 0):
        raise StreamscoreError(
            naming("{scale}") + f" must be a finite number other than 0, not {request.scale:g}."
        )


def factor_to_microvolts(declared: str | None, request: LeadRequest, *, channel: str) -> float:
    """``--unit`` replaces the declared unit, and ``--scale`` multiplies the result.

    Numbers with no unit count as microvolts, and the amplitude check notices if they are not.
    """
    check_unit_options(request)
    unit = request.unit or declared or ""
    if is_other_quantity(unit) and request.scale is None:
        raise StreamscoreError(
            f"The channel {printable(channel)} is in '{printable(unit)}', which is no voltage: choose "
            + naming("another with {channel}, or give {unit} or {scale} (the microvolts of one count).")
        )
    return (microvolts_in(unit) or 1.0) * (request.scale or 1.0)
