"""Years, layers and intervals on the command line."""

import sys
from pathlib import Path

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
from gammaconv._support.notes import Note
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
    assert fire["tail_value_at_risk"] == [pytest.approx(tail / 3, rel=0.004)]
    var = year["total"]["value_at_risk"][0]
    assert fire["value_at_risk"] == [pytest.approx(var / 3, rel=0.004)]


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


def test_gross_ceded_and_net_against_simulation():
    terms = "fire=3xs2,pro-rata=Theft,annual-deductible=4,annual-limit=12,share=80%"
    flags = ["--claims-per-year", 12, "--pay", "Fire=6xs0.5", "--cede", terms, "--levels", 0.9]
    found = run_json("risk", "book.json", *flags)
    rng, n_years = np.random.default_rng(0), 60_000
    owners = np.repeat(np.arange(n_years), rng.poisson(12, n_years))
    fire, theft = rng.gamma([1, 2], 2, (len(owners), 2)).T
    fire = np.clip(fire - 0.5, 0, 6)
    layer = np.clip(fire - 2, 0, 3)
    gross = np.bincount(owners, fire + theft, n_years)
    ceded = np.bincount(owners, layer * (1 + theft / np.maximum(fire, 2)), n_years)
    ceded = 0.8 * np.clip(ceded - 4, 0, 12)
    for key, years in [("total", gross), ("ceded", ceded), ("net", gross - ceded)]:
        assert found[key]["mean"] == pytest.approx(years.mean(), rel=0.015)
        assert found[key]["value_at_risk"] == [pytest.approx(np.quantile(years, 0.9), rel=0.015)]


def test_a_quota_share_needs_no_layer():
    found = run_json("risk", "book.json", "--cede", "share=0.25", "--levels", 0.9)
    var = stats.gamma(3, scale=2).ppf(0.9)
    assert found["ceded"]["value_at_risk"] == [pytest.approx(var / 4, rel=0.002)]
    assert found["net"]["value_at_risk"] == [pytest.approx(3 * var / 4, rel=0.002)]
    lines = run("risk", "book.json", "--cede", "share=0.25", "--levels", 0.9)[1].splitlines()
    assert [line.split()[:2] for line in lines[-9::3]] == [
        ["gross", "6.000"],
        ["ceded", "1.500"],
        ["net", "4.500"],
    ]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--pay Flood=5", '--pay names "Flood"'),
        ("--pay Fire=1,000", "without separators"),
        ("--cede Fire=5xs5,pro-rata=Flood", '--cede names "Flood"'),
        ("--cede Fire=5xs5,shares=1", "'shares' is none of"),
        ("--cede Fire=5xs5,share=1.5", "share"),
        ("--cede Fire=5xs5,reinstatements=1.5", "reinstatements: expected a whole number"),
        ("--cede Fire=5xs5,reinstatements=1", "need a year"),
        ("--cede unlimitedxs5,reinstatements=1 --claims-per-year 5", "reinstatements"),
        ("--cede Fire=5xs5 --cede Fire=5xs8", "overlap"),
    ],
)
def test_terms_that_make_no_sense_stop_before_the_fit(monkeypatch, flags, message):
    monkeypatch.setattr(estimation, "fit", lambda *arguments, **options: pytest.fail("fitted"))
    write_csv("claims.csv", "Fire,Theft", BOOK.rvs(30, rng=0))
    status, out, err = run("fit", "claims.csv", *flags.split())
    assert (status > 0, out, err.count("\n")) == (True, "", 1)
    assert message in err


def test_a_missed_layer_stands_beside_every_year(monkeypatch):
    doubt = Note("the layer above 9 is 0.5 in the model and 2 in the data", "missed layer")
    result = estimation.FitResult(BOOK, "sketch", True, np.ones(1), (), ("two modes", doubt))
    monkeypatch.setattr(estimation, "fit", lambda *arguments, **options: result)
    monkeypatch.setattr("gammaconv.cli._fit.is_quick", lambda *arguments: False)
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    write_csv("claims.csv", "Fire,Theft", BOOK.rvs(30, rng=0))
    fit, risk = "fit claims.csv -o fit.json --report fit.html", "risk fit.json"
    for words in [fit, risk]:
        below = run(*words.split(), "--claims-per-year", 5)[1].partition("For a year")[2]
        assert (doubt in below, "two modes" in below) == (True, False)
        found = run_json(*words.split(), "--claims-per-year", 5)
        assert found.get("year", found)["doubts"] == [{"kind": "missed layer", "text": doubt}]
    assert doubt[1:] in Path("fit.html").read_text().partition("A year of 5")[2]
