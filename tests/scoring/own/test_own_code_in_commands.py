"""The user's code through the real commands, and the examples of the guide."""

import json
import runpy
import shutil
import signal
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.commands import json_lines, run_cli, wait_until
from support.live import Running, simulated_uv, write_edf

import streamscore
from streamscore.storage._recording import read_log

EXAMPLES = Path(__file__).parents[3] / "examples" / "own"
MINE = """
from pathlib import Path
import numpy as np

Path(__file__).with_name("imported").touch()

def predict(samples_uv):
    return {"N3": 1.0}

class Moody:
    calls = 0
    def __call__(self, samples_uv):
        self.calls += 1
        return {"N2": 1 / (self.calls != 2)}

def chunks():
    yield from np.load(Path(__file__).with_name("samples.npy")).reshape(-1, 256)
chunks.rate_hz = 256
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    np.save(tmp_path / "samples.npy", simulated_uv(95))
    write_edf(tmp_path / "a.edf", simulated_uv(95))
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return tmp_path


def test_workers_find_the_code_and_an_edit_is_never_hidden_by_stored_results(folder):
    shutil.copy("a.edf", "b.edf")
    Path("a.txt").write_text("N3\nN3\nN2\n")
    Path("manifest.csv").write_text("subject,path,labels,channel\nann,a.edf,a.txt,EEG\n")
    for stage, accuracy in (("N3", 2 / 3), ("REM", 0)):
        Path("mine.py").write_text(MINE.replace("N3", stage))
        model = ("--model", "python:mine:predict")
        assert run_cli("score", "a.edf", "b.edf", *model, "--jobs", 2, "--out", "scores").returncode == 0
        rows = json_lines(Path("scores/b.jsonl").read_text())
        assert [(row["stage"], row["model"]) for row in rows] == [(stage, "mine.predict")] * 3
        judged = json.loads(run_cli("evaluate", "manifest.csv", *model, "--json", "--out", "judged").stdout)
        assert judged["accuracy"] == pytest.approx(accuracy, abs=1e-3)
    assert run_cli("report", "a.edf", *model).returncode == 0
    assert "mine.predict" in Path("a-report.html").read_text()


def test_a_ward_runs_code_from_beside_its_file_but_its_recording_never_does(folder):
    Path("ward.toml").write_text(
        'mqtt = "off"\nhttp = "off"\nout = "out"\n'
        '[beds.one]\nsource = "python:mine:chunks"\nmodel = "python:mine:Moody"\n'
    )

    def stages():
        logs = map(read_log, folder.glob("out/one/*/messages.jsonl"))
        return [payload for log in logs for topic, payload in log if topic == "stage"]

    with Running(folder, "ward", folder / "ward.toml", cwd=folder.parent) as ward:
        ward.wait_until(lambda: len(stages()) >= 3)
        assert ward.finish(signal.SIGINT) == 0
    assert [row["stage"] for row in stages()[:3]] == ["N2", None, "N2"]
    assert "raised ZeroDivisionError" in stages()[1]["note"]

    (recording,) = folder.glob("out/one/2*")
    for path in recording.glob("*.json*"):
        path.write_text(
            path.read_text().replace("mine.Moody", "python:mine:Moody").replace("mine.ch", "mine:ch")
        )
    Path("imported").unlink()
    for command in (["report"], ["export", "--out", "night.csv"], ["nights"], ["score"]):
        assert run_cli(*command, recording).returncode == 0
    with Running(folder, "review", recording, "--http", "127.0.0.1:0") as review:
        wait_until(lambda: "http://" in review.stdout + review.stderr)
    assert not Path("imported").exists()


@pytest.fixture
def examples(folder, hour_edf):
    shutil.copytree(EXAMPLES, folder, dirs_exist_ok=True)
    shutil.copy(hour_edf, "labelled.edf")
    shutil.copy("a.edf", "night.edf")
    labels = list(streamscore.score("labelled.edf").stages)
    Path("labelled.txt").write_text("\n".join(stage or "?" for stage in labels))
    return labels


@pytest.mark.parametrize("model", ["python:forest:predict", "network.onnx"])
def test_an_example_model_learns_its_labels(examples, model):
    if model == "network.onnx":
        runpy.run_path("network.py")
    stages = streamscore.score("labelled.edf", model=model).stages
    assert len(set(stages)) > 2
    assert np.mean([ours == theirs for ours, theirs in zip(stages, examples, strict=True)]) > 0.9


def test_the_example_source_gives_the_stages_of_its_file(examples, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("time.sleep", lambda _: None)
        messages = streamscore.stream("python:headband:chunks")
    with closing(messages):
        stages = (each.stage for each in messages if each.topic == "stage")
        assert [next(stages) for _ in range(3)] == list(streamscore.score("night.edf").stages)


def test_a_stream_takes_a_function(folder):
    messages = streamscore.stream("a.edf", speed=float("inf"), model=lambda _: {"REM": 1})
    assert [each.stage for each in messages if each.topic == "stage"] == ["REM"] * 3


def test_the_guide_shows_the_examples_as_they_are_in_under_20_lines():
    guide = (EXAMPLES.parents[1] / "docs" / "guides" / "build-on.md").read_text()
    for name in ("forest.py", "headband.py"):
        code = (EXAMPLES / name).read_text().partition("\n\n")[2]
        assert (code in guide, code.count("\n") < 20) == (True, True)
