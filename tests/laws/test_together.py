"""Laws that are right alone stay right together."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats

from gammaconv import (
    AccuracyWarning,
    Discrete,
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    Mixture,
    MultivariateGammaConvolution,
    bases,
    risk,
    stack,
)
from gammaconv._numerics.grid import lattice, payment
from gammaconv._support.alerts import collected
from tests import books
from tests.laws.test_compound import EXPONENTIAL, VECTOR, assert_mean, assert_tails, series
from tests.laws.test_terms import capped_sf


@pytest.mark.parametrize("first", [0, 1000])
@settings(max_examples=8, phases=[Phase.generate])
@given(seed=st.integers(0, 999))
def test_random_books_against_their_draws_and_their_twins(first, seed):
    book, rng = books.seeded_book(first + seed)
    assert books.faults(book, rng, 2000) == [], book.law


def test_a_random_book_with_a_planted_fault_is_caught():
    law = GammaConvolution(2, 5).compound(3, limit=10)
    book = books.Book(law, 1.0001 * law, lambda size, rng: 1.2 * law.rvs(size, rng=rng), 20)
    found = [fault.split(":")[0] for fault in books.faults(book, np.random.default_rng(0), 4000)]
    assert {"ppf", "sf", "stop-loss", "twin's sf", "twin's stop-loss"} <= set(found)


def test_a_narrow_book_beside_a_layer():
    total = GammaConvolution(100, 2) + GammaConvolution(1, 5).compound(2, limit=10)
    figures = [total.ppf(0.995), risk.tail_value_at_risk(total, 0.995)]
    assert_allclose(figures, [268.1, 276.3], atol=0.05)
    layer, x = GammaConvolution(1, 5).compound(2, limit=10), np.array([120.0, 210.0, 330.0])
    edges = np.arange(0, 200.01, 0.02)
    chances = np.diff(layer.cdf(edges + 0.01), prepend=0)
    assert_allclose(total.sf(x), stats.gamma.sf(x[:, None] - edges, 100, scale=2) @ chances, 1e-5)


def test_a_fixed_number_of_claims_that_mostly_pay_their_limit():
    claim, year = (
        stats.gamma(2, scale=5),
        GammaConvolution(2, 5).compound(stats.binom(2, 1), limit=0.5),
    )
    short = integrate.quad(lambda y: claim.pdf(y) * claim.cdf(0.8 - y), 0.3, 0.5)[0]
    cdf = claim.cdf(0.3) * claim.cdf(0.5) + short + 2 * claim.sf(0.5) * claim.cdf(0.3)
    assert_allclose(year.cdf(0.8), cdf, rtol=1e-6)
    three = GammaConvolution(2, 5).compound(stats.binom(3, 1), limit=0.5)
    assert_allclose(three.sf(1.35), 0.993, atol=5e-4)


@pytest.mark.parametrize(("shape", "claims", "tail"), [(1e4, 1e6, 1e-10), (2000, 150, 0.3)])
def test_a_limit_that_no_narrow_claim_reaches_changes_nothing(shape, claims, tail):
    plain = GammaConvolution(shape, 1).compound(claims)
    capped = GammaConvolution(shape, 1).compound(claims, limit=100 * shape)
    assert_allclose(capped.sf(plain.isf(tail)), tail, rtol=1e-6)


def test_two_limits_with_no_common_unit_keep_their_masses():
    first, second = (EXPONENTIAL.compound(0.4, limit=limit) for limit in (1.0, np.sqrt(0.5)))
    total, at = first + second, np.sqrt(0.5)
    mass = np.exp(-0.8) * 0.4 * np.exp(-at)
    below = 1 - series(stats.poisson(0.8), 1, np.array([at]), upper=True)[0]
    assert_allclose(total.cdf([at - 1e-12, at]), [below, below + mass], rtol=1e-6)
    assert_array_equal(total.ppf([below + 1e-4, below + mass - 1e-4]), at)


def test_a_quantile_at_a_mass_does_not_depend_on_earlier_calls():
    def quantile(*earlier):
        year = GammaConvolution(0.3, 4).compound(0.7, limit=1.5)
        with collected(AccuracyWarning):
            year.sf(earlier)
        return year.ppf(0.88)

    assert quantile() == quantile(1.5 + 1e-9, 2.9, 40) == 1.5


@pytest.mark.parametrize("fault", ["floor", "mean"])
def test_a_grid_notices_a_wrong_mass_or_mean(monkeypatch, fault):
    if fault == "floor":  # as if it had been proved
        plan = lattice.Centring.of
        monkeypatch.setattr(lattice.Centring, "of", lambda *own: plan(*own)._replace(floor=np.inf))
        year, x = GammaConvolution(2, 5).compound(stats.binom(3, 1), limit=0.5), 1.45
    else:  # too few panels for narrow claims
        monkeypatch.setattr(payment, "_PANELS", 0)
        year, x = GammaConvolution(1e4, 1).compound(1e6, limit=1e6), 1.003e10
    with pytest.warns(AccuracyWarning, match="grid may have a relative error"):
        year.sf(x)


def test_a_layer_of_a_year_with_no_mean():
    claim = LevyConvolution(bases.Stable(0.5), [1.0], [1.0])
    starts, widths = np.array([0, 3, 500.0]), np.array([40, 1, 3000.0])
    on_grid = risk.layer_loss(claim.compound(2, above=-1), starts, widths)
    assert_allclose(on_grid, risk.layer_loss(claim.compound(2), starts, widths), rtol=1e-6)


def test_chi_square_claims_are_as_accurate_as_gamma_ones():
    assert_tails(GeneralizedChiSquare([0.5]).compound(5), stats.poisson(5), 0.5, 1e-9)


@pytest.mark.parametrize("p", [1e-12, 0.01, 0.4])
def test_shares_add_up_at_a_low_level(p):
    year = VECTOR.compound(1000)
    shares = risk.allocate(year, p)
    assert_allclose(shares.sum(), risk.tail_value_at_risk(year.sum(), p), rtol=1e-9)
    same = MultivariateGammaConvolution(1000 * VECTOR.shapes, VECTOR.scales)
    assert_allclose(risk.allocate(VECTOR.compound(stats.binom(1000, 1)), p), risk.allocate(same, p))


_NUMBERS = np.arange(1, 60)
_TRUNCATED = stats.rv_discrete(values=(_NUMBERS, stats.poisson.pmf(_NUMBERS, 3) / -np.expm1(-3)))


@pytest.mark.parametrize(
    "counts",
    [
        stats.geom(1 / 6),
        stats.geom(1 / 6, loc=-1),
        stats.nbinom(2, 0.4, loc=3),
        stats.binom(6, 0.3, 1),
        stats.hypergeom(40, 12, 9),
        stats.betabinom(20, 2, 5),
        _TRUNCATED,
        stats.rv_discrete(values=([0, 1, 40], [0.9, 0.09, 0.01]))(loc=2),
    ],
)
def test_every_kind_of_count(counts):
    n, tails = np.arange(400), np.array([1e-9, 0.005, 0.3])
    year = GammaConvolution(0.7, 1).compound(counts)
    assert_tails(year, counts, 0.7, 1e-9, tails=tails)
    assert_tails(EXPONENTIAL.compound(counts, above=0.5), counts, 1, 1e-6, 0.5, tails[1:])
    assert_allclose(year.moment(3), special.poch(0.7 * n, 3) @ counts.pmf(n))
    assert_allclose(year.counts.pmf(n), counts.pmf(n), atol=1e-15)
    # A claim pays beyond 1 with the chance 1 / e.
    layer = EXPONENTIAL.compound(counts, attachment=1)
    assert_allclose(layer.cdf(0), (1 - 1 / np.e) ** n @ counts.pmf(n), rtol=1e-9)
    vector = (VECTOR + np.array([1, 0])).compound(counts)
    assert_mean(risk.tail_scenarios(vector, 0.999, 500, rng=0), risk.allocate(vector, 0.999))


def test_published_counts():
    assert_allclose(
        EXPONENTIAL.compound(stats.geom(1 / 6, loc=-1)).sf(400), 9.2865263153e-30, 1e-10
    )
    assert_allclose(EXPONENTIAL.compound(_TRUNCATED).cdf(3), 0.5614969342, rtol=1e-10)


def test_a_table_of_counts_under_a_limit():
    n = np.arange(40)
    table = stats.rv_discrete(values=(n, stats.poisson.pmf(n, 3)))
    x = np.array([0.7, 1.5, 3.2])
    found = EXPONENTIAL.compound(table, limit=1.5).sf(x)
    assert_allclose(found, [capped_sf(3, 1.5, point) for point in x], rtol=1e-6)


def test_a_chi_square_with_no_degree_of_freedom():
    law = GeneralizedChiSquare([1], df=0, nc=1)
    assert_allclose(law.cdf([-1, 0, 1]), [0, np.exp(-0.5), 0.7328798037968202], rtol=1e-12)
    assert_allclose(law.pdf([0, 1e-40]), [np.inf, np.exp(-0.5) / 4], rtol=1e-9)
    difference, zero = law - law, np.exp(-1)
    assert_allclose(difference.cdf([-1e-300, 0]), [(1 - zero) / 2, (1 + zero) / 2], rtol=1e-12)
    assert (difference.median(), difference.pdf(0)) == (0, np.inf)
    assert_mean(difference.rvs((20_000, 1), rng=0) <= [-1, 3], difference.cdf([-1, 3]))


@pytest.mark.parametrize("rate", [0.05, 0.69, 0.7, 3])
def test_a_claim_with_a_mass_at_its_least_amount_under_a_limit(rate):
    claim = EXPONENTIAL.compound(rate) + 0.2
    # A limit that no claim feels: n claims are 0.2 n and a Poisson number of exponentials.
    x, n, k = (
        np.array([0.5, 3.1, 10.1]),
        np.arange(1, 60)[:, None, None],
        np.arange(1, 500)[:, None],
    )
    above = (stats.poisson.pmf(k, n * rate) * stats.gamma.sf(x - 0.2 * n, k)).sum(axis=1)
    exact = stats.poisson.pmf(n[:, 0, 0], 4) @ np.where(x < 0.2 * n[:, 0], 1, above)
    assert_allclose(claim.compound(4, limit=1000).sf(x), exact, rtol=1e-6)


def test_a_sum_with_a_signed_law_is_continuous_through_the_least_floats():
    years = [EXPONENTIAL.compound(1), (3 * EXPONENTIAL).compound(2)]
    noise = GeneralizedChiSquare([-0.5], normal_sd=30)
    law, tiny = years[0] + noise, np.array([-1e-307, -5e-324, 5e-324, 1e-307])
    for function in (law.cdf, law.pdf):
        assert_allclose(function(tiny), function(1e-12), rtol=1e-9)
    # The search for this quantile passes through them.
    mixed = Mixture(years, [1, 1]) + noise
    assert mixed.ppf(mixed.cdf(-0.01)) == pytest.approx(-0.01, abs=1e-6)


def test_a_tail_far_past_underflow_does_not_spoil_a_stop_loss():
    # A sum with a signed law integrates over these values.
    claim = LevyConvolution(bases.Stable(0.5), [1.0], [15.218413575080607])
    year, x = claim.compound(119.138, limit=7.716501593576932), np.linspace(30e3, 37e3, 200)
    with np.errstate(all="ignore"), collected(AccuracyWarning):
        logs = year._evaluator.log_stop_loss(x)
    assert (logs < np.log(5e-324)).all()


@pytest.mark.parametrize("power", [1.000045, 1.003])
def test_the_troughs_of_a_tweedie_density(power):
    rate, shape, scale = 1 / (2 - power), (2 - power) / (power - 1), power - 1
    x, n = np.array([0.5, 1.5, 7.5]), np.arange(1, 40)
    terms = stats.gamma.logpdf(x[:, None], n * shape, scale=scale) + stats.poisson.logpmf(n, rate)
    exact = special.logsumexp(terms, axis=1)
    assert_allclose(GammaConvolution(shape, scale).compound(rate).logpdf(x), exact, rtol=1e-9)
    same = LevyConvolution(bases.PoissonGamma(shape), [rate], [scale])
    assert_allclose(same.logpdf(x[1]), exact[1], rtol=1e-9)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (lambda law: law.compound(1), "depth of laws within laws is 101"),
        (lambda law: law.compound(1, limit=3) + 1, "depth"),
        (lambda law: law + law, "number of laws.*100,000"),
        (lambda law: (law + law).compound(1), "number of laws"),
    ],
)
def test_a_law_that_grows_without_end_is_refused(step, message):
    def grow(law):
        for _ in range(2000):
            law = step(law)

    with pytest.raises(ValueError, match=message):
        grow(EXPONENTIAL.compound(1))


def test_the_deepest_law_still_works():
    law = EXPONENTIAL
    for _ in range(100):
        law = law.compound(stats.binom(1, 0.99))
    assert_allclose([law.sf(2), law.mean()], 0.99**100 * np.array([np.exp(-2), 1]), rtol=1e-9)


def test_a_var_on_a_point_mass_has_the_parts_of_that_mass():
    first = GammaConvolution([0.5, 0.05], [4, 40]).compound(0.025, limit=10)
    book = stack({"a": first, "b": GammaConvolution([0.8], [6]).compound(0.025, limit=8)})
    assert book.sum().ppf(0.995) == 8
    assert risk.allocate(book, 0.995, "var") == pytest.approx([0, 8])


def test_a_mixture_checks_the_quantile_that_it_found(monkeypatch):
    law = Mixture([GammaConvolution([2, 1], [1, 3]), GammaConvolution([1, 1], [5, 2])], [1, 1])
    # The search trusts the quantiles of the cases to enclose its own.
    monkeypatch.setattr(type(law.laws[0]._evaluator), "solve", lambda self, odds: 0 * odds + 1)
    with pytest.warns(AccuracyWarning, match="missed it, at 1"):
        law.ppf([0.9, 0.99])


def test_a_lower_tail_far_past_underflow_has_a_density_of_zero():
    year = LevyConvolution(bases.PoissonGamma(2.17), [1], [1.65]).compound(0.6, limit=4.87)
    law = year + LevyConvolution(bases.InverseGaussian(), [2.1], [1])
    assert_array_equal([law.pdf([1e-5, 1e-3]), law.cdf([1e-5, 1e-3])], 0)
    assert law.expect() == pytest.approx(law.mean(), rel=1e-6)


def test_a_mixture_with_a_year_of_whole_amounts_has_its_quantile_on_the_mass():
    year = Discrete([3, 5, 15], [16, 1, 1]).compound(stats.randint(2, 5))
    law = Mixture([GammaConvolution(1.2, 1), year], [1, 4])
    assert law.ppf(law.cdf(9) - 0.05) == 9


def test_a_mixture_allocates_a_var_on_a_mass_that_is_too_rare_to_list():
    chances = [0.3220535754614342] * 3 + [0.03383927361569735]
    year = Discrete([[0, 8], [2, 0], [0, 2], [0, 1]], chances).compound(5.37274)
    law = Mixture([year, Discrete([[0, 2], [20, 7], [20, 13]], [13, 2, 13])], [1, 1])
    levels, above = np.linspace(0.9, 0.999, 30), law.sum().isf(1e-20)
    totals = risk.value_at_risk(law.sum(), levels, above=above)
    assert_array_equal(totals, np.round(totals))
    assert_allclose(risk.allocate(law, levels, "var", above=above).sum(axis=1), totals)
