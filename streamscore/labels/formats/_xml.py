"""Hypnograms in XML: Compumedics Profusion, the NSRR, Embla, Philips Alice and Wonambi."""

import math
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, STAGES
from streamscore.labels._entries import Entries, Entry, SignalTimes
from streamscore.labels._stage_names import PROFUSION_CODES, UNSCORED, stage_named
from streamscore.labels.formats._table import read_stage_table
from streamscore.storage._table import Row, Table, parse_number

# A night with all of its events has some 50,000. Each takes far more memory than its text does.
_MAX_ELEMENTS = 1_000_000


class _Dialect(NamedTuple):
    """The paths to each scorer's staging, from there to its rows, and from a row to each column's cell."""

    stagings: str
    rows: str
    columns: dict[str, str]
    lasts_to_the_end: bool = False


# Embla's RemLogic, Philips Alice and Wonambi.
_DIALECTS = (
    _Dialect(".", ".//{*}Event[{*}StartTime]", {"event": "Type", "start": "StartTime", "stop": "StopTime"}),
    _Dialect(".//{*}StagingData/*", "*/{*}Stage", {"stage": "Type", "onset": "Start"}, lasts_to_the_end=True),
    _Dialect(".//rater", "stages/epoch", {"stage": "stage", "onset": "epoch_start", "end": "epoch_end"}),
)


def read_xml(path: Path, text: str, signal: SignalTimes, scorer: str | None) -> Entries:
    root = _parse(path, text)
    for dialect in _DIALECTS:
        if (table := _table(path, root, dialect)).rows:
            found = read_stage_table(table, signal, scorer)
            return found._replace(lasts_to_the_end=dialect.lasts_to_the_end)
    return _read_profusion_or_nsrr(path, root)


def _table(path: Path, root: Element, dialect: _Dialect) -> Table:
    """A cell is an attribute or a child. A staging that is all unscored is left out."""
    rows = []
    for staging in root.iterfind(dialect.stagings):
        scorer = staging.get("name") or staging.tag.rpartition("}")[2]
        found = [
            [(row.get(name) or row.findtext(f"{{*}}{name}", "")).strip() for name in dialect.columns.values()]
            for row in staging.iterfind(dialect.rows)
        ]
        if any(stage_named(name) != UNSCORED for name in {cells[0] for cells in found}):
            rows += [[*cells, scorer] for cells in found]
    return Table(path, ";", (*dialect.columns, "scorer"), [Row(*each) for each in enumerate(rows, start=1)])


def _read_profusion_or_nsrr(path: Path, root: Element) -> Entries:
    if stages := root.findall(".//{*}SleepStages/{*}SleepStage"):
        epoch_s = _number(path, root, "EpochLength", default=EPOCH_S)
        codes = [(stage.text or "").strip() for stage in stages]
        entries = [
            Entry(index * epoch_s, epoch_s, PROFUSION_CODES.get(code, code), f"Epoch {index + 1}")
            for index, code in enumerate(codes)
        ]
        return Entries(entries, "epochs")
    entries = [
        Entry(
            _number(path, event, "Start"), _number(path, event, "Duration") or None, stage, f"Event {index}"
        )
        for index, event in enumerate(root.findall(".//{*}ScoredEvent"), start=1)
        if (stage := _stage(event))
    ]
    if not entries:
        raise StreamscoreError(
            f"{path} is XML with no sleep stages as the NSRR, Profusion, Embla, Alice or Wonambi write them: "
            "export the stages as CSV."
        )
    return Entries(entries, "seconds")


def _parse(path: Path, text: str) -> Element:
    if text.count("<") > 2 * _MAX_ELEMENTS:
        raise StreamscoreError(f"{path} is too large: the limit is {_MAX_ELEMENTS:,} elements of XML.")
    try:
        # The text is decoded already, whatever encoding it declares.
        root: Element = fromstring(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except DefusedXmlException as error:
        raise StreamscoreError(
            f"{path} defines XML entities, which could expand without limit: export it again without them."
        ) from error
    except ParseError as error:
        raise StreamscoreError(f"{path} is not valid XML ({error}): export it again.") from error
    return root


def _stage(event: Element) -> str | None:
    concept, kind = (event.findtext(f"{{*}}{name}", "").strip() for name in ("EventConcept", "EventType"))
    if not concept or (kind and not kind.lower().startswith("stag")):
        return None
    # With no kind, "Artifact" and "Movement" are events, and "MovementTime" and "Unscored" are stages.
    stage = stage_named(concept)
    if stage and (kind or stage in STAGES or re.search("(?i)time|scored", concept)):
        return stage
    return PROFUSION_CODES.get(concept.rpartition("|")[2], UNSCORED if kind else None)


def _number(path: Path, element: Element, name: str, *, default: float | None = None) -> float:
    text = element.findtext(f"{{*}}{name}")
    number = parse_number(text.strip()) if text else default
    if number is None or not math.isfinite(number):
        raise StreamscoreError(f"{path} has a stage whose {name} is no number of seconds: export it again.")
    return number
