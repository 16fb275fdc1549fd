"""The options that `train` and `evaluate` share."""

from pathlib import Path
from typing import Annotated

import typer

from streamscore.batch.jobs._fitting import Fitting
from streamscore.cli.options._batch import JobsOption, StageCodesOption
from streamscore.cli.options._shared import LeadOptions, ModeOption
from streamscore.core._options import Group

ManifestsArgument = Annotated[
    list[Path],
    typer.Argument(
        metavar="MANIFEST...",
        help="CSV files with the columns subject,path,labels,channel, or reviewed files and recordings.",
    ),
]
MethodOption = Annotated[
    list[str] | None,
    typer.Option(
        "--method",
        help="default (if not given), xing, fehrmann-anfis, fehrmann-svm, gunes-knn, gunes-tree, mporas "
        "or farag. Repeat it in evaluate to compare methods.",
    ),
]
AdaptOption = Annotated[
    str | None,
    typer.Option(
        "--adapt", metavar="MODEL", help="Start from this model, such as sleep-v1: for a few nights."
    ),
]
WakeMarginOption = Annotated[
    str | None,
    typer.Option(
        "--wake-margin",
        metavar="MINUTES|all",
        help="Keep only this much wake before and after sleep. By default the manifest's, or else all.",
    ),
]
SeedOption = Annotated[
    int, typer.Option("--seed", min=0, max=2**31 - 1, help="The same seed gives the same result.")
]
EpochSecondsOption = Annotated[
    int | None, typer.Option("--epoch-seconds", metavar="15|30|45|60", help="The epoch length of mporas.")
]
ClustersOption = Annotated[
    int | None, typer.Option("--clusters", metavar="1-4", help="The number of clusters of mporas.")
]
ReferenceColumnOption = Annotated[
    str | None,
    typer.Option(
        "--reference-column",
        metavar="NAME",
        help="In anesthesia mode, the labels' column to compare with. By default bis, or the only one.",
    ),
]


def _fitting(
    *,
    manifests: ManifestsArgument,
    methods: MethodOption = None,
    mode: ModeOption = None,
    adapt: AdaptOption = None,
    seed: SeedOption = 0,
    stage_codes: StageCodesOption = None,
    wake_margin: WakeMarginOption = None,
    request: LeadOptions,
    epoch_seconds: EpochSecondsOption = None,
    clusters: ClustersOption = None,
    reference_column: ReferenceColumnOption = None,
    jobs: JobsOption = 1,
) -> Fitting:
    methods = list(dict.fromkeys(methods or ()))
    return Fitting(**locals())


FittingOptions = Annotated[Fitting, Group(_fitting)]
