"""The embedded broker, as paho and mosquitto's own clients see it."""

import random
import socket
import subprocess
from contextlib import suppress

import pytest
from support.commands import free_port, wait_until
from support.live import Subscriber, find_mosquitto

from streamscore.outputs.mqtt._connection import RefusedError, Will, connect
from streamscore.outputs.mqtt._embedded_broker import embedded_broker


@pytest.fixture
def address(loop_thread):
    return loop_thread.enter(embedded_broker("127.0.0.1", free_port()))


def seen(subscriber):
    subscriber.catch_up()
    return [
        (each.topic.removeprefix("streamscore/"), each.payload.decode(), each.qos, bool(each.retain))
        for each in subscriber.received
        if each.topic != "streamscore/mark"
    ]


def test_a_returning_subscriber_gets_the_log_and_nothing_of_the_past_present(address):
    with Subscriber(address.port, name="absent"):
        pass
    with Subscriber(address.port) as sender:
        for number in range(300):
            sender.client.publish("streamscore/bed1/live", "old")
            sender.client.publish("streamscore/bed1/stage", str(number), qos=1)
        sender.catch_up()
    with Subscriber(address.port, name="absent") as returned:
        assert seen(returned) == [("bed1/stage", str(number), 1, False) for number in range(300)]


def test_retained_messages_go_once_and_only_to_those_who_subscribe(address):
    with Subscriber(address.port) as first:
        first.client.subscribe("other/#")
        for topic, text in (("other/secret", "x"), ("streamscore/a", "kept"), ("streamscore/b", "gone")):
            first.client.publish(topic, text, qos=1, retain=True)
        first.client.publish("streamscore/b", "", qos=1, retain=True)
        first.catch_up()
        with Subscriber(address.port) as second:
            assert seen(second) == [("a", "kept", 1, True)]


def test_a_will_is_sent_on_eviction_and_loss_but_not_after_a_goodbye(address, loop_thread):
    def join(text):
        return loop_thread.run(connect, address, "bed", Will("streamscore/will", text))

    with Subscriber(address.port) as subscriber:
        join("evicted")
        loop_thread.run(join("polite").say_goodbye)
        subscriber.catch_up()
        loop_thread.run(join("lost").abort)
        wait_until(lambda: "lost" in subscriber.texts("streamscore/will"))
        assert subscriber.texts("streamscore/will") == ["evicted", "lost"]


def test_a_client_that_falls_silent_has_its_will_sent(address):
    will = b"\0\x10streamscore/will\0\4gone"
    hello = b"\0\4MQTT\4\x06\0\1\0\1x" + will  # A keep-alive of 1 s.
    with (
        Subscriber(address.port) as subscriber,
        socket.create_connection(("127.0.0.1", address.port)) as mute,
    ):
        mute.sendall(bytes([0x10, len(hello)]) + hello)
        wait_until(lambda: subscriber.texts("streamscore/will") == ["gone"])


@pytest.mark.parametrize(("flags", "answer"), [(b"\0", 2), (b"\2", 0)])
def test_a_client_without_a_name_needs_a_clean_session(address, flags, answer):
    with socket.create_connection(("127.0.0.1", address.port)) as client:
        client.sendall(b"\x10\x0c\0\4MQTT\4" + flags + b"\0\0\0\0")
        assert client.recv(4) == bytes([0x20, 2, 0, answer])
        assert not answer or client.recv(1) == b""


def test_a_wrong_password_evicts_nobody(loop_thread, monkeypatch):
    monkeypatch.setenv("STREAMSCORE_MQTT_USERNAME", "nurse")
    monkeypatch.setenv("STREAMSCORE_MQTT_PASSWORD", "right")
    address = loop_thread.enter(embedded_broker("127.0.0.1", free_port()))
    with Subscriber(address.port, username="nurse", password="right", name="bed") as subscriber:
        with pytest.raises(RefusedError):
            loop_thread.run(connect, type(address)(**vars(address) | {"password": "wrong"}), "bed")
        subscriber.catch_up()
        assert subscriber.connections == 1


@pytest.mark.parametrize("qos", ["0", "1", "2"])
def test_mosquitto_clients_can_use_it(address, qos):
    if not find_mosquitto("mosquitto_pub"):
        pytest.skip("mosquitto's clients are not installed")
    options = ["-h", "127.0.0.1", "-p", str(address.port), "-q", qos]
    subprocess.run(["mosquitto_pub", *options, "-t", "a/Zoë", "-m", "hi", "-r"], check=True, timeout=60)
    heard = subprocess.check_output(["mosquitto_sub", *options, "-t", "a/+", "-C", "1", "-v"], timeout=60)
    assert heard.decode() == "a/Zoë hi\n"


def test_bytes_that_are_not_mqtt_cost_only_their_own_connection(address):
    chance = random.Random(0)
    hello = b"\x10\x0d\0\4MQTT\4\2\0\0\0\1x"
    with Subscriber(address.port) as subscriber:
        for _ in range(100):
            with socket.create_connection(("127.0.0.1", address.port)) as client, suppress(ConnectionError):
                client.sendall(
                    hello[: chance.choice([0, 5, 99, 99])] + chance.randbytes(chance.randrange(40))
                )
        subscriber.catch_up()
        assert subscriber.connections == 1


def test_a_second_broker_cannot_share_the_port(address, loop_thread):
    with pytest.raises(OSError, match="in use"):
        loop_thread.enter(embedded_broker("127.0.0.1", address.port))
