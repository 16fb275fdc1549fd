from types import SimpleNamespace

import pytest
from support.commands import wait_until

from streamscore.core._lead import Lead
from streamscore.live.home import _battery
from streamscore.live.home._battery import BatteryWatch

NIGHT_S = 8 * 3600


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(_battery, "user_cache_path", lambda _: tmp_path)
    return tmp_path / "headbands"


def at_bedtime(name, rated_hours, percent):
    lead = Lead(source=f"muse:{name}", label="AF7", rate_hz=256)
    watch = BatteryWatch(SimpleNamespace(lead=lead, battery_hours=rated_hours))
    watch.follow(percent, 0, needed_s=NIGHT_S)
    return watch


def test_a_full_headband_is_warned_of_by_its_models_life():
    assert "even a full one lasts only about 5 h" in at_bedtime("Muse-1A2B", 5, 100).warning
    assert at_bedtime("MuseS-1A2B", 10, 100).warning is None
    assert at_bedtime("MuseS-1A2B", 10, 60).warning.endswith("charge it.")


def test_what_a_headband_has_shown_outweighs_its_rating(cache):
    worn_out = at_bedtime("MuseS-1A2B", 10, 100)
    for minute in range(100):
        worn_out.follow(100 - minute * 100 / 360, minute * 60, needed_s=NIGHT_S)
    [remembered] = wait_until(lambda: list(cache.glob("*.json")))
    assert "about 6 h" in at_bedtime("MuseS-1A2B", 10, 100).warning
    assert at_bedtime("MuseS-3C4D", 10, 100).warning is None
    remembered.write_text("[")
    assert at_bedtime("MuseS-1A2B", 10, 100).warning is None
