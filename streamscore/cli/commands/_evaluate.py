import json
from pathlib import Path
from typing import Annotated, Literal

import typer

from streamscore.cli.options._fitting import FittingOptions
from streamscore.cli.options._shared import JsonOption, SchedulerOption
from streamscore.core._options import Option


def evaluate(
    *,
    models: Annotated[
        list[str] | None,
        Option(
            "A model, as `score` takes it. Repeat it to compare models.", metavar="NAME|PATH", name="model"
        ),
    ] = None,
    fitting: FittingOptions,
    folds: Annotated[
        int | None,
        typer.Option(
            "--folds",
            min=2,
            help="How many times to fit --method, each time holding a part out. By default 5.",
        ),
    ] = None,
    split: Annotated[
        Literal["subjects", "blocks", "epochs"] | None,
        Option("What a fold holds out. By default subjects; blocks and epochs give optimistic figures."),
    ] = None,
    as_json: JsonOption = False,
    report: Annotated[Path | None, Option("Also write a validation report.", metavar="FILE.html")] = None,
    out: Annotated[
        Path | None,
        Option("A folder for each night's decisions, which skips finished nights.", metavar="DIR"),
    ] = None,
    scheduler: SchedulerOption = None,
) -> None:
    """Measure agreement with labels: of a fitted --model, or of a --method over --folds."""
    from streamscore.batch._per_file import print_text
    from streamscore.batch.jobs._evaluate import evaluate_manifests

    found = evaluate_manifests(
        fitting, models=models or [], folds=folds, split=split, report=report, out=out, scheduler=scheduler
    )
    text = json.dumps(found.figures(), allow_nan=False) if as_json else found.describe()
    print_text(text.rstrip("\n") + "\n")
    if report is not None:
        found.write_report(report)
    found.raise_if_incomplete()
