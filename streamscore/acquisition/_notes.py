"""What a source tells the user, and only once. The parts of one recording would each tell the same."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial

_log = logging.getLogger(__name__)
_told: ContextVar[set[str] | None] = ContextVar("told", default=None)


def tell(source: object, note: str, *, level: int = logging.INFO) -> None:
    """``note`` has ``{}`` in the place of the source's name."""
    if (told := _told.get()) is not None:
        if note in told:
            return
        told.add(note)
    _log.log(level, "%s", note.replace("{}", str(source), 1))


@contextmanager
def told_once() -> Iterator[None]:
    """Within it, a note is told of the first source that it applies to, and of no other."""
    outer = _told.get()
    token = _told.set(set() if outer is None else outer)
    try:
        yield
    finally:
        _told.reset(token)


def warn_once() -> Callable[[str], None]:
    """A file is read more than once, and a fault may recur in it, but each is worth one warning."""
    return partial(_warn_unless_among, set())


def _warn_unless_among(given: set[str], message: str) -> None:
    if message not in given:
        given.add(message)
        _log.warning("%s", message)
