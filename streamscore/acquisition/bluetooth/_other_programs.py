"""Tells a headband that another program is reading from one that a killed program left connected."""

import sys


async def is_being_read(address: str) -> bool:
    """For a headband that is connected to this computer.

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
