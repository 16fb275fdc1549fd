import asyncio
import json
from base64 import b64decode

import aiohttp
import numpy as np
import pytest
from support.labelled_nights import call_cli
from support.live import simulated_uv
from support.recordings import epochs_of, write_recording

from streamscore.batch.jobs._review import open_session
from streamscore.core._lead import LeadRequest
from streamscore.outputs.review._server import serve_review
from streamscore.storage._corrections import corrections_file, read_review


def session_of(path, night=None):
    return open_session(path, LeadRequest(), model=None, night=night)[0]


@pytest.fixture
def recording(tmp_path):
    return write_recording(tmp_path / "night", epochs_of(("W", 1), ("N2", 1)), simulated_uv(120))


def send(recording, changes, *, headers=None, json_type=True):
    """The status of each change."""

    async def exchange():
        async with (
            serve_review(session_of(recording), host="127.0.0.1", port=0) as url,
            aiohttp.ClientSession() as client,
        ):
            statuses = []
            for change in changes:
                body = {"json": change} if json_type else {"data": json.dumps(change)}
                async with client.post(f"{url}corrections", headers=headers, **body) as response:
                    statuses.append(response.status)
            return statuses

    return asyncio.run(exchange())


@pytest.mark.parametrize(
    ("options", "variable", "status"),
    [
        ({"headers": {"Origin": "http://127.0.0.1:1"}}, None, 403),
        ({"headers": {"Sec-Fetch-Site": "cross-site"}}, None, 403),
        ({"json_type": False}, None, 415),
        ({}, "STREAMSCORE_HTTP_TOKEN", 401),
        ({"headers": {"Authorization": "Bearer secret"}}, "STREAMSCORE_HTTP_VIEW_TOKEN", 403),
        ({"headers": {"Authorization": "Bearer secret"}}, "STREAMSCORE_HTTP_TOKEN", 200),
    ],
)
def test_only_the_page_itself_may_correct(recording, monkeypatch, options, variable, status):
    if variable:
        monkeypatch.setenv(variable, "secret")
    assert send(recording, [{"epoch": 0, "stage": "N3"}], **options) == [status]
    assert corrections_file(recording).exists() == (status == 200)


def test_nonsense_is_refused_and_the_models_decisions_are_never_touched(recording):
    before = {file: file.read_bytes() for file in recording.iterdir()}
    wrong = [
        [],
        {"epoch": 1},
        {"epoch": 4, "stage": "W"},
        {"epoch": True, "stage": "W"},
        {"epoch": 1, "stage": ["W"]},
    ]
    assert send(recording, [*wrong, {"epoch": 1, "stage": "N1"}]) == [400] * len(wrong) + [200]
    assert read_review(recording).stages == {1: "N1"}
    assert {file: file.read_bytes() for file in before} == before


def test_a_later_night_shows_its_own_trace_on_the_lead_that_was_scored(tmp_path):
    log = epochs_of(("N2", 12), (None, 60), ("N3", 12))
    log[-1]["lead"] = "AF8-TP9"
    electrodes_uv = np.random.default_rng(0).normal(0, 0.5, (len(log) * 3000, 4))
    electrodes_uv[-6000 + 1000, 0] = electrodes_uv[-3000 + 2000, 2] = 80
    electrodes_uv[-100:] = np.nan
    folder = write_recording(
        tmp_path / "nights", log, electrodes_uv[:, 0], electrodes_uv=electrodes_uv, rate_hz=100.0
    )
    session = session_of(folder)
    assert (session.describe()["first_epoch"], session_of(folder, 1).describe()["first_epoch"]) == (144, 0)
    usual, stand_in = (
        np.frombuffer(b64decode(session.trace(epoch)["samples"]), "<i2") for epoch in (166, 167)
    )
    assert (usual.argmax(), stand_in.argmax(), (stand_in == -32768).sum()) == (1000, 2000, 100)
    assert stand_in.max() == pytest.approx(800, abs=30)
    session.change({"epoch": 150, "stage": "REM"})
    assert json.loads(call_cli("report", folder, "--json", "--night", 2).stdout)["stages"].index("REM") == 6


def test_what_cannot_be_reviewed_is_refused(recording, tmp_path):
    for arguments, words in [
        ([write_recording(tmp_path / "bare", epochs_of(("W", 1)))], "no trace to review"),
        ([recording, "--model", "depth-v1"], "Only sleep stages"),
        ([write_recording(tmp_path / "two", epochs_of(("S", 1)))], "only wake from sleep"),
        ([recording, "--night", 2], "holds one night"),
    ]:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("signal.signal", lambda *_: None)
            result = call_cli("review", *arguments)
        assert (result.returncode, words in result.stderr) == (1, True), result.stderr
