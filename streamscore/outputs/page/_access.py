"""Who may see a page, and who may change something through it."""

import asyncio
import hashlib
import hmac
import ipaddress
import logging
import os
import time
from base64 import b64encode
from contextvars import ContextVar
from dataclasses import dataclass, field
from string import Template
from urllib.parse import urlencode, urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from streamscore.core._errors import StreamscoreError
from streamscore.outputs.page._static import static_files

logger = logging.getLogger(__name__)

TOKEN_VARIABLE = "STREAMSCORE_HTTP_TOKEN"
VIEW_TOKEN_VARIABLE = "STREAMSCORE_HTTP_VIEW_TOKEN"
_POLICY = "default-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
_HEADERS = {
    "Content-Security-Policy": (
        f"{_POLICY}; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    # Under no-referrer, a browser would hide the origin of our own sign-in form.
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_COOKIE_DAYS = 30
_SHORTEST_GOOD_PASSWORD = 12
_FREE_FAILURES = 3
_FIRST_DELAY_S, _LONGEST_DELAY_S = 0.5, 4.0
_FORGIVEN_AFTER_S = 900
_MOST_ADDRESSES = 1000
_WRONG_PASSWORD = "That password is wrong."
_may_change: ContextVar[bool] = ContextVar("may_change")
_signed_in: ContextVar[bool] = ContextVar("signed_in")


def tokens_from_environment() -> dict[str, str | None]:
    """The ``token`` and ``view_token`` arguments of a server."""
    return {
        "token": os.environ.get(TOKEN_VARIABLE) or None,
        "view_token": os.environ.get(VIEW_TOKEN_VARIABLE) or None,
    }


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def may_change() -> bool:
    """Whether the sender of the request that is being handled may do more than view."""
    return _may_change.get()


def rights() -> dict[str, bool]:
    """What a page needs to choose its buttons."""
    return {"may_change": may_change(), "signed_in": _signed_in.get()}


def is_for_api(request: web.Request) -> bool:
    return request.path.split("/")[1:2] == ["api"]


async def add_security_headers(request: web.Request, response: web.StreamResponse) -> None:
    """A response may bring a policy of its own, as a report does for its inline script."""
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)


@dataclass
class _Client:
    """What one network address has tried. ``proven`` holds the digests of its right passwords."""

    failures: int = 0
    failed_at: float = 0.0
    proven: set[str] = field(default_factory=set)
    turn: asyncio.Lock = field(default_factory=asyncio.Lock)


class Guard:
    """Refuses other sites' requests, those without a password if there is one, and a viewer's changes."""

    def __init__(self, token: str | None, view_token: str | None) -> None:
        if token and token == view_token:
            raise StreamscoreError(f"{VIEW_TOKEN_VARIABLE} is the same as {TOKEN_VARIABLE}: choose another.")
        for variable, password in ((TOKEN_VARIABLE, token), (VIEW_TOKEN_VARIABLE, view_token)):
            if password and len(password) < _SHORTEST_GOOD_PASSWORD:
                logger.warning(
                    "%s is short, so it is easy to guess: give it at least %d characters.",
                    *(variable, _SHORTEST_GOOD_PASSWORD),
                )
        # A cookie holds a password's digest, so passwords are compared as digests.
        self._rights = {_digest(each): right for each, right in ((token, True), (view_token, False)) if each}
        self._clients: dict[str | None, _Client] = {}

    @web.middleware
    async def check(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        _require_own_site(request, any_name=bool(self._rights))
        _signed_in.set(bool(self._rights))
        if not self._rights:
            return await _handle(request, handler, right_to_change=True)
        if request.method == "POST" and request.path == "/sign-out":
            return _without_cookie(request, web.Response(status=204))
        if password := await _password_in_form(request):
            if not await self._is_right(request, _digest(password)):
                return _ask_for_password(request, _WRONG_PASSWORD)
            back = web.Response(status=303, headers={"Location": _own_address(request)})
            return _with_cookie(request, back, _digest(password))

        scheme, _, bearer = request.headers.get("Authorization", "").partition(" ")
        in_header = _digest(bearer) if scheme.lower() == "bearer" else None
        in_query = _digest(request.query["token"]) if "token" in request.query else None
        in_cookie = request.cookies.get(_cookie_name(request))
        for offered in filter(None, (in_header, in_query, in_cookie)):
            if await self._is_right(request, offered):
                response = await _handle(request, handler, right_to_change=self._rights[offered])
                # Only opening a page renews the cookie: a request in the background must not undo a sign-out.
                renews = offered == in_query or (
                    offered != in_header and response.content_type == "text/html"
                )
                return _with_cookie(request, response, offered) if renews else response
        if in_cookie:
            return _without_cookie(request, _ask_for_password(request, "The password has been changed."))
        return _ask_for_password(request, _WRONG_PASSWORD if in_header or in_query else "")

    async def _is_right(self, request: web.Request, digest: str) -> bool:
        """After some failures, an address's tries wait in line. Right ones do too, or speed would tell."""
        client = self._clients[request.remote] = self._clients.pop(request.remote, _Client())
        if len(self._clients) > _MOST_ADDRESSES:
            del self._clients[next(iter(self._clients))]
        if digest in client.proven:
            return True
        async with client.turn:
            if time.monotonic() - client.failed_at > _FORGIVEN_AFTER_S:
                client.failures = 0
            if (repeats := client.failures - _FREE_FAILURES) >= 0:
                await asyncio.sleep(min(_FIRST_DELAY_S * (1 + repeats), _LONGEST_DELAY_S))
            if any(hmac.compare_digest(_digest(digest), _digest(known)) for known in self._rights):
                client.proven.add(digest)
                return True
            client.failures, client.failed_at = client.failures + 1, time.monotonic()
        if client.failures == _FREE_FAILURES or client.failures % 10 == 0:
            logger.warning(
                "%d wrong passwords have come from %s, so its tries are slowed.",
                client.failures,
                request.remote,
            )
        return False


async def _handle(request: web.Request, handler: Handler, *, right_to_change: bool) -> web.StreamResponse:
    """Only a page of our own can send JSON: a form cannot, and another site's script must ask first."""
    _may_change.set(right_to_change)
    if request.method not in ("GET", "HEAD"):
        if not right_to_change:
            raise web.HTTPForbidden(text="This password can only view.")
        if request.content_type != "application/json":
            raise web.HTTPUnsupportedMediaType(text="Send the request as application/json.")
    return await handler(request)


def _require_own_site(request: web.Request, *, any_name: bool) -> None:
    """A site that points its own name at this machine (DNS rebinding) fails here, or lacks the token."""
    host, origin = request.headers.get("Host", ""), request.headers.get("Origin")
    try:
        known_host = any_name or ("@" not in host and is_loopback(urlsplit(f"//{host}").hostname or ""))
        same_origin = origin is None or urlsplit(origin).netloc.lower() == host.lower()
    except ValueError:
        known_host = same_origin = False
    if not known_host:
        raise web.HTTPForbidden(text=f"Open this page as localhost or 127.0.0.1, or set {TOKEN_VARIABLE}.")
    if request.method not in ("GET", "HEAD"):
        same_origin &= request.headers.get("Sec-Fetch-Site", "same-origin") == "same-origin"
    if not same_origin:
        raise web.HTTPForbidden(text="Other sites may not use this page.")


async def _password_in_form(request: web.Request) -> str | None:
    """The sign-in form is posted to the page that was asked for, which has no POST route of its own."""
    is_form = request.method == "POST" and request.content_type == "application/x-www-form-urlencoded"
    if not (is_form and request.match_info.http_exception):
        return None
    try:
        return str((await request.post()).get("token", ""))
    except (ValueError, LookupError):
        return None


def _own_address(request: web.Request) -> str:
    """Relative, so that it holds below a proxy's path and can lead to no other site."""
    query = urlencode([(key, value) for key, value in request.query.items() if key != "token"])
    return f"./{request.rel_url.raw_name}?{query}".removesuffix("?")


def _ask_for_password(request: web.Request, problem: str) -> web.Response:
    headers = {"WWW-Authenticate": "Bearer"}
    if is_for_api(request):
        error = problem or "Give the password, as the header Authorization: Bearer PASSWORD."
        return web.json_response({"error": error}, status=401, headers=headers)
    # The style is inline, because the page's files are behind the password too.
    files = static_files()
    style = (files["page.css"] + files["sign-in.css"]).replace(b"\r\n", b"\n")
    digest = b64encode(hashlib.sha256(style).digest()).decode()
    headers["Content-Security-Policy"] = f"{_POLICY}; style-src 'sha256-{digest}'"
    page = Template(files["sign-in.html"].decode()).substitute(style=style.decode(), problem=problem)
    return web.Response(status=401, text=page, content_type="text/html", headers=headers)


def _cookie_name(request: web.Request) -> str:
    """Browsers share a host's cookies among its ports, where other beds may have other passwords."""
    _, port, *_ = request.get_extra_info("sockname", (None, None))
    return f"streamscore-{_digest(f'{request.host} {port}')[:8]}"


def _with_cookie(request: web.Request, response: web.StreamResponse, digest: str) -> web.StreamResponse:
    name, age_s = _cookie_name(request), _COOKIE_DAYS * 86_400
    response.set_cookie(name, digest, max_age=age_s, httponly=True, samesite="Lax", secure=request.secure)
    return response


def _without_cookie(request: web.Request, response: web.Response) -> web.Response:
    response.del_cookie(_cookie_name(request))
    return response


def _digest(secret: str) -> str:
    return hashlib.sha256(b"streamscore page " + secret.encode(errors="backslashreplace")).hexdigest()
