"""Home Assistant without its web server, for its own Python. ``home_assistant.py`` starts it.

Its network has only loopback, so it reaches the broker through a Unix socket. Each line of standard input is
a request, which gets one line in answer.
"""

import asyncio
import fcntl
import json
import logging
import socket
import struct
import sys
from functools import partial

from homeassistant import auth, bootstrap, config, config_entries, core, loader
from homeassistant.exceptions import HomeAssistantError
from homeassistant.setup import async_setup_component

_SET_INTERFACE_FLAGS, _UP = 0x8914, 1


async def relay(broker_socket, reader, writer):
    async def copy(source, target):
        try:
            while data := await source.read(2**16):
                target.write(data)
        finally:
            target.close()

    broker_reader, broker_writer = await asyncio.open_unix_connection(broker_socket)
    await asyncio.gather(copy(reader, broker_writer), copy(broker_reader, writer), return_exceptions=True)


async def start(folder, port):
    hass = core.HomeAssistant(folder)
    hass.config.skip_pip = True
    loader.async_setup(hass)
    settings = await config.async_hass_config_yaml(hass)
    hass.config_entries = config_entries.ConfigEntries(hass, settings)
    await bootstrap.async_load_base_functionality(hass)
    hass.auth = await auth.auth_manager_from_config(hass, [], [])
    hass.config.components.update({"http", "file_upload"})
    await hass.async_start()
    flow = await hass.config_entries.flow.async_init("mqtt", context={"source": "user"})
    form = {"broker": "127.0.0.1", "port": port}
    form["other_settings"] = {"set_ca_cert": "off", "set_client_cert": False}
    done = await hass.config_entries.flow.async_configure(flow["flow_id"], form)
    assert done["type"] == "create_entry", done
    for integration in settings:
        assert await async_setup_component(hass, integration, settings), integration
    await hass.async_block_till_done()
    return hass


async def answer(hass, request):
    if "action" in request:
        try:
            await hass.services.async_call(*request["action"].split("."), request["data"], blocking=True)
        except (HomeAssistantError, ValueError) as error:
            return {"error": str(error)}
        return {}
    return {each.entity_id: {**each.attributes, "state": each.state} for each in hass.states.async_all()}


async def main(folder, broker_socket):
    with socket.socket() as control:
        fcntl.ioctl(control, _SET_INTERFACE_FLAGS, struct.pack("16sH22x", b"lo", _UP))
    server = await asyncio.start_server(partial(relay, broker_socket), "127.0.0.1", 0)
    hass = await start(folder, server.sockets[0].getsockname()[1])
    while line := await asyncio.to_thread(sys.stdin.readline):
        print(json.dumps(await answer(hass, json.loads(line)), default=str), flush=True)


if __name__ == "__main__":
    logging.basicConfig(level=logging.WARNING)
    asyncio.run(main(*sys.argv[1:]))
