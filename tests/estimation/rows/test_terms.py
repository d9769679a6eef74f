"""Limits, thresholds, exposure and weights: the law from the ground up is known, and is found."""

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from benchmarks._cases import factor_model, score
from gammaconv import ConvergenceWarning, GammaConvolution, LevyConvolution, bases, datasets, risk
from gammaconv.estimation import fit
from gammaconv.estimation._rows.recording import Recording
from gammaconv.estimation._rows.terms import Terms

TRUTH = factor_model(3, 2)
ROWS = TRUTH.rvs(6000, rng=0)
FRAME = pd.DataFrame(ROWS[:400], columns=["a", "b", "c"])
LEVELS = np.linspace(0.01, 0.99, 50)


def distance(X, truth=TRUTH):
    """Return the largest gap between the exact cdfs of two laws' columns and totals."""
    pairs = [(X.marginal(j), truth.marginal(j)) for j in range(X.dim)] + [(X.sum(), truth.sum())]
    return max(np.abs(a.cdf(x := b.ppf(LEVELS)) - b.cdf(x)).max() for a, b in pairs)


@pytest.mark.filterwarnings("ignore:The confidence interval is undefined")
def test_loss_alae_with_its_limits_follows_kaplan_meier():
    claims, limits, amounts = (
        datasets.loss_alae(),
        datasets.loss_alae_limits(),
        [1e5, 3e5, 5e5, 1e6],
    )
    Y = fit(claims, limits=limits, rng=0).distribution.marginal("Loss")
    censored = stats.CensoredData.right_censored(claims[:, 0], claims[:, 0] >= limits[:, 0])
    band = stats.ecdf(censored).sf.confidence_interval(0.9)
    assert (band.low.evaluate(amounts) < Y.sf(amounts)).all()
    assert (Y.sf(amounts) < band.high.evaluate(amounts)).all()
    assert 2600 < risk.layer_loss(Y, 5e5, 5e5) < 5000


@pytest.mark.parametrize("tail", ["auto", "exponential"])
@pytest.mark.parametrize("levels", [[0.85], [0.5, 0.8, 0.97]])
def test_what_limits_cut_off_is_put_back(levels, tail):
    limits = np.random.default_rng(0).choice(TRUTH.marginal(0).ppf(levels), (len(ROWS), 1)) * [
        1,
        2,
        np.nan,
    ]
    result = fit(np.fmin(ROWS, limits), limits=limits, tail=tail, rng=0)
    assert distance(result.distribution) < 0.025
    found, exact = (risk.value_at_risk(X.marginal(0), 0.99) for X in (result.distribution, TRUTH))
    assert found == pytest.approx(exact, rel=0.15)
    assert "at their limit" in result.summary()


def test_mixed_deductibles():
    deductibles = np.random.default_rng(0).choice(TRUTH.marginal(0).ppf([0, 0.3, 0.6]), len(ROWS))
    seen = ROWS[:, 0] > deductibles
    result = fit(ROWS[seen], recorded_above={0: deductibles[seen]}, rng=0)
    assert (
        distance(result.distribution) < 0.03 < 0.1 < distance(fit(ROWS[seen], rng=0).distribution)
    )
    assert "from the ground up" in result.summary()


def test_a_threshold_on_the_total_of_claims_with_zeros():
    truth = LevyConvolution(bases.PoissonGamma(2), [0.6, 0.5, 0.4], [[1, 0], [0, 2], [2, 1]])
    rows = truth.rvs(5000, rng=0)
    rows = rows[rows.sum(axis=1) > 2]
    X = fit(rows, base="auto", total_above=2, rng=0).distribution
    draws = X.rvs(50_000, rng=0)
    assert max(score(draws[draws.sum(axis=1) > 2], rows)[:3]) < 0.03
    assert_allclose(*(risk.allocate(law, 0.95, above=2) for law in (X, truth)), rtol=0.1)


@pytest.mark.parametrize("base", [None, bases.PoissonGamma(2)])
def test_the_model_is_for_one_unit_of_exposure(base):
    rng, truth = (
        np.random.default_rng(0),
        LevyConvolution(base or bases.Gamma(), TRUTH.shapes, TRUTH.scales),
    )
    exposure = rng.uniform(0.2, 3, 6000)
    rows = truth.base.sample(np.outer(exposure, truth.shapes), rng) @ truth.scales
    X = fit(rows, base=base, exposure=exposure, rng=0).distribution
    assert distance(X, truth) < 0.025
    in_days = fit(rows, base=base, exposure=365 * exposure, rng=0).distribution
    assert_allclose(365 * in_days.mean(), X.mean(), rtol=0.005)


def test_all_the_terms_together():
    rng = np.random.default_rng(0)
    exposure, deductibles = rng.choice([0.5, 1, 2], 9000), rng.choice([0, 1.5], 9000)
    rows = rng.gamma(np.outer(exposure, TRUTH.shapes)) @ TRUTH.scales
    seen, limit = rows[:, 0] > deductibles, np.quantile(rows[:, 1], 0.93)
    rows[:, 1] = np.minimum(rows[:, 1], limit)
    terms = {"exposure": exposure[seen], "weights": rng.integers(0, 4, seen.sum())}
    result = fit(
        rows[seen], limits={1: limit}, recorded_above={0: deductibles[seen]}, **terms, rng=0
    )
    assert distance(result.distribution) < 0.03


def test_a_weight_is_a_repeated_row_and_zero_is_none():
    counts = np.where(ROWS[:1500, 0] > 3, 4, np.arange(1500) % 2)
    repeated = ROWS[:1500].repeat(counts, axis=0)
    expected = fit(repeated, rng=0).distribution
    spoiled = np.where(counts[:, None] == 0, 1e9, ROWS[:1500])
    for weights in (counts, counts / counts.sum()):
        assert distance(fit(spoiled, weights=weights, rng=0).distribution, expected) < 0.012


def test_every_form_of_a_limit_gives_the_same_model():
    limit = float(FRAME.b.quantile(0.9))
    frame, each = FRAME.clip(upper=[np.inf, limit, np.inf]), np.full(len(FRAME), limit)
    expected = fit(frame, limits={"b": limit}, rng=0).distribution
    forms = [{1: each}, [np.nan, limit, np.inf], pd.Series({"b": limit}), pl.DataFrame({"b": each})]
    for limits in (
        *forms,
        pd.DataFrame({"c": np.nan, "b": each}),
        np.outer(each, [np.nan, 1, 9e9]),
    ):
        assert fit(frame, limits=limits, rng=0).distribution == expected
    assert type(fit(frame.b, limits=each, rng=0).distribution) is GammaConvolution


def test_terms_follow_dask_partitions():
    frame = pd.DataFrame(ROWS, columns=["a", "b", "c"]).assign(years=1 + np.arange(6000) % 3 / 50)
    frame = frame.assign(limit=frame.years * 6, count=np.arange(6000) % 4)
    frame["a"] = frame[["a", "limit"]].min(axis=1)

    def fitted(table):
        terms = {"limits": {"a": table.limit}, "exposure": table.years, "weights": frame["count"]}
        return fit(table[["a", "b", "c"]], **terms, rng=0).distribution

    assert fitted(dd.from_pandas(frame, npartitions=5)) == fitted(frame)
    frame.loc[4321, "limit"] = 0.0
    with pytest.raises(ValueError, match="above its limit of 0, in row 4321"):
        fitted(dd.from_pandas(frame, npartitions=5))


def at_row_7(value, others=1.0):
    return np.where(np.arange(len(FRAME)) == 7, value, others)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"limits": {"b": at_row_7(0.001, np.nan)}}, 'column "b" is .* above its limit .* row 7'),
        (
            {"recorded_above": {"c": at_row_7(99, 0)}},
            'column "c" is .* below its threshold .* row 7',
        ),
        ({"total_above": at_row_7(99, np.nan)}, "the total is .* threshold of 99, in row 7"),
        ({"weights": at_row_7(-1)}, "weights has -1 in row 7"),
        ({"weights": at_row_7(np.nan)}, "weights has nan in row 7"),
        ({"weights": at_row_7(1, 0)}, "fewer than 10 rows"),
        ({"weights": 0}, "fewer than 10 rows"),
        ({"exposure": at_row_7(0)}, "exposure is 0 beside a loss in row 7"),
        ({"exposure": at_row_7(np.inf)}, "exposure has inf in row 7"),
        ({"exposure": [1, 2]}, "exposure must be one number, or one for each of the 400 rows"),
        ({"exposure": "years"}, "exposure must hold real numbers"),
        ({"limits": at_row_7(9)}, "limits must be a dict"),
        ({"limits": {"d": 1}}, "'d', which is no column"),
        ({"limits": {"a": 99, 0: 99}}, 'names column "a" twice'),
        ({"limits": {"a": FRAME.a}}, 'nearly every value of column "a" is at its limit'),
        ({"tail": "pareto"}, "tail must be one of"),
        ({"method": "sgd", "weights": 1}, '"sgd" does not take weights'),
        ({"method": "laguerre", "limits": 99}, '"laguerre" does not take limits'),
    ],
)
def test_bad_terms_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        fit(FRAME, **options)


def test_recorded_and_missed_draws_follow_the_closed_form():
    thresholds, exposure = np.array([[0.0], [1.0]]), np.array([2.0, 1.0])
    terms = Terms(np.full((2, 1), 3.0), thresholds, None, exposure, np.array([1.0, 3.0]))
    recorded, missed = Recording(GammaConvolution([1], [1]), terms).with_missed(
        40_000, np.random.default_rng(0)
    )
    x = np.array([0.5, 1.5, 2.9])
    expected = stats.gamma(2).cdf(x) / 4 + 3 / 4 * stats.expon(1).cdf(x)
    assert_allclose((recorded < x).mean(axis=0), expected, atol=0.008)
    assert recorded.max() == 3
    assert missed.weights.sum() == pytest.approx(3 / 4 * (np.e - 1), rel=0.03)


def test_a_threshold_on_a_total_of_many_columns_with_zeros():
    truth = LevyConvolution(bases.PoissonGamma(2), np.full(21, 1.5), np.eye(21))
    rows, least = truth.rvs(600, rng=0), truth.sum().ppf(0.2)
    X = fit(rows[rows.sum(axis=1) > least], base=truth.base, total_above=least, rng=0).distribution
    found, exact = (risk.value_at_risk(law.sum(), [0.5, 0.9], above=least) for law in (X, truth))
    assert_allclose(found, exact, rtol=0.05)


@pytest.mark.parametrize(
    ("draw", "limit"),
    [
        (lambda rng: rng.lognormal(0, 1.5, 5000), None),
        (lambda rng: rng.uniform(100, 10_000, 5000), None),
        (lambda rng: rng.lognormal(2, 2.5, 3000), None),
        (lambda rng: rng.choice([0.5, 3], 6000), 50),
    ],
    ids=["lognormal", "large", "extreme", "capped"],
)
def test_the_spread_of_the_exposure_is_not_the_claims(draw, limit):
    rng, truth = np.random.default_rng(0), stats.gamma(2, scale=10)
    exposure = draw(rng)
    values = np.minimum(10 * rng.gamma(2 * exposure), limit or np.inf)
    Y = fit(values, exposure=exposure, limits=limit, rng=0).distribution
    assert Y.std() == pytest.approx(truth.std(), rel=0.15)
    assert Y.ppf(0.995) == pytest.approx(truth.ppf(0.995), rel=0.1)


def test_a_few_huge_exposures_do_not_rule_the_dependence():
    rng = np.random.default_rng(0)
    exposure = np.where(rng.random(3000) < 0.01, 50, 1)
    rows = rng.gamma(np.outer(exposure, TRUTH.shapes)) @ TRUTH.scales
    assert_allclose(
        fit(rows, exposure=exposure, rng=0).distribution.corr(), TRUTH.corr(), atol=0.08
    )


@pytest.mark.parametrize(
    ("law", "hidden"), [(stats.pareto(1.5), 0), (stats.lognorm(1.5), 0.99), (stats.gamma(100), 0.5)]
)
def test_the_law_above_a_threshold_is_that_of_the_rows(law, hidden):
    threshold, rng = law.ppf(hidden), np.random.default_rng(0)
    values = law.isf((1 - hidden) * rng.random(30_000))
    result = fit(values, recorded_above=threshold, rng=0)
    Y = result.distribution
    assert stats.kstest(values, lambda x: 1 - Y.sf(x) / Y.sf(threshold)).statistic < 0.01
    assert result.converged


@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
@pytest.mark.parametrize(("steps", "dim"), [("method._REFITS", 3), ("thresholds._STEPS", 1)])
def test_a_fit_under_a_threshold_that_stops_short_says_so(steps, dim, monkeypatch):
    monkeypatch.setattr(f"gammaconv.estimation._default.{steps}", 1)
    rows = ROWS[:600][ROWS[:600, 0] > 2, :dim]
    with pytest.warns(ConvergenceWarning):
        assert not fit(rows, recorded_above={0: 2}, rng=0).converged


@pytest.mark.parametrize("base", [bases.Stable(0.6), bases.PoissonGamma(2)], ids=repr)
def test_a_threshold_under_other_bases(base):
    truth = LevyConvolution(base, [40, 0.5], [[0.1], [1]]).marginal(0)
    values, threshold = truth.rvs(4000, rng=0), truth.ppf(0.3)
    Y = fit(values[values > threshold], base=base, recorded_above=threshold, rng=0).distribution
    found, exact = (risk.value_at_risk(law, [0.2, 0.8], above=threshold) for law in (Y, truth))
    assert_allclose(found, exact, rtol=0.1)


def test_neither_the_order_of_the_rows_nor_the_seed_moves_a_fit_with_limits():
    claims, limits = np.asarray(datasets.loss_alae()), np.asarray(datasets.loss_alae_limits())
    order, expected = claims[:, 1].argsort(), fit(claims, limits=limits, rng=0).distribution
    assert fit(claims[order], limits=limits[order], rng=0).distribution == expected
    other = fit(claims, limits=limits, rng=1).distribution
    assert other.sum().isf(2e-5) == pytest.approx(expected.sum().isf(2e-5), rel=0.05)


def test_nor_does_the_order_of_more_rows_than_the_pilot_holds():
    values = np.ceil(100 * stats.lomax(3).rvs(60_000, random_state=0))  # with many ties
    paid = np.minimum(values, 400)
    assert (
        fit(np.sort(paid), limits=400, rng=0).distribution
        == fit(paid, limits=400, rng=0).distribution
    )
