"""Programs and pickles made with a released version keep working."""

import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gammaconv import GammaConvolution, LevyConvolution, MultivariateGammaConvolution, bases, load

DATA = Path(__file__).parent / "data"
SECOND = DATA / "release_0_2"
VALUES = json.loads((SECOND / "values.json").read_text())
SHAPES, SCALES = [0.5, 2, 1], [[4, 2], [1, 0], [0, 1]]


@pytest.fixture(scope="module")
def pickled():
    return pickle.loads((DATA / "release_0_1.pickle").read_bytes())


@pytest.fixture(scope="module")
def second():
    return pickle.loads((SECOND / "all.pickle").read_bytes())


@pytest.mark.parametrize("names", ["release_0_1_names.json", "release_0_2/names.json"])
def test_every_released_name_takes_its_arguments_in_their_places(names):
    for name, arguments in json.loads((DATA / names).read_text()).items():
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


@pytest.mark.parametrize("name", [name for name in VALUES if "sf" in VALUES[name]])
def test_laws_of_the_second_release_open_and_give_what_they_gave(second, name):
    saved, then = load(SECOND / f"{name}.json"), VALUES[name]
    assert saved == second[name]
    for law in (saved, second[name]):
        assert repr(law) == then["repr"]
        assert_allclose(np.ravel(law.rvs(2, rng=0)), then["draws"], rtol=1e-12)
    total = saved.sum() if np.ndim(saved.mean()) else saved
    accuracy = 1e-6 if "limit" in then["repr"] else 1e-9
    assert_allclose(total.sf([2.5, 13.0, 61.0]), then["sf"], rtol=accuracy)


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
def test_results_of_the_second_release_open(second):
    result = second["fit"]
    assert result.distribution == load(SECOND / "fit.json")
    assert_allclose(result.distribution.sum().ppf(0.99), VALUES["fit"]["quantile"], rtol=1e-10)
    for remark in (*result.problems, *result.notes):
        assert remark[1:20] in " ".join(result.summary().split())
    means = [law.mean() for law in second["bootstrap"].distributions]
    assert_allclose(means, VALUES["bootstrap"]["means"])
    assert second["cross_validation"].best["order"] == 8
    assert 0 < second["goodness"].ks_pvalue <= 1
    assert second["measure"] == second["vector"].measure
    assert_allclose(second["scipy"].mean(), 10)
