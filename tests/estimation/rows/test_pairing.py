"""Rows mean the same however they come: under Dask, in a dict, or with weights of any size."""

import warnings

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from gammaconv import GammaConvolution, PoorFitWarning, diagnostics
from gammaconv.estimation import bootstrap, cross_validate, fit

rng = np.random.default_rng(0)
x = rng.gamma(2, size=3000)
# Weighted by itself, a Gamma of shape 2 has shape 3: a row with another's weight gives a mean of 2.
FRAME = pd.DataFrame({"x": x, "w": x, "key": rng.integers(20, size=3000)})
FRAME["cap"] = np.where(FRAME.key % 2, 3.0, 50.0)
FRAME["paid"] = np.minimum(x, FRAME.cap)
KEYS = pd.DataFrame({"key": np.arange(20), "other": 1.0})
MOVES = {
    "shuffle": lambda D: D.shuffle("key"),
    "merge": lambda D: D.merge(dd.from_pandas(KEYS, npartitions=5), on="key", broadcast=False),
    "set_index": lambda D: D.set_index("key"),
}


@pytest.mark.parametrize("move", MOVES)
def test_dask_rows_keep_their_own_weights_and_limits(move):
    D = MOVES[move](dd.from_pandas(FRAME, npartitions=6))
    expected = pytest.approx(np.average(x, weights=x), rel=0.01)
    assert fit(D.x, weights=D.w, rng=0).distribution.mean() == expected
    assert fit(D.paid, limits=D.cap, rng=0).distribution.mean() == pytest.approx(2, rel=0.05)
    assert fit({"x": D.x}, weights=D.w, rng=0).distribution.mean() == expected


def test_other_forms_of_dask_columns():
    D = dd.from_pandas(FRAME, npartitions=4).shuffle("key")
    limits = D[["cap"]].rename(columns={"cap": "paid"})
    assert fit(D[["paid"]], limits=limits, rng=0).distribution.mean() == pytest.approx(2, rel=0.05)
    Y = GammaConvolution([3], [1])
    assert diagnostics.goodness_of_fit(Y, D.x, weights=D.w, n_resamples=1).ks_statistic < 0.04
    D = dd.from_pandas(FRAME, npartitions=4)
    found = fit(D.x, weights=D.w.repartition(npartitions=3), rng=0).distribution
    assert found == fit(x, weights=x, rng=0).distribution


def test_dask_rows_in_another_order_are_refused():
    D = dd.from_pandas(FRAME, npartitions=3)
    backwards = FRAME.w[::-1]
    as_floats = backwards.set_axis(backwards.index.astype(float))
    pairs = [(D.x, backwards), (D.x, as_floats), (D.x, D.shuffle("key").w)]
    for data, weights in pairs:
        with pytest.raises(ValueError, match="weights has the rows of data in another order"):
            fit(data, weights=weights)


def test_a_dict_of_series_is_matched_by_index():
    a, b = FRAME.x[:500], (FRAME.x + rng.gamma(1, size=3000))[:500]
    expected = fit({"a": a, "b": b}, rng=0).distribution
    assert fit({"a": a, "b": b.sort_values()}, rng=0).distribution == expected
    with pytest.raises(ValueError, match="index of column 'b'"):
        fit({"a": a, "b": FRAME.x[1:501]})


@pytest.mark.parametrize("size", [1 / 600, 1e-12])
def test_shares_give_the_interval_of_their_rows(size):
    values, weights = x[:600], np.tile([1, 3], 300)
    laws = bootstrap(values, 40, rng=0, weights=size * weights).distributions
    mean = np.average(values, weights=weights)
    error = np.linalg.norm(weights * (values - mean)) / weights.sum()
    assert np.std([Y.mean() for Y in laws]) == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("option", ["limits", "recorded_above", "exposure", "weights"])
def test_cross_validation_of_rows_as_they_were_recorded(option):
    draws = np.random.default_rng(1)
    exposure = draws.choice([0.5, 2], 600) if option == "exposure" else np.ones(600)
    rows = draws.gamma(np.outer(exposure, [1, 1, 1])) @ [[1, 0], [0, 1], [1, 1]]
    rows = {"limits": rows.clip(0, 4), "recorded_above": rows[rows.min(axis=1) > 0.3]}.get(
        option, rows
    )
    value = {"limits": 4, "recorded_above": 0.3, "exposure": exposure, "weights": 1e-3}[option]
    found = cross_validate(
        rows, order=8, lasso=0, n_atoms=[1, 4], folds=2, rng=0, **{option: value}
    )
    assert found.best["n_atoms"] == 4
    assert found.losses[0].min() > 3 * found.losses[1].max()


def test_cross_validation_takes_the_other_options_of_fit():
    options = {"order": 6, "lasso": 0, "n_atoms": 2, "folds": 2, "random_state": 0}
    for more in [{"method": "laguerre"}, {"base": "auto", "tail": "auto", "names": ["a"]}]:
        assert np.isfinite(cross_validate(x[:200], **options, **more).losses).all()
    with pytest.raises(TypeError, match="limit"):
        cross_validate(x, limit=3)


def test_random_state_is_another_name_for_rng():
    seeds = [{"rng": 1}, {"random_state": 1}, {"random_state": 2}]
    with warnings.catch_warnings(action="ignore"):
        first, same, other = (fit(x[:200], "sgd", steps=5, **seed).distribution for seed in seeds)
    assert first == same != other
    with pytest.raises(ValueError, match="only one"):
        fit(x, rng=1, random_state=1)


DAYS = pd.date_range("2015-01-01", periods=600, freq="5D")
GROWING = stats.gamma(4).rvs(600, random_state=0) * 1.1 ** (DAYS.year - 2015).to_numpy()


@pytest.mark.parametrize(
    "dates", [DAYS.year, DAYS.to_numpy(), DAYS.date, DAYS.tz_localize("UTC"), DAYS.astype(str)]
)
def test_a_trend_is_warned_of(dates):
    with pytest.warns(PoorFitWarning, match="amounts rise over the years.* before 2019"):
        fit(GROWING, dates=dates, rng=0)


def test_a_trend_is_found_from_an_index_and_not_from_the_order_of_rows():
    with pytest.warns(PoorFitWarning, match="amounts fall"):
        fit(pd.Series(GROWING[::-1], DAYS), rng=0)
    assert fit(np.sort(GROWING), rng=0).problems == ()
    for dates, message in [(DAYS[:5], "each of the 600 rows"), (["May"] * 600, "2024-01-31")]:
        with pytest.raises(ValueError, match=message):
            fit(GROWING, dates=dates)


@pytest.mark.parametrize("dtype", [int, float, object, "Int64", "uint16", "category"])
def test_a_shuffled_series_is_aligned_whatever_the_dtype_of_its_labels(dtype):
    frame = FRAME[:300]
    terms = {"weights": frame.w, "limits": frame.x.clip(lower=frame.x.quantile(0.8)) * frame.w}
    terms["limits"] = terms["limits"].clip(lower=frame.x)
    shuffled = {name: each.sample(frac=1, random_state=0) for name, each in terms.items()}
    shuffled = {name: each.set_axis(each.index.astype(dtype)) for name, each in shuffled.items()}
    expected = fit(frame.x, rng=0, **terms).distribution
    assert fit(frame.x, rng=0, **shuffled).distribution == expected


def test_labels_that_repeat_in_another_order_are_refused():
    frame = FRAME[:300].set_axis(np.arange(300) // 2)
    with pytest.raises(ValueError, match="another order, and its labels repeat"):
        fit(frame.x, weights=frame.w[::-1])
