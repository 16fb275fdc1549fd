"""Finds Muses, keeps two beds from sharing one, and says why Bluetooth cannot be used."""

import asyncio
import logging
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from bleak import BleakAdapter, BleakScanner
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError
from filelock import FileLock, Timeout
from platformdirs import user_cache_path

from streamscore.acquisition._link import SourceUnavailableError
from streamscore.storage._text import printable

# bleak logs what it then recovers from, or raises.
logging.getLogger("bleak").setLevel(logging.CRITICAL)

_SERVICE = "0000fe8d-0000-1000-8000-00805f9b34fb"
_MUSE_NAME = re.compile(r"Muse(?![a-z])")
_NO_SIGNAL_DBM = -127
_LOOK_S = 0.05
# The system may take this long to start and stop a scan.
_PATIENCE_S = 10.0

_SWITCH_ON = (
    " with `bluetoothctl power on`. If it is blocked, as on some new Raspberry Pis, first run "
    "`sudo rfkill unblock bluetooth`"
)
_PERMIT = {
    "linux": "join the group with `sudo usermod -aG bluetooth $USER`, and log in again",
    "darwin": "allow it for your terminal in System Settings, under Privacy & Security",
}.get(sys.platform, "allow it in the system's privacy settings")
_DENIED = f"There is no permission to use Bluetooth: {_PERMIT}."
_NO_ADAPTER = (
    "This computer has no Bluetooth LE adapter: plug one in, or use a phone with Mind Monitor (osc:PORT)."
)
_OFF = f"Bluetooth is switched off: switch it on{_SWITCH_ON if sys.platform == 'linux' else ''}."
_ASKING = (
    "macOS is probably asking whether this program may use Bluetooth: answer its dialog on the Mac's own "
    "screen, or allow it in System Settings, under Privacy & Security."
)
_NO_SERVICE = "The Bluetooth service is not running: install bluez, and run `sudo systemctl start bluetooth`."
_CURES = {
    "NO_BLUETOOTH": _NO_ADAPTER,
    "NO_BLE_CENTRAL_ROLE": _NO_ADAPTER,
    "POWERED_OFF": _OFF,
    "NotReady": _OFF,
    "Blocked": _OFF,
    "DENIED_BY_USER": _DENIED,
    "DENIED_BY_SYSTEM": _DENIED,
    "DENIED_BY_UNKNOWN": _DENIED,
    "AccessDenied": _DENIED,
    "NotAuthorized": _DENIED,
    "NotPermitted": _DENIED,
    "ServiceUnknown": _NO_SERVICE,
    "NameHasNoOwner": _NO_SERVICE,
    "NoSuchUnit": _NO_SERVICE,
}


class Headband(NamedTuple):
    """``signal_dbm`` is None for one that is connected to this computer, and so does not announce itself.

    ``is_being_read`` says that a running program holds that connection.
    """

    name: str
    device: BLEDevice
    signal_dbm: int | None
    is_being_read: bool = False

    @property
    def address(self) -> str:
        return self.device.address.upper()

    def goes_by(self, wanted: str) -> bool:
        """Its address, its name or the digits that end it; ``Muse-1A2B`` also means ``MuseS-1A2B``."""
        key, digits = wanted.strip().upper(), self.name.upper().rpartition("-")[2]
        return key in (self.name.upper(), digits, f"MUSE-{digits}") or (
            key.replace("-", ":") == self.address.replace("-", ":")
        )


async def scan(duration_s: float, *, until: Callable[[list[Headband], float], object]) -> list[Headband]:
    """``until`` is given those found and the seconds gone by, and may end it early."""
    found: dict[str, Headband] = {}
    being_read: set[str] = set()

    def note(device: BLEDevice, advertisement: AdvertisementData | None = None) -> None:
        name = (advertisement.local_name if advertisement else None) or device.name or ""
        if _MUSE_NAME.match(name):
            is_heard = advertisement and advertisement.rssi != _NO_SIGNAL_DBM
            signal_dbm = advertisement.rssi if advertisement and is_heard else None
            found[device.address] = Headband(
                printable(name), device, signal_dbm, device.address in being_read
            )

    clock = asyncio.get_running_loop().time
    try:
        async with asyncio.timeout(duration_s + _PATIENCE_S), BleakScanner(note):
            # BlueZ keeps the connection of a program that was killed.
            with suppress(BleakError, NotImplementedError):
                for device in await (await BleakAdapter.get()).get_connected_devices([_SERVICE]):
                    if await _is_being_read(device.address.upper()):
                        being_read.add(device.address)
                    note(device)
            began_s = clock()
            while (gone_s := clock() - began_s) < duration_s and not until(list(found.values()), gone_s):
                await asyncio.sleep(_LOOK_S)
    except Exception as error:
        raise SourceUnavailableError(_cure(error)) from error
    return sorted(found.values(), key=lambda headband: (headband.name, headband.address))


async def _is_being_read(address: str) -> bool:
    """Tells a headband that another program is reading from one that a killed program left connected.

    macOS and Windows end a connection with its program. BlueZ keeps it, but ends the subscriptions.
    """
    if sys.platform != "linux":
        return True
    else:  # noqa: RET505 (mypy follows sys.platform through else only)
        from dbus_fast import BusType, Message
        from dbus_fast.aio import MessageBus

        bus = await MessageBus(bus_type=BusType.SYSTEM).connect()
        try:
            reply = await bus.call(
                Message("org.bluez", "/", "org.freedesktop.DBus.ObjectManager", "GetManagedObjects")
            )
        finally:
            bus.disconnect()
            await bus.wait_for_disconnect()
        objects = reply.body[0] if reply.signature == "a{oa{sa{sv}}}" else {}
        return any(
            name in ("Notifying", "NotifyAcquired") and state.value
            for path, interfaces in objects.items()
            if f"/dev_{address.replace(':', '_')}/" in path
            for name, state in interfaces.get("org.bluez.GattCharacteristic1", {}).items()
        )


def _cure(error: Exception) -> str:
    if isinstance(error, BleakBluetoothNotAvailableError) and error.reason.name in _CURES:
        return _CURES[error.reason.name]
    if isinstance(error, BleakDBusError) and (kind := error.dbus_error.rpartition(".")[2]) in _CURES:
        return _CURES[kind]
    if isinstance(error, TimeoutError) and sys.platform == "darwin":
        return _ASKING
    if isinstance(error, PermissionError):
        return _DENIED
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) and sys.platform == "linux":
        return _NO_SERVICE
    return f"Bluetooth cannot be used ({describe_error(error)}): switch it off and on again."


def describe_error(error: BaseException) -> str:
    return (
        "no answer in time" if isinstance(error, TimeoutError) else printable(str(error) or repr(error), 120)
    )


class Claim:
    """One bed's hold on a headband. It lasts through drops, and ends with the process at the latest."""

    def __init__(self, address: str) -> None:
        path = user_cache_path("streamscore") / "headbands" / f"{re.sub('[^0-9A-Z]', '', address)}.lock"
        self._lock = FileLock(path, thread_local=False)

    def take(self) -> bool:
        try:
            self._lock.acquire(blocking=False)
        except Timeout:
            return False
        except OSError:  # A folder that cannot be written must not keep the night from being scored.
            pass
        return True

    def release(self) -> None:
        self._lock.release()

    def is_free(self) -> bool:
        is_free = self.take()
        self.release()
        return is_free
