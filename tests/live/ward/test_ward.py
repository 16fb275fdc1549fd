import asyncio
import json
import signal
from urllib.request import urlopen

import aiohttp
import pytest
from prometheus_client.parser import text_string_to_metric_families
from support.commands import free_port, wait_until
from support.live import Headband, Running, is_listening, simulated_uv, write_edf

from streamscore import StreamscoreError
from streamscore.live._settings import check_bed_name
from streamscore.live.ward._file import read_ward_file


def get(port, path):
    with urlopen(f"http://127.0.0.1:{port}{path}") as response:
        return response.read().decode()


def test_beds_are_independent_and_all_go_offline_with_the_process(tmp_path, hour_edf, broker, subscriber):
    port = free_port()
    write_edf(tmp_path / "case.edf", simulated_uv(1200, mode="anesthesia"))
    (tmp_path / "ward.toml").write_text(f"""
        version = 1
        mqtt = "{broker.url}"
        http = "127.0.0.1:{port}"
        out = "nights"
        [beds.sleeper]
        source = "{hour_edf}"
        speed = 30
        [beds."Theatre 2"]
        source = "case.edf"
        mode = "anesthesia"
        speed = 5
        [beds.late]
        source = "lsl:late{port}"
    """)
    beds = ("sleeper", "Theatre 2", "late")
    with Running(tmp_path, "ward", tmp_path / "ward.toml") as ward:
        ward.wait_until(lambda: [subscriber.status(bed) for bed in beds] == ["online", "online", "no_signal"])
        ward.wait_until(
            lambda: subscriber.payloads("stage", "sleeper") and subscriber.payloads("depth", "Theatre 2")
        )
        assert json.loads(get(port, "/healthz")) == {
            "status": "degraded",
            "beds": {"sleeper": "online", "Theatre 2": "online", "late": "no_signal"},
        }
        with Headband(simulated_uv(200), name=f"late{port}"):
            ward.wait_until(lambda: subscriber.status("late") == "online")
            assert json.loads(get(port, "/healthz"))["status"] == "ok"
        ward.wait_until(lambda: subscriber.status("late") == "no_signal")
        metrics = ward.wait_until(lambda: (found := read_metrics(port))["gaps_total", "late"] and found)
    wait_until(lambda: {subscriber.status(bed) for bed in beds} == {"offline"})
    assert metrics["gaps_total", "sleeper"] == 0
    assert metrics["epoch_seconds_count", "sleeper"] >= 1
    assert min(metrics["lag_seconds", "sleeper"], metrics["epoch_seconds_sum", "sleeper"]) > 0
    assert ("backlog_messages", "sleeper") in metrics
    assert ("battery_percent", "sleeper") not in metrics
    assert {path.parent.parent.name for path in tmp_path.glob("nights/*/*/recording.json")} == set(beds)


def read_metrics(port):
    return {
        (sample.name.removeprefix("streamscore_"), sample.labels.get("bed")): sample.value
        for family in text_string_to_metric_families(get(port, "/metrics"))
        for sample in family.samples
    }


def test_an_overview_follows_two_wards_from_the_broker_alone(tmp_path, hour_edf, broker, subscriber):
    for bed in ("east", "west"):
        (tmp_path / f"{bed}.toml").write_text(f"[beds.{bed}]\nsource = '{hour_edf}'\nspeed = 20")
    port = free_port()
    options = ("--mqtt", broker.url, "--http", "off", "--out", tmp_path)
    with (
        Running(tmp_path, "ward", tmp_path / "east.toml", *options) as east,
        Running(tmp_path, "ward", tmp_path / "west.toml", *options),
        Running(tmp_path, "overview", "--mqtt", broker.url, "--http", f"127.0.0.1:{port}") as overview,
    ):
        overview.wait_until(lambda: is_listening(port))
        for junk in (b"\xff", b"[]", b'{"stage": {}, "epoch": "x"}'):
            subscriber.client.publish("streamscore/east/stage", junk)
        overview.wait_until(
            lambda: (
                {bed: tile.get("stage") for bed, tile in tiles(port).items()} == {"east": "W", "west": "W"}
            )
        )
        east.finish(signal.SIGKILL)
        overview.wait_until(lambda: tiles(port)["east"]["state"] == "offline")
        assert tiles(port)["west"]["state"] == "current"
        broker.kill()
        overview.wait_until(lambda: "stage" not in tiles(port)["west"])
        assert overview.finish(signal.SIGTERM) == 0


def tiles(port):
    async def first_frame():
        async with (
            aiohttp.ClientSession() as session,
            session.ws_connect(f"http://127.0.0.1:{port}/feed/ward") as feed,
        ):
            return await feed.receive_json()

    return {tile["name"]: tile["present"] for tile in asyncio.run(first_frame())["tiles"]}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "from 1 to 1000 tables"),
        ("version = 2", "version 2 is newer"),
        ("mqt = 'off'", "no key 'mqt'; did you mean `mqtt`"),
        ("mqtt = 'x'\n[beds.a]\nsource = 'lsl'", "the key `mqtt` takes mqtt://"),
        ("[[beds]]\nname = 'a'", "the key `beds` takes a table for each bed"),
        ("[beds.a]\nchannel = 1", "bed 'a': the key `source` is missing"),
        ("[beds.a]\nsource = 'lsl'\nchanel = 1", "bed 'a': there is no key 'chanel'"),
        ("[beds.a]\nsource = 'lsl'\nrate = '256'", "bed 'a': the key `rate` takes a number"),
        ("[beds.a]\nsource = 'lsl'\nmode = 'nap'", "bed 'a': .*the key `mode` takes sleep or"),
        ("[beds.a]\nsource = 'lsl'\nmodel = 'best'", "bed 'a': .*the key `model` takes"),
        ("[beds.a]\nsource = 'lsl'\nunit = 'furlong'", "bed 'a': .*the key `unit`"),
        ("[beds.a]\nsource = 'gone.edf'", "bed 'a': the key `source` is 'gone.edf'"),
        ("[beds.'a/b']\nsource = 'lsl'", "bed 'a/b': .*cannot name a bed"),
        ("[beds.a]\nsource = 'lsl:x'\n[beds.b]\nsource = 'lsl:x'", "bed 'b': the key `source` repeats"),
        ("[beds.a]\nsource = 'lsl:x'\n[beds.A]\nsource = 'lsl:y'", "bed 'A': .*only by case"),
        ("[beds.a]\nsource = 'muse'\n[beds.b]\nsource = 'muse:Muse-1A2B'", "bed 'a': with several Muses"),
        ("processes = 0\n[beds.a]\nsource = 'lsl'", "the key `processes` must be 1 or more"),
        ("[beds.a]\nsource = 'lsl'\nwake_window = 'dawn'", "bed 'a': the key `wake_window` takes two times"),
        ("[beds.a]\nsource = 'lsl'\non = 'alarm=x'", "bed 'a': the key `on` takes a list"),
        ("[beds.a]\nsource = 'lsl'\non = [1]", "bed 'a': the key `on` takes a list"),
        ("[beds.a]\nsource = 'lsl'\non = ['alarm=./gone']", "bed 'a': the key `on` alarm names"),
        ("[beds.a]\nsource = 'lsl'\nkeep_signal = -1", "bed 'a': the key `keep_signal` takes"),
        ("[beds.a]\nsource = 'lsl'\nawake_for = nan", "bed 'a': the key `awake_for` must be"),
    ],
)
def test_a_mistake_names_its_bed_and_key(tmp_path, text, words):
    (tmp_path / "ward.toml").write_text(text)
    with pytest.raises(StreamscoreError, match=words):
        read_ward_file(tmp_path / "ward.toml")


def test_the_options_of_a_bed_at_home_are_keys_too(tmp_path):
    folder = tmp_path / "it's a ward"
    folder.mkdir()
    (folder / "my lamp").touch(mode=0o700)
    (folder / "ward.toml").write_text("""
        [beds.a]
        source = "lsl:a"
        nightly = true
        wake_window = "06:30-07:00"
        on = ["alarm='./my lamp' bright"]
        keep_signal = 14
        awake_for = 20
        lsl_out = true
    """)
    bed = read_ward_file(folder / "ward.toml").configs["a"].settings
    assert (bed.nightly, str(bed.wake_window), bed.keep_signal_days) == (True, "06:30-07:00", 14)
    assert (bed.limits, bed.lsl_out) == ({"awake_for": 20}, True)
    assert bed.hooks == (("alarm", (str(folder / "my lamp"), "bright")),)


def test_version_1_opens_also_as_notepad_saves_it(tmp_path):
    text = "version = 1\r\nhome_assistant = true\r\n[beds.'Zoë']\r\nsource = 'lsl:Muse'\r\nchannel = 2\r\n"
    (tmp_path / "ward.toml").write_text(text, encoding="utf-16", newline="")
    plans, outputs, _ = read_ward_file(tmp_path / "ward.toml")
    (plan,) = plans.values()
    assert (plan.settings.name, plan.settings.source, plan.settings.request.channel) == (
        "Zoë",
        "lsl:Muse",
        "2",
    )
    assert outputs.home_assistant


@pytest.mark.parametrize(
    "name", ["", "..", "a/b", "a\\b", "+", "#", "$SYS", "=1+1", "-x", "<b>", "a\n", "a.", "NUL", "x" * 65]
)
def test_a_name_cannot_become_a_topic_path_or_formula(name):
    with pytest.raises(StreamscoreError, match="cannot name a bed"):
        check_bed_name(name)
