"""What a nurse still sees and hears when a bed has lost its process, or has no recording."""

import os
import time

import pytest
from playwright.sync_api import expect
from support.beds import event, served, worked_view
from support.bedside import Bedside, absent, dead, eeg
from support.browser import listen
from support.commands import wait_until

LOW_TUNE_EVERY_S = 20


@pytest.fixture
def missing(monkeypatch):
    monkeypatch.setattr("streamscore.live.bed._source._RETRY_S", 0.02)
    return absent()


def test_an_alert_outlasts_a_restart_while_the_source_is_missing(tmp_path, missing):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1), dead(3))
        assert bed.sounding() == ["signal_lost"]
    with Bedside(tmp_path, missing, wait=True) as bed:
        wait_until(lambda: bed.sounding() == ["signal_lost"], timeout_s=20)
        bed.act("acknowledge")
        assert (bed.state.alerts["alerts"], bed.sounding()) == (["signal_lost"], [])
        bed.act("new_patient")
        assert bed.state.alerts["alerts"] == []


def test_a_source_that_goes_during_a_restart_raises_an_alert_until_it_is_back(tmp_path, missing):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
    with Bedside(tmp_path, missing, wait=True, no_signal_for=0.01) as bed:
        wait_until(lambda: bed.sounding() == ["signal_lost"], timeout_s=20)
        bed.act("pause")
        assert bed.state.alerts["alerts"] == []
        bed.act("resume")
        wait_until(lambda: bed.sounding() == ["signal_lost"], timeout_s=20)
        missing.is_there = True
        bed.send(eeg(2))
        assert bed.state.alerts["alerts"] == []


def test_the_gap_of_a_restart_is_not_blamed_on_the_sensor(tmp_path):
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
    os.utime(bed.recordings()[0].folder / "eeg.f32", (time.time() - 65,) * 2)
    with Bedside(tmp_path) as bed:
        bed.send(eeg(1))
    (advice,) = {each["advice"] for each in bed.payloads("stage") if each["quality"] == "gap"}
    assert "streamscore was not running" in advice


def test_a_failed_bed_sounds_and_a_note_without_a_recording_is_handed_over(page):
    view, _ = worked_view()
    view.publish("event", event("marker", 600, text="lights off"))
    view.publish("event", event("marker", None, text="medication", time="2026-12-21T23:05:00Z"))
    hear = listen(page)
    with served(view, overview=True) as (url, call):
        page.goto(url)
        page.get_by_label("Actions for bed1").click()
        expect(page.locator(".noted")).to_have_text("Noted at 23:05: medication")
        call(view.set_status, "offline", "The bed has failed.")
        hear(LOW_TUNE_EVERY_S)
        call(view.set_status, "offline")
        hear(None)
        page.goto(url + "handover")
        expect(page.locator("tbody td").last).to_have_text("22:40lights off23:05medication")
