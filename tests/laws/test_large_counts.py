"""Counts and shapes at which scipy's and NumPy's own functions go wrong."""

import mpmath
import numpy as np
import pytest
from scipy import special, stats

from gammaconv import (
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    Mixture,
    MultivariateGammaConvolution,
    bases,
)

# Its first column counts the claims.
COUNTER = MultivariateGammaConvolution([1.0], [[0.0, 1.0]], loc=[1.0, 0.0])
LEVELS = np.array([1e-12, 1e-6, 0.013, 0.31, 0.503, 0.97, 1 - 1e-9])


def count_quantiles(counts, levels):
    u = np.column_stack([levels, np.full(len(levels), 0.5)])
    return COUNTER.compound(counts).from_uniform(u)[:, 0]


@pytest.mark.parametrize(
    "counts",
    [
        stats.poisson(3.5, loc=2),
        stats.poisson(40_000),
        stats.binom(12, 0.3),
        stats.binom(10**8, 0.2),
        stats.nbinom(0.4, 1e-5),
        stats.nbinom(5e6, 0.3),
        stats.geom(0.02),
        stats.betabinom(50, 2, 10),
    ],
    ids=lambda counts: f"{counts.dist.name}{counts.args}",
)
def test_a_count_from_a_uniform_number_is_its_quantile(counts):
    numbers = count_quantiles(counts, LEVELS)
    assert (counts.cdf(numbers - 1) < LEVELS).all()
    assert (counts.cdf(numbers) >= LEVELS).all()


@pytest.mark.parametrize("counts", [stats.betabinom(50, 2, 2), stats.randint(10, 69)])
def test_the_ends_of_the_uniform_numbers_give_the_ends_of_a_table(counts):
    assert tuple(count_quantiles(counts, [0.0, 1.0])) == counts.support()


@pytest.mark.parametrize("mean", [3e10, 1e15])
def test_quantiles_of_a_vast_poisson_count(mean):
    scores = (count_quantiles(mean, LEVELS) - mean) / np.sqrt(mean)
    assert scores == pytest.approx(special.ndtri(LEVELS), abs=1e-4)


def test_a_vast_count_chooses_among_cases():
    claim = Mixture([COUNTER, COUNTER * 0], [0.3, 0.7]).compound(1e14)
    rows = claim.from_uniform(np.random.default_rng(0).random((2000, claim.n_uniforms)))
    assert stats.kstest((rows[:, 0] - 3e13) / np.sqrt(3e13), "norm").pvalue > 0.001


def test_a_law_is_not_known_by_its_name():
    class ZeroTruncated(stats.rv_discrete):
        def _pmf(self, k, mu):
            return stats.poisson.pmf(k, mu) / -np.expm1(-mu)

    year = GammaConvolution(1, 1).compound(ZeroTruncated(a=1, name="poisson")(0.5))
    plain = GammaConvolution(1, 1).compound(0.5)
    assert year.mean() == pytest.approx(0.5 / -np.expm1(-0.5))
    assert year.sf([0.3, 50]) == pytest.approx(plain.sf([0.3, 50]) / plain.sf(0), rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "law",
    [
        GeneralizedChiSquare([1.0], 1, 1e20),
        GeneralizedChiSquare([1.0], 0, 1e17),
        LevyConvolution(bases.PoissonGamma(50.0), [1e16], [1.0]),
        LevyConvolution(bases.PoissonGamma(), [1e20], [1.0]),
        GammaConvolution(100, 1).compound(1e15),
        GammaConvolution(100, 1).compound(stats.binom(1e20, 1e-6)),
        GammaConvolution(100, 1).compound(stats.binom(1e20, 1e-16)),
    ],
    ids=repr,
)
def test_draws_of_vast_counts(law):
    scores = (law.rvs(40_000, rng=0) - law.mean()) / law.std()
    assert [scores.mean(), scores.std()] == pytest.approx([0, 1], abs=0.012)


def gamma_cdf(shape, x):
    """Return the cdf far below the mean, as an integral over the distance below x."""
    with mpmath.workdps(40):
        shape, x = mpmath.mpf(shape), mpmath.mpf(x)
        decay = (shape - 1) / x - 1
        area = mpmath.quad(
            lambda t: mpmath.exp((shape - 1) * mpmath.log1p(-t / x) + t),
            [step / decay for step in (0, 1, 4, 16, 64)],
        )
        return float(area * mpmath.exp((shape - 1) * mpmath.log(x) - x - mpmath.loggamma(shape)))


@pytest.mark.parametrize("shape", [1.1e5, 1e6, 1e8, 1e12])
def test_the_lower_tail_of_a_large_shape(shape):
    X = MultivariateGammaConvolution([shape], [[1.0, 2.0]])
    levels = np.array([1e-250, 1e-15, 1e-6])
    draws = X.from_uniform(levels[:, None])[:, 0]
    assert [gamma_cdf(shape, x) for x in draws] == pytest.approx(levels, rel=1e-8, abs=0)
    series = X.marginal(0).cdf(draws, method="series")
    assert series == pytest.approx([gamma_cdf(shape, x) for x in draws], rel=1e-11, abs=0)
