import numpy as np

from streamscore.training.evaluation._night_figures import measure_margins, pair_figures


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
