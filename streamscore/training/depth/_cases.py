"""An operation beside the monitor's BIS: its signal for fitting, or what a model shows of it."""

import logging
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamscore.acquisition.files.monitors._index import MonitorIndex, own_index
from streamscore.acquisition.files.monitors._reference import read_reference
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest, Signal
from streamscore.depth._model import LATEST_GENERATION, DepthModel
from streamscore.depth._scorer import DepthScorer
from streamscore.depth._seconds import SecondStream
from streamscore.labels._manifest import ManifestRow
from streamscore.scoring._whole_signal import open_signal
from streamscore.signal._resampling import RATE_HZ
from streamscore.signal._windows import WindowStream

_log = logging.getLogger(__name__)

SHOWN_KEYS = ("index", "beta_ratio", "sef95_hz")
_TOLERATED_OVERHANG = 0.05
_HEADER_BYTES = 1000


@dataclass(frozen=True, kw_only=True, eq=False)
class Case:
    """Row ``k`` of ``seconds_uv`` is the conditioned second that ends at k + 1 s. It is ``usable`` if a live
    run would pass it to the model. ``bis`` was shown at the rising ``times_s``, all within the signal.
    """

    subject: str
    seconds_uv: NDArray[np.float32]
    usable: NDArray[np.bool_]
    times_s: Floats
    bis: Floats


class ShownCase(NamedTuple):
    """``shown`` has a row for each of ``SHOWN_KEYS`` and a column a second, with NaN for null.

    ``bis`` holds the values of the index that is called ``reference``.
    """

    subject: str
    name: str
    shown: Floats
    times_s: Floats
    bis: Floats
    reference: str = "BIS"


def refuse_bis_labels(row: ManifestRow) -> None:
    """Outside anesthesia mode, BIS values would be reported as a broken hypnogram."""
    if row.labels is not None and row.labels.is_file():
        with row.labels.open("rb") as file:
            words = re.findall(rb"\w+", file.read(_HEADER_BYTES).replace(b"\0", b"").lower())
        if b"time_s" in words and b"bis" in words:
            raise StreamscoreError(
                f"{row.labels} holds BIS values, not sleep stages: give --mode anesthesia."
            )


def load_case(row: ManifestRow, request: LeadRequest, column: str | None = None) -> Case:
    _, times_s, bis = _read_labels(row, column)
    signal = _open(row, request)
    lead = signal.lead
    stream = SecondStream(lead.rate_hz, generation=LATEST_GENERATION, lowpass_hz=lead.lowpass_hz)
    windows = WindowStream(lead.rate_hz, hop_s=1, window_s=1)
    usable, seconds_uv, complaint = [], [], None
    for chunk in signal.chunks():
        seconds_uv += [window.samples_uv.astype(np.float32) for window in windows.push(chunk.samples_uv)]
        for second in stream.push(chunk):
            complaint = second.missing_band
            usable.append(second.reading is not None and not (second.reading.quiet or complaint))
    if complaint:
        _log.warning("%s: %s.", row.path, complaint)
    within = _within(row, times_s, len(usable) + 1)
    return Case(
        subject=row.subject,
        seconds_uv=np.reshape(seconds_uv, (-1, RATE_HZ)),
        usable=np.array(usable, dtype=bool),
        times_s=times_s[within],
        bis=bis[within],
    )


def show_case(
    row: ManifestRow, request: LeadRequest, model: DepthModel, column: str | None = None
) -> ShownCase:
    """Score the case as ``score`` does."""
    reference, times_s, bis = _read_labels(row, column)
    signal = _open(row, request)
    scorer = DepthScorer(signal.lead, model)
    messages = [message for chunk in signal.chunks() for message in scorer.push(chunk)] + scorer.flush()
    if messages and messages[-1].note and messages[-1].quality == "ok":
        _log.warning("%s: %s.", row.path, messages[-1].note)
    shown = np.array(
        [[getattr(message, key) for message in messages] for key in SHOWN_KEYS], dtype=np.float64
    )
    within = _within(row, times_s, len(messages))
    return ShownCase(row.subject, row.path.name, shown, times_s[within], bis[within], reference)


def _open(row: ManifestRow, request: LeadRequest) -> Signal:
    """A row's own channel goes before that of ``request``."""
    return open_signal(row.files, replace(request, channel=row.channel or request.channel))


def _read_labels(row: ManifestRow, column: str | None) -> MonitorIndex:
    if row.labels is not None:
        return read_reference(row.labels, column)
    if index := own_index(row.path):
        return index
    raise StreamscoreError(
        f"The manifest gives no labels for {row.path}, and it holds no index of its monitor: --mode "
        "anesthesia needs a table with the columns time_s and bis for each such recording."
    )


def _within(row: ManifestRow, times_s: Floats, duration_s: int) -> NDArray[np.bool_]:
    within = times_s <= duration_s
    mismatch = (
        f"The labels in {row.labels or row.path} run from {times_s[0]:g} to {times_s[-1]:g} s and the signal "
        f"lasts {duration_s} s: check that they belong together, that time_s counts from its start, and "
        "--rate."
    )
    if not within.any():
        raise StreamscoreError(mismatch)
    if 1 - within.mean() > _TOLERATED_OVERHANG:
        _log.warning("%s", mismatch)
    return within
