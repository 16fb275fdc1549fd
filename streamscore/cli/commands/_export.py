from pathlib import Path
from typing import Annotated, Literal

from streamscore.cli.options._shared import NightOption, PartsArgument
from streamscore.core._options import Option
from streamscore.scoring._options import LeadOptions, ModelOption, ModeOption
from streamscore.waves._settings import WavesAlone


def export(
    *,
    parts: PartsArgument,
    out: Annotated[Path, Option("An .edf, .bdf or .csv file, or .tsv for BIDS events.", metavar="FILE")],
    stages: Annotated[
        Literal["live", "report"] | None,
        Option(
            "The live stages, or those that the report shows, with your corrections. "
            "The default is live, but report for a night that you have reviewed."
        ),
    ] = None,
    signal: Annotated[bool, Option("Write the samples to the CSV, not the decisions.")] = False,
    annotations_only: Annotated[bool, Option("Leave the signal out of the EDF+, as Sleep-EDF does.")] = False,
    night: NightOption = None,
    overwrite: Annotated[bool, Option("Replace the file if it exists.")] = False,
    mode: ModeOption = None,
    model: ModelOption = None,
    request: LeadOptions,
    waves: WavesAlone,
) -> None:
    """Write a recording or file as EDF+ with its stages, as CSV, or as BIDS events."""
    from streamscore.batch.jobs._export import Target, export_to

    target = Target(out, signal=signal, annotations_only=annotations_only, overwrite=overwrite)
    export_to(target, parts, request, mode=mode, model=model, stages=stages, night=night, waves=waves)
