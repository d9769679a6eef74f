"""Rank correlations, tail dependence and joint cumulants."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gammaconv import AccuracyWarning, Discrete, LevyConvolution, Mixture, bases, moments
from gammaconv import MultivariateGammaConvolution as Vector

SHOCK = Vector([1, 1, 1], [[1, 1], [1, 0], [0, 1]])
HEAVY = Vector([0.01, 1e-3, 0.4, 2], [[100, 30], [300, 0], [3, 0], [0, 1]], loc=1e6)
ROWS = np.array([[0, 0, 1], [0, 1, 1], [1, 1, 1], [2, 0, 1], [3, 5, 1], [3, 2, 1]])


def wide(X, dim=18):
    """Return a vector whose first columns are those of X, and whose others share a new atom."""
    scales = np.zeros((X.n_atoms + 1, dim))
    scales[:-1, :2], scales[-1, 2:] = X.scales, 1
    return Vector([*X.shapes, 1], scales)


@pytest.mark.parametrize("X", [SHOCK, wide(SHOCK)], ids=["narrow", "wide"])
def test_rank_correlations_of_a_common_shock(X):
    # A difference of exponentials is Laplace: tau = P(|shock| > |own|, for both) = 1/3. For rho,
    # the mean of the cdf given the shock s is 1 - exp(-s) (3/4 + s/2), which the line below sums.
    shock = stats.expon.ppf((np.arange(100_000) + 0.5) / 100_000)
    rho = 12 * np.var(np.exp(-shock) * (3 / 4 + shock / 2))
    assert X.corr("kendall")[0, 1] == pytest.approx(1 / 3, abs=0.005)
    assert X.corr("spearman")[0, 1] == pytest.approx(rho, abs=0.005)


def test_ties_count_as_in_scipy_and_a_constant_column_has_no_correlation():
    X, many = Discrete(ROWS), np.tile(ROWS[:, :2], (200, 1)).T
    rho, tau = X.corr("spearman"), X.corr(method="kendall")
    assert rho[0, 1] == pytest.approx(stats.spearmanr(*many).statistic, abs=0.005)
    assert tau[0, 1] == pytest.approx(stats.kendalltau(*many).statistic, abs=0.005)
    assert_array_equal(np.diag(tau), [1, 1, np.nan])
    assert_array_equal(tau, X.corr("kendall"))


def test_many_columns_with_zeros_agree_with_a_few_of_them():
    rng = np.random.default_rng(0)
    scales = np.vstack([rng.exponential(size=(2, 17)) * (rng.random((2, 17)) < 0.5), np.eye(17)])
    X = LevyConvolution(bases.PoissonGamma(2), rng.uniform(0.05, 0.5, 19), scales)
    few = X.marginal(range(3))
    assert_allclose(X.corr("spearman")[:3, :3], few.corr("spearman"), atol=0.005)
    assert_allclose(X.tail_dependence(0.4)[:3, :3], few.tail_dependence(0.4), atol=0.01)


def test_values_that_underflow_warn():
    X = Vector([5e-4, 5e-4], [[1, 1], [1, 0]])
    with pytest.warns(AccuracyWarning, match="below the least float"):
        X.corr("kendall")
    with pytest.warns(AccuracyWarning, match="below the least float"):
        X.tail_dependence(0.1)


@pytest.mark.parametrize(("X", "level"), [(SHOCK, 0.9), (HEAVY, 0.9999)], ids=["light", "heavy"])
def test_tail_dependence_against_the_joint_sf(X, level):
    exact = X.sf([X.marginal(j).ppf(level) for j in range(2)]) / (1 - level)
    assert_allclose(X.tail_dependence(level), [[1, exact], [exact, 1]], atol=0.01)
    expected = [[1, exact, 1 - level], [exact, 1, 1 - level], [1 - level, 1 - level, 1]]
    assert_allclose(wide(X).tail_dependence(level)[:3, :3], expected, atol=0.01)


def test_tail_dependence_with_point_masses_is_not_symmetric():
    found = Discrete(ROWS).tail_dependence(0.4)
    exceeds = ROWS[:, :2] > 1
    assert_allclose(found[:2, :2], (1.0 * exceeds.T @ exceeds) / [[3], [2]], atol=0.01)
    assert np.isnan(found[2]).all()
    assert_array_equal(found, Discrete(ROWS).tail_dependence(0.4))


def test_bad_arguments():
    with pytest.raises(ValueError, match='"spearman"'):
        SHOCK.corr("rank")
    for level in (0, 1, 99):
        with pytest.raises(ValueError, match="level"):
            SHOCK.tail_dependence(level)


@pytest.mark.parametrize(
    "X",
    [
        SHOCK * [1e-3, 50] + [1, 2],
        LevyConvolution(bases.PoissonGamma(2), SHOCK.shapes, SHOCK.scales),
        SHOCK.compound(stats.nbinom(3, 0.5)) + SHOCK,
        Mixture([SHOCK, Discrete(ROWS[:, :2])], [1, 2]),
    ],
    ids=["atoms", "another base", "compound", "mixture"],
)
def test_joint_cumulants_are_what_k_statistics_estimate(X):
    estimates = np.array([moments.k_statistics(rows, 4) for rows in X.rvs((40, 5000), rng=0)])
    assert (abs(estimates.mean(axis=0) - X.cumulants(4)) <= 5 * stats.sem(estimates)).all()
    assert_allclose(X.cumulants(2), [0, *X.mean(), *X.cov()[np.triu_indices(2)]], rtol=1e-12)


def test_a_poisson_sum_s_cumulants_are_its_claim_s_moments():
    box = moments.box_indices([3, 2])
    raw = (ROWS[:, None, :2] ** box).prod(axis=2).mean(axis=0)
    assert_allclose(Discrete(ROWS[:, :2]).compound(7).cumulants(box)[1:], 7 * raw[1:], rtol=1e-10)


def test_cumulants_beyond_the_floats_or_without_moments():
    assert Vector([2], [[1e-2]]).cumulants(200)[-1] == pytest.approx(7.8865786736e-28, rel=1e-9)
    stable = LevyConvolution(bases.Stable(0.5), [1, 1], np.eye(2))
    assert_array_equal(stable.cumulants(2), [0, np.inf, np.inf, np.inf, 0, np.inf])
