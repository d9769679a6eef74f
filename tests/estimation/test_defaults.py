"""Zeros, constants, limits and weights that a user meets with no option to mend them."""

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gammaconv import (
    LevyConvolution,
    MultivariateGammaConvolution,
    PoorFitWarning,
    bases,
    diagnostics,
    load,
    risk,
    save,
)
from gammaconv.estimation import bootstrap, cross_validate, fit

rng = np.random.default_rng(0)
ROWS = rng.gamma(2, size=(400, 2)) + rng.gamma(1, size=(400, 1))
WITH_CONSTANTS = np.column_stack([np.zeros(400), ROWS[:, 0], np.full(400, 7.0), ROWS[:, 1]])
PERILS = LevyConvolution(bases.PoissonGamma(), [0.3, 2, 0.2], [[9, 0], [0, 1], [3, 2]])


def test_zeros_need_no_option():
    rows = PERILS.rvs(4000, rng=0)
    X = fit(rows, rng=0).distribution
    assert_allclose(risk.allocate(X, 0.99), risk.allocate(PERILS, 0.99), rtol=0.25)
    assert_allclose(X.marginal(0).cdf(0), np.exp(-0.5), atol=0.02)
    assert bootstrap(rows[:500], 2, rng=0).distributions[1].marginal(0).cdf(0) > 0.5
    few = {"order": 8, "lasso": 0, "n_atoms": 4, "folds": 2, "rng": 0}
    losses = [cross_validate(rows[:500], **few, **base).losses for base in ({}, {"base": "auto"})]
    assert_array_equal(*losses)


def test_without_a_base_a_refit_stays_a_gamma_one():
    with pytest.warns(PoorFitWarning, match="zeros"):
        result = fit(PERILS.rvs(200, rng=0), base=None, rng=0)
    assert type(result.distribution) is MultivariateGammaConvolution
    rows = PERILS.rvs(200, rng=0)
    test = diagnostics.goodness_of_fit(result, rows, n_resamples=4, refit=True, rng=0)
    assert test.ks_pvalue == 0.2


@pytest.mark.parametrize("options", [{}, {"total_above": 7.0}, {"limits": {1: 99}}])
def test_a_constant_column_is_fitted_as_that_constant(options, tmp_path):
    result = fit(WITH_CONSTANTS, rng=0, **options)
    X = result.distribution
    assert_array_equal(X.rvs(3, rng=0)[:, [0, 2]], [[0, 7]] * 3)
    assert_allclose(X.mean(), WITH_CONSTANTS.mean(axis=0), rtol=0.05)
    assert_array_equal(risk.allocate(X, 0.99)[[0, 2]], [0, 7])
    assert "column 0 at 0, column 2 at 7" in result.summary()
    assert "column 1 and column 3" in result.summary()
    save(result, tmp_path / "model.json")
    assert load(tmp_path / "model.json") == X


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
def test_a_method_of_the_paper_takes_constants():
    X = fit(WITH_CONSTANTS, method="laguerre", rng=0).distribution
    assert (X.var() > 0).tolist() == [False, True, False, True]
    assert_array_equal(X.rvs(3, rng=0)[:, [0, 2]], [[0, 7]] * 3)


def test_constants_in_dask_in_resamples_and_in_folds():
    X = fit(WITH_CONSTANTS, rng=0).distribution
    lazy = fit(da.from_array(WITH_CONSTANTS, chunks=(150, 4)), rng=0).distribution
    assert_allclose(lazy.mean(), X.mean(), rtol=1e-6)
    boot = bootstrap(WITH_CONSTANTS, 19, rng=0)
    low, high = boot.interval(lambda law: law.mean())
    assert_array_equal((low < high), [False, True, False, True])
    found = cross_validate(WITH_CONSTANTS, order=8, lasso=0, n_atoms=[1, 8], folds=2, rng=0)
    assert found.best["n_atoms"] == 8


def test_the_checks_and_the_report_take_constants():
    result = fit(pd.DataFrame(WITH_CONSTANTS, columns=list("abcd")), rng=0)
    test = diagnostics.goodness_of_fit(result, WITH_CONSTANTS, n_resamples=19, rng=0)
    assert test.ks_pvalue > 0.05


def test_a_table_of_constants_alone():
    assert fit(np.zeros(20)).distribution.ppf(0.999) == 0
    assert_array_equal(fit(np.full((20, 2), 6.0), exposure=2).distribution.mean(), [3, 3])


def test_a_column_that_only_seems_constant_is_refused():
    with pytest.raises(ValueError, match="column 2 is constant at its limit"):
        fit(WITH_CONSTANTS, limits={2: 7})
    with pytest.raises(ValueError, match="column 2 is constant, 7 whatever the exposure"):
        fit(WITH_CONSTANTS, exposure=1 + np.arange(400) % 2)


CLAIMS = rng.lognormal(7, 1.2, 2000).round(2)
LIMITS = rng.choice([2500.0, 5000.0], 2000)


@pytest.mark.parametrize("gap", [0.01, 1.0, -0.01])
def test_a_value_that_rounding_parts_from_its_limit_is_capped(gap):
    expected = fit(np.minimum(CLAIMS, LIMITS), limits=LIMITS, rng=0).distribution
    paid = np.where(CLAIMS < LIMITS, CLAIMS, LIMITS - gap)
    result = fit(paid, limits=LIMITS, rng=0)
    assert result.distribution == expected
    assert diagnostics.goodness_of_fit(result, paid, n_resamples=19, rng=0).ks_pvalue > 0.05


def test_many_values_one_amount_under_their_limits_are_named():
    with pytest.warns(PoorFitWarning, match="poor: column 0 has .* exactly 250 under their limits"):
        fit(np.minimum(CLAIMS, LIMITS - 250), limits=LIMITS, rng=0)


@pytest.mark.parametrize("heavy", [0, ROWS.sum(axis=1).argmax()])
def test_one_row_that_outweighs_all_others_is_named(heavy):
    weights = np.where(np.arange(400) == heavy, 1e7, 1)
    with pytest.raises(ValueError, match="one row has the weight 10000000 and the others 399"):
        fit(ROWS, weights=weights)


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
@pytest.mark.parametrize("weight", [1e7, 1e9])
def test_rare_claims_among_policies_without_any_keep_their_mean(weight):
    rows, weights = np.vstack([[0, 0], ROWS]), np.append(weight, np.ones(400))
    X = fit(rows, weights=weights, rng=0).distribution
    assert_allclose(X.mean(), np.average(rows, 0, weights), rtol=0.1)


def test_a_bootstrap_starts_from_the_fit_that_the_same_defaults_give():
    assert bootstrap(ROWS, 2, rng=0).result.options == fit(ROWS, rng=0).options
