"""A connection to a broker that comes back by itself, and says why it was lost."""

import asyncio
import logging
import ssl
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from streamscore.core._errors import StreamscoreError
from streamscore.outputs.mqtt._broker_address import PASSWORD_VARIABLE, USERNAME_VARIABLE, BrokerAddress
from streamscore.outputs.mqtt._connection import (
    ClosedError,
    Connection,
    Received,
    RefusedError,
    Will,
    connect,
)

logger = logging.getLogger(__name__)

_FIRST_RETRY_S = 1.0
_SLOWEST_RETRY_S = 5.0
_START_WAIT_S = 3.0
_PROBE_PATIENCE_S = 2.0
_NOT_AUTHORISED = (134, 135)
# A rival comes back at once after its first eviction, so ours follows within its longest retry.
_EVICTED_SOON_S = 2 * _SLOWEST_RETRY_S
_FIRST_YIELD_S = 30.0
_LONGEST_YIELD_S = 300.0


class BrokerLink:
    """Runs ``session`` on each connection, until it returns. Cancelling ``run`` leaves the will in force."""

    def __init__(
        self,
        address: BrokerAddress,
        session: Callable[[Connection], Awaitable[None]],
        *,
        name: str,
        identifier: str = "",
        will: Will | None = None,
    ) -> None:
        self.connection: Connection | None = None
        self._address = address
        self._session = session
        self._name = name
        self._identifier = identifier
        self._will = will
        self._tried = asyncio.Event()
        self._refusal: str | None = None
        self._reported: str | None = None
        self._evictions = 0
        self._listeners: dict[str, Callable[[bytes, bool], None]] = {}

    @property
    def connected(self) -> bool:
        return self.connection is not None

    def subscribe(self, topic: str, listener: Callable[[bytes, bool], None]) -> None:
        """Call ``listener(payload, retained)`` on the loop for each message of one topic, without wildcards.

        The subscription is renewed on each connection. What was sent between two connections never arrives.
        """
        self._listeners[topic] = listener
        if self.connection:
            self._listen(self.connection, topic)

    async def await_first_attempt(self, *, may_refuse: bool = True) -> None:
        """Raise if the broker refuses us, which waiting will not mend. One that is down is no error."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._tried.wait(), _START_WAIT_S)
        self._tried.set()
        if self._refusal and may_refuse:
            raise StreamscoreError(self._refusal)
        if self._refusal:
            logger.warning("%s: %s", self._name, self._refusal)

    async def run(self) -> None:
        retry_s = _FIRST_RETRY_S
        while True:
            try:
                connection = await connect(self._address, self._identifier, self._will)
            except OSError as error:
                self._note_failure(await _explain_refusal(self._address, error), error)
                await asyncio.sleep(retry_s)
                retry_s = min(retry_s * 1.5, _SLOWEST_RETRY_S)
                continue
            retry_s, connected_at = _FIRST_RETRY_S, time.monotonic()
            try:
                await self._use(connection)
                return
            except OSError as error:
                await asyncio.sleep(await self._note_loss(error, time.monotonic() - connected_at))

    async def _use(self, connection: Connection) -> None:
        if self._reported:
            logger.info("%s: connected to the broker at %s.", self._name, self._address)
        self.connection, self._reported = connection, None
        self._tried.set()
        try:
            for topic in self._listeners:
                self._listen(connection, topic)
            await self._session(connection)
            await connection.say_goodbye()
        finally:
            self.connection = None
            connection.abort()

    def _listen(self, connection: Connection, topic: str) -> None:
        def take(message: Received) -> None:
            try:
                self._listeners[topic](message.payload, message.retain)
            except Exception:
                logger.exception("%s: a message on %s could not be handled.", self._name, topic)

        def warn() -> None:
            logger.warning("%s: the broker does not let us read %s: allow it.", self._name, topic)

        connection.listen(topic, take, warn)

    async def _note_loss(self, error: OSError, lasted_s: float) -> float:
        """Returns how long to stay away. Of two rivals, the first to be evicted twice gives way."""
        if not (self._identifier and isinstance(error, ClosedError) and await _is_running(self._address)):
            self._evictions = 0
            self._note_failure(None, error)
            return _FIRST_RETRY_S
        self._evictions = self._evictions + 1 if lasted_s < _EVICTED_SOON_S else 1
        wait_s = _FIRST_RETRY_S
        if self._evictions > 1:
            wait_s = min(_FIRST_YIELD_S * 2 ** min(self._evictions - 2, 10), _LONGEST_YIELD_S)
        self._reported = (
            f"The broker at {self._address} is running, but closed the connection, as it does when another "
            f"streamscore uses the same bed name: give each bed its own name with --bed. "
            f"Trying again in {wait_s:g} s."
        )
        logger.warning("%s: %s", self._name, self._reported)
        return wait_s

    def _note_failure(self, refusal: str | None, error: OSError) -> None:
        problem = refusal or f"The broker at {self._address} cannot be reached; trying again until it can."
        if refusal and not self._tried.is_set():
            self._refusal = refusal
        elif problem != self._reported:
            detail = str(error) or "it does not answer"
            if self._address.tls and isinstance(error, ssl.SSLError | ConnectionResetError) and not refusal:
                detail = f"the TLS handshake failed, as it does on a port for mqtt://. {error}".strip()
            logger.warning("%s: %s (%s)", self._name, problem, detail)
        self._reported = problem
        self._tried.set()


async def _is_running(address: BrokerAddress) -> bool:
    try:
        probe = await asyncio.wait_for(connect(address), _PROBE_PATIENCE_S)
        await probe.say_goodbye()
    except OSError as error:
        return isinstance(error, RefusedError)
    return True


async def _explain_refusal(address: BrokerAddress, error: OSError) -> str | None:
    if isinstance(error, RefusedError) and error.code in _NOT_AUTHORISED:
        return (
            f"The broker at {address} refused the user name or password: "
            f"check {USERNAME_VARIABLE} and {PASSWORD_VARIABLE}."
        )
    if isinstance(error, ssl.SSLCertVerificationError):
        cure = (
            f"check the host name, and that {address.ca_file} is the authority that signed it"
            if address.ca_file
            else "check the host name, or give its authority's certificate with --mqtt-ca"
        )
        reason = error.verify_message.rstrip(".")
        return f"The certificate of the broker at {address} is not trusted ({reason}): {cure}."
    if isinstance(error, ClosedError) and not address.tls and await _speaks_tls(address):
        encrypted = str(address).replace("mqtt", "mqtts", 1)
        return f"The broker at {address} takes only encrypted connections: give --mqtt {encrypted}."
    return None


async def _speaks_tls(address: BrokerAddress) -> bool:
    """The probe trusts no authority, so a TLS server shows by a certificate that fails."""
    try:
        distrustful = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        opening = asyncio.open_connection(address.host, address.port, ssl=distrustful)
        await asyncio.wait_for(opening, _PROBE_PATIENCE_S)
    except OSError as error:
        return isinstance(error, ssl.SSLCertVerificationError)
    return True
