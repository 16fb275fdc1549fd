"""The page in Chromium, with beds in states that a real run reaches only now and then."""

from playwright.sync_api import expect
from support.beds import (
    FedView,
    alerts,
    begun_view,
    depth,
    event,
    live,
    served,
    stage,
    stopped_clock,
    worked_view,
)
from support.browser import fits_a_phone

NO_VALUE = "\N{EN DASH}"
MARKUP = '<img src=x onerror="document.title=1">&/../?bed=#' + "x" * 60


def test_names_and_notes_stay_text(page):
    view, _ = worked_view(bed=MARKUP, label=MARKUP)
    view.publish("live", live("N2", note=MARKUP, warning=MARKUP, advice=MARKUP, **alerts(**{MARKUP: "low"})))
    view.publish("event", event("marker", 20, text=MARKUP))
    with served(view, overview=True) as (url, _):
        page.goto(url)
        expect(page.locator(".tile .name")).to_have_text(MARKUP)
        expect(page.locator(".tile .warning")).to_have_text(MARKUP)
        assert fits_a_phone(page)
        page.goto(url + "handover")
        expect(page.locator("tbody th bdi")).to_have_text(MARKUP)
        expect(page.locator("tbody td").last).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0
        assert fits_a_phone(page)
        page.goto(url)
        page.click(".tile .name")
        for place in ("#name", "#source", "#remark", "#warning", "#advice", "#alerts", "#events", ".noted"):
            expect(page.locator(place)).to_contain_text(MARKUP)
        assert page.locator("img").count() == 0
        assert fits_a_phone(page)
        with page.expect_response(lambda response: response.url.endswith("/actions") and response.ok):
            page.get_by_role("button", name="Lights off").click()


def test_a_bad_signal_is_explained_and_has_no_stage(page):
    view = begun_view(clock=stopped_clock)
    with served(view) as (url, call):
        page.goto(url)
        for quality, caption in [
            ("flat", "Flat signal"),
            ("contact", "Poor contact"),
            ("noise", "Noisy signal"),
        ]:
            call(view.publish, "live", live(None, quality=quality))
            expect(page.locator("#caption")).to_have_text(caption)
            assert "Check the electrode" in page.inner_text("#advice")
            assert page.inner_text("#value") == NO_VALUE
        call(view.set_status, "offline")
        expect(page.locator("#caption")).to_have_text("Offline")


def test_a_wake_sleep_model_and_revisions(page):
    view = begun_view(clock=stopped_clock)
    for epoch, name in enumerate(["W", "W", "W", "MT", None, "S"]):
        view.publish("stage", stage(epoch, name))
    view.publish("live", live("S"))
    with served(view) as (url, call):
        page.goto(url)
        expect(page.locator("#value")).to_have_text("Sleep")
        expect(page.locator(".hypnogram .scale span")).to_have_text(["Wake", "MT", "Sleep"])
        expect(page.locator(".hypnogram .stretch.unscorable")).to_have_count(1)
        expect(page.locator(".times span").first).to_have_text("22:30")
        call(view.publish, "stage", stage(6, "S", revised={"epoch": 2, "stage": "S"}))
        expect(page.locator("#figures")).to_contain_text("Asleep so far1 min")
        assert page.get_attribute(".bars.stage-S", "d").count("M") == 2


def test_a_bed_that_was_joined_late_claims_no_latency(page):
    view = FedView("far", mode="sleep", clock=stopped_clock)
    for epoch in range(120, 130):
        view.publish("stage", stage(epoch, "N2", time="2026-12-21T23:30:00Z", simulated=True))
    with served(view) as (url, _):
        page.goto(url)
        expect(page.locator("#figures")).to_contain_text(f"Sleep since 23:305 minFell asleep after{NO_VALUE}")
        assert page.is_visible("#simulated")


def test_a_held_index_is_marked_and_then_blanked(page):
    view = begun_view("anesthesia", clock=stopped_clock)
    view.publish("depth", depth(44.4))
    with served(view) as (url, call):
        page.goto(url)
        expect(page.locator("#value")).to_have_text("44")
        call(view.publish, "depth", depth(44.4, time_s=2, held=True, quality="noise", alerts=["index_low"]))
        expect(page.locator("#caption")).to_have_text("Held, not measured")
        call(view.publish, "depth", depth(None, time_s=3, quality="flat", alerts=["signal_lost"]))
        expect(page.locator("#alerts")).to_have_text("Signal lost")
        assert page.inner_text("#value") == NO_VALUE
        for drawn in ("path.index", "path.held", ".stretch.unscorable"):
            assert page.locator(f".trend {drawn}").count() == 1


def test_a_ward_of_one_bed_is_a_home_until_it_gets_a_second(page):
    views = {"bed1": worked_view()[0]}
    with served(views=views, overview=None) as (url, call):
        page.goto(url)
        expect(page.locator(".quick button")).to_have_text(["Lights off", "Lights on"])
        call(views.update, {"bed2": begun_view(bed="bed2")})
        page.get_by_role("link", name="Ward").click()
        expect(page.locator(".tile .name")).to_have_text(["bed1", "bed2"])


def test_a_hundred_tiles_share_one_connection(page):
    views = [FedView(f"bed{number}", mode="sleep", clock=stopped_clock) for number in range(100, 0, -1)]
    for view in views:
        view.publish("live", live("N3"))
    sockets = []
    page.on("websocket", lambda socket: sockets.append(socket))
    with served(*views, overview=True) as (url, call):
        page.goto(url)
        expect(page.locator(".tile .name")).to_have_text([f"bed{number}" for number in range(1, 101)])
        call(views[0].set_status, "no_signal")
        expect(page.locator(".tile .value")).to_have_text(["N3"] * 99 + [NO_VALUE])
        assert len(sockets) == 1
    expect(page.locator("#attention")).to_have_text("No connection to streamscore")
    assert set(page.locator(".tile .value").all_inner_texts()) == {NO_VALUE}
