"""Reads a hypnogram of any format onto the grid of 30 s epochs."""

import logging
import math
import re
from bisect import bisect_right
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime, time
from itertools import pairwise
from pathlib import Path
from statistics import mode

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S
from streamscore.labels._entries import Entry, SignalTimes
from streamscore.labels._length import Span, check_length, fit_list
from streamscore.labels._stage_names import (
    UNSCORED,
    code_key,
    code_of,
    parse_stage_codes,
    stage_named,
    translate,
)
from streamscore.labels.formats._read import read_entries
from streamscore.storage._paths import describe_missing
from streamscore.storage._text import printable

_log = logging.getLogger(__name__)

MAX_DAYS = 31
_DEPTHS = frozenset(("N1", "N2", "N3"))
_ALSO_EVENTS = ("MT", "S", UNSCORED)
_MOST_CODES = 20
_SEVERAL_CELLS = re.compile(r"[-+\d.:]+[\s,;|].*|.*[\t,;].*")


def read_hypnogram(
    path: Path,
    *,
    stage_codes: str | None = None,
    scorer: str | None = None,
    started_at: datetime | time | None = None,
    duration_s: float | None = None,
) -> list[str | None]:
    """A stage for each 30 s of the recording: one of ``STAGES``, "MT", "S", or None if unscored.

    ``stage_codes`` is the text of ``--stage-codes``, and ``scorer`` chooses among several stagings.
    ``started_at`` is the recording's start, by which a hypnogram in clock time, or an EDF+ file with a start
    of its own, is put in place. With the recording's ``duration_s``, labels of another length are refused.
    """
    given = parse_stage_codes(stage_codes or "")
    if not path.is_file():
        raise StreamscoreError(f"There is no hypnogram {path}: {describe_missing(path)}.")
    signal = SignalTimes(started_at, duration_s)
    found = fit_list(read_entries(path, signal, codes=given, scorer=scorer), signal, path)
    codes = {**found.legend, **given}
    entries = _without_other_events(found.entries, codes, path) if found.among_events else found.entries
    if not found.among_events:
        _refuse_unknown_layout(entries, codes, path)
    stages = translate({entry.text for entry in entries}, codes, path)
    if found.among_events:
        entries = [entry for entry in entries if stages[entry.text]]
    for entry in entries:
        if stages[entry.text] is None:
            raise StreamscoreError(
                f"{entry.place} of {path} has '{printable(entry.text)}', which is no sleep stage: write W, "
                "N1, N2, N3, REM or ?, or say what it means with --stage-codes."
            )
    if not any(entry.text for entry in entries):
        advice = ", or name its stages with --stage-codes" * any(each.text for each in found.entries)
        raise StreamscoreError(f"{path} holds no sleep stages: give the recording's hypnogram{advice}.")
    entries = [entry._replace(text=stages[entry.text] or UNSCORED) for entry in entries]
    spans = _spans(entries)
    _warn_if_scored_twice(entries, spans, path)
    if found.lasts_to_the_end or not any(entry.duration_s for entry in entries):
        spans = _until_the_end(spans, signal, is_certain=found.lasts_to_the_end)
    check_length(spans, found.placed_by, signal, path)
    return _on_epoch_grid(spans, path)


def _refuse_unknown_layout(entries: list[Entry], codes: Mapping[str, str], path: Path) -> None:
    """No ``--stage-codes`` can mend rows that were not parted into their cells, or samples."""
    unknown = {text for text in {each.text for each in entries} if code_key(text) not in codes}
    unknown = {text for text in unknown if not stage_named(text)}
    rows = {text for text in unknown if code_of(text) is None and _SEVERAL_CELLS.fullmatch(text)}
    if rows or len(unknown) > _MOST_CODES:
        entry = next(each for each in entries if each.text in (rows or unknown))
        raise StreamscoreError(
            f"{entry.place} of {path} has '{printable(entry.text)}', which is no sleep stage, in a layout "
            "that is not known: save the stages as a table with the header onset,duration,stage."
        )


def _warn_if_scored_twice(entries: Sequence[Entry], spans: Sequence[Span], path: Path) -> None:
    """Stagings that no column tells apart, or one that was appended to another."""
    starts_s = [start_s for start_s, _, _ in spans]
    overruled = sum(
        spans[bisect_right(starts_s, each.onset_s + (each.duration_s or 0) / 2) - 1][2] != each.text
        for each in entries
        if each.text not in _ALSO_EVENTS
    )
    if overruled > 2:
        _log.warning(
            "%s gives the same time different stages in %d places, and the shorter or later entry is used: "
            "if it holds two stagings, name them in a column scorer.",
            *(path, overruled),
        )


def _without_other_events(entries: list[Entry], codes: Mapping[str, str], path: Path) -> list[Entry]:
    """Beside named stages, a number is a trigger, and a "Movement" or "Artifact" within one is an event."""
    texts = {entry.text for entry in entries if code_of(entry.text) is None}
    named = {text: codes.get(code_key(text)) or stage_named(text) for text in texts}
    if (_DEPTHS | {"REM"}).isdisjoint(named.values()):
        timed = any(entry.duration_s for entry in entries)
        return [entry for entry in entries if entry.text and (entry.duration_s or not timed)]
    has_depths = not _DEPTHS.isdisjoint(named.values())
    is_staged = _coverage([each for each in entries if named.get(each.text) not in (None, *_ALSO_EVENTS)])

    def is_stage(entry: Entry) -> bool:
        if entry.text not in named:
            return not has_depths
        if named[entry.text] in _ALSO_EVENTS:
            length_s = round(entry.duration_s or 0, 1)
            is_long = length_s >= 20 and length_s % 10 == 0 and not is_staged(entry)
            return is_long or entry.text.casefold().startswith(
                ("stage", "sleep-", "sleep stage", "sleep_stage")
            )
        return named[entry.text] is not None and (bool(entry.duration_s) or not is_staged(entry))

    kept = [entry for entry in entries if is_stage(entry)]
    _warn_of_unknown_stages([each for each in entries if named.get(each.text, "") is None], kept, path)
    return kept


def _coverage(entries: Sequence[Entry]) -> Callable[[Entry], bool]:
    """Tells whether the middle of an entry lies within the stated duration of one of these."""
    spans = sorted((each.onset_s, each.onset_s + each.duration_s) for each in entries if each.duration_s)

    def covers(entry: Entry) -> bool:
        middle_s = entry.onset_s + (entry.duration_s or 0) / 2
        index = bisect_right(spans, (middle_s, math.inf))
        return index > 0 and middle_s < spans[index - 1][1]

    return covers


def _warn_of_unknown_stages(others: Sequence[Entry], stages: Sequence[Entry], path: Path) -> None:
    """An event that lasts whole epochs, where no stage is, is a stage by another name."""
    is_staged = _coverage(stages)
    alike = {each.text for each in others if each.duration_s and each.duration_s % EPOCH_S == 0}
    if unknown := sorted(alike - {each.text for each in others if is_staged(each)}):
        _log.warning(
            "%s has whole epochs of '%s', which count as unscored: if that is a stage, give --stage-codes.",
            *(path, printable("', '".join(unknown), 200)),
        )


def _spans(entries: list[Entry]) -> list[Span]:
    """In order, and with no overlap: a later entry interrupts an earlier one, which then goes on."""
    entries = sorted(entries, key=lambda entry: (entry.onset_s, -(entry.duration_s or 0)))
    onsets_s = [entry.onset_s for entry in entries]
    steps_s = [later - earlier for earlier, later in pairwise(onsets_s) if later > earlier]
    last_s = onsets_s[-1] + min(mode(steps_s or [EPOCH_S]), EPOCH_S)
    spans: list[Span] = []
    running: list[tuple[float, str]] = []
    for entry, next_s in zip(entries, [*onsets_s[1:], math.inf], strict=True):
        now_s = entry.onset_s
        running.append((now_s + entry.duration_s if entry.duration_s else min(next_s, last_s), entry.text))
        while running and now_s < next_s:
            stop_s, stage = running[-1]
            if stop_s > now_s:
                spans.append((now_s, min(stop_s, next_s), stage))
                now_s = spans[-1][1]
            if stop_s <= next_s:
                running.pop()
    return spans or [(onsets_s[0], onsets_s[0], entries[0].text)]


def _until_the_end(spans: list[Span], signal: SignalTimes, *, is_certain: bool) -> list[Span]:
    """A list of changes does not say when the last stage ends. It may last as long as another did."""
    onset_s, stop_s, stage = spans[-1]
    lists_changes = len(spans) > 2 and all(one[2] != other[2] for one, other in pairwise(spans))
    longest_s = max(stop_s - start_s for start_s, stop_s, _ in spans)
    latest_s = math.inf if is_certain else onset_s + longest_s if lists_changes else 0
    if signal.duration_s and stop_s < signal.duration_s <= latest_s:
        return [*spans[:-1], (onset_s, signal.duration_s, stage)]
    return spans


def _on_epoch_grid(spans: list[Span], path: Path) -> list[str | None]:
    """An epoch takes the stage that covers most of it, if at least half of it is scored."""
    end_s = spans[-1][1]
    if end_s > MAX_DAYS * 86400:
        raise StreamscoreError(
            f"{path} runs to {end_s:.3g} s, and the limit is {MAX_DAYS} days: give onsets and durations in "
            "seconds from the start of the recording."
        )
    covered_s: defaultdict[int, defaultdict[str, float]] = defaultdict(lambda: defaultdict(float))
    for start_s, stop_s, stage in spans:
        for epoch in range(max(0, math.floor(start_s / EPOCH_S)), math.ceil(stop_s / EPOCH_S)):
            covered_s[epoch][stage] += min(stop_s, (epoch + 1) * EPOCH_S) - max(start_s, epoch * EPOCH_S)
    stages: list[str | None] = []
    for epoch in range(math.floor(end_s / EPOCH_S + 0.5)):
        shares = covered_s.get(epoch, {UNSCORED: 0.0})
        stage = max(shares, key=shares.__getitem__)
        stages.append(stage if stage != UNSCORED and sum(shares.values()) >= EPOCH_S / 2 else None)
    if not stages:
        raise StreamscoreError(
            f"The stages of {path} end {end_s:g} s into the recording, before its first epoch does: give "
            "onsets and durations in seconds from the start of the recording."
        )
    if not any(stages) and any(stage != UNSCORED for *_, stage in spans):
        raise StreamscoreError(
            f"The stages of {path} last from {spans[0][0]:g} to {end_s:g} s and fill no epoch: give onsets "
            "and durations in seconds from the start of the recording."
        )
    return stages
