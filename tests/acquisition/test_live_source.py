import queue
from contextlib import closing, suppress

import numpy as np
import pytest
from support.commands import wait_until

from streamscore.acquisition import _live_source
from streamscore.acquisition._link import Arrival, Link
from streamscore.acquisition._rate_check import RateCheck
from streamscore.acquisition.timing._rate_meter import RateMeter
from streamscore.core._lead import Lead


class FedLink(Link):
    lead = Lead(source="test", label="EEG", rate_hz=100)
    silence_cause = "silent"

    def __init__(self):
        self.waiting = queue.SimpleQueue()

    def receive(self):
        with suppress(queue.Empty):
            return [self.waiting.get(timeout=0.01)]
        return []

    def close(self):
        pass


def test_samples_of_a_sender_that_died_while_we_stood_still_are_not_the_present(monkeypatch):
    link, now_s = FedLink(), 0.0
    monkeypatch.setattr(_live_source, "host_time_s", lambda: now_s)
    monkeypatch.setattr(_live_source, "_WAIT_S", 0.01)
    with closing(_live_source.LiveSource(link, ())) as source:
        link.waiting.put(Arrival(np.ones((10, 1))))
        wait_until(source.read)
        now_s = 4.0
        link.waiting.put(Arrival(np.full((100, 1), 2.0)))
        wait_until(lambda: source.read() or source._timeline.is_in_doubt)
        now_s = 5.5
        assert wait_until(source.read)[-1].samples_uv[-1] == 2
        assert source.problem == "silent"


def warnings_at(check, rate_hz, start_s=0):
    """Those that stand during a minute of chunks that are up to 30 ms late."""
    times_s = np.arange(start_s, start_s + 60, 10 / rate_hz)
    standing = []
    for time_s in times_s + np.random.default_rng(0).uniform(0, 0.03, len(times_s)):
        assert check.add(Arrival(np.zeros((10, 1))), time_s) is None
        standing.append(check.warning)
    return list(dict.fromkeys(standing))


@pytest.mark.parametrize(("rate_hz", "drift_min"), [(98, 10), (102, 10), (90, 48), (110, 48)])
def test_a_wrong_rate_is_a_warning_until_it_is_mended(rate_hz, drift_min):
    check = RateCheck(FedLink())
    [_, warning] = warnings_at(check, rate_hz)
    assert f"measured rate of {rate_hz} Hz" in warning
    assert int(warning.partition("drift by ")[2].split()[0]) == pytest.approx(drift_min, abs=2)
    warnings_at(check, 100, start_s=60)
    assert check.warning is None


def test_a_clocks_usual_error_and_a_stamped_replay_are_no_warning():
    assert warnings_at(RateCheck(FedLink()), 100.4) == [None]
    replay = FedLink()
    replay.stamp_meter = RateMeter(100)
    assert warnings_at(RateCheck(replay), 1000) == [None]
    assert "unless this is a replay" in warnings_at(RateCheck(FedLink()), 1000)[-1]
