import numpy as np
import pytest
from scipy import stats

from gammaconv import GammaConvolution, MultivariateGammaConvolution
from gammaconv._support.digits import deserved
from gammaconv.diagnostics._estimates import Estimator, estimate
from gammaconv.estimation._rows.recording import common_threshold
from gammaconv.estimation._rows.terms import Terms
from gammaconv.insurance import Layer, Year

X = MultivariateGammaConvolution([0.1, 2.0, 0.5], [[8.0, 0.0], [0.0, 1.0], [1.0, 1.0]])
Y = GammaConvolution([1.0], [2.0])


@pytest.mark.parametrize(
    ("numbers", "texts"),
    [
        ((1_234_567, 980_123, 4_100_456), ("1,200,000", "980,000", "4,100,000")),
        ((1234.567, 1233.21, 1235.99), ("1,234.6", "1,233.2", "1,236.0")),
        ((0.0999, 0.00123, 0.5), ("0.10", "0.0012", "0.50")),
        ((-26.3, -41.2, 0), ("-26", "-41", "0")),
        ((12_345, 999.9, np.inf), ("12,300", "1,000", "infinite")),
        ((17_234_567, 17_230_000, 17_240_000, 0.002), ("17,200,000", "17,200,000", "17,200,000")),
        ((17_234_567, np.nan, np.nan, 0.04), ("17,000,000", "-", "-")),
        ((1.2345e30,), ("1.23e+30", "-", "-")),
    ],
)
def test_figures_keep_the_digits_that_they_deserve(numbers, texts):
    assert deserved(*numbers) == texts


def test_an_exponential_claim_above_a_threshold_with_intervals():
    resamples = [Y * k for k in range(1, 20)]
    estimators = [Estimator(Year(Y, above=5), [0.99], rough=rough) for rough in (False, True)]
    total, rough = (found.views["gross"].part(0)[:3] for found in estimate(estimators, resamples))
    excess = 2 * np.array([1, np.log(100), 1 + np.log(100)])
    np.testing.assert_allclose(total, 5 + np.outer([1, 1, 19], excess))
    np.testing.assert_allclose(rough, total, rtol=0.01)


@pytest.mark.parametrize(
    ("counts", "above"),
    [(stats.poisson(3), None), (stats.nbinom(1, 0.25), 4.0)],
    ids=["all", "above"],
)
def test_a_year_and_its_split_agree_with_simulation(counts, above):
    rng, years = np.random.default_rng(0), 150_000
    owners = np.repeat(np.arange(years), counts.rvs(years, random_state=rng))
    claims = X.rvs(4 * len(owners), rng=rng)
    claims = claims[claims.sum(axis=1) > (above or 0)][: len(owners)]
    sums = np.column_stack([np.bincount(owners, column, years) for column in claims.T])
    worst = sums[np.argsort(sums.sum(axis=1))[-years // 20 :]]
    found = Estimator(Year(X, counts, above=above), [0.95]).result().views["gross"].value
    expected = [sums.sum() / years, worst[0].sum(), worst.sum(axis=1).mean()]
    np.testing.assert_allclose(found[0], expected, rtol=0.015)
    np.testing.assert_allclose(found[1:].T[::2], [sums.mean(0), worst.mean(0)], rtol=0.02)


@pytest.mark.parametrize("counts", [5, stats.nbinom(2, 0.3), stats.binom(3, 0.5)])
def test_the_split_above_a_tiny_threshold_is_the_exact_one(counts):
    years = (Year(X, counts, above=above) for above in (1e-3, None))
    banded, exact = (
        Estimator(year, [0.995]).result().shares["gross"].value[:, ::2] for year in years
    )
    np.testing.assert_allclose(banded, exact, atol=1e-3)


@pytest.mark.parametrize(
    ("terms", "expected"),
    [
        (Terms(total_above=np.ones(2)), 1),
        (Terms(recorded_above=np.full((2, 1), 3.0), total_above=np.ones(2)), 3),
        (Terms(total_above=np.array([1.0, 2.0])), None),
        (Terms(recorded_above=np.ones((2, 2))), None),
        (Terms(limits=np.ones((2, 1))), None),
    ],
)
def test_common_threshold(terms, expected):
    assert common_threshold(terms) == expected


@pytest.mark.parametrize("policies", [[], [Layer(3)]])
def test_rough_intervals_of_a_year_and_of_its_claim_are_the_exact_ones(policies):
    year, found = Year(X, 5, policies), []
    resamples = [X * [k, 1 / k] for k in np.linspace(0.5, 2, 19)]
    for rough in (True, False):
        one = Estimator(Year(X), [0.99], columns=[0, 1], rough=rough)
        estimators = [Estimator(year, [0.99]), one] if rough else [one]
        row = estimate(estimators, resamples)[-1]
        found.append([each[:3] for each in (row.views["gross"].part(0), *row.columns.values())])
    np.testing.assert_allclose(*found, rtol=0.02)
