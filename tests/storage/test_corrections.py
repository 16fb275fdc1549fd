import json

import pytest
from support.labelled_nights import call_cli
from support.recordings import epochs_of, write_recording

from streamscore import StreamscoreError
from streamscore.core._lead import LeadRequest
from streamscore.scoring._gather import reviewed_model
from streamscore.storage._corrections import CorrectionLog, corrections_file, read_review
from streamscore.storage._recording import Recording

FIRST_VERSION = """\
{"format": "streamscore-corrections", "version": 1, "signal": null}
{"epoch": 2, "stage": "N2", "model_stage": "N1", "model": "m", "request": {"channel": "C3", "unit": "mV"}}
{"epoch": 0, "stage": "W", "model_stage": "W"}
{"epoch": 3, "stage": null, "model_stage": "W"}
{"epoch": 0, "withdrawn": true}
"""


@pytest.fixture
def night(tmp_path):
    path = tmp_path / "night.edf"
    path.write_bytes(bytes(range(256)) * 8)
    return path


def log_of(path, **request):
    return CorrectionLog(path, LeadRequest(**request), model="test")


@pytest.mark.parametrize("saved", [str, lambda text: "\ufeff" + text.replace("\n", "\r\n\r\n")])
def test_the_first_version_opens(night, saved):
    corrections_file(night).write_bytes(saved(FIRST_VERSION).encode())
    review = read_review(night)
    assert (review.stages, review.request) == ({2: "N2", 3: None}, LeadRequest(channel="C3", unit="mV"))
    assert review.labels(4) == [None, None, "N2", None]


def test_looking_writes_nothing_and_the_last_word_counts(night):
    log = log_of(night, channel="C3")
    assert (read_review(night), log.file.exists()) == (None, False)
    log.set(4, "N2", model_stage="N1")
    log.set(4, "N3", model_stage="N1")
    log.set(5, "W", model_stage="W")
    log.withdraw(5)
    assert read_review(night).stages == log_of(night).stages == {4: "N3"}
    assert read_review(night).request.channel == "C3"
    assert log.file.name == "night.edf.corrections.jsonl"
    assert log.file.stat().st_mode & 0o077 == 0


def test_a_crash_at_any_byte_loses_only_the_line_under_way(night):
    log = log_of(night)
    log.set(1, "N1", model_stage="W")
    before = log.file.read_bytes()
    log.set(2, "N2", model_stage="W")
    after = log.file.read_bytes()
    for length in range(len(before), len(after) - 1, 7):
        log.file.write_bytes(after[:length])
        log_of(night).set(3, "N3", model_stage="W")
        assert read_review(night).stages == {1: "N1", 3: "N3"}


def test_another_night_under_the_same_name_does_not_get_them(night, caplog):
    log_of(night).set(1, "N1", model_stage="W")
    night.write_bytes(b"anonymous" + night.read_bytes()[9:])
    assert read_review(night).stages == {1: "N1"}
    night.write_bytes(night.read_bytes()[::-1])
    assert read_review(night) is None
    assert "made for another signal" in caplog.text
    with pytest.raises(StreamscoreError, match="move it away"):
        log_of(night)


def test_a_recording_keeps_them_in_its_folder(tmp_path):
    folder = write_recording(tmp_path / "night", [])
    log_of(folder / "recording.json").set(1, "N1", model_stage="W")
    assert read_review(folder.rename(tmp_path / "moved")).stages == {1: "N1"}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (FIRST_VERSION.replace('"version": 1', '"version": 2'), "update streamscore"),
        ("W\nN1\n", "does not begin as"),
        (FIRST_VERSION + json.dumps({"epoch": 1, "stage": "deep"}), "sets no stage"),
        (FIRST_VERSION + json.dumps({"epoch": -1, "stage": "W"}), "sets no stage"),
    ],
)
def test_what_cannot_be_read_is_named_and_kept(night, text, words):
    corrections_file(night).write_text(text)
    with pytest.raises(StreamscoreError, match=words):
        log_of(night)
    assert corrections_file(night).read_text() == text


def test_a_line_that_was_edited_wrongly_is_not_skipped_silently(night, caplog):
    corrections_file(night).write_text(FIRST_VERSION + '{"epoch": 9, "stage": "W"},\n{"epoch": 1')
    assert read_review(night).stages == {2: "N2", 3: None}
    assert [message.split(" of ")[0] for message in caplog.messages] == ["Line 6"]


@pytest.mark.parametrize("left", [b"", b"\n", bytes(300), FIRST_VERSION.encode()[:30]])
def test_a_file_that_a_power_cut_emptied_costs_only_the_corrections(tmp_path, caplog, left):
    folder = write_recording(tmp_path / "night", epochs_of(("N2", 60)))
    corrections_file(folder).write_bytes(left)
    assert read_review(folder) is None
    assert "empty or cut short" in caplog.text
    assert '"total_sleep_min": 60' in call_cli("nights", folder, "--json").stdout
    log_of(folder).set(1, "N1", model_stage="W")
    assert read_review(folder).stages == {1: "N1"}


@pytest.mark.parametrize("content", [b"W\nN1\n", bytes(range(256))])
def test_a_night_opens_beside_something_that_is_no_corrections(night, caplog, content):
    corrections_file(night).write_bytes(content)
    assert read_review(night) is None
    assert "is not used" in caplog.text


@pytest.mark.parametrize(
    ("stored", "loaded"),
    [
        ({"model": "sleep-v1"}, "sleep-v1"),
        ({"model": "python:stager:predict"}, None),
        ({"model": "stager.py"}, None),
        ({"model": "mine"}, None),
        ({"model": "sleep-v1", "model_file": "python:stager:predict"}, None),
        ({"model": "sleep-v1", "model_file": "/gone/mine.npz"}, None),
    ],
)
def test_a_stored_name_leads_to_no_code_and_a_lost_model_is_named(night, monkeypatch, caplog, stored, loaded):
    monkeypatch.chdir(night.parent)
    (night.parent / "stager.py").touch()
    sitting = json.dumps({"epoch": 1, "stage": "W", "request": {}, **stored})
    corrections_file(night).write_text(FIRST_VERSION + sitting)
    assert reviewed_model(read_review(night)) == loaded
    assert ("give it as --model" in caplog.text) == (loaded is None)


def test_an_earlier_review_of_a_recordings_own_stages_stays_one(tmp_path):
    folder = write_recording(tmp_path / "night", [])
    corrections_file(folder).write_text(FIRST_VERSION.replace('"channel": "C3", "unit": "mV"', ""))
    assert read_review(folder).model == "m"
    own = Recording(folder).header.model
    corrections_file(folder).write_text(corrections_file(folder).read_text().replace('"m"', f'"{own}"'))
    assert read_review(folder).model is None
