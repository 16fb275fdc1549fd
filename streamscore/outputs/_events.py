"""The names of a bed's events, and the hooks that users set on them."""

import os
import shlex
import shutil
import sys
from collections.abc import Iterable
from pathlib import Path

from streamscore.core._actions import KINDS
from streamscore.core._errors import StreamscoreError, naming
from streamscore.outputs._hooks import Hook

EVENTS = (
    *("sleep_onset", "awakening", "rem_begin", "rem_end", "deep_sleep_begin", "deep_sleep_end"),
    *("signal_lost", "signal_restored", "alert_begin", "alert_end", "night_begin", "night_end", "alarm"),
    *("marker", *(kind for kind in KINDS if kind != "note")),
)
# The topic ``wave`` has these.
WAVE_EVENTS = ("spindle", "slow_wave", "arousal", "cue", "sham")


def parse_hooks(texts: Iterable[str]) -> tuple[Hook, ...]:
    return tuple(map(_parse_hook, texts))


def _parse_hook(text: str) -> Hook:
    """A mistake must show now, and not when the alarm should ring."""
    event, _, command = (part.strip() for part in text.partition("="))
    if event not in (known := EVENTS + WAVE_EVENTS):
        raise StreamscoreError(
            naming("{on} takes EVENT=COMMAND, ")
            + f"and there is no event {event!r}: the events are {', '.join(known)}."
        )
    try:
        # A backslash separates folders on Windows.
        words = shlex.split(command.replace("\\", "\\\\") if sys.platform == "win32" else command)
    except ValueError as error:
        raise StreamscoreError(naming("The command of {on} ") + f"{event} cannot be read: {error}.") from None
    if not words:
        raise StreamscoreError(naming("{on} ") + f"{event} needs a command, as in {event}='aplay bell.wav'.")
    program = shutil.which(os.path.expanduser(words[0]))  # noqa: PTH111 (Path raises for an unknown user)
    if program is None:
        raise StreamscoreError(
            naming("{on} ") + f"{event} names {words[0]!r}, which is no program that can be run."
        )
    return Hook(event, (str(Path(program).absolute()), *words[1:]))
