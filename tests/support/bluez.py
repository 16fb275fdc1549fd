"""A stand-in for BlueZ on a D-Bus of its own, on which the real bleak finds and reads Muses."""

import asyncio
import shutil
import subprocess
import sys
import threading
import time

import pytest

if sys.platform == "linux":
    from dbus_fast import Message, MessageType, Variant
    from dbus_fast.aio import MessageBus

ADAPTER = "/org/bluez/hci0"
MUSE_SERVICE = "0000fe8d-0000-1000-8000-00805f9b34fb"
_CONFIG = """<busconfig><listen>unix:path={socket}</listen><auth>EXTERNAL</auth><policy context="default">
<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/>{rule}</policy></busconfig>"""
_SIGNATURES = {bool: "b", int: "n", str: "s", list: "as", bytes: "ay"}
_STEPS_AT_ONCE = 20


def _variants(properties):
    return {key: Variant(_SIGNATURES[type(value)], value) for key, value in properties.items()}


def _path(muse):
    return f"{ADAPTER}/dev_{muse.address.replace(':', '_')}"


def _characteristic_path(muse, number):
    return f"{_path(muse)}/service0010/char{0x100 + number:04x}"


class BlueZ:
    """Point DBUS_SYSTEM_BUS_ADDRESS at ``address``. With ``denies``, the bus refuses calls to it."""

    def __init__(self, folder, *muses, denies=False):
        if sys.platform != "linux" or not shutil.which("dbus-daemon"):
            pytest.skip("a stand-in for BlueZ needs Linux and dbus-daemon")
        self.muses = list(muses)
        self.has_adapter = self.is_powered = True
        self.refusals = 0
        rule = '<deny send_destination="org.bluez"/>' * denies
        (folder / "bus.conf").write_text(_CONFIG.format(socket=folder / "bus", rule=rule))
        command = ["dbus-daemon", f"--config-file={folder / 'bus.conf'}", "--nofork", "--print-address"]
        self._daemon = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True)
        self.address = self._daemon.stdout.readline().strip()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever)
        self._thread.start()
        self._bus = None
        self.start()

    def start(self):
        self._call(self._start())

    def crash(self):
        """The service ends without a word, and its connections with it."""
        self._call(self._crash())

    def drop(self, muse):
        self._call(self._drop(muse))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.crash()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        self._daemon.kill()
        self._daemon.communicate()

    def _call(self, coroutine):
        asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    async def _start(self):
        self._scanners, self._subscribed, self._listeners = set(), set(), []
        self._subscribers = {}
        self._sending = asyncio.Lock()
        self._bus = await MessageBus(bus_address=self.address).connect()
        self._bus.add_message_handler(self._answer)
        rule = "type='signal',member='NameOwnerChanged'"
        bus = ("org.freedesktop.DBus", "/org/freedesktop/DBus", "org.freedesktop.DBus")
        await self._bus.call(Message(*bus, "AddMatch", signature="s", body=[rule]))
        await self._bus.request_name("org.bluez")
        self._radio = asyncio.create_task(self._transmit())

    async def _crash(self):
        if self._bus:
            async with self._sending:
                self._radio.cancel()
            await asyncio.wait([self._radio])
            for muse in self.muses:
                muse.is_connected = muse.is_streaming = False
            bus, self._bus = self._bus, None
            bus.disconnect()
            await bus.wait_for_disconnect()

    async def _drop(self, muse):
        async with self._sending:
            self._disconnect(muse)

    async def _transmit(self):
        announced_s = 0.0
        while True:
            if self._scanners and time.monotonic() - announced_s > 0.02:
                announced_s = time.monotonic()
                for muse in self.muses:
                    if muse.is_in_reach and not muse.is_connected:
                        self._change(_path(muse), "Device1", RSSI=-60)
            async with self._sending:
                senders = [muse for muse in self.muses if muse.is_streaming and not muse.is_done]
                for muse in senders * _STEPS_AT_ONCE:
                    self._notify(muse, [] if muse.is_done else muse.step())
                if senders:
                    await self._wait_for_listeners()
                for muse in senders:
                    muse.last_sent_s = time.monotonic()
            await asyncio.sleep(0 if senders else 0.01)

    async def _wait_for_listeners(self):
        """A ping is answered after all that was sent before it."""
        for name in list(self._listeners):
            reply = await self._bus.call(Message(name, "/", "org.freedesktop.DBus.Peer", "Ping"))
            if reply.message_type == MessageType.ERROR:
                self._listeners.remove(name)

    def _objects(self):
        adapter = {"Address": "00:00:00:00:00:01", "Powered": self.is_powered, "Roles": ["central"]}
        objects = {ADAPTER: ("Adapter1", adapter)} if self.has_adapter else {}
        for muse in self.muses if self.has_adapter else ():
            objects[_path(muse)] = (
                "Device1",
                {
                    "Address": muse.address,
                    "Name": muse.name,
                    "Alias": muse.name,
                    "Adapter": ADAPTER,
                    "Paired": False,
                    "Connected": muse.is_connected,
                    "ServicesResolved": muse.is_connected,
                    "UUIDs": [MUSE_SERVICE],
                },
            )
            service = f"{_path(muse)}/service0010"
            objects[service] = "GattService1", {"UUID": MUSE_SERVICE, "Device": _path(muse), "Primary": True}
            for number in muse.characteristics:
                objects[_characteristic_path(muse, number)] = (
                    "GattCharacteristic1",
                    {
                        "UUID": f"273e{number:04x}-4c4d-454d-96be-f03bac821358",
                        "Service": service,
                        "Flags": ["notify", "write-without-response"],
                        "Notifying": _characteristic_path(muse, number) in self._subscribed,
                    },
                )
        return {path: {f"org.bluez.{kind}": _variants(each)} for path, (kind, each) in objects.items()}

    def _answer(self, call):
        if call.member == "NameOwnerChanged" and not call.body[2]:
            # As in BlueZ, a program's subscriptions end with it, and its connection does not.
            self._subscribed -= {path for path, name in self._subscribers.items() if name == call.body[0]}
        if call.message_type != MessageType.METHOD_CALL:
            return None
        if call.member == "GetManagedObjects":
            self._listeners.append(call.sender)
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [self._objects()])
        muse = next((muse for muse in self.muses if call.path.startswith(_path(muse))), None)
        if call.member == "StartDiscovery":
            self._scanners.add(call.sender)
        elif call.member == "StopDiscovery":
            self._scanners.discard(call.sender)
        elif muse and (fault := self._use(muse, call)):
            return Message.new_error(call, "org.bluez.Error.Failed", fault)
        return Message.new_method_return(call)

    def _use(self, muse, call):
        if call.member == "Connect":
            if self.refusals or not muse.is_in_reach:
                self.refusals = max(self.refusals - 1, 0)
                return "Software caused connection abort"
            muse.is_connected = True
            muse.connections += 1
            self._change(_path(muse), "Device1", Connected=True, ServicesResolved=True)
        elif call.member == "Disconnect":
            self._disconnect(muse)
        elif not muse.is_connected:
            return "Not connected"
        elif call.member == "StartNotify":
            self._subscribed.add(call.path)
            self._subscribers[call.path] = call.sender
        elif call.member == "WriteValue":
            self._notify(muse, muse.obey(bytes(call.body[0])))
        return None

    def _disconnect(self, muse):
        muse.is_connected = muse.is_streaming = False
        self._subscribed = {path for path in self._subscribed if not path.startswith(_path(muse))}
        self._change(_path(muse), "Device1", ServicesResolved=False, Connected=False)

    def _notify(self, muse, notifications):
        for number, data in notifications:
            if (path := _characteristic_path(muse, number)) in self._subscribed:
                self._change(path, "GattCharacteristic1", Value=data)

    def _change(self, path, kind, **properties):
        body = [f"org.bluez.{kind}", _variants(properties), []]
        self._bus.send(
            Message.new_signal(path, "org.freedesktop.DBus.Properties", "PropertiesChanged", "sa{sv}as", body)
        )
