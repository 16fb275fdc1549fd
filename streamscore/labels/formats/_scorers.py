"""Chooses one staging where a file has several: the one that the user names, or else the only human's."""

import logging
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.storage._table import Row, Table, column_key, parse_number
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

HUMAN = re.compile(r"hum|manu[ae]l|expert|consensus")
MACHINE = re.compile(
    r"auto|machine|algo|model|predict|computer|program|software|classifier|yasa|u_?sleep|gssc|somnolyzer"
    r"|sleepnet|streamscore|(?<![a-z])(ai|ml|cnn|pred|pops)(?![a-z])"
)
_NAMES_SCORERS = re.compile(r"(.+_)?(scorer|scored_by|rater|annotator|reviewer|author|technician)(_.+)?")
_MOST_UNNAMED = 12


def choose_scorer(names: Sequence[str], wanted: str | None, path: Path) -> str:
    listed = printable(", ".join(names), 200)
    if wanted is not None:
        for key in (column_key(wanted), f"stage_{column_key(wanted)}"):
            if named := [name for name in names if column_key(name) == key]:
                return named[0]
        raise StreamscoreError(f"{path} has no stages by '{printable(wanted)}', only by {listed}.")
    people = [name for name in names if not MACHINE.search(column_key(name))] or names
    chosen, *rivals = [name for name in people if HUMAN.search(column_key(name))] or people
    if rivals:
        raise StreamscoreError(
            f"{path} has stages by several scorers ({listed}): name one in the manifest's column scorer, or "
            "with --scorer of `features`."
        )
    if len(names) > 1:
        _log.info("%s has stages by %s: using those of %s.", path, listed, printable(chosen))
    elif MACHINE.search(column_key(chosen)):
        _log.warning("The only stages in %s seem to be a program's (%s), not a person's.", path, listed)
    return chosen


def rows_of_one_scorer(
    table: Table, staged: list[Row], stage: str, timing: Sequence[str], wanted: str | None
) -> Table:
    """``staged`` are the rows that give a stage, and the first of the ``timing`` columns places them.

    A column of any name tells scorers apart if it parts the rows into stagings of the same epochs.
    """
    stage_at, *timing_at = (table.columns.index(name) for name in (stage, *timing))
    others = [index for index in range(len(table.columns)) if index not in (stage_at, *timing_at)]
    for index in sorted(others, key=lambda each: not _NAMES_SCORERS.fullmatch(table.columns[each])):
        is_named = _NAMES_SCORERS.fullmatch(table.columns[index]) is not None
        if not is_named and len({row.cells[index] for row in staged}) > _MOST_UNNAMED:
            continue
        stagings: defaultdict[str, list[tuple[object, str]]] = defaultdict(list)
        for row in staged:
            own = stagings[row.cells[index]]
            time = row.cells[timing_at[0]] if timing_at else str(len(own))
            own.append((time if (number := parse_number(time)) is None else number, row.cells[stage_at]))
        is_the_one = is_named and (len(stagings) == 1 or wanted is not None)
        is_named |= any(MACHINE.search(key) or HUMAN.search(key) for key in map(column_key, stagings))
        if stagings and (is_the_one or _compete([*stagings.values()], is_named, is_timed=bool(timing))):
            names = {name or "unnamed": name for name in stagings}
            chosen = names[choose_scorer([*names], wanted, table.path)]
            rivals = stagings.keys() - {chosen}
            return replace(table, rows=[row for row in table.rows if row.cells[index] not in rivals])
    if wanted is not None:
        raise StreamscoreError(f"{table.path} names no scorers: leave out the scorer '{printable(wanted)}'.")
    return table


def _compete(stagings: list[list[tuple[object, str]]], is_named: bool, *, is_timed: bool) -> bool:
    """Scorers who took turns, each on a part of the night, do not."""
    if len(set(map(tuple, stagings))) < 2:
        return False
    if not is_timed:
        return is_named and len(set(map(len, stagings))) == 1
    times = [{time for time, _ in staging} for staging in stagings]
    shared, shortest = sum(map(len, times)) - len(set().union(*times)), min(map(len, stagings))
    if is_named:
        return shared > 0
    return sum(map(len, times)) == sum(map(len, stagings)) and shared >= max(shortest / 2, 3)
