"""Prints the agreement of the sleep models, YASA and GSSC with the labels of the same real nights.

    python benchmarks/accuracy.py DATA
    python benchmarks/accuracy.py DATA --sleep-edf

The peers' stages are kept in the user's cache folder, as YASA on the night so far takes many minutes.
"""

import argparse
import sys
from itertools import chain
from pathlib import Path

import numpy as np
import peers
from peer_cache import installed, peer_stages

from streamscore.core._messages import STAGES
from streamscore.labels._manifest import ManifestRow, read_manifest
from streamscore.scoring._models import load_model
from streamscore.training._nights import load_nights
from streamscore.training.evaluation._agreement import decide_night
from streamscore.training.evaluation._folds import cross_validate
from streamscore.training.evaluation._metrics import agreement, stage_changes
from streamscore.training.evaluation._night_figures import pair_figures
from streamscore.training.sleep._method import DefaultMethod

CHANNELS = {"ucddb022": "EEG", "dynamo": "EEG", "SC4001E0-start": "EEG Fpz-Cz"}
# Our models were fitted on Sleep-EDF, the source of the third night, which is therefore not pooled.
POOLED = ("ucddb022", "dynamo")
LIVE, DELAYED, WHOLE = "the past", "1 min more", "whole night"
FIELDS = {LIVE: "live", DELAYED: "revised", WHOLE: "whole_night"}
MODELS = ("sleep-v3", "sleep-v2", "sleep-v1")
NIGHT_FIGURES = {
    "total_sleep_min": "total sleep, min",
    "sleep_latency_min": "latency, min",
    "awakenings": "awakenings",
    "stage_min.N1": "N1, min",
    "stage_min.N3": "N3, min",
    "stage_min.REM": "REM, min",
}
PEERS = (
    ("YASA", LIVE, peers.yasa_night_so_far),
    ("YASA", WHOLE, peers.yasa_whole_night),
    ("GSSC", LIVE, peers.gssc_epoch_by_epoch),
    ("GSSC", WHOLE, peers.gssc_whole_night),
)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA", help="the folder that holds nights/")
    parser.add_argument("--no-peers", action="store_true", help="leave out YASA and GSSC")
    parser.add_argument(
        "--sleep-edf", action="store_true", help="cross-validate on Sleep-EDF instead: 30 min"
    )
    arguments = parser.parse_args()
    folder = arguments.data / ("sleep-edf-features" if arguments.sleep_edf else "nights")
    if not folder.is_dir():
        parser.error(f"{folder} does not exist")
    if arguments.sleep_edf:
        show_sleep_edf(read_manifest(folder / "manifest.csv"))
    else:
        show_beside_peers(folder, arguments.no_peers)


def show_sleep_edf(rows):
    """The shipped models were fitted on these people, which flatters them."""
    method = DefaultMethod()
    nights = load_nights(rows, method.features)
    held_out = cross_validate(method, nights, folds=5)
    results = [("`--method default`, held out", sees, held_out, field) for sees, field in FIELDS.items()]
    for name in MODELS:
        model = load_model(name)
        decided = [decide_night(night, model) for night in nights]
        results.append((f"`{name}`, fitted on them", WHOLE, decided, "whole_night"))
    labels = [night.stages for night in nights]
    show_night_figures(
        [
            (scorer, sees, labels, [getattr(night, field) for night in of])
            for scorer, sees, of, field in results
        ]
    )


def show_night_figures(results):
    """Each result is a scorer, what it sees, and the labels and the stages of the same nights."""
    header = ["bias (mean absolute error)", "sees", "kappa", *NIGHT_FIGURES.values()]
    print(f"| {' | '.join(header)} |\n|---|---|{'--:|' * (len(header) - 2)}")
    of_labels = [pair_figures(night, night) for night in results[0][2]]
    means = [np.mean([night[key].labelled for night in of_labels if key in night]) for key in NIGHT_FIGURES]
    print(f"| mean of the labels | | | {' | '.join(f'{mean:.0f}' for mean in means)} |")
    for scorer, sees, labels, stages in results:
        pairs = [*map(pair_figures, labels, stages)]
        errors = {key: [night[key].error for night in pairs if key in night] for key in NIGHT_FIGURES}
        kappa = agreement([*chain(*labels)], [*chain(*stages)], STAGES)["kappa"]
        cells = [f"{np.mean(errors[key]):+.1f} ({np.abs(errors[key]).mean():.0f})" for key in NIGHT_FIGURES]
        print(f"| {' | '.join([scorer, sees, f'{kappa:.3f}', *cells])} |")


def show_beside_peers(folder, no_peers):
    rows = [
        ManifestRow(name, folder / f"{name}.edf", folder / f"{name}.txt", channel)
        for name, channel in CHANNELS.items()
    ]

    results = []
    for model in MODELS:
        nights = decide(rows, model)
        results += [
            (f"streamscore `{model}`", sees, {night.subject: getattr(night, field) for night in nights})
            for sees, field in FIELDS.items()
        ]
    labels = {night.subject: night.labels for night in nights}
    if installed("GSSC") and not no_peers:
        live = {night.subject: night.live for night in decide(rows, "gssc")}
        results.append(("streamscore `--model gssc`", LIVE, live))
    for peer, sees, score in () if no_peers else PEERS:
        if release := installed(peer):
            stages = {
                row.subject: peer_stages(peer, score, *peers.read_edf(row.path, row.channel)) for row in rows
            }
            results.append((f"{peer} {release}", sees, stages))
        else:
            print(f"{peer} is not installed, and is left out.", file=sys.stderr)

    header = ["scorer", "sees", *(f"kappa, {night}" for night in CHANNELS)]
    header += ["pooled kappa", "accuracy", "macro-F1", "F1 of N1", "stage changes"]
    print(f"| {' | '.join(header)} |\n|---|---|{'---:|' * (len(header) - 2)}")
    for scorer, sees, stages in sorted(results, key=lambda result: (LIVE, DELAYED, WHOLE).index(result[1])):
        print(f"| {' | '.join([scorer, sees, *figures(labels, stages)])} |")
    print()
    show_night_figures(
        [
            (scorer, sees, [labels["ucddb022"]], [stages["ucddb022"]])
            for scorer, sees, stages in results
            if sees == WHOLE
        ]
    )


def decide(rows, model_name):
    model = load_model(model_name)
    return [decide_night(night, model) for night in load_nights(rows, model.features)]


def figures(labels, stages):
    kappas = [agreement(labels[night], stages[night], STAGES)["kappa"] for night in CHANNELS]
    all_labels, all_stages = (
        [each for night in POOLED for each in (*of[night], None)] for of in (labels, stages)
    )
    pooled = agreement(all_labels, all_stages, STAGES)
    values = [*kappas, pooled["kappa"], pooled["accuracy"], pooled["macro_f1"], pooled["f1"]["N1"]]
    return [*(f"{value:.2f}" for value in values), f"{stage_changes(all_labels, all_stages)['ratio']:.0%}"]


if __name__ == "__main__":
    main()
