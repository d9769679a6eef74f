"""What every law must do, whatever its class. A new law is one more line in SCALARS or VECTORS.

The references are the law's own draws, and identities between functions that are computed apart.
"""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gammaconv import (
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    load,
    risk,
    save,
)
from gammaconv._laws import interface

SHAPES, SCALES = [0.6, 1.5, 0.02], [[2.0, 1.0], [0.5, 0.0], [0.0, 6.0]]

SCALARS = {
    "gamma": GammaConvolution([0.7, 2.0, 0.01], [3.0, 1.0, 9.0], loc=1.0),
    "inverse_gaussian": LevyConvolution(bases.InverseGaussian(), [0.6, 1.5], [3.0, 1.0], loc=-2),
    "poisson_gamma": LevyConvolution(bases.PoissonGamma(2.5), [0.6, 1.5], [3.0, 1.0], loc=1),
    "stable": LevyConvolution(bases.Stable(0.6), [0.6, 1.5], [3.0, 1.0]),
}
VECTORS = {
    "gamma": MultivariateGammaConvolution(SHAPES, SCALES, [1, 0], ["a", "b"]),
    "inverse_gaussian": LevyConvolution(bases.InverseGaussian(), SHAPES, SCALES),
    "poisson_gamma": LevyConvolution(bases.PoissonGamma(2.5), SHAPES, SCALES, [1, 0], ["a", "b"]),
    "stable": LevyConvolution(bases.Stable(0.6), SHAPES, SCALES),
}
CLAIM = GammaConvolution([0.7, 2.0], [3.0, 1.0])
SCALARS |= {
    "compound": CLAIM.compound(stats.nbinom(3, 0.5)) + 1,
    "sum": SCALARS["gamma"] + (SCALARS["poisson_gamma"] - 1).compound(stats.binom(2, 0.9)),
    "layer": CLAIM.compound(9, attachment=2, limit=8),
    "quadratic_form": GeneralizedChiSquare([2, -1, 0.5], [1, 2, 3], [1.5, 0, 4], 0.7, loc=-2),
    "difference": GammaConvolution([0.7, 0.01], [3.0, 9.0]) - GammaConvolution(1.5, 0.8, loc=1),
    "two_sided_sum": CLAIM.compound(2) - GammaConvolution(1, 2, loc=1),
}
VECTORS |= {
    "compound": (VECTORS["poisson_gamma"] - [1, 0]).compound(2.5) + np.array([1, 0]),
    "sum": VECTORS["inverse_gaussian"] + (VECTORS["gamma"] - [1, 0]).compound(stats.binom(4, 0.3)),
}

FUNCTIONS = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"]
LEVELS = np.array([0.3, 0.6, 0.9, 0.99])
DRAWS = 40_000


def each(argument, laws, keep=lambda law: True):
    kept = [pytest.param(law, id=name) for name, law in laws.items() if keep(law)]
    return pytest.mark.parametrize(argument, kept)


def has_variance(law):
    return np.isfinite(law.var()).all()


def point_masses(Y):
    evaluator, loc = interface.evaluator(Y)
    positions, logs = evaluator.point_masses()
    with np.errstate(under="ignore"):
        return loc + positions, np.exp(logs)


def is_continuous(Y):
    return not len(point_masses(Y)[0])


def has_density(Y):
    return point_masses(Y)[1].sum() < 0.999


def assert_mean(values, expected):
    error = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 4.5 * error + 1e-12)


EVERY = SCALARS | {f"{name}_vector": law for name, law in VECTORS.items()}


@pytest.fixture(autouse=True)
def _numpy_raises():
    with np.errstate(all="raise"):
        yield


@each("law", EVERY)
def test_it_is_an_immutable_value(law, tmp_path):
    save(law, tmp_path / "law.json")
    for copy in (pickle.loads(pickle.dumps(law)), load(tmp_path / "law.json")):
        assert copy == law != law + 1
        assert hash(copy) == hash(law)
        assert_array_equal(copy.rvs(3, rng=0), law.rvs(3, rng=0))
    assert type(law).__name__ in repr(law)
    with pytest.raises(AttributeError, match="immutable"):
        law.anything = 1


@each("law", EVERY)
def test_draws_match_the_characteristic_function_and_the_moments(law):
    draws = law.rvs(DRAWS, rng=0)
    t = np.full(np.shape(law.mean()), 0.2)
    assert_mean(np.exp(1j * np.dot(draws, t)), law.mgf(1j * t))
    assert_allclose(law.cgf(0 * t), 0, atol=1e-12)
    assert_allclose(law.std() ** 2, law.var())
    if has_variance(law):
        assert_mean(draws, law.mean())
        assert_mean((draws - law.mean()) ** 2, law.var())


@each("law", EVERY)
def test_arithmetic_acts_on_the_cgf(law):
    t = np.full(np.shape(law.mean()), 0.1j)
    assert_allclose((2 * law + 3).mgf(t), law.mgf(2 * t) * np.exp(3 * t.sum()))
    assert_allclose((law / 2 - 1).mgf(t), law.mgf(t / 2) * np.exp(-t.sum()))
    assert_allclose((law + law).mgf(t), law.mgf(t) ** 2)


@each("Y", SCALARS)
def test_shapes_types_and_edges(Y):
    for function in (getattr(Y, name) for name in FUNCTIONS):
        assert type(function(0.5)) is np.float64
        assert function([]).shape == (0,)
        assert function(np.full((2, 1), 0.5, np.float32)).shape == (2, 1)
        assert np.isnan(function(np.nan))
    ends = [-np.inf, np.inf]
    assert_array_equal([Y.cdf(ends), Y.sf(ends), Y.pdf(ends)], [[0, 1], [1, 0], [0, 0]])
    assert_array_equal([Y.ppf([0, 1]), Y.isf([1, 0])], [Y.support()] * 2)
    assert np.isnan(Y.ppf([-0.1, 1.1])).all()


@each("Y", SCALARS)
def test_the_functions_agree_with_the_draws_and_each_other(Y):
    x = Y.ppf(LEVELS)
    assert_mean(Y.rvs((DRAWS, 1), rng=1) <= x, Y.cdf(x))
    assert_allclose(Y.cdf(x) + Y.sf(x), 1)
    assert_allclose([Y.logcdf(x), Y.logsf(x)], np.log([Y.cdf(x), Y.sf(x)]), rtol=1e-9)
    assert np.all(Y.cdf(x) >= LEVELS - 1e-9)
    assert np.all(Y.cdf(x - 1e-6 * (1 + abs(x))) < LEVELS)


@each("Y", SCALARS, has_density)
def test_the_density_is_the_slope_of_the_sf_far_into_the_tail(Y):
    tails = np.array([0.55, 0.1, 1e-6, 1e-40])
    x = Y.isf(tails)
    assert_allclose(Y.sf(x), tails, rtol=1e-8)
    step = 1e-5 * (1 + abs(x))
    hazard = (Y.logsf(x - step) - Y.logsf(x + step)) / (2 * step)
    assert_allclose(Y.pdf(x), hazard * tails, rtol=1e-5)
    assert_allclose(Y.logpdf(x), np.log(Y.pdf(x)), rtol=1e-9)


@each("Y", SCALARS, has_variance)
def test_moments_and_expectations(Y):
    mean, variance, skewness, kurtosis = Y.stats("mvsk")
    assert_allclose([mean, variance], [Y.mean(), Y.var()], rtol=1e-9)
    assert_allclose([Y.moment(0), Y.moment(2)], [1, variance + mean**2])
    assert_allclose(
        [Y.cumulant(3) / variance**1.5, Y.cumulant(4) / variance**2], [skewness, kurtosis]
    )
    accuracy = max(1e-7, 100 * interface.evaluator(Y)[0].tolerance)  # a grid promises less
    assert_allclose(Y.expect(lambda y: y**4), Y.moment(4), rtol=accuracy)


@each("Y", SCALARS)
def test_layers_and_tail_means(Y):
    low, high = Y.ppf([0.4, 0.95])
    paid = Y.expect(lambda y: y - low, lb=low, ub=high) + (high - low) * Y.sf(high)
    assert_allclose(risk.layer_loss(Y, low, high - low), paid, rtol=1e-7)
    assert_allclose(risk.layer_loss(Y, high, 1e-7), 1e-7 * Y.sf(high), rtol=1e-5)
    assert_array_equal(risk.value_at_risk(Y, LEVELS), Y.ppf(LEVELS))
    assert_allclose(risk.tail_value_at_risk(Y, 0), Y.mean())
    if has_variance(Y):
        assert_mean(np.maximum(Y.rvs(DRAWS, rng=2) - high, 0), risk.stop_loss(Y, high))


@each("Y", SCALARS)
def test_a_threshold_moves_the_level(Y):
    threshold = Y.ppf(0.7)
    moved = 1 - (1 - LEVELS) * Y.sf(threshold)
    for measure in (risk.value_at_risk, risk.tail_value_at_risk):
        assert_allclose(measure(Y, LEVELS, above=threshold), measure(Y, moved), rtol=1e-8)
        assert_allclose(measure(Y, LEVELS, above=-np.inf), measure(Y, LEVELS), rtol=1e-8)


@each("Y", SCALARS)
def test_scipy_takes_it_unless_it_has_a_point_mass(Y):
    if not is_continuous(Y):
        assert Y.entropy() == -np.inf
        with pytest.raises(ValueError, match="point mass"):
            Y.to_scipy()
        return
    variable = pickle.loads(pickle.dumps(Y.to_scipy()))
    assert_allclose(variable.ccdf(Y.isf(LEVELS)), LEVELS)
    if has_variance(Y):
        assert_allclose([variable.variance(), variable.skewness()], Y.stats("vs"))


@each("X", VECTORS)
def test_linear_maps_act_on_the_cgf(X):
    weights, first = np.arange(1.0, X.dim + 1), np.eye(X.dim)[0]
    assert_allclose(X.project(weights).mgf(0.1j), X.mgf(0.1j * weights))
    assert_allclose(X.marginal(0).mgf(0.1j), X.mgf(0.1j * first))
    assert_allclose(X.marginal([0]).mgf([0.1j]), X.mgf(0.1j * first))
    assert_allclose(
        X.transform([weights, first]).mgf([0.1j, 0.2j]), X.mgf(0.1j * weights + 0.2j * first)
    )
    if has_variance(X):
        assert_allclose(weights @ X.cov() @ weights, X.project(weights).var())
        assert_allclose(X.corr() * np.outer(X.std(), X.std()), X.cov())


@each("X", VECTORS)
@pytest.mark.parametrize("conditional", [False, True])
def test_allocations_add_up(X, conditional):
    total, levels = X.sum(), [0.01, 0.6, 0.999]
    above = total.isf(1e-20) if conditional else None
    measures = {"var": risk.value_at_risk, "tvar": risk.tail_value_at_risk}
    for name in measures if total.mean() < np.inf else ["var"]:
        shares = risk.allocate(X, levels, name, above=above)
        assert_allclose(shares.sum(axis=1), measures[name](total, levels, above=above), rtol=1e-8)


@each("X", VECTORS)
@pytest.mark.parametrize("p", [0.05, 0.9, 0.999])
def test_tail_scenarios_follow_the_law_given_the_tail(X, p):
    total, draws = X.sum(), risk.tail_scenarios(X, p, 1500, rng=0)
    threshold = total.ppf(p)
    assert draws.sum(axis=1).min() > threshold
    x = risk.value_at_risk(total, [0.1, 0.5, 0.9], above=threshold)
    assert_mean(draws.sum(axis=1, keepdims=True) > x, total.sf(x) / total.sf(threshold))
    if has_variance(X):
        assert_mean(draws, risk.allocate(X, 0, above=threshold))
