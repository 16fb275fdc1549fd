import sys
from dataclasses import replace
from functools import partial

import edfio
import numpy as np
import pytest
from streamscore.models import _fit_sleep
from support.labelled_nights import STAGES, night_samples, write_study

from streamscore.core._stager import LabelledNight
from streamscore.features.sets._sleep import SLEEP_FEATURES, TABLE_NAMES
from streamscore.labels._manifest import read_manifest
from streamscore.scoring._models import load_model
from streamscore.training.sleep._designs import DESIGNS
from streamscore.training.sleep._leads import graft
from streamscore.training.sleep._method import DefaultMethod

NIGHT = ["W"] * 70 + STAGES * 4


@pytest.fixture
def fetched(tmp_path):
    """A folder like that of `streamscore fetch sleep-edf`."""
    lines = ["subject,path,labels,channel"]
    for subject in ("SC400", "SC401"):
        signals = [
            edfio.EdfSignal(night_samples(NIGHT, seed=seed), 100, label=label, physical_dimension="uV")
            for seed, label in enumerate(("EEG Fpz-Cz", "EEG Pz-Oz"))
        ]
        edfio.Edf(signals).write(tmp_path / f"{subject}-PSG.edf")
        notes = [
            edfio.EdfAnnotation(30 * epoch, 30, f"Sleep stage {stage[-1].replace('M', 'R')}")
            for epoch, stage in enumerate(NIGHT)
        ]
        edfio.Edf([], annotations=notes).write(tmp_path / f"{subject}-Hypnogram.edf")
        lines.append(f"{subject},{subject}-PSG.edf,{subject}-Hypnogram.edf,EEG Fpz-Cz")
    (tmp_path / "manifest.csv").write_text("\n".join(lines))
    return tmp_path / "manifest.csv"


def run_recipe(monkeypatch, *arguments):
    small = tuple(replace(design, members=1, width=8, units=4, most_updates=5) for design in DESIGNS)
    monkeypatch.setattr(_fit_sleep, "DefaultMethod", partial(DefaultMethod, designs=small))
    monkeypatch.setattr(_fit_sleep, "_INVENTED_NIGHTS", 10)
    monkeypatch.setattr(_fit_sleep.logging, "basicConfig", lambda **_: None)
    monkeypatch.setattr(sys, "argv", ["_fit_sleep.py", *map(str, arguments)])
    _fit_sleep.main()


def test_a_raw_night_gives_both_forms_with_half_an_hour_of_wake(fetched):
    [_, table], [_, folded] = _fit_sleep.read_forms(read_manifest(fetched))
    assert table.stages == folded.stages == NIGHT[14:]
    assert np.isfinite(table.features).all(axis=0).sum() == len(TABLE_NAMES)
    np.testing.assert_allclose(folded.leads_uv[1], night_samples(NIGHT, seed=1)[14 * 3000 :: 5], atol=0.01)


def test_the_recipe_fits_every_expert_from_fetched_nights(fetched, tmp_path, monkeypatch):
    donors = write_study(tmp_path / "ucd", ("ucddb002", "ucddb022"), ["W"] * 10 + ["N3"] * 10)
    run_recipe(monkeypatch, fetched, "--wake-n3", donors, "--out", tmp_path / "refit.npz")
    model = load_model(tmp_path / "refit.npz")
    assert [expert.name for expert in model.experts] == [design.name for design in DESIGNS]
    assert model.subjects == ("SC401", "ucddb002")


def test_the_recipe_measures_margins_on_people_whom_it_holds_out(fetched, monkeypatch):
    small = (replace(DESIGNS[0], members=1, width=8, units=4, most_updates=5),)
    monkeypatch.setattr(_fit_sleep, "DefaultMethod", partial(DefaultMethod, designs=small))
    table = _fit_sleep.read_forms(read_manifest(fetched)).tables[0]
    short = replace(table, features=table.features[50:70], stages=table.stages[50:70])
    margins = _fit_sleep.measure_margins([replace(short, subject=str(n)) for n in range(19)], seed=0)
    assert set(margins) == {"live", "revised", "whole_night"}
    low, high = margins["whole_night"]["total_sleep_min"]
    assert -10 <= low <= high <= 10


def test_nights_of_another_source_are_sent_to_train(tmp_path, monkeypatch):
    with pytest.raises(SystemExit, match="`streamscore train` is for other nights"):
        run_recipe(monkeypatch, write_study(tmp_path, ("ann",)), "--out", tmp_path / "refit.npz")


def test_a_graft_has_the_donors_distance_from_n3_to_wake_and_the_hosts_to_n2():
    def night(subject, levels):
        stages = np.repeat(list(levels), 12)
        logs = np.outer([levels[stage] for stage in stages], np.ones(len(SLEEP_FEATURES.names)))
        logs[:, 0] = np.exp(logs[:, 0])
        return LabelledNight(subject=subject, name=subject, features=logs, stages=stages.tolist())

    host, donor = night("host", {"W": 1, "N2": 2, "N3": 3}), night("donor", {"W": 2, "N3": 7})
    grafted = graft(host, donor, np.random.default_rng(0))
    assert grafted.stages == host.stages
    for values in (np.log(grafted.features[:, 0]), grafted.features[:, -1]):
        assert 3 < values[-1] <= 7
        np.testing.assert_allclose(values - values[-1], np.repeat([-5, -1, 0], 12), atol=1e-9)
