from pathlib import Path
from typing import Annotated

import typer

from streamscore.cli.options._shared import NightOption
from streamscore.core._options import Option
from streamscore.live._process import exit_quietly_on_stop_signals
from streamscore.scoring._options import LeadOptions, ModelOption
from streamscore.waves._settings import WavesAlone


def review(
    *,
    path: Annotated[Path, typer.Argument(help="A recording's folder, or a signal file.")],
    night: NightOption = None,
    http: Annotated[
        str,
        Option(
            "Where the page listens; port 0 is any free one. Beyond loopback it needs "
            "STREAMSCORE_HTTP_TOKEN.",
            metavar="HOST:PORT",
        ),
    ] = "127.0.0.1:0",
    model: ModelOption = None,
    request: LeadOptions,
    waves: WavesAlone,
) -> None:
    """Correct the stages of a night in your browser.

    The corrections are stored beside it, and used by report, export and train.
    """
    exit_quietly_on_stop_signals()
    from streamscore.batch.jobs._review import review_night

    review_night(path, request, model=model, night=night, http=http, waves=waves)
