"""What a user of scipy tries, and calls on one number at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from gammaconv import GammaConvolution, LevyConvolution, MultivariateGammaConvolution, bases

LAWS = {
    "plain": (np.linspace(0.3, 2, 12), np.geomspace(1, 100, 12)),
    "heavy": ([1e-6, 1e-3, 0.3, 2], [1e6, 1e3, 10, 1]),
    "narrow": ([1e7, 1e-4], [1e-9, 1]),
    "tiny": ([1e-3, 2e-2], [1, 50]),
}
LEVELS = [1e-200, 1e-9, 0.03, 0.5, 0.8]


@pytest.mark.parametrize("name", LAWS)
def test_one_number_at_a_time_is_as_accurate_as_an_array(name):
    Y = GammaConvolution(*LAWS[name])
    for function in (Y.ppf, Y.isf):
        assert_allclose([function(p) for p in LEVELS], function(LEVELS), rtol=1e-10)
    x = np.concatenate([Y.ppf(LEVELS), Y.isf(LEVELS), [-1, 0, np.inf, np.nan]])
    for function in (Y.logpdf, Y.logcdf, Y.logsf):
        assert_allclose([function(v) for v in x], function(x), rtol=1e-12, atol=1e-12)
    for function in (Y.pdf, Y.cdf, Y.sf):
        assert_allclose([function(v) for v in x], function(x), rtol=1e-11)


def test_a_result_does_not_depend_on_the_calls_before():
    levels, used = np.random.default_rng(0).random(30).tolist(), GammaConvolution(*LAWS["heavy"])
    in_turn = [(used.ppf(p), used.cdf(10 * p)) for p in levels]
    new = GammaConvolution(*LAWS["heavy"])
    assert [(new.ppf(p), new.cdf(10 * p)) for p in levels[::-1]] == in_turn[::-1]
    assert type(new.cdf(3)) is type(new.ppf(0.5)) is type(new.logpdf(np.int8(3))) is np.float64


def test_the_names_of_scipy_s_newer_distributions():
    Y, same = GammaConvolution([2.5], [3]), 3 * stats.make_distribution(stats.gamma)(a=2.5)
    for name in ("icdf", "iccdf", "ccdf", "logccdf"):
        assert_allclose(getattr(Y, name)([0.1, 0.7]), getattr(same, name)([0.1, 0.7]))
    assert_allclose([Y.variance(), Y.standard_deviation()], [22.5, same.standard_deviation()])
    assert Y.sample().shape == ()
    assert_array_equal(Y.sample((2, 3), rng=1), Y.rvs((2, 3), rng=1))


def test_fit_points_to_estimation():
    with pytest.raises(NotImplementedError, match=r"estimation\.fit\(data\)"):
        GammaConvolution.fit([1.0, 2.0], floc=0)


def test_a_data_frame_of_scales_gives_its_names():
    scales = pd.DataFrame({"fire": [1, 2], "theft": [0, 3]})
    X = MultivariateGammaConvolution([1, 2], scales, loc=pd.Series({"theft": 1, "fire": 0}))
    assert X.marginal("theft").mean() == 7
    assert LevyConvolution(bases.InverseGaussian(), [1, 2], scales).names == ("fire", "theft")
    assert MultivariateGammaConvolution([1, 2], scales, names=["a", "b"]).names == ("a", "b")
    assert MultivariateGammaConvolution([1, 2], pd.DataFrame(np.eye(2))).names is None


def test_a_vector_says_why_it_has_no_logpdf():
    with pytest.raises(ValueError, match="no joint density: column 0 has zeros"):
        LevyConvolution(bases.PoissonGamma(), [1, 2], np.eye(2)).logpdf([1, 1])
    with pytest.raises(ValueError, match="only a MultivariateGammaConvolution"):
        LevyConvolution(bases.InverseGaussian(), [1, 2], np.eye(2)).pdf([1, 1])
