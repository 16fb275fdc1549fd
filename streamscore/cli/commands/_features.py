import textwrap
from pathlib import Path
from typing import Annotated

import typer

from streamscore.cli.options._shared import JobsOption, SchedulerOption, StageCodesOption
from streamscore.core._errors import StreamscoreError
from streamscore.core._options import Option
from streamscore.scoring._options import LeadOptions


def _list_features(wanted: bool) -> None:
    if wanted:
        from streamscore.batch._per_file import print_text
        from streamscore.features._catalogue import describe_features

        for name, members in describe_features().items():
            listed = textwrap.fill(", ".join(members), 100, initial_indent="  ", subsequent_indent="  ")
            print_text(f"{name} ({len(members)})\n{listed}\n")
        raise typer.Exit


def features(
    *,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="EEG files or recordings.")],
    names: Annotated[
        str, Option("Feature sets or single features.", metavar="NAME,...", name="features")
    ] = "sleep",
    list_them: Annotated[
        bool,
        typer.Option(
            "--list", callback=_list_features, is_eager=True, help="List the sets and their features."
        ),
    ] = False,
    labels: Annotated[
        Path | None, Option("A hypnogram for a stage column, which makes a table for `train`.")
    ] = None,
    stage_codes: StageCodesOption = None,
    scorer: Annotated[str | None, Option("Whose stages, if --labels has several.", metavar="NAME")] = None,
    request: LeadOptions,
    out: Annotated[
        Path | None,
        Option(
            "A .csv or .csv.gz file; or a folder for one table a file, which skips finished files.",
            metavar="DIR|FILE",
        ),
    ] = None,
    jobs: JobsOption = 1,
    scheduler: SchedulerOption = None,
) -> None:
    """Write one CSV row of named features for each 30 s epoch."""
    from streamscore.batch._per_file import names_a_folder, process_files
    from streamscore.batch.jobs._features import FeaturesJob

    if labels is not None and len(files) > 1:
        raise StreamscoreError("--labels belongs to one recording: give it with one FILE at a time.")
    if labels is None and (stage_codes, scorer) != (None, None):
        option = "--scorer" if stage_codes is None else "--stage-codes"
        raise StreamscoreError(f"{option} explains a hypnogram: name it with --labels.")
    job = FeaturesJob(
        names=tuple(name.strip() for name in names.split(",") if name.strip()),
        request=request,
        labels=labels.absolute() if labels and scheduler else labels,
        stage_codes=stage_codes,
        scorer=scorer,
        with_file_column=len(files) > 1 and not names_a_folder(out),
    )
    job.select()  # A wrong name is one mistake, not one for each file.
    process_files(job, files, out=out, jobs=jobs, scheduler=scheduler)
