"""Runs the beds of one process: their outputs on an event loop, and a thread for each."""

import asyncio
import gc
import logging
from collections.abc import AsyncIterator, Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import AsyncExitStack, asynccontextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from streamscore.core._actions import Action, NotConfirmedError
from streamscore.core._entries import Entry
from streamscore.core._messages import topic_of
from streamscore.live._listeners import check_addresses, reach_broker, start_page
from streamscore.live._metrics import BedHealth, HealthReport
from streamscore.live._process import release_free_memory, run_until_stopped
from streamscore.live._settings import BedSettings, OutputSettings, default_out
from streamscore.live.bed._bed import Bed
from streamscore.live.bed._config import BedConfig, configure_bed
from streamscore.live.bed._outputs import BedOutputs
from streamscore.live.home._demo_nights import write_demo_nights
from streamscore.live.journal._folder import BedFolder
from streamscore.outputs._background import on_own_thread
from streamscore.outputs._terminal import Terminal
from streamscore.outputs._updates import BedState, Output
from streamscore.outputs.mqtt._broker_address import BrokerAddress
from streamscore.outputs.mqtt._commands import CommandListener
from streamscore.outputs.mqtt._home_assistant import Discovery, discover_depth, discover_sleep
from streamscore.outputs.mqtt._outbox import Outbox
from streamscore.outputs.mqtt._publisher import BedPublisher
from streamscore.outputs.page._bed_view import BedView
from streamscore.scoring._warm_up import warm_up

logger = logging.getLogger(__name__)

CONFIRM_WITHIN_S = 15.0
_STOP_PATIENCE_S = 45.0
_QUIET_COMPILING_S = 2.0
_DEMO_SPEEDS = {"sleep": 60.0, "anesthesia": 10.0}


def run_bed(settings: BedSettings, outputs: OutputSettings) -> None:
    """Run one bed with its page and broker, to the end of a replay or until Ctrl-C or SIGTERM."""
    check_addresses(outputs)
    run_until_stopped(partial(_run_alone, configure_bed(settings), outputs))


def run_demo(settings: BedSettings, outputs: OutputSettings) -> None:
    check_addresses(outputs)
    config = configure_bed(settings)
    speed = settings.speed or _DEMO_SPEEDS[config.model.mode]
    logger.info("This signal is simulated: it comes from no person. Not a medical device. Ctrl-C stops.")
    # The past nights never go under --out, where they could be taken for someone's.
    with TemporaryDirectory(prefix="streamscore-demo-") as scratch:
        history = Path(scratch, settings.name)
        history.mkdir()
        if config.mode.has_nights and outputs.http != "off":
            write_demo_nights(history, settings.name)
        settings = replace(settings, speed=speed, new_recording=True)
        config = replace(config, settings=settings, history=history, records=outputs.out is not None)
        outputs = replace(outputs, any_broker_port=True, out=outputs.out or Path(scratch))
        run_until_stopped(partial(_run_alone, config, outputs))


async def _run_alone(config: BedConfig, settings: OutputSettings, stopping: asyncio.Event) -> None:
    on_closed = on_stdout_closed(stopping, is_needless=lambda: config.signal is not None)
    terminal = Terminal(as_json=settings.as_json, one_bed=True, on_stdout_closed=on_closed)
    async with AsyncExitStack() as stack:
        stack.enter_context(terminal.taking_over_logging())
        folder = stack.enter_context(BedFolder(settings.out or default_out(), config.settings.name))
        runner = BedRunner(settings, terminal, await reach_broker(stack, settings), in_ward=False)
        stack.callback(runner.close)
        view = None if settings.http == "off" else new_view(config)

        async def reports() -> list[HealthReport]:
            return runner.reports()

        if view:
            tls = settings.http_cert, settings.http_key
            await start_page(stack, settings.http, {view.bed: view}, overview=False, reports=reports, tls=tls)
        async with runner.connected(config, folder, view) as (bed, outputs):
            if view:
                view.carry_out = partial(carry_out, bed)
                view.on_watch = partial(setattr, outputs, "is_watched")
            await runner.run(config, bed, outputs, stopping)


async def carry_out(bed: Bed, action: Action) -> Entry:
    try:
        return await asyncio.wait_for(asyncio.wrap_future(bed.submit(action)), CONFIRM_WITHIN_S)
    except TimeoutError:
        raise NotConfirmedError("The bed or its disk does not answer.") from None


def on_stdout_closed(stopping: asyncio.Event, *, is_needless: Callable[[], bool]) -> Callable[[], None]:
    """For any thread to call. A replay that nobody reads can end, while a person's night must go on."""
    loop = asyncio.get_running_loop()

    def react() -> None:
        if is_needless():
            stopping.set()
        else:
            logger.warning("Standard output is closed; scoring, recording and publishing go on.")

    def notify() -> None:
        with suppress(RuntimeError):  # The loop has ended.
            loop.call_soon_threadsafe(react)

    return notify


def new_view(config: BedConfig) -> BedView:
    view = BedView(config.settings.name, mode=config.model.mode, limits=config.settings.limits)
    view.take(BedState(preparing=True))
    return view


class BedRunner:
    """In a ward's process, beds wait for their sources, and their pages are in another process."""

    def __init__(
        self, settings: OutputSettings, terminal: Terminal, broker: BrokerAddress | None, *, in_ward: bool
    ) -> None:
        self._settings = settings
        self._terminal = terminal
        self._broker = broker
        self._in_ward = in_ward
        self._healths: dict[str, BedHealth] = {}
        self._compiling: dict[tuple[int, bool], asyncio.Task[None]] = {}
        self._background = ThreadPoolExecutor(1, thread_name_prefix="refit")

    def reports(self) -> list[HealthReport]:
        return [health.report() for health in self._healths.values()]

    def close(self) -> None:
        self._background.shutdown()

    @asynccontextmanager
    async def connected(
        self, config: BedConfig, folder: BedFolder, page: Output | None, *, may_refuse: bool = True
    ) -> AsyncIterator[tuple[Bed, BedOutputs]]:
        """With ``may_refuse``, a broker that refuses the first connection is an error."""
        name, broker = config.settings.name, self._broker
        # The embedded broker has no subscribers yet, so it must not be given an earlier run's backlog.
        outbox = Outbox(folder.path if broker and self._settings.mqtt else None)
        discovery = (
            _discovery(config, self._settings.mqtt_commands) if self._settings.home_assistant else None
        )
        publisher = BedPublisher(name, broker, outbox, discovery) if broker else None
        health = self._healths[name] = BedHealth(
            bed=name,
            backlog=outbox.__len__,
            broker_connected=(lambda: publisher.is_delivering) if publisher else None,
        )
        # A ward's stand-in for the page is thread-safe, and calling it directly spares the loop a wake-up.
        on_loop: list[Output | None] = [publisher, self._terminal, None if self._in_ward else page]
        outputs = BedOutputs(
            health,
            outbox,
            on_loop=[output for output in on_loop if output],
            direct=[page] if page and self._in_ward else [],
            page=page,
            is_backed_up=lambda: self._terminal.is_behind or bool(publisher and publisher.is_behind),
        )
        bed = Bed(config, folder, outputs, background=self._background, in_ward=self._in_ward)
        commands = CommandListener(name, bed.submit) if self._settings.mqtt_commands else None
        try:
            if publisher:
                if commands:
                    publisher.link.subscribe(topic_of(name, "action"), commands.take)
                await publisher.link.await_first_attempt(may_refuse=may_refuse)
            yield bed, outputs
        finally:
            if commands:
                commands.close()
            if health.status != "offline":
                outputs.set_status("offline")
            outputs.drain()
            if publisher:
                await publisher.close()
            await _save(name, outbox)
            del self._healths[name]

    async def run(self, config: BedConfig, bed: Bed, outputs: BedOutputs, stopping: asyncio.Event) -> None:
        """Return at the end of a replay, or once ``stopping`` is set. The source is read while compiling."""
        if stopping.is_set():
            return
        if (kernels := (id(config.model), config.settings.waves.is_on)) not in self._compiling:
            self._compiling[kernels] = asyncio.create_task(_compile(config, apart=not self._in_ward))
        compiling = self._compiling[kernels]
        running = asyncio.wrap_future(on_own_thread(bed.run, name=f"bed {bed.name}"))
        stopped: asyncio.Future[Any] = asyncio.create_task(stopping.wait())
        try:
            await asyncio.wait([running, stopped, compiling], return_when=asyncio.FIRST_COMPLETED)
            if compiling.done():
                compiling.result()
                bed.prepared()
            await asyncio.wait([running, stopped], return_when=asyncio.FIRST_COMPLETED)
        finally:
            stopped.cancel()
            bed.stop()
        await asyncio.wait([running], timeout=_STOP_PATIENCE_S)
        if not running.cancel():
            running.result()
        if config.signal and not stopping.is_set():
            what = "demo" if config.settings.source is None else "replay"
            logger.info("%s: the %s has ended.", bed.name, what)
            outputs.set_status("offline", f"The {what} has ended.")


async def _compile(config: BedConfig, *, apart: bool) -> None:
    explanation = asyncio.get_running_loop().call_later(
        _QUIET_COMPILING_S, logger.info, "Preparing the kernels; the first start compiles them."
    )
    await asyncio.to_thread(warm_up, config.model, apart=apart)
    if config.settings.waves.is_on:
        from streamscore.scoring._waves import warm_up_waves

        await asyncio.to_thread(warm_up_waves, config.settings.waves)
    explanation.cancel()
    # A full collection would walk through all that was imported, and stop every bed for 0.1 s.
    gc.freeze()
    release_free_memory()


async def _save(bed: str, outbox: Outbox) -> None:
    try:
        await asyncio.to_thread(outbox.close)
    except OSError as error:
        logger.error("%s: which messages are unsent could not be saved: %s", bed, error)
    if outbox:
        logger.warning(
            "%s: %d stage messages are unsent; those that were recorded follow on the next start.",
            *(bed, len(outbox)),
        )


def _discovery(config: BedConfig, commands: bool) -> Discovery:
    if config.model.mode == "sleep":
        return discover_sleep(config.settings.name, config.model.stages, commands=commands)
    return discover_depth(config.settings.name, commands=commands)
