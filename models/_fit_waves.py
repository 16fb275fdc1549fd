"""Fits the constants of streamscore/waves/, and prints them.

    python -m streamscore.models._fit_waves ../shared/data/ucddb-wake-n3/manifest.csv

Only N3 is used, and is turned over: these recordings are upside down, as their K-complexes show.

No spindle marks may be fitted on, so an offline detector labels the spindles: A7 (Lacourse et
al. 2019) with its published thresholds, but with z-scores over all of a sleeper's N3 instead of 30 s.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy import ndimage, signal
from sklearn.linear_model import LogisticRegression

from streamscore.core._arrays import Floats
from streamscore.core._kernels import kernel
from streamscore.core._lead import LeadRequest
from streamscore.labels._manifest import read_manifest
from streamscore.scoring._whole_signal import open_signal
from streamscore.signal._resampling import RATE_HZ
from streamscore.waves import _spindles
from streamscore.waves._bands import BACKGROUND, HISTORY, LEAD, MAX_BLOCK_S, Bands, State
from streamscore.waves._polarity import shape_signs
from streamscore.waves._spindles import describe, follow_sigma

# A spindle is to be recognised from this many steps after its onset.
_WANTED_AFTER = 5


def fit(manifest: Path) -> dict[str, list[float]]:
    shapes, backgrounds, features, labels = [], [], [], []
    for row in read_manifest(manifest):
        source = open_signal(row.path, LeadRequest(channel=row.channel))
        stages = np.array(Path(str(row.labels)).read_text().split())
        samples_uv = np.concatenate([chunk.samples_uv for chunk in source.chunks()])
        epochs_uv = samples_uv.reshape(len(stages), -1)[stages == "N3"]
        if not len(epochs_uv):
            continue
        rows, shape = _all_bands(-epochs_uv.ravel(), source.lead.rate_hz)
        shapes += shape
        backgrounds.append(np.sqrt(np.median(ndimage.uniform_filter1d(rows[BACKGROUND] ** 2, 4 * RATE_HZ))))
        described = np.full((rows.shape[1], len(_spindles.WEIGHTS)), np.nan)
        _describe_raised(rows, _spindles.new_spindle_state(), described)
        is_raised = ~np.isnan(described[:, 0])
        features.append(described[is_raised, :-1])
        labels.append(_offline_spindles(rows[LEAD])[is_raised])
    model = LogisticRegression(tol=1e-8, solver="newton-cholesky")
    model.fit(np.concatenate(features), np.concatenate(labels))
    shape_weights = np.linalg.lstsq(shapes, np.ones(len(shapes)))[0]
    return {
        "SHAPE_WEIGHTS": (shape_weights / shape_weights[0]).round(1).tolist(),
        "SIZE_OVER_BACKGROUND": [round(75 / float(np.median(backgrounds)), 1)],
        "WEIGHTS": np.append(model.coef_, model.intercept_).round(2).tolist(),
    }


def _all_bands(samples_uv: Floats, rate_hz: float) -> tuple[Floats, list[Floats]]:
    bands, blocks, shapes = Bands(rate_hz, None), [], []
    for block in samples_uv.reshape(-1, int(MAX_BLOCK_S * rate_hz)):
        columns = bands.add(block)
        blocks.append(bands.rows[:, columns].copy())
        shapes.append(shape_signs(bands))
    return np.ascontiguousarray(np.hstack(blocks)), shapes


@kernel()
def _describe_raised(rows: Floats, state: State, described: Floats) -> None:
    for column in range(HISTORY, rows.shape[1]):
        if follow_sigma(rows, column, state):
            describe(rows, column, state[0].usual, described[column])


def _offline_spindles(lead_uv: Floats) -> Floats:
    broad, sigma, fast = (
        signal.sosfiltfilt(signal.butter(5, edges_hz, "band", fs=RATE_HZ, output="sos"), lead_uv)
        for edges_hz in ((0.3, 30), (11, 16), (4.5, 30))
    )

    def mean(values: Floats) -> Floats:
        return np.asarray(ndimage.uniform_filter1d(values, 30))

    def z_score(values: Floats) -> Floats:
        lowest, highest = np.percentile(values, (10, 90))
        middle = values[(values > lowest) & (values < highest)]
        return np.asarray((values - middle.mean()) / middle.std())

    power, covariance = mean(sigma**2), mean(broad * sigma) - mean(broad) * mean(sigma)
    correlation = covariance / np.sqrt((mean(broad**2) - mean(broad) ** 2) * (power - mean(sigma) ** 2))
    lasts = (power > 10**1.25) & (z_score(np.log10(np.maximum(covariance, 0) + 1)) > 1.3)
    is_clear = lasts & (z_score(np.log10(power / mean(fast**2))) > 1.6) & (correlation > 0.69)
    labels = np.zeros(len(lead_uv))
    for (span,) in ndimage.find_objects(ndimage.label(lasts)[0]):
        if is_clear[span].any() and 0.5 <= (span.stop - span.start) / RATE_HZ <= 2.5:
            labels[span.start + _WANTED_AFTER : span.stop + 5] = 1
    return labels


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("manifest", type=Path)
    for name, values in fit(parser.parse_args().manifest).items():
        print(name, "=", *values)
