"""The contract of a model that the user brings, in Python."""

import sys
import threading
from itertools import pairwise

import numpy as np
import onnx
import pytest
from support.live import simulated_uv

from streamscore import Scorer, StreamscoreError, score
from streamscore.scoring.own import _guard

N2 = [0.05, 0.05, 0.8, 0.05, 0.05]
STAGES = ["W", "N1", "N2", "N3", "REM"]


@pytest.fixture(scope="module")
def samples_uv():
    return simulated_uv(241)


def messages(model, samples_uv, topic="stage"):
    return [each for each in Scorer(256, model).push(samples_uv) if each.topic == topic]


def stating(function, **attributes):
    vars(function).update(attributes)
    return function


def test_a_function_sees_only_good_windows_and_is_smoothed(samples_uv):
    seen = []

    def predict(window_uv):
        seen.append(window_uv)
        return [0.5, 0, 0.4, 0.1, 0] if len(seen) == 4 else N2

    spoilt_uv = samples_uv.copy()
    spoilt_uv[150 * 256 : 180 * 256] = 0
    result = score(spoilt_uv, rate_hz=256, model=predict)
    assert list(result.stages) == ["N2"] * 5 + [None, "N2", "N2"]
    assert [each.shape for each in seen] == [(3000,)] * 7
    assert seen[1].std() == pytest.approx(samples_uv[30 * 256 : 60 * 256].std(), rel=0.1)


def test_a_model_states_its_rate_window_and_stages(samples_uv):
    seen = []
    model = stating(lambda uv: seen.append(uv) or [0.9, 0.1], rate_hz=128, window_s=60, stages=["S", "W"])
    spoilt_uv = samples_uv.copy()
    spoilt_uv[120 * 256 : 150 * 256] = np.nan
    decided = messages(model, spoilt_uv)
    assert [each.stage for each in decided] == [None, "S", "S", "S", None, None, "S", "S"]
    assert decided[5].note == "waiting for 60 s of good signal"
    assert decided[1].probabilities == {"W": 0.1, "S": 0.9}
    # The windows at 60, 70, 80 and 90 s are cut from one signal.
    assert [len(each) for each in seen[:4]] == [60 * 128] * 4
    for earlier, later in pairwise(seen[:4]):
        np.testing.assert_allclose(earlier[1400:-100], later[120:-1380], atol=1e-6)


class Counter:
    def __init__(self):
        self.calls = 0

    def __call__(self, samples_uv):
        self.calls += 1
        if self.calls == 1:
            raise ValueError
        return {STAGES[self.calls % 5]: 1.0}


@pytest.mark.parametrize("model", [Counter, Counter()], ids=["class", "object"])
def test_state_moves_once_an_epoch_and_begins_anew_each_night(samples_uv, model):
    expected = [None, "N2", "N3", "REM", "W", "N1", "N2", "N3"]
    assert [each.stage for each in messages(model, samples_uv)] == expected
    assert list(score(samples_uv, rate_hz=256, model=model, whole_night=True).stages) == expected
    live = [each.stage for each in messages(model, samples_uv, "live")]
    assert live[:11] == [None] * 5 + ["N2"] * 3 + ["N3"] * 3


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError: division by zero (test_own_model.py, line"),
        (sys.exit, "raised SystemExit"),
        (lambda: [0.5, 0.5], "returned the shape (2,), not the probabilities of W, N1, N2, N3, REM"),
        (lambda: np.full((2, 5), 0.1), "returned the shape (2, 5)"),
        (lambda: "N2", "returned str"),
        (lambda: None, "returned NoneType"),
        (lambda: {"deep": 1.0}, "returned the stage 'deep'"),
        (lambda: [np.nan, 0, 1, 0, 0], "not probabilities"),
        (lambda: [np.inf, -np.inf, 1, 0, 0], "not probabilities"),
        (lambda: [-1, 2, 0, 0, 0], "not probabilities"),
        (lambda: [0] * 5, "not probabilities"),
    ],
)
def test_a_fault_costs_only_its_own_stage(samples_uv, fault, words, caplog):
    answers = iter([lambda: N2] * 3 + [fault] + [lambda: N2] * 99)
    decided = messages(lambda _: next(answers)(), samples_uv)
    assert [each.stage for each in decided] == ["N2", None, *["N2"] * 6]
    assert (decided[1].quality, decided[1].probabilities) == ("ok", None)
    assert words in decided[1].note
    assert caplog.text.count(words) == 1


def test_a_model_that_hangs_is_left_behind_and_asked_again_once_it_returns(samples_uv, monkeypatch):
    release, threads = threading.Event(), []

    def predict(_):
        threads.append(threading.current_thread())
        return release.wait() and N2

    scorer = Scorer(256, predict)
    with monkeypatch.context() as patch:
        patch.setattr(_guard, "_PATIENCE_S", 0.01)
        patch.setattr(_guard, "_FIRST_PATIENCE_S", 0.01)
        notes = [each.note for each in scorer.push(samples_uv[: 91 * 256]) if each.topic == "stage"]
    assert notes == [
        "the model did not answer within 0.01 s",
        *["the model has not answered its earlier calls"] * 2,
    ]
    release.set()
    for thread in threads:
        thread.join()
    assert {each.stage for each in scorer.push(samples_uv[91 * 256 :])} == {"N2"}


class Locked(Counter):
    def __init__(self):
        self.lock = threading.Lock()


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (np.zeros(3), "cannot be called"),
        (Locked(), "give its class"),
        (stating(lambda _: N2, rate_hz="fast"), "rate_hz .* from 1 to 1000"),
        (stating(lambda _: N2, window_s=float("nan")), "window_s .* from 1 to 600"),
        (stating(lambda _: N2, stages=["W", "light"]), "two or more of W, N1"),
        (stating(lambda _: N2, stages=["W", "W"]), "two or more of W, N1"),
        (stating(lambda _: N2, stages="WS"), "two or more of W, N1"),
        ("python:predict", "is not python:MODULE:NAME"),
        ("python:absent_module:predict", "There is no module absent_module in"),
        ("python:json:predict", "has nothing named predict"),
    ],
)
def test_what_cannot_be_a_model_is_refused_at_once(model, words):
    with pytest.raises(StreamscoreError, match=words):
        Scorer(256, model)


def write_network(path, shape, **metadata):
    model = onnx.parser.parse_model(f"""
        <ir_version: 8, opset_import: ["": 17]>
        net (float[{shape}] x) => (float[2] y) {{
            logits = Constant <value = float[2] {{-1, 1}}> ()
            mean = ReduceMean <keepdims = 0> (x)
            y = Add(logits, mean)
        }}""")
    onnx.helper.set_model_props(model, metadata)
    onnx.save(model, path)
    return path


@pytest.mark.parametrize(
    "shape", ["1280", "batch, 1, 1280", "batch, 1280, 1", "batch, 1, time", "1, 10, 128"]
)
def test_an_onnx_file_states_its_input_in_metadata_and_may_give_logits(tmp_path, samples_uv, shape):
    path = write_network(tmp_path / "net.onnx", shape, rate_hz="128", window_s="10", stages="W, N3")
    first = messages(path, samples_uv[: 31 * 256])[0]
    assert (first.model, first.probabilities) == (
        "net.onnx",
        {"W": 0.1192, "N1": 0, "N2": 0, "N3": 0.8808, "REM": 0},
    )


def test_an_onnx_file_that_does_not_fit_is_refused(tmp_path, monkeypatch):
    path = write_network(tmp_path / "net.onnx", "1, 3840")
    with pytest.raises(StreamscoreError, match="are 3000 samples: state rate_hz and window_s"):
        Scorer(256, path)
    path.write_text("python:os:abort")
    with pytest.raises(StreamscoreError, match="ONNX Runtime cannot load"):
        Scorer(256, path)
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    with pytest.raises(StreamscoreError, match=r"streamscore\[onnx\]"):
        Scorer(256, path)
