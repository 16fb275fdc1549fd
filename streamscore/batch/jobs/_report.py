"""What `report` makes of a recording or a file."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamscore.acquisition.files.monitors._reference import read_reference
from streamscore.batch.jobs._export import find_recording
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import Mode
from streamscore.outputs.report._report import Report, check_target, report_of
from streamscore.scoring._gather import gather
from streamscore.storage._recording import Recording, is_recording
from streamscore.waves._settings import WaveSettings


def write_report(
    paths: Sequence[Path],
    out: Path | None,
    request: LeadRequest,
    *,
    mode: Mode | None,
    model: str | None,
    night: int | None,
    numbers_only: bool,
    waves: WaveSettings | None = None,
    reference: Path | None = None,
    reference_column: str | None = None,
) -> Report:
    """With ``numbers_only``, a page is written only where ``out`` asks for one."""
    paths = list(map(find_recording, paths))
    if out is None and not numbers_only:
        name = Recording(paths[0]).folder.resolve().name if is_recording(paths[0]) else paths[0].stem
        out = Path(f"{name}-report.html" if night is None else f"{name}-night{night}-report.html")
    if out is not None:
        check_target(out, [*paths, reference] if reference else paths)
    if reference_column and not reference:
        raise StreamscoreError("--reference-column names a column of --reference: give that file too.")
    index = read_reference(reference, reference_column) if reference else None
    read = partial(gather, request=request, mode=mode, model=model, waves=waves)
    scored = read(paths)
    if index and scored.mode != "anesthesia":
        raise StreamscoreError("--reference is drawn beside a depth index: give --mode anesthesia.")
    report = replace(report_of(scored, night, read=None if paths[1:] else read), reference=index)
    if out is not None:
        report.write(out)
    return report
