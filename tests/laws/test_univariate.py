"""The contract of a frozen scipy distribution. Accuracy is tested in tests/numerics."""

import pickle
import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats
from scipy.stats.sampling import NumericalInversePolynomial

from gammaconv import AccuracyWarning, GammaConvolution
from tests import oracles

Y = GammaConvolution([0.7, 2.0, 1.5], [5.0, 1.0, 0.2], loc=1.0)
FUNCTIONS = ["pdf", "logpdf", "cdf", "logcdf", "sf", "logsf", "ppf", "isf"]


@pytest.mark.parametrize("shape", [0.3, 1.0, 4.5])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_edges_and_bulk_agree_with_scipy(name, shape):
    ours, theirs = GammaConvolution([shape / 2] * 2, [2, 2], -1), stats.gamma(shape, -1, 2)
    x = np.array([-np.inf, -2, -1, -0.1, 0, 0.3, 1, 1.1, 30, np.nan])
    assert_allclose(getattr(ours, name)(x), getattr(theirs, name)(x), rtol=1e-12)
    assert [ours.pdf(np.inf), ours.cdf(np.inf), ours.logsf(np.inf)] == [0, 1, -np.inf]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_shapes_and_types(name):
    function = getattr(Y, name)
    assert type(function(1)) is np.float64
    assert function([]).shape == (0,)
    grid = np.linspace(0.1, 4, 6, dtype=np.float32).reshape(2, 3).T
    assert_allclose(function(grid), [[function(x) for x in row] for row in grid], rtol=1e-12)
    with pytest.raises(ValueError, match="real numbers"):
        function("1")


def test_null_atoms_add_nothing():
    padded = GammaConvolution([0.7, 0, 2.0, 1.5, 3], [5.0, 99, 1.0, 0.2, 0], loc=1.0)
    assert padded == Y
    assert (padded.cdf(4), padded.cgf(0.1), padded.var()) == (Y.cdf(4), Y.cgf(0.1), Y.var())
    constant = GammaConvolution([0], [1], loc=2)
    assert_array_equal(constant.cdf([1, 2, 3]), [0, 1, 1])
    assert_array_equal(constant.ppf([0, 0.5, 1]), [2, 2, 2])
    assert (constant.rvs(), constant.std(), constant.expect(), constant.cgf(3)) == (2, 0, 2, 6)


def test_summaries_agree_with_scipy():
    ours, theirs = GammaConvolution([1.25, 2], [3, 3], loc=-2), stats.gamma(3.25, -2, 3)
    for name in ("mean", "var", "std", "median", "entropy", "support", "stats"):
        assert_allclose(getattr(ours, name)(), getattr(theirs, name)(), rtol=1e-10)
    assert_allclose(ours.stats("mvsk"), theirs.stats("mvsk"))
    assert_allclose(ours.interval([0.5, 0.9]), theirs.interval([0.5, 0.9]))
    assert_allclose([ours.moment(k) for k in range(7)], [theirs.moment(k) for k in range(7)])
    assert_allclose([ours.cumulant(k) for k in (0, 1, 3)], [0, 7.75, 2 * 3.25 * 27])


@pytest.mark.parametrize("shape", [1e-4, 0.05, 1.0, 1e6])
@pytest.mark.parametrize("scale", [1e-100, 3.0])
def test_entropy_and_expectations_for_any_shape(shape, scale):
    law = GammaConvolution([shape], [scale])
    with mp.workdps(30):
        a = mp.mpf(shape)
        entropy = a + mp.log(scale) + mp.loggamma(a) + (1 - a) * mp.digamma(a)
    assert_allclose(law.entropy(), float(entropy), rtol=1e-9)
    assert_allclose(law.expect(), shape * scale, rtol=1e-9)


def test_expect_on_a_range():
    law = GammaConvolution([1], [2], loc=1)
    assert_allclose(law.expect(lambda y: 1, lb=2, ub=5), np.exp(-0.5) - np.exp(-2))
    assert_allclose(law.expect(lb=5000, conditional=True), 5002)
    assert_allclose(law.expect(lambda y: max(y - 4, 0)), 2 * np.exp(-1.5))
    assert_allclose(Y.expect(lambda y: np.exp(0.1 * y)), Y.mgf(0.1))


def test_moments_neither_overflow_early_nor_cancel():
    assert_allclose(GammaConvolution([4], [1e200]).std(), 2e200)
    assert_allclose(GammaConvolution([4], [1e-200]).stats("sk"), [1, 1.5])
    assert_allclose(GammaConvolution([1], [0.01]).moment(200), float(mp.factorial(200) / 10**400))
    assert GammaConvolution([1e8], [1], loc=-1e8).moment(2) == 1e8


def test_cgf():
    t = np.array([-3, 0, 0.1, 0.1 + 2j, 5 - 1j])
    assert_allclose(Y.cgf(t), t - np.log(1 - np.outer(t, Y.scales)) @ Y.shapes)
    assert_array_equal(Y.cgf([0.2, 7, np.nan, -np.inf]), [np.inf, np.inf, np.nan, -np.inf])
    assert_allclose(Y.cgf(1e-20 + 1e-20j), Y.mean() * (1e-20 + 1e-20j), rtol=1e-14)


def test_algebra():
    other = GammaConvolution([1], [3], loc=2)
    assert Y + other == other + Y == GammaConvolution([*Y.shapes, 1], [*Y.scales, 3], loc=3)
    assert sum([Y.divide(2)] * 2) == Y
    assert np.float64(2) * Y == Y * 2 == GammaConvolution(Y.shapes, 2 * Y.scales, loc=2)
    assert GammaConvolution(Y.shapes, Y.scales / 2, loc=1.5) == (3 + Y - 1) / 2
    x = np.array([2.0, 9.0])
    assert_allclose(Y.tilt(0.1).pdf(x), Y.pdf(x) * np.exp(0.1 * x) / Y.mgf(0.1), rtol=1e-12)
    assert eval(repr(Y)) == Y != other


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Y.divide(0), "k must"),
        (lambda: Y.tilt(0.2), "outside the domain"),
        (lambda: Y + np.nan, "finite"),
        (lambda: Y.rvs(-1), "size"),
        (lambda: Y.rvs(2.5), "size"),
        (lambda: Y.rvs(1, 0, rng=0), "not both"),
        (lambda: Y.pdf(1, method="exact"), "method"),
        (lambda: Y.interval(95), "confidence"),
        (lambda: Y.moment(1.5), "order"),
        (lambda: GammaConvolution([1], [[1, 2]]), "Multivariate"),
        (lambda: GammaConvolution.from_chi2([1, -2]), "weights"),
        (lambda: GammaConvolution.from_chi2([1, 2], df=[1, 2, 3]), "df"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_from_chi2():
    law = GammaConvolution.from_chi2([3, 3], df=[1, 4])
    assert_allclose(law.sf([1, 20, 900]), stats.chi2(5, scale=3).sf([1, 20, 900]), rtol=1e-12)


def test_sampling_conventions():
    assert type(Y.rvs(rng=0)) is np.float64
    assert [Y.rvs(size).shape for size in (1, 0, (2, 3))] == [(1,), (0,), (2, 3)]
    assert_array_equal(Y.rvs(5, 3), Y.rvs(5, rng=np.random.default_rng(3)))
    assert Y.rvs(random_state=np.random.RandomState(1)) == Y.rvs(rng=np.random.RandomState(1))


def test_sampling_tiny_shapes():
    # Ten thousand atoms of shape 1e-10 are one of shape 1e-6, which passes 1e-300 now and then.
    draws = GammaConvolution(np.full(10_000, 1e-10), np.ones(10_000)).rvs(300, rng=0)
    assert np.isfinite(draws).all()
    assert (draws > 1e-300).sum() <= 3
    law = GammaConvolution([1e-10, 1e-4], [1e5, 1])
    share = (law.rvs(200_000, rng=0) > 1e-100).mean()
    assert_allclose(share, special.gammaincc(1e-4, 1e-100), rtol=0.06)


def test_scipy_consumers():
    draws = Y.rvs(3000, rng=0)
    assert stats.kstest(draws, Y.cdf).pvalue > 0.01 > stats.kstest(1.1 * draws, Y.cdf).pvalue
    assert stats.cramervonmises(draws, Y.cdf).pvalue > 0.01
    assert stats.probplot(draws, dist=Y)[1][2] > 0.998
    sampler = NumericalInversePolynomial(Y, center=5, u_resolution=1e-8)
    assert_allclose(Y.cdf(sampler.ppf([0.01, 0.5, 0.99])), [0.01, 0.5, 0.99], atol=1e-8)


def test_to_scipy():
    variable = Y.to_scipy()
    assert_allclose([variable.mean(), variable.variance(), variable.skewness()], Y.stats("mvs"))
    assert_allclose(variable.logccdf(9000.0), Y.logsf(9000))
    assert variable.sample((2, 3), rng=np.random.default_rng(0)).shape == (2, 3)
    mixture = stats.Mixture([variable, stats.Normal(mu=3.0)], weights=[0.25, 0.75])
    assert_allclose(mixture.cdf(3.0), 0.25 * Y.cdf(3) + 0.375)
    assert_allclose(mixture.cdf(mixture.icdf(0.9)), 0.9)
    cut = stats.truncate(variable, 2, 10)
    assert_allclose(cut.mean(), Y.expect(lb=2, ub=10, conditional=True))


def test_results_do_not_depend_on_earlier_calls_or_threads():
    x = Y.rvs(20_000, rng=1)
    fresh = GammaConvolution(Y.shapes, Y.scales, Y.loc)
    unused, first = pickle.dumps(fresh), (fresh.cdf(3.0), fresh.cdf(x))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(fresh.cdf, [x] * 8):
            assert_array_equal(result, first[1])
    assert fresh.cdf(3.0) == first[0]
    assert pickle.dumps(fresh) == unused
    assert pickle.loads(unused) == fresh


def test_memory_follows_the_output():
    x = np.linspace(0, 60, 5_000_000, dtype=np.float32)
    many = GammaConvolution(np.ones(500), np.ones(500))
    for call, output in ((lambda: Y.cdf(x), 40e6), (lambda: many.rvs(20_000, rng=0), 0.2e6)):
        tracemalloc.start()
        call()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert peak < output + 50e6


def test_high_precision():
    law, before = GammaConvolution([2, 1, 3], [1.5, 4, 0.25], loc=0.5), mp.mp.dps
    x = ["0.501", 3, 900]
    found = law.pdf(x, dps=40), law.sf(x, dps=40), law.cdf(x, dps=40), law.cgf("0.1", dps=40)
    assert mp.mp.dps == before
    with mp.workdps(100):
        terms = oracles.mathai([2, 1, 3], [1.5, 4, 0.25])
        for i, point in enumerate(mp.mpf(value) - 0.5 for value in x):
            sf = oracles.mixture_sf(terms, point)
            for values, exact in zip(
                found, (oracles.mixture_pdf(terms, point), sf, 1 - sf), strict=False
            ):
                assert abs(values[i] / exact - 1) < 1e-40
        cgf = mp.mpf("0.05") - mp.log(mp.mpf("0.85") ** 2 * mp.mpf("0.6") * mp.mpf("0.975") ** 3)
        assert abs(found[3] / cgf - 1) < 1e-40
    assert (law.cdf(0, dps=20), law.sf(0, dps=20), law.cgf(1, dps=20)) == (0, 1, mp.inf)


def test_importing_loads_no_extra():
    code = (
        "import sys, gammaconv; from gammaconv import *;"
        "print([m for m in ('matplotlib', 'pandas', 'pyarrow', 'dask') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_high_precision_keeps_every_digit_of_its_argument():
    law, near_one = GammaConvolution(1, 1), "0." + "9" * 70
    assert_allclose(float(law.cgf(near_one, dps=5)), 70 * np.log(10), rtol=1e-5)
    assert_allclose(float(law.sf(1e60, dps=3) / mp.exp(-1e60)), 1, rtol=1e-3)
    for refused, x in [(law, "1e6000"), (GammaConvolution(1e40, 1), 1e40)]:
        with pytest.raises(ValueError, match="found 1"):
            refused.sf(x, dps=5)


def test_expect_beyond_the_floats():
    tiny = GammaConvolution(1e-6, 1)
    expected = np.log(1e-290) - 1e6
    assert_allclose(tiny.expect(np.log, ub=1e-290, conditional=True), expected, rtol=1e-9)
    assert_allclose(Y.expect(lb=2, ub=2 + 1e-12, conditional=True), 2, rtol=1e-9)
    with pytest.warns(AccuracyWarning, match="inaccurate or infinite"):
        tiny.expect(lambda y: np.log(y) ** 2, ub=1e-290)
    with pytest.warns(AccuracyWarning, match="inaccurate or infinite"):
        GammaConvolution(1, 1).expect(lambda y: np.exp(0.999 * y), epsrel=1e-2, epsabs=1)


def test_scipy_central_moments_ignore_a_large_loc():
    variable = (Y + 1e15).to_scipy()
    assert_allclose([variable.variance(), variable.skewness()], Y.stats("vs"))


@pytest.mark.parametrize("shape", [1e200, 1e308])
def test_absurd_shapes_are_refused(shape):
    with pytest.raises(ValueError, match="the shapes add up to"):
        GammaConvolution([shape, shape], [1, 2]).cdf(1)
