"""Keeps the features of recordings in the user's cache folder, where only the user can read them."""

import logging
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple
from zipfile import BadZipFile

import numpy as np
from platformdirs import user_cache_path

from streamscore.core._arrays import Floats
from streamscore.storage._atomic import replace_atomically

_LIMIT_BYTES = 2 * 2**30

_log = logging.getLogger(__name__)


class Epochs(NamedTuple):
    """A row of features for each epoch, and the lead that it was taken from."""

    features: Floats
    leads: list[str]


def cached_features(key: str, extract: Callable[[], Epochs]) -> Epochs:
    """The features stored under ``key``, or else those of ``extract``. A damaged entry is made anew."""
    entry = user_cache_path("streamscore", appauthor=False) / "features-v1" / f"{key}.npz"
    # A zip archive carries a checksum, which a bare .npy file does not.
    with suppress(OSError, ValueError, EOFError, KeyError, BadZipFile), entry.open("rb") as file:
        stored = np.lib.npyio.NpzFile(file)
        entry.touch()
        return Epochs(stored["features"], stored["leads"].tolist())
    epochs = extract()
    try:
        entry.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        with replace_atomically(entry) as file:
            np.savez(file, features=epochs.features, leads=epochs.leads)
    except OSError as error:
        _log.warning("Features are not cached, as %s cannot be written: %s.", entry.parent, error.strerror)
    else:
        _drop_least_used(entry.parent)
    return epochs


def _drop_least_used(folder: Path) -> None:
    with suppress(OSError):  # Another process may be doing the same.
        entries = [(entry.stat(), entry) for entry in folder.glob("*.npz")]
        kept_bytes = 0
        for status, entry in sorted(entries, key=lambda pair: -pair[0].st_mtime):
            kept_bytes += status.st_size
            if kept_bytes > _LIMIT_BYTES:
                entry.unlink()
