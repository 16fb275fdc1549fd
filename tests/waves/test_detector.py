from dataclasses import replace

import numpy as np
import pytest
from scipy import signal
from support.waves import deep_sleep_uv, detector, find, live, onsets_s, with_burst

from streamscore.core._lead import Chunk, Derivation, Electrodes

CUED = {"cue": "slow-wave", "polarity": "normal"}


def background_uv(rate_hz=100):
    noise = np.random.default_rng(1).standard_normal(180 * rate_hz)
    return signal.sosfilt(signal.butter(1, 2, fs=rate_hz, output="sos"), noise) * 4 * np.sqrt(rate_hz)


@pytest.mark.parametrize("rate_hz", [100, 256, 1000])
def test_a_spindle_has_its_time_size_and_frequency(rate_hz):
    samples_uv = with_burst(background_uv(rate_hz), 100, 1.2, 13.5, 60, rate_hz) + 800
    (spindle,) = [each for each in find(detector(rate_hz), samples_uv, "spindle") if 99 < each.onset_s < 102]
    assert spindle.onset_s == pytest.approx(100, abs=0.2)
    assert spindle.duration_s == pytest.approx(1.2, abs=0.25)
    assert 100 < spindle.detected_s < 100.45
    assert spindle.frequency_hz == pytest.approx(13.5, abs=0.3)
    assert spindle.amplitude_uv == pytest.approx(60, rel=0.2)


def test_a_slow_wave_has_its_time_size_and_frequency():
    samples_uv = with_burst(background_uv(), 100, 3.75, 0.8, -200)
    (wave,) = [each for each in find(detector(), samples_uv, "slow_wave") if 101 < each.onset_s < 102]
    assert wave.onset_s == pytest.approx(101.25, abs=0.1)
    assert wave.frequency_hz == pytest.approx(0.8, abs=0.08)
    assert wave.amplitude_uv == pytest.approx(200, rel=0.15)


def test_only_a_shift_that_lasts_is_an_arousal():
    samples_uv = with_burst(with_burst(background_uv(), 60, 0.8, 24, 20), 100, 6, 24, 25)
    (arousal,) = find(detector(), samples_uv, "arousal")
    assert arousal.onset_s == pytest.approx(100, abs=1)
    assert arousal.duration_s == pytest.approx(6, abs=2)
    assert arousal.detected_s < 101.5


def test_nothing_is_found_in_wake():
    samples_uv = with_burst(deep_sleep_uv(), 100, 6, 24, 40)
    assert not [each for each in find(detector(stages=lambda t: live(t, "W")), samples_uv) if each.stage]


@pytest.mark.parametrize("cue", ["slow-wave", "spindle", "nrem"])
def test_chunks_and_later_samples_change_nothing(cue):
    samples_uv = with_burst(deep_sleep_uv(256)[: 240 * 256], 150, 6, 24, 40, 256)
    samples_uv[30_000:30_100] = np.nan
    whole = find(detector(256, cue=cue, polarity="normal"), samples_uv)
    assert {wave.kind for wave in whole} == {"spindle", "slow_wave", "arousal", "cue"}
    for chunk in (7, 3001):
        assert find(detector(256, cue=cue, polarity="normal"), samples_uv, chunk=chunk) == whole
    last = [wave for wave in whole if wave.kind == "cue"][-1]
    assert (
        find(detector(256, cue=cue, polarity="normal"), samples_uv[: round(last.detected_s * 256)])[-1]
        == last
    )


@pytest.mark.parametrize("gain", [0.01, 37])
def test_the_gain_changes_only_amplitudes(gain):
    plain, scaled = (find(detector(**CUED), factor * deep_sleep_uv()) for factor in (1, gain))
    assert [replace(each, amplitude_uv=0) for each in scaled] == [
        replace(each, amplitude_uv=0) for each in plain
    ]


def test_mains_and_a_new_offset_after_a_gap_make_no_waves():
    times_s = np.arange(180 * 256) / 256
    plain_uv = background_uv(256)
    spoilt_uv = plain_uv + 100 * np.sin(2 * np.pi * 50 * times_s) + 5000 * (times_s > 90)
    spoilt_uv[89 * 256 : 91 * 256] = np.inf
    assert onsets_s(find(detector(256), spoilt_uv)) == pytest.approx(
        onsets_s(find(detector(256), plain_uv)), abs=0.1
    )


def test_a_spindle_under_way_at_the_end_is_given():
    made = detector()
    assert not find(made, with_burst(background_uv(), 100, 1.2, 13, 60)[9000:10_080], "spindle")
    assert [wave.kind for wave in made.flush()] == ["spindle"]


def test_the_lead_that_is_scored_is_followed_with_its_own_polarity():
    electrodes = Electrodes(("AF7", "TP10"), (Derivation("AF7-TP10", 0, 1), Derivation("TP10", 1)))
    made = detector(
        lead={"label": "AF7-TP10", "electrodes": electrodes},
        stages=lambda time_s: live(time_s, lead="TP10" if time_s > 20 else "AF7-TP10"),
        **CUED,
    )
    lost = np.full(len(deep_sleep_uv()), np.nan)
    waves = made.push(Chunk(lost, electrodes_uv=np.column_stack([lost, -deep_sleep_uv()]), poor_electrodes=1))
    assert {(wave.lead, wave.polarity) for wave in waves if wave.kind == "cue"} == {("TP10", "inverted")}
    upright_s = onsets_s(find(detector(), deep_sleep_uv(), "slow_wave"))
    assert np.isin(onsets_s(each for each in waves if each.kind == "slow_wave"), upright_s).mean() > 0.8
