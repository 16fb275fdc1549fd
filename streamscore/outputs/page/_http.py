"""A web server under the access rules, with the pages' shared files."""

import ssl
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.typedefs import Handler

from streamscore.core._actions import NotConfirmedError
from streamscore.core._errors import StreamscoreError
from streamscore.outputs.page._access import (
    TOKEN_VARIABLE,
    Guard,
    add_security_headers,
    is_for_api,
    is_loopback,
)
from streamscore.outputs.page._static import static_files

# Not the mimetypes module: on Windows it trusts the registry, which often calls scripts plain text.
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_MAX_REQUEST_BYTES = 16_384


@asynccontextmanager
async def serve(
    routes: Iterable[web.RouteDef],
    *,
    host: str,
    port: int,
    token: str | None,
    view_token: str | None = None,
    files: Mapping[str, bytes] | None = None,
    tls: ssl.SSLContext | None = None,
) -> AsyncIterator[str]:
    """Yield the address, which holds no token. ``files`` are served under /static/, beside the page's own.

    A StreamscoreError in a handler becomes a 400 with its sentence.
    """
    if not (token or view_token or is_loopback(host)):
        raise StreamscoreError(
            f"On {host or 'every address'} others could read the page: set {TOKEN_VARIABLE} to a "
            "secret, or give --http an address on 127.0.0.1."
        )
    served = {**static_files(), **(files or {})}

    async def static(request: web.Request) -> web.Response:
        return file_response(served, request.match_info["name"])

    middlewares = [_explain_errors, Guard(token, view_token).check]
    app = web.Application(middlewares=middlewares, client_max_size=_MAX_REQUEST_BYTES)
    app.on_response_prepare.append(add_security_headers)
    app.add_routes([*routes, web.get("/static/{name}", static), web.get("/static/{folder}/{name}", static)])
    runner = web.AppRunner(app, access_log=None, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, host.strip("[]"), port, ssl_context=tls).start()
        yield _address("https" if tls else "http", host.strip("[]"), runner.addresses[0][1])
    finally:
        await runner.cleanup()


def tls_context(certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    """From the files of ``--http-cert`` and ``--http-key``. The certificate's file may hold the key too."""
    if certificate is None:
        if key:
            raise StreamscoreError("--http-key needs its certificate: give --http-cert too.")
        return None
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    named = f"{certificate} and {key}" if key else certificate
    try:
        # With the empty passphrase an encrypted key fails, where it would otherwise wait for a terminal.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise StreamscoreError(
            f"{named} cannot be used for https: give --http-cert a certificate and --http-key its own "
            "private key, both as PEM files, and the key without a passphrase."
        ) from None
    except OSError as error:
        raise StreamscoreError(f"{named} cannot be read for https: {error.strerror}.") from None
    return context


def file_response(files: Mapping[str, bytes], name: str) -> web.Response:
    content_type = _TYPES.get(name.rpartition(".")[2])
    if name not in files or content_type is None:
        raise web.HTTPNotFound
    return web.Response(body=files[name], content_type=content_type, charset="utf-8")


async def json_object(request: web.Request) -> dict[str, Any]:
    try:
        fields = await request.json()
    except (ValueError, LookupError, RecursionError):
        fields = None
    except web.HTTPRequestEntityTooLarge:
        sentence = f"A request may have up to {_MAX_REQUEST_BYTES} bytes."
        raise web.HTTPRequestEntityTooLarge(
            _MAX_REQUEST_BYTES, request.content_length or 0, text=sentence
        ) from None
    if not isinstance(fields, dict):
        raise StreamscoreError("The request is not a JSON object.")
    return fields


@web.middleware
async def _explain_errors(request: web.Request, handler: Handler) -> web.StreamResponse:
    """An error is one sentence: as plain text, or under /api as JSON."""
    headers = {}
    try:
        return await handler(request)
    except StreamscoreError as error:
        status = 503 if isinstance(error, NotConfirmedError) else 400
        sentence = str(error).encode(errors="replace").decode()
    except web.HTTPError as error:
        status, sentence = error.status, error.text or ""
        if isinstance(error, web.HTTPMethodNotAllowed):
            headers["Allow"] = error.headers["Allow"]
            sentence = f"This address takes {headers['Allow'].replace(',', ' or ')}, not {request.method}."
        elif error is request.match_info.http_exception:
            sentence = "There is no such address. /api/beds lists the beds."
    if is_for_api(request):
        return web.json_response({"error": sentence}, status=status, headers=headers)
    return web.Response(text=sentence, status=status, headers=headers)


def _address(scheme: str, host: str, port: int) -> str:
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"{scheme}://[{host}]:{port}/" if ":" in host else f"{scheme}://{host}:{port}/"
