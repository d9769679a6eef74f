"""The number of claims in a year, from their dates."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from scipy import stats

from gammaconv import PoorFitWarning
from gammaconv.estimation import bootstrap, fit, fit_counts


def days(yearly, first=2019, seed=0):
    rng = np.random.default_rng(seed)
    starts = np.array([f"{first + k}-01-01" for k in range(len(yearly))], "datetime64[D]")
    offsets = rng.integers(365, size=sum(yearly)).astype("timedelta64[D]")
    return np.sort(starts.repeat(yearly) + offsets)


YEARLY = [200, 180, 230, 190, 200]
DAYS = days(YEARLY)
INDEX = pd.DatetimeIndex(DAYS)
SERIALS = (DAYS - np.datetime64("1899-12-30")).astype(int)
SPELLINGS = {
    "numpy": DAYS,
    "zoned": INDEX.tz_localize("Asia/Tokyo"),
    "dates": DAYS.astype(datetime.date),
    "polars": pl.Series(DAYS),
    "quarters": INDEX.to_period("Q"),
    "series of months": pd.Series(INDEX.to_period("M")),
    "quarters as text": INDEX.to_period("Q").astype(str),
    "digits": INDEX.strftime("%Y%m%d"),
    "digits as numbers": INDEX.strftime("%Y%m%d").astype(int),
    "day first": INDEX.strftime("%d/%m/%Y"),
    "serials": SERIALS,
    "serials with a time": SERIALS + 0.75,
    "years": INDEX.year,
    "years as text": INDEX.year.astype(str),
}


@pytest.mark.parametrize("dates", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_gives_the_same_years(dates):
    found = fit_counts(dates)
    assert found.years == (2019, 2020, 2021, 2022, 2023)
    assert_array_equal(found.counts, YEARLY)
    assert found.distribution.stats() == pytest.approx((200, 350))


@pytest.mark.parametrize("name", ["quarters", "digits", "serials"])
def test_fit_reads_dates_in_the_same_way(name):
    amounts = np.random.default_rng(0).gamma(2, size=1000) * 1.2 ** (INDEX.year - 2019)
    with pytest.warns(PoorFitWarning, match="amounts rise .* before 2021"):
        fit(np.asarray(amounts), dates=SPELLINGS[name], rng=0)


def test_a_quarterly_index_is_the_dates():
    amounts = pd.Series(np.random.default_rng(0).gamma(2, size=1000), SPELLINGS["quarters"])
    assert fit(amounts, rng=0).problems == ()


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        (["01/02/2020", "03/04/2021"], "may be 2020-02-01 or 2020-01-02"),
        ([20200102, 5000], '"5000" is no date like the others in row 1'),
        ([2020, np.nan], "missing in row 1"),
        ([], "one date for each claim"),
    ],
)
def test_dates_that_cannot_be_read_are_named(dates, message):
    with pytest.raises(ValueError, match=message):
        fit_counts(dates)


@pytest.mark.parametrize("stray", ["2017-12-20", "2018-01-02", "1900-01-01", "2091-03-04"])
@pytest.mark.parametrize("copies", [1, 30])
def test_a_stray_date_is_named(stray, copies):
    dates = DAYS.copy()
    dates[500 : 500 + copies] = stray
    with pytest.raises(ValueError, match=f"the date {stray} lies.* far .* in row 500"):
        fit_counts(dates)


def test_a_stray_year_is_named():
    with pytest.raises(ValueError, match=r"the date 2016 lies far before .* row 1000"):
        fit_counts(np.append(INDEX.year, 2016))


def test_a_few_early_rows_do_not_make_a_year_whole():
    dates = np.append(DAYS[np.datetime64("2019-05-01") < DAYS], np.datetime64("2019-01-03"))
    assert fit_counts(dates).years == (2020, 2021, 2022, 2023)


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
@pytest.mark.parametrize("law", [stats.poisson(3), stats.poisson(200), stats.nbinom(2, 0.02)])
def test_sound_dates_have_no_stray(law):
    for seed in range(40):
        assert len(fit_counts(days(law.rvs(8, random_state=seed), seed=seed)).years) >= 5


def test_a_trend_in_the_count_warns():
    with pytest.warns(PoorFitWarning, match="rises .* 125 on average up to 2020 and 420 from"):
        fit_counts(days([100, 150, 225, 340, 500]))


@pytest.mark.parametrize("n_years", [5, 15])
@pytest.mark.parametrize("mean", [5, 200])
@pytest.mark.parametrize("spread", [0, 0.3])
@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
def test_resampled_counts_cover_the_true_mean(n_years, mean, spread):
    rng, held = np.random.default_rng(0), []
    for _ in range(100):
        rates = rng.gamma(spread**-2, mean * spread**2, n_years) if spread else [mean] * n_years
        found = fit_counts(2000 + np.arange(n_years), weights=rng.poisson(rates))
        means = [law.args[0] * _odds(law) for law in found.resample(19, rng)]
        held.append(min(means) < mean < max(means))
    assert 0.82 <= np.mean(held) <= 0.99


def _odds(law):
    """Return the mean over the first parameter: quicker than scipy's own."""
    if law.dist.name == "poisson":
        return 1.0
    return law.args[1] if law.dist.name == "binom" else (1 - law.args[1]) / law.args[1]


def test_an_interval_takes_the_counts():
    yearly = [60, 140, 100, 70, 130]
    boot = bootstrap(np.random.default_rng(0).gamma(50, 1 / 50, 500), 19, rng=0)
    found = boot.interval(lambda X, N: X.compound(N).mean(), counts=fit_counts(days(yearly)))
    student = stats.t.interval(0.9, 4, 100, stats.sem(yearly))
    assert found == pytest.approx(student, rel=0.2)
