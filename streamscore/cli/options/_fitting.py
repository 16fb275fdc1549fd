"""The options that `train` and `evaluate` share."""

from pathlib import Path
from typing import Annotated

import typer

from streamscore.batch.jobs._fitting import Fitting
from streamscore.cli.options._shared import JobsOption, StageCodesOption
from streamscore.core._options import Group, Option
from streamscore.scoring._options import LeadOptions, ModeOption


def _fitting(
    *,
    manifests: Annotated[
        list[Path],
        typer.Argument(
            metavar="MANIFEST...",
            help="CSV files with the columns subject,path,labels,channel, or reviewed files and recordings.",
        ),
    ],
    methods: Annotated[
        list[str] | None,
        Option(
            "default (if not given), xing, fehrmann-anfis, fehrmann-svm, gunes-knn, gunes-tree, mporas "
            "or farag. Repeat it in evaluate to compare methods.",
            name="method",
        ),
    ] = None,
    mode: ModeOption = None,
    adapt: Annotated[
        str | None, Option("Start from this model, such as sleep-v1: for a few nights.", metavar="MODEL")
    ] = None,
    seed: Annotated[int, typer.Option(min=0, max=2**31 - 1, help="The same seed gives the same result.")] = 0,
    stage_codes: StageCodesOption = None,
    wake_margin: Annotated[
        str | None,
        Option(
            "Keep only this much wake before and after sleep. By default the manifest's, or else all.",
            metavar="MINUTES|all",
        ),
    ] = None,
    request: LeadOptions,
    epoch_seconds: Annotated[int | None, Option("The epoch length of mporas.", metavar="15|30|45|60")] = None,
    clusters: Annotated[int | None, Option("The number of clusters of mporas.", metavar="1-4")] = None,
    reference_column: Annotated[
        str | None,
        Option(
            "In anesthesia mode, the labels' column to compare with. By default bis, or the only one.",
            metavar="NAME",
        ),
    ] = None,
    jobs: JobsOption = 1,
) -> Fitting:
    methods = list(dict.fromkeys(methods or ()))
    return Fitting(**locals())


FittingOptions = Annotated[Fitting, Group(_fitting)]
