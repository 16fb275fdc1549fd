"""Files whose samples carry time stamps: the rate that those show, and the gaps."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from datetime import UTC, datetime

from streamscore.acquisition._montage import choose_rate
from streamscore.acquisition._notes import tell
from streamscore.acquisition.files._gaps import GapBudget
from streamscore.acquisition.timing._stamps import MAX_GAP_S, GapFinder, Run, unix_tick_s
from streamscore.core._arrays import Floats
from streamscore.core._errors import StreamscoreError, naming
from streamscore.core._lead import LeadRequest

USUAL_RATES_HZ = (100, 125, 128, 160, 200, 220, 250, 256, 300, 400, 500, 512, 1000, 1024, 2000, 2048)
_CLOCK_TOLERANCE = 0.02
_CONTRADICTION = 0.1
_RESAMPLED_TOLERANCE = 0.002


def settle_rate(
    declared_hz: float | None,
    measured_hz: float | None,
    request: LeadRequest,
    *,
    source: str,
    device_rates_hz: Sequence[int] = (),
) -> tuple[float, bool]:
    """The rate to read at, and whether the stamps agree with it well enough to find gaps."""
    is_declared = declared_hz is not None
    if declared_hz is None and measured_hz is not None:
        declared_hz, note, level = _rate_shown(measured_hz, device_rates_hz)
        if request.rate_hz is None:
            tell(source, note, level=level)
        elif request.rate_hz in device_rates_hz:
            declared_hz = request.rate_hz
    rate_hz = request.rate_hz if declared_hz is None else choose_rate(declared_hz, request, source=source)
    if rate_hz is None:
        raise StreamscoreError(
            f"{source} states no sampling rate and has no usable time stamps: " + naming("give {rate}.")
        )
    if measured_hz is None:
        return rate_hz, False
    deviation = abs(measured_hz / rate_hz - 1)
    if is_declared and request.rate_hz is None and deviation > _CLOCK_TOLERANCE:
        conflict = f"declares {rate_hz:g} Hz, but its time stamps show {measured_hz:.4g} Hz"
        if deviation > _CONTRADICTION:
            raise StreamscoreError(
                f"{source} {conflict}, "
                + naming("so samples were lost or one is wrong: give the true {rate}.")
            )
        tell(source, f"{{}} {conflict}: if they are right, give --rate.", level=logging.WARNING)
    return rate_hz, deviation <= _CONTRADICTION


def _rate_shown(measured_hz: float, device_rates_hz: Sequence[int]) -> tuple[float, str, int]:
    """The rate that stamps stand for, with a note on it and the note's level."""

    def near(rates_hz: Sequence[int], tolerance: float) -> list[int]:
        return [rate_hz for rate_hz in rates_hz if abs(measured_hz / rate_hz - 1) < tolerance]

    fitting = near(device_rates_hz or USUAL_RATES_HZ, _CLOCK_TOLERANCE)
    shown_hz = float(min(fitting, key=lambda each: abs(each - measured_hz), default=f"{measured_hz:.4g}"))
    shown = f"The time stamps of {{}} show a rate of {shown_hz:g} Hz"
    if fitting or not device_rates_hz:
        return shown_hz, f"{shown}.", logging.INFO
    # Lost samples only lower the rate. One that is a usual rate to the dot was resampled.
    above = [rate_hz for rate_hz in near(device_rates_hz, _CONTRADICTION) if rate_hz > measured_hz]
    if len(above) == 1 and not near(USUAL_RATES_HZ, _RESAMPLED_TOLERANCE):
        cure = f"it is read at {above[0]} Hz, as samples were probably lost. --rate gives another"
        return above[0], f"{shown}, which its device does not have: {cure}.", logging.WARNING
    own_hz = min((each for each in device_rates_hz if each > measured_hz), default=max(device_rates_hz))
    cure = f"unless it was resampled, give the device's rate, such as --rate {own_hz}"
    return shown_hz, f"{shown}, which its device does not have: {cure}.", logging.WARNING


def unix_start(stamp: float) -> datetime | None:
    """The moment of a stamp in Unix time. Other clocks count from some computer's start."""
    stamp_s = stamp * (unix_tick_s(stamp) or 1)
    return datetime.fromtimestamp(stamp_s, UTC) if math.isfinite(stamp_s) and 9e8 < stamp_s < 5e9 else None


def with_gaps(
    blocks: Iterator[tuple[Floats, Floats]], rate_hz: float, *, source: str, warn: Callable[[str], None]
) -> Iterator[Floats | int]:
    """Turn blocks of stamps and rows into rows and counts of lost samples."""
    finder = GapFinder(rate_hz)
    budget = GapBudget(rate_hz, source=source, warn=warn)

    def runs() -> Iterator[Run]:
        for stamps, rows in blocks:
            yield from finder.push(stamps, rows)
        yield from finder.flush()

    lost_s = 0.0
    for run in runs():
        lost = budget.grant(run.lost)
        lost_s += lost / rate_hz
        yield lost
        yield run.samples
    if lost_s >= 1:
        length = f"{lost_s:.1f} s" if lost_s < 10 else f"{lost_s:.0f} s"
        warn(f"{source} lacks {length} of signal by its time stamps: those stretches count as gaps.")
    lacking = 1 - (finder.measured_rate_hz or rate_hz) / rate_hz
    if finder.may_hide_loss and lacking > _CLOCK_TOLERANCE:
        warn(
            f"{source} has about {lacking:.0%} fewer samples than its time stamps span: they were probably "
            "lost on the way, at places that cannot be told."
        )
    if finder.clock_jumps:
        warn(
            f"The time stamps of {source} jump by over {MAX_GAP_S / 3600:g} h, which is taken for a clock "
            "that was set and not for a gap."
        )
