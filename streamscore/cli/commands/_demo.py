from dataclasses import replace

from streamscore.cli.options._live import BedOption, BedOptions, OutputOptions
from streamscore.live._process import exit_quietly_on_stop_signals


def demo(*, bed: BedOption = "demo", settings: BedOptions, outputs: OutputOptions) -> None:
    """Score a simulated night or operation, sped up, with a broker and the page.

    Nothing is recorded unless --out is given.
    """
    exit_quietly_on_stop_signals()
    from streamscore.live._runner import run_demo

    run_demo(replace(settings, name=bed), outputs)
