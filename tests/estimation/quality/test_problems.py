"""A poor fit says so, with the right cause and its cure; a good one is silent."""

import re

import numpy as np
import pytest
from scipy import sparse, stats

from gammaconv import LevyConvolution, MultivariateGammaConvolution, PoorFitWarning, bases
from gammaconv.estimation import fit
from gammaconv.estimation._quality.comparison import PilotComparison
from gammaconv.estimation._quality.dependence import Dependence
from gammaconv.estimation._quality.layers import layer_problems
from gammaconv.estimation._rows.source import as_rows
from gammaconv.estimation._rows.survey import survey


def ordinary(rows=2000):
    rng = np.random.default_rng(0)
    return rng.gamma(2, size=(rows, 3)) + rng.gamma(1, size=(rows, 1))


@pytest.mark.parametrize(
    ("column", "cause"),
    [
        (lambda x, u: x[:, 1] * (u < 0.7), 'column "b" .* exact zeros.*base="auto"'),
        (lambda x, u: x[:, 1] + 12 * (u < 0.4), 'column "b" .* two modes'),
        (lambda x, u: np.minimum(x[:, 1], 9), 'column "b" .* largest value, 9, .* limits='),
        (lambda x, u: np.minimum(x[:, 1], 4), 'poor: column "b" .* largest value, 4, .* limits='),
        (lambda x, u: 5 / u**0.3, 'column "b" starts abruptly at 5.* recorded_above='),
        (lambda x, u: u**0.2, 'column "b" .* left skew'),
        (lambda x, u: u + 3 / x[:, 0], 'column "a" and column "b" have negative dependence'),
        (lambda x, u: x[:, 0].max() - x[:, 0], "negative dependence"),
        (lambda x, u: np.where(u == u.max(), 1e9, x[:, 1]), "TVaR .* stand far apart"),
    ],
)
def test_a_poor_fit_names_its_cause(column, cause):
    data = ordinary()[:, :2]
    data[:, 1] = column(data, np.random.default_rng(1).random(len(data)))
    with pytest.warns(PoorFitWarning, match=cause):
        result = fit(data, names=["a", "b"], base=None, rng=0)
    assert result.problems[0] in result.summary()


def test_a_base_with_zeros_is_not_advised_to_itself():
    base = bases.PoissonGamma()
    data = LevyConvolution(base, [0.7, 0.7], np.eye(2)).rvs(1000, rng=0)
    with pytest.warns(PoorFitWarning, match="the total starts abruptly at 1.* total_above="):
        result = fit(data[data.sum(axis=1) > 1], base=base, rng=0)
    assert "PoissonGamma" not in result.summary()


def test_too_few_atoms_for_the_dependence_is_reported():
    with pytest.warns(PoorFitWarning, match="too few shared atoms"):
        fit(np.random.default_rng(0).gamma(2, size=(1000, 2)), n_atoms=1, rng=0)


@pytest.mark.parametrize("seed", range(8))
def test_data_from_the_class_is_not_called_poor(seed):
    rng = np.random.default_rng(seed)
    scales = rng.lognormal(0, 1.5, (6, 3)) * (rng.random((6, 3)) < 0.6) + np.eye(6, 3)
    truth = MultivariateGammaConvolution(10 ** rng.uniform(-1.3, 1, 6), scales)
    assert fit(truth.rvs([30, 300, 3000, 30_000][seed % 4], rng=rng), rng=rng).problems == ()


def test_whole_numbers_are_no_limit_and_no_threshold():
    assert fit(np.ceil(10 * ordinary()), rng=0).problems == ()


@pytest.mark.parametrize(("scale", "is_poor"), [(1.0, False), (0.75, True), (1.3, True)])
def test_a_mean_that_is_off_is_a_poor_fit_though_the_cdf_is_close(scale, is_poor):
    rng, truth = np.random.default_rng(0), LevyConvolution(bases.PoissonGamma(9), [0.04], [[1.0]])
    seen = survey(as_rows(truth.rvs(20_000, rng=rng)), rng)
    found = layer_problems(PilotComparison(truth * scale, seen, None, False, rng))
    assert ("missed mean" in [note.kind for _, note in found]) == is_poor


def test_a_column_that_is_the_total_of_others():
    data = ordinary()
    with pytest.warns(PoorFitWarning, match='"all" is the sum of .* twice'):
        fit(np.column_stack([data, data.sum(axis=1)]), names=["a", "b", "c", "all"], rng=0)


def test_the_summary_gives_the_worst_contrast():
    rng = np.random.default_rng(0)
    common = rng.gamma(3, size=(3000, 1))
    data = common * rng.lognormal(0, 0.15, (3000, 2)) ** rng.choice([0, 1], (3000, 1))
    with pytest.warns(PoorFitWarning, match="do not rely"):
        result = fit(data, names=["a", "b"], rng=0)
    gap = float(re.search(r'"a" and column "b" is off by ([\d.]+)', result.summary())[1])
    weights = [1, -1] / (np.median(data, axis=0) - data.min(axis=0))
    draws = result.distribution.rvs(50_000, rng=1)
    assert gap == pytest.approx(stats.ks_2samp(data @ weights, draws @ weights).statistic, abs=0.03)
    assert gap > 0.08
    assert "do not rely" in result.problems[0]
    assert "do not rely" not in fit(ordinary(), rng=0).summary()


def test_limits_that_only_the_capped_rows_show_are_no_second_mode():
    rng = np.random.default_rng(0)
    limits = rng.choice([5e3, 2e4, 1e5], 3000)
    paid = np.minimum(rng.lognormal(8, 1.2, 3000), limits)
    assert fit(paid, limits={0: np.where(paid == limits, limits, np.inf)}, rng=0).problems == ()


def test_a_pair_far_apart_in_a_wide_table_is_checked_too():
    rng, dim = np.random.default_rng(0), 2100
    common = np.isin(np.arange(dim), [3, 2090])
    model = MultivariateGammaConvolution(
        np.append(0.35, 1 - 0.35 * common), sparse.vstack([common[None], sparse.eye_array(dim)])
    )
    seen = survey(as_rows(rng.exponential(size=(1500, dim))), rng)
    found = Dependence(PilotComparison(model, seen, None, False, rng)).missed_pairs()
    assert [note[:24] for _, note in found] == ["column 3 and column 2090"]
