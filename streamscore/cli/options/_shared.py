"""The options that commands share."""

from typing import Annotated, Literal

import typer

from streamscore.cli.options._groups import Group
from streamscore.core._lead import LeadRequest

ChannelOption = Annotated[
    str | None,
    typer.Option("--channel", help="A channel's name, its number from 1, or A-B to derive a lead."),
]
RateOption = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="The sampling rate, if the source states none or a wrong one."),
]
UnitOption = Annotated[
    str | None, typer.Option("--unit", metavar="uV|mV|V", help="The unit of the source's numbers.")
]
ScaleOption = Annotated[
    float | None,
    typer.Option("--scale", help="A factor for every sample; for ADC counts, the microvolts of one count."),
]
EogOption = Annotated[str | None, typer.Option("--eog", help="The eye channel, for the fehrmann methods.")]
EmgOption = Annotated[str | None, typer.Option("--emg", help="The chin channel, for the fehrmann methods.")]
ModeOption = Annotated[
    Literal["sleep", "anesthesia"] | None,
    typer.Option("--mode", help="What to score. By default the model's mode, or else sleep."),
]
ModelOption = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="NAME|PATH",
        help="A shipped model such as sleep-v2, depth-v3, gssc or xing; a model file; NET.onnx; or "
        "python:MODULE:NAME.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print JSON.")]


def _lead_request(
    *,
    channel: ChannelOption = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    scale: ScaleOption = None,
    eog: EogOption = None,
    emg: EmgOption = None,
) -> LeadRequest:
    auxiliary = {role: name for role, name in (("eog", eog), ("emg", emg)) if name is not None}
    return LeadRequest(channel=channel, rate_hz=rate, unit=unit, scale=scale, auxiliary=auxiliary)


LeadOptions = Annotated[LeadRequest, Group(_lead_request)]
