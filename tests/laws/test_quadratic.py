"""Quadratic forms, differences and hedged portfolios."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from gammaconv import (
    AccuracyWarning,
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    load,
    risk,
    save,
)

from_form = GeneralizedChiSquare.from_quadratic_form
X = MultivariateGammaConvolution([0.5, 2, 1, 3], [[4, 2], [1, 0], [0, 3], [2, 2]], loc=[1, 5])


@pytest.mark.parametrize("rank", [5, 3, 0])
def test_a_form_has_the_characteristic_function_of_its_matrices(rank):
    rng = np.random.default_rng(rank)
    A, root = rng.normal(size=(5, 1)) @ rng.normal(size=(1, 5)), rng.normal(size=(5, rank))
    (mean, linear), cov, t = rng.normal(size=(2, 5)), root @ root.T, 0.03j
    Q, slope = from_form(A, mean, cov, linear), t * ((A + A.T) @ mean + linear)
    inner = np.eye(5) - t * (A + A.T) @ cov
    exponent = (
        t * (mean @ A @ mean + linear @ mean) + slope @ cov @ np.linalg.solve(inner, slope) / 2
    )
    assert_allclose(Q.mgf(t), np.exp(exponent) / np.sqrt(np.linalg.det(inner)), rtol=1e-12)
    assert (len(Q.weights), Q.normal_sd > 0) == (min(rank, 2), rank > 2)


def test_rounding_gives_a_positive_form_no_other_terms():
    rng = np.random.default_rng(0)
    basis, mean = np.linalg.qr(rng.normal(size=(40, 3)))[0], rng.normal(size=40)
    for cov in (None, np.eye(40)):
        Q = from_form(basis @ basis.T, mean, cov)
        assert Q.support() == (0, np.inf)
        same = stats.ncx2(3, np.sum((mean @ basis) ** 2))
        assert_allclose(Q.cdf([1e-30, 4]), same.cdf([1e-30, 4]), rtol=1e-11)
    assert from_form(basis @ basis.T, cov=np.eye(40) - basis @ basis.T).var() == 0


def test_variables_may_have_any_units():
    units = np.array([1e-12, 1, 1e9])
    cov = (np.eye(3) + 0.5) * np.outer(units, units)
    precision = np.linalg.inv(np.eye(3) + 0.5) / np.outer(units, units)
    assert_allclose(from_form(precision, cov=cov).weights, [1, 1, 1])
    assert_allclose(from_form(sparse.eye_array(2), cov=np.diag([4, -1e-17])).weights, [4])


def test_a_slope_along_a_faint_weight():
    with pytest.warns(AccuracyWarning, match="nearly singular"):
        Q = from_form(np.diag([1, 1e-10]), linear=[0, 1])
    assert_allclose(Q.cdf(1), GeneralizedChiSquare(1, normal_sd=1).cdf(1), rtol=1e-9)
    assert_allclose(from_form([[1]], mean=[1e9]).nc, 1e18)


def test_a_constant_lost_to_a_distant_mean_is_not_silent():
    contrast, mean = [[1, -1], [-1, 1]], [1e8, 1e8 + 1]
    for options in ({"linear": [1, -1]}, {"cov": np.ones((2, 2))}):
        with pytest.warns(AccuracyWarning, match="centre the variables"):
            from_form(contrast, mean, **options)
    assert_allclose(from_form(contrast, mean).sf(3), stats.ncx2.sf(3, 1, 0.5, scale=2))


def test_equality_ignores_the_order_of_terms_and_null_ones():
    first, second = (
        GeneralizedChiSquare([1, -2], [3, 4]),
        GeneralizedChiSquare([-2, 0, 1], [4, 1, 3]),
    )
    assert len({first, second, GeneralizedChiSquare([1, -2], [4, 3])}) == 2
    assert first == second


def test_differences_and_negatives():
    E, x = GammaConvolution(1, 2, loc=1), np.array([-30, 0, 0.5])
    assert_allclose((E - E).cdf(x), stats.laplace(scale=2).cdf(x), rtol=1e-12)
    assert_allclose((3 - 2 * E).logcdf(x), E.logsf((3 - x) / 2), rtol=1e-12)
    assert (-E).support() == (-np.inf, -1)
    assert -E == E * -1 == -LevyConvolution(bases.Gamma(), 1, 2, loc=1)
    assert X.project([1, -1]) == GeneralizedChiSquare([1, 0.5, -1.5, 0], [1, 4, 2, 6], loc=-4)
    assert (0 * (E - E)).support() == (0, 0)


def test_an_exact_hedge_leaves_no_tail():
    hedged = MultivariateGammaConvolution([1, 1], [[0.1, 0.3], [0, 1]]).project([3, -1])
    assert hedged.support() == (-np.inf, 0)


@pytest.mark.parametrize("p", [0.01, 0.99, 1 - 1e-9])
def test_shares_of_a_hedge_are_the_slopes_of_its_risk(p):
    weights, steps = np.array([1, -0.9]), 1e-5 * np.eye(2)
    for name, measure in {"var": risk.value_at_risk, "tvar": risk.tail_value_at_risk}.items():
        up, down = ([measure(X.project(weights + s * h), p) for h in steps] for s in (1, -1))
        slopes = np.subtract(up, down) / 2e-5
        assert_allclose(risk.allocate(X, p, name, weights), weights * slopes, rtol=1e-6)


@pytest.mark.parametrize(
    ("shapes", "weights", "p"),
    [
        ([0.5, 2, 1, 3], [1, -1], 0.1),
        ([1e-7, 2, 50, 3], [1, -1], 1 - 1e-9),
        ([0.5, 2, 1, 3], [-1, -1], 0.999),
        ([0.5, 2, 0, 3], [1, -1], 0.99),
    ],
)
def test_scenarios_of_a_hedge_average_to_its_allocation(shapes, weights, p):
    law = MultivariateGammaConvolution(shapes, X.scales, X.loc)
    draws = risk.tail_scenarios(law, p, 4000, rng=0, weights=weights) * weights
    assert draws.sum(axis=1).min() > law.project(weights).ppf(p)
    gaps = draws.mean(axis=0) - risk.allocate(law, p, weights=weights)
    assert np.all(np.abs(gaps) < 4 * draws.std(axis=0) / np.sqrt(len(draws)))


def test_a_quantile_that_underflows_is_still_allocated():
    law = MultivariateGammaConvolution([1e-6, 1e-6], np.eye(2))
    assert_allclose(risk.allocate(law, 0.9, weights=[1, -1]), [1e-5, 0], rtol=1e-4, atol=1e-9)
    with pytest.raises(ValueError, match="too near zero"):
        risk.tail_scenarios(law, 0.9, 1, weights=[1, -1])


def test_it_owns_its_parameters():
    weights = np.array([2.0, -1.0])
    Q = GeneralizedChiSquare(weights + 1e-18j, nc=[0, 1])
    assert_array_equal([Q.weights, Q.df, Q.nc], [weights, [1, 1], [0, 1]])
    assert not Q.weights.flags.writeable
    assert repr(Q) == "GeneralizedChiSquare(weights=[2.0, -1.0], nc=[0.0, 1.0])"
    assert_array_equal(Q.cgf([-np.inf, -0.5, 0.25, 1]), np.inf)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: GeneralizedChiSquare([1, np.nan]), "weights must be finite.*nan at index 1"),
        (lambda: GeneralizedChiSquare([1, 1j]), "weights must hold real numbers"),
        (lambda: GeneralizedChiSquare([1, 2], df=[1, -1]), "df must be >= 0"),
        (lambda: GeneralizedChiSquare([1, 2], nc=[1, 2, 3]), r"shapes \(2,\), \(\) and \(3,\)"),
        (lambda: GeneralizedChiSquare([[1, 2]]), "chi2_sum"),
        (lambda: GeneralizedChiSquare(1, normal_sd=-1), "normal_sd"),
        (lambda: GammaConvolution.from_chi2([1, -1]), "GeneralizedChiSquare"),
        (lambda: from_form([1, 2]), "A must be a square matrix"),
        (lambda: from_form([[np.inf]]), "A must be finite"),
        (lambda: from_form([[1e300]], mean=[1e300]), "too large"),
        (lambda: from_form(sparse.eye_array(10_001)), "above the limit of 10,000"),
        (lambda: from_form(np.eye(2), mean=[1, 2, 3]), r"mean must have shape \(2,\)"),
        (lambda: from_form(np.eye(2), cov=np.eye(3)), "cov must have the shape of A"),
        (lambda: from_form(np.eye(2), cov=[[1, 2], [2, 1]]), "semi-definite.* -1"),
        (lambda: from_form(np.eye(2), cov=[[1, 0.5], [0, 1]]), "symmetric"),
        (lambda: -LevyConvolution(bases.Stable(0.5), 1, 1), "cannot be subtracted"),
        (lambda: from_form(pd.DataFrame(np.eye(2)), pd.Series([1, 2], [1, 0])), "different orders"),
        (lambda: X.project([-1, np.nan]), "weights must be finite; found nan at index 1"),
        (lambda: risk.value_at_risk(X.sum(), [0.1, 0.2], above=[1, 2, 3]), "p and above must"),
        (lambda: GeneralizedChiSquare([1, 2], nc=np.ma.masked_equal([1, 9], 9)), "nc must be"),
        (lambda: X - X, "scalar"),
        (lambda: risk.allocate(X, 0, "var", [1, -1]), "-inf"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("change", [{"df": [1]}, {"nc": [0, -1]}, {"normal_sd": "1"}])
def test_a_damaged_file_names_its_field(change, tmp_path):
    path = tmp_path / "law.json"
    save(GeneralizedChiSquare([1, -1]), path)
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ValueError, match=f"law.json: {next(iter(change))} must"):
        load(path)
