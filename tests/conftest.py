import os
import tempfile
import uuid
from collections import Counter
from pathlib import Path

import pytest
from hypothesis import settings
from support.commands import SHARED_DATA

pytest_plugins = ["support.browser_fixtures", "support.live_fixtures", "support.wall_clock"]

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("quick")

_LSL_ON_LOOPBACK = Path(__file__).parent / "support" / "lsl-loopback.cfg"


def pytest_configure(config):
    """Keep LSL on loopback and hidden from other runs, and keep off the user's Bluetooth and folders."""
    scratch = tempfile.TemporaryDirectory(prefix="streamscore-tests-")
    config.add_cleanup(scratch.cleanup)
    lsl_config = Path(scratch.name, "lsl.cfg")
    lsl_config.write_text(_LSL_ON_LOOPBACK.read_text().format(session=uuid.uuid4().hex))
    os.environ["LSLAPICFG"] = str(lsl_config)
    os.environ["XDG_DATA_HOME"] = str(Path(scratch.name, "data"))
    os.environ["XDG_CACHE_HOME"] = str(Path(scratch.name, "cache"))
    os.environ["DBUS_SYSTEM_BUS_ADDRESS"] = f"unix:path={Path(scratch.name, 'no-bus')}"
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip(f"the real recordings are not at {SHARED_DATA}")
    return SHARED_DATA


def pytest_terminal_summary(terminalreporter):
    skipped = terminalreporter.stats.get("skipped", [])
    reasons = Counter(report.longrepr[2].removeprefix("Skipped: ") for report in skipped)
    if reasons:
        listed = "; ".join(f"{count} because {reason}" for reason, count in reasons.most_common())
        terminalreporter.write_line(f"Skipped: {listed}.")
