import os
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from streamscore.storage._disk import restrict_to_owner, sync_files

# Windows refuses to replace a file that is open, as one is for a moment in a virus scanner or a reader.
_RETRY_PAUSES_S = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0) if sys.platform == "win32" else ()


@contextmanager
def replace_atomically(path: Path) -> Iterator[BinaryIO]:
    """Write a file that is private to the user, and appears whole or not at all."""
    if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    try:
        descriptor, temporary = tempfile.mkstemp(dir=path.parent, prefix=".", suffix=".part")
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    try:
        with os.fdopen(descriptor, "wb") as file:
            restrict_to_owner(Path(temporary))
            yield file
            file.flush()
            sync_files([descriptor])
        _replace(Path(temporary), path)
    finally:
        Path(temporary).unlink(missing_ok=True)


def _replace(source: Path, target: Path) -> None:
    for pause_s in _RETRY_PAUSES_S:
        with suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(pause_s)
    source.replace(target)
