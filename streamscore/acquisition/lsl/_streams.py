"""Loads liblsl and sees which streams there are. All sources of a process share one resolver."""

import os
import platform
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cache, cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

from streamscore.acquisition._profiles import Profile, shipped_profiles
from streamscore.core._errors import StreamscoreError
from streamscore.storage._text import decode, printable

# Every outlet in reach has answered by then.
RESOLVE_S = 1.0

_CONFIG_FILES = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_FATAL_ERRORS_ONLY = "[log]\nlevel = -3\n"
_FORGET_AFTER_S = 3.0
# Each look at the streams costs time for every one of them, so it is rarer when there are many.
_REFRESH_S = 0.1
_REFRESH_S_A_STREAM = 0.003
_MAX_LISTED = 20
_STRING_FORMAT = 3
# muse-lsl puts the headband's address in the source id, and BlueMuse its name before the address.
_MUSE_ADDRESS = re.compile(r"(?i)Muse(?:[0-9a-f]{2}:){4}([0-9a-f]{2}):([0-9a-f]{2})")
_BLUEMUSE_NAME = re.compile(r"MuseS?-(\w{4}) \(.*\) \w+")


@cache
def load_pylsl() -> ModuleType:
    try:
        import pylsl
    except (ImportError, OSError, RuntimeError) as error:
        raise StreamscoreError(
            f"LSL is not available, because pylsl could not load liblsl{_why_no_liblsl()}: install it with "
            "`conda install -c conda-forge liblsl` or from github.com/sccn/liblsl, and set PYLSL_LIB to its "
            "path (a Muse over Bluetooth, serial devices and files work without it)."
        ) from error
    # Content set here would replace the user's own configuration, so liblsl is hushed only without one.
    has_config = any(Path(os.path.expanduser(name)).exists() for name in _CONFIG_FILES)  # noqa: PTH111
    if not has_config and not os.environ.get("LSLAPICFG"):
        # An older pylsl lacks this call, and a liblsl before 1.17.7 refuses it. Its log then stays on.
        with suppress(NotImplementedError, AttributeError):
            pylsl.set_config_content(_FATAL_ERRORS_ONLY)
    module: ModuleType = pylsl
    return module


def _why_no_liblsl() -> str:
    if platform.system() != "Linux":
        return ""
    if platform.machine() != "x86_64":
        return f", which it does not bring along for {platform.machine()}"
    return ", which it brings along only for glibc 2.35 or later"


def text_of(getter: Callable[..., str], *arguments: str) -> str:
    """pylsl takes all text for UTF-8, but programs on Windows often send their code page."""
    try:
        return getter(*arguments)
    except UnicodeDecodeError as error:
        return decode(error.object)


@dataclass(frozen=True, kw_only=True)
class Stream:
    """An outlet as the resolver sees it. ``uid`` is new each time that it starts."""

    name: str
    type: str
    source_id: str
    host: str
    uid: str
    channel_count: int
    rate_hz: float
    is_numeric: bool
    created_s: float
    info: Any = field(compare=False, repr=False)

    @classmethod
    def of(cls, info: Any) -> "Stream":
        return cls(
            name=text_of(info.name),
            type=text_of(info.type),
            source_id=text_of(info.source_id),
            host=text_of(info.hostname),
            uid=info.uid(),
            channel_count=info.channel_count(),
            rate_hz=info.nominal_srate(),
            is_numeric=info.channel_format() not in (0, _STRING_FORMAT) and info.channel_count() > 0,
            created_s=info.created_at(),
            info=info,
        )

    @cached_property
    def addresses(self) -> tuple[str, ...]:
        """What may follow ``lsl:`` to mean this stream."""
        printed = [f"{model}-{self.muse_digits}" for model in ("Muse", "MuseS") if self.muse_digits]
        return self.name, *printed, self.source_id, f"{self.name}@{self.host}", self.uid

    @property
    def muse_digits(self) -> str:
        """The four that end the name which is printed on a Muse."""
        match = _MUSE_ADDRESS.fullmatch(self.source_id) or _BLUEMUSE_NAME.fullmatch(self.name)
        return "".join(match.groups()).upper() if match else ""

    @property
    def is_eeg(self) -> bool:
        return self.is_numeric and self.type.strip().lower() in ("eeg", "exg")

    def fits(self, profile: Profile) -> bool:
        patterns = ((self.name, profile.stream_name), (self.source_id, profile.source_id))
        return all(fnmatchcase(text.lower(), pattern.lower()) for text, pattern in patterns)

    @property
    def known_profile(self) -> Profile:
        """The shipped profile of the program that sends it, or else the generic one."""
        generic = shipped_profiles()["lsl"]
        known = (p for p in shipped_profiles().values() if p.protocol in ("lsl", "muse") and p is not generic)
        return next((profile for profile in known if self.fits(profile)), generic)


def source_of(stream: Stream, among: list[Stream]) -> str:
    """The shortest SOURCE that means this stream and none of the others."""
    rivals = [other for other in among if other.uid != stream.uid and (other.is_eeg or not stream.is_eeg)]
    taken = {address for other in rivals for address in other.addresses}
    return "lsl:" + next((text for text in stream.addresses if text and text not in taken), stream.uid)


def describe_streams(streams: list[Stream]) -> str:
    listed = ", ".join(
        f"{printable(source_of(stream, streams))} ({printable(stream.type) or 'no type'}, "
        f"{stream.channel_count} at {stream.rate_hz:g} Hz)"
        for stream in streams[:_MAX_LISTED]
    )
    return listed + (f" and {len(streams) - _MAX_LISTED} more" if len(streams) > _MAX_LISTED else "")


class Lookout:
    """Asks the network for streams only while someone is searching."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.searchers = 0
        self._resolver: Any = None
        self._streams: dict[str, Stream] = {}
        self._by_address: dict[str, list[Stream]] = {}
        self._refreshed_s = 0.0

    @contextmanager
    def searching(self) -> Iterator[None]:
        with self._lock:
            if not self.searchers:
                self._resolver = load_pylsl().ContinuousResolver(forget_after=_FORGET_AFTER_S)
                self._streams, self._by_address = {}, {}
            self.searchers += 1
        try:
            yield
        finally:
            with self._lock:
                self.searchers -= 1
                if not self.searchers:
                    self._resolver = None

    @property
    def refresh_s(self) -> float:
        """Looking more often shows nothing new."""
        return min(max(_REFRESH_S, _REFRESH_S_A_STREAM * len(self._streams)), RESOLVE_S)

    def streams(self) -> list[Stream]:
        """Those in sight, in order of name. Call it while searching."""
        self._refresh()
        return list(self._streams.values())

    def named(self, address: str) -> list[Stream]:
        """Those that have this address; failing that, in other letter case. Call it while searching."""
        self._refresh()
        alike = self._by_address.get(address.lower(), [])
        return [stream for stream in alike if address in stream.addresses] or list(alike)

    def _refresh(self) -> None:
        with self._lock:
            if time.monotonic() - self._refreshed_s <= self.refresh_s:
                return
            found = [self._streams.get(info.uid()) or Stream.of(info) for info in self._resolver.results()]
            if {stream.uid for stream in found} != self._streams.keys():
                found.sort(key=lambda stream: (stream.name, stream.source_id, -stream.created_s))
                by_address: dict[str, list[Stream]] = {}
                for stream in found:
                    for address in set(map(str.lower, stream.addresses)):
                        by_address.setdefault(address, []).append(stream)
                self._streams, self._by_address = {stream.uid: stream for stream in found}, by_address
            self._refreshed_s = time.monotonic()


LOOKOUT = Lookout()
