import csv

import edfio
import pytest
from support.commands import json_lines, run_cli
from support.live import write_edf
from support.waves import deep_sleep_uv, with_burst

from streamscore.batch.jobs._review import open_session
from streamscore.core._lead import LeadRequest
from streamscore.outputs.report._report import report_of
from streamscore.scoring._gather import gather
from streamscore.waves._settings import WaveSettings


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


def test_waves_reach_a_report_an_export_and_a_review_only_when_asked_for(tmp_path):
    night, exported = tmp_path / "night.edf", tmp_path / "scored.edf"
    # A sine of 20 uV has 50 uV^2, and the simulator has about 12 in that band.
    samples_uv = with_burst(deep_sleep_uv(256), 0, 600, 10, 20, 256)
    write_edf(night, samples_uv)
    scored = gather(night, waves=WaveSettings(waves=True))
    figures = report_of(scored).numbers()["waves"]
    assert figures["by_stage"]["N3"]["band_power_uv2"]["alpha"] == pytest.approx(50 + 12, rel=0.15)
    assert b"Slow-wave activity" in report_of(scored).html()
    assert "waves" not in report_of(gather(night)).numbers()
    run_cli("export", night, "--waves", "--out", exported)
    texts = [each.text for each in edfio.read_edf(exported).annotations]
    assert texts.count("Wave slow_wave") == figures["slow_waves"] > 0
    assert not gather(exported).markers
    first = next(wave for wave in scored.waves if wave["kind"] == "slow_wave" and wave["onset_s"] > 90)
    session, _ = open_session(night, LeadRequest(), model=None, night=None, waves=WaveSettings(waves=True))
    marks = session.trace(int(first["onset_s"] // 30))["marks"]
    assert ("slow_wave", round(first["onset_s"] % 30 / 30, 4)) in [
        (each["kind"], each["from"]) for each in marks
    ]
    assert scored.part(range(3, 9)).waves[0]["onset_s"] < 30
