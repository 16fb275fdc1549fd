from typing import Annotated

import typer

from streamscore.core._options import Group
from streamscore.live._process import exit_quietly_on_stop_signals
from streamscore.live._settings import OutputSettings

_OF_A_BED = ("out", "json", "mqtt", "broker", "home_assistant", "mqtt_commands")


def overview(
    *,
    mqtt: Annotated[str, typer.Option("--mqtt", metavar="mqtt[s]://HOST:PORT", help="The broker to follow.")],
    bed: Annotated[
        list[str] | None, typer.Option("--bed", help="Follow only this bed; may be given several times.")
    ] = None,
    outputs: Annotated[OutputSettings, Group(OutputSettings, without=_OF_A_BED)],
) -> None:
    """Show every bed that publishes to a broker, whichever process scores it."""
    exit_quietly_on_stop_signals()
    from streamscore.live.ward._overview import run_overview
    from streamscore.outputs.mqtt._broker_address import parse_broker_url

    run_overview(parse_broker_url(mqtt, ca_file=outputs.mqtt_ca), outputs, bed or [])
