"""Programs and pickles made with a released version keep working."""

import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

from gammaconv import GammaConvolution, LevyConvolution, MultivariateGammaConvolution, bases

DATA = Path(__file__).parent / "data"
SHAPES, SCALES = [0.5, 2, 1], [[4, 2], [1, 0], [0, 1]]


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((DATA / "release_0_1.pickle").read_bytes())


def test_every_released_name_takes_its_arguments_in_their_places():
    for name, arguments in json.loads((DATA / "release_0_1_names.json").read_text()).items():
        found = pkgutil.resolve_name(name)
        if not arguments:
            continue
        now = inspect.signature(found).parameters
        by_place = [
            key
            for key, parameter in now.items()
            if key != "self" and parameter.kind is parameter.POSITIONAL_OR_KEYWORD
        ]
        then = [word for word in arguments.split() if word[0] not in "=*"]
        assert by_place[: len(then)] == then, name
        assert {word.lstrip("=*") for word in arguments.split()} <= set(now), name


def test_pickled_laws_open(pickled):
    assert pickled["scalar"] == GammaConvolution([0.5, 2], [10, 1], loc=3)
    assert pickled["vector"] == MultivariateGammaConvolution(SHAPES, SCALES, 0, ["fire", "theft"])
    assert pickled["sparse"] == MultivariateGammaConvolution(SHAPES, SCALES)
    assert pickled["measure"] == pickled["vector"].measure
    assert pickled["poisson_gamma"] == LevyConvolution(bases.PoissonGamma(2), SHAPES, SCALES)
    assert pickled["stable"] == LevyConvolution(bases.Stable(0.5), [1], [2])
    assert pickled["inverse_gaussian"] == LevyConvolution(bases.InverseGaussian(), [1], [2])


def test_pickled_results_open(pickled):
    result = pickled["fit"]
    assert_allclose(result.distribution.sum().ppf(0.99), 556478.6026104168, rtol=1e-10)
    assert "11 atoms for 2 columns; converged in 460 steps" in result.summary()
    assert pickled["cross_validation"].best == {"n_atoms": 8, "order": 8, "lasso": 0.0}
