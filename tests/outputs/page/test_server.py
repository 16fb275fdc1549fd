import asyncio
import functools
from contextlib import asynccontextmanager
from datetime import timedelta

import aiohttp
import edfio
import pytest
from aiohttp import web
from support.beds import STARTED_AT, FedView, alerts, begun_view, live, stage, store_night, worked_view

from streamscore import StreamscoreError
from streamscore.outputs._updates import StayRead
from streamscore.outputs.page import _access
from streamscore.outputs.page._server import serve_display

TOKEN = "sésame; ouvre-toi"
PATHS = (
    "",
    "static/bed.js",
    "feed/bed",
    "feed/ward",
    "metrics",
    "handover/beds",
    "history/nights",
    "history/report",
    "history/export",
    "api/beds",
    "api/beds/bed1/journal",
)


def on_a_loop(test):
    @functools.wraps(test)
    def run(*arguments, **options):
        asyncio.run(test(*arguments, **options))

    return run


@asynccontextmanager
async def served(views=None, *, token=None, view_token=None, overview=False):
    async def metrics(request):
        return web.Response(text="lag 0")

    views = {"bed1": begun_view()} if views is None else views
    options = {
        "token": token,
        "view_token": view_token,
        "overview": overview,
        "routes": {"/metrics": metrics},
    }
    async with (
        serve_display(views, host="127.0.0.1", port=0, **options) as url,
        aiohttp.ClientSession(url, cookie_jar=aiohttp.CookieJar(unsafe=True)) as client,
    ):
        yield client


async def statuses(client, paths=PATHS, **options):
    found = set()
    for path in paths:
        async with client.get(path, **options) as response:
            found.add(response.status)
    return found


@pytest.mark.parametrize("host", ["0.0.0.0", "::", "", "bedside.example"])
@pytest.mark.parametrize("token", [None, ""])
@on_a_loop
async def test_another_address_needs_a_token(host, token):
    with pytest.raises(StreamscoreError, match="STREAMSCORE_HTTP_TOKEN"):
        await serve_display({}, host=host, port=0, token=token).__aenter__()


@on_a_loop
async def test_a_busy_port_is_an_error():
    async with serve_display({}, host="127.0.0.1", port=0, token=None) as url:
        port = int(url.rstrip("/").rpartition(":")[2])
        with pytest.raises(OSError, match=str(port)):
            await serve_display({}, host="127.0.0.1", port=port, token=None).__aenter__()


@on_a_loop
async def test_other_hosts_and_origins_are_refused():
    async with served() as client:
        for host in ("other.example", "127.0.0.1.other.example", "other.example@localhost", "["):
            assert await statuses(client, headers={"Host": host}) == {403}
        for origin in ("http://other.example", "null", "http://127.0.0.1:1"):
            assert await statuses(client, headers={"Origin": origin}) == {403}
        for host in ("localhost:9000", "[::1]:9000"):
            assert await statuses(client, [""], headers={"Host": host, "Origin": f"http://{host}"}) == {200}


@on_a_loop
async def test_a_token_guards_every_path(monkeypatch):
    monkeypatch.setattr(_access, "_LONGEST_DELAY_S", 0)
    async with served(token=TOKEN) as client:
        assert await statuses(client) == {401}
        assert await statuses(client, params={"token": "wrong"}) == {401}
        assert await statuses(client, headers={"Authorization": "Bearer wrong"}) == {401}
        assert await statuses(client, ["metrics"], headers={"Authorization": f"Bearer {TOKEN}"}) == {200}
        assert await statuses(client) == {401}
        assert await statuses(client, [""], params={"token": TOKEN}) == {200}
        assert await statuses(client, ["", "metrics"]) == {200}
        assert await statuses(client, headers={"Origin": "http://other.example"}) == {403}


@on_a_loop
async def test_only_the_page_is_served_and_under_a_strict_policy():
    async with served() as client:
        missing = ["static/..%2f_server.py", "static/nothing.js", "?bed=other", "feed/bed?bed=other"]
        assert await statuses(client, missing) == {404}
        async with client.get("") as response:
            policy = response.headers["Content-Security-Policy"]
            assert "default-src 'none'" in policy
            assert "unsafe" not in policy
            assert response.headers["Cache-Control"] == "no-store"


@on_a_loop
async def test_nothing_queues_for_a_stuck_browser():
    view = begun_view()
    async with served({"bed1": view}) as client:
        stuck, brisk = [await client.ws_connect("feed/bed") for _ in range(2)]
        await stuck.receive_json()
        await brisk.receive_json()
        for epoch, name in enumerate(["W", "N1", "N2"]):
            view.publish("stage", stage(epoch, name))
            view.publish("live", live(name))
            await brisk.send_str("next")
            assert (await brisk.receive_json())["present"]["stage"] == name
        await stuck.send_str("next")
        frame = await stuck.receive_json()
        assert (frame["present"]["stage"], frame["totals"]["time_in_bed_min"]) == ("N2", 1.5)


@on_a_loop
async def test_a_stuck_browser_does_not_hold_up_the_end():
    async with aiohttp.ClientSession() as client:
        async with asyncio.timeout(20), serve_display({}, host="127.0.0.1", port=0, token=None) as url:
            stuck = await client.ws_connect(url + "feed/ward")
            assert (await stuck.receive_json())["names"] == []
        assert (await stuck.receive()).type != aiohttp.WSMsgType.TEXT


@on_a_loop
async def test_a_browser_that_leaves_during_the_upgrade_logs_no_error(caplog, monkeypatch):
    async def leave(*_):
        raise ConnectionResetError

    monkeypatch.setattr(web.WebSocketResponse, "prepare", leave)
    async with served() as client, client.get("feed/bed"):
        assert caplog.messages == []


async def post(client, path="action", **options):
    options = options if "data" in options else {"json": {"kind": "pause"}, **options}
    async with client.post(path, **options) as response:
        return response.status, await response.text()


@on_a_loop
async def test_only_our_own_page_can_act():
    view, actions = worked_view()
    async with served({"bed1": view}) as client:
        for header in (
            {"Origin": "http://other.example"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "same-site"},
            {"Host": "other.example"},
        ):
            assert (await post(client, headers=header))[0] == 403
        assert (await post(client, data='{"kind": "pause"}'))[0] == 415
        assert (await post(client, data={"kind": "pause"}))[0] == 415
        assert await statuses(client, ["action?kind=pause"]) == {405}
        assert actions == []
        assert (await post(client))[0] == 202
        assert actions == [("pause", "")]


@on_a_loop
async def test_the_second_password_can_only_view():
    view, actions = worked_view()
    async with served({"bed1": view}, token=TOKEN, view_token="look") as client:
        assert (await post(client))[0] == 401
        for password, status in ((TOKEN, 202), ("look", 403)):
            assert await statuses(client, [""], params={"token": password}) == {200}
            assert (await post(client))[0] == status
            async with client.ws_connect("feed/bed") as feed:
                assert (await feed.receive_json())["site"]["may_change"] is (status == 202)
        assert await post(client, headers={"Authorization": "Bearer look"}) == (
            403,
            "This password can only view.",
        )
        assert len(actions) == 1
    async with served({"bed1": view}, view_token="look") as client:
        assert await statuses(client) == {401}
        assert (await post(client, params={"token": "look"}))[0] == 403
    with pytest.raises(StreamscoreError, match="choose another"):
        await served(token=TOKEN, view_token=TOKEN).__aenter__()


@on_a_loop
async def test_a_bad_action_is_explained_and_not_done():
    view, actions = worked_view()
    async with served({"bed1": view, "far": FedView("far", mode="sleep")}, overview=True) as client:
        for fields, words in [
            ({"kind": "hook", "text": "alarm=/bin/true"}, "no such action"),
            ({"kind": ["pause"]}, "no such action"),
            ({"kind": "note", "text": 5}, "takes a text"),
            ({"kind": "wake_window", "text": "\ud800"}, "24-hour clock"),
            ([], "not a JSON object"),
        ]:
            status, text = await post(client, "action?bed=bed1", json=fields)
            assert (status, words in text) == (400, True)
        assert (await post(client, "action?bed=bed1", json={"kind": "note", "text": "x" * 20_000}))[0] == 413
        assert [(await post(client, f"action{query}"))[0] for query in ("", "?bed=far", "?bed=no")] == [
            400,
            403,
            404,
        ]
    assert actions == []


@on_a_loop
async def test_a_bed_is_watched_only_while_its_own_page_is_open():
    view, changes = begun_view(), asyncio.Queue()
    views = {"bed1": view, "other": begun_view(bed="other")}
    views["other"].publish("live", live("W", **alerts(awake="low")))
    async with served(views) as client, client.ws_connect("feed/ward") as tiles:
        await tiles.receive_json()
        assert not view.watched
        feed = await client.ws_connect("feed/bed")
        assert (await feed.receive_json())["elsewhere"] == {"other": ["low"]}
        view.on_watch = changes.put_nowait
        assert changes.get_nowait() is True
        views["bed1"] = begun_view()  # Taken out of the ward and put back.
        await feed.send_str("next")
        async for _ in feed:
            await feed.send_str("next")
        assert await changes.get() is False


@on_a_loop
async def test_history_offers_only_the_present_patients_nights(tmp_path):
    view, stages = begun_view(), ["W"] * 10 + ["N2"] * 30
    earlier, later = (
        store_night(tmp_path / "bed1", STARTED_AT + timedelta(days=day), stages) for day in (0, 1)
    )
    store_night(tmp_path / "bed2", STARTED_AT + timedelta(days=2), stages)
    view.take(StayRead(later.name, (), tmp_path / "bed1"))
    async with served({"bed1": view}) as client:
        async with client.get("history/nights") as response:
            assert [night["recording"] for night in (await response.json())["nights"]] == [later.name]
            assert tmp_path.name not in await response.text()
        for name in (
            earlier.name,
            f"{later.name}/../{earlier.name}",
            "../bed2/20261223T223000Z",
            str(later),
            "",
        ):
            assert await statuses(
                client, ["history/report", "history/export"], params={"recording": name}
            ) == {404}
        for query in ({"night": "2"}, {"night": "0"}, {"night": "x"}, {"format": "py"}):
            assert await statuses(client, ["history/export"], params={"recording": later.name, **query}) == {
                400
            }
        async with client.get(
            "history/export", params={"recording": later.name, "format": "edf"}
        ) as response:
            assert "Sleep stage N2" in {
                note.text for note in edfio.read_edf(await response.read()).annotations
            }
    assert {path.name for path in later.parent.iterdir()} == {earlier.name, later.name}
