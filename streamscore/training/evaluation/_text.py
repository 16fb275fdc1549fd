"""The result of a sleep evaluation, for people."""

from collections.abc import Mapping, Sequence
from typing import Any

from streamscore.outputs.report.validation._figures import MAIN_FIGURES
from streamscore.storage._text import aligned, or_dash, printable
from streamscore.training.evaluation._agreement import PASSES
from streamscore.training.evaluation._metrics import DECLINED

_NIGHTS_LISTED = 12


def describe_evaluation(result: dict[str, Any]) -> str:
    sections = [
        _heading(result),
        _overall(result),
        _by_stage(result),
        _figure_errors(result),
        _calibration(result),
        _by_night(result),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def compare_evaluations(results: Mapping[str, dict[str, Any]]) -> str:
    """One table of several models and methods, by their titles."""
    rows = []
    for title, result in results.items():
        sleep = result["night_figures"].get("total_sleep_min")
        rows.append(
            [
                title + " (W or S)" * (result["stages"] == ["W", "S"]) + " *" * result["optimistic"],
                f"{len(result['nights']):,}",
                *_agreement_cells(result),
                _figure(result["classes"]["2"]["kappa"]),
                *([f"{sleep['bias']:+z.1f}", f"{sleep['mean_absolute_error']:.1f}"] if sleep else "--"),
            ]
        )
    header = ["", "nights", "accuracy", "kappa", "macro-F1", "declined", "W/S kappa", "sleep bias", "error"]
    lines = [
        *_table(header, rows),
        "",
        "Agreement is that of the stages that `score` gives. A declined epoch counts as wrong.",
        "The last two columns are the mean and the mean absolute error of total sleep, in minutes.",
    ]
    if any(result["optimistic"] for result in results.values()):
        lines.append("* OPTIMISTIC: fitted on subjects that it is judged on. Expect less on others.")
    return "\n".join(lines)


def _heading(result: dict[str, Any]) -> list[str]:
    if "model" in result:
        judged = f"Model {printable(result['model'])}"
    else:
        judged = f"Method {result['method']}, {result['folds']} folds of {result['split']}"
    nights, subjects = _count(len(result["nights"]), "night"), _count(result["subjects"], "subject")
    lines = [f"{judged}: {result['epochs']:,} labelled epochs in {nights} of {subjects}."]
    if result["optimistic"]:
        lines.append(
            "OPTIMISTIC: the model was fitted on subjects that it is judged on. Expect less on others."
        )
    if margins := " or ".join(f"{minutes:g}" for minutes in result.get("wake_margins_min", ())):
        lines.append(f"Wake is cut to {margins} min on either side of sleep.")
    if result["lacking_features"]:
        lines.append(
            f"The tables lack up to {result['lacking_features']} of the features; the others decide."
        )
    if result["stages"] == ["W", "S"]:
        lines.append("Judged on wake (W) against sleep (S) only.")
    return lines


def _overall(result: dict[str, Any]) -> list[str]:
    passes = {name.replace("_", " "): result[name] for name in PASSES}
    rows = [
        [
            name,
            *_agreement_cells(figures),
            f"{figures['stage_changes']['decisions']:,} (labels {figures['stage_changes']['labels']:,})",
        ]
        for name, figures in passes.items()
    ]
    header = ["decisions", "accuracy", "kappa", "macro-F1", "declined", "stage changes"]
    below = f"Below: the {result['decisions'].replace('_', '-')} decisions."
    return [*_table(header, rows), f"A labelled epoch that was declined counts as wrong. {below}"]


def _by_stage(result: dict[str, Any]) -> list[str]:
    rows = [
        [stage, *(f"{count:,}" for count in decided.values()), _figure(result["f1"][stage])]
        for stage, decided in result["confusion"].items()
    ]
    return _table(["label \\ decision", *result["stages"], DECLINED, "F1"], rows)


def _figure_errors(result: dict[str, Any]) -> list[str]:
    rows = [
        [
            f"{figure.title}, {figure.unit}".removesuffix(", "),
            f"{errors['labelled_mean']:.1f}",
            f"{errors['bias']:+z.1f}",
            or_dash(errors["limits_of_agreement"], "{0[0]:+z.1f} to {0[1]:+z.1f}"),
            f"{errors['mean_absolute_error']:.1f}",
            or_dash(errors["within_margin"], "{:.0%}"),
        ]
        for figure in MAIN_FIGURES
        if (errors := figure.within(result["night_figures"]))
    ]
    header = ["whole-night figure", "labels", "bias", "95% limits", "mean error", "within margin"]
    return _table(header, rows) if rows else []


def _calibration(result: dict[str, Any]) -> list[str]:
    rows = [
        [f"{part['confidence']:.2f}", f"{part['accuracy']:.2f}", f"{part['epochs']:,}"]
        for part in result["calibration"]
    ]
    error = f"Calibration error: {_figure(result['calibration_error'])}"
    return [*_table(["confidence", "accuracy", "epochs"], rows), error]


def _by_night(result: dict[str, Any]) -> list[str]:
    nights, title = result["nights"], "night"
    if len(nights) > _NIGHTS_LISTED:
        judged = [night for night in nights if night["kappa"] is not None]
        nights, title = sorted(judged, key=lambda night: night["kappa"])[:5], "worst nights"
    rows = [[printable(night["name"]), f"{night['epochs']:,}", *_agreement_cells(night)] for night in nights]
    lines = _table([title, "epochs", "accuracy", "kappa", "macro-F1", "declined"], rows)
    if result["night_kappa"] and len(result["nights"]) > 1:
        lines.append(
            "Kappa over nights: median {median:.3f}, quartiles {lower_quartile:.3f} to {upper_quartile:.3f}, "
            "range {min:.3f} to {max:.3f}".format(**result["night_kappa"])
        )
    return lines


def _agreement_cells(figures: dict[str, Any]) -> list[str]:
    declined = or_dash(figures["declined_share"], "{:.1%}")
    return [*(_figure(figures[key]) for key in ("accuracy", "kappa", "macro_f1")), declined]


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[str]:
    return aligned([header, *rows], left=(0,))


def _figure(value: float | None) -> str:
    return or_dash(value, "{:.3f}")


def _count(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"
