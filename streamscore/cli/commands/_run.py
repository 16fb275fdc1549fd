from streamscore.cli.options._live import OutputOptions
from streamscore.cli.options._run import RunOptions
from streamscore.live._process import exit_quietly_on_stop_signals


def run(*, settings: RunOptions, outputs: OutputOptions) -> None:
    """Score a live source, or replay a file, until Ctrl-C.

    The lead and the decisions are recorded under --out, by default in your data folder.
    """
    exit_quietly_on_stop_signals()
    from streamscore.live._runner import run_bed

    run_bed(settings, outputs)
