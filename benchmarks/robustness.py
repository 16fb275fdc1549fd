"""Prints how the sleep models, YASA and GSSC fare on spoilt nights, lying awake, headbands and no EEG.

    python benchmarks/robustness.py DATA

Our models decide live. The peers see the whole recording, and their stages are kept in the user's cache.
"""

import argparse
import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import peers
import spoiling
from peer_cache import installed, peer_stages
from scipy import signal

from streamscore.acquisition.files._open import open_file
from streamscore.analysis._statistics import sleep_statistics
from streamscore.core._lead import Chunk, Lead, LeadRequest
from streamscore.core._messages import EPOCH_S, STAGES
from streamscore.labels._hypnograms import read_hypnogram
from streamscore.scoring._models import load_model
from streamscore.scoring._whole_signal import score_signal
from streamscore.sleep._scorer import SleepScorer
from streamscore.training.evaluation._metrics import agreement

# The signals that are not EEG, and the made Muse, are those of the tests.
sys.path.append(str(Path(__file__).parents[1] / "tests"))
from support import spoilt

NIGHTS = ("ucddb022", "dynamo")
PEERS = {"YASA": peers.yasa_whole_night, "GSSC": peers.gssc_whole_night}
THINKGEAR_HIGHPASS_HZ = 3
AT_REST = {"Cyton on Fp1, awake at rest": "openbci-rest", "Muse, awake, eyes closed": "muse-closed"}
TABLES = ("spoilt", "awake", "headbands", "not-eeg", "experts")
# Each is judged for every scorer, and the other changes for our models alone.
COMPARED = {
    "as recorded": spoiling.unchanged,
    "white noise, 3 µV RMS": spoiling.with_white_noise(3),
    "1/f noise, 8 µV RMS": spoiling.with_falling_noise(8, 0.1, 50),
    "high-pass at 3 Hz, first order": spoiling.filtered(1, 3, "highpass"),
}


class Ours:
    def __init__(self, model):
        self.name, self.model = f"`{model.name}`", model

    def stages(self, samples_uv, rate_hz, highpass_hz=None):
        lead = Lead(source="benchmark", label="EEG", rate_hz=rate_hz, highpass_hz=highpass_hz)
        return self.of_chunk(lead, Chunk(np.array(samples_uv)))

    def of_chunk(self, lead, chunk):
        scorer = SleepScorer(lead, self.model, provisional=False)
        return [message.stage for message in (*scorer.push(chunk), *scorer.flush())]

    def of_file(self, path, channel=None):
        opened = open_file(path, LeadRequest(channel=channel))
        return [message.stage for message in score_signal(opened, self.model)]


class Peer:
    """Gets the usual lead, and has no way to learn of a filter, a flag or another electrode."""

    def __init__(self, name):
        self.name = name

    def stages(self, samples_uv, rate_hz, highpass_hz=None):
        return peer_stages(self.name, PEERS[self.name], np.nan_to_num(samples_uv), rate_hz)

    def of_chunk(self, lead, chunk):
        return self.stages(chunk.samples_uv, lead.rate_hz)

    def of_file(self, path, channel=None):
        return self.stages(*read(path, channel))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("data", type=Path, metavar="DATA", help="holds nights/, headbands/ and devices/")
    parser.add_argument("--models", nargs="+", default=["sleep-v1", "sleep-v2", "sleep-v3"], metavar="MODEL")
    parser.add_argument("--tables", nargs="+", default=TABLES, choices=TABLES)
    parser.add_argument("--no-peers", action="store_true", help="leave out YASA and GSSC")
    arguments = parser.parse_args()
    for folder in ("nights", "headbands", "devices"):
        if not (arguments.data / folder).is_dir():
            parser.error(f"{arguments.data / folder} does not exist")
    scorers = [Ours(load_model(name)) for name in arguments.models]
    last = scorers[-1].model
    scorers += [Peer(name) for name in PEERS if installed(name) and not arguments.no_peers]
    nights = [read_labelled(arguments.data / f"nights/{name}.edf") for name in NIGHTS]
    for table, title, rows in (
        ("spoilt", "kappa: pooled (ucddb022, dynamo)", spoilt_rows(nights, arguments.data)),
        ("awake", "awake, but called asleep", awake_rows(arguments.data / "headbands")),
        ("awake", "quiet wake put into ucddb022", long_wake_rows(*nights[0])),
        ("headbands", "real headbands", headband_rows(arguments.data / "headbands")),
        ("not-eeg", "epochs that get a stage", not_eeg_rows(arguments.data)),
    ):
        if table in arguments.tables:
            show(title, scorers, rows)
    if "experts" in arguments.tables and len(last.experts) > 1:
        fewer = [
            Ours(
                replace(last, name=f"no {left.name}", experts=tuple(e for e in last.experts if e is not left))
            )
            for left in last.experts
        ]
        show(f"`{last.name}` with fewer experts", fewer, changed_rows(nights, COMPARED))


def show(title, scorers, rows):
    """A row is a title, and a function that gives a scorer's cell."""
    print(f"| {' | '.join([title, *(scorer.name for scorer in scorers)])} |\n|---|{'--:|' * len(scorers)}")
    for name, cell in rows:
        print(f"| {' | '.join([name, *map(cell, scorers)])} |", flush=True)
    print()


def read(path, channel=None):
    opened = open_file(path, LeadRequest(channel=channel))
    return np.concatenate([each.samples_uv for each in opened.chunks()]), opened.lead.rate_hz


def read_labelled(path):
    return read(path), read_hypnogram(path.with_suffix(".txt"))


def kappas(nights, decide):
    pairs = [(labels, decide(*night)) for night, labels in nights]
    pooled = [[each for pair in pairs for each in pair[side]] for side in (0, 1)]
    both, *each = (f"{agreement(*pair, STAGES)['kappa']:.2f}" for pair in (pooled, *pairs))
    return f"**{both}** ({', '.join(each)})"


def ours_only(cell):
    return lambda scorer: cell(scorer) if isinstance(scorer, Ours) else ""


def changed(nights, change, highpass_hz=None):
    return lambda scorer: kappas(nights, lambda *night: scorer.stages(*change(*night), highpass_hz))


def changed_rows(nights, changes):
    return [(title, changed(nights, change)) for title, change in changes.items()]


def spoilt_rows(nights, data):
    yield from changed_rows(nights, COMPARED)
    yield "the same, declared", ours_only(changed(nights, spoiling.filtered(1, 3, "highpass"), 3))
    others = {
        "high-pass at 1 Hz, second order": spoiling.filtered(2, 1, "highpass"),
        "low-pass at 30 Hz, fourth order": spoiling.filtered(4, 30, "lowpass"),
        "white noise, 6 µV RMS": spoiling.with_white_noise(6),
        "sweat: 60 µV RMS under 0.4 Hz": spoiling.with_falling_noise(60, 0.03, 0.4),
        "pulse": spoiling.with_pulse,
        "real blinks, in every stage": spoiling.with_blinks(*read(data / "headbands/openbci-rest/0.edf")),
        "dropouts of 0.05 to 0.4 s": spoiling.with_dropouts,
        "halved and inverted": spoiling.scaled(-0.5),
        "256 Hz, 50 mV offset, 100 µV of mains": spoiling.with_offset_and_mains,
    }
    yield from ((title, ours_only(cell)) for title, cell in changed_rows(nights, others))
    yield (
        "started anew every 30 min",
        ours_only(lambda each: kappas(nights, lambda *at: in_pieces(each, *at))),
    )
    yield (
        "as a Muse whose AF7 comes off after 1 h",
        lambda each: kappas(nights, lambda *at: loosened(each, *at)),
    )


def in_pieces(scorer, samples_uv, rate_hz):
    piece = round(60 * EPOCH_S * rate_hz)
    starts = range(0, len(samples_uv), piece)
    return [stage for start in starts for stage in scorer.stages(samples_uv[start : start + piece], rate_hz)]


def loosened(scorer, samples_uv, rate_hz):
    rows = spoilt.muse_rows(signal.resample_poly(samples_uv, spoilt.RATE_HZ, round(rate_hz)))
    forehead_uv = rows[3600 * spoilt.RATE_HZ :, spoilt.MUSE.index("AF7")]
    forehead_uv[:] = spoilt.off_skin(np.arange(len(forehead_uv)) / spoilt.RATE_HZ)
    return scorer.of_chunk(*spoilt.as_muse(rows))


def awake_rows(folder):
    for title, name in AT_REST.items():
        paths = sorted((folder / name).glob("*.edf"))
        yield title, partial(called_asleep, paths=paths)
        yield "each looped for 2 h: mean (worst person)", partial(asleep_when_looped, paths=paths)
        yield (
            "the same, with a step at each seam",
            ours_only(partial(asleep_when_looped, paths=paths, with_steps=True)),
        )
    day = [folder / "muse-day/part.edf"]
    yield "Muse, at a computer", partial(called_asleep, paths=day)
    yield "the same, lead AF7-AF8", partial(called_asleep, paths=day, channel="AF7-AF8")


def called_asleep(scorer, paths, channel=None):
    stages = [stage for path in paths for stage in scorer.of_file(path, channel) if stage]
    return f"{len(stages) - stages.count('W')} of {len(stages)}"


def asleep_when_looped(scorer, paths, with_steps=False):
    """A recording is played forth and back, as a drifting one would otherwise have a step at each seam."""
    shares = []
    for samples_uv, rate_hz in map(read, paths):
        loop_uv = samples_uv if with_steps else np.append(samples_uv, samples_uv[::-1])
        stages = scorer.stages(np.resize(loop_uv, round(2 * 3600 * rate_hz)), rate_hz)
        if any(stages):
            shares.append(np.mean([stage != "W" for stage in stages if stage]))
    return f"{np.mean(shares):.0%} ({max(shares):.0%})"


def long_wake_rows(recording, labels):
    """Repeats the stillest 10 min of the sleeper's own wake. Kappa is of the night's own epochs alone."""
    samples_uv, rate_hz = recording
    epochs_uv = samples_uv[: round(len(labels) * EPOCH_S * rate_hz)].reshape(len(labels), -1)
    wake = np.flatnonzero(np.equal(labels, "W"))
    stillest = np.sort(wake[np.argsort(epochs_uv[wake].std(axis=1))[:20]])

    def cell(scorer, hours, at):
        added = np.resize(stillest, hours * 3600 // EPOCH_S)
        order = np.insert(np.arange(len(labels)), at, added)
        stages = scorer.stages(epochs_uv[order].ravel(), rate_hz)
        truth = [labels[epoch] for epoch in order]
        late_min = np.subtract(*(sleep_statistics(each)["sleep_latency_min"] for each in (stages, truth)))
        invented_min = sleep_statistics(stages[at : at + len(added)])["total_sleep_min"]
        kappa = agreement(labels, stages[:at] + stages[at + len(added) :], STAGES)["kappa"]
        return f"{kappa:.2f}, {late_min:+.0f}, {invented_min:.0f}"

    yield "none: kappa, error of latency in min, min of it called asleep", partial(cell, hours=0, at=0)
    for place, at in (("before the night", 0), ("in its middle", len(labels) // 2)):
        for hours in (1, 4):
            yield f"{hours} h {place}", partial(cell, hours=hours, at=at)


def headband_rows(folder):
    pieces = [read_labelled(path) for path in sorted((folder / "tgam").glob("*.edf"))]
    for how, highpass_hz in (("", None), (", high-pass declared", THINKGEAR_HIGHPASS_HZ)):
        for title, figure in THINKGEAR_FIGURES.items():

            def cell(scorer, figure=figure, highpass_hz=highpass_hz):
                pairs = [zip(labels, scorer.stages(*at, highpass_hz), strict=True) for at, labels in pieces]
                return figure([pair for piece in pairs for pair in piece])

            yield f"ThinkGear{how}: {title}", ours_only(cell) if highpass_hz else cell


def wake_sleep_kappa(pairs):
    labels, decisions = zip(*((label, stage and "WS"[stage != "W"]) for label, stage in pairs), strict=True)
    return f"{agreement(labels, decisions, ('W', 'S'))['kappa']:.2f}"


def share_wrong(wanted):
    def figure(pairs):
        awake = [stage == "W" for label, stage in pairs if label == wanted and stage]
        return f"{np.mean(np.not_equal(awake, wanted == 'W')):.0%}"

    return figure


THINKGEAR_FIGURES = {
    "wake/sleep kappa": wake_sleep_kappa,
    "the same, of the epochs with a stage": lambda pairs: wake_sleep_kappa(
        [each for each in pairs if each[1]]
    ),
    "sleep called wake": share_wrong("S"),
    "wake called sleep": share_wrong("W"),
    "epochs of N3": lambda pairs: str(sum(stage == "N3" for _, stage in pairs)),
}


def not_eeg_rows(data):
    def staged(recordings):
        stages = [stage for each in recordings for stage in each]
        return f"{len(stages) - stages.count(None)} of {len(stages)}"

    captures = sorted((data / "devices").glob("athena_railing_*.txt"))
    yield "a real Muse with no skin contact", lambda scorer: staged(map(scorer.of_file, captures))
    for name in ("sine", "square", "heart", "floating", "stuck second"):
        samples_uv = spoilt.NOT_EEG[name][2](spoilt.seconds(10 * EPOCH_S))
        yield f"made: {name}", lambda scorer, made=samples_uv: staged([scorer.stages(made, spoilt.RATE_HZ)])


if __name__ == "__main__":
    main()
