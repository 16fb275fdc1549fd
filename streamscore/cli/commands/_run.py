from dataclasses import replace
from typing import Annotated

import typer

from streamscore.core._options import Group
from streamscore.live._process import exit_quietly_on_stop_signals
from streamscore.live._settings import BedSettings, OutputSettings

SourceArgument = Annotated[
    str,
    typer.Argument(
        help="muse, muse:NAME, lsl, lsl:NAME, osc:PORT, zmax, DEVICE:PORT (thinkgear:/dev/ttyUSB0), "
        "brainflow:BOARD, python:MODULE:NAME, or a file to replay."
    ),
]
BedOptions = Annotated[BedSettings, Group(BedSettings)]
OutputOptions = Annotated[OutputSettings, Group(OutputSettings)]


def run(*, source: SourceArgument, settings: BedOptions, outputs: OutputOptions) -> None:
    """Score a live source, or replay a file, until Ctrl-C.

    The lead and the decisions are recorded under --out, by default in your data folder.
    """
    exit_quietly_on_stop_signals()
    from streamscore.live._runner import run_bed

    run_bed(replace(settings, source=source), outputs)
