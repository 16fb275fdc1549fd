"""What differs between scoring sleep and scoring an anesthetic."""

from dataclasses import dataclass

from streamscore.core._messages import EPOCH_S, Mode


@dataclass(frozen=True, kw_only=True)
class ModeProfile:
    """A step is the stretch of signal that gets one final decision: an epoch, or a second."""

    name: Mode
    step_s: int
    step_noun: str
    # The key of the value in each final decision.
    value_key: str
    # How often a live run says something, provisional or final.
    update_every_s: int
    # Nights, with their history, alarm and review.
    has_nights: bool
    # How far back a bed's page reaches.
    shown_s: int
    report_title: str
    # Goes with every value that leaves the program.
    notice: str | None


SLEEP = ModeProfile(
    name="sleep",
    step_s=EPOCH_S,
    step_noun="epoch",
    value_key="stage",
    update_every_s=10,
    has_nights=True,
    shown_s=24 * 3600,
    report_title="Sleep report",
    notice=None,
)
ANESTHESIA = ModeProfile(
    name="anesthesia",
    step_s=1,
    step_noun="second",
    value_key="index",
    update_every_s=1,
    has_nights=False,
    shown_s=12 * 3600,
    report_title="Anesthesia depth report",
    notice="For research and teaching: this is not BIS, and must not guide dosing.",
)
MODES: dict[Mode, ModeProfile] = {mode.name: mode for mode in (SLEEP, ANESTHESIA)}
