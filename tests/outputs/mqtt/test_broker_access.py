import json
import os
import signal
import subprocess

import paho.mqtt.client as paho
import pytest
import trustme
from support.commands import free_port, run_cli, wait_until
from support.live import Mosquitto, Running, Subscriber, find_mosquitto, is_listening

PASSWORD = "s3cret p@ss/word"
SIGN_IN = {"STREAMSCORE_MQTT_USERNAME": "nurse", "STREAMSCORE_MQTT_PASSWORD": PASSWORD}


@pytest.fixture(scope="module")
def secured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secured")
    authority = trustme.CA()
    authority.cert_pem.write_to_path(folder / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(folder / "server.pem")
    settings = [
        f"certfile {folder}/server.pem",
        f"keyfile {folder}/server.pem",
        f"password_file {folder}/users",
    ]
    with Mosquitto(folder, settings) as broker:
        subprocess.run(
            [find_mosquitto("mosquitto_passwd"), "-c", "-b", folder / "users", "nurse", PASSWORD], check=True
        )
        yield broker.start().port, folder / "ca.pem"


def replay(path, out, *options, env):
    result = run_cli(
        "run", path, "--speed", "max", "--http", "off", "--out", out, *options, env=os.environ | env
    )
    assert "s3cret" not in result.stdout + result.stderr
    return result


@pytest.mark.parametrize(("user_part", "env"), [("", SIGN_IN), ("nurse:s3cret%20p%40ss%2Fword@", {})])
def test_tls_with_a_password(tmp_path, hour_edf, secured, user_part, env):
    port, ca_file = secured
    with Subscriber(port, username="nurse", password=PASSWORD, ca_file=ca_file) as subscriber:
        url = f"mqtts://{user_part}127.0.0.1:{port}"
        assert replay(hour_edf, tmp_path, "--mqtt", url, "--mqtt-ca", ca_file, env=env).returncode == 0
        wait_until(lambda: len(subscriber.payloads("stage")) == 120)
    assert not any(b"s3cret" in path.read_bytes() for path in tmp_path.rglob("*") if path.is_file())


@pytest.mark.parametrize(
    ("host", "trusted", "password", "words"),
    [
        ("127.0.0.1", True, "s3cret but wrong", "refused the user name or password"),
        ("127.0.0.1", False, PASSWORD, "is not trusted"),
        ("localhost", True, PASSWORD, "mismatch"),
    ],
)
def test_a_refusal_stops_the_run_at_its_start(tmp_path, hour_edf, secured, host, trusted, password, words):
    port, ca_file = secured
    options = ("--mqtt", f"mqtts://{host}:{port}", *(("--mqtt-ca", ca_file) if trusted else ()))
    result = replay(hour_edf, tmp_path, *options, env=SIGN_IN | {"STREAMSCORE_MQTT_PASSWORD": password})
    assert result.returncode == 1
    (sentence,) = result.stderr.splitlines()
    assert words in sentence


def test_a_plain_address_for_an_encrypted_port_is_told_the_right_one(tmp_path, hour_edf, secured):
    port, _ = secured
    result = replay(hour_edf, tmp_path, "--mqtt", f"mqtt://127.0.0.1:{port}", env=SIGN_IN)
    assert (result.returncode, f"give --mqtt mqtts://127.0.0.1:{port}." in result.stderr) == (1, True)


def answer_to_sign_in(port, password):
    answers = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_connect = lambda _client, _data, _flags, reason, _properties: answers.append(reason)
    if password:
        client.username_pw_set("nurse", password)
    client.connect("127.0.0.1", port)
    wait_until(lambda: answers or client.loop(0.1) is None)
    client.disconnect()
    return answers[0]


def test_the_embedded_broker_can_ask_for_a_password(tmp_path):
    port = free_port()
    with Running(tmp_path, "demo", "--broker", f"127.0.0.1:{port}", "--http", "off", env=SIGN_IN) as demo:
        demo.wait_until(lambda: is_listening(port))
        assert answer_to_sign_in(port, None).is_failure
        assert answer_to_sign_in(port, "wrong").is_failure
        with Subscriber(port, username="nurse", password=PASSWORD) as subscriber:
            demo.wait_until(lambda: subscriber.payloads("stage", "demo"))
        assert demo.finish(signal.SIGINT) == 0


def test_discovery_is_sent_again_when_home_assistant_starts(tmp_path, broker, subscriber):
    topic = "homeassistant/device/streamscore_demo/config"
    with Running(tmp_path, "demo", "--mqtt", broker.url, "--http", "off", "--home-assistant") as demo:
        demo.wait_until(lambda: subscriber.payloads("live", "demo"))
        removal, first = (json.loads(text)["components"] for text in subscriber.texts(topic))
        subscriber.client.publish("homeassistant/status", "online")
        demo.wait_until(lambda: len(subscriber.texts(topic)) == 3)
        with Subscriber(broker.port) as latecomer:
            latecomer.catch_up()
    retained = {each.topic for each in latecomer.received if each.retain}
    assert retained == {topic, "streamscore/demo/status", "streamscore/demo/state"}
    assert json.loads(subscriber.texts(topic)[2])["state_topic"] == "streamscore/demo/live"
    assert (removal["index"], "index" in first) == ({"platform": "sensor"}, False)
    assert {"alarm", "rem_begin"} < set(first["event"]["event_types"])


def test_home_assistant_on_the_embedded_broker_is_warned_of(tmp_path):
    with Running(tmp_path, "demo", "--broker", "127.0.0.1:0", "--http", "off", "--home-assistant") as demo:
        demo.wait_until(lambda: "dropping MQTT 3.1.1" in demo.stderr)
