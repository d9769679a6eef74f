"""Limits, thresholds, exposure and weights on the command line."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from gammaconv import GammaConvolution, datasets, estimation, load, save
from gammaconv.cli._text import with_flags
from tests.cli.running import run, run_json, write_csv

RNG = np.random.default_rng(0)
LOSSES = RNG.gamma(2.0, 500.0, 600)
LIMITS = RNG.choice([1000.0, 2000.0, 50_000.0], 600)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_csv("capped.csv", "Limit,Loss", np.column_stack([LIMITS, np.minimum(LOSSES, LIMITS)]))


def test_the_stop_on_a_limit_gives_the_flag_and_the_flag_gives_both_views():
    assert "--limit Loss=Limit" in run("fit", "capped.csv")[2]
    found = run_json("fit", "capped.csv", "--limit", "Loss=Limit", "--levels", "0.9")
    assert [column["name"] for column in found["columns"]] == ["Loss"]
    model, data = found["total"]["model"], found["total"]["data"]
    assert model["mean"] == pytest.approx(data["mean"], rel=0.02)
    assert data["mean"] < 0.92 * LOSSES.mean()
    assert found["row"]["total"]["mean"] == pytest.approx(LOSSES.mean(), rel=0.04)
    assert any("at their limit" in note for note in found["assumptions"])


def test_the_example_has_its_limits():
    found = run_json("fit", "--example", "loss-alae", "--limit", "Loss=Limit", "-o", "fit.json")
    # Only its capped rows have a limit, and the comparison must still cap the others.
    assert found["total"]["model"]["mean"] == pytest.approx(
        found["total"]["data"]["mean"], rel=0.07
    )
    assert "only capped rows have one" in found["notes"][0]
    claims, limits = datasets.loss_alae(), datasets.loss_alae_limits()
    assert load("fit.json") == estimation.fit(claims, limits=limits, rng=0).distribution


def test_weights_count_in_the_data_as_repeated_rows_do():
    counts = np.arange(600) % 4
    write_csv("counted.csv", "Loss,n", np.column_stack([LOSSES, counts]))
    write_csv("repeated.csv", "Loss", np.repeat(LOSSES, counts))
    weighted = run_json("fit", "counted.csv", "--weights", "n", "--tail", "exponential")
    assert weighted["model"]["gammaconv_fit"]["options"]["tail"] == "exponential"
    for name, value in run_json("fit", "repeated.csv")["total"]["data"].items():
        assert weighted["total"]["data"][name] == pytest.approx(value)


def test_a_year_under_a_threshold_counts_the_recorded_claims():
    seen = LOSSES[LOSSES > 700]
    write_csv("large.csv", "Loss", seen)
    year = ["--claims-per-year", 30, "--levels", 0.99]
    found = run_json("fit", "large.csv", "--recorded-above", 700, "-o", "fit.json", *year)
    fitted = found["year"]
    assert fitted["total"]["mean"] == pytest.approx(30 * seen.mean(), rel=0.02)
    assert (found["simulated_rows"], found["total"]["model"]) == (None, found["row"]["total"])
    again = run_json("risk", "fit.json", *year)
    assert (again["above"], again["total"]) == (700, fitted["total"])
    assert run_json("risk", "fit.json", "--above", 0, *year)["total"]["mean"] == pytest.approx(
        30 * load("fit.json").mean()[0]
    )
    assert "from the ground up" in run("sample", "fit.json", "-n", 1)[2]


def test_a_saved_model_with_mixed_deductibles_refuses_a_year_of_recorded_claims():
    rows = np.column_stack([LOSSES, np.tile([100.0, 500.0], 300)])
    write_csv("net.csv", "Loss,Deductible", rows[rows[:, 0] > rows[:, 1]])
    assert "--recorded-above Loss=Deductible" in run("fit", "net.csv")[2]
    assert run("fit", "net.csv", "--recorded-above", "Deductible", "-o", "fit.json")[0] == 0
    status, out, err = run("risk", "fit.json", "--claims-per-year", 30)
    assert (status, out) == (2, "")
    assert "--above 0 counts every claim" in err
    assert run("risk", "fit.json", "--claims-per-year", 30, "--above", 500)[0] == 0


def test_under_exposure_a_year_is_so_many_units():
    years = RNG.choice([0.5, 1.0, 3.0], 600)
    write_csv("members.csv", "Paid,Exposure", np.column_stack([RNG.gamma(2 * years, 500), years]))
    assert "--exposure Exposure" in run("fit", "members.csv")[2]
    found = run_json("fit", "members.csv", "--exposure", "Exposure", "--claims-per-year", 50)
    year = found["year"]
    assert (year["row_is"], year["count"]["variance"]) == ("unit of exposure", 0)
    truth = stats.gamma(100, scale=500).ppf(0.99)
    assert year["total"]["value_at_risk"] == [pytest.approx(truth, rel=0.06)]
    words = "fit members.csv --exposure Exposure --claims-per-year 50 --above 0"
    assert "which --above cannot choose from" in run(*words.split())[2]
    assert found["total"]["model"]["mean"] == pytest.approx(1000 * years.mean(), rel=0.06)


@pytest.mark.parametrize(
    ("row", "flags", "message"),
    [
        (
            "90,80",
            "--limit A=B",
            'column "A" is 90, above its limit of 80; correct the limit, or l',
        ),
        (
            "70,80",
            "--recorded-above B",
            'column "A" is 70, below its threshold of 80; if the amounts are net',
        ),
        ("70,80", "--total-above B", "the total is 70, not above"),
        ("70,-1", "--weights B", "weights has -1"),
        ("70,", "--exposure B", "exposure has a blank"),
    ],
)
def test_a_row_that_contradicts_its_terms_is_named_by_its_line(row, flags, message):
    Path("bad.csv").write_text(f"Claims\n\nA,B\n13.5,13.5\n\n,4\n27.25,27.25\n{row}\n")
    status, _, err = run("fit", "bad.csv", "--blank", "drop", *flags.split())
    assert status == 1
    assert f"bad.csv: line 8: {message}" in err
    assert "--skip-lines 8" in err


def test_check_compares_like_with_like():
    save(GammaConvolution([2.0], [500.0]), "truth.json")
    words = ["check", "truth.json", "capped.csv", "--resamples", 39, "--columns", "Loss"]
    assert run_json(*words)["ks_pvalue"] < 0.05
    assert run_json(*words, "--limit", "Limit")["ks_pvalue"] > 0.05
    run("fit", "capped.csv", "--limit", "Limit", "-o", "fit.json")
    warnings = run_json("check", "fit.json", "capped.csv", "--resamples", 1)["warnings"]
    assert "was fitted with --limit" in warnings[-1]


def test_a_saved_warning_is_repeated_by_every_command_in_flags():
    write_csv("piled.csv", "Loss", np.minimum(LOSSES, 2000))
    assert "give it in --limit" in run("fit", "piled.csv", "-o", "fit.json")[2]
    for words in [
        "risk fit.json",
        "sample fit.json -n 1",
        "check fit.json piled.csv --resamples 1",
    ]:
        err = run(*words.split())[2]
        assert err.startswith("gammaconv: warning: fit.json: the fit is poor")
        assert "give it in --limit" in err
    assert "--limit" in run_json("risk", "fit.json")["warnings"][0]


def test_the_reports_of_fit_and_check_say_how_they_were_made(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)  # Plots are tested elsewhere.
    rows = np.column_stack([np.minimum(LOSSES, LIMITS), LIMITS, LOSSES > LIMITS])
    write_csv("flagged.csv", "Loss,Limit,Censored", rows)
    words = "fit flagged.csv --columns Loss --limit Loss=Limit --interval --resamples 19"
    words += " --claims-per-year 200 --above 300 --layer 500xs1000 --report fit.html -o model.json"
    status, out, err = run(*words.split())
    assert status == 0, err
    year = re.search(r"a year.*\ntotal +([\d,]+) \(([\d,]+ to [\d,]+)", out, re.DOTALL)
    page = Path("fit.html").read_text()
    assert all(text in page for text in [f"gammaconv {words}", "Censored", year[1], year[2]])
    assert year[1].endswith("00")
    layer = re.search(
        r"a year.*\nlayer 500 xs 1,000 +([\d,]+) \(([\d,]+ to [\d,]+)", out, re.DOTALL
    )
    assert f"{layer[1]} <small>{layer[2]}" in page
    assert "a year at 99% is decided by one row in 20,000, and the fit had 600 rows" in out
    words = "check model.json flagged.csv --resamples 9 --report check.html"
    assert run(*words.split())[0] == 0
    page = Path("check.html").read_text()
    assert all(text in page for text in ["was fitted with --limit", "count as at least that"])


@pytest.mark.parametrize("flags", [[], ["--columns", "Loss"]])
def test_a_trend_over_the_years_is_a_warning_that_is_saved(flags):
    years = np.arange(600) % 20
    for growth in (1.0, 1.05):
        write_csv("dated.csv", "Year,Loss", np.column_stack([2000 + years, LOSSES * growth**years]))
        err = run("fit", "dated.csv", "-o", "fit.json", *flags)[2]
        assert ("the amounts rise over the years" in err) == (growth > 1)
    assert "before 2010" in run("risk", "fit.json")[2]


def test_a_refit_repeats_the_saved_options(monkeypatch):
    run("fit", "capped.csv", "--limit", "Limit", "--tail", "exponential", "-o", "fit.json")
    tails, fit = [], estimation.fit

    def spy(rows, **options):
        tails.append(options["tail"])
        return fit(rows, **options)

    monkeypatch.setattr(estimation, "fit", spy)
    words = ["check", "fit.json", "capped.csv", "--limit", "Limit", "--refit", "--resamples", 1]
    assert run_json(*words)["refit"]
    assert run_json(*words, "--tail", "auto")["refit"]
    assert tails == ["exponential", "auto"]


def test_advice_is_spelled_as_flags():
    advice = 'recorded_above=, total_above=, above=, exposure= or base="auto"'
    spelled = "--recorded-above, --total-above, --above, --exposure or --base auto"
    assert with_flags(advice) == spelled
