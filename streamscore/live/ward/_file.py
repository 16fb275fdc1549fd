"""Reads a ward file. docs/reference/ward.md describes it."""

import difflib
import re
import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from streamscore.acquisition._sources import is_live_source
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.live._listeners import check_addresses
from streamscore.live._settings import (
    LIMITS,
    BedSettings,
    OutputSettings,
    bed_settings,
    check_bed_name,
    default_out,
)
from streamscore.live.bed._config import BedConfig, configure_bed
from streamscore.storage._own_code import anchored, names_code
from streamscore.storage._text import read_toml

_VERSION = 1
_MAX_BEDS = 1000
_HOOKS = 'a list such as ["alarm=aplay bell.wav"]'
_KINDS: dict[str, tuple[type, ...]] = {
    "text in quotes": (str,),
    "a number": (int, float),
    "a whole number": (int,),
    "text in quotes or a number": (str, int, float),
    "true or false": (bool,),
    _HOOKS: (list,),
    "a table for each bed, such as [beds.room1]": (dict,),
}
_WARD_KEYS = {
    **dict.fromkeys(("version", "processes"), "a whole number"),
    **dict.fromkeys(("mqtt", "mqtt_ca", "broker", "http", "out"), "text in quotes"),
    "home_assistant": "true or false",
    "beds": "a table for each bed, such as [beds.room1]",
}
_BED_KEYS = {
    **dict.fromkeys(("source", "mode", "model", "unit", "wake_window", "markers"), "text in quotes"),
    **dict.fromkeys(("channel", "eog", "emg", "speed"), "text in quotes or a number"),
    **dict.fromkeys(("rate", "scale", "alert_delay", "keep_signal", *LIMITS), "a number"),
    **dict.fromkeys(("nightly", "lsl_out"), "true or false"),
    "on": _HOOKS,
    "baud": "a whole number",
}
_PLAIN_KEYS = ("mode", "alert_delay", "nightly", "wake_window", "keep_signal", "lsl_out", "markers", *LIMITS)
_OPTION = re.compile(r"--([a-z]+(?:-[a-z]+)*)")


class WardFile(NamedTuple):
    configs: dict[str, BedConfig]
    outputs: OutputSettings
    processes: int | None


def read_ward_file(path: Path, *, earlier: WardFile | None = None) -> WardFile:
    """Check the whole file, load its models and open its files. Paths are relative to it.

    A bed whose keys are as in ``earlier`` keeps its config.
    """
    ward = read_toml(path)
    with _naming_keys(str(path)):
        if isinstance(ward.get("version"), int) and ward["version"] > _VERSION:
            raise StreamscoreError(
                f"version {ward['version']} is newer than this release reads: update streamscore."
            )
        _check_keys(ward, _WARD_KEYS)
        beds: dict[str, Any] = ward.get("beds", {})
        if not 1 <= len(beds) <= _MAX_BEDS:
            raise StreamscoreError(
                f"it must have from 1 to {_MAX_BEDS} tables such as [beds.room1], not {len(beds)}."
            )
        if ward.get("processes", 1) < 1:
            raise StreamscoreError("the key `processes` must be 1 or more.")
    configs: dict[str, BedConfig] = {}
    claims: dict[object, str] = {}
    for name, keys in beds.items():
        with _naming_keys(f"{path}, bed {name!r}"):
            settings = _bed_settings(name, keys, path.parent)
            _check_unique(settings, claims)
            kept = earlier.configs.get(name) if earlier else None
            configs[name] = kept if kept and kept.settings == settings else configure_bed(settings)
    outputs = OutputSettings(
        out=_beside(path.parent, ward["out"]) if "out" in ward else default_out(),
        mqtt=ward.get("mqtt"),
        mqtt_ca=_beside(path.parent, ward["mqtt_ca"]) if "mqtt_ca" in ward else None,
        broker=ward.get("broker"),
        http=ward.get("http"),
        home_assistant=ward.get("home_assistant", False),
    )
    with _naming_keys(str(path)):
        check_addresses(outputs)
    _check_muses(path, configs)
    return WardFile(configs, outputs, ward.get("processes"))


@contextmanager
def _naming_keys(place: str) -> Iterator[None]:
    """Say where a mistake is, and name the key where the sentence names the option of the same meaning."""
    try:
        yield
    except (StreamscoreError, OSError) as error:
        sentence = _OPTION.sub(_as_key, str(error))
        raise StreamscoreError(f"{place}: {sentence}") from error


def _as_key(option: re.Match[str]) -> str:
    key = option[1].replace("-", "_")
    if key == "bed":
        return "a bed's name"
    return f"the key `{key}`" if key in _BED_KEYS or key in _WARD_KEYS else option[0]


def _check_keys(table: Mapping[str, Any], known: Mapping[str, str]) -> None:
    for key, value in table.items():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean `{close[0]}`?" if close else f"the keys are {', '.join(known)}."
            raise StreamscoreError(f"there is no key {key!r}; {hint}")
        if type(value) not in _KINDS[known[key]]:
            raise StreamscoreError(f"the key `{key}` takes {known[key]}.")


def _bed_settings(name: str, keys: Any, folder: Path) -> BedSettings:
    check_bed_name(name)
    if not isinstance(keys, dict):
        raise StreamscoreError(f"it must be a table, [beds.{name}], with the key `source`.")
    _check_keys(keys, _BED_KEYS)
    if not keys.get("source"):
        raise StreamscoreError('the key `source` is missing, such as source = "lsl:Muse".')
    texts = {key: str(value) for key, value in keys.items()}
    model = keys.get("model")
    return bed_settings(
        name,
        _source(keys["source"], folder),
        request=LeadRequest(
            channel=texts.get("channel"),
            rate_hz=keys.get("rate"),
            unit=keys.get("unit"),
            scale=keys.get("scale"),
            baud=keys.get("baud"),
            auxiliary={role: texts[role] for role in ("eog", "emg") if role in texts},
        ),
        model=model and _model(model, folder),
        speed=texts.get("speed"),
        on=[_hook(text, folder) for text in keys.get("on", [])],
        **{key: keys[key] for key in _PLAIN_KEYS if key in keys},
    )


def _hook(text: object, folder: Path) -> str:
    """A program whose name begins with ``./`` or ``../`` is found from the file."""
    if not isinstance(text, str):
        raise StreamscoreError(f"the key `on` takes {_HOOKS}.")
    event, separator, command = text.partition("=")
    if separator and command.strip().lstrip("\"'").replace("\\", "/").startswith(("./", "../")):
        return f"{event}={shlex.quote(folder.absolute().as_posix())}/{command.strip()}"
    return text


def _model(text: str, folder: Path) -> str:
    if names_code(text):
        return anchored(text, folder)
    return str(_beside(folder, text)) if _beside(folder, text).is_file() else text


def _source(text: str, folder: Path) -> str:
    if names_code(text):
        return anchored(text, folder)
    profile, separator, port = text.partition(".toml:")
    if separator:
        return f"{_beside(folder, profile)}{separator}{port}"
    if is_live_source(text):
        return text
    if not _beside(folder, text).exists():
        raise StreamscoreError(
            f"the key `source` is {text!r}, which is neither lsl:NAME, DEVICE:PORT nor a file in {folder}."
        )
    return str(_beside(folder, text))


def _check_unique(bed: BedSettings, claims: dict[object, str]) -> None:
    if (other := claims.setdefault(bed.name.casefold(), bed.name)) != bed.name:
        raise StreamscoreError(f"its name differs from {other!r} only by case, which folders may ignore.")
    other = claims.setdefault((bed.source, bed.request.channel, bed.mode, bed.model), bed.name)
    if other != bed.name and is_live_source(bed.source or ""):
        raise StreamscoreError(f"the key `source` repeats that of {other!r}: both would show one person.")


def _check_muses(path: Path, configs: Mapping[str, BedConfig]) -> None:
    sources = {
        name: (config.settings.source or "").lower().partition(":") for name, config in configs.items()
    }
    addresses = {name: address for name, (device, _, address) in sources.items() if device == "muse"}
    for name, address in addresses.items():
        if len(addresses) > 1 and not address:
            raise StreamscoreError(
                f"{path}, bed {name!r}: with several Muses the key `source` must say which, as muse:NAME."
            )


def _beside(folder: Path, text: str) -> Path:
    return folder / Path(text).expanduser()
