"""Years, layers and intervals on the command line."""

import numpy as np
import pytest
from scipy import stats

from gammaconv import (
    GammaConvolution,
    GeneralizedChiSquare,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    estimation,
    save,
)
from tests.cli.running import run, run_json, write_csv

# Each row's total is Gamma(3, scale 2), and a third of it is Fire's.
BOOK = MultivariateGammaConvolution([1, 2], [[2, 0], [0, 2]], names=["Fire", "Theft"])


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save(BOOK, "book.json")


@pytest.mark.parametrize(
    ("variance", "counts"),
    [
        (0, stats.binom(20, 1)),
        (10, stats.binom(40, 0.5)),
        (20, stats.poisson(20)),
        (60, stats.nbinom(10, 1 / 3)),
    ],
)
def test_a_year_against_the_series_over_the_count(variance, counts):
    flags = ["--claims-per-year", 20, "--count-variance", variance, "--levels", 0.995]
    found = run_json("risk", "book.json", *flags)
    assert (found["per"], found["count"]["law"]) == ("year", counts.dist.name)
    n, (var,) = np.arange(1, 400), found["total"]["value_at_risk"]
    assert counts.pmf(n) @ stats.gamma(3 * n, scale=2).sf(var) == pytest.approx(0.005)
    assert found["allocation"][0]["value_at_risk"] == [pytest.approx(var / 3)]


def test_the_output_says_what_a_figure_is_for():
    assert run_json("risk", "book.json")["per"] == "row"
    assert run("risk", "book.json")[1].startswith("For one row\n")
    _, out, err = run("risk", "book.json", "--claims-per-year", 2.5, "--count-variance", 0)
    assert out.startswith("For a year of 2.5 rows (binomial count, variance 0.416667)\n")
    assert "the nearest to 0" in err


def test_layers_and_a_threshold_against_simulation():
    flags = ["--above", 7, "--layer", "4xs9", "--layer", "fire=unlimited xs 7.5", "--levels", 0.9]
    row = run_json("risk", "book.json", *flags)
    year = run_json("risk", "book.json", *flags, "--claims-per-year", 12, "--count-variance", 36)
    rng = np.random.default_rng(0)
    rows = rng.gamma([1, 2], 2, (1_600_000, 2))
    rows = rows[rows.sum(axis=1) > 7]
    totals = rows.sum(axis=1)
    paid = [totals, np.clip(totals - 9, 0, 4), np.maximum(rows[:, 0] - 7.5, 0)]
    owners = np.repeat(np.arange(40_000), rng.negative_binomial(6, 1 / 3, 40_000))
    entries = ([found["total"], *found["layers"]] for found in (row, year))
    for amounts, one, many in zip(paid, *entries, strict=True):
        years = np.bincount(owners, amounts[: len(owners)])
        assert one["mean"] == pytest.approx(amounts.mean(), rel=0.02)
        assert many["mean"] == pytest.approx(12 * one["mean"])
        assert many["value_at_risk"] == [pytest.approx(np.quantile(years, 0.9), rel=0.03)]
    means = [part["mean"] for part in year["allocation"]]
    assert means == pytest.approx(12 * rows.mean(axis=0), rel=0.01)
    fire, tail = year["allocation"][0], year["total"]["tail_value_at_risk"][0]
    assert fire["tail_value_at_risk"] == [pytest.approx(tail / 3)]
    assert fire["value_at_risk"] == [None]


@pytest.mark.parametrize(
    "law",
    [
        GammaConvolution([2], [3]),
        LevyConvolution(bases.PoissonGamma(2), [1], [3]),
        GeneralizedChiSquare([2, -1], nc=1),
        BOOK.compound(3),
        BOOK.sum().compound(3, attachment=1, limit=8),
        BOOK + BOOK.compound(2),
    ],
    ids=lambda law: type(law).__name__,
)
def test_every_class_of_law_has_a_risk_and_a_sample(law):
    save(law, "law.json")
    total = law.sum() if np.ndim(law.mean()) else law
    found = run_json("risk", "law.json", "--levels", 0.9)
    assert found["total"]["value_at_risk"] == [pytest.approx(total.ppf(0.9))]
    assert sum(part["mean"] for part in found["allocation"]) == pytest.approx(total.mean())
    lines = run("sample", "law.json", "-n", 5, "--seed", 0)[1].splitlines()
    np.testing.assert_array_equal(np.loadtxt(lines[1:], delimiter=","), law.rvs(5, rng=0))


def test_intervals_are_those_of_the_bootstrap():
    rows = BOOK.rvs(300, rng=0)
    write_csv("claims.csv", "Fire,Theft", rows)
    found = run_json("fit", "claims.csv", "--interval", "--resamples", 19, "--claims-per-year", 10)
    boot = estimation.bootstrap(rows, 19, rng=0, base="auto")
    for key, law in [("row", lambda X: X.sum()), ("year", lambda X: X.sum().compound(10))]:
        total, ends = found[key]["total"], boot.interval(lambda X, law=law: law(X).ppf(0.99))
        assert found[key]["per"] == key
        assert [total[end]["value_at_risk"][0] for end in ("low", "high")] == pytest.approx(ends)
