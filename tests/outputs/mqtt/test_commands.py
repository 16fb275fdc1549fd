"""Actions over MQTT, through the real command."""

import json
import signal
import time
import urllib.request
from contextlib import ExitStack, contextmanager
from datetime import UTC, datetime, timedelta

import pytest
from support.commands import free_port
from support.live import Mosquitto, Running, Subscriber, is_listening

from streamscore.core._actions import KINDS, new_id

TOPIC = "streamscore/bed1/action"
# Longer than the bed may stand still and yet trust what it then reads.
FROZEN_FOR_S = 9


class RemoteBed:
    """A bed that waits for its headband, and a client of its broker."""

    def __init__(self, run, client, http_port):
        self.run, self.client, self._http_port = run, client, http_port

    def publish(self, payload, **options):
        text = json.dumps(payload) if isinstance(payload, dict) else payload
        return self.client.client.publish(TOPIC, text, **{"qos": 1, **options})

    def do(self, kind, text=None, **fields):
        """Send it as a careful program would: again with the same id, until its event confirms it."""
        command = {"kind": kind, "text": text, "id": new_id(), **fields}

        def is_confirmed():
            self.publish(command)
            time.sleep(0.2)
            return command["id"] in self.event_ids()

        self.run.wait_until(is_confirmed, 60)
        return command["id"]

    def event_ids(self):
        return [event["id"] for event in self.client.payloads("event") if "id" in event]

    def get(self, path=""):
        with urllib.request.urlopen(f"http://127.0.0.1:{self._http_port}/api/beds/bed1{path}") as answer:
            return json.load(answer)

    def journal(self):
        return [(entry["kind"], entry["text"]) for entry in self.get("/journal")]

    def await_journal(self, *entries):
        self.run.wait_until(lambda: entries[-1] in self.journal())
        assert self.journal() == list(entries)


@contextmanager
def remote_bed(folder, broker, *options, command=("run", "lsl:absent", "--wait")):
    """``broker`` None is the embedded one."""
    http_port, port = free_port(), broker.port if broker else free_port()
    reaching = ("--mqtt", broker.url) if broker else ("--broker", port)
    arguments = (*command, "--out", folder, "--http", http_port, *reaching, *options)
    with Running(folder, *arguments) as run:
        run.wait_until(lambda: is_listening(port) and is_listening(http_port))
        with Subscriber(port) as client:
            bed = RemoteBed(run, client, http_port)
            run.wait_until(lambda: client.status() == "no_signal" and bed.get()["state"] != "preparing")
            yield bed
        assert run.finish(signal.SIGTERM) == 0


@pytest.fixture(scope="module", params=["mosquitto", "embedded"])
def running_bed(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("commands")
    with ExitStack() as stack:
        broker = stack.enter_context(Mosquitto(folder)).start() if request.param == "mosquitto" else None
        yield stack.enter_context(remote_bed(folder, broker, "--mqtt-commands"))


@pytest.fixture
def bed(running_bed):
    """Its journal has one entry, the new patient's."""
    running_bed.do("new_patient")
    running_bed.await_journal(("new_patient", ""))
    return running_bed


def test_every_kind_is_carried_out_once_and_its_event_has_its_id(bed):
    note = bed.do("note", "Zoë took 5 mg", time=datetime.now(UTC).isoformat())
    bed.publish({"kind": "note", "text": "Zoë took 5 mg", "id": note})
    bed.publish({"kind": "note", "text": "another action with that id", "id": note})
    actions = [
        *[("withdraw", note), ("wake_window", "06:30-07:00"), ("wake_window", "off"), ("stop_alarm", "")],
        *[("acknowledge", ""), ("silence", "120"), ("cues", "off"), ("resume", ""), ("pause", "")],
    ]
    ids = [note, *(bed.do(*action) for action in actions)]
    bed.await_journal(("new_patient", ""), ("note", "Zoë took 5 mg"), *actions)
    assert {kind for kind, _ in bed.journal()} == set(KINDS)
    assert bed.event_ids()[-len(ids) :] == ids
    assert bed.get("/journal")[1]["withdrawn"]
    bed.run.wait_until(lambda: bed.get()["paused"] and "belongs to another action" in bed.run.stderr)


def test_junk_and_a_retained_or_stale_command_do_nothing_and_are_explained(bed):
    now = datetime.now(UTC)
    refused = {
        "small JSON object": [
            "pause",
            b"\xff\xfe\x00",
            "[]",
            "null",
            "[" * 4000,
            " " * 5000 + '{"kind": "pause"}',
        ],
        "no such action": [{}, {"kind": "reboot"}, {"kind": ["pause"]}, {"kind": "\x1b[2J"}],
        "takes a text": [{"kind": "note", "text": 5}, {"kind": "note", "text": "x" * 201}],
        "id is a text": [{"kind": "pause", "id": 1}],
        "24-hour clock": [{"kind": "wake_window", "text": "soon"}],
        "last patient": [{"kind": "pause", "stay": "20200101T000000Z"}],
        "A time is written": [
            {"kind": "pause", "time": time} for time in ("now", 0, "0001-01-01T00:00+23:00")
        ],
        "60 s from now": [
            {"kind": "pause", "time": (now + timedelta(minutes=minutes)).isoformat()} for minutes in (-2, 5)
        ],
    }
    before = len(bed.run.stderr)
    for payloads in refused.values():
        for payload in payloads:
            bed.publish(payload)
    bed.publish({"kind": "pause"}, retain=True)
    bed.publish("", retain=True)
    bed.do("note", "after them")
    bed.await_journal(("new_patient", ""), ("note", "after them"))
    counts = {words: len(payloads) for words, payloads in refused.items()} | {"It is retained": 1}
    bed.run.wait_until(lambda: bed.run.stderr[before:].count("not confirmed") >= sum(counts.values()))
    assert {words: bed.run.stderr[before:].count(words) for words in counts} == counts


def test_a_command_that_waited_for_a_frozen_process_does_nothing(bed):
    bed.run.process.send_signal(signal.SIGSTOP)
    bed.publish({"kind": "pause"})
    time.sleep(FROZEN_FOR_S)
    bed.run.process.send_signal(signal.SIGCONT)
    bed.do("note", "thawed")
    bed.await_journal(("new_patient", ""), ("note", "thawed"))


def test_commands_need_the_flag_and_none_outlasts_a_stop_or_an_outage(tmp_path, broker):
    with remote_bed(tmp_path, broker) as bed:
        bed.publish({"kind": "note", "text": "without the flag"}, retain=True)
        bed.client.catch_up()
    with remote_bed(tmp_path, broker, "--mqtt-commands") as bed:
        bed.do("note", "first")
        assert "It is retained" in bed.run.stderr
        broker.save_sessions()
        # Stopping the bed for a moment only keeps it from connecting again before the command is sent.
        bed.run.process.send_signal(signal.SIGSTOP)
        broker.kill()
        broker.start()
        with Subscriber(broker.port) as sender:
            sender.client.publish(TOPIC, '{"kind": "pause"}', qos=1).wait_for_publish()
        bed.run.process.send_signal(signal.SIGCONT)
        bed.do("note", "second")
        bed.await_journal(("note", "first"), ("note", "second"))


def test_a_ward_file_lets_its_bed_take_commands(tmp_path):
    (tmp_path / "home.toml").write_text('mqtt_commands = true\n[beds.bed1]\nsource = "lsl:absent"')
    with remote_bed(tmp_path, None, command=("ward", tmp_path / "home.toml")) as bed:
        bed.do("note", "lights off")
        bed.publish({"kind": "pause"}, retain=True)
        bed.do("note", "lights on")
        bed.await_journal(("note", "lights off"), ("note", "lights on"))
