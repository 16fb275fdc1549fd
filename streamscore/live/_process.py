"""What a long-running command needs of its process: an event loop, signals and enough open files."""

import asyncio
import ctypes
import signal
import sys
from collections.abc import Callable, Coroutine
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, TypeVar

_Result = TypeVar("_Result")
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]
_WANTED_OPEN_FILES = 65_536
# aiomqtt connects on the loop's threads. Beds that wait for an absent broker must not take them all.
_MOST_THREADS = 2048


def exit_quietly_on_stop_signals() -> None:
    """For the start, when there is nothing to finish yet."""
    for number in _STOP_SIGNALS:
        signal.signal(number, lambda *_: sys.exit(0))


def run_until_stopped(main: Callable[[asyncio.Event], Coroutine[Any, Any, _Result]]) -> _Result:
    """Run ``main(stopping)``. Ctrl-C or SIGTERM sets the event; a second one ends the process at once."""
    _allow_many_open_files()
    # The MQTT client needs a selector loop, which is not the default on Windows.
    with asyncio.Runner(loop_factory=asyncio.SelectorEventLoop) as runner:
        loop, stopping = runner.get_loop(), asyncio.Event()
        loop.set_default_executor(ThreadPoolExecutor(_MOST_THREADS))

        def stop(*_: object) -> None:
            for number in _STOP_SIGNALS:
                signal.signal(number, signal.SIG_DFL)
            if not loop.is_closed():
                loop.call_soon_threadsafe(stopping.set)

        for number in _STOP_SIGNALS:
            signal.signal(number, stop)
        waking = loop.create_task(_wake_for_signals())
        try:
            return runner.run(main(stopping))
        finally:
            waking.cancel()


def release_free_memory() -> None:
    """glibc keeps what the compiler has freed, unless it is asked to give it back."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)


async def _wake_for_signals() -> None:
    """Python handles a signal only when the main thread runs, and another thread may have received it."""
    while True:
        await asyncio.sleep(0.2)


def _allow_many_open_files() -> None:
    """A bed has some twenty sockets and files, and the usual soft limit is 1024, or 256 on macOS."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _WANTED_OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _WANTED_OPEN_FILES)
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
