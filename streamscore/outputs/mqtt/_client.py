"""aiomqtt's client, with what a bed needs on top. No other module touches aiomqtt's private names."""

import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import aiomqtt


class PublishRefusedError(aiomqtt.MqttCodeError):
    """The broker acknowledged a message with a reason of failure, which only MQTT 5 can give."""


class Client(aiomqtt.Client):
    """Reports refused messages, a hang-up during the greeting and the broker's limit, and can hang up."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.receive_maximum = 0xFFFF
        self._refusals: dict[int, Any] = {}

    def hang_up(self) -> None:
        """Leave without DISCONNECT, so that the broker sends the will."""
        if isinstance(connection := self._client.socket(), socket.socket):
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)  # Beneath TLS, which would say goodbye.

    def _on_connect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any = None) -> None:
        self.receive_maximum = getattr(properties, "ReceiveMaximum", self.receive_maximum)
        super()._on_connect(client, data, flags, reason, properties)

    def _on_disconnect(self, client: Any, data: Any, flags: Any, reason: Any, properties: Any = None) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttCodeError(reason))
        elif not self._connected.cancelled():
            super()._on_disconnect(client, data, flags, reason, properties)

    def _on_publish(self, client: Any, data: Any, mid: int, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._refusals[mid] = reason
        super()._on_publish(client, data, mid, reason, properties)

    @contextmanager
    def _pending_call(self, mid: int, value: Any, pending_dict: dict[int, Any]) -> Iterator[None]:
        with super()._pending_call(mid, value, pending_dict):
            yield
        if mid in self._refusals:
            raise PublishRefusedError(self._refusals.pop(mid))

    def _on_socket_register_write(self, client: Any, data: Any, sock: Any) -> None:
        """aiomqtt watches the socket one turn of the loop later, when a lost one is already closed."""

        def watch() -> None:
            if sock is client.socket():
                self._loop.add_writer(sock.fileno(), client.loop_write)

        self._loop.call_soon_threadsafe(watch)
