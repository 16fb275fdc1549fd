"""A night's waves as figures: densities and band powers by stage, and where the cues fell."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import signal

from streamscore.core._arrays import Floats
from streamscore.core._messages import EPOCH_S, STAGES, Payload
from streamscore.scoring._scored import Scored

BANDS_HZ = {"delta": (0.5, 4), "theta": (4, 8), "alpha": (8, 12), "sigma": (12, 16), "beta": (16, 30)}
# The mean response is given every 20 ms, from 1.5 s before a cue to 3 s after.
RESPONSE_S = np.arange(-75, 151) / 50
_AROUND_CUE_S = 6
_PHASE_BINS = 12


def wave_figures(scored: Scored) -> Payload:
    """Waves count for the final stage of the epoch in which they begin."""
    waves, stages, powers = scored.waves, scored.stages, _band_powers(scored)
    counts = Counter(
        (wave["kind"], stages[epoch])
        for wave in waves
        if (epoch := int(wave["onset_s"] // EPOCH_S)) < len(stages)
    )
    by_stage = {}
    for stage in (each for each in (*STAGES, "S") if each in stages):
        minutes = stages.count(stage) * EPOCH_S / 60
        own = powers[(np.array(stages) == stage) & ~np.isnan(powers[:, 0])]
        by_stage[stage] = {
            **{
                f"{kind}s_per_min": round(counts[kind, stage] / minutes, 2)
                for kind in ("spindle", "slow_wave", "cue")
            },
            "band_power_uv2": dict(zip(BANDS_HZ, _rounded(np.median(own, axis=0)), strict=True))
            if len(own)
            else None,
        }
    in_nrem = np.array([stage in ("N2", "N3", "S") for stage in stages])
    cues = sorted((wave for wave in waves if wave["kind"] == "cue"), key=lambda cue: cue["onset_s"])
    groups = {
        name: [cue for cue in cues if cue["sham"] == is_sham]
        for name, is_sham in (("cue", False), ("sham", True))
    }
    return {
        **{
            f"{kind}s": sum(wave["kind"] == kind for wave in waves)
            for kind in ("spindle", "slow_wave", "arousal")
        },
        "by_stage": by_stage,
        "slow_wave_activity_uv2": _rounded(np.where(in_nrem, powers[:, 0], np.nan)),
        "cues": {name: _cue_figures(scored, group) for name, group in groups.items() if group},
    }


def _band_powers(scored: Scored) -> Floats:
    """A row for each epoch, by Welch's method in 4 s; NaN for one with lost samples."""
    rate_hz, powers = scored.signal.lead.rate_hz, np.full((len(scored.decisions), len(BANDS_HZ)), np.nan)
    for epoch, samples_uv in _excerpts(scored, [EPOCH_S * epoch for epoch in range(len(powers))], EPOCH_S):
        hertz, density = signal.welch(samples_uv, rate_hz, nperseg=round(4 * rate_hz))
        powers[epoch] = [
            density[(hertz >= low) & (hertz < high)].sum() * hertz[1] for low, high in BANDS_HZ.values()
        ]
    return powers


def _cue_figures(scored: Scored, cues: Sequence[Payload]) -> Payload:
    """The phase is measured afterwards, with the signal on both sides of the cue, on the upright lead."""
    rate_hz, phases, response_uv = scored.signal.lead.rate_hz, [], np.zeros(len(RESPONSE_S))
    slow, broad = (
        signal.butter(2, edges, "band", fs=rate_hz, output="sos") for edges in ((0.5, 2), (0.3, 20))
    )
    for index, samples_uv in _excerpts(
        scored, [cue["onset_s"] - _AROUND_CUE_S for cue in cues], 2 * _AROUND_CUE_S
    ):
        upright_uv = -samples_uv if cues[index]["polarity"] == "inverted" else samples_uv
        phases.append(np.angle(signal.hilbert(signal.sosfiltfilt(slow, upright_uv))[len(upright_uv) // 2]))
        times_s = np.arange(len(upright_uv)) / rate_hz - _AROUND_CUE_S
        response_uv += np.interp(RESPONSE_S, times_s, signal.sosfiltfilt(broad, upright_uv))
    figures: Payload = {"count": len(cues), "measured": len(phases)}
    if phases:
        mean = np.exp(1j * np.array(phases)).mean()
        figures |= {
            "up_state_percent": round(100 * float(np.mean(np.abs(phases) < np.pi / 2)), 1),
            "mean_phase_deg": round(float(np.angle(mean, deg=True))),
            "phase_sd_deg": round(float(np.degrees(np.sqrt(-2 * np.log(min(abs(mean), 1)))))),
            "phase_counts": np.histogram(phases, _PHASE_BINS, (-np.pi, np.pi))[0].tolist(),
            "response_uv": (response_uv / len(phases)).round(1).tolist(),
        }
    return figures


def _excerpts(scored: Scored, onsets_s: Sequence[float], length_s: float) -> Iterator[tuple[int, Floats]]:
    """The whole and unbroken ones among these excerpts, which are in order, each with its index."""
    rate_hz, pieces = scored.signal.lead.rate_hz, scored.scored_samples()
    kept_uv, first, length = np.empty(0), 0, round(length_s * rate_hz)
    for index, onset_s in enumerate(onsets_s):
        start = round(onset_s * rate_hz)
        while first + len(kept_uv) < start + length:
            if (piece_uv := next(pieces, None)) is None:
                return
            spent = min(max(start - first, 0), len(kept_uv))
            kept_uv, first = np.concatenate([kept_uv[spent:], piece_uv]), first + spent
        if start >= first and np.isfinite(excerpt_uv := kept_uv[start - first :][:length]).all():
            yield index, excerpt_uv


def _rounded(values: Floats) -> list[float | None]:
    return [None if np.isnan(value) else float(f"{value:.3g}") for value in values]
