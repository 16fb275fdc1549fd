import json
import re

import jinja2
import pytest
from support.live import simulated_uv

from streamscore import Scorer
from streamscore.analysis._statistics import sleep_statistics
from streamscore.core._messages import STAGES
from streamscore.outputs.mqtt._home_assistant import discover_depth, discover_sleep


def render(template, payload):
    """Home Assistant defines ``value_json`` only for a message that is JSON."""
    values = {"value": json.dumps(payload), "value_json": payload} if payload else {"value": ""}
    return jinja2.Template(template, undefined=jinja2.StrictUndefined).render(values)


def states(discovery, payload, topic=None):
    if topic is None:
        payload = {"battery": None} | payload
    return {
        key: render(entity["value_template"], payload)
        for key, entity in discovery.payload["components"].items()
        if entity.get("state_topic") == topic
    }


def test_sleep_states_come_from_real_messages_and_a_bad_signal_is_unknown():
    discovery = discover_sleep("bed1", STAGES)
    scorer = Scorer(256)
    awake = scorer.push(simulated_uv(41))[-1]
    assert states(discovery, vars(awake) | {"battery": 64}) == {
        "stage": "W",
        "asleep": "OFF",
        "confidence": str(round(100 * awake.confidence, 1)),
        "quality": "ok",
        "battery": "64",
    }
    flat = scorer.push([0.0] * 256 * 30)[-1]
    assert states(discovery, vars(flat)) == {
        "stage": "None",
        "asleep": "None",
        "confidence": "None",
        "quality": "flat",
        "battery": "None",
    }
    assert discovery.payload["components"]["stage"]["options"] == list(STAGES)


def test_depth_states_come_from_real_messages():
    message = Scorer(256, mode="anesthesia").push(simulated_uv(90, mode="anesthesia"))[-1]
    shown = states(discover_depth("or1"), vars(message))
    assert float(shown["index"]) == pytest.approx(message.index, abs=0.1)
    assert shown["held"] == "OFF"
    assert "stage" not in shown


def test_alerts_and_controls_follow_the_state_topic_for_as_long_as_the_bed_runs():
    topic = "streamscore/bed1/state"
    sleep, depth = discover_sleep("bed1", STAGES, commands=True), discover_depth("bed1", commands=True)
    calm = {"paused": False, "alerts": [], "wake_window": None, "ringing": False}
    busy = {"paused": True, "alerts": ["index_high"], "wake_window": "06:30-07:00", "ringing": True}
    assert states(sleep, calm, topic) == {
        "alert": "OFF",
        "alarm": "OFF",
        "pause": "OFF",
        "wake_window": "off",
    }
    assert list(states(sleep, busy, topic).values()) == ["ON", "ON", "ON", "06:30-07:00"]
    assert states(depth, busy, topic) == {"alert": "ON", "pause": "ON"}
    for entity in sleep.payload["components"].values():
        if entity.get("state_topic") == topic or "command_topic" in entity:
            available = jinja2.Template(entity["availability_template"]).render
            assert (available(value="no_signal"), available(value="offline")) == ("online", "offline")
            assert not entity.get("qos")


@pytest.mark.parametrize(
    ("status", "availability"), [("online", "online"), ("no_signal", "offline"), ("offline",) * 2]
)
def test_only_an_online_bed_is_available(status, availability):
    template = discover_sleep("bed1", STAGES).payload["availability_template"]
    assert jinja2.Template(template).render(value=status) == availability


def test_last_night_is_shown_all_day_until_it_is_cleared():
    discovery, topic = discover_sleep("bed1", STAGES), "streamscore/bed1/summary"
    summary = sleep_statistics(["W"] * 20 + ["N2"] * 40 + ["N3"] * 20) | {
        "coverage_percent": 100,
        "nap": False,
    }
    shown = {
        key.removeprefix("last_night_"): float(text)
        for key, text in states(discovery, summary, topic).items()
    }
    assert shown == {
        **{"sleep": 30, "in_bed": 40, "efficiency": 75, "latency": 10},
        **{"deep_sleep": 10, "rem": 0, "awakenings": 0, "coverage": 100},
    }
    assert set(states(discovery, summary | {"nap": True}, topic).values()) == {""}
    assert set(states(discovery, None, topic).values()) == {"None"}
    entity = discovery.payload["components"]["last_night_sleep"]
    assert entity["availability_topic"] == topic
    assert [render(entity["availability_template"], each) for each in (summary, None)] == [
        "online",
        "offline",
    ]


def test_an_event_has_its_type_also_without_a_signal():
    discovery = discover_sleep("bed1", STAGES)
    event = {"event": "alarm", "reason": 'say "when"', "time_s": None}
    shown = states(discovery, event, "streamscore/bed1/event")
    assert json.loads(shown["event"]) == event | {"event_type": "alarm"}
    assert "alarm" in discovery.payload["components"]["event"]["event_types"]
    template = discovery.payload["components"]["event"]["availability_template"]
    assert jinja2.Template(template).render(value="no_signal") == "online"


def test_a_change_of_mode_or_an_end_of_commands_removes_what_is_no_longer_there():
    sleep, depth = discover_sleep("bed1", STAGES, commands=True), discover_depth("bed1", commands=True)
    every = sleep.payload["components"] | depth.payload["components"]
    for new in (sleep, depth, discover_sleep("bed1", STAGES), discover_depth("bed1")):
        kept = new.payload["components"]
        emptied = {key: {"platform": every[key]["platform"]} for key in every.keys() - kept.keys()}
        assert emptied
        assert (new.topic, new.removal["components"]) == (sleep.topic, kept | emptied)
        assert ("command_topic" in json.dumps(kept)) == (new in (sleep, depth))


def test_older_releases_derive_the_same_ids_from_the_names():
    for discovery in (discover_sleep("bed1", STAGES, commands=True), discover_depth("bed1", commands=True)):
        for entity in discovery.payload["components"].values():
            derived = f"{discovery.payload['device']['name']} {entity['name']}".lower().replace(" ", "_")
            assert entity["default_entity_id"] == f"{entity['platform']}.{derived}"


def test_every_bed_has_valid_ids_of_its_own():
    discoveries = [discover_sleep(bed, STAGES) for bed in ("room_1", "room 1", "Room-1", "Zoë", "床", "部屋")]
    assert len({discovery.topic for discovery in discoveries}) == len(discoveries)
    for discovery in discoveries:
        assert re.fullmatch(r"homeassistant/device/[a-z0-9_]+/config", discovery.topic)
        for entity in discovery.payload["components"].values():
            assert re.fullmatch(rf"{entity['platform']}\.[a-z0-9]+(_[a-z0-9]+)*", entity["default_entity_id"])
            assert ("expire_after" in entity) == ("state_topic" not in entity)
            assert "object_id" not in entity
