"""The fields that a browser gets of a message. It may come from a broker, so nothing is taken on trust."""

from streamscore.core._messages import Payload
from streamscore.outputs.page._decisions import number, text

ALERT_KEYS = ("alerts", "alert_details", "alerts_armed", "silenced_s")
_TEXTS = ("stage", "quality", "note", "warning", "lead", "advice")
_FLAGS = ("held", "suppressed", "muscle_warning")
_NUMBERS = (
    "confidence",
    "index",
    "suppression_ratio",
    "sef95_hz",
    "beta_ratio",
    "state_entropy",
    "response_entropy",
    "emg_db",
    "signal_quality",
    "battery",
    "alpha_power_db",
    "total_power_db",
    "median_frequency_hz",
    "bursts_per_min",
)
_MOST_ALERTS = 6


def values_of(message: Payload) -> Payload:
    return {
        **{key: text(message.get(key)) for key in _TEXTS},
        **{key: message.get(key) is True for key in _FLAGS},
        **{key: number(message.get(key)) for key in _NUMBERS},
    }


def alerts_of(fields: Payload) -> Payload:
    """Only the keys that have something to say. A bed of an earlier release names its alerts and no more."""
    details, names = fields.get("alert_details"), fields.get("alerts")
    if not isinstance(details, list):
        details = [{"alert": name, "sounding": True} for name in names] if isinstance(names, list) else []
    said = {
        "alerts": [_alert(detail) for detail in details[:_MOST_ALERTS] if isinstance(detail, dict)],
        "silenced_s": number(fields.get("silenced_s")),
        "unarmed": fields.get("alerts_armed") is False,
    }
    return {key: value for key, value in said.items() if value}


def _alert(detail: Payload) -> Payload:
    priority = detail.get("priority")
    return {
        "name": text(detail.get("alert")),
        "priority": priority if priority in ("low", "high") else "medium",
        **{key: detail.get(key) is True for key in ("acknowledged", "recovering", "sounding")},
    }
