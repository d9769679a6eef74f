"""Where the laws meet other libraries, other platforms and their own limits."""

import copy
import pickle
import subprocess
import sys
import time

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, sparse, stats

from gammaconv import (
    GammaConvolution,
    LevyConvolution,
    MultivariateGammaConvolution,
    bases,
    moments,
    risk,
)

Y, SAME = GammaConvolution([3], [2], loc=1), stats.gamma(3, 1, 2)
X = MultivariateGammaConvolution([0.5, 2, 1], [[4, 2], [1, 0], [0, 1]])


def test_expect_finds_a_spike_between_points():
    found = Y.expect(lambda v: 1.0 * (7 < v < 7.01), lb=0, ub=60, points=[7, 7.01])
    assert_allclose(found, SAME.cdf(7.01) - SAME.cdf(7), rtol=1e-9)


@pytest.mark.parametrize("frequency", [0.01, 1, -40])
def test_expect_with_waves_is_the_characteristic_function(frequency):
    exact = np.exp(1j * frequency) * (1 - 2j * frequency) ** -3
    found = [Y.expect(lambda v: 1, weight=name, wvar=frequency) for name in ("cos", "sin")]
    assert_allclose(found, [exact.real, exact.imag], rtol=1e-8, atol=1e-13)


@pytest.mark.parametrize(
    "keywords",
    [
        {"weight": "alg", "wvar": (-0.5, 0.3)},
        {"weight": "alg-loga", "wvar": (0.5, -0.3)},
        {"weight": "alg-logb", "wvar": (0, 0)},
        {"weight": "alg-log", "wvar": (1, 2)},
        {"weight": "cauchy", "wvar": 5},
        {"weight": "cauchy", "wvar": 50},
        {"weight": "sin", "wvar": 9, "maxp1": 60, "limlst": 60},
        {"full_output": 1, "limit": 80, "epsabs": 1e-13, "epsrel": 1e-11},
    ],
    ids=str,
)
def test_expect_takes_the_keywords_of_quad(keywords):
    exact = integrate.quad(lambda v: v**2 * SAME.pdf(v), 2, 12, **keywords)[0]
    assert_allclose(Y.expect(pow, lb=2, ub=12, args=(2,), **keywords), exact, rtol=1e-7)


def test_expect_of_a_complex_function():
    assert_allclose(Y.expect(lambda v: np.exp(0.1j * v), complex_func=True), Y.mgf(0.1j))


def test_expect_names_what_it_cannot_do():
    with pytest.raises(ValueError, match="finite lb and ub"):
        Y.expect(weight="alg", wvar=(1, 1))
    with pytest.raises(ValueError, match="wvar"):
        Y.expect(weight="cos")
    with pytest.raises(TypeError, match="'point'"):
        Y.expect(point=[1])


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("routine", [np.linalg.eigvalsh, np.linalg.eigvals])
def test_from_chi2_takes_eigenvalues_as_they_come(routine, dtype):
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(40, 3)))[0].astype(dtype)
    law = GammaConvolution.from_chi2(routine(basis @ basis.T))
    assert_allclose(law.sf(9), stats.chi2(3).sf(9), rtol=1e3 * np.finfo(dtype).eps)


def test_from_chi2_tells_noise_from_a_negative_weight():
    assert GammaConvolution.from_chi2([-4e-16, 1e-17, 5]) == GammaConvolution(0.5, [2e-17, 10])
    for weights in ([-1e-9, 5], [-1e-20], [1 + 1e-3j]):
        with pytest.raises(ValueError, match="weights"):
            GammaConvolution.from_chi2(weights)


def test_one_number_serves_every_atom():
    assert GammaConvolution(0.5, [1, 2, 3]) == GammaConvolution([0.5] * 3, [1, 2, 3])
    assert GammaConvolution([1, 2], 3) == GammaConvolution.from_chi2(1.5, df=[2, 4])
    assert_array_equal(MultivariateGammaConvolution(2, sparse.eye_array(3)).mean(), [2, 2, 2])
    assert LevyConvolution(bases.PoissonGamma(), 2, [1, 3]).mean() == 8
    with pytest.raises(ValueError, match="each of the 2 shapes"):
        GammaConvolution([1, 2], [1, 2, 3])


def test_scipy_variables_pickle_with_their_settings():
    variable = Y.to_scipy()
    variable.tol = 1e-6
    assert pickle.loads(pickle.dumps(variable)).tol == 1e-6
    assert_allclose(pickle.loads(pickle.dumps(2 * variable + 1)).cdf(9.0), SAME.cdf(4))


def test_precise_results_keep_their_digits_in_pickles_and_copies():
    for result in (Y.sf(9, dps=40), Y.cgf(0.1j, dps=40), X.thorin_moments(2, dps=40)):
        for twin in (pickle.loads(pickle.dumps(result)), copy.deepcopy(result)):
            assert np.all(twin == result)
    assert isinstance(pickle.loads(pickle.dumps(Y.sf(9, dps=20))), mp.mpf)
    assert Y.sf(9, dps=40) != +Y.sf(9, dps=40)  # it does have more digits than mpmath's default


def test_numpy_may_be_told_to_raise():
    tiny = MultivariateGammaConvolution([1e-200, 2, 1e-5], [[1e-200, 1], [1, 1e-200], [1e-170, 0]])
    total, rows = tiny.sum(), [[1e-200, 800], [1, 2], [0.5, 0.1]]
    calls = [
        *(tiny.mean, tiny.var, tiny.std, tiny.cov, tiny.corr, tiny.is_well_behaved),
        lambda: [(tiny * 1e-200).mean(), tiny.divide(1e200).shapes[:2], tiny.rvs(rng=0)],
        lambda: [tiny.prune(0.1).mean(), tiny.tilt([1e-200, 0]).mean()],
        lambda: tiny.transform([[1e-200, 1e-200]]).mean(),
        lambda: [tiny.project([1e-200, 0]).mean(), tiny.mgf([-1e300, -1e300])],
        lambda: [tiny.thorin_moments(3), tiny.shifted_moments(3), tiny.laguerre_coefficients(3)],
        lambda: [X.pdf([1, 900]), X.sf([1, 900]), X.cdf([1, 2]), hash(tiny)],
        lambda: [total.sf(800), total.pdf(800), total.cdf(1e-200), total.isf(1e-300)],
        lambda: [Y.pdf(2000, method="series"), Y.entropy(), float(Y.sf(900, dps=5))],
        lambda: GammaConvolution.from_thorin_density(lambda s: 3.0, 8, support=(0, 2)).mean(),
        lambda: [risk.stop_loss(total, 900), risk.layer_loss(total, 900, 1e-3)],
        lambda: [risk.allocate(tiny, 0.9), risk.tail_scenarios(tiny, 0.9, 1, 0)[0]],
        lambda: bases.PoissonGamma(9).thorin_moments(np.array([1e-200, 1e200]), 3),
        lambda: moments.laguerre_functions([1e-300, 900], 3),
        lambda: moments.empirical_shifted_moments(rows, 3),
        lambda: moments.empirical_thorin_moments(rows, 3),
        lambda: moments.empirical_laguerre_coefficients(rows, 3),
        lambda: moments.thorin_to_shifted([-700, 1e-200, 1e-300]),
        lambda: moments.projection_matrix([[1e-200, 1]], 3),
    ]
    for call in calls:
        with np.errstate(all="raise"):
            found = call()
        assert_array_equal(found, call())


def test_numpy_may_be_told_to_raise_before_the_import():
    code = "import numpy; numpy.seterr(all='raise'); from gammaconv import *;"
    code += "print(GammaConvolution(1, 1).sf(800))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "0.0"


@pytest.mark.parametrize(
    "call",
    [
        lambda: Y.sf(9, dps=1000),
        lambda: Y.cgf(0.1, dps=10**6),
        lambda: Y.moment(10**6),
        lambda: Y.cumulant(10**9),
        lambda: Y.to_scipy().moment(10**6, kind="central"),
        lambda: Y.rvs((10**6, 10**6)),
        lambda: Y.thorin_moments(10**7),
        lambda: Y.shifted_moments(10**6),
        lambda: X.thorin_moments(3, dps=10**6),
        lambda: X.pdf([1, 1], method="laguerre", order=10**6),
        lambda: MultivariateGammaConvolution(1, sparse.eye_array(10**5)).cov(),
        lambda: GammaConvolution.from_thorin_density(lambda s: 1.0, 10**9, support=(0, 1)),
        lambda: risk.tail_scenarios(X, 0.9, 10**12),
        lambda: moments.n_indices(10**9, 10**9),
        lambda: moments.multi_indices(10**9, 10**4),
        lambda: moments.laguerre_functions(1.0, 10**7),
        lambda: moments.empirical_shifted_moments(np.ones(10**5), 5000, dps=30),
    ],
)
def test_sizes_beyond_a_limit_are_refused_at_once(call):
    start = time.process_time()
    with pytest.raises(ValueError, match="limit of"):
        call()
    assert time.process_time() - start < 1
