"""Prints how well waves are found and cues are placed, beside YASA and a fixed delay after the trough.

    python benchmarks/waves.py DATA [phase] [arousals] [spindles] [slow-waves] [cpu]

Everything of ours is causal, with the live stages. Nights whose waves are upside down are turned over.
"""

import argparse
import csv
import time
from functools import cache
from pathlib import Path

import numpy as np
import yasa
from scipy import signal

from streamscore import Scorer
from streamscore.core._lead import Chunk, Lead, LeadRequest
from streamscore.scoring._whole_signal import open_signal
from streamscore.waves._detector import WaveDetector
from streamscore.waves._settings import WaveSettings

NIGHTS = ("ucddb022", "dynamo", "SC4001E0-start")
INVERTED = ("ucddb022", "SC4001E0-start")
EXCERPTS = ("excerpt1", "excerpt2", "excerpt5")
MARKED_S = 990


class Night:
    def __init__(self, name, samples_uv, rate_hz, labels):
        self.name, self.samples_uv, self.rate_hz, self.labels = name, samples_uv, rate_hz, labels
        self.messages = Scorer(rate_hz).push(samples_uv)

    def detector(self, **settings):
        detector = WaveDetector(Lead(source="", label="EEG", rate_hz=self.rate_hz), WaveSettings(**settings))
        for message in self.messages:
            detector.note(message)
        return detector

    def find(self, kind, *, chunk=None, age_s=None, **settings):
        detector, step = self.detector(**settings), chunk or len(self.samples_uv)
        pieces = (self.samples_uv[start : start + step] for start in range(0, len(self.samples_uv), step))
        return [wave for piece in pieces for wave in detector.push(Chunk(piece), age_s) if wave.kind == kind]

    def label_at(self, times_s):
        return self.labels[np.minimum(np.asarray(times_s, int) // 30, len(self.labels) - 1)]


@cache
def load(path):
    source = open_signal(path, LeadRequest())
    samples_uv = np.concatenate([chunk.samples_uv for chunk in source.chunks()])
    labels = np.array(text.read_text().split()) if (text := path.with_suffix(".txt")).exists() else None
    return Night(path.stem, -samples_uv if path.stem in INVERTED else samples_uv, source.lead.rate_hz, labels)


def is_nrem(labels):
    return np.isin(labels, ("N2", "N3"))


def phase(data):
    print("night | way | on the up-state | circular SD | a minute of N3 | outside N2 and N3")
    nights = [load(data / "nights" / f"{name}.edf") for name in NIGHTS]
    as_stored = Night("ucddb022, not turned over", -nights[0].samples_uv, nights[0].rate_hz, nights[0].labels)
    for night in (*nights, as_stored):
        band = signal.butter(2, (0.5, 2), "band", fs=night.rate_hz, output="sos")
        truth = np.angle(signal.hilbert(signal.sosfiltfilt(band, night.samples_uv)))
        ways = {f"{delay} ms": {"cue_delay": delay} for delay in (0, 100, 200)}
        ways["chunks of 50 ms, 30 ms old"] = {"chunk": round(0.05 * night.rate_hz), "age_s": 0.03}
        times = {
            way: np.array(
                [cue.onset_s for cue in night.find("cue", cue="slow-wave", polarity="normal", **options)]
            )
            for way, options in ways.items()
        }
        for way, times_s in (times | {"0.44 s after a trough": after_troughs(night)}).items():
            phases, labels = truth[np.round(times_s * night.rate_hz).astype(int)], night.label_at(times_s)
            spread = np.degrees(np.sqrt(-2 * np.log(abs(np.exp(1j * phases).mean()))))
            print(
                f"{night.name} | {way} | {np.mean(abs(phases) < np.pi / 2):.1%} | {spread:.0f} | "
                f"{2 * np.sum(labels == 'N3') / np.sum(night.labels == 'N3'):.1f} | "
                f"{1 - is_nrem(labels).mean():.1%}"
            )


def after_troughs(night):
    """The usual way, helped by the labels: a causal filter, and the deepest quarter of its troughs."""
    slow = signal.sosfilt(
        signal.butter(1, (0.25, 4), "band", fs=night.rate_hz, output="sos"), night.samples_uv
    )
    troughs = signal.find_peaks(-slow[: -int(night.rate_hz)], height=0, distance=night.rate_hz / 2)[0]
    troughs = troughs[is_nrem(night.label_at(troughs / night.rate_hz))]
    return troughs[slow[troughs] < np.quantile(slow[troughs], 0.25)] / night.rate_hz + 0.44


def arousals(data):
    """A cue every half second shows when the gate is open."""
    night, random = load(data / "nights" / "ucddb022.edf"), np.random.default_rng(0)
    rate, probe = int(night.rate_hz), {"cue": "nrem", "cue_interval": 0.5, "cue_after": 1, "cue_max": 100_000}
    stable = np.flatnonzero(np.convolve(is_nrem(night.labels), np.ones(5), "same") == 5)
    awake = np.flatnonzero(np.convolve(night.labels == "W", np.ones(3), "same") == 3)
    grafted_uv, onsets_s = (
        night.samples_uv.copy(),
        stable[::3] * 30 + random.integers(25, size=len(stable[::3])),
    )
    fade = signal.windows.tukey(5 * rate, 0.1)
    for onset_s in onsets_s:
        start = (random.choice(awake) * 30 + random.integers(25)) * rate
        wake_uv, sleep_uv = night.samples_uv[start:][: 5 * rate], grafted_uv[onset_s * rate :][: 5 * rate]
        sleep_uv += fade * (wake_uv - wake_uv.mean() + sleep_uv.mean() - sleep_uv)
    grafted = Night(night.name, grafted_uv, night.rate_hz, night.labels)
    after_s = np.array([cue.onset_s for cue in grafted.find("cue", **probe)]) - onsets_s[:, None]
    was_open = ((after_s > -1) & (after_s < 0)).any(axis=1)
    stopped = ~((after_s > 3) & (after_s < 10)).any(axis=1)
    open_s = np.isin([cue.onset_s // 30 for cue in night.find("cue", **probe)], stable).sum() / 2
    asleep_h = np.isin(night.labels, ("N1", "N2", "N3", "REM")).sum() / 120
    print(f"Cues stopped within 3 s of {stopped[was_open].mean():.0%} of {was_open.sum()} grafts of wake.")
    print(f"The gate was open for {open_s / (30 * len(stable)):.0%} of stable N2 and N3.")
    print(f"Arousals without grafts: {len(night.find('arousal')) / asleep_h:.0f} an hour of sleep.")


def hits(found, marked):
    """Pairs of spans, each used once, that overlap by a fifth of their union."""
    pairs, marked = {}, np.reshape(marked, (-1, 2))
    for index, (start, end) in enumerate(found if len(marked) else ()):
        shared = np.minimum(end, marked[:, 1]) - np.maximum(start, marked[:, 0])
        overlap = shared / (np.maximum(end, marked[:, 1]) - np.minimum(start, marked[:, 0]))
        if overlap.max() >= 0.2:
            pairs.setdefault(overlap.argmax(), index)
    return pairs


def f1(*comparisons):
    return 2 * sum(len(hits(*each)) for each in comparisons) / sum(len(a) + len(b) for a, b in comparisons)


def spans(waves):
    return [(wave.onset_s, wave.onset_s + wave.duration_s) for wave in waves]


def yasa_spans(result):
    return result.summary()[["Start", "End"]].to_numpy().tolist() if result else []


def spindles(data):
    ours, peer, experts, waits_s = [], [], [], []
    for name in EXCERPTS:
        night, marks, either = load(data / "spindles" / f"{name}.edf"), {"1": [], "2": []}, []
        for row in csv.DictReader((data / "spindles" / f"{name}.csv").read_text().splitlines()):
            if (onset_s := float(row["onset_s"])) < MARKED_S:
                marks[row["expert"]].append([onset_s, onset_s + float(row["duration_s"])])
        for start, end in sorted(marks["1"] + marks["2"]):
            if either and start <= either[-1][1]:
                either[-1][1] = max(end, either[-1][1])
            else:
                either.append([start, end])
        found = [wave for wave in night.find("spindle") if wave.onset_s < MARKED_S]
        theirs = yasa_spans(yasa.spindles_detect(night.samples_uv, night.rate_hz, verbose="error"))
        ours.append((spans(found), either))
        peer.append(([span for span in theirs if span[0] < MARKED_S], either))
        experts.append((marks["1"], marks["2"]))
        waits_s += [found[own].detected_s - either[mark][0] for mark, own in hits(*ours[-1]).items()]
    for who, each in (("streamscore", ours), ("YASA", peer), ("one expert against the other", experts)):
        print(f"Spindles, {who}: F1 {f1(*each):.3f} ({', '.join(f'{f1(one):.2f}' for one in each)})")
    print(f"Known {np.median(waits_s):.2f} s after the marked onset (median).")


def slow_waves(data):
    each = []
    for night in (load(data / "nights" / f"{name}.edf") for name in NIGHTS):
        nrem = is_nrem(night.label_at(np.arange(len(night.samples_uv)) / night.rate_hz))
        theirs = yasa.sw_detect(night.samples_uv, night.rate_hz, hypno=2 * nrem, verbose="error")
        each.append((spans(night.find("slow_wave")), yasa_spans(theirs)))
        print(f"Slow waves, {night.name}: F1 {f1(each[-1]):.3f}, {len(each[-1][0])} to {len(each[-1][1])}")
    print(f"All: F1 {f1(*each):.3f}")


def cpu(data):
    night = load(data / "nights" / "dynamo.edf")
    for rate_hz, chunk in ((256, 12), (256, 1), (1000, 10)):
        samples_uv = signal.resample_poly(night.samples_uv[:120_000], rate_hz, 100)
        piece = Night(night.name, samples_uv, rate_hz, night.labels)
        piece.find("cue", cue="slow-wave")
        started_s = time.process_time()
        piece.find("cue", cue="slow-wave", chunk=chunk, age_s=0.0)
        print(f"{rate_hz} Hz in chunks of {chunk}: {(time.process_time() - started_s) / 1200:.2%} of a core")


def main():
    parts = {each.__name__.replace("_", "-"): each for each in (phase, arousals, spindles, slow_waves, cpu)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA", help="the folder that holds nights/ and spindles/")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.data)


if __name__ == "__main__":
    main()
