"""Carries messages between a ward's supervisor and one of its workers, over a socket pair."""

import asyncio
import logging
import pickle
import socket
import struct
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Generic, TypeVar

logger = logging.getLogger(__name__)

# The length of a batch of messages, and when it left by the clock that all processes share.
_HEADER = struct.Struct("<Qd")
_CROWDED_BYTES = 2**24
_BATCH_BYTES = 2**19
_STALLED_AFTER_S = 3.0


_Sent = TypeVar("_Sent")
_Received = TypeVar("_Received")


class Channel(Generic[_Sent, _Received]):
    """Messages arrive in order. ``age_s`` tells how long ago the one that is being received was sent."""

    def __init__(self, connection: socket.socket, *, gather_s: float) -> None:
        self.age_s = 0.0
        self._connection = connection
        self._gather_s = gather_s
        self._loop = asyncio.get_running_loop()
        self._loop_thread = threading.get_ident()
        self._waiting: deque[tuple[float, bytes]] = deque()
        self._waiting_bytes = 0
        self._counting = threading.Lock()
        self._sent_at = time.monotonic()
        self._due = asyncio.Event()
        self._finishing = False

    def send(self, message: _Sent) -> None:
        """For any thread. One that floods the channel is slowed, but not by a side that has stalled."""
        packed = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
        with self._counting:
            is_first = not self._waiting
            self._waiting.append((time.monotonic(), packed))
            self._waiting_bytes += len(packed)
        if is_first:
            with suppress(RuntimeError):  # The loop has ended.
                self._loop.call_soon_threadsafe(self._due.set)
        while (
            self._waiting_bytes > _CROWDED_BYTES
            and threading.get_ident() != self._loop_thread
            and time.monotonic() - self._sent_at < _STALLED_AFTER_S
        ):
            time.sleep(0.02)

    def finish(self) -> None:
        """Have ``serve`` return once all messages have been sent."""
        self._finishing = True
        self._due.set()

    async def serve(self, receive: Callable[[_Received], None]) -> None:
        """Send and receive until either side finishes, or the other one dies."""
        reader, writer = await asyncio.open_connection(sock=self._connection, limit=_BATCH_BYTES)
        receiving = asyncio.create_task(self._receive(reader, receive))
        sending = asyncio.create_task(self._send(writer))
        try:
            await receiving
        finally:
            sending.cancel()
            writer.transport.abort()

    async def _send(self, writer: asyncio.StreamWriter) -> None:
        with suppress(OSError):
            while not self._finishing or self._waiting:
                if not self._waiting:
                    await self._due.wait()
                    self._due.clear()
                elif self._waiting_bytes < _BATCH_BYTES and not self._finishing:
                    await asyncio.sleep(self._gather_s)
                    writer.write(self._take_batch())
                else:
                    writer.write(self._take_batch())
                await writer.drain()
                self._sent_at = time.monotonic()
            writer.write_eof()

    def _take_batch(self) -> bytes:
        messages, size = [], 0
        with self._counting:
            oldest_at = self._waiting[0][0]
            while self._waiting and size < _BATCH_BYTES:
                messages.append(self._waiting.popleft()[1])
                size += len(messages[-1])
            self._waiting_bytes -= size
        batch = pickle.dumps(messages, pickle.HIGHEST_PROTOCOL)
        return _HEADER.pack(len(batch), oldest_at) + batch

    async def _receive(self, reader: asyncio.StreamReader, receive: Callable[[_Received], None]) -> None:
        with suppress(OSError, asyncio.IncompleteReadError):
            while True:
                size, oldest_at = _HEADER.unpack(await reader.readexactly(_HEADER.size))
                for packed in pickle.loads(await reader.readexactly(size)):
                    self.age_s = time.monotonic() - oldest_at
                    try:
                        receive(pickle.loads(packed))
                    except Exception:
                        logger.exception("A message between the ward's processes could not be taken.")
                await asyncio.sleep(0)
