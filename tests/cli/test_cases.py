"""Files as other programs write them, through the commands, against the right result of each."""

import json
import re
import shlex

import pytest
from support.commands import json_lines
from support.labelled_nights import call_cli


@pytest.fixture
def results(shared_data, monkeypatch):
    """Runs those of a folder's listed commands that begin with a word."""

    def run(word, folder="cases"):
        monkeypatch.chdir(shared_data / folder)
        table = (shared_data / folder / "CASES.md").read_text()
        return {
            name.removesuffix("."): call_cli(*shlex.split(command), "--json")
            for name, command in re.findall(r"^\| (\S+) [^|]*\| `streamscore (.*?)`", table, re.MULTILINE)
            if command.startswith(word)
        }

    return run


def test_every_hypnogram_gives_the_figures_of_the_plain_one(results):
    figures = {name: json.loads(result.stdout) for name, result in results("evaluate").items()}
    late, by_minute = figures.pop("late_start.txt"), figures.pop("hours_minutes.csv")
    assert {name: each["confusion"] for name, each in figures.items()} == dict.fromkeys(
        figures, figures["ref.txt"]["confusion"]
    )
    assert (len(figures), figures["ref.txt"]["epochs"]) == (13, 40)
    assert (late["epochs"], sum(late["confusion"]["N3"].values())) == (36, 12)
    assert late["confusion"]["REM"] == figures["ref.txt"]["confusion"]["REM"]
    assert (by_minute["epochs"], by_minute["confusion"]["N3"]) == (39, figures["ref.txt"]["confusion"]["N3"])


def test_every_signal_gives_its_epochs(results):
    found = results("score")
    assert {
        name: [(message["quality"], message["lead"]) for message in json_lines(result.stdout)]
        for name, result in found.items()
    } == {
        "ganglion_0_200.txt": [("ok", "channel 1")],
        "brainflow_muse.csv": [("ok", "AF7-TP10")],
        "unnamed_marker.csv": [("ok", "AF7-TP10")],
        "monitor_off_head.csv": [("contact", "AF7-TP10")],
        "monitor.zip": [("ok", "AF7-TP10")],
        "OBCI_01.TXT": [("ok", "channel 1")],
        "bluetooth_loss.csv": [("ok", "AF7")] * 2,
        "leads_run_together.edf": [("ok", "C4A1")] * 2,
    }
    assert {json_lines(result.stdout)[0]["stage"] for result in found.values()} == {"N2", None}
    assert re.search(r"256 Hz(?s:.*)lacks 2\.\d s", found["bluetooth_loss.csv"].stderr)


def test_further_hypnograms_give_the_figures_of_the_plain_one(results):
    found = results("evaluate", "more-cases")
    zurich = found.pop("zurich.vis")
    assert (zurich.returncode, "--stage-codes" in zurich.stderr) == (1, False)
    confusions = {name: json.loads(result.stdout)["confusion"] for name, result in found.items()}
    assert (len(confusions), confusions) == (9, dict.fromkeys(found, confusions["ref.txt"]))


def test_further_signals_give_their_epoch(results):
    found = results("score", "more-cases")
    messages = {name: json_lines(result.stdout) for name, result in found.items()}
    assert 40 < messages.pop("vscapture_bis.csv")[-1]["index"] < 60
    assert {name: [(each["quality"], each["lead"]) for each in own] for name, own in messages.items()} == {
        "muse_direct.csv": [("ok", "eeg_2-eeg_4")],
        "dejittered.csv": [("ok", "AF7-TP10")],
        "bitalino.txt": [("ok", "A1")],
        "crown.csv": [("ok", "C4")],
        "unicorn_dots.csv": [("ok", "C4")],
        "card_channel_3.TXT": [("flat", "channel 1")],
        "part0.csv": [("ok", "AF7-TP10")],
        "petal.csv": [("ok", "ch1")],
    }
    assert "give --channel 3." in found["card_channel_3.TXT"].stderr
    assert "read at 256 Hz" in found["dejittered.csv"].stderr
    assert len(found["part0.csv"].stderr.splitlines()) == 2
