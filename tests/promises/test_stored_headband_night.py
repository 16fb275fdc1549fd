"""A version 2 recording, and the files that lie in and beside it, open whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from support.commands import json_lines, run_cli
from support.labelled_nights import call_cli

from streamscore.live.journal._folder import BedFolder
from streamscore.live.journal._journal import Journal
from streamscore.storage._corrections import read_review
from streamscore.storage._recording import Recording

STORED = Path(__file__).parent / "stored" / "recording-v2"
RESULTS = json.loads((STORED / "results.json").read_text())


@pytest.fixture
def night(tmp_path):
    (folder,) = shutil.copytree(STORED / "recordings", tmp_path / "recordings").glob("muse/2*")
    return folder


def test_every_electrode_is_read(night):
    recording = Recording(night)
    found_uv = np.concatenate([chunk.electrodes_uv for chunk in recording.chunks()])
    np.testing.assert_array_equal(found_uv, np.fromfile(night / "electrodes.f32", "<f4").reshape(-1, 4))
    assert recording.lead.electrodes.names == ("AF7", "TP10", "AF8", "TP9")


def test_the_report_has_its_leads_its_note_and_its_correction(night):
    report = json.loads(call_cli("report", night, "--json").stdout)
    assert report["lead_min"] == {"AF7-TP10": 0.5, "AF8-TP9": 1.0}
    assert [marker["text"] for marker in report["markers"]] == ["lights off"]
    assert (report["corrected_epochs"], read_review(night).stages) == (1, {1: "N1"})


@pytest.mark.parametrize(
    ("name", "key", "margin"), [("sleep-v2", "probabilities", 1e-3), ("depth-v2", "index", 0.1)]
)
def test_a_shipped_model_gives_the_results_that_it_gave(night, name, key, margin):
    found = [each[key] for each in json_lines(call_cli("score", night, "--model", name, "--json").stdout)]
    assert found == [pytest.approx(each, abs=margin) for each in RESULTS[name]]


def test_an_earlier_patient_stays_earlier(night):
    folder = BedFolder(night.parents[1], "muse")
    folder.read_spans()
    assert Journal(folder, print).stay.id > night.name


def test_the_alarm_stays_set(night):
    options = ("--bed", "muse", "--out", night.parents[1], "--speed", 1000, "--mqtt", "off", "--http", "off")
    assert "the alarm is set for 06:30-07:00" in run_cli("run", night, *options).stderr
