"""A real Home Assistant, which `make home-assistant` installs, in a network namespace of its own."""

import json
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

from support.commands import wait_until

_FOLDER = Path(sys.prefix, "home-assistant")
_PROGRAM = Path(__file__).with_name("home_assistant_process.py")
_WITHOUT_NETWORK = ["unshare", "--map-root-user", "--net"]


class HomeAssistant:
    """``broker_socket`` is the Unix socket of its broker, and ``configuration`` is YAML."""

    def __init__(self, folder, broker_socket, configuration):
        if not (_FOLDER / ".installed").exists():
            pytest.skip("Home Assistant is not installed (`make home-assistant` needs micromamba)")
        if not shutil.which("unshare") or subprocess.run([*_WITHOUT_NETWORK, "true"]).returncode:
            pytest.skip("this system gives Home Assistant no network namespace")
        folder.mkdir()
        (folder / "configuration.yaml").write_text(configuration)
        self._log = folder / "stderr.log"
        with self._log.open("wb") as log:
            self._process = subprocess.Popen(
                [*_WITHOUT_NETWORK, _FOLDER / "bin" / "python", "-I", _PROGRAM, folder, broker_socket],
                **{"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": log, "text": True},
            )

    @property
    def log(self):
        """Its warnings and errors."""
        return self._log.read_text()

    def entities(self):
        """Each one's attributes and ``state``, by its id."""
        return self._ask({})

    def call(self, action, entity_id, **data):
        """Return the error that its user would be shown, if any."""
        return self._ask({"action": action, "data": {"entity_id": entity_id, **data}}).get("error")

    def await_states(self, wanted):
        shown = {}

        def is_shown():
            time.sleep(0.05)
            entities = self.entities()
            shown.update({name: entities.get(name, {}).get("state") for name in wanted})
            return shown == wanted

        try:
            wait_until(is_shown)
        except AssertionError:
            pytest.fail(f"Home Assistant shows {shown}, not {wanted}.\n{self.log}")

    def _ask(self, request):
        print(json.dumps(request), file=self._process.stdin, flush=True)
        line = self._process.stdout.readline()
        assert line, self.log
        return json.loads(line)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._process.kill()
        self._process.communicate()
