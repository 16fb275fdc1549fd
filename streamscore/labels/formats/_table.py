"""Hypnograms as tables with named columns, in English, French or German: BIDS, Nox, RemLogic and the like."""

import logging
import math
import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, STAGES
from streamscore.labels._entries import Entries, Entry, SignalTimes
from streamscore.labels._stage_names import PROFUSION_CODES, UNSCORED, stage_named, without_accents
from streamscore.labels.formats._scorers import HUMAN, MACHINE, choose_scorer, rows_of_one_scorer
from streamscore.labels.formats._times import Column, Times, is_clock_time, place, read_durations, read_times
from streamscore.storage._table import Row, Table, column_key, parse_number

_log = logging.getLogger(__name__)


def _patterns(*names: str, suffix: str = "") -> list[re.Pattern[str]]:
    return [re.compile(f"(?:{name}){suffix}") for name in names]


_UNIT = r"s|se[ck]s?|seconds?|ms|msec|milliseconds?|mins?|minutes?|h|hours?|hh_mm(?:_ss(?:_[a-z]+)?)?|mm_ss"
_WITH_UNIT = f"(?:_(?:in_)?({_UNIT}))?"
# Best first. An export in the wrong code page has lost its accented letters, which "." stands for.
_STAGE = re.compile(
    r"(sleep_?)?stages?|hypno(gramm?e?)?|stades?(_d[eu]_sommeil)?|(schlaf_?)?stadi(um|en)|schlafphase"
)
_SCORER = re.compile(r"(.+_)?(sleep)?stage(_.+)?")
_NUMBERED_SCORER = re.compile(r"(scorer|rater)_\w+|(scorer|rater)\d+")
_LABELS = _patterns("labels?", "score", "state")
_EVENTS = _patterns(
    "trial_type",
    "description",
    "annotations?",
    "events?(?:_name)?|.?v.nements?|ereignis(?:se)?",
    "value",
    "event_type",
    "class",
)
_ONSETS = _patterns(
    "(?:recording_)?onset|init",
    "(?:start|beginn?|anfangs?)(?:_?(?:time|zeit))?|(?:heure_(?:de_)?)?d.but",
    "(?:clock_?|date_?|elapsed_|relative_)?time(?:stamp)?|elapsed|sec(?:ond)?s?|heure|temps|(?:uhr)?zeit",
    suffix=_WITH_UNIT,
)
_DURATIONS = _patterns("duration|dur|length|dur.e|dauer", suffix=_WITH_UNIT)
_ENDS = _patterns("(?:ende?|stopp?)(?:_?(?:time|zeit))?|(?:heure_(?:de_)?)?fin", suffix=_WITH_UNIT)
_EPOCHS = _patterns(r"(?:epoch|epoche|epoque)(?:_?(?:number|num|no|nr|index|idx|id))?")
# Beyond this, a column named epoch is Unix time.
_MOST_EPOCHS = 10**7
_SNOOZ = frozenset(("group", "name", "start_sec"))
_UNIT_CELL = re.compile(rf"[\[(].{{0,20}}[\])]|{_UNIT}|", re.IGNORECASE)


def is_header(columns: tuple[str, ...]) -> bool:
    """Split at its spaces, an entry such as "Sleep stage 2" has a column named stage."""
    if any(stage_named(each) not in (None, "?", "S") or each.replace("_", "").isdigit() for each in columns):
        return False
    return bool(stage_columns(columns))


def stage_columns(columns: tuple[str, ...]) -> list[str]:
    """More than one are those of several scorers."""
    scorers = [column for column in columns if len(columns) > 1 and _SCORER.fullmatch(column)]
    other = _find(columns, _LABELS) or (_find(columns, _ONSETS) and _find(columns, _EVENTS))
    named = [
        column
        for column in columns
        if _NUMBERED_SCORER.fullmatch(column) or HUMAN.match(column) or MACHINE.match(column)
    ]
    return (
        [column for column in columns if _STAGE.fullmatch(column)]
        or scorers
        or ([other.name] if other else [])
        or (["name"] if _SNOOZ.issubset(columns) else named if len(named) > 1 else [])
    )


def read_stage_table(
    table: Table, signal: SignalTimes, scorer: str | None, *, epoch_s: float | None = None
) -> Entries:
    """``epoch_s`` is the length that the file states for rows that have no time."""
    table, units = _without_units(table)
    legend = {}
    if _SNOOZ.issubset(table.columns):  # It lists all events, and those of the group "stage" are stages.
        groups = zip(table.rows, map(column_key, table.texts("group")), strict=True)
        table = replace(table, rows=[row for row, group in groups if _STAGE.fullmatch(group)])
        legend = PROFUSION_CODES
    column, scorer = _choose_column(table, scorer)
    among_events = _find((column,), _EVENTS) is not None
    if not among_events and (events := _find(table.columns, _EVENTS)):
        rows = zip(table.rows, table.texts(column), table.texts(events.name), strict=True)
        table = replace(table, rows=[row for row, stage, event in rows if stage or not event])

    def timed(patterns: list[re.Pattern[str]]) -> Column | None:
        found = _find(table.columns, patterns)
        return found and found._replace(unit=found.unit or units.get(found.name, ""))

    onsets, lengths, ends = timed(_ONSETS), timed(_DURATIONS), timed(_ENDS)
    onsets = onsets or _unnamed_clock(table, beside=(lengths, ends))
    timing = [each.name for each in (onsets, ends, _find(table.columns, _EPOCHS)) if each]
    timing += [lengths.name] if lengths and timing else []
    table = rows_of_one_scorer(table, _staged_rows(table, column, among_events), column, timing, scorer)
    with np.errstate(invalid="ignore", over="ignore"):
        times = onsets and read_times(table, onsets)
        durations_s = lengths and read_durations(table, lengths, like=times)
        if times is not None:
            _require_onsets(table, times.seconds)
            if durations_s is None:
                durations_s = _until_ends(times, ends and read_times(table, ends))
            onsets_s, by_clock = place(times, durations_s, signal, table, as_clock=among_events)
            found = Entries([], "clock" if by_clock else "seconds")
            is_vague = onsets and _ONSETS[-1].fullmatch(onsets.name) and not (lengths or ends or among_events)
            if is_vague and _mark_ends(onsets_s, table.texts(column), signal):
                _log.warning("The times of %s fit the signal as the ends of its stages.", table.path)
                durations_s = np.diff(onsets_s, prepend=0)
                onsets_s = onsets_s - durations_s
            if not among_events and (by_number := _by_epoch_numbers(table, onsets_s, signal)) is not None:
                onsets_s, found = by_number, Entries([], "epochs")
        elif ends is not None or (durations_s is not None and _are_ends(durations_s, signal)):
            until = read_times(table, ends) if ends else Times(np.asarray(durations_s))
            _require_onsets(table, until.seconds)
            ends_s = place(until, np.zeros(len(table.rows)), signal, table, as_clock=True)[0]
            durations_s = np.diff(ends_s, prepend=0)
            onsets_s, found = ends_s - durations_s, Entries([], "seconds")
        else:
            found = Entries([], "order" if durations_s is None and epoch_s is None else "epochs")
            if durations_s is None:
                durations_s = np.full(len(table.rows), epoch_s or float(EPOCH_S))
            onsets_s = _in_order(table, durations_s, signal)
    _require_onsets(table, onsets_s)
    entries = [
        Entry(onset_s, duration_s if duration_s > 0 else None, text, f"Line {row.line}")
        for onset_s, duration_s, text, row in zip(
            onsets_s.tolist(), durations_s.tolist(), table.texts(column), table.rows, strict=True
        )
    ]
    return found._replace(entries=entries, among_events=among_events, legend=legend)


def _find(columns: tuple[str, ...], patterns: list[re.Pattern[str]]) -> Column | None:
    for pattern in patterns:
        for name in columns:
            if match := pattern.fullmatch(without_accents(name)):
                return Column(name, (match.groups() or [""])[0] or "")
    return None


def _without_units(table: Table) -> tuple[Table, dict[str, str]]:
    """Nox has a row such as "[],[],[],[s]" below its header."""
    cells = table.rows[0].cells if table.rows else []
    timed = [_find(table.columns, patterns) for patterns in (_ONSETS, _DURATIONS, _ENDS)]
    stated = [cells[table.columns.index(column.name)] for column in timed if column and cells]
    if not any(stated) or not all(map(_UNIT_CELL.fullmatch, stated)):
        return table, {}
    return replace(table, rows=table.rows[1:]), dict(zip(table.columns, map(column_key, cells), strict=True))


def _choose_column(table: Table, scorer: str | None) -> tuple[str, str | None]:
    """The column of the stages, and the ``scorer`` if that is still to be found among its rows."""
    column, *others = stage_columns(table.columns)
    # Beside a plain "stage", a column such as stage_manual is a scorer's, and stage_confidence is not.
    others = others or [
        each
        for each in table.columns
        if each != column and _SCORER.fullmatch(each) and (HUMAN.search(each) or MACHINE.search(each))
    ]
    if others:
        return choose_scorer([column, *others], scorer, table.path), None
    # RemLogic and Nox list stages among other events, and note beside each event the stage that it fell in.
    events = _find(table.columns, _EVENTS)
    if events and _find(table.columns, _ONSETS) and _find(table.columns, _DURATIONS + _ENDS):
        as_events, beside = (set(map(stage_named, set(table.texts(each)))) for each in (events.name, column))
        if as_events & set(STAGES) and as_events >= beside & set(STAGES):
            return events.name, scorer
    return column, scorer


def _staged_rows(table: Table, column: str, among_events: bool) -> list[Row]:
    stages = {text: stage_named(text) for text in set(table.texts(column))}
    rows = zip(table.rows, map(stages.get, table.texts(column)), strict=True)
    return [row for row, stage in rows if stage in STAGES or (stage != UNSCORED and not among_events)]


def _by_epoch_numbers(table: Table, onsets_s: Floats, signal: SignalTimes) -> Floats | None:
    """The onsets that the rows' epoch numbers give, if only these fit the signal. A conflict is told."""
    numbered = _find(table.columns, _EPOCHS)
    cells = table.texts(numbered.name) if numbered else []
    epochs = np.array([parse_number(cell) for cell in cells], float)
    if len(epochs) < 3 or not (np.all(np.diff(epochs) >= 1) and epochs[-1] < _MOST_EPOCHS):
        return None
    step_s = float(np.median(np.diff(onsets_s) / np.diff(epochs)))
    step_s = EPOCH_S if step_s <= 0 or abs(step_s / EPOCH_S - 1) < 0.1 else step_s
    by_number = (epochs - (epochs[0] > 0)) * step_s
    counts_from_0 = np.abs(onsets_s - epochs * step_s).max() < 1
    if counts_from_0 or np.abs(onsets_s - by_number).max() < step_s / 2:
        return None
    sticks_out = onsets_s[0] < -1 or onsets_s[-1] + step_s > (signal.duration_s or math.inf) + 1
    fits = sticks_out and signal.ends_at(by_number[-1] + step_s)
    worst = int(np.abs(onsets_s - by_number).round().argmax())
    _log.warning(
        "The times and the epoch numbers of %s disagree: line %d is at %.0f s by its time and at %.0f s by "
        "its number. %s",
        *(table.path, table.rows[worst].line, onsets_s[worst], by_number[worst]),
        "Only the numbers fit the signal, so they are used."
        if fits
        else "The times are used: if the numbers are right, remove the times.",
    )
    return by_number if fits else None


def _unnamed_clock(table: Table, *, beside: tuple[Column | None, ...]) -> Column | None:
    """A column of clock times is the onset under any name."""
    taken = {column.name for column in beside if column}
    for index, name in enumerate(table.columns):
        cells = [row.cells[index] for row in table.rows[:20]]
        if name not in taken and len(set(cells)) > 1 and all(map(is_clock_time, cells)):
            return Column(name)
    return None


def _until_ends(times: Times, ends: Times | None) -> Floats:
    if ends is None:
        return np.full(len(times.seconds), np.nan)
    durations_s = ends.seconds - times.seconds
    return durations_s % times.period_s if times.period_s else durations_s


def _are_ends(durations_s: Floats, signal: SignalTimes) -> bool:
    """Visbrain heads the time at which each stage ends "Duration"."""
    rises = len(durations_s) > 1 and bool(np.all(np.diff(durations_s) > 0))
    return rises and (len(durations_s) > 6 or signal.ends_at(durations_s[-1]))


def _mark_ends(times_s: Floats, stages: list[str], signal: SignalTimes) -> bool:
    """As onsets, these would leave out the first epoch, and the last would begin after the last whole one."""
    if signal.duration_s is None or len(times_s) < 3:
        return False
    steps_s = np.diff(times_s)
    lists_changes = all(one != other for one, other in pairwise(stages))
    ends_first = times_s[0] >= EPOCH_S if lists_changes else np.all(np.abs(steps_s - times_s[0]) < 0.5)
    return bool(ends_first and -1 < signal.duration_s - times_s[-1] < min(steps_s.min(), EPOCH_S))


def _in_order(table: Table, durations_s: Floats, signal: SignalTimes) -> Floats:
    numbered = _find(table.columns, _EPOCHS)
    if numbered is None and len(set(durations_s.tolist())) == 1 and signal.duration_s and durations_s[0] > 0:
        places = np.array([row.line for row in table.rows]) - table.rows[0].line
        epochs = signal.duration_s / durations_s[0]
        if len(places) < math.floor(epochs) <= places[-1] + 1 <= math.ceil(epochs):
            _log.warning("The empty lines of %s fit the signal as unscored epochs.", table.path)
            return np.asarray(places * durations_s)
        if len(places) < min(math.floor(epochs), places[-1] + 1):
            _log.warning("The empty lines of %s are skipped: write ? for an unscored epoch.", table.path)
    if numbered is None or len(set(durations_s.tolist())) != 1:
        return np.asarray(np.cumsum(durations_s) - durations_s)
    epochs = table.numbers(numbered.name)
    return np.asarray((epochs - (0 if 0 in epochs else 1)) * durations_s)


def _require_onsets(table: Table, onsets_s: Floats) -> None:
    if not np.isfinite(onsets_s).all():
        line = table.rows[int(np.argmin(np.isfinite(onsets_s)))].line
        raise StreamscoreError(
            f"Line {line} of {table.path} has no onset that can be read: give seconds or a clock time, or "
            "remove the line."
        )
