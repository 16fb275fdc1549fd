import sys
from dataclasses import replace

from streamscore.cli.commands._run import BedOptions, OutputOptions, SourceArgument


def service(*, source: SourceArgument, settings: BedOptions, outputs: OutputOptions) -> None:
    """Print the systemd unit that keeps `run` going with these options.

    Given a ward file in place of a source, the unit keeps `ward` going.
    """
    from streamscore.cli._service import systemd_unit

    print(systemd_unit(sys.argv[2:], replace(settings, source=source), outputs), end="")
