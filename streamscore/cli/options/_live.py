"""The options that the live commands share."""

from pathlib import Path
from typing import Annotated

import typer

from streamscore.cli.options._groups import Group
from streamscore.cli.options._shared import JsonOption, ModelOption, ModeOption
from streamscore.live._settings import BedSettings, OutputSettings, bed_settings

BedOption = Annotated[str, typer.Option("--bed", help="The bed's name, in topics and as a folder.")]
MqttOption = Annotated[
    str | None,
    typer.Option(
        "--mqtt",
        metavar="mqtt[s]://HOST:PORT|off",
        help="The broker; by default an embedded one. Sign in with STREAMSCORE_MQTT_USERNAME and "
        "STREAMSCORE_MQTT_PASSWORD in the environment.",
    ),
]
MqttCaOption = Annotated[
    Path | None, typer.Option("--mqtt-ca", help="The authority that signed the broker's certificate, as PEM.")
]
BrokerOption = Annotated[
    str | None,
    typer.Option("--broker", metavar="HOST:PORT", help="The embedded broker. [default: 127.0.0.1:1883]"),
]
HttpOption = Annotated[
    str | None,
    typer.Option(
        "--http",
        metavar="HOST:PORT|off",
        help="The page; beyond loopback it needs STREAMSCORE_HTTP_TOKEN. [default: 127.0.0.1:8765]",
    ),
]
HttpCertOption = Annotated[
    Path | None,
    typer.Option("--http-cert", metavar="FILE", help="Serve the page over https, with this PEM certificate."),
]
HttpKeyOption = Annotated[
    Path | None,
    typer.Option(
        "--http-key", metavar="FILE", help="The certificate's private key, if it is in another file."
    ),
]
OutOption = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="The folder for recordings.")]
SpeedOption = Annotated[
    str | None, typer.Option("--speed", metavar="N|max", help="How many times as fast as real time to play.")
]
HomeAssistantOption = Annotated[
    bool, typer.Option("--home-assistant", help="Announce the bed to Home Assistant by MQTT discovery.")
]
NewRecordingOption = Annotated[
    bool, typer.Option("--new-recording", help="Do not continue a recording from the last 30 minutes.")
]
IndexLowOption = Annotated[float | None, typer.Option("--index-low", help="Alert below this depth index.")]
IndexHighOption = Annotated[float | None, typer.Option("--index-high", help="Alert above this depth index.")]
SuppressionHighOption = Annotated[
    float | None, typer.Option("--suppression-high", help="Alert above this suppression ratio, in percent.")
]
AlertDelayOption = Annotated[
    float | None,
    typer.Option(
        "--alert-delay",
        metavar="SECONDS",
        help="How long a limit must be passed for an alert. By default longer when it is only just passed.",
    ),
]
AwakeForOption = Annotated[
    float | None, typer.Option("--awake-for", metavar="MINUTES", help="Alert after so long awake.")
]
NoSignalForOption = Annotated[
    float | None,
    typer.Option(
        "--no-signal-for",
        metavar="MINUTES",
        help="Alert after so long without a good signal. [default: 2; in anesthesia 0]",
    ),
]
BatteryLowOption = Annotated[
    float | None,
    typer.Option("--battery-low", metavar="PERCENT", help="Alert below this charge. [default: 10]"),
]
WakeWindowOption = Annotated[
    str | None,
    typer.Option(
        "--wake-window",
        metavar="HH:MM-HH:MM",
        help="Ring each day at the first light sleep between these times, or else at the second.",
    ),
]
HookOption = Annotated[
    list[str] | None,
    typer.Option(
        "--on",
        metavar="EVENT=COMMAND",
        help="Run a program at an event, such as alarm='aplay bell.wav'. May be given again.",
    ),
]
LslOutOption = Annotated[bool, typer.Option("--lsl-out", help="Publish the results as LSL streams too.")]


def _output_settings(
    *,
    as_json: JsonOption = False,
    mqtt: MqttOption = None,
    mqtt_ca: MqttCaOption = None,
    broker: BrokerOption = None,
    http: HttpOption = None,
    http_cert: HttpCertOption = None,
    http_key: HttpKeyOption = None,
    out: OutOption = None,
    home_assistant: HomeAssistantOption = False,
) -> OutputSettings:
    return OutputSettings(
        out=out,
        mqtt=mqtt,
        mqtt_ca=mqtt_ca,
        broker=broker,
        http=http,
        http_cert=http_cert,
        http_key=http_key,
        home_assistant=home_assistant,
        as_json=as_json,
    )


def _bed_settings(
    *,
    mode: ModeOption = None,
    model: ModelOption = None,
    speed: SpeedOption = None,
    index_low: IndexLowOption = None,
    index_high: IndexHighOption = None,
    suppression_high: SuppressionHighOption = None,
    alert_delay: AlertDelayOption = None,
    awake_for: AwakeForOption = None,
    no_signal_for: NoSignalForOption = None,
    battery_low: BatteryLowOption = None,
    wake_window: WakeWindowOption = None,
    on: HookOption = None,
    lsl_out: LslOutOption = False,
) -> BedSettings:
    """The command adds the bed's name and source."""
    return bed_settings(
        "",
        None,
        mode=mode,
        model=model,
        speed=speed,
        index_low=index_low,
        index_high=index_high,
        suppression_high=suppression_high,
        alert_delay=alert_delay,
        awake_for=awake_for,
        no_signal_for=no_signal_for,
        battery_low=battery_low,
        wake_window=wake_window,
        on=on or (),
        lsl_out=lsl_out,
    )


OutputOptions = Annotated[OutputSettings, Group(_output_settings)]
BedOptions = Annotated[BedSettings, Group(_bed_settings)]
