import math

import numpy as np
import pytest
from scipy import special, stats

from gammaconv import AccuracyWarning, GammaConvolution

from_density = GammaConvolution.from_thorin_density
RATES = np.geomspace(1e-6, 1e6, 100)


def stable(index):
    return lambda s: index * np.sin(np.pi * index) / np.pi * s ** (-1 - index)


def transform_error(law, exponent):
    return np.abs(law.mgf(-RATES) - np.exp(-exponent(RATES))).max()


def cdf_error(law, exact):
    levels = np.linspace(1e-4, 1 - 1e-4, 301)
    return np.abs(law.cdf(exact.ppf(levels)) - levels).max()


def test_the_stable_law_of_index_one_half_is_levy():
    law = from_density(lambda s: 1e4 * stable(0.5)(s))
    assert law.n_atoms == 20
    assert cdf_error(law, stats.levy(scale=1e8 / 2)) < 1e-4


def test_a_stable_law_that_is_mostly_scales_below_any_float():
    assert transform_error(from_density(stable(0.999), 8), lambda z: z**0.999) < 1e-5


def test_the_inverse_gaussian_from_a_scalar_function_with_a_singular_end():
    law = from_density(lambda s: 1 / (math.pi * math.sqrt(s**3 * (2 - s))), 12, support=(0, 2))
    assert cdf_error(law, stats.invgauss(1)) < 1e-6


def test_the_arcsine_measure():
    law = from_density(stats.arcsine.pdf, 12, support=(0, 1))
    assert transform_error(law, lambda z: 2 * np.log((1 + np.sqrt(1 + z)) / 2)) < 1e-6


@pytest.mark.parametrize("support", [(1, 3), (0, np.inf)])
def test_jumps_are_found_without_help(support):
    def exponent(z):
        return ((1 + 3 * z) * np.log1p(3 * z) - (1 + z) * np.log1p(z)) / z - 2

    law = from_density(lambda s: 1 if 1 <= s <= 3 else 0, support=support)
    assert transform_error(law, exponent) < 1e-8


def test_a_narrow_peak_on_a_smooth_density_is_not_missed():
    law = from_density(lambda s: stats.norm.pdf(s, 5, 0.01) + np.exp(-s), 8)
    assert law.mean() == pytest.approx(6, rel=1e-5)


def test_a_formula_that_overflows_far_out():
    law = from_density(lambda s: s**-8 * math.exp(-1 / s))
    assert law.mean() == pytest.approx(special.gamma(6), rel=1e-7)


def test_too_few_atoms_give_the_error():
    with pytest.warns(AccuracyWarning, match="raise n_atoms") as caught:
        law = from_density(stable(0.5), 4)
    stated = float(str(caught[0].message).split("up to ")[1].split(";")[0])
    assert stated == pytest.approx(cdf_error(law, stats.levy(scale=0.5)), rel=0.1)


def test_an_unresolved_integral_warns():
    with pytest.warns(AccuracyWarning, match="uncertain"):
        from_density(lambda s: abs(s - 1.3) ** -0.95, support=(1, 2))


@pytest.mark.parametrize(
    ("density", "support", "message"),
    [
        (lambda s: np.cos(s) * np.exp(-s), (0, np.inf), ">= 0"),
        (lambda s: 1 / s, (0, np.inf), "no Thorin measure"),
        (lambda s: s**-2, (0, np.inf), "no Thorin measure"),
        (lambda s: 1 / (1 - s), (0, 1), "no Thorin measure"),
        (lambda s: 1 / (s * np.log(s) ** 2), (2, np.inf), "no Thorin measure"),
        (lambda s: np.where(abs(s - 2) < 1, np.nan, 1), (0, 5), "finite"),
        (lambda s: 0, (0, np.inf), "nowhere positive"),
        (lambda s: 1j * s, (0, 1), "real numbers"),
        (np.exp, (2, 1), "support"),
        (np.exp, (-1, 1), "support"),
        (None, (0, 1), "function"),
    ],
)
def test_bad_input(density, support, message):
    with pytest.raises(ValueError, match=message):
        from_density(density, support=support)
