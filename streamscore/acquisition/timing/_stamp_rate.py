"""The sampling rate that a stretch of time stamps shows."""

import numpy as np

from streamscore.acquisition.timing._packets import find_packets
from streamscore.acquisition.timing._stamps import GapFinder
from streamscore.core._arrays import Floats

# Senders deliver in bursts up to a second apart; a longer step is a gap.
_LONGEST_BURST_S = 1.5
_PLAUSIBLE_HZ = (10, 100_000)
_MOST_HIDDEN_LOSS = 0.15


def rate_of_stamps(stamps_s: Floats) -> float | None:
    """The rate of a file's first samples, with gaps left out; None if the stamps do not advance."""
    stamps_s = stamps_s[np.abs(stamps_s) < 1e30]
    steps_s = np.diff(stamps_s)
    if len(steps_s) == 0:
        return None
    usual_s = float(np.median(steps_s))
    # Of stamps in whole seconds, the first and the last second are incomplete.
    if usual_s == 0 and len(ticks := np.flatnonzero(steps_s)) > 1:
        steps_s = steps_s[ticks[0] : ticks[-1]]
    kept_s = steps_s[np.abs(steps_s) <= max(_LONGEST_BURST_S, 3 * usual_s)]
    if kept_s.sum() <= 0:
        return None
    rate_hz = len(kept_s) / float(kept_s.sum())
    if _PLAUSIBLE_HZ[0] < rate_hz < _PLAUSIBLE_HZ[1] and (by_packets := _rate_of_packets(stamps_s, rate_hz)):
        return by_packets
    regular_s = steps_s[np.abs(steps_s - usual_s) <= 0.51 * usual_s]
    # Among regular stamps, brief gaps stand out as well.
    if usual_s * rate_hz > 0.5 and len(regular_s) > 0.9 * len(steps_s) and np.mean(steps_s <= 0) < 0.01:
        return 1 / float(regular_s.mean())
    return rate_hz


def _rate_of_packets(stamps_s: Floats, rough_hz: float) -> float | None:
    """Lost packets lower the rough rate, so they are found first."""
    packets = find_packets(stamps_s - np.arange(len(stamps_s)) / rough_hz, 1 / rough_hz)
    if packets is None:
        return None
    steps_s = np.diff(stamps_s[packets.phase :: packets.size])
    usual_s = float(np.median(steps_s))
    if not len(single_s := steps_s[np.abs(steps_s - usual_s) < 0.6 * usual_s]):
        return None
    finder = GapFinder(packets.size / float(single_s.mean()))
    # From one packet's start to another's, as all samples of a packet may share a stamp.
    whole_s = stamps_s[packets.phase :][: len(steps_s) * packets.size + 1]
    finder.push(whole_s, whole_s)
    finder.flush()
    measured_hz = finder.measured_rate_hz
    # Where losses cannot be found, the spacing within a packet still tells the rate that the sender meant.
    starts, ends = (stamps_s[packets.phase + at :: packets.size] for at in (0, packets.size - 1))
    within_s = float(np.mean(ends - starts[: len(ends)])) / (packets.size - 1)
    is_blurred = finder.may_hide_loss or packets.jitter_s > 0.25 * packets.duration_s
    if measured_hz and is_blurred and 1 - _MOST_HIDDEN_LOSS < measured_hz * within_s < 1:
        return 1 / within_s
    return measured_hz
