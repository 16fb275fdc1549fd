from dataclasses import replace

import numpy as np
import pytest
from support.labelled_nights import STAGES, night_samples

from streamscore import StreamscoreError
from streamscore.core._feature_set import Window
from streamscore.core._stager import LabelledNight, MethodOptions
from streamscore.features.sets._sleep import SLEEP_FEATURES, TABLE_NAMES
from streamscore.scoring._models import load_model
from streamscore.sleep._context import context_inputs
from streamscore.training.evaluation._agreement import decide_night
from streamscore.training.sleep import _takes as _sleep_takes
from streamscore.training.sleep._designs import DESIGNS
from streamscore.training.sleep._labels import complete_labels
from streamscore.training.sleep._method import DefaultMethod, create_method
from streamscore.training.sleep._takes import Material, draw_takes, gather_nights

SMALL = tuple(replace(design, members=1, width=24, units=12) for design in DESIGNS)


def night(seed, *, table_only=False):
    extract = SLEEP_FEATURES.start()
    epochs = enumerate(night_samples(STAGES * 2, seed=seed).reshape(-1, 3000), start=1)
    features = np.array([extract(Window(epoch, epoch, 3000 * number)) for number, epoch in epochs])
    if table_only:
        features[:, len(TABLE_NAMES) :] = np.nan
    return LabelledNight(subject=f"s{seed}", name="night", features=features, stages=STAGES * 2)


def accuracy(model, *, table_only=False):
    return np.mean(np.array(decide_night(night(9, table_only=table_only), model).live) == STAGES * 2)


def weights(expert):
    return np.concatenate([layers.ravel() for layers in expert.networks])


def test_a_fit_learns_from_nights_with_holes_and_survives_saving(tmp_path):
    holed = replace(night(1), stages=[None, "MT", "S", *(STAGES * 2)[3:]])
    holed.features[7] = np.nan
    DefaultMethod(designs=SMALL).fit([night(0), holed], name="mine").save(tmp_path / "mine.npz")
    model = load_model(tmp_path / "mine.npz")
    assert [expert.name for expert in model.experts] == ["narrow", "wide", "folded"]
    assert model.subjects == ("s0", "s1")
    assert accuracy(model) > 0.9


def test_the_seed_decides_the_model():
    first, again, other = (
        weights(DefaultMethod(designs=SMALL[:1], seed=seed).fit([night(0)], name="m").experts[0])
        for seed in (1, 1, 2)
    )
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)


def test_an_expert_without_features_is_left_out():
    model = DefaultMethod(designs=SMALL).fit([night(0, table_only=True)], name="m")
    assert [expert.name for expert in model.experts] == ["narrow", "wide"]


def test_adapting_improves_a_copy_and_keeps_an_expert_that_it_cannot_teach():
    shipped = load_model()
    before = [weights(expert) for expert in shipped.experts]
    adapted = create_method(MethodOptions(adapt=shipped)).fit([night(0, table_only=True)], name="mine")
    assert accuracy(adapted, table_only=True) > accuracy(shipped, table_only=True) + 0.1
    assert accuracy(adapted) > accuracy(shipped)
    assert set(adapted.subjects) == {*shipped.subjects, "s0"}
    for model, unchanged in ((shipped, [True, True, True]), (adapted, [False, False, True])):
        assert [*map(np.array_equal, map(weights, model.experts), before)] == unchanged


@pytest.mark.parametrize("name", ["sleep-v1", "sleep-v2", "sleep-v3", None])
def test_a_fitted_model_reads_the_signal_alike_before_and_after_saving(name, tmp_path):
    start = name and load_model(name)
    start = start and replace(start, experts=start.experts[:1])
    method = DefaultMethod(designs=SMALL[:1], adapt=start)
    model = method.fit([night(0)], name="mine")
    model.save(tmp_path / "mine.npz")
    assert method.features is model.features is load_model(tmp_path / "mine.npz").features
    assert (model.features.start_restoring is None) == (name == "sleep-v1")
    assert load_model(tmp_path / "mine.npz").keeps_leads_apart == (name in ("sleep-v3", None))
    assert not model.margins


@pytest.mark.parametrize("stage", [None, "S"])
def test_nights_without_stages_are_refused(stage):
    with pytest.raises(StreamscoreError, match="No epoch has both"):
        DefaultMethod().fit([replace(night(0), stages=[stage] * 2 * len(STAGES))], name="m")


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"auxiliary": ("eog",)}, "--eog"),
        ({"epoch_s": 10}, "--epoch-seconds"),
        ({"clusters": 3}, "--clusters"),
    ],
)
def test_options_of_other_methods_are_refused(options, complaint):
    with pytest.raises(StreamscoreError, match=complaint):
        create_method(MethodOptions(**options))


def test_only_a_model_of_the_default_kind_can_be_adapted():
    with pytest.raises(StreamscoreError, match="xing cannot be adapted"):
        create_method(MethodOptions(adapt=load_model("xing")))


@pytest.mark.parametrize("design", DESIGNS, ids=lambda design: design.name)
def test_an_unvaried_take_has_the_inputs_of_a_live_run(design, monkeypatch):
    monkeypatch.setattr(_sleep_takes, "_vary", lambda own, epochs, *_: (own.values[epochs], epochs < 0))
    monkeypatch.setattr(_sleep_takes, "draw_course", lambda *_: (np.arange(20), np.repeat([0, 1], [5, 15])))
    view, labelled = design.view, night(0)
    material = Material(gather_nights([labelled], [complete_labels(labelled, None)], view), ())
    takes = draw_takes(material, design, 20, np.random.default_rng(0))

    context, live = view.new_context(), np.empty((20, view.inputs), dtype=np.float32)
    for row, out in zip(labelled.features, live, strict=False):
        context_inputs(row, *view[:4], context, True, out)
    np.testing.assert_allclose(takes.inputs, [*live[5:], *live[5:10]], atol=1e-5)
    assert [load_model().stages[stage] for stage in takes.targets[:11].argmax(axis=1)] == STAGES[5:]
    assert np.flatnonzero(takes.continues == 0).tolist() == [0, 15]
