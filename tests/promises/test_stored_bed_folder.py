"""A bed's folder from an earlier release is taken over, whole."""

import shutil
from pathlib import Path

from support.running_bed import RunningBed

STORED = Path(__file__).parent / "stored"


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
