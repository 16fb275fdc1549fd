"""A bed's past nights, with their reports and exports. The work is done in threads, beside the scoring."""

import asyncio
import re
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, cast

from aiohttp import web

from streamscore.analysis._trends import trends
from streamscore.core._errors import StreamscoreError
from streamscore.outputs.page._access import rights
from streamscore.outputs.page._api import compressed_json, started
from streamscore.outputs.page._bed_view import BedView
from streamscore.outputs.page._http import file_response
from streamscore.outputs.page._static import static_files
from streamscore.storage._recording import Recording, is_recording

_SHOWN = (
    *("id", "recording", "night", "date", "started_at", "ended_at", "nap"),
    *("in_progress", "simulated", "replay"),
    *("coverage_percent", "poor_coverage", "hypnogram", "markers", "notes", "margins", "break_min"),
    *("time_in_bed_min", "total_sleep_min", "sleep_efficiency_percent", "sleep_latency_min", "awakenings"),
    *("stage_min", "lights_off_s", "lights_on_s", "sleep_outside_lights_min"),
)
_EXPORTS = ("csv", "edf")
_PIECE_BYTES = 2**20


class History:
    def __init__(self, view_of: Callable[[web.Request], BedView]) -> None:
        self._view_of = view_of
        # Several reports at once would take the processor from the beds.
        self._one_at_a_time = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/history", self._page),
            web.get("/history/nights", self._nights),
            web.get("/history/report", self._report),
            web.get("/history/export", self._export, allow_head=False),
        ]

    async def _page(self, request: web.Request) -> web.Response:
        self._view_of(request)
        return file_response(static_files(), "history.html")

    async def _nights(self, request: web.Request) -> web.Response:
        view = await started(self._view_of(request))
        stay = view.stay
        nights = await stay.nights()
        # A night's id, unlike a note's, has a slash.
        withdrawals = (entry for entry in stay.entries.values() if entry.kind == "withdraw")
        listing = {
            "bed": view.bed,
            "stay": stay.name,
            "site": rights(),
            "now": datetime.now().astimezone().isoformat(),
            "nights": [{key: night[key] for key in _SHOWN} for night in reversed(nights)],
            "removed": [
                entry.to_json()
                for entry in withdrawals
                if not entry.withdrawn and "/" in entry.text and entry.text not in stay.entries
            ],
            "trends": trends(nights),
        }
        return await compressed_json(listing)

    async def _report(self, request: web.Request) -> web.Response:
        async with self._one_at_a_time:
            page = await asyncio.to_thread(_render, self._recording(request), _night(request))
        # The report states its own policy, which allows its one script and nothing else.
        headers = {"Content-Security-Policy": "frame-ancestors 'none'"}
        return web.Response(body=page, content_type="text/html", charset="utf-8", headers=headers)

    async def _export(self, request: web.Request) -> web.StreamResponse:
        recording, suffix = self._recording(request), request.query.get("format", "csv")
        if suffix not in _EXPORTS:
            raise StreamscoreError(f"The formats are {' and '.join(_EXPORTS)}.")
        disposition = f'attachment; filename="{recording.name}.{suffix}"'
        response = web.StreamResponse(headers={"Content-Disposition": disposition})
        async with self._one_at_a_time:
            file = await asyncio.to_thread(_exported, recording, _night(request), f".{suffix}")
        with file, suppress(ConnectionError):
            response.content_type, response.content_length = "application/octet-stream", file.tell()
            file.seek(0)
            await response.prepare(request)
            while piece := await asyncio.to_thread(file.read, _PIECE_BYTES):
                await response.write(piece)
        return response

    def _recording(self, request: web.Request) -> Path:
        """Only a plain name is taken, and none from before the present patient."""
        stay, name = self._view_of(request).stay, request.query.get("recording", "")
        plain = re.fullmatch(r"\w[\w-]{0,99}", name, re.ASCII)
        if stay.folder and plain and name >= (stay.name or "") and is_recording(stay.folder / name):
            return stay.folder / name
        raise web.HTTPNotFound(text="There is no such recording.")


def _night(request: web.Request) -> int | None:
    night = request.query.get("night")
    if night is not None and not re.fullmatch(r"[1-9][0-9]{0,5}", night):
        raise StreamscoreError("A night's number counts from 1.")
    return None if night is None else int(night)


def _render(folder: Path, night: int | None) -> bytes:
    from streamscore.outputs.report._report import report_of
    from streamscore.scoring._gather import published

    return report_of(published(Recording(folder)), night).html()


def _exported(folder: Path, night: int | None, suffix: str) -> BinaryIO:
    """A nameless file beside the recordings: a night's signal may not fit where temporary files go."""
    from streamscore.outputs.export._formats import write_export
    from streamscore.outputs.report._report import choose_night
    from streamscore.scoring._gather import published

    recording = Recording(folder)
    scored = choose_night(published(recording), night)
    samples = suffix == ".edf" and recording.sample_count > 0
    try:
        with ExitStack() as stack:
            file = cast(BinaryIO, stack.enter_context(TemporaryFile(dir=folder.parent)))
            write_export(scored, file, suffix, samples=samples)
            file.flush()
            stack.pop_all()
    except OSError as error:
        raise StreamscoreError(f"The export could not be written: {error.strerror}.") from error
    return file
