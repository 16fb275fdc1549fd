"""The MQTT 3.1.1 broker that runs inside the process when there is no other.

amqtt reads and writes its packets. amqtt's own broker cannot serve: it queues QoS 0 messages for absent
clients, sends every client the retained topics of all, and lets a wrong password evict a client.
"""

import asyncio
import hmac
import logging
import re
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from typing import Any

from amqtt.adapters import BufferReader, StreamReaderAdapter
from amqtt.mqtt import packet as kinds
from amqtt.mqtt import packet_class
from amqtt.mqtt.connack import (
    CONNECTION_ACCEPTED,
    IDENTIFIER_REJECTED,
    NOT_AUTHORIZED,
    UNACCEPTABLE_PROTOCOL_VERSION,
    ConnackPacket,
)
from amqtt.mqtt.packet import MQTTFixedHeader
from amqtt.mqtt.pingresp import PingRespPacket
from amqtt.mqtt.puback import PubackPacket
from amqtt.mqtt.pubcomp import PubcompPacket
from amqtt.mqtt.publish import PublishPacket
from amqtt.mqtt.pubrec import PubrecPacket
from amqtt.mqtt.suback import SubackPacket
from amqtt.mqtt.unsuback import UnsubackPacket

from streamscore.core._errors import StreamscoreError
from streamscore.outputs.mqtt._broker_address import (
    PASSWORD_VARIABLE,
    USERNAME_VARIABLE,
    BrokerAddress,
    credentials_from_environment,
)
from streamscore.outputs.mqtt._routing import Message, Router, Session
from streamscore.outputs.page._access import is_loopback

logger = logging.getLogger(__name__)

_VERSION = 4
_GREETING_PATIENCE_S = 10.0
_MAX_PACKET_BYTES = 2**20
# Beyond this a subscriber is not keeping up, and what is only true now would reach it late.
_CONGESTED_BYTES = 2**16
_HANDOVER_S = 0.3
_REFUSED_FILTER = 0x80
_MAX_LEVELS = 100
_FILTER = re.compile(r"((\+|[^/+#]*)/)*(\+|#|[^/+#]*)")


@asynccontextmanager
async def embedded_broker(host: str, port: int) -> AsyncIterator[BrokerAddress]:
    """Serve MQTT, and yield the address to connect to. A busy port raises OSError."""
    username, password = credentials_from_environment()
    if (password or not is_loopback(host)) and not (username and password):
        raise StreamscoreError(
            f"The embedded broker on {host} needs a user name and a password: set {USERNAME_VARIABLE} and "
            f"{PASSWORD_VARIABLE}, or neither for a --broker address on 127.0.0.1."
        )
    router, clients = Router(), dict[_Client, Any]()
    sign_in = f"{username}\0{password}".encode() if password else None

    async def serve(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        client = _Client(router, reader, writer)
        clients[client] = asyncio.current_task()
        await client.serve(sign_in)
        del clients[client]

    # asyncio asks to reuse the address only on POSIX. On Windows that would let two brokers share the port.
    server = await asyncio.start_server(serve, host, port, backlog=1024)
    try:
        reachable_host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        yield BrokerAddress(host=reachable_host, port=port, username=username, password=password)
    finally:
        server.close()
        await asyncio.sleep(_HANDOVER_S)
        for client in clients:
            client.hang_up()
        if clients:
            await asyncio.wait(clients.values(), timeout=1)


class _Client:
    def __init__(self, router: Router, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._router = router
        self._reader = reader
        self._transport = writer.transport
        self._session: Session | None = None
        self._will: Message | None = None
        self._patience_s: float | None = _GREETING_PATIENCE_S

    async def serve(self, sign_in: bytes | None) -> None:
        try:
            if session := self._admit(await self._read(), sign_in):
                while (packet := await self._read()).fixed_header.packet_type != kinds.DISCONNECT:
                    self._answer(session, packet)
                self._will = None
        except Exception as error:  # amqtt raises all kinds of errors for what is not MQTT.
            logger.debug("A client of the embedded broker was dropped: %r", error)
        finally:
            self.hang_up()

    def send(self, message: Message, number: int | None, *, again: bool = False) -> None:
        if message.qos or self._transport.get_write_buffer_size() < _CONGESTED_BYTES:
            self._write(
                PublishPacket.build(message.topic, message.data, number, again, message.qos, message.retain)
            )

    def hang_up(self) -> None:
        self._transport.abort()
        session, self._session = self._session, None
        if session:
            self._router.leave(session)
            if self._will:
                self._router.publish(self._will)

    async def _read(self) -> Any:
        async with asyncio.timeout(self._patience_s):
            header = await MQTTFixedHeader.from_stream(StreamReaderAdapter(self._reader))
            if header is None or header.remaining_length > _MAX_PACKET_BYTES:
                raise ConnectionError("it has gone, or its packet is too large")
            body = await self._reader.readexactly(header.remaining_length)
        if self._transport.is_closing() and not self._session:
            raise ConnectionError("it was evicted")
        return await packet_class(header).from_stream(BufferReader(body), fixed_header=header)

    def _write(self, packet: Any) -> None:
        if not self._transport.is_closing():
            self._transport.write(packet.to_bytes())

    def _admit(self, hello: Any, sign_in: bytes | None) -> Session | None:
        if hello.proto_level != _VERSION:
            self._write(ConnackPacket.build(0, UNACCEPTABLE_PROTOCOL_VERSION))
            return None
        if sign_in and not hmac.compare_digest(f"{hello.username}\0{hello.password}".encode(), sign_in):
            self._write(ConnackPacket.build(0, NOT_AUTHORIZED))
            return None
        # MQTT-3.1.3-8: a session without a name could never be resumed. amqtt makes one up for it.
        if hello.payload.client_id_is_random and not hello.clean_session_flag:
            self._write(ConnackPacket.build(0, IDENTIFIER_REJECTED))
            return None
        if hello.will_flag:
            self._will = _message(
                hello.will_topic, hello.will_message, hello.will_qos, hello.will_retain_flag
            )
        self._patience_s = 1.5 * hello.keep_alive or None
        session, was_there = self._router.join(hello.client_id, is_persistent=not hello.clean_session_flag)
        self._session = session
        self._write(ConnackPacket.build(int(was_there), CONNECTION_ACCEPTED))
        session.resume(self)
        return session

    def _answer(self, session: Session, packet: Any) -> None:
        number: Any = getattr(packet.variable_header, "packet_id", None)
        match packet.fixed_header.packet_type:
            case kinds.PUBLISH:
                self._take(session, packet, number)
            case kinds.PUBACK:
                session.acknowledge(number)
            case kinds.PUBREL:
                session.unreleased.discard(number)
                self._write(PubcompPacket.build(number))
            case kinds.SUBSCRIBE:
                self._subscribe(session, packet.payload.topics, number)
            case kinds.UNSUBSCRIBE:
                for topic_filter in packet.payload.topics:
                    self._router.unsubscribe(session, topic_filter)
                self._write(UnsubackPacket.build(number))
            case kinds.PINGREQ:
                self._write(PingRespPacket.build())
            case other:
                raise ConnectionError(f"a client may not send a packet of type {other}")

    def _take(self, session: Session, packet: Any, number: int) -> None:
        if not (packet.qos == 2 and number in session.unreleased):
            self._router.publish(_message(packet.topic_name, packet.data, packet.qos, packet.retain_flag))
        if packet.qos == 1:
            self._write(PubackPacket.build(number))
        elif packet.qos == 2:
            session.unreleased.add(number)
            self._write(PubrecPacket.build(number))

    def _subscribe(self, session: Session, wanted: list[tuple[str, int]], number: int) -> None:
        granted = [min(qos, 1) if _is_filter(topic) else _REFUSED_FILTER for topic, qos in wanted]
        self._write(SubackPacket.build(number, granted))
        for (topic_filter, _), qos in zip(wanted, granted, strict=True):
            if qos != _REFUSED_FILTER:
                self._router.subscribe(session, topic_filter, qos)


def _is_filter(text: str) -> bool:
    return bool(text and text.count("/") < _MAX_LEVELS and _FILTER.fullmatch(text))


def _message(topic: str, data: bytes | None, qos: int, retain: bool) -> Message:
    if not topic or "+" in topic or "#" in topic:
        raise ConnectionError(f"{topic!r} is no topic")
    return Message(topic, bytes(data or b""), min(qos, 1), retain)
