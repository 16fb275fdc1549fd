from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import signal
from support.waves import deep_sleep_uv, detector, find, live, mean_deg, onsets_s, phases_deg, with_burst

from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import Chunk
from streamscore.waves._polarity import LeadPolarity
from streamscore.waves._settings import WaveSettings

CUED = {"cue": "slow-wave", "polarity": "normal"}
PROBE = {"cue": "nrem", "cue_interval": 0.5, "cue_after": 0}


@pytest.mark.parametrize(
    ("options", "timing", "target_deg"),
    [
        ({}, {}, 0),
        ({"cue_delay": 150}, {}, 0),
        ({"cue_phase": -60}, {}, -60),
        ({"cue_phase": 180}, {}, 180),
        ({}, {"chunk": 5, "age_s": 0.12}, 0),
    ],
)
def test_cues_are_heard_at_the_target_phase(options, timing, target_deg):
    cues = find(detector(**CUED, **options), deep_sleep_uv(), "cue", **timing)
    assert len(cues) > 20
    assert abs(mean_deg(phases_deg(deep_sleep_uv(), cues) - target_deg)) < 18
    least_s = options.get("cue_delay", 0) / 1000 + timing.get("age_s", 0)
    assert all(least_s - 1e-5 < cue.onset_s - cue.detected_s < least_s + 0.05 for cue in cues)


def test_a_declared_high_pass_is_allowed_for():
    filtered_uv = signal.sosfilt(signal.butter(1, 1, "high", fs=100, output="sos"), deep_sleep_uv())
    told, untold = (find(detector(lead={"highpass_hz": hz}, **CUED), filtered_uv, "cue") for hz in (1, None))
    assert abs(mean_deg(phases_deg(deep_sleep_uv(), told))) < 15
    assert mean_deg(phases_deg(deep_sleep_uv(), untold)) < -30


@pytest.mark.parametrize(
    ("lead", "timing", "words"),
    [
        ({"highpass_hz": 3}, {}, "high-pass of 3 Hz"),
        ({}, {"chunk": 50, "age_s": 0.0}, "bursts"),
        ({}, {"chunk": 10, "age_s": 0.7}, "age"),
    ],
)
def test_a_source_too_poor_for_a_phase_is_told_so(lead, timing, words):
    made = detector(lead=lead, **CUED)
    assert not find(made, deep_sleep_uv()[:20_000], "cue", **timing)
    assert words in made.lasting_problem()


def test_a_cue_that_would_be_late_is_dropped():
    first = find(detector(**CUED), deep_sleep_uv(), "cue")[0]
    made, stall = detector(**CUED), round(first.detected_s * 100) - 50
    assert not find(made, deep_sleep_uv()[:stall], "cue", chunk=1, age_s=0.0)
    assert not find(made, deep_sleep_uv()[stall:][:70], "cue", age_s=0.0)
    assert made.cues.late_count == 1


def test_cues_from_a_source_that_sends_in_bursts_keep_their_interval():
    cues = find(detector(**PROBE), deep_sleep_uv(), "cue", chunk=300, age_s=0.0)
    assert np.diff(onsets_s(cues)).min() == pytest.approx(3)


@pytest.mark.parametrize(
    "verdict",
    [{"stage": "W"}, {"stage": "REM"}, {"probability": 0.7}, {"stage": None, "quality": "noise"}],
)
def test_the_gate_needs_the_right_stage_with_confidence(verdict):
    made = detector(stages=lambda time_s: live(time_s, **verdict if time_s >= 100 else {}), **PROBE)
    assert 90 < onsets_s(find(made, deep_sleep_uv(), "cue")).max() < 101.1
    assert made.cues.why_shut()


def test_rem_cues_wait_for_stable_rem_and_keep_their_interval():
    made = detector(stages=lambda time_s: live(time_s, "W" if time_s == 100 else "REM"), cue="rem")
    times_s = onsets_s(find(made, deep_sleep_uv(), "cue"))
    assert 290 <= times_s[0] < 310
    assert np.diff(times_s).min() == pytest.approx(30)


@pytest.mark.parametrize("fault", ["arousal", "gap", "flat", "contact"])
def test_cues_stop_at_once(fault):
    made, samples_uv = detector(**PROBE), deep_sleep_uv().copy()
    start = round(find(detector(**PROBE), samples_uv, "cue")[100].onset_s * 100)
    if fault == "arousal":
        samples_uv = with_burst(samples_uv, start / 100, 3, 24, 30)
    elif fault != "contact":
        samples_uv[start : start + 300] = np.nan if fault == "gap" else 12.0
    made.push(Chunk(samples_uv[:start]))
    assert made.cues.why_shut() is None
    waves = made.push(Chunk(samples_uv[start:][:300], fault == "contact"))
    waves += made.push(Chunk(samples_uv[start + 300 :][:250]))
    assert not [wave for wave in waves if wave.kind == "cue" and wave.onset_s > start / 100 + 1]
    assert made.cues.why_shut() == ("a possible arousal" if fault == "arousal" else "the signal is not good")


def test_a_hold_and_the_count_shut_the_gate():
    made = detector(**PROBE, cue_max=5)
    made.cues.gate.held = "paused"
    assert not find(made, deep_sleep_uv()[:10_000], "cue")
    made.cues.gate.held = None
    assert len(find(made, deep_sleep_uv()[10_000:], "cue")) == 5
    assert "limit of 5" in made.cues.why_shut()


def test_sham_and_blocks_change_only_the_sound():
    sounds = [SimpleNamespace(name=name, duration_s=1.5) for name in "ab"]
    real, sham, blocks = (
        find(detector(sounds=sounds, **PROBE, **options), deep_sleep_uv(), "cue")
        for options in ({}, {"sham": True}, {"cue_blocks": 60})
    )
    assert list(onsets_s(real)) == list(onsets_s(sham)) == list(onsets_s(blocks))
    assert np.diff(onsets_s(real)).min() == pytest.approx(1.5)
    assert [cue.sound for cue in real[:3]] == ["a", "b", "a"]
    assert {(cue.sham, cue.sound) for cue in sham} == {(True, None)}
    assert all(cue.sham == round(cue.onset_s - real[0].onset_s, 3) // 60 % 2 for cue in blocks)


@pytest.mark.parametrize(
    ("label", "sign"),
    [
        ("C4-M1", 1),
        ("EEG C3A2", 1),
        ("AF7-TP10", 1),
        ("M1-C4", -1),
        ("TP9-AF8", -1),
        ("RAW_TP9", -1),
        ("1", 1),
    ],
)
def test_a_name_tells_the_polarity(label, sign):
    assert LeadPolarity(label, None).sign == sign


@pytest.mark.parametrize(("label", "sign"), [("EEG", 1), ("C3-M2", 1), ("M2-C3", -1)])
def test_real_waves_confirm_a_lead_or_give_it_away(shared_data, label, sign):
    import edfio

    upright_uv = edfio.read_edf(shared_data / "nights" / "dynamo.edf").signals[0].data[:300_000]
    cues = find(detector(lead={"label": label}, cue="slow-wave"), sign * upright_uv, "cue")
    assert np.mean(abs(phases_deg(upright_uv, cues)) < 90) > 0.95
    wrong = detector(lead={"label": label}, cue="slow-wave")
    assert not find(wrong, -sign * upright_uv, "cue")
    assert "upside down: give --polarity " + ("inverted" if sign > 0 else "normal") in wrong.lasting_problem()
    overruled = detector(**CUED)
    assert find(overruled, -upright_uv, "cue")
    assert "--polarity normal is obeyed" in overruled.lasting_problem()


@pytest.mark.parametrize(
    "options", [{"sham": True}, {"cue_sound": [Path("a.wav")]}, {"cue": "rem", "cue_phase": 9}]
)
def test_an_option_that_would_do_nothing_is_refused(options):
    with pytest.raises(StreamscoreError, match="--cue"):
        WaveSettings(**options)
