"""``streamscore devices``."""

import json
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from streamscore.cli.options._shared import JsonOption
from streamscore.core._errors import StreamscoreError

_MAX_LABELS = 8
_ADDRESSES = {"lsl": "", "muse": "[:NAME]", "osc": ":[HOST:]PORT", "zmax": "[:HOST:PORT]"}


def devices(
    wait: Annotated[
        float,
        typer.Option(
            "--wait", metavar="SECONDS", min=0.1, max=60, help="How long to look for Muses and streams."
        ),
    ] = 1.5,
    as_json: JsonOption = False,
) -> None:
    """List the Muses, LSL streams, serial ports, sound outputs and device profiles."""
    from streamscore.acquisition._inventory import take_inventory
    from streamscore.outputs._sound import list_outputs

    inventory = take_inventory(wait_s=wait)
    no_sound = None
    try:
        outputs = list_outputs()
    except StreamscoreError as error:
        outputs, no_sound = [], [(str(error),)]
    if as_json:
        print(json.dumps({"schema": 1, **inventory, "sound_outputs": outputs}))
        return
    _print_section("Muses (streamscore run muse:NAME)", list(map(_headband_row, inventory["headbands"])))
    print()
    _print_section(
        "LSL streams (streamscore run lsl:NAME)", [_stream_row(row) for row in inventory["streams"]]
    )
    print()
    _print_section(
        "Serial ports (streamscore run DEVICE:PORT)",
        [(row["port"], row["description"]) for row in inventory["ports"]],
    )
    print()
    sound_rows = [(str(each["number"]), each["name"], "default" * each["default"]) for each in outputs]
    _print_section("Sound outputs (streamscore sound --sound-device NAME)", no_sound or sound_rows)
    print()
    profiles = [
        (row["name"] + _ADDRESSES.get(row["protocol"], ":PORT"), row["description"])
        for row in inventory["profiles"]
    ]
    _print_section("Device profiles", profiles)


def _headband_row(headband: dict[str, Any]) -> tuple[str, ...]:
    signal_dbm = headband["signal_dbm"]
    state = "connected to this computer" if signal_dbm is None else f"signal {signal_dbm} dBm"
    return headband["source"], headband["address"], state


def _stream_row(stream: dict[str, Any]) -> tuple[str, ...]:
    count = stream["channel_count"]
    labels = [label for label in stream["channels"] or () if label]
    named = ", ".join(labels[:_MAX_LABELS]) + (", ..." if len(labels) > _MAX_LABELS else "")
    return (
        stream["source"],
        stream["type"] or "no type",
        f"{stream['rate_hz']:g} Hz" if stream["rate_hz"] else "irregular",
        f"on {stream['host']}",
        f"{count} channel{'s' * (count != 1)}" + (f": {named}" if named else ""),
    )


def _print_section(title: str, rows: Sequence[Sequence[str]]) -> None:
    from streamscore.storage._text import aligned, printable

    print(title)
    shown = [[printable(cell, 200) for cell in row] for row in rows] or [["none in sight"]]
    for line in aligned(shown, left=range(len(shown[0]))):
        print(f"  {line}")
