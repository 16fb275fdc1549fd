"""Runs the user's programs at events. Only the command line and the ward file can name one."""

import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from streamscore.core._messages import Payload, to_json
from streamscore.outputs._background import BackgroundQueue
from streamscore.outputs._updates import Published, Update
from streamscore.waves._message import mark_kind

logger = logging.getLogger(__name__)

TIME_LIMIT_S = 60.0
# A hook that starts later than this would fall into another stage, or for a cue on another wave.
_FRESH_FOR_S, _CUE_FRESH_FOR_S = 60.0, 0.25
_MAX_WAITING = 20
_CLOSING_PATIENCE_S = 5.0
_SECRETS = ("PASSWORD", "TOKEN")


class Hook(NamedTuple):
    event: str
    command: tuple[str, ...]


class Hooks:
    """No call but ``close`` waits. A hook runs once at a time, and holds up no other."""

    def __init__(self, bed: str, hooks: Sequence[Hook]) -> None:
        self._runners = [_Runner(bed, hook) for hook in hooks]

    @property
    def problem(self) -> str | None:
        """A hook that failed, until it next succeeds."""
        return next((runner.problem for runner in self._runners if runner.problem), None)

    def take(self, update: Update) -> None:
        if not (isinstance(update, Published) and update.topic in ("event", "wave")):
            return
        event = update.payload["event"] if update.topic == "event" else mark_kind(update.payload)
        fresh_for_s = _CUE_FRESH_FOR_S if event in ("cue", "sham") else _FRESH_FOR_S
        for runner in self._runners:
            if runner.hook.event == event:
                runner.add(update.payload, stale_at=time.monotonic() + fresh_for_s - max(update.age_s, 0))
            elif runner.hook.event == "alarm" and event in ("stop_alarm", "new_patient"):
                runner.kill()

    def close(self) -> None:
        deadline = time.monotonic() + _CLOSING_PATIENCE_S
        for runner in self._runners:
            runner.close(deadline - time.monotonic())


class _Runner:
    def __init__(self, bed: str, hook: Hook) -> None:
        self.hook = hook
        self.problem: str | None = None
        self._name = f"{bed}: the hook for {hook.event}"
        self._jobs = BackgroundQueue(self._name)
        self._process: subprocess.Popen[bytes] | None = None
        self._closed = False

    def add(self, payload: Payload, *, stale_at: float) -> None:
        if len(self._jobs) < _MAX_WAITING:
            self._jobs.add(partial(self._run, payload, stale_at))

    def kill(self) -> None:
        """End the program, and those that it started."""
        process, self._process = self._process, None
        if process and process.returncode is None:
            with suppress(OSError):
                if sys.platform == "win32":
                    process.kill()
                else:
                    os.killpg(process.pid, signal.SIGKILL)

    def close(self, patience_s: float) -> None:
        self._jobs.wait(patience_s)
        self._closed = True
        self.kill()
        self._jobs.wait(1.0)

    def _run(self, payload: Payload, stale_at: float) -> None:
        if self._closed or time.monotonic() > stale_at:
            return
        try:
            code = self._execute(payload)
        except OSError as error:
            failure = f"cannot be started ({error.strerror})"
        else:
            failure = f"failed with exit code {code}" if code else ""
        self.problem = f"The hook for {self.hook.event} {failure}." if failure else None
        if failure:
            logger.warning("%s %s.", self._name, failure)

    def _execute(self, payload: Payload) -> int:
        """The exit code, or 0 if the program was ended."""
        # Standard output is for results, and a session of its own keeps Ctrl-C from cutting the hook short.
        with subprocess.Popen(
            self.hook.command,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            env=_without_secrets(),
            start_new_session=True,
        ) as process:
            self._process = process
            try:
                process.communicate(to_json(payload).encode() + b"\n", TIME_LIMIT_S)
            except subprocess.TimeoutExpired:
                logger.warning("%s was ended after %g s.", self._name, TIME_LIMIT_S)
                self.kill()
        was_ended, self._process = self._process is None, None
        return 0 if was_ended else process.returncode


def _without_secrets() -> dict[str, str]:
    return {
        name: value
        for name, value in os.environ.items()
        if not (name.startswith("STREAMSCORE_") and name.endswith(_SECRETS))
    }
