from pathlib import Path
from typing import Annotated, Literal

import typer

from streamscore.core._options import Option

_PHYSIONET_URL = "https://physionet.org/files/sleep-edfx/1.0.0/"


def fetch(
    data_set: Annotated[Literal["sleep-edf"], typer.Argument(metavar="sleep-edf", help="The data set.")],
    out: Annotated[Path | None, Option("The folder to fill. By default, ./sleep-edf.", metavar="DIR")] = None,
    url: Annotated[
        str, Option("A mirror of the folder that holds SHA256SUMS.txt.", metavar="URL")
    ] = _PHYSIONET_URL,
    subjects: Annotated[
        str | None,
        Option(
            "The first N subjects, or names (SC400), their beginnings (ST) and ranges (SC400-SC419).",
            metavar="N|NAME,...",
        ),
    ] = None,
) -> None:
    """Download the public training nights (about 8 GB) and write their manifest."""
    from streamscore.training._fetch import fetch_sleep_edf

    print(fetch_sleep_edf(out or Path(data_set), url=url, subjects=subjects))
