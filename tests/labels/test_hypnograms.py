import json
from collections import Counter
from datetime import datetime, timedelta

import edfio
import mne
import pytest

from streamscore.core._errors import StreamscoreError
from streamscore.labels._hypnograms import read_hypnogram

STAGES = ["W", "W", "N1", "N2", "N3", "N3", None, "REM"]
TEXTS = [stage or "?" for stage in STAGES]
CODES = "0=W,1=N1,2=N2,3=N3,4=REM"
NAMES = ["W", "N1", "N2", "N3", "REM"]
START = datetime(2024, 3, 4, 23, 58).astimezone()


def table(header, form):
    rows = (
        form.format(n=n + 1, s=30 * n, end=30 * n + 30, at=START + timedelta(seconds=30 * n), stage=stage)
        for n, stage in enumerate(TEXTS)
    )
    return header + "\n".join(rows) + "\n"


def read(folder, content, **options):
    path = folder / "stages.txt"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_hypnogram(path, **options)


ONSETS = table("onset,duration,stage\n", "{s}.0,30.0,{stage}")
FORMS = {
    "one a line": table("", "{stage}"),
    "one line": " ".join(TEXTS),
    "blank rows and CR": table("", "{stage}\n").replace("\n", "\r"),
    "title": table("Night 2\n\n", "{stage}"),
    "title with the word": table("Sleep stages of the second night\n", "{stage}"),
    "header of two words": table("Sleep stage\n", "{stage}"),
    "annotation texts": table("", "Sleep stage {stage}").replace("N", ""),
    "annotation texts after onsets": table("", "{s},Sleep stage {stage}"),
    "R&K": "W\nW\n1\n2\n3\n4\n?\nR\n",
    "spelled out": "Wake\nawake\nStage 1\nS2\nSleep stage 4\nSWS\nArtifact\nrem\n",
    "legend": "# 0: Wake, 1: REM, 2: N1, 3: N2, 4: N3, 9: unscored\n0\n0\n2\n3\n4\n4\n9\n1\n",
    "onsets": ONSETS,
    "BOM": ONSETS.encode("utf-8-sig"),
    "UTF-16": ONSETS.replace(",", "\t").encode("utf-16"),
    "Windows-1252 title": f"Nuit d'\xe9t\xe9\r\n{ONSETS}".encode("cp1252"),
    "decimal commas": ONSETS.replace(",", ";").replace(".", ",").upper(),
    "start and end": table("Start (s),End (s),Sleep Stage\n", "{s},{end},{stage}"),
    "numbered": table("", "{n}\t{stage}"),
    "an epoch left out": table("epoch,stage\n", "{n},{stage}").replace("7,?\n", ""),
    "changes only": "onset,stage\n0,W\n60,N1\n90,N2\n120,N3\n180,?\n210,REM\n",
    "clock times": table("time,stage\n", "{at:%H:%M:%S},{stage}"),
    "dates": table("time,stage\n", "{at:%d %b %Y %H:%M:%S},{stage}"),
    "BIDS events": table("onset\tduration\ttrial_type\n", "{s}\t30\tSleep stage {stage}")
    + "65\t3\tarousal\n",
    "JSON list": json.dumps(STAGES),
    "JSON object": json.dumps({"subject": "a", "stages": STAGES}),
    "JSON lines": "\n".join(json.dumps({"onset_s": 30 * n, "stage": each}) for n, each in enumerate(STAGES)),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_stages(tmp_path, form):
    assert read(tmp_path, FORMS[form], started_at=START) == STAGES


def test_clock_times_are_placed_by_the_start_of_the_recording(tmp_path):
    early = START - timedelta(minutes=1)
    assert read(tmp_path, FORMS["clock times"], started_at=early) == [None, None, *STAGES]


def test_edf_annotations_are_placed_by_their_own_start_and_other_events_are_left_out(tmp_path):
    notes = [edfio.EdfAnnotation(30 * n, 30, f"Sleep stage {stage}") for n, stage in enumerate(TEXTS)]
    notes += [edfio.EdfAnnotation(62, 4, "Movement"), edfio.EdfAnnotation(5, None, "Lights off")]
    recording = edfio.Recording(startdate=START.date())
    edfio.Edf([], annotations=notes, recording=recording, starttime=START.time()).write(tmp_path / "h.edf")
    assert read_hypnogram(tmp_path / "h.edf") == STAGES
    assert read_hypnogram(tmp_path / "h.edf", started_at=START + timedelta(minutes=1)) == STAGES[2:]


def test_shorter_epochs_go_to_the_stage_that_covers_most(tmp_path):
    assert read(tmp_path, "# epoch length: 20 s\nW\nN1\nN2\nN2\nN3\nREM\n") == ["W", "N2", "N2", "REM"]


def test_a_bids_sidecar_explains_the_codes(tmp_path):
    (tmp_path / "events.tsv").write_text("onset\tduration\tstage\n0\t30\t5\n30\t30\t1\n")
    (tmp_path / "events.json").write_text(json.dumps({"stage": {"Levels": {"5": "REM", "1": "Wake"}}}))
    assert read_hypnogram(tmp_path / "events.tsv") == ["REM", "W"]


def test_integer_codes_mean_what_the_user_says(tmp_path):
    assert read(tmp_path, "4\n0\n2.0\n", stage_codes=CODES) == ["REM", "W", "N2"]
    assert read(tmp_path, "4\n0\n5\n", stage_codes="0:?; 4 = n3 5=wake") == ["N3", None, "W"]
    assert read(tmp_path, "Light\nW\n", stage_codes="light=N2") == ["N2", "W"]


@pytest.mark.parametrize(
    ("content", "codes", "message"),
    [
        ("0\n1\n2\n4\n", None, "numbers 0, 1, 2, 4, which data sets use differently.*--stage-codes"),
        ("W\n1\n2\n4\n", None, "--stage-codes"),
        ("0\n5\n", CODES, "codes 5, whose meaning is not given"),
        ("0\n", "0=W,0=REM", "--stage-codes cannot use '0=REM'"),
        ("W\nN1\nLight\n", None, "Line 3 .* 'Light', which is no sleep stage"),
        ("Light\nW\nlight\n", None, "Line 1 .* 'Light', which is no sleep stage"),
        ("", None, "holds no sleep stages"),
        ("onset,stage\n0,W\n,N1\n", None, "Line 3 .* no onset"),
        ("onset,duration,stage\n0,1e12,W\n", None, "the limit is 31 days"),
        ("time,stage\n45355.999,W\n45356,N1\n", None, "a spreadsheet's day numbers"),
        ("onset,stage\n100,W\n101,N1\n", None, "fill no epoch"),
        ("stage_a,stage_b\nW,N1\n", None, "several scorers \\(stage_a, stage_b\\)"),
        ("0,30,W\n", None, "three columns and no header"),
        ("0\t0\n1\t0\n1\t1\n0\t0\n", CODES, "two columns and no header.*add a header"),
        ("W\t60\nN1\t30\nN2\t90\n", None, "two columns and no header"),
        ("<PSGAnnotation><ScoredEvents>", None, "not valid XML"),
        ("<html><body>Sign in</body></html>", None, "XML with no sleep stages"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', None, "entities"),
        pytest.param("<a>" + "<b/>" * 2_000_001, None, "the limit is 1,000,000 elements", id="huge XML"),
        ('["W", "N1",', None, "not valid JSON"),
    ],
)
def test_what_is_unclear_is_not_guessed(tmp_path, content, codes, message):
    with pytest.raises(StreamscoreError, match=message):
        read(tmp_path, content, stage_codes=codes)


def named(codes):
    return [NAMES[code] if 0 <= code < 5 else None for code in map(int, codes)]


def test_a_sleep_edf_hypnogram_gives_what_mne_reads(shared_data):
    path = shared_data / "formats" / "SC4001EC-Hypnogram.edf"
    names = {"W": "W", "1": "N1", "2": "N2", "3": "N3", "4": "N3", "R": "REM", "?": None}
    expected = [
        names[each["description"][-1]]
        for each in mne.read_annotations(path)
        for _ in range(round(each["duration"] / 30))
    ]
    assert read_hypnogram(path) == expected
    assert Counter(expected)["N3"] == 220


def test_real_integer_hypnograms_need_their_codes(shared_data):
    bids = shared_data / "formats" / "boas_sub-1_psg_events.tsv"
    dreem = shared_data / "formats" / "dodh_scorer1_hypnogram.json"
    by_humans = [line.split("\t")[5] for line in bids.read_text().splitlines()[1:]]
    for path, codes in ((bids, by_humans), (dreem, json.loads(dreem.read_text()))):
        assert read_hypnogram(path, stage_codes=CODES) == named(codes)
        with pytest.raises(StreamscoreError, match="--stage-codes"):
            read_hypnogram(path)


def test_yasa_hypnograms_explain_themselves(shared_data):
    numbers, words = (shared_data / "formats" / f"yasa_hypno_30s_{kind}.txt" for kind in ("int", "str"))
    assert read_hypnogram(numbers) == named(numbers.read_text().splitlines()[2:])
    assert read_hypnogram(words) == words.read_text().split()
