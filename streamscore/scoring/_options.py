"""The options that say what to score, and with what. Files and live sources share them."""

from typing import Annotated

from streamscore.core._lead import LeadRequest
from streamscore.core._messages import Mode
from streamscore.core._options import Group, Option

SIGNAL = "Signal"
SCORING = "Scoring"

ChannelOption = Annotated[
    str | None, Option("A channel's name, its number from 1, or A-B to derive a lead.", SIGNAL, parse=str)
]
RateOption = Annotated[
    float | None, Option("The sampling rate, if the source states none or a wrong one.", SIGNAL, "HZ")
]
UnitOption = Annotated[str | None, Option("The unit of the source's numbers.", SIGNAL, "uV|mV|V")]
ScaleOption = Annotated[
    float | None, Option("A factor for every sample; for ADC counts, the microvolts of one count.", SIGNAL)
]
EogOption = Annotated[str | None, Option("The eye channel, for the fehrmann methods.", SIGNAL, parse=str)]
EmgOption = Annotated[str | None, Option("The chin channel, for the fehrmann methods.", SIGNAL, parse=str)]
ModeOption = Annotated[
    Mode | None, Option("What to score. By default the model's mode, or else sleep.", SCORING)
]
ModelOption = Annotated[
    str | None,
    Option(
        "A shipped model such as sleep-v3, depth-v3, gssc or mporas; a model file; NET.onnx; or "
        "python:MODULE:NAME.",
        SCORING,
        "NAME|PATH",
    ),
]


def lead_request(
    *,
    channel: ChannelOption = None,
    rate: RateOption = None,
    unit: UnitOption = None,
    scale: ScaleOption = None,
    eog: EogOption = None,
    emg: EmgOption = None,
    baud: Annotated[int | None, Option("A serial port's speed, if not the profile's.", SIGNAL)] = None,
) -> LeadRequest:
    auxiliary = {role: name for role, name in (("eog", eog), ("emg", emg)) if name is not None}
    return LeadRequest(channel=channel, rate_hz=rate, unit=unit, scale=scale, baud=baud, auxiliary=auxiliary)


LeadOptions = Annotated[LeadRequest, Group(lead_request, without=("baud",))]
