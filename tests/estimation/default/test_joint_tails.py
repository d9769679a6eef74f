"""Dependence beyond the data lasts where the truth's does, and fades where that fades."""

import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks._cases import joint_chance
from benchmarks._heavy import gumbel_copula, normal_copula
from gammaconv import bases, datasets
from gammaconv.estimation import bootstrap, fit
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.joint_tails import JointErrors, JointTails
from tests.oracles import differences

LOMAX = stats.lomax(2.2)
# At 99.9%, Gumbel's copula is at its limit, and the normal one's chance is an orthant probability.
LASTING = 2 - 2 ** (1 / 1.45)
FADING = 1000 * stats.multivariate_normal(cov=[[1, 0.4], [0.4, 1]]).cdf([stats.norm.ppf(0.001)] * 2)


@pytest.mark.parametrize(
    ("draw", "truth", "allowed", "samples"),
    [
        (gumbel_copula(1.45, LOMAX, LOMAX), LASTING, 0.14, 4),
        (normal_copula(0.4, LOMAX, LOMAX), FADING, 0.05, 12),
        (normal_copula(0, LOMAX, LOMAX), 0.001, 0.05, 2),
        (gumbel_copula(1.45, *[LOMAX] * 5), LASTING, 0.14, 1),
        (gumbel_copula(1.45, *[LOMAX] * 21), LASTING, 0.14, 1),
    ],
    ids=["lasting", "fading", "independent", "5 columns", "21 columns"],
)
def test_the_chance_of_passing_a_far_quantile_together(draw, truth, allowed, samples):
    laws = [fit(draw(1500, np.random.default_rng(s)), rng=0).distribution for s in range(samples)]
    assert np.mean([abs(joint_chance(X, 0.999, 10_000) - truth) for X in laws]) <= allowed


def test_loss_alae_stays_dependent_beyond_its_limits_and_says_so():
    result = fit(datasets.loss_alae(), limits=datasets.loss_alae_limits(), rng=0)
    assert 0.15 <= joint_chance(result.distribution, 0.999) <= 0.55
    (note,) = (note for note in result.notes if note.kind == "joint tail")
    share, chance = re.search(r"to last.* largest (\S+)%.* about (\S+)\.$", note).groups()
    found = joint_chance(result.distribution, 1 - float(share) / 100)
    assert float(chance) == pytest.approx(found, abs=0.1)


def test_doubt_whether_it_lasts_reaches_the_resamples():
    rows = gumbel_copula(1.45, LOMAX, LOMAX)(150, np.random.default_rng(0))
    laws = bootstrap(rows, 12, rng=0).distributions
    chances = [joint_chance(X, 0.999, 10_000) for X in laws]
    assert min(chances) < 0.15 < 0.3 < max(chances)


def test_the_gradients_of_the_errors():
    rng, pairs = np.random.default_rng(0), np.array([[0, 1], [0, 2], [1, 2]])
    jumps, chances = rng.uniform(1, 4, (2, 3)), rng.random((2, 3))
    tails = JointTails(pairs, np.array([0.1, 0.01]), jumps, jumps > 0, chances, np.ones(3))
    joint, scales = JointErrors(tails, bases.PoissonGamma(2)), rng.uniform(0.2, 1, (3, 4))
    atoms = Atoms.of(shapes := rng.random(4), scales)
    _, by_shape, by_scale, _ = joint.at(atoms)

    def value():
        return np.square(joint.design(scales) @ shapes - joint.target).sum()

    assert_allclose(by_shape, differences(value, shapes), rtol=1e-4)
    assert_allclose(by_scale, differences(value, scales), rtol=1e-4, atol=1e-4)
    columns, which = np.nonzero(scales)
    errors = joint.design(scales) @ shapes - joint.target
    moves = joint.moves(scales, columns, which) * shapes[which]
    assert_allclose(2 * errors @ moves, by_scale.ravel())
    assert_allclose(joint.pulled(scales, 2 * errors) * shapes, by_scale)
