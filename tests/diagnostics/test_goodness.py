import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from gammaconv import (
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    PoorFitWarning,
    bases,
    estimation,
)
from gammaconv._support.alerts import warn
from gammaconv.diagnostics import goodness_of_fit

SHAPES, SCALES = [1.0, 0.7, 0.5], [[2.0, 1.0], [1.0, 0.0], [0.0, 1.0]]
X = MultivariateGammaConvolution(SHAPES, SCALES, names=["fire", "theft"])
SPARSE_CLAIMS = LevyConvolution(bases.PoissonGamma(), SHAPES, SCALES, loc=[0.0, 0.1])
METHODS = ["multivariate", "projections"]


def pvalues(*args, **options):
    result = goodness_of_fit(*args, **options)
    return result.ks_pvalue, result.cvm_pvalue


def assert_uniform(values, n_resamples):
    for column in np.transpose(values):
        ranks = np.round(column * (n_resamples + 1)).astype(int) - 1
        assert stats.chisquare(np.bincount(ranks, minlength=n_resamples + 1)).pvalue > 1e-3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [X, SPARSE_CLAIMS], ids=["continuous", "ties"])
def test_pvalues_are_uniform_even_if_data_and_test_share_a_seed(model, method):
    values = [pvalues(model, model.rvs(80, rng=k), method, 4, rng=k) for k in range(75)]
    assert_uniform(values, 4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", [X, SPARSE_CLAIMS], ids=["continuous", "ties"])
def test_detects_shuffled_columns_and_a_wrong_margin(model, method):
    rows = model.rvs(1000, rng=0)
    for wrong in (np.random.default_rng(0).permuted(rows, axis=0), rows * [1.6, 1]):
        assert pvalues(model, wrong, method, 49, rng=0) == (0.02, 0.02)


@pytest.mark.parametrize("method", METHODS)
def test_exact_zeros_differ_from_tiny_values(method):
    rows = SPARSE_CLAIMS.rvs(500, rng=0) + 1e-9
    assert pvalues(SPARSE_CLAIMS, rows, method, 49, rng=0) == (0.02, 0.02)


@pytest.mark.parametrize("method", METHODS)
def test_one_column_agrees_with_the_classical_statistics(method):
    rows, exact = stats.gamma(2.5).rvs(2000, random_state=0), stats.gamma(2).cdf
    result = goodness_of_fit(GammaConvolution([2], [1]), rows, method, 1, rng=0)
    cvm = stats.cramervonmises(rows, exact).statistic / len(rows)
    assert result.ks_statistic == pytest.approx(stats.kstest(rows, exact).statistic, rel=0.1)
    assert result.cvm_statistic == pytest.approx(cvm, rel=0.2)


@pytest.mark.parametrize("method", METHODS)
def test_degenerate_and_overflowing_models_accept_their_own_rows(method):
    constant = MultivariateGammaConvolution([0.0], [[1.0, 1.0]], loc=[0.0, 3.0])
    assert pvalues(constant, constant.rvs(10), method, 9, rng=0) == (1, 1)
    wild = LevyConvolution(bases.Stable(0.005), SHAPES, SCALES)
    assert min(pvalues(wild, wild, method, 49, rng=0, size=100)) > 0.02


def test_two_thousand_columns_with_dependence_only_inside_pairs():
    scales = sparse.vstack([sparse.kron(sparse.eye(1000), np.ones((1, 2))), sparse.eye(2000)])
    model = MultivariateGammaConvolution(np.ones(3000), scales)
    rows = model.rvs(400, rng=0)
    result = goodness_of_fit(model, rows, n_resamples=19, rng=0)
    assert result.method == "projections"
    assert min(result.ks_pvalue, result.cvm_pvalue) > 0.05
    shuffled = np.random.default_rng(0).permuted(rows, axis=0)
    rows[:, 1234] *= 2
    for wrong in (shuffled, rows):
        assert pvalues(model, wrong, n_resamples=19, rng=0) == (0.05, 0.05)


def test_against_another_model():
    result = goodness_of_fit(X, X + 2, rng=0)
    assert (result.method, result.n_rows, result.ks_pvalue) == ("multivariate", 1000, 0.005)
    assert min(pvalues(X, X.marginal(["theft", "fire"]), n_resamples=49, rng=0)) > 0.02


def fit_exponential(sample):
    assert sample.ndim == 1
    warn("by chance", PoorFitWarning)
    return GammaConvolution([1], [sample.mean()])


def test_refitting_mends_the_conservative_test():
    plain, refitted = [], []
    for seed, rows in enumerate(np.random.default_rng(0).exponential(size=(60, 50))):
        fitted = GammaConvolution([1], [rows.mean()])
        plain.append(pvalues(fitted, rows, n_resamples=3, rng=seed))
        refitted.append(pvalues(fitted, rows, n_resamples=3, rng=seed, refit=fit_exponential))
    assert_uniform(refitted, 3)
    assert np.mean(plain) > np.mean(refitted) + 0.08


@pytest.mark.parametrize(
    "options", [{}, {"base": bases.PoissonGamma()}, {"method": "sgd"}], ids=str
)
def test_default_refit_repeats_the_base_and_the_method(options, monkeypatch):
    model, calls = SPARSE_CLAIMS if "base" in options else X, []
    result = estimation.FitResult(model, options.get("method", "sketch"), True, np.ones(1), (), ())

    def fit(sample, method, base, **others):
        calls.append((sample.shape, method, base))
        return result

    monkeypatch.setattr(estimation, "fit", fit)
    goodness_of_fit(result, model.rvs(30, rng=0), n_resamples=2, refit=True)
    assert calls == [((30, 2), result.method, options.get("base"))] * 2


def test_default_refit_rejects_data_outside_the_class():
    rows = np.random.default_rng(0).choice([1.0, 5.0], 200)
    assert pvalues(X.sum(), rows, n_resamples=3, rng=0, refit=True) == (0.25, 0.25)


def test_columns_are_matched_by_name():
    rows = X.rvs(100, rng=0)
    frame = pd.DataFrame({"theft": rows[:, 1], "other": np.nan, "fire": rows[:, 0]})
    expected = goodness_of_fit(X, rows, n_resamples=9, rng=0)
    for data in (frame, pd.DataFrame(rows), rows.tolist()):
        assert goodness_of_fit(X, data, n_resamples=9, rng=0) == expected


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"X": stats.gamma(1)}, "X must be a gammaconv distribution"),
        ({"data": np.ones((5, 3))}, "the model's 2 columns"),
        ({"data": {"fire": [1, 2], "flood": [1, 2]}}, 'lacks the model\'s column "theft"'),
        ({"data": [[1, 2], [3, -4]]}, '"theft" has 1 negative'),
        ({"data": np.empty((0, 2))}, "at least 2 rows"),
        ({"method": "exact"}, "method must be one of"),
        ({"n_resamples": 0}, "n_resamples must be"),
        ({"size": 10}, "size is for when data is a model"),
        ({"data": X, "refit": True}, "refit needs the rows"),
        ({"refit": "yes"}, "refit must be"),
        ({"refit": np.mean}, "the result of refit must be"),
        ({"refit": lambda rows: X.sum()}, "a model of 2 columns"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(ValueError, match=message):
        goodness_of_fit(**{"X": X, "data": np.ones((5, 2)), **change})
