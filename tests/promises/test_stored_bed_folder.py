"""A bed's folder from an earlier release is taken over, whole."""

import json
import shutil
from pathlib import Path

import pytest
from support.bedside import Bedside, absent
from support.commands import json_lines
from support.labelled_nights import call_cli
from support.running_bed import RunningBed

STORED = Path(__file__).parent / "stored"
RESULTS = json.loads((STORED / "recording-v3" / "results.json").read_text())


def test_a_folder_from_before_the_journal_is_taken_over(tmp_path):
    with RunningBed(tmp_path, "--nightly") as bed:
        shutil.copytree(STORED / "068aea3", bed.out)
        before = {file: file.read_bytes() for file in bed.out.rglob("*.json*") if file.name != "summary.json"}
        journals = []
        for _ in range(2):
            state = bed.start().get()
            assert (state["paused"], state["wake_window"], state["alerts"]) == (True, "06:30-07:00", [])
            assert bed.notes() == ["medication", "lights off", "lights on", "lights on", "slept well"]
            journals.append([each for each in bed.get("/journal") if each["kind"] != "alarm"])
            bed.stop()
        assert journals[0] == journals[1]
        assert {"alert_begin", "acknowledge", "alert_end"} <= {each["kind"] for each in journals[0]}
        assert all(file.read_bytes() == content for file, content in before.items())

        assert [each["text"] for each in bed.report(0)["markers"]] == ["the first patient's"]
        report = bed.report(1)
        assert [each["text"] for each in report["markers"]] == bed.start().notes()
        assert report["total_sleep_min"] >= 10
        bed.act("withdraw", next(each["id"] for each in journals[0] if each["text"] == "lights off"))
        assert bed.report(1)["lights_off_s"] is None


def test_a_journal_and_a_recording_of_version_3_open_whole(tmp_path):
    out = shutil.copytree(STORED / "recording-v3" / "recordings", tmp_path / "out")
    (night,) = out.glob("bed1/2*")
    report = json.loads(call_cli("report", night, "--json").stdout)
    assert [each["text"] for each in report["markers"]] == ["lights off"]
    assert [each["alert"] for each in report["alerts"]] == ["awake"]
    (night / "journal.json").unlink()
    with Bedside(out, absent(), wait=True) as bed:
        assert (bed.notes(), bed.state.paused, bed.state.wake_window) == (["lights off"], True, "06:30-07:00")
    kinds = ["note", "wake_window", "alert_begin", "acknowledge", "note", "withdraw", "pause"]
    assert [each.kind for each in bed.entries][:7] == kinds


@pytest.mark.parametrize("name", RESULTS)
def test_a_shipped_model_gives_the_results_that_it_gave(name):
    (night,) = (STORED / "recording-v3").glob("recordings/bed1/2*")
    key, margin = ("index", 0.1) if "depth" in name else ("probabilities", 1e-3)
    found = [each[key] for each in json_lines(call_cli("score", night, "--model", name, "--json").stdout)]
    assert found[:20] == [pytest.approx(each, abs=margin) for each in RESULTS[name]]
