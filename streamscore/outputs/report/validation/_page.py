"""An evaluation as one HTML file, with what a paper on a sleep tracker reports."""

from collections.abc import Mapping, Sequence
from importlib import resources
from typing import NamedTuple

from streamscore.core._messages import EPOCH_S, Payload
from streamscore.outputs.page._decisions import put_stage, start_decisions
from streamscore.outputs.report._html import render_page, templates
from streamscore.outputs.report.validation._figures import MAIN_FIGURES, Figure

Stages = Sequence[str | None]


class Hypnograms(NamedTuple):
    """One night's labels, and the whole-night decisions of each model by its title."""

    subject: str
    name: str
    labels: Stages
    decisions: dict[str, Stages]


def render_validation(
    results: Mapping[str, Payload], nights: Sequence[Hypnograms], *, is_reviewed: bool
) -> bytes:
    """``results`` holds what `evaluate --json` prints of each model, by its title."""
    own = resources.files(__package__)
    plots = [
        [_plot(figure, result) for figure in MAIN_FIGURES if figure.within(result["night_figures"])]
        for result in results.values()
    ]
    stacks = [
        [[title, _encode(stages)] for title, stages in [("Labels", night.labels), *night.decisions.items()]]
        for night in nights
    ]
    return render_page(
        templates().from_string((own / "validation.html").read_text("utf-8")),
        (own / "validation.js").read_text("utf-8"),
        (own / "validation.css").read_text("utf-8"),
        results=results,
        nights=nights,
        is_reviewed=is_reviewed,
        charts={"plots": plots, "stacks": stacks},
    )


def _plot(figure: Figure, result: Payload) -> Payload:
    pairs = ((night["name"], figure.within(night["figures"])) for night in result["nights"])
    return {
        "title": f"{figure.title}, {figure.unit}".removesuffix(", "),
        **figure.within(result["night_figures"]),
        "points": [[name, pair["labelled"], pair["decided"]] for name, pair in pairs if pair],
    }


def _encode(stages: Stages) -> Payload:
    series = start_decisions("sleep", kept_s=len(stages) * EPOCH_S)
    for epoch, stage in enumerate(stages):
        put_stage(series, {"epoch": epoch, "stage": stage})
    return series.encode()
