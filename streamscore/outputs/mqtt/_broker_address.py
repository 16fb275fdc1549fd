"""Where a broker is, and how to sign in to it."""

import os
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote, urlsplit

from streamscore.core._errors import StreamscoreError, naming

USERNAME_VARIABLE = "STREAMSCORE_MQTT_USERNAME"
PASSWORD_VARIABLE = "STREAMSCORE_MQTT_PASSWORD"
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}


@dataclass(frozen=True, kw_only=True)
class BrokerAddress:
    """Its text form is safe to log."""

    host: str
    port: int
    username: str | None = field(default=None, repr=False)
    password: str | None = field(default=None, repr=False)
    tls: ssl.SSLContext | None = None
    ca_file: Path | None = None

    def __str__(self) -> str:
        return f"{'mqtts' if self.tls else 'mqtt'}://{_join_host_and_port(self.host, self.port)}"


def _join_host_and_port(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def credentials_from_environment() -> tuple[str | None, str | None]:
    return os.environ.get(USERNAME_VARIABLE) or None, os.environ.get(PASSWORD_VARIABLE) or None


def parse_broker_url(url: str, *, ca_file: Path | None = None) -> BrokerAddress:
    """Read ``mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]``. No error repeats it, as it may hold a password."""
    try:
        parts = urlsplit(url.strip())
        host, port = parts.hostname, _DEFAULT_PORTS[parts.scheme] if parts.port is None else parts.port
        if (
            not host
            or not host.encode("idna")
            or not port
            or parts.path.strip("/") + parts.query + parts.fragment
        ):
            raise ValueError
    except (KeyError, ValueError):
        raise StreamscoreError(
            naming("{mqtt} takes mqtt://HOST:PORT, mqtts://HOST:PORT or off; ")
            + f"a password with special characters is best given in {PASSWORD_VARIABLE}."
        ) from None
    if ca_file and parts.scheme != "mqtts":
        raise StreamscoreError(
            naming("{mqtt_ca} is for an encrypted connection: give {mqtt} mqtts://HOST:PORT.")
        )
    username, password = credentials_from_environment()
    username = unquote(parts.username) if parts.username else username
    password = unquote(parts.password) if parts.password else password
    if password and not username:
        raise StreamscoreError(f"The broker's password needs a user name: set {USERNAME_VARIABLE}.")
    tls = _checking_context(ca_file) if parts.scheme == "mqtts" else None
    return BrokerAddress(host=host, port=port, username=username, password=password, tls=tls, ca_file=ca_file)


class _TlsSocket(ssl.SSLSocket):
    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()  # paho would leave it open, on every attempt.
            raise


def _checking_context(ca_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise StreamscoreError(
            f"{ca_file} cannot be read as a PEM certificate ({error.strerror}): " + naming("check {mqtt_ca}.")
        ) from error
    # Python 3.13 turned this on. It rejects an authority without the extension keyUsage, which is what
    # mosquitto's manual has its users make. The chain, the dates and the host name are still checked.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.sslsocket_class = _TlsSocket
    return context
