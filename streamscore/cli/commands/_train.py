from pathlib import Path
from typing import Annotated

import typer

from streamscore.cli.options._fitting import FittingOptions


def train(
    *,
    out: Annotated[Path, typer.Option("--out", help="The model file to write, such as mine.npz.")],
    fitting: FittingOptions,
    no_margins: Annotated[
        bool, typer.Option("--no-margins", help="Do not measure the likely ranges of a night's figures.")
    ] = False,
) -> None:
    """Fit a model to labelled recordings or feature tables."""
    from streamscore.batch.jobs._train import train_model

    train_model(fitting, out, margins=not no_margins)
