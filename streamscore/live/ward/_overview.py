"""An overview of every bed on a broker, whichever process scores it."""

import asyncio
import json
import logging
from contextlib import AsyncExitStack
from typing import cast, get_args

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import Status, topic_of
from streamscore.live._listeners import start_page
from streamscore.live._process import run_until_stopped
from streamscore.live._settings import OutputSettings, check_bed_name
from streamscore.outputs._updates import Published, StatusChanged
from streamscore.outputs.mqtt._broker_address import BrokerAddress
from streamscore.outputs.mqtt._broker_link import BrokerLink
from streamscore.outputs.mqtt._connection import Connection, Received
from streamscore.outputs.page._bed_view import BedView

logger = logging.getLogger(__name__)

_MAX_BEDS = 1000
_MAX_PAYLOAD_BYTES = 16_384
_EMPTY_AFTER_S = 5.0
_TOPICS = ("status", "stage", "live", "depth", "event")


def run_overview(broker: BrokerAddress, outputs: OutputSettings, beds: list[str]) -> None:
    run_until_stopped(_Overview(broker, outputs, beds).run)


class _Overview:
    def __init__(self, broker: BrokerAddress, outputs: OutputSettings, beds: list[str]) -> None:
        self._broker = broker
        self._outputs = outputs
        self._followed = [check_bed_name(bed) for bed in beds] or ["+"]
        self._views = {bed: BedView(bed, mode="sleep") for bed in beds}
        self._full = self._has_heard = self._has_subscribed = False

    async def run(self, stopping: asyncio.Event) -> None:
        link = BrokerLink(self._broker, self._follow, name="overview")
        async with AsyncExitStack() as stack:
            following = asyncio.create_task(link.run())
            stack.callback(following.cancel)
            await link.await_first_attempt()
            tls = self._outputs.http_cert, self._outputs.http_key
            await start_page(stack, self._outputs.http, self._views, overview=True, tls=tls)
            stack.callback(asyncio.get_running_loop().call_later(_EMPTY_AFTER_S, self._explain, link).cancel)
            stopped = asyncio.create_task(stopping.wait())
            await asyncio.wait([following, stopped], return_when=asyncio.FIRST_COMPLETED)
            if following.done():
                following.result()

    def _explain(self, link: BrokerLink) -> None:
        """mosquitto's ``acl_file`` grants every subscription, and then withholds the messages."""
        if link.connected and not self._has_heard:
            logger.warning(
                "No bed has been heard of. If some publish to %s, its ACL must allow reading %s.",
                *(self._broker, ", ".join(topic_of(bed, "#") for bed in self._followed)),
            )

    async def _follow(self, connection: Connection) -> None:
        connection.on_message = self._take
        try:
            topics = [topic_of(bed, topic) for bed in self._followed for topic in _TOPICS]
            if refused := await connection.subscribe(topics):
                self._report_refusal(refused)
            self._has_subscribed = True
            await connection.until(lambda: False)
        finally:
            for view in self._views.values():
                view.take(
                    StatusChanged(
                        "offline", "The overview has lost its broker, and knows nothing of this bed now."
                    )
                )

    def _report_refusal(self, topics: list[str]) -> None:
        listed = ", ".join(topics[: len(_TOPICS)]) + ", ..." * (len(topics) > len(_TOPICS))
        sentence = (
            f"The broker at {self._broker} refused the subscription to {listed}: its ACL must allow "
            "reading them, or --bed must name only beds that it allows."
        )
        if not self._has_subscribed:
            raise StreamscoreError(sentence)
        raise PermissionError(sentence)

    def _take(self, message: Received) -> None:
        self._has_heard = True
        levels = message.topic.split("/")
        if len(levels) != 3 or levels[0] != "streamscore" or len(message.payload) > _MAX_PAYLOAD_BYTES:
            return
        _, bed, topic = levels
        try:
            text = message.payload.decode()
            if topic == "status" and text in get_args(Status):
                self._view(bed).take(StatusChanged(cast(Status, text)))
            elif topic == "status" and not text:
                self._views.pop(bed, None)  # Clearing the retained status retires a bed.
            elif topic != "status" and isinstance(payload := json.loads(text), dict):
                self._view(bed).take(Published(topic, payload, current=not message.retain))
        except (ValueError, RecursionError) as error:
            logger.debug("A message on %r was ignored: %s", message.topic, error)

    def _view(self, bed: str) -> BedView:
        if bed not in self._views:
            if len(self._views) >= _MAX_BEDS:
                if not self._full:
                    logger.warning("Only %d beds are shown: choose which with --bed.", _MAX_BEDS)
                self._full = True
                raise StreamscoreError("too many beds")
            self._views[check_bed_name(bed)] = BedView(bed, mode="sleep")
        return self._views[bed]
