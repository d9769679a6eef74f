import copy
import pickle

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

from gammaconv import datasets


def test_loss_alae_is_read_whole():
    claims = datasets.loss_alae()
    assert_allclose(claims.mean(axis=0), [41_208, 12_588], atol=0.5)
    assert_array_equal(claims.max(axis=0), [2_173_595, 501_863])


def test_names_follow_rows_but_never_land_on_other_columns():
    claims = datasets.loss_alae()
    assert claims[::2].names == claims[claims[:, 0] > 100].names == ("Loss", "ALAE")
    for other in (claims[:, ::-1], claims[0], claims.T, claims @ np.eye(2)[::-1], claims[:, [1]]):
        assert getattr(other, "names", None) is None


def test_functional_means():
    u = np.linspace(1, 4 / 3, 1001)
    first = np.exp(0.5)
    means = [first, first + np.exp(2) / 2, 1.5 * first, first + np.exp(u**2 / 2).mean()]
    assert_allclose(datasets.functional(1_000_000, rng=0).mean(axis=0), means, rtol=0.02)


def test_multiplicative_samples_share_one_law():
    powers = 1 + 2 * np.random.default_rng(0).random(3)
    mean_logs = special.digamma(1) + powers * (special.digamma(2) - np.log(2))
    for seed in (1, 2):
        rows = datasets.multiplicative(200_000, dim=3, rng=seed)
        assert_allclose(np.log(rows).mean(axis=0), mean_logs, atol=0.02)


def test_names_survive_copies_and_pickles():
    claims = datasets.loss_alae()
    pickles = [pickle.loads(pickle.dumps(claims, protocol)) for protocol in (2, 5)]
    for other in (claims.copy(), copy.copy(claims), copy.deepcopy(claims), *pickles):
        assert other.names == ("Loss", "ALAE")
        assert_array_equal(other, claims)
        assert not np.shares_memory(other, claims)


def test_the_capped_losses_are_their_own_round_limits():
    claims, limits = datasets.loss_alae(), datasets.loss_alae_limits()
    capped = np.isfinite(limits)
    assert capped.sum(axis=0).tolist() == [34, 0]
    assert_array_equal(limits[capped], claims[capped])
    assert not (limits[capped] % 5000).any()
