"""Turns a SOURCE such as ``muse``, ``lsl:NAME`` or ``my.toml:/dev/ttyUSB0`` into a live source."""

import os
import re
import time

from streamscore.acquisition._link import Link, SourceUnavailableError
from streamscore.acquisition._live_source import LiveSource
from streamscore.acquisition._profiles import (
    MAX_BAUD,
    NETWORK_PROTOCOLS,
    SERIAL_PROTOCOLS,
    Profile,
    load_profile,
    shipped_profiles,
)
from streamscore.acquisition._units import check_unit_options
from streamscore.acquisition.network._address import parse_address
from streamscore.acquisition.own._brainflow import brainflow_feed
from streamscore.acquisition.own._link import Feed, FeedLink
from streamscore.acquisition.own._python import python_feed
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import LeadRequest, Source
from streamscore.signal._resampling import check_rate
from streamscore.storage._text import printable

__all__ = ["SourceUnavailableError", "check_source", "is_live_source", "open_source", "same_device"]

# A single letter before the colon is a Windows drive.
_DEVICE_AND_ADDRESS = re.compile(r"(?is)([\w-]{2,}|.+?\.toml)(?::(.*))?")
_BARE_PORT = re.compile(r"(?i)/dev/(tty|cu\.|rfcomm|pts/|serial/).*|(\\\\\.\\)?COM\d+:?")
_OWN_FEEDS = {"python": python_feed, "brainflow": brainflow_feed}


def is_live_source(spec: str) -> bool:
    if _BARE_PORT.fullmatch(spec):
        return True
    match = _DEVICE_AND_ADDRESS.fullmatch(spec)
    if match is None:
        return False
    if match[1].lower().endswith(".toml"):
        return True
    # Unlike Path.is_file, this takes any text, however long.
    is_file = os.path.isfile(spec)  # noqa: PTH113
    return not is_file and (match[2] is not None or spec.lower() in shipped_profiles())


def check_source(spec: str, request: LeadRequest) -> None:
    """Refuse what is wrong whether or not the device is there."""
    if _own_feed(spec, request) is None:
        _parse(spec, request)


def open_source(spec: str, request: LeadRequest) -> Source:
    """Connect, and wait for the first samples."""
    feed = _own_feed(spec, request)
    link = FeedLink(feed, request) if feed else _connect(*_parse(spec, request), request)
    return LiveSource(link, tuple(request.auxiliary))


def _own_feed(spec: str, request: LeadRequest) -> Feed | None:
    kind = spec.partition(":")[0].lower()
    if kind not in _OWN_FEEDS:
        return None
    check_unit_options(request)
    if request.baud is not None:
        raise StreamscoreError(f"A {kind} source has no baud rate: " + naming("leave out {baud}."))
    feed = _OWN_FEEDS[kind](spec, request)
    check_rate(feed.rate_hz)
    return feed


def _connect(profile: Profile, address: str, request: LeadRequest) -> Link:
    """Each kind's library is imported only when it is needed."""
    if profile.protocol == "lsl":
        from streamscore.acquisition.lsl._link import LslLink

        return LslLink(profile, address, request)
    if profile.protocol == "muse":
        return _connect_muse(profile, address, request)
    if profile.protocol == "osc":
        from streamscore.acquisition.network._osc import OscLink

        return OscLink(profile, parse_address("osc", address), request)
    if profile.protocol == "zmax":
        from streamscore.acquisition.network._zmax import ZmaxLink

        return ZmaxLink(profile, parse_address("zmax", address), request)
    from streamscore.acquisition.serial._link import SerialLink

    return SerialLink(profile, address, request)


def _connect_muse(profile: Profile, address: str, request: LeadRequest) -> Link:
    """A headband that muse-lsl holds cannot be reached over Bluetooth, so its outlet comes first."""
    from streamscore.acquisition.lsl import _search
    from streamscore.acquisition.lsl._link import LslLink

    deadline_s = time.monotonic() + _search.FIND_S
    if not _search.is_in_sight(profile, address):
        from streamscore.acquisition.bluetooth._link import MuseLink

        try:
            return MuseLink(profile, address, request)
        except StreamscoreError:
            if not _search.is_in_sight(profile, address, within_s=deadline_s - time.monotonic()):
                raise
    return LslLink(profile, address, request)


def same_device(spec: str, opened_source: str) -> str:
    """The SOURCE with which to open the device of ``Lead.source`` again, and no other.

    That name may come from a recording, so it can choose a Muse, but never a profile or code.
    """
    is_muse = spec.lower() == "muse" and opened_source.partition(":")[0] in ("muse", "lsl")
    return opened_source if is_muse else spec


def _parse(spec: str, request: LeadRequest) -> tuple[Profile, str]:
    match = _DEVICE_AND_ADDRESS.fullmatch(spec)
    if match is None or _BARE_PORT.fullmatch(spec):
        serial = [
            name for name, profile in shipped_profiles().items() if profile.protocol in SERIAL_PROTOCOLS
        ]
        raise StreamscoreError(
            f"Say which device is at {printable(spec)}: write DEVICE:{printable(spec)}, with one of "
            f"{', '.join(serial)}."
        )
    profile, address = load_profile(match[1]), match[2] or ""
    check_unit_options(request)
    if request.rate_hz is not None:
        check_rate(request.rate_hz)
    elif profile.rate_hz is not None:
        check_rate(profile.rate_hz)
    if profile.protocol in SERIAL_PROTOCOLS:
        _check_serial(profile, match[1], address, request)
    elif request.baud is not None:
        what = "An LSL stream" if profile.protocol == "lsl" else printable(match[1])
        raise StreamscoreError(f"{what} has no baud rate: " + naming("leave out {baud}."))
    elif profile.protocol in NETWORK_PROTOCOLS:
        parse_address(profile.protocol, address)
    return profile, address


def _check_serial(profile: Profile, device: str, port: str, request: LeadRequest) -> None:
    if not port.strip():
        from streamscore.acquisition.serial._ports import describe_ports

        raise StreamscoreError(f"Give the serial port too, as {printable(device)}:PORT; {describe_ports()}.")
    if request.baud is not None and not 0 < request.baud <= MAX_BAUD:
        raise StreamscoreError(naming("{baud}") + f" must be from 1 to {MAX_BAUD}, not {request.baud}.")
    if profile.protocol == "text" and profile.complete(request).rate_hz is None:
        raise StreamscoreError(naming("Lines of text do not state their sampling rate: give it with {rate}."))
