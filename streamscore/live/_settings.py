"""What the user asked of a live run. Each option is a flag, and a key of a ward file."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated
from urllib.parse import urlsplit

from platformdirs import user_data_path

from streamscore.core._actions import WakeWindow, parse_wake_window
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import LeadRequest
from streamscore.core._options import Group, Option
from streamscore.outputs._events import parse_hooks
from streamscore.outputs._hooks import Hook
from streamscore.scoring._options import SCORING, ModelOption, ModeOption, lead_request
from streamscore.waves._settings import SoundDeviceOption, WaveSettings

SOURCE, RECORDING = "Source", "Recording"
_ALERTS, _WAKING, _PAGE, _MQTT = "Alerts", "Alarm and hooks", "Page", "MQTT"
_PERCENT, _MINUTES = (0, 100, ""), (0, 24 * 60, "minutes")
_BED_NAME = re.compile(r"[^\W_](?:[\w .-]{0,62}\w)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", re.IGNORECASE)

BedOption = Annotated[str, Option("The bed's name, in topics and as a folder.", name="bed")]
NewRecordingOption = Annotated[
    bool, Option("Do not continue a recording from the last 30 minutes.", RECORDING)
]


def parse_speed(given: object) -> float:
    try:
        speed = math.inf if str(given).lower() == "max" else float(str(given))
    except ValueError:
        speed = math.nan
    if not speed > 0:
        raise StreamscoreError(naming("{speed}") + f" takes a number above 0 or max, not {str(given)!r}.")
    return speed


def _days(days: float) -> float:
    if not 0 <= days < math.inf:
        raise StreamscoreError(naming("{keep_signal}") + f" takes a number of days, from 0, not {days:g}.")
    return days


def _alert_limit(words: str, metavar: str, limits: tuple[int, int, str] = _PERCENT) -> Option:
    return Option(f"Alert {words}", _ALERTS, metavar, limits=limits)


def _limits(
    *,
    awake_for: Annotated[float | None, _alert_limit("after so long awake.", "MINUTES", _MINUTES)] = None,
    no_signal_for: Annotated[
        float | None,
        _alert_limit(
            "after so long without a good signal. [default: 2; in anesthesia 0]", "MINUTES", _MINUTES
        ),
    ] = None,
    battery_low: Annotated[float | None, _alert_limit("below this charge. [default: 10]", "PERCENT")] = None,
    index_low: Annotated[float | None, _alert_limit("below this depth index.", "INDEX")] = None,
    index_high: Annotated[float | None, _alert_limit("above this depth index.", "INDEX")] = None,
    suppression_high: Annotated[
        float | None, _alert_limit("above this suppression ratio.", "PERCENT")
    ] = None,
) -> dict[str, float]:
    """Those that are set."""
    chosen = {name: limit for name, limit in locals().items() if limit is not None}
    if chosen.get("index_low", -1) >= chosen.get("index_high", 101):
        raise StreamscoreError(naming("{index_low} must be below {index_high}."))
    return chosen


@dataclass(frozen=True, kw_only=True)
class BedSettings:
    """``source`` None is the simulator. An infinite ``speed`` is as fast as possible."""

    name: BedOption = "bed1"
    source: str | None = None
    nightly: Annotated[
        bool, Option("Stay on, and record only while the headband is worn: a night at a time.", RECORDING)
    ] = False
    new_recording: NewRecordingOption = False
    keep_signal_days: Annotated[
        float | None,
        Option(
            "Remove this bed's older raw signal. Stages and reports stay.",
            RECORDING,
            "DAYS",
            "keep_signal",
            parse=_days,
            given=float,
        ),
    ] = None
    wake_window: Annotated[
        WakeWindow | None,
        Option(
            "Ring each day at the first light sleep between these times, or else at the second.",
            _WAKING,
            "HH:MM-HH:MM",
            parse=parse_wake_window,
        ),
    ] = None
    alarm_sound: Annotated[
        Path | None, Option("Play the alarm on this computer: chime, or a WAV file.", _WAKING, "FILE")
    ] = None
    hooks: Annotated[
        tuple[Hook, ...],
        Option(
            "Run a program at an event, such as alarm='aplay bell.wav'. May be given again.",
            _WAKING,
            "EVENT=COMMAND",
            "on",
            parse=parse_hooks,
            given=list[str],
        ),
    ] = ()
    limits: Annotated[Mapping[str, float], Group(_limits)] = field(default_factory=dict)
    alert_delay_s: Annotated[
        float | None,
        Option(
            "How long a limit must be passed for an alert. By default longer when it is only just passed.",
            _ALERTS,
            "SECONDS",
            "alert_delay",
            limits=(0, 3600, "seconds"),
        ),
    ] = None
    wait: Annotated[bool, Option("Wait for a source that is not there yet.", SOURCE)] = False
    markers: Annotated[str | None, Option("Record the markers of an LSL stream.", SOURCE, "lsl:NAME")] = None
    request: Annotated[LeadRequest, Group(lead_request)] = field(default_factory=LeadRequest)
    mode: ModeOption = None
    model: ModelOption = None
    speed: Annotated[
        float | None,
        Option("How many times as fast as real time to play.", SCORING, "N|max", parse=parse_speed),
    ] = None
    lsl_out: Annotated[bool, Option("Publish the results as LSL streams too.")] = False
    waves: Annotated[WaveSettings, Group(WaveSettings)] = field(default_factory=WaveSettings)
    sound_device: SoundDeviceOption = None


@dataclass(frozen=True, kw_only=True)
class OutputSettings:
    """With ``any_broker_port`` the embedded broker moves to a free port if its default one is busy."""

    out: Annotated[Path | None, Option("The folder for recordings.", metavar="DIR")] = None
    as_json: Annotated[bool, Option("Print JSON.", name="json")] = False
    http: Annotated[
        str | None,
        Option(
            "The page; beyond loopback it needs STREAMSCORE_HTTP_TOKEN. [default: 127.0.0.1:8765]",
            _PAGE,
            "HOST:PORT|off",
        ),
    ] = None
    http_cert: Annotated[Path | None, Option("Serve https, with this PEM certificate.", _PAGE, "FILE")] = None
    http_key: Annotated[
        Path | None, Option("Its private key, if that is in another file.", _PAGE, "FILE")
    ] = None
    mqtt: Annotated[
        str | None,
        Option(
            "The broker; by default an embedded one. Sign in with STREAMSCORE_MQTT_USERNAME and "
            "STREAMSCORE_MQTT_PASSWORD in the environment.",
            _MQTT,
            "mqtt[s]://HOST:PORT|off",
        ),
    ] = field(default=None, repr=False)
    mqtt_ca: Annotated[
        Path | None, Option("The authority that signed the broker's certificate, as PEM.", _MQTT, "FILE")
    ] = None
    broker: Annotated[
        str | None, Option("The embedded broker. [default: 127.0.0.1:1883]", _MQTT, "HOST:PORT")
    ] = None
    home_assistant: Annotated[
        bool, Option("Announce the bed to Home Assistant by MQTT discovery.", _MQTT)
    ] = False
    mqtt_commands: Annotated[
        bool, Option("Take actions on streamscore/BED/action, from whoever may publish there.", _MQTT)
    ] = False
    any_broker_port: bool = False


def default_out() -> Path:
    return user_data_path("streamscore", appauthor=False) / "recordings"


def check_bed_name(name: str) -> str:
    """A name is a topic level and a folder as it stands, so it may hold nothing with a meaning there."""
    if not _BED_NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
        raise StreamscoreError(
            f"{name!r} cannot name a bed: "
            + naming("{bed} takes up to 64 letters and digits, with spaces, dots, ")
            + "hyphens or underscores between them, and no device name of Windows."
        )
    return name


def parse_listen_address(text: str, option: str) -> tuple[str, int]:
    """``HOST:PORT``, or a port alone for loopback."""
    try:
        parts = urlsplit("//" + (f"127.0.0.1:{text}" if text.isdigit() else text))
        if parts.hostname and parts.hostname.encode("idna") and parts.port is not None and not parts.path:
            return parts.hostname, parts.port
    except ValueError:
        pass
    raise StreamscoreError(option + f" takes HOST:PORT, such as 127.0.0.1:8000, not {text!r}.")
