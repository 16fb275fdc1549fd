"""A bed's waves and cues: tells the detector how old the samples are, and hands on its finds at once."""

import logging
import sys
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from streamscore.acquisition._live_timing import LiveTiming
from streamscore.core._lead import Chunk, Lead, Source
from streamscore.core._messages import Message, Payload
from streamscore.live.bed._config import BedConfig
from streamscore.outputs._sound import Speaker
from streamscore.scoring._scorer import ChunkScorer
from streamscore.storage._recording import LOG_FILE, read_log
from streamscore.waves._detector import WaveDetector
from streamscore.waves._message import WaveMessage

logger = logging.getLogger(__name__)

# By default a busy thread, such as the page's, keeps another waiting for 5 ms at a time.
_SWITCH_INTERVAL_S = 0.0002
_SILENT_AFTER_S = 1.0
_LASTING_S = 25.0
# A sound that is longer than this is cut short when the gate shuts.
_LONG_SOUND_S = 1.0


class RecordingWaves:
    """Stands in for a recording's scorer. Until it is opened, it only learns from the stored signal."""

    def __init__(self, scorer: ChunkScorer, lead: Lead, config: BedConfig) -> None:
        self.delay_s = scorer.delay_s
        self.is_urgent = config.settings.waves.cue is not None and config.signal is None
        self._scorer, self._config, self._rate_hz = scorer, config, lead.rate_hz
        self._detector = WaveDetector(lead, config.settings.waves, config.sounds.cues)
        self._cues = self._detector.cues
        self._timing = None if config.signal else LiveTiming()
        self._speaker: Speaker | None = None
        self._publish: Callable[[str, Payload, float], None] | None = None
        self._dropped: deque[float] = deque()
        self._samples, self._read_at, self._sounds_until = 0, 0.0, 0.0
        self._held: str | None = None
        self._problem: tuple[str | None, float] = None, 0.0
        self._told: set[str | None] = {None}
        if self.is_urgent:
            sys.setswitchinterval(_SWITCH_INTERVAL_S)

    def open(
        self, publish: Callable[[str, Payload, float], None], speaker: Speaker | None, folder: Path
    ) -> None:
        """``publish`` takes a topic, the fields and their age. The cues in ``folder`` still count."""
        self._publish, self._speaker = publish, speaker if self._config.sounds.cues else None
        for _, wave in read_log(folder / LOG_FILE, topic="wave") if self._samples else ():
            if self._cues and wave["kind"] == "cue":
                self._cues.gate.admit(wave["detected_s"], wave["duration_s"])

    def hold(self, *, paused: bool, stopped: bool) -> None:
        self._held = "cues were stopped" if stopped else "the bed is paused" if paused else None
        self._update_gate()

    def note_read(self, source: Source, chunks: list[Chunk]) -> None:
        """Call it before the chunks are pushed."""
        if chunks:
            self._read_at = time.monotonic()
            if self._timing:
                self._timing.follow(source, self._samples + sum(len(each.samples_uv) for each in chunks))

    def push(self, chunk: Chunk) -> list[Message]:
        self._samples += len(chunk.samples_uv)
        self._update_gate()
        age_s = self._timing.age_s(self._samples / self._rate_hz) if self._timing else None
        messages = []
        for each in self._detector.push_beside(self._scorer.push, chunk, age_s):
            if isinstance(each, WaveMessage):
                self._hand_on(each, age_s or 0.0)
            else:
                messages.append(each)
        while self._dropped and self._publish:
            logger.warning(
                "%s: a cue was not played, as it would have been late.", self._config.settings.name
            )
            self._publish("event", {"event": "cue_dropped", "time_s": self._dropped.popleft()}, 0.0)
        if messages and self._publish:
            self._tell_problem()
        return messages

    def flush(self) -> list[Message]:
        for wave in self._detector.flush():
            self._hand_on(wave, 0.0)
        return self._scorer.flush()

    def state(self) -> Payload:
        if (cues := self._cues) is None:
            return {}
        is_silent = time.monotonic() - self._read_at > _SILENT_AFTER_S
        shut = self._held or ("there is no signal" if is_silent else cues.why_shut())
        return {"shut": shut, "count": cues.gate.count, "late": cues.late_count}

    def _update_gate(self) -> None:
        if (cues := self._cues) is None:
            return
        cues.gate.held = self._held if self._publish else "starting"
        if speaker := self._speaker:
            cues.delay_s = self._config.settings.waves.cue_delay / 1000 + speaker.latency_s
            cues.gate.held = cues.gate.held or (
                None if speaker.is_working else "the sound output does not work"
            )
            if time.monotonic() < self._sounds_until and cues.why_shut():
                self._sounds_until = 0.0
                speaker.hush()

    def _hand_on(self, wave: WaveMessage, age_s: float) -> None:
        if self._speaker and self._cues and wave.sound:
            self._speaker.play(
                wave.sound,
                self._config.settings.waves.cue_volume,
                within_s=self._cues.gate.rule.late_after_s,
                on_dropped=partial(self._dropped.append, wave.onset_s),
            )
            self._sounds_until = time.monotonic() + wave.duration_s * (wave.duration_s > _LONG_SOUND_S)
        if self._publish:
            wave = replace(wave, lsl_time_s=self._timing.lsl_time_s(wave.onset_s) if self._timing else None)
            self._publish("wave", vars(wave), self._samples / self._rate_hz + age_s - wave.onset_s)

    def _tell_problem(self) -> None:
        """A backlog looks like poor timing for a moment, so a live source's problem must last."""
        problem, (before, since) = self._detector.lasting_problem(), self._problem
        if problem != before:
            self._problem = problem, time.monotonic()
        elif problem not in self._told and (not self._timing or time.monotonic() > since + _LASTING_S):
            self._told.add(problem)
            logger.warning("%s: %s.", self._config.settings.name, problem)
