"""The options of the commands that read one recording, which may lie in several files."""

from pathlib import Path
from typing import Annotated

import typer

from streamscore.core._errors import StreamscoreError
from streamscore.core._options import Group

JoinOption = Annotated[bool, typer.Option("--join", help="The files are the parts of one recording.")]
NightOption = Annotated[
    int | None,
    typer.Option(
        "--night", min=1, metavar="N", help="Only this night, as `streamscore nights` numbers them."
    ),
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
