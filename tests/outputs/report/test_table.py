import csv
import io
import json

import pytest
from support.beds import depth, stage
from support.labelled_nights import call_cli
from support.live import simulated_uv, write_edf
from support.recordings import write_recording


@pytest.mark.parametrize(("mode", "seconds"), [("sleep", 660), ("anesthesia", 60)])
def test_a_folder_becomes_one_table_with_every_scalar_of_the_report(tmp_path, mode, seconds):
    for name in ("=a", "b"):
        write_edf(tmp_path / f"{name}.edf", simulated_uv(seconds, mode=mode))
    (tmp_path / "b.csv").write_text("time_s,bis\n5,98\n")
    (tmp_path / "broken.edf").write_text("0")
    result = call_cli("nights", tmp_path, "--mode", mode, "--format", "csv")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [row["name"] for row in rows] == ["'=a.edf", "b.edf"]
    assert (result.returncode, result.stderr.count("is left out")) == (0, 1)

    report = json.loads(call_cli("report", tmp_path / "b.edf", "--mode", mode, "--json").stdout)
    report |= {f"stage_min_{stage}": minutes for stage, minutes in report.get("stage_min", {}).items()}
    numbers = {key: value for key, value in report.items() if type(value) in (int, float)}
    assert len(numbers) > 12
    assert {key: float(rows[1][key]) for key in numbers} == numbers


def test_recorded_anesthetics_are_listed_in_their_own_mode(tmp_path):
    write_recording(tmp_path / "case", [depth(45, time_s=n) for n in range(1, 121)], mode="anesthesia")
    assert "--mode anesthesia" in call_cli("nights", tmp_path).stderr
    heading, row = call_cli("nights", tmp_path, "--mode", "anesthesia").stdout.splitlines()
    assert (heading.split()[5:7], row.split()[3:5]) == (["length", "median"], ["0:02", "45"])


def test_half_a_minute_is_dropped_as_on_the_page(tmp_path):
    write_recording(tmp_path / "night", [stage(epoch, "N2") for epoch in range(367)])
    assert call_cli("nights", tmp_path).stdout.splitlines()[1].split()[5:7] == ["3:03", "3:03"]
