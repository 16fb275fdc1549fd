"""Floors for the shipped model's live decisions on nights that it was not fitted on."""

import edfio
import numpy as np
import pytest
from scipy import signal

from streamscore import Scorer, StageMessage
from streamscore.core._messages import STAGES
from streamscore.labels._manifest import read_manifest
from streamscore.scoring._models import load_model
from streamscore.training._nights import load_nights
from streamscore.training.evaluation._agreement import decide_night
from streamscore.training.evaluation._metrics import agreement, calibration, stage_changes
from streamscore.training.evaluation._night_figures import pair_figures


def read_night(shared_data, name):
    lead = edfio.read_edf(shared_data / f"nights/{name}.edf").signals[0]
    labels = (shared_data / f"nights/{name}.txt").read_text().split()
    return lead.data, lead.sampling_frequency, [label if label in STAGES else None for label in labels]


def score(samples_uv, rate_hz):
    scorer = Scorer(rate_hz)
    return [each for each in (*scorer.push(samples_uv), *scorer.flush()) if isinstance(each, StageMessage)]


def judge(samples_uv, rate_hz, labels):
    return agreement(labels, [message.stage for message in score(samples_uv, rate_hz)], STAGES)


@pytest.fixture(scope="module")
def ucd(shared_data):
    return read_night(shared_data, "ucddb022")


@pytest.fixture(scope="module")
def plain(ucd):
    return judge(*ucd)


def test_a_night_of_another_amplifier_and_lead(plain):
    assert plain["kappa"] >= 0.75
    assert plain["declined_share"] < 0.01


def test_sleep_edfs_night_figures_are_unbiased(shared_data):
    """Every third night. The model was fitted on them, which leaves its bias much as it is on others."""
    model = load_model()
    nights = load_nights(read_manifest(shared_data / "sleep-edf-features/manifest.csv")[::3], model.features)
    decided = [decide_night(night, model) for night in nights]
    for decisions in ("live", "revised", "whole_night"):
        pairs = [pair_figures(night.labels, getattr(night, decisions)) for night in decided]
        for key, tolerance in (("awakenings", 0.15), ("stage_min.N1", 0.2), ("total_sleep_min", 0.02)):
            labelled, found = np.mean([night[key] for night in pairs], axis=0)
            assert found == pytest.approx(labelled, rel=tolerance), (decisions, key)


def test_a_recording_that_starts_asleep(shared_data):
    assert judge(*read_night(shared_data, "dynamo"))["kappa"] >= 0.65


def test_a_long_waking_start_is_wake(shared_data):
    samples_uv, rate_hz, labels = read_night(shared_data, "SC4001E0-start")
    opening = score(samples_uv, rate_hz)[: labels.index("N1")]
    assert np.mean([message.stage == "W" for message in opening]) >= 0.95


@pytest.mark.parametrize("gain", [0.5, 2, -1])
def test_gain_and_polarity_hardly_matter(ucd, plain, gain):
    samples_uv, rate_hz, labels = ucd
    assert judge(gain * samples_uv, rate_hz, labels)["kappa"] == pytest.approx(plain["kappa"], abs=0.04)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_another_rate_with_an_offset_and_mains_hardly_matters(ucd, plain, mains_hz):
    samples_uv, _, labels = ucd
    faster_uv = signal.resample_poly(samples_uv, 2, 1)
    faster_uv += 50_000 + 100 * np.sin(2 * np.pi * mains_hz * np.arange(len(faster_uv)) / 256)
    assert judge(faster_uv, 256, labels)["kappa"] == pytest.approx(plain["kappa"], abs=0.04)


def test_stages_change_about_as_often_as_the_labels_and_confidence_is_earned(shared_data, ucd):
    labels, messages = [], []
    for samples_uv, rate_hz, own_labels in (ucd, read_night(shared_data, "dynamo")):
        labels += [*own_labels, None]
        messages += [*score(samples_uv, rate_hz), None]
    assert 0.7 <= stage_changes(labels, [each and each.stage for each in messages])["ratio"] <= 1.3
    judged = [(each, label) for each, label in zip(messages, labels, strict=True) if label and each.stage]
    confidence = np.array([each.probabilities[each.stage] for each, _ in judged])
    assert (
        calibration(confidence, [each.stage == label for each, label in judged])["calibration_error"] < 0.05
    )
