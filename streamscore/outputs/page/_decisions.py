"""Reads what the page shows out of messages. They may come from a broker, so nothing is taken on trust."""

from collections.abc import Mapping
from typing import Any

from streamscore.core._messages import DEPTH_MEASURES, EPOCH_S, STAGE_LETTERS, Mode, Payload
from streamscore.outputs.page._series import Series

_UNSCORABLE = "?"
# A byte is 1 + 2 * value, as static/trend.js expects.
_DEPTH_COLUMNS = ("index", "suppression_ratio", "sef95_hz")
_LARGEST_NUMBER = 1e9
_LONGEST_TEXT = 400
_TEXTS = ("stage", "quality", "note", "warning", "lead", "advice")
_FLAGS = ("held", "suppressed", "muscle_warning")
_NUMBERS = ("confidence", "battery", *DEPTH_MEASURES)
_MOST_ALERTS = 6


def number(value: Any) -> float | None:
    return (
        value
        if type(value) is not bool and isinstance(value, int | float) and abs(value) < _LARGEST_NUMBER
        else None
    )


def text(value: Any) -> str | None:
    return value[:_LONGEST_TEXT] if isinstance(value, str) else None


def start_decisions(mode: Mode, *, kept_s: float) -> Series:
    if mode == "sleep":
        return Series(step_s=EPOCH_S, width=1, kept_s=kept_s)
    return Series(step_s=1, width=len(_DEPTH_COLUMNS) + 1, kept_s=kept_s)


def put_stage(series: Series, payload: Payload) -> None:
    """Enter an epoch, and the revision of an earlier one."""
    epoch = number(payload.get("epoch"))
    if epoch is None:
        return
    series.put(int(epoch), ord(STAGE_LETTERS.get(text(payload.get("stage")) or "", _UNSCORABLE)))
    revised = payload.get("revised")
    if isinstance(revised, Mapping):
        earlier, letter = number(revised.get("epoch")), STAGE_LETTERS.get(text(revised.get("stage")) or "")
        if letter and earlier is not None and earlier <= epoch:
            series.put(int(earlier), ord(letter))


def put_depth(series: Series, payload: Payload) -> None:
    time_s = number(payload.get("time_s"))
    if time_s is not None:
        values = (number(payload.get(name)) for name in _DEPTH_COLUMNS)
        row = [0 if value is None else 1 + round(2 * min(max(value, 0), 100)) for value in values]
        series.put(round(time_s) - 1, [*row, payload.get("held") is True])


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
