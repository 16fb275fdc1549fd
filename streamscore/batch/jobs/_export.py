"""What `export` makes of a recording or a file."""

import logging
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Literal

from streamscore.analysis._stored_nights import list_nights
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import Mode
from streamscore.core._modes import MODES
from streamscore.outputs.export._formats import SUFFIXES, write_export
from streamscore.outputs.report._report import choose_night
from streamscore.scoring._gather import gather
from streamscore.storage._atomic import replace_atomically
from streamscore.storage._corrections import read_review
from streamscore.storage._recording import HEADER_FILE, Recording, is_recording
from streamscore.waves._settings import WaveSettings

_log = logging.getLogger(__name__)

_MAX_LISTED = 10
_LIVE_STAGES = (
    "These are the live stages, each as it was first decided. "
    "The report's stages differ a little: --stages report writes those."
)
_REPORT_STAGES = "These are the report's stages, with any corrections: --stages live writes the live ones."


@dataclass(frozen=True)
class Target:
    path: Path
    _: KW_ONLY
    signal: bool
    annotations_only: bool
    overwrite: bool

    @property
    def suffix(self) -> str:
        return self.path.suffix.lower()

    @property
    def has_samples(self) -> bool:
        return self.signal or (self.suffix in (".edf", ".bdf") and not self.annotations_only)

    def check(self, inputs: Sequence[Path]) -> None:
        out = self.path
        if self.suffix not in SUFFIXES or out.is_dir():
            raise StreamscoreError(
                f"--out takes a file that ends in .edf, .bdf or .csv, or in .tsv for BIDS events, not {out}."
            )
        if self.signal and (self.annotations_only or self.suffix == ".tsv"):
            raise StreamscoreError("A file of annotations or events holds no samples: leave out --signal.")
        if out.exists() and any(file.exists() and out.samefile(file) for file in inputs):
            raise StreamscoreError(f"{out} is an input of this recording: give another --out.")
        if out.is_file() and not self.overwrite:
            raise StreamscoreError(f"{out} exists already: give another --out, or --overwrite to replace it.")


def export_to(
    target: Target,
    paths: Sequence[Path],
    request: LeadRequest,
    *,
    mode: Mode | None,
    model: str | None,
    stages: Literal["live", "report"] | None,
    night: int | None,
    waves: WaveSettings | None = None,
) -> None:
    paths = list(map(find_recording, paths))
    target.check([file for path in paths for file in _inputs(path)])
    if waves and target.suffix == ".csv":
        raise StreamscoreError("This CSV has no room for waves: use `streamscore waves --format csv`.")
    live = stages == "live" or (stages is None and read_review(paths[0]) is None)
    read = partial(gather, request=request, mode=mode, model=model, live=live, may_be_short=True, waves=waves)
    scored = choose_night(read(paths), night, read=None if paths[1:] else read)
    with replace_atomically(target.path) as file:
        contents = write_export(scored, file, target.suffix, samples=target.has_samples)
    if scored.signal.lead.simulated:
        _log.warning("The signal of this recording is simulated.")
    if notice := MODES[scored.mode].notice:
        _log.info(notice)
    _log.info("Wrote %s to %s.", contents, target.path)
    if scored.mode == "sleep" and scored.decisions and not (target.signal and target.suffix == ".csv"):
        _log.info(_LIVE_STAGES if live else _REPORT_STAGES)
    if night is None and is_recording(paths[0]) and not paths[1:]:
        _mention_other_parts(Recording(paths[0]))


def _mention_other_parts(recording: Recording) -> None:
    for number, night in enumerate(list_nights(recording.folder, removed=True), 1):
        if night["recordings"][1:]:
            _log.info("This recording is only part of a night: --night %d writes all of that night.", number)


def find_recording(path: Path) -> Path:
    """A folder that holds a single recording stands for it."""
    if is_recording(path) or not path.is_dir():
        return path
    headers = [*islice(path.glob(f"*/{HEADER_FILE}"), 5000), *islice(path.glob(f"*/*/{HEADER_FILE}"), 5000)]
    newest = sorted((header.parent for header in headers), key=lambda folder: folder.name, reverse=True)
    if len(newest) > 1:
        listed = ", ".join(map(str, newest[:_MAX_LISTED]))
        raise StreamscoreError(f"{path} holds {len(newest)} recordings: give one of them, such as {listed}.")
    if newest:
        _log.info("Using the recording %s.", newest[0])
    return newest[0] if newest else path


def _inputs(path: Path) -> list[Path]:
    """A recording's own files, and the file that it replayed. Earlier exports may lie among them."""
    if not is_recording(path):
        return [path]
    recording = Recording(path)
    own = [file for file in recording.folder.iterdir() if file.suffix.lower() not in SUFFIXES]
    return [*own, Path(recording.header.source)]
