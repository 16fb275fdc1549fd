"""Home Assistant's MQTT device discovery."""

import hashlib
import re
from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from typing import NamedTuple, get_args

from streamscore.core._messages import Payload, Quality, to_json, topic_of
from streamscore.outputs._events import EVENTS

BIRTH_TOPIC = "homeassistant/status"

# Two missed messages are tolerated; after that the entity is unavailable rather than stale.
_EXPIRES_S = {"live": 35, "depth": 5}
# For what must work with the headband off, which is when it matters.
_WHILE_RUNNING = {"availability_template": "{{ 'offline' if value == 'offline' else 'online' }}"}


class Discovery(NamedTuple):
    """``removal`` goes first, once: an entity that is merely left out of ``payload`` would stay."""

    topic: str
    payload: Payload
    removal: Payload


def discover_sleep(bed: str, stages: Sequence[str], *, commands: bool = False) -> Discovery:
    controls = _controls(bed, has_nights=True)
    entities = _sleep_entities(bed, stages) | _common_entities(bed) | (controls if commands else {})
    return _device(bed, "Sleep scorer", "live", entities, unwanted=_depth_entities() | controls)


def discover_depth(bed: str, *, commands: bool = False) -> Discovery:
    model = "Anesthesia depth, for research and teaching only"
    entities = (
        _depth_entities() | _common_entities(bed) | (_controls(bed, has_nights=False) if commands else {})
    )
    unwanted = _sleep_entities(bed, ()) | _controls(bed, has_nights=True)
    return _device(bed, model, "depth", entities, unwanted=unwanted)


# Releases that do not know default_entity_id make the id from the name, so each name spells its key.
def _sleep_entities(bed: str, stages: Sequence[str]) -> dict[str, Payload]:
    minutes = {"device_class": "duration", "unit_of_measurement": "min", "suggested_display_precision": 0}
    percent = {"unit_of_measurement": "%", "suggested_display_precision": 0}
    totals: dict[str, tuple[str, Payload]] = {
        "Last night sleep": ("total_sleep_min", minutes),
        "Last night in bed": ("time_in_bed_min", minutes),
        "Last night efficiency": ("sleep_efficiency_percent", percent),
        "Last night latency": ("sleep_latency_min", minutes),
        "Last night deep sleep": ("stage_min.N3", minutes),
        "Last night REM": ("stage_min.REM", minutes),
        "Last night awakenings": ("awakenings", {"suggested_display_precision": 0}),
        "Last night coverage": ("coverage_percent", percent),
    }
    return {
        "stage": _choice("Stage", "stage", stages) | {"icon": "mdi:sleep"},
        "asleep": _flag("Asleep", "asleep") | {"icon": "mdi:bed"},
        "alarm": _flag("Alarm", "ringing") | _from_state(bed),
        "confidence": _measurement("Confidence", "confidence", unit="%", factor=100),
        **{
            name.lower().replace(" ", "_"): _total(bed, name, key) | more
            for name, (key, more) in totals.items()
        },
    }


def _depth_entities() -> dict[str, Payload]:
    return {
        "index": _measurement("Index", "index"),
        "held": _flag("Held", "held"),
        "suppression_ratio": _measurement("Suppression ratio", "suppression_ratio", unit="%"),
        "sef95": _measurement("SEF95", "sef95_hz", unit="Hz") | {"suggested_display_precision": 1},
    }


def _common_entities(bed: str) -> dict[str, Payload]:
    return {
        "quality": _choice("Quality", "quality", get_args(Quality)),
        "battery": _measurement("Battery", "battery", unit="%") | {"device_class": "battery"},
        "alert": _flag("Alert", "alerts") | _from_state(bed) | {"device_class": "problem"},
        "event": {
            "platform": "event",
            "name": "Event",
            "state_topic": topic_of(bed, "event"),
            "event_types": list(EVENTS),
            "value_template": "{{ dict(value_json, event_type=value_json.event) | tojson }}",
            **_WHILE_RUNNING,
        },
    }


def _controls(bed: str, *, has_nights: bool) -> dict[str, Payload]:
    def button(name: str, icon: str, **action: str) -> Payload:
        return {"platform": "button", "name": name, "icon": icon, "payload_press": to_json(action)}

    controls = {
        "pause": _flag("Pause", "paused")
        | _from_state(bed)
        | {"platform": "switch", "icon": "mdi:pause", "state_on": "ON", "state_off": "OFF"}
        | {"payload_on": to_json({"kind": "pause"}), "payload_off": to_json({"kind": "resume"})}
    }
    if has_nights:
        controls |= {
            "lights_off": button("Lights off", "mdi:lightbulb-off", kind="note", text="lights off"),
            "lights_on": button("Lights on", "mdi:lightbulb-on", kind="note", text="lights on"),
            "stop_alarm": button("Stop alarm", "mdi:alarm-off", kind="stop_alarm"),
            "wake_window": {
                "platform": "text",
                "name": "Wake window",
                "icon": "mdi:alarm",
                "pattern": r"(off|(\d?\d[:.]\d\d ?- ?)?\d?\d[:.]\d\d)?$",
                "value_template": "{{ value_json.wake_window or 'off' }}",
                "command_template": "{{ {'kind': 'wake_window', 'text': value or 'off'} | tojson }}",
                **_from_state(bed),
            },
        }
    # At QoS 1, Home Assistant would send a command again after an outage, however long that was.
    sending = {"command_topic": topic_of(bed, "action"), "qos": 0, **_WHILE_RUNNING}
    return {key: control | sending for key, control in controls.items()}


def _from_state(bed: str) -> Payload:
    return {"state_topic": topic_of(bed, "state"), **_WHILE_RUNNING}


def _device(
    bed: str, model: str, kind: str, entities: dict[str, Payload], *, unwanted: dict[str, Payload]
) -> Discovery:
    device_id = f"streamscore_{_slug(bed)}"
    components = {
        key: {
            **entity,
            "unique_id": f"{device_id}_{key}",
            "default_entity_id": f"{entity['platform']}.{device_id}_{key}",
            **({} if "availability_template" in entity else {"expire_after": _EXPIRES_S[kind]}),
        }
        for key, entity in entities.items()
    }
    payload = {
        "device": {
            "identifiers": [device_id],
            "name": f"streamscore {bed}",
            "manufacturer": "streamscore",
            "model": f"{model} (not a medical device)",
        },
        "origin": {"name": "streamscore", "sw_version": _version()},
        "state_topic": topic_of(bed, kind),
        "availability_topic": topic_of(bed, "status"),
        # Home Assistant would ignore "no_signal", and keep showing the last stage.
        "availability_template": "{{ 'online' if value == 'online' else 'offline' }}",
        "components": components,
    }
    emptied = {
        key: {"platform": entity["platform"]} for key, entity in unwanted.items() if key not in entities
    }
    topic = f"homeassistant/device/{device_id}/config"
    return Discovery(topic, payload, payload | {"components": components | emptied})


@cache
def _version() -> str:
    return version("streamscore")


def _total(bed: str, name: str, key: str) -> Payload:
    """It stays all day, whatever the bed's status, until the summary is cleared. A nap leaves it alone."""
    total = f"'' if value_json.nap else value_json.{key} | default(None)"
    return {
        "platform": "sensor",
        "name": name,
        "state_topic": topic_of(bed, "summary"),
        "availability_topic": topic_of(bed, "summary"),
        "availability_template": "{{ 'online' if value else 'offline' }}",
        "value_template": f"{{{{ ({total}) if value else None }}}}",
    }


# A template that gives "None" sets the state to unknown; an empty one would keep the old state.
def _choice(name: str, key: str, options: Sequence[str]) -> Payload:
    return {
        "platform": "sensor",
        "name": name,
        "device_class": "enum",
        "options": list(options),
        "value_template": f"{{{{ value_json.{key} }}}}",
    }


def _flag(name: str, key: str) -> Payload:
    return {
        "platform": "binary_sensor",
        "name": name,
        "value_template": _unless_null(key, f"('ON' if value_json.{key} else 'OFF')"),
    }


def _measurement(name: str, key: str, *, unit: str | None = None, factor: int = 1) -> Payload:
    return {
        "platform": "sensor",
        "name": name,
        "state_class": "measurement",
        "suggested_display_precision": 0,
        "value_template": _unless_null(key, f"(value_json.{key} * {factor}) | round(1)"),
        **({"unit_of_measurement": unit} if unit else {}),
    }


def _unless_null(key: str, expression: str) -> str:
    return f"{{{{ None if value_json.{key} is none else {expression} }}}}"


def _slug(bed: str) -> str:
    """A valid part of an entity id that differs for different beds."""
    slug = re.sub(r"[^a-z0-9]+", "_", bed.lower()).strip("_")
    return slug if slug == bed else f"{slug}_{hashlib.sha256(bed.encode()).hexdigest()[:6]}".lstrip("_")
