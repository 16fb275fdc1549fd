"""The HTTP API and /metrics, on beds whose updates the test gives."""

import asyncio
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.beds import STARTED_AT, FedView, alerts, entry, live, served, stage, store_night, worked_view
from support.http import ask

from streamscore.core._actions import NotConfirmedError
from streamscore.live._monitoring import health_routes
from streamscore.outputs._updates import StandingBy, StayRead
from streamscore.outputs.page import _api


def test_a_bed_and_its_journal():
    view, _ = worked_view(bed="room 1")
    view.take(StayRead("", (entry("note", "tea", 5, withdrawn=True), entry("pause", "", 6)), None))
    view.publish("stage", stage(0, "N2"))
    view.publish("live", live("N2"))
    view.set_state({"wake_window": "06:30-07:00", "alerts": alerts(awake="low")})
    with served(view, FedView("far", mode="sleep")) as (url, call):
        _, (bed, far) = ask(url + "api/beds")
        assert ask(url + "api/beds/room%201") == (200, bed)
        assert (bed["paused"], bed["wake_window"], bed["alerts"]) == (False, "06:30-07:00", ["awake"])
        assert (bed["live"], bed["figures"]["total_sleep_min"]) == (live("N2"), 0.5)
        assert (far["paused"], far["live"], far["figures"]) == (None, None, None)
        _, journal = ask(url + "api/beds/room%201/journal")
        assert [(each["kind"], each["withdrawn"]) for each in journal] == [("note", True), ("pause", False)]
        assert journal[0]["time"] == "2026-12-21T22:30:05.000+00:00"
        status, stored = ask(url + "api/beds/room%201/actions", {"kind": "note", "text": "up", "id": "mine"})
        assert (status, stored["id"], stored["text"]) == (200, "mine", "up")
        call(view.set_status, "no_signal")
        assert ask(url + "api/beds/room%201")[1]["live"] is None


@pytest.mark.parametrize(
    ("path", "body", "password", "status", "words"),
    [
        ("beds", None, "", 401, "Authorization: Bearer"),
        ("beds", None, "guess", 401, "password is wrong"),
        ("nothing", None, "look", 404, "no such address"),
        ("beds/none/nights", None, "look", 404, "no such bed"),
        ("beds/bed1/actions", None, "look", 405, "takes POST"),
        ("beds/bed1/actions", {"kind": "pause"}, "look", 403, "can only view"),
        ("beds/far/actions", {"kind": "pause"}, "work", 403, "another program scores it"),
        ("beds/bed1/actions", {"kind": "dance"}, "work", 400, "no such action"),
        ("beds/bed1/actions", [], "work", 400, "not a JSON object"),
        ("beds/bed1/actions", {"text": "x" * 20_000}, "work", 413, "up to 16384 bytes"),
        ("beds/bed1/actions", {"kind": "pause"}, "work", 503, "disk is full"),
    ],
)
def test_an_error_is_a_sentence_in_json(path, body, password, status, words):
    async def fail(_):
        raise NotConfirmedError("The disk is full.")

    view, _ = worked_view()
    view.carry_out = fail
    with served(view, FedView("far", mode="sleep"), token="work", view_token="look") as (url, _):
        answered, answer = ask(f"{url}api/{path}", body, password=password)
    assert answered == status
    assert words in answer["error"]


def test_nothing_is_invented_about_a_bed_that_is_starting_or_has_ended(monkeypatch):
    view = FedView("bed1", mode="sleep")
    view.set_state({"preparing": True})
    with served(view) as (url, call), ThreadPoolExecutor(1) as client:
        with monkeypatch.context() as patch:
            patch.setattr(_api, "_WAIT_FOR_START_S", 0)
            assert [ask(f"{url}api/beds/bed1{part}")[0] for part in ("", "/journal", "/nights")] == [503] * 3
        answer = client.submit(ask, url + "api/beds/bed1")
        call(view.take, StayRead("", (), None))
        assert [(bed["paused"], bed["alerts"]) for bed in ask(url + "api/beds")[1]] == [(None, None)]
        call(view.set_state, {"paused": True, "alerts": alerts(signal_lost="medium")})
        assert (answer.result()[1]["paused"], answer.result()[1]["alerts"]) == (True, ["signal_lost"])
        call(view.set_status, "offline", "The replay has ended.")
        assert ask(url + "api/beds/bed1/actions", {"kind": "pause"})[0] == 409


def test_with_no_recording_open_last_night_comes_from_the_disk(tmp_path):
    folder = tmp_path / "bed1"
    nights = [store_night(folder, STARTED_AT - timedelta(days=3 - day), ["N2"] * 400 * day) for day in (1, 2)]
    view = FedView("bed1", mode="sleep")
    view.take(StayRead("", (), folder))
    view.take(StandingBy(None))
    view.set_state({})
    with served(view) as (url, call):
        _, listed = ask(url + "api/beds/bed1/nights")
        assert [(night["total_sleep_min"], "path" in night) for night in listed] == [
            (200, False),
            (400, False),
        ]
        assert ask(url + "api/beds/bed1")[1]["figures"] == listed[-1]
        assert ask(url + "handover/beds")[1]["beds"][0]["totals"] == listed[-1]
        call(view.take, StayRead(nights[-1].name + "-next", (), folder))
        assert (ask(url + "api/beds/bed1")[1]["figures"], ask(url + "api/beds/bed1/nights")[1]) == (None, [])


def test_metrics_have_the_current_stage_and_last_nights_figures(tmp_path):
    store_night(tmp_path / "bed1", STARTED_AT - timedelta(days=1), ["W"] * 20 + ["N2"] * 400)
    view, _ = worked_view()
    view.take(StayRead("", (), tmp_path / "bed1"))
    view.publish("live", live("REM"))

    def scrape():
        page = asyncio.run(health_routes(None, dict, {"bed1": view})["/metrics"](None))
        families = text_string_to_metric_families(page.body.decode())
        return {
            (each.name, each.labels.get("stage")): each.value
            for family in families
            for each in family.samples
        }

    values = scrape()
    assert (values["streamscore_stage", "REM"], values["streamscore_stage", "W"]) == (1, 0)
    assert values["streamscore_last_night_sleep_seconds", None] == 12_000
    assert values["streamscore_last_night_stage_seconds", "W"] == 600
    view.set_status("no_signal")
    assert ("streamscore_stage", "REM") not in scrape()
