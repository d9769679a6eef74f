"""From uniform numbers to draws, and back."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.stats import qmc

from gammaconv import Discrete, GammaConvolution, LevyConvolution, Mixture, bases, stack
from gammaconv import MultivariateGammaConvolution as Vector

ATOMS = [0.05, 2.0, 1.0], [[40, 20], [1, 0], [0, 1]]
PLAIN = Vector(*ATOMS, loc=[1, 2], names=["loss", "expense"])
TABLE = Discrete([[1, 2], [3, 0], [0, 1]], [1, 3, 2], names=PLAIN.names)
CLAIM = GammaConvolution([2, 0.5], [1, 3])
LAWS = {
    "atoms": PLAIN,
    "one loss": CLAIM - 2 * CLAIM + 9,
    "inverse Gaussian": LevyConvolution(bases.InverseGaussian(), [0.5, 2, 1], ATOMS[1]),
    "with zeros": LevyConvolution(bases.PoissonGamma(2), *ATOMS),
    "compound": PLAIN.compound(stats.nbinom(2, 0.5, loc=1)),
    "table": TABLE,
    "sum": PLAIN + TABLE,
    "mixture": Mixture([PLAIN, TABLE], [1, 2]),
    "compound mixture": Mixture([PLAIN, TABLE], [1, 2]).compound(3),
    "stack": stack({"a": Discrete([1, 4]), "b": CLAIM}),
}


@pytest.mark.parametrize("name", LAWS)
def test_sobol_points_give_the_means_and_the_law(name):
    X = LAWS[name]
    draws = X.from_uniform(qmc.Sobol(X.n_uniforms, rng=0).random(65_536))
    assert_allclose(draws.mean(axis=0), X.mean(), rtol=0.002)
    assert_allclose(np.cov(draws.T), X.cov() if draws.ndim > 1 else X.var(), rtol=0.05, atol=0.02)


@pytest.mark.parametrize("name", LAWS)
def test_the_ends_of_the_cube_are_finite(name):
    X = LAWS[name]
    assert np.isfinite(X.from_uniform(np.outer([0, 1], np.ones(X.n_uniforms)))).all()
    assert X.from_uniform(np.empty((0, X.n_uniforms))).shape[0] == 0


def test_the_largest_atoms_come_first_and_null_ones_take_no_number():
    shapes, scales = [1, 0.01, 0, 3], np.diag([2.0, 1000, 5, 1])
    X, u = Vector(shapes, scales), np.random.default_rng(0).random((5000, 3))
    expected = stats.gamma.ppf(u[:, [2, 0, 1]], [1, 0.01, 3]) * [2, 1000, 1]
    assert_allclose(X.from_uniform(u)[:, [0, 1, 3]], expected, rtol=1e-10, atol=1e-300)
    assert X.from_uniform(u[0]).shape == (4,)


def test_one_loss_is_its_quantile():
    year = CLAIM.compound(2, limit=4)
    assert_allclose(stack({"a": year}).from_uniform([0.6]), year.ppf(0.6))
    assert CLAIM.n_uniforms == 1
    assert_allclose(CLAIM.from_uniform([[0.1], [0.9]]), CLAIM.ppf([0.1, 0.9]))


@pytest.mark.parametrize(
    ("X", "u", "message"),
    [
        (PLAIN, np.zeros((4, 2)), "n_uniforms = 3"),
        (PLAIN, [0.5, 1.5, 0.5], "found 1.5"),
        (PLAIN, [0.5, np.nan, 0.5], "found nan"),
        (PLAIN.compound(2).compound(2), [0.5], "no fixed count"),
    ],
)
def test_bad_uniforms(X, u, message):
    with pytest.raises(ValueError, match=message):
        X.from_uniform(u)


def test_to_uniform_takes_each_column_through_its_cdf():
    X = Vector([2, 1], [[1, 3], [1, 0]], loc=[0, 5], names=["a", "b"])
    x = X.rvs((4, 5), rng=0)
    expected = stats.gamma.cdf(x, [3, 2], loc=[0, 5], scale=[1, 3])
    assert_allclose(X.to_uniform(x), expected, rtol=1e-11)
    frame = pd.DataFrame({"b": x[0, :, 1], "a": x[0, :, 0]})
    assert_array_equal(X.to_uniform(frame), X.to_uniform(x[0]))
