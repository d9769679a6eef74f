import pickle

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gammaconv import GammaConvolution, PoorFitWarning, datasets, risk
from gammaconv.estimation import bootstrap, fit

VALUES = GammaConvolution([2], [3]).rvs(900, rng=0)


@pytest.fixture(scope="module")
def boot():
    return bootstrap(VALUES, 199, rng=0)


def test_the_interval_of_a_mean_is_the_textbooks(boot):
    error = stats.sem(VALUES)
    expected = stats.norm(VALUES.mean(), error).interval(0.9)
    assert_allclose(boot.interval(lambda Y: Y.mean()), expected, atol=0.4 * error)


def test_the_result_is_the_plain_fit_and_a_seed_repeats_it_all(boot):
    assert boot.result.distribution == fit(VALUES, rng=0).distribution
    again = pickle.loads(pickle.dumps(bootstrap(VALUES, 3, rng=0)))
    assert again.distributions == boot.distributions[:3]
    assert len(set(boot.distributions)) == 199


def test_the_slope_of_the_tail_varies_as_theory_says():
    values = stats.lomax(2.5).rvs(3000, random_state=0)
    laws = bootstrap(values, 40, rng=0).distributions
    slopes = [np.log(np.divide(*(Y.isf([1e-5, 1e-3]) + 1))) / np.log(100) for Y in laws]
    # The likeliest xi from k values has a standard error of (1 + xi) / sqrt(k); k is 100 to 900.
    assert 1.4 / 400**0.5 < np.std(slopes) < 1.4 / 100**0.5


def test_counts_narrow_the_interval_like_repeated_rows():
    laws = bootstrap(VALUES, 40, rng=0, weights=9).distributions
    assert np.std([Y.mean() for Y in laws]) == pytest.approx(stats.sem(VALUES) / 3, rel=0.3)


@pytest.mark.parametrize(
    "options",
    [
        {"limits": datasets.loss_alae_limits(), "n_atoms": 12, "names": ["a", "b"]},
        {"recorded_above": {"Loss": 10}, "exposure": 2},
        {"method": "laguerre", "order": 12},
    ],
)
@pytest.mark.filterwarnings("ignore::gammaconv.PoorFitWarning")
def test_options_of_fit_and_statistics_that_are_arrays(options):
    boot = bootstrap(datasets.loss_alae(), 5, rng=0, **options)
    X = boot.result.distribution
    low, high = boot.interval(lambda law: risk.allocate(law, 0.9), 0.6)
    assert (low < high).all()
    assert_allclose(np.sqrt(low * high), risk.allocate(X, 0.9), rtol=0.3)
    assert {law.names for law in boot.distributions} == {X.names}


def test_dask_rows_and_one_warning():
    lazy = da.from_array(np.minimum(VALUES, 12), 300)
    with pytest.warns(PoorFitWarning, match="limit") as caught:
        means = [Y.mean() for Y in bootstrap(lazy, 12, rng=0).distributions]
    assert len(caught) == 1
    assert np.std(means) == pytest.approx(stats.sem(lazy.compute()), rel=0.6)


def test_bad_arguments_are_named(boot):
    for count in (1, 10**9, 2.5):
        with pytest.raises(ValueError, match="n_resamples"):
            bootstrap(VALUES, count)
    with pytest.raises(TypeError, match="limit"):
        bootstrap(VALUES, limit=3)
    with pytest.raises(ValueError, match="function of a law"):
        boot.interval(0.99)
    with pytest.raises(ValueError, match="between 0 and 1"):
        boot.interval(lambda Y: Y.mean(), 90)
    with pytest.raises(ValueError, match="n_resamples of 1999 or more"):
        boot.interval(lambda Y: Y.mean(), 0.999)
    assert np.isnan(boot.interval(lambda Y: 1 if Y.mean() < 6.1 else np.nan)).all()


def test_the_interval_is_wide_where_limits_hide_the_slope():
    values = stats.lomax(2.5).rvs(400, random_state=0)
    limit = np.quantile(values, 0.9)
    boot = bootstrap(np.minimum(values, limit), 19, rng=0, limits=limit)
    low, high = boot.interval(lambda Y: Y.isf(1e-3))
    assert low < stats.lomax(2.5).isf(1e-3) < high
    assert high > 8 * low
