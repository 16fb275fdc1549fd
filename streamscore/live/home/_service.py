"""The systemd unit for a run."""

import getpass
import logging
import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.live._listeners import check_addresses
from streamscore.live._settings import BedSettings, OutputSettings, default_out
from streamscore.live.bed._config import configure_bed

logger = logging.getLogger(__name__)

_UNIT = """\
# Save this as /etc/systemd/system/streamscore.service, then: sudo systemctl enable --now streamscore
[Unit]
Description=streamscore, bed {bed}
Wants=network-online.target
After=network-online.target time-sync.target bluetooth.target
StartLimitIntervalSec=0

[Service]
User={user}
WorkingDirectory=-{folder}
ExecStart={command}
# For STREAMSCORE_HTTP_TOKEN=..., STREAMSCORE_MQTT_USERNAME=... and STREAMSCORE_MQTT_PASSWORD=...
EnvironmentFile=-/etc/streamscore.env
{environment}Restart={restart}
RestartSec=10
KillMode=mixed

[Install]
WantedBy=multi-user.target
"""
_PLAIN_WORD = re.compile(r"[\w@%+=:,./-]+")
_INHERITED = ("LSLAPICFG", "PYLSL_LIB", "NUMBA_CACHE_DIR", "TZ")


def systemd_unit(arguments: Sequence[str], settings: BedSettings, outputs: OutputSettings) -> str:
    """It runs as this user in this folder, so that paths and recordings are where they would be now."""
    check_addresses(outputs)
    config = configure_bed(settings)
    if settings.new_recording:
        raise StreamscoreError("With --new-recording each restart would split the night: leave it out.")
    if (settings.source or "").lower() == "muse":
        logger.warning(
            "At each start this takes the one Muse in sight, which may be a neighbour's: "
            "name yours, as in muse:Muse-1A2B. `streamscore devices` shows its name."
        )
    out = () if outputs.out else ("--out", str(default_out()))
    # With -P, a folder named streamscore in the working directory is not taken for the package.
    words = ("-P", "-m", "streamscore", "run", *out, *arguments)
    variables = [name for name in (*_INHERITED, *(["PATH"] if settings.hooks else [])) if name in os.environ]
    return _UNIT.format(
        bed=settings.name,
        user=getpass.getuser(),
        folder=_literal(str(Path.cwd())),
        command=" ".join([_quoted(sys.executable), *(_quoted(word.replace("$", "$$")) for word in words)]),
        environment="".join(f"Environment={_quoted(f'{name}={os.environ[name]}')}\n" for name in variables),
        restart="on-failure" if config.signal else "always",
    )


def _quoted(word: str) -> str:
    if not _PLAIN_WORD.fullmatch(word):
        word = '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return _literal(word)


def _literal(text: str) -> str:
    if not text.isprintable() or text.endswith("\\"):
        raise StreamscoreError(f"A unit cannot hold {text!r}: leave out its line break or control character.")
    return text.replace("%", "%%")
