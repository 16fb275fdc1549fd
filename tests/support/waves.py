"""Signal with known waves, and a detector that is told its stages instead of waiting for a scorer."""

from functools import cache

import numpy as np
from scipy import signal

from streamscore.core._lead import Chunk, Lead
from streamscore.core._messages import LiveMessage
from streamscore.waves._detector import WaveDetector
from streamscore.waves._settings import WaveSettings
from support.live import simulated_uv


@cache
def deep_sleep_uv(rate_hz=100):
    """Ten minutes of the simulator's first N3."""
    return simulated_uv(35 * 60, rate_hz=rate_hz)[25 * 60 * rate_hz :]


def live(time_s, stage="N3", probability=0.95, **fields):
    probabilities = {"W": 1 - probability, stage: probability} if stage else None
    fields = {"quality": "ok", "epoch": 0, "asleep": True, "confidence": probability, "model": "", **fields}
    return LiveMessage(time_s=time_s, stage=stage, probabilities=probabilities, **fields)


def detector(rate_hz=100, *, lead=None, stages=live, sounds=(), **settings):
    lead = Lead(**{"source": "", "label": "EEG", "rate_hz": float(rate_hz), **(lead or {})})
    made = WaveDetector(lead, WaveSettings(**settings), sounds)
    for time_s in range(10, 3600, 10):
        made.note(stages(time_s))
    return made


def find(made, samples_uv, kind=None, *, chunk=None, age_s=None):
    step = chunk or len(samples_uv)
    chunks = (Chunk(samples_uv[start : start + step]) for start in range(0, len(samples_uv), step))
    return [wave for each in chunks for wave in made.push(each, age_s) if kind in (None, wave.kind)]


def onsets_s(waves):
    return np.array([wave.onset_s for wave in waves])


def phases_deg(samples_uv, cues, rate_hz=100):
    slow = signal.sosfiltfilt(signal.butter(2, (0.5, 2), "band", fs=rate_hz, output="sos"), samples_uv)
    places = np.minimum(np.round(onsets_s(cues) * rate_hz).astype(int), len(slow) - 1)
    return np.angle(signal.hilbert(slow)[places], deg=True)


def mean_deg(phases):
    return np.angle(np.exp(1j * np.radians(phases)).mean(), deg=True)


def with_burst(samples_uv, onset_s, duration_s, hertz, size_uv, rate_hz=100):
    times_s = np.arange(round(duration_s * rate_hz)) / rate_hz
    burst_uv = size_uv / 2 * signal.windows.tukey(len(times_s), 0.3) * np.sin(2 * np.pi * hertz * times_s)
    changed_uv = samples_uv.copy()
    changed_uv[round(onset_s * rate_hz) :][: len(burst_uv)] += burst_uv
    return changed_uv
