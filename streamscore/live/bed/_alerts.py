"""One bed's alerts: when they begin and end, how urgent they are, and whether they should sound.

All times are the signal's, so a replay gives the same alerts. docs/reference/alerts.md has the rules.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from streamscore.core._messages import DepthMessage, Payload
from streamscore.live.bed._switch import Switch
from streamscore.live.journal._stay import Stay

DEPTH_LIMITS = ("index_low", "index_high", "suppression_high")

_PRIORITIES = ("low", "medium", "high")
_LOW, _MEDIUM, _HIGH = range(3)

# A value this far past its limit is urgent. One that has only just passed it is given longer.
_FAR = 10.0
_FAR_DELAY_S, _NEAR_DELAY_S = 10.0, 50.0
# An alert ends soon once the value is clear of its limit, and late while it hovers just inside.
_CLEAR = 5.0
_CLEAR_FOR_S, _INSIDE_FOR_S = 30.0, 300.0

_INDUCED_INDEX = 60.0
_INDUCED_FOR_S = 30.0
_INDUCTION_TAKES_S = 300.0

_SLEEP_NO_SIGNAL_MIN = 2.0
_BATTERY_LOW_PERCENT = 10.0
_BATTERY_CHARGED_BY = 5.0


class _Rule(NamedTuple):
    key: str
    direction: int
    near_priority: int
    far_priority: int


_RULES = {
    "index_low": _Rule("index", -1, _LOW, _MEDIUM),
    "index_high": _Rule("index", 1, _MEDIUM, _HIGH),
    "suppression_high": _Rule("suppression_ratio", 1, _MEDIUM, _HIGH),
}


class _Streak:
    """For how long a condition has held without a break."""

    def __init__(self) -> None:
        self._since_s = math.inf

    def lasts_s(self, condition: bool, time_s: float) -> float:
        """Negative while it does not hold."""
        self._since_s = min(self._since_s, time_s) if condition else math.inf
        return time_s - self._since_s


class _LimitWatch:
    def __init__(self, rule: _Rule, limit: float, delay_s: float | None) -> None:
        self.rule, self.limit = rule, limit
        self.priority: int | None = None
        self.is_due = False
        self._delays_s = (_NEAR_DELAY_S, _FAR_DELAY_S) if delay_s is None else (delay_s, delay_s)
        # A suppression ratio cannot fall far below a small limit.
        self._clear = min(_CLEAR, limit / 2)
        self._past, self._far, self._inside, self._clear_of = (_Streak() for _ in range(4))

    def update(self, value: float | None, time_s: float) -> None:
        """Without a value nothing says that the excess is over, so an alert stays."""
        excess = math.nan if value is None else self.rule.direction * (value - self.limit)
        past_s = self._past.lasts_s(excess > 0, time_s)
        far_s = self._far.lasts_s(excess > _FAR, time_s)
        inside_s = self._inside.lasts_s(excess <= 0, time_s)
        clear_s = self._clear_of.lasts_s(excess <= -self._clear, time_s)
        # A value that hovers at the limit must wait out the delay again each time before it sounds.
        self.is_due = inside_s < 0 and (
            self.is_due or far_s >= self._delays_s[1] or past_s >= self._delays_s[0]
        )
        if far_s >= self._delays_s[1]:
            self.priority = self.rule.far_priority
        elif past_s >= self._delays_s[0] and self.priority is None:
            self.priority = self.rule.near_priority
        elif clear_s >= _CLEAR_FOR_S or inside_s >= _INSIDE_FOR_S:
            self.priority = None


@dataclass
class _Alert:
    since_s: float
    priority: int
    value: float | None = None
    limit: float | None = None


def _arms_at_s(text: str, time_s: float) -> float:
    return time_s + {"induction": _INDUCTION_TAKES_S, "incision": 0.0}.get(text.strip().lower(), math.inf)


class Alerts:
    """Watches for the causes of alerts. What people have done about them is the ``Stay``'s to know.

    ``limits`` may hold ``DEPTH_LIMITS``, the minutes ``awake_for`` and ``no_signal_for``, and the percentage
    ``battery_low``. With ``delay_s`` None, the wait depends on how far a limit is passed. Times count from
    the bed time ``origin_s``.
    """

    def __init__(
        self, *, anesthesia: bool, limits: Mapping[str, float], delay_s: float | None, origin_s: float = 0.0
    ) -> None:
        self.origin_s = origin_s
        # A note from long before the recording was about another case.
        self.notes_count_from_s = -30 * 60.0
        self._limits, self._delay_s = limits, delay_s
        self._no_signal_s = 60 * limits.get("no_signal_for", 0 if anesthesia else _SLEEP_NO_SIGNAL_MIN)
        self._induced = Switch(on_after_s=_INDUCED_FOR_S, off_after_s=math.inf)
        self._armed_from_s = math.inf if anesthesia else -math.inf
        self._armed_by_note_s = math.inf
        self._now_s = 0.0
        self._active: dict[str, _Alert] = {}
        self.clear()

    @property
    def names(self) -> list[str]:
        """The most urgent first."""
        return sorted(self._active, key=lambda name: -self._active[name].priority)

    def clear(self, time_s: float = 0.0) -> list[Payload]:
        """End every alert, and forget how long each cause has lasted."""
        ended = [
            event
            for name, alert in list(self._active.items())
            for event in self._set(name, None, time_s, alert.value, alert.limit)
            if name != "signal_lost"
        ]
        self._lost = _Streak()
        self._watches = {
            name: _LimitWatch(rule, self._limits[name], self._delay_s)
            for name, rule in _RULES.items()
            if name in self._limits
        }
        return ended

    def adopt(self, stay: Stay, names: Iterable[str]) -> None:
        """For these alerts the journal decides, as their cause may lie outside this recording's signal."""
        for name in names:
            if (entry := stay.alerts.get(name)) is None:
                self._active.pop(name, None)
            elif name not in self._active:
                priority = _PRIORITIES.index(entry.details.get("priority", "medium"))
                value, limit = map(entry.details.get, ("value", "limit"))
                self._active[name] = _Alert(entry.bed_time_s - self.origin_s, priority, value, limit)

    def changes(self, stay: Stay) -> list[tuple[str, str, Payload]]:
        """The kind, text and details of the entries that the journal lacks."""
        found: list[tuple[str, str, Payload]] = [
            ("alert_end", name, {}) for name in stay.alerts if name not in self._active
        ]
        for name, alert in self._active.items():
            known = stay.alerts.get(name)
            if known is None or alert.priority > _PRIORITIES.index(known.details.get("priority", "medium")):
                details = {
                    "priority": _PRIORITIES[alert.priority],
                    "value": alert.value,
                    "limit": alert.limit,
                }
                found.append(("alert_begin", name, details))
        return found

    def fields(self, stay: Stay, now_s: float) -> Payload:
        """What a ``live`` or ``depth`` payload says of alerts at that bed time."""
        silenced_s = math.ceil(max(stay.silent_until_s - now_s - 1e-3, 0))
        names = self.names
        return {
            "alerts": names,
            "alert_details": [self._describe(name, name in stay.acknowledged, silenced_s) for name in names],
            "alerts_armed": self.is_armed,
            "silenced_s": silenced_s,
        }

    def arm_by(self, stay: Stay) -> None:
        """A note arms the alerts even if the index never falls, as when the drug does not arrive."""
        notes = ((note.text, note.bed_time_s - self.origin_s) for note in stay.notes())
        times_s = (_arms_at_s(text, time_s) for text, time_s in notes if time_s >= self.notes_count_from_s)
        self._armed_by_note_s = min(times_s, default=math.inf)

    def arm_by_marker(self, text: str, time_s: float) -> None:
        """As a note does, but a marker from LSL is not in the journal."""
        self._armed_from_s = min(self._armed_from_s, _arms_at_s(text, time_s))

    def follow_signal(self, time_s: float, *, lost: bool) -> None:
        """The events ``signal_lost`` and ``signal_restored`` tell of this one, so it has none of its own."""
        self._now_s = max(self._now_s, time_s)
        lost_s = self._lost.lasts_s(lost, time_s)
        if not lost:
            self._active.pop("signal_lost", None)
        elif self.is_armed and lost_s >= self._no_signal_s:
            self._active.setdefault("signal_lost", _Alert(time_s - lost_s, _MEDIUM))

    def follow_depth(self, message: DepthMessage) -> Iterator[Payload]:
        time_s, index = message.time_s, message.index
        induced_index = self._limits.get("index_high", _INDUCED_INDEX)
        if not message.held and self._induced.update(index is not None and index <= induced_index, time_s):
            self._armed_from_s = min(self._armed_from_s, time_s)
        for name, watch in self._watches.items():
            value = getattr(message, watch.rule.key)
            watch.update(None if name == "index_high" and not self.is_armed else value, time_s)
            yield from self._set(name, watch.priority, time_s, value, watch.limit)

    def follow_waking(self, awake_s: float, time_s: float) -> Iterator[Payload]:
        if (limit_min := self._limits.get("awake_for")) is not None:
            priority = _LOW if awake_s > 0 and awake_s >= 60 * limit_min else None
            yield from self._set("awake", priority, time_s, awake_s / 60, limit_min)

    def follow_battery(self, percent: float | None, time_s: float) -> Iterator[Payload]:
        if percent is not None:
            limit = self._limits.get("battery_low", _BATTERY_LOW_PERCENT)
            low = percent < limit + _BATTERY_CHARGED_BY * ("battery_low" in self._active)
            yield from self._set("battery_low", _LOW if low else None, time_s, percent, limit)

    @property
    def is_armed(self) -> bool:
        return self._now_s >= min(self._armed_from_s, self._armed_by_note_s)

    def _set(
        self, name: str, priority: int | None, time_s: float, value: float | None, limit: float | None
    ) -> Iterator[Payload]:
        event = None
        if priority is not None:
            event = None if name in self._active else "alert_begin"
            alert = self._active.setdefault(name, _Alert(time_s, priority))
            alert.priority, alert.value, alert.limit = priority, value, limit
        elif name in self._active:
            event, priority = "alert_end", self._active.pop(name).priority
        if event and priority is not None:
            about = {"alert": name, "value": value, "limit": limit, "priority": _PRIORITIES[priority]}
            yield {"event": event, "time_s": time_s, **about}

    def _describe(self, name: str, acknowledged: bool, silenced_s: int) -> Payload:
        alert = self._active[name]
        recovering, is_due = False, name not in self._watches or self._watches[name].is_due
        if name in _RULES and alert.value is not None and alert.limit is not None:
            recovering = _RULES[name].direction * (alert.value - alert.limit) <= 0
        return {
            "alert": name,
            "priority": _PRIORITIES[alert.priority],
            "since_s": alert.since_s,
            "value": alert.value,
            "limit": alert.limit,
            "recovering": recovering,
            "acknowledged": acknowledged,
            "sounding": is_due and not (silenced_s or acknowledged),
        }
