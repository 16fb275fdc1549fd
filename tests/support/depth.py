"""Signals of anesthesia, and a short way to score them."""

from functools import cache

import numpy as np

from streamscore.acquisition.simulator._signal import simulate
from streamscore.core._lead import Chunk, Lead
from streamscore.depth._scorer import DepthScorer
from streamscore.scoring._models import load_model

shipped_model = cache(lambda name="depth-v3": load_model(name))


@cache
def _operation(rate_hz):
    simulation = simulate("anesthesia", rate_hz=rate_hz, duration_s=2400)
    return np.concatenate([chunk.samples_uv for chunk in simulation.chunks()])


def operation(rate_hz, start_s, seconds):
    """Part of the simulated operation: awake until 120 s, surgical at 600 s, most suppressed at 1900 s."""
    return _operation(rate_hz)[round(start_s * rate_hz) : round((start_s + seconds) * rate_hz)].copy()


def white(rms_uv, count):
    return np.random.default_rng(1).normal(0, rms_uv, count)


def score(rate_hz, *pieces_uv, lowpass_hz=None, model="depth-v3"):
    scorer = DepthScorer(
        Lead(source="test", label="EEG", rate_hz=rate_hz, lowpass_hz=lowpass_hz), shipped_model(model)
    )
    return scorer.push(Chunk(np.concatenate(pieces_uv))) + scorer.flush()


def column(messages, key="index"):
    """NaN stands for null, so a comparison with a blank value fails."""
    return np.array([getattr(message, key) for message in messages], dtype=float)
