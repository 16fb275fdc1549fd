"""A recording that a restart has interrupted, and that the bed will continue if its source comes in time."""

from concurrent.futures import Executor
from dataclasses import dataclass

from streamscore.live.bed._config import BedConfig
from streamscore.live.bed._messages import RecordingScorer, stored_length
from streamscore.live.journal._clock import redated
from streamscore.live.journal._stay import Stay
from streamscore.storage._recording import Recording

CONTINUE_WITHIN_S = 30 * 60
# A Pi starts with the time that it last saved, which it does each hour.
_CLOCK_BEHIND_S = 2 * 3600


@dataclass
class InterruptedRecording:
    """``scorer`` is None until the kernels are ready and it has been restored."""

    stored: Recording
    scorer: RecordingScorer | None = None

    @property
    def next_sample_of_file(self) -> int:
        """Where a replay goes on."""
        return self.stored.header.first_sample + stored_length(self.stored)

    def can_go_on(self, config: BedConfig, stay: Stay, idle_s: float | None) -> bool:
        header = self.stored.header
        is_recent = idle_s is not None and -_CLOCK_BEHIND_S <= idle_s <= CONTINUE_WITHIN_S
        return is_recent and header.recording >= stay.id and config.continues(header)

    def has_expired(self, bed_time_s: float) -> bool:
        scorer = self.scorer
        return scorer is not None and bed_time_s - scorer.header.origin_s - scorer.now_s > CONTINUE_WITHIN_S

    def restore(self, config: BedConfig, stay: Stay, background: Executor) -> RecordingScorer:
        header = redated(self.stored.header) or self.stored.header
        scorer = RecordingScorer(header, config, background)
        scorer.events.alerts.arm_by(stay)
        switches = (entry for entry in stay.entries.values() if entry.kind in ("pause", "resume"))
        scorer.restore(
            self.stored, [(each.bed_time_s - header.origin_s, each.kind == "pause") for each in switches]
        )
        scorer.events.adopt(stay)
        self.scorer = scorer
        return scorer
