from datetime import UTC, datetime
from itertools import groupby, pairwise

import edfio
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import resample_poly
from support.live import simulated_uv
from support.recordings import made_header
from support.spoilt import NOT_EEG, RATE_HZ, as_muse, muse_rows, off_skin, seconds

from streamscore import Scorer
from streamscore.acquisition.files._open import open_file
from streamscore.core._lead import LeadRequest
from streamscore.outputs._recorder import Recorder
from streamscore.scoring._models import load_model
from streamscore.scoring._scorer import start_scorer
from streamscore.scoring._whole_signal import open_signal, score_signal


def score(lead, *chunks, mode="sleep"):
    scorer = start_scorer(lead, load_model(None, mode), provisional=False)
    return [message for chunk in chunks for message in scorer.push(chunk)] + scorer.flush()


def score_file(path, mode="sleep", **request):
    return list(score_signal(open_signal(path, LeadRequest(**request)), load_model(None, mode)))


def loosen(rows, column, start_s, end_s):
    rows[start_s * RATE_HZ : end_s * RATE_HZ, column] = off_skin(seconds(end_s - start_s))
    return rows


@pytest.mark.parametrize("kind", NOT_EEG)
def test_what_is_not_eeg_gets_no_stage_but_its_cause(kind):
    quality, words, make = NOT_EEG[kind]
    messages = Scorer(RATE_HZ).push(make(seconds(181)))
    assert {message.stage for message in messages} == {None}
    for message in (each for each in messages if each.topic == "stage"):
        assert message.quality == quality or (quality is None and message.quality != "ok")
        assert words in message.advice


@pytest.mark.parametrize("kind", NOT_EEG)
def test_what_is_not_eeg_gets_no_depth_index(kind):
    messages = Scorer(RATE_HZ, mode="anesthesia").push(NOT_EEG[kind][2](seconds(91)))
    assert {message.index for message in messages} == {None}
    assert messages[-1].advice


def test_a_long_stuck_buffer_is_found_once_it_has_come_round():
    stuck_uv = np.tile(simulated_uv(30)[: 2048 + 7], 15)
    assert {each.stage for each in Scorer(RATE_HZ).push(stuck_uv) if each.topic == "stage"} == {None}


@pytest.mark.parametrize("mode", ["sleep", "anesthesia"])
def test_volts_are_named_in_the_note(mode):
    last = Scorer(RATE_HZ, mode=mode).push(simulated_uv(31) * 1e-6)[-1]
    assert last.quality == "flat"
    assert "unit" in last.note


@pytest.mark.parametrize("from_s", [120, 122])
def test_a_loose_electrode_costs_no_epoch_and_is_named(from_s):
    rows = muse_rows(simulated_uv(900))
    clean = score(*as_muse(rows))
    messages = score(*as_muse(loosen(rows, 1, from_s, 420)))
    assert [each.stage for each in messages] == [each.stage for each in clean]
    # A fault on an epoch's edge reaches the epoch before, through the resampler.
    if from_s % 30:
        # The stand-in has the whole night so far. The usual lead comes back without the epochs that it lost.
        usual = score(*as_muse(loosen(rows, 1, from_s, 420), "AF7-TP10"))
        for each, whole, own in zip(messages, clean, usual, strict=True):
            expected = own if each.lead == "AF7-TP10" else whole
            assert each.probabilities == pytest.approx(expected.probabilities, abs=0.01)
    assert [lead for lead, _ in groupby(each.lead for each in messages)] == [
        "AF7-TP10",
        "AF8-TP9",
        "AF7-TP10",
    ]
    assert messages[4].lead == "AF8-TP9"
    assert messages[5].advice.startswith("The left forehead sensor has no contact")
    assert messages[-1].advice is None


@pytest.mark.parametrize(
    ("loose", "lead"), [((3, 2), "AF7-TP9"), ((1, 0), "AF8-TP10"), ((1, 2), "TP10"), ((0, 3), "AF7-AF8")]
)
def test_what_is_left_is_used(loose, lead):
    rows = muse_rows(simulated_uv(60))
    rows[:, 2] *= -1
    for column in loose:
        loosen(rows, column, 0, 60)
    assert {(each.lead, each.quality) for each in score(*as_muse(rows))} == {(lead, "ok")}


def test_a_contact_that_comes_and_goes_does_not_make_the_lead_flap():
    rows = muse_rows(simulated_uv(900))
    for start_s in range(60, 840, 120):
        loosen(rows, 3, start_s, start_s + 40)
    leads = [each.lead for each in score(*as_muse(rows))]
    assert sum(before != after for before, after in pairwise(leads)) == 1


def test_a_lead_that_the_user_named_has_no_stand_in():
    messages = score(*as_muse(loosen(muse_rows(simulated_uv(60)), 3, 0, 60), channel="AF7-TP10"))
    assert {(each.lead, each.stage) for each in messages} == {("AF7-TP10", None)}
    assert messages[0].advice.startswith("The right ear sensor")


def test_rails_that_cancel_in_the_lead_are_seen():
    rows = muse_rows(simulated_uv(60)) + off_skin(seconds(60))[:, None] * [0, 1, 0, 1]
    rows[:, 3] = off_skin(seconds(60))
    assert {each.quality for each in score(*as_muse(rows, channel="AF7-TP10"))} == {"clipped"}


def test_a_channel_of_zeros_may_be_the_reference():
    rows = simulated_uv(60)[:, None] * [0, 1, 0, 0]
    assert {(each.lead, each.quality) for each in score(*as_muse(rows))} == {("AF7-TP10", "ok")}


def test_a_devices_own_flags_count_for_their_electrodes():
    lead, chunk = as_muse(muse_rows(simulated_uv(60)))
    chunk.poor_electrodes = 1 << lead.electrodes.names.index("TP10")
    assert {(each.lead, each.quality) for each in score(lead, chunk)} == {("AF8-TP9", "ok")}
    chunk.poor_electrodes = 0b1111
    for message in score(lead, chunk):
        assert (message.quality, message.stage) == ("contact", None)
        assert message.advice.startswith("No sensor has contact")


def test_anesthesia_moves_to_the_good_side_too():
    rows = loosen(muse_rows(simulated_uv(150, mode="anesthesia")), 1, 60, 150)
    last = score(*as_muse(rows), mode="anesthesia")[-1]
    assert (last.lead, last.quality) == ("AF8-TP9", "ok")
    assert last.index is not None


@settings(max_examples=5)
@given(st.sampled_from(["sleep", "anesthesia"]), st.lists(st.integers(0, 120 * RATE_HZ), max_size=30))
def test_a_change_of_lead_does_not_depend_on_the_chunks(mode, cuts):
    lead, chunk = as_muse(loosen(muse_rows(simulated_uv(120)), 1, 45, 120))
    parts = [chunk.part(slice(*edges)) for edges in pairwise([0, *sorted(cuts), None])]
    assert score(lead, *parts, mode=mode) == score(lead, chunk, mode=mode)


def test_a_recorded_night_can_be_scored_again_on_another_lead(tmp_path):
    rows = loosen(muse_rows(simulated_uv(90)), 1, 0, 90).astype(np.float32).astype(float)
    lead, chunk = as_muse(rows)
    shared = {name: getattr(lead, name) for name in ("source", "label", "rate_hz", "electrodes", "simulated")}
    header = made_header(**shared, recording="night", model="sleep-v1", started_at=datetime.now(UTC))
    recorder = Recorder(tmp_path / "night", header, sample_count=0, before_sync=lambda: None)
    recorder.add_signal(chunk)
    recorder.close()

    assert score_file(tmp_path / "night") == score(lead, chunk)
    assert {each.stage for each in score_file(tmp_path / "night", channel="AF7-TP10")} == {None}
    assert {(each.lead, each.stage) for each in score_file(tmp_path / "night", channel="TP9")} == {
        ("TP9", "W")
    }
    other = open_file(tmp_path / "night", LeadRequest(channel="AF8-TP10", scale=2))
    np.testing.assert_allclose(next(other.chunks()).samples_uv, 2 * (rows[:, 2] - rows[:, 3]))


@pytest.mark.parametrize("mode", ["sleep", "anesthesia"])
@pytest.mark.parametrize("capture", ["railing_mains", "railing_slow"])
@pytest.mark.parametrize("channel", [None, "AF7-TP10", "AF8-TP9"])
def test_a_real_muse_with_no_contact_gets_nothing(shared_data, capture, channel, mode):
    messages = score_file(shared_data / f"devices/athena_{capture}.txt", mode, channel=channel)
    assert {each.stage if mode == "sleep" else each.index for each in messages} == {None}


@pytest.mark.parametrize(("folder", "tolerated"), [("muse-task", 0.01), ("openbci-rest", 0.05)])
def test_real_wake_with_blinks_and_hum_passes(shared_data, folder, tolerated):
    paths = (shared_data / "headbands" / folder).glob("*.edf")
    assert np.mean([each.quality != "ok" for path in paths for each in score_file(path)]) < tolerated


def test_no_labelled_epoch_of_the_clinical_nights_is_declined(shared_data):
    for path in (shared_data / "nights").glob("*.edf"):
        labelled = zip(score_file(path), path.with_suffix(".txt").read_text().split(), strict=False)
        assert {message.quality for message, label in labelled if label != "?"} == {"ok"}


def test_a_real_heart_gets_no_stage(shared_data):
    messages = score_file(shared_data / "formats/100.hea", channel="1")
    assert {each.stage for each in messages} == {None}


def test_a_real_night_survives_the_loss_of_an_electrode(shared_data):
    eeg_uv = resample_poly(edfio.read_edf(shared_data / "nights/dynamo.edf").signals[0].data, 64, 25)
    rows = muse_rows(eeg_uv)
    clean = score(*as_muse(rows))
    messages = score(*as_muse(loosen(rows, 1, 3600, len(rows) // RATE_HZ)))
    assert [each.stage for each in messages] == [each.stage for each in clean]
    assert messages[-1].lead == "AF8-TP9"
