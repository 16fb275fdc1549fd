"""Signals that are not EEG, and a headband whose electrodes can be spoilt one by one."""

import numpy as np

from streamscore.acquisition._montage import Channel, Montage
from streamscore.core._lead import Chunk, Lead, LeadRequest
from support.live import simulated_uv

RATE_HZ = 256
MUSE = ("TP9", "AF7", "AF8", "TP10")


def _noise(time_s, rms_uv):
    return np.random.default_rng(1).normal(0, rms_uv, len(time_s))


def _wave(time_s, hz):
    return np.sin(2 * np.pi * hz * time_s + 0.3)


def _heartbeat(time_s):
    beats_s = np.random.default_rng(2).uniform(0.7, 1.0, int(time_s[-1] * 2)).cumsum() - 0.5
    since_s = time_s - beats_s[np.maximum(np.searchsorted(beats_s, time_s + 0.1) - 1, 0)]
    qrs_uv = 1000 * np.exp(-((since_s / 0.015) ** 2))
    return qrs_uv + 200 * np.exp(-(((since_s - 0.25) / 0.06) ** 2)) + _noise(time_s, 5)


def _stuck(samples):
    return lambda time_s: np.resize(simulated_uv(30)[:samples], len(time_s))


def off_skin(time_s):
    """Swings between a Muse's rails, each of which is a narrow band."""
    swinging_uv = 1500 * _wave(time_s, 0.23) + 600 * _wave(time_s, 50.02) + _noise(time_s, 20)
    return np.clip(swinging_uv, -998, 998) + _noise(time_s, 0.7)


NOT_EEG = {
    "sine": ("noise", "repeats", lambda time_s: 50 * _wave(time_s, 10)),
    "noisy sine": ("noise", "repeats", lambda time_s: 50 * _wave(time_s, 9.37) + _noise(time_s, 3)),
    "square": ("noise", "repeats", lambda time_s: 125 * np.sign(_wave(time_s, 14)) + _noise(time_s, 2)),
    "stuck packet": ("noise", "repeats", _stuck(12)),
    "stuck second": ("noise", "repeats", _stuck(256)),
    "heart": ("noise", "heartbeat", _heartbeat),
    "floating": (
        "contact",
        "mains hum",
        lambda time_s: 900 * _wave(time_s, 50) + _noise(time_s, 3).cumsum(),
    ),
    "floating at 60 Hz": (
        "contact",
        "mains hum",
        lambda time_s: 900 * _wave(time_s, 59.9) + 200 * _wave(time_s, 0.1) + _noise(time_s, 4),
    ),
    "off the skin": (None, "amplifier's limit", off_skin),
}


def seconds(duration_s):
    return np.arange(duration_s * RATE_HZ) / RATE_HZ


def muse_rows(eeg_uv):
    """Both of a Muse's long leads show ``eeg_uv``. Most of it lies on the ears, as on a real head."""
    return np.column_stack([-0.75 * eeg_uv, 0.25 * eeg_uv, 0.25 * eeg_uv, -0.75 * eeg_uv])


def as_muse(rows, channel=None):
    request = LeadRequest(channel=channel)
    montage = Montage(list(map(Channel, MUSE)), request, source="test")
    picked = montage.apply(rows)
    lead = Lead(source="test", label=montage.lead.label, rate_hz=RATE_HZ, electrodes=montage.electrodes)
    return lead, Chunk(picked[:, 0], electrodes_uv=picked[:, 1:] if lead.electrodes else None)
