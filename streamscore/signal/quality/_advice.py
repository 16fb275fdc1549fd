"""The causes of a bad signal, each with its value of ``quality`` and its cure, in each mode's words."""

from collections.abc import Sequence
from enum import IntEnum

from streamscore.core._messages import Mode, Quality


class Cause(IntEnum):
    LOST = 0
    FLAGGED = 1
    RAILED = 2
    DEAD = 3
    WILD = 4
    HUM = 5
    PERIODIC = 6
    HEARTBEAT = 7


QUALITY_OF: dict[Cause, Quality] = {
    Cause.LOST: "gap",
    Cause.FLAGGED: "contact",
    Cause.RAILED: "clipped",
    Cause.DEAD: "flat",
    Cause.WILD: "noise",
    Cause.HUM: "contact",
    Cause.PERIODIC: "noise",
    Cause.HEARTBEAT: "noise",
}
CAUSE_OF: dict[Quality, Cause] = {quality: cause for cause, quality in reversed(QUALITY_OF.items())}

_REFIT = "wet it and move hair away"
_SLEEP_WORDS = {
    Cause.LOST: "is losing samples: check the connection and the battery, and bring the receiver closer",
    Cause.FLAGGED: f"has no contact: {_REFIT}",
    Cause.RAILED: f"has no contact, and swings to the amplifier's limit: {_REFIT}",
    Cause.DEAD: "gives no signal: check that it is plugged in and touches the skin",
    Cause.WILD: "gives mostly noise: lie still, fit it more snugly and wet it",
    Cause.HUM: f"has no contact, and picks up mains hum: {_REFIT}, and unplug the charger",
    Cause.PERIODIC: "repeats one pattern, which is not EEG: check its contact, and that no test signal is on",
    Cause.HEARTBEAT: "shows spikes like a heartbeat, not EEG: check that it is an EEG lead on the head",
}
# Cautery is noisy, drives the amplifier to its limit and comes in spikes, so the three share their words.
_INTERFERENCE = (
    "picks up interference, such as cautery or movement: if it goes on without them, check that it is on "
    "the forehead and press it down"
)
_ANESTHESIA_WORDS = _SLEEP_WORDS | {
    Cause.LOST: "is losing samples: check the cable and the connection to the amplifier",
    Cause.FLAGGED: "has no contact: press it down, or replace it",
    Cause.RAILED: _INTERFERENCE,
    Cause.DEAD: "gives no signal, as during an impedance check or after cautery: if that lasts, check its "
    "cable and its contact",
    Cause.WILD: _INTERFERENCE,
    Cause.HUM: "has no contact, and picks up mains hum: press it down, and move its cable away from others",
    Cause.HEARTBEAT: _INTERFERENCE,
}
_WORDS: dict[Mode, dict[Cause, str]] = {"sleep": _SLEEP_WORDS, "anesthesia": _ANESTHESIA_WORDS}
_NONE_HAS_CONTACT: dict[Mode, str] = {
    "sleep": "No sensor has contact: put the headband on snugly, wet the sensors and move hair away.",
    "anesthesia": "No sensor gives EEG: unless cautery is in use, press the sensors down or replace them.",
}
_PLACES = {
    "TP9": "The left ear sensor",
    "TP10": "The right ear sensor",
    "AF7": "The left forehead sensor",
    "AF8": "The right forehead sensor",
    "FP1": "The left forehead sensor",
    "FP2": "The right forehead sensor",
    "FPZ": "The forehead sensor",
    "EEG L": "The left sensor",
    "EEG R": "The right sensor",
}
_NO_CONTACT = {Cause.FLAGGED, Cause.RAILED, Cause.WILD, Cause.HUM}


def advise(name: str, cause: Cause, mode: Mode) -> str:
    """``name`` is an electrode's or a channel's label."""
    unnamed = name.upper() in ("", "EEG") or name.isdigit() or name.startswith("channel ")
    sensor = _PLACES.get(name.upper(), "The sensor" if unnamed else f"The sensor {name}")
    return f"{sensor} {_WORDS[mode][cause]}."


def advise_all(faults: Sequence[tuple[str, Cause]], electrode_count: int, mode: Mode) -> str:
    """Where every electrode has the same trouble, it lies with the device and not with one of them."""
    causes = {cause for _, cause in faults}
    if len(faults) == electrode_count > 1:
        if causes <= _NO_CONTACT:
            return _NONE_HAS_CONTACT[mode]
        if len(causes) == 1:
            return f"Every sensor {_WORDS[mode][faults[0][1]]}."
    return " ".join(advise(name, cause, mode) for name, cause in faults)
