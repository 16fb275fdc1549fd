"""A process that scores some of a ward's beds. The supervisor holds their page."""

import asyncio
import logging
import os
import socket
from collections.abc import Coroutine
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import partial

from streamscore.core._actions import NotConfirmedError
from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError
from streamscore.live._process import run_until_stopped
from streamscore.live._runner import BedRunner, carry_out
from streamscore.live._settings import BedSettings, OutputSettings, default_out
from streamscore.live.bed._bed import Bed
from streamscore.live.bed._config import configure_bed
from streamscore.live.bed._outputs import BedOutputs
from streamscore.live.journal._folder import BedFolder
from streamscore.live.ward import _messages as messages
from streamscore.live.ward._channel import Channel
from streamscore.outputs._terminal import Terminal
from streamscore.outputs._updates import Update
from streamscore.outputs.mqtt._broker_address import BrokerAddress, parse_broker_url

logger = logging.getLogger(__name__)

_GATHER_S = 0.1
_FAREWELL_S = 2.0

_ToSupervisor = Channel[messages.ToSupervisor, messages.ToWorker]


def run_worker(connection: socket.socket, settings: OutputSettings, embedded: BrokerAddress | None) -> None:
    logging.basicConfig(format="%(message)s", level=logging.ERROR)
    logging.getLogger("streamscore").setLevel(logging.INFO)
    broker = embedded
    if settings.mqtt is not None and settings.mqtt != "off":
        broker = parse_broker_url(settings.mqtt, ca_file=settings.mqtt_ca)
    run_until_stopped(partial(_work, connection, settings, broker))


async def _work(
    connection: socket.socket, settings: OutputSettings, broker: BrokerAddress | None, stopping: asyncio.Event
) -> None:
    channel = _ToSupervisor(connection, gather_s=_GATHER_S)
    on_closed = partial(channel.send, messages.StdoutClosed())
    terminal = Terminal(as_json=settings.as_json, one_bed=False, on_stdout_closed=on_closed)
    runner = BedRunner(settings, terminal, broker, in_ward=True)
    worker = _Worker(channel, runner, settings, stopping)
    with terminal.taking_over_logging():
        serving = asyncio.create_task(channel.serve(worker.receive))
        # Without its supervisor it ends as if killed too: the wills are sent, and the locks are free.
        serving.add_done_callback(_exit_at_once)
        await stopping.wait()
        await worker.stop_beds()
        runner.close()
        serving.remove_done_callback(_exit_at_once)
        channel.finish()
        await asyncio.wait([serving], timeout=_FAREWELL_S)


def _exit_at_once(_: object) -> None:
    os._exit(1)


@dataclass(frozen=True)
class _RemotePage:
    """An ``Output`` for any thread."""

    bed: str
    channel: _ToSupervisor

    def take(self, update: Update) -> None:
        self.channel.send(messages.Show(self.bed, update))


class _Worker:
    def __init__(
        self, channel: _ToSupervisor, runner: BedRunner, settings: OutputSettings, stopping: asyncio.Event
    ) -> None:
        self._channel = channel
        self._runner = runner
        self._settings = settings
        self._stopping = stopping
        self._stops: dict[str, asyncio.Event] = {}
        self._running: dict[str, tuple[Bed, BedOutputs]] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._configuring = asyncio.Lock()

    def receive(self, message: messages.ToWorker) -> None:
        match message:
            case messages.AddBed(settings, may_refuse) if not self._stopping.is_set():
                self._stops[settings.name] = asyncio.Event()
                self._start(self._run(settings, may_refuse))
            case messages.RemoveBed(name) if name in self._stops:
                self._stops[name].set()
            case messages.Watch(name, watched) if name in self._running:
                self._running[name][1].is_watched = watched
            case messages.Act():
                self._start(self._act(message))
            case messages.AskReports(request):
                self._channel.send(messages.Reports(request, self._runner.reports()))
            case messages.Stop():
                self._stopping.set()

    async def stop_beds(self) -> None:
        for stop in self._stops.values():
            stop.set()
        await asyncio.gather(*self._tasks)

    def _start(self, work: Coroutine[None, None, None]) -> None:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _act(self, act: messages.Act) -> None:
        outcome: Entry | StreamscoreError = NotConfirmedError("This bed is not running.")
        try:
            if act.bed in self._running:
                outcome = await carry_out(self._running[act.bed][0], act.action)
        except StreamscoreError as error:
            outcome = error
        self._channel.send(messages.Answer(act.request, outcome))

    async def _run(self, settings: BedSettings, may_refuse: bool) -> None:
        name, failed = settings.name, False
        page = None if self._settings.http == "off" else _RemotePage(name, self._channel)
        try:
            async with AsyncExitStack() as stack:
                async with self._configuring:  # One at a time, so that the beds share a model.
                    config = await asyncio.to_thread(configure_bed, settings)
                folder = stack.enter_context(BedFolder(self._settings.out or default_out(), name))
                connecting = self._runner.connected(config, folder, page, may_refuse=may_refuse)
                bed, outputs = self._running[name] = await stack.enter_async_context(connecting)
                self._channel.send(messages.BedStarted(name))
                await self._runner.run(config, bed, outputs, self._stops[name])
        except Exception as error:
            failed = True
            if may_refuse and name not in self._running and isinstance(error, StreamscoreError):
                self._channel.send(messages.Refused(str(error)))
            else:
                logger.error("%s: %s", name, error, exc_info=not isinstance(error, StreamscoreError))
        del self._stops[name]
        self._running.pop(name, None)
        # A worker that is stopped alone, by a signal, is replaced; its beds have not ended.
        if failed or not self._stopping.is_set():
            self._channel.send(messages.BedEnded(name, failed))
