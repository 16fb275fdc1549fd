"""A Hypnodyne ZMax as a link, through its maker's HDServer."""

import logging
import socket
import time
from contextlib import suppress

from streamscore.acquisition._link import Arrival, Link, SourceUnavailableError, describe_lead
from streamscore.acquisition._profiles import Profile
from streamscore.acquisition.network._address import Address
from streamscore.acquisition.network._decoders import ZMAX_CHANNELS, ZmaxDecoder
from streamscore.core._lead import LeadRequest

_log = logging.getLogger(__name__)

FIRST_SAMPLE_S = 10.0
# A connection can die without notice, as when Wi-Fi drops.
SILENT_S = 15.0

_RATE_HZ = 256.0
_CONNECT_S = 2.0
_RETRY_S = 0.5
_WAIT_S = 0.1
_RECEIVE_BYTES = 2**18


class ZmaxLink(Link):
    may_hide_loss = True

    def __init__(self, profile: Profile, address: Address, request: LeadRequest) -> None:
        request = profile.complete(request)
        self.lead, self._montage = describe_lead(
            profile,
            request,
            source=f"{profile.name}:{address}",
            rate_hz=request.rate_hz or _RATE_HZ,
            labels=ZMAX_CHANNELS,
            fallback=("EEG L",),
            is_connected=False,
        )
        self._address = address
        self._socket: socket.socket | None = None
        self._first: list[Arrival] = []
        self._connect()
        self._is_new = False
        deadline_s = time.monotonic() + FIRST_SAMPLE_S
        while not self._first:
            if self._socket is None or time.monotonic() > deadline_s:
                error = SourceUnavailableError(self.silence_cause)
                self.close()
                raise error
            self._first = self.receive()

    @property
    def silence_cause(self) -> str:
        if self._socket is None:
            return f"No ZMax server answers at {self._address}: start HDServer, or give zmax:HOST:PORT."
        return (
            f"{self.lead.source} sends no samples: with the headband on and its dongle plugged in, start "
            "HDRecorder beside HDServer, and press its Connect."
        )

    def receive(self) -> list[Arrival]:
        first, self._first = self._first, []
        if first:
            return first
        if self._socket is None:
            time.sleep(_RETRY_S)
            self._connect()
            return []
        data = None
        try:
            data = self._socket.recv(_RECEIVE_BYTES)
        except TimeoutError:
            pass
        except OSError:
            data = b""
        if data and len(rows := self._decoder.feed(data)):
            if is_new := self._is_new:
                _log.info("Reconnected to %s.", self.lead.source)
            self._heard_s, self._is_new = time.monotonic(), False
            return [Arrival(self._montage.apply(rows), reconnected=is_new)]
        if data == b"":
            self.close()
        elif time.monotonic() - self._heard_s > SILENT_S:
            self._connect()
        return []

    def close(self) -> None:
        connection, self._socket = self._socket, None
        if connection:
            connection.close()

    def _connect(self) -> None:
        connection = None
        with suppress(OSError):
            connection = socket.create_connection(self._address[:2], _CONNECT_S)
            connection.settimeout(_WAIT_S)
            connection.sendall(b"HELLO\n")
        stale, self._socket = self._socket, connection
        if stale:
            stale.close()
        self._decoder, self._heard_s, self._is_new = ZmaxDecoder(), time.monotonic(), True
