"""The systemd unit for a run or a ward."""

import getpass
import logging
import os
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.live._listeners import check_addresses
from streamscore.live._settings import BedSettings, OutputSettings, default_out
from streamscore.live.bed._config import BedConfig, configure_bed
from streamscore.live.ward._file import read_ward_file

logger = logging.getLogger(__name__)

_UNIT = """\
# Save this as /etc/systemd/system/streamscore.service, then: sudo systemctl enable --now streamscore
[Unit]
Description=streamscore, {what}
# The user's own manager runs the sound server, which an alarm needs while nobody is logged in.
# To keep it after a logout: sudo loginctl enable-linger {user}
Wants=network-online.target user@{uid}.service
After=network-online.target user@{uid}.service time-sync.target bluetooth.target
StartLimitIntervalSec=0

[Service]
User={user}
WorkingDirectory=-{folder}
ExecStart={command}
# For STREAMSCORE_HTTP_TOKEN=..., STREAMSCORE_MQTT_USERNAME=... and STREAMSCORE_MQTT_PASSWORD=...
EnvironmentFile=-/etc/streamscore.env
Environment=XDG_RUNTIME_DIR=/run/user/{uid}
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
    if settings.new_recording:
        raise StreamscoreError("With --new-recording each restart would split the night: leave it out.")
    is_ward = (settings.source or "").lower().endswith(".toml")
    configs = _ward(settings, outputs) if is_ward else _one_bed(settings, outputs)
    if any((config.settings.source or "").lower() == "muse" for config in configs):
        logger.warning(
            "At each start this takes the one Muse in sight, which may be a neighbour's: "
            "name yours, as in muse:Muse-1A2B. `streamscore devices` shows its name."
        )
    out = () if outputs.out or is_ward else ("--out", str(default_out()))
    # With -P, a folder named streamscore in the working directory is not taken for the package.
    words = ("-P", "-m", "streamscore", "ward" if is_ward else "run", *out, *arguments)
    # A ward file can gain hooks later, and names no folder unless it has `out`.
    inherited = [*_INHERITED, *["PATH"] * bool(is_ward or settings.hooks), *["XDG_DATA_HOME"] * is_ward]
    variables = [name for name in inherited if name in os.environ]
    return _UNIT.format(
        what="a ward file" if is_ward else f"bed {settings.name}",
        uid=getattr(os, "getuid", lambda: 1000)(),  # Windows has none, and can print a unit for elsewhere.
        user=getpass.getuser(),
        folder=_literal(str(Path.cwd())),
        command=" ".join([_quoted(sys.executable), *(_quoted(word.replace("$", "$$")) for word in words)]),
        environment="".join(f"Environment={_quoted(f'{name}={os.environ[name]}')}\n" for name in variables),
        restart="on-failure" if all(config.signal for config in configs) else "always",
    )


def _one_bed(settings: BedSettings, outputs: OutputSettings) -> list[BedConfig]:
    check_addresses(outputs)
    return [configure_bed(settings)]


def _ward(settings: BedSettings, outputs: OutputSettings) -> list[BedConfig]:
    if replace(settings, source=None) != BedSettings():
        raise StreamscoreError("A bed's options belong in the ward file: write them there as keys.")
    file = read_ward_file(Path(settings.source or ""))
    file.outputs_with(outputs)
    return list(file.configs.values())


def _quoted(word: str) -> str:
    if not _PLAIN_WORD.fullmatch(word):
        word = '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return _literal(word)


def _literal(text: str) -> str:
    if not text.isprintable() or text.endswith("\\"):
        raise StreamscoreError(f"A unit cannot hold {text!r}: leave out its line break or control character.")
    return text.replace("%", "%%")
