"""The journal's file. It is open only while it is used, so its folder can be moved or restored meanwhile."""

import json
import logging
import sqlite3
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

from streamscore.core._entries import Entry
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import to_json
from streamscore.outputs._clock_mark import ClockSetting

logger = logging.getLogger(__name__)

JOURNAL_FILE = "journal.sqlite"
_VERSION = 1
_BUSY_TIMEOUT_S = 2.0
_TABLES = (
    "entries (number INTEGER PRIMARY KEY, id TEXT NOT NULL UNIQUE, kind TEXT NOT NULL, text TEXT NOT NULL,"
    " time TEXT NOT NULL, bed_time_s REAL NOT NULL, details TEXT NOT NULL)",
    "clock (only INTEGER PRIMARY KEY, boot TEXT NOT NULL, booted_at_s REAL NOT NULL)",
)
_COLUMNS = "id, kind, text, time, bed_time_s, details"


class StoredJournal(NamedTuple):
    """``clock`` is the setting from which the last entry's time was read."""

    entries: list[Entry]
    clock: ClockSetting | None
    is_whole: bool


def read_journal(path: Path) -> StoredJournal:
    """As much as can be read. A damaged file is put aside, so that nothing in it is overwritten."""
    entries: list[Entry] = []
    try:
        if not path.is_file():
            return StoredJournal(entries, None, is_whole=False)
        with closing(sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S)) as database:
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                raise StreamscoreError(f"{path} was written by a later release: update streamscore.")
            if not version:
                return StoredJournal(entries, None, is_whole=False)
            for row in database.execute(f"SELECT {_COLUMNS} FROM entries ORDER BY number"):
                entries.append(_entry(*row))
            clock = database.execute("SELECT boot, booted_at_s FROM clock").fetchone()
            if database.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it fails SQLite's check")
        return StoredJournal(entries, clock and ClockSetting(*clock), is_whole=True)
    except StreamscoreError:
        raise
    except (sqlite3.OperationalError, OSError) as error:
        logger.warning("%s cannot be read (%s): the recordings' copies take its place.", path, error)
    except (sqlite3.DatabaseError, ValueError, TypeError) as error:
        names = (path.with_name(f"journal-damaged-{number}.sqlite") for number in count(1))
        aside = path.rename(next(name for name in names if not name.exists()))
        logger.warning("%s was damaged (%s), and is made again. The old file is %s.", path, error, aside.name)
    return StoredJournal(entries, None, is_whole=False)


def write_journal(path: Path, entries: Sequence[Entry], clock: ClockSetting) -> None:
    """Add those of ``entries`` that the file lacks, all or none. On return they outlast a power cut."""
    path.touch(mode=0o600)
    with closing(sqlite3.connect(path, timeout=_BUSY_TIMEOUT_S, isolation_level=None)) as database:
        database.execute("PRAGMA synchronous = EXTRA")
        database.execute("BEGIN IMMEDIATE")
        for table in _TABLES:
            database.execute(f"CREATE TABLE IF NOT EXISTS {table}")
        database.execute(f"PRAGMA user_version = {_VERSION}")
        database.executemany(
            f"INSERT OR IGNORE INTO entries ({_COLUMNS})"
            " VALUES (:id, :kind, :text, :time, :bed_time_s, :details)",
            ({**entry.to_json(), "details": to_json(entry.details)} for entry in entries),
        )
        database.execute("REPLACE INTO clock VALUES (1, ?, ?)", clock)
        database.execute("COMMIT")


def _entry(entry_id: str, kind: str, text: str, time: str, bed_time_s: float, details: str) -> Entry:
    return Entry(
        id=entry_id,
        kind=kind,
        text=text,
        time=datetime.fromisoformat(time),
        bed_time_s=float(bed_time_s),
        details=json.loads(details),
    )
