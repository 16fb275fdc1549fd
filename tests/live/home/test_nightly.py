import json
import os
import shutil
import time
from collections import namedtuple
from dataclasses import replace
from datetime import timedelta

import edfio
import numpy as np
import pytest
from support.bedside import Bedside, FedSource, dead, eeg
from support.commands import wait_until

from streamscore.analysis._stored_nights import list_nights
from streamscore.live.bed._interrupted import CONTINUE_WITHIN_S
from streamscore.storage._recording import Recording, signal_files


def stages(recording):
    return [payload["stage"] for topic, payload in recording.messages() if topic == "stage"]


def test_a_real_night_played_three_times_gives_three_nights(shared_data, tmp_path):
    night_uv = edfio.read_edf(shared_data / "nights" / "ucddb022.edf").signals[0].data
    night_uv = night_uv[: 787 * 30 * 128]
    day = 16 * 3600 * 128
    with Bedside(tmp_path, FedSource(128), nightly=True) as bed:
        bed.send(night_uv, np.zeros(day), night_uv, np.full(day, np.nan), night_uv, np.zeros(3600 * 128))
        wait_until(lambda: len(bed.events("night_end")) == 3)
    nights = list_nights(tmp_path)
    assert [night["time_in_bed_min"] for night in nights] == pytest.approx(
        [len(night_uv) / 128 / 60] * 3, abs=5
    )
    first, second, third = (stages(recording)[:780] for recording in bed.recordings())
    assert first == second == third  # Nothing of one night's context is left in the next.
    assert len(bed.payloads("stage")) < 3 * (len(night_uv) / 128 / 30 + 100)
    assert [each["total_sleep_min"] for each in bed.payloads("summary")] == [
        night["total_sleep_min"] for night in nights
    ]


def test_a_break_is_part_of_the_night_and_idle_hours_leave_nothing(tmp_path):
    evening_uv = eeg(15)
    with Bedside(tmp_path, nightly=True) as bed:
        bed.send(dead(120), eeg(1), dead(10))
        assert (bed.recordings(), bed.payloads("stage"), bed.payloads("live")) == ([], [], [])
        bed.act("note", "lights off")
        bed.send(evening_uv, dead(20, np.nan), eeg(15), dead(40))
        assert not bed.events("night_end")
        bed.send(dead(120))
        (recording,) = bed.recordings()
        wait_until(lambda: bed.events("night_end"))
        assert (recording.folder / "report.html").exists()
        assert recording.lead.duration_s < 60 * (50 + 47)
        bed.send(eeg(12))
    assert [len(night["hypnogram"]) / 2 for night in list_nights(tmp_path)] == pytest.approx([50, 12], abs=1)
    np.testing.assert_array_equal(next(recording.chunks()).samples_uv[:9000], evening_uv[:9000].astype("f4"))
    logged = [payload for topic, payload in recording.messages() if topic == "event"]
    assert (logged[0]["text"], logged[1]["event"], logged[-1]["event"]) == (
        "lights off",
        "night_begin",
        "night_end",
    )
    assert len(bed.events("marker")) == 1
    assert len(bed.events("night_end")) == 1  # A stop does not end a night: a restart may continue it.


def test_a_headband_that_was_only_tried_on_is_no_night(tmp_path):
    with Bedside(tmp_path, nightly=True) as bed:
        bed.send(eeg(4), dead(30))
    (recording,) = bed.recordings()
    assert recording.lead.duration_s < 60 * 11
    assert (list_nights(tmp_path), bed.payloads("summary")) == ([], [])


def test_a_restart_continues_the_night_and_a_later_one_sums_it_up(tmp_path):
    with Bedside(tmp_path, nightly=True) as bed:
        bed.send(eeg(12))
    with Bedside(tmp_path, nightly=True) as bed:
        bed.send(eeg(3), dead(30))
        assert not bed.payloads("summary")
    (recording,) = bed.recordings()
    (recording.folder / "report.html").unlink()
    os.utime(recording.folder / "eeg.f32", (time.time() - CONTINUE_WITHIN_S - 1,) * 2)
    source = FedSource()
    source.is_there = False
    with Bedside(tmp_path, source, nightly=True) as bed:
        (summary,) = wait_until(lambda: bed.payloads("summary"))
    assert summary["time_in_bed_min"] == pytest.approx(15, abs=1)
    assert (recording.folder / "report.html").exists()
    with Bedside(tmp_path, source, nightly=True) as bed:
        assert wait_until(lambda: bed.payloads("summary")) == [summary]


def make_old(recording, days):
    header = replace(recording.header, started_at=recording.header.started_at - timedelta(days=days))
    (recording.folder / "recording.json").write_text(header.to_json())
    for file in recording.folder.iterdir():
        os.utime(file, (time.time() - days * 86400,) * 2)


def test_only_old_signal_is_removed_and_only_on_request(tmp_path):
    for days in (9, 5):
        with Bedside(tmp_path, new_recording=True) as bed:
            bed.send(eeg(11))
        make_old(bed.recordings()[-1], days)
    old, recent = bed.recordings()
    assert old.sample_count
    other_bed = shutil.copytree(old.folder, tmp_path / "bed2" / old.folder.name)
    before = list_nights(old.folder)
    with Bedside(tmp_path, keep_signal=7) as bed:
        bed.send(eeg(1))
    assert signal_files(old.folder) == []
    assert Recording(recent.folder).sample_count == Recording(other_bed).sample_count == 66_000
    assert list_nights(old.folder) == before
    with Bedside(tmp_path, keep_signal=0) as bed:
        bed.send(eeg(1))
    assert [bool(recording.sample_count) for recording in bed.recordings()] == [False, False, True]


@pytest.mark.parametrize(("free_days", "warns"), [(6, True), (8, False)])
def test_a_disk_with_under_a_week_of_room_is_warned_of(tmp_path, monkeypatch, free_days, warns):
    usage = namedtuple("Usage", "free")(free_days * 86400 * 500)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
        wait_until(bed.recordings)
        bed.send(eeg(1))
    assert ("less than a week" in json.dumps(bed.payloads("live")[-1])) is warns
