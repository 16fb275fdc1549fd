import asyncio
import csv
import json
import re
import shutil
import subprocess
import threading
from contextlib import contextmanager
from urllib.parse import urlsplit

import numpy as np
import pytest
from playwright.sync_api import expect
from support.browser import fits_a_phone, painted_columns
from support.commands import COMMAND, json_lines
from support.labelled_nights import call_cli
from support.live import simulated_uv, write_edf
from support.recordings import epochs_of, write_recording

import streamscore
from streamscore.batch.jobs._review import open_session
from streamscore.core._lead import LeadRequest
from streamscore.outputs.review._server import serve_review
from streamscore.scoring._models import DEFAULT_MODELS, find_model
from streamscore.storage._corrections import corrections_file, read_review


@contextmanager
def reviewing(path):
    with subprocess.Popen([*COMMAND, "review", path], stderr=subprocess.PIPE, text=True) as process:
        try:
            yield (
                process,
                next(found[0] for line in process.stderr if (found := re.search(r"http:\S+", line))),
            )
        finally:
            process.kill()


def test_a_night_is_corrected_in_a_browser_and_a_model_adapted_to_it_scores(page, tmp_path):
    night = write_edf(tmp_path / "<b>night.edf", simulated_uv(1800))
    table = streamscore.score(night, whole_night=True).to_dataframe()
    doubts = table.filter(like="p_").max(axis=1).sort_values(kind="stable").index.tolist()
    mine = ["W"] * 10 + ["N1"] * 5 + ["N2"] * 15 + ["N3"] * 10 + ["REM"] * 10 + [None]
    with reviewing(night) as (process, url):
        page.goto(url)
        expect(page.locator("h1")).to_have_text(night.name)
        expect(page.locator(".trace .eeg")).to_have_count(1)
        assert painted_columns(page) == 60
        for key, epoch in zip("nnp", (doubts[0], doubts[1], doubts[0]), strict=True):
            page.keyboard.press(key)
            expect(page.locator("#where")).to_contain_text(f"Epoch {epoch} ")
        page.locator(".hypnogram .plot").click(position={"x": 2, "y": 20})
        page.keyboard.type("".join({None: "u", "REM": "r"}.get(stage, (stage or "")[-1:]) for stage in mine))
        for key in ("Enter", "3", "ArrowLeft", "Backspace"):
            page.keyboard.press(key)
        mine.append(table["stage"][51])
        changed = sum(ours != theirs for ours, theirs in zip(mine, table["stage"], strict=False))
        expect(page.locator("#progress")).to_have_text(f"52 of 60 epochs reviewed, {changed} changed")
        expect(page.locator("#saving")).to_have_text("Saved")
        assert fits_a_phone(page)

        process.kill()
        process.wait()
        page.get_by_role("button", name="Wake").click()
        expect(page.locator("#problem")).to_contain_text("Epoch 52 was not saved")
        expect(page.locator("#progress")).to_contain_text("52 of 60")

    shown = [*mine, *table["stage"][52:]]
    numbers = json.loads(call_cli("report", night, "--json").stdout)
    assert (numbers["stages"], numbers["reviewed_epochs"], numbers["corrected_epochs"]) == (
        shown,
        52,
        changed,
    )
    call_cli("export", night, "--out", tmp_path / "stages.csv")
    rows = list(csv.DictReader((tmp_path / "stages.csv").read_text().splitlines()))
    assert [row["stage"] or None for row in rows] == shown
    assert [row["model_stage"] for row in rows] == table["stage"].tolist()

    trained = call_cli("train", night, "--adapt", DEFAULT_MODELS["sleep"], "--out", tmp_path / "mine.npz")
    assert trained.returncode == 0, trained.stderr
    adapted = json_lines(
        call_cli("score", night, "--json", "--whole-night", "--model", tmp_path / "mine.npz").stdout
    )
    assert {each["model"] for each in adapted} == {"mine"}
    belief = [
        (new["probabilities"][stage], table[f"p_{stage}"][new["epoch"]])
        for new, stage in zip(adapted, mine[:50], strict=False)
    ]
    assert np.mean(belief, axis=0).argmax() == 0


@contextmanager
def served(path, *, port=0, model=None):
    """The review without a process of its own. Playwright has this thread's event loop."""
    loop = asyncio.new_event_loop()
    server = serve_review(
        open_session(path, LeadRequest(), model=model, night=None)[0], host="127.0.0.1", port=port
    )
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    try:
        yield asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result()
    finally:
        asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


def made_night(folder):
    """Twenty epochs of N2."""
    return write_recording(folder, epochs_of(("N2", 10)), simulated_uv(600))


@pytest.fixture
def night(tmp_path):
    return made_night(tmp_path / "night")


def visit(page, url, epoch=0):
    page.goto("about:blank")
    page.goto(url)
    is_at(page, epoch)


def is_at(page, epoch):
    expect(page.locator("#where")).to_contain_text(f"Epoch {epoch} ")
    expect(page.locator(".trace .eeg")).to_have_count(1)


def press(page, *keys, status="Saved"):
    for key in keys:
        page.keyboard.press(key)
    expect(page.locator("#saving")).to_have_text(status)


def stored(night):
    return review.stages if (review := read_review(night)) else {}


def hold_back_refreshes(page):
    """So that the key comes before the tab has heard of a change."""
    page.add_init_script("window.setInterval = () => 0")


@pytest.mark.parametrize("presses_a_key", [True, False])
def test_a_tab_left_open_saves_nothing_into_the_next_night(page, night, tmp_path, presses_a_key):
    if presses_a_key:
        hold_back_refreshes(page)
    with served(night) as url:
        visit(page, url)
        press(page, "1")
    with served(night, port=urlsplit(url).port):
        press(page, "3")
    following = made_night(tmp_path / "following")
    with served(following, port=urlsplit(url).port):
        if presses_a_key:
            press(page, "w", status="Not saved")
        expect(page.locator("#problem")).to_contain_text("Another review has taken this address")
        expect(page.get_by_role("button", name="Wake")).to_be_disabled()
    assert (stored(night), stored(following)) == ({0: "N1", 1: "N3"}, {})


@pytest.mark.parametrize("same_process", [True, False])
def test_a_second_tab_does_not_overwrite_what_it_has_not_shown(page, night, same_process):
    second = page.context.new_page()
    hold_back_refreshes(second)
    with served(night) as url, served(night) as other_url:
        visit(page, url)
        visit(second, url if same_process else other_url)
        press(page, "3")
        press(second, "Enter", status="Not saved")
        expect(second.locator("#problem")).to_contain_text("changed elsewhere")
        expect(second.locator("#stage")).to_have_text("N3")
        assert stored(night) == {0: "N3"}

        press(second, "w", "w")
        expect(page.locator("#stage")).to_have_text("Wake")
        press(page, "z", status="Nothing to undo")
    assert stored(night) == {0: "W", 1: "W"}


def test_deleted_corrections_leave_the_page(page, night):
    with served(night) as url:
        visit(page, url)
        press(page, "1", "1")
        corrections_file(night).unlink()
        expect(page.locator("#progress")).to_have_text("0 of 20 epochs reviewed, 0 changed")
        press(page, "3")
    assert stored(night) == {2: "N3"}


def test_backspace_takes_back_a_wrong_key_and_undo_restores_what_stood_before(page, night):
    with served(night) as url:
        visit(page, url)
        press(page, "1", "1", "1", "Home", "w", "Backspace")
        is_at(page, 0)
        assert stored(night) == {0: "N1", 1: "N1", 2: "N1"}
        press(page, "w", "r", "Backspace", "u")
        assert stored(night) == {0: "W", 1: None, 2: "N1"}
        press(page, "ArrowLeft", "Backspace")
        assert stored(night) == {0: "W", 2: "N1"}
        press(page, "Delete", status="Nothing to clear")
        press(page, "End", "Control+z")
        is_at(page, 1)
        assert stored(night) == {0: "W", 1: None, 2: "N1"}
        press(page, *"zzzzz")
        press(page, "z", status="Nothing to undo")
    assert stored(night) == {}


def test_enter_accepts_wherever_the_focus_is(page, night):
    with served(night) as url:
        visit(page, url)
        press(page, "Tab", "Enter")
        expect(page.get_by_role("button", name="Wake")).to_be_focused()
        press(page, "Space")
    assert stored(night) == {0: "N2", 1: "W"}


def test_any_epoch_is_reached_and_the_review_reopens_where_it_was_left(page, night, tmp_path, monkeypatch):
    def go_to(text):
        page.keyboard.type(f"g{text}\n")

    with served(night) as url:
        visit(page, url)
        press(page, "1", "End")
        is_at(page, 19)
        last_minute = re.search(r"\d\d:\d\d", page.locator("#where").inner_text())[0]
        press(page, "Home")
        is_at(page, 0)
        go_to(last_minute)
        is_at(page, 18)
        go_to(20)
        expect(page.locator("#problem")).to_contain_text("Give an epoch from 0 to 19")
        page.get_by_label("Go to").last.clear()
        press(page, "Escape")
        go_to(13)
        is_at(page, 13)
    assert stored(night) == {0: "N1"}
    with served(night) as url:
        visit(page, url, 13)
    with served(night.rename(tmp_path / "moved")) as url:
        visit(page, url, 1)


@pytest.mark.parametrize("as_file", [False, True])
def test_the_report_and_the_next_review_use_the_reviewed_model(page, tmp_path, as_file):
    night, model = write_edf(tmp_path / "night.edf", simulated_uv(900)), "sleep-v1"
    theirs = streamscore.score(night, model=model, whole_night=True).to_dataframe()["stage"].tolist()
    assert theirs != streamscore.score(night, whole_night=True).to_dataframe()["stage"].tolist()
    if as_file:
        model = str(shutil.copy(find_model(model), tmp_path / "mine.npz"))
    with served(night, model=model) as url:
        visit(page, url)
        press(page, *["Enter"] * 29)
    with served(night) as url:
        visit(page, url, 29)
        press(page, "Enter")
        expect(page.locator("#opinion")).to_contain_text("sleep-v1")
    numbers = json.loads(call_cli("report", night, "--json").stdout)
    assert (numbers["model"], numbers["stages"]) == ("sleep-v1", theirs)
    assert (numbers["reviewed_epochs"], numbers["corrected_epochs"]) == (30, 0)
