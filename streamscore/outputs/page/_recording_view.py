"""What the page keeps of one recording."""

import re
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from streamscore.analysis._outline import Outline, letter_of
from streamscore.analysis._statistics import depth_statistics
from streamscore.core._messages import EPOCH_S, Mode, Payload
from streamscore.core._modes import MODES
from streamscore.outputs.page._decisions import number, put_depth, put_stage, start_decisions, text
from streamscore.outputs.page._series import Series
from streamscore.outputs.page._spectrogram import Spectrogram
from streamscore.storage._recording import RecordingHeader, marker_id

_MOST_DELAY_S, _MOST_DRIFT = 5.0, 0.02
_KEPT_EVENTS = 3
_KEPT_MARKS = 5000
_SUMMED_UP = ("index", "suppression_ratio")
# Each is 1 + 10 * value, or 0 for none.
_DEPTH_ROW = np.dtype([(key, np.uint16) for key in _SUMMED_UP])
# For a spell of sleep, then of wake: its epochs, and what ends it. As for the events, that is two epochs of
# wake or three of sleep. Five minutes without a stage end both, since nobody knows what they held.
_SPELLS = {
    "asleep": (re.compile(rb"[123RS]"), re.compile(rb"WW|[?\0]{10}")),
    "awake": (re.compile(rb"W"), re.compile(rb"[123RS]{3}|[?\0]{10}")),
}


class RecordingView:
    """``header`` is None before the first recording, and for a bed that is followed from a broker."""

    def __init__(self, mode: Mode, name: str | None = None, header: RecordingHeader | None = None) -> None:
        self.mode, self.name, self.header = mode, name, header
        self.model = header.model if header else None
        self.started_s = header.started_at.timestamp() if header else None
        self.simulated = bool(header and header.simulated)
        self.decisions = start_decisions(mode, kept_s=MODES[mode].shown_s)
        self.spectrogram = Spectrogram(header.rate_hz, mode, kept_s=MODES[mode].shown_s) if header else None
        self.latest_events: deque[Payload] = deque(maxlen=_KEPT_EVENTS)
        self.markers: deque[Payload] = deque(maxlen=_KEPT_MARKS)
        self.dropouts: deque[Payload] = deque(maxlen=_KEPT_MARKS)
        # The figures need every epoch, also those that have left the chart.
        self._hypnogram = bytearray()
        # The chart's bytes hold half points only, which would put an index of 39.8 into "40 to 60".
        self._depths = Series(step_s=1, width=_DEPTH_ROW.itemsize, kept_s=MODES[mode].shown_s)
        self._spells: dict[str, Payload | None] = {}

    @property
    def origin_s(self) -> float | None:
        """The bed time of second 0."""
        return self.header.origin_s if self.header else self.started_s

    @property
    def from_s(self) -> int:
        """How far into the recording the figures begin: an overview may have joined in mid-night."""
        if not MODES[self.mode].has_nights:
            return self.decisions.first
        return 0 if self.header else (self.decisions.end - len(self._known_letters())) * EPOCH_S

    def add(self, topic: str, payload: Payload) -> None:
        if self.header is None:
            self._learn(topic, payload)
        if topic == "stage":
            put_stage(self.decisions, payload)
            self._spells = {}
            if self.header:
                self._put_letters(payload)
        elif topic == "depth":
            put_depth(self.decisions, payload)
            self._put_tenths(payload)
        elif topic == "event":
            self._add_event(payload)

    def outline(self, events: list[Payload], *, is_running: bool) -> Outline:
        """What a night's figures are made from."""
        letters = self._hypnogram if self.header else self._known_letters().replace(b"?", b"-")
        from_s = self.from_s
        return Outline(
            hypnogram=letters.decode().replace("\0", "-"),
            events=[{**each, "time_s": each["time_s"] - from_s} for each in (*events, *self.dropouts)],
            started_at=None
            if self.started_s is None
            else datetime.fromtimestamp(self.started_s + from_s, UTC),
            header=self.header,
            model=self.model or "",
            is_running=is_running,
        )

    def depth_figures(self) -> Payload:
        rows = self._depths.rows().view(_DEPTH_ROW)[:, 0]
        index, ratio = (np.where(rows[key] > 0, (rows[key] - 1.0) / 10, np.nan) for key in _SUMMED_UP)
        held = self.decisions.rows()[:, -1].astype(float)
        return {**depth_statistics(index, held, ratio), "dropouts": len(self.dropouts)}

    def spell(self, stage: str | None) -> Payload | None:
        """Since when the sleeper has been awake or asleep, if the epochs agree with the present ``stage``."""
        if stage in (None, "MT") or not MODES[self.mode].has_nights:
            return None
        kind = "awake" if stage == "W" else "asleep"
        if kind not in self._spells:
            self._spells[kind] = self._find_spell(kind)
        return self._spells[kind]

    def shown_time_s(self, time_s: float | None, moment_s: float | None) -> float | None:
        """The Unix time to show for what happened ``time_s`` into the signal, at ``moment_s`` on the clock.

        Samples drift from the clock, so the clock decides. In a fast replay only the signal's time will do.
        """
        if time_s is None or time_s < 0 or self.started_s is None:
            return moment_s
        by_signal_s = self.started_s + time_s
        agrees = moment_s is not None and abs(moment_s - by_signal_s) <= _MOST_DELAY_S + _MOST_DRIFT * time_s
        return moment_s if agrees else by_signal_s

    def _known_letters(self) -> bytes:
        return self.decisions.rows().tobytes().lstrip(b"\0")

    def _find_spell(self, kind: str) -> Payload | None:
        (member, ending), backwards = _SPELLS[kind], self._known_letters()[::-1]
        ended = ending.search(backwards)
        epochs = backwards[: ended.start() if ended else None][::-1]
        if not (first := member.search(epochs)):
            return None
        from_s = (self.decisions.end - len(epochs) + first.start()) * EPOCH_S
        return {
            "kind": kind,
            "from_s": from_s,
            "or_earlier": not ended and len(backwards) < self.decisions.end,
        }

    def _put_letters(self, payload: Payload) -> None:
        for decision in filter(None, (payload, payload.get("revised"))):
            self._hypnogram += b"-" * (decision["epoch"] + 1 - len(self._hypnogram))
            self._hypnogram[decision["epoch"]] = ord(letter_of(decision))

    def _put_tenths(self, payload: Payload) -> None:
        if (time_s := number(payload.get("time_s"))) is not None:
            values = (number(payload.get(key)) for key in _SUMMED_UP)
            row = tuple(0 if each is None else 1 + round(10 * min(max(each, 0), 100)) for each in values)
            self._depths.put(round(time_s) - 1, np.array([row], _DEPTH_ROW).view(np.uint8))

    def _learn(self, topic: str, payload: Payload) -> None:
        """Of a bed on a broker, only its messages tell when and with what it records."""
        self.model = text(payload.get("model")) or self.model
        self.simulated = self.simulated or payload.get("simulated") is True
        offset_s = number(payload.get("onset_s" if topic == "stage" else "time_s"))
        if self.started_s is None and offset_s is not None and (moment_s := moment_of(payload)):
            self.started_s = moment_s - offset_s

    def _add_event(self, payload: Payload) -> None:
        event: Payload = {key: text(payload.get(key)) for key in ("event", "alert", "text", "id")}
        event["time_s"] = number(payload.get("time_s"))
        event["at_s"] = self.shown_time_s(event["time_s"], moment_of(payload))
        if event["time_s"] is None or payload.get("restart") is True:
            return
        if event["event"] == "marker":
            event |= {"id": marker_id(self.name or "", event), "text": event["text"] or ""}
            self.markers.append(event)
        elif event["event"] == "signal_lost":
            self.dropouts.append(event)
        self.latest_events.append(event)


def moment_of(payload: Payload) -> float | None:
    """A message's ``time`` as Unix time."""
    with suppress(ValueError, OverflowError, OSError):
        moment_s = datetime.fromisoformat(text(payload.get("time")) or "").timestamp()
        return moment_s if 0 <= moment_s < 2**33 else None
    return None
