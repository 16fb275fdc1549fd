"""The page works a running night out by itself, and must get what the history and the report get."""

import asyncio
from base64 import b64decode
from dataclasses import replace
from datetime import timedelta

import pytest
from playwright.sync_api import expect
from support.beds import STARTED_AT, FedView, begun_view, depth, entry, served, stage, store_night

from streamscore.analysis._stored_nights import list_nights
from streamscore.core._lead import LeadRequest
from streamscore.outputs._updates import BedState, RecordingBegan, StandingBy, StayRead
from streamscore.storage._corrections import CorrectionLog
from streamscore.storage._recording import Recording, write_entries


def follow_night(folder, entries, *, break_s):
    """A view that has followed the second of a night's two recordings. The first has the entries."""
    parts = [["W"] * 40 + ["N2"] * 60, ["N2"] * 50]
    first = store_night(folder, STARTED_AT, parts[0])
    second = store_night(folder, STARTED_AT + timedelta(seconds=3000 + break_s), parts[1])
    write_entries(first, entries)
    view, header = FedView("bed1", mode="sleep"), Recording(second).header
    for update in (StayRead("", tuple(entries), folder), BedState(), RecordingBegan(header)):
        view.take(update)
    for epoch, name in enumerate(parts[1]):
        view.publish("stage", stage(epoch, name, recording=header.recording))
    return view


@pytest.mark.parametrize("break_s", [2000, 2020])
def test_marks_in_an_earlier_recording_keep_their_place(tmp_path, break_s):
    view = follow_night(tmp_path / "bed1", [entry("note", "lights off", 305)], break_s=break_s)
    figures, (listed,) = asyncio.run(view.stay.figures()), list_nights(tmp_path / "bed1")
    assert (figures["sleep_latency_min"], figures["markers"]) == (15, listed["markers"])
    assert figures["time_in_bed_min"] == listed["time_in_bed_min"]


def test_a_note_that_belongs_to_last_night_is_not_counted_in_this_one_too(tmp_path):
    view = follow_night(tmp_path / "bed1", [entry("note", "slept well", 4 * 3600)], break_s=14 * 3600)
    assert [len(night["markers"]) for night in list_nights(tmp_path / "bed1")] == [1, 0]
    assert asyncio.run(view.stay.figures())["markers"] == []


@pytest.mark.parametrize("is_over", [False, True])
def test_a_removed_night_has_no_figures_until_it_is_put_back(tmp_path, is_over):
    folder, removal = tmp_path / "bed1", entry("withdraw", "20261221T223000Z/1", 9000)
    view = follow_night(folder, [removal], break_s=2000)
    if is_over:
        view.take(StandingBy(None))
    assert (asyncio.run(view.stay.figures()), list_nights(folder)) == (None, [])
    entries = (replace(removal, withdrawn=True), entry("withdraw", removal.id, 9001))
    write_entries(folder / "20261221T223000Z", entries)
    view.take(StayRead("", entries, folder))
    assert asyncio.run(view.stay.figures())["total_sleep_min"] == 55


def test_a_review_of_the_open_recording_counts(tmp_path):
    view = follow_night(tmp_path / "bed1", [], break_s=2000)
    log = CorrectionLog(tmp_path / "bed1" / view.stay.recording.name, LeadRequest(), model="", published=True)
    for epoch in range(10):
        log.set(epoch, "W", model_stage="N2")
    assert asyncio.run(view.stay.figures())["total_sleep_min"] == 50
    assert b64decode(view.stay.timeline().stages["rows"]).endswith(b"?" + b"W" * 10 + b"2" * 40)


def test_an_anesthetic_is_summed_up_from_its_values_and_not_from_its_chart():
    view = begun_view("anesthesia")
    for second, index in enumerate([39.8] * 60 + [60.2] * 120 + [None] * 30, 1):
        view.publish("depth", depth(index, time_s=second, suppression_ratio=index and 12.3))
    figures = asyncio.run(view.stay.figures())
    assert [figures[f"{key}_min"] for key in ("below_40", "above_60", "unscorable")] == [1, 2, 0.5]
    assert (figures["lowest_index"], figures["highest_suppression_ratio"]) == (39.8, 12.3)


def test_time_that_a_total_leaves_out_is_named(page):
    sleeper, theatre = begun_view(), begun_view("anesthesia", bed="theatre")
    sleeper.enter("note", "lights on", 1200)
    for epoch in range(100):
        sleeper.publish("stage", stage(epoch, "N2"))
    for second in range(1, 181):
        theatre.publish("depth", depth(50.0, time_s=second, held=second > 60))
    with served(sleeper, theatre, overview=True) as (url, _):
        page.goto(url + "?bed=bed1")
        expect(page.locator("#figures")).to_contain_text("so far20 minAlso, with the lights on30 min")
        page.goto(url + "handover")
        expect(page.locator("tbody")).to_contain_text("another 30 min of sleep with the lights on")
        expect(page.locator("tbody")).to_contain_text("40 to 60 for 1 min of 3 min2 min held")


def test_the_sheet_draws_the_night_that_it_sums_up(page):
    view = begun_view()
    for epoch in (*range(100), *range(2760, 2800)):
        view.publish("stage", stage(epoch, "N2"))
    with served(view) as (url, _):
        page.goto(url + "handover")
        expect(page.locator("tbody")).to_contain_text("Slept 20 min of 20 min")
        assert page.locator(".ends span").all_inner_texts() == ["21:30", "21:50"]
        expect(page.locator("tbody th")).to_contain_text("22 Dec 21:30")
