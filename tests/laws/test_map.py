"""``X.map``, against closed forms and the exact routes."""

import pickle
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gammaconv
from gammaconv import (
    AccuracyWarning,
    Discrete,
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    risk,
    stack,
    testing,
)
from tests import books

GAMMA = GammaConvolution([0.7, 0.01], [1.0, 40.0])
PAIR = MultivariateGammaConvolution([1, 1], [[1, 0], [0, 1]], names=["a", "b"])


@dataclass(frozen=True)
class PoissonExponential(bases.Base):
    def cgf(self, t):
        return t / (1 - t)

    def sample(self, shapes, rng):
        return rng.gamma(rng.poisson(shapes))


def larger(rows):
    return rows.max(axis=1)


@pytest.fixture(scope="module")
def largest():
    return PAIR.map(larger)


def test_the_larger_of_two_exponentials_is_a_sum_of_two(largest):
    truth = GammaConvolution([1, 1], [1, 0.5])
    levels = [0.99, 0.995, 0.9999]
    assert largest.mean() == pytest.approx(1.5, rel=0.002)
    assert largest.ppf(levels) == pytest.approx(truth.ppf(levels), rel=0.002)
    assert largest.sf([1, 8]) == pytest.approx(truth.sf([1, 8]), rel=0.02)
    assert risk.stop_loss(largest, 6) == pytest.approx(risk.stop_loss(truth, 6), rel=0.02)
    year, exact = largest.compound(30) + truth, truth.compound(30) + truth
    assert risk.tail_value_at_risk(year, 0.995) == pytest.approx(
        risk.tail_value_at_risk(exact, 0.995), rel=0.002
    )


def test_it_is_the_same_each_time_and_survives_a_pickle(largest):
    assert PAIR.map(larger) == largest == pickle.loads(pickle.dumps(largest))


def test_a_base_that_has_only_a_cgf_is_mapped_and_allocated():
    X = LevyConvolution(PoissonExponential(), [30.0, 10.0], [[1, 0], [1, 2]])
    drawn = X.map(lambda rows: rows * [1, 2], names=["one", "two"])
    assert drawn.names == ("one", "two")
    assert drawn.mean() == pytest.approx(X.mean() * [1, 2], rel=0.002)
    exact = risk.allocate((X * [1, 2]).compound(20), 0.995)
    assert risk.allocate(drawn.compound(20), 0.995) == pytest.approx(exact, rel=0.004)


@pytest.mark.parametrize("seed", range(5))
def test_a_layer_of_a_random_law(seed):
    Y = books.random_book(np.random.default_rng(seed), depth=seed % 2).law
    start, var, end = Y.ppf([0.3, 0.99, 0.999])
    paid = Y.map(lambda y: np.clip(y - start, 0, end - start))
    assert paid.mean() == pytest.approx(risk.layer_loss(Y, start, end - start), rel=0.002)
    assert paid.ppf(0.99) == pytest.approx(var - start, rel=0.002)


def test_vectors_of_other_kinds(largest):
    for X in (PAIR.compound(3), stack({"table": Discrete([1, 4]), "atoms": GAMMA})):
        capped = X.map(lambda rows: np.minimum(rows.sum(axis=1), 8))
        assert capped.mean() == pytest.approx(risk.layer_loss(X.sum(), 0, 8), rel=0.002)
    assert largest.map(np.square).mean() == pytest.approx(3.5, rel=0.002)


@pytest.mark.filterwarnings("ignore:.*comes from weighted draws")
def test_it_passes_the_checks_of_any_law():
    capped = PAIR.map(lambda rows: np.minimum(rows, 3))
    assert testing.check_law(capped) is testing.check_law(capped.sum()) is None


def test_a_function_of_a_table_is_exact():
    assert Discrete([1, 2]).map(lambda y: pd.DataFrame({"u": y, "v": y})).names == ("u", "v")
    assert Discrete([1, 2, 3], [1, 1, 2]).map(np.square) == Discrete([1, 4, 9], [1, 1, 2])


def test_an_infinite_mean_stays_infinite_unless_the_function_tames_it():
    Y, levy = LevyConvolution(bases.Stable(0.5), [1.0], [1.0]), stats.levy(scale=0.5)
    doubled = Y.map(lambda y: 2 * y)
    assert doubled.mean() == doubled.var() == doubled.moment(1) == np.inf
    assert risk.tail_value_at_risk(doubled.compound(3), 0.99) == np.inf
    assert doubled.ppf(0.9) == pytest.approx(2 * levy.ppf(0.9), rel=0.002)
    assert Y.map(np.arctan).mean() == pytest.approx(levy.expect(np.arctan), rel=0.002)


def test_what_the_draws_cannot_tell_warns_also_within_other_laws(largest):
    with pytest.warns(AccuracyWarning, match="cdf comes from weighted draws"):
        largest.cdf(0.01)
    rare = PAIR.map(lambda rows: 1 + 10.0 * (rows.sum(axis=1) < 0.01))
    for law in (rare, 2 * rare + 1, stack({"a": rare, "b": GAMMA}).marginal("a")):
        with pytest.warns(AccuracyWarning, match="sf comes from weighted draws"):
            law.sf(5)
    with pytest.warns(AccuracyWarning, match="stop_loss comes from weighted draws"):
        risk.stop_loss(rare.compound(2, attachment=5) + GAMMA * 0.001, 3)
    with pytest.warns(AccuracyWarning, match="the mean comes from weighted draws"):
        GammaConvolution([1.0], [1.0]).map(np.exp)


def test_it_cannot_be_saved(largest, tmp_path):
    for law in (largest, largest.compound(2) + GAMMA):
        with pytest.raises(ValueError, match="stands for a function and cannot be saved"):
            gammaconv.save(law, tmp_path / "law.json")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("function", "names", "message"),
    [
        ("max", None, "function must be callable"),
        (np.max, None, r"a number or a row for each .* returned shape \(\)"),
        (lambda rows: rows[:, 0] - 1, None, "finite values >= 0; found -"),
        (lambda rows: rows * np.nan, None, "finite values >= 0; found nan"),
        (larger, ["a"], "names are for columns"),
        (np.sqrt, ["a"], "one entry for each of 2 columns"),
    ],
)
def test_bad_functions_are_named(function, names, message):
    with pytest.raises(ValueError, match=message):
        PAIR.map(function, names)
