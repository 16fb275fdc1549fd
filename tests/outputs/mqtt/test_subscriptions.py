"""A link's subscription, on mosquitto and on the embedded broker."""

import asyncio

import pytest
from support.commands import free_port, wait_until
from support.live import Subscriber

from streamscore.outputs.mqtt._broker_address import parse_broker_url
from streamscore.outputs.mqtt._broker_link import BrokerLink
from streamscore.outputs.mqtt._embedded_broker import embedded_broker

TOPIC = "streamscore/bed1/action"


@pytest.fixture(params=["mosquitto", "embedded"])
def address(request, loop_thread):
    if request.param == "embedded":
        return loop_thread.enter(embedded_broker("127.0.0.1", free_port()))
    return parse_broker_url(request.getfixturevalue("broker").url)


def test_a_subscription_is_renewed_and_gets_nothing_from_the_outage(address, loop_thread, caplog):
    heard, may_return = [], asyncio.Event()

    def listener(payload, retained):
        heard.append((payload, retained))
        if payload == b"first":
            raise KeyError

    async def session(connection):
        try:
            await connection.deliver("streamscore/bed1/status", ["online"])
            await connection.until(lambda: False)
        finally:
            await may_return.wait()

    def send(text, **options):
        sender.client.publish(TOPIC, text, qos=1, **options)
        sender.catch_up()

    async def stop():
        may_return.set()
        running[0].cancel()
        await asyncio.wait(running)

    with Subscriber(address.port) as sender:
        send("old", retain=True)
        link, running = BrokerLink(address, session, name="bed1", identifier="streamscore-bed1"), []
        link.subscribe(TOPIC, listener)
        loop_thread.run(lambda: running.append(asyncio.create_task(link.run())))
        loop_thread.at_end(stop)
        wait_until(lambda: heard)
        send("first")
        send("second")
        wait_until(lambda: len(heard) == 3)
        loop_thread.run(link.connection.abort)
        send("during the outage")
        loop_thread.run(may_return.set)
        wait_until(lambda: len(heard) == 4)
        send("third", retain=True)
        wait_until(lambda: len(heard) == 5)
    assert heard == [(b"old", True), (b"first", False), (b"second", False), (b"old", True), (b"third", True)]
    assert "could not be handled" in caplog.text
