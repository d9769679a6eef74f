import math

import mpmath
import numpy as np
import pytest
from mpmath import exp, mpf

from gammaconv import PoorFitWarning
from gammaconv.estimation import project_density


def lognormal(x):
    return mpmath.npdf(mpmath.log(x)) / x


def gamma(shape, scale):
    return lambda x: (x / scale) ** (mpf(shape) - 1) * exp(-x / scale) / mpmath.gamma(shape) / scale


def assert_atoms(law, shapes, scales, rtol=1e-14):
    np.testing.assert_allclose([law.shapes, law.scales], [shapes, scales], rtol=rtol)


def test_the_lognormal_matches_thorin_distributions_jl():
    law = project_density(lognormal, 10)
    assert law.n_atoms == 10
    np.testing.assert_allclose(law.shapes[[0, -1]], [0.00322548988, 2.03616989], rtol=2e-9)
    np.testing.assert_allclose(1 / law.scales[[0, -1]], [0.0640094960, 82.8819201], rtol=2e-9)


@pytest.mark.parametrize(("shape", "scale"), [(0.01, 3.0), (500, 1e-9), (2, 1e9)])
def test_a_gamma_law_is_recovered(shape, scale):
    assert_atoms(project_density(gamma(shape, scale), 2), [shape], [scale])


@pytest.mark.parametrize("n_atoms", [3, 6])
def test_a_sum_of_exponentials_is_recovered(n_atoms):
    law = project_density(lambda x: (exp(-x) - 4 * exp(-x / 2) + 3 * exp(-x / 3)) / 2, n_atoms)
    assert_atoms(law, [1, 1, 1], [3, 2, 1])


def test_rounded_constants_do_not_put_a_law_outside_the_class():
    law = project_density(lambda x: exp(-x) / 2 - 2 * exp(-x / 2) + 1.5 * exp(-x * (1 / 3)), 6)
    assert_atoms(law, [1, 1, 1], [3, 2, 1], rtol=1e-9)


def test_two_atoms_with_a_singular_density():
    def density(x):
        return gamma(0.75, 1)(x) * mpmath.hyp1f1(0.25, 0.75, x * 0.875) / mpf(8) ** 0.25

    assert_atoms(project_density(density, 2), [0.25, 0.5], [8, 1])


def test_location_and_scale():
    law = project_density(lambda x: gamma(0.3, 2)(x - 5), 1, loc=5)
    assert law.loc == 5
    assert_atoms(law, [0.3], [2])
    unit = project_density(lognormal, 4)
    with pytest.warns(PoorFitWarning, match="scale="):
        project_density(lambda x: lognormal(x / 1e6) / 1e6, 4)
    scaled = project_density(lambda x: lognormal(x / 1e6) / 1e6, 4, scale=1e6)
    assert_atoms(scaled, unit.shapes, 1e6 * unit.scales)


@pytest.mark.parametrize(
    ("density", "message"),
    [
        (lambda x: 3 * x**2 * exp(-(x**3)), "outside the class"),
        (lambda x: 2 * mpmath.npdf(x), "outside the class"),
        (lambda x: int(x < 1), "outside the class"),
        (lambda x: exp(-x) * mpmath.cos(x), ">= 0"),
        (lambda x: 1 / x, "integrable"),
        (lambda x: 0, "is 0"),
        (lambda x: mpmath.nan, "finite"),
        (lambda x: math.exp(-x), "mpmath numbers"),
        (2.0, "function"),
    ],
)
def test_bad_densities(density, message):
    with pytest.raises(ValueError, match=message):
        project_density(density, 3)


def test_the_global_precision_is_restored():
    with mpmath.workprec(77):
        project_density(gamma(2, 1), 1)
        assert mpmath.mp.prec == 77
        with pytest.raises(ZeroDivisionError):
            project_density(lambda x: x / 0, 1)
        assert mpmath.mp.prec == 77
