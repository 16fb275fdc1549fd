import json
from pathlib import Path
from typing import Annotated

import typer

from streamscore.cli.options._inputs import NightOption, PartsArgument
from streamscore.cli.options._shared import JsonOption, LeadOptions, ModelOption, ModeOption
from streamscore.waves._settings import WavesAlone


def report(
    *,
    parts: PartsArgument,
    out: Annotated[
        Path | None,
        typer.Option(
            "--out", metavar="FILE", help="The HTML file. By default NAME-report.html, or none with --json."
        ),
    ] = None,
    as_json: JsonOption = False,
    night: NightOption = None,
    reference: Annotated[
        Path | None,
        typer.Option(
            "--reference", metavar="FILE", help="A monitor's index to draw beside ours: a table with time_s."
        ),
    ] = None,
    reference_column: Annotated[
        str | None,
        typer.Option("--reference-column", metavar="NAME", help="The column of --reference to draw."),
    ] = None,
    mode: ModeOption = None,
    model: ModelOption = None,
    request: LeadOptions,
    waves: WavesAlone,
) -> None:
    """Write one printable HTML report of a recording or file.

    A recording is reported as it was published, unless --model asks to score it afresh.
    """
    from streamscore.batch.jobs._report import write_report

    content = write_report(
        parts,
        out,
        request,
        mode=mode,
        model=model,
        night=night,
        waves=waves,
        numbers_only=as_json,
        reference=reference,
        reference_column=reference_column,
    )
    if as_json:
        print(json.dumps(content.numbers(), allow_nan=False))
