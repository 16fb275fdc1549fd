import math

import numpy as np
import pytest

from streamscore.acquisition._replay import Replay
from streamscore.acquisition.simulator._signal import simulate


@pytest.mark.parametrize("skipped", [0, 77, 20_001, 10**6])
def test_a_replay_at_full_speed_gives_each_sample_once_in_the_pieces_that_are_wanted(skipped):
    signal = simulate("sleep", rate_hz=100, duration_s=400)
    replay = Replay(signal, math.inf, skip_samples=skipped)
    pieces = [chunk.samples_uv for [chunk] in iter(lambda: replay.read(700), None)]
    whole_uv = np.concatenate([chunk.samples_uv for chunk in signal.chunks()])
    np.testing.assert_array_equal(np.concatenate([[], *pieces]), whole_uv[skipped:])
    assert max(map(len, pieces), default=700) == 700
