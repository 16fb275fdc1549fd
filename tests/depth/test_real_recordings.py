"""The shipped model was fitted on the cases, so these tests of them are about the rules around it."""

import edfio
import numpy as np
import pytest
from scipy import signal
from support.depth import column, score, white

RATE_HZ = 125


def case(shared_data, number, end_s=None):
    samples_uv = edfio.read_edf(shared_data / "anesthesia" / f"case{number:02}.edf").signals[0].data
    return samples_uv[: end_s and end_s * RATE_HZ].copy()


@pytest.fixture(scope="module")
def propofol_uv(shared_data):
    return np.loadtxt(shared_data / "anesthesia" / "propofol-induction-1024hz.csv", skiprows=1)


def test_a_clean_amplifier_reads_awake_and_then_anesthetised(propofol_uv):
    index = column(score(1024, propofol_uv))
    assert index[5:240].min() > 80
    assert index[-20:].max() < 60


@pytest.mark.parametrize(("gain", "noise_uv2_per_hz"), [(0.7, 0), (1.4, 0), (1, 0.07)])
def test_gain_and_noise_floor_move_the_index_little(propofol_uv, gain, noise_uv2_per_hz):
    varied_uv = gain * propofol_uv + white(np.sqrt(noise_uv2_per_hz * 512), len(propofol_uv))
    assert np.abs(column(score(1024, varied_uv)) - column(score(1024, propofol_uv)))[5:].max() < 10


@pytest.mark.parametrize("number", [1, 4])
def test_the_monitors_dropouts_are_held_and_add_no_suppression(shared_data, number):
    samples_uv = case(shared_data, number)
    messages = score(RATE_HZ, samples_uv)
    constant = np.flatnonzero(np.ptp(samples_uv.reshape(-1, RATE_HZ), axis=1) <= 1)
    assert len(constant) > 10
    assert all(messages[second].held or messages[second].index is None for second in constant)
    assert np.nanmax(column(messages, "suppression_ratio")) == 0
    assert np.isnan(column(messages)).mean() < 0.01


def test_real_suppression_in_eight_bits_is_found(shared_data):
    messages = score(RATE_HZ, case(shared_data, 21, 7000)[6600 * RATE_HZ :])
    assert np.nanmax(column(messages, "suppression_ratio")) > 20
    assert {message.quality for message in messages[231:235]} == {"ok"}


def test_a_waking_patient_with_low_voltage_is_not_shown_as_suppressed(shared_data):
    """BIS is over 80 throughout, and much of the EEG lies within 5 uV."""
    messages = score(RATE_HZ, case(shared_data, 23, 340))[30:]
    assert np.nanmax(column(messages, "suppression_ratio")) < 20
    assert np.nanmin(column(messages)) > 70


def test_a_real_case_is_flagged_once_it_is_filtered(shared_data):
    samples_uv = case(shared_data, 1, 600)
    assert not any("30-47 Hz" in (message.note or "") for message in score(RATE_HZ, samples_uv))
    messages = score(RATE_HZ, signal.sosfilt(signal.butter(4, 30, fs=RATE_HZ, output="sos"), samples_uv))
    assert {message.index for message in messages} == {None}
    assert "30-47 Hz" in messages[-1].note


def test_linear_resampling_does_not_turn_dropouts_into_suppression(shared_data):
    samples_uv = case(shared_data, 1)[1900 * RATE_HZ : 3400 * RATE_HZ]
    resampled_uv = np.interp(np.arange(1500 * 128) / 128, np.arange(len(samples_uv)) / RATE_HZ, samples_uv)
    highest = [
        np.nanmax(column(score(128, resampled_uv, model=name), "suppression_ratio"))
        for name in ("depth-v2", "depth-v3")
    ]
    assert highest == [pytest.approx(26, abs=1), 0]


@pytest.mark.parametrize("rms_uv", [3, 5])
def test_real_burst_suppression_under_pink_noise_is_found_or_has_no_index(shared_data, rms_uv):
    path = shared_data / "anesthesia-other" / "anes-masks" / "07.edf"
    samples_uv = edfio.read_edf(path).signals[0].data[1200 * 128 : 1800 * 128]
    hertz = np.fft.rfftfreq(len(samples_uv), 1 / 128)
    pink = np.fft.irfft(np.fft.rfft(white(1, len(samples_uv))) * (hertz >= 0.5) / np.sqrt(hertz + 1e-9))
    index = column(score(128, samples_uv + rms_uv * pink / pink.std()))
    assert np.mean(index[150:] > 40) < 0.05


def test_cautery_is_named_and_the_patient_is_not_told_to_lie_still(shared_data):
    messages = score(RATE_HZ, case(shared_data, 11)[6700 * RATE_HZ : 7400 * RATE_HZ])
    (advice,) = {message.advice for message in messages if message.quality in ("noise", "clipped")}
    assert "cautery" in advice
    assert not any(word in advice for word in ("lie still", "wet", "heartbeat"))
