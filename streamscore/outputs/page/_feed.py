"""Pushes frames to browsers over WebSockets. A frame holds only what changed since the last one."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress

from aiohttp import WSMsgType, web

from streamscore.core._messages import Payload
from streamscore.outputs.page._bed_view import BedView
from streamscore.outputs.page._series import Series

_PATIENCE_S = 60
_FAREWELL_S = 0.5
# One point of an anesthetic's strip stands for so many seconds.
DEPTH_STRIDE = 15
_SLEEP_STRIP_S, _DEPTH_STRIP_S = 2 * 3600, 30 * 60
_SHOWN_FIGURES = (
    *("total_sleep_min", "time_in_bed_min", "sleep_latency_min", "awakenings", "stage_min", "unscorable_min"),
    *("lights_off_s", "sleep_outside_lights_min", "from_s"),
)


class BedFrames:
    every_s = 0.25

    def __init__(
        self, view: BedView, site: Payload | None = None, ward: Mapping[str, BedView] | None = None
    ) -> None:
        self._view = view
        self._ward = {} if ward is None else ward
        self._site = site
        self._shown: object = None
        self._sent: Payload = {}
        self._sent_rows: dict[str, tuple[int, int]] = {}

    def next(self) -> Payload:
        view, frame = self._view, dict[str, object]()
        recording, timeline = view.stay.recording, view.stay.timeline()
        if (shown := (recording, timeline.shows_recording)) != self._shown:
            self._shown, self._sent, self._sent_rows = shown, {}, {}
            frame["reset"] = True
        parts = {
            "site": self._site,
            "about": view.describe(),
            "present": view.present(),
            "events": view.stay.latest_events() if timeline.shows_recording else [],
            "markers": timeline.notes,
            "decisions": timeline.stages,
            "totals": _shown_figures(timeline.figures),
            "trace": view.trace(),
            "fit": view.fit(),
            # A nurse who looks at one bed must still hear the others.
            "elsewhere": {
                name: priorities
                for name, other in self._ward.items()
                if other is not view and (priorities := other.sounding())
            },
        }
        frame |= _changed(parts, self._sent)
        self._sent = parts
        if timeline.stages is None:
            frame |= self._new_rows("decisions", recording.decisions)
        if recording.spectrogram and timeline.shows_recording:
            frame |= self._new_rows("spectrogram", recording.spectrogram.series)
        return frame

    def _new_rows(self, name: str, series: Series) -> Payload:
        rewrites, end = self._sent_rows.get(name, (-1, 0))
        if (rewrites, end) == (series.rewrites, series.end):
            return {}
        self._sent_rows[name] = series.rewrites, series.end
        return {name: series.encode(end if rewrites == series.rewrites else 0)}


class WardFrames:
    every_s = 0.5

    def __init__(self, views: Mapping[str, BedView], site: Payload | None = None) -> None:
        self._views = views
        self._site = site
        self._sent: dict[str, Payload] | None = None

    def next(self) -> Payload:
        tiles, sent = {name: _tile(view) for name, view in self._views.items()}, self._sent or {}
        changes = ({"name": name, **_changed(tile, sent.get(name, {}))} for name, tile in tiles.items())
        frame: Payload = {"tiles": [change for change in changes if len(change) > 1]}
        if self._sent is None or tiles.keys() != sent.keys():
            frame |= {"names": list(tiles), "site": self._site}
        self._sent = tiles
        return frame


def _tile(view: BedView) -> Payload:
    timeline, depth = view.stay.timeline(), view.stay.recording.decisions
    strip = timeline.stages or depth.encode(
        depth.end - depth.end % DEPTH_STRIDE - _DEPTH_STRIP_S, DEPTH_STRIDE
    )
    return {
        "about": view.describe(),
        "present": view.present(),
        "markers": timeline.notes,
        "totals": _shown_figures(timeline.figures),
        "strip": {**strip, "span_s": _SLEEP_STRIP_S if timeline.stages else _DEPTH_STRIP_S},
    }


def _shown_figures(night: Payload | None) -> Payload | None:
    return night and {key: night.get(key) for key in _SHOWN_FIGURES}


def _changed(parts: Payload, sent: Payload) -> Payload:
    return {name: part for name, part in parts.items() if name not in sent or part != sent[name]}


class Feeds:
    """A frame is sent only when the browser has acknowledged the one before.

    So nothing queues for a slow browser, and a browser knows that a frame is no older than its request.
    """

    def __init__(self) -> None:
        self._ending = asyncio.Event()
        self._open: dict[asyncio.Transport, asyncio.Task[None]] = {}

    async def serve(
        self, request: web.Request, frames: BedFrames | WardFrames, holds: Callable[[], bool] = lambda: True
    ) -> web.StreamResponse:
        socket = web.WebSocketResponse(compress=False, max_msg_size=64, timeout=_FAREWELL_S)
        try:
            await socket.prepare(request)
        except ConnectionError:  # The browser left during the upgrade.
            return web.Response()
        if transport := request.transport:
            pushing = self._open[transport] = asyncio.create_task(self._push(socket, frames, holds))
            try:
                await pushing
            finally:
                del self._open[transport]
                transport.abort()
        return socket

    async def end(self) -> None:
        """Give each browser the last frame, without waiting for one that is stuck."""
        self._ending.set()
        if self._open:
            await asyncio.wait(self._open.values(), timeout=_FAREWELL_S)
        for transport in list(self._open):
            transport.abort()

    async def _push(
        self, socket: web.WebSocketResponse, frames: BedFrames | WardFrames, holds: Callable[[], bool]
    ) -> None:
        with suppress(ConnectionError, TimeoutError):
            while True:
                last = self._ending.is_set() or not holds()
                async with asyncio.timeout(_PATIENCE_S):
                    await socket.send_json({**frames.next(), "time_s": time.time()})
                    if (await socket.receive()).type != WSMsgType.TEXT or last:
                        await socket.close()
                        return
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._ending.wait(), frames.every_s)
