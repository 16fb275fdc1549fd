"""What a nurse still sees and hears when a bed has lost its process, or has no recording."""

import os
import time

import pytest
from support.bedside import Bedside, absent, dead, eeg
from support.commands import wait_until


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
