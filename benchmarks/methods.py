"""Compares the published methods on the recordings of DATA/nights/manifest.csv, and prints Markdown tables.

    python benchmarks/methods.py DATA [--only NAME ...]

NAME is a method, `default` (the shipped model's row), or a table: `ready-made`, `wake-sleep`, `weighting`.
"""

import argparse
import logging
import time
from dataclasses import replace
from itertools import permutations
from pathlib import Path

import numpy as np
from sklearn.model_selection import KFold
from sklearn.neighbors import KNeighborsClassifier
from streamscore.models._fit_methods import FITTED_METHODS, draw_epochs, fit_model, read_recordings

from streamscore.core._lead import LeadRequest
from streamscore.core._stager import MethodOptions
from streamscore.features.sets._gunes import GUNES_FEATURES
from streamscore.labels._manifest import ManifestRow, read_manifest
from streamscore.methods._catalogue import METHOD_NAMES, create_method
from streamscore.methods._gunes import NEIGHBOURS, find_centres
from streamscore.methods._xing import find_clusters
from streamscore.scoring._models import load_model
from streamscore.scoring._scorer import start_scorer
from streamscore.scoring._whole_signal import open_signal
from streamscore.training._nights import load_nights
from streamscore.training.evaluation._agreement import decide_night, summarize
from streamscore.training.evaluation._folds import cross_validate

FOLDS = 5
IN_THE_PAPER = {
    "default": "",
    "xing": "79.4%",
    "fehrmann-anfis": "65.5% / 0.57",
    "fehrmann-svm": "65.6% / 0.57",
    "gunes-knn": "82.2%",
    "gunes-tree": "68.9%",
    "mporas": "92.5%",
    "farag": "87.6%",
}


def find_recordings(folder):
    return [
        ManifestRow(subject=path.stem, path=path, labels=path.with_suffix(".txt"), channel=None)
        for path in sorted(folder.glob("*.edf"))
    ]


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*titles):
    print_row(*titles)
    print("|---|" + "--:|" * (len(titles) - 1))


def show(figures):
    return f"{figures['accuracy']:.1%} / {figures['kappa']:z.2f}"


def milliseconds_an_epoch(model, row):
    """CPU time of the whole live path: conditioning, features, provisional decisions and any refitting."""
    signal = open_signal(row.path, LeadRequest())
    chunks = list(signal.chunks())
    start_scorer(signal.lead, model, provisional=True).push(chunks[0])
    scorer = start_scorer(signal.lead, model, provisional=True)
    started = time.process_time()
    epochs = sum(message.topic == "stage" for chunk in chunks for message in scorer.push(chunk))
    return (time.process_time() - started) / epochs * 1000


def compare(name, rows):
    if name in ("default", "xing"):  # These see no label here, so no split changes their decisions.
        model = load_model(None if name == "default" else name)
        in_epochs = in_blocks = apart = [
            decide_night(night, model) for night in load_nights(rows, model.features)
        ]
        fitting = ""
    else:
        method = create_method(name, MethodOptions())
        nights = load_nights(rows, method.features)
        in_epochs, in_blocks, apart = (
            cross_validate(method, nights, folds=folds, split=split)
            for split, folds in (("epochs", FOLDS), ("blocks", FOLDS), ("subjects", len(nights)))
        )
        started = time.process_time()
        model = method.fit(nights, name=name)
        fitting = f"{time.process_time() - started:.1f}"
    longest = max(rows, key=lambda row: row.path.stat().st_size)
    print_row(
        f"`{model.name}`" + ", W or S" * (name == "xing"),
        IN_THE_PAPER[name],
        *(show(summarize(decided)) for decided in (in_epochs, in_blocks, *([night] for night in apart))),
        fitting,
        f"{milliseconds_an_epoch(model, longest):.1f}",
    )


def print_ready_made(data):
    """Each night of DATA/nights in turn is unseen: by the recipe, and by a plain fit on the same data."""
    folders = [data / "nights", data / "ucddb-wake-n3"]
    recordings, rows = read_recordings(folders), [row for each in folders for row in find_recordings(each)]
    unseen = range(len(find_recordings(folders[0])))
    draws = [draw_epochs(without(recordings, index), np.random.default_rng(0)) for index in unseen]
    print_header("model", *(f"`{rows[index].subject}`" for index in unseen), "all three", "fitted plainly")
    for name in FITTED_METHODS:
        models = [fit_model(name, each, seed=0) for each in draws]
        nights = load_nights(rows[: len(unseen)], models[0].features)
        varied = list(map(decide_night, nights, models))
        method = create_method(name, MethodOptions())
        nights = load_nights(rows, method.features)
        plain = [
            decide_night(nights[index], method.fit(without(nights, index), name=name)) for index in unseen
        ]
        cells = [*([night] for night in varied), varied, plain]
        print_row(f"`{name}`", *(f"{summarize(decided)['kappa']:z.2f}" for decided in cells))


def without(items, index):
    return items[:index] + items[index + 1 :]


def print_wake_sleep(data):
    model = replace(load_model("xing"), learns_from_the_night=False)  # Or no decision would be a live one.
    groups = {}
    for folder in ("nights", "ucddb-wake-n3"):
        for night in load_nights(find_recordings(data / folder), model.features):
            clusters = find_clusters(night.features[np.isfinite(night.features).all(axis=1)])
            warning = "no" if clusters and not clusters.doubt else "yes"
            name = f"`{night.subject if folder == 'nights' else folder}`"
            groups.setdefault((name, warning), []).append(decide_night(night, model))
    print_header(
        "recording", "warning", "epochs", "awake", "whole file", "live: declined", "right, of the rest"
    )
    for (name, warning), decided in groups.items():
        result = summarize(decided)
        declined = result["declined_share"]
        print_row(
            f"{len(decided)} of {name}" if len(decided) > 1 else name,
            warning,
            f"{result['epochs']:,}",
            f"{sum(result['confusion']['W'].values()) / result['epochs']:.0%}",
            show(result["whole_night"]),
            f"{declined:.0%}",
            f"{result['accuracy'] / (1 - declined):.1%}" if declined < 1 else "",
        )


def print_weighting(rows):
    """Güneş's k-NN on random epochs, for each reading of which k-means centre weights an epoch."""
    nights = load_nights(rows, GUNES_FEATURES)
    features = np.concatenate([night.features for night in nights])
    stages = np.array([stage or "" for night in nights for stage in night.stages])
    usable = np.isfinite(features).all(axis=1) & (stages != "")
    features, labels = features[usable], np.unique(stages[usable], return_inverse=True)[1]
    stage_count = labels.max() + 1
    pairings = [np.array(pairing) for pairing in permutations(range(stage_count))]
    hits = 0
    for training, test in KFold(FOLDS, shuffle=True, random_state=0).split(features):
        means, centres = features[training].mean(axis=0), find_centres(features[training], stage_count, 0)
        centres = centres[centres[:, -1].argsort()]
        nearest = np.linalg.norm(features[:, None] - centres, axis=2).argmin(axis=1)
        apart = [nearest_centres(column, column[training], stage_count) for column in features.T]
        honest = [means, centres.mean(axis=0), centres[nearest], np.column_stack(apart)]
        leaking = [centres[pairing[labels]] for pairing in pairings]
        hits += np.array(
            [count_hits(features * means / centre, labels, training, test) for centre in honest + leaking]
        )
    unweighted, by_mean, by_nearest, by_feature, *leaked = hits / len(labels)
    print_header("the centre that weights an epoch", "accuracy")
    print_row("none", f"{unweighted:.1%}")
    print_row("the mean of the centres, as in `gunes-knn`", f"{by_mean:.1%}")
    print_row("the centre nearest to the epoch", f"{by_nearest:.1%}")
    print_row("the nearest centre, each feature clustered alone", f"{by_feature:.1%}")
    print_row(
        f"the centre of its true stage: median (range) of the {len(pairings)} ways to pair them",
        f"{np.median(leaked):.1%} ({min(leaked):.1%} to {max(leaked):.1%})",
    )


def nearest_centres(values, training_values, count):
    centres = find_centres(training_values[:, None], count, 0).ravel()
    return centres[np.abs(values[:, None] - centres).argmin(axis=1)]


def count_hits(features, labels, training, test):
    classifier = KNeighborsClassifier(NEIGHBOURS).fit(features[training], labels[training])
    return np.sum(classifier.predict(features[test]) == labels[test])


def main():
    everything = ["default", *METHOD_NAMES, "ready-made", "wake-sleep", "weighting"]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("--only", nargs="+", choices=everything, default=everything, metavar="NAME")
    arguments = parser.parse_args()
    if not (manifest := arguments.data / "nights" / "manifest.csv").is_file():
        parser.error(f"there is no {manifest}")
    rows = read_manifest(manifest)
    logging.disable(logging.WARNING)  # Small folds lack stages, and each would say so.
    if names := [name for name in arguments.only if name in IN_THE_PAPER]:
        splits = ("random epochs", "contiguous blocks", *(f"`{row.subject}` unseen" for row in rows))
        print_header("method", "its paper", *splits, "fitting, s", "an epoch, ms")
        for name in names:
            compare(name, rows)
    if "ready-made" in arguments.only:
        print()
        print_ready_made(arguments.data)
    if "wake-sleep" in arguments.only:
        print()
        print_wake_sleep(arguments.data)
    if "weighting" in arguments.only:
        print()
        print_weighting(rows)


if __name__ == "__main__":
    main()
