"""What a guess at the device may and may not do to a file, and the advice that goes with it."""

import json
import logging
from datetime import datetime, timedelta

import edfio
import numpy as np
import pytest
from support.files import UNIX_S, noise_uv, read_lead, write_xdf
from support.labelled_nights import call_cli

from streamscore.acquisition._link import describe_lead
from streamscore.acquisition._profiles import load_profile
from streamscore.core._errors import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.scoring._whole_signal import open_signal

EEG = noise_uv(2048)
START = datetime(2024, 3, 4, 23, 50)


def save(folder, header, form, *, rate_hz=256, beside=None, name="night.csv", samples=EEG, start_s=UNIX_S):
    """``beside`` is the row of another sensor, which comes before every fifth sample."""
    lines = [header] if header else []
    for n, uv in enumerate(samples):
        forms = [beside] * (bool(beside) and n % 5 == 0) + [form]
        lines += [each.format(n=n, uv=uv, t=f"{start_s + n / rate_hz:.4f}", nibble=n % 16) for each in forms]
    (folder / name).write_text("\n".join(lines) + "\n")
    return folder / name


def warnings(caplog):
    return [record.message for record in caplog.records if record.levelno > logging.INFO]


MUSE_DIRECT = "timestamps,eeg_1,eeg_2,eeg_3,eeg_4,acc_1,acc_2,acc_3,hsi_1,hsi_2,hsi_3,hsi_4"


@pytest.mark.parametrize(
    ("header", "form", "beside", "channel"),
    [
        (MUSE_DIRECT, "{t},1.5,{uv},2.5,0.0,,,,,,,", "{t},,,,,0.1,0.2,1.0,,,,", None),
        (MUSE_DIRECT, "{t},1.5,{uv},2.5,0.0,,,,,,,", "{t},,,,,,,,1,1,2,1", "eeg_2-eeg_4"),
        ("time,acc_x,EEG", "{t},,{uv}", "{t},0.5,", None),
        ("time;EEG;pulse", "{t};{uv};NaN", "{t};NaN;61", None),
        ("EEG,marker", "{uv},", ",blink", None),
        ("", "{t}, /muse/eeg, 1.5, {uv}, 2.5, 3.5", "{t}, /muse/acc, 0.1, 0.2, 1.0", "2"),
        ("time,sensor,a,b,c", "{t},EEG,{uv},1.5,2.5", "{t},ACC,0.1,0.2,1.0", "a"),
    ],
)
def test_rows_of_other_sensors_are_no_samples(tmp_path, header, form, beside, channel):
    path = save(tmp_path, header, form, beside=beside)
    lead, samples_uv = read_lead(path, channel=channel, rate_hz=None if "{t}" in form else 256)
    assert (lead.rate_hz, samples_uv.tolist()) == (256, EEG.tolist())


def test_a_lost_sample_stays_one_beside_other_sensors(tmp_path):
    samples = np.where(np.arange(len(EEG)) % 100 == 7, np.nan, EEG)
    path = save(tmp_path, "EEG,pulse,acc", "{uv},61,", beside=",,0.1", samples=samples)
    np.testing.assert_array_equal(read_lead(path, rate_hz=256)[1], samples)


@pytest.mark.parametrize(
    ("header", "stamped_hz", "read_hz"),
    [
        ("timestamps,AF7,TP9,AF8,TP10", 241, 256),
        ("timestamps,AF7,TP9,AF8,TP10", 128, 128),
        ("timestamps,AF7,TP9,AF8,TP10", 250, 250),
        ("timestamps,AF7,TP9,AF8,TP10", 307, 307),
        ("time,raw,attention,meditation,x", 480, 512),
    ],
)
def test_a_rate_that_the_device_does_not_have_is_never_silent(tmp_path, caplog, header, stamped_hz, read_hz):
    path = save(tmp_path, header, "{t},{uv},0.0,0.0,0.0", rate_hz=stamped_hz)
    lead, samples_uv = read_lead(path)
    assert (lead.rate_hz, samples_uv.tolist()) == (read_hz, EEG.tolist())
    assert "which its device does not have" in warnings(caplog)[0]


def opensignals(folder, *, device="bitalino_rev", sensors=("ECGBIT", "EEGBITREV"), bits=10, **more):
    described = {
        "device": device,
        "sensor": sensors,
        "column": ["nSeq", "I1", "A1", "A2"],
        "resolution": [4, 1, bits, bits],
        "date": "2024-3-4",
        "time": "23:50:0.0",
        "sampling rate": 100,
    }
    header = f"# OpenSignals Text File Format\n# {json.dumps({'0:1': described | more})}\n# EndOfHeader"
    return save(folder, header, "{nibble}\t0\t500\t{uv:.0f}\t", samples=EEG.round() + 512)


@pytest.mark.parametrize(
    ("options", "uv_per_count"),
    [({}, 0.07713), ({"device": "biosignalsplux", "bits": 16}, 0.001144), ({"convertedValues": 1}, 1)],
)
def test_opensignals_gives_its_eeg_sensor_in_microvolts(tmp_path, options, uv_per_count):
    for channel in (None, "A2", "3"):
        lead, samples_uv = read_lead(opensignals(tmp_path, **options), channel=channel)
        assert (lead.label, lead.rate_hz, lead.started_at) == ("A2", 100, START.astimezone())
        np.testing.assert_allclose(samples_uv, (EEG.round() + 512) * uv_per_count, rtol=1e-3)
    assert read_lead(opensignals(tmp_path, **options), scale=2)[1][0] == 2 * (round(EEG[0]) + 512)


@pytest.mark.parametrize(
    ("header", "offset", "options", "is_told"),
    [
        ("EEG", 512, {}, True),
        ("EEG", -3234, {}, True),
        ("ADC", 0, {}, True),
        ("EEG", 0, {}, False),
        ("EEG (uV)", 512, {}, False),
        ("EEG", 512, {"unit": "uV"}, False),
        ("EEG", 512, {"scale": 0.5}, False),
    ],
)
def test_counts_are_not_silently_taken_for_microvolts(tmp_path, caplog, header, offset, options, is_told):
    read_lead(save(tmp_path, header, "{uv:.0f}", samples=EEG + offset), rate_hz=256, **options)
    assert ("converter's counts" in caplog.text) == is_told


def test_an_opensignals_sensor_of_no_stated_kind_is_told_to_be_counts(tmp_path, caplog):
    read_lead(opensignals(tmp_path, sensors=["RAW", "RAW"]), channel="A2")
    assert "converter's counts" in caplog.text


@pytest.mark.parametrize("mark", ".,")
@pytest.mark.parametrize(
    ("form", "packet", "rate_hz"),
    [
        ("{at:%d-%m-%Y %H:%M:%S}.{ms},{elapsed:g},{uv:g},", 16, 128),
        ("{at:%d-%m-%Y %H:%M:%S}.{ms},{elapsed:.3f},{uv:.2f},", 16, 128),
        ("{at:%d-%m-%Y %H:%M:%S}.{ms},{ticks},{at:%d-%m-%Y %H:%M:%S}.{ms},{uv:g},", 32, 128),
        ("{at:%d-%m-%Y %H:%M:%S}.{ms:s},{elapsed:.3f},{uv:.2f},", 16, 128),
        ("{at:%d/%m/%Y %H:%M:%S},{uv:g},", 100, 100),
    ],
    ids=["BIS", "fixed places", "Philips", "a mark in the clock too", "GE"],
)
def test_vscapture_is_read_by_its_clock_with_either_decimal_mark(tmp_path, form, packet, rate_hz, mark):
    samples, lines = (EEG * 20).round() / 20, []
    for n, uv in enumerate(samples):
        at = START + timedelta(seconds=n // packet * packet / rate_hz + n // packet % 3 * 0.004)
        line = form.replace(".{ms}", "#{ms}").format(
            at=at, ms=f"{at:%f}"[:3], elapsed=round(n * 0.008, 3), uv=uv, ticks=n // packet * 2048
        )
        lines.append(line.replace(".", mark).replace("#", "."))
    (tmp_path / "EEG1WaveExport.csv").write_text("\r\n".join(lines), "utf-8-sig")
    lead, samples_uv = read_lead(tmp_path / "EEG1WaveExport.csv")
    assert (lead.label, lead.rate_hz, samples_uv.tolist()) == ("EEG1", rate_hz, samples.tolist())


def test_two_channels_of_whole_numbers_beside_a_clock_are_no_decimal_comma(tmp_path):
    path = save(tmp_path, "", "04-03-2024 23:50:00,{uv},512,", samples=EEG.round().astype(int))
    assert read_lead(path, channel="1", rate_hz=256)[1].tolist() == EEG.round().tolist()


UNICORN = ",".join(f"EEG {number}" for number in range(1, 9)) + ",Battery Level,Counter,Validation Indicator"


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("device......= UN-1\nsamplerate..= 250.000\nFZ, C4, Battery, Sample", "1.5,{uv},90.0,{n}.000"),
        (UNICORN, "1.5,1.5,1.5,{uv},1.5,1.5,1.5,1.5,90,{n},1"),
    ],
    ids=["dotted remarks", "its recorder"],
)
def test_a_unicorn_needs_no_option(tmp_path, header, form):
    lead, samples_uv = read_lead(save(tmp_path, header, form))
    assert (lead.label, lead.rate_hz, samples_uv.tolist()) == ("C4", 250, EEG.tolist())


@pytest.mark.parametrize(
    ("header", "form", "channel"),
    [
        ("id,lsl_ts,unix_ts,ch1", "{n},{t},{t},{uv}", "ch1"),
        ("id,lsl_ts,unix_ts,ch1,ch2,ch3,ch4", "{n},{t},{t},1.5,1.5,{uv},1.5", "ch3"),
        ("id,lsl_ts,unix_ts,ch1,ch2,ch3,ch4", "{n},{t},{t},1.5,1.5,{uv},1.5", "AF8"),
        ("id,lsl_ts,unix_ts,ch3,ch2,ch1,ch4", "{n},{t},{t},{uv},1.5,1.5,1.5", "AF8"),
        ("id,lsl_ts,unix_ts,x", "{n},{t},{t},{uv}", "1"),
        ("Timestamp,EXG Channel 0,Analog Channel 0", "{t},1.5,{uv}", "Analog Channel 0"),
        ("TimeStamp,RAW_TP9,Mine", "{t},1.5,{uv}", "mine"),
    ],
)
def test_a_guess_at_the_device_never_overrules_a_named_channel(tmp_path, header, form, channel):
    assert read_lead(save(tmp_path, header, form), channel=channel)[1].tolist() == EEG.tolist()


@pytest.mark.parametrize(
    "names", ["CP3 C3 F5 PO3 PO4 F6 C4 CP4", "Fp1 Fp2 C3 C4 P7 P8 O1 O2", "F7 Fp1 Fp2 F8", "TP9 AF7 AF8 TP10"]
)
def test_the_same_names_give_the_same_lead_live_and_in_a_file(tmp_path, names):
    labels = names.split()
    live, _ = describe_lead(load_profile("lsl"), LeadRequest(), source="it", rate_hz=256, labels=labels)
    text = save(tmp_path, f"timestamps,{','.join(labels)},stim", "{t}" + ",{uv}" * len(labels) + ",0")
    stream = ("obci_eeg1", 256, labels, np.arange(len(EEG)) / 256, np.outer(EEG, np.ones(len(labels))))
    for path in (text, write_xdf(tmp_path / "a.xdf", stream)):
        lead = read_lead(path)[0]
        assert (lead.label, lead.electrodes) == (live.label, live.electrodes)


def test_a_flat_default_lead_names_the_channels_that_have_signal(tmp_path, caplog):
    path = save(tmp_path, "time,C4,O1,ECG,O2,Pz", "{t},0.0,{uv},{uv},7.0,{uv}")
    open_signal(path, LeadRequest(channel="C4"))
    open_signal(path, LeadRequest())
    (warning,) = warnings(caplog)
    assert warning.endswith(
        "C4 is flat but other channels have signal: give --channel 2 (O1) or --channel 5 (Pz)."
    )


def test_a_rate_that_is_too_slow_gets_no_advice_to_falsify_it(tmp_path, caplog):
    edfio.Edf([edfio.EdfSignal(EEG[:630], 63, label="EEG L1(Fp1)")]).write(tmp_path / "a.edf")
    with pytest.raises(StreamscoreError, match="63 Hz cannot be scored") as refusal:
        read_lead(tmp_path / "a.edf")
    assert "--rate" not in str(refusal.value)
    read_lead(tmp_path / "a.edf", rate_hz=100)
    assert "does not resample" in caplog.text


def test_joined_files_tell_each_thing_once_and_under_its_own_name(tmp_path):
    header, form = "timestamps,TP9,AF7,AF8,TP10", "{t},1.5,{uv},2.5,0.0"
    parts = [save(tmp_path, header, form, name=f"{n}.csv", start_s=UNIX_S + 8 * n) for n in range(4)]
    parts[2].write_text(parts[2].read_text() + "the end\n")
    lead, rate, garbled = call_cli("score", "--join", *parts).stderr.splitlines()
    assert ("Using the lead" in lead, "256 Hz" in rate) == (True, True)
    assert garbled.startswith(f"{parts[2]} has lines such as")


@pytest.mark.parametrize("command", ["score", "report", "evaluate", "features"])
def test_the_escape_codes_in_a_name_never_reach_the_terminal(tmp_path, command):
    name = "a\x1b]0;title\x07.csv"
    try:
        path = save(tmp_path, "time,C3,C4", "{t},1.5,{uv}", name=name)
    except OSError:
        pytest.skip("this system allows no such name")
    for given in (path, path.with_suffix(".missing")):
        result = call_cli(command, given)
        assert r"a\x1b]0;title\x07" in result.stderr
        assert "\x1b" not in result.stderr + result.stdout
