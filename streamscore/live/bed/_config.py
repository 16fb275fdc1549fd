"""A bed that is ready to start: its model is loaded, and its file is open."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import lru_cache
from pathlib import Path

from streamscore.acquisition._replay import Replay
from streamscore.acquisition._sources import check_source, is_live_source, open_source, same_device
from streamscore.acquisition.files._open import open_file
from streamscore.acquisition.simulator._signal import simulate
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Lead, Signal, Source
from streamscore.core._messages import Mode
from streamscore.core._modes import MODES, ModeProfile
from streamscore.core._options import flag_of
from streamscore.live._settings import BedSettings, check_bed_name
from streamscore.live.bed._alerts import DEPTH_LIMITS
from streamscore.live.bed._sounds import BedSounds, choose_sounds
from streamscore.outputs._events import WAVE_EVENTS
from streamscore.scoring._models import Model, load_model
from streamscore.signal._amplitude import require_microvolts
from streamscore.signal._resampling import check_rate
from streamscore.storage._recording import RecordingHeader

_shared_model = lru_cache(maxsize=None)(load_model)


@dataclass(frozen=True)
class BedConfig:
    """``signal`` is what a replay or the demo plays, and None for a live source.

    ``history`` is a folder whose nights the page offers in place of the bed's own. The demo
    ``records`` only if it is asked to.
    """

    settings: BedSettings
    model: Model
    signal: Signal | None
    history: Path | None = None
    records: bool = True
    sounds: BedSounds = field(default_factory=BedSounds)

    @property
    def mode(self) -> ModeProfile:
        return MODES[self.model.mode]

    def open(self, device: str | None = None, skip_samples: int = 0) -> Source:
        """``device`` is the source of the lead that was open before, to which the bed then keeps."""
        if self.signal:
            return Replay(self.signal, self.settings.speed or 1.0, skip_samples=skip_samples)
        source = self.settings.source or ""
        return open_source(same_device(source, device) if device else source, self.settings.request)

    def header(
        self, lead: Lead, recording: str, started_at: datetime, *, first_sample: int = 0
    ) -> RecordingHeader:
        return RecordingHeader(
            bed=self.settings.name,
            recording=recording,
            started_at=started_at,
            mode=self.model.mode,
            model=self.model.name,
            source=lead.source,
            label=lead.label,
            rate_hz=lead.rate_hz,
            lowpass_hz=lead.lowpass_hz,
            highpass_hz=lead.highpass_hz,
            electrodes=lead.electrodes,
            simulated=lead.simulated,
            auxiliary=_auxiliary_roles(self.model),
            first_sample=first_sample if self.signal else 0,
            replay=self.signal is not None and not lead.simulated,
        )

    def continues(self, header: RecordingHeader, lead: Lead | None = None) -> bool:
        """Whether this bed would have made that recording, as far as is known without a live ``lead``."""
        lead = lead or (self.signal.lead if self.signal else header.lead)
        own = self.header(lead, header.recording, header.started_at, first_sample=header.first_sample)
        placed = ("replay", "stay", "begins_night", "bed_time_s", "boot", "booted_at_s")
        return header == replace(own, **{name: getattr(header, name) for name in placed})


def configure_bed(settings: BedSettings) -> BedConfig:
    """Raise for every mistake that can be found without touching a device."""
    check_bed_name(settings.name)
    model = _shared_model(settings.model, settings.mode)
    _check_mode(settings, model.mode)
    if settings.markers is not None:
        from streamscore.acquisition.lsl._markers import check_markers

        check_markers(settings.markers)
    for role in _auxiliary_roles(model):
        if role not in settings.request.auxiliary:
            raise StreamscoreError(
                f"The model {model.name} needs an {role.upper()} channel: name it with " + flag_of(role) + "."
            )
    _check_waves(settings, model)
    is_live = settings.source is not None and is_live_source(settings.source)
    is_sped_up = settings.speed != 1 and (settings.source is None or settings.speed is not None)
    sounds = choose_sounds(settings, is_live=is_live, is_sped_up=is_sped_up)
    if settings.source is None:
        return BedConfig(settings, model, simulate(model.mode), sounds=sounds)
    if is_live:
        if settings.speed is not None:
            raise StreamscoreError(
                f"{settings.source} sets its own pace: " + naming("{speed} is for replaying a file.")
            )
        check_source(settings.source, settings.request)
        return BedConfig(settings, model, None, sounds=sounds)
    signal = open_file(Path(settings.source), settings.request)
    check_rate(signal.lead.rate_hz)
    require_microvolts(signal)
    return BedConfig(settings, model, signal, sounds=sounds)


def _check_waves(settings: BedSettings, model: Model) -> None:
    if settings.waves.is_on:
        from streamscore.scoring._waves import check_model

        check_model(model, settings.waves)
    for event in {hook.event for hook in settings.hooks} & set(WAVE_EVENTS):
        needed = "cue" if event in ("cue", "sham") else "waves"
        if not (settings.waves.cue if needed == "cue" else settings.waves.is_on):
            raise StreamscoreError(
                flag_of("on", event) + " would never run: give " + flag_of(needed) + " too."
            )


def _check_mode(settings: BedSettings, mode: Mode) -> None:
    if mode == "sleep" and settings.limits.keys() & DEPTH_LIMITS:
        raise StreamscoreError(
            naming("Alert limits apply to anesthesia depth: give {mode:anesthesia}, or leave them out.")
        )
    for_sleep = {
        "nightly": settings.nightly,
        "wake_window": settings.wake_window,
        "alarm_sound": settings.alarm_sound,
        "awake_for": "awake_for" in settings.limits,
    }
    for option, given in for_sleep.items():
        if given and mode != "sleep":
            raise StreamscoreError(flag_of(option) + " is for sleep, not for anesthesia: leave it out.")


def _auxiliary_roles(model: Model) -> tuple[str, ...]:
    return model.features.auxiliary if model.mode == "sleep" else ()
