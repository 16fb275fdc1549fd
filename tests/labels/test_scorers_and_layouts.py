"""Files with several stagings, times that contradict epoch numbers, and the layouts of further programs."""

import logging
import struct

import numpy as np
import pytest
from support.cases import DURATION_S, NIGHT, START, alice_rml, embla_xml, rows, wonambi_xml

from streamscore.core._errors import StreamscoreError
from streamscore.labels._hypnograms import read_hypnogram
from streamscore.labels._manifest import read_manifest


def read(folder, content, name="stages.txt", *, duration_s=DURATION_S, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_hypnogram(folder / name, started_at=START.astimezone(), duration_s=duration_s, **options)


def ontology_xml(names):
    form = "<ScoredEvent><EventConcept>NAME</EventConcept><Duration>{length}</Duration><Start>{s}</Start>"
    form += "</ScoredEvent>"
    events = rows(form.replace("NAME", "[{stage}]"), runs=True, event=form.replace("NAME", "SRO:Artifact"))
    for stage, name in zip(("W", "N1", "N2", "N3", "REM"), names.split(), strict=True):
        events = events.replace(f"[{stage}]", name)
    return f"<PSGAnnotation><ScoredEvents>{events}</ScoredEvents></PSGAnnotation>"


def wfdb_notes(lines, rate_hz=250, *, stated=True):
    """Each line has a time in seconds and a note."""
    notes = [(0, f"## time resolution: {rate_hz}")] * stated
    notes += [
        (round(float(at_s) * rate_hz), note) for at_s, _, note in (each.partition(" ") for each in lines)
    ]
    content, before = b"", 0
    for sample, note in notes:
        step, before = sample - before, sample
        content += struct.pack("<3H", 59 << 10, step >> 16, step & 0xFFFF) * (step > 0)
        content += struct.pack("<2H", 22 << 10, 63 << 10 | len(note)) + note.encode() + bytes(len(note) % 2)
    return content + bytes(2)


SLPDB = rows("{s} {code} OA").replace(" 0 OA", " W").replace(" 5 ", " R ").splitlines()
NREM = "SDO:NonRapidEyeMovementSleep"
FILES = {
    "sro.xml": ontology_xml("SRO:Wake SRO:Stage1Sleep SRO:Stage2Sleep SRO:Stage34Sleep SRO:RapidEyeMovement"),
    "sdo.xml": ontology_xml(f"SDO:WakeState {NREM}-N1 {NREM}-N2 {NREM}-N4 SDO:RapidEyeMovementSleep"),
    "embla.xml": embla_xml(),
    "alice.rml": alice_rml(),
    "alice, R and K.rml": alice_rml(rules="NeuroRKStaging").replace("NonREM", "Stage"),
    "wonambi.xml": wonambi_xml(idle="Unknown", Ann="{luna}"),
    "snooz.tsv": rows(
        "stage\t{code}.0\t{s}.0\t30.0\t[]",
        header="group\tname\tstart_sec\tduration_sec\tchannels\n",
        event="cycle\t1\t{s}\t{length}\t['C3']",
    ),
    "table.annot": rows(
        "{n}\t{stage}\t{s}\t{end}\t30\tp=1", header="Epoch\tStage\tStart\tEnd\tDuration\tMeta\n"
    ),
    "table.edf": rows("{s},{stage}", header="onset,stage\n"),
    "list.annot": rows("{stage}"),
    "no header.annot": rows("{s},{length},{stage}", runs=True),
    "table.set": rows("{s},{stage}", header="onset,stage\n"),
    "slp01a.st": wfdb_notes(SLPDB),
    "n1.edf.st": wfdb_notes(
        rows("{s} SLEEP-{rk} 30 {rk} C4-A1", event="{s} MCAP-A1 4 {rk}").splitlines(), 128
    ),
    "changes.arousal": wfdb_notes(rows("{s} {stage}", runs=True, event="{s} (arousal_rera").splitlines()),
    "turns.csv": rows("{s},{stage},Ann", header="onset,stage,scorer\n").replace("REM,Ann", "REM,Bo"),
    "each channel.csv": rows("{s},{stage},C3\n{s},{stage},C4", header="onset,stage,channel\n"),
    "epochs from 1.csv": rows("{n},{at:%H:%M:%S},{stage}", header="epoch,time,stage\n"),
}


@pytest.mark.parametrize("name", FILES)
def test_further_programs_give_the_same_stages_with_no_warning(tmp_path, caplog, name):
    assert read(tmp_path, FILES[name], name) == NIGHT
    assert [record.message for record in caplog.records if record.levelno > logging.INFO] == []


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_what_the_wfdb_package_writes_is_read_at_the_rate_of_the_header_beside_it(tmp_path):
    import wfdb

    notes = [line.partition(" ")[2] for line in SLPDB]
    wfdb.wrann("a", "st", np.arange(40) * 7500, ['"'] * 40, aux_note=notes, write_dir=tmp_path)
    with pytest.raises(StreamscoreError, match=r"put a\.hea beside it"):
        read_hypnogram(tmp_path / "a.st")
    (tmp_path / "a.hea").write_text("# a remark\na 4 250/0.033333333(94) 300000\n")
    assert read_hypnogram(tmp_path / "a.st") == NIGHT
    with pytest.raises(StreamscoreError, match="damaged"):
        read(tmp_path, wfdb_notes(SLPDB)[:-5])


def test_the_last_stage_of_alice_lasts_to_the_end_of_the_signal(tmp_path):
    assert read(tmp_path, alice_rml(), duration_s=3000) == NIGHT + ["REM"] * 60


def two_stagings(first, second, column="scorer"):
    header = f"onset\tduration\tstage\t{column}\n"
    return rows(f"{{s}}\t{{length}}\t{{stage}}\t{first}", header=header, runs=column != "origin") + rows(
        f"{{s}}.0\t30\tW\t{second}"
    )


@pytest.mark.parametrize(
    ("content", "machine"),
    [
        (two_stagings("human", "auto"), "auto"),
        (two_stagings("Ann", "YASA 0.6"), "yasa 0.6"),
        (two_stagings("Ann", "U-Sleep", "origin"), "U-Sleep"),
        (rows("{n},W,{stage}", header="epoch,stage_ai,stage_hum\n"), "ai"),
        (rows("{n},W,{stage}", header="epoch,stage,stage_manual\n"), "stage"),
        (rows("{n},W,{stage}", header="epoch,automatic,manual\n"), "automatic"),
        (two_stagings("manual", "automatic", "method"), "automatic"),
        (alice_rml(), "MachineStaging"),
        (wonambi_xml(model="Wake", Ann="{luna}"), "model"),
    ],
    ids=range(9),
)
def test_a_human_wins_over_a_machine_unless_the_user_names_it(tmp_path, caplog, content, machine):
    caplog.set_level(logging.INFO)
    assert read(tmp_path, content) == NIGHT
    assert machine.lower() in caplog.text.lower().partition("has stages by")[2]
    assert read(tmp_path, content, scorer=machine) == ["W"] * 40


@pytest.mark.parametrize(
    "content", [two_stagings("Ann", "Bo"), wonambi_xml(Ann="{luna}", Bo="Wake")], ids=["table", "XML"]
)
def test_two_people_are_named_for_the_user_to_choose(tmp_path, content):
    with pytest.raises(StreamscoreError, match=r"several scorers \(Ann, Bo\)"):
        read(tmp_path, content)
    with pytest.raises(StreamscoreError, match="no stages by 'Cy', only by Ann, Bo"):
        read(tmp_path, content, scorer="Cy")
    (tmp_path / "manifest.csv").write_text("subject,path,labels,scorer\na,stages.txt,stages.txt,ann\n")
    assert read(tmp_path, content, scorer=read_manifest(tmp_path / "manifest.csv")[0].scorer) == NIGHT


def test_a_machine_alone_and_stagings_with_no_names_are_warned_of(tmp_path, caplog):
    assert read(tmp_path, alice_rml('<Stage Type="NotScored" Start="0" />')) == ["W"] * 40
    assert "a program's (MachineStaging)" in caplog.text
    read(tmp_path, rows("{s},{stage}", header="onset,stage\n") + rows("{s},N2"))
    assert "different stages in 30 places" in caplog.text


@pytest.mark.parametrize(("uptime_s", "first"), [(25.5, 0), (25.5, 1), (30, 0), (5000, 1)])
def test_epoch_numbers_win_over_times_that_do_not_fit_the_signal(tmp_path, caplog, uptime_s, first):
    lines = [f"{uptime_s + 30 * n},{stage},{n + first}" for n, stage in enumerate(NIGHT)]
    assert read(tmp_path, "\n".join(["TimeStamp,sleep_stage,epoch", *lines])) == NIGHT
    assert "disagree" in caplog.text or "as the ends" in caplog.text


def test_times_that_fit_the_signal_stay_but_their_conflict_with_the_numbers_is_told(tmp_path, caplog):
    lines = [f"{n + 1},{600 + 30 * n},{stage}" for n, stage in enumerate(NIGHT)]
    assert read(tmp_path, "\n".join(["epoch,onset,stage", *lines]), duration_s=1800) == [None] * 20 + NIGHT
    assert "line 2 is at 600 s by its time and at 0 s by its number" in caplog.text


@pytest.mark.parametrize(
    "content",
    ["0\n1 3\n10 3 B\n25 1\n46 r\n60 e\n0\n", "\n".join(map(str, range(-20, 20))), "", "0\n1;2;3;4;5\n"],
    ids=["Zurich", "samples", "empty", "wide"],
)
def test_stage_codes_are_not_advised_where_they_cannot_help(tmp_path, content):
    with pytest.raises(StreamscoreError) as refusal:
        read(tmp_path, content)
    assert "--stage-codes" not in str(refusal.value)
