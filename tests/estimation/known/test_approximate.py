import re

import numpy as np
import pytest
from scipy import integrate, stats

from gammaconv import GammaConvolution, PoorFitWarning, risk
from gammaconv.estimation import approximate

LEVELS = np.linspace(1e-4, 1 - 1e-4, 401)


def cdf_error(result, law):
    return np.abs(result.cdf(law.ppf(LEVELS)) - LEVELS).max()


@pytest.mark.filterwarnings("ignore:the law has no finite")
@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(1.5),
        stats.lognorm(1.5, scale=1e-9),
        stats.lognorm(s=1.5, loc=-3e9, scale=1e9),
        stats.lognorm(0.1),
        stats.lognorm(3),
        stats.lomax(2.5),
        stats.pareto(0.7, 2, 5),
        stats.weibull_min(0.6),
        stats.invgamma(3),
        stats.invgauss(0.5),
        stats.levy(),
        stats.burr12(0.8, d=2),
        stats.f(5, 3),
    ],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_laws_of_the_class_are_matched(law):
    result = approximate(law)
    assert result.n_atoms <= 20
    assert result.loc == law.support()[0]
    assert cdf_error(result, law) < 1e-4


@pytest.mark.parametrize(
    "law",
    [
        stats.lognorm(2.4),
        stats.lognorm(4, scale=1e-6),
        stats.lomax(2.02),
        stats.genpareto(0.45, 100, 7),
        stats.weibull_min(0.2),
        stats.invgamma(2.1),
        stats.truncpareto(1.5, 1e7),
    ],
    ids=lambda law: f"{law.dist.name}{law.args}",
)
def test_a_heavy_tail_keeps_its_mean_and_standard_deviation(law):
    result = approximate(law)
    assert result.mean() == pytest.approx(law.mean(), rel=0.003)
    assert result.std() == pytest.approx(law.std(), rel=0.01)


@pytest.mark.parametrize("index", [1.01, 1.2, 2])
def test_a_tail_without_a_variance_warns_and_keeps_its_mean_and_tvar(index):
    law = stats.lomax(index)
    with pytest.warns(PoorFitWarning, match="no finite standard deviation"):
        result = approximate(law)
    assert result.mean() == pytest.approx(law.mean(), rel=0.003)
    tvar = (index * law.ppf(0.999) + 1) / (index - 1)
    assert risk.tail_value_at_risk(result, 0.999) == pytest.approx(tvar, rel=0.003)


# scipy gives the last of these a negative mean.
@pytest.mark.parametrize("law", [stats.genpareto(1), stats.levy(), stats.invweibull(0.8)])
def test_a_tail_without_a_mean_warns(law):
    with pytest.warns(PoorFitWarning, match="no finite mean"):
        approximate(law)


def test_a_moment_that_too_few_atoms_lose_warns():
    law = GammaConvolution([1, 1e-12], [1, 1e6])
    with pytest.warns(PoorFitWarning, match="standard deviation is off by -29.3%"):
        approximate(law, 1)


@pytest.mark.parametrize("shape", [0.3, 2.5, 1e5])
def test_a_gamma_law_is_one_atom_even_where_its_location_dwarfs_it(shape):
    result = approximate(stats.gamma(shape, loc=1e6, scale=1e-9))
    np.testing.assert_allclose([*result.shapes, *result.scales], [shape, 1e-9], rtol=1e-7)


def test_scipy_random_variables():
    result = approximate(1e-9 * stats.exp(stats.Normal(sigma=0.5)) + 1000)
    assert result.loc == 1000
    assert cdf_error(result - 1000, stats.lognorm(0.5, scale=1e-9)) < 1e-6


def test_a_gamma_convolution_is_shortened_only_if_it_must_be():
    rng = np.random.default_rng(0)
    law = GammaConvolution(rng.uniform(0, 1, 200), rng.lognormal(0, 2, 200), loc=3)
    short = approximate(law, 6)
    assert short.n_atoms == 6
    assert cdf_error(short, law) < 1e-4
    assert approximate(short, 6) == short


def test_the_sum_of_two_lognormals_against_their_convolution():
    law = stats.lognorm(1.5)
    one = approximate(law)
    for x in (0.5, 5.0, 300.0):
        exact = integrate.quad(lambda y, x=x: law.pdf(y) * law.cdf(x - y), 0, x)[0]
        assert (one + one).sf(x) == pytest.approx(1 - exact, rel=1e-3)
    assert one.mean() == pytest.approx(law.mean(), rel=1e-5)
    assert one.sf(law.isf(1e-6)) == pytest.approx(1e-6, rel=0.01)


@pytest.mark.parametrize(
    ("law", "n_atoms", "verdict"),
    [
        (stats.uniform(), 20, "outside the class"),
        (stats.weibull_min(3), 20, "outside the class"),
        (stats.weibull_min(1.1), 20, "outside the class"),
        (stats.lognorm(1.5), 3, "too few"),
    ],
)
def test_a_poor_fit_gives_its_error_and_cause(law, n_atoms, verdict):
    with pytest.warns(PoorFitWarning, match=verdict) as caught:
        result = approximate(law, n_atoms)
    stated = float(re.search(r"up to (\S+);", str(caught[0].message))[1])
    assert stated == pytest.approx(cdf_error(result, law), rel=0.1)
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("law", "message"),
    [
        (stats.poisson(2), "discrete"),
        (stats.Binomial(n=3, p=0.2), "discrete"),
        (stats.norm(), "bounded below"),
        (stats.Normal(), "bounded below"),
        (stats.lognorm, "frozen"),
        (stats.Normal, "frozen"),
        ([1.0, 2.0], "frozen"),
        (stats.lognorm([1, 2]), "one law"),
        (stats.lognorm(-1), "invalid parameters"),
    ],
)
def test_bad_distributions(law, message):
    with pytest.raises(ValueError, match=message):
        approximate(law)


def test_bad_atom_count():
    with pytest.raises(ValueError, match="n_atoms"):
        approximate(stats.expon(), 0)


@pytest.mark.parametrize(
    "law", [stats.lognorm(1e-7, scale=1000), stats.lognorm(1e-10), stats.gamma(1e14)]
)
def test_a_law_that_is_nearly_a_constant(law):
    levels = np.linspace(0.01, 0.99, 21)
    assert approximate(law).cdf(law.ppf(levels)) == pytest.approx(levels, abs=1e-4)


def test_rounding_is_not_blamed_on_the_class():
    with pytest.warns(PoorFitWarning, match="rounding blurs"):
        approximate(stats.lognorm(1e-14))
