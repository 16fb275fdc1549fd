"""Reads a ward file. docs/reference/ward.md describes it."""

import difflib
import inspect
import shlex
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from types import NoneType
from typing import Any, NamedTuple, get_args, get_origin

from streamscore.acquisition._sources import is_live_source
from streamscore.core._errors import Flag, StreamscoreError, sentence_of, spelt
from streamscore.core._options import spread
from streamscore.live._listeners import check_addresses
from streamscore.live._settings import BedSettings, OutputSettings, check_bed_name, default_out
from streamscore.live.bed._config import BedConfig, configure_bed
from streamscore.storage._own_code import anchored, names_code
from streamscore.storage._text import read_toml

_VERSION = 1
_MAX_BEDS = 1000
_BED_SETTINGS = spread(BedSettings, without=("bed", "wait", "new_recording"))
_OUTPUT_SETTINGS = spread(OutputSettings, without=("json",))
# The types that a key of each type may be given as, and their name.
_KINDS: dict[type, tuple[tuple[type, ...], str]] = {
    float: ((int, float), "a number"),
    int: ((int,), "a whole number"),
    bool: ((bool,), "true or false"),
    list: ((list,), 'a list of texts in quotes, such as ["one", "two"]'),
    dict: ((dict,), "a table for each bed, such as [beds.room1]"),
    object: ((str, int, float), "text in quotes or a number"),
}
_TEXT = (str,), "text in quotes"
_MAY_BE_NUMBERS = ("channel", "eog", "emg", "speed")


def _types_of(settings: Callable[..., Any]) -> dict[str, Any]:
    """Each option's type, without its ``| None``."""
    types = {
        key: get_args(each.annotation)[0] for key, each in inspect.signature(settings).parameters.items()
    }
    return {key: get_args(kind)[0] if NoneType in get_args(kind) else kind for key, kind in types.items()}


_WARD_KEYS = {"version": int, "processes": int, **_types_of(_OUTPUT_SETTINGS), "beds": dict}
_BED_KEYS = {"source": str, **_types_of(_BED_SETTINGS), **dict.fromkeys(_MAY_BE_NUMBERS, object)}


class WardFile(NamedTuple):
    configs: dict[str, BedConfig]
    outputs: OutputSettings
    processes: int | None

    def outputs_with(self, options: OutputSettings) -> OutputSettings:
        """Options take the place of the keys."""
        outputs = replace(self.outputs, broker=None) if options.mqtt else self.outputs
        outputs = replace(outputs, **{name: value for name, value in vars(options).items() if value})
        check_addresses(outputs)
        return outputs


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
    outputs = _OUTPUT_SETTINGS(**{"out": default_out(), **_with_paths(ward, _WARD_KEYS, path.parent)})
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
        raise StreamscoreError(f"{place}: {spelt(sentence_of(error), _as_key)}") from error


def _as_key(flag: Flag) -> str:
    if flag.name in _BED_KEYS or flag.name in _WARD_KEYS:
        return f"the key `{flag.name}` {flag.value}".rstrip()
    return "a bed's name" if flag.name == "bed" else str(flag)


def _check_keys(table: Mapping[str, Any], known: Mapping[str, Any]) -> None:
    for key, value in table.items():
        if key not in known:
            close = difflib.get_close_matches(key.lower(), known, n=1)
            hint = f"did you mean `{close[0]}`?" if close else f"the keys are {', '.join(known)}."
            raise StreamscoreError(f"there is no key {key!r}; {hint}")
        types, words = _KINDS.get(get_origin(known[key]) or known[key], _TEXT)
        if type(value) not in types or (type(value) is list and not all(type(each) is str for each in value)):
            raise StreamscoreError(f"the key `{key}` takes {words}.")


def _with_paths(table: Mapping[str, Any], known: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    paths = {key: _beside(folder, text) for key, text in table.items() if known[key] is Path}
    lists = {key: texts for key, texts in table.items() if known[key] == list[Path]}
    return {**table, **paths, **{key: [_beside(folder, each) for each in lists[key]] for key in lists}}


def _bed_settings(name: str, keys: Any, folder: Path) -> BedSettings:
    check_bed_name(name)
    if not isinstance(keys, dict):
        raise StreamscoreError(f"it must be a table, [beds.{name}], with the key `source`.")
    _check_keys(keys, _BED_KEYS)
    if not keys.get("source"):
        raise StreamscoreError('the key `source` is missing, such as source = "lsl:Muse".')
    keys = _with_paths(keys, _BED_KEYS, folder)
    keys["on"] = [_hook(text, folder) for text in keys.get("on", [])]
    keys["model"] = _model(keys["model"], folder) if keys.get("model") else None
    settings: BedSettings = _BED_SETTINGS(**keys)
    return replace(settings, name=name, source=_source(keys["source"], folder))


def _hook(text: str, folder: Path) -> str:
    """A program whose name begins with ``./`` or ``../`` is found from the file."""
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
