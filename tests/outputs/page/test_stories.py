"""Whole nights and shifts in Chromium, through the real commands, with restarts and several screens."""

import re
import signal
from contextlib import contextmanager
from datetime import datetime, timedelta

from playwright.sync_api import expect
from support.browser import PHONE, listen
from support.commands import free_port
from support.http import ask
from support.live import Outlet, Running, is_listening, simulated_uv, write_edf

WAKE_TUNE_S = 3


class Site:
    """One address and one folder, for commands that follow each other."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"http://127.0.0.1:{self.port}/"

    @contextmanager
    def running(self, *arguments):
        if arguments[0] != "ward":
            arguments += ("--mqtt", "off", "--http", f"127.0.0.1:{self.port}", "--out", self.folder / "out")
        with Running(self.folder, *arguments) as running:
            running.wait_until(
                lambda: is_listening(self.port) and self.get().get("state", "preparing") != "preparing"
            )
            yield running

    def get(self, part=""):
        return ask(f"{self.url}api/beds/bed1{part}")[1]

    def journal(self, kind):
        return [entry for entry in self.get("/journal") if entry["kind"] == kind]


def press(page, name):
    with page.expect_response(re.compile("/actions")) as answer:
        page.get_by_role("button", name=name, exact=True).click()
    assert answer.value.ok


def in_words(minutes):
    hours, minutes = divmod(int(minutes), 60)
    return f"{hours} h {minutes:02d}" if hours else f"{minutes} min"


def test_every_screen_tells_one_night_across_sources_and_restarts_and_it_can_be_corrected(page, tmp_path):
    site, signal_uv = Site(tmp_path), simulated_uv(3600, rate_hz=100)
    page.set_viewport_size(PHONE)

    def sleep_on(running, outlet, samples_uv, until_min):
        running.wait_until(lambda: outlet.has_consumer)
        outlet.push(samples_uv)
        running.wait_until(
            lambda: len((site.get()["figures"] or {}).get("hypnogram", "")) >= 2 * until_min - 1
        )

    first, second = Outlet(100), Outlet(100)
    with site.running("run", f"lsl:{first.name}") as running:
        page.goto(site.url)
        page.get_by_role("button", name="Lights off").dblclick()
        page.get_by_label("Note").fill("a tablet")
        press(page, "Add")
        assert [note["text"] for note in site.journal("note")] == ["lights off", "a tablet"]
        sleep_on(running, first, signal_uv[:180_000], 30)
        first_min = site.get()["figures"]["total_sleep_min"]
        assert running.finish(signal.SIGINT) == 0
    with site.running("run", f"lsl:{second.name}") as running:
        sleep_on(running, second, signal_uv[180_000:], 60)
        expect(page.locator(".noted")).to_contain_text("a tablet")
        so_far = site.get()["figures"]
        assert (len(so_far["recordings"]), so_far["total_sleep_min"] > first_min + 20) == (2, True)
        expect(page.locator("#figures")).to_contain_text(
            f"Asleep so far{in_words(so_far['total_sleep_min'])}"
        )
        assert running.finish(signal.SIGINT) == 0

    with site.running("run", "lsl:taken-off", "--nightly", "--new-recording"):
        (night,) = site.get("/nights")
        slept = in_words(night["total_sleep_min"])
        assert (
            night["total_sleep_min"] == so_far["total_sleep_min"] == site.get()["figures"]["total_sleep_min"]
        )
        expect(page.locator("#figures")).to_contain_text(f"Slept{slept}")
        assert page.locator(".hypnogram .bars").count() > 1
        page.goto(site.url + "handover")
        expect(page.locator("tbody tr")).to_have_text(re.compile(f"Slept {slept} of.*lights off.*a tablet"))

        page.goto(site.url + "history")
        expect(page.locator("#latest .headline")).to_contain_text(slept)
        page.locator("#latest").get_by_text("and corrections").click()
        press(page, "Withdraw lights off")
        expect(page.locator("#latest")).not_to_contain_text("(lights off)")
        start = datetime.fromisoformat(night["started_at"])
        page.get_by_label("Time of the note").fill(f"{start - timedelta(minutes=5):%H:%M}")
        page.locator("#latest").get_by_label("Note", exact=True).fill("lights off")
        press(page, "Add")
        expect(page.locator("#latest")).to_contain_text(
            f"from {start - timedelta(minutes=5):%H:%M} (lights off)"
        )
        assert [note["withdrawn"] for note in site.journal("note")] == [True, False, False]
        press(page, "Remove this night")
        expect(page.locator("#empty")).to_be_visible()
        assert (site.get("/nights"), site.get()["figures"]) == ([], None)
        press(page, "Undo")
        expect(page.locator("#latest .headline")).to_contain_text(slept)


def test_a_new_patient_clears_every_open_page_of_a_bed_without_a_signal(page, tmp_path):
    site = Site(tmp_path)
    (tmp_path / "ward.toml").write_text(
        f'mqtt = "off"\nhttp = "127.0.0.1:{site.port}"\nout = "out"\n'
        '[beds.bed1]\nsource = "lsl:off-one"\n[beds.bed2]\nsource = "lsl:off-two"\n'
    )
    bedside, sheet = page.context.new_page(), page.context.new_page()
    note = "\N{WOMAN}\N{ZERO WIDTH JOINER}\N{STAFF OF AESCULAPIUS} gave 5 mg"
    with site.running("ward", tmp_path / "ward.toml"):
        page.goto(site.url)
        sheet.goto(site.url + "handover")
        bedside.goto(site.url + "?bed=bed1")
        press(bedside, "Silence 2 min")
        expect(page.locator(".tile .mark").first).to_contain_text("silent")
        press(bedside, "Set alarm")
        bedside.get_by_label("Note").fill(note)
        press(bedside, "Add")
        press(bedside, f"Withdraw {note}")
        expect(page.locator(".tile .slept").first).to_have_text("")
        press(bedside, "Undo")
        expect(page.locator(".tile .slept").first).to_contain_text(note)
        expect(sheet.locator("tbody")).to_contain_text(note)
        bedside.get_by_label("Note").fill("half typed")
        last_stay = site.get()["stay"]

        page.get_by_label("Actions for bed1").click()
        page.get_by_role("button", name="Pause").dblclick()
        expect(bedside.locator("#caption")).to_have_text("Paused")
        page.get_by_role("button", name="New patient").click()
        press(page, "Begin a new recording")
        for screen in (page, bedside, sheet):
            expect(screen.locator("body")).not_to_contain_text("5 mg", timeout=10_000)
        expect(bedside.get_by_label("Note")).to_have_value("")
        expect(bedside.locator("#alarm-state")).to_have_text("No alarm is set.")
        late = {"kind": "note", "text": "meant for the last one", "stay": last_stay}
        assert ask(site.url + "api/beds/bed1/actions", late)[0] == 400
        assert site.journal("note") == []


def test_the_alarm_is_stopped_while_the_server_is_away(page, tmp_path):
    site, outlet, hear = Site(tmp_path), Outlet(100), listen(page)
    now = datetime.now()
    window = f"{now - timedelta(minutes=2):%H:%M}-{now + timedelta(minutes=30):%H:%M}"
    awake_uv = iter(simulated_uv(600, rate_hz=100).reshape(-1, 100))
    with site.running("run", f"lsl:{outlet.name}") as running:
        page.goto(site.url)
        page.click("#dim")  # A tap allows sound.
        assert ask(site.url + "api/beds/bed1/actions", {"kind": "wake_window", "text": window})[0] == 200
        running.wait_until(lambda: outlet.has_consumer)
        running.wait_until(lambda: outlet.push(next(awake_uv)) or site.get()["ringing"])
        hear(WAKE_TUNE_S)
    page.get_by_role("button", name="Stop the alarm").click()
    hear(None)
    expect(page.locator(".unconfirmed")).to_be_visible()
    with site.running("run", f"lsl:{outlet.name}"):
        expect(page.locator(".unconfirmed")).to_be_hidden()
        assert (len(site.journal("stop_alarm")), site.get()["ringing"]) == (1, None)
        assert page.is_hidden("#ringing")


def test_a_replay_is_marked_lists_its_alerts_and_says_when_it_has_ended(page, tmp_path):
    site, signal_uv = Site(tmp_path), simulated_uv(600, rate_hz=100)
    signal_uv[9000:13_000] = signal_uv[18_000:22_000] = 0
    write_edf(tmp_path / "night.edf", signal_uv, 100)
    (tmp_path / "ward.toml").write_text(
        f'mqtt = "off"\nhttp = "127.0.0.1:{site.port}"\nout = "out"\n[beds.bed2]\nsource = "lsl:off"\n'
        '[beds.bed1]\nsource = "night.edf"\nspeed = "max"\nawake_for = 1\n'
    )
    sheet = page.context.new_page()
    with site.running("ward", tmp_path / "ward.toml") as running:
        page.goto(site.url + "?bed=bed1")
        expect(page.locator("#caption")).to_have_text("The replay has ended")
        expect(page.locator("#replay")).to_be_visible()
        sheet.goto(site.url + "handover")
        row = re.compile("replay.*2 dropouts.*Alert: awake for long")
        expect(sheet.locator("tbody tr").first).to_have_text(row)
        with page.expect_websocket():  # The page has noticed that the server is gone.
            assert running.finish(signal.SIGINT) == 0
    assert page.inner_text("#caption") == "The replay has ended"
