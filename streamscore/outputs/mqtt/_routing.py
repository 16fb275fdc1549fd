"""What the embedded broker knows: its clients' sessions and the retained messages. No I/O."""

import time
from collections import deque
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from paho.mqtt.matcher import MQTTMatcher

_KEEP_ABSENT_SESSIONS_S = 12 * 3600
_MAX_QUEUED = 50_000
_MAX_IN_FLIGHT = 100


class Message(NamedTuple):
    topic: str
    data: bytes
    qos: int
    retain: bool = False


class Peer(Protocol):
    """A connected client."""

    def send(self, message: Message, number: int | None, *, again: bool = False) -> None: ...

    def hang_up(self) -> None:
        """End the connection, and have left its session before returning."""


@dataclass(eq=False)
class Session:
    """Only QoS 1 messages wait in it, so an absent subscriber never gets an old ``live`` message."""

    identifier: str
    is_persistent: bool
    peer: Peer | None = None
    left_at: float = 0.0
    filters: set[str] = field(default_factory=set)
    # The numbers of QoS 2 messages that were passed on, and that the client may still repeat.
    unreleased: set[int] = field(default_factory=set)
    _queued: deque[Message] = field(default_factory=lambda: deque(maxlen=_MAX_QUEUED))
    _in_flight: dict[int, Message] = field(default_factory=dict)
    _last_number: int = 0

    def resume(self, peer: Peer) -> None:
        self.peer = peer
        for number, message in self._in_flight.items():
            peer.send(message, number, again=True)
        self._send_queued()

    def offer(self, message: Message) -> None:
        if message.qos:
            self._queued.append(message)
            self._send_queued()
        elif self.peer:
            self.peer.send(message, None)

    def acknowledge(self, number: int) -> None:
        self._in_flight.pop(number, None)
        self._send_queued()

    def _send_queued(self) -> None:
        while self.peer and self._queued and len(self._in_flight) < _MAX_IN_FLIGHT:
            self._last_number = self._last_number % 0xFFFF + 1
            if self._last_number not in self._in_flight:
                message = self._in_flight[self._last_number] = self._queued.popleft()
                self.peer.send(message, self._last_number)


class Router:
    def __init__(self) -> None:
        self._sessions: dict[str, Session] = {}
        self._retained: dict[str, Message] = {}
        self._subscribers: dict[str, dict[Session, int]] = {}
        self._matcher = MQTTMatcher()

    def join(self, identifier: str, *, is_persistent: bool) -> tuple[Session, bool]:
        """A client's session, and whether it was there. A client of the same name is evicted."""
        if (earlier := self._sessions.get(identifier)) and earlier.peer:
            earlier.peer.hang_up()
        expired_at = time.monotonic() - _KEEP_ABSENT_SESSIONS_S
        for session in list(self._sessions.values()):
            is_replaced = session.identifier == identifier and not is_persistent
            if not session.peer and (is_replaced or session.left_at < expired_at):
                self._forget(session)
        was_there = identifier in self._sessions
        return self._sessions.setdefault(identifier, Session(identifier, is_persistent)), was_there

    def leave(self, session: Session) -> None:
        session.peer, session.left_at = None, time.monotonic()
        if not session.is_persistent:
            self._forget(session)

    def subscribe(self, session: Session, topic_filter: str, qos: int) -> None:
        session.filters.add(topic_filter)
        subscribers = self._matcher[topic_filter] = self._subscribers.setdefault(topic_filter, {})
        subscribers[session] = qos
        alone = MQTTMatcher()
        alone[topic_filter] = True
        for message in self._retained.values():
            if any(alone.iter_match(message.topic)):
                session.offer(message._replace(qos=min(message.qos, qos)))

    def unsubscribe(self, session: Session, topic_filter: str) -> None:
        if topic_filter in session.filters:
            session.filters.remove(topic_filter)
            del self._subscribers[topic_filter][session]
            if not self._subscribers[topic_filter]:
                del self._subscribers[topic_filter], self._matcher[topic_filter]

    def publish(self, message: Message) -> None:
        if message.retain and message.data:
            self._retained[message.topic] = message
        elif message.retain:
            self._retained.pop(message.topic, None)
        wanted: dict[Session, int] = {}
        for subscribers in self._matcher.iter_match(message.topic):
            for session, qos in subscribers.items():
                wanted[session] = max(qos, wanted.get(session, 0))
        for session, qos in wanted.items():
            # MQTT 3.1.1 clears the flag here, but a bed must see it to refuse a retained command.
            is_command = session.identifier.startswith("streamscore-") and message.topic.endswith("/action")
            retain = message.retain and is_command
            session.offer(Message(message.topic, message.data, min(message.qos, qos), retain))

    def _forget(self, session: Session) -> None:
        for topic_filter in list(session.filters):
            self.unsubscribe(session, topic_filter)
        del self._sessions[session.identifier]
