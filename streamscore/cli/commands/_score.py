from pathlib import Path
from typing import Annotated, Literal

import typer

from streamscore.cli.options._shared import JobsOption, JoinOption, JsonOption, SchedulerOption
from streamscore.core._options import Option
from streamscore.scoring._options import LeadOptions, ModelOption, ModeOption


def score(
    *,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="EEG files or recordings.")],
    request: LeadOptions,
    mode: ModeOption = None,
    model: ModelOption = None,
    whole_night: Annotated[
        bool | None,
        typer.Option(
            "--whole-night/--live",
            help="Decide each epoch knowing the whole night, or as a live run would. "
            "The default is --live, but --whole-night for --model xing.",
        ),
    ] = None,
    join: JoinOption = False,
    as_json: JsonOption = False,
    form: Annotated[
        Literal["table", "json", "csv"] | None,
        Option("By default a table, but JSON lines with an --out other than .txt.", name="format"),
    ] = None,
    out: Annotated[
        Path | None,
        Option(
            "A .jsonl, .csv or .txt file; or a folder for a result a file, which skips finished ones.",
            metavar="DIR|FILE",
        ),
    ] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Score files at full speed."""
    from streamscore.batch._per_file import process_files
    from streamscore.batch.jobs._score import ScoreJob, choose_format
    from streamscore.scoring._warm_up import announce_compiling
    from streamscore.scoring._whole_signal import choose_whole_night
    from streamscore.training._choices import choose_model

    announce_compiling()
    choice = choose_model(model, mode)
    job = ScoreJob(
        model=choice,
        request=request,
        whole_night=choose_whole_night(choice.load(), whole_night),
        form=choose_format(form, out, as_json=as_json),
        joined=tuple(path.absolute() for path in files[1:]) if join else (),
    )
    process_files(job, files[:1] if join else files, out=out, jobs=jobs, scheduler=scheduler)
