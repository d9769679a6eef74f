"""Compound laws and independent sums, against the series over the count and simulation."""

import tracemalloc

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats

from gammaconv import (
    Compound,
    GammaConvolution,
    GeneralizedChiSquare,
    IndependentSum,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    estimation,
    risk,
)
from gammaconv._laws import interface

EXPONENTIAL = GammaConvolution([1.0], [1.0])
VECTOR = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1]], names=["a", "b"])
TAILS = np.array([1e-40, 1e-8, 1e-3, 0.3])


def counts_with_mean(mean):
    n = int(2 * mean + 3)
    return [stats.poisson(mean), stats.nbinom(5, 5 / (5 + mean)), stats.binom(n, mean / n)]


def series(counts, shape, x, upper, shift=0.0):
    """Return a tail of the sum of claims ``shift + Gamma(shape)``, by summing over their number."""
    n = np.arange(1, 40 * int(counts.mean()) + 400)
    gamma = special.gammaincc if upper else special.gammainc
    tails = gamma(shape * n, np.maximum(np.subtract.outer(x, shift * n), 0))
    return tails @ counts.pmf(n) + (0 if upper else counts.pmf(0))


def assert_tails(year, counts, shape, rtol, shift=0.0, tails=TAILS):
    high, low = year.isf(tails), year.ppf(tails)
    high, low = high[high > 0], low[low > 0]
    assert_allclose(year.sf(high), series(counts, shape, high, True, shift), rtol=rtol)
    assert_allclose(year.cdf(low), series(counts, shape, low, False, shift), rtol=rtol)
    assert_allclose(year.sf(high), tails[: len(high)], rtol=rtol)


def assert_mean(values, expected):
    error = values.std(axis=0) / np.sqrt(len(values))
    assert np.all(np.abs(values.mean(axis=0) - expected) <= 4.5 * error + 1e-12)


def heavy(base, dim=2, n_light=20, slope=1.6, top=1e5):
    """Return a claim like a fitted one: a body, and a ladder whose shapes fall to 1e-8."""
    rng, ladder = np.random.default_rng(0), np.geomspace(3, top, 16)
    shapes = np.append(rng.uniform(0.02, 0.3, n_light), 1e-8 * (ladder / top) ** -slope)
    sizes = np.append(rng.lognormal(-1, 1, n_light) * 20 / n_light, ladder) / base.mean()
    columns = rng.integers(dim, size=2 * len(sizes))
    entries = (
        np.repeat(sizes, 2) * rng.random(len(columns)),
        (np.arange(len(columns)) // 2, columns),
    )
    return LevyConvolution(base, shapes, sparse.csr_array(entries, shape=(len(sizes), dim)))


@pytest.mark.parametrize("mean", [0.01, 3, 200])
@pytest.mark.parametrize(("shape", "shift"), [(0.3, 0), (40, 0), (2, 1)])
def test_both_tails_against_the_series_over_the_count(mean, shape, shift):
    for counts in counts_with_mean(mean):
        year = GammaConvolution([shape], [1.0], shift).compound(counts)
        assert_tails(year, counts, shape, 1e-9, shift)


def test_modes_at_the_multiples_of_a_narrow_claim_are_resolved():
    counts, x = stats.poisson(300), 5000 * np.array([300.0, 300.2, 300.5])
    year = GammaConvolution([5000.0], [1.0]).compound(counts)
    assert_allclose(year.sf(x), series(counts, 5000, x, True), rtol=1e-9)


@pytest.mark.parametrize("deviations", [-7, 7])
def test_a_million_claims_against_mpmath(deviations):
    year = GammaConvolution([16.0], [1.0]).compound(1e6)
    x, tilt, reach = year.mean() + deviations * year.std(), deviations / year.std(), 10 / year.std()

    def integrand(height):
        t = mpmath.mpc(tilt, height)
        return (mpmath.exp(1e6 * ((1 - t) ** -16 - 1) - t * x) / t).real / mpmath.pi

    with mpmath.workdps(25):
        tail = abs(float(mpmath.quad(integrand, [0, reach / 3, reach])))
    assert_allclose(year.sf(x) if deviations > 0 else year.cdf(x), tail, rtol=1e-9)


def test_a_million_claims_are_drawn_in_little_memory():
    tracemalloc.start()
    for counts in counts_with_mean(1e6):
        year = (VECTOR + 1).compound(counts)
        draws = year.rvs(2000, rng=0)
        assert_mean(draws, year.mean())
        assert_mean(np.prod(draws - year.mean(), axis=1), year.cov()[0, 1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5e6


@pytest.mark.parametrize(
    ("law", "mean", "quantile"),
    [(stats.lognorm(2), 100, 5853.06), (stats.lomax(4, scale=3), 20, 58.30277)],
)
def test_published_quantiles(law, mean, quantile):
    year = estimation.approximate(law, n_atoms=30).compound(mean)
    assert_allclose(year.ppf(0.999), quantile, rtol=1e-4)


@pytest.mark.parametrize(
    "base", [bases.Stable(0.6), bases.InverseGaussian(), bases.PoissonGamma(3)]
)
def test_other_bases_against_the_series_over_the_count(base):
    claim, counts = LevyConvolution(base, [0.5, 1], [3, 1]), stats.binom(4, 0.3)
    year, x = claim.compound(counts), np.array([0.5, 8, 150])
    sums = [(counts.pmf(n), claim.divide(1 / n)) for n in range(1, 5)]
    assert_allclose(year.sf(x), sum(p * law.sf(x) for p, law in sums), rtol=1e-9)
    assert_allclose(year.pdf(x), sum(p * law.pdf(x) for p, law in sums), rtol=1e-9)
    assert_allclose(year.cdf(0), counts.pmf(0) + sum(p * law.cdf(0) for p, law in sums))


def test_a_far_tail_of_rare_atoms_keeps_its_digits():
    total = heavy(bases.Gamma(), slope=3, top=300).sum()
    year, x = total.compound(stats.binom(200, 1)), np.array([400, 800, 2000, 15000])
    same = GammaConvolution(200 * total.shapes, total.scales)  # by contours, another method
    assert_allclose(year.sf(x), same.sf(x), rtol=1e-9)
    assert_allclose(year.pdf(x), same.pdf(x), rtol=1e-9)
    assert_allclose(risk.stop_loss(year, x), risk.stop_loss(same, x), rtol=1e-9)


@pytest.mark.parametrize("dim", [2, 2000])
def test_allocation_of_heavy_claims_against_contours(dim):
    claim = heavy(bases.Gamma(), dim, n_light=10 + dim // 2)
    same = MultivariateGammaConvolution(200 * claim.shapes, claim.scales)
    for measure in ("var", "tvar"):
        shares = risk.allocate(claim.compound(stats.binom(200, 1)), 0.995, measure)
        assert_allclose(shares, risk.allocate(same, 0.995, measure), rtol=1e-8)


@pytest.mark.parametrize("shape", [1, 16])
@pytest.mark.parametrize("counts", counts_with_mean(200)[:2])
def test_a_year_of_heavy_claims_with_zeros(shape, counts):
    year = heavy(bases.PoissonGamma(shape)).compound(counts)
    levels, draws = np.array([0.5, 0.995]), year.rvs(10_000, rng=0).sum(axis=1, keepdims=True)
    assert_mean(draws <= risk.value_at_risk(year.sum(), levels), levels)
    shares = risk.allocate(year, levels)
    assert_allclose(shares.sum(axis=1), risk.tail_value_at_risk(year.sum(), levels), rtol=1e-9)


@pytest.mark.parametrize("base", [bases.Gamma(), bases.InverseGaussian(), bases.PoissonGamma(16)])
def test_many_atoms_are_condensed_without_changing_the_cgf(base):
    rng = np.random.default_rng(0)
    scales = np.append(rng.lognormal(0, 1.5, 2500), np.repeat([0.5, 0.51], 250))
    law = LevyConvolution(base, 10 ** rng.uniform(-8, 0, 3000), np.minimum(scales, 30) / 30)
    cgf, t = interface.cgf(law), base.edge * np.add.outer([-1e3, 0, 0.99], [1e-3j, 0.1j, 3j, 1e4j])
    assert cgf.width < 1000
    assert_allclose(cgf.value(t, 1.0), law.cgf(t), rtol=1e-13)


@pytest.mark.parametrize("counts", counts_with_mean(3))
def test_moments_follow_from_those_of_the_count(counts):
    year, n = EXPONENTIAL.compound(counts), np.arange(200)
    for order in (1, 2, 3, 8):
        assert_allclose(year.moment(order), special.poch(n, order) @ counts.pmf(n), rtol=1e-12)
    assert_allclose(year.mgf([-3, 0.2]), (1 - np.array([[-3], [0.2]])) ** -n @ counts.pmf(n))
    assert year.cgf(1.5) == np.inf
    assert (year.cgf(0.9) == np.inf) == (counts.dist.name == "nbinom")


@pytest.mark.parametrize("counts", counts_with_mean(3))
def test_allocation_and_scenarios_against_simulation(counts):
    year, weights = (VECTOR + np.array([1, 2])).compound(counts), np.array([0.5, 2])
    draws = year.rvs(100_000, rng=0)
    tail = draws[draws @ weights > year.project(weights).ppf(0.9)]
    assert_mean(tail * weights, risk.allocate(year, 0.9, weights=weights))
    scenarios = risk.tail_scenarios(year, 1 - 1e-9, 1000, rng=0, weights=weights)
    assert_mean(scenarios * weights, risk.allocate(year, 1 - 1e-9, weights=weights))


@pytest.mark.parametrize("p", [0.995, 1 - 1e-9])
@pytest.mark.parametrize("family", range(3))
def test_scenarios_of_a_heavy_year(family, p):
    base = [bases.Gamma(), bases.PoissonGamma(4), bases.InverseGaussian()][family]
    other = MultivariateGammaConvolution([1, 1e-5], [[1, 2], [3e4, 0]], loc=[1, 0])
    year = heavy(base, n_light=3).compound(counts_with_mean(200)[family]) + other
    scenarios = risk.tail_scenarios(year, p, 1000, rng=0)
    assert_mean(scenarios, risk.allocate(year, p))
    x = year.sum().isf((1 - p) * np.array([0.8, 0.2]))
    assert_mean(scenarios.sum(axis=1, keepdims=True) > x, [0.8, 0.2])


def test_scenarios_without_a_tilt_come_from_plain_rejection():
    year = LevyConvolution(bases.PoissonGamma(), [1, 1], [[1, 2], [1, 0]], loc=[1, 0]).compound(2)
    draws, total = risk.tail_scenarios(year + 5, 0.9, 3000, rng=0) - 5, year.sum()
    assert draws.sum(axis=1).min() > total.ppf(0.9)
    assert_mean(draws.sum(axis=1), risk.tail_value_at_risk(total, 0.9))
    assert_mean(draws, risk.allocate(year, 0.9))


def test_sums_and_nested_counts_against_a_single_law():
    claims, x = EXPONENTIAL.compound(2), np.array([0, 1e-6, 3, 200])
    atom = LevyConvolution(bases.PoissonGamma(), [3.0], [1.0])
    five = LevyConvolution(bases.PoissonGamma(), [5.0], [1.0])
    for law in (claims + atom, EXPONENTIAL.compound(1).compound(stats.binom(5, 1))):
        assert_allclose([law.cdf(x), law.sf(x), law.pdf(x)], [five.cdf(x), five.sf(x), five.pdf(x)])
    mixed, n = GammaConvolution([1.5], [1.0]) + claims, np.arange(200)
    expected = special.gammaincc(1.5 + n, x[:, None]) @ stats.poisson(2).pmf(n)
    assert_allclose(mixed.sf(x), expected, rtol=1e-9)
    assert (mixed + atom).parts == (*mixed.parts, atom)


def test_names_and_shifts_follow_the_columns():
    book = MultivariateGammaConvolution([1.0], [[1, 3]], loc=[1, 2]) + VECTOR.compound(2)
    assert book.names == ("a", "b")
    assert book.marginal(["b", "a"]).names == ("b", "a")
    assert_allclose(book.marginal(["b", "a"]).mean(), [9, 10])
    assert book.marginal("b").support() == (2, np.inf)
    assert_allclose(book.marginal(["b"]).sf(9.0), book.marginal("b").sf(9.0))


@pytest.mark.parametrize("counts", [0, stats.binom(0, 0.5), stats.nbinom(2, 1)])
def test_no_claims_make_a_constant(counts):
    claim = LevyConvolution(bases.Stable(0.5), [1.0], [1.0])
    for year in (claim.compound(counts) + 2, claim.compound(counts, limit=3) + 2):
        assert_array_equal([year.mean(), year.ppf(0.9), year.rvs(), year.var() + 2], 2)
        assert_array_equal(year.cdf([1, 2, 3]), [0, 1, 1])
        assert risk.tail_value_at_risk(year, 0.9) == year.cgf(1.0) == 2


def test_a_positive_quadratic_form_adds_to_any_law():
    year = EXPONENTIAL.compound(2)
    total = year + GeneralizedChiSquare([0.5], df=2, nc=3)
    same = EXPONENTIAL.compound(3.5) + EXPONENTIAL
    assert_allclose(total.sf([1, 30]), same.sf([1, 30]), rtol=1e-6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: EXPONENTIAL.compound(-1), "counts must be one finite number >= 0"),
        (lambda: EXPONENTIAL.compound([1, 2]), "counts must be one finite number"),
        (lambda: EXPONENTIAL.compound(True), "counts must be a mean number"),
        (lambda: EXPONENTIAL.compound(stats.zipf(3)), "finitely many whole numbers.*found zipf"),
        (lambda: EXPONENTIAL.compound(stats.poisson(3, loc=-1)), "starts at -1"),
        (lambda: EXPONENTIAL.compound(stats.geom(0.3, loc=0.5)), "starts at 1.5"),
        (lambda: EXPONENTIAL.compound(stats.randint(-2, 3)), "starts at -2"),
        (lambda: EXPONENTIAL.compound(stats.randint(0, 10**6)), "length of the table"),
        (lambda: EXPONENTIAL.compound(stats.rv_discrete(values=([1, 2.5], [0.5, 0.5]))), "2.5"),
        (lambda: EXPONENTIAL.compound(stats.uniform(0, 5)), "found uniform"),
        (lambda: EXPONENTIAL.compound(stats.hypergeom), "counts must be a mean number"),
        (lambda: EXPONENTIAL.compound(stats.binom(2.5, 0.5)), "a whole n"),
        (lambda: EXPONENTIAL.compound(stats.nbinom(2, p=0)), "0 < p"),
        (lambda: EXPONENTIAL.compound(1e20), "the limit is"),
        (lambda: EXPONENTIAL.compound(1, limit=0), "limit must be"),
        (lambda: EXPONENTIAL.compound(1, attachment=-1), "attachment must be"),
        (lambda: EXPONENTIAL.compound(1, above=np.nan), "above must be"),
        (lambda: (0 * EXPONENTIAL).compound(1, above=1), "can exceed"),
        (lambda: (EXPONENTIAL - 1).compound(1), "can be negative"),
        (lambda: VECTOR.compound(1, limit=5), "apply to one loss"),
        (lambda: VECTOR.compound(1).cdf(3.0), "one-dimensional law"),
        (lambda: VECTOR.compound(1) + EXPONENTIAL, "scalar law and a vector"),
        (lambda: risk.allocate(EXPONENTIAL.compound(1), 0.9), "law of a vector"),
        (lambda: Compound(stats.expon(), 1), "claim must be"),
        (lambda: IndependentSum([]), "at least one"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_nothing_lies_between_zero_and_the_least_claim():
    counts, x = stats.poisson(2), np.array([0.5, 1, 1.5])
    year = GammaConvolution(0.3, 1, loc=1).compound(counts)
    assert_allclose(year.sf(x), series(counts, 0.3, x, upper=True, shift=1), rtol=1e-9)
    assert_array_equal((year + 2 * year).pdf(x[:2]), 0)


def test_a_mass_at_zero_that_underflows_does_not_count():
    year = EXPONENTIAL.compound(1000)
    assert_allclose(year.to_scipy().ccdf(1100), year.sf(1100))


def test_a_sum_is_the_same_in_any_order():
    year = EXPONENTIAL.compound(2)
    assert year + EXPONENTIAL == EXPONENTIAL + year != year + EXPONENTIAL + year
    assert year.cgf(1 + 0j) == np.inf


def test_draws_of_a_billion_claims_come_at_once_or_are_refused():
    year = GeneralizedChiSquare([1, 3], nc=[2, 0]).compound(1e9)
    draws = year.rvs(2000, rng=0)
    assert_mean(draws, year.mean())
    assert_allclose(draws.std(), year.std(), rtol=0.1)
    with pytest.raises(ValueError, match="one by one"):
        EXPONENTIAL.compound(1e4, limit=1).compound(1e6).rvs(rng=0)


@pytest.mark.parametrize(
    ("shape", "loc", "counts"), [(0.3, 1.0, stats.poisson(2)), (1.0, 0.9998, stats.nbinom(2, 0.6))]
)
def test_few_claims_with_a_loc_are_exact_next_to_its_multiples(shape, loc, counts):
    year = GammaConvolution(shape, 1, loc=loc).compound(counts)
    # The crowd makes a table, whose nodes do not reach a kink just short of 1.
    x = np.concatenate([[0.5, 2, 2.001, 3, 11.5, 40], np.linspace(0.999, 0.99999, 60)])
    numbers = np.arange(1, 120)[:, None]
    weights, rest, gamma = counts.pmf(numbers), x - numbers * loc, stats.gamma(numbers * shape)
    excess = gamma.mean() * stats.gamma.sf(rest, numbers * shape + 1) - rest * gamma.sf(rest)
    density = np.where(rest > 0, gamma.pdf(rest), 0)
    expected = (weights * np.array([gamma.sf(rest), density, excess])).sum(axis=1)
    assert_allclose([year.sf(x), year.pdf(x), risk.stop_loss(year, x)], expected, rtol=1e-9)
    assert_allclose(year.isf(expected[0, 2:6]), x[2:6], rtol=1e-9)
