"""Starts the page and finds or starts the broker, with a clear word for an address that cannot be had."""

import errno
import logging
import os
import socket
from collections.abc import Callable, Mapping
from contextlib import AsyncExitStack
from pathlib import Path

from streamscore.core._errors import StreamscoreError, naming
from streamscore.live._metrics import Reports
from streamscore.live._settings import OutputSettings, parse_listen_address
from streamscore.outputs.mqtt._broker_address import BrokerAddress, parse_broker_url
from streamscore.outputs.page._bed_view import BedView

logger = logging.getLogger(__name__)

_LOOPBACK = "127.0.0.1"
_BROKER_PORT = 1883
_PAGE_PORT = 8765


def check_addresses(settings: OutputSettings) -> None:
    if settings.http not in (None, "off"):
        parse_listen_address(settings.http or "", naming("{http}"))
    if settings.broker is not None:
        parse_listen_address(settings.broker, naming("{broker}"))
        if settings.mqtt is not None:
            raise StreamscoreError(
                naming("{broker} places the embedded broker, which {mqtt} replaces: give one of them.")
            )
    if settings.mqtt not in (None, "off"):
        parse_broker_url(settings.mqtt or "", ca_file=settings.mqtt_ca)
    elif settings.mqtt_ca:
        raise StreamscoreError(
            naming("{mqtt_ca} is for an encrypted connection: give {mqtt} mqtts://HOST:PORT.")
        )
    if settings.mqtt_commands and settings.mqtt == "off":
        raise StreamscoreError(naming("{mqtt_commands} needs a broker: leave out {mqtt} off."))
    if settings.home_assistant and settings.mqtt == "off":
        raise StreamscoreError(
            naming("{home_assistant} needs a broker: give {mqtt} the one that Home Assistant uses.")
        )


async def reach_broker(stack: AsyncExitStack, settings: OutputSettings) -> BrokerAddress | None:
    if settings.mqtt == "off":
        return None
    if settings.mqtt is not None:
        return parse_broker_url(settings.mqtt, ca_file=settings.mqtt_ca)
    from streamscore.outputs.mqtt._embedded_broker import embedded_broker

    if settings.home_assistant:
        logger.warning(
            "Home Assistant is dropping MQTT 3.1.1, the only version that the embedded broker speaks: "
            "give --mqtt the broker that Home Assistant uses."
        )
    host, port = parse_listen_address(settings.broker or str(_BROKER_PORT), "--broker")
    if port == 0 or (settings.any_broker_port and not settings.broker):
        port = _free_port(host, port, "--broker")
    try:
        address = await stack.enter_async_context(embedded_broker(host, port))
    except OSError as error:
        raise StreamscoreError(
            f"The embedded broker cannot listen on {host}:{port} ({_reason(error)}): use a broker that "
            f"runs already with --mqtt mqtt://{host}:{port}, move this one with --broker HOST:PORT, "
            "or give --mqtt off."
        ) from error
    logger.info("Broker: %s, topics streamscore/#", address)
    return address


async def start_page(
    stack: AsyncExitStack,
    http: str | None,
    views: Mapping[str, BedView],
    *,
    overview: bool | None,
    reports: Reports | None = None,
    worker_pids: Callable[[], Mapping[int, int]] = dict,
    tls: tuple[Path | None, Path | None] = (None, None),
) -> None:
    """``tls`` has the files of ``--http-cert`` and ``--http-key``."""
    # A ward's workers serve no page, and start sooner without the server's imports.
    from streamscore.live._monitoring import health_routes
    from streamscore.outputs.page._access import tokens_from_environment
    from streamscore.outputs.page._http import tls_context
    from streamscore.outputs.page._server import serve_display

    host, port = (
        parse_listen_address(http, "--http")
        if http
        else (_LOOPBACK, _free_port(_LOOPBACK, _PAGE_PORT, "--http"))
    )
    routes, tokens = health_routes(reports, worker_pids, views), tokens_from_environment()
    try:
        url = await stack.enter_async_context(
            serve_display(
                views, host=host, port=port, overview=overview, routes=routes, tls=tls_context(*tls), **tokens
            )
        )
    except OSError as error:
        raise StreamscoreError(
            f"The page cannot listen on {host}:{port} ({_reason(error)}): "
            "give --http another HOST:PORT, or off."
        ) from error
    logger.info("Page: %s", url)


def _free_port(host: str, preferred: int, option: str) -> int:
    try:
        probe = socket.create_server((host, preferred))
    except OSError as error:
        logger.warning(
            "Port %d cannot be used (%s), so another is; %s chooses one.", preferred, _reason(error), option
        )
        probe = socket.create_server((host, 0))
    with probe:
        return int(probe.getsockname()[1])


def _reason(error: OSError) -> str:
    if error.errno == errno.EADDRINUSE:
        return "the port is already in use"
    return os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
