import json
from pathlib import Path
from typing import Annotated

from streamscore.cli.options._shared import JsonOption, NightOption, PartsArgument
from streamscore.core._options import Option
from streamscore.scoring._options import LeadOptions, ModelOption, ModeOption
from streamscore.waves._settings import WavesAlone


def report(
    *,
    parts: PartsArgument,
    out: Annotated[
        Path | None,
        Option("The HTML file. By default NAME-report.html, or none with --json.", metavar="FILE"),
    ] = None,
    as_json: JsonOption = False,
    night: NightOption = None,
    reference: Annotated[
        Path | None, Option("A monitor's index to draw beside ours: a table with time_s.", metavar="FILE")
    ] = None,
    reference_column: Annotated[
        str | None, Option("The column of --reference to draw.", metavar="NAME")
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
