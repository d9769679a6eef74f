"""What --date makes of a listing: its count, the count's error, and its groups' own years."""

import datetime
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from scipy import stats

from gammaconv import load
from tests.cli.running import run
from tests.estimation.test_counts import DAYS, SERIALS, YEARLY, days


@pytest.fixture
def fit(tmp_path):
    def fitted(dates, *flags, groups=None):
        frame = pd.DataFrame({"Date": dates, "Line": groups or "all"})
        frame["Paid"] = np.random.default_rng(0).gamma(20, 50, len(dates)).round(2)
        frame.to_csv(tmp_path / "listing.csv", index=False)
        status, out, err = run("fit", tmp_path / "listing.csv", "--date", "Date", "--json", *flags)
        return (None if status else json.loads(out)), err

    return fitted


def test_the_interval_holds_the_error_of_the_count(fit):
    found, _ = fit(days([60, 140, 100, 70, 130]), "--interval", "--resamples", "19")
    total = found["year"]["total"]
    student = stats.t.interval(0.9, 4, total["mean"], 1000 * stats.sem([60, 140, 100, 70, 130]))
    assert (total["low"]["mean"], total["high"]["mean"]) == pytest.approx(student, rel=0.1)


@pytest.mark.parametrize("flags", [[], ["--claims-per-year", "9", "--inflation", "5%"]])
def test_a_stray_date_stops_with_its_line(fit, flags):
    dates = DAYS.copy()
    dates[500] = "2017-12-20"
    found, err = fit(dates, *flags)
    assert found is None
    assert "line 502: the date 2017-12-20 lies far before the rest" in err
    assert "--skip-lines 502" in err


def test_a_line_is_counted_in_its_own_years(fit, tmp_path):
    dates = np.concatenate([DAYS, days([210, 190], 2022), days([1, 0, 2, 0, 0])])
    groups = ["old"] * 1000 + ["new"] * 400 + ["rare"] * 3
    found, err = fit(dates, "--by", "Line", "-o", str(tmp_path / "m.json"), groups=groups)
    assert found["year"]["count"]["mean"] == pytest.approx(200 + 200 + 0.6)
    assert 'counted group "new" from 2022 to 2023' in err
    with pytest.warns(match="only 3 rows"):
        assert load(tmp_path / "m.json").weights == pytest.approx(np.array([200, 200, 0.6]) / 400.6)


def test_a_line_that_ended_warns(fit):
    dates = np.concatenate([DAYS, days([210, 190])])
    found, _ = fit(dates, "--by", "Line", groups=["old"] * 1000 + ["closed"] * 400)
    assert 'group "closed" has no whole year after 2020' in found["warnings"][0]


def test_a_trend_in_the_count_warns(fit):
    found, err = fit(days([100, 150, 225, 340, 500]))
    assert "warning: the number of claims rises" in err
    assert "pass --claims-per-year" in found["warnings"][0]


def test_serial_numbers_may_have_a_time_of_day(fit):
    assert fit(SERIALS + 0.6)[0]["year"]["count"]["mean"] == pytest.approx(np.mean(YEARLY))


@pytest.mark.parametrize("as_numbers", [True, False])
def test_a_workbook_that_counts_from_1904(tmp_path, as_numbers):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904
    book.active.append(["Date", "Paid"])
    amounts = np.random.default_rng(0).gamma(20, 50, 1000).tolist()
    for day, paid in zip(DAYS.tolist(), amounts, strict=True):
        book.active.append([(day - datetime.date(1904, 1, 1)).days if as_numbers else day, paid])
    book.save(tmp_path / "mac.xlsx")
    assert "each year from 2019 to 2023" in run("fit", tmp_path / "mac.xlsx", "--date", "Date")[2]


def test_a_segment_with_no_loss_and_the_title_of_the_report(tmp_path):
    rows = np.random.default_rng(0).gamma(2, 500, (200, 3)) * [1, 0, 1]
    pd.DataFrame(rows, columns=["North", "East", "South"]).to_csv(tmp_path / "a.csv", index=False)
    outputs = ["--report", str(tmp_path / "a.html"), "--plot", str(tmp_path / "a.png")]
    assert run("fit", tmp_path / "a.csv", "--interval", "--resamples", 19, *outputs)[::2] == (0, "")
    assert "<title>Loss model of a.csv</title>" in (tmp_path / "a.html").read_text()


def test_a_group_in_another_case_is_the_same_group(fit):
    found, err = fit(DAYS, "--by", "Line", groups=["Fire"] * 999 + ["FIRE"])
    assert [group["name"] for group in found["groups"]] == ["Fire"]
    assert 'read the group "FIRE" as "Fire"' in err
