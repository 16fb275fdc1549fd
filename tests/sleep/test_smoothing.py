from itertools import pairwise, product

import numpy as np
import pytest

from streamscore.sleep._smoothing import Hmm, Smoother

STAGES, EPOCHS = 3, 7


def example(seed):
    random = np.random.default_rng(seed)
    hmm = Hmm(affinity=random.uniform(0.05, 1, (STAGES, STAGES)) + np.eye(STAGES))
    return hmm, random.dirichlet(np.ones(STAGES), EPOCHS)


def over_all_paths(hmm, probabilities):
    """Each epoch's posterior, by weighing every possible hypnogram."""
    epochs = np.arange(len(probabilities))
    posterior = np.zeros(probabilities.shape)
    for path in product(range(STAGES), repeat=len(epochs)):
        weight = probabilities[epochs, path].prod() * np.prod([hmm.affinity[step] for step in pairwise(path)])
        posterior[epochs, path] += weight
    return posterior / posterior.sum(axis=1, keepdims=True)


@pytest.mark.parametrize("seed", range(3))
def test_the_whole_night_pass_weighs_every_hypnogram(seed):
    hmm, probabilities = example(seed)
    np.testing.assert_allclose(hmm.whole_night(probabilities), over_all_paths(hmm, probabilities), atol=1e-9)


@pytest.mark.parametrize("lag", [1, 2])
@pytest.mark.parametrize("seed", range(4))
def test_the_filter_and_the_revision_weigh_every_hypnogram_so_far(seed, lag):
    hmm, probabilities = example(seed)
    smoother = Smoother(hmm, lag=lag)
    for epoch in range(EPOCHS):
        expected = over_all_paths(hmm, probabilities[: epoch + 1])
        foreseen = smoother.peek(probabilities[epoch])
        filtered, revised = smoother.add(10 * epoch, probabilities[epoch : epoch + 1])
        np.testing.assert_allclose([filtered, foreseen], [expected[-1]] * 2, atol=1e-9)
        assert revised == (None if epoch < lag else (10 * (epoch - lag), expected[epoch - lag].argmax()))


def test_a_live_affinity_serves_the_filter_and_not_the_revision():
    (hindsight, probabilities), (live, _) = example(0), example(1)
    both = Smoother(Hmm(affinity=hindsight.affinity, live_affinity=live.affinity), lag=2)
    for epoch in range(EPOCHS):
        filtered, revised = both.add(epoch, probabilities[epoch : epoch + 1])
        so_far = probabilities[: epoch + 1]
        np.testing.assert_allclose(filtered, over_all_paths(live, so_far)[-1], atol=1e-9)
        assert epoch < 2 or revised[1] == over_all_paths(hindsight, so_far)[-3].argmax()


def test_a_revision_takes_the_classifiers_second_thoughts():
    smoother = Smoother(Hmm(affinity=np.ones((2, 2))), lag=1)
    smoother.add(0, np.array([[0.9, 0.1]]))
    assert smoother.add(1, np.array([[0.9, 0.1], [0.2, 0.8]]))[1] == (0, 1)


def test_a_bad_epoch_is_stepped_over():
    hmm, probabilities = example(0)
    smoothed = hmm.whole_night(np.insert(probabilities, 3, np.nan, axis=0))
    assert np.isnan(smoothed[3]).all()
    np.testing.assert_array_equal(np.delete(smoothed, 3, axis=0), hmm.whole_night(probabilities))
    assert np.isnan(hmm.whole_night(np.full((2, STAGES), np.nan))).all()


def test_affinity_is_counted_between_scored_neighbours():
    hypnogram = np.array([0] * 9 + [-1] + [1] * 9)
    np.testing.assert_allclose(
        Hmm.count([hypnogram], stages=2, strength=1).affinity, [[1.8, 0.2], [0.2, 1.8]]
    )
    np.testing.assert_allclose(Hmm.count([hypnogram], stages=2, strength=0).affinity, 1)
