import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support.bedside import Bedside, absent, dead, eeg
from support.commands import wait_until

from streamscore.core._errors import StreamscoreError


def samples_of(recording):
    return np.concatenate([chunk.samples_uv for chunk in recording.chunks()])


def events_of(recording):
    return [payload for topic, payload in recording.messages() if topic == "event"]


def test_a_new_patient_gets_a_recording_of_their_own_and_no_sample_is_lost(tmp_path):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(2))
        bed.act("note", "=for the\nfirst")
        bed.act("new_patient")
        bed.act("note", "for the second")
        wait_until(lambda: len(bed.recordings()) == 2)
        bed.send(eeg(1))
    first, second = bed.recordings()
    assert (first.sample_count, second.sample_count) == (12_000, 6000)
    assert [(each["event"], each["text"], each["time_s"]) for each in events_of(first)] == [
        ("marker", "=for the first", 120),
        ("new_patient", "", 120),
    ]
    assert [each["text"] for each in events_of(second)] == ["for the second"]
    assert [each["epoch"] for each in bed.payloads("stage")] == [0, 1, 2, 3, 0, 1]
    assert first.folder.name < bed.stay <= second.folder.name


def test_a_new_patient_without_a_source_is_stored_and_outlasts_a_restart(tmp_path):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
    with Bedside(tmp_path, absent(), wait=True) as bed:
        bed.act("new_patient")
    (event,) = bed.events("new_patient")
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
    (entry,) = bed.entries
    assert (entry.kind, entry.id) == ("new_patient", event["id"])
    assert abs(datetime.now(UTC) - entry.time) < timedelta(minutes=2)
    assert [recording.sample_count for recording in bed.recordings()] == [6000, 6000]


def test_a_paused_bed_records_nothing_and_raises_no_alert_also_after_a_restart(tmp_path):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(2))
        bed.act("pause")
        bed.send(eeg(5))
        assert (bed.payloads("status")[-1], bed.state.paused) == ("no_signal", True)
        assert bed.payloads("live")[-1].items() >= {"stage": None, "paused": True, "alerts": []}.items()
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
        bed.act("resume")
        bed.send(eeg(2))
        assert bed.payloads("live")[-1]["stage"]
        (recording,) = bed.recordings()
        bed.send(dead(4))
        assert bed.payloads("live")[-1]["alerts"] == ["signal_lost"]
    (recording,) = bed.recordings()
    assert np.isfinite(samples_of(recording)).sum() == (2 + 2 + 4) * 6000
    told = [each["event"] for each in events_of(recording) if each["event"] != "sleep_onset"]
    assert told == ["pause", "resume", "signal_lost"]


def test_an_acknowledged_alert_is_quiet_at_once_and_after_a_restart(tmp_path):
    options = {"mode": "anesthesia", "index_low": 100, "alert_delay": 5}
    with Bedside(tmp_path, **options) as bed:
        bed.send(eeg(1, mode="anesthesia"))
        assert bed.state.alerts["alert_details"][0]["sounding"]
        bed.act("acknowledge", "index_low")
        assert not bed.state.alerts["alert_details"][0]["sounding"]
        bed.act("silence", "600")
        with pytest.raises(StreamscoreError, match="no alarm clock"):
            bed.act("wake_window", "06:00-06:30")
    with Bedside(tmp_path, **options) as bed:
        bed.send(eeg(1, mode="anesthesia"))
    assert bed.payloads("depth")[-1]["alert_details"][0]["acknowledged"]
    assert 400 < bed.payloads("depth")[-1]["silenced_s"] <= 541


def test_samples_that_arrive_while_the_kernels_compile_are_kept(tmp_path):
    samples_uv = eeg(3)
    with Bedside(tmp_path, prepared=False) as bed:
        bed.send(samples_uv[:12_000])
        assert not bed.payloads("stage")
        bed.bed.prepared()
        bed.send(samples_uv[12_000:])
    (recording,) = bed.recordings()
    np.testing.assert_array_equal(samples_of(recording), samples_uv.astype("f4"))
    assert datetime.now(UTC) - recording.header.started_at >= timedelta(minutes=2)
    assert bed.sample_count == len(samples_uv)


def test_a_missing_source_is_an_error_unless_it_is_waited_for(tmp_path):
    with pytest.raises(StreamscoreError, match="headband is off"), Bedside(tmp_path, absent()) as bed:
        bed.run.result()
    with Bedside(tmp_path, absent(), wait=True) as bed:
        wait_until(lambda: bed.payloads("status") == ["no_signal"])
        bed.source.is_there = True
        bed.send(eeg(1))
    assert len(bed.payloads("stage")) == 2


def test_the_battery_is_told_and_warned_of_by_its_measured_drain(tmp_path):
    def warning_after(minutes, *, first, percent_an_hour):
        for minute in range(0, minutes, 5):
            bed.source.battery_percent = first - percent_an_hour * minute / 60
            bed.send(dead(5))
        assert bed.payloads("live")[-1]["battery"] == bed.health.battery_percent == bed.source.battery_percent
        return bed.payloads("live")[-1]["warning"] or ""

    with Bedside(tmp_path) as bed:
        assert "may not last the night" in warning_after(10, first=60, percent_an_hour=4)
        assert warning_after(30, first=59.3, percent_an_hour=4) == ""
        assert warning_after(10, first=100, percent_an_hour=20) == ""
        assert "will not last the night" in warning_after(30, first=96.7, percent_an_hour=20)


def test_names_keep_their_order_when_the_clock_is_set_back(tmp_path):
    (tmp_path / "bed1" / "20991231T220000Z").mkdir(parents=True)
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
    assert [each.folder.name for each in bed.recordings()] == ["20991231T220001Z"]


@pytest.mark.parametrize(("model", "is_continued"), [("sleep-v1", True), ("xing", False)])
def test_an_unfinished_recording_of_version_1_stays_whole(tmp_path, model, is_continued):
    folder = tmp_path / "bed1" / "20260101T220000Z"
    folder.mkdir(parents=True)
    header = {"format": "streamscore-recording", "version": 1, "bed": "bed1", "recording": folder.name}
    header |= {"started_at": "2026-01-01T22:00:00+00:00", "mode": "sleep", "model": model, "source": "test"}
    header |= {"label": "EEG", "rate_hz": 100.0, "lowpass_hz": None, "simulated": False, "auxiliary": []}
    (folder / "recording.json").write_text(json.dumps(header))
    eeg(2).astype("<f4").tofile(folder / "eeg.f32")
    (folder / "poor_contact.u8").write_bytes(bytes(12_000))
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with Bedside(tmp_path, model="sleep-v1") as bed:
        bed.send(eeg(1))
    assert all(file.read_bytes().startswith(content) for file, content in before.items())
    assert len(bed.recordings()) == 2 - is_continued
    assert (bed.recordings()[0].sample_count > 18_000) is is_continued


@pytest.mark.parametrize(("new_recording", "is_armed"), [(False, True), (True, False)])
def test_the_last_cases_incision_arms_no_recording_that_is_asked_for(tmp_path, new_recording, is_armed):
    with Bedside(tmp_path, mode="anesthesia") as bed:
        bed.act("note", "incision")
        bed.send(eeg(0.3, mode="anesthesia"))
    with Bedside(tmp_path, mode="anesthesia", new_recording=new_recording) as bed:
        bed.send(eeg(0.3, mode="anesthesia"))
    assert bed.payloads("depth")[-1]["alerts_armed"] is is_armed
