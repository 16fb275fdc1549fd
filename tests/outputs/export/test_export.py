import csv
import json
import tracemalloc
from datetime import UTC, datetime, timedelta

import edfio
import mne
import numpy as np
import pytest
from support.beds import depth
from support.commands import json_lines, run_cli
from support.files import noise_uv, read_lead
from support.labelled_nights import call_cli, night_samples, write_edf
from support.live import simulated_uv
from support.recordings import epochs_of, marker, write_recording

from streamscore.labels._hypnograms import read_hypnogram
from streamscore.storage._text import spreadsheet_safe

STAGES = ["W", None, "N2", "REM"]
STARTED_AT = datetime(2026, 3, 4, 22, 30, tzinfo=UTC)


def record(folder, samples_uv, *, log=None, recording="20260304T223000Z", model="sleep-v1", **header):
    if log is None:
        log = [
            {"epoch": n, "onset_s": 30.0 * n, "stage": each, "model": model} for n, each in enumerate(STAGES)
        ]
    header |= {"recording": recording, "started_at": STARTED_AT, "model": model}
    return write_recording(folder / "bed1" / recording, log, samples_uv, **header)


def export(folder, out, *options):
    result = call_cli("export", folder, "--out", out, *options)
    assert result.returncode == 0, result.stderr
    return result


def open_with_mne(path):
    raw = mne.io.read_raw(path, verbose="warning")
    notes = [(each["onset"], each["duration"], each["description"]) for each in raw.annotations]
    return raw, notes


def rows_of(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("suffix", "rate_hz", "tolerance_uv"),
    [("edf", 256.0, 0.003), ("bdf", 250.0, 2e-5), ("edf", 257.3, 0.003)],
)
def test_mne_reads_the_same_samples_stages_and_gaps(tmp_path, suffix, rate_hz, tolerance_uv):
    samples_uv = (noise_uv(round(125.5 * rate_hz)) + 60_000).astype("f4").astype(float)
    gap = slice(round(35 * rate_hz), round(55 * rate_hz))
    samples_uv[gap] = np.nan
    out = tmp_path / f"night.{suffix}"
    export(record(tmp_path, samples_uv, rate_hz=rate_hz), out)

    raw, notes = open_with_mne(out)
    assert (raw.ch_names, raw.info["sfreq"]) == (["AF7-TP10"], pytest.approx(rate_hz, rel=1e-9))
    assert raw.info["meas_date"].replace(tzinfo=None) == STARTED_AT.astimezone().replace(tzinfo=None)
    theirs_uv = raw.get_data(reject_by_annotation="NaN", verbose="error")[0] * 1e6
    for read_uv in (theirs_uv, read_lead(out)[1]):
        np.testing.assert_allclose(read_uv[: len(samples_uv)], samples_uv, rtol=0, atol=tolerance_uv)
        assert np.isnan(read_uv[len(samples_uv) :]).all()
    assert [note for note in notes if "BAD" not in note[2]] == [
        (30 * n, 30, f"Sleep stage {text}") for n, text in enumerate(["W", "?", "N2", "R"])
    ]
    assert read_hypnogram(out) == STAGES


def test_a_real_run_exports_what_it_published_and_scores_the_same_again(tmp_path):
    night = write_edf(tmp_path / "night.edf", night_samples(["W", "W", "?", "N2", "N3", "N3"]))
    options = ("--speed", "max", "--json", "--mqtt", "off", "--http", "off", "--out", tmp_path / "out")
    published = json_lines(run_cli("run", night, *options).stdout)
    stages = [each["stage"] for each in published]
    assert len(stages) == 6
    for name in ("copy.edf", "stages.csv"):
        export(tmp_path / "out", tmp_path / name)
    np.testing.assert_allclose(read_lead(tmp_path / "copy.edf")[1], read_lead(night)[1], atol=0.003)
    assert read_hypnogram(tmp_path / "copy.edf") == read_hypnogram(tmp_path / "stages.csv") == stages
    assert [
        each["stage"] for each in json_lines(call_cli("score", tmp_path / "copy.edf", "--json").stdout)
    ] == stages
    row = rows_of(tmp_path / "stages.csv")[0]
    assert (row["time"], float(row["p_N2"])) == (published[0]["time"], published[0]["probabilities"]["N2"])
    assert "is an input" in call_cli("export", tmp_path / "out", "--out", night, "--overwrite").stderr


def test_the_signal_as_csv_gives_back_the_stored_values(tmp_path):
    samples_uv = noise_uv(3000).astype("f4")
    samples_uv[100:200] = np.nan
    folder = record(tmp_path, samples_uv)
    (folder / "poor_contact.u8").write_bytes(bytes(2999) + b"\1")
    export(folder, tmp_path / "signal.csv", "--signal")
    lead, read_uv = read_lead(tmp_path / "signal.csv")
    assert lead.rate_hz == 256
    assert np.array_equal(read_uv.astype("f4"), samples_uv, equal_nan=True)
    assert [row["poor_contact"] for row in rows_of(tmp_path / "signal.csv")[-2:]] == ["0", "1"]


def test_a_recording_in_a_wrong_unit_can_be_mended_but_has_no_other_lead(tmp_path, caplog):
    folder = record(tmp_path, noise_uv(3000) / 1000)
    np.testing.assert_allclose(read_lead(folder, unit="mV", channel="Cz")[1], noise_uv(3000), atol=1e-4)
    assert "--channel and --rate do not apply" in caplog.text


def test_depth_and_alerts_are_exported(tmp_path):
    log = [{"time_s": second, "index": 40.5 if second > 10 else None} for second in range(1, 21)]
    log.append({"event": "alert_begin", "alert": "index_low", "time_s": 15})
    folder = record(tmp_path, noise_uv(20 * 256), log=log, mode="anesthesia")
    for name in ("depth.edf", "depth.csv", "depth.tsv"):
        export(folder, tmp_path / name)
        assert b"research and teaching" in (tmp_path / name).read_bytes().replace(b"_", b" ")
    assert open_with_mne(tmp_path / "depth.edf")[1] == [
        (9, 1, "Depth index ?"),
        (15, 0, "alert_begin index_low"),
        (19, 1, "Depth index 40.5"),
    ]
    assert [row["index"] for row in rows_of(tmp_path / "depth.csv")] == [""] * 10 + ["40.5"] * 10


def test_after_a_crash_each_decision_is_exported_once_even_beyond_the_signal(tmp_path):
    folder = record(tmp_path, noise_uv(40 * 256))
    log = (folder / "messages.jsonl").read_text()
    (folder / "messages.jsonl").write_text(log + log[:-20])
    export(folder, tmp_path / "night.edf")
    texts = [text for *_, text in open_with_mne(tmp_path / "night.edf")[1]]
    assert texts == ["Sleep stage W", "Sleep stage ?", "BAD_padding", "Sleep stage N2", "Sleep stage R"]


def test_names_stay_text(tmp_path):
    folder = record(
        tmp_path, noise_uv(120 * 256), model='=HYPERLINK("x")', label="Fp1\n\xb5\x14 and a long tail"
    )
    for name in ("night.edf", "night.csv"):
        export(folder, tmp_path / name)
    assert rows_of(tmp_path / "night.csv")[0]["model"] == '\'=HYPERLINK("x")'
    assert open_with_mne(tmp_path / "night.edf")[0].ch_names == ["Fp1___ and a lon"]


@pytest.mark.parametrize(
    ("text", "cell"),
    [("bed-1", "bed-1"), ("@a", "'@a"), (" +1", "' +1"), ("\tx", "'\tx"), ("-2", "'-2"), ("a;=1", "a;'=1")],
)
def test_no_cell_begins_a_formula(text, cell):
    assert spreadsheet_safe(text) == cell


def test_a_file_is_replaced_only_on_request(tmp_path):
    folder, out = record(tmp_path, noise_uv(3000)), tmp_path / "night.csv"
    out.write_text("mine")
    result = call_cli("export", folder, "--out", out)
    assert (result.returncode, out.read_text()) == (1, "mine")
    assert "--overwrite" in result.stderr
    export(folder, out, "--overwrite")
    assert len(rows_of(out)) == len(STAGES)
    assert out.stat().st_mode & 0o077 == 0


@pytest.mark.parametrize(("spike_uv", "warning"), [(187_500, "steps of 2.9 uV"), (1e9, "written as lost")])
def test_what_an_edf_cannot_hold_is_reported(tmp_path, spike_uv, warning):
    samples_uv = noise_uv(120 * 256)
    samples_uv[5] = spike_uv
    assert warning in export(record(tmp_path, samples_uv), tmp_path / "night.edf").stderr


def test_mistakes_are_named_and_write_nothing(tmp_path):
    empty = record(tmp_path, np.empty(0))
    record(tmp_path, noise_uv(3000), recording="20260305T223000Z")
    for source, name, message in [
        (empty, "night.xlsx", "ends in .edf, .bdf or .csv"),
        (empty, "night.edf", "holds no signal yet"),
        (empty, "nowhere/night.csv", "No such file or directory"),
        (tmp_path, "night.edf", "holds 2 recordings"),
        (empty / "eeg.f32", "night.edf", "is empty"),
    ]:
        result = call_cli("export", source, "--out", tmp_path / name)
        assert (result.returncode, message in result.stderr) == (1, True), result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["bed1"]


def test_a_file_exports_its_live_stages_or_those_of_its_report(tmp_path):
    night = write_edf(tmp_path / "night.edf", simulated_uv(3600, rate_hz=100))
    live = [each["stage"] for each in json_lines(call_cli("score", night, "--json").stdout)]
    reported = json.loads(call_cli("report", night, "--json").stdout)["stages"]
    assert live != reported
    export(night, tmp_path / "live.bdf")
    export(night, tmp_path / "reported.tsv", "--stages", "report")
    assert (read_hypnogram(tmp_path / "live.bdf"), read_hypnogram(tmp_path / "reported.tsv")) == (
        live,
        reported,
    )
    np.testing.assert_allclose(read_lead(tmp_path / "live.bdf")[1], read_lead(night)[1], atol=1e-4)
    assert "is an input" in call_cli("export", night, "--out", night, "--overwrite").stderr


def test_a_recording_exports_its_revisions_on_request(tmp_path):
    log = epochs_of(("W", 1), ("N2", 1))
    log[3]["revised"] = {"epoch": 1, "stage": "N1"}
    folder = record(tmp_path, [], log=log)
    for options, second in ([], "W"), (["--stages", "report"], "N1"):
        export(folder, tmp_path / "stages.csv", "--overwrite", *options)
        assert read_hypnogram(tmp_path / "stages.csv") == ["W", second, "N2", "N2"]


def test_mne_reads_the_annotations_alone_and_markers_cannot_pass_for_stages(tmp_path):
    texts = ["lights off", "N3", "bad dream", '=caf\xe9\x14\t\n"x']
    log = epochs_of(("W", 1), ("REM", 1)) + [marker(10.25 + n, text) for n, text in enumerate(texts)]
    folder = record(tmp_path, noise_uv(120 * 256), log=log)
    export(folder, tmp_path / "hypnogram.edf", "--annotations-only")
    for name in ("night.edf", "events.tsv", "stages.csv"):
        export(folder, tmp_path / name)
    stages = [(30 * n, 30, f"Sleep stage {name}") for n, name in enumerate("WWRR")]
    shown = ["lights off", "Marker: N3", "Marker: bad dream", '=caf\xe9 "x']
    expected = sorted([*stages, *((10.25 + n, 0, text) for n, text in enumerate(shown))])

    notes = mne.read_annotations(tmp_path / "hypnogram.edf")
    assert list(zip(notes.onset, notes.duration, notes.description, strict=True)) == expected
    assert open_with_mne(tmp_path / "night.edf")[1] == expected
    for name in ("hypnogram.edf", "night.edf"):
        assert [text for *_, text in edfio.read_edf(tmp_path / name).annotations] == [
            text for *_, text in expected
        ]
    with (tmp_path / "events.tsv").open(newline="", encoding="utf-8") as file:
        header, *events = csv.reader(file, delimiter="\t")
    assert header == ["onset", "duration", "trial_type"]
    assert [(float(onset), float(duration), text.lstrip("'")) for onset, duration, text in events] == expected
    assert rows_of(tmp_path / "stages.csv")[0]["markers"].startswith("lights off | N3")
    for name in ("hypnogram.edf", "night.edf", "events.tsv", "stages.csv"):
        assert read_hypnogram(tmp_path / name) == ["W", "W", "REM", "REM"]
    assert json.loads(call_cli("report", tmp_path / "night.edf", "--json").stdout)["lights_off_s"] == 10.25


def test_a_lead_that_stood_in_is_exported_too(tmp_path):
    log = epochs_of(("W", 2))
    for each in log:
        each["lead"] = "AF8-TP9" if each["epoch"] else "AF7-TP10"
    electrodes_uv = noise_uv(4 * 120 * 256).reshape(-1, 4)
    usual_uv, other_uv = (electrodes_uv[:, column] - electrodes_uv[:, column + 1] for column in (0, 2))
    export(record(tmp_path, usual_uv, log=log, electrodes_uv=electrodes_uv), tmp_path / "night.edf")
    raw, notes = open_with_mne(tmp_path / "night.edf")
    assert raw.ch_names == ["AF7-TP10", "AF8-TP9"]
    np.testing.assert_allclose(raw.get_data() * 1e6, [usual_uv, other_uv], atol=0.003)
    assert (30, 0, "Scored lead AF8-TP9") in notes


def test_one_night_of_several_starts_at_its_own_time(tmp_path):
    log = epochs_of(("N2", 12), (None, 60), ("N3", 12))
    samples_uv = noise_uv(len(log) * 3000)
    export(record(tmp_path, samples_uv, log=log, rate_hz=100.0), tmp_path / "night.edf", "--night", 2)
    lead, read_uv = read_lead(tmp_path / "night.edf")
    assert (lead.started_at - STARTED_AT).total_seconds() == 72 * 60
    np.testing.assert_allclose(read_uv, samples_uv[72 * 6000 :], atol=0.003)
    assert read_hypnogram(tmp_path / "night.edf") == ["N3"] * 24


def test_a_file_too_short_for_a_stage_is_still_converted(tmp_path):
    night = write_edf(tmp_path / "short.edf", noise_uv(1000))
    assert "too short" in export(night, tmp_path / "short.bdf").stderr
    np.testing.assert_allclose(read_lead(tmp_path / "short.bdf")[1], read_lead(night)[1], atol=1e-4)


def test_the_signal_is_never_held_whole(tmp_path):
    samples_uv = np.tile(noise_uv(2**16).astype("f4"), 128)
    folder = record(tmp_path, samples_uv, rate_hz=1024.0)
    export(folder, tmp_path / "imports.csv")
    tracemalloc.start()
    export(folder, tmp_path / "night.edf")
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < (tmp_path / "night.edf").stat().st_size / 2


def test_the_command_says_which_stages_it_wrote(tmp_path):
    folder = record(tmp_path, [])
    assert "are the live stages" in export(folder, tmp_path / "live.csv").stderr
    assert "are the report's stages" in export(folder, tmp_path / "best.csv", "--stages", "report").stderr


def test_an_exported_anesthetic_comes_back_with_its_alerts_and_notes(tmp_path):
    notes = ["bad vein", "N2", "Depth index looks wrong", "alert_begin surgeon", "Marker: 1", "a\u200cb"]
    log = [depth(30, time_s=second) for second in range(1, 61)]
    log += [marker(time_s, text) for time_s, text in zip((-20, 5, 6, 7, 8, 500), notes, strict=True)]
    log += [
        {"event": "alert_begin", "alert": "index_low", "time_s": 10, "limit": 40},
        {"event": "acknowledge", "text": "", "time_s": 12},
        {"event": "silence", "text": "120", "time_s": 13},
        {"event": "alert_end", "alert": "index_low", "time_s": 30},
        {"event": "alert_begin", "alert": "battery_low", "time_s": 40, "limit": 15},
    ]
    folder = record(tmp_path, simulated_uv(60, mode="anesthesia"), log=log, mode="anesthesia")
    export(folder, tmp_path / "case.edf")
    before, after = (
        json.loads(call_cli("report", path, "--json", "--out", tmp_path / "case.html").stdout)
        for path in (folder, tmp_path / "case.edf")
    )
    assert after["mode"] == "anesthesia"
    assert [each["text"] for each in after["markers"]] == notes
    assert (after["markers"], after["alerts"]) == (before["markers"], before["alerts"])
    assert [len(alert["responses"]) for alert in after["alerts"]] == [2, 0]
    page = " ".join((tmp_path / "case.html").read_text("utf-8").split())
    assert "limit 40; acknowledged at" in page


@pytest.mark.parametrize("second", [10, 599])
def test_a_thousand_markers_in_one_second_do_not_swell_the_file(tmp_path, second):
    markers = [marker(second + n / 1000, f"trigger {n}") for n in range(1000)]
    folder = record(tmp_path, noise_uv(600 * 256), log=[*epochs_of(("N2", 10)), *markers])
    export(folder, tmp_path / "night.edf")
    assert (tmp_path / "night.edf").stat().st_size < 1.5 * 600 * 256 * 2
    _, notes = open_with_mne(tmp_path / "night.edf")
    found = [(onset_s, text) for onset_s, _, text in notes if text.startswith("trigger")]
    assert found == [(pytest.approx(each["time_s"]), each["text"]) for each in markers]


def test_a_night_in_two_recordings_is_exported_with_its_break_as_lost_samples(tmp_path):
    parts_uv = noise_uv(2 * 600 * 100).reshape(2, -1)
    for minute, samples_uv in zip((0, 12), parts_uv, strict=True):
        name, started_at = f"20260304T22{30 + minute}00Z", STARTED_AT + timedelta(minutes=minute)
        folder = write_recording(
            tmp_path / name,
            epochs_of(("N2", 10)),
            samples_uv,
            recording=name,
            started_at=started_at,
            rate_hz=100.0,
        )
    export(folder, tmp_path / "night.edf", "--night", 1)
    raw, _ = open_with_mne(tmp_path / "night.edf")
    assert raw.info["meas_date"].replace(tzinfo=None) == STARTED_AT.astimezone().replace(tzinfo=None)
    np.testing.assert_allclose(
        raw.get_data(units="uV", reject_by_annotation="NaN")[0],
        np.concatenate([parts_uv[0], np.full(12_000, np.nan), parts_uv[1]]),
        atol=0.01,
    )
