"""The options of the commands that take many files."""

from typing import Annotated

import typer

from streamscore.core._options import Option

JobsOption = Annotated[
    int, typer.Option("--jobs", min=1, metavar="N", help="How many processes work at the same time.")
]
SchedulerOption = Annotated[
    str | None, Option("Work on the Dask cluster of this scheduler.", metavar="ADDRESS")
]
StageCodesOption = Annotated[
    str | None, Option("What the integers in the labels mean, such as 0=W,1=N1,2=N2,3=N3,4=REM.")
]
