"""Runs the real command, and waits for what it does."""

import json
import os
import socket
import subprocess
import sys
import time
from pathlib import Path

SHARED_DATA = Path(os.environ.get("STREAMSCORE_TEST_DATA", Path(__file__).parents[3] / "shared" / "data"))
COMMAND = [sys.executable, "-m", "streamscore"]
COMPILING = "Compiling, which takes some seconds. Later runs start at once.\n"


def run_cli(*arguments, **options):
    """Run the real command to its end. No command may ever show a traceback."""
    result = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, text=True, **options)
    assert "Traceback" not in result.stderr, result.stderr
    result.stderr = result.stderr.replace(COMPILING, "")  # Whichever test comes first is told.
    return result


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_until(condition, *, timeout_s=60):
    """Return the condition's first true value."""
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition did not come true in time"
        time.sleep(0.02)
    return value
