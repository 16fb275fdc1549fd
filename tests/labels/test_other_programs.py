"""The same night gives the same stages, whichever program wrote them, or a message that names the cause."""

import gzip
import io
import os
import time
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from support.cases import (
    CODES,
    DURATION_S,
    NIGHT,
    START,
    annotated_edf,
    nox,
    nsrr_xml,
    profusion_xml,
    remlogic,
    rows,
    scoringhero,
)

from streamscore.core._errors import StreamscoreError
from streamscore.labels._hypnograms import read_hypnogram

ENGLISH = "Sleep Stage\tTime [hh:mm:ss]\tEvent\tDuration[s]"
NOX_FRENCH = nox("Heure de d\xe9but,Heure de fin,\xc9v\xe9nement,Dur\xe9e", "{fr}", event="Micro-\xc9veil")
LUNA = "class\tinstance\tchannel\tstart\tstop\tmeta\n"
CLOCK = rows("{at:%H:%M:%S},{stage}", header="time,stage\n")


def saved(save):
    file = io.BytesIO()
    save(file, np.array(NIGHT))
    return file.getvalue()


def reordered(text, key):
    header, *lines = text.splitlines()
    return "\n".join([header, *sorted(lines, key=key)])


FILES = {
    "nsrr.xml": nsrr_xml(),
    "nsrr, UTF-16.xml": nsrr_xml().encode("utf-16"),
    "profusion.xml": profusion_xml(),
    "profusion, 10 s.xml": profusion_xml(10),
    "remlogic.txt": remlogic(ENGLISH),
    "remlogic, dots.txt": remlogic(ENGLISH, "{at:%H.%M.%S}"),
    "remlogic, AM.txt": remlogic(ENGLISH, "{at:%I:%M:%S %p}"),
    "remlogic, ISO.txt": remlogic(ENGLISH.replace("ss]", "ss.xxx]"), "{at:%Y-%m-%dT%H:%M:%S.%f}"),
    "remlogic, French.txt": remlogic(
        "Stade de sommeil\tPosition\tHeure [hh:mm:ss]\tEv\xe9nement\tDur\xe9e[s]", stage="{fr}\tDos"
    ).encode("cp1252"),
    "remlogic, German.txt": remlogic("Schlafstadium\tZeit [hh:mm:ss]\tEreignis\tDauer[s]", stage="{de}"),
    "remlogic, no stage column.txt": remlogic(ENGLISH.replace("Sleep Stage", "Position"), stage="Supine"),
    "stages beside events.csv": rows(
        "{s},30,{stage},", header="onset,duration,stage,event\n", event="{s},{length},,Arousal"
    ),
    "stages repeated by events.csv": rows(
        "{s},30,{stage}", header="onset,duration,stage\n", event="{s},2,{stage}"
    ),
    "nox.csv": nox("Start Time,End Time,Event,Duration", "{en}").encode("utf-16"),
    "nox, American.csv": nox(
        "Start Time,End Time,Event,Duration", "{en}", "%m/%d/%Y %I:%M:%S %p", "Artifact"
    ),
    "nox, French.csv": NOX_FRENCH.encode("utf-16"),
    "nox, French in ASCII.csv": NOX_FRENCH.encode("ascii", "replace"),
    "nox, German.csv": nox("Anfangszeit,Endzeit,Ereignis,Dauer", "{de}", "%d.%m.%Y %H.%M.%S").replace(
        ",", ";"
    ),
    "domino.txt": rows("{at:%H:%M:%S},000; {en}", header="Signal ID: SchlafProfil\nRate: 30 s\n\n"),
    "luna.annot": rows(
        "{luna}\t.\t.\t{s}\t{end}\t.", header=f"# wake\n{LUNA}", event="arousal\t.\tC3\t{s}\t+3\t."
    ),
    "luna, by class.txt": reordered(rows("{luna}\t.\t.\t{at:%H.%M.%S}\t+30\t.", header=LUNA), str),
    "luna, dates.annot": rows("{luna} . {at:%d-%m-%y-%H:%M:%S} {until:%d-%m-%y-%H:%M:%S}"),
    "luna, epochs.annot": rows("SleepStage\t{luna}\te:{n}\t."),
    "luna, until next.annot": rows("{luna}\t{s}\t...", runs=True),
    "luna, elapsed.annot": rows("{luna}\t0+{at:%H:%M:%S}\t+{length}", start=START.replace(hour=0, minute=0)),
    "luna, three columns.txt": rows("{luna}\t{s}\t{end}", runs=True),
    "luna.eannot": rows("{luna}"),
    "visbrain.txt": rows("{en}\t{end}.0", header="*Duration_sec\t1200.0\n*Datafile\tnight\n", runs=True),
    "visbrain, bare.txt": rows("{en}\t{end}.0", runs=True),
    "visbrain, header.txt": rows("{en}\t{end}", header="Stage\tDuration\n", runs=True),
    "durations.csv": rows("{en},{length}", header="Stage,Duration\n", runs=True),
    "elan.hyp": rows(
        "{code}", header="time_base 1.000000\nsampling_period 0.01\nepoch_nb 1200\nepoch_list\n", every_s=1
    ),
    "scoringhero.json": scoringhero(),
    "u-time.ids": rows("{s},{length},{stage}", runs=True),
    "u-time.txt": rows("{s},{length},Sleep stage {stage}"),
    "u-time.npy": saved(np.save),
    "u-time.npz": saved(np.savez_compressed),
    "onsets and ends.txt": rows("{s} {end} Sleep stage {stage}", runs=True),
    "mne.txt": rows("{s}.0,30.0,{stage}", header="# MNE-Annotations\n# onset, duration, description\n"),
    "mne.csv": rows("{at},30.0,{stage}", header="onset,duration,description\n", start=datetime(1970, 1, 1)),
    "latin-1.edf": annotated_edf(),
    "packed.edf.gz": gzip.compress(annotated_edf()),
    "another date.edf": annotated_edf(START.replace(year=1999)),
    "placeholder start.edf": annotated_edf(START.replace(hour=0, minute=0)),
    "a label a second.txt": rows("{stage}", every_s=1),
    "a label every 5 s.txt": rows("{stage}", every_s=5),
    "stated length.txt": rows("{stage}", header="# epoch length: 15 s\n", every_s=15),
    "pandas, words.csv": rows("{stage}", header="0\n"),
    "pandas, two columns.csv": rows("{s},{stage}", header="0,1\n"),
    "pandas, index.csv": rows("{n},{stage}", header=",0\n"),
    "pandas, elapsed.csv": rows(
        "0 days {at:%H:%M:%S},{stage}", header="time,stage\n", start=datetime(2000, 1, 1)
    ),
    "German words.txt": rows("Stadium {code}").replace("Stadium 0", "Wach").replace("Stadium 5", "REM"),
    "elapsed.csv": rows("{at:%H:%M:%S},{stage}", header="time,stage\n", start=datetime(2000, 1, 1)),
    "minutes and seconds.csv": rows("{at:%M:%S},{stage}", header="time,stage\n", start=datetime(2000, 1, 1)),
    "a spreadsheet's minutes.csv": rows("{at:%M:%S}.0,{stage}", header="time,stage\n"),
    "seconds dropped.csv": rows("{at:%m/%d/%Y %H:%M},{stage}", header="time,stage\n"),
    "seconds dropped, no header.csv": rows("{at:%H:%M},{stage}"),
    "day numbers.csv": rows("{day:.5f},{stage}", header="time,stage\n"),
    "shares of a day.csv": rows("{share:.9f};0.000347222;{stage}", header="Start;Duration;Stage\n").replace(
        ".", ","
    ),
    "Unix milliseconds.csv": rows("{unix:.0f}000,{stage}", header="timestamp,stage\n"),
    "milliseconds.csv": rows("{ms},{stage}", header="onset,stage\n[ms],[]\n"),
    "units.csv": rows("{s},30,{stage}", header="onset,duration,stage\ns,s,text\n"),
    "ends alone.csv": rows("{until:%H:%M:%S},{stage}", header="end,stage\n", runs=True),
    "hours and minutes with a dot.csv": rows("{at:%H.%M};{stage}", header="time;stage\n"),
    "any name.csv": rows("{at:%H:%M:%S},{stage}", header="Horodatage,stage\n"),
    "one date for every row.csv": rows("2024-03-04 {at:%H:%M:%S},{stage}", header="time,stage\n"),
    "a date of 1970.csv": rows("{at},{stage}", header="time,stage\n", start=START.replace(1970, 1, 1)),
    "times of the ends.txt": rows("{end}\t{stage}"),
    "clock times of the ends.csv": rows("{until:%H:%M:%S},{stage}", header="time,stage\n"),
    "visbrain, a sheet.csv": rows("{en},{end}", header="Stage,Time\n", runs=True),
    "changes alone.csv": rows("{s},{stage}", header="onset,stage\n", runs=True),
    "remlogic, PM.000.txt": remlogic(ENGLISH, "{at:%I:%M:%S %p}.000"),
    "remlogic, aligned.txt": remlogic(ENGLISH).replace("MCAP-A1\t", "MCAP-A1\t\t"),
    "domino, German.txt": rows(
        "{at:%H:%M:%S},000; Stadium {rk}", header="Events list: Stadium 4,Stadium 3,Wach\nRate: 30 s\n\n"
    ),
    "luna, as it writes.annot": rows(
        "{luna}\t.\t.\t{s}\t{end}\t0.9\t.", header=f"{LUNA}start_hms\t23.50.00\t.\t.\t.\t.\n"
    ),
    "Roman numerals.txt": rows("{stage}")
    .replace("N1", "Stage I")
    .replace("N2", "Stage II")
    .replace("N3", "Stage III"),
    "linked to a channel.csv": rows(
        "{s},30,Sleep stage {stage}@@C4-M1", header="onset,duration,annotation\n"
    ),
    "blank rows.txt": rows("{stage}").replace("N1", "\nN1"),
    "sorted as text.csv": reordered(CLOCK, str),
}
WITH_CODES = {
    "pandas.csv": (rows("{code}", header="0\n"), CODES),
    "pandas, floats.csv": (rows("{code}.0", header="0\n"), CODES),
    "stage and flag.txt": (rows("{code}\t0").replace("1\t0", "1\t1"), CODES),
    "stage and flag.csv": (rows("{code},0").replace("1,0", "1,1"), CODES),
    "R.csv": (rows('"{n}",{code}', header='"","x"\n'), CODES),
    "own names.txt": (rows("{stage}").replace("N2", "Stage B"), "Stage B=N2"),
    "u-time.ids": (rows("{s},{length},{code}", runs=True), CODES),
    "profusion.xml": (profusion_xml(), "0=W,1=N1,2=N2,3=N3,4=REM,5=?"),
    "words.txt": (rows("{own}"), "Vigile=W, Phase 1 = N1;phase 2=N2 Phase 3=N3,Phase P=REM"),
    "words.csv": (rows("{s},{own}"), "Vigile=W,Phase 1=N1,Phase 2=N2,Phase 3=Stage 3,Phase P=REM"),
    "events.csv": (
        nox("Start,End,Event,Duration", "{own}"),
        "Vigile=W,Phase 1=N1,Phase 2=N2,Phase 3=N3,Phase P=R",
    ),
}


def read(folder, content, name="stages.txt", *, started_at=START, duration_s=DURATION_S, **options):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    if isinstance(started_at, datetime):
        started_at = started_at.astimezone()
    return read_hypnogram(folder / name, started_at=started_at, duration_s=duration_s, **options)


@pytest.mark.parametrize("name", FILES)
def test_every_program_gives_the_same_stages(tmp_path, name):
    assert read(tmp_path, FILES[name], name) == NIGHT


@pytest.mark.parametrize("name", WITH_CODES)
def test_codes_and_names_with_spaces_mean_what_the_user_says(tmp_path, name):
    content, codes = WITH_CODES[name]
    assert read(tmp_path, content, name, stage_codes=codes) == NIGHT


@pytest.mark.parametrize(("empty", "places"), [("", (5, 6)), ('""', (5, 20)), ("-", (0, 1))])
def test_an_epoch_left_empty_shifts_no_other(tmp_path, empty, places):
    stages = [None if epoch in places else stage for epoch, stage in enumerate(NIGHT)]
    assert read(tmp_path, "".join(f"{stage or empty}\n" for stage in stages)) == stages


def test_empty_lines_that_may_be_epochs_are_reported(tmp_path, caplog):
    assert read(tmp_path, "\n".join([*NIGHT[:5], "", *NIGHT[5:-2]])) == NIGHT[:-2]
    assert "empty lines" in caplog.text


def test_a_late_list_that_ends_in_a_part_of_an_epoch_has_onsets(tmp_path):
    content = rows("{at:%H:%M:%S},{stage}", first=4).replace("23:55:00,N3\n", "")
    assert read(tmp_path, content, duration_s=DURATION_S - 10) == [None] * 4 + NIGHT[4:]


@pytest.mark.parametrize("name", ["night_raw.fif", "night-annot.fif", "night.txt", "night.csv"])
def test_what_mne_saves_of_a_cropped_night_is_put_in_place(tmp_path, zone, name):
    mne = pytest.importorskip("mne")
    raw = mne.io.RawArray(np.zeros((1, DURATION_S * 10)), mne.create_info(["Cz"], 10, "eeg"), verbose="error")
    raw.set_meas_date(START.replace(tzinfo=UTC))
    raw.set_annotations(mne.Annotations(np.arange(40) * 30, 30, NIGHT, raw.info["meas_date"])).crop(120)
    (raw if "raw" in name else raw.annotations).save(tmp_path / name, verbose="error")
    cropped = {"started_at": (START + timedelta(seconds=120)).astimezone(), "duration_s": DURATION_S - 120}
    assert read_hypnogram(tmp_path / name, **cropped) == NIGHT[4:]


def test_visbrain_explains_its_list_in_another_file(tmp_path):
    (tmp_path / "night_description.txt").write_text("time 10.0\nWake 0\nN1 1\nN2 2\nN3 3\nREM 5\nArt -1\n")
    assert read(tmp_path, rows("{code}", every_s=10), "night.txt", duration_s=None) == NIGHT


def test_stages_of_unknown_names_among_events_are_not_dropped_silently(tmp_path, caplog):
    stages = read(tmp_path, nox("Start,End,Event,Duration", "{stage}").replace("N2", "Leicht"))
    assert stages == [None if stage == "N2" else stage for stage in NIGHT]
    assert "whole epochs of 'Leicht'" in caplog.text


def test_hours_and_minutes_are_a_time_of_day(tmp_path):
    stages = read(tmp_path, rows("{at:%H:%M},{stage}", header="time,stage\n", every_s=60))
    assert stages == [stage for stage in NIGHT[::2] for _ in range(2)][:39]


def test_a_clock_of_twelve_hours_goes_on_past_one(tmp_path):
    start = START.replace(hour=0, minute=50)
    assert read(tmp_path, rows("{at:%I:%M:%S},{stage}", start=start), started_at=start) == NIGHT


@pytest.fixture(params=["UTC", "Australia/Sydney", "America/St_Johns"])
def zone(request):
    if not hasattr(time, "tzset"):
        pytest.skip("the time zone of a process cannot be set here")
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(os.environ, "TZ", request.param)
        time.tzset()
        yield
    time.tzset()


@pytest.mark.parametrize(
    "clock", ["%H:%M:%S", "%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%S+02:00", "%d.%m.%Y %H:%M:%S"]
)
@pytest.mark.parametrize("date", [(2024, 7, 4), (2024, 7, 3), (1985, 1, 1), None])
def test_a_replaced_date_shifts_nothing_in_any_time_zone(tmp_path, zone, clock, date):
    content = rows(f"{{at:{clock}}},{{stage}}", header="time,stage\n", start=START.replace(month=7), first=4)
    started_at = datetime(*date, 23, 50) if date else START.time()
    assert read(tmp_path, content, started_at=started_at) == [None] * 4 + NIGHT[4:]


def test_labels_that_begin_at_midnight_are_not_taken_for_elapsed_time(tmp_path):
    assert read(tmp_path, rows("{at:%H:%M:%S},{stage}", first=20)) == [None] * 20 + NIGHT[20:]


def test_a_start_just_before_midnight_is_told_from_the_labels_first_row(tmp_path, caplog):
    start = START.replace(minute=59)
    content = rows("{at:%H:%M:%S},{stage}", start=start, first=2)
    assert read(tmp_path, content, started_at=start) == [None] * 2 + NIGHT[2:]
    events = remlogic(ENGLISH, start=start, first=2)
    assert read(tmp_path, events, started_at=start, duration_s=3000) == [None] * 2 + NIGHT[2:]
    assert "if it is midnight" not in caplog.text
    assert read(tmp_path, content, started_at=start, duration_s=3000) == NIGHT[2:]
    assert "if it is midnight" in caplog.text


def test_the_date_counts_in_a_recording_of_several_days(tmp_path):
    content = rows("{at},{stage}", header="time,stage\n", start=START + timedelta(days=1))
    assert read(tmp_path, content, duration_s=3 * 86400) == [None] * 2880 + NIGHT


def test_a_stated_zone_is_held_against_a_start_in_unix_time(tmp_path, zone):
    start = START.replace(tzinfo=timezone(timedelta(hours=-5)))
    content = rows("{at:%Y-%m-%dT%H:%M:%S%z},{stage}", header="time,stage\n", start=start, first=4)
    assert read(tmp_path, content, started_at=start.astimezone(UTC)) == [None] * 4 + NIGHT[4:]


@pytest.mark.parametrize(
    ("started_at", "warning"),
    [
        (START - timedelta(hours=2), "+2 h"),
        (START.replace(hour=0, minute=0), "placeholder"),
        (None, "unknown"),
    ],
)
def test_labels_of_the_whole_signal_on_another_clock_are_moved_with_a_warning(
    tmp_path, caplog, started_at, warning
):
    assert read(tmp_path, CLOCK, started_at=started_at) == NIGHT
    assert warning in caplog.text


@pytest.mark.parametrize(("hour", "jump_h"), [(1, 1), (2, -1)])
def test_the_change_of_summer_time_shifts_nothing(tmp_path, hour, jump_h):
    start = START.replace(hour=hour)
    before = rows("{at:%H:%M:%S},{stage}", start=start).splitlines(keepends=True)[:20]
    after = rows("{at:%H:%M:%S},{stage}", start=start + timedelta(hours=jump_h), first=20)
    assert read(tmp_path, "".join(before) + after, started_at=start) == NIGHT


def test_a_signal_cut_from_a_night_takes_its_part_of_labels_in_clock_time(tmp_path, caplog):
    for name, content in (("a.csv", CLOCK), ("a.edf", annotated_edf())):
        assert (
            read(tmp_path, content, name, started_at=START + timedelta(minutes=7), duration_s=300)
            == NIGHT[14:]
        )
    assert "only the 10 that both have" in caplog.text


@pytest.mark.parametrize(
    ("content", "duration_s", "cause"),
    [
        (
            rows("{stage}", every_s=20),
            1200,
            "60 epochs of 30 s and the signal has 40.*'# epoch length: 20 s'",
        ),
        (rows("{stage}", every_s=60), 1200, "'# epoch length: 60 s'"),
        (rows("{stage}"), 3000, "belong together; if only a part was scored"),
        (rows("{ms},{stage}", header="onset,stage\n"), 1200, "may be in milliseconds"),
        (rows("{n},1,{stage}", header="onset,duration,stage\n"), 1200, "may be in epochs"),
        (rows("{s},30,{stage}", header="onset,duration,stage\n"), 600, "belong together"),
        (rows("{at},{stage}", start=START - timedelta(minutes=131)), 1200, "begin 2:11 h before.*time zone"),
        (rows("{s},30000,{stage}", header="onset,duration,stage\n"), 1200, "durations are in seconds"),
        (rows("{day:.0f},{stage}", header="time,stage\n"), 1200, "a spreadsheet's day numbers"),
    ],
    ids=range(9),
)
def test_labels_of_quite_another_length_are_refused_with_the_likely_cause(
    tmp_path, content, duration_s, cause
):
    with pytest.raises(StreamscoreError, match=cause):
        read(tmp_path, content, duration_s=duration_s)


def test_durations_that_leave_most_of_the_night_empty_are_reported(tmp_path, caplog):
    read(tmp_path, "onset,duration,stage\n0,16,N3\n480,24,N2\n1170,30,N2\n")
    assert "fill 6% of their time" in caplog.text


def test_a_first_0_stays_a_stage_where_the_last_epoch_may_have_been_scored(tmp_path, caplog):
    stages = read(tmp_path, rows("{code}", header="0\n"), stage_codes=CODES, duration_s=DURATION_S + 20)
    assert stages == ["W", *NIGHT]
    assert "41 labels for 40 epochs" in caplog.text
