"""Rows under limits, thresholds, exposure and weights, and laws that are not made of atoms."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from gammaconv import (
    AccuracyWarning,
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    diagnostics,
    estimation,
)
from gammaconv.diagnostics import goodness_of_fit
from gammaconv.estimation._rows.recording import with_unseen_limits
from gammaconv.estimation._rows.terms import Terms

SHAPES, SCALES = np.array([1.0, 0.7, 0.5]), np.array([[2.0, 1.0], [1.0, 0.0], [0.0, 1.0]])
X = MultivariateGammaConvolution(SHAPES, SCALES, names=["fire", "theft"])
Y = GammaConvolution([1.0], [1.0])
TERMS = ["limits", "recorded_above", "total_above", "exposure", "weights"]


def recorded(option, size, seed):
    """Return rows of X under one kind of terms, drawn without the package, and that option."""
    rng = np.random.default_rng(seed)
    varied = rng.choice([0.1, 1.0, 5.0], size)
    exposure = varied if option == "exposure" else np.ones(size)
    tries = rng.gamma(np.outer(exposure, SHAPES), size=(150, size, 3)) @ SCALES
    tested = {"recorded_above": tries[..., 0], "total_above": tries.sum(axis=2)}.get(option)
    rows = tries[0 if tested is None else (tested > varied).argmax(axis=0), np.arange(size)]
    if option == "limits":
        rows[:, 0] = np.minimum(rows[:, 0], varied)
    if option == "weights" and seed % 2:
        varied = np.ceil(varied)
    return rows, {option: {"fire": varied} if option in TERMS[:2] else varied}


@pytest.mark.parametrize("option", TERMS)
def test_pvalues_are_uniform_under_each_kind_of_terms(option):
    values = []
    for seed in range(60):
        rows, terms = recorded(option, 100, seed)
        method = "projections" if seed % 3 else "multivariate"
        values.append(goodness_of_fit(X, rows, method, 3, seed, **terms).cvm_pvalue)
    counts = np.bincount(np.round(4 * np.array(values)).astype(int), minlength=5)[1:]
    assert stats.chisquare(counts).pvalue > 1e-3


@pytest.mark.parametrize("method", ["multivariate", "projections"])
@pytest.mark.parametrize("option", TERMS)
def test_a_wrong_model_is_rejected_under_each_kind_of_terms(option, method):
    rows, terms = recorded(option, 1000, 0)
    assert goodness_of_fit(X * [1, 1.7], rows, method, 19, 0, **terms).ks_pvalue == 0.05


def test_counts_of_equal_rows_are_those_rows():
    law = LevyConvolution(bases.PoissonGamma(), [0.3], [1.0])
    values, counts = np.unique(law.rvs(2000, rng=0), return_counts=True)
    test = goodness_of_fit(law, values, weights=counts, n_resamples=19, rng=0)
    assert (test.n_rows, test.ks_pvalue > 0.05) == (2000, True)
    counts[0] *= 1.5
    assert goodness_of_fit(law, values, weights=counts, n_resamples=19, rng=0).ks_pvalue == 0.05


@pytest.fixture(scope="module")
def capped():
    rows, terms = recorded("limits", 600, 0)
    return estimation.fit(rows, names=X.names, rng=0, **terms), rows, terms


def test_a_fit_brings_its_own_terms(capped):
    result, rows, terms = capped
    options = {"n_resamples": 19, "rng": 0}
    test = goodness_of_fit(result, rows, **options)
    assert test == goodness_of_fit(result.distribution, rows, **options, **terms)
    assert test.ks_statistic < 0.1 < goodness_of_fit(X, rows, **options).ks_statistic
    others, own = recorded("limits", 500, 2)
    assert goodness_of_fit(result, others, **options).ks_statistic < 0.12
    assert goodness_of_fit(result, others, **options, **own).ks_statistic < 0.12
    with pytest.raises(ValueError, match="give limits="):
        goodness_of_fit(result, others, weights=2)


def test_refitting_repeats_the_terms(capped, monkeypatch):
    (result, rows, terms), calls = capped, []
    monkeypatch.setattr(estimation, "fit", lambda *given, **kw: calls.append((*given, kw)) or X)
    goodness_of_fit(result, rows, n_resamples=1, rng=0, refit=True)
    ((sample, options),) = calls
    np.testing.assert_array_equal(options["limits"][:, 0], terms["limits"]["fire"])
    assert (sample <= options["limits"]).all()


@pytest.mark.parametrize("option", TERMS)
def test_quantiles_follow_the_diagonal(option):
    rows, terms = recorded(option, 2000, 0)
    ax = diagnostics.plot_marginal_qq(X, rows, columns="theft", ax=Figure().gca(), **terms)
    expected, observed = ax.lines[-1].get_data()
    np.testing.assert_allclose(observed[-45:-25], expected[-45:-25], rtol=0.2)


def test_the_tail_is_that_of_recorded_claims_and_also_without_limits():
    rows = np.minimum(1 + Y.rvs(300, rng=0), 3)
    ax = diagnostics.plot_total_tail(Y, rows, limits=3, recorded_above=1, ax=Figure().gca())
    (x, capped), (_, free) = (line.get_data() for line in ax.lines[1:])
    np.testing.assert_allclose(free, np.exp(1 - x), atol=0.005)
    np.testing.assert_allclose(capped, np.exp(1 - x) * (x < 3), atol=0.005)


def test_a_threshold_out_of_reach():
    with pytest.warns(AccuracyWarning, match="hardly ever reaches some"):
        goodness_of_fit(Y, [1, 2, 91], "projections", 1, recorded_above=[0, 0, 90])
    with pytest.raises(ValueError, match="check their units"):
        goodness_of_fit(Y, [91, 92], recorded_above=90)


@pytest.mark.parametrize(
    "law",
    [X.compound(3), X.compound(2) + X, GeneralizedChiSquare([1, -2], normal_sd=1)],
    ids=lambda law: type(law).__name__,
)
def test_any_law_is_served(law):
    rows = law.rvs(300, rng=0)
    assert goodness_of_fit(law, rows, n_resamples=19, rng=0).ks_pvalue > 0.05
    assert goodness_of_fit(law, 2 * rows, n_resamples=19, rng=0).cvm_pvalue == 0.05
    ax = diagnostics.plot_total_density(law, rows, ax=Figure().gca())
    heights, edges, _ = ax.patches[0].get_data()
    widths = np.diff(np.log10(edges) if ax.get_xscale() == "log" else edges)
    assert heights @ widths == pytest.approx(np.mean(rows != 0))


@pytest.mark.parametrize(
    ("law", "terms", "message"),
    [
        (Y, {"limits": 1.5}, "above its limit of 1.5, in row 1"),
        (Y, {"weights": [1, -1, 1]}, "weights has -1"),
        (Y, {"weights": [1, 0, 0]}, "at least 2 rows with a weight"),
        (Y, {"exposure": [1, 2]}, "one for each of the 3 rows"),
        (Y.compound(2), {"exposure": 2}, "a Compound has none"),
    ],
)
def test_bad_terms(law, terms, message):
    with pytest.raises(ValueError, match=message):
        diagnostics.plot_total_tail(law, [1, 2, 3], **terms)


def test_a_misspelt_keyword_is_refused():
    with pytest.raises(TypeError, match="'limit'"):
        diagnostics.plot_total_tail(Y, [1, 2, 3], limit=3)


def test_limits_that_only_the_capped_rows_show_are_estimated_for_the_others():
    rng, law = np.random.default_rng(0), GammaConvolution([1.0], [10.0])
    limits = rng.choice([0, 5, 15, np.inf], (4000, 1), p=[0.1, 0.3, 0.4, 0.2])
    paid = np.minimum(law.rvs((4000, 1), rng=rng), limits)
    shown = np.where(paid == limits, limits, np.inf)
    drawn = with_unseen_limits(Terms(shown), paid, rng).limits
    assert ((drawn == paid) == (limits == paid)).all()
    assert (drawn >= paid).all()
    shares = np.unique(drawn, return_counts=True)[1] / 4000
    np.testing.assert_allclose(shares, [0.1, 0.3, 0.4, 0.2], atol=0.025)
    assert with_unseen_limits(Terms(limits), paid, rng).limits is limits
    assert goodness_of_fit(law, paid, limits=shown, n_resamples=1, rng=0).ks_statistic < 0.03
