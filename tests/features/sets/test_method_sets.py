"""The published methods' feature sets, and finding features by name."""

import numpy as np
import pytest
import pywt
from scipy import signal, stats
from support.labelled_nights import EPOCH, night_samples

from streamscore import StreamscoreError
from streamscore.core._feature_set import Window
from streamscore.core._lead import Chunk, Lead
from streamscore.features import compute_features, describe_features, sample_entropy
from streamscore.features._catalogue import select_features
from streamscore.features.sets._lookback import Lookback
from streamscore.sleep._epochs import EpochStream

SETS = [name for name in describe_features() if name != "sleep"]
ROLES = ("eog", "emg")
TIME_S = np.arange(EPOCH) / 100
EEG = night_samples(["N2"]) + night_samples(["N3"], seed=1) / 4


def sine(frequency_hz, amplitude_uv=20):
    return amplitude_uv * np.sin(2 * np.pi * frequency_hz * TIME_S)


def extract(name, samples_uv, before_uv=None, roles=ROLES):
    """The features of one window, without the set's prefix. The auxiliary channels repeat the lead."""
    features = select_features([name], auxiliary=roles)
    extractor = features.start()
    for number, window in enumerate([samples_uv] if before_uv is None else [before_uv, samples_uv], 1):
        values = extractor(Window(window, window, number * EPOCH, 0.0, dict.fromkeys(ROLES, window)))
    return {column.partition("_")[2]: value for column, value in zip(features.names, values, strict=True)}


def test_the_sets_have_the_papers_sizes_and_no_name_twice():
    sets = describe_features()
    sizes = {
        "xing": 3 * 19,
        "gunes": 4,
        "gunes-db": 4,
        "mporas": 55,
        "mporas-15": 2 * 55,
        "farag": 4 + 30 * 7,
        "fehrmann": 6,
    }
    assert {name: len(sets[name]) for name in sizes} == sizes
    assert len(select_features(["fehrmann"], auxiliary=ROLES).names) == 10
    names = [name for columns in sets.values() for name in columns]
    assert len(set(names)) == len(names)


@pytest.mark.parametrize("name", SETS)
def test_python_gives_the_features_of_a_live_run(name):
    samples_uv = signal.resample_poly(night_samples(["W", "N2", "N3", "?", "N3", "REM"]), 32, 25)
    auxiliary_uv = {"eog": samples_uv[::-1].copy(), "emg": samples_uv / 3}
    computed = compute_features(samples_uv, 128, name, auxiliary_uv=auxiliary_uv)
    stream = EpochStream(
        Lead(source="test", label="EEG", rate_hz=128),
        select_features([name], auxiliary=ROLES),
        provisional=True,
    )
    observations = [*stream.push(Chunk(samples_uv, False, auxiliary_uv)), *stream.flush()]
    live = [seen.features for seen in observations if seen.closes_epoch]
    rows = np.column_stack(list(computed.values()))
    assert live[3] is None
    assert np.isnan(rows[3]).all()
    np.testing.assert_array_equal(np.delete(rows, 3, axis=0), live[:3] + live[4:])


@pytest.mark.parametrize("name", [name for name in SETS if not name.endswith(ROLES)])
def test_degenerate_windows_give_finite_features(name):
    spike = np.where(np.arange(EPOCH) == 1500, 300.0, 0.0)
    for window in (np.zeros(EPOCH), np.full(EPOCH, 7.3), spike, TIME_S, sine(25), np.sign(sine(1))):
        assert np.isfinite(list(extract(name, window, roles=()).values())).all()


@pytest.mark.parametrize("rate_hz", [100, 256])
@pytest.mark.parametrize("dead_uv", [np.nan, 0.0, 3000.0])
def test_a_dead_auxiliary_channel_has_no_features_but_a_quiet_one_has(dead_uv, rate_hz):
    lead_uv = signal.resample_poly(night_samples(["N2"] * 3), rate_hz, 100)
    chin_uv = np.random.default_rng(0).normal(0, 0.3, len(lead_uv))
    chin_uv[35 * rate_hz : 50 * rate_hz] = dead_uv
    computed = compute_features(lead_uv, rate_hz, "fehrmann", auxiliary_uv={"emg": chin_uv})
    assert np.isnan(computed["fehrmann_emg_rms"]).tolist() == [False, True, False]
    assert np.isfinite(computed["fehrmann_delta"]).all()


def test_features_come_in_the_order_asked_for_without_repeats():
    computed = compute_features(EEG, 100, ["gunes_density_mean", "sample_entropy", "gunes"])
    assert list(computed) == ["gunes_density_mean", "sample_entropy", *describe_features()["gunes"][:3]]
    assert computed["gunes_density_max"] == compute_features(EEG, 100, "gunes")["gunes_density_max"]
    assert computed["sample_entropy"][0] == pytest.approx(sample_entropy(EEG), rel=0.02)
    assert compute_features(EEG[:100], 100, "gunes")["gunes_density_min"].shape == (0,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"names": "sample_entropie"}, "did you mean sample_entropy"),
        ({"names": []}, "No feature"),
        ({"names": "fehrmann_emg_rms"}, "--emg"),
        ({"auxiliary_uv": {"eog": EEG[:5]}}, "as long as the lead"),
    ],
)
def test_a_wrong_request_is_explained(arguments, message):
    with pytest.raises(StreamscoreError, match=message):
        compute_features(EEG, 100, **arguments)


def test_lookback_gives_the_true_past_and_never_splices_over_a_gap():
    ramp, lookback = np.arange(100.0), Lookback()
    assert lookback.extend(ramp[:3], 3).tolist() == [2, 1, 0, 0, 1, 2]
    assert lookback.extend(ramp[1:4], 4).tolist() == [1, 0, 0, 1, 2, 3]
    assert lookback.extend(ramp[3:6], 6).tolist() == [0, 1, 2, 3, 4, 5]
    assert lookback.extend(ramp[5:8], 8).tolist() == [2, 3, 4, 5, 6, 7]
    assert lookback.extend(ramp[9:12], 12).tolist() == [11, 10, 9, 9, 10, 11]


def test_xing_describes_each_ten_seconds_on_its_own():
    values = extract("xing", np.concatenate([sine(10)[:1000], sine(1.5)[:1000], EEG[:1000]]))
    assert values["relative_alpha_1"] > 0.99
    assert values["relative_delta1_2"] > 0.99
    assert values["centre_frequency_1"] == pytest.approx(10, abs=0.01)
    assert values["activity_1"] == pytest.approx(20 / np.sqrt(2))
    frequencies, density = (part[1:90] for part in signal.welch(EEG[:1000], 100, "hamming", 200))
    centre = np.average(frequencies, weights=density)
    expected = {
        "relative_beta1_3": density[(frequencies >= 12) & (frequencies < 20)].sum() / density.sum(),
        "bandwidth_3": np.sqrt(np.average((frequencies - centre) ** 2, weights=density)),
        "centre_density_3": np.interp(centre, frequencies, density),
        "spectral_edge_90_3": frequencies[np.searchsorted(density.cumsum(), 0.9 * density.sum())],
        "spectral_entropy_3": stats.entropy(density, base=len(density)),
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected)


def test_gunes_sums_up_scipys_129_bins():
    density = signal.welch(EEG, 100, "hamming", 256)[1]
    assert len(density) == 129
    expected = [density.min(), density.max(), density.std(ddof=1), density.mean()]
    assert list(extract("gunes", EEG).values()) == pytest.approx(expected)
    decibels = 60 + 10 * np.log10(density[:116])
    expected = [decibels.min(), decibels.max(), decibels.std(ddof=1), decibels.mean()]
    assert list(extract("gunes-db", EEG).values()) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:Level value of 8 is too high")
def test_mporas_matches_scipy_and_pywavelets():
    values = extract("mporas", EEG)
    bands = pywt.wavedec(EEG, "db16", level=8)
    expected = {
        "skewness": stats.skew(EEG),
        "kurtosis": stats.kurtosis(EEG, fisher=False),
        "interquartile_range": stats.iqr(EEG),
        "shannon_entropy": stats.entropy(EEG**2, base=EPOCH),
        "positive_peaks": len(signal.find_peaks(EEG)[0]),
        "negative_peaks": len(signal.find_peaks(-EEG)[0]),
        "strongest_frequency": 13,
        "wavelet_a8_mean_absolute": np.abs(bands[0]).mean(),
        "wavelet_d8_std": bands[1].std(),
        "wavelet_d1_std": bands[-1].std(),
    }
    assert {name: values[name] for name in expected} == pytest.approx(expected)
    of_sine = extract("mporas", sine(10))
    assert of_sine["alpha_energy"] == pytest.approx(of_sine["energy"], rel=0.01)
    assert of_sine["zero_crossing_rate"] == pytest.approx(0.2, abs=0.001)


def test_mporas_frames_end_where_the_epoch_ends():
    both = np.concatenate([sine(5), EEG])
    assert extract("mporas-15", EEG)["energy_2"] == pytest.approx(np.sum(EEG[1500:] ** 2))
    assert extract("mporas-45", EEG, sine(5))["energy"] == pytest.approx(np.sum(both[1500:] ** 2))
    assert extract("mporas-60", EEG, sine(5))["energy"] == pytest.approx(np.sum(both**2))


def test_farag_matches_padded_periodograms_of_the_filtered_bands():
    values = extract("farag", EEG, sine(5))
    powers = []
    for edges in ((0.5, 4), (4, 8), (8, 13), (13, 30)):
        wave = signal.sosfilt(signal.butter(4, edges, "bandpass", fs=100, output="sos"), [*sine(5), *EEG])
        powers.append(signal.periodogram(wave[-100:], 100, np.hamming(100), 512, detrend=False)[1].sum())
    delta, theta, alpha, beta = powers / np.sum(powers)
    expected = [
        delta,
        theta,
        alpha,
        beta,
        alpha / (delta + theta),
        theta / (alpha + delta),
        delta / (theta + alpha),
    ]
    assert list(values.values())[-7:] == pytest.approx(expected)
    assert values["dfa_delta"] > values["dfa_theta"] > values["dfa_alpha"] > values["dfa_beta"]


@pytest.mark.parametrize(
    ("band", "frequency_hz"), [("delta", 1.5), ("theta", 6), ("alpha", 11), ("beta", 24)]
)
def test_fehrmann_puts_a_rhythm_in_its_wavelet_band(band, frequency_hz):
    values = extract("fehrmann", sine(frequency_hz), sine(frequency_hz))
    assert values[band] > 60
    assert sum(values[name] for name in ("delta", "theta", "alpha", "beta")) == pytest.approx(100)


def test_fehrmann_matched_filters_and_muscle_tone():
    spindle = extract("fehrmann", sine(13, 30) * (np.abs(TIME_S - 9) < 0.5))
    k_complex = extract("fehrmann", sine(1, -80) * (np.abs(TIME_S - 9.5) < 0.5))
    assert spindle["spindle"] == pytest.approx(30, rel=0.15)
    assert spindle["k_complex"] < 3
    assert k_complex["k_complex"] > 50
    assert k_complex["spindle"] < k_complex["k_complex"] / 10
    glance = np.interp(TIME_S, (9, 9.1, 9.5), (0, 100, 0)) + sine(10, 1)
    left, right = extract("fehrmann-eog", glance), extract("fehrmann-eog", -glance)
    assert left["eye_positive"] == right["eye_negative"] > left["eye_negative"]
    muscle = extract("fehrmann-emg", sine(31, 10) + sine(2, 100), sine(31, 10) + sine(2, 100))
    assert (muscle["emg_rms"], muscle["emg_peak_to_peak"]) == pytest.approx((10 / np.sqrt(2), 20), rel=0.02)
