import os
from collections import deque
from pathlib import Path

_PIECE_BYTES = 2**20
_MAX_WAITING_BYTES = 64 * 2**20
_MAX_WAITING_BYTES_WHILE_FAILING = 4 * 2**20


class AppendFile:
    """An append-only private file. One thread calls ``append``, which never waits; another ``flush``.

    What cannot be written waits in memory. Beyond a limit it is dropped, and ``filler`` takes its place
    once the disk works again, so that every later byte is still at its right position.
    """

    def __init__(self, path: Path, *, filler: bytes) -> None:
        self.path = path
        self._filler = filler
        self._queue: deque[bytes | int] = deque()
        self._unwritten = bytearray()
        self._owed_filler_bytes = 0
        self._accepted_bytes = self._written_bytes = 0
        self._descriptor: int | None = None
        self._inode = self._length = 0
        self.failing = False

    @property
    def waiting_bytes(self) -> int:
        return self._accepted_bytes - self._written_bytes

    @property
    def is_in_place(self) -> bool:
        """Whether the path still leads to the open file, with all that was written to it."""
        try:
            status = self.path.stat()
        except FileNotFoundError:
            return False
        return (status.st_ino, status.st_size) == (self._inode, self._length)

    def open(self) -> None:
        """Opened again, it gives the file that is now at the path what that lacks of the former one."""
        flags = os.O_RDWR | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0)
        descriptor = os.open(self.path, flags, 0o600)
        try:
            if self._descriptor is not None:
                self._complete(descriptor, self._descriptor)
            status = os.fstat(descriptor)
        except OSError:
            os.close(descriptor)
            raise
        self.close()
        self._descriptor, self._inode, self._length = descriptor, status.st_ino, status.st_size

    def append(self, data: bytes) -> None:
        if self.waiting_bytes < (_MAX_WAITING_BYTES_WHILE_FAILING if self.failing else _MAX_WAITING_BYTES):
            self._queue_filler()
            self._accepted_bytes += len(data)
            self._queue.append(data)
        elif self._filler:
            self._owed_filler_bytes += len(data)

    def flush(self) -> int | None:
        """Hand all that waits to the system. If there was any, return the descriptor that needs a sync."""
        if self._descriptor is None or not (self._queue or self._unwritten):
            return None
        while self._refill():
            written = os.write(self._descriptor, self._unwritten)
            del self._unwritten[:written]
            self._written_bytes += written
            self._length += written
        return self._descriptor

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)

    def _complete(self, descriptor: int, former: int) -> None:
        length = os.fstat(descriptor).st_size
        if length > self._length and self._filler:
            raise OSError(f"{self.path.name} was replaced by a longer file")
        while length < self._length:
            os.lseek(former, length, os.SEEK_SET)
            wanted = min(self._length - length, _PIECE_BYTES)
            if not (piece := os.read(former, wanted)) and not self._filler:
                os.write(descriptor, b"\n")  # The log's last line is torn.
                return
            lost = b"" if piece else self._filler * (wanted // len(self._filler) + 2)
            length += os.write(descriptor, piece or lost[length % len(self._filler) :][:wanted])
        os.fsync(descriptor)

    def _queue_filler(self) -> None:
        if self._owed_filler_bytes:
            self._queue.append(self._owed_filler_bytes)
            self._owed_filler_bytes = 0

    def _refill(self) -> bool:
        while self._queue and len(self._unwritten) < _PIECE_BYTES:
            item = self._queue.popleft()
            if isinstance(item, int):
                if item > _PIECE_BYTES:
                    self._queue.appendleft(item - _PIECE_BYTES)
                item = self._filler * (min(item, _PIECE_BYTES) // len(self._filler))
                self._written_bytes -= len(item)  # Filler was never counted as waiting.
            self._unwritten += item
        return bool(self._unwritten)
