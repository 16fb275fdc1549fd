import numpy as np
import pytest

from streamscore.core._messages import STAGES
from streamscore.training.evaluation._agreement import DecidedNight, summarize
from streamscore.training.evaluation._folds import with_margins_of_other_folds
from streamscore.training.evaluation._night_figures import measure_margins, pair_figures


def decided(subject, labels, decisions):
    passes = dict.fromkeys(("live", "revised", "whole_night"), decisions)
    return DecidedNight(
        subject=subject, name="n", stages=STAGES, labels=labels, probabilities=[None] * len(labels), **passes
    )


def test_only_labelled_epochs_count_towards_a_nights_figures():
    pairs = pair_figures([None, "W", "N2", None, "N2", "W", None], ["N2", "N1", "N2", "REM", None, "W", "N2"])
    assert pairs["total_sleep_min"] == (1, 1)
    assert pairs["sleep_latency_min"] == (0.5, 0)
    assert pairs["stage_min.N1"].error == 0.5
    assert "rem_latency_min" not in pairs


def test_a_night_with_a_few_scattered_labels_has_no_figures():
    assert pair_figures(["N2", None, None, None, "W"], ["N2"] * 5) == {}


def test_margins_hold_nine_in_ten_new_nights_and_need_enough_nights():
    random = np.random.default_rng(0)

    def night(extra_epochs):
        return ["N2"] * 20 + ["W"] * 100, ["N2"] * (20 + extra_epochs) + ["W"] * (100 - extra_epochs)

    held = []
    for _ in range(60):
        low, high = measure_margins(map(night, random.integers(0, 100, 25)))["total_sleep_min"]
        assert low < high <= 0
        held.append(np.mean([low <= -extra / 2 <= high for extra in range(100)]))
    assert 0.88 < np.mean(held) < 0.93
    assert measure_margins([night(3)] * 18) == {}


def test_a_nights_own_error_does_not_widen_the_margin_that_it_is_checked_on():
    nights = [decided(f"s{number}", ["N2"] * 4, ["N2"] * 3 + ["W"]) for number in range(24)]
    nights.append(decided("odd", ["N2"] * 4, ["W"] * 4))
    figures = summarize(with_margins_of_other_folds(nights, 5, seed=0))["night_figures"]
    assert figures["total_sleep_min"]["within_margin"] == 24 / 25
    assert summarize(nights)["night_figures"]["total_sleep_min"]["within_margin"] is None


def test_repeating_each_subjects_night_does_not_narrow_the_interval_of_the_bias():
    nights = [decided(f"s{awake}", ["N2"] * 9, ["W"] * awake + ["N2"] * (9 - awake)) for awake in range(6)]
    once, twice = (summarize(each)["night_figures"]["total_sleep_min"] for each in (nights, nights * 2))
    assert twice["bias_interval"] == pytest.approx(once["bias_interval"])


@pytest.mark.filterwarnings("ignore")
def test_the_numbers_are_those_of_yasa():
    yasa = pytest.importorskip("yasa")
    random = np.random.default_rng(0)
    nights = []
    for number in range(8):
        labels = ["W"] * 9 + random.choice(STAGES, 60).repeat(4).tolist()
        decisions = [random.choice(STAGES).item() if random.random() < 0.3 else each for each in labels]
        nights.append(decided(f"s{number}", labels, decisions))
    ours = summarize(nights)
    by_epoch = yasa.EpochByEpochAgreement(
        [yasa.Hypnogram(night.labels, scorer="labels") for night in nights],
        [yasa.Hypnogram(night.live, scorer="model") for night in nights],
    )
    theirs = yasa.SleepStatsAgreement(by_epoch.get_sleep_stats()).summary(ci_method="param")
    figures = ours["night_figures"]
    for name, figure in {
        "TST": figures["total_sleep_min"],
        "SE": figures["sleep_efficiency_percent"],
        "SOL": figures["sleep_latency_min"],
        "SPT": figures["sleep_period_min"],
        "WASO": figures["wake_in_sleep_period_min"],
        "%N3": figures["stage_percent_of_sleep"]["N3"],
        **{stage: figures["stage_min"][stage] for stage in STAGES[1:]},
    }.items():
        bias, low, high = (theirs.loc[name, part] for part in ("bias_mean", "loa_lower", "loa_upper"))
        assert [figure["bias"], *figure["bias_interval"], *figure["limits_of_agreement"]] == pytest.approx(
            [bias["center"], bias["lower"], bias["upper"], low["center"], high["center"]], abs=0.01
        )

    for count in (5, 4, 3, 2):
        merged = [
            yasa.Hypnogram([stage for night in nights for stage in getattr(night, side)], scorer=side)
            for side in ("labels", "live")
        ]
        if count < 5:
            merged = [each.consolidate_stages(count) for each in merged]
        pooled, own = yasa.EpochByEpochAgreement(merged[:1], merged[1:]), ours["classes"][str(count)]
        assert own["kappa"] == pytest.approx(pooled.get_agreement()["kappa"])
        wake = pooled.get_agreement_bystage().loc["WAKE"]
        assert [100 * own[measure]["W"] for measure in ("sensitivity", "specificity", "precision")] == (
            pytest.approx([wake["recall"], wake["specificity"], wake["precision"]])
        )
