"""Terms for each claim, against closed forms for exponential claims, and simulation."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gammaconv import AccuracyWarning, GammaConvolution, LevyConvolution, bases, risk
from gammaconv._numerics.grid import windows
from tests.laws.test_compound import (
    EXPONENTIAL,
    assert_mean,
    assert_tails,
    counts_with_mean,
    heavy,
)


def capped_sf(mean, limit, x):
    """Return the sf of a Poisson sum of ``min(E, limit)``.

    With ``g = 1 / (1 - t)`` and ``w = exp((t - 1) limit)``, the claim's mgf is ``g + w (1 - g)``.
    """
    with mpmath.workdps(40):
        cdf, rate = 0, mean * mpmath.exp(-limit)
        for j in range(int(x / limit) + 1):
            rest = mpmath.mpf(x) - j * limit
            gammas = [1] + [mpmath.gammainc(k, 0, rest, regularized=True) for k in range(1, 50)]
            for i in range(j + 1):
                poisson = sum(
                    mpmath.mpf(mean) ** n / mpmath.fac(n) * gammas[n + i] for n in range(40)
                )
                cdf += (-1) ** i * rate**j / (mpmath.fac(i) * mpmath.fac(j - i)) * poisson
        return float(1 - cdf * mpmath.exp(-mpmath.mpf(mean)))


@pytest.mark.parametrize("hits", [1e-9, 0.01, 3])
def test_a_layer_against_its_closed_form(hits):
    year = EXPONENTIAL.compound(hits * np.exp(25), attachment=25, limit=1.5)
    x = np.array([0, 1e-3, 0.7, 1.4999, 1.5, 1.6, 3.0])
    assert_allclose(year.sf(x), [capped_sf(hits, 1.5, point) for point in x], rtol=1e-6)
    moments = hits * (1 - np.exp(-1.5)), 2 * hits * (1 - 2.5 * np.exp(-1.5))
    assert_allclose([year.mean(), year.var()], moments, rtol=1e-9)
    t = np.array([-50, 2, 3j])
    assert_allclose(year.cgf(t), hits * t * np.expm1(1.5 * (t - 1)) / (t - 1), rtol=1e-9)


def test_full_limits_are_point_masses():
    year = EXPONENTIAL.compound(0.5, limit=1.5)
    just_below, at = year.cdf([1.5 - 1e-10, 1.5])
    assert_allclose(at - just_below, np.exp(-0.5) * 0.5 * np.exp(-1.5), rtol=1e-6)
    assert_array_equal(year.ppf([just_below + 1e-4, at - 1e-4]), 1.5)
    assert year.pdf(3.0) == np.inf
    assert_allclose(
        year.pdf([1e-200, 1e-3, 1]), EXPONENTIAL.compound(0.5).pdf([1e-9, 1e-3, 1]), 1e-4
    )
    assert_array_equal([year.sf(1e300), year.pdf(1e20), risk.stop_loss(year, 1e20)], 0)
    assert_allclose(year.expect(lambda y: 1.0, lb=1.5, ub=1.5), at - just_below, rtol=1e-6)


@pytest.mark.parametrize("mean", [0.01, 200])
@pytest.mark.parametrize("family", range(3))
def test_claims_above_a_threshold_against_the_series_over_the_count(mean, family):
    counts = counts_with_mean(mean)[family]
    year = EXPONENTIAL.compound(counts, above=0.7)
    assert_tails(year, counts, 1, 1e-6, shift=0.7, tails=np.array([1e-12, 0.005, 0.4]))
    assert_allclose(year.mean(), 1.7 * mean)


def test_a_remote_threshold_and_many_claims():
    year = EXPONENTIAL.compound(1e4, attachment=2000, above=2000)
    same, levels = EXPONENTIAL.compound(1e4), [1e-6, 0.995]
    assert_allclose(year.cdf(same.ppf(levels)), levels, rtol=1e-6)
    assert_allclose(risk.tail_value_at_risk(year, 0.995), risk.tail_value_at_risk(same, 0.995))


@pytest.mark.parametrize(
    ("claim", "counts"),
    [
        (heavy(bases.Gamma()).sum(), 200),
        (LevyConvolution(bases.PoissonGamma(4), [1, 1e-3, 1e-8], [1, 100, 1e5]), 200),
        (LevyConvolution(bases.Stable(0.6), [1.0], [1.0]), 200),
        (GammaConvolution([0.1], [1.0]), stats.binom(1700, 0.33)),
    ],
)
def test_terms_that_change_nothing_give_the_law_without_a_grid(claim, counts):
    plain, gridded = claim.compound(counts), claim.compound(counts, above=-1)
    x = plain.ppf([0.2, 0.995, 1 - 1e-6])
    assert_allclose(gridded.sf(x), plain.sf(x), rtol=1e-6)
    assert_allclose(gridded.pdf(x), plain.pdf(x), rtol=1e-4)
    assert_allclose(risk.stop_loss(gridded, x), risk.stop_loss(plain, x), rtol=1e-6)
    assert_allclose(gridded.stats("mv"), plain.stats("mv"), rtol=1e-8)


def test_a_layer_adds_to_a_book_in_both_tails():
    total = GammaConvolution([50.0], [1.0]) + EXPONENTIAL.compound(2 * np.e, attachment=1)
    n, x = np.arange(200), np.array([[5.0], [50.0], [200.0]])
    weights = stats.poisson(2).pmf(n)
    assert_allclose(total.cdf(x[:, 0]), special.gammainc(50 + n, x) @ weights, rtol=1e-6)
    assert_allclose(total.sf(x[:, 0]), special.gammaincc(50 + n, x) @ weights, rtol=1e-6)


@pytest.mark.parametrize(
    "terms",
    [
        {"limit": 9.0},
        {"attachment": 2, "limit": 6, "above": 3},
        {"attachment": 1, "limit": 2, "above": 4},
    ],
)
def test_terms_against_claims_drawn_one_by_one(terms):
    claim, counts = LevyConvolution(bases.Stable(0.6), [1.0], [1.0]), stats.binom(4, 0.6)
    rng = np.random.default_rng(0)
    claims = claim.rvs(600_000, rng=rng)
    claims = claims[claims > terms.get("above", 0)][:120_000].reshape(-1, 4)
    paid = np.clip(claims - terms.get("attachment", 0), 0, terms["limit"])
    year = claim.compound(counts, **terms)
    x = terms["limit"] * np.array([0.8, 1, 2.5])
    for draws in ((paid * (rng.random(paid.shape) < 0.6)).sum(axis=1), year.rvs(9000, rng=rng)):
        assert_mean(draws[:, None] <= x, year.cdf(x))
        assert_mean(np.clip(draws[:, None] - x, 0, 3), risk.layer_loss(year, x, 3))
        assert_mean(draws**2, year.moment(2))
    assert year.support() == (0, 4 * terms["limit"])
    assert year.ppf(1 - 1e-12) == risk.tail_value_at_risk(year, 1 - 1e-12) == 4 * terms["limit"]
    assert_allclose((3 * year).cdf(3 * x), year.cdf(x), rtol=1e-6)


def test_many_claims_with_terms_are_drawn_from_the_quantiles():
    year = EXPONENTIAL.compound(1e4, limit=2)
    draws = year.rvs(2000, rng=0)
    assert_mean(draws, year.mean())
    assert_mean((draws - year.mean()) ** 2, year.var())


def test_a_grid_that_is_too_coarse_says_so(monkeypatch):
    monkeypatch.setattr(windows, "_MOST_CELLS", 1 << 10)
    with pytest.warns(AccuracyWarning, match="grid may have a relative error"):
        EXPONENTIAL.compound(1e5, limit=2).sf(88_000)


def test_expectations_count_each_point_mass_once():
    year = GammaConvolution(2, 3).compound(3, limit=4)
    assert_allclose(
        year.expect(lambda _: 1.0, lb=4, ub=16), year.cdf(16) - year.cdf(4 - 1e-9), 1e-6
    )


def test_rounding_does_not_miss_a_point_mass():
    year = EXPONENTIAL.compound(3, limit=0.1)
    shifted, jumps = year + 1000.7, np.array([0.1, 0.2, 0.3, 0.4])
    assert_allclose(shifted.cdf(1000.7 + jumps), year.cdf(jumps))
    beyond = risk.tail_value_at_risk(shifted, 0, above=1000.7 + jumps)
    assert_allclose(beyond - 1000.7, risk.tail_value_at_risk(year, 0, above=jumps))
    assert_allclose(year.expect(lambda _: 1.0, 0.3, 0.3), stats.poisson.pmf(3, 3) * np.exp(-0.3))


@pytest.mark.parametrize(("attachment", "counts"), [(40, 3), (800, stats.nbinom(2, 0.4))])
def test_a_layer_that_is_all_but_never_reached_pays_one_claim(attachment, counts):
    layer, x = GammaConvolution(1, 1).compound(counts, attachment, limit=4), np.array([0, 1, 3.5])
    assert_allclose(layer.logsf(x), np.log(3) - attachment - x, rtol=0, atol=1e-6)
    assert_allclose(layer.logpdf(1), np.log(3) - attachment - 1, rtol=0, atol=1e-4)
    assert_allclose(risk.tail_value_at_risk(layer, 0, above=0), -np.expm1(-4), rtol=1e-6)
    assert layer.cdf(-1) == layer.ppf(0.999) == 0


def test_a_tail_that_only_a_vanishingly_rare_part_reaches_warns():
    claim = GammaConvolution(1, 1)
    total = claim.compound(3, attachment=800) + claim.compound(stats.binom(1, 0.5), limit=1)
    assert_allclose(total.sf(0.5), np.exp(-0.5) / 2, rtol=1e-6)
    with pytest.warns(AccuracyWarning, match="so rarely"):
        total.logsf(2)


def test_claims_that_all_but_surely_reach_a_layer_leave_a_mass_at_zero():
    claim = GammaConvolution(100, 1)
    year = claim.compound(stats.binom(2, 1), attachment=30)
    assert_allclose(year.logcdf(0), 2 * stats.gamma.logcdf(30, 100), rtol=1e-9)
