from pathlib import Path
from typing import Annotated

import typer

from streamscore.cli.commands._run import OutputOptions
from streamscore.live._process import exit_quietly_on_stop_signals
from streamscore.live._settings import NewRecordingOption


def ward(
    file: Annotated[
        Path, typer.Argument(metavar="FILE.toml", help="A table for each bed, such as [beds.room1].")
    ],
    outputs: OutputOptions,
    new_recording: NewRecordingOption = False,
) -> None:
    """Score the beds of a file behind one page.

    Options take the place of the file's keys. Beds that are added to the file, or removed from it, start
    and stop while the others run.
    """
    exit_quietly_on_stop_signals()
    from streamscore.live.ward._supervisor import run_ward

    run_ward(file, outputs, new_recording=new_recording)
