"""Device profiles: what a headband or an LSL outlet does not say about itself."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from streamscore.acquisition._units import microvolts_in
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.storage._text import printable, read_toml

VERSION = 1
CYTON_GAINS = (1, 2, 4, 6, 8, 12, 24)
MAX_BAUD = 12_000_000
SERIAL_PROTOCOLS = ("thinkgear", "cyton", "cyton-daisy", "openeeg-p2", "chords", "text")
NETWORK_PROTOCOLS = ("osc", "zmax")
_PROTOCOLS = (*SERIAL_PROTOCOLS, "lsl", "muse", *NETWORK_PROTOCOLS)


@dataclass(frozen=True, kw_only=True)
class Profile:
    """The fields after ``name`` are the keys of the file; docs/reference/devices.md explains them."""

    name: str
    protocol: str
    description: str = ""
    channels: tuple[str, ...] = ()
    default_lead: tuple[str, ...] = ()
    rate_hz: float | None = None
    unit: str | None = None
    scale: float | None = None
    lowpass_hz: float | None = None
    highpass_hz: float | None = None
    battery_hours: float | None = None
    baud: tuple[int, ...] = ()
    gain: int = 24
    dongle: bool = False
    headset_id: str | None = None
    stream_name: str = "*"
    source_id: str = "*"

    def complete(self, request: LeadRequest) -> LeadRequest:
        """The request with this profile's values wherever the user gave none."""
        if request.unit is None and request.scale is None:
            request = replace(request, unit=self.unit, scale=self.scale)
        return replace(request, rate_hz=request.rate_hz or self.rate_hz)


def _is_text(value: object) -> bool:
    return isinstance(value, str)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and 0 < abs(value) < 1e300 and math.isfinite(value)


def _is_positive(value: Any) -> bool:
    return _is_number(value) and value > 0


class _Key(NamedTuple):
    expected: str
    accepts: Callable[[Any], object]
    protocols: tuple[str, ...] = _PROTOCOLS
    is_list: bool = False


_KEYS = {
    "description": _Key("text in quotes", _is_text),
    "channels": _Key('a list of names such as ["Fp1", "Fp2"]', _is_text, is_list=True),
    "default_lead": _Key('a lead in quotes such as "Fp1-Fp2" or "1"', _is_text, is_list=True),
    "rate_hz": _Key("a number above 0", _is_positive),
    "unit": _Key('"uV", "mV", "V" or "nV"', lambda value: _is_text(value) and microvolts_in(value)),
    "scale": _Key("a number other than 0", _is_number),
    "lowpass_hz": _Key("a number above 0", _is_positive),
    "highpass_hz": _Key("a number above 0", _is_positive),
    "battery_hours": _Key("a number above 0", _is_positive, ("muse", "osc")),
    "baud": _Key(
        "a whole number such as 115200, or a list of them",
        lambda value: type(value) is int and 0 < value <= MAX_BAUD,
        SERIAL_PROTOCOLS,
        is_list=True,
    ),
    "gain": _Key(
        f"one of {', '.join(map(str, CYTON_GAINS))}",
        lambda value: type(value) is int and value in CYTON_GAINS,
        ("cyton", "cyton-daisy"),
    ),
    "dongle": _Key("true or false", lambda value: isinstance(value, bool), ("thinkgear",)),
    "headset_id": _Key(
        'four hexadecimal digits in quotes such as "625F"',
        lambda value: _is_text(value) and re.fullmatch("[0-9A-Fa-f]{4}", value),
        ("thinkgear",),
    ),
    "stream_name": _Key("text in quotes", _is_text, ("lsl", "muse")),
    "source_id": _Key("text in quotes", _is_text, ("lsl", "muse")),
}


@cache
def shipped_profiles() -> dict[str, Profile]:
    files = [Path(str(file)) for file in resources.files("streamscore.devices").iterdir()]
    return {file.stem: _read(file, file.stem) for file in sorted(files) if file.suffix == ".toml"}


def load_profile(name: str) -> Profile:
    """A shipped profile by its name, or the user's own by its path."""
    if name.lower().endswith(".toml"):
        path = Path(name).expanduser()
        if not path.is_file():
            raise StreamscoreError(f"There is no profile {printable(name, 200)}: check its path.")
        return _read(path, path.name)
    if profile := shipped_profiles().get(name.lower()):
        return profile
    raise StreamscoreError(
        f"There is no device '{printable(name)}': give one of {', '.join(shipped_profiles())}, or the path "
        "of a .toml profile."
    )


def _read(path: Path, name: str) -> Profile:
    written = read_toml(path)
    table = {key.strip().lower(): value for key, value in written.items()}
    if len(table) < len(written):
        raise StreamscoreError(f"{path} has a key twice, in different letter case: remove one.")
    version = table.pop("version", None)
    if type(version) is not int or version != VERSION:
        stated = "no version" if version is None else f"version {printable(repr(version))}"
        advice = ", without quotes" if isinstance(version, str) else ""
        raise StreamscoreError(
            f"{path} has {stated}: this streamscore reads profiles with version = {VERSION}{advice}."
        )
    protocol = str(table.pop("protocol", "")).strip().lower()
    if protocol not in _PROTOCOLS:
        stated = f"the unknown protocol '{printable(protocol)}'" if protocol else "no protocol"
        raise StreamscoreError(f"{path} has {stated}: set protocol to one of {', '.join(_PROTOCOLS)}.")
    values = {key: _checked(path, protocol, key, value) for key, value in table.items()}
    if protocol == "muse":
        # Otherwise it would take any LSL outlet for that of muse-lsl.
        values.setdefault("stream_name", "Muse")
    return Profile(name=name, protocol=protocol, **values)


def _checked(path: Path, protocol: str, key: str, value: Any) -> Any:
    known = [name for name, rule in _KEYS.items() if protocol in rule.protocols]
    if key not in known:
        close = get_close_matches(key, known, n=1)
        advice = f"did you mean {close[0]}? Its" if close else "its"
        raise StreamscoreError(
            f"{path} has the key '{printable(key)}', which a {protocol} profile does not take: {advice} keys "
            f"are version, protocol, {', '.join(known)}."
        )
    rule = _KEYS[key]
    values = value if rule.is_list and isinstance(value, list) else [value]
    if not all(map(rule.accepts, values)):
        raise StreamscoreError(f"In {path}, {key} must be {rule.expected}, not {printable(repr(value))}.")
    return tuple(values) if rule.is_list else value
