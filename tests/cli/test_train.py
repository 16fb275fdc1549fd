import pytest
from support.commands import json_lines
from support.labelled_nights import STAGES, call_cli, write_night, write_study

from streamscore.scoring._models import load_model


@pytest.fixture
def manifest(tmp_path):
    return write_study(tmp_path / "data", ("ann", "bo"), STAGES * 2)


@pytest.mark.parametrize("how", [["--adapt", "sleep-v1"], ["--method", "gunes-tree"]])
def test_a_fitted_model_scores_a_new_night_and_knows_its_subjects(manifest, tmp_path, how):
    model = tmp_path / "mine.npz"
    trained = call_cli("train", manifest, "--out", model, *how)
    assert (trained.returncode, trained.stdout) == (0, ""), trained.stderr
    assert "64 labelled epochs" in trained.stderr
    assert load_model(model).margins == {}

    night = write_night(tmp_path / "new.edf", seed=9)
    messages = json_lines(call_cli("score", night, "--model", model, "--json").stdout)
    assert {each["model"] for each in messages} == {"mine"}
    assert sum(each["stage"] == stage for each, stage in zip(messages, STAGES, strict=True)) > len(STAGES) / 2

    judged = call_cli("evaluate", manifest, "--model", model)
    assert "fitted on 2 of these subjects (ann, bo)" in judged.stderr
    assert "OPTIMISTIC" in judged.stdout


@pytest.mark.parametrize(
    ("out", "complaint"),
    [("absent/mine.npz", "cannot be written"), ("data", "is a folder"), ("data/bo.txt", "is an input")],
)
def test_out_is_checked_before_any_night_is_read(manifest, tmp_path, out, complaint):
    result = call_cli("train", manifest, "--out", tmp_path / out)
    assert result.returncode == 1
    assert complaint in result.stderr
    assert len(result.stderr.splitlines()) == 1


def test_no_model_is_fitted_on_fewer_nights_than_were_listed(manifest, tmp_path):
    (manifest.parent / "bo.txt").write_text("W\ndozing\n")
    result = call_cli("train", manifest, "--method", "gunes-tree", "--out", tmp_path / "mine.npz")
    assert result.returncode == 1
    assert "dozing" in result.stderr
    assert not (tmp_path / "mine.npz").exists()


def test_enough_nights_give_the_model_margins(tmp_path):
    manifest = write_study(tmp_path, [f"s{number}" for number in range(19)], ["W", "N2", "N3"])
    train = ("train", manifest, "--method", "gunes-tree", "--out", tmp_path / "mine.npz")
    assert call_cli(*train).returncode == 0
    [held_out] = json_lines(call_cli("evaluate", manifest, "--method", "gunes-tree", "--json").stdout)
    pairs = [night["figures"]["total_sleep_min"] for night in held_out["nights"]]
    missed = [pair["labelled"] - pair["decided"] for pair in pairs]
    margin = load_model(tmp_path / "mine.npz").margins["whole_night"]["total_sleep_min"]
    assert margin == (min(missed), max(missed)) != (0, 0)
    [judged] = json_lines(call_cli("evaluate", manifest, "--model", tmp_path / "mine.npz", "--json").stdout)
    assert judged["night_figures"]["total_sleep_min"]["within_margin"] == 1

    assert call_cli(*train, "--no-margins").returncode == 0
    assert load_model(tmp_path / "mine.npz").margins == {}


def test_an_unknown_method_lists_those_there_are(manifest, tmp_path):
    assert (
        "default, xing" in call_cli("train", manifest, "--method", "best", "--out", tmp_path / "m.npz").stderr
    )


def test_a_depth_model_is_fitted_and_judged_on_real_cases(shared_data, tmp_path):
    rows = [
        f"{case},{shared_data}/anesthesia/{case}.edf,{shared_data}/anesthesia/{case}.csv"
        for case in ("case01", "case05")
    ]
    manifest, model = tmp_path / "cases.csv", tmp_path / "mine.npz"
    manifest.write_text("\n".join(["subject,path,labels", *rows]))
    trained = call_cli("train", manifest, "--mode", "anesthesia", "--out", model)
    assert trained.returncode == 0, trained.stderr
    assert load_model(model).mode == "anesthesia"

    (tmp_path / "broken.edf").write_bytes(bytes(300))
    manifest.write_text(f"{manifest.read_text()}\nother,broken.edf,{shared_data}/anesthesia/case01.csv")
    judged = call_cli("evaluate", manifest, "--model", model, "--json")
    [result] = json_lines(judged.stdout)
    assert (judged.returncode, result["failed"]) == (1, [str(tmp_path / "broken.edf")])
    assert result["subjects_fitted_on"] == ["case01", "case05"]
    assert result["r"] > 0.8
