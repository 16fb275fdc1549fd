"""The report's numbers and page, and the summary that a notebook's cell shows."""

from itertools import groupby
from pathlib import Path

from streamscore.core._messages import Payload
from streamscore.core._modes import MODES
from streamscore.outputs.notebook._lanes import BLANK_COLOUR, INDEX_COLOUR, lanes_of, runs_of
from streamscore.outputs.report._html import templates
from streamscore.outputs.report._report import check_target, report_of
from streamscore.scoring._scored import Scored

_MOST_POINTS = 600


def statistics(scored: Scored) -> Payload:
    return report_of(scored).numbers()


def write_report(scored: Scored, out: Path) -> None:
    check_target(out, [scored.path] if scored.path else [])
    report_of(scored).write(out)


def summary_html(scored: Scored) -> str:
    """With no script and no style sheet, which notebooks and their viewers strip."""
    values = scored.column(MODES[scored.mode].value_key)
    lanes = lanes_of(scored) if scored.mode == "sleep" else []
    return (
        templates()
        .get_template("cell.html")
        .render(
            numbers=statistics(scored),
            steps=len(values),
            duration_min=len(values) * scored.step_s / 60,
            lanes=[(lane, list(runs_of(values, lane.stage))) for lane in lanes],
            curves=[] if lanes else _curves(values),
            blanks=list(runs_of(values, None)),
            blank_colour=BLANK_COLOUR,
            index_colour=INDEX_COLOUR,
        )
    )


def _curves(index: list[float | None]) -> list[str]:
    points = list(enumerate(index))[:: 1 + len(index) // _MOST_POINTS]
    return [
        " ".join(f"{second},{100 - (value or 0):.0f}" for second, value in run)
        for is_blank, run in groupby(points, lambda point: point[1] is None)
        if not is_blank
    ]
