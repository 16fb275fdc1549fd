"""``python:MODULE:NAME`` as a source. docs/reference/own-code.md has the contract."""

from collections.abc import Generator, Iterable
from numbers import Real

import numpy as np

from streamscore.acquisition.own._link import Feed, Piece
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import LeadRequest
from streamscore.storage._own_code import import_code, short_name

_MOST_CHANNELS = 1024


def python_feed(spec: str, request: LeadRequest) -> Feed:
    code, source = import_code(spec), f"python:{short_name(spec)}"
    if not callable(code) and not isinstance(code, Iterable):
        raise StreamscoreError(f"{source} must be a function that yields chunks of samples, or an iterable.")
    rate_hz = request.rate_hz or getattr(code, "rate_hz", None)
    if not isinstance(rate_hz, Real | float):
        raise StreamscoreError(
            f"{source} has no number in its attribute rate_hz: " + naming("set that, or give {rate}.")
        )
    channels = getattr(code, "channels", ())
    if np.ndim(channels) != 1:
        raise StreamscoreError(f'The channels of {source} must be a list of names, such as ["Fp1", "Fp2"].')

    def connect() -> Generator[Piece, None, None]:
        for chunk in code() if callable(code) else code:
            rows = np.array(chunk, dtype=np.float64)  # A copy, as the code may fill its array again.
            if chunk is None or rows.ndim not in (1, 2) or max(rows.shape[1:], default=0) > _MOST_CHANNELS:
                raise StreamscoreError(
                    f"{source} gave a chunk of the shape {rows.shape}: it must be a list of samples, or have "
                    "a row for each sample and a column for each channel."
                )
            yield Piece(rows[:, None] if rows.ndim == 1 else rows)

    return Feed(source, float(rate_hz), tuple(map(str, channels)), connect)
