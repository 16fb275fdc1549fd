"""These files follow the published layouts, and vitaldb writes the .vital ones. None is from a monitor."""

import json
import sys
from datetime import timedelta

import edfio
import numpy as np
import pytest
from scipy import signal
from support.commands import json_lines
from support.labelled_nights import call_cli
from support.monitors import BIS, START, UV_PER_COUNT, case_uv, spa_text, write_vista, write_vital

from streamscore import StreamscoreError
from streamscore.acquisition.files._open import open_file
from streamscore.acquisition.files.monitors._index import own_index
from streamscore.core._lead import LeadRequest


def read(path, **request):
    opened = open_file(path, LeadRequest(**request))
    return opened.lead, np.concatenate([chunk.samples_uv for chunk in opened.chunks()])


@pytest.mark.parametrize(("name", "channels"), [("L03052359.r2a", 2), ("L03052359.R4A", 4)])
def test_a_vista_export_gives_microvolts_and_the_shown_index(tmp_path, name, channels):
    path = write_vista(tmp_path / name, channels)
    for given in (path, path.with_suffix(".spa")):
        lead, samples_uv = read(given)
        assert (lead.label, lead.rate_hz, lead.started_at) == ("EEG1", 128, START.astimezone())
        np.testing.assert_allclose(samples_uv, case_uv(), atol=UV_PER_COUNT)
        index = own_index(given)
        assert (index.times_s.tolist(), index.values.tolist()) == (list(range(200)), BIS)
    np.testing.assert_allclose(read(path, channel="2")[1], -0.5 * case_uv(), atol=UV_PER_COUNT)


@pytest.mark.parametrize(
    "resave",
    [
        lambda text: text.replace("\r\n", "\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(" |", "|").replace(".", ",").encode(),
        lambda text: (text + text.splitlines()[-1][:-12]).encode(),
        lambda text: text.encode() + bytes(300),
    ],
    ids=["with a mark", "UTF-16", "decimal commas", "a last line cut short", "padded with zeros"],
)
def test_a_spa_file_that_was_saved_again_gives_the_same_index(tmp_path, resave):
    path = write_vista(tmp_path / "a.r2a")
    path.with_suffix(".spa").write_bytes(resave(spa_text()))
    assert own_index(path).values.tolist() == BIS


def test_a_vista_export_takes_its_gain_and_offset_from_the_header_and_zeros_for_a_loss(tmp_path, caplog):
    expected_uv = np.outer(np.tile(case_uv(), 3), [1, 0.5])
    counts = (expected_uv / [0.05, 0.1] - 3234).round()
    lost = np.r_[160:176, 65530 : 65530 + 256]
    counts[lost], expected_uv[lost] = 0, np.nan
    counts.astype("<i2").tofile(tmp_path / "a.r2a")
    calibration = np.array([0.05, 0.1, *[0] * 14, *[-3234] * 16], "<f4")
    (tmp_path / "A.H_A").write_bytes(bytes(702) + calibration.tobytes() + bytes(1218))
    for channel in (1, 2):
        samples_uv = read(tmp_path / "a.r2a", channel=str(channel))[1]
        np.testing.assert_allclose(samples_uv, expected_uv[:, channel - 1], atol=0.051)
    assert "2 s of zeros" in caplog.text
    (tmp_path / "A.H_A").write_bytes(bytes(500))
    np.testing.assert_allclose(read(tmp_path / "a.r2a")[1][:99], counts[:99, 0] * UV_PER_COUNT)
    assert "holds no gain" in caplog.text


def test_values_that_the_vista_did_not_show_are_left_out(tmp_path):
    path = write_vista(tmp_path / "a.r2a")
    text = spa_text([97, -3276.8, -327.7, 60, 0], quality=[99, 99, 99, 10, 99])
    path.with_suffix(".spa").write_text(text)
    index = own_index(path)
    assert (index.times_s.tolist(), index.values.tolist()) == ([0, 4], [97, 0])


def test_the_index_counts_from_the_first_sample_and_across_a_change_of_the_clocks(tmp_path):
    path = write_vista(tmp_path / "a.r2a")
    path.with_suffix(".spa").write_text(spa_text([50] * 4, seconds=[0, 1, -3598, -3597]))
    path.with_suffix(".t_a").write_text(f"{START - timedelta(seconds=7):%m/%d/%Y %H:%M:%S}")
    assert own_index(path).times_s.tolist() == [7, 8, 9, 10]


def test_each_half_of_a_vista_export_says_what_it_lacks(tmp_path):
    path = write_vista(tmp_path / "a.r2a")
    path.with_suffix(".spa").rename(tmp_path / "b.spa")
    assert (own_index(path), len(read(path)[1])) == (None, 200 * 128)
    with pytest.raises(StreamscoreError, match=r"put the \.r2a"):
        read(tmp_path / "b.spa")


@pytest.mark.parametrize("packed", [False, True])
def test_a_vital_file_gives_microvolts_with_its_gaps_and_the_shown_index(tmp_path, packed):
    path = write_vital(tmp_path / "1.vital", lost=range(50, 53), packed=packed)
    lead, samples_uv = read(path)
    expected_uv = case_uv()
    expected_uv[50 * 128 : 53 * 128] = np.nan
    assert (lead.label, lead.rate_hz, lead.started_at) == ("BIS/EEG1_WAV", 128, START.astimezone())
    np.testing.assert_allclose(samples_uv, expected_uv, atol=0.03)
    np.testing.assert_allclose(read(path, channel="BIS/EEG2_WAV")[1], -0.5 * expected_uv, atol=0.03)
    index = own_index(path)
    assert (index.times_s.tolist(), index.values.tolist()) == (list(range(200)), BIS)


def test_a_vital_file_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path, caplog):
    path = write_vital(tmp_path / "1.vital", packed=False)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    samples_uv = read(path)[1]
    assert 60 * 128 < len(samples_uv) < 200 * 128
    np.testing.assert_allclose(samples_uv, case_uv()[: len(samples_uv)], atol=0.03)
    assert "cut short" in caplog.text


def test_a_vital_file_that_cannot_be_read_says_why(tmp_path, monkeypatch):
    path = write_vital(tmp_path / "1.vital")
    (tmp_path / "page.vital").write_text("<html>Not found</html>")
    with pytest.raises(StreamscoreError, match=r"not a \.vital file"):
        read(tmp_path / "page.vital")
    monkeypatch.setitem(sys.modules, "vitaldb", None)
    with pytest.raises(StreamscoreError, match=r"streamscore\[vital\]"):
        read(path)


def test_a_real_vital_file_without_eeg_lists_its_waves(shared_data, tmp_path):
    write_vital(tmp_path / "needs-the-package.vital")
    with pytest.raises(StreamscoreError, match=r"no EEG track.*ECG"):
        read(shared_data / "formats" / "intellivue_demo.vital")


def test_evaluate_and_train_need_no_label_file(tmp_path):
    write_vista(tmp_path / "a.r2a")
    write_vital(tmp_path / "b.vital")
    manifest = tmp_path / "manifest.csv"
    manifest.write_text("subject,path\na,a.r2a\nb,b.vital\n")
    assert call_cli("train", manifest, "--mode", "anesthesia", "--out", tmp_path / "mine.npz").returncode == 0
    result = json.loads(call_cli("evaluate", manifest, "--model", tmp_path / "mine.npz", "--json").stdout)
    assert (result["values"], result["failed"]) == (2 * 179, [])
    assert [case["r"] > 0.9 for case in result["cases"]] == [True, True]


def test_a_sedline_case_is_scored_across_a_change_of_rate_and_gain(tmp_path):
    labels = ("EEG L1(Fp1)", "EEG R1(Fp2)", "EEG L2(F7)", "EEG R2(F8)")
    for at_s, rate_hz, range_uv in ((0, 178, 400), (100, 89, 800)):
        samples_uv = signal.resample_poly(case_uv()[at_s * 128 : (at_s + 100) * 128], rate_hz, 128)
        start = START + timedelta(seconds=at_s)
        scale = {"physical_dimension": "uV", "physical_range": (-range_uv, range_uv)}
        edfio.Edf(
            [edfio.EdfSignal(samples_uv, rate_hz, label=label, **scale) for label in labels],
            recording=edfio.Recording(startdate=start.date()),
            starttime=start.time(),
        ).write(tmp_path / f"EEG_{start:%y%m%d_%H%M%S}.edf")
    result = call_cli("score", "--join", *tmp_path.iterdir(), "--mode", "anesthesia", "--json")
    messages = json_lines(result.stdout)
    assert (len(messages), messages[-1]["lead"]) == (200, "EEG L1(Fp1)")
    assert messages[90]["index"] > 80
    assert 30 < messages[-1]["index"] < 60
