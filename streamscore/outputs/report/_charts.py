"""What the page's chart modules need to draw a night or an anesthetic."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamscore.acquisition.files.monitors._index import MonitorIndex, own_index
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S, Payload
from streamscore.outputs.page._decisions import put_depth, put_stage, start_decisions
from streamscore.outputs.page._series import Series
from streamscore.outputs.page._spectrogram import Spectrogram
from streamscore.scoring._scored import Scored

_log = logging.getLogger(__name__)

_LONGEST_MONITOR_GAP_S = 15


class MonitorTrend(NamedTuple):
    """A value for each second, NaN where the monitor showed none."""

    name: str
    values: Floats


def chart_data(scored: Scored, spectra: Series, reference: MonitorIndex | None) -> Payload:
    span_s = len(scored.decisions) * scored.step_s
    decisions = start_decisions(scored.mode, kept_s=span_s)
    for step, decision in enumerate(scored.decisions):
        if scored.mode == "sleep":
            put_stage(decisions, {"epoch": step, "stage": decision.get("stage")})
        else:
            put_depth(decisions, {**decision, "time_s": step + 1})
    offset = scored.started_at and scored.started_at.utcoffset()
    return {
        "mode": scored.mode,
        "span_s": span_s,
        "started_s": scored.started_at and scored.started_at.timestamp(),
        "utc_offset_s": offset.total_seconds() if offset else 0,
        "decisions": decisions.encode(),
        "spectrogram": spectra.encode() if spectra.end else None,
        "markers": [marker._asdict() for marker in scored.markers],
        "probabilities": _probabilities(scored.decisions),
        "reference": None if scored.mode == "sleep" else _reference(scored, reference),
    }


def spectrograms(scored: Scored, spans: Sequence[range]) -> list[Series]:
    """One for each span of epochs or seconds, from a single pass over the signal."""
    rate_hz, step_s = scored.signal.lead.rate_hz, scored.step_s
    found = [Spectrogram(rate_hz, scored.mode, kept_s=len(span) * step_s + EPOCH_S) for span in spans]
    edges = [[round(edge * step_s * rate_hz) for edge in (span.start, span.stop)] for span in spans]
    done = 0
    for samples_uv in scored.scored_samples():
        for spectrogram, (start, stop) in zip(found, edges, strict=True):
            if start < done + len(samples_uv) and done < stop:
                spectrogram.add(samples_uv[max(start - done, 0) : stop - done])
        done += len(samples_uv)
        if done >= edges[-1][1]:
            break
    for spectrogram in found:
        spectrogram.flush()
    return [spectrogram.series for spectrogram in found]


def _probabilities(epochs: list[Payload]) -> Payload | None:
    rows = [epoch.get("probabilities") or {} for epoch in epochs]
    stages = list(dict.fromkeys(stage for row in rows for stage in row))
    if not stages:
        return None
    series = Series(step_s=EPOCH_S, width=len(stages), kept_s=len(rows) * EPOCH_S)
    for epoch, row in enumerate(rows):
        series.put(epoch, [round(255 * row.get(stage, 0)) for stage in stages])
    return {**series.encode(), "stages": stages}


def monitor_index(scored: Scored, reference: MonitorIndex | None = None) -> MonitorTrend | None:
    """By default the index in the monitor's own file. Each value stands until the next, but not for long."""
    try:
        index = reference or (own_index(scored.path) if scored.path else None)
    except StreamscoreError as error:
        _log.warning("The monitor's own index is not drawn. %s", error)
        return None
    if index is None:
        return None
    seconds = np.arange(1, len(scored.decisions) + 1)
    latest = np.searchsorted(index.times_s, seconds, side="right") - 1
    stands = (latest >= 0) & (seconds - index.times_s[latest] <= _LONGEST_MONITOR_GAP_S)
    return MonitorTrend(index.name, np.where(stands, index.values[latest], np.nan))


def _reference(scored: Scored, reference: MonitorIndex | None) -> Payload | None:
    if (monitor := monitor_index(scored, reference)) is None:
        return None
    if np.isnan(monitor.values).all():
        _log.warning("%s has no value within the case: its times must count from the start.", monitor.name)
    series = start_decisions("anesthesia", kept_s=len(monitor.values))
    for second, value in enumerate(monitor.values.tolist(), 1):
        put_depth(series, {"time_s": second, "index": value})
    return {**series.encode(), "name": monitor.name}
