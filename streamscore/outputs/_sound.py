"""Plays cues and the alarm through a stream that stays open, so that a cue starts within one buffer."""

import math
import threading
import time
import warnings
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from streamscore.core._arrays import Singles
from streamscore.core._errors import StreamscoreError
from streamscore.outputs._updates import BedState, Update

_RATE_HZ = 48_000
_LONGEST_S, _LARGEST_BYTES = 60, 50_000_000
_STALLED_AFTER_S = 0.5
_REOPEN_EVERY_S, _LONGEST_WAIT_S = 2.0, 60.0
# The alarm swells from this level to full scale.
_ALARM_FROM_DB, _ALARM_SWELLS_FOR_S = -30, 60


class Sound(NamedTuple):
    """Mono, with 1 as full scale."""

    name: str
    samples: Singles
    rate_hz: int = _RATE_HZ

    @property
    def duration_s(self) -> float:
        return round(len(self.samples) / self.rate_hz, 3)


def load_cue_sounds(paths: Sequence[Path] | None) -> list[Sound]:
    if any(path.name == "off" for path in paths or ()):
        return []
    sounds = [load_sound(path) for path in paths or [Path("pink")]]
    if len({sound.name for sound in sounds}) < len(set(paths or ())):
        raise StreamscoreError("The log tells cues apart by their files' names: give each sound its own.")
    return sounds


def load_sound(path: Path) -> Sound:
    """``pink`` (50 ms of pink noise), ``chime``, or a WAV file."""
    if path.name == "pink":
        spectrum = np.fft.rfft(np.random.default_rng(0).standard_normal(_RATE_HZ // 20))
        noise = np.fft.irfft(np.append(0, spectrum[1:] / np.sqrt(np.arange(1, len(spectrum)))))
        steps = np.arange(len(noise))
        noise *= np.minimum(1, np.minimum(steps, steps[::-1]) / (0.005 * _RATE_HZ))
        return Sound("pink", (noise / abs(noise).max()).astype(np.float32))
    if path.name == "chime":
        times_s = np.arange(2 * _RATE_HZ) / _RATE_HZ
        tones = np.sin(2 * np.pi * np.outer((523, 659, 784), times_s)).mean(axis=0)
        return Sound(
            "chime", (tones * np.minimum(100 * times_s, 1) * np.exp(-3 * times_s)).astype(np.float32)
        )
    return _read_wav(path.expanduser())


def _read_wav(path: Path) -> Sound:
    from scipy.io import wavfile

    if not path.is_file() or path.stat().st_size > _LARGEST_BYTES:
        raise StreamscoreError(f"{path} is no sound: give pink, chime or a WAV file of up to 50 MB.")
    try:
        with warnings.catch_warnings(action="ignore"):  # Of the tags that editors add.
            rate_hz, stored = wavfile.read(path)
    except Exception as error:
        raise StreamscoreError(f"{path} cannot be read as a sound: save it as uncompressed WAV.") from error
    samples = stored.astype(np.float32)
    if stored.dtype.kind in "iu":
        samples = samples / 2 ** (8 * stored.dtype.itemsize - 1) - (stored.dtype.kind == "u")
    if not (0 < len(samples) <= _LONGEST_S * rate_hz and np.isfinite(samples).all() and samples.any()):
        raise StreamscoreError(f"{path} is silent or too long: a sound may last up to {_LONGEST_S} s.")
    return Sound(path.name, np.clip(samples.reshape(len(samples), -1).mean(axis=1), -1, 1), rate_hz)


def list_outputs() -> list[dict[str, Any]]:
    library = _library()
    return [
        {"number": each["index"], "name": each["name"], "default": each["index"] == library.default.device[1]}
        for each in library.query_devices()
        if each["max_output_channels"]
    ]


def find_output(wanted: str | None) -> dict[str, Any]:
    """By its number or a part of its name. None is the system's default."""
    library = _library()
    try:
        return dict(library.query_devices(int(wanted) if wanted and wanted.isdecimal() else wanted, "output"))
    except (ValueError, OverflowError, library.PortAudioError):
        what = "no sound output" if wanted is None else f"no single sound output {wanted!r}"
        raise StreamscoreError(f"There is {what}: `streamscore devices` lists them.") from None


def _library() -> Any:
    try:
        import sounddevice
    except ImportError:
        raise StreamscoreError("Sound needs an extra: pip install 'streamscore[sound]'.") from None
    except Exception as error:
        raise StreamscoreError(f"Sound needs PortAudio, such as Debian's libportaudio2 ({error}).") from None
    return sounddevice


class Speaker:
    """``latency_s`` is from ``play`` to the output, as far as the system knows. Only ``close`` waits."""

    def __init__(self, device: str | None, cues: Sequence[Sound], alarm: Sound | None = None) -> None:
        from scipy.signal import resample_poly

        self._output = find_output(device)
        self.name: str = self._output["name"]
        self.latency_s = 0.0
        self.problem: str | None = None
        self._rate_hz = int(self._output["default_samplerate"])
        self._cues = {each.name: resample_poly(each.samples, self._rate_hz, each.rate_hz) for each in cues}
        self._alarm = resample_poly(alarm.samples, self._rate_hz, alarm.rate_hz) if alarm else None
        self._due: deque[tuple[Singles, float, Callable[[], object]]] = deque()
        self._playing: Singles = np.empty(0, np.float32)
        self._ringing_since: float | None = None
        self._filled_at = -math.inf
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._keep_open, name="sound", daemon=True)
        self._thread.start()

    @property
    def is_working(self) -> bool:
        return time.monotonic() - self._filled_at < _STALLED_AFTER_S

    def play(self, name: str, volume_db: float, *, within_s: float, on_dropped: Callable[[], object]) -> None:
        """If it cannot start in time, it is not played, and another thread calls ``on_dropped``."""
        self._due.append((self._cues[name] * 10 ** (volume_db / 20), time.monotonic() + within_s, on_dropped))

    def take(self, update: Update) -> None:
        """While the bed's alarm rings, its sound is repeated, ever louder."""
        if isinstance(update, BedState) and bool(update.ringing) != bool(self._ringing_since):
            self._ringing_since = time.monotonic() if update.ringing else None
            self.hush()

    def hush(self) -> None:
        self._due.append((np.empty(0, np.float32), math.inf, bool))

    def close(self) -> None:
        self._closing.set()
        self._thread.join(2)

    def _keep_open(self) -> None:
        library, channels = _library(), min(self._output["max_output_channels"], 2)
        wait_s = _REOPEN_EVERY_S
        while not self._closing.is_set():
            with (
                suppress(library.PortAudioError),
                library.OutputStream(
                    self._rate_hz, 0, self._output["index"], channels, "float32", 0.03, callback=self._fill
                ) as stream,
            ):
                self.latency_s = stream.latency
                while not self._closing.wait(_REOPEN_EVERY_S) and stream.active:
                    self.problem, wait_s = None, _REOPEN_EVERY_S
            self.problem = f"The sound output {self.name} does not work, and is tried again."
            self._drop_late()
            self._closing.wait(wait_s)
            # ALSA prints several lines for each attempt.
            wait_s = min(1.5 * wait_s, _LONGEST_WAIT_S)

    def _drop_late(self) -> None:
        while self._due and self._due[0][1] < time.monotonic():
            self._due.popleft()[2]()

    def _fill(self, out: Singles, count: int, *_: object) -> None:
        self._filled_at = time.monotonic()
        self._drop_late()
        if self._due:
            self._playing = self._due.popleft()[0]
        if (since := self._ringing_since) and self._alarm is not None and not len(self._playing):
            level_db = _ALARM_FROM_DB * max(1 - (self._filled_at - since) / _ALARM_SWELLS_FOR_S, 0)
            self._playing = self._alarm * 10 ** (level_db / 20)
        piece, self._playing = self._playing[:count], self._playing[count:]
        out[: len(piece)], out[len(piece) :] = piece[:, None], 0
