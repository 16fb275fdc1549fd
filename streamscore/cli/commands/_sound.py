import time
from pathlib import Path
from typing import Annotated

import typer

from streamscore.core._errors import StreamscoreError
from streamscore.waves._settings import SoundDeviceOption, VolumeOption, WaveSettings

_PATIENCE_S = 5


def sound(
    *,
    file: Annotated[Path, typer.Argument(help="A WAV file, pink or chime.")] = Path("pink"),
    cue_volume: VolumeOption = WaveSettings.cue_volume,
    sound_device: SoundDeviceOption = None,
) -> None:
    """Play a cue three times, to test the loudspeaker and set the volume."""
    from streamscore.outputs._sound import Speaker, load_sound

    cue = load_sound(file)
    speaker, given_up_at = Speaker(sound_device, [cue]), time.monotonic() + _PATIENCE_S
    try:
        while not speaker.is_working and time.monotonic() < given_up_at:
            time.sleep(0.05)
        for _ in range(3):
            if not speaker.is_working:
                raise StreamscoreError(f"The sound output {speaker.name} does not work: is it in use?")
            speaker.play(cue.name, cue_volume, within_s=_PATIENCE_S, on_dropped=bool)
            time.sleep(cue.duration_s + 1)
    finally:
        speaker.close()
    print(
        f"Played at {cue_volume:g} dB on {speaker.name}. Its latency of {1000 * speaker.latency_s:.0f} ms is "
        "allowed for; --cue-delay adds a wireless link's."
    )
