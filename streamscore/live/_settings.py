"""What the user asked of a live run, checked before anything starts."""

import math
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import urlsplit

from platformdirs import user_data_path

from streamscore.core._actions import KINDS, WakeWindow, parse_wake_window
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import Mode
from streamscore.outputs._hooks import Hook

_BED_NAME = re.compile(r"[^\W_](?:[\w .-]{0,62}\w)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)
_PERCENT_LIMITS = ("index_low", "index_high", "suppression_high", "battery_low")
LIMITS = (*_PERCENT_LIMITS, "awake_for", "no_signal_for")
_LONGEST_LIMIT_MIN = 24 * 60
EVENTS = (
    *("sleep_onset", "awakening", "rem_begin", "rem_end", "deep_sleep_begin", "deep_sleep_end"),
    *("signal_lost", "signal_restored", "alert_begin", "alert_end", "night_begin", "night_end", "alarm"),
    *("marker", *(kind for kind in KINDS if kind != "note")),
)


@dataclass(frozen=True, kw_only=True)
class BedSettings:
    """``source`` None is the simulator. ``speed`` paces a replay; infinity is as fast as possible.

    ``wait`` waits for a live source that is missing at the start. ``markers`` is a source of markers.
    """

    name: str
    source: str | None
    request: LeadRequest = field(default_factory=LeadRequest)
    mode: Mode | None = None
    model: str | None = None
    speed: float | None = None
    limits: Mapping[str, float] = field(default_factory=dict)
    alert_delay_s: float | None = None
    new_recording: bool = False
    wait: bool = False
    nightly: bool = False
    wake_window: WakeWindow | None = None
    hooks: tuple[Hook, ...] = ()
    keep_signal_days: float | None = None
    lsl_out: bool = False
    markers: str | None = None


@dataclass(frozen=True, kw_only=True)
class OutputSettings:
    """The values of the options of the same names. ``out`` None is the default.

    With ``any_broker_port`` the embedded broker moves to a free port if its default one is busy.
    """

    out: Path | None
    mqtt: str | None = field(default=None, repr=False)
    mqtt_ca: Path | None = None
    broker: str | None = None
    http: str | None = None
    http_cert: Path | None = None
    http_key: Path | None = None
    home_assistant: bool = False
    as_json: bool = False
    any_broker_port: bool = False


def bed_settings(
    name: str,
    source: str | None,
    *,
    request: LeadRequest | None = None,
    mode: Mode | None = None,
    model: str | None = None,
    speed: str | None = None,
    alert_delay: float | None = None,
    new_recording: bool = False,
    wait: bool = False,
    nightly: bool = False,
    wake_window: str | None = None,
    on: Iterable[str] = (),
    keep_signal: float | None = None,
    lsl_out: bool = False,
    markers: str | None = None,
    **limits: float | None,
) -> BedSettings:
    """Check the options, or a ward's keys, of these names and of those in ``LIMITS``."""
    return BedSettings(
        name=name,
        source=source,
        request=request or LeadRequest(),
        mode=mode,
        model=model,
        speed=None if speed is None else parse_speed(speed),
        limits=check_limits(limits, alert_delay),
        alert_delay_s=alert_delay,
        new_recording=new_recording,
        wait=wait,
        nightly=nightly,
        wake_window=None if wake_window is None else parse_wake_window(wake_window),
        hooks=tuple(map(_parse_hook, on)),
        keep_signal_days=check_keep_signal(keep_signal),
        lsl_out=lsl_out,
        markers=markers,
    )


def default_out() -> Path:
    return user_data_path("streamscore", appauthor=False) / "recordings"


def check_bed_name(name: str) -> str:
    """A name is a topic level and a folder as it stands, so it may hold nothing with a meaning there."""
    if not _BED_NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
        raise StreamscoreError(
            f"{name!r} cannot name a bed: --bed takes up to 64 letters and digits, with spaces, dots, "
            "hyphens or underscores between them, and no device name of Windows."
        )
    return name


def parse_speed(text: str) -> float:
    try:
        speed = math.inf if text.lower() == "max" else float(text)
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise StreamscoreError(f"--speed takes a number above 0 or max, not {text!r}.")
    return speed


def parse_listen_address(text: str, option: str) -> tuple[str, int]:
    """``HOST:PORT``, or a port alone for loopback."""
    try:
        parts = urlsplit("//" + (f"127.0.0.1:{text}" if text.isdigit() else text))
        if parts.hostname and parts.hostname.encode("idna") and parts.port is not None and not parts.path:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise StreamscoreError(f"{option} takes HOST:PORT, such as 127.0.0.1:8000, not {text!r}.")


def check_limits(limits: Mapping[str, float | None], delay_s: float | None) -> dict[str, float]:
    """The alert limits that are set."""
    chosen = {name: limit for name, limit in limits.items() if limit is not None}
    for name, limit in chosen.items():
        highest, unit = (100, "") if name in _PERCENT_LIMITS else (_LONGEST_LIMIT_MIN, " minutes")
        if not 0 <= limit <= highest:
            raise StreamscoreError(
                f"--{name.replace('_', '-')} must be from 0 to {highest}{unit}, not {limit:g}."
            )
    if chosen.get("index_low", -1) >= chosen.get("index_high", 101):
        raise StreamscoreError("--index-low must be below --index-high.")
    if delay_s is not None and not 0 <= delay_s <= 3600:
        raise StreamscoreError(f"--alert-delay must be from 0 to 3600 seconds, not {delay_s:g}.")
    return chosen


def check_keep_signal(days: float | None) -> float | None:
    if days is not None and not 0 <= days < math.inf:
        raise StreamscoreError(f"--keep-signal takes a number of days, from 0, not {days:g}.")
    return days


def _parse_hook(text: str) -> Hook:
    """A mistake must show now, and not when the alarm should ring."""
    event, _, command = (part.strip() for part in text.partition("="))
    if event not in EVENTS:
        raise StreamscoreError(
            f"--on takes EVENT=COMMAND, and there is no event {event!r}: the events are {', '.join(EVENTS)}."
        )
    try:
        # A backslash separates folders on Windows.
        words = shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
    except ValueError as error:
        raise StreamscoreError(f"The command of --on {event} cannot be read: {error}.") from None
    if not words:
        raise StreamscoreError(f"--on {event} needs a command, as in {event}='aplay bell.wav'.")
    program = shutil.which(os.path.expanduser(words[0]))  # noqa: PTH111 (Path raises for an unknown user)
    if program is None:
        raise StreamscoreError(f"--on {event} names {words[0]!r}, which is no program that can be run.")
    return Hook(event, (str(Path(program).absolute()), *words[1:]))
