"""Tells a hypnogram's format by its content, and finds what its remarks and companion files explain."""

import json
import re
from collections.abc import Container
from contextlib import suppress
from datetime import datetime
from pathlib import Path

from streamscore.acquisition.files.formats._mne import file_for_mne
from streamscore.core._messages import STAGES
from streamscore.labels._entries import Entries, SignalTimes
from streamscore.labels._placing import counted_from
from streamscore.labels._stage_names import UNSCORED, codes_in_legend, stage_named
from streamscore.labels.formats._annotations import (
    is_wfdb_annotation,
    read_edf_stages,
    read_mne_stages,
    read_wfdb_stages,
)
from streamscore.labels.formats._lists import NUMPY_MAGIC, json_table, numpy_table
from streamscore.labels.formats._luna import is_luna, read_luna
from streamscore.labels.formats._no_header import table_without_header
from streamscore.labels.formats._table import is_header, read_stage_table, stage_columns
from streamscore.labels.formats._xml import read_xml
from streamscore.storage._packed import read_head
from streamscore.storage._table import Table, find_table, parse_number
from streamscore.storage._text import MAX_TEXT_CHARACTERS, is_text, read_text
from streamscore.storage.edf._header import is_edf

_STATED_EPOCH = re.compile(
    r"(?:value per|epoch[ _](?:length|duration)|rate)\W*(\d+(?:[.,]\d+)?) ?s"
    r"|^\W*(?:epoch[ _](?:length|duration)|time_base|time)(?: ?[(\[]s[)\]]|_s|_sec)?"
    r"[ \t:=,;]+(\d+(?:\.\d+)?)\W*$",
    re.IGNORECASE | re.MULTILINE,
)
# Such an entry would pass for a header.
_UNSCORED_STAGE = re.compile(r"(sleep[ _]?)?stage[ _]?(\?|unknown\b|unscored\b)", re.IGNORECASE)
_MNE_ORIGIN = re.compile(r"orig_time ?: ?(\d{4}-[-\d :.]+\d)")
_ELAN_HEADER = re.compile(r"^(?=time_base|sampling_period|epoch_nb|epoch_list)", re.MULTILINE)
_ELAN_LEGEND = "# 0: W, 1: N1, 2: N2, 3: N3, 4: N3, 5: REM, -1: ?, -2: ?"


def read_entries(path: Path, signal: SignalTimes, *, codes: Container[str], scorer: str | None) -> Entries:
    """``codes`` are those that the user explains."""
    if is_edf(path) and not is_text(path):
        return read_edf_stages(path, signal)
    if readable := file_for_mne(path):
        return read_mne_stages(readable, signal)
    if is_wfdb_annotation(path):
        return read_wfdb_stages(path, codes)
    if read_head(path, len(NUMPY_MAGIC)) == NUMPY_MAGIC:
        return read_stage_table(numpy_table(path, read_head(path, MAX_TEXT_CHARACTERS)), signal, scorer)
    text = read_text(path)
    if re.match(r"\s*<[?!\w]", text):
        return read_xml(path, text, signal, scorer)
    if re.match(r"\s*(\{|\[\s*[-\d\"{\[\]nN])", text):
        return read_stage_table(json_table(path, text), signal, scorer)
    lines = _ELAN_HEADER.sub("# ", _UNSCORED_STAGE.sub("?", text)).split("\n")
    if is_luna(path, lines):
        return read_luna(path, lines, signal, scorer)

    def is_header_and_no_stage(keys: tuple[str, ...]) -> bool:
        return is_header(keys) and (line := " ".join(keys)) not in codes and stage_named(line) not in STAGES

    table = find_table(path, lines, is_header_and_no_stage) or table_without_header(
        lines, path, codes, signal
    )
    remarks = [*(lines[: table.rows[0].line - 1] if table.rows else []), *_companion_remarks(table)]
    if lines[0].startswith("# time_base"):
        remarks.append(_ELAN_LEGEND)
    stated = _STATED_EPOCH.search("\n".join(remarks))
    epoch_s = parse_number(stated[1] or stated[2]) if stated else None
    found = read_stage_table(table, signal, scorer, epoch_s=epoch_s)
    if origin := _MNE_ORIGIN.search("\n".join(remarks)):
        with suppress(ValueError):
            found = counted_from(datetime.fromisoformat(origin[1]), found.entries, signal, path)
    # Luna marks the epochs before lights off so.
    lights_on = {"l": UNSCORED} if path.suffix.lower() == ".eannot" else {}
    return found._replace(legend={**found.legend, **lights_on, **codes_in_legend(reversed(remarks))})


def _companion_remarks(table: Table) -> list[str]:
    """BIDS explains the codes of a TSV file in a JSON file, and Visbrain those of a list in a text file."""
    path = table.path
    if (description := path.with_name(f"{path.stem}_description.txt")).is_file():
        lines = read_text(description).split("\n")
        return [re.sub(r"^(?!time)(\w+)\s+(-?\d+)\s*$", r"\2: \1", line) for line in lines]
    if path.suffix.lower() != ".tsv" or not (sidecar := path.with_suffix(".json")).is_file():
        return []
    try:
        levels = json.loads(read_text(sidecar))[stage_columns(table.columns)[0]]["Levels"]
        return [f"{code}: {name}" for code, name in levels.items()]
    except (ValueError, KeyError, TypeError, AttributeError):
        return []
