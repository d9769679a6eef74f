"""`Discrete`, `Mixture` and `stack`, against enumeration, closed forms and simulation."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gammaconv import (
    Discrete,
    GammaConvolution,
    GeneralizedChiSquare,
    Mixture,
    MultivariateGammaConvolution,
    load,
    risk,
    save,
    stack,
)
from gammaconv._laws.paid import Paid
from tests.laws.test_compound import EXPONENTIAL, VECTOR, assert_mean

CHANCES = [0.15, 0.2, 0.25, 0.125, 0.075, 0.05, 0.05, 0.05, 0.025, 0.025]
ROWS = Discrete([[1, 0], [2, 5], [0, 3], [3, 0]], [4, 1, 2, 3], names=["a", "b"])


def by_panjer(chances, mean, length):
    """Return the probabilities of a Poisson sum of claims of 1, 2, and so on."""
    found, weighted = np.zeros(length), mean * np.arange(1, len(chances) + 1) * chances
    found[0] = np.exp(-mean)
    for k in range(1, length):
        before = found[max(k - len(chances), 0) : k][::-1]
        found[k] = weighted[: len(before)] @ before / k
    return found


def test_a_table_is_exact():
    law = Discrete([0.3, -1.1, 0.3, 7, 50], [1, 2, 1, 6, 0])
    assert_allclose(law.cdf([-2, -1.1, 0.29, 0.3, 7]), [0, 0.2, 0.2, 0.4, 1])
    assert_allclose(law.ppf([0, 0.2, 0.21, 0.4, 1]), [-1.1, -1.1, 0.3, 0.3, 7])
    assert_allclose(law.pmf([0.3, 1, np.nan]), [0.2, 0, np.nan])
    assert_allclose(
        law.stats("mvsk"),
        stats.rv_discrete(values=([-1.1, 0.3, 7], [0.2, 0.2, 0.6]))().stats("mvsk"),
    )
    assert_allclose(risk.tail_value_at_risk(law, 0.3), (0.1 * 0.3 + 0.6 * 7) / 0.7)
    assert_allclose((3 - 2 * law).cdf(2.4), 0.8)
    assert_allclose((law + law).pmf(5.9), 0.24)


def test_rows_are_allocated_with_a_part_of_the_mass_at_the_var():
    # The totals are 1, 7, 3 and 3.
    assert_allclose(risk.allocate(ROWS, 0.8, "var"), [1.8, 1.2])
    assert_allclose(risk.allocate(ROWS, 0.8), [1.9, 3.1])
    assert_allclose(risk.allocate(ROWS, 0.7, weights=[1, -1]), [3, 0])
    assert_array_equal(risk.tail_scenarios(ROWS, 0.8, 3, rng=0), [[2, 5]] * 3)
    frame = pd.DataFrame({"a": [1, 2, 0, 3], "b": [0, 5, 3, 0]})
    assert Discrete(frame, pd.Series([4, 1, 2, 3])) == ROWS


def test_published_years():
    year = Discrete(np.arange(1, 11), CHANCES).compound(1000)
    assert_allclose(year.cdf(4000), 0.9841925052, rtol=1e-10)
    claim = Mixture([EXPONENTIAL / 3, EXPONENTIAL / 7], [0.7, 0.3])
    assert_allclose(claim.compound(stats.nbinom(1, 2 / 7)).sf(10), 3.113138040856e-05, rtol=1e-10)


@pytest.mark.parametrize(("mean", "unit"), [(1e-6, 1), (2, 0.1), (300, 2500)])
def test_whole_claims_against_panjer(mean, unit):
    pmf = by_panjer(CHANCES, mean, int(8 * mean) + 300)
    year, sf = Discrete(unit * np.arange(1, 11), CHANCES).compound(mean), pmf[::-1].cumsum()[-2::-1]
    k = np.flatnonzero((sf > 1e-25) & (sf < 1 - 1e-9))[::7]
    for x in (unit * k, unit * (k + 0.99)):
        assert_allclose(year.sf(x), sf[k], rtol=1e-8)
    assert_allclose(year.isf(sf[k] + pmf[k] / 2), unit * k)
    excess = unit * (sf[::-1].cumsum()[::-1][k] - sf[k] / 4)
    assert_allclose(risk.stop_loss(year, unit * (k + 0.25)), excess, rtol=1e-8)


def test_amounts_with_no_common_unit_against_enumeration():
    amounts, rates = np.array([1.0, np.pi, np.sqrt(30)]), np.array([0.7, 0.3, 0.1])
    numbers = np.indices((16, 12, 10)).reshape(3, -1).T
    sums, chances = numbers @ amounts, stats.poisson.pmf(numbers, rates).prod(axis=1)
    year, x = Discrete(amounts, rates).compound(1.1), np.array([0.5, np.pi, 1 + np.pi, 9.3, 15])
    assert_allclose(year.sf(x), (sums > x[:, None] + 1e-12) @ chances, rtol=1e-4)
    assert_allclose(risk.stop_loss(year, x), np.maximum(sums - x[:, None], 0) @ chances, rtol=1e-4)
    order = np.argsort(sums)
    levels = [0.8, 0.995]
    assert_allclose(year.ppf(levels), sums[order][np.searchsorted(chances[order].cumsum(), levels)])


def test_a_mixture_is_as_exact_as_its_parts():
    law = Mixture(
        [GammaConvolution(0.3, 2, loc=1), Discrete([2.5]), GeneralizedChiSquare([], normal_sd=1)],
        [5, 2, 3],
    )
    x = np.array([-30, 0.5, 1 + 1e-9, 2.5, 700])
    cdf = 0.5 * stats.gamma.cdf(x, 0.3, 1, 2) + 0.2 * (x >= 2.5) + 0.3 * special.ndtr(x)
    assert_allclose(law.cdf(x), cdf, rtol=1e-12)
    assert_allclose(law.sf(700), 0.5 * stats.gamma.sf(700, 0.3, 1, 2), rtol=1e-11)
    assert_allclose(law.ppf([*cdf[:3], cdf[3] - 0.1]), x[:4], rtol=1e-10)
    assert_allclose((law + EXPONENTIAL).cdf(2.5), law.expect(lambda y: -np.expm1(y - 2.5), ub=2.5))


def test_claims_with_a_fixed_amount_against_the_series():
    year = Mixture([Discrete([1.2]), EXPONENTIAL], [3, 7]).compound(10)
    fixed, others, x = np.arange(60)[:, None, None], np.arange(90)[:, None], np.array([2.4, 9, 40])
    tails = np.where(
        others, special.gammaincc(others, np.maximum(x - 1.2 * fixed, 0)), 1.2 * fixed > x
    )
    chances = stats.poisson.pmf(fixed, 3) * stats.poisson.pmf(others, 7)
    assert_allclose(year.sf(x), (chances * tails).sum(axis=(0, 1)), rtol=1e-6)


def test_stacked_gammas_are_a_gamma_vector():
    book = stack({"motor": VECTOR, "fire": GammaConvolution(2, 3, loc=1)})
    scales = [[4, 2, 0], [1, 0, 0], [0, 1, 0], [0, 0, 3]]
    names = ["motor.a", "motor.b", "fire"]
    assert book == MultivariateGammaConvolution([0.5, 2, 1, 2], scales, [0, 0, 1], names)


@pytest.mark.parametrize("terms", [{}, {"attachment": 1, "limit": 12}])
@pytest.mark.parametrize("measure", ["var", "tvar"])
def test_equal_books_split_equally(terms, measure):
    year = GammaConvolution(2, 5).compound(stats.nbinom(3, 0.4), **terms)
    whole = {"var": risk.value_at_risk, "tvar": risk.tail_value_at_risk}[measure](
        year + year, 0.995
    )
    assert_allclose(risk.allocate(stack({"a": year, "b": year}), 0.995, measure), whole / 2, 1e-6)


def test_allocation_on_a_grid_against_an_inversion():
    small, large = GammaConvolution([2, 0.1], [1, 9]), GammaConvolution(0.5, 30)
    plain = stack({"small": VECTOR.compound(5), "large": large.compound(2), "other": small})
    gridded = stack(
        {"small": VECTOR.compound(5), "large": large.compound(2, above=-1), "other": small}
    )
    for measure, rtol in (("tvar", 1e-6), ("var", 1e-4)):
        found, exact = (risk.allocate(X, 0.99, measure, [1, 2, 0.5, 1]) for X in (gridded, plain))
        assert_allclose(found, exact, rtol=rtol)


def test_a_year_of_rows_is_allocated_as_by_enumeration():
    numbers = np.indices((14, 9, 11, 12)).reshape(4, -1).T
    chances = stats.poisson.pmf(numbers, 2 * ROWS.weights).prod(axis=1)
    sums, year = numbers @ ROWS.values, ROWS.compound(2)
    var = year.sum().ppf(0.99)
    at, above = sums.sum(axis=1) == var, sums.sum(axis=1) > var
    at_var = chances[at] @ sums[at] / chances[at].sum()
    assert_allclose(risk.allocate(year, 0.99, "var"), at_var, rtol=1e-6)
    tail = chances[above] @ sums[above] + (0.01 - chances[above].sum()) * at_var
    assert_allclose(risk.allocate(year, 0.99), tail / 0.01, rtol=1e-6)


def test_a_mixture_of_books_against_simulation():
    book = Mixture([VECTOR.compound(2) + np.array([3, 0]), ROWS], [1, 2]).compound(1.5) + VECTOR
    draws = book.rvs(200_000, rng=0)
    assert_mean(draws[draws.sum(axis=1) > book.sum().ppf(0.95)], risk.allocate(book, 0.95))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Discrete([]), "values is empty"),
        (lambda: Discrete([1, np.nan]), "values must be finite; found nan in row 1"),
        (lambda: Discrete([1, 2], [1]), "one number for each value, 2 in all"),
        (lambda: Discrete([1, 2], [1, -1]), "weights must be finite and >= 0"),
        (lambda: Discrete([1, 2], [0, 0]), "weights are all 0"),
        (lambda: Discrete([[1, 2]], names=["a"]), "names must have one entry"),
        (lambda: Discrete([-1, 2]).compound(3), "claims can be negative"),
        (lambda: Mixture([], []), "laws must be a list"),
        (lambda: Mixture(EXPONENTIAL, [1]), "laws must be a list"),
        (lambda: Mixture([EXPONENTIAL, VECTOR], [1, 1]), "cannot mix a scalar law and a vector"),
        (lambda: Mixture([EXPONENTIAL], [1, 1]), "one number for each law"),
        (lambda: stack([EXPONENTIAL]), "must be a dict"),
        (lambda: stack({"a": 3}), r"laws\['a'\] must be a gammaconv law"),
        (lambda: stack({"a": VECTOR, "a.b": EXPONENTIAL}), 'named "a.b"'),
        (lambda: risk.allocate(stack({"a": -EXPONENTIAL, "b": ROWS}), 0.9), "no lower bound"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


CLAIM = GammaConvolution([0.5], [40.0])
VERSION_3 = {
    "model_v3_table.json": ROWS.compound(stats.randint(1, 4)) + np.array([0, 1.5]),
    "model_v3_mixture.json": Mixture(
        [Discrete([-0.1, 3], [1, 2]), GeneralizedChiSquare([2], 0, 1), Paid(CLAIM, 1, 5, 2)],
        [1, 2, 4],
    ),
    "model_v3_stack.json": stack(
        {"motor": CLAIM, "Dégâts": CLAIM.compound(stats.geom(0.25), limit=9)}
    ),
}


@pytest.mark.parametrize("name", VERSION_3)
def test_version_3_is_read_and_written(name, tmp_path):
    frozen = Path(__file__).parents[1] / "data" / name
    assert load(frozen) == VERSION_3[name]
    save(VERSION_3[name], tmp_path / name)
    assert (tmp_path / name).read_text() == frozen.read_text()


@pytest.mark.parametrize(
    ("law", "version"),
    [
        (stack({"a": CLAIM, "b": VECTOR}), 1),
        (stack({"a": CLAIM, "b": CLAIM.compound(stats.geom(0.2, loc=-1))}), 2),
        (CLAIM + CLAIM.compound(stats.geom(0.2)), 3),
        (CLAIM.compound(2) + GeneralizedChiSquare([1], df=0, nc=1), 3),
    ],
)
def test_a_file_has_the_lowest_version_that_holds_its_law(law, version, tmp_path):
    save(law, tmp_path / "law.json")
    text = (tmp_path / "law.json").read_text()
    assert (text.count('"version"'), f'"version": {version},' in text) == (1, True)
    assert load(tmp_path / "law.json") == law
