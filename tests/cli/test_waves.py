import csv

from support.commands import json_lines, run_cli
from support.live import write_edf
from support.waves import deep_sleep_uv


def test_a_rehearsal_gives_the_same_in_each_format(tmp_path):
    write_edf(tmp_path / "night.edf", deep_sleep_uv(256))
    command = (
        "waves",
        tmp_path / "night.edf",
        "--cue",
        "slow-wave",
        "--polarity",
        "normal",
        "--cue-delay",
        "80",
    )
    waves = json_lines(run_cli(*command, "--json").stdout)
    cues = [wave for wave in waves if wave["kind"] == "cue"]
    assert {wave["kind"] for wave in waves} >= {"spindle", "slow_wave", "cue"}
    assert {round(cue["onset_s"] - cue["detected_s"], 4) for cue in cues} == {0.08}
    rows = csv.DictReader(run_cli(*command, "--format", "csv").stdout.splitlines())
    assert [float(row["onset_s"]) for row in rows] == [wave["onset_s"] for wave in waves]
    assert f"\n{len(cues)} cues: " in run_cli(*command).stdout


def test_waves_are_not_offered_for_an_anesthetic(tmp_path):
    assert (
        "not offered in anesthesia" in run_cli("waves", tmp_path / "case.edf", "--model", "depth-v2").stderr
    )
