"""Damage is never made worse, and a wrong clock costs nothing."""

import json
import os
import shutil
import sqlite3
import time
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from support.bedside import Bedside, FedSource, absent, dead, eeg
from support.commands import json_lines, run_cli, wait_until
from support.recordings import MUSE
from support.running_bed import RunningBed

from streamscore.analysis._stored_nights import list_nights
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk
from streamscore.storage._recording import Recording, signal_files, write_header


def stored_uv(recording):
    return np.fromfile(recording.folder / "eeg.f32", "<f4")


def epochs(recording):
    return [payload["epoch"] for topic, payload in recording.messages() if topic == "stage"]


def test_a_folder_that_is_moved_and_copied_back_or_deleted_is_made_whole(tmp_path, hour_edf):
    def is_whole(minutes):
        found = bed.recordings()
        return (
            found
            and (bed.folder / "journal.sqlite").exists()
            and np.isfinite(stored_uv(found[0])).sum() == 6000 * minutes
        )

    with RunningBed(tmp_path, "--wait") as bed:
        bed.start().send(eeg(2))
        bed.act("note", "first")
        shutil.copytree(bed.out.rename(tmp_path / "away"), bed.out, dirs_exist_ok=True)
        bed.outlet.push(eeg(1))
        bed.run.wait_until(lambda: is_whole(3))
        shutil.rmtree(bed.out, ignore_errors=True)
        bed.act("note", "second")
        bed.run.wait_until(
            lambda: (bed.folder / bed.get()["recording"] / "journal.json").exists() and is_whole(3)
        )
        second = run_cli("run", hour_edf, "--out", bed.out, "--mqtt", "off", "--http", "off")
        assert "already recording bed1" in second.stderr
        bed.kill()
        assert bed.start().notes() == ["first", "second"]
        assert epochs(bed.recordings()[0])[:6] == list(range(6))


def test_a_signal_that_was_cut_short_goes_on_at_once(tmp_path):
    with RunningBed(tmp_path, "--wait") as bed:
        bed.start().send(eeg(20))
        bed.run.wait_until(lambda: len(epochs(bed.recordings()[0])) >= 40)
        bed.kill()
        os.truncate(bed.recordings()[0].folder / "eeg.f32", 6000 * 4 + 1)
        bed.start().send(eeg(2))
        bed.stop()
        (recording,) = bed.recordings()
    assert epochs(recording) == list(range(len(epochs(recording))))
    assert len(epochs(recording)) >= 43


def test_a_log_that_was_cut_short_is_scored_again_with_a_notice(tmp_path):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(12))
    os.truncate(bed.recordings()[0].folder / "messages.jsonl", 2000)
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
    assert epochs(bed.recordings()[0])[:25] == list(range(25))
    assert "scored again" in list_nights(tmp_path)[0]["notes"][0]


def test_a_lead_that_was_cut_short_is_derived_again_from_the_electrodes(tmp_path):
    def send_muse(bed, minutes):
        columns_uv = np.column_stack([eeg(minutes, seed) for seed in range(4)]).astype("f4").astype(float)
        bed.source.send_chunks([Chunk(columns_uv[:, 0] - columns_uv[:, 1], electrodes_uv=columns_uv)])

    source = FedSource()
    source.lead = replace(source.lead, label="AF7-TP10", electrodes=MUSE)
    with Bedside(tmp_path, source) as bed:
        send_muse(bed, 5)
    (recording,) = bed.recordings()
    lead_uv, electrodes = stored_uv(recording), (recording.folder / "electrodes.f32").read_bytes()
    os.truncate(recording.folder / "eeg.f32", 1001)
    with Bedside(tmp_path, source) as bed:
        send_muse(bed, 1)
    assert (recording.folder / "electrodes.f32").read_bytes().startswith(electrodes)
    np.testing.assert_array_equal(stored_uv(recording)[: len(lead_uv)], lead_uv)
    assert bed.payloads("stage")[0]["epoch"] == 10


@pytest.mark.parametrize("damage", [b"", b"not a database" * 100, None], ids=["empty", "junk", "gone"])
def test_a_lost_journal_is_made_again_from_the_recordings(tmp_path, damage):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
        bed.act("note", "the last patient's")
        bed.act("new_patient")
        bed.send(eeg(1))
        bed.act("withdraw", bed.act("note", "a slip").id)
        for action in (("note", "medication"), ("wake_window", "07:00"), ("pause",)):
            bed.act(*action)
    journal = bed.folder / "journal.sqlite"
    journal.unlink() if damage is None else journal.write_bytes(damage)
    for _ in range(2):
        with Bedside(tmp_path, absent(), wait=True) as bed:
            assert (bed.notes(), bed.state.paused, bed.state.wake_window) == (
                ["medication"],
                True,
                "07:00-07:00",
            )
    assert [each.read_bytes() for each in bed.folder.glob("journal-damaged-*")] == [damage] * bool(damage)


def test_the_journal_of_a_later_release_is_refused_and_kept(tmp_path):
    (tmp_path / "bed1").mkdir()
    database = sqlite3.connect(tmp_path / "bed1" / "journal.sqlite")
    database.execute("PRAGMA user_version = 99")
    database.close()
    with pytest.raises(StreamscoreError, match="later release"), Bedside(tmp_path):
        pass


def record_nights(out, *days_ago):
    for days in days_ago:
        with Bedside(out, new_recording=True) as bed:
            bed.send(eeg(1))
        recording, then = bed.recordings()[-1], datetime.now(UTC) - timedelta(days=days)
        write_header(recording.folder, replace(recording.header, started_at=then, boot="an earlier boot"))
        (recording.folder / "clock.json").unlink()
        (recording.folder / "ended").touch()
        for file in recording.folder.iterdir():
            os.utime(file, (then.timestamp(),) * 2)
    (out / "bed1" / "journal.sqlite").unlink()
    return [each.folder for each in bed.recordings()]


def tidy(tmp_path, **options):
    with RunningBed(tmp_path, "--wait", "--keep-signal", 30, **options) as bed:
        bed.start().stop()


def test_old_signal_is_removed_only_where_nothing_speaks_against_it(tmp_path):
    of_1970, linked, renamed, reviewed, plain = record_nights(
        tmp_path / "out", time.time() / 86400 - 1, *[40] * 4
    )
    linked.symlink_to(linked.rename(tmp_path / "elsewhere"))
    renamed = renamed.rename(renamed.with_name("keep me"))
    (reviewed / "corrections.jsonl").touch()
    tidy(tmp_path)
    assert [each for each in (of_1970, linked, renamed, reviewed, plain) if not signal_files(each)] == [plain]


def test_a_clock_that_is_years_ahead_removes_no_signal(tmp_path, wall_clock):
    (folder,) = record_nights(tmp_path / "out", 3)
    wall_clock.step(10 * 365 * 86400)
    tidy(tmp_path, env=wall_clock.env)
    assert Recording(folder).sample_count == 6000


def test_a_night_is_one_and_rightly_dated_across_a_reboot_and_a_clock_that_is_set_right(tmp_path, wall_clock):
    wall_clock.set("2036-03-01 12:00")
    with RunningBed(tmp_path, "--wait", env=wall_clock.env) as bed:
        bed.start().send(eeg(11))
        bed.act("note", "early")
        wall_clock.set("2026-01-14 23:00")
        bed.run.wait_until(lambda: bed.recordings()[0].header.started_at.year == 2026)
        assert bed.get("/journal")[0]["time"].startswith("2026-01-14")
        bed.kill()

        (recording,) = bed.recordings()
        (recording.folder / "clock.json").write_text(json.dumps({"version": 1, "boot": "the last one"}))
        os.utime(recording.folder / "eeg.f32", (time.time() + 30,) * 2)
        bed.start().send(eeg(2))
        bed.stop()
    (night,) = json_lines(run_cli("nights", bed.out, "--json").stdout)
    assert (night["date"], len(night["recordings"])) == ("2026-01-14", 1)


def test_after_a_day_without_power_a_clock_that_catches_up_begins_another_night(
    tmp_path, wall_clock, monkeypatch
):
    monkeypatch.setattr("streamscore.live.journal._clock._STEP_IS_BELIEVED_AFTER_S", 0.0)
    wall_clock.set("2026-01-14 23:00")
    with Bedside(tmp_path) as bed:
        bed.send(eeg(11))
    (first,) = bed.recordings()
    write_header(first.folder, replace(first.header, boot="the last one"))
    with Bedside(tmp_path) as bed:
        bed.send(dead(0.5))
        wall_clock.step(86400)
        wait_until(lambda: len(bed.recordings()) == 2)
        bed.send(eeg(11))
    assert [night["date"] for night in list_nights(tmp_path)] == ["2026-01-14", "2026-01-15"]


def test_after_a_day_without_power_an_evenings_note_belongs_to_its_own_night(
    tmp_path, wall_clock, monkeypatch
):
    monkeypatch.setattr("streamscore.live.journal._clock._STEP_IS_BELIEVED_AFTER_S", 0.0)
    monkeypatch.setattr("streamscore.live.bed._source._RETRY_S", 0.02)
    wall_clock.set("2026-01-14 23:00")
    with Bedside(tmp_path, nightly=True) as bed:
        bed.send(eeg(11))
    (first,) = bed.recordings()
    write_header(first.folder, replace(first.header, boot="the last one"))
    with Bedside(tmp_path, absent(), nightly=True) as bed:
        wall_clock.step(86400)
        wait_until((first.folder / "ended").exists)
        bed.act("note", "lights off")
        bed.source.is_there = True
        bed.send(eeg(11))
    assert [len(night["markers"]) for night in list_nights(tmp_path)] == [0, 1]
