"""The polyphase filter that brings any rate to 100 Hz and removes mains on the way."""

from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamscore.core._arrays import Floats, Singles
from streamscore.core._errors import StreamscoreError
from streamscore.core._kernels import kernel
from streamscore.core._lanes import LANES, lanes_of, load, total, whole_lanes

RATE_HZ = 100
MAX_INPUT_RATE_HZ = 20_000

# The stop band begins below 50 Hz, so one filter removes both mains frequencies, also where a device's
# clock is 1% off, and nothing rings as a notch does.
_PASS_HZ = 45.0
_STOP_HZ = 49.4
_KAISER_BETA = 5.65  # 60 dB
_DELAY_S = 0.42
_MAX_PHASES = 256


class Polyphase(NamedTuple):
    """Output ``k`` is centred on input ``k * down / up`` and reaches ``half`` inputs to either side.

    Each phase's taps are padded with zeros to whole lanes.
    """

    up: int
    down: int
    half: int
    taps: Singles


def check_rate(rate_hz: float) -> None:
    if not RATE_HZ <= rate_hz <= MAX_INPUT_RATE_HZ:
        reason = ", as a slower one cuts into the 30-47 Hz band" if rate_hz < RATE_HZ else ""
        raise StreamscoreError(
            f"A sampling rate of {rate_hz:g} Hz cannot be scored: it must be from {RATE_HZ} to "
            f"{MAX_INPUT_RATE_HZ} Hz{reason}."
        )


@lru_cache(maxsize=16)
def design_polyphase(rate_hz: float) -> Polyphase:
    """A Kaiser-windowed sinc for each phase. A 100 Hz signal passes unchanged and without delay."""
    check_rate(rate_hz)
    step = Fraction(rate_hz).limit_denominator(10_000) / RATE_HZ
    if step == 1:
        return Polyphase(1, 1, 0, np.eye(1, LANES, dtype=np.float32))
    half = int(_DELAY_S * rate_hz)
    phases = min(step.denominator, _MAX_PHASES)
    offsets = np.arange(-half, half + 1) - np.arange(phases)[:, None] / phases
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (offsets / (half + 1)) ** 2))
    taps = np.sinc((_PASS_HZ + _STOP_HZ) / rate_hz * offsets) * window
    taps /= taps.sum(axis=1, keepdims=True)
    taps = np.pad(taps, [(0, 0), (0, whole_lanes(2 * half + 1) - 2 * half - 1)])
    return Polyphase(step.denominator, step.numerator, half, taps.astype(np.float32))


@kernel("contract", allocates=False)
def resample(
    filtered: Singles,
    centres: Floats,
    taps: Singles,
    steps: tuple[int, int, int],
    count: int,
    conditioned_out: Floats,
    raw_out: Floats,
) -> None:
    """Fill the last ``count`` outputs. ``centres`` is the raw input, from the centre of the first taps on.

    ``steps`` are ``position, up, down``: the first output's taps begin at input ``position / up``.
    Outputs that lie ``up`` apart have the same taps, so four of them share each load.
    """
    position, up, down = steps
    phases, width = taps.shape
    end = len(conditioned_out)
    for residue in range(up if up < count else count):
        first = (position + residue * down) // up
        row = (position + residue * down - first * up) * phases // up * width
        for output in range(end - count + residue, end, 4 * up):
            # Where fewer than four are left, the first is computed again.
            second = first + down if output + up < end else first
            third = first + 2 * down if output + 2 * up < end else first
            fourth = first + 3 * down if output + 3 * up < end else first
            sum_1 = sum_2 = sum_3 = sum_4 = lanes_of(0)
            for tap in range(0, width, LANES):
                weights = load(taps, row + tap)
                sum_1 += weights * load(filtered, first + tap)
                sum_2 += weights * load(filtered, second + tap)
                sum_3 += weights * load(filtered, third + tap)
                sum_4 += weights * load(filtered, fourth + tap)
            sums = total(sum_1), total(sum_2), total(sum_3), total(sum_4)
            for each in range(4):
                index = output + each * up
                if index < end:
                    conditioned_out[index], raw_out[index] = sums[each], centres[first + each * down]
            first += 4 * down
