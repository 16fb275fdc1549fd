from dataclasses import replace
from typing import Annotated

from streamscore.cli.commands._run import OutputOptions
from streamscore.core._options import Group
from streamscore.live._process import exit_quietly_on_stop_signals
from streamscore.live._settings import RECORDING, SOURCE, BedOption, BedSettings
from streamscore.scoring._options import SIGNAL

_BedOptions = Annotated[BedSettings, Group(BedSettings, without=("bed", SOURCE, SIGNAL, RECORDING))]


def demo(*, name: BedOption = "demo", settings: _BedOptions, outputs: OutputOptions) -> None:
    """Score a simulated night or operation, sped up, with a broker and the page.

    Nothing is recorded unless --out is given.
    """
    exit_quietly_on_stop_signals()
    from streamscore.live._runner import run_demo

    run_demo(replace(settings, name=name), outputs)
