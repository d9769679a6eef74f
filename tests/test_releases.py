"""Programs and model files made with a released version keep working."""

import inspect
import json
import pkgutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gammaconv import load

DATA = Path(__file__).parent / "data"
SECOND = DATA / "release_0_2"
VALUES = json.loads((SECOND / "values.json").read_text())
# These modules were never in the manual. Their classes are at the top of the package.
MOVED = tuple(f"gammaconv.{name}:" for name in ("levy", "measure", "multivariate", "univariate"))


@pytest.mark.parametrize("names", ["release_0_1_names.json", "release_0_2/names.json"])
def test_every_released_name_takes_its_arguments_in_their_places(names):
    for name, arguments in json.loads((DATA / names).read_text()).items():
        if name.startswith(MOVED):
            continue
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


@pytest.mark.parametrize("name", [name for name in VALUES if "sf" in VALUES[name]])
def test_laws_of_the_second_release_open_and_give_what_they_gave(name):
    saved, then = load(SECOND / f"{name}.json"), VALUES[name]
    assert repr(saved) == then["repr"]
    assert_allclose(np.ravel(saved.rvs(2, rng=0)), then["draws"], rtol=1e-12)
    total = saved.sum() if np.ndim(saved.mean()) else saved
    accuracy = 1e-6 if "limit" in then["repr"] else 1e-9
    assert_allclose(total.sf([2.5, 13.0, 61.0]), then["sf"], rtol=accuracy)


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
def test_a_fit_of_the_second_release_opens():
    total = load(SECOND / "fit.json").sum()
    assert_allclose(total.ppf(0.99), VALUES["fit"]["quantile"], rtol=1e-10)
