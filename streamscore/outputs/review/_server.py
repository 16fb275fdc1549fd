"""Serves the review, under the access rules of the bedside page."""

from contextlib import AbstractAsyncContextManager

from aiohttp import web

from streamscore.outputs.page._access import may_change, tokens_from_environment
from streamscore.outputs.page._http import file_response, json_object, serve
from streamscore.outputs.page._static import static_files
from streamscore.outputs.review._session import ReviewSession, StaleTabError


def serve_review(session: ReviewSession, *, host: str, port: int) -> AbstractAsyncContextManager[str]:
    files = static_files("streamscore.outputs.review")

    def refuse_other_night(request: web.Request) -> None:
        """On a fixed port, a tab can outlive its review and meet the next one."""
        if request.query.get("night", session.night_id) != session.night_id:
            raise web.HTTPGone(text="Another review has taken this address: reload the page to see it.")

    async def page(request: web.Request) -> web.Response:
        return file_response(files, "review.html")

    async def night(request: web.Request) -> web.Response:
        return web.json_response({**session.describe(), "may_change": may_change()})

    async def trace(request: web.Request) -> web.Response:
        refuse_other_night(request)
        samples = session.trace(epoch := int(request.match_info["epoch"]))
        if may_change():
            session.remember(epoch)
        return web.json_response(samples)

    async def corrections(request: web.Request) -> web.Response:
        refuse_other_night(request)
        return web.json_response(list(session.corrections().items()))

    async def correct(request: web.Request) -> web.Response:
        refuse_other_night(request)
        fields = await json_object(request)
        try:
            session.change(fields)
        except StaleTabError as error:
            raise web.HTTPConflict(text=str(error)) from None
        except OSError as error:
            raise web.HTTPInsufficientStorage(text=f"{error.strerror}.") from None
        return web.json_response({})

    routes = [
        web.get("/", page),
        web.get("/night", night),
        web.get(r"/trace/{epoch:[0-9]{1,9}}", trace),
        web.get("/corrections", corrections),
        web.post("/corrections", correct),
    ]
    return serve(routes, host=host, port=port, files=files, tls=None, **tokens_from_environment())
