"""Samples in memory as a signal: a sequence, an array of channels, or a pandas table."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from streamscore.acquisition._montage import PIECE_SAMPLES, Channel, Montage
from streamscore.acquisition._units import check_unit_options
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import Chunk, LeadRequest

_SOURCE = "the array"


class ArraySignal:
    """Of two axes, the longer is time. ``samples`` are not copied, and never changed."""

    def __init__(self, samples: Any, request: LeadRequest) -> None:
        check_unit_options(request)
        names = [str(name) for name in getattr(samples, "columns", ())]
        self._rows = _as_rows(samples, is_table=bool(names))
        if request.rate_hz is None:
            raise StreamscoreError(naming("An array does not state its sampling rate: give it with {rate}."))
        channels = [Channel(name) for name in names or [""] * self._rows.shape[1]]
        self._montage = Montage(channels, request, source=_SOURCE)
        self.lead = self._montage.describe(
            label=self._montage.lead.label if len(channels) > 1 or names else "EEG",
            rate_hz=request.rate_hz,
            duration_s=len(self._rows) / request.rate_hz if request.rate_hz else None,
        )

    def chunks(self) -> Iterator[Chunk]:
        return self._montage.chunks_of_rows(map(self._piece, range(0, len(self._rows), PIECE_SAMPLES)))

    def _piece(self, start: int) -> Any:
        try:
            piece = self._rows[start : start + PIECE_SAMPLES, self._montage.positions].astype(np.float64)
        except (TypeError, ValueError) as error:
            raise StreamscoreError(
                f"The samples must be numbers, with NaN for lost ones ({error})."
            ) from None
        return np.ma.filled(piece, np.nan)


def _as_rows(samples: Any, *, is_table: bool) -> Any:
    try:
        array = np.asanyarray(samples)
    except ValueError:
        raise StreamscoreError("The channels of the array differ in length: give one of them.") from None
    if array.ndim not in (1, 2) or array.dtype.kind not in "iufO":
        found = f"{array.dtype} of the shape {array.shape}" if array.ndim else type(samples).__name__
        raise StreamscoreError(
            f"The source must be a path, an mne.io.Raw, or real numbers along one or two axes, not {found}."
        )
    if array.ndim == 1:
        return array[:, None]
    return array if is_table or array.shape[0] >= array.shape[1] else array.T
