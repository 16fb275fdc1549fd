from pathlib import Path
from typing import Annotated

from streamscore.cli.options._fitting import FittingOptions
from streamscore.core._options import Option


def train(
    *,
    out: Annotated[Path, Option("The model file to write, such as mine.npz.")],
    fitting: FittingOptions,
    no_margins: Annotated[bool, Option("Do not measure the likely ranges of a night's figures.")] = False,
) -> None:
    """Fit a model to labelled recordings or feature tables."""
    from streamscore.batch.jobs._train import train_model

    train_model(fitting, out, margins=not no_margins)
