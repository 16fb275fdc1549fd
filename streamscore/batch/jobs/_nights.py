"""What `nights` makes of files, recordings or folders of them: a row for each night, or each anesthetic."""

import logging
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

from streamscore.analysis._figures import case_figures, stages_of
from streamscore.analysis._outline import Outline, outline_of
from streamscore.analysis._stored_nights import describe_nights, find_recordings, list_nights, own_nights
from streamscore.batch._workers import start_workers
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import Mode, Payload
from streamscore.core._modes import MODES
from streamscore.outputs._progress import progress
from streamscore.scoring._gather import gather
from streamscore.scoring._models import load_model
from streamscore.storage._recording import Recording, is_recording
from streamscore.storage._text import escape_controls

logger = logging.getLogger(__name__)

_SIGNAL_SUFFIXES = (
    *(".edf", ".bdf", ".xdf", ".hea", ".fif", ".vhdr", ".set", ".vital", ".r2a", ".csv", ".zip", ".gz"),
)


def gather_nights(
    paths: Sequence[Path],
    request: LeadRequest,
    model: str | None,
    *,
    own_folder: Path,
    mode: Mode | None = None,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Payload]:
    """Recordings are listed as they were published, unless an option asks to score them afresh."""
    mode = load_model(model, mode).mode if model else mode
    has_nights = MODES[mode or "sleep"].has_nights
    is_stored = has_nights and model is None and request == LeadRequest()
    places = [Recording(path).folder if is_recording(path) else path for path in paths] or [own_folder]
    rows: list[Payload] = []
    inputs = []
    for place in dict.fromkeys(places):
        if paths and not place.is_dir():
            inputs.append(place)
        elif is_stored:
            rows += list_nights(place)
        else:
            inputs += [place] if is_recording(place) else _recordings(place, mode or "sleep")
        inputs += _signal_files(place) if paths and place.is_dir() and not is_recording(place) else []
    if scheduler and model and Path(model).is_file():
        model = str(Path(model).absolute())
    read = partial(_read, request=request, mode=mode, model=model)
    found = list(_read_all(read, inputs, jobs, scheduler, is_alone=inputs == places[:1] == places))
    rows += describe_nights([each for each in found if isinstance(each, Outline)])
    rows += [each for each in found if not isinstance(each, Outline)]
    if has_nights:
        # Both parts of a night may have been named.
        rows = list({(row["path"], row["night"]): row for row in rows}.values())
        rows = [row | {"stages": stages_of(row["hypnogram"])} for row in rows if not row["removed_by"]]
        if len(places) > 1 or not all(row["recording"] for row in rows):
            rows.sort(key=lambda row: row["date"] or "")
    if not paths:
        rows = own_nights(rows)
    if not rows:
        needs = "night in %s: one needs 10 minutes of good signal. For anesthetics, give --mode anesthesia."
        logger.info(f"There is no {needs if has_nights else 'anesthetic in %s.'}", _shown(places[0]))
    return rows


def _read_all(
    read: partial[Outline | Payload],
    inputs: Sequence[Path],
    jobs: int,
    scheduler: str | None,
    *,
    is_alone: bool,
) -> Iterator[Outline | Payload]:
    """A file that cannot be read is named and left out, unless it is the only one that was asked for."""
    # A cluster's workers have another working directory.
    tasks = (partial(read, path.absolute() if scheduler else path) for path in inputs)
    with (
        start_workers(jobs, scheduler, len(inputs)) as workers,
        progress("Scoring", len(inputs) or 1) as advance,
    ):
        for path, outcome in zip(inputs, workers.run(tasks), strict=True):
            for warning in outcome.warnings:
                logger.warning("%s", warning if is_alone else f"{_shown(path)}: {warning}")
            if outcome.value is not None:
                yield outcome.value
            elif is_alone:
                raise StreamscoreError(outcome.error)
            else:
                logger.warning("%s is left out: %s", _shown(path), outcome.error)
            advance()


def _read(path: Path, *, request: LeadRequest, mode: Mode | None, model: str | None) -> Outline | Payload:
    scored = gather(path, request, mode=mode, model=model)
    if MODES[scored.mode].has_nights:
        return outline_of(scored)
    if mode is None:
        raise StreamscoreError(f"{path} is an anesthetic: give --mode anesthesia.")
    is_replay = isinstance(scored.signal, Recording) and scored.signal.header.replay
    return {**case_figures(scored), "replay": is_replay, "path": str(path)}


def _recordings(folder: Path, mode: Mode) -> list[Path]:
    """Replayed and simulated ones only where there are no others."""
    headers = {}
    for each in find_recordings(folder):
        try:
            headers[each] = Recording(each).header
        except (StreamscoreError, OSError) as error:
            logger.warning("%s is left out: %s", _shown(each), error)
    found = [each for each, header in headers.items() if header.mode == mode]
    return [each for each in found if not (headers[each].replay or headers[each].simulated)] or found


def _signal_files(folder: Path) -> list[Path]:
    """A manifest, and a table with the name of another signal file, hold labels and no signal."""
    files = sorted(
        each
        for each in folder.iterdir()
        if each.suffix.lower() in _SIGNAL_SUFFIXES and each.name[0] != "." and each.is_file()
    )
    labelled = {"manifest", *(each.stem for each in files if each.suffix.lower() != ".csv")}
    return [each for each in files if each.suffix.lower() != ".csv" or each.stem not in labelled]


def _shown(path: Path) -> str:
    return escape_controls(str(path))
