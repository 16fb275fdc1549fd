import itertools
import json
from dataclasses import replace

import edfio
import numpy as np
import pytest
from support.commands import json_lines
from support.depth import operation, shipped_model
from support.labelled_nights import call_cli, write_edf

from streamscore.acquisition.files.monitors._reference import read_reference
from streamscore.batch._study import Study
from streamscore.core._errors import StreamscoreError
from streamscore.scoring._models import load_model
from streamscore.training.depth._metrics import agreement_with_bis, prediction_probability


@pytest.fixture(scope="module")
def manifest(tmp_path_factory):
    """Three cases of 100 s awake and 100 s anesthetised, with a BIS that follows 20 s later."""
    folder = tmp_path_factory.mktemp("cases")
    labels = "".join(f"{time_s},{95 if time_s <= 120 else 40}\n" for time_s in range(5, 201, 5))
    for number, name in enumerate("abc"):
        samples_uv = np.append(operation(100, 10 * number, 100), operation(100, 600 + 100 * number, 100))
        write_edf(folder / f"{name}.edf", samples_uv)
        (folder / f"{name}.csv").write_text(f"time_s,bis\n{labels}")
    (folder / "manifest.csv").write_text(
        "subject,path,labels\n" + "".join(f"{n},{n}.edf,{n}.csv\n" for n in "abc")
    )
    return folder / "manifest.csv"


def test_a_trained_model_is_repeatable_and_serves_score_and_report(manifest, tmp_path):
    model, case = tmp_path / "mine.npz", manifest.with_name("a.edf")
    written = []
    for _ in range(2):
        assert call_cli("train", manifest, "--mode", "anesthesia", "--out", model).returncode == 0
        written.append(model.read_bytes())
    assert written[0] == written[1]
    messages = json_lines(call_cli("score", case, "--model", model, "--json").stdout)
    assert (messages[90]["index"], messages[-1]["index"]) == pytest.approx((95, 40), abs=8)
    report = json.loads(call_cli("report", case, "--model", model, "--json").stdout)
    assert (report["mode"], report["model"]) == ("anesthesia", "mine")


def test_each_case_is_judged_by_a_model_that_never_saw_it(manifest, monkeypatch):
    judged, show_cases = {}, Study.show_cases
    monkeypatch.setattr(Study, "show_cases", lambda *given: judged.update(given[1]) or show_cases(*given))
    result = json.loads(call_cli("evaluate", manifest, "--mode", "anesthesia", "--folds", 3, "--json").stdout)
    assert {name: "".join(model.subjects) for name, model in judged.items()} == {
        "a": "bc",
        "b": "ac",
        "c": "ab",
    }
    assert (result["folds"], result["optimistic"], len(result["cases"])) == (3, False, 3)
    assert result["r"] > 0.9


def test_evaluate_judges_the_very_index_that_score_prints(manifest):
    result = json.loads(call_cli("evaluate", manifest, "--mode", "anesthesia", "--json").stdout)
    messages = json_lines(
        call_cli("score", manifest.with_name("a.edf"), "--mode", "anesthesia", "--json").stdout
    )
    shown = {message["time_s"]: message["index"] for message in messages}
    pairs = zip(*read_reference(manifest.with_name("a.csv"))[1:], strict=True)
    errors = [shown[time_s - 20] - bis for time_s, bis in pairs if time_s > 20]
    assert result["cases"][0]["mae"] == pytest.approx(np.abs(errors).mean(), abs=1e-4)
    text = call_cli("evaluate", manifest, "--mode", "anesthesia").stdout
    assert all(words in text for words in ("depth-v", "beta ratio", "spectral edge", "must not guide dosing"))


@pytest.mark.parametrize(
    ("command", "row", "complaint"),
    [
        ("evaluate --folds 2", "a,a.edf,a.csv", "two subjects or more"),
        ("evaluate", "a,a.edf,", "columns time_s and bis"),
        ("evaluate --rate 64", "a,a.edf,a.csv", "30-47 Hz"),
        ("train --out x.npz", "a,a.edf,a.csv", "fitting needs 300 s"),
    ],
)
def test_too_little_gets_one_sentence(manifest, monkeypatch, command, row, complaint):
    monkeypatch.chdir(manifest.parent)
    manifest.with_name("one.csv").write_text(f"subject,path,labels\n{row}\n")
    result = call_cli(*command.split(), "one.csv", "--mode", "anesthesia")
    assert (result.returncode, result.stdout) == (1, "")
    assert complaint in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("options", [(), ("--folds", 2)])
def test_bis_labels_without_the_mode_name_the_option(manifest, options):
    result = call_cli("evaluate", manifest, *options)
    assert (result.returncode, result.stderr.count("give --mode anesthesia")) == (1, 1)


def test_a_reference_column_may_have_any_name(manifest, tmp_path):
    times_s, bis = read_reference(manifest.with_name("a.csv"))[1:]
    rows = [f"{time_s},{value},{100 - value}\n" for time_s, value in zip(times_s, bis, strict=True)]
    (tmp_path / "a.csv").write_text("time_s,SE,Other index\n" + "".join(rows))
    (tmp_path / "one.csv").write_text(f"subject,path,labels\na,{manifest.with_name('a.edf')},a.csv\n")
    command = ("evaluate", tmp_path / "one.csv", "--mode", "anesthesia")
    assert "--reference-column one of se, other_index" in call_cli(*command).stderr
    same, opposite = (
        json.loads(call_cli(*command, "--json", "--reference-column", name).stdout)
        for name in ("SE", "Other index")
    )
    assert (same["reference"], opposite["r"]) == ("SE", -same["r"])
    text = call_cli(*command, "--reference-column", "se", "--model", "depth-v1", "--model", "depth-v2").stdout
    assert all(words in text for words in ("Agreement with SE", "depth-v1", "depth-v2"))


@pytest.mark.parametrize("options", [(), ("--folds", 3)])
def test_out_keeps_each_cases_index_beside_its_reference(manifest, tmp_path, options):
    command = ("evaluate", manifest, "--mode", "anesthesia", "--json", "--out", tmp_path, *options)
    first, second = call_cli(*command), call_cli(*command)
    assert (first.stdout, "0 written, 3 skipped" in second.stderr) == (second.stdout, True)
    kept = json.loads((tmp_path / "a.json").read_text())
    pairs = zip(kept["reference_times_s"], kept["reference_values"], strict=True)
    errors = [kept["index"][int(time_s) - 21] - bis for time_s, bis in pairs if time_s > 20]
    assert json.loads(first.stdout)["cases"][0]["mae"] == pytest.approx(np.abs(errors).mean(), abs=1e-4)


def test_a_files_declared_low_pass_is_passed_on(tmp_path):
    lead = edfio.EdfSignal(
        operation(256, 600, 30), 256, label="EEG", physical_dimension="uV", prefiltering="HP:0.3Hz LP:35Hz"
    )
    edfio.Edf([lead]).write(tmp_path / "case.edf")
    result = call_cli("score", tmp_path / "case.edf", "--mode", "anesthesia")
    assert "35 Hz cuts the 30-47 Hz band" in result.stdout + result.stderr


@pytest.mark.parametrize(
    "content",
    [
        b"time_s,bis\n5,97.5\n10,\n15,40\n",
        b"\xef\xbb\xbfTime_s;BIS;SQI\r\n5;97,5;80\r\n10;-1;0\r\n15;40;90\r\n;;\r\n",
        "Case 1\n\nbis\ttime_s\n40\t15\nNaN\t10\n97.5\t5\n".encode("utf-16"),
    ],
)
def test_labels_are_read_as_people_save_them(tmp_path, content):
    (tmp_path / "bis.csv").write_bytes(content)
    assert np.array_equal(read_reference(tmp_path / "bis.csv")[1:], [[5, 15], [97.5, 40]])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("time_s,bis\n5,40\n10,255\n", "Line 3 .* from 0 to 100"),
        ("time_s,bis\n,40\n", "Line 2 .* time_s"),
        ("time_s,bis\n08:15:00,40\n", "Line 2 .* time_s"),
        ("time_s,bis\n5,\n", "no BIS value"),
        ("W\nN1\nN2\n", "time_s"),
    ],
)
def test_wrong_labels_are_refused(tmp_path, text, complaint):
    (tmp_path / "bis.csv").write_text(text)
    with pytest.raises(StreamscoreError, match=complaint):
        read_reference(tmp_path / "bis.csv")


def test_prediction_probability_counts_ordered_pairs():
    values, reference = np.random.default_rng(0).integers(0, 6, (2, 40)).astype(float)
    values += reference
    orders = [
        np.sign((values[one] - values[other]) * (reference[one] - reference[other]))
        for one, other in itertools.combinations(range(40), 2)
        if reference[one] != reference[other]
    ]
    assert prediction_probability(values, reference) == pytest.approx((1 + np.mean(orders)) / 2)


def test_agreement_leaves_out_blanks_and_says_how_many():
    figures = agreement_with_bis(np.array([41, 63, np.nan, 85]), np.array([40.0, 60, 70, 80]))
    assert (figures["coverage"], figures["r"], figures["mae"], figures["bias"]) == (0.75, 1, 3, 3)
    assert figures["limits_of_agreement"] == [-0.92, 6.92]
    assert agreement_with_bis(np.full(3, np.nan), np.arange(3.0))["mae"] is None


def test_a_model_that_gives_no_number_is_refused(tmp_path):
    *inner, (weights, biases) = shipped_model().layers
    replace(shipped_model(), layers=[*inner, (weights * np.nan, biases)]).save(tmp_path / "bad.npz")
    with pytest.raises(StreamscoreError, match="damaged"):
        load_model(tmp_path / "bad.npz")
