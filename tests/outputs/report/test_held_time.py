import re

import numpy as np
import pytest
from support.labelled_nights import call_cli
from support.live import simulated_uv, write_edf


def test_time_that_is_mostly_held_is_not_drawn_as_measured(page, tmp_path):
    """From minute 20 to 30 of 50, the signal is lost for 6 s in every 10."""
    samples_uv = np.tile(simulated_uv(900, mode="anesthesia")[600 * 256 :], 10)
    time_s = np.arange(len(samples_uv)) / 256
    samples_uv[(time_s >= 1200) & (time_s < 1800) & (time_s % 10 < 6)] = 0
    case = write_edf(tmp_path / "case.edf", samples_uv)
    call_cli("report", case, "--mode", "anesthesia", "--out", tmp_path / "case.html")
    page.goto((tmp_path / "case.html").as_uri())

    def drawn_s(name):
        """The time within those minutes that the pieces of a path span."""
        pieces = page.locator(f".trend path.{name}").get_attribute("d").split("M")[1:]
        spans_s = [0.3 * np.array(re.findall(r"[\d.]+", piece)[::2], float) for piece in pieces]
        return sum(np.ptp(np.clip(each, 1200, 1800)) for each in spans_s)

    assert drawn_s("held-time") == pytest.approx(360, abs=65)
    assert drawn_s("index") < 30
