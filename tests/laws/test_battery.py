"""Every class of law through `check_law`. A new law is one more line in SCALARS or VECTORS."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gammaconv import (
    Discrete,
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    Mixture,
    MultivariateGammaConvolution,
    bases,
    load,
    save,
    stack,
)
from gammaconv._laws.paid import Paid
from gammaconv.testing import check_law
from gammaconv.testing._trial import Trial

SHAPES, SCALES = [0.6, 1.5, 0.02], [[2.0, 1.0], [0.5, 0.0], [0.0, 6.0]]

SCALARS = {
    "gamma": GammaConvolution([0.7, 2.0, 0.01], [3.0, 1.0, 9.0], loc=1.0),
    "inverse_gaussian": LevyConvolution(bases.InverseGaussian(), [0.6, 1.5], [3.0, 1.0], loc=-2),
    "poisson_gamma": LevyConvolution(bases.PoissonGamma(2.5), [0.6, 1.5], [3.0, 1.0], loc=1),
    "stable": LevyConvolution(bases.Stable(0.6), [0.6, 1.5], [3.0, 1.0]),
}
VECTORS = {
    "gamma": MultivariateGammaConvolution(SHAPES, SCALES, [1, 0], ["a", "b"]),
    "inverse_gaussian": LevyConvolution(bases.InverseGaussian(), SHAPES, SCALES),
    "poisson_gamma": LevyConvolution(bases.PoissonGamma(2.5), SHAPES, SCALES, [1, 0], ["a", "b"]),
    "stable": LevyConvolution(bases.Stable(0.6), SHAPES, SCALES),
}
CLAIM = GammaConvolution([0.7, 2.0], [3.0, 1.0])
SCALARS |= {
    "compound": CLAIM.compound(stats.nbinom(3, 0.5)) + 1,
    "sum": SCALARS["gamma"] + (SCALARS["poisson_gamma"] - 1).compound(stats.binom(2, 0.9)),
    "layer": CLAIM.compound(9, attachment=2, limit=8),
    "quadratic_form": GeneralizedChiSquare([2, -1, 0.5], [1, 2, 3], [1.5, 0, 4], 0.7, loc=-2),
    "difference": GammaConvolution([0.7, 0.01], [3.0, 9.0]) - GammaConvolution(1.5, 0.8, loc=1),
    "negative": 2 - SCALARS["poisson_gamma"],
    "difference_with_zeros": VECTORS["poisson_gamma"].project([1, -0.5]),
    "two_sided_sum": CLAIM.compound(2) - GammaConvolution(1, 2, loc=1),
}
VECTORS |= {
    "compound": (VECTORS["poisson_gamma"] - [1, 0]).compound(2.5) + np.array([1, 0]),
    "sum": VECTORS["inverse_gaussian"] + (VECTORS["gamma"] - [1, 0]).compound(stats.binom(4, 0.3)),
}
TABLE = Discrete([[1, 0], [2, 5], [0, 3], [2, 1], [9, 4]], [5, 1, 2, 4, 0.5], ["a", "b"])
SCALARS |= {
    "table": TABLE.sum() - 2,
    "mixture": Mixture([CLAIM + 1, Discrete([0, 4]), SCALARS["difference"]], [5, 2, 1]),
    "compound_of_table": TABLE.sum().compound(stats.geom(0.4)),
    "compound_of_mixture": Mixture([CLAIM, 0 * CLAIM, 4 * CLAIM], [3, 1, 1]).compound(
        stats.randint(0, 5)
    ),
    "table_and_gammas": TABLE.marginal("a") + CLAIM,
    "paid": Paid(CLAIM, attachment=1, limit=6, above=0.5),
    "no_degree_of_freedom": GeneralizedChiSquare([2], df=0, nc=3),
}
VECTORS |= {
    "table": TABLE,
    "mixture": Mixture([VECTORS["gamma"], TABLE], [3, 1]),
    "compound_of_table": TABLE.compound(stats.poisson(2, loc=1)),
    "compound_of_mixture": Mixture(
        [VECTORS["gamma"] - [1, 0], VECTORS["inverse_gaussian"]], [1, 2]
    ).compound(3),
    "stack": stack({"a": SCALARS["no_degree_of_freedom"], "b": CLAIM.compound(2)}),
    "stack_with_layer": stack({"a": CLAIM.compound(3, limit=8), "b": CLAIM + 1}),
}
EVERY = SCALARS | {f"{name}_vector": law for name, law in VECTORS.items()}
# The manual promises 1e-9 or better, but 1e-6 for the laws on a grid.
ON_A_GRID = ("layer", "compound_of_table")


@pytest.fixture(autouse=True)
def _numpy_raises():
    with np.errstate(all="raise"):
        yield


@pytest.mark.parametrize("name", EVERY)
def test_it_passes_the_battery(name):
    law = EVERY[name]
    check_law(law, accuracy=1e-6 if any(word in name for word in ON_A_GRID) else 1e-9)
    # The battery compares moments only where draws can show them, as they can here.
    assert Trial(law, 1e-9, None).has_settled_moments == ("stable" not in name)


@pytest.mark.parametrize("name", EVERY)
def test_it_can_be_saved_and_pickled(name, tmp_path):
    law = EVERY[name]
    save(law, tmp_path / "law.json")
    for copy in (pickle.loads(pickle.dumps(law)), load(tmp_path / "law.json")):
        assert copy == law
        assert hash(copy) == hash(law)
        assert_array_equal(copy.rvs(3, rng=0), law.rvs(3, rng=0))


@pytest.mark.parametrize("name", SCALARS)
def test_its_scipy_variable_pickles_unless_it_has_a_point_mass(name):
    law = SCALARS[name]
    if np.isinf(law.pdf(law.ppf([1e-9, *np.arange(0.1, 1, 0.1)]))).any():
        with pytest.raises(ValueError, match="point mass"):
            law.to_scipy()
        return
    variable = pickle.loads(pickle.dumps(law.to_scipy()))
    assert_allclose(variable.ccdf(law.isf([0.3, 0.99])), [0.3, 0.99])
