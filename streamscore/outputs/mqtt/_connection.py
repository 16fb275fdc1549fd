"""One connection to a broker, through aiomqtt. Its session is clean: the broker queues nothing for it."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Coroutine, Sequence
from contextlib import AsyncExitStack, suppress
from typing import Any, NamedTuple

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from paho.mqtt.subscribeoptions import SubscribeOptions

from streamscore.outputs.mqtt._broker_address import BrokerAddress
from streamscore.outputs.mqtt._client import Client, PublishRefusedError

_PING_EVERY_S = 10.0
_CONNECT_PATIENCE_S = 10.0
_JUST_HEARD_S = 0.05
_MOST_IN_FLIGHT = 20
_UNSUPPORTED_VERSION = 132
_KEEPALIVE_TIMEOUT = 141
# BrokerLink explains each failure once, where aiomqtt would log every attempt.
_SILENT = logging.Logger("aiomqtt", logging.CRITICAL)


class Will(NamedTuple):
    topic: str
    text: str


class Received(NamedTuple):
    topic: str
    payload: bytes
    retain: bool


class RefusedError(ConnectionError):
    def __init__(self, reason: ReasonCode) -> None:
        super().__init__(str(reason))
        self.code = reason.value


class ClosedError(ConnectionError):
    """The other side ended the connection."""


async def connect(address: BrokerAddress, identifier: str = "", will: Will | None = None) -> "Connection":
    """Prefer MQTT 5, as only there a broker tells that it refused a message. Failures raise OSError."""
    try:
        return await Connection(address, identifier, will, aiomqtt.ProtocolVersion.V5).opened()
    except RefusedError as error:
        if error.code != _UNSUPPORTED_VERSION:
            raise
    except ClosedError:
        pass  # Some older brokers hang up on a version that they do not know.
    return await Connection(address, identifier, will, aiomqtt.ProtocolVersion.V311).opened()


class Connection:
    """Whatever waits raises OSError once the connection is lost, or the broker has stopped answering."""

    def __init__(
        self, address: BrokerAddress, identifier: str, will: Will | None, version: aiomqtt.ProtocolVersion
    ) -> None:
        self.on_message: Callable[[Any], None] = lambda _: None
        self._client = Client(
            address.host,
            address.port,
            username=address.username,
            password=address.password,
            tls_context=address.tls,
            identifier=identifier,
            protocol=version,
            will=will and aiomqtt.Will(will.topic, will.text, qos=1, retain=True),
            keepalive=math.ceil(_PING_EVERY_S),
            timeout=_CONNECT_PATIENCE_S,
            logger=_SILENT,
        )
        self._is_version_5 = version == aiomqtt.ProtocolVersion.V5
        self._listeners: dict[str, Callable[[Received], None]] = {}
        self._calls: set[asyncio.Task[Any]] = set()
        self._goodbye = AsyncExitStack()
        self._changed = asyncio.Event()
        self._failure: OSError | None = None
        self._heard_at: float | None = None
        self._reading = asyncio.create_task(self._read())

    @property
    def most_in_flight(self) -> int:
        return min(_MOST_IN_FLIGHT, self._client.receive_maximum)

    async def opened(self) -> "Connection":
        try:
            await self.until(lambda: self._heard_at)
        except BaseException:
            self.abort()
            raise
        return self

    def send(self, topic: str, text: str) -> None:
        """At QoS 0."""
        self._start(self._client.publish(topic, text, timeout=math.inf))

    async def deliver(
        self, topic: str, texts: Sequence[str], *, retain: bool = False, expires_s: int | None = None
    ) -> list[str | None]:
        """At QoS 1. For each message, the broker's reason if it refused it."""
        properties = None
        if expires_s and self._is_version_5:
            properties = Properties(PacketTypes.PUBLISH)
            properties.MessageExpiryInterval = expires_s

        async def publish(text: str) -> str | None:
            try:
                await self._client.publish(topic, text, 1, retain, properties, timeout=math.inf)
            except PublishRefusedError as error:
                return str(error.rc)
            return None

        # The first goes alone, as some releases of mosquitto hang up after a refusal, which would hide it.
        (refusal,) = await self._ask(publish(texts[0]))
        return [refusal] * len(texts) if refusal else [None, *await self._ask(*map(publish, texts[1:]))]

    async def subscribe(self, topics: Sequence[str]) -> list[str]:
        """Their messages go to ``on_message``. Returns the topics that the broker refused."""
        (reasons,) = await self._ask(self._client.subscribe([(each, 1) for each in topics], timeout=math.inf))
        return [topic for topic, reason in zip(topics, reasons, strict=False) if reason.is_failure]

    def listen(self, topic: str, take: Callable[[Received], None], refused: Callable[[], None]) -> None:
        """Subscribe without waiting. Under MQTT 5, ``retain`` also marks a message retained just now."""

        async def subscribe() -> None:
            wanted: Any = SubscribeOptions(1, retainAsPublished=True) if self._is_version_5 else 1
            reasons: Any = await self._client.subscribe([(topic, wanted)], timeout=math.inf)
            if reasons[0].is_failure:
                refused()

        self._listeners[topic] = take
        self._start(subscribe())

    async def await_sign_of_life(self) -> None:
        if time.monotonic() - (self._heard_at or 0.0) > _JUST_HEARD_S:
            # aiomqtt has no ping. This changes nothing either, and every broker must answer it.
            await self._ask(self._client.unsubscribe("streamscore/sign-of-life", timeout=math.inf))

    async def until(self, condition: Callable[[], object]) -> None:
        """Only one task may wait. The condition is tested after each answer, and after ``wake``."""
        while not condition():
            if self._failure:
                raise self._failure
            self._changed.clear()
            await self._changed.wait()

    def wake(self) -> None:
        self._changed.set()

    async def say_goodbye(self) -> None:
        """The broker discards the will."""
        try:
            with suppress(aiomqtt.MqttError):
                await self._goodbye.aclose()
        finally:
            self.abort()

    def abort(self, error: OSError | None = None) -> None:
        """The broker sends the will, however late it learns of this."""
        self._failure = self._failure or error or ConnectionAbortedError("given up")
        self._client.hang_up()
        for call in self._calls:
            call.cancel()
        self.wake()

    async def _read(self) -> None:
        try:
            await self._goodbye.enter_async_context(self._client)
            if self._failure:  # It was given up while a thread of aiomqtt was still connecting.
                self._client.hang_up()
            self._heard_at = time.monotonic()
            self.wake()
            async for message in self._client.messages:
                received = Received(message.topic.value, message.payload, bool(message.retain))
                self._listeners.get(received.topic, self.on_message)(received)
        except aiomqtt.MqttError as error:
            self.abort(_as_os_error(error))
        finally:
            self.abort()

    async def _ask(self, *questions: Coroutine[Any, Any, Any]) -> list[Any]:
        calls = [self._start(question) for question in questions]
        await self.until(
            lambda: all(call.done() and not call.cancelled() and not call.exception() for call in calls)
        )
        self._heard_at = time.monotonic()
        return [call.result() for call in calls]

    def _start(self, work: Coroutine[Any, Any, Any]) -> "asyncio.Task[Any]":
        call = asyncio.create_task(work)
        self._calls.add(call)
        call.add_done_callback(self._finish)
        return call

    def _finish(self, call: "asyncio.Task[Any]") -> None:
        self._calls.discard(call)
        if not call.cancelled() and (error := call.exception()):
            self.abort(_as_os_error(error))
        self.wake()


def _as_os_error(error: BaseException) -> OSError:
    """aiomqtt wraps every failure, and the kind of the one inside decides what the user is told."""
    cause = error.__cause__ or error.__context__ or error
    if isinstance(error, MqttConnectError) and isinstance(error.rc, ReasonCode):
        return RefusedError(error.rc)
    if isinstance(cause, OSError):
        return cause
    if isinstance(cause, aiomqtt.MqttCodeError) and cause.rc == _KEEPALIVE_TIMEOUT:
        return TimeoutError("it does not answer")
    return ClosedError("it closed the connection")
