"""A night with a real Home Assistant, which runs the automations of the docs."""

import os
import re
import signal
import textwrap
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pytest
from support.commands import json_lines, run_cli, wait_until
from support.home_assistant import HomeAssistant
from support.live import Headband, Mosquitto, Running, Subscriber, simulated_uv

DOCS = Path(__file__).parents[3] / "docs" / "reference" / "home-assistant.md"
BEDROOM = """
input_button: {good_night: {}}
mqtt: [{light: {name: Bedroom, command_topic: homeassistant/bedroom}}]
"""
STAGE, ALERT, ALARM = "sensor.stage", "binary_sensor.alert", "binary_sensor.alarm"
PAUSE, WINDOW, LIGHT = "switch.pause", "text.wake_window", "light.bedroom"


def automations():
    """As the docs have them, except that nobody waits five minutes for the light."""
    blocks = re.findall(r"```yaml\n(.*?)```", DOCS.read_text(encoding="utf-8"), re.DOTALL)
    assert len(blocks) == 3
    listed = "".join("-\n" + textwrap.indent(block, "  ") for block in blocks)
    return "automation:\n" + listed.replace('for: "00:05:00"', 'for: "00:00:01"')


class Home:
    """Names the bed's entities without ``streamscore_bed1_``."""

    def __init__(self, assistant, client, broker_url):
        self.assistant, self.client, self.broker_url = assistant, client, broker_url

    def call(self, action, name, **data):
        return self.assistant.call(f"{name.split('.')[0]}.{action}", self.id_of(name), **data)

    def shows(self, wanted):
        self.assistant.await_states({self.id_of(name): state for name, state in wanted.items()})

    def entity(self, name):
        return self.assistant.entities()[self.id_of(name)]

    def events(self, name):
        return [event for event in self.client.payloads("event") if event["event"] == name]

    @staticmethod
    def id_of(name):
        is_ours = not name.startswith(("light.", "input_button."))
        return name.replace(".", ".streamscore_bed1_") if is_ours else name


@pytest.fixture
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    socket = folder / "mqtt"
    with Mosquitto(folder, ("allow_anonymous true", f"listener 0 {socket}")) as broker:
        broker.start()
        assistant = HomeAssistant(folder / "assistant", socket, BEDROOM + automations())
        with assistant, Subscriber(broker.port) as client:
            yield Home(assistant, client, broker.url)


def go_to_bed(home):
    home.shows(
        {ALERT: "off", ALARM: "off", PAUSE: "off", WINDOW: "off", "sensor.last_night_sleep": "unavailable"}
    )
    home.call("turn_on", LIGHT)
    home.call("press", "input_button.good_night")
    home.shows({WINDOW: "06:30-07:00", LIGHT: "on"})
    assert "pattern" in home.call("set_value", WINDOW, value="7 am")
    home.call("set_value", WINDOW, value="")
    home.shows({WINDOW: "off"})


def lose_the_headband_and_pause(home, headband):
    headband.fall_silent()
    home.shows({ALERT: "on", STAGE: "unavailable", "binary_sensor.asleep": "unavailable"})
    home.call("turn_on", PAUSE)
    home.shows({PAUSE: "on", ALERT: "off"})
    home.call("turn_off", PAUSE)
    home.shows({PAUSE: "off"})


def wake_up(home, now):
    """A fixed alarm for the present minute rings at once."""
    home.call("set_value", WINDOW, value=f"{now + timedelta(seconds=10):%H:%M}")
    home.shows({ALARM: "on", LIGHT: "on"})
    home.call("press", "button.stop_alarm")
    home.shows({ALARM: "off"})
    home.call("press", "button.lights_on")
    wait_until(lambda: home.entity("event.event").get("text") == "lights on")
    wait_until(lambda: len(home.events("marker")) == 2)
    assert [event["text"] for event in home.events("marker")] == ["lights off", "lights on"]


def test_a_night_is_shown_and_worked_from_home_assistant(tmp_path, home):
    # A short sleep by day would be a nap, which leaves last night's sensors alone.
    offset_h = (13 - datetime.now(UTC).hour) % 24 - 12
    at_night, zone = timezone(timedelta(hours=offset_h)), {"TZ": f"BED{-offset_h}"}
    falling_asleep, asleep = np.split(simulated_uv(45 * 60), [40 * 60 * 256])
    command = ("run", "lsl:sleeper", "--nightly", "--no-signal-for", 0, "--out", tmp_path, "--http", "off")
    command += ("--mqtt", home.broker_url, "--home-assistant")
    with Running(tmp_path, *command, "--mqtt-commands", env=zone) as run:
        go_to_bed(home)
        with Headband(asleep, name="sleeper") as headband:
            run.wait_until(lambda: home.client.status() == "online")
            headband.outlet.push(falling_asleep)
            run.wait_until(lambda: len(home.client.payloads("stage")) >= 80)
            home.shows({"binary_sensor.asleep": "on", LIGHT: "off", "sensor.quality": "ok"})
            wait_until(lambda: home.entity(STAGE)["state"] == home.client.payloads("live")[-1]["stage"])
            lose_the_headband_and_pause(home, headband)
        wake_up(home, datetime.now(at_night))
        assert run.finish(signal.SIGTERM) == 0
    home.shows(dict.fromkeys((ALERT, ALARM, PAUSE, WINDOW, "button.lights_off"), "unavailable"))
    (night,) = json_lines(run_cli("nights", tmp_path, "--json", env=os.environ | zone).stdout)
    assert night["total_sleep_min"] > 10
    figures = {
        **{"sleep": night["total_sleep_min"], "in_bed": night["time_in_bed_min"]},
        **{"efficiency": night["sleep_efficiency_percent"], "latency": night["sleep_latency_min"]},
        **{"deep_sleep": night["stage_min"]["N3"], "rem": night["stage_min"]["REM"]},
        **{"awakenings": night["awakenings"], "coverage": night["coverage_percent"]},
    }
    home.shows({f"sensor.last_night_{name}": str(value) for name, value in figures.items()})

    with Running(tmp_path, *command, env=zone):
        home.shows({ALERT: "off", PAUSE: None, WINDOW: None, "button.lights_off": None})
    assert home.assistant.log == ""
