from dataclasses import replace

import pytest

from streamscore import StreamscoreError
from streamscore.analysis._statistics import sleep_statistics
from streamscore.scoring._margins import likely_ranges, shipped_margins
from streamscore.scoring._models import load_model

NIGHT = sleep_statistics(["W"] * 20 + ["N2"] * 80 + ["W"] * 20 + ["N1"] * 80)


def test_a_range_is_the_figure_plus_its_offsets():
    offsets = {"total_sleep_min": (-30, 12.5), "stage_min.N1": (-5, 9), "awakenings": (-0.8, 6.6)}
    assert likely_ranges(NIGHT, offsets) == {
        "total_sleep_min": [50, 92.5],
        "stage_min": {"N1": [35, 49]},
        "awakenings": [0, 8],
    }


def test_a_range_holds_its_figure_and_nothing_impossible():
    offsets = {
        "total_sleep_min": (5, 60),
        "sleep_latency_min": (-25, -2),
        "sleep_efficiency_percent": (-10, 30),
        "rem_latency_min": (-9, 9),
        "stage_min.S": (-9, 9),
    }
    assert likely_ranges(NIGHT, offsets) == {
        "total_sleep_min": [80, 100],
        "sleep_latency_min": [0, 10],
        "sleep_efficiency_percent": [70, 100],
    }


@pytest.mark.parametrize("name", ["sleep-v1", "sleep-v2", "depth-v2", "xing", "mine", ""])
def test_a_model_without_margins_has_none(name):
    assert shipped_margins(name) == {}


def test_margins_are_kept_in_the_model_file(tmp_path):
    margins = {"whole_night": {"total_sleep_min": (-30.0, 12.5)}}
    replace(load_model(), margins=margins).save(tmp_path / "mine.npz")
    assert load_model(tmp_path / "mine.npz").margins == margins


def test_damaged_margins_are_refused(tmp_path):
    replace(load_model(), margins={"live": {"awakenings": [1]}}).save(tmp_path / "mine.npz")
    with pytest.raises(StreamscoreError, match="are damaged: fit it again"):
        load_model(tmp_path / "mine.npz")


def test_the_default_model_has_margins_for_each_pass():
    margins = shipped_margins("sleep-v3")
    assert margins == load_model().margins
    for decisions in ("live", "revised", "whole_night"):
        low, high = margins[decisions]["total_sleep_min"]
        assert -45 < low < -15
        assert 15 < high < 45
