import json
import shutil
from datetime import datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.commands import json_lines, run_cli
from support.live import write_edf

from streamscore.analysis._night import nights_of
from streamscore.analysis._nights import NightWatch, find_worn, place_night
from streamscore.analysis._outline import Outline
from streamscore.analysis._stored_nights import list_nights
from streamscore.analysis._trends import trends
from streamscore.batch.jobs._nights import gather_nights
from streamscore.core._lead import LeadRequest
from streamscore.live.home._demo_nights import write_demo_nights, write_night
from streamscore.outputs.report._report import report_of
from streamscore.outputs.report._table import text_table
from streamscore.scoring._gather import gather


def stages(*minutes):
    """Minutes asleep and off, in turn."""
    return [None if off % 2 else "N2" for off, length in enumerate(minutes) for _ in range(round(2 * length))]


def nights_in(*minutes):
    file = Outline(hypnogram="".join("2" if stage else "-" for stage in stages(*minutes)), is_file=True)
    return [
        (epochs.start / 2, epochs.stop / 2) for night in nights_of([file]) for _, epochs, *_ in night.parts
    ]


@pytest.mark.parametrize(
    ("minutes", "nights"),
    [
        ((0, 2, 400, 3), [(0, 405)]),
        ((0, 60, 200, 44, 200, 600), [(60, 504)]),
        ((400, 45, 30, 500, 400), [(0, 400), (445, 475), (975, 1375)]),
        ((400, *(20, 1.5) * 30), [(0, 400)]),
        ((5, 20, 400), [(25, 425)]),
        ((9, 100), []),
        ((), []),
    ],
)
def test_a_night_is_the_time_for_which_the_headband_was_worn(minutes, nights):
    assert nights_in(*minutes) == nights


@given(st.lists(st.sampled_from([0.5, 1.5, 2, 4, 10, 44.5, 45, 100]), max_size=12))
def test_nights_never_overlap_and_hold_every_long_stretch_of_signal(minutes):
    nights = nights_in(*minutes)
    edges = [edge for night in nights for edge in night]
    assert edges == sorted(edges)
    for index in range(0, len(minutes), 2):
        start, length = sum(minutes[:index]), minutes[index]
        assert length < 10 or any(first <= start and start + length <= last for first, last in nights)


@given(st.lists(st.sampled_from([0.5, 1.5, 2, 4, 10, 44.5, 45, 100]), max_size=12))
def test_a_live_run_finds_the_nights_that_a_file_has(minutes):
    watches = [NightWatch()]
    for epoch, stage in enumerate(stages(*minutes)):
        watches[-1].follow(good=stage is not None)
        if watches[-1].has_ended:
            watches.append(NightWatch(epoch + 1))
    hypnogram = "".join("2" if stage else "-" for stage in stages(*minutes))
    assert find_worn(hypnogram) == [watch.epochs for watch in watches if watch.is_long_enough]


@pytest.mark.parametrize(
    ("start", "hours", "expected"),
    [
        ("2026-03-28 23:00", (0, 8), ("2026-03-28", "2026-03-29T08:00:00+02:00", False)),
        ("2026-10-24 23:00", (0, 8), ("2026-10-24", "2026-10-25T06:00:00+01:00", False)),
        ("2026-10-24 23:00", (25, 33), ("2026-10-25", "2026-10-26T07:00:00+01:00", False)),
        ("2026-01-01 00:30", (0, 7), ("2025-12-31", "2026-01-01T07:30:00+01:00", False)),
        ("2026-01-01 10:00", (0, 1), ("2026-01-01", "2026-01-01T11:00:00+01:00", True)),
    ],
)
def test_a_night_has_the_date_of_its_evening_and_the_times_of_the_wall_clock(berlin, start, hours, expected):
    night = place_night(range(120 * hours[0], 120 * hours[1]), datetime.fromisoformat(start).astimezone())
    assert (night["date"], night["ended_at"], night["nap"]) == expected


def store(folder, start, *minutes, simulated=False):
    path = write_night(folder, "bed1", datetime.fromisoformat(start).astimezone(), stages(*minutes))
    header = json.loads((path / "recording.json").read_text())
    (path / "recording.json").write_text(json.dumps({**header, "simulated": simulated}))
    return path


def test_trends_leave_out_naps_and_nights_that_were_not_well_seen(tmp_path, berlin):
    store(tmp_path, "2026-01-01 23:30", 400)
    store(tmp_path, "2026-01-02 14:00", 40)
    store(tmp_path, "2026-01-03 00:30", 200, 50, 100)
    store(tmp_path, "2026-01-03 23:00", *(60, 30) * 4, 60)
    store(tmp_path, "2026-01-04 23:00", 100, 240, 100)
    store(tmp_path, "2026-01-05 23:00", 100)
    store(tmp_path, "2026-01-06 23:00", 480, simulated=True)
    found = trends(list_nights(tmp_path))
    assert [(each["date"][-1], each["total_sleep_min"], each["left_out"]) for each in found["dates"]] == [
        ("1", 400, None),
        ("2", 300, None),
        ("3", None, "poor_coverage"),
        ("4", None, "poor_coverage"),
        ("5", None, "short"),
    ]
    assert found["means"]["7"].items() >= {"nights": 2, "total_sleep_min": 350, "bedtime_min": 0}.items()


def test_a_summary_is_used_until_its_recording_changes_and_damage_hides_no_other_night(tmp_path, caplog):
    path = store(tmp_path, "2026-01-01 23:00", 30)
    (night,) = list_nights(tmp_path)
    log = (path / "messages.jsonl").read_text()
    (path / "messages.jsonl").write_text(" " * len(log))
    assert list_nights(tmp_path) == [night]
    (path / "messages.jsonl").write_text(log.replace('"N2"', '"W"', 20))
    assert list_nights(tmp_path)[0]["total_sleep_min"] == 25
    (path / "summary.json").write_text("[")
    shutil.copytree(path, tmp_path / "damaged").joinpath("recording.json").write_text("{")
    shutil.copytree(path, tmp_path / "odd").joinpath("messages.jsonl").write_text(
        '{"topic": "stage", "payload": {"epoch": 0, "revised": 1}}'
    )
    assert [night["time_in_bed_min"] for night in list_nights(tmp_path)] == [30]
    assert caplog.text.count("is left out") == 2


def test_the_demo_has_two_marked_weeks_that_are_never_among_your_own(tmp_path):
    write_demo_nights(tmp_path, "demo")
    nights = gather_nights([tmp_path], LeadRequest(), None, own_folder=tmp_path)
    assert len(trends(nights)["dates"]) == 14
    assert all(datetime.fromisoformat(night["ended_at"]) < datetime.now().astimezone() for night in nights)
    assert all(line.endswith("simulated\n") for line in list(text_table(nights))[1:])
    assert gather_nights([], LeadRequest(), None, own_folder=tmp_path) == []


def test_the_command_finds_three_real_nights_in_one_file(shared_data, tmp_path):
    night_uv = edfio.read_edf(shared_data / "nights" / "ucddb022.edf").signals[0].data
    day_uv = np.zeros(16 * 3600 * 128)
    path = write_edf(tmp_path / "days.edf", np.concatenate([night_uv, day_uv] * 2 + [night_uv]), 128)
    nights = json_lines(run_cli("nights", path, "--json").stdout)
    assert [night["time_in_bed_min"] for night in nights] == pytest.approx(
        [len(night_uv) / 128 / 60] * 3, abs=5
    )


def test_a_listed_night_has_the_figures_of_its_report(tmp_path):
    path = store(tmp_path, "2026-01-01 23:00", 30, 10, 30, 600, 40, 5, 20)
    nights = gather_nights([path], LeadRequest(), None, own_folder=tmp_path)
    assert [night["time_in_bed_min"] for night in nights] == [70, 65]
    for night in nights:
        assert report_of(gather(path), night["night"]).numbers().items() <= night.items()
