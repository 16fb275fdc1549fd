from pathlib import Path
from typing import Annotated, Literal

import typer

from streamscore.cli.options._shared import JobsOption, JsonOption, SchedulerOption
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import to_json
from streamscore.core._options import Option
from streamscore.live._settings import default_out
from streamscore.scoring._options import LeadOptions, ModelOption, ModeOption


def nights(
    *,
    path: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[PATH]...", help="Files, recordings or folders of them. By default your own recordings."
        ),
    ] = None,
    as_json: JsonOption = False,
    form: Annotated[
        Literal["table", "json", "csv"] | None,
        Option("A table to read, JSON lines, or a CSV with every figure.", name="format"),
    ] = None,
    mode: ModeOption = None,
    model: ModelOption = None,
    request: LeadOptions,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """List nights and naps, or anesthetics, one a row."""
    from streamscore.batch._per_file import print_text
    from streamscore.batch.jobs._nights import gather_nights
    from streamscore.outputs.report._table import csv_table, text_table

    if as_json and form not in (None, "json"):
        raise StreamscoreError(f"--json and --format {form} both choose the format: give one of them.")
    rows = gather_nights(
        path or [], request, model, own_folder=default_out(), mode=mode, jobs=jobs, scheduler=scheduler
    )
    if as_json or form == "json":
        print_text("".join(f"{to_json(row)}\n" for row in rows))
    else:
        print_text("".join(csv_table(rows) if form == "csv" else text_table(rows)))
