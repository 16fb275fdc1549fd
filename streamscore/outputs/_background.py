import logging
import threading
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

logger = logging.getLogger(__name__)

_Result = TypeVar("_Result")


def on_own_thread(work: Callable[[], _Result], *, name: str) -> Future[_Result]:
    """A daemon thread, unlike an executor's, cannot keep the process alive while a driver hangs."""
    outcome: Future[_Result] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work())
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name=name, daemon=True).start()
    return outcome


class BackgroundQueue:
    """Does slow work in order, on a thread that lives only while there is some.

    An executor would keep a thread for each of a ward's beds, and keep the process alive while a disk hangs.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._waiting: deque[Callable[[], object]] = deque()
        self._changed = threading.Condition()

    def __len__(self) -> int:
        return len(self._waiting)

    def add(self, job: Callable[[], object]) -> None:
        with self._changed:
            self._waiting.append(job)
            if len(self._waiting) == 1:
                threading.Thread(target=self._work, name=self._name, daemon=True).start()

    def wait(self, timeout_s: float) -> None:
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting, timeout_s)

    def _work(self) -> None:
        while True:
            try:
                self._waiting[0]()
            except OSError as error:
                logger.warning("%s failed: %s", self._name, error)
            except Exception:
                logger.exception("%s failed.", self._name)
            with self._changed:
                self._waiting.popleft()
                if not self._waiting:
                    self._changed.notify_all()
                    return
