"""What the user asked of waves and cues."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, get_args

from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._options import Group, Option, flag_of

CueKind = Literal["slow-wave", "spindle", "nrem", "rem"]
Polarity = Literal["normal", "inverted"]
# A forecast that reaches further is little better than a guess.
MAX_FORECAST_S = 0.5


class CueRule(NamedTuple):
    """A kind of cue: its stages, how late it may be, and its defaults."""

    stages: tuple[str, ...]
    late_after_s: float
    interval_s: float
    after_min: float


CUE_RULES: dict[CueKind, CueRule] = {
    "slow-wave": CueRule(("N2", "N3"), late_after_s=0.08, interval_s=2.0, after_min=1.0),
    "spindle": CueRule(("N2", "N3"), late_after_s=0.25, interval_s=3.0, after_min=1.0),
    "nrem": CueRule(("N2", "N3"), late_after_s=1.0, interval_s=10.0, after_min=3.0),
    "rem": CueRule(("REM",), late_after_s=1.0, interval_s=30.0, after_min=3.0),
}


def _option(words: str, metavar: str | None = None, limits: tuple[float, float, str] | None = None) -> Option:
    return Option(words, "Waves and cues (for research)", metavar, limits=limits)


VolumeOption = Annotated[float, _option("0 is the file's own level.", "DB", (-80, 0, "dB"))]
SoundDeviceOption = Annotated[str | None, _option("A sound output that `devices` lists.", "NAME|NUMBER")]
WavesOption = Annotated[bool, _option("Find spindles, slow waves and arousals.")]
PolarityOption = Annotated[
    Polarity | None, _option("Which way up the lead is. By default as its name says, if its waves agree.")
]


@dataclass(frozen=True, kw_only=True)
class WaveSettings:
    waves: WavesOption = False
    cue: Annotated[CueKind | None, _option("Cue on each large slow wave, at spindles, or in a stage.")] = None
    polarity: PolarityOption = None
    cue_delay: Annotated[
        float,
        _option("How long the loudspeaker takes, beyond what the system reports.", "MS", (0, 400, "ms")),
    ] = 0.0
    cue_phase: Annotated[
        float, _option("0 is the slow wave's peak, and 180 its trough.", "DEGREES", (-180, 360, "degrees"))
    ] = 0.0
    cue_interval: Annotated[
        float | None,
        _option("The least time between cues. [default: 2, 3, 10, 30 by kind]", "SECONDS", (0.5, 3600, "s")),
    ] = None
    cue_after: Annotated[
        float | None,
        _option("How long the stage must have lasted. [default: 1, 1, 3, 3]", "MINUTES", (0, 120, "minutes")),
    ] = None
    cue_max: Annotated[int, _option("The most cues in a recording.", "N", (1, 100_000, ""))] = 5000
    cue_blocks: Annotated[
        float | None, _option("Alternate blocks of cues and of sham cues.", "SECONDS", (2, 14_400, "s"))
    ] = None
    sham: Annotated[bool, _option("Do everything but play the sound.")] = False
    cue_sound: Annotated[
        list[Path] | None,
        _option("A WAV file, pink (the default), chime or off. Several take turns.", "FILE"),
    ] = None
    cue_volume: VolumeOption = -30.0

    def __post_init__(self) -> None:
        for name, known in (("cue", get_args(CueKind)), ("polarity", get_args(Polarity))):
            if (value := getattr(self, name)) not in (None, *known):
                raise StreamscoreError(flag_of(name) + f" must be one of {', '.join(known)}, not {value!r}.")
        for field in fields(self):
            is_of_cues = field.name == "sham" or field.name.startswith("cue_")
            if is_of_cues and not self.cue and getattr(self, field.name) not in (field.default, []):
                raise StreamscoreError(
                    flag_of(field.name) + naming(" needs {cue}, with ") + ", ".join(CUE_RULES) + "."
                )
        if self.cue_phase and self.cue != "slow-wave":
            raise StreamscoreError(
                naming("{cue_phase} is a slow wave's phase: give it with {cue:slow-wave}.")
            )

    @property
    def is_on(self) -> bool:
        return bool(self.waves or self.cue or self.polarity)


def _waves_alone(*, waves: WavesOption = False, polarity: PolarityOption = None) -> WaveSettings | None:
    return WaveSettings(waves=True, polarity=polarity) if waves or polarity else None


WavesAlone = Annotated[WaveSettings | None, Group(_waves_alone)]
