"""Publishes one bed's topics."""

import asyncio
import logging
import math
import time
from collections import deque

from streamscore.core._messages import SCHEMA, Payload, Status, to_json, topic_of
from streamscore.outputs._updates import BedState, Published, StatusChanged, Update
from streamscore.outputs.mqtt._broker_address import BrokerAddress
from streamscore.outputs.mqtt._broker_link import BrokerLink
from streamscore.outputs.mqtt._connection import Connection, Received, Will
from streamscore.outputs.mqtt._home_assistant import BIRTH_TOPIC, Discovery
from streamscore.outputs.mqtt._outbox import Outbox

logger = logging.getLogger(__name__)

_PRESENT_FOR_S = 2.0
_EVENT_FRESH_FOR_S = 60.0
_MAX_QUEUED = 100
_BEHIND_AT = 50
_CLOSING_PATIENCE_S = 3.0
_RETRY_REFUSED_S = 3.0


class BedPublisher:
    """Each bed has its own connection, as a connection has only one will. No call waits for the broker."""

    def __init__(self, bed: str, address: BrokerAddress, outbox: Outbox, discovery: Discovery | None) -> None:
        self._bed = bed
        self._outbox = outbox
        self._discovery = discovery
        self._removal_due = discovery is not None
        self._retained = {discovery.topic: to_json(discovery.payload)} if discovery else {}
        self._delivered: dict[str, str] = {}
        self._present: deque[tuple[float, str, Payload]] = deque(maxlen=_MAX_QUEUED)
        self._events: deque[tuple[float, Payload]] = deque(maxlen=_MAX_QUEUED)
        # The topics that the broker refuses, and when each may be tried again.
        self._refused: dict[str, float] = {}
        self._has_news = self._closing = False
        # With a fixed identifier the broker ends a half-open connection at once, and its will
        # cannot overwrite the new connection's status later.
        self.link = BrokerLink(
            address,
            self._session,
            name=bed,
            identifier=f"streamscore-{bed}",
            will=Will(topic_of(bed, "status"), "offline"),
        )
        self._task = asyncio.create_task(self.link.run())

    @property
    def is_delivering(self) -> bool:
        return self.link.connected and not self._refused

    @property
    def is_behind(self) -> bool:
        return self.is_delivering and len(self._outbox) > _BEHIND_AT

    def take(self, update: Update) -> None:
        match update:
            case Published(topic, payload, age_s, current=True):
                self.publish(topic, payload, age_s=age_s)
            case BedState() if self._discovery:
                state = {"paused": update.paused, "alerts": update.alerts.get("alerts", [])}
                state |= {"wake_window": update.wake_window, "ringing": update.ringing is not None}
                self._retained[topic_of(self._bed, "state")] = to_json(
                    {"schema": SCHEMA, "bed": self._bed, **state}
                )
                self._wake()
            # Closing says "offline" itself, after the backlog.
            case StatusChanged(status) if status != "offline":
                self.set_status(status)

    def publish(self, topic: str, payload: Payload, *, age_s: float = 0.0) -> None:
        """An empty ``summary`` clears the retained one."""
        if topic == "stage":
            self._outbox.add(payload)
        elif topic == "event":
            self._events.append((time.monotonic() + _EVENT_FRESH_FOR_S - age_s, payload))
        elif topic == "summary":
            self._retained[topic_of(self._bed, topic)] = to_json(payload) if payload else ""
        elif self.link.connected:
            self._present.append((time.monotonic() + _PRESENT_FOR_S, topic, payload))
        self._wake()

    def set_status(self, status: Status) -> None:
        self._retained[topic_of(self._bed, "status")] = status
        if status != "online":
            self._present = deque(
                (each for each in self._present if each[2].get("quality") != "ok"), _MAX_QUEUED
            )
        self._wake()

    async def close(self) -> None:
        """Send what is left and say ``offline``, for as long as the broker keeps acknowledging."""
        self._closing = True
        self._refused = dict.fromkeys(self._refused, 0.0)
        self._wake()
        waiting = None
        while (
            not self._task.done() and waiting != len(self._outbox) and (self.link.connected or self._outbox)
        ):
            waiting = len(self._outbox)
            await asyncio.wait([self._task], timeout=_CLOSING_PATIENCE_S)
        self._task.cancel()
        await asyncio.wait([self._task], timeout=1)

    def _wake(self) -> None:
        self._has_news = True
        if self.link.connection:
            self.link.connection.wake()

    async def _session(self, connection: Connection) -> None:
        self._delivered.clear()  # The broker may have forgotten it, or have sent the will.
        self._present.clear()
        if self._discovery:
            await self._meet_home_assistant(connection, self._discovery)
        while True:
            self._has_news = False
            await self._send_retained(connection)
            await self._send_stages(connection)
            await self._send_present(connection)
            await self._send_events(connection)
            if self._has_news or (self._outbox and self._may_try(topic_of(self._bed, "stage"))):
                continue
            if self._closing:
                await self._deliver(connection, topic_of(self._bed, "status"), ["offline"], retain=True)
                return
            await connection.until(lambda: self._has_news)

    async def _meet_home_assistant(self, connection: Connection, discovery: Discovery) -> None:
        def on_birth(message: Received) -> None:
            if message.payload == b"online" and not message.retain:
                self._delivered.pop(discovery.topic, None)
                self._wake()

        connection.on_message = on_birth
        if await connection.subscribe([BIRTH_TOPIC]):
            logger.warning("%s: the broker does not let us read %s: allow it.", self._bed, BIRTH_TOPIC)
        if self._removal_due:
            await self._deliver(connection, discovery.topic, [to_json(discovery.removal)])
            self._removal_due = False

    async def _send_retained(self, connection: Connection) -> None:
        for topic in list(self._retained):
            text = self._retained[topic]
            is_due = self._delivered.get(topic) != text and self._may_try(topic)
            if is_due and await self._deliver(connection, topic, [text], retain=True):
                self._delivered[topic] = text

    async def _send_stages(self, connection: Connection) -> None:
        topic = topic_of(self._bed, "stage")
        if self._outbox and self._may_try(topic):
            # After a refusal one goes alone, so that none can overtake another when the broker relents.
            batch = self._outbox.oldest(1 if topic in self._refused else connection.most_in_flight)
            self._outbox.acknowledge(await self._deliver(connection, topic, list(map(to_json, batch))))

    async def _send_present(self, connection: Connection) -> None:
        if self._present:
            # A stalled broker would pass on later, as news, what is written to it now.
            await connection.await_sign_of_life()
        while self._present:
            stale_at, topic, payload = self._present.popleft()
            if time.monotonic() < stale_at:
                connection.send(topic_of(self._bed, topic), to_json(payload))

    async def _send_events(self, connection: Connection) -> None:
        topic = topic_of(self._bed, "event")
        while self._events and self._may_try(topic):
            stale_at, payload = event = self._events[0]
            left_s = math.ceil(stale_at - time.monotonic())
            if left_s > 0 and not await self._deliver(
                connection, topic, [to_json(payload)], expires_s=left_s
            ):
                return
            if self._events[0] is event:  # Unless a flood of events has pushed it out meanwhile.
                self._events.popleft()

    def _may_try(self, topic: str) -> bool:
        return self._refused.get(topic, 0.0) <= time.monotonic()

    async def _deliver(
        self,
        connection: Connection,
        topic: str,
        texts: list[str],
        *,
        retain: bool = False,
        expires_s: int | None = None,
    ) -> int:
        """Returns how many the broker took before it refused one."""
        refusals = await connection.deliver(topic, texts, retain=retain, expires_s=expires_s)
        taken = next((place for place, refusal in enumerate(refusals) if refusal), len(texts))
        if taken == len(texts):
            if self._refused.pop(topic, None) is not None:
                logger.info("%s: the broker takes %s again.", self._bed, topic)
            return taken
        if topic not in self._refused:
            self._explain_refusal(topic, refusals[taken])
        self._refused[topic] = time.monotonic() + _RETRY_REFUSED_S
        asyncio.get_running_loop().call_later(_RETRY_REFUSED_S + 0.1, self._wake)
        return taken

    def _explain_refusal(self, topic: str, reason: str | None) -> None:
        needs = f"writing {topic_of(self._bed, '#')}"
        if self._discovery:
            needs += f" and {self._discovery.topic}, and reading {BIRTH_TOPIC}"
        logger.warning(
            "%s: the broker refuses %s (%s). Stage messages wait for it; its ACL must allow %s.",
            *(self._bed, topic, reason, needs),
        )
