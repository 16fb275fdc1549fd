import os
import shlex
import shutil
import subprocess
import sys

import pytest
from support.bedside import bed_settings
from support.commands import run_cli

from streamscore.cli._service import systemd_unit
from streamscore.core._errors import StreamscoreError
from streamscore.live._settings import OutputSettings, default_out


def test_the_unit_runs_the_given_options_as_they_were_typed(tmp_path):
    options = ["lsl:a b", "--nightly", "--on", "alarm=echo '100% $HOME \"\\x\"'", "--http", "0.0.0.0:8765"]
    unit = run_cli("service", *options, cwd=tmp_path).stdout
    keys = dict(line.split("=", 1) for line in unit.splitlines() if "=" in line and line[0] != "#")
    assert "100%% $$HOME" in keys["ExecStart"]
    words = shlex.split(keys["ExecStart"].replace("%%", "%").replace("$$", "$"))
    assert words == [sys.executable, "-P", "-m", "streamscore", "run", "--out", str(default_out()), *options]
    assert (keys["WorkingDirectory"], keys["Restart"]) == (f"-{tmp_path}", "always")


def test_a_ward_file_is_kept_going_with_the_users_sound_server(tmp_path):
    (tmp_path / "home.toml").write_text("[beds.anna]\nsource = 'muse:Muse-1A2B'\nnightly = true")
    lines = run_cli("service", "home.toml", cwd=tmp_path).stdout.splitlines()
    assert f"ExecStart={sys.executable} -P -m streamscore ward home.toml" in lines
    assert f"Environment=XDG_RUNTIME_DIR=/run/user/{os.getuid()}" in lines
    assert f"Wants=network-online.target user@{os.getuid()}.service" in lines
    assert "belong in the ward file" in run_cli("service", "home.toml", "--nightly", cwd=tmp_path).stderr


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_finds_no_fault_in_the_unit(tmp_path):
    unit = tmp_path / "streamscore.service"
    unit.write_text(systemd_unit(['lsl:100% "$a"'], bed_settings("bed1", "lsl"), OutputSettings()))
    checked = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
    assert (checked.returncode, unit.name in checked.stderr) == (0, False), checked.stderr


@pytest.mark.parametrize(("source", "warns"), [("muse", True), ("muse:Muse-1A2B", False)])
def test_a_muse_without_a_name_is_warned_of(caplog, source, warns):
    systemd_unit([source], bed_settings("bed1", source), OutputSettings(out=None))
    assert ("neighbour" in caplog.text) is warns


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        ("thinkgear", {}, "serial port"),
        ("lsl", {"new_recording": True}, "--new-recording"),
        ("lsl", {"nightly": True, "mode": "anesthesia"}, "--nightly is for sleep"),
        ("lsl:a\nUser=root", {}, "line break"),
    ],
)
def test_a_mistake_shows_now_and_not_when_the_service_starts(source, options, words):
    with pytest.raises(StreamscoreError, match=words):
        systemd_unit([source], bed_settings("bed1", source, **options), OutputSettings(out=None))
