"""Lists the nights of a folder of recordings, from a summary that is kept beside each."""

import json
import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from streamscore.analysis._conditions import Condition
from streamscore.analysis._night import break_s, night_so_far, nights_of
from streamscore.analysis._outline import Outline, header_with_stay, outline_of, removed_nights
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, Payload, to_json
from streamscore.core._modes import MODES
from streamscore.scoring._gather import published
from streamscore.storage._atomic import replace_atomically
from streamscore.storage._corrections import corrections_file
from streamscore.storage._recording import (
    ENTRIES_FILE,
    HEADER_FILE,
    LOG_FILE,
    SUMMARY_FILE,
    Recording,
    RecordingHeader,
)

logger = logging.getLogger(__name__)

_VERSION = 2
_DEEPEST_FOLDER = 3
# No night, with its marks, reaches farther from one of its recordings.
_NEIGHBOURHOOD_S = 36 * 3600
_STORED_FIELDS = ("hypnogram", "events", "model", "about", "notes", "margins")


def list_nights(folder: Path, *, since: str = "", removed: bool = False) -> list[Payload]:
    """The nights of a recording, or of all in or below ``folder`` from the one named ``since``, oldest first.

    Replayed and simulated nights are listed only where there are no others, and removed ones if asked for.
    """
    if (folder / HEADER_FILE).is_file():
        nights = [night for outline in _outlines([folder]) for night in _nights_around(outline)]
    else:
        nights = describe_nights(
            list(_outlines(each for each in find_recordings(folder) if each.name >= since))
        )
    return [night for night in own_nights(nights) or nights if removed or not night["removed_by"]]


def own_nights(nights: Iterable[Payload]) -> list[Payload]:
    return [night for night in nights if not (night["simulated"] or night["replay"])]


def latest_night(folder: Path, *, since: str = "") -> Payload | None:
    """``night_so_far`` of a bed's last recording. It reads only the last few."""
    last = next(_outlines(each for each in reversed(_siblings(folder)) if each.name >= since), None)
    return night_so_far(with_neighbours(last)) if last else None


def store_summary(folder: Path) -> list[Payload]:
    """Sum up a recording that is no longer written to, and return the whole nights that it has a part in."""
    outline = _outline(Recording(folder), is_final=True)
    return [night for night in _nights_around(outline) if not night["removed_by"]] if outline else []


def describe_nights(outlines: Sequence[Outline]) -> list[Payload]:
    """The figures of every night in recordings and files of any beds, oldest first.

    Names keep the order of a bed's recordings where their dates do not, as after a clock was wrong.
    """
    ordered = sorted(outlines, key=lambda each: (str(each.path and each.path.parent), each.recording or ""))
    nights = [
        {**night.figures(), "path": str(night.parts[0].outline.path)}
        for _, of_a_bed in groupby(ordered, lambda each: each.path and each.path.parent)
        for night in nights_of(list(of_a_bed))
    ]
    nights.sort(key=lambda night: night["recording"] or night["started_at"] or "")
    return (
        sorted(nights, key=lambda night: night["date"] or "")
        if any(each.is_file for each in outlines)
        else nights
    )


def with_neighbours(outline: Outline) -> list[Outline]:
    """A recording among those beside it that may share a night or a mark with it, in their order."""
    if outline.header is None or outline.path is None:
        return [outline]
    folder = outline.path.resolve()
    siblings = _siblings(folder.parent)
    earlier = [each for each in reversed(siblings) if each.name < folder.name]
    later = [each for each in siblings if each.name > folder.name]
    return [*_follow(outline, earlier, backwards=True)[::-1], outline, *_follow(outline, later)]


def outlines_before(folder: Path | None, header: RecordingHeader) -> list[Outline]:
    """The recordings in a bed's folder that may share a night or a mark with the one that is open."""
    earlier = [each for each in reversed(_siblings(folder)) if each.name < header.recording] if folder else []
    return _follow(Outline(hypnogram="", header=header), earlier, backwards=True)[::-1]


def outline_before(folder: Path, header: RecordingHeader) -> Outline | None:
    """The bed's last recording before the open one, however long ago it was."""
    return next(_outlines(each for each in reversed(_siblings(folder)) if each.name < header.recording), None)


def find_recordings(folder: Path, depth: int = _DEEPEST_FOLDER) -> Iterator[Path]:
    with suppress(OSError):
        if (folder / HEADER_FILE).is_file():
            yield folder
        elif depth:
            for name in sorted(each.name for each in folder.iterdir() if each.name[0] != "."):
                yield from find_recordings(folder / name, depth - 1)


def _nights_around(outline: Outline) -> list[Payload]:
    return [
        {**night.figures(), "path": str(night.parts[0].outline.path)}
        for night in nights_of(with_neighbours(outline))
        if outline in night.outlines
    ]


def _siblings(folder: Path) -> list[Path]:
    with suppress(OSError):
        return [folder / name for name in sorted(each.name for each in folder.iterdir()) if name[0] != "."]
    return []


def _follow(start: Outline, folders: Iterable[Path], *, backwards: bool = False) -> list[Outline]:
    found, reached_s = [start], 0.0
    for outline in _outlines(folders):
        between_s = break_s(outline, found[-1]) if backwards else break_s(found[-1], outline)
        if between_s is None or reached_s > _NEIGHBOURHOOD_S:
            break
        found.append(outline)
        reached_s += between_s + len(outline.hypnogram) * EPOCH_S
    return found[1:]


def _outlines(folders: Iterable[Path]) -> Iterator[Outline]:
    """Of those recordings that are of sleep. A damaged one hides no other."""
    for folder in (found for each in folders for found in find_recordings(each, depth=0)):
        try:
            if outline := _outline(Recording(folder)):
                yield outline
        except (OSError, StreamscoreError) as error:
            logger.warning("%s is left out: %s", folder, error)
        except (ValueError, KeyError, TypeError, AttributeError):
            logger.warning("%s is left out: its %s is damaged.", folder, LOG_FILE)


def _outline(recording: Recording, *, is_final: bool = False) -> Outline | None:
    if not MODES[recording.header.mode].has_nights:
        return None
    folder = recording.folder
    # These files only ever grow, unless they are damaged.
    sizes = [
        file.stat().st_size if file.exists() else 0
        for file in (folder / LOG_FILE, corrections_file(folder), folder / ENTRIES_FILE)
    ]
    logged_before = 0
    with suppress(OSError, ValueError, KeyError, TypeError, IndexError):
        summary = json.loads((folder / SUMMARY_FILE).read_bytes())
        logged_before = int(summary["made_from"][0])
        if (summary["version"], summary["made_from"]) == (_VERSION, sizes):
            return _from_json(summary, recording)
    outline = outline_of(published(recording))
    outline = replace(outline, is_running=False) if is_final else outline
    # A summary of more than the log now holds may be all that is left of the night.
    is_last_copy = logged_before > sizes[0] and not recording.sample_count
    if not (outline.is_running or is_last_copy):
        summary = {
            "version": _VERSION,
            "made_from": sizes,
            "started_at": recording.header.started_at.isoformat(),
            "nights": [night.figures() for night in nights_of([outline])],
            "outline": _to_json(outline),
        }
        with suppress(OSError), replace_atomically(folder / SUMMARY_FILE) as file:
            file.write(to_json(summary).encode())
    return outline


def _to_json(outline: Outline) -> Payload:
    runs = [[len(list(run)), *condition] for condition, run in groupby(outline.conditions)]
    return {**{name: getattr(outline, name) for name in _STORED_FIELDS}, "conditions": runs}


def _from_json(summary: Payload, recording: Recording) -> Outline:
    stored = summary["outline"]
    return Outline(
        **{name: stored[name] for name in _STORED_FIELDS},
        conditions=[each for count, *fields in stored["conditions"] for each in [Condition(*fields)] * count],
        started_at=recording.header.started_at.astimezone(),
        header=header_with_stay(recording),
        removed=removed_nights(recording),
        stored_nights=summary["nights"],
        path=recording.folder,
    )
