import json
import os
import stat
from datetime import datetime, timedelta

import edfio
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support.beds import STARTED_AT, depth, stage
from support.browser import fits_a_phone, painted_columns
from support.commands import run_cli
from support.labelled_nights import call_cli
from support.live import simulated_uv, write_edf
from support.recordings import epochs_of, marker, write_recording

import streamscore
from streamscore.outputs.report._report import report_of
from streamscore.scoring._gather import published
from streamscore.storage._recording import HEADER_FILE, LOG_FILE, Recording, signal_file

MARKUP = "</script><img src=x>{{ 1 }}"


def numbers(path, *options):
    result = call_cli("report", path, "--json", *options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def simulated(folder, log, *, seconds, mode="sleep"):
    """Its log ends in a torn line."""
    write_recording(folder, log, simulated_uv(seconds, mode=mode), mode=mode, label=MARKUP, simulated=True)
    with (folder / LOG_FILE).open("a") as file:
        file.write('{"topic": "sta')
    return folder


@pytest.fixture
def recording(tmp_path):
    log = [
        stage(0, "W"),
        stage(1, "W"),
        stage(2, None, quality="contact"),
        stage(3, "N3", revised={"epoch": 1, "stage": "N1"}),
        stage(5, "REM"),
    ]
    return simulated(tmp_path / "night", log, seconds=220)


def test_a_real_night_in_a_browser_and_on_paper(page, shared_data, tmp_path):
    out = tmp_path / "night.html"
    result = run_cli("report", shared_data / "nights" / "ucddb022.edf", "--out", out, "--json")
    night = json.loads(result.stdout)
    labels = (shared_data / "nights" / "ucddb022.txt").read_text().split()
    assert [stage is None for stage in night["stages"]] == [label == "?" for label in labels]
    assert sum(night["stage_min"].values()) + night["unscorable_min"] == night["time_in_bed_min"] == 393.5
    assert {stretch["reason"] for stretch in night["unscorable"]} == {"flat"}
    assert os.name == "nt" or stat.S_IMODE(out.stat().st_mode) == 0o600

    page.goto(out.as_uri())
    assert page.locator(".hypnogram .bars").count() == page.locator(".probabilities .share").count() == 5
    assert page.locator(".hypnogram .stretch.unscorable").count() == len(night["unscorable"])
    assert painted_columns(page) == len(labels) - labels.count("?")
    for words in ("6 h 33.5 min", "could not be scored", "not a medical device"):
        assert words in page.inner_text("body")
    for paper in ("A4", "Letter"):
        assert page.pdf(format=paper).count(b"/Type /Page\n") == 1
    assert fits_a_phone(page)


def test_an_anesthetic_in_a_browser(page, tmp_path):
    samples = simulated_uv(600, mode="anesthesia")
    samples[400 * 256 : 460 * 256] = 0
    out = tmp_path / "case.html"
    case = numbers(write_edf(tmp_path / "case.edf", samples), "--mode", "anesthesia", "--out", out)
    assert case["duration_min"] == 10
    assert case["held_min"] > 0
    assert case["unscorable"][-1]["reason"] == "flat"
    assert case["highest_suppression_ratio"] == 0
    page.goto(out.as_uri())
    for drawn in (".trend path.index", ".trend path.band", ".trend path.held", "path.edge"):
        assert page.locator(drawn).count() == 1
    assert "not BIS and must not guide dosing" in page.inner_text("body")
    assert "REM" not in page.inner_text("body")


def test_a_recording_is_reported_as_published(page, recording, tmp_path):
    night = numbers(recording, "--out", tmp_path / "night.html")
    assert (night["scoring"], night["model"]) == ("published", "test")
    assert night["stages"] == ["W", "N1", None, "N3", None, "REM", None]
    assert [stretch["reason"] for stretch in night["unscorable"]] == ["contact", "not_stored", "not_stored"]
    page.goto((tmp_path / "night.html").as_uri())
    assert MARKUP in page.inner_text("header")
    assert "Simulated signal" in page.inner_text("header")
    assert page.locator("img").count() == 0


def test_a_model_scores_a_recording_afresh(recording):
    night = numbers(recording, "--model", "sleep-v1")
    assert (night["scoring"], night["model"], night["unscorable_min"]) == ("whole_night", "sleep-v1", 0)
    assert numbers(recording, "--mode", "anesthesia")["scoring"] == "causal"


def test_a_recorded_anesthetic_lists_its_alerts(tmp_path):
    active = [[], ["index_low"], ["index_low", "suppression_high"], [], ["index_low"]]
    log = [depth(30, time_s=second, alerts=names) for second, names in enumerate(active, 1)]
    folder = simulated(tmp_path / "case", log, seconds=5, mode="anesthesia")
    alerts = [tuple(alert.values()) for alert in numbers(folder, "--out", tmp_path / "case.html")["alerts"]]
    assert alerts == [("index_low", 1, 2), ("suppression_high", 2, 1), ("index_low", 4, 1)]
    assert "Suppression high <span>1 s" in (tmp_path / "case.html").read_text("utf-8")


@pytest.mark.parametrize("mode", ["sleep", "anesthesia"])
def test_a_dead_lead_gives_a_report_without_figures(page, tmp_path, mode):
    folder = simulated(tmp_path / "dead", [], seconds=90, mode=mode)
    np.full(90 * 256, np.nan, "<f4").tofile(folder / signal_file("eeg"))
    found = numbers(folder, "--out", tmp_path / "dead.html")
    assert found["unscorable_min"] == 1.5
    assert found["sleep_efficiency_percent" if mode == "sleep" else "median_index"] is None
    page.goto((tmp_path / "dead.html").as_uri())
    assert page.locator(".stretch.unscorable").count() == 1


def test_the_default_name(recording, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    call_cli("report", recording / HEADER_FILE)
    assert (tmp_path / "night-report.html").read_text("utf-8").startswith("<!doctype html>")


@pytest.mark.parametrize("target", [HEADER_FILE, LOG_FILE, signal_file("eeg"), ".", "missing/report.html"])
def test_no_input_is_overwritten(recording, target):
    before = {file: file.read_bytes() for file in recording.iterdir()}
    result = call_cli("report", recording, "--out", recording / target)
    assert (result.returncode, "--out" in result.stderr) == (1, True)
    assert {file: file.read_bytes() for file in recording.iterdir()} == before


def test_each_night_of_a_long_recording_is_shown_and_the_day_is_not_time_in_bed(page, tmp_path):
    log = epochs_of(("W", 5), ("N2", 20), (None, 60), ("W", 2), ("N3", 10), ("W", 1), ("REM", 2), (None, 50))
    samples_uv = np.zeros(len(log) * 3000)
    samples_uv[: 25 * 6000] = simulated_uv(25 * 60, rate_hz=100)
    samples_uv[85 * 6000 : 95 * 6000] = samples_uv[: 10 * 6000]
    folder = write_recording(tmp_path / "long", [*log, marker(86 * 60, "tea")], samples_uv, rate_hz=100.0)
    both = numbers(folder, "--out", tmp_path / "long.html")
    assert (both["time_in_bed_min"], both["total_sleep_min"], both["sleep_efficiency_percent"]) == (
        40,
        32,
        80,
    )
    assert (both["wake_after_sleep_onset_min"], both["awakenings"], both["sleep_latency_min"]) == (1, 1, None)
    assert both["nights"] == [numbers(folder, "--night", night) for night in (1, 2)]
    second = both["nights"][1]
    assert datetime.fromisoformat(second["started_at"]) == STARTED_AT + timedelta(minutes=85)
    assert (second["sleep_latency_min"], second["markers"]) == (2, [{"time_s": 60, "text": "tea"}])
    assert "--night takes 1 to 2" in call_cli("report", folder, "--json", "--night", 3).stderr

    page.goto((tmp_path / "long.html").as_uri())
    assert page.locator("h1").all_inner_texts() == ["2 nights", "Night 1 of 2", "Night 2 of 2"]
    assert page.locator("#night-2 .hypnogram .bars").count() == 3
    page.locator("#night-1").evaluate("night => night.remove()")
    assert painted_columns(page) == 20


@pytest.mark.parametrize(
    ("marks", "in_bed_min", "latency_min", "outside_min"),
    [
        ({}, 60, 20, 0),
        ({10: "Lights Off", 55: "lights on"}, 45, 10, 0),
        ({10: "LIGHTS_OUT", 30: "lights on", 32: "lights off"}, 50, 10, 0),
        ({2: "lights on", 10: "lights off"}, 50, 10, 0),
        ({40: "lights on"}, 40, 20, 10),
        ({10: "the lights off the hall are bright", 60: "lights off"}, 60, 20, 0),
    ],
)
def test_the_lights_bound_the_time_in_bed(tmp_path, marks, in_bed_min, latency_min, outside_min):
    log = epochs_of(("W", 20), ("N2", 30), ("W", 10)) + [marker(60 * at, text) for at, text in marks.items()]
    night = numbers(write_recording(tmp_path / "night", log), "--out", tmp_path / "night.html")
    found = [night[f"{key}_min"] for key in ("time_in_bed", "sleep_latency", "sleep_outside_lights")]
    assert found == [in_bed_min, latency_min, outside_min]
    assert (len(night["stages"]), night["sleep_cycles"][0]["onset_s"]) == (120, 1200)
    assert ("are not counted" in (tmp_path / "night.html").read_text("utf-8")) == bool(outside_min)


def test_the_leads_the_advice_and_the_markers_are_shown_as_text(page, tmp_path):
    log = epochs_of(("W", 1), ("N2", 2), (None, 1), ("N2", 1))
    for each in log:
        each |= {"lead": "AF7-TP10"} if each["epoch"] < 4 else {"lead": "AF8-TP9", "advice": MARKUP}
    electrodes_uv = np.zeros((300 * 256, 4))
    electrodes_uv[:, 2] = simulated_uv(300)
    folder = write_recording(
        tmp_path / "night",
        [*log, marker(45, f"bolus {MARKUP}")],
        electrodes_uv[:, 0],
        electrodes_uv=electrodes_uv,
    )
    night = numbers(folder, "--out", tmp_path / "night.html")
    assert (night["lead_min"], night["advice_min"]) == ({"AF7-TP10": 2, "AF8-TP9": 2}, {MARKUP: 3})
    assert night["unscorable"] == [{"onset_s": 180, "duration_s": 60, "reason": "contact", "advice": MARKUP}]
    page.goto((tmp_path / "night.html").as_uri())
    assert "AF8-TP9 (2 min)" in page.inner_text("header")
    assert MARKUP in page.inner_text(".advice")
    assert f"bolus {MARKUP}" in page.inner_text("ol.markers")
    assert "wake after sleep onset 1 min" in page.inner_text("body")
    assert (painted_columns(page), page.locator("img").count()) == (6, 0)


def test_a_recording_without_its_signal_keeps_its_report(page, tmp_path):
    folder = write_recording(tmp_path / "night", epochs_of(("W", 5), ("N2", 10)))
    assert numbers(folder, "--out", tmp_path / "night.html")["total_sleep_min"] == 10
    page.goto((tmp_path / "night.html").as_uri())
    assert "no spectrogram" in page.inner_text("header")
    assert (page.locator(".hypnogram .bars").count(), page.locator("canvas").count()) == (2, 0)
    assert "holds no signal" in call_cli("report", folder, "--json", "--model", "sleep-v1").stderr


def test_a_pause_is_not_called_a_fault(tmp_path):
    log = epochs_of(("N2", 1), (None, 3), ("N2", 1))
    for each in log[2:8]:
        each |= {"quality": "gap", "note": "paused"}
    night = numbers(write_recording(tmp_path / "night", log))
    assert ([each["reason"] for each in night["unscorable"]], night["notes"]) == (["paused"], [])


def test_a_monitors_own_index_is_drawn_beside_ours_and_never_across_a_gap(page, tmp_path):
    case, out = tmp_path / "case.r2a", tmp_path / "case.html"
    counts = simulated_uv(240, mode="anesthesia", rate_hz=128) / (1675.42688 / 32767)
    np.repeat(counts, 2).astype("<i2").tofile(case)
    shown = {second: 90 if second < 60 else 45 for second in (*range(0, 60, 5), *range(120, 240, 5))}
    rows = [
        f"03/05/2024 08:{second // 60:02}:{second % 60:02}|{value}|99|" for second, value in shown.items()
    ]
    case.with_suffix(".spa").write_text("\n".join(["|Ch 12||", "Time|DB13U01|SQI10|", *rows]))

    numbers(case, "--mode", "anesthesia", "--out", out)
    page.goto(out.as_uri())
    assert "BIS" in page.inner_text(".trend .keys")
    assert page.locator(".trend path.reference").get_attribute("d").count("M") == 2
    plt.switch_backend("agg")
    drawn = {
        line.get_label(): line for line in streamscore.score(case, mode="anesthesia").plot().axes[0].lines
    }
    plt.close("all")
    np.testing.assert_array_equal(drawn["BIS"].get_ydata()[[30, 90, 150]], [90, np.nan, 45])

    case.with_suffix(".spa").write_text("broken\nfile\n")
    result = call_cli("report", case, "--mode", "anesthesia", "--out", out)
    assert (result.returncode, "own index is not drawn" in result.stderr) == (0, True)


def test_what_is_left_out_of_a_file_is_said_and_its_marks_still_count(tmp_path):
    samples_uv = np.concatenate([np.zeros(30 * 6000), simulated_uv(720, rate_hz=100), np.zeros(40 * 6000)])
    marks = [(600, "Lights off"), (3000, "Lights on"), (9000, "rested")]
    edfio.Edf(
        [edfio.EdfSignal(samples_uv, 100, label="EEG", physical_dimension="uV", physical_range=(-999, 999))],
        annotations=[edfio.EdfAnnotation(time_s, None, text) for time_s, text in marks],
    ).write(tmp_path / "night.edf")
    night = numbers(tmp_path / "night.edf", "--out", tmp_path / "night.html")
    assert (night["time_in_bed_min"], night["left_out_min"], night["onset_s"]) == (12, 70, 1800)
    assert [(each["time_s"] + 1800, each["text"]) for each in night["markers"]] == marks
    for words in ("1 h 10 min of the file are left out", "30 min into the file", "20 min after lights off"):
        assert words in (tmp_path / "night.html").read_text("utf-8")


def test_every_stretch_is_a_tap_away_with_its_real_reason(page, tmp_path):
    waiting = {"quality": "ok", "note": "waiting for a few seconds of good signal"}
    seconds = [(None, waiting), (45, {}), *[(45, {"quality": "noise"}), (None, waiting), (45, {})] * 13]
    seconds += [(None, {"quality": "ok", "note": "the source lacks 30-47 Hz"})]
    log = [depth(index, time_s=second) | fields for second, (index, fields) in enumerate(seconds, 1)]
    case = numbers(
        write_recording(tmp_path / "case", log, mode="anesthesia"), "--out", tmp_path / "case.html"
    )
    assert [each["reason"] for each in case["unscorable"]] == ["starting", *["noise"] * 13, "undecided"]
    page.goto((tmp_path / "case.html").as_uri())
    assert page.locator(".stretches li:visible").count() == 12
    page.get_by_text("All 15").click()
    assert page.locator(".stretches li:visible").count() == 15
    assert "lacks 30-47 Hz" in page.locator(".stretches li:visible").last.inner_text()


def test_a_reference_table_is_drawn_beside_our_index(page, recording, tmp_path):
    case = write_recording(tmp_path / "case", [depth(45, time_s=n) for n in range(1, 61)], mode="anesthesia")
    table = tmp_path / "monitor.csv"
    table.write_text("time_s,psi,emg\n" + "".join(f"{second},40,1\n" for second in range(0, 60, 5)))
    assert "--reference-column" in call_cli("report", case, "--json", "--reference", table).stderr
    options = ("--reference", table, "--reference-column", "psi")
    numbers(case, "--out", tmp_path / "case.html", *options)
    page.goto((tmp_path / "case.html").as_uri())
    assert "PSI" in page.inner_text(".trend .keys")
    assert page.locator(".trend path.reference").get_attribute("d").count("M") == 1
    assert "--mode anesthesia" in call_cli("report", recording, "--json", *options).stderr


def test_a_recording_with_no_epoch_yet_gets_a_sentence(tmp_path):
    with pytest.raises(streamscore.StreamscoreError, match="has been scored yet"):
        report_of(published(Recording(write_recording(tmp_path / "night", []))))
