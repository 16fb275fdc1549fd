"""A bed's results as LSL outlets, stamped on the clock of its source."""

import math
import socket
from collections.abc import Sequence
from typing import Any

from streamscore.acquisition.lsl._clock import SourceClock
from streamscore.acquisition.lsl._streams import load_pylsl
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import SCHEMA, Payload
from streamscore.waves._message import mark_kind

_DEPTH_KEYS = ("index", "suppression_ratio", "sef95_hz")
_UNSCORED = "?"


class LslOutlets:
    """``stages`` are those of the sleep model, or None in anesthesia mode. No call blocks."""

    def __init__(
        self, bed: str, clock: SourceClock, *, stages: Sequence[str] | None, wave_kinds: Sequence[str] = ()
    ) -> None:
        self._bed, self._clock, self._stages = bed, clock, stages or ()
        self._outlets = {"event": self._open("event", "Markers", ["event"], "string")}
        if stages is None:
            self._outlets["depth"] = self._open("depth", "Depth", _DEPTH_KEYS, "float32")
        else:
            self._outlets["stage"] = self._open("stage", "Markers", ["stage"], "string")
            self._outlets["live"] = self._open("probabilities", "Probabilities", stages, "float32")
        self._outlets |= {kind: self._open(kind, "Markers", [kind], "string") for kind in wave_kinds}

    def publish(self, topic: str, payload: Payload) -> None:
        """A value that is not known goes out as NaN, so that no listener keeps acting on the last one."""
        if topic not in self._outlets:
            return
        if topic == "wave":
            stamp_s = payload["lsl_time_s"] or self._clock.stamp_of(payload["onset_s"])
            self._outlets["cue" if payload["cue"] else "wave"].push_sample([mark_kind(payload)], stamp_s)
            return
        values: list[Any]
        if topic == "stage":
            values = [payload["stage"] or _UNSCORED]
        elif topic == "live":
            values = [(payload["probabilities"] or {}).get(stage, math.nan) for stage in self._stages]
        elif topic == "depth":
            values = [math.nan if payload[key] is None else payload[key] for key in _DEPTH_KEYS]
        elif payload["event"] != "marker":
            values = [payload["event"]]
        else:  # Markers may have come from LSL, and must not go round.
            return
        moment_s = payload["onset_s" if topic == "stage" else "time_s"]
        # To liblsl a stamp of exactly 0 means now.
        self._outlets[topic].push_sample(values, self._clock.stamp_of(moment_s) or math.ulp(1.0))

    def close(self) -> None:
        self._outlets = {}

    def _open(self, kind: str, content: str, labels: Sequence[str], channel_format: str) -> Any:
        pylsl = load_pylsl()
        name = f"streamscore-{self._bed}-{kind}"
        # They state no rate, or readers would smooth the stamps and close the gaps.
        info = pylsl.StreamInfo(
            name, content, len(labels), 0, channel_format, f"{name}@{socket.gethostname()}"
        )
        info.desc().append_child_value("schema", str(SCHEMA))
        channels = info.desc().append_child("channels")
        for label in labels:
            channels.append_child("channel").append_child_value("label", label)
        try:
            return pylsl.StreamOutlet(info)
        except RuntimeError as error:
            raise StreamscoreError(
                f"The LSL outlet {name} cannot be opened: too many are, or LSL's ports are in use."
            ) from error
