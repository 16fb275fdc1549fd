"""Takes a bed's actions from its ``action`` topic."""

import asyncio
import json
import logging
from collections.abc import Callable
from concurrent.futures import Future
from datetime import UTC, datetime

from streamscore.acquisition._live_source import host_time_s
from streamscore.core._actions import Action, parse_time
from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError

logger = logging.getLogger(__name__)

_MAX_BYTES = 4096
_FRESH_FOR_S = 60.0
_TICK_S = 1.0
_STALLED_AFTER_S = 8.0
# After a stall, so long is left for the commands that waited in the socket to be read and dropped.
_DRAINING_S = 2.0


class CommandListener:
    """For the event loop. A command that may be old does nothing: it could pause a bed hours later."""

    def __init__(self, bed: str, submit: Callable[[Action], Future[Entry]]) -> None:
        self._bed = bed
        self._submit = submit
        self._awake_at_s = self._trusted_from_s = host_time_s()
        self._tick()

    def take(self, payload: bytes, retained: bool) -> None:
        if payload:  # An empty one only clears a retained command.
            try:
                self._submit(self._read(payload, retained)).add_done_callback(self._report)
            except StreamscoreError as error:
                self._refuse(error)

    def close(self) -> None:
        self._timer.cancel()

    def _read(self, payload: bytes, retained: bool) -> Action:
        if retained:
            raise StreamscoreError("It is retained: publish commands without that flag.")
        self._notice_stall()
        if host_time_s() < self._trusted_from_s:
            raise StreamscoreError("It came while streamscore stood still, and may be old.")
        try:
            fields = json.loads(payload) if len(payload) <= _MAX_BYTES else None
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise StreamscoreError('It must be a small JSON object, such as {"kind": "pause"}.')
        sent_at = parse_time(fields.get("time"))
        if sent_at and abs((datetime.now(UTC) - sent_at).total_seconds()) > _FRESH_FOR_S:
            raise StreamscoreError(f"Its time is over {_FRESH_FOR_S:g} s from now.")
        return Action.from_json({**fields, "time": None})

    def _tick(self) -> None:
        self._notice_stall()
        self._timer = asyncio.get_running_loop().call_later(_TICK_S, self._tick)

    def _notice_stall(self) -> None:
        before_s, self._awake_at_s = self._awake_at_s, host_time_s()
        if self._awake_at_s - before_s > _STALLED_AFTER_S:
            self._trusted_from_s = self._awake_at_s + _DRAINING_S

    def _report(self, outcome: Future[Entry]) -> None:
        if error := outcome.exception():
            self._refuse(error)

    def _refuse(self, error: BaseException) -> None:
        logger.warning("%s: a command over MQTT was not confirmed. %s", self._bed, error)
