import io
import json
import pickle
import re
import subprocess
import sys

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
import pytest
from support.commands import json_lines
from support.labelled_nights import call_cli
from support.live import simulated_uv, write_edf

import streamscore
from streamscore import StreamscoreError

RATE_HZ = 256
MARKUP = "<img src=x>$_$"


@pytest.fixture(scope="module")
def samples_uv():
    """Twenty minutes, of which the epochs 20 and 21 are flat."""
    samples_uv = simulated_uv(1200)
    samples_uv[600 * RATE_HZ : 660 * RATE_HZ] = 0
    return samples_uv


@pytest.fixture(scope="module")
def night(samples_uv, tmp_path_factory):
    return write_edf(tmp_path_factory.mktemp("night") / "night.edf", samples_uv)


@pytest.fixture(scope="module")
def result(samples_uv):
    result = streamscore.score(samples_uv, rate_hz=RATE_HZ)
    assert result.stages[20:22] == [None, None]
    assert len(set(result.stages)) > 2
    return result


@pytest.fixture
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def raw_of(rows_uv, names):
    return mne.io.RawArray(
        np.atleast_2d(rows_uv) / 1e6, mne.create_info(names, RATE_HZ, "eeg"), verbose="error"
    )


@pytest.mark.parametrize("whole_night", [None, True])
def test_the_function_and_the_command_agree(night, whole_night):
    options = ["--whole-night"] * bool(whole_night)
    result = streamscore.score(str(night), whole_night=whole_night)
    messages = json_lines(call_cli("score", night, "--json", *options).stdout)
    assert result.stages == [each["stage"] for each in messages]
    table = pd.read_csv(io.StringIO(call_cli("score", night, "--format", "csv", *options).stdout))
    assert list(table) == [*result.to_dataframe(), "file"]
    columns = ["epoch", "onset_s", "stage", "quality", "p_N2", "lead", "advice"]
    pd.testing.assert_frame_equal(table[columns], result.to_dataframe()[columns])
    assert table["advice"].notna().tolist() == [stage is None for stage in result.stages]
    if whole_night:
        assert result.statistics() == json.loads(call_cli("report", night, "--json").stdout)


@pytest.mark.parametrize(
    "given",
    [
        lambda uv: (uv.tolist(), {"rate_hz": RATE_HZ}),
        lambda uv: (uv[None] / 1e6, {"rate_hz": RATE_HZ, "unit": "V"}),
        lambda uv: (np.column_stack([uv * 0, uv]), {"rate_hz": RATE_HZ, "channel": 2}),
        lambda uv: (uv * 8, {"rate_hz": RATE_HZ, "scale": 0.125}),
        lambda uv: (pd.Series(uv), {"rate_hz": RATE_HZ}),
        lambda uv: (pd.DataFrame({"remark": "x", "Cz": uv}), {"rate_hz": RATE_HZ, "channel": "cz"}),
        lambda uv: (raw_of([uv * 0, uv], ["M1", "C4"]), {}),
    ],
    ids=["list", "volts", "columns", "counts", "series", "table", "raw"],
)
def test_every_form_of_a_signal_gives_the_same_stages(samples_uv, result, given):
    source, options = given(samples_uv)
    assert streamscore.score(source, **options).stages == result.stages


def test_a_result_can_come_back_from_another_process(samples_uv, tmp_path):
    np.savetxt(tmp_path / "lead.txt", samples_uv[:20_000], "%.1f")
    result = streamscore.score(tmp_path / "lead.txt", rate_hz=100)
    assert pickle.loads(pickle.dumps(result)).statistics() == result.statistics()


def test_a_monitors_file_is_not_scored_as_sleep_without_a_word(tmp_path, samples_uv, caplog):
    path = tmp_path / "L01011200.r2a"
    np.repeat(samples_uv[:5000] * 20, 2).astype("<i2").tofile(path)
    streamscore.score(path, mode="anesthesia")
    assert "scored as sleep" not in caplog.text
    streamscore.score(path)
    assert "scored as sleep" in caplog.text


def test_masked_samples_are_lost(samples_uv):
    masked = np.ma.array(samples_uv[: 90 * RATE_HZ], mask=np.arange(90 * RATE_HZ) // (30 * RATE_HZ) == 1)
    assert streamscore.score(masked, rate_hz=RATE_HZ).to_dataframe()["quality"].tolist() == [
        "ok",
        "gap",
        "ok",
    ]


@pytest.mark.parametrize(
    ("given", "words"),
    [
        (lambda uv: (uv / 1e6, {"rate_hz": RATE_HZ}), 'unit="V"'),
        (lambda uv: (raw_of(uv * 1e6, ["Cz"]), {}), 'unit="uV"'),
        (lambda uv: (uv, {"rate_hz": RATE_HZ, "unit": "ohm"}), "`unit` takes"),
        (lambda uv: (uv, {}), "`rate_hz`"),
        (lambda uv: (uv, {"rate_hz": 50}), "50 Hz cannot be scored: it must be from 100"),
        (lambda uv: ([uv, uv], {"rate_hz": RATE_HZ}), "`channel` takes a number from 1 to 2"),
        (lambda uv: (uv, {"rate_hz": RATE_HZ, "channel": ["Cz"]}), "`channel` takes one name"),
        (lambda uv: (uv[:1000], {"rate_hz": RATE_HZ}), "too short"),
        (lambda uv: (uv + 0j, {"rate_hz": RATE_HZ}), "real numbers"),
        (lambda uv: (None, {}), "not NoneType"),
        (lambda uv: (mne.make_fixed_length_epochs(raw_of(uv, ["Cz"]), 30, verbose="error"), {}), "the Raw"),
        (lambda uv: (uv, {"rate_hz": RATE_HZ, "mode": "anesthesia", "whole_night": True}), "`whole_night`"),
        (lambda uv: ("missing.edf", {}), "There is no file missing.edf"),
    ],
)
def test_a_mistake_names_the_argument_that_mends_it(samples_uv, given, words):
    source, options = given(samples_uv[: 60 * RATE_HZ])
    with pytest.raises(StreamscoreError, match=re.escape(words)) as caught:
        streamscore.score(source, **options)
    assert "--" not in str(caught.value)


@pytest.mark.parametrize("measured_at", [1.7e9, None])
def test_annotations_fall_in_place_on_a_cropped_raw(samples_uv, measured_at):
    raw = raw_of(samples_uv, ["Cz"]).set_meas_date(measured_at).crop(tmin=90)
    ours = streamscore.score(raw).to_annotations()
    raw.set_annotations(mne.Annotations([5], [1], ["BAD_blink"]))
    raw.set_annotations(raw.annotations + ours if measured_at else ours)
    events, _ = mne.events_from_annotations(raw, {"Sleep stage ?": 1}, verbose="error")
    assert events[:, 0].tolist() == [600 * RATE_HZ, 630 * RATE_HZ]
    assert streamscore.score(raw).statistics()["markers"] == []


def test_yasa_gets_the_same_night(result, samples_uv):
    ours, theirs = result.statistics(), result.to_yasa().sleep_statistics()
    assert (theirs["TST"], theirs["SOL"], theirs["UNS"]) == (
        ours["total_sleep_min"],
        ours["sleep_latency_min"],
        1,
    )
    clean = streamscore.score(samples_uv[: 300 * RATE_HZ], rate_hz=RATE_HZ)
    np.testing.assert_allclose(clean.to_yasa().proba["WAKE"], clean.to_dataframe()["p_W"], atol=1e-3)


def test_a_model_of_wake_and_sleep_converts_and_plots(samples_uv, figures):
    result = streamscore.score(samples_uv, rate_hz=RATE_HZ, model="xing")
    assert result.to_yasa().sleep_statistics()["TST"] == result.stages.count("S") / 2 > 0
    assert [label.get_text() for label in result.plot().axes[0].get_yticklabels()] == ["Wake", "Sleep"]


def test_the_plot_draws_each_stage_for_as_long_as_it_lasts(result, figures):
    hypnogram = result.plot().axes[0]
    drawn_min = [sum(path.get_extents().width for path in bars.get_paths()) for bars in hypnogram.collections]
    assert drawn_min == [result.stages.count(stage) / 2 for stage in ("W", "REM", "N1", "N2", "N3", None)]


def test_names_stay_text_in_a_cell_a_plot_and_a_report(samples_uv, figures, tmp_path):
    raw = raw_of(samples_uv[: 120 * RATE_HZ], [MARKUP]).set_annotations(mne.Annotations([40], [0], [MARKUP]))
    result = streamscore.score(raw)
    result.plot().savefig(tmp_path / "night.png", dpi=20)
    for html in (result._repr_html_(), result.report(tmp_path / "night.html").read_text("utf-8")):
        assert "&lt;img" in html
        assert "<img" not in html
    with pytest.raises(StreamscoreError, match="give another `path`"):
        result.report(tmp_path / "night.png")


def test_an_anesthetic_has_an_index_and_always_says_what_it_is_for(figures, result):
    case = streamscore.score(simulated_uv(120, mode="anesthesia"), rate_hz=RATE_HZ, mode="anesthesia")
    assert case.index.shape == (120,)
    assert np.nanmedian(case.index) == pytest.approx(case.statistics()["median_index"], abs=1)
    assert len(case.to_annotations()) == 12
    title = case.plot().axes[0].get_title("left")
    for text in (
        repr(case),
        case._repr_html_(),
        title,
        case.statistics()["notice"],
        case.to_dataframe().notice[0],
    ):
        assert "research and teaching" in text
    for wrong in (lambda: case.stages, case.to_yasa, lambda: result.index):
        with pytest.raises(StreamscoreError, match="index"):
            wrong()


def test_a_dead_lead_still_shows_itself(figures):
    result = streamscore.score(np.zeros(60 * RATE_HZ), rate_hz=RATE_HZ)
    assert result.stages == [None, None]
    assert result.to_dataframe()["p_W"].dtype == float
    assert "gives no signal" in result._repr_html_()
    assert result.to_yasa().hypno.tolist() == ["UNS", "UNS"]
    assert len(result.plot().axes[0].collections[-1].get_paths()) == 1


def test_a_missing_library_is_named(result, monkeypatch):
    monkeypatch.setitem(sys.modules, "yasa", None)
    with pytest.raises(ImportError, match="pip install yasa"):
        result.to_yasa()


def test_pandas_mne_and_matplotlib_are_imported_only_when_used(night):
    script = (
        "import sys, streamscore; result = streamscore.score(sys.argv[1]); result._repr_html_();"
        "print({'pandas', 'mne', 'matplotlib', 'yasa', 'torch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script, night], text=True) == "set()\n"
