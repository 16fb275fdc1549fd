"""A reference index to set beside ours: a monitor's file, or a table of times and values."""

from pathlib import Path

import numpy as np

from streamscore.acquisition.files.monitors._index import MonitorIndex, own_index
from streamscore.core._errors import StreamscoreError
from streamscore.storage._table import Table, column_key, read_table
from streamscore.storage._text import printable

_TIME = "time_s"
_MONITOR_SUFFIXES = (".vital", ".spa")


def read_reference(path: Path, column: str | None = None) -> MonitorIndex:
    """Without ``column``, a table's ``bis`` or its only column of values is read.

    An empty or negative value means that none was shown.
    """
    if path.suffix.lower() in _MONITOR_SUFFIXES:
        if index := own_index(path):
            return index
        raise StreamscoreError(f"{path} holds no index of its monitor.")
    table = read_table(path, required=(_TIME,))
    column = _choose_column(table, column)
    name = printable(column.upper() if len(column) <= 3 else column, 30)
    times_s, values = table.numbers(_TIME), table.numbers(column)
    shown = values >= 0
    for wrong, expected in (
        (values > 100, f"a {name} from 0 to 100 (leave the cell empty where the monitor showed none)"),
        (shown & ~(np.isfinite(times_s) & (times_s >= 0)), "a time_s in seconds from the signal's start"),
    ):
        if wrong.any():
            raise StreamscoreError(f"Line {table.rows[wrong.argmax()].line} of {path} needs {expected}.")
    if not shown.any():
        raise StreamscoreError(f"{path} holds no {name} value: fill in that column, or leave the file out.")
    order = np.argsort(times_s[shown], kind="stable")
    return MonitorIndex(name, times_s[shown][order], values[shown][order])


def _choose_column(table: Table, wanted: str | None) -> str:
    others = [column for column in table.columns if column not in (_TIME, "")]
    if not others:
        raise StreamscoreError(f"{table.path} needs a column of values, such as bis, beside {_TIME}.")
    if (chosen := column_key(wanted or "bis")) in others:
        return chosen
    if wanted is None and len(others) == 1:
        return others[0]
    problem = f"no column {printable(wanted)}" if wanted else "several columns of values"
    raise StreamscoreError(
        f"{table.path} has {problem}: give --reference-column one of {printable(', '.join(others), 200)}."
    )
