"""The report's charts as a matplotlib figure."""

from typing import Any

import numpy as np

from streamscore.analysis._statistics import USUAL_INDEX_BAND
from streamscore.core._modes import MODES
from streamscore.outputs.notebook._lanes import BLANK_COLOUR, INDEX_COLOUR, lanes_of, runs_of
from streamscore.outputs.notebook._libraries import optional_library
from streamscore.outputs.report._charts import monitor_index, spectrograms
from streamscore.scoring._scored import Scored

# The top frequency in Hz and the range of power in dB, as the page has them.
_SPECTRUM_SCALES = {"sleep": (25, -10, 25), "anesthesia": (40, -15, 20)}
_MOST_NAMED_MARKERS = 20


def plot(scored: Scored) -> Any:
    pyplot = optional_library("matplotlib.pyplot")
    figure, (top, middle, bottom) = pyplot.subplots(
        3, sharex=True, figsize=(9, 5.5), height_ratios=(4, 4, 2), layout="constrained"
    )
    duration_s = len(scored.decisions) * scored.step_s
    unit, unit_s = ("Hours", 3600) if duration_s > 2 * 3600 else ("Minutes", 60)
    edges = np.arange(len(scored.decisions) + 1) * scored.step_s / unit_s
    (_draw_sleep if scored.mode == "sleep" else _draw_anesthesia)(scored, edges, top, bottom)
    _draw_spectrogram(scored, middle, unit_s)
    markers = [marker for marker in scored.markers if 0 <= marker.time_s <= duration_s]
    for time_s, text in markers if len(markers) <= _MOST_NAMED_MARKERS else ():
        top.axvline(time_s / unit_s, color="#586477", linestyle=":", linewidth=1)
        place = {"transform": top.get_xaxis_transform(), "ha": "right", "va": "bottom", "rotation": 90}
        top.text(
            time_s / unit_s, 0.02, text[:24], fontsize="x-small", parse_math=False, clip_on=True, **place
        )
    start = f"{scored.started_at:%Y-%m-%d %H:%M}" if scored.started_at else "the start"
    bottom.set(xlim=(0, edges[-1]), xlabel=f"{unit} from {start}")
    leads = ", ".join(dict.fromkeys(filter(None, scored.column("lead")))) or scored.signal.lead.label
    title = f"{scored.name} · {leads} · {scored.model}" + " · simulated signal" * scored.signal.lead.simulated
    lines = filter(None, [title, MODES[scored.mode].notice])
    top.set_title("\n".join(lines), loc="left", fontsize="medium", parse_math=False)
    for axes in (top, middle, bottom):
        axes.spines[["top", "right"]].set_visible(False)
    return figure


def _draw_sleep(scored: Scored, edges: Any, hypnogram: Any, probabilities: Any) -> None:
    lanes, stages = lanes_of(scored), scored.stages
    heights = {lane.stage: height for height, lane in enumerate(lanes)}
    line = [np.nan if stage is None else heights[stage] for stage in stages]
    hypnogram.stairs(line, edges, baseline=None, color=BLANK_COLOUR, linewidth=0.5, zorder=0)
    for height, lane in enumerate(lanes):
        hypnogram.broken_barh(
            _spans(stages, lane.stage, edges), (height - 0.3, 0.6), color=lane.colour, lw=0.3
        )
    hypnogram.set(
        yticks=range(len(lanes)), yticklabels=[lane.label for lane in lanes], ylim=(len(lanes) - 0.5, -0.5)
    )
    _shade_blanks(stages, edges, hypnogram)
    below = np.zeros(len(stages))
    for lane in reversed(lanes):
        share = [100 * (row or {}).get(lane.stage, 0) for row in scored.column("probabilities")]
        probabilities.stairs(below + share, edges, baseline=below, fill=True, color=lane.colour)
        below = below + share
    probabilities.set(ylim=(0, 100), ylabel="Probability, %")


def _draw_anesthesia(scored: Scored, edges: Any, trend: Any, suppression: Any) -> None:
    index, ratio = (np.array(scored.column(key), dtype=float) for key in ("index", "suppression_ratio"))
    held = np.array(scored.column("held"), dtype=bool)
    trend.axhspan(*USUAL_INDEX_BAND, color=INDEX_COLOUR, alpha=0.13, linewidth=0)
    trend.plot(edges[1:], np.where(held, np.nan, index), color=INDEX_COLOUR, label=scored.model)
    trend.plot(edges[1:], np.where(held, index, np.nan), color=BLANK_COLOUR, linestyle=":")
    if monitor := monitor_index(scored):
        trend.plot(edges[1:], monitor.values, color="#c2571a", linewidth=1, label=monitor.name)
        trend.legend(frameon=False, ncols=2)
    trend.set(ylim=(0, 100), ylabel="Depth index")
    _shade_blanks(scored.column("index"), edges, trend)
    suppression.fill_between(edges[1:], ratio, color="#7846b8", alpha=0.6)
    suppression.set(ylim=(0, 100), ylabel="Suppression, %")


def _draw_spectrogram(scored: Scored, axes: Any, unit_s: int) -> None:
    series = spectrograms(scored, [range(len(scored.decisions))])[0]
    top_hz, low_db, high_db = _SPECTRUM_SCALES[scored.mode]
    if series.end:
        rows = series.rows()
        extent = (0, series.end * series.step_s / unit_s, 0, top_hz)
        power_db = np.where(rows > 0, rows / 3 - 35, np.nan).T
        image = axes.imshow(power_db, origin="lower", aspect="auto", extent=extent, vmin=low_db, vmax=high_db)
        axes.figure.colorbar(image, ax=axes, label="dB", pad=0.01, aspect=12)
    axes.set(ylim=(0, top_hz), ylabel="Frequency, Hz")


def _shade_blanks(values: list[Any], edges: Any, axes: Any) -> None:
    shading = {"transform": axes.get_xaxis_transform(), "color": BLANK_COLOUR, "alpha": 0.3, "linewidth": 0}
    axes.broken_barh(_spans(values, None, edges), (0, 1), **shading)


def _spans(values: list[Any], wanted: str | None, edges: Any) -> list[tuple[float, float]]:
    return [(edges[start], edges[length]) for start, length in runs_of(values, wanted)]
