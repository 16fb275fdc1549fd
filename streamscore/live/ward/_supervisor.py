"""Runs a ward: the page and the broker here, and the beds in worker processes, as its file lists them."""

import asyncio
import gc
import logging
import os
import sys
from contextlib import AsyncExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamscore.core._errors import StreamscoreError
from streamscore.live._listeners import reach_broker, start_page
from streamscore.live._metrics import HealthReport
from streamscore.live._process import run_until_stopped
from streamscore.live._runner import new_view, on_stdout_closed
from streamscore.live._settings import OutputSettings
from streamscore.live.bed._config import BedConfig
from streamscore.live.ward._file import WardFile, read_ward_file
from streamscore.live.ward._worker_process import Callbacks, WardBed, WorkerProcess
from streamscore.outputs._terminal import Terminal
from streamscore.outputs.mqtt._broker_address import BrokerAddress
from streamscore.outputs.page._bed_view import BedView
from streamscore.storage._disk import fingerprint

logger = logging.getLogger(__name__)

_LOOK_EVERY_S = 0.7


def run_ward(path: Path, options: OutputSettings, *, new_recording: bool) -> None:
    """Return when every replay has ended, or on Ctrl-C or SIGTERM. ``options`` replace the file's keys."""
    version = fingerprint(path)
    supervisor = _Supervisor(path, read_ward_file(path), options, new_recording=new_recording)
    run_until_stopped(lambda stopping: supervisor.run(stopping, version))


class _Supervisor:
    def __init__(self, path: Path, file: WardFile, options: OutputSettings, *, new_recording: bool) -> None:
        self._path = path
        self._file = file
        self._settings = file.outputs_with(options)
        self._new_recording = new_recording
        self._most_workers = file.processes or _usable_cores()
        self._workers: list[WorkerProcess] = []
        self._beds: dict[str, WardBed] = {}
        self._views: dict[str, BedView] = {}
        self._embedded: BrokerAddress | None = None
        self._failed: list[str] = []
        self._refusal: str | None = None
        self._is_changing = False
        self._bed_ended = asyncio.Event()

    async def run(self, stopping: asyncio.Event, version: object) -> None:
        self._stopping = stopping
        self._on_stdout_closed = on_stdout_closed(
            stopping, is_needless=lambda: all(config.signal for config in self._file.configs.values())
        )
        terminal = Terminal(as_json=False, one_bed=False, on_stdout_closed=self._on_stdout_closed)
        async with AsyncExitStack() as stack:
            stack.enter_context(terminal.taking_over_logging())
            broker = await reach_broker(stack, self._settings)
            self._embedded = None if self._settings.mqtt else broker
            if self._settings.http != "off":
                await start_page(
                    stack,
                    self._settings.http,
                    self._views,
                    overview=None,
                    tls=(self._settings.http_cert, self._settings.http_key),
                    reports=self._reports,
                    worker_pids=lambda: {each.number: each.pid for each in self._workers if each.pid},
                )
            stack.push_async_callback(self._stop_workers)
            for config in self._file.configs.values():
                self._add(config, at_start=True, is_new=True)
            gc.freeze()
            stack.callback(asyncio.create_task(self._follow_file(version)).cancel)
            await stopping.wait()
        if self._refusal:
            raise StreamscoreError(self._refusal)
        if self._failed:
            raise StreamscoreError(f"These beds failed, as reported above: {', '.join(self._failed)}.")

    async def _reports(self) -> list[HealthReport]:
        await asyncio.gather(*(worker.refresh_reports() for worker in self._workers))
        return [bed.report for bed in self._beds.values()]

    async def _stop_workers(self) -> None:
        await asyncio.gather(*(worker.stop() for worker in self._workers))

    def _add(self, config: BedConfig, *, at_start: bool, is_new: bool) -> None:
        name = config.settings.name
        view = None if self._settings.http == "off" else new_view(config)
        if view:
            self._views[name] = view
        settings = replace(config.settings, new_recording=self._new_recording and is_new)
        self._beds[name] = WardBed(settings, view, HealthReport(name), may_refuse=at_start)
        self._choose_worker().add(self._beds[name])

    def _choose_worker(self) -> WorkerProcess:
        if len(self._workers) < self._most_workers and all(worker.beds for worker in self._workers):
            callbacks = Callbacks(self._on_ended, self._on_refused, self._on_stdout_closed)
            self._workers.append(
                WorkerProcess(len(self._workers) + 1, self._settings, self._embedded, callbacks)
            )
        return min(self._workers, key=lambda worker: len(worker.beds))

    def _on_ended(self, name: str, failed: bool) -> None:
        if failed:
            self._failed.append(name)
        self._bed_ended.set()
        self._stop_if_idle()

    def _stop_if_idle(self) -> None:
        if not self._is_changing and not any(worker.beds for worker in self._workers):
            self._stopping.set()

    def _on_refused(self, sentence: str) -> None:
        self._refusal = self._refusal or sentence
        self._stopping.set()

    async def _follow_file(self, applied: object) -> None:
        """A change counts once the file has stood still for a moment, as an editor writes it in parts."""
        seen = applied
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            seen, before = await asyncio.to_thread(fingerprint, self._path), seen
            if seen != before or seen == applied:
                continue
            applied = seen
            try:
                file = await asyncio.to_thread(read_ward_file, self._path, earlier=self._file)
            except Exception as error:
                is_mistake = isinstance(error, StreamscoreError | OSError)
                logger.error("The beds stay as they are. %s", error, exc_info=not is_mistake)
            else:
                await self._change_to(file)

    async def _change_to(self, file: WardFile) -> None:
        if (file.outputs, file.processes) != (self._file.outputs, self._file.processes):
            logger.warning("%s: changes above the beds' tables take effect at the next start.", self._path)
        old, new = self._file.configs, file.configs
        self._file, self._is_changing = file, True
        leaving = {name for name, config in old.items() if new.get(name) is not config}
        for worker in self._workers:
            for name in leaving & worker.beds.keys():
                worker.remove(name)
        # A new bed may take over the name, the folder or the port of one that leaves.
        while any(leaving & worker.beds.keys() for worker in self._workers):
            self._bed_ended.clear()
            await self._bed_ended.wait()
        for name in sorted(leaving - new.keys()):
            logger.info("%s: removed from the ward.", name)
        for name, config in new.items():
            if old.get(name) is not config:
                logger.info("%s: %s.", name, "started again with its new keys" if name in old else "added")
                self._add(config, at_start=False, is_new=name not in old)
        for listed in (self._beds, self._views):
            _keep_in_order(listed, list(new))
        self._is_changing = False
        self._stop_if_idle()


def _keep_in_order(entries: dict[str, Any], names: list[str]) -> None:
    kept = {name: entries[name] for name in names if name in entries}
    entries.clear()
    entries.update(kept)


def _usable_cores() -> int:
    if sys.platform == "linux":
        return len(os.sched_getaffinity(0))
    else:  # noqa: RET505 (mypy follows sys.platform through else only)
        return os.cpu_count() or 1
