"""The supervisor's end of one worker: starts it, shows its beds, and replaces it if it dies or hangs."""

import asyncio
import logging
import multiprocessing
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from multiprocessing.process import BaseProcess

from streamscore.core._actions import Action, NotConfirmedError
from streamscore.core._entries import Entry
from streamscore.live._metrics import HealthReport
from streamscore.live._runner import CONFIRM_WITHIN_S
from streamscore.live._settings import BedSettings, OutputSettings
from streamscore.live.ward import _messages as messages
from streamscore.live.ward._channel import Channel
from streamscore.live.ward._entry import enter_worker
from streamscore.outputs._updates import Published, StatusChanged, Update
from streamscore.outputs.mqtt._broker_address import BrokerAddress
from streamscore.outputs.page._bed_view import BedView

logger = logging.getLogger(__name__)

_REPORT_EVERY_S = 1.0
_HUNG_AFTER_REPORTS = 30
# A small computer takes its time over the imports.
_FIRST_REPORT_GRACE = 90
_UNHEARD_AFTER_REPORTS = 5
_PRESENT_FOR_S = 3.0
_FIRST_RESTART_S = 0.25
_SLOWEST_RESTART_S = 15.0
_SETTLED_AFTER_S = 5.0
_EXIT_PATIENCE_S = 10.0


@dataclass
class WardBed:
    settings: BedSettings
    view: BedView | None
    report: HealthReport
    may_refuse: bool
    is_leaving: bool = False
    has_started: bool = False


@dataclass(frozen=True)
class Callbacks:
    on_ended: Callable[[str, bool], None]
    on_refused: Callable[[str], None]
    on_stdout_closed: Callable[[], None]


class WorkerProcess:
    def __init__(
        self, number: int, settings: OutputSettings, embedded: BrokerAddress | None, callbacks: Callbacks
    ) -> None:
        self.number = number
        self.beds: dict[str, WardBed] = {}
        self.pid: int | None = None
        self._callbacks = callbacks
        self._worker_arguments = settings, embedded
        self._channel: Channel[messages.ToWorker, messages.ToSupervisor] | None = None
        self._unanswered: dict[int, asyncio.Future[Entry]] = {}
        self._action_numbers = count()
        self._missed_reports = self._requested = self._answered = 0
        self._reported = asyncio.Event()
        self._stopping = asyncio.Event()
        self._task = asyncio.create_task(self._keep_running())

    def add(self, bed: WardBed) -> None:
        name = bed.settings.name
        self.beds[name] = bed
        if bed.view:
            bed.view.carry_out = partial(self._act, bed)
            bed.view.on_watch = lambda watched: self._send(messages.Watch(name, watched))
        self._send(messages.AddBed(bed.settings, bed.may_refuse))

    def remove(self, name: str) -> None:
        self.beds[name].is_leaving = True
        if self._channel:
            self._channel.send(messages.RemoveBed(name))
        else:
            self._end(name, failed=False)

    async def refresh_reports(self) -> None:
        """A worker that does not answer at once keeps its last reports."""
        self._requested = request = self._requested + 1
        self._send(messages.AskReports(request))
        with suppress(TimeoutError):
            async with asyncio.timeout(_REPORT_EVERY_S):
                while self._answered < request and self._channel and self._missed_reports >= 0:
                    self._reported.clear()
                    await self._reported.wait()

    async def stop(self) -> None:
        self._stopping.set()
        self._send(messages.Stop())
        await self._task

    def _send(self, message: messages.ToWorker) -> None:
        if self._channel:
            self._channel.send(message)

    def _receive(self, message: messages.ToSupervisor) -> None:
        match message:
            case messages.Show(name, update):
                self._show(name, update)
            case messages.Answer(request, outcome):
                if (answer := self._unanswered.get(request)) and not answer.done():
                    answer.set_result(outcome) if isinstance(outcome, Entry) else answer.set_exception(
                        outcome
                    )
            case messages.Reports(request, reports):
                self._take_reports(request, reports)
            case messages.BedStarted(name):
                bed = self.beds[name]
                bed.has_started, bed.may_refuse = True, False
                self._send(messages.Watch(name, bool(bed.view and bed.view.watched)))
            case messages.BedEnded(name, failed):
                self._end(name, failed=failed)
            case messages.Refused(sentence):
                self._callbacks.on_refused(sentence)
            case messages.StdoutClosed():
                self._callbacks.on_stdout_closed()

    def _show(self, name: str, update: Update) -> None:
        if self._channel and (bed := self.beds.get(name)) and bed.view:
            is_late = self._channel.age_s > _PRESENT_FOR_S
            bed.view.take(
                replace(update, current=False) if is_late and isinstance(update, Published) else update
            )

    def _take_reports(self, request: int, reports: list[HealthReport]) -> None:
        self._missed_reports, self._answered = 0, request
        self._reported.set()
        for report in reports:
            if bed := self.beds.get(report.bed):
                bed.report = report
                if bed.settings.new_recording and report.signal_s:
                    bed.settings = replace(bed.settings, new_recording=False)

    def _end(self, name: str, *, failed: bool) -> None:
        bed = self.beds.pop(name)
        bed.report = bed.report._replace(status="offline", is_stuck=False, battery_percent=None)
        if bed.view:
            bed.view.carry_out = None
            if failed or not bed.has_started:  # Otherwise the bed has said why itself.
                bed.view.take(
                    StatusChanged("offline", "The bed has failed: see the ward's log." if failed else None)
                )
        self._callbacks.on_ended(name, failed)

    async def _act(self, bed: WardBed, action: Action) -> Entry:
        if not bed.has_started or bed.is_leaving or self._missed_reports >= _UNHEARD_AFTER_REPORTS:
            raise NotConfirmedError("This bed is starting or stopping: try again in a moment.")
        request = next(self._action_numbers)
        answer = self._unanswered[request] = asyncio.Future[Entry]()
        self._send(messages.Act(request, bed.settings.name, action))
        try:
            return await asyncio.wait_for(answer, CONFIRM_WITHIN_S)
        except TimeoutError:
            raise NotConfirmedError("The process that scores this bed does not answer.") from None
        finally:
            del self._unanswered[request]

    async def _keep_running(self) -> None:
        restart_s = _FIRST_RESTART_S
        while not self._stopping.is_set():
            began_at = time.monotonic()
            try:
                cause = await self._run_process()
            except OSError as error:
                cause = f"cannot be started ({error.strerror or error})"
            self._mark_lost()
            if time.monotonic() - began_at > _SETTLED_AFTER_S:
                restart_s = _FIRST_RESTART_S
            with suppress(TimeoutError):
                await asyncio.wait_for(self._stopping.wait(), restart_s)
            if not self._stopping.is_set():
                beds = ", ".join(list(self.beds)[:5]) + ", ..." * (len(self.beds) > 5)
                logger.error("Worker %d (%s) %s, and starts again.", self.number, beds, cause)
            restart_s = min(2 * restart_s, _SLOWEST_RESTART_S)

    async def _run_process(self) -> str:
        """Run one worker to its end, and say how it ended."""
        ours, theirs = socket.socketpair()
        with ours, theirs:
            process = multiprocessing.get_context("spawn").Process(
                target=enter_worker, args=(theirs, *self._worker_arguments), name=f"worker {self.number}"
            )
            process.start()
            theirs.close()
            self.pid, self._missed_reports = process.pid, -_FIRST_REPORT_GRACE
            self._channel = Channel(ours, gather_s=0)
            for bed in self.beds.values():
                self._send(messages.AddBed(bed.settings, bed.may_refuse))
            watchdog = asyncio.create_task(self._kill_if_hung(process))
            try:
                await self._channel.serve(self._receive)
            finally:
                hung = not watchdog.cancel()
                self.pid = self._channel = None
                await asyncio.to_thread(process.join, _EXIT_PATIENCE_S)
                process.kill()
                await asyncio.to_thread(process.join)
        return "stopped answering" if hung else f"ended with code {process.exitcode}"

    async def _kill_if_hung(self, process: BaseProcess) -> None:
        """It counts its own turns and not the time, as the whole computer may have been suspended."""
        while self._missed_reports < _HUNG_AFTER_REPORTS:
            self._send(messages.AskReports(self._requested))
            await asyncio.sleep(_REPORT_EVERY_S)
            self._missed_reports += 1
            if self._missed_reports == _UNHEARD_AFTER_REPORTS:
                for bed in self.beds.values():
                    bed.report = bed.report._replace(status="no_signal", battery_percent=None)
        process.kill()

    def _mark_lost(self) -> None:
        for answer in self._unanswered.values():
            if not answer.done():
                answer.set_exception(NotConfirmedError("The process that scores this bed starts again."))
        for name, bed in list(self.beds.items()):
            bed.has_started = False
            bed.report = HealthReport(name, status="offline")
            if bed.is_leaving:
                self._end(name, failed=False)
            elif bed.view and not self._stopping.is_set():
                bed.view.take(
                    StatusChanged("offline", "The process that scores this bed ended, and starts again.")
                )
