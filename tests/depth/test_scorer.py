import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal
from support.depth import column, operation, score, shipped_model, white

from streamscore import Scorer, StreamscoreError
from streamscore.acquisition.simulator._operation import Operation
from streamscore.core._lead import Chunk, Lead
from streamscore.depth._index import blend
from streamscore.depth._scorer import DepthScorer

rates_hz = st.sampled_from([100, 125, 199.8, 256])


def eventful(rate_hz):
    """45 s of surgical depth, a gap, burst suppression and a dead lead."""
    samples_uv = np.append(operation(rate_hz, 600, 15), operation(rate_hz, 1800, 30))
    samples_uv[round(9.3 * rate_hz) : round(10.6 * rate_hz)] = np.nan
    samples_uv[round(35.5 * rate_hz) : round(38 * rate_hz)] = 4
    return samples_uv


@given(rates_hz, st.lists(st.floats(0, 1), max_size=60))
def test_messages_do_not_depend_on_the_chunks(rate_hz, cuts):
    samples_uv = eventful(rate_hz)
    scorer = DepthScorer(Lead(source="test", label="EEG", rate_hz=rate_hz), shipped_model())
    pieces = np.split(samples_uv, sorted(round(cut * len(samples_uv)) for cut in cuts))
    messages = [message for piece in pieces for message in scorer.push(Chunk(piece))]
    assert messages + scorer.flush() == score(rate_hz, samples_uv)


@given(rates_hz, st.integers(6, 40), st.sampled_from([0, 1e4, np.nan]))
def test_no_message_depends_on_a_later_sample(rate_hz, end_s, later_uv):
    samples_uv = eventful(rate_hz)
    changed_uv = samples_uv.copy()
    changed_uv[
        int(
            (end_s + DepthScorer(Lead(source="test", label="EEG", rate_hz=rate_hz), shipped_model()).delay_s)
            * rate_hz
        )
        + 1 :
    ] = later_uv
    plain, changed = score(rate_hz, samples_uv), score(rate_hz, changed_uv)
    assert changed[:end_s] == plain[:end_s]
    assert changed[end_s:] != plain[end_s:]


@given(
    rates_hz, st.lists(st.tuples(st.floats(), st.sampled_from([0, 1e-9, 1, 30, 1e12]), st.integers(1, 900)))
)
def test_any_samples_give_valid_json(rate_hz, stretches):
    pieces_uv = [level_uv + white(rms_uv, count) for level_uv, rms_uv, count in stretches]
    for message in score(rate_hz, operation(rate_hz, 600, 8), *pieces_uv):
        json.dumps(vars(message), allow_nan=False)
        assert all(value is None or 0 <= value <= 100 for value in (message.index, message.suppression_ratio))


def test_the_public_scorer_gives_a_depth_message_each_second():
    scorer = Scorer(256, mode="anesthesia")
    messages = scorer.push(operation(256, 600, 20)) + scorer.flush()
    assert [(message.topic, message.time_s) for message in messages] == [("depth", t) for t in range(1, 21)]
    assert [message.index is None for message in messages] == [True] * 4 + [False] * 16
    assert [message.note is None for message in messages] == [False] * 4 + [True] * 16


@pytest.mark.parametrize("rate_hz", [100, 125, 256, 500])
def test_the_ratio_is_within_five_points_of_the_simulated_truth(rate_hz):
    messages = score(rate_hz, operation(rate_hz, 1400, 1000))[63:]
    simulated = Operation()
    truth = [simulated.suppression_ratio(1400 + message.time_s) for message in messages]
    ratio = column(messages, "suppression_ratio")
    assert max(truth) > 75
    assert np.abs(ratio - truth).max() < 5
    assert column(messages)[ratio >= 40] == pytest.approx(50 - ratio[ratio >= 40] / 2, abs=0.11)


@pytest.mark.parametrize("estimate", [30, 45, 95])
def test_the_index_falls_steadily_into_the_formula(estimate):
    indices = np.array([blend(estimate, ratio) for ratio in np.arange(0, 100.1, 0.1)])
    assert indices[[0, 400, 1000]] == pytest.approx([estimate, 30, 0])
    assert -0.3 < np.diff(indices).min() <= np.diff(indices).max() <= 0


@pytest.mark.parametrize("rate_hz", [125, 256])
@pytest.mark.parametrize("starts_s", [(0, 600), (600, 0)])
def test_half_of_a_sudden_change_is_covered_within_15_s(starts_s, rate_hz):
    index = column(score(rate_hz, *(operation(rate_hz, start_s, 100) for start_s in starts_s)))
    before, after = index[70:100].mean(), index[170:].mean()
    assert abs(after - before) > 40
    assert ((index[114:] - before) / (after - before)).min() >= 0.5


def test_the_classic_measures_follow_their_definitions():
    samples_uv = operation(100, 0, 30) + operation(100, 600, 30)
    last = score(100, samples_uv)[-1]
    density = signal.welch(samples_uv[-1550:], 100, nperseg=100)[1]

    def entropy(highest_hz):
        shares = density[1 : highest_hz + 1] / density[1 : highest_hz + 1].sum()
        return -100 * shares @ np.log(shares) / np.log(47)

    cumulative = density[1:48].cumsum() / density[1:48].sum()
    assert last.sef95_hz == pytest.approx(np.interp(0.95, cumulative, np.arange(1, 48) + 0.5), abs=0.5)
    assert last.median_frequency_hz == pytest.approx(np.interp(0.5, cumulative, np.arange(1.5, 48)), abs=0.3)
    assert last.alpha_power_db == pytest.approx(10 * np.log10(density[8:13].sum()), abs=0.1)
    assert last.total_power_db == pytest.approx(10 * np.log10(density[1:48].sum()), abs=0.1)
    assert last.beta_ratio == pytest.approx(np.log10(density[30:48].sum() / density[11:21].sum()), abs=0.01)
    assert last.emg_db == pytest.approx(10 * np.log10(density[30:48].sum() / 1e-4), abs=0.1)
    assert (last.state_entropy, last.response_entropy) == pytest.approx((entropy(32), entropy(47)), abs=1)


def test_a_rate_without_the_band_is_refused_with_that_reason():
    with pytest.raises(StreamscoreError, match="30-47 Hz"):
        Scorer(64, mode="anesthesia")


def test_a_declared_low_pass_withholds_the_index():
    samples_uv = operation(256, 600, 20)
    last = score(256, samples_uv, lowpass_hz=35)[-1]
    assert (last.index, last.beta_ratio, last.emg_db, last.suppression_ratio) == (None, None, None, 0)
    assert "35 Hz cuts the 30-47 Hz band" in last.note
    assert score(256, samples_uv, lowpass_hz=70) == score(256, samples_uv)


@pytest.mark.parametrize("start_s", [0, 600])
@pytest.mark.parametrize(
    "narrow",
    [
        lambda samples: signal.sosfilt(signal.butter(8, 30, fs=256, output="sos"), samples),
        lambda samples: signal.sosfilt(signal.butter(4, 20, fs=256, output="sos"), samples),
        lambda samples: signal.resample_poly(signal.resample_poly(samples, 1, 4), 4, 1),
    ],
    ids=["steep at 30 Hz", "at 20 Hz", "once sampled at 64 Hz"],
)
def test_an_undeclared_low_pass_is_noticed_before_any_index_is_shown(narrow, start_s):
    messages = score(256, narrow(operation(256, start_s, 60)))
    assert {message.index for message in messages} == {None}
    assert all("30-47 Hz" in message.note for message in messages[10:])
