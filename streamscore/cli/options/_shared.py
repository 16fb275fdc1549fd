"""The options that commands share."""

from pathlib import Path
from typing import Annotated

import typer

from streamscore.core._errors import StreamscoreError
from streamscore.core._options import Group, Option

JsonOption = Annotated[bool, Option("Print JSON.", name="json")]
JobsOption = Annotated[
    int, typer.Option(min=1, metavar="N", help="How many processes work at the same time.")
]
SchedulerOption = Annotated[
    str | None, Option("Work on the Dask cluster of this scheduler.", metavar="ADDRESS")
]
StageCodesOption = Annotated[
    str | None, Option("What the integers in the labels mean, such as 0=W,1=N1,2=N2,3=N3,4=REM.")
]
JoinOption = Annotated[bool, Option("The files are the parts of one recording.")]
NightOption = Annotated[
    int | None,
    typer.Option(min=1, metavar="N", help="Only this night, as `streamscore nights` numbers them."),
]


def _parts(
    *,
    paths: Annotated[
        list[Path],
        typer.Argument(metavar="PATH", help="A recording's folder, or a signal file; several with --join."),
    ],
    join: JoinOption = False,
) -> list[Path]:
    if len(paths) > 1 and not join:
        raise StreamscoreError("Give one file, or --join if these are the parts of one recording.")
    return paths


PartsArgument = Annotated[list[Path], Group(_parts)]
