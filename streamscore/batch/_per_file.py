"""Writes what a command makes of each file to stdout, to one file, or to a folder of results."""

import errno
import gzip
import logging
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Protocol

from streamscore.batch._failures import Failures
from streamscore.batch._receipts import ResultFolder, produce
from streamscore.batch._workers import Outcome, ThisProcess, Workers, attempt, start_workers
from streamscore.outputs._progress import progress
from streamscore.storage._atomic import replace_atomically
from streamscore.storage._paths import refuse_overwriting

_FILE_SUFFIXES = (".csv", ".gz", ".json", ".jsonl", ".txt")
_LINES_A_WRITE = 64

_log = logging.getLogger(__name__)


class FileJob(Protocol):
    """What a command makes of each file. Its ``repr`` must show every option that shapes the result."""

    @property
    def activity(self) -> str: ...

    @property
    def suffix(self) -> str: ...

    def header(self) -> str: ...

    def lines(self, path: Path, name: str) -> Iterator[str]:
        """The result for the file at ``path``, which the user calls ``name``."""

    def inputs(self, path: Path) -> Sequence[Path]:
        """Every file that the result is made from."""


def names_a_folder(out: Path | None) -> bool:
    if out is None:
        return False
    return out.is_dir() if out.exists() else out.suffix.lower() not in _FILE_SUFFIXES


def process_files(
    job: FileJob, files: Sequence[Path], *, out: Path | None, jobs: int, scheduler: str | None
) -> None:
    folder = ResultFolder(out, job.suffix) if out is not None and names_a_folder(out) else None
    if folder:
        files = list({path.resolve(): path for path in files}.values())
    elif out is not None:
        refuse_overwriting(out, [path for file in files for path in job.inputs(file)])
    # A cluster's workers have another working directory.
    named = [(path.absolute() if scheduler else path, str(path)) for path in files]
    failures = Failures(len(files))
    with (
        start_workers(jobs, scheduler, len(files)) as workers,
        progress(job.activity, len(files), bar=out is not None or not sys.stdout.isatty()) as advance,
    ):
        if folder:
            skipped = _fill_folder(job, named, folder, workers, failures, advance)
        else:
            with _open_output(out) as write:
                _write_in_order(job, named, write, workers, failures, advance)
    if folder:
        written = len(files) - skipped - failures.count
        _log.info("%s: %d written, %d skipped as already finished.", out, written, skipped)
    failures.raise_if_any("the others are done")


def print_text(text: str) -> None:
    """Write to stdout. If its reader has gone, as `head` does, the command ends without an error."""
    try:
        sys.stdout.buffer.write(_encode(text))
        sys.stdout.buffer.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes again at exit.
        if error.errno in (errno.EPIPE, errno.EINVAL):  # Windows reports a closed pipe as EINVAL.
            raise SystemExit from None
        raise


def _fill_folder(
    job: FileJob,
    named: Sequence[tuple[Path, str]],
    folder: ResultFolder,
    workers: Workers,
    failures: Failures,
    advance: Callable[[], None],
) -> int:
    slots = [folder.slot(path) for path, _ in named]
    tasks = (
        partial(produce, partial(_whole_text, job, path, name), (job, name, *job.inputs(path)), slot.finished)
        for (path, name), slot in zip(named, slots, strict=True)
    )
    skipped = 0
    for (_, name), slot, outcome in zip(named, slots, workers.run(tasks), strict=True):
        if product := failures.note(Path(name), outcome):
            slot.store(product)
            skipped += product.text is None
        elif slot.finished:
            _log.warning("%s is from an earlier run, and may be out of date.", slot.path)
        advance()
    return skipped


def _write_in_order(
    job: FileJob,
    named: Sequence[tuple[Path, str]],
    write: Callable[[str], object],
    workers: Workers,
    failures: Failures,
    advance: Callable[[], None],
) -> None:
    header = job.header()
    # Here the pieces are written as they come; a worker has to hand over a file's pieces all at once.
    pieces_of = _pieces if isinstance(workers, ThisProcess) else _all_pieces
    outcomes = workers.run(partial(pieces_of, job, path, name) for path, name in named)
    for (_, name), outcome in zip(named, outcomes, strict=True):
        for piece in failures.note(Path(name), outcome) or ():
            if text := failures.note(Path(name), piece, job.inputs(Path(name))):
                write(header + text)
                header = ""
        advance()
    failures.raise_if_all()


def _pieces(job: FileJob, path: Path, name: str) -> Iterator[Outcome[str]]:
    lines = job.lines(path, name)
    while True:
        piece = attempt(lambda: "".join(islice(lines, _LINES_A_WRITE)))
        yield piece
        if not piece.value:
            return


def _all_pieces(job: FileJob, path: Path, name: str) -> Iterator[Outcome[str]]:
    return iter(list(_pieces(job, path, name)))


def _whole_text(job: FileJob, path: Path, name: str) -> str:
    return job.header() + "".join(job.lines(path, name))


@contextmanager
def _open_output(out: Path | None) -> Iterator[Callable[[str], object]]:
    if out is None:
        yield print_text
        return
    with (
        replace_atomically(out) as file,
        gzip.GzipFile("", "wb", fileobj=file, mtime=0) if out.suffix == ".gz" else nullcontext(file) as sink,
    ):
        yield lambda text: sink.write(_encode(text))


def _encode(text: str) -> bytes:
    return text.encode(errors="backslashreplace")
