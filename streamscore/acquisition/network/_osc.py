"""Mind Monitor as a link. OSC has no password, so it keeps to one sender."""

import errno
import ipaddress
import logging
import socket
import sys
import time
from contextlib import suppress
from typing import Any

import numpy as np

from streamscore.acquisition._link import Arrival, Link, SourceUnavailableError, describe_lead
from streamscore.acquisition._profiles import Profile
from streamscore.acquisition.bluetooth._decoders import CHANNELS, RATE_HZ
from streamscore.acquisition.network._address import Address, plain_ip
from streamscore.acquisition.network._decoders import osc_messages
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest

_log = logging.getLogger(__name__)

FIRST_SAMPLE_S = 10.0

_WAIT_S = 0.1
_RECEIVE_BUFFER_BYTES = 2**22
_MAX_DATAGRAM_BYTES = 2**16
_MAX_DATAGRAMS_AT_ONCE = 2048
# An app that is started again sends from another port.
_PORT_KEPT_S = 1.0
_BAD_FIT = 4


class OscLink(Link):
    may_hide_loss = True
    may_replay = False

    def __init__(self, profile: Profile, address: Address, request: LeadRequest) -> None:
        request = profile.complete(request)
        self._labels = profile.channels or CHANNELS
        self.lead, self._montage = describe_lead(
            profile,
            request,
            source=f"{profile.name}:{address}",
            rate_hz=request.rate_hz or RATE_HZ,
            labels=self._labels,
            is_connected=False,
        )
        self.battery_hours = profile.battery_hours
        self._address, self._sender = address, address.sender
        self._port = self._port_kept_until_s = 0.0
        self._ignored: str | None = None
        self._is_off_head, self._flags = False, 0
        self._poor_positions: list[int] = []
        self._socket = _listen(address)
        self._is_on_loopback = ipaddress.ip_address(plain_ip(self._socket.getsockname()[0])).is_loopback
        try:
            self._first = self._wait_for_samples()
        except BaseException:
            self.close()
            raise

    @property
    def silence_cause(self) -> str:
        if self._ignored:
            return (
                f"{self.lead.source} hears only {self._ignored}, and keeps to {self._sender}: if that is "
                f"your phone's address, start again with osc:{self._address},from={self._ignored}."
            )
        advice = "check that Mind Monitor is streaming OSC, with raw EEG, to this computer's address and port"
        if self._is_on_loopback:
            advice = f"it listens to this computer only, so for a phone give osc:0.0.0.0:{self._address.port}"
        elif sys.platform == "win32":
            advice += ", and that Windows Firewall allows Python on this network"
        return f"{self.lead.source} receives no EEG: {advice}."

    def receive(self) -> list[Arrival]:
        first, self._first = self._first, []
        return first or self._receive()

    def close(self) -> None:
        self._socket.close()

    def _wait_for_samples(self) -> list[Arrival]:
        deadline_s = time.monotonic() + FIRST_SAMPLE_S
        while not (arrivals := self._receive()):
            if time.monotonic() > deadline_s:
                raise SourceUnavailableError(self.silence_cause)
        _log.info("%s keeps to the sender at %s.", self.lead.source, self._sender)
        return arrivals

    def _receive(self) -> list[Arrival]:
        rows: list[list[float]] = []
        self._socket.settimeout(_WAIT_S)
        # Windows reports some faults of earlier datagrams here, and they are no reason to stop.
        with suppress(OSError):
            for count in range(_MAX_DATAGRAMS_AT_ONCE):
                self._take(*self._socket.recvfrom(_MAX_DATAGRAM_BYTES), rows)
                if not count:
                    self._socket.settimeout(0)
        if not rows:
            return []
        values = np.array(rows)
        picked = self._montage.apply(values, spare_column=True)
        picked[:, -1] = values[:, -1]
        return [Arrival(picked)]

    def _take(self, datagram: bytes, origin: Any, rows: list[list[float]]) -> None:
        for kind, values in osc_messages(datagram):
            is_eeg = kind == "eeg" and len(values) >= len(self._labels)
            if not self._is_ours(origin[0], origin[1], is_eeg=is_eeg):
                return
            if is_eeg:
                rows.append([*values[: len(self._labels)], self._flags])
            elif kind == "batt":
                self._note_battery(values[0] / 100)
            elif kind != "eeg":
                if kind == "horseshoe":
                    self._poor_positions = [at for at, fit in enumerate(values) if fit >= _BAD_FIT]
                else:
                    self._is_off_head = not values[0]
                self._flags = self._montage.contact_flags(
                    is_off_head=self._is_off_head, poor_positions=self._poor_positions
                )

    def _is_ours(self, host: str, port: int, *, is_eeg: bool) -> bool:
        host = host if host == self._sender else plain_ip(host)
        if is_eeg and self._sender is None:
            self._sender = host
        if host != self._sender:
            self._ignored = host if is_eeg else self._ignored
            return False
        now_s = time.monotonic()
        if port != self._port and now_s < self._port_kept_until_s:
            return False
        if is_eeg:
            # Some programs open a socket for each message, so only a port that repeats is kept to.
            self._port_kept_until_s = now_s + _PORT_KEPT_S if port == self._port else 0.0
            self._port, self._ignored = port, None
        return True


def _listen(address: Address) -> socket.socket:
    listener = socket.socket(socket.AF_INET6 if ":" in address.host else socket.AF_INET, socket.SOCK_DGRAM)
    with suppress(OSError):
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _RECEIVE_BUFFER_BYTES)
    try:
        listener.bind(address[:2])
    except OSError as error:
        listener.close()
        if error.errno == errno.EADDRINUSE:
            raise SourceUnavailableError(
                f"The port {address.port} is in use by another program or bed: stop that, or give another."
            ) from error
        if error.errno == errno.EACCES:
            raise StreamscoreError(
                f"The port {address.port} is not permitted: give one above 1023."
            ) from error
        # At boot the network may be later than we are.
        raise SourceUnavailableError(
            f"{address.host} is no address of this computer: give its own or 0.0.0.0, not the phone's."
        ) from error
    return listener
