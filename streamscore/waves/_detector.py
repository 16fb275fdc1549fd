"""Chunks and stages in, waves and cues out, with no I/O. A live bed and a file drive the same object."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from operator import itemgetter

import numpy as np

from streamscore.core._arrays import Floats
from streamscore.core._lead import Chunk, Lead, derive
from streamscore.core._messages import LiveMessage, Message
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves._arousals import find_arousals, new_arousal_state
from streamscore.waves._bands import BACKGROUND, GOOD_FOR, MAX_BLOCK_S, SIGMA, Bands
from streamscore.waves._cues import CuePlanner, CueSound
from streamscore.waves._message import WaveKind, WaveMessage
from streamscore.waves._polarity import LeadPolarity
from streamscore.waves._settings import WaveSettings
from streamscore.waves._slow_waves import find_slow_waves, new_slow_wave_state, slow_wave_filter
from streamscore.waves._spindles import find_spindles, new_spindle_state

# A stage counts from this long after its window, by when the scorer has always given it.
STAGE_LAG_S = 1.0
_NREM = ("N2", "N3", "S")


class WaveDetector:
    """Finds waves in the lead that is being scored, and plans cues.

    The result does not depend on the chunks, if each of the scorer's messages is noted within 1 s of signal.
    The ``sounds`` take turns. ``cues`` is None unless the settings ask for any.
    """

    def __init__(self, lead: Lead, settings: WaveSettings, sounds: Sequence[CueSound] = ()) -> None:
        self._lead, self._settings = lead, settings
        self._bands = Bands(lead.rate_hz, lead.highpass_hz)
        self._found = np.empty((MAX_BLOCK_S * RATE_HZ, 4))
        self._stand_ins = {each.label: each for each in lead.electrodes.leads[1:]} if lead.electrodes else {}
        self._polarities: dict[str, LeadPolarity] = {}
        self._waiting: deque[tuple[int, LiveMessage]] = deque()
        self._stage: str | None = None
        self._is_bad = False
        self._samples = 0
        self.cues = CuePlanner(settings.cue, settings, lead, self._bands, sounds) if settings.cue else None
        self._follow(lead.label)

    def note(self, message: Message) -> None:
        if isinstance(message, LiveMessage):
            self._waiting.append((math.ceil((message.time_s + STAGE_LAG_S) * self._lead.rate_hz), message))

    def push(self, chunk: Chunk, age_s: float | None = None) -> list[WaveMessage]:
        """``age_s`` is how old the chunk's last sample is. None rehearses a source without any delay."""
        count, rate_hz = len(chunk.samples_uv), self._lead.rate_hz
        if self.cues:
            self.cues.note_arrival((self._samples + count) / rate_hz, count, age_s)
        waves: list[WaveMessage] = []
        done = 0
        while done < count:
            while self._waiting and self._waiting[0][0] <= self._samples:
                self._apply(self._waiting.popleft()[1])
            size = min(count - done, int(MAX_BLOCK_S * rate_hz))
            if self._waiting:
                size = min(size, self._waiting[0][0] - self._samples)
            if columns := self._bands.add(self._samples_of(chunk, slice(done, done + size))):
                waves += self._detect(columns)
            done, self._samples = done + size, self._samples + size
        return waves

    def push_beside(
        self, score: Callable[[Chunk], list[Message]], chunk: Chunk, age_s: float | None = None
    ) -> Iterator[Message | WaveMessage]:
        """Give the chunk to the scorer too. A short one is scored last, so that no cue waits for a stage."""
        is_short = len(chunk.samples_uv) <= STAGE_LAG_S / 2 * self._lead.rate_hz
        if is_short:
            yield from self.push(chunk, age_s)
        for message in score(chunk):
            self.note(message)
            yield message
        if not is_short:
            yield from self.push(chunk, age_s)

    def flush(self) -> list[WaveMessage]:
        """End the signal, and return a wave that was under way."""
        return self.push(Chunk(np.full(math.ceil(self._lead.rate_hz / RATE_HZ) + 1, np.nan)))

    def lasting_problem(self) -> str | None:
        """What the user should be told, and could mend."""
        problem = self.cues and self.cues.lasting_problem()
        return "no cues are given, as " + problem if problem else self.polarity.contradiction

    def _follow(self, label: str) -> None:
        """Start afresh on this lead, as its amplitudes are its own."""
        self._label = label
        given = self._settings.polarity or ("normal" if self._lead.simulated else None)
        if label in self._stand_ins and given:
            # The user spoke of the usual lead. A stand-in is as much, or as little, what its name says.
            usual, named = self._polarities[self._lead.label], LeadPolarity(label, None)
            sign = usual.sign * LeadPolarity(self._lead.label, None).sign * named.sign
            given = "normal" if sign > 0 else "inverted"
        self.polarity = self._polarities.setdefault(label, LeadPolarity(label, given))
        self._bands.restart()
        self._spindles, self._arousals = new_spindle_state(), new_arousal_state()
        self._slow_waves = slow_wave_filter(self.polarity.sign), new_slow_wave_state()
        if self.cues:
            self.cues.follow(self.polarity)

    def _apply(self, live: LiveMessage) -> None:
        if live.lead and live.lead != self._label and live.lead in (self._lead.label, *self._stand_ins):
            self._follow(live.lead)
        self._stage, self._is_bad = live.stage, live.quality != "ok"
        if self.cues:
            self.cues.note(live)
        if live.stage in _NREM and self._bands.rows[GOOD_FOR, self._bands.end - 1] >= 10 * RATE_HZ:
            if not self._lead.simulated:
                self.polarity.observe(self._bands)
            if self.cues:
                self.cues.adapt()

    def _samples_of(self, chunk: Chunk, part: slice) -> Floats:
        """The followed lead, with NaN while the device warns of its contact."""
        stand_in, electrodes = self._stand_ins.get(self._label), self._lead.electrodes
        is_poor = chunk.poor_contact
        if chunk.poor_electrodes and electrodes:
            _, *used = stand_in or electrodes.leads[0]
            is_poor |= any(chunk.poor_electrodes >> each & 1 for each in used if isinstance(each, int))
        if is_poor or (stand_in and chunk.electrodes_uv is None):
            return np.full(part.stop - part.start, np.nan)
        if stand_in and chunk.electrodes_uv is not None:
            return np.ascontiguousarray(derive(stand_in, chunk.electrodes_uv[part].T))
        return np.ascontiguousarray(chunk.samples_uv[part], float)

    def _detect(self, columns: range) -> list[WaveMessage]:
        bands, found, stage = self._bands, self._found, self._stage
        span = bands.rows, columns.start, columns.stop
        # Each with the column that completed it, which puts them in the same order for any chunks.
        waves: list[tuple[float, WaveMessage]] = []
        count = find_arousals(*span, stage not in (None, "W"), *self._arousals, found)
        for column, onset, end, known in found[:count].tolist():
            measures = bands.measure(BACKGROUND, int(onset), int(end))
            waves.append((column, self._wave("arousal", onset, end, known, *measures)))
        count = find_slow_waves(*span, stage in _NREM, *self._slow_waves, found)
        for column, onset, end, size_uv in found[:count].tolist():
            waves.append(
                (column, self._wave("slow_wave", onset, end, column, size_uv, RATE_HZ / (end - onset)))
            )
        count = find_spindles(*span, stage not in ("W", "REM") and not self._is_bad, self._spindles, found)
        new_spindles = []
        for column, onset, end, known in found[:count].tolist():
            if math.isnan(end):
                new_spindles.append(int(column))
            else:
                measures = bands.measure(SIGMA, int(onset), int(column))
                waves.append((column, self._wave("spindle", onset, end, known, *measures)))
        if self.cues:
            for column, cue in self.cues.plan(columns, new_spindles, stage in _NREM):
                waves.append((column, replace(cue, stage=stage, lead=self._label)))
        return [wave for _, wave in sorted(waves, key=itemgetter(0))]

    def _wave(
        self, kind: WaveKind, onset: float, end: float, known: float, size_uv: float, frequency_hz: float
    ) -> WaveMessage:
        return WaveMessage(
            kind=kind,
            onset_s=(onset + self._bands.origin) / RATE_HZ,
            duration_s=(end - onset) / RATE_HZ,
            detected_s=self._bands.known_s(int(known)),
            amplitude_uv=float(f"{size_uv:.4g}"),
            frequency_hz=round(frequency_hz, 2),
            stage=self._stage,
            lead=self._label,
        )
