"""The public HTTP API. docs/reference/http.md describes it."""

import asyncio
import json
import time
from collections.abc import Iterable, Mapping

from aiohttp import web

from streamscore.core._actions import Action
from streamscore.core._entries import Entry
from streamscore.core._messages import Payload
from streamscore.outputs.page._bed_view import BedView
from streamscore.outputs.page._http import json_object

_WAIT_FOR_START_S = 15.0


def api_routes(views: Mapping[str, BedView]) -> list[web.RouteDef]:
    async def view_of(request: web.Request) -> BedView:
        if (view := views.get(request.match_info["bed"])) is None:
            raise web.HTTPNotFound(text="There is no such bed. /api/beds lists the beds.")
        return await started(view)

    async def beds(request: web.Request) -> web.Response:
        return await compressed_json([await _describe(view) for view in list(views.values())])

    async def bed(request: web.Request) -> web.Response:
        return web.json_response(await _describe(await view_of(request)))

    async def journal(request: web.Request) -> web.Response:
        view = await view_of(request)
        return await compressed_json([entry.to_json() for entry in view.stay.entries.values()])

    async def nights(request: web.Request) -> web.Response:
        return await compressed_json(await (await view_of(request)).stay.nights())

    async def act(request: web.Request) -> web.Response:
        return web.json_response((await carry_out(await view_of(request), request)).to_json())

    return [
        web.get("/api/beds", beds),
        web.get("/api/beds/{bed:[^/]+}", bed),
        web.get("/api/beds/{bed:[^/]+}/journal", journal),
        web.get("/api/beds/{bed:[^/]+}/nights", nights),
        web.post("/api/beds/{bed:[^/]+}/actions", act),
    ]


async def wait_for_start(views: Iterable[BedView]) -> None:
    """Until a bed has read its journal, "no notes" and "not paused" would be invented."""
    views, until = list(views), time.monotonic() + _WAIT_FOR_START_S
    while time.monotonic() < until and any(not view.is_known and view.status != "offline" for view in views):
        await asyncio.sleep(0.05)


async def started(view: BedView) -> BedView:
    await wait_for_start([view])
    if not view.is_known:
        raise web.HTTPServiceUnavailable(text="This bed has not started yet. Ask again.")
    return view


async def carry_out(view: BedView, request: web.Request) -> Entry:
    """Return once the request's action is stored."""
    fields = await json_object(request)
    if view.carry_out is None:
        if view.is_followed:
            raise web.HTTPForbidden(text="This bed can only be viewed here: another program scores it.")
        if view.state() == "ended":
            raise web.HTTPConflict(text="This bed's replay has ended, so it takes no actions.")
        raise web.HTTPServiceUnavailable(text="This bed is not running just now.")
    entry = await view.carry_out(Action.from_json(fields))
    view.stay.expect_new_files()
    return entry


async def compressed_json(value: object) -> web.Response:
    """Years of nights are encoded and compressed on threads, so that no bed's messages wait."""
    body = await asyncio.to_thread(lambda: json.dumps(value, allow_nan=False).encode())
    response = web.Response(body=body, content_type="application/json", zlib_executor_size=0)
    response.enable_compression()
    return response


async def _describe(view: BedView) -> Payload:
    await asyncio.sleep(0)  # A large ward's list must not hold up its messages.
    figures = await current_figures(view)
    about, present = view.describe(), view.present()
    alerts = [{"alert": alert["name"], **alert} for alert in present.get("alerts", ())]
    return {
        **{key: about[key] for key in ("bed", "mode", "stay", "simulated", "replay")},
        "recording": view.stay.recording.name if view.stay.is_recording else None,
        "status": view.status,
        **{key: present.get(key) for key in ("state", "problem", "warning")},
        "paused": view.bed_state.paused if view.is_known and not view.is_followed else None,
        "wake_window": view.bed_state.wake_window,
        "ringing": present.get("alarm_ringing"),
        "alerts": [alert.pop("name") for alert in alerts] if view.is_known else None,
        "alert_details": alerts if view.is_known else None,
        "silenced_s": present.get("silenced_s", 0),
        "live": view.current_message(),
        "figures": figures,
    }


async def current_figures(view: BedView) -> Payload | None:
    """A new patient may come while the disk is read, and must not be given the last one's figures."""
    while True:
        stay = view.stay
        figures = await stay.figures()
        if stay is view.stay:
            return figures
