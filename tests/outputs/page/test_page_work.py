"""What a sleeper, a nurse and an anesthetist do on the pages, in Chromium."""

import re
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect
from support.beds import (
    MUSE,
    alerts,
    begun_view,
    depth,
    event,
    live,
    muse_chunk,
    served,
    stage,
    store_night,
    worked_view,
)
from support.browser import DESK, PHONE, fits_its_window, listen
from support.commands import free_port

from streamscore import StreamscoreError
from streamscore.analysis import _figures
from streamscore.core._actions import NotConfirmedError
from streamscore.outputs._updates import StandingBy, StayRead
from streamscore.scoring._margins import likely_ranges

# How often each tune repeats, in seconds.
WAKE, HIGH, MEDIUM, LOW = 3, 5, 10, 20
NIGHT = ["W"] * 20 + ["N2"] * 300 + ["N3"] * 160 + ["W"] * 20 + ["REM"] * 180 + ["N2"] * 280
both_widths = pytest.mark.parametrize("size", [PHONE, DESK], ids=["phone", "desk"])


def press(page, name, within=None):
    """Press a button that acts, and wait for the answer."""
    with page.expect_response(re.compile("/action")):
        (within or page).get_by_role("button", name=name, exact=True).click()


def test_an_evening_with_a_headband(page):
    view, _ = worked_view(lead=MUSE)
    view.set_state({"preparing": True})
    page.set_viewport_size(PHONE)
    with served(view) as (url, call):
        page.goto(url)
        expect(page.locator("#caption")).to_have_text("Compiling")
        call(view.take, StandingBy(MUSE))
        call(view.set_state, {"preparing": False, "battery": 14, "warning": "It will not last the night."})
        expect(page.locator("#caption")).to_have_text("Waiting for the headband")
        expect(page.locator("#battery.poor")).to_have_text("Battery 14%")
        expect(page.locator("#warning")).to_have_text("It will not last the night.")

        call(view.add_signal, muse_chunk(6, loose=["TP9"]))
        expect(page.locator("#fit li")).to_have_text(["AF7 good", "AF8 good", "TP9 poor", "TP10 good"])
        expect(page.locator("#fit .cure")).to_contain_text("left ear")
        assert page.inner_text("#caption") == "Ready for the night"
        loose, head = (page.locator(part).bounding_box() for part in ("g.sensor.poor", "circle.skull"))
        assert loose["x"] + loose["width"] < head["x"] + head["width"] / 4
        assert fits_its_window(page)
        card, buttons = (page.locator(part).bounding_box() for part in ("#actions", "#actions .controls"))
        assert card["height"] < buttons["height"] + 40
        press(page, "Lights off")
        call(view.enter, "note", "lights off", -60)
        expect(page.locator(".noted")).to_contain_text("22:29: lights off")
        call(view.add_signal, muse_chunk(6, loose=["TP9", "AF7"]))
        expect(page.locator("#caption")).to_have_text("Adjust the headband")

        call(view.begin, MUSE)
        call(view.add_signal, muse_chunk(6))
        call(view.publish, "live", live("W", lead="AF7-TP10", battery=80))
        expect(page.locator("#advice")).to_have_text("Good signal")
        expect(page.locator("#battery")).to_have_text("Battery 80%")
        call(view.add_signal, muse_chunk(6, loose=["AF7"]))  # The last message still says "ok".
        expect(page.locator("#quality.poor")).to_contain_text("left forehead")
        page.evaluate("() => scrollTo(0, 0)")
        expect(page.get_by_role("button", name="Lights off", exact=True)).to_be_in_viewport(ratio=1)
        call(view.publish, "live", live("W", lead="AF8-TP9", advice="Scoring on the other side."))
        expect(page.locator("#quality.fair")).to_have_text("Scoring on the other side.")
        expect(page.locator(".trace .title")).to_have_text("AF8-TP9, µV")


def test_the_alarm_is_set_rings_and_is_stopped(page):
    view, actions = worked_view()
    view.set_state({"wake_window": None})
    view.publish("live", live("N2", **alerts(battery_low="low")))
    page.set_viewport_size(PHONE)
    hear = listen(page)
    with served(view) as (url, call):
        page.goto(url)
        page.fill("#opens", "07:15")
        press(page, "Set alarm")
        expect(page.locator("dialog.question")).to_contain_text("give the earlier time first")
        page.get_by_role("button", name="Close").click()
        page.fill("#deadline", "07:45")
        press(page, "Set alarm")
        assert page.inner_text("#alarm-state") == "No alarm is set."  # Until the bed confirms it.
        call(view.set_state, {"wake_window": "07:15-07:45"})
        expect(page.locator("#alarm-state")).to_contain_text("from 07:15, at the latest at 07:45")
        hear(None)  # An alert does not wake the sleeper.

        call(view.set_state, {"ringing": "first"})
        hear(WAKE)
        press(page, "Stop the alarm")
        hear(None)
        assert actions == [("wake_window", "07:15-07:45"), ("stop_alarm", "first")]
    expect(page.locator("#alarm-state")).to_contain_text("cannot ring here")


def test_the_page_rings_at_the_deadline_without_streamscore(page):
    view, actions = worked_view()
    deadline = datetime.now(UTC) + timedelta(hours=2)
    view.set_state({"wake_window": "06:30-07:00", "alarm_s": deadline.timestamp()})
    hear = listen(page)
    with served(view, port=(port := free_port())) as (url, _):
        page.goto(url)
        page.click("#dim")  # A tap allows sound.
        expect(page.locator("#alarm-state")).to_contain_text("at the latest at 07:00")
    expect(page.locator("#alarm-state")).to_contain_text("rings by itself at 07:00")
    assert page.is_hidden("#ringing")
    page.clock.set_fixed_time(deadline + timedelta(seconds=1))
    hear(WAKE)
    page.get_by_role("button", name="Stop the alarm").click()
    hear(None)
    view.set_state({"ringing": "late"})  # streamscore is back, and rings for the deadline that it missed.
    with served(view, port=port), page.expect_response(re.compile("/actions")):
        pass
    assert actions == [("stop_alarm", "late")]
    assert page.is_hidden("#ringing")


def test_a_stop_that_was_not_confirmed_is_sent_again_and_the_next_alarm_rings(page):
    view, _ = worked_view()
    store, tries = view.carry_out, []

    async def carry_out(action):
        tries.append((action.kind, action.text, action.id))
        if len(tries) == 1:
            raise NotConfirmedError("The disk is full.")
        return await store(action)

    view.carry_out = carry_out
    view.set_state({"wake_window": "06:30-07:00", "ringing": "today"})
    hear = listen(page)
    with served(view, port=(port := free_port())) as (url, _):
        page.goto(url)
        expect(page.locator("#ringing")).to_be_visible()
    expect(page.locator("#caption")).to_have_text("No connection")
    page.get_by_role("button", name="Stop the alarm").click()
    hear(None)
    expect(page.locator(".unconfirmed")).to_contain_text("Not saved yet")
    with served(view, port=port) as (_, call):
        expect(page.locator(".unconfirmed")).to_be_hidden()
        assert tries == 2 * [("stop_alarm", "today", tries[0][2])]
        expect(page.locator("#alarm-state")).to_contain_text("Rings in light sleep")
        assert page.is_hidden("#ringing")
        call(view.set_state, {"ringing": "tomorrow"})
        hear(WAKE)


def test_safari_gets_its_wake_lock_and_its_sound_at_the_next_tap(page):
    view, _ = worked_view()
    view.set_state({"wake_window": "06:30-07:00"})
    hear = listen(page)
    page.add_init_script("""
        window.locks = [];
        navigator.wakeLock.request = async () => {
            if (window.event?.type !== "click") throw new DOMException("", "NotAllowedError");
            return (locks[locks.length] = {});
        };
        let made = 0;
        window.AudioContext = class extends AudioContext {
            isFirst = !made++;
            get state() { return this.isFirst ? "interrupted" : super.state; }
        };
    """)
    with served(view) as (url, call):
        page.goto(url)
        expect(page.locator(".banner.sound")).to_be_visible()
        page.click("#dim")
        page.click("#dim")
        assert page.evaluate("() => locks.length") == 1
        page.evaluate("() => locks[0].onrelease()")
        page.click("#dim")
        assert page.evaluate("() => locks.length") == 2
        call(view.set_state, {"ringing": "today"})
        hear(WAKE)


def test_the_page_says_when_it_may_not_sound(page):
    view, _ = worked_view()
    view.set_state({"wake_window": "06:30-07:00"})
    # The test's own scripts count as taps, so it suspends the sound as a browser would.
    page.add_init_script("""window.AudioContext = class extends AudioContext {
        constructor() { super(); this.suspend(); }
    }""")
    with served(view) as (url, _):
        page.goto(url)
        expect(page.locator(".banner.sound")).to_contain_text("has not yet allowed sound, so the alarm")
        page.get_by_role("button", name="Allow sound").click()
        expect(page.locator(".banner.sound")).to_be_hidden()


@both_widths
def test_markers_and_alerts_in_theatre(page, size):
    view, actions = worked_view("anesthesia")
    view.publish("depth", depth(92, signal_quality=100, alerts_armed=False))
    page.set_viewport_size(size)
    hear = listen(page)
    with served(view) as (url, call):
        page.goto(url)
        expect(page.locator("#lasting")).to_have_text("Alerts wait for induction")
        press(page, "Induction")
        page.get_by_label("Note").fill("propofol 50 mg")
        press(page, "Add")
        call(view.publish, "event", event("marker", 1, text="induction"))
        expect(page.locator(".markers .flag")).to_have_text("induction")

        raised = alerts(suppression_high="high", index_low="low")
        now = {"signal_quality": 40, "suppressed": True, "muscle_warning": True}
        call(view.publish, "depth", depth(22, time_s=2, **now, **raised))
        expect(page.locator("#alerts .chip.high")).to_have_text("Suppression high")
        expect(page.locator("#usable.poor")).to_contain_text("40%")
        for words in ("Suppressed now", "Muscle activity may be raising the index"):
            assert page.get_by_text(words).is_visible()
        assert "Good signal" not in page.inner_text("body")
        assert fits_its_window(page)
        hear(HIGH)
        call(view.set_state, {"alerts": alerts(index_low="low")})
        hear(LOW)

        press(page, "Silence 2 min")
        quiet = [{"alert": "index_low", "priority": "low", "sounding": False}]
        call(view.set_state, {"alerts": {"alert_details": quiet, "silenced_s": 119}})
        hear(None)
        press(page, "Silent for 1:59 min: end")
        notes = [("note", "induction"), ("note", "propofol 50 mg")]
        assert actions == [*notes, ("silence", "120"), ("silence", "0")]
    expect(page.locator("#suppressed")).to_be_hidden()
    expect(page.get_by_role("button", name="Bolus")).to_be_disabled()
    hear(LOW)  # The lost connection.


@both_widths
def test_a_nurse_works_the_ward(page, size):
    minutes = [0]
    calm, calm_actions = worked_view(bed="room 2")
    lost, lost_actions = worked_view(bed="room 10", clock=lambda: 60 * minutes[-1])
    for epoch, name in enumerate(["W"] * 140 + ["N2"] * 120):
        calm.publish("stage", stage(epoch, name))
    calm.publish("live", live("N2"))
    lost.set_status("no_signal")
    minutes.append(12)
    lost.set_state({"alerts": alerts(signal_lost="medium")})
    views = {view.bed: view for view in (calm, lost)}
    page.set_viewport_size(size)
    hear = listen(page)
    with served(views=views, overview=True) as (url, call):
        page.goto(url)
        expect(page.locator(".tile .caption")).to_have_text(["Asleep since 23:40", "No signal for 12 min"])
        page.get_by_role("button", name="Attention first").click()
        expect(page.locator(".tile .name")).to_have_text(["room 10", "room 2"])
        assert fits_its_window(page)
        hear(MEDIUM)
        press(page, "Acknowledge")
        assert lost_actions == [("acknowledge", "signal_lost")]

        page.get_by_label("Actions for room 2").click()
        press(page, "Medication")
        call(calm.enter, "note", "medication", 7800)
        expect(page.locator(".noted bdi")).to_have_text("Noted at 00:40: medication")
        press(page, "Pause")
        call(calm.set_state, {"paused": True})
        press(page, "Resume")
        page.get_by_role("button", name="New patient").click()
        page.get_by_role("button", name="Cancel").click()
        page.get_by_role("button", name="New patient").click()
        press(page, "Begin a new recording")
        assert [kind for kind, _ in calm_actions] == ["note", "pause", "resume", "new_patient"]

        page.goto(url + "handover")
        rows = ["room 2.*Paused.*Slept 1 h 00 of 2 h 10.*00:40medication", "room 10.*No signal for 12 min"]
        expect(page.locator("tbody tr")).to_have_text([re.compile(row) for row in rows])
        assert fits_its_window(page)
        page.emulate_media(media="print")
        assert page.is_hidden("#print")
        page.emulate_media(media="screen")

        page.goto(url + "?bed=room 2")
        page.get_by_text("Alert in room 10").click()
        page.get_by_label("Actions for room 2").click()
        call(views.pop, "room 2")
        call(views.update, {"room 3": begun_view(bed="room 3")})
        expect(page.locator(".tile .name")).to_have_text(["room 10", "room 3"])
        assert page.is_hidden("#work")


def test_a_viewer_gets_no_buttons_and_a_refusal_is_shown(page):
    async def refuse(_):
        raise StreamscoreError("This bed has stopped.")

    view, _ = worked_view()
    view.carry_out = refuse
    view.publish("live", live("W", **alerts(awake="low")))
    with served(view, token="work", view_token="look", overview=True) as (url, _):
        for path in ("?token=look", "?bed=bed1"):
            page.goto(url + path)
            expect(page.locator("#view-only")).to_be_visible()
            assert page.locator("main button:visible").count() == 0
        page.goto(url + "?bed=bed1&token=work")
        page.get_by_label("Note").fill("turned over")
        press(page, "Add")
        expect(page.locator("dialog.question")).to_contain_text("This bed has stopped.")
        page.get_by_role("button", name="Close").click()
        expect(page.get_by_label("Note")).to_have_value("turned over")


@pytest.fixture(scope="module")
def nights(tmp_path_factory):
    """Eight nights from 23:00, long ago and simulated. The last but one has a poor signal."""
    folder = tmp_path_factory.mktemp("out") / "bed1"
    patchy = [None if 100 < epoch < 900 and epoch % 100 < 50 else name for epoch, name in enumerate(NIGHT)]
    for day in range(1, 9):
        started_at = datetime(2020, 6, day, 23).astimezone(UTC)
        store_night(folder, started_at, patchy if day == 7 else NIGHT)
    store_night(folder, started_at + timedelta(hours=15), ["N2"] * 60)
    return folder


@both_widths
def test_the_history(page, nights, size):
    view = begun_view()
    view.take(StayRead("", (), nights))
    page.set_viewport_size(size)
    with served(view) as (url, _):
        page.goto(url)
        page.get_by_role("link", name="Past nights").click()
        expect(page.locator("#latest .top")).to_have_text("Latest nightMonday 8 June")
        for words in (
            "You slept 7 h 40 min.",
            "from 23:00 to 07:00",
            "after 10 min and woke once",
            "1 h 20 min of deep",
        ):
            assert words in page.inner_text("#latest")
        assert page.is_visible("#simulated")
        assert page.inner_text("#counted") == "The mean of 7 nights. Left out: 1 with a poor signal."
        page.check("[name=span][value='7']")
        assert page.inner_text("#counted").startswith("The mean of 6 nights.")
        assert page.locator(".average dt + dd").all_inner_texts() == [
            "7 h 40",
            "96%",
            "1 h 20",
            "1 h 30",
            "23:00",
        ]
        tags = ["nap, simulated", "simulated", "poor signal, simulated"]
        assert page.locator(".night .tags").all_inner_texts()[:3] == tags

        bar, two = (
            page.locator(part).first.bounding_box() for part in (".bar", "#nights .times :text('02:00')")
        )
        assert (two["x"] + two["width"] / 2 - bar["x"]) / bar["width"] == pytest.approx(3 / 8, abs=0.01)
        page.click(".night.poor > summary")
        expect(page.locator(".night.poor .caveat")).to_contain_text("left out of the trends")
        assert fits_its_window(page)

        page.click("#dim")
        page.reload()
        expect(page.locator("body")).to_have_css("background-color", "rgb(0, 0, 0)")
        with page.expect_download() as export:
            page.locator("#latest").get_by_role("link", name="Export CSV").click()
        assert len(export.value.path().read_text().splitlines()) == 1 + len(NIGHT)
        page.locator("#latest").get_by_role("link", name="Report").click()
        expect(page.locator(".hypnogram .bars")).to_have_count(4)


def test_a_printed_sheet_has_every_note_and_alert_and_names_the_bed_beside_each(page):
    view, _ = worked_view()
    for number in range(40):
        view.enter("note", f"note {number}", 3600 + number)
    for kind, time_s in [("alert_begin", 60), ("alert_begin", 90), ("acknowledge", 120), ("alert_end", 300)]:
        view.enter(kind, "signal_lost", time_s)
    with served(view, overview=True) as (url, _):
        page.goto(url + "handover")
        expect(page.locator("tbody th bdi")).to_have_text(["bed1"] * 3)
        lines = page.locator("tbody td bdi").all_inner_texts()
        assert lines == [
            "Alert: signal lost, acknowledged 22:32, until 22:35",
            *(f"note {n}" for n in range(40)),
        ]
        assert str(datetime.now(UTC).year) in page.inner_text("thead")


def test_the_history_gives_one_range_and_the_others_at_a_tap(page, tmp_path, monkeypatch):
    offsets = {"total_sleep_min": (-30, 15), "stage_min.N3": (-20, 25)}
    monkeypatch.setattr(_figures, "likely_ranges", lambda figures, _: likely_ranges(figures, offsets))
    store_night(tmp_path / "bed1", datetime(2036, 6, 1, 23).astimezone(UTC), NIGHT)
    view = begun_view()
    view.take(StayRead("", (), tmp_path / "bed1"))
    with served(view) as (url, _):
        page.goto(url + "history")
        expect(page.locator("#latest h2")).to_have_text("Latest night")
        assert "1 h 00 to" not in page.inner_text("#latest")
        page.get_by_text("Likely 7 h 10 to 7 h 55").click()
        assert re.search(r"Deep sleep\s+1 h 00 to 1 h 45.*clinical signal", page.inner_text("#latest"), re.S)


def test_a_failed_bed_sounds_and_its_notes_are_handed_over(page):
    view, _ = worked_view()
    view.enter("note", "lights off", 600)
    view.enter("note", "medication", 2100)
    hear = listen(page)
    with served(view, overview=True) as (url, call):
        page.goto(url)
        page.get_by_label("Actions for bed1").click()
        expect(page.locator(".noted bdi")).to_have_text("Noted at 23:05: medication")
        call(view.set_status, "offline", "The bed has failed.")
        hear(LOW)
        call(view.set_status, "offline")
        hear(None)
        page.goto(url + "handover")
        expect(page.locator("tbody td").last).to_have_text(re.compile("22:40lights off.*23:05medication"))
