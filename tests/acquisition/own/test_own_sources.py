"""A Python iterator and BrainFlow's boards as sources."""

import sys
from textwrap import dedent

import numpy as np
import pytest
from support.senders import Reader, quicken_watchdog, refusal_of

from streamscore.acquisition._sources import SourceUnavailableError, same_device


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def write_source(text):
        (tmp_path / "band.py").write_text("import threading, time\nimport numpy as np\n" + dedent(text))
        return "python:band:chunks"

    return write_source


def test_named_channels_give_a_lead_though_the_array_is_filled_again(write, monkeypatch):
    quicken_watchdog(monkeypatch)
    spec = write("""
        def chunks():
            rows = np.zeros((10, 2))
            for start in range(0, 30_000, 10):
                rows[:, 0], rows[:, 1] = np.arange(start, start + 10), -1
                yield rows
        chunks.rate_hz, chunks.channels = 250, ["Fpz", "Cz"]
    """)
    with Reader(spec, channel="Fpz-Cz", unit="mV") as reader:
        assert reader.take(30_000)[:30_000].tolist() == list(range(1000, 30_001_000, 1000))
        reader.until(lambda: "python:band.chunks has ended." in reader.problems)
    assert np.isnan(reader.samples[30_000:]).all()
    assert (reader.source.lead.rate_hz, reader.source.lead.label) == (250, "Fpz-Cz")


def test_a_source_that_raises_is_called_again_and_never_spliced(write, monkeypatch):
    quicken_watchdog(monkeypatch)
    monkeypatch.setattr("streamscore.acquisition.own._link._RETRY_S", 0.05)
    spec = write("""
        is_back, calls = threading.Event(), []
        def chunks():
            calls.append(1)
            if len(calls) == 1:
                yield [1.0] * 100
            if not is_back.is_set():
                raise OSError("out of reach")
            yield [2.0]
            threading.Event().wait(3)
    """)
    with Reader(spec, rate_hz=100) as reader:
        (problem,) = reader.until(lambda: reader.problems)
        assert problem == "python:band.chunks raised OSError: out of reach (band.py, line 10)."
        sys.modules["band"].is_back.set()
        reader.until(lambda: (reader.samples == 2).any())
    samples = reader.samples
    assert (samples[:100] == 1).all()
    assert np.isnan(samples[100 : np.argmax(samples == 2)]).sum() >= 45


@pytest.mark.parametrize(
    ("text", "words", "may_mend"),
    [
        ("chunks = 3", "must be a function that yields", False),
        ("def chunks(): yield np.zeros((2, 2, 2))", "shape (2, 2, 2)", False),
        (
            "def chunks(): yield np.zeros((2, 9))\nchunks.channels = ['a', 'b']",
            "each of its 2 channels",
            False,
        ),
        ("def chunks(): yield 1 / 0", "raised ZeroDivisionError", True),
        (
            "import absent_sdk",
            "raised ModuleNotFoundError: No module named 'absent_sdk' (band.py, line 3)",
            False,
        ),
        ("def chunks(:", "raised SyntaxError", False),
    ],
)
def test_a_mistake_in_a_source_is_named(write, text, words, may_mend):
    error = refusal_of(write(text), rate_hz=256)
    assert (words in str(error), isinstance(error, SourceUnavailableError)) == (True, may_mend), error


def test_a_source_must_state_its_rate(write):
    assert "rate_hz: set that, or give --rate" in str(refusal_of(write("chunks = [[1.0]]")))


def test_a_recording_cannot_turn_a_muse_into_code_or_a_profile():
    stored = ["python:os:abort", "x.toml:/dev/ttyS0", "brainflow:cyton", "muse:1A2B", "lsl:Muse-1A2B"]
    assert [same_device("muse", each) for each in stored] == ["muse"] * 3 + stored[3:]


def test_brainflows_synthetic_board_can_be_opened_twice_in_a_row():
    for spec in ("brainflow:synthetic", "brainflow:-1"):
        with Reader(spec, channel="C3") as reader:
            samples = reader.take(300)
        assert (reader.source.lead.source, reader.source.lead.rate_hz) == ("brainflow:synthetic", 250)
        # Its second channel is a sine of 10 Hz.
        assert np.abs(np.fft.rfft(samples[np.isfinite(samples)][:250]))[1:].argmax() + 1 in (9, 10, 11)


def test_brainflows_playback_keeps_every_sample_in_its_place(tmp_path):
    numbers = np.delete(np.arange(900), np.s_[400:450])
    table = np.zeros((len(numbers), 24))  # A Cyton's.
    table[:, 1], table[:, 22] = numbers, 1.7e9 + numbers / 250
    np.savetxt(tmp_path / "night.csv", table, fmt="%.6f", delimiter="\t")
    with Reader(f"brainflow:playback,file={tmp_path}/night.csv,master_board=cyton", channel="Fp1") as reader:
        samples = reader.take(900)
    assert samples[numbers].tolist() == numbers.tolist()
    assert np.isnan(samples[400:450]).all()


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("brainflow:cython", "such as cyton"),
        ("brainflow:cyton,port=COM3", "no setting 'port': give KEY=VALUE with serial_port"),
        ("brainflow:cyton,timeout=long", "takes a whole number"),
        ("brainflow:playback,file=x", "master_board=cyton"),
        ("brainflow:playback,file=absent.csv,master_board=cyton", "cannot read brainflow:playback_file"),
    ],
)
def test_a_mistake_in_a_board_is_named(spec, words):
    assert words in str(refusal_of(spec))
