import pytest
from streamscore.models._fit_waves import fit

from streamscore.waves import _polarity, _slow_waves, _spindles


def test_the_constants_are_what_the_recipe_gives(shared_data):
    fitted = fit(shared_data / "ucddb-wake-n3" / "manifest.csv")
    assert fitted["SHAPE_WEIGHTS"] == pytest.approx(_polarity.SHAPE_WEIGHTS)
    assert fitted["SIZE_OVER_BACKGROUND"] == [_slow_waves.SIZE_OVER_BACKGROUND]
    assert fitted["WEIGHTS"] == pytest.approx(_spindles.WEIGHTS, abs=0.011)
