import json
import shlex
import sys

import psutil
import pytest
from support.bedside import Bedside, bed_settings, eeg
from support.commands import wait_until

from streamscore.core._errors import StreamscoreError
from streamscore.outputs import _hooks
from streamscore.outputs._updates import Published


def python(event, code, *arguments):
    words = [sys.executable, "-S", "-c", f"import os, sys, time; {code}", *map(str, arguments)]
    return f"{event}={shlex.join(words)}"


def test_a_hook_gets_the_message_but_no_shell_and_no_password(tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMSCORE_MQTT_PASSWORD", "s3cret")
    out = tmp_path / "out"
    code = "print(input(), sys.argv[2:], dict(os.environ), sep='\\n', file=open(sys.argv[1], 'w'))"
    with Bedside(tmp_path, on=[python("marker", code, out) + " $HOME ; *"]) as bed:
        bed.act("note", "$(reboot) ä")
    message, arguments, environment = out.read_text().splitlines()
    assert json.loads(message) == bed.events("marker")[0]
    assert arguments == "['$HOME', ';', '*']"
    assert "PATH" in environment
    assert "s3cret" not in environment


def is_gone(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


HANG = "pid = os.fork(); pid and open(sys.argv[1], 'w').write(str(pid)); time.sleep(600)"


def child_of_hook(file):
    return int(wait_until(lambda: file.exists() and file.read_text()))


def test_a_hook_that_hangs_stalls_nothing_and_is_ended_with_its_children(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(_hooks, "TIME_LIMIT_S", 2.0)
    hooks = [python("marker", HANG, tmp_path / "pid"), python("marker", "sys.exit(3)")]
    with Bedside(tmp_path, on=hooks) as bed:
        bed.act("note", "go")
        bed.send(eeg(2))
        assert len(bed.payloads("stage")) == 4
        pid = child_of_hook(tmp_path / "pid")
        wait_until(lambda: is_gone(pid) and "was ended after" in caplog.text and "exit code 3" in caplog.text)
        wait_until(lambda: bed.state.warning == "The hook for marker failed with exit code 3.")


def test_stopping_the_alarm_ends_its_sound_and_an_old_event_runs_nothing(tmp_path):
    texts = [
        python("alarm", HANG, tmp_path / "pid"),
        python("rem_begin", "open(sys.argv[1], 'w')", tmp_path / "cue"),
    ]
    hooks = _hooks.Hooks("bed1", bed_settings("bed1", None, on=texts).hooks)
    hooks.take(Published("event", {"event": "rem_begin"}, age_s=120))
    hooks.take(Published("event", {"event": "alarm"}))
    pid = child_of_hook(tmp_path / "pid")
    hooks.take(Published("event", {"event": "stop_alarm"}))
    wait_until(lambda: is_gone(pid), timeout_s=30)
    hooks.close()
    assert not (tmp_path / "cue").exists()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("rem=true", "there is no event 'rem'"),
        ("alarm", "needs a command"),
        ("alarm=no-such-program x", "no program"),
        ("alarm=true 'open", "cannot be read"),
    ],
)
def test_a_wrong_hook_is_refused_at_the_start(text, words):
    with pytest.raises(StreamscoreError, match=words):
        bed_settings("bed1", None, on=[text])
