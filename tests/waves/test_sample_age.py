from types import SimpleNamespace

import pytest

from streamscore.acquisition import _live_timing


def test_samples_are_as_old_as_they_are_behind_the_promptest(monkeypatch):
    clock, source = SimpleNamespace(), SimpleNamespace(lead=SimpleNamespace(rate_hz=100))
    monkeypatch.setattr(_live_timing, "time", clock)
    timing = _live_timing.LiveTiming()

    def age_s(signal_s, arrived_s):
        clock.monotonic = lambda: 1000 + arrived_s
        timing.follow(source, round(100 * signal_s))
        return timing.age_s(signal_s)

    # This device's clock is 1% slow.
    assert max([age_s(second, 1.01 * second) for second in range(1, 101)][5:]) == pytest.approx(0, abs=1e-9)
    assert age_s(100.1, 101.4) == pytest.approx(0.3, abs=0.01)
    assert age_s(100.5, 101.5) == pytest.approx(0, abs=0.01)
    assert age_s(130, 101.6) > 1
