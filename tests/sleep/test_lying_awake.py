"""The default model must not invent sleep in real recordings of people who are awake."""

import edfio
import numpy as np
import pytest

import streamscore
from streamscore.core._lead import LeadRequest
from streamscore.core._messages import STAGES
from streamscore.scoring._models import load_model
from streamscore.scoring._whole_signal import open_signal, score_signal
from streamscore.training.evaluation._metrics import agreement

BOTH_PASSES = pytest.mark.parametrize("whole_night", [False, True], ids=["live", "whole night"])


def stages_of(source, **options):
    return list(streamscore.score(source, **options).stages)


def count_asleep(stages):
    return sum(stage in STAGES[1:] for stage in stages)


@BOTH_PASSES
def test_two_hours_at_rest_are_wake(shared_data, whole_night):
    shares = []
    for path in sorted((shared_data / "headbands/openbci-rest").glob("*.edf")):
        samples_uv = np.resize(edfio.read_edf(path).signals[0].data, 2 * 3600 * 250)
        stages = stages_of(samples_uv, rate_hz=250, whole_night=whole_night)
        shares.append(count_asleep(stages) / (count_asleep(stages) + stages.count("W")))
    assert len(shares) == 5
    assert np.mean(shares) <= 0.03
    assert max(shares) <= 0.1


@BOTH_PASSES
@pytest.mark.parametrize("channel", [None, "AF7-AF8"])
def test_work_at_a_computer_is_wake(shared_data, channel, whole_night):
    stages = stages_of(shared_data / "headbands/muse-day/part.edf", channel=channel, whole_night=whole_night)
    assert stages.count("W") >= 86
    assert len(stages) == 88


@BOTH_PASSES
def test_a_lead_that_stands_in_decides_as_if_it_had_been_chosen_all_along(shared_data, whole_night):
    path = shared_data / "headbands/muse-day/part.edf"
    switching, alone = (
        list(
            score_signal(
                open_signal(path, LeadRequest(channel=channel)), load_model(), whole_night=whole_night
            )
        )
        for channel in (None, "AF7-AF8")
    )
    pairs = [(each, own) for each, own in zip(switching, alone, strict=True) if each.lead == "AF7-AF8"]
    assert 10 < len(pairs) < len(switching) - 10
    for each, own in pairs:
        assert each.probabilities == pytest.approx(own.probabilities, abs=0.002)


@pytest.mark.parametrize("at", [0, 400], ids=["before", "amid"])
def test_hours_of_quiet_wake_do_not_spoil_the_night(shared_data, at):
    labels = [
        label if label in STAGES else None
        for label in (shared_data / "nights/ucddb022.txt").read_text().split()
    ]
    epochs_uv = edfio.read_edf(shared_data / "nights/ucddb022.edf").signals[0].data.reshape(len(labels), -1)
    onset = labels.index("N1")
    added = np.resize(np.arange(onset - 20, onset), 480)
    plain = stages_of(epochs_uv.ravel(), rate_hz=128)
    stages = stages_of(np.insert(epochs_uv, at, epochs_uv[added], axis=0).ravel(), rate_hz=128)

    own = stages[:at] + stages[at + len(added) :]
    assert agreement(labels, own, STAGES)["kappa"] >= agreement(labels, plain, STAGES)["kappa"] - 0.03
    first_asleep = next(epoch for epoch, stage in enumerate(stages) if stage in STAGES[1:])
    assert first_asleep == pytest.approx(onset + (0 if at else len(added)), abs=20)
    assert count_asleep(stages[at : at + len(added)]) <= 0.1 * len(added)


def test_no_more_of_a_thinkgears_sleep_is_called_wake_than_by_sleep_v2(shared_data):
    called_wake = dict.fromkeys(["sleep-v2", None], 0)
    for path in (shared_data / "headbands/tgam").glob("*.edf"):
        labels = path.with_suffix(".txt").read_text().split()
        for model in called_wake:
            called_wake[model] += [*zip(labels, stages_of(path, model=model), strict=True)].count(("S", "W"))
    assert 0 < called_wake[None] <= called_wake["sleep-v2"]
