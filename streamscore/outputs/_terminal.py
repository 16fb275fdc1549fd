"""What a live run prints. A paused terminal or a full pipe holds up nothing but this module's threads."""

import logging
import math
import os
import queue
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime, timedelta
from typing import TextIO

from streamscore.core._messages import EPOCH_S, Payload, to_json
from streamscore.outputs._updates import Published, StandingBy, StatusChanged, Update
from streamscore.storage._clock_times import format_elapsed

_MAX_WAITING_LINES = 20_000
_BEHIND_AT_LINES = 200
_DEPTH_LINE_EVERY_S = 10
# Cautery comes and goes all through an operation.
_THEATRE_ADVICE_EVERY_S = 3600
_CLOSING_PATIENCE_S = 5.0


class _Printer:
    """Writes text to a stream from a thread, and drops it when far too much is waiting."""

    def __init__(self, stream: TextIO, on_closed: Callable[[], None]) -> None:
        self._stream = stream
        self._on_closed = on_closed
        self.waiting: queue.Queue[str | None] = queue.Queue(_MAX_WAITING_LINES)
        self._thread = threading.Thread(target=self._run, name="printer", daemon=True)
        self._thread.start()

    def write(self, text: str | None) -> None:
        with suppress(queue.Full):
            self.waiting.put_nowait(text)

    def close(self) -> None:
        self.write(None)
        self._thread.join(_CLOSING_PATIENCE_S)

    def _run(self) -> None:
        while (text := self.waiting.get()) is not None:
            try:
                self._write_through(text)
            except OSError:
                self._on_closed()
                with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
                    os.dup2(nowhere.fileno(), self._stream.fileno())

    def _write_through(self, text: str) -> None:
        # Past the stream's buffer: a thread that is stuck inside it would abort the interpreter's exit.
        # Not os.write either, as a Windows console would take those bytes for its old code page.
        unbuffered = getattr(self._stream.buffer, "raw", self._stream.buffer)
        data = text.encode(self._stream.encoding, "replace")
        while data:
            if (written := unbuffered.write(data)) is None:
                time.sleep(0.05)
            data = data[written or 0 :]


class Terminal(logging.Handler):
    """Results on stdout; log records and, on a real terminal, one line that shows the present, on stderr."""

    def __init__(self, *, as_json: bool, one_bed: bool, on_stdout_closed: Callable[[], None]) -> None:
        super().__init__()
        self._as_json = as_json
        self._one_bed = one_bed
        self._results = _Printer(sys.stdout, on_stdout_closed)
        # On one screen, one thread keeps the present line below the others.
        self._interactive = sys.stdout.isatty() and sys.stderr.isatty() and not as_json and one_bed
        self._notes = self._results if self._interactive else _Printer(sys.stderr, lambda: None)
        self._present = ""
        self._advice: dict[str, str | None] = {}
        self._advised_s: dict[tuple[str, str], float] = {}

    @property
    def is_behind(self) -> bool:
        return self._results.waiting.qsize() > _BEHIND_AT_LINES

    def take(self, update: Update) -> None:
        match update:
            case Published(topic, payload, current=current) if topic != "summary":
                if current or topic != "live":
                    self.show(topic, payload)
            case StatusChanged(status):
                self.set_present("now: no signal" if status == "no_signal" else "")
            case StandingBy():
                self.set_present("")

    def show(self, topic: str, payload: Payload) -> None:
        if topic in ("live", "depth"):
            self._advise(topic, payload)
        if self._as_json:
            if topic in ("stage", "depth", "wave"):
                self._print(self._results, to_json(payload))
            return
        if topic == "live":
            self.set_present(f"now: {_describe_stage(payload)}")
        elif topic == "depth" and (payload["time_s"] % _DEPTH_LINE_EVERY_S or not self._one_bed):
            self.set_present(f"now: {_describe_depth(payload)}")
        elif topic != "wave":  # There are thousands in a night.
            self._print(self._results, describe(topic, payload))

    def _advise(self, topic: str, payload: Payload) -> None:
        """Advice is given again only after the signal was good, and in the theatre after an hour as well."""
        bed, advice = payload["bed"], payload.get("advice")
        if advice and advice != self._advice.get(bed):
            since_s = payload.get("time_s", 0) - self._advised_s.get((bed, advice), -math.inf)
            if topic != "depth" or not 0 <= since_s < _THEATRE_ADVICE_EVERY_S:
                self._advised_s[bed, advice] = payload.get("time_s", 0)
                self._print(self._notes, f"{bed}: {advice}")
        if advice or payload["quality"] == "ok":
            self._advice[bed] = advice

    def set_present(self, text: str) -> None:
        if self._interactive:
            text = text[: shutil.get_terminal_size().columns - 1]
            self._notes.write(f"\r{text:<{len(self._present)}}")
            self._present = text

    def emit(self, record: logging.LogRecord) -> None:
        self._print(self._notes, self.format(record))

    @contextmanager
    def taking_over_logging(self) -> Iterator[None]:
        root = logging.getLogger()
        previous, root.handlers = root.handlers, [self]
        try:
            yield
        finally:
            root.handlers = previous
            self.set_present("")
            self._notes.write("\r" if self._interactive else "")
            for printer in {self._results, self._notes}:
                printer.close()

    def _print(self, printer: _Printer, line: str) -> None:
        if self._interactive:
            printer.write(f"\r{line:<{len(self._present)}}\n{self._present}")
        else:
            printer.write(line + "\n")


def describe(topic: str, payload: Payload) -> str:
    """The clock when it was decided, the bed, the place in the recording, and the news."""
    decided_at = datetime.fromisoformat(payload["time"]) + timedelta(seconds=EPOCH_S * (topic == "stage"))
    clock = decided_at.astimezone().strftime("%H:%M:%S")
    start = f"{clock}  {payload['bed']}"
    if (offset_s := payload.get("onset_s" if topic == "stage" else "time_s")) is not None:
        start += f"  +{format_elapsed(offset_s)}"
    if topic == "stage":
        return f"{start}  epoch {payload['epoch']:<4} {_describe_stage(payload)}"
    if topic == "depth":
        return f"{start}  {_describe_depth(payload)}"
    names = " ".join(filter(None, map(payload.get, ("event", "alert", "reason")))).replace("_", " ")
    return f"{start}  * {names}" + (f": {payload['text']}" if payload.get("text") else "")


def _describe_stage(payload: Payload) -> str:
    if payload["stage"] is None:
        return f"no stage ({_reason(payload)})"
    return f"{payload['stage']:<3} {max(payload['probabilities'].values()):4.0%}"


def _describe_depth(payload: Payload) -> str:
    if payload["index"] is None:
        return f"no index ({_reason(payload)})"
    parts = [f"index {payload['index']:3.0f}" + (" (held)" if payload["held"] else "")]
    if payload["suppression_ratio"] is not None:
        parts.append(f"suppression {payload['suppression_ratio']:3.0f}%")
    if payload["sef95_hz"] is not None:
        parts.append(f"edge {payload['sef95_hz']:4.1f} Hz")
    return "  ".join(parts)


def _reason(payload: Payload) -> str:
    return payload["note"] or ("starting" if payload["quality"] == "ok" else f"signal: {payload['quality']}")
