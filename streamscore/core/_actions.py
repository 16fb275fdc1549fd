"""What someone can ask of a running bed."""

import re
import uuid
from dataclasses import dataclass, field
from datetime import datetime, time
from typing import NamedTuple

from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._messages import Payload

KINDS = (
    *("new_patient", "pause", "resume", "note", "acknowledge", "silence", "wake_window", "stop_alarm"),
    *("withdraw", "cues"),
)
MAX_TEXT_LETTERS = 200
MAX_SILENCE_S = 3600

_MAX_ID_LETTERS = 100
# Persian, the scripts of India and emoji need these, although they print nothing.
_JOINERS = "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}"
_LONGEST_WINDOW_MIN = 180
_WAKE_WINDOW = naming("{wake_window}")
_CLOCK = r"([01]?[0-9]|2[0-3])[:.]([0-5][0-9])"
_WINDOW = re.compile(rf"(?:{_CLOCK} ?[-\N{{EN DASH}}] ?)?{_CLOCK}")


class WakeWindow(NamedTuple):
    """Times on this computer's clock. The window may span midnight, or have no length."""

    opens: time
    deadline: time

    @property
    def minutes(self) -> int:
        hours = self.deadline.hour - self.opens.hour
        return (60 * hours + self.deadline.minute - self.opens.minute) % (24 * 60)

    def __str__(self) -> str:
        return f"{self.opens:%H:%M}-{self.deadline:%H:%M}"


def parse_wake_window(text: str, *, name: str = _WAKE_WINDOW) -> WakeWindow | None:
    """``06:30-07:00``, or one time for a fixed alarm. None for ``off``."""
    if text.strip().lower() == "off":
        return None
    match = _WINDOW.fullmatch(text.strip())
    if match is None:
        raise StreamscoreError(
            name + f" takes two times on the 24-hour clock, such as 06:30-07:00, or off, not {text[:40]!r}."
        )
    deadline = time(int(match[3]), int(match[4]))
    window = WakeWindow(time(int(match[1]), int(match[2])) if match[1] else deadline, deadline)
    if window.minutes > _LONGEST_WINDOW_MIN:
        raise StreamscoreError(
            name + f" may last up to {_LONGEST_WINDOW_MIN // 60} hours, but {window} lasts "
            f"{window.minutes / 60:.3g}: give the earlier time first."
        )
    return window


def one_line(text: str) -> str:
    """Someone's words without line breaks, or control characters that a terminal would obey."""
    kept = "".join(letter if letter.isprintable() or letter in _JOINERS else " " for letter in text)
    return " ".join(word for word in kept.split() if word.strip(_JOINERS))


def new_id() -> str:
    return uuid.uuid4().hex


class NotConfirmedError(StreamscoreError):
    """The action is not known to be stored. Sending it again, with the same id, is safe."""


@dataclass(frozen=True)
class Action:
    """Making one raises ``StreamscoreError`` for whatever no bed could carry out.

    ``text`` is a ``note``'s words, the alert to ``acknowledge`` (none for all), the seconds of ``silence``
    (0 ends it), the ``wake_window``, the id of the note or night to ``withdraw``, or on or off for ``cues``.
    The other kinds need none.

    ``time`` puts a note into the past. With ``stay``, the action is refused once that stay is over.
    """

    kind: str
    text: str = ""
    id: str = field(default_factory=new_id)
    time: datetime | None = None
    stay: str | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise StreamscoreError(f"There is no such action: the actions are {', '.join(KINDS)}.")
        if not isinstance(self.text, str) or len(self.text) > MAX_TEXT_LETTERS:
            raise StreamscoreError(f"An action takes a text of up to {MAX_TEXT_LETTERS} characters.")
        if not (isinstance(self.id, str) and self.id.isprintable() and 0 < len(self.id) <= _MAX_ID_LETTERS):
            raise StreamscoreError(f"An action's id is a text of up to {_MAX_ID_LETTERS} characters.")
        if self.time and self.kind != "note":
            raise StreamscoreError("Only a note can be given a time.")
        object.__setattr__(self, "text", _tidy(self.kind, self.text))

    @classmethod
    def from_json(cls, fields: Payload) -> "Action":
        """From the object that HTTP and MQTT carry."""
        given = {key: fields[key] for key in ("text", "id", "stay") if fields.get(key) is not None}
        return cls(fields.get("kind", ""), **given, time=parse_time(fields.get("time")))


def parse_time(text: str | None) -> datetime | None:
    """One without a zone is on this computer's clock."""
    try:
        return None if text is None else datetime.fromisoformat(text).astimezone()
    except (ValueError, TypeError, OverflowError, OSError):
        raise StreamscoreError("A time is written as in 2026-12-21T22:40.") from None


def _tidy(kind: str, text: str) -> str:
    if kind == "withdraw" and not text:
        raise StreamscoreError("Give the id of the note or night to withdraw as the text.")
    if kind == "withdraw":
        return text
    text = one_line(text)
    if kind == "note" and not text:
        raise StreamscoreError("A note needs some words.")
    if kind == "silence" and not (text.isdecimal() and int(text) <= MAX_SILENCE_S):
        raise StreamscoreError(f"Silence lasts from 0 to {MAX_SILENCE_S} whole seconds, not {text!r}.")
    if kind == "cues" and text not in ("on", "off"):
        raise StreamscoreError(f"Cues are switched on or off, not {text!r}.")
    if kind == "wake_window":
        return str(parse_wake_window(text, name="The wake window") or "off")
    # A new patient's name, if someone typed it, must not end in the last one's recording.
    return "" if kind == "new_patient" else text
