"""Sums of a law with no lower bound and one of another kind."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from gammaconv import (
    AccuracyWarning,
    GammaConvolution,
    GeneralizedChiSquare,
    IndependentSum,
    LevyConvolution,
    bases,
    risk,
)

EXPONENTIAL = GammaConvolution(1, 1)
NORMAL = GeneralizedChiSquare([], normal_sd=1)


def logs(law, x):
    with np.errstate(divide="ignore"):
        log_stop_loss = np.log(risk.stop_loss(law, x))
    return np.array([law.logcdf(x), law.logsf(x), law.logpdf(x), log_stop_loss])


@pytest.mark.parametrize(
    ("shape", "signed", "x"),
    [
        (1.0, GeneralizedChiSquare([1, -1]), [-300, -1e-9, 0.7, 60]),
        (0.3, 1e-4 * NORMAL, [-2e-3, 0, 1e-4, 30]),
        (0.02, GammaConvolution(0.01, 1) - GammaConvolution(0.02, 3), [-50, -1e-90, 1e-20, 9]),
    ],
)
def test_a_year_plus_a_signed_law_is_a_series_over_the_count(shape, signed, x):
    counts = stats.binom(4, 0.3)
    terms = [counts.logpmf(n) + logs(signed + GammaConvolution(n * shape, 1), x) for n in range(5)]
    total = GammaConvolution(shape, 1).compound(counts) + signed
    assert_allclose(logs(total, x), special.logsumexp(terms, axis=0), rtol=0, atol=1e-9)


def test_the_lower_tail_of_a_year_less_an_exponential_is_exponential():
    # For x <= 0, P(Y - E <= x) = exp(x) E exp(-Y), and E exp(-Y) = exp(-1).
    total, x = EXPONENTIAL.compound(2) - EXPONENTIAL, np.array([-1e4, -30, 0])
    assert_allclose(total.logcdf(x), x - 1, rtol=1e-11)
    assert_allclose(total.ppf(np.exp([-200, -2])), [-199, -1], rtol=1e-10)
    assert total.sf(1e300) == 0
    with pytest.warns(AccuracyWarning):
        total.logsf(1e300)


def test_a_claim_with_a_limit_keeps_its_masses():
    # min(E, 2) - E' has the sf (exp(-x) - exp(x - 4)) / 2 between 0 and 2.
    total = EXPONENTIAL.compound(stats.binom(1, 1), limit=2) - EXPONENTIAL
    x = np.array([0.3, 1.5, 1.9999])
    assert total.support() == (-np.inf, 2)
    assert_allclose(total.sf(x), (np.exp(-x) - np.exp(x - 4)) / 2, rtol=1e-6)
    assert_allclose(total.pdf(x), (np.exp(-x) + np.exp(x - 4)) / 2, rtol=1e-4)
    assert total.sf(2) == total.pdf(2.1) == 0


def test_a_law_with_no_mean_takes_a_normal_term():
    total = LevyConvolution(bases.Stable(0.5), [1.0], [1.0]) + NORMAL
    cdf = mpmath.quad(
        lambda a: mpmath.erfc(1 / mpmath.sqrt(4 * a)) * mpmath.npdf(a + 3), [0, 0.1, 0.5, 2, 12]
    )
    assert_allclose(total.cdf(-3), float(cdf), rtol=1e-9)
    assert_allclose(total.sf(1e12), special.erf(0.5e-6), rtol=1e-9)
    assert total.mean() == risk.stop_loss(total, 3) == np.inf


def test_signed_parts_are_gathered_and_the_sum_is_no_claim():
    nothing = EXPONENTIAL.compound(0)
    for total in (IndependentSum([3 * NORMAL, 4 * NORMAL]), nothing + 3 * NORMAL + 4 * NORMAL):
        assert_allclose(total.cdf(-5), special.ndtr(-1))
    with pytest.raises(ValueError, match="claims can be negative"):
        total.compound(2)
    with pytest.raises(ValueError, match="cannot be subtracted"):
        NORMAL - EXPONENTIAL.compound(2)
