"""A vector given a column or a total: against closed forms, windows of draws, and allocation."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, sparse, stats

from gammaconv import (
    AccuracyWarning,
    Discrete,
    GammaConvolution,
    LevyConvolution,
    Mixture,
    bases,
    risk,
    stack,
)
from gammaconv import MultivariateGammaConvolution as Vector

ATOMS = [0.5, 2.0, 1.0], [[4, 2], [1, 0], [0, 1]]
PLAIN = Vector(*ATOMS, loc=[1, 2], names=["loss", "expense"])
# As a fit to heavy tails has them: ever smaller shapes at ever larger scales.
HEAVY = Vector(
    [3, 0.8, 0.1, 0.05, 1e-3, 2e-4, 1e-5, 1e-6],
    [[0, 1], [1, 0], [20, 6], [300, 30], [3e3, 0], [1e3, 2e3], [4e3, 6e3], [5e4, 1e3]],
)
TABLE = Discrete([[1, 2], [1, 5], [3, 0], [4, 4]], [1, 3, 2, 2])
YEAR = GammaConvolution([2], [1]).compound(3)
OTHERS = {
    "inverse Gaussian": LevyConvolution(bases.InverseGaussian(), *ATOMS),
    "with zeros": LevyConvolution(bases.PoissonGamma(2), *ATOMS),
    "compound": PLAIN.compound(stats.binom(4, 0.5)),
    "mixture": Mixture([PLAIN, 2 * PLAIN + 1], [2, 1]),
    "stack": stack({"a": YEAR, "b": GammaConvolution([0.7], [6])}),
    "sum": Vector(*ATOMS) + LevyConvolution(bases.InverseGaussian(), [1], [[1, 3]]),
}


def assert_mean(draws, mean):
    error = 5 * draws.std(axis=0) / np.sqrt(len(draws))
    assert (abs(draws.mean(axis=0) - mean) <= error + 1e-9 * abs(mean)).all()


@pytest.mark.parametrize("value", [1e-6, 1, 700])
def test_equal_scales_give_a_beta_law(value):
    draws = Vector([0.3, 0.4], 2 * np.eye(2)).given([1, 1], value).rvs(5000, rng=0)
    assert stats.kstest(draws[:, 0] / value, stats.beta(0.3, 0.4).cdf).pvalue > 1e-3


def test_a_rare_atom_and_a_common_one_compete_as_their_densities_say():
    value, rare, common = 16.0, stats.gamma(1e-5, scale=500), stats.gamma(2)
    draws = Vector([1e-5, 2], [[500, 0], [0, 1]]).given([1, 1], value).rvs(20_000, rng=0)
    total = GammaConvolution([1e-5, 2], [500, 1]).pdf(value)
    for cut in (0.01, 4, 12, 15):
        share = integrate.quad(lambda y: rare.pdf(y) * common.pdf(value - y), cut, value)[0] / total
        assert_mean(1.0 * (draws[:, 0] > cut), share)


@pytest.mark.parametrize("level", [1e-9, 0.99, 1 - 1e-5, 1 - 1e-9])
@pytest.mark.parametrize("weights", [[1, 0], [1, 3]])
def test_heavy_tails_at_any_level_against_the_allocation_of_a_var(level, weights):
    value = HEAVY.project(weights).ppf(level)
    given = HEAVY.given(weights, value)
    draws = given.rvs(20_000, rng=0)
    assert_allclose(draws @ weights, value, rtol=1e-12)
    assert_allclose(given.mean() * weights, risk.allocate(HEAVY, level, "var", weights), rtol=1e-6)
    # The first column alone leaves the second a tail that so few draws cannot show.
    assert_allclose(draws.mean(axis=0), given.mean(), rtol=0.05 if weights[1] else 0.4)


@pytest.mark.parametrize("name", ["plain", *OTHERS])
def test_against_a_narrow_window_of_plain_draws(name):
    X = OTHERS.get(name, PLAIN)
    low, value, high = X.sum().ppf([0.79, 0.8, 0.81])
    plain, given = X.rvs(100_000, rng=0), X.given([1, 1], value)
    window = plain[(low < plain.sum(axis=1)) & (plain.sum(axis=1) < high)]
    draws = given.rvs(3000, rng=1)
    assert_allclose(draws.sum(axis=1), value)
    assert_mean(draws, given.mean())
    shares = [(rows[:, 0] / rows.sum(axis=1)).round(9) for rows in (draws, window)]
    assert stats.ks_2samp(*shares).pvalue > 1e-3


def test_a_column_by_name_with_sparse_scales_and_a_pickle():
    X = Vector(ATOMS[0], sparse.csr_array(ATOMS[1]), loc=[1, 2], names=PLAIN.names)
    given = X.given("loss", 30.1)
    draws = given.rvs((2, 3), rng=0)
    assert draws.shape == (2, 3, 2)
    assert (draws[..., 0] == 30.1).all()
    assert given.rvs().shape == (2,)
    assert_allclose(PLAIN.given(0, 30.1).sample((2, 3), rng=0), draws)
    assert_array_equal(pickle.loads(pickle.dumps(given)).rvs((2, 3), rng=0), draws)


@pytest.mark.parametrize("X", [PLAIN, OTHERS["with zeros"], OTHERS["compound"], OTHERS["stack"]])
def test_the_lower_end_leaves_only_what_is_outside_the_column(X):
    given = X.given(0, X.marginal(0).support()[0])
    assert_mean(given.rvs(2000, rng=0), given.mean())


@pytest.mark.parametrize("name", ["with zeros", "mixture", "stack"])
def test_the_mean_covers_the_columns_outside_the_total(name):
    given = OTHERS[name].given(1, 7.5)
    assert_mean(given.rvs(2000, rng=0), given.mean())


def test_a_cover_beside_one_with_a_limit_keeps_its_own_law():
    given = stack({"a": YEAR.claim.compound(3, limit=2), "b": YEAR}).given("a", 4)
    assert_allclose(given.mean(), [4, 6])
    assert_mean(given.rvs(2000, rng=0), given.mean())


def test_a_mean_beyond_all_digits_warns_and_the_draws_are_right():
    given = PLAIN.given("loss", 1e100)
    assert_allclose(given.rvs(3, rng=0)[:, 1], 5e99)
    with pytest.warns(AccuracyWarning, match="too far in the tail"):
        given.mean()


def test_a_table():
    given = TABLE.given(0, 1)
    assert_allclose(given.mean(), [1, 4.25])
    assert_mean(given.rvs(1000, rng=0), given.mean())


def test_a_base_without_a_mean():
    given = LevyConvolution(bases.Stable(0.5), *ATOMS).given(0, 50)
    assert_array_equal(given.mean(), [50, np.inf])
    assert given.rvs(100, rng=0)[:, 1].min() > 0


@pytest.mark.parametrize(
    ("X", "column", "value", "message"),
    [
        (PLAIN, "loss", 0.5, "column 'loss' lies between 1 and inf"),
        (PLAIN, [0, 0], 1, "support"),
        (TABLE, 0, 2, "never this"),
        (PLAIN, "loss", np.nan, "one finite number"),
        (PLAIN, "loss", [2, 3], "one finite number"),
        (PLAIN, "fire", 2, "no column is named"),
        (PLAIN, [1, 1, 1], 5, "weights must have shape"),
        (YEAR, 0, 5, "law of a vector"),
        (PLAIN.map(np.sqrt), 0, 5, "the law that was mapped"),
    ],
)
def test_bad_conditions(X, column, value, message):
    with pytest.raises(ValueError, match=message):
        X.given(column, value)


@pytest.mark.parametrize(
    ("X", "weights", "message"),
    [
        (PLAIN, [1, -1], "weights >= 0"),
        (Vector(*ATOMS) + TABLE, [1, 1], "not in proportion"),
        (stack({"a": YEAR.claim.compound(3, limit=2), "b": YEAR}), [1, 1], "fixed amounts"),
    ],
)
def test_laws_that_have_a_mean_but_no_draws_say_so(X, weights, message):
    given = X.given(weights, 9.5)
    assert given.mean() @ weights == pytest.approx(9.5)
    with pytest.raises(ValueError, match=message):
        given.rvs()
