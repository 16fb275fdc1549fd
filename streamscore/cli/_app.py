"""The entry point: finds the command, and turns a user's mistake into one sentence."""

import atexit
import gc
import logging
import os
import sys
from importlib import import_module
from typing import Annotated

import typer

from streamscore.cli._help import GroupedCommand, with_flags
from streamscore.core._errors import StreamscoreError
from streamscore.storage._text import escape_lines

# Each is the function of that name in the module ``commands._<name>``, with an example of its arguments.
_COMMANDS = {
    "demo": "--mode anesthesia",
    "run": "muse --nightly --wake-window 06:30-07:00",
    "score": "night.edf",
    "features": "night.edf --out features.csv",
    "waves": "night.edf --cue slow-wave",
    "report": "night.edf --out night.html",
    "nights": "study --format csv",
    "export": "night.edf --out scored.edf",
    "review": "night.edf",
    "devices": "",
    "sound": "--cue-volume -35",
    "service": "muse:Muse-1A2B --nightly",
    "ward": "ward.toml",
    "overview": "--mqtt mqtt://broker.example.org",
    "train": "manifest.csv --out mine.npz",
    "evaluate": "manifest.csv --report validation.html",
    "fetch": "sleep-edf",
}


class _EscapedRecord(logging.LogRecord):
    """Messages name files, and a terminal would obey the escape codes in such a name."""

    def getMessage(self) -> str:  # noqa: N802 (the name is logging's)
        return escape_lines(super().getMessage())


def main() -> None:
    logging.setLogRecordFactory(_EscapedRecord)
    logging.basicConfig(format="%(message)s", level=logging.ERROR)
    logging.getLogger("streamscore").setLevel(logging.INFO)
    # Every kernel is single-threaded, and idle BLAS threads cost start-up time and memory.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The interpreter's last collections would take longer, over numba's objects, than scoring a night does.
    atexit.register(gc.freeze)
    try:
        _build_app(sys.argv[1:2])(prog_name="streamscore")
    except StreamscoreError as error:
        sys.exit(escape_lines(f"Error: {error}"))
    except OSError as error:
        subject = f"{error.filename}: " if error.filename else ""
        sys.exit(escape_lines(f"Error: {subject}{error.strerror or error}."))


def _build_app(first_argument: list[str]) -> typer.Typer:
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    for name in [name for name in first_argument if name in _COMMANDS] or _COMMANDS:
        command = getattr(import_module(f"streamscore.cli.commands._{name}"), name)
        summary = command.__doc__.partition("\n")[0]
        app.command(name, cls=GroupedCommand, short_help=summary, epilog=_COMMANDS[name])(with_flags(command))
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"streamscore {version('streamscore')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Real-time sleep staging and anesthesia depth from one EEG lead. Not a medical device."""
