"""Follows each guide from top to bottom, in an empty folder with small simulated inputs.

A block that the text names, such as `manifest.csv`, is saved. Python blocks share one namespace. Of shell
blocks, only streamscore's commands run, and those that need hardware only have their options checked.
"""

import json
import re
import shlex
import signal
import subprocess
import warnings
from pathlib import Path
from urllib.request import Request, urlopen

import matplotlib.pyplot as plt
import pytest
from support.commands import COMMAND, free_port, wait_until
from support.labelled_nights import STAGES, call_cli, write_night
from support.live import simulated_uv, write_edf
from support.monitors import write_vista, write_vital
from support.recordings import epochs_of, write_recording

from streamscore.core._lead import LeadRequest
from streamscore.live.ward._file import read_ward_file
from streamscore.storage._corrections import CorrectionLog

GUIDES = sorted((Path(__file__).parents[1] / "docs" / "guides").glob("*.md"))
BLOCK = re.compile(r"(.*?)```(\w+)\n(.*?)\n *```", re.DOTALL)
SUFFIXES = {"csv": "csv", "toml": "toml", "python": "py"}
# These set up the computer, and are never run.
SETUP = ("pip", "python3", "source", "export", "sudo")
NEEDS_HARDWARE = re.compile(
    r"^(devices|ward|(run|service) (muse|lsl|thinkgear|brainflow|osc|zmax))\b|\.onnx\b"
)


def anesthesia_inputs():
    write_vista(Path("L03141200.r2a"))
    Path("vitaldb").mkdir()
    for name in ("case2", *(f"vitaldb/{number}" for number in range(5))):
        write_vital(Path(f"{name}.vital"))


def labelled_inputs():
    for seed, name in enumerate(("ann", "bo", "labelled", "night", "other-night")):
        write_night(Path(f"{name}.edf"), seed=seed)
    Path("manifest.csv").write_text("subject,path,labels,channel\nbo,bo.edf,bo.txt,\n")
    codes = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "REM": 5}
    stages = "".join(f"<SleepStage>{codes[stage]}</SleepStage>" for stage in STAGES)
    Path("ann.xml").write_text(
        f"<CMPStudyConfig><EpochLength>30</EpochLength><SleepStages>{stages}</SleepStages></CMPStudyConfig>"
    )
    reviewed = CorrectionLog(Path("other-night.edf"), LeadRequest(), model="sleep-v1")
    for epoch, stage in enumerate(STAGES):
        reviewed.set(epoch, stage, model_stage=stage)


def ward_inputs():
    write_recording(Path("recordings/Room 1/20261221T223000Z"), epochs_of(("W", 10), ("N2", 60)))


def night_inputs():
    Path("archive").mkdir()
    for name in ("night.edf", "archive/first.edf"):
        write_edf(Path(name), simulated_uv(900))


INPUTS = {
    "anesthesia": anesthesia_inputs,
    "build-on": labelled_inputs,
    "own-model": labelled_inputs,
    "ward": ward_inputs,
}


def ask(url, fields=None):
    body = fields and json.dumps(fields).encode()
    with urlopen(Request(url, body, {"Content-Type": "application/json"})) as response:
        return json.load(response)


def review_every_epoch(url):
    for epoch, stage in enumerate(STAGES):
        ask(f"{url}corrections", {"epoch": epoch, "stage": stage})


def mark_an_incision(url):
    wait_until(lambda: ask(f"{url}api/beds/demo")["live"])
    ask(f"{url}api/beds/demo/actions", {"kind": "note", "text": "Incision at the trial"})


def wait_for_a_decision(url):
    wait_until(lambda: ask(f"{url}api/beds/bed1")["live"])


# What the reader does on the page of each command that runs until Ctrl-C.
ON_THE_PAGE = {"review": review_every_epoch, "demo": mark_an_incision, "run": wait_for_a_decision}


def serve(arguments):
    addresses = ["--http", f"127.0.0.1:{free_port()}", *(["--mqtt", "off"] * (arguments[0] != "review"))]
    with subprocess.Popen(
        [*COMMAND, *arguments, *addresses], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            urls = (found[0] for line in process.stderr if (found := re.search(r"http://[\d.:]+/", line)))
            url = next(urls, None)
            assert url, f"{arguments} printed no address"
            ON_THE_PAGE[arguments[0]](url)
            process.send_signal(signal.SIGINT)
            rest = process.stderr.read()
            assert (process.wait(), "Traceback" in rest) == (0, False), rest
        finally:
            process.kill()


def run_line(line, monkeypatch):
    program, *arguments = shlex.split(line, comments=True)
    if program == "cd":
        monkeypatch.chdir(*arguments)
    elif program == "(echo":
        subprocess.run(["sh", "-c", line], check=True)
    elif program not in SETUP:
        assert program == "streamscore", f"say here whether {program} is to be run"
        end = next((place for place, word in enumerate(arguments) if word in ("|", ">")), None)
        arguments = arguments[:end]
        if NEEDS_HARDWARE.search(" ".join(arguments)):
            arguments.append("--help")
        elif arguments[0] in ON_THE_PAGE:
            return serve(arguments)
        result = call_cli(*arguments)
        assert result.returncode == 0, f"{line}\n{result.stderr}"
        assert result.stdout or result.stderr, f"{line} said nothing"
    return None


@pytest.mark.parametrize("guide", GUIDES, ids=lambda path: path.stem)
def test_a_guide_can_be_followed(guide, tmp_path, monkeypatch):
    text, namespace = guide.read_text("utf-8"), {}
    blocks = BLOCK.findall(text)
    assert len(blocks) == text.count("```") / 2, "a block has no language"
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("streamscore.live.bed._sounds.find_output", lambda device: None)
    plt.switch_backend("agg")
    INPUTS.get(guide.stem, night_inputs)()
    for before, language, code in blocks:
        paragraph = before.strip().rpartition("\n\n")[2]
        if language in SUFFIXES and (names := re.findall(rf"`([\w-]+\.{SUFFIXES[language]})`", paragraph)):
            Path(names[-1]).write_text(f"{code}\n")
            if names[-1] == "ward.toml":
                read_ward_file(Path("ward.toml"))
        elif language == "python":
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Those of MNE and YASA.
                exec(code, namespace)
        elif language == "sh":
            for line in code.replace("\\\n", " ").splitlines():
                run_line(line, monkeypatch)
    plt.close("all")
    if guide.stem == "anesthesia":
        assert "Incision at the trial" in (tmp_path / "trial.html").read_text("utf-8")
