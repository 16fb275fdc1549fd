"""Which sounds a bed plays, and whether it may do without them."""

import logging
from dataclasses import dataclass

from streamscore.core._errors import StreamscoreError, naming
from streamscore.live._settings import BedSettings
from streamscore.outputs._sound import Sound, Speaker, find_output, load_cue_sounds, load_sound

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class BedSounds:
    cues: tuple[Sound, ...] = ()
    alarm: Sound | None = None
    device: str | None = None

    def open(self) -> Speaker | None:
        return Speaker(self.device, self.cues, self.alarm) if self.cues or self.alarm else None


def choose_sounds(settings: BedSettings, *, is_live: bool, is_sped_up: bool) -> BedSounds:
    """Without an output it is an error to ask for a sound, or for live cues that would reach no one."""
    waves = settings.waves
    cues = load_cue_sounds(waves.cue_sound) if waves.cue else []
    alarm = load_sound(settings.alarm_sound) if settings.alarm_sound else None
    if cues and is_sped_up:
        logger.info("%s: cues are silent, as the signal is not played at its own pace.", settings.name)
        cues = []
    try:
        if cues or alarm:
            find_output(settings.sound_device)
    except StreamscoreError as error:
        if alarm or waves.cue_sound or settings.sound_device:
            raise
        if is_live and not (
            waves.sham or settings.lsl_out or any(each.event == "cue" for each in settings.hooks)
        ):
            raise StreamscoreError(
                str(error) + naming(" If another program plays the cues, give {cue_sound:off}.")
            ) from None
        logger.warning("%s: no cue will be heard from this computer. %s", settings.name, error)
        cues = []
    return BedSounds(tuple(cues), alarm, settings.sound_device)
