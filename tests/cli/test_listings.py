"""Listings with dates and groups: --date, --inflation and --by."""

import datetime
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gammaconv import load
from gammaconv.estimation._time.dates import read_dates
from tests.cli.running import run, run_json

RNG = np.random.default_rng(0)
COUNTS = {2015: 40, 2016: 75, 2017: 52, 2018: 31, 2019: 66}
DAYS = pd.DatetimeIndex(
    [
        pd.Timestamp(year, 1, 1) + pd.Timedelta(days=day)
        for year, count in COUNTS.items()
        for day in np.linspace(0, 364, count).astype(int)
    ]
)
LOSSES = RNG.gamma(2, 500, len(DAYS)).round(2)


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(**columns):
    pd.DataFrame(columns).to_csv("claims.csv", index=False)


def count_of(*flags):
    found = run_json("fit", "claims.csv", "--date", "Date", *flags)
    return found["year"]["count"]["mean"], found["year"]["count"]["variance"]


def moments(counts):
    return pytest.approx((np.mean(counts), np.var(counts, ddof=1)))


FORMS = ["%Y-%m-%d", "%Y/%m/%d %H:%M", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d%m%Y"]
FORMS += ["%d%b%Y", "%d %B %Y", "%b %d, %Y", "%Y-%m-%dT%H:%M:%S+01:00", "%m/%d/%y", "%d-%b-%y"]


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.dates(datetime.date(1970, 1, 1), datetime.date(2060, 1, 1)), max_size=5),
    st.sampled_from(FORMS),
)
def test_dates_are_read_as_they_were_written(days, form):
    days = [*days, datetime.date(1999, 12, 31)]  # which settles the order
    found = read_dates([day.strftime(form) for day in days])
    assert found.years.tolist() == [day.year for day in days]
    expected = [day.timetuple().tm_yday - 1 for day in days]
    np.testing.assert_allclose(found.times % 1 * 365, expected, atol=1)


SERIALS = (DAYS - pd.Timestamp("2015-01-01")).days + 42005


@pytest.mark.parametrize(
    "dates", [DAYS.strftime("%d/%m/%Y"), DAYS.year, DAYS.strftime("%Y-%m"), SERIALS]
)
def test_the_count_is_that_of_the_years(dates):
    write(Date=dates, Loss=LOSSES)
    assert count_of() == moments(list(COUNTS.values()))


def test_partial_years_are_left_out_of_the_count_and_empty_ones_are_not():
    kept = (DAYS > "2015-08-01") & (DAYS < "2019-05-01") & (DAYS.year != 2017)
    write(Date=DAYS[kept], Loss=LOSSES[kept])
    assert count_of() == moments([75, 0, 31])
    err = run("fit", "claims.csv", "--date", "Date")[2]
    assert all(text in err for text in ["left 2015 out", "left 2019 out", "1 year with no row"])
    assert count_of("--claims-per-year", 9) == (9, 9)
    assert count_of("--count-variance", 90) == pytest.approx((106 / 3, 90))


@pytest.mark.parametrize(("counts", "variance"), [([48, 52, 47, 53], 50), ([50] * 4, 0)])
def test_a_variance_below_the_mean_must_be_beyond_chance(counts, variance):
    write(Date=np.repeat(2015 + np.arange(4), counts), Loss=LOSSES[:200])
    assert count_of() == (50, variance)


def test_a_season_without_claims_leaves_the_years_whole():
    kept = (DAYS.month > 5) & (DAYS.month < 11)
    write(Date=DAYS[kept], Loss=LOSSES[kept])
    assert count_of()[0] == pytest.approx(kept.sum() / 5)


def test_an_ambiguous_order_stops_until_it_is_given():
    kept = DAYS.day <= 12
    write(Date=DAYS[kept].strftime("%d/%m/%Y"), Loss=LOSSES[kept])
    status, _, err = run("fit", "claims.csv", "--date", "Date")
    assert status == 1
    assert 'line 3: "10/01/2015" may be 2015-01-10 or 2015-10-01' in err
    assert "--date-order dmy or mdy" in err
    assert count_of("--date-order", "dmy")[0] == pytest.approx(kept.sum() / 5)


@pytest.mark.parametrize(
    ("cell", "message"), [("", "is blank"), ("31/02/2016", "no date"), ("02/13/2016", "no date")]
)
def test_a_bad_date_is_named_by_its_line(cell, message):
    dates = DAYS.strftime("%d/%m/%Y").tolist()
    write(Date=[*dates[:50], cell, *dates[51:]], Loss=LOSSES)
    status, _, err = run("fit", "claims.csv", "--date", "Date")
    assert (status, "line 52: " in err, message in err) == (1, True, True)


def test_inflation_brings_amounts_and_limits_to_the_last_year_and_ends_the_trend():
    factors = 1.25 ** (DAYS.year - 2019).to_numpy()
    write(Date=DAYS, Loss=LOSSES * factors)
    assert "amounts rise over the years" in run("fit", "claims.csv", "--date", "Date")[2]
    found = run_json("fit", "claims.csv", "--date", "Date", "--inflation", "25%")
    assert found["total"]["data"]["mean"] == pytest.approx(LOSSES.mean())
    assert found["warnings"] == []
    write(Date=DAYS, Loss=np.minimum(LOSSES * factors, 900))
    found = run_json("fit", "claims.csv", "--date", "Date", "--inflation", 0.25, "--limit", 900)
    assert found["total"]["data"]["mean"] == pytest.approx(np.minimum(LOSSES, 900 / factors).mean())
    assert found["row"]["total"]["mean"] == pytest.approx(LOSSES.mean(), rel=0.1)


def test_an_inflated_threshold_counts_the_claims_that_every_year_would_have_recorded():
    factors = 1.1 ** (DAYS.year - 2019).to_numpy()
    kept = LOSSES * factors > 300
    write(Date=DAYS.year[kept], Loss=(LOSSES * factors)[kept])
    flags = ["--date", "Date", "--inflation", "10%", "--recorded-above", 300]
    year = run_json("fit", "claims.csv", *flags)["year"]
    assert year["above"] == pytest.approx(300 * 1.1**4)
    large = LOSSES[year["above"] < LOSSES]
    assert year["count"]["mean"] == pytest.approx(len(large) / 5)
    assert year["total"]["mean"] == pytest.approx(large.sum() / 5, rel=0.04)
    assert run("fit", "claims.csv", *flags, "--above", 100)[0] == 2


def two_lines(**more):
    rng = np.random.default_rng(1)
    lines = {"motor": rng.gamma(2, 100, 900), "fire": rng.gamma(1, 2000, 300)} | more
    names = np.repeat(list(lines), [len(amounts) for amounts in lines.values()])
    write(Line=names, Loss=np.concatenate(list(lines.values())).round(2))
    return lines


def test_groups_against_a_simulation_of_their_own_rows():
    lines, rng = two_lines(), np.random.default_rng(0)
    flags = ["--claims-per-year", 40, "--pay", 5000, "--levels", 0.9]
    found = run_json("fit", "claims.csv", "--by", "Line", *flags, "-o", "book.json")
    years = []
    for amounts in lines.values():
        owners = np.repeat(np.arange(20_000), rng.poisson(40 * len(amounts) / 1200, 20_000))
        paid = np.minimum(rng.choice(amounts, len(owners)), 5000)
        years.append(np.bincount(owners, paid, 20_000))
    years = np.array(years)
    worst = years[:, years.sum(axis=0) > np.quantile(years.sum(axis=0), 0.9)]
    saved = run_json("risk", "book.json", *flags)
    for parts in found["year"]["allocation"], saved["allocation"]:
        assert [part["name"] for part in parts] == ["motor", "fire"]
        tails = [part["tail_value_at_risk"][0] for part in parts]
        assert tails == pytest.approx(worst.mean(axis=1), rel=0.04)
    assert [(group["name"], group["n_rows"]) for group in found["groups"]] == [
        ("motor", 900),
        ("fire", 300),
    ]
    assert ((load("book.json").rvs(50, rng=0) > 0).sum(axis=1) == 1).all()


def test_small_and_empty_groups_are_named_and_still_count(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    lines = two_lines(glass=np.array([10.0, 30, 5000]), nil=np.zeros(20), **{"": LOSSES[:50]})
    words = "fit claims.csv --by Line --claims-per-year 12.73 --interval --resamples 19"
    found = run_json(*words.split(), "--report", "fit.html")
    texts = ['"glass" has only 3 rows', '"nil" is empty', '"(blank)" is small', "independent"]
    for text in texts:
        assert text in found["summary"]
        assert text in unescape(Path("fit.html").read_text())
    parts = found["year"]["allocation"]
    assert parts[0]["low"]["mean"] < parts[0]["mean"] < parts[0]["high"]["mean"]
    means = {part["name"]: part["mean"] for part in parts}
    assert means["glass"] == pytest.approx(50.4)
    assert means["motor"] == pytest.approx(lines["motor"].sum() / 100, rel=0.02)


def test_dated_groups_have_counts_of_their_own_and_several_losses():
    is_fire = RNG.random(len(DAYS)) < 0.4
    expenses = 0.1 * LOSSES + RNG.gamma(2, 50, len(DAYS))
    write(Date=DAYS.year, Line=np.where(is_fire, "fire", "motor"), Loss=LOSSES, Expense=expenses)
    flags = ["--by", "Line", "--date", "Date", "--cede", "Loss=1000xs1000,pro-rata=Expense"]
    year = run_json("fit", "claims.csv", *flags)["year"]
    fire = year["allocation"][1]
    yearly = np.bincount(DAYS.year[is_fire] - 2015)
    assert (fire["name"], fire["count"]["mean"]) == ("fire", pytest.approx(yearly.mean()))
    assert year["total"]["mean"] == pytest.approx((LOSSES + expenses).sum() / 5, rel=0.03)
    assert [part["name"] for part in year["net_allocation"]] == ["motor", "fire"]


def test_groups_above_a_threshold_keep_their_recorded_shares():
    rng = np.random.default_rng(0)
    small, large = (stats.expon(500, scale).rvs(300, random_state=rng) for scale in (300, 3000))
    write(Line=["a"] * 300 + ["b"] * 300, Loss=np.append(small, large))
    year = ["--claims-per-year", 600]
    flags = ["--by", "Line", "--recorded-above", 500, "-o", "book.json", *year]
    for found in (
        run_json("fit", "claims.csv", *flags)["year"],
        run_json("risk", "book.json", *year),
    ):
        means = [part["mean"] for part in found["allocation"]]
        assert means == pytest.approx([small.sum(), large.sum()], rel=0.04)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--inflation 3%", "need --date"),
        ("--date Date --inflation 3", "0.03 or 3%"),
        ("--by Date", "264 groups of at most 1 row"),
        ("--by Line", 'no column "Line"'),
        ("--by Date --plot fit.png", "use --report"),
        ("--date Date --last-line 30", "no whole year"),
        ("--date Date --weights 0.001", "shares"),
    ],
)
def test_mistakes(flags, message):
    write(Date=DAYS, Loss=LOSSES)
    status, out, err = run("fit", "claims.csv", *flags.split())
    assert (status > 0, out) == (True, "")
    assert message in err
