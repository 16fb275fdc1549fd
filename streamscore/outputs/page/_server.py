"""Serves the bedside pages, the ward's overview and the API."""

import asyncio
import ssl
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager

from aiohttp import web
from aiohttp.typedefs import Handler

from streamscore.core._messages import Payload
from streamscore.outputs.page._access import rights
from streamscore.outputs.page._api import api_routes, carry_out, current_figures, started, wait_for_start
from streamscore.outputs.page._bed_view import BedView
from streamscore.outputs.page._feed import DEPTH_STRIDE, BedFrames, Feeds, WardFrames
from streamscore.outputs.page._history import History
from streamscore.outputs.page._http import file_response, serve
from streamscore.outputs.page._static import static_files


@asynccontextmanager
async def serve_display(
    views: Mapping[str, BedView],
    *,
    host: str,
    port: int,
    token: str | None,
    view_token: str | None = None,
    overview: bool | None = False,
    routes: Mapping[str, Handler] | None = None,
    tls: ssl.SSLContext | None = None,
) -> AsyncIterator[str]:
    """Serve ``views``, which may gain and lose beds meanwhile, and yield the address.

    The front page is the first bed's, or with ``overview`` a tile for each; with None, the tiles show
    unless there is just one bed. ``routes`` are further GET paths under the same access rules.
    """
    site = _Site(views, overview=overview)
    every_route = [*site.routes(), *(web.get(path, handler) for path, handler in (routes or {}).items())]
    async with serve(
        every_route, host=host, port=port, token=token, view_token=view_token, tls=tls
    ) as address:
        try:
            yield address
        finally:
            await site.feeds.end()


class _Site:
    """A page names its bed in the query, so that all pages lie side by side, also below a proxy's path."""

    def __init__(self, views: Mapping[str, BedView], *, overview: bool | None) -> None:
        self._views = views
        self._asked_for_overview = overview
        self.feeds = Feeds()

    @property
    def _overview(self) -> bool:
        return len(self._views) != 1 if self._asked_for_overview is None else self._asked_for_overview

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._page),
            web.get("/feed/bed", self._bed_feed),
            web.get("/feed/ward", self._ward_feed),
            web.get("/handover", self._handover_page),
            web.get("/handover/beds", self._handover),
            web.post("/action", self._act),
            *History(self._view).routes(),
            *api_routes(self._views),
        ]

    async def _page(self, request: web.Request) -> web.Response:
        if self._overview and "bed" not in request.query:
            return file_response(static_files(), "ward.html")
        self._view(request)
        return file_response(static_files(), "bed.html")

    async def _bed_feed(self, request: web.Request) -> web.StreamResponse:
        view, site = self._view(request), self._describe()

        def holds() -> bool:
            """By reconnecting, a browser finds a bed that was added again, or that now has neighbours."""
            return self._views.get(view.bed, view) is view and self._overview == site["ward"]

        with view.watching():
            return await self.feeds.serve(request, BedFrames(view, site, self._views), holds)

    async def _ward_feed(self, request: web.Request) -> web.StreamResponse:
        return await self.feeds.serve(request, WardFrames(self._views, self._describe()))

    async def _handover_page(self, request: web.Request) -> web.Response:
        return file_response(static_files(), "handover.html")

    async def _handover(self, request: web.Request) -> web.Response:
        await wait_for_start(self._views.values())
        beds = [await _handover_row(view) for view in list(self._views.values())]
        return web.json_response({"time_s": time.time(), "beds": beds})

    async def _act(self, request: web.Request) -> web.Response:
        if self._overview and "bed" not in request.query:
            raise web.HTTPBadRequest(text="Name the bed: /action?bed=NAME.")
        await carry_out(await started(self._view(request)), request)
        return web.Response(status=202)

    def _view(self, request: web.Request) -> BedView:
        view = self._views.get(request.query.get("bed", next(iter(self._views), "")))
        if view is None:
            raise web.HTTPNotFound(text="There is no such bed.")
        return view

    def _describe(self) -> Payload:
        return {"ward": self._overview, **rights()}


async def _handover_row(view: BedView) -> Payload:
    await asyncio.sleep(0)  # A large ward's sheet must not hold up its messages.
    figures, stay = await current_figures(view), view.stay
    journal = stay.journal()
    return {
        "about": view.describe(),
        "present": view.present(),
        "totals": figures,
        "strip": stay.timeline().stages or stay.recording.decisions.encode(0, DEPTH_STRIDE),
        "markers": [row for row in journal if row["event"] == "marker"],
        "incidents": [row for row in journal if row["event"] != "marker"],
    }
