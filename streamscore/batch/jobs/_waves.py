"""What `waves` makes of one file: JSON messages, CSV, or a table with a summary."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from streamscore.analysis._waves import wave_figures
from streamscore.batch.jobs._score import ScoreJob, title
from streamscore.core._messages import Payload, StageMessage, to_json
from streamscore.outputs._sound import load_cue_sounds
from streamscore.outputs.export._csv import csv_line
from streamscore.scoring._scored import Scored
from streamscore.scoring._waves import follow_signal
from streamscore.scoring._whole_signal import open_signal, payloads_of
from streamscore.storage._clock_times import format_elapsed
from streamscore.storage._text import escape_controls
from streamscore.waves._cues import CuePlanner
from streamscore.waves._detector import WaveDetector
from streamscore.waves._message import WAVE_KEYS, WaveMessage, mark_kind
from streamscore.waves._settings import WaveSettings

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class WavesJob(ScoreJob):
    settings: WaveSettings
    activity = "Finding waves"

    def _columns(self) -> list[str]:
        return ["time", *WAVE_KEYS]

    def lines(self, path: Path, name: str) -> Iterator[str]:
        model, signal = self.model.load(), open_signal(self.inputs(path), self.request)
        detector = WaveDetector(signal.lead, self.settings, load_cue_sounds(self.settings.cue_sound))
        messages = list(follow_signal(signal, model, detector))
        waves = list(payloads_of(signal, name, (each for each in messages if isinstance(each, WaveMessage))))
        if self.form == "json":
            yield from (to_json({**wave, "file": name}) + "\n" for wave in waves)
        elif self.form == "csv":
            yield from (csv_line([*map(wave.get, self._columns()), name]) for wave in waves)
        else:
            stages = [vars(each) for each in messages if isinstance(each, StageMessage)]
            scored = Scored(
                name=name,
                signal=signal,
                mode="sleep",
                model=model.name,
                scoring="causal",
                started_at=None,
                messages=stages,
                waves=waves,
            )
            yield title(name, signal.lead, f"model {model.name}, live decisions")
            yield "     onset  kind       duration  amplitude  frequency  stage\n"
            yield from map(_row, waves)
            yield from _summary(wave_figures(scored), detector.cues)
        if problem := detector.lasting_problem():
            _log.warning("%s: %s.", name, problem)


def _row(wave: Payload) -> str:
    measures = "" if wave["cue"] else f"{wave['amplitude_uv']:6.0f} uV  {wave['frequency_hz']:6.1f} Hz"
    return (
        f"{format_elapsed(wave['onset_s'])}.{int(wave['onset_s'] % 1 * 100):02}  {mark_kind(wave):9}  "
        f"{wave['duration_s']:6.2f} s  {measures:20}  {wave['stage'] or '-'}\n"
    )


def _summary(figures: Payload, cues: CuePlanner | None) -> Iterator[str]:
    yield "Found {spindles} spindles, {slow_waves} slow waves and {arousals} arousals.\n".format(**figures)
    for stage, each in figures["by_stage"].items():
        if stage in ("N2", "N3", "S"):
            rates = "{spindles_per_min} spindles, {slow_waves_per_min} slow waves"
            yield f"A minute of {stage}: {(rates + ', {cues_per_min} cues' * bool(cues)).format(**each)}.\n"
    for name, each in figures["cues"].items():
        phases = ": {up_state_percent}% on the up-state, at {mean_phase_deg} degrees (SD {phase_sd_deg})"
        yield f"{each['count']} {name}s{phases.format(**each) if each['measured'] else ''}.\n"
    for reason, count in cues.reasons.most_common() if cues else ():
        yield escape_controls(f"For {format_elapsed(10 * count)}: {reason or 'the gate was open'}.") + "\n"
    yield "For research. Arousals have not been checked against scored ones.\n"
