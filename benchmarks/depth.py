"""Measures anesthesia mode, and prints the figures of its reference page and its models' cards.

    python benchmarks/depth.py DATA [PART...]

With no PART, all of them run. `held-out` fits five models, and takes most of the time.
"""

import argparse
import csv
import time
from functools import cache, partial
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from streamscore.acquisition.files._open import open_file
from streamscore.acquisition.simulator._operation import Operation
from streamscore.acquisition.simulator._signal import simulate
from streamscore.core._lead import Chunk, Lead, LeadRequest
from streamscore.depth._scorer import DepthScorer
from streamscore.labels._manifest import read_manifest
from streamscore.live.bed._events import Events
from streamscore.scoring._models import load_model
from streamscore.training.depth._cases import load_case, show_case
from streamscore.training.depth._evaluation import BIS_LAG_S, describe_depth, evaluate_cases
from streamscore.training.depth._fitting import fit_cases
from streamscore.training.evaluation._folds import DEFAULT_FOLDS, subject_folds

CASE_RATE_HZ, OTHER_RATE_HZ, PROPOFOL_RATE_HZ = 125, 128, 1024
STRETCH_S = 90
RATIO_WINDOW_S = 63
MODELS = [load_model(f"depth-v{number}") for number in (1, 2, 3)]
SHIPPED = MODELS[-1]


def score(samples_uv, rate_hz, model=SHIPPED):
    scorer = DepthScorer(Lead(source="benchmark", label="EEG", rate_hz=rate_hz), model)
    return scorer.push(Chunk(samples_uv)) + scorer.flush()


@cache
def score_file(path, model):
    source = open_file(path, LeadRequest())
    return score(samples_of(source), source.lead.rate_hz, model)


def column(messages, key="index"):
    return np.array([getattr(message, key) for message in messages], dtype=float)


def samples_of(source):
    return np.concatenate([chunk.samples_uv for chunk in source.chunks()])


def read(path):
    return samples_of(open_file(path, LeadRequest()))


def rows_of(data):
    return read_manifest(data / "anesthesia/manifest.csv")


def line(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def compare(title, measure):
    line(title, *map(measure, MODELS))


def held_out(data):
    rows = rows_of(data)
    cases = [load_case(row, LeadRequest()) for row in rows]
    folds = subject_folds([row.subject for row in rows], DEFAULT_FOLDS, seed=0)
    fitted = [
        fit_cases([case for case in cases if folds[case.subject] != fold], name="held-out", seed=0)
        for fold in range(DEFAULT_FOLDS)
    ]
    models = [fitted[folds[row.subject]] for row in rows]
    shown = [show_case(row, LeadRequest(), model) for row, model in zip(rows, models, strict=True)]
    print(describe_depth({"folds": DEFAULT_FOLDS, **evaluate_cases(shown)}), end="\n\n")
    times_s = []
    for case, model in zip(cases, models, strict=True):
        awake_uv, deep_uv = typical_stretches(case, read(rows[len(times_s)].path))
        times_s.append([seconds_to_half(awake_uv, deep_uv, model), seconds_to_half(deep_uv, awake_uv, model)])
    for name, found_s in zip(("awake to anesthetised", "the reverse"), np.transpose(times_s), strict=True):
        within = f"{(found_s <= 15).sum()} of {len(found_s)} within 15 s"
        line(name, f"half covered after {np.median(found_s):g} s", within, f"at most {found_s.max()} s")


def typical_stretches(case, samples_uv):
    """Of the stretches with BIS over 80, and of those under 55, the one with the fewest faults."""
    bis = np.interp(np.arange(len(case.usable)) + BIS_LAG_S, case.times_s, case.bis)
    good_s = sliding_window_view(case.usable, STRETCH_S).sum(axis=1)
    for fits in (bis > 80, bis < 55):
        start_s = np.argmax(good_s * sliding_window_view(fits, STRETCH_S).all(axis=1))
        yield samples_uv[start_s * CASE_RATE_HZ : (start_s + STRETCH_S) * CASE_RATE_HZ]


def seconds_to_half(before_uv, after_uv, model):
    """From a splice until the index passes the midpoint between the two stretches' own medians."""
    before, after = (np.nanmedian(column(score(one, CASE_RATE_HZ, model))) for one in (before_uv, after_uv))
    index = column(score(np.concatenate([before_uv, after_uv]), CASE_RATE_HZ, model))[STRETCH_S:]
    return 1 + np.argmax(np.append((index - before) / (after - before) >= 0.5, True))


def labelled(paths, model):
    """Each second's index and ratio, the labels' class, and their ratio where they cover its window."""
    found = []
    for path in paths:
        messages = score_file(path, model)
        classes, shares = np.full(len(messages), "", dtype=object), np.full(len(messages), np.nan)
        with path.with_suffix(".csv").open() as file:
            for row in csv.DictReader(file):
                if (second := int(row["time_s"])) < len(messages):
                    classes[second], shares[second] = row["class"], float(row["suppressed"])
        window = np.pad(shares, (RATIO_WINDOW_S - 1, 0), constant_values=np.nan)
        truth = 100 * sliding_window_view(window, RATIO_WINDOW_S).mean(axis=1)
        found.append((column(messages), column(messages, "suppression_ratio"), classes, truth))
    return map(np.concatenate, zip(*found, strict=True))


def describe_class(paths, names, model):
    index, _, classes, _ = labelled(paths, model)
    low, middle, high = np.nanpercentile(index[np.isin(classes, names)], [5, 50, 95])
    return f"{middle:.0f} ({low:.0f}-{high:.0f})"


def ratio_error(paths, model):
    _, ratio, _, truth = labelled(paths, model)
    errors = (ratio - truth)[truth > 10]
    return f"bias {np.nanmean(errors):+.1f}, error {np.nanmean(np.abs(errors)):.1f}, in {len(errors)} s"


def false_ratio(paths, model):
    _, ratio, _, truth = labelled(paths, model)
    return f"mean {np.nanmean(ratio[truth == 0]):.2f}%, in {(truth == 0).sum()} s"


def beside_entropy(path, model):
    index = column(score_file(path, model))
    time_s, entropy = np.genfromtxt(path.with_suffix(".csv"), delimiter=",", skip_header=1).T[:2]
    paired = np.append(index, np.nan)[np.minimum(time_s.astype(int), len(index))]
    both = ~np.isnan(paired) & (entropy > 0)
    if not both.any():
        return "no index"
    medians = f"median {np.median(paired[both]):.0f} beside {np.median(entropy[both]):.0f}"
    correlation = np.corrcoef(paired[both], entropy[both])[0, 1]
    return f"shown {np.mean(~np.isnan(index)):.0%}, r {correlation:.2f}, {medians}"


def describe_waking(paths, model):
    index = np.concatenate([column(score_file(path, model)) for path in paths])
    shown = index[~np.isnan(index)]
    low = f"{np.mean(shown <= 60):.1%} at 60 or less"
    return f"{low}, median {np.median(shown):.0f}, shown {len(shown) / len(index):.0%}"


def amplifiers(data):
    other = data / "anesthesia-other"
    for folder in ("anes-masks", "anes-mindray"):
        paths = sorted((other / folder).glob("*.edf"))
        compare(f"{folder}: index when awake", partial(describe_class, paths, ["awake", "eye-artifact"]))
        compare(f"{folder}: index under steady anesthesia", partial(describe_class, paths, ["ok"]))
        compare(f"{folder}: ratio where the labels give over 10%", partial(ratio_error, paths))
        compare(f"{folder}: ratio where they give none", partial(false_ratio, paths))
    for path in sorted((other / "anes-entropy").glob("*.edf")):
        compare(f"GE Entropy, {path.stem}: beside state entropy", partial(beside_entropy, path))
    for folder in ("openbci-rest", "muse-task", "muse-closed"):
        paths = sorted((data / "headbands" / folder).glob("*.edf"))
        compare(f"{folder}: waking", partial(describe_waking, paths))


def hard_moments(data):
    def of(name, key, start_s, end_s, summary):
        def measure(model):
            return f"{summary(column(score_file(data / f'{name}.edf', model), key)[start_s:end_s]):.0f}"

        return measure

    wandering, blinking = "anesthesia-other/anes-masks/07", "anesthesia-other/anes-mindray/22"
    truth = list(labelled([data / f"{wandering}.edf"], SHIPPED))[-1][1400:1430].mean()
    title = f"a wandering baseline: the ratio, beside {truth:.0f} by the labels"
    compare(title, of(wandering, "suppression_ratio", 1400, 1430, np.mean))
    compare("awake and blinking: the lowest index", of(blinking, "index", 135, 170, np.min))
    compare("case03: the highest ratio", of("anesthesia/case03", "suppression_ratio", 0, None, np.nanmax))


def coloured(colour, rms_uv, count, rate_hz):
    samples = np.random.default_rng(0).normal(size=count)
    if colour == "pink":
        hertz = np.fft.rfftfreq(count, 1 / rate_hz)
        samples = np.fft.irfft(np.fft.rfft(samples) * (hertz >= 0.5) / np.sqrt(np.maximum(hertz, 0.5)), count)
    return rms_uv * samples / samples.std()


def noise(data):
    """Noise on real burst suppression, and on real anesthesia that gives way to total suppression."""
    bursts_uv = read(data / "anesthesia-other/anes-masks/07.edf")[1200 * OTHER_RATE_HZ : 1800 * OTHER_RATE_HZ]
    other_uv = read(data / "anesthesia-other/anes-mindray/24.edf")[300 * OTHER_RATE_HZ : 650 * OTHER_RATE_HZ]
    before_uv = read(rows_of(data)[0].path)[2000 * CASE_RATE_HZ : 2120 * CASE_RATE_HZ]
    total_uv = np.append(before_uv, np.zeros(150 * CASE_RATE_HZ))

    def describe(samples_uv, rate_hz, from_s, model):
        index = column(score(samples_uv, rate_hz, model))[from_s:]
        return f"{np.mean(index > 40):.0%} over 40, {np.mean(np.isnan(index)):.0%} blank"

    for name, samples_uv, rate_hz, from_s in (
        ("burst suppression", bursts_uv, OTHER_RATE_HZ, 150),
        ("burst suppression from its middle", bursts_uv[400 * OTHER_RATE_HZ :], OTHER_RATE_HZ, 0),
        ("burst suppression on Mindray", other_uv, OTHER_RATE_HZ, 253),
        ("total suppression", total_uv, CASE_RATE_HZ, 120 + RATIO_WINDOW_S),
    ):
        for colour, rms_uv in (
            ("white", 2),
            ("white", 3),
            ("white", 5),
            ("pink", 2),
            ("pink", 3),
            ("pink", 5),
        ):
            noisy_uv = samples_uv + coloured(colour, rms_uv, len(samples_uv), rate_hz)
            compare(f"{name}, {rms_uv} µV {colour}", partial(describe, noisy_uv, rate_hz, from_s))


def sudden(data):
    """The stretch of each case with BIS under 55 gives way to a residue of 1 µV."""
    delays_s = []
    for row in rows_of(data):
        time_s, bis = np.genfromtxt(row.labels, delimiter=",", skip_header=1).T[:2]
        end = round(np.median(time_s[(bis > 0) & (bis < 55)])) * CASE_RATE_HZ
        before_uv = read(row.path)[end - STRETCH_S * CASE_RATE_HZ : end]
        after_uv = coloured("white", 1, 30 * CASE_RATE_HZ, CASE_RATE_HZ)
        flags = column(score(np.append(before_uv, after_uv), CASE_RATE_HZ), "suppressed")[STRETCH_S:]
        delays_s.append(1 + int(np.argmax(flags == 1)) if (flags == 1).any() else np.inf)
    print(f"seconds until `suppressed`: {sorted(delays_s)}")


def alerts(data):
    """Limits of 40 and 60. An excursion is missed if it lasts over a minute, and no alert is on within it."""
    line("case", "hours", "alerts", "excursions over a minute", "missed")
    for row in rows_of(data):
        events = Events(anesthesia=True, limits={"index_low": 40, "index_high": 60}, alert_delay_s=None)
        count, seconds = 0, []
        for message in score_file(row.path, SHIPPED):
            count += sum(each["event"] == "alert_begin" for each in events.follow(message, source_is_up=True))
            index, armed = message.index or 50, events.alerts.is_armed
            passed = "index_low" if index < 40 else "index_high" if index > 60 and armed else None
            seconds.append((passed, passed in events.alerts.names))
        runs = [[on for _, on in run] for passed, run in groupby(seconds, lambda each: each[0]) if passed]
        alerted = [any(run) for run in runs if len(run) > 60]
        line(
            row.subject, f"{len(seconds) / 3600:.1f}", *map(str, (count, len(alerted), alerted.count(False)))
        )


def propofol(data):
    samples_uv = np.genfromtxt(data / "anesthesia/propofol-induction-1024hz.csv", skip_header=1)
    noise_uv = coloured("white", np.sqrt(0.07 * PROPOFOL_RATE_HZ / 2), len(samples_uv), PROPOFOL_RATE_HZ)
    clean = column(score(samples_uv, PROPOFOL_RATE_HZ))
    line("signal", "lowest in the first 240 s", "highest in the last 20 s", "largest change")
    for name, varied_uv in {
        "as recorded": samples_uv,
        "with 0.07 µV²/Hz of white noise": samples_uv + noise_uv,
        "gain 0.7": 0.7 * samples_uv,
        "gain 1.4": 1.4 * samples_uv,
    }.items():
        index = column(score(varied_uv, PROPOFOL_RATE_HZ))
        figures = (np.nanmin(index[:240]), np.nanmax(index[-20:]), np.nanmax(np.abs(index - clean)))
        line(name, *(f"{figure:.1f}" for figure in figures))


def simulated(_):
    for seed, rate_hz in enumerate((100, 125, 256, 500, 1024)):
        samples_uv = samples_of(simulate("anesthesia", seed=seed, rate_hz=rate_hz))
        operation = Operation(seed)
        truth = [operation.suppression_ratio(time_s) for time_s in range(1, 3601)]
        errors = [
            np.nanmax(np.abs(column(score(one_uv, rate_hz), "suppression_ratio") - truth))
            for one_uv in (samples_uv, np.clip(np.round(samples_uv), -125, 125))
        ]
        print(f"{rate_hz} Hz: the ratio is at most {errors[0]:.1f} points off, and {errors[1]:.1f} in 8 bits")


def dropouts(data):
    rises = []
    for row in rows_of(data):
        ratio = column(score_file(row.path, SHIPPED), "suppression_ratio")
        changes_s = np.flatnonzero(np.diff(read(row.path))) / CASE_RATE_HZ
        for start_s, end_s in pairwise(changes_s.tolist()):
            if end_s - start_s >= 1:
                around = ratio[max(int(start_s) - 1, 0) : int(end_s) + 3]
                rises += [] if np.isnan(around[0]) else [np.nanmax(around) - around[0]]
    print(f"{len(rises)} constant runs of 1 s or more: the ratio rises by at most {max(rises):.1f} points")
    for row in rows_of(data):
        samples_uv = read(row.path)
        times_s = np.arange(len(samples_uv)) / CASE_RATE_HZ
        resampled_uv = np.interp(np.arange(0, times_s[-1], 1 / OTHER_RATE_HZ), times_s, samples_uv)
        scored = [score_file(row.path, SHIPPED), score(resampled_uv, OTHER_RATE_HZ)]
        highest = (f"{np.nanmax(column(each, 'suppression_ratio')):.0f}" for each in scored)
        line(f"{row.subject}: the highest ratio, as recorded and resampled linearly", *highest)


def filters(data):
    """Undeclared Butterworth filters, on the first 10 min of each case."""
    starts_uv = [read(row.path)[: 600 * CASE_RATE_HZ] for row in rows_of(data)]
    plain = np.concatenate([column(score(one_uv, CASE_RATE_HZ)) for one_uv in starts_uv])
    line("low-pass", "index withheld", "mean change of the rest, where it was over 80")
    for order, cutoff_hz in ((4, 20), (4, 30), (4, 35), (4, 40), (2, 15), (2, 30)):
        sections = signal.butter(order, cutoff_hz, fs=CASE_RATE_HZ, output="sos")
        index = np.concatenate(
            [column(score(signal.sosfilt(sections, one), CASE_RATE_HZ)) for one in starts_uv]
        )
        withheld = np.isnan(index[~np.isnan(plain)]).mean()
        change = f"{np.nanmean((index - plain)[plain > 80]):+.0f}" if withheld < 0.99 else ""
        line(f"order {order}, {cutoff_hz} Hz", f"{withheld:.0%}", change)


def speed(data):
    """CPU time for an hour of a real case, beside SciPy's Welch spectrum of the last 15 s, each second."""
    hour_uv = read(rows_of(data)[0].path)[: 3600 * CASE_RATE_HZ]

    def welch_each_second():
        for stretch_uv in sliding_window_view(hour_uv, 15 * CASE_RATE_HZ)[::CASE_RATE_HZ]:
            signal.welch(stretch_uv, CASE_RATE_HZ, nperseg=CASE_RATE_HZ)

    contestants = (lambda: score(hour_uv, CASE_RATE_HZ), welch_each_second)
    ours_s, peer_s = np.min([[cpu_seconds(one) for one in contestants] for _ in range(3)], axis=0)
    print(f"an hour takes {ours_s:.2f} s; SciPy's spectra alone take {peer_s / ours_s:.1f} times as long")


def cpu_seconds(work):
    started_s = time.process_time()
    work()
    return time.process_time() - started_s


MEASURES = (amplifiers, hard_moments, noise, sudden, alerts, propofol, simulated, dropouts, filters, speed)
PARTS = {part.__name__.replace("_", "-"): part for part in (*MEASURES, held_out)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.parts if name not in PARTS]:
        parser.error(f"there is no part {unknown[0]}: choose from {', '.join(PARTS)}")
    print(f"Where three figures stand side by side, they are of {', '.join(each.name for each in MODELS)}.")
    for name in arguments.parts or PARTS:
        print(f"\n## {name}\n", flush=True)
        PARTS[name](arguments.data)


if __name__ == "__main__":
    main()
