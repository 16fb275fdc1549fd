"""The figures of a night or an anesthetic, for every screen. docs/reference/report.md defines each key."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from streamscore.analysis._conditions import Condition, condition_figures, conditions_of
from streamscore.analysis._marks import alerts_of, find_lights, markers_of
from streamscore.analysis._nights import GOOD_COVERAGE_PERCENT, place_night
from streamscore.analysis._outline import BAD_SIGNAL, NO_STAGE, Outline, about
from streamscore.analysis._statistics import SLEEP_STAGES, depth_statistics, sleep_cycles, sleep_statistics
from streamscore.core._messages import EPOCH_S, SCHEMA, Payload
from streamscore.core._modes import MODES
from streamscore.scoring._margins import likely_ranges, shipped_margins
from streamscore.scoring._scored import BETWEEN_RECORDINGS, STAGES_BY_LETTER, Scored

_EPOCH_MIN = EPOCH_S / 60
_SUMMED_OVER_NIGHTS = (
    *("sleep_period_min", "wake_after_sleep_onset_min", "aasm_wake_after_sleep_onset_min"),
    *("wake_in_sleep_period_min", "awakenings", "sleep_outside_lights_min", "left_out_min", "break_min"),
    "dropouts",
)
_OF_ONE_NIGHT = (
    *("sleep_latency_min", "persistent_sleep_latency_min", "rem_latency_min"),
    *("lights_off_s", "lights_on_s", "sleep_cycles", "id", "night", "nap"),
)
_AS_WAKE_OR_SLEEP = str.maketrans("123R", "SSSS")


class Part(NamedTuple):
    """Epochs of one recording or file, and the epoch of the night at which they begin.

    ``number`` counts the nights of that recording from 1, as ``--night`` does.
    """

    outline: Outline
    epochs: range
    at: int
    number: int


@dataclass(frozen=True)
class Night:
    """``breaks`` are too long to be time in bed. The times of ``events`` count from the night's start."""

    parts: Sequence[Part]
    events: Sequence[Payload]
    breaks: Sequence[range] = ()
    left_out_epochs: int = 0

    @property
    def outlines(self) -> list[Outline]:
        return list(dict.fromkeys(part.outline for part in self.parts))

    def figures(self) -> Payload:
        """The one place where a night becomes figures."""
        first, last = self.parts[0], self.parts[-1]
        header, hypnogram = first.outline.header, self._hypnogram()
        markers, end_s = markers_of(self.events), len(hypnogram) * EPOCH_S
        inputs = {
            "onset_s": first.epochs.start * EPOCH_S,
            "recordings": [each.recording for each in self.outlines if each.recording],
            "markers": markers,
            "hypnogram": hypnogram,
        }
        stored = [each for each in first.outline.stored_nights if inputs.items() <= each.items()]
        figures = {
            "schema": SCHEMA,
            "model": first.outline.model,
            "simulated": bool(header and header.simulated),
            **first.outline.about,
            **(stored[0] if stored else self._statistics(stages_of(hypnogram), markers)),
            **inputs,
            **self._identity(),
            **place_night(
                range(first.epochs.start, first.epochs.start + len(hypnogram)), first.outline.started_at
            ),
            "in_progress": last.outline.is_running and last.epochs.stop == len(last.outline.hypnogram),
            "left_out_min": self.left_out_epochs * _EPOCH_MIN,
            "alerts": alerts_of(self.events, end_s),
            "dropouts": sum(
                each.get("event") == "signal_lost" and not each.get("restart")
                for each in self.events
                if 0 <= each["time_s"] < end_s
            ),
        }
        return {**figures, "margins": self._margins(figures)}

    def _statistics(self, stages: list[str | None], markers: Sequence[Payload]) -> Payload:
        """The slow part, which a long history takes from its summaries."""
        lights, in_bed, conditions = find_lights(stages, markers), self.stages_in_bed(), self._conditions()
        statistics, signal = sleep_statistics(in_bed), condition_figures(conditions, EPOCH_S)
        break_min = (len(stages[lights.in_bed]) - len(in_bed)) * _EPOCH_MIN
        all_sleep_min = sum(map(stages.count, SLEEP_STAGES)) * _EPOCH_MIN
        repairs = [note for outline in self.outlines for note in outline.notes]
        return {
            **statistics,
            **_coverage(statistics, break_min),
            "break_min": break_min,
            "lights_off_s": lights.off_s,
            "lights_on_s": lights.on_s,
            "sleep_outside_lights_min": all_sleep_min - statistics["total_sleep_min"],
            "sleep_cycles": sleep_cycles([None] * lights.in_bed.start + stages[lights.in_bed]),
            "reviewed_epochs": sum(each.reviewed for each in conditions),
            "corrected_epochs": sum(each.corrected for each in conditions),
            **signal,
            "notes": [*repairs, *lights.notes, *signal["notes"]],
        }

    def stages_in_bed(self) -> list[str | None]:
        stages = stages_of(self._hypnogram())
        in_bed = range(len(stages))[find_lights(stages, markers_of(self.events)).in_bed]
        edges = [0, *(edge for each in self.breaks for edge in (each.start, each.stop)), len(stages)]
        return [
            stage
            for start, stop in zip(edges[::2], edges[1::2], strict=True)
            for stage in stages[max(start, in_bed.start) : min(stop, in_bed.stop)]
        ]

    def _identity(self) -> Payload:
        first = self.parts[0]
        header, onset_s = first.outline.header, first.epochs.start * EPOCH_S
        night_id = header and f"{header.recording}/{first.number}"
        return {
            "id": night_id,
            "recording": first.outline.recording,
            "night": first.number,
            "origin_s": header and header.origin_s + onset_s,
            "replay": bool(header and header.replay),
            "removed_by": first.outline.removed.get(night_id or ""),
        }

    def _hypnogram(self) -> str:
        letters = ""
        for outline, epochs, at, _ in self.parts:
            letters = letters.ljust(at, BAD_SIGNAL) + outline.hypnogram[epochs.start : epochs.stop]
        letters = letters.replace(NO_STAGE, BAD_SIGNAL)
        # If one part was scored by a model of wake and sleep, the night has no depths of sleep to add up.
        return letters.translate(_AS_WAKE_OR_SLEEP) if "S" in letters else letters

    def _conditions(self) -> list[Condition]:
        conditions: list[Condition] = []
        for outline, epochs, at, _ in self.parts:
            conditions += [Condition(BETWEEN_RECORDINGS)] * (at - len(conditions))
            conditions += outline.conditions[epochs.start : epochs.stop] or [Condition()] * len(epochs)
        return conditions

    def _margins(self, figures: Payload) -> Payload:
        """They were measured on one model's own stages, for nights that were scored throughout."""
        outline = self.parts[0].outline
        is_mostly_reviewed = 2 * figures["reviewed_epochs"] > len(figures["hypnogram"])
        if figures["poor_coverage"] or is_mostly_reviewed or len({each.model for each in self.outlines}) > 1:
            return {}
        if outline.margins is None:
            return likely_ranges(figures, shipped_margins(outline.model).get("revised", {}))
        return likely_ranges(figures, outline.margins)


def stages_of(hypnogram: str) -> list[str | None]:
    return list(map(STAGES_BY_LETTER.get, hypnogram))


def totals_of(whole: Night, nights: Sequence[Night]) -> Payload:
    """The totals of the several nights within ``whole``, to which the time between them adds nothing."""
    each = [night.figures() for night in nights]
    statistics = sleep_statistics([stage for night in nights for stage in night.stages_in_bed()])
    sums = {key: sum(night[key] or 0 for night in each) for key in _SUMMED_OVER_NIGHTS}
    coverage = _coverage(statistics, sums["break_min"])
    return {
        **whole.figures(),
        **statistics,
        **sums,
        **coverage,
        **dict.fromkeys(_OF_ONE_NIGHT),
        "margins": {},
    }


def _coverage(statistics: Payload, break_min: float) -> Payload:
    scored_min = statistics["time_in_bed_min"] - statistics["unscorable_min"]
    percent = round(100 * scored_min / (statistics["time_in_bed_min"] + break_min or 1), 2)
    return {"coverage_percent": percent, "poor_coverage": percent < GOOD_COVERAGE_PERCENT}


def case_figures(scored: Scored) -> Payload:
    """All of ``scored`` as one anesthetic."""
    columns = (np.array(scored.column(key), dtype=float) for key in ("index", "held", "suppression_ratio"))
    signal = condition_figures(conditions_of(scored), scored.step_s)

    def known(key: str) -> list[float]:
        return [value for value in scored.column(key) if value is not None]

    def median(key: str) -> float | None:
        return round(float(np.median(values)), 1) if (values := known(key)) else None

    return {
        "schema": SCHEMA,
        **about(scored),
        "started_at": scored.started_at and scored.started_at.isoformat(timespec="seconds"),
        **depth_statistics(*columns),
        "median_alpha_power_db": median("alpha_power_db"),
        "median_total_power_db": median("total_power_db"),
        "median_frequency_hz": median("median_frequency_hz"),
        "highest_bursts_per_min": max(known("bursts_per_min"), default=None),
        "muscle_warning_min": round(scored.column("muscle_warning").count(True) / 60, 2),
        **signal,
        "notes": [*scored.notes, *signal["notes"]],
        "markers": markers_of(scored.events),
        "alerts": alerts_of(scored.events, len(scored.decisions), scored.column("alerts")),
        "notice": MODES[scored.mode].notice,
    }
