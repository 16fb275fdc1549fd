"""A night is one or more recordings and the marks around them, and has the same figures everywhere."""

import csv
import io
import json
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest
from support.commands import json_lines
from support.labelled_nights import call_cli
from support.live import simulated_uv
from support.recordings import epochs_of, write_recording

import streamscore
from streamscore.analysis._night import night_so_far
from streamscore.analysis._outline import Outline, letter_of
from streamscore.analysis._stored_nights import latest_night, list_nights, outlines_before, store_summary
from streamscore.analysis._trends import trends
from streamscore.core._entries import Entry
from streamscore.core._messages import recording_id
from streamscore.scoring._models import load_model
from streamscore.scoring._whole_signal import score_payloads
from streamscore.storage._recording import Recording, write_entries

pytestmark = pytest.mark.usefixtures("berlin")


def at(clock, day=1):
    """Times before noon are on the morning after that day."""
    moment = datetime.fromisoformat(f"2026-01-{day:02} {clock}+01:00")
    return moment + timedelta(days=moment.hour < 12)


def record(bed, start, *runs, entries=(), events=(), samples_uv=(), **header):
    fields = {"recording": recording_id(start), "started_at": start, "bed_time_s": start.timestamp()} | header
    folder = write_recording(bed / fields["recording"], [*epochs_of(*runs), *events], samples_uv, **fields)
    write_entries(folder, entries)
    (folder / "ended").touch()
    return folder


def entry(moment, text, kind="note", **fields):
    return Entry(
        id=f"{moment} {kind}", kind=kind, text=text, time=moment, bed_time_s=moment.timestamp(), **fields
    )


def report(path, *options):
    result = call_cli("report", path, "--json", *options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def test_marks_before_and_after_the_signal_count_and_add_no_time(tmp_path):
    marks = {
        "22:29": "pill",
        "22:39": "Lights off",
        "00:19": "Lights on",
        "05:00": "Lights on",
        "07:00": "rested",
    }
    entries = [entry(at(clock), text) for clock, text in marks.items()]
    folder = record(tmp_path, at("23:00"), ("W", 70), ("N2", 284), (None, 45), entries=entries)
    (night,) = list_nights(tmp_path)
    assert [marker["text"] for marker in night["markers"]] == list(marks.values())
    assert (night["lights_off_s"], night["lights_on_s"]) == (-21 * 60, 6 * 3600)
    assert (night["total_sleep_min"], night["time_in_bed_min"], night["left_out_min"]) == (284, 354, 45)
    assert (night["sleep_latency_min"], night["notes"]) == (70, [])
    assert report(folder, "--out", tmp_path / "night.html")["markers"] == night["markers"]

    write_entries(
        folder, [replace(each, withdrawn=each.time == at("05:00")) for each in entries] + entries[:1]
    )
    (night,) = list_nights(tmp_path)
    assert (night["lights_on_s"], night["total_sleep_min"], len(night["markers"])) == (None, 284, 4)
    assert "followed the last Lights on" in night["notes"][0]


def test_a_mark_goes_to_the_nearest_night_also_from_a_recording_that_has_none(tmp_path):
    record(tmp_path, at("14:00"), ("N2", 30), entries=[entry(at("15:00"), "after the nap")])
    record(tmp_path, at("22:00"), ("W", 3), entries=[entry(at("22:30"), "lights off")])
    record(tmp_path, at("23:00"), ("N2", 200))
    texts = [[marker["text"] for marker in night["markers"]] for night in list_nights(tmp_path)]
    assert texts == [["after the nap"], ["lights off"]]


@pytest.mark.parametrize(("second", "in_bed_min", "break_min"), [("23:35", 245, 0), ("00:30", 240, 60)])
def test_a_night_in_two_recordings_has_one_total_everywhere(tmp_path, second, in_bed_min, break_min):
    bed = tmp_path / "bed1"
    first = record(bed, at("23:00"), ("W", 16), ("N2", 14), samples_uv=np.full(180_000, 5), rate_hz=100.0)
    last = record(bed, at(second), ("W", 3), ("N3", 207), samples_uv=np.full(1_260_000, 9), rate_hz=100.0)
    (night,) = list_nights(tmp_path)
    assert (night["id"], night["recordings"]) == (f"{first.name}/1", [first.name, last.name])
    assert (night["total_sleep_min"], night["awakenings"], night["sleep_latency_min"]) == (221, 1, 16)
    assert (night["time_in_bed_min"], night["break_min"]) == (in_bed_min, break_min)
    assert night["coverage_percent"] == round(100 * 240 / (in_bed_min + break_min), 2)
    assert [each["reason"] for each in night["unscorable"]] == ["between_recordings"]

    header = Recording(last).header
    letters = "".join(letter_of(each) for each in epochs_of(("W", 3), ("N3", 207)))
    shown = [
        night_so_far([*outlines_before(bed, header), Outline(hypnogram=letters, header=header)]),
        latest_night(bed),
        *store_summary(last),
        report(first),
        report(last, "--out", tmp_path / "night.html"),
        *json_lines(call_cli("nights", first, last, "--json").stdout),
        trends([night])["dates"][0],
    ]
    assert [each["total_sleep_min"] for each in shown] == [221] * 7
    assert "This night is in 2 recordings" in (tmp_path / "night.html").read_text("utf-8")
    just_begun = Outline(hypnogram="", header=header)
    assert night_so_far([*outlines_before(bed, header), just_begun])["total_sleep_min"] == 14

    assert call_cli("export", last, "--night", 1, "--out", tmp_path / "night.csv").returncode == 0
    rows = list(csv.DictReader(io.StringIO((tmp_path / "night.csv").read_text())))
    assert [row["stage"] or None for row in rows] == shown[3]["stages"]
    assert [int(row["epoch"]) for row in rows] == list(range(len(rows)))
    assert "part of a night" in call_cli("export", last, "--out", tmp_path / "part.csv").stderr


@pytest.mark.parametrize(
    ("start", "changes", "count"),
    [
        ("00:59:30", {"bed_time_s": at("01:01").timestamp()}, 1),
        ("04:59", {}, 1),
        ("05:00", {}, 2),
        ("01:05", {"bed_time_s": at("09:00").timestamp()}, 2),
        ("01:05", {"stay": "20260102"}, 2),
        ("01:05", {"entries": [entry(at("01:04"), "", "new_patient")]}, 2),
        ("01:05", {"started_at": at("01:05").replace(year=2016)}, 2),
        ("01:05", {"started_at": at("01:05").replace(year=2016), "boot": "a"}, 1),
    ],
)
def test_which_recordings_are_one_night(tmp_path, start, changes, count):
    record(tmp_path, at("23:00"), ("N2", 120), boot="a")
    record(tmp_path, at(start), ("N2", 60), **changes)
    assert len(list_nights(tmp_path)) == count


def test_two_patients_of_an_earlier_release_are_never_one_night(tmp_path):
    for start in ("23:00", "01:05"):
        last = record(tmp_path, at(start), ("N2", 120), bed_time_s=None)
    assert len(list_nights(tmp_path)) == 1
    (tmp_path / "patient.json").write_text(json.dumps({"version": 1, "since": last.name}))
    assert len(list_nights(tmp_path)) == 2


def test_a_broken_night_in_one_recording_is_one_but_a_replay_keeps_its_files_numbers(tmp_path):
    runs = (("N2", 200), (None, 50), ("N2", 100))
    record(tmp_path / "own", at("23:00"), *runs)
    record(tmp_path / "replay", at("23:00"), *runs, replay=True)
    assert [night["total_sleep_min"] for night in list_nights(tmp_path)] == [300]
    replayed = list_nights(tmp_path / "replay")
    assert [(night["night"], night["replay"]) for night in replayed] == [(1, True), (2, True)]
    assert call_cli("nights", tmp_path / "replay").stdout.count("replay\n") == 2


def test_a_removed_night_leaves_the_list_until_it_is_put_back(tmp_path):
    folder = record(tmp_path, at("23:00"), ("N2", 30))
    removal = entry(at("08:00"), f"{folder.name}/1", "withdraw")
    write_entries(folder, [removal])
    assert list_nights(tmp_path) == store_summary(folder) == []
    assert [night["removed_by"] for night in list_nights(tmp_path, removed=True)] == [removal.id]
    assert report(folder)["total_sleep_min"] == 30
    write_entries(folder, [replace(removal, withdrawn=True), entry(at("08:01"), removal.id, "withdraw")])
    assert len(list_nights(tmp_path)) == 1


def test_a_night_that_was_dated_years_ahead_does_not_stay_the_last(tmp_path):
    record(tmp_path, at("23:00"), ("N2", 200), started_at=at("23:00").replace(year=2036))
    record(tmp_path, at("23:00", day=2), ("N2", 200))
    nights = json_lines(call_cli("nights", tmp_path, "--json").stdout)
    assert [each["date"] for each in trends(nights)["dates"]] == ["2036-01-01", "2026-01-02"]


def test_an_alert_has_its_limit_and_what_was_done(tmp_path):
    entries = [
        entry(at("23:10"), "awake", "alert_begin", details={"limit": 10, "value": 10, "priority": "low"}),
        entry(at("23:11"), "", "acknowledge"),
        entry(at("23:15"), "awake", "alert_end"),
    ]
    logged = [
        {"event": "alert_begin", "alert": "awake", "time_s": 600.5, "limit": 10},
        {"event": "signal_lost", "time_s": 700},
        {"event": "signal_lost", "time_s": 800, "restart": True},
    ]
    night = report(record(tmp_path, at("23:00"), ("W", 30), entries=entries, events=logged))
    responses = [{"action": "acknowledge", "time_s": 660}]
    assert night["alerts"] == [
        {"alert": "awake", "onset_s": 600, "duration_s": 300, "limit": 10, "responses": responses}
    ]
    assert night["dropouts"] == 1


@pytest.fixture
def scored_night(tmp_path):
    """20 min with its signal, and the log that a live run leaves."""
    folder = record(tmp_path, at("23:00"), samples_uv=simulated_uv(1200), model="sleep-v2")
    payloads = score_payloads(Recording(folder), load_model("sleep-v2"), "", whole_night=False)
    lines = [json.dumps({"topic": "stage", "payload": each}) + "\n" for each in payloads]
    (folder / "messages.jsonl").write_text("".join(lines))
    return folder


def cut_log(folder, share):
    log = (folder / "messages.jsonl").read_bytes()
    (folder / "messages.jsonl").write_bytes(log[: int(share * len(log))])


@pytest.mark.parametrize("share", [0.5, 0])
def test_a_damaged_log_is_scored_again_from_the_signal(scored_night, share):
    whole = report(scored_night)
    cut_log(scored_night, share)
    for night in (*list_nights(scored_night.parent), *list_nights(scored_night.parent), report(scored_night)):
        assert (night["stage_min"], night["coverage_percent"]) == (whole["stage_min"], 100)
        assert "scored again from the signal" in night["notes"][0]


@pytest.mark.parametrize("version", [1, 2])
def test_without_the_signal_the_summary_is_kept_and_stands_in(scored_night, version):
    (whole,) = store_summary(scored_night)
    summary = json.loads((scored_night / "summary.json").read_text())
    if version == 1:
        summary = {"version": 1, "made_from": summary["made_from"][:2], "nights": summary["nights"]}
    (scored_night / "summary.json").write_text(json.dumps(summary))
    (scored_night / "eeg.f32").unlink()
    cut_log(scored_night, 0.5)
    for night in (*store_summary(scored_night), report(scored_night)):
        assert night["stage_min"] == whole["stage_min"]
        assert "stored summary" in night["notes"][0]
    assert json.loads((scored_night / "summary.json").read_text()) == summary


def test_with_nothing_to_repair_it_from_the_coverage_is_honest(scored_night):
    (scored_night / "eeg.f32").unlink()
    (scored_night / "ended").write_text('{"version": 1, "duration_s": 1200}')
    cut_log(scored_night, 0.5)
    (night,) = list_nights(scored_night.parent)
    assert night["coverage_percent"] == pytest.approx(50, abs=3)
    assert "could not be scored again" in night["notes"][0]


def test_a_stored_name_never_runs_someones_code(scored_night, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "own_stager.py").write_text("open('ran', 'w').close()\n")
    header = scored_night / "recording.json"
    header.write_text(header.read_text().replace("sleep-v2", "python:own_stager:model"))
    cut_log(scored_night, 0.5)
    assert report(scored_night)["poor_coverage"]
    cut_log(scored_night, 0)
    assert f"by {load_model().name}" in report(scored_night)["notes"][0]
    assert not (tmp_path / "ran").exists()


def test_margins_reach_the_report_the_list_and_a_result(scored_night, tmp_path):
    offsets = {"total_sleep_min": (-1, 2), "stage_min.N2": (-1, 1), "awakenings": (0, 3)}
    model = tmp_path / "margins.npz"
    replace(load_model("sleep-v2"), margins={"whole_night": offsets}).save(model)
    night = report(scored_night, "--model", model, "--out", tmp_path / "night.html")
    assert night["margins"]["awakenings"] == [night["awakenings"], night["awakenings"] + 3]
    for words in ("likely ", "clinical signal"):
        assert words in (tmp_path / "night.html").read_text("utf-8")
    assert "likely" in call_cli("nights", scored_night, "--model", model).stdout
    assert streamscore.score(scored_night, model=model, whole_night=True).margins == night["margins"]

    assert report(scored_night, "--out", tmp_path / "none.html")["margins"] == {}
    assert "likely " not in (tmp_path / "none.html").read_text("utf-8")
    assert "likely" not in call_cli("nights", scored_night).stdout
