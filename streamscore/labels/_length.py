"""Holds labels against the length of their signal, as a misread hypnogram nearly always has a wrong one."""

import logging
import math
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path

from streamscore.core._errors import StreamscoreError
from streamscore.core._messages import EPOCH_S
from streamscore.labels._entries import Entries, SignalTimes
from streamscore.labels._stage_names import UNSCORED, code_of

_log = logging.getLogger(__name__)

_WIDE_RATIO = 1.2
# Labels that have onsets may well cover a part of the signal only.
_LEAST_SHARE_WITH_ONSETS = 0.05
_USUAL_EPOCHS_S = (1, 2, 4, 5, 10, 15, 20, 30, 60)
_ONSET_UNITS_S = {"milliseconds": 1e-3, "epochs": EPOCH_S, "minutes": 60, "hours": 3600}
_USUAL_RATES_HZ = (100, 125, 128, 200, 250, 256, 500, 512)
_BELONG = "check that they belong together"

Span = tuple[float, float, str]


def fit_list(found: Entries, signal: SignalTimes, path: Path) -> Entries:
    """Mend what only the signal's length shows of a plain list: a header "0", and a label a second."""
    entries = found.entries
    if found.placed_by != "order" or not signal.duration_s or not entries:
        return found
    epochs = signal.duration_s / EPOCH_S
    if len(entries) == math.floor(epochs) + 1 and entries[0].onset_s == 0:
        is_exact = epochs % 1 * EPOCH_S < 1
        is_zero = code_of(entries[0].text) == 0
        is_header = is_zero and is_exact
        if is_exact or is_zero:
            _log.warning(
                "%s has %d labels for %d epochs: %s.",
                *(path, len(entries), epochs),
                "its first line, 0, is taken for a header"
                if is_header
                else "if its first line is a header, remove it, as it shifts all the others",
            )
        if is_header:
            return found._replace(
                entries=[each._replace(onset_s=each.onset_s - EPOCH_S) for each in entries[1:]]
            )
    per_epoch = round(len(entries) / epochs)
    changes = [index for index, pair in enumerate(pairwise(entries), 1) if pair[0].text != pair[1].text]
    is_repeated = per_epoch > 1 and len(changes) > 2 and not any(index % per_epoch for index in changes)
    if (is_repeated or per_epoch == EPOCH_S) and signal.ends_at(len(entries) * EPOCH_S / per_epoch):
        step_s = EPOCH_S / per_epoch
        _log.warning("%s has a label for every %.3g s of the signal, and is read so.", path, step_s)
        shorter = [each._replace(onset_s=each.onset_s / per_epoch, duration_s=step_s) for each in entries]
        return found._replace(entries=shorter)
    return found


def check_length(spans: Sequence[Span], placed_by: str, signal: SignalTimes, path: Path) -> None:
    """Refuse labels that cannot be this signal's as they were read, and warn of a lesser difference."""
    scored = [span for span in spans if span[2] != UNSCORED]
    if signal.duration_s is None or not scored:
        return
    duration_s, first_s, last_s, end_s = signal.duration_s, scored[0][0], scored[-1][1], spans[-1][1]
    if (share := sum(stop_s - start_s for start_s, stop_s, _ in spans) / (end_s - spans[0][0] or 1)) < 0.2:
        _log.warning(
            "The entries of %s fill %.0f%% of their time: check that durations are in seconds.",
            path,
            100 * share,
        )
    outside_s = max(last_s - duration_s, -first_s)
    if outside_s <= signal.tolerance_s and end_s >= duration_s - signal.tolerance_s:
        return
    shared_s = min(last_s, duration_s) - max(first_s, 0)
    if placed_by == "clock" and shared_s < min(last_s - first_s, duration_s) / 2:
        raise StreamscoreError(
            f"By their clock times, the labels in {path} begin {_hours(abs(first_s))} "
            f"{'before' if first_s < 0 else 'after'} the signal, which lasts {_hours(duration_s)}: check "
            "that they belong together and are in one time zone, or give onsets in seconds from its start."
        )
    found = (
        f"The labels in {path} cover {end_s / EPOCH_S:,.0f} epochs of 30 s and the signal has "
        f"{duration_s // EPOCH_S:,.0f}"
    )
    least_share = _LEAST_SHARE_WITH_ONSETS if placed_by == "seconds" else 1 / _WIDE_RATIO
    is_long = last_s > max(duration_s * _WIDE_RATIO, duration_s + signal.tolerance_s)
    is_short = end_s < min(duration_s * least_share, duration_s - signal.tolerance_s)
    if placed_by != "clock" and (is_long or is_short):
        raise StreamscoreError(f"{found}: {_likely_cause(spans, placed_by, duration_s)}.")
    _log.warning(
        "%s, so only the %d that both have are matched: %s.", found, round(shared_s / EPOCH_S), _BELONG
    )


def _likely_cause(spans: Sequence[Span], placed_by: str, duration_s: float) -> str:
    end_s = spans[-1][1]
    partial = "; if only a part was scored, fill up the rest with ?" if end_s < duration_s else ""
    if placed_by == "order":
        step_s = EPOCH_S * duration_s / end_s
        usual_s = min(_USUAL_EPOCHS_S, key=lambda each: abs(math.log(each / step_s)))
        if abs(usual_s / step_s - 1) < 0.05 or step_s < 1:
            stated = f"{usual_s if step_s > 0.95 else step_s:.4g} s"
            return (
                f"if there is a label every {stated}, begin the file with the line '# epoch length: "
                f"{stated}'; if not, {_BELONG}{partial}"
            )
    elif placed_by == "seconds":
        units_s = _ONSET_UNITS_S | {f"samples at {rate_hz} Hz": 1 / rate_hz for rate_hz in _USUAL_RATES_HZ}
        misfits = {
            unit: min(abs(time_s * unit_s / duration_s - 1) for time_s in (end_s, spans[-1][0]))
            for unit, unit_s in units_s.items()
        }
        if misfits[unit := min(misfits, key=misfits.__getitem__)] < 0.3:
            return f"its times may be in {unit}, so give them in seconds from the signal's start"
        return f"check that its onsets and durations are in seconds; if they are, {_BELONG}{partial}"
    return _BELONG + partial


def _hours(time_s: float) -> str:
    return f"{time_s // 3600:.0f}:{time_s % 3600 // 60:02.0f} h"
