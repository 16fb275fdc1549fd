"""Suppression under noise and drift is found or gets no index, and waking is never taken for it."""

import numpy as np
import pytest
from scipy import signal
from support.depth import column, operation, score, white

from streamscore.acquisition.simulator._operation import Operation

RATE_HZ = 128
COLOURS = {
    "white": lambda samples: samples,
    "rolled off": lambda samples: signal.lfilter(*signal.butter(2, 30, fs=RATE_HZ), samples),
    "pink": lambda samples: np.fft.irfft(
        np.fft.rfft(samples) / np.sqrt(np.maximum(np.fft.rfftfreq(len(samples), 1 / RATE_HZ), 0.5))
    ),
}


def noise(rms_uv, seconds, colour="white"):
    samples = COLOURS[colour](white(1, seconds * RATE_HZ))
    return rms_uv * samples / samples.std()


@pytest.mark.parametrize("rms_uv", [2, 3, 5])
@pytest.mark.parametrize("colour", COLOURS)
def test_total_suppression_under_noise_is_found_or_has_no_index(colour, rms_uv):
    samples_uv = np.append(operation(RATE_HZ, 600, 90), np.zeros(90 * RATE_HZ))
    index = column(score(RATE_HZ, samples_uv + noise(rms_uv, 180, colour)))
    assert not np.isnan(index[89])
    assert not (index[90 + 20 :] > 45).any()
    assert not (index[90 + 63 :] > 10).any()


@pytest.mark.parametrize("rms_uv", [2, 3, 5])
def test_a_lead_that_gives_only_noise_shows_no_index_and_says_why(rms_uv):
    messages = score(RATE_HZ, noise(rms_uv, 60))
    assert {(message.index, message.suppression_ratio) for message in messages} == {(None, None)}
    assert "amplifier noise" in messages[-1].note


@pytest.mark.parametrize(("rms_uv", "wander_uv"), [(2, 0), (3, 0), (0, 10), (2, 10)])
def test_the_ratio_holds_under_noise_and_on_a_wandering_baseline(rms_uv, wander_uv):
    time_s = np.arange(500 * RATE_HZ) / RATE_HZ
    wandering_uv = wander_uv * (np.sin(2 * np.pi * 0.23 * time_s) + np.sin(2 * np.pi * 0.41 * time_s))
    ratio = column(
        score(RATE_HZ, operation(RATE_HZ, 1380, 500) + noise(rms_uv, 500) + wandering_uv), "suppression_ratio"
    )
    simulated = Operation()
    truth = np.array([simulated.suppression_ratio(1381 + second) for second in range(500)])
    assert np.abs(ratio - truth)[truth > 10].mean() < 8
    assert ratio[10:120].max() < 2


def test_sudden_suppression_is_flagged_within_five_seconds_and_ends_with_the_first_burst():
    pieces_uv = (operation(RATE_HZ, 600, 60), noise(1, 20), operation(RATE_HZ, 700, 10))
    flags = [message.suppressed for message in score(RATE_HZ, *pieces_uv)]
    assert True not in flags[:60] + flags[81:]
    assert set(flags[64:79]) == {True}


def test_muscle_under_anesthesia_is_warned_of():
    samples_uv = operation(RATE_HZ, 600, 180)
    muscle_uv = signal.lfilter(*signal.butter(2, 25, "highpass", fs=RATE_HZ), white(6, 60 * RATE_HZ))
    samples_uv[60 * RATE_HZ : 120 * RATE_HZ] += muscle_uv
    warned = column(score(RATE_HZ, samples_uv), "muscle_warning")
    assert (warned[:60].any(), warned[85:120].all(), warned[150:].any()) == (False, True, False)


def test_signal_quality_is_the_usable_share_of_the_last_30_s():
    pieces_uv = (operation(100, 600, 40), np.full(600, np.nan), operation(100, 650, 40))
    assert column(score(100, *pieces_uv), "signal_quality")[[39, 50, 85]].tolist() == [100, 80, 100]


@pytest.mark.parametrize("rms_uv", [3, 5])
def test_burst_suppression_under_pink_noise_is_found_or_has_no_index(rms_uv):
    messages = score(RATE_HZ, operation(RATE_HZ, 1400, 500) + noise(rms_uv, 500, "pink"))
    simulated = Operation()
    deep = [each for each in messages if simulated.suppression_ratio(1400 + each.time_s) >= 40]
    assert len(deep) > 200
    assert np.mean(column(deep) > 40) < 0.05
    assert all("amplifier noise" in each.note for each in deep if each.index is None)


@pytest.mark.parametrize("start_s", [0, 600])
def test_that_noise_takes_no_index_from_waking_induction_or_surgery(start_s):
    messages = score(RATE_HZ, operation(RATE_HZ, start_s, 300) + noise(3, 300, "pink"))
    assert not np.isnan(column(messages)[10:]).any()


def test_bursts_are_counted_only_in_burst_suppression():
    samples_uv = operation(RATE_HZ, 700, 120)
    between_bursts = np.arange(len(samples_uv)) / RATE_HZ % 7.5 > 2
    samples_uv[between_bursts] = noise(1, 120)[between_bursts]
    bursts = column(score(RATE_HZ, operation(RATE_HZ, 600, 60), samples_uv), "bursts_per_min")
    assert np.isnan(bursts[:60]).all()
    assert bursts[-40:] == pytest.approx(8, abs=1)
