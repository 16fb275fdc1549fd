from dataclasses import replace

import numpy as np
import pytest
from scipy.special import expit, softmax

from streamscore import StreamscoreError
from streamscore.acquisition.simulator._signal import simulate
from streamscore.acquisition.simulator._sleep import Sleeper
from streamscore.features.sets._sleep import SLEEP_FEATURES, TABLE_NAMES
from streamscore.scoring._models import find_model, load_model
from streamscore.scoring._whole_signal import extract_night
from streamscore.sleep._context import LongWake, context_inputs
from streamscore.sleep._decisions import Decider, decide_whole_night
from streamscore.sleep._epochs import Observation
from streamscore.sleep._model import LOOK_BACK
from streamscore.sleep._network import INPUT_LIMIT
from streamscore.sleep._smoothing import Hmm
from streamscore.storage._model_file import read_model_file, write_model_file


@pytest.fixture(scope="module")
def model():
    return load_model()


@pytest.fixture(scope="module")
def cycle():
    """The features of the simulated sleeper's first cycle."""
    return extract_night(simulate("sleep", rate_hz=100, duration_s=150 * 30), SLEEP_FEATURES)[0]


@pytest.fixture
def rows(cycle):
    return cycle[:40].copy()


def verdicts(model, rows):
    night = model.start()
    return [night.classify(row, epoch=epoch, provisional=False) for epoch, row in enumerate(rows)]


def probabilities(model, rows):
    return np.array([verdict.probabilities for verdict in verdicts(model, rows)])


def inputs_of(view, rows):
    context, inputs = view.new_context(), np.empty((len(rows), view.inputs), dtype=np.float32)
    for row, out in zip(rows, inputs, strict=True):
        assert context_inputs(row, *view[:4], context, True, out)
    return inputs


def textbook_readouts(expert, rows):
    """The mean over the expert's networks, epochs by looks by stages."""
    inputs = np.clip(
        (inputs_of(expert.view, rows) - expert.scaling[0]) * expert.scaling[1], -INPUT_LIMIT, INPUT_LIMIT
    )
    readouts = []
    for embedding, gates, recurrence, readout in zip(*expert.networks.unpacked(), strict=True):
        state = np.zeros(len(recurrence) - 1)
        for row in inputs:
            driven = np.split(np.append(np.maximum(np.append(row, 1) @ embedding, 0), 1) @ gates, 3)
            recalled = np.split(np.append(state, 1) @ recurrence, 3)
            reset, keep = expit(driven[0] + recalled[0]), expit(driven[1] + recalled[1])
            state = keep * state + (1 - keep) * np.tanh(driven[2] + reset * recalled[2])
            readouts.append(np.append(state, 1) @ readout)
    return np.reshape(readouts, (-1, len(rows), LOOK_BACK + 1, 5)).mean(axis=0)


def test_the_kernel_is_a_textbook_gru_whose_later_looks_add_up(model, rows):
    expert = model.experts[0]
    alone = replace(model, experts=(expert,), hmm=Hmm(affinity=np.ones((5, 5))), temperature=1.0)
    readouts = textbook_readouts(expert, rows)
    np.testing.assert_allclose(probabilities(alone, rows), softmax(readouts[:, 0], axis=1), atol=1e-3)
    hindsight = [readouts[epoch:].diagonal().sum(axis=1) for epoch in range(len(rows))]
    np.testing.assert_allclose(alone.whole_night(rows), softmax(hindsight, axis=1), atol=1e-3)


def test_wake_and_the_stages_of_sleep_are_voted_on_with_their_own_weights(model, rows):
    model = replace(model, hmm=Hmm(affinity=np.ones((5, 5))), temperature=1.0)
    on_wake = model.experts[0]._replace(wake_weight=1.0, sleep_weight=1e-9)
    on_sleep = model.experts[-1]._replace(wake_weight=1e-9, sleep_weight=1.0)
    both, wake, sleep = (
        probabilities(replace(model, experts=experts), rows)
        for experts in ((on_wake, on_sleep), (on_wake,), (on_sleep,))
    )
    np.testing.assert_allclose(both[:, 0], wake[:, 0], atol=1e-6)
    np.testing.assert_allclose(both[:, 1:] * (1 - sleep[:, :1]), sleep[:, 1:] * (1 - wake[:, :1]), atol=1e-6)


def test_the_context_follows_the_low_the_middle_and_the_high_of_the_night(model, rows):
    view = model.experts[0].view
    night = np.repeat(rows[:1], 600, axis=0)
    night[:, SLEEP_FEATURES.names.index("wavelet_entropy_d2")] = np.tile([4.0, 5.0], 300)
    deviations = inputs_of(view, night)[-1, view.mixing.shape[1] :][: 3 * view.tracked].reshape(3, -1)
    np.testing.assert_allclose(deviations[:, -1], [0.5, 0.97, 0.03], atol=0.02)
    np.testing.assert_allclose(deviations[:, :-1], 0, atol=1e-5)


def test_a_long_wake_leaves_the_context_once_sleep_has_settled():
    context = np.zeros(1)
    long_wake, sizes = LongWake([context], 4), []
    for stage in "WWSSS" + "WWWWWWSWWSSSS":
        context += 1
        long_wake.add(awake=stage == "W")
        sizes.append(context[0])
    assert sizes == [*range(1, 17), 9, 10]


def test_provisional_calls_change_no_state(model, rows):
    night = model.start()
    for epoch, (row, expected) in enumerate(zip(rows, verdicts(model, rows), strict=True)):
        night.classify(rows[-1 - epoch], epoch=epoch, provisional=True)
        foreseen = night.classify(row, epoch=epoch, provisional=True)
        decided = night.classify(row, epoch=epoch, provisional=False)
        np.testing.assert_array_equal([foreseen[0], decided[0]], [expected.probabilities] * 2)
        assert decided[1:] == expected[1:]


@pytest.mark.parametrize(
    ("lacking", "left"),
    [(np.s_[len(TABLE_NAMES) :], ("narrow", "wide")), (np.s_[: len(TABLE_NAMES)], ("folded",))],
)
def test_a_table_that_lacks_an_experts_columns_is_scored_by_the_others(model, rows, lacking, left):
    others = replace(model, experts=tuple(expert for expert in model.experts if expert.name in left))
    expected = probabilities(others, rows)
    assert not np.allclose(expected, probabilities(model, rows), atol=0.01)
    rows[:, lacking] = np.nan
    np.testing.assert_array_equal(probabilities(model, rows), expected)


def test_a_row_that_no_expert_can_read_gets_no_stage_and_is_stepped_over(model, rows):
    holed = np.insert(rows, 5, np.nan, axis=0)
    decided = verdicts(model, holed)
    assert (decided[5].probabilities, decided[5].note) == (None, "the model's features are missing")
    assert [verdict.revised[0] for verdict in decided[6:9]] == [3, 4, 6]
    np.testing.assert_array_equal(np.delete(model.whole_night(holed), 5, axis=0), model.whole_night(rows))


@pytest.mark.parametrize(("name", "apart"), [("sleep-v3", True), ("sleep-v2", False), ("sleep-v1", False)])
def test_only_the_newest_model_judges_a_lead_by_its_own_history(name, apart, cycle):
    model, leads = load_model(name), np.repeat(["AF7", "AF8", "AF7"], 50)
    decider = Decider(model)
    live = np.array(
        [
            [*decider.decide(Observation(30 * epoch + 30, "ok", "ok", row, lead)).probabilities.values()]
            for epoch, (row, lead) in enumerate(zip(cycle, leads, strict=True))
        ]
    )
    in_hindsight = decide_whole_night(model, cycle, leads)
    for own in (leads == "AF7", leads == "AF8") if apart else (np.s_[:],):
        np.testing.assert_allclose(live[own], probabilities(model, cycle[own]), atol=1e-4)
        np.testing.assert_array_equal(in_hindsight[own], model.whole_night(cycle[own]))


def test_a_saved_model_decides_the_same(model, rows, tmp_path):
    model.save(tmp_path / "copy.npz")
    copy = load_model(tmp_path / "copy.npz")
    assert (copy.name, copy.subjects) == (model.name, model.subjects)
    assert (copy.keeps_leads_apart, copy.remembered_wake_epochs) == (True, 60)
    np.testing.assert_array_equal(probabilities(copy, rows), probabilities(model, rows))


@pytest.mark.parametrize(
    "array", ["wide_mixing", "wide_scaling", "wide_gates", "folded_readout", "affinity", "live_affinity"]
)
def test_arrays_that_do_not_fit_together_are_refused(array, tmp_path):
    stored = read_model_file(find_model("sleep-v3"))
    write_model_file(
        tmp_path / "cut.npz", replace(stored, arrays={**stored.arrays, array: stored.arrays[array][..., :-1]})
    )
    with pytest.raises(StreamscoreError, match="fit it again"):
        load_model(tmp_path / "cut.npz")


def test_the_shipped_model_is_small_and_has_not_seen_the_nights_that_check_it(model):
    assert find_model("sleep-v3").stat().st_size < 5e6
    assert "SC401" in model.subjects
    assert {"SC400", "ucddb022", "dynamo"}.isdisjoint(model.subjects)


def test_the_demos_sleeper_gets_plausible_stages(model, cycle):
    stages = np.array(model.stages)[probabilities(model, cycle).argmax(axis=1)]
    truth = np.array([Sleeper().stage(epoch) for epoch in range(len(cycle))])
    for stage in ("W", "N2", "N3", "REM"):
        assert (stages[truth == stage] == stage).mean() > 0.8, stage
    assert "REM" not in stages[:90]
