"""Many laws at once: both kernels against the plain path, and the shapes that users pass."""

import json
import multiprocessing
import subprocess
import sys
import threading
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

from gammaconv import AccuracyWarning, GeneralizedChiSquare, chi2_sum
from gammaconv._numerics.batch import compiled, vectorised

REFERENCE = json.loads((Path(__file__).parent / "data/signed_sum_reference.json").read_text())


@pytest.fixture(params=[compiled, vectorised], ids=["compiled", "vectorised"])
def kernel(request, monkeypatch):
    monkeypatch.setattr(chi2_sum, "_kernel", lambda: request.param)
    return request.param


@cache
def random_laws(kind, n=48):
    """Return a kernel's arguments, and the plain path's logsf and logcdf."""
    rng, k = np.random.default_rng(0), {"long": 300, "wild": 4}.get(kind, 12)
    weights, df = rng.exponential(size=(n, k)) ** 2, np.ones((n, k))
    nc, sd = np.zeros((n, k)), np.zeros(n)
    if kind != "positive":
        weights *= rng.choice([-1, 0, 1], (n, k), p=[0.4, 0.1, 0.5])
    if kind == "general":
        df, nc = rng.choice([1, 2, 5, 0.3, 40], (n, k)), rng.exponential(2, (n, k))
        df[::4], sd = 0.7, rng.random(n)
    if kind == "wild":
        weights, df = weights * 10 ** rng.uniform(-6, 6, (n, k)), 10 ** rng.uniform(-3, 5, (n, k))
        nc = 10 ** rng.uniform(-4, 4, (n, k)) * (rng.random((n, k)) < 0.3)
    x = (weights * rng.noncentral_chisquare(df, nc)).sum(axis=1)
    x *= rng.choice([1, 1, 10, 0.1, 1e-9], n)
    laws = [GeneralizedChiSquare(*law) for law in zip(weights, df, nc, sd, strict=True)]
    logs = [(law.logsf(at), law.logcdf(at)) for law, at in zip(laws, x, strict=True)]
    return (x, weights, df, nc, sd), np.transpose(logs)


@pytest.mark.parametrize("kind", ["positive", "signed", "long", "general", "wild"])
def test_kernels_agree_with_the_plain_path(kernel, kind):
    arguments, (logsf, logcdf) = random_laws(kind)
    assert_allclose(chi2_sum.logsf(*arguments), logsf, rtol=1e-11, atol=1e-300)
    assert_allclose(chi2_sum.logcdf(*arguments), logcdf, rtol=1e-11, atol=1e-300)
    with np.errstate(all="ignore"):
        left = np.isnan(kernel.log_odds(*arguments)).mean()
    assert left <= (0.7 if kind == "wild" else 0.03)


def test_reference_points_as_vectors_of_unequal_length(kernel):
    rows = [case | point for case in REFERENCE for point in case["points"]]
    x = [row["x"] - row["loc"] for row in rows]
    laws = [[row[key] for row in rows] for key in ("weights", "df", "nc", "normal_sd")]
    for name in ("logsf", "logcdf"):
        exact = [row[name] for row in rows]
        assert_allclose(getattr(chi2_sum, name)(x, *laws), exact, rtol=1e-11, atol=1e-11)


def test_a_path_that_barely_decays_is_not_trusted(kernel):
    # Bent towards the sign of x, these integrands fall but turn fast, and lose two digits.
    laws = [([-152.9, 0.00959, -0.6422], [0.0369, 2002, 114]), ([0.029, -0.17], [781, 106])]
    for x, law in zip([0.003, 6.27], laws, strict=True):
        assert_allclose(chi2_sum.sf(x, *law), GeneralizedChiSquare(*law).sf(x), rtol=1e-12)


def test_arguments_broadcast(kernel):
    x, sizes = np.array([1.0, 5, 90])[:, None, None], np.arange(1, 9).reshape(2, 4)
    found = chi2_sum.sf(x, np.stack([sizes, 0 * sizes, sizes], axis=-1), df=[1, 9, 2])
    assert_allclose(found, stats.chi2.sf(x / sizes, 3), rtol=1e-11)
    assert_allclose(chi2_sum.cdf(1, [], normal_sd=[1, 2]), special.ndtr([1, 0.5]), rtol=1e-11)
    column = pd.Series([np.ones(2), np.ones(1)], index=["a", "b"])
    assert_allclose(chi2_sum.sf(3, column, df=[[2], [5]]), stats.chi2.sf(3, [4, 5]), rtol=1e-11)
    assert_array_equal(chi2_sum.sf(3, pa.array(column)), chi2_sum.sf(3, column))
    with pytest.raises(ValueError, match="law 1: df must"):
        chi2_sum.sf(3, [[1], [2]], df=np.ma.masked_equal([[1], [9]], 9))
    with pytest.raises(ValueError, match="x and weights have the same labels in different orders"):
        chi2_sum.sf(pd.Series({"b": 3, "a": 4}), column)
    assert type(chi2_sum.sf(1, [1, 2])) is np.float64
    assert chi2_sum.sf(1, np.empty((0, 3))).shape == chi2_sum.sf([], [1, 2]).shape == (0,)


def test_a_term_with_no_degree_of_freedom_counts(kernel):
    x, n = np.array([0.0, 1.0, 30.0]), np.arange(1, 80)
    sf = stats.chi2.sf(x[:, None], 2 * n) @ stats.poisson.pmf(n, 0.5)
    assert_allclose(chi2_sum.sf(x, [1], df=0, nc=1), sf, rtol=1e-11)
    assert_allclose(
        chi2_sum.sf(x, [1, 1], df=[0, 3], nc=[1, 0]), stats.ncx2.sf(x, 3, 1), rtol=1e-11
    )


@np.errstate(all="raise")
def test_edges(kernel):
    x, laws = np.array([[-np.inf, -1, 0, np.inf, np.nan]]).T, [[1], [-1], [], [0, 0]]
    expected = [[0, 0, 0, 0], [0, stats.chi2.sf(1, 1), 0, 0], [0, 1, 1, 1], [1] * 4, [np.nan] * 4]
    with pytest.warns(AccuracyWarning, match="law 2: it has no term.*1 more"):
        assert_allclose(chi2_sum.cdf(x, laws), expected, rtol=1e-11)
    assert chi2_sum.sf([-5e-324], [[0, 0]]) == 1
    assert_allclose(chi2_sum.sf([1e-300, 1e300], [[1e-300], [1e300]]), expected[1][1], rtol=1e-11)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((1, [[1, 2], [3, np.nan]]), "law 1: weights must be finite.*nan at index 1"),
        ((1, [[1], [1, 2], [np.inf]]), "law 2: weights"),
        ((1, [[1], [1, "a"]]), "law 1: weights must hold real numbers"),
        ((1, [[1], 2]), "law 1: weights must be a vector"),
        ((1, np.ones((2, 3, 2)), [[[1]], [[-1]]]), r"law \(1, 0\): df"),
        ((1, [[1], [1, 2]], 1, [[0], [1, 2, 3]]), "law 1: nc must be a vector of 2"),
        ((1, [[1], [1, 2]], [1, 2]), "law 0: df must be a vector"),
        ((1, np.ma.masked_equal([[1, 9]], 9)), "masked"),
        ((1, [[1], [1, 2]], [1, 1, 1]), "each of the 2"),
        ((1, [[1, 2]], [1, 2, 3]), "must broadcast against weights"),
        ((1, [[1], [2]], 1, 0, [1, -1]), "normal_sd .* at index 1"),
        (([1, 2, 3], [[1], [2]]), r"shape \(2,\); found shapes \(3,\)"),
        ((np.broadcast_to(1.0, (10**6, 1)), np.ones((10**4, 1))), "above the limit"),
    ],
)
def test_a_bad_law_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        chi2_sum.sf(*arguments)


def test_a_doubt_names_its_law(kernel):
    with pytest.warns(AccuracyWarning, match="law 1: .*relative error"):
        chi2_sum.sf(0.0, [[1, -1]] * 2, df=[[1], [1e24]])


def test_one_long_law_does_not_pad_the_others(kernel):
    laws = [np.ones(2)] * 2000 + [np.full(5000, 2 / 5000)]
    tracemalloc.start()
    found = chi2_sum.sf(2.0, laws)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found[-2:], stats.chi2.sf([2, 5000], [2, 5000]), rtol=1e-11)
    assert peak < 5e7  # the three padded arrays alone would take 2.4e8


def several_blocks(_=None):
    return chi2_sum.sf(9.0, np.random.default_rng(0).random((2000, 5)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")  # other tests' threads
def test_threads_and_forks_get_the_same_numbers(monkeypatch):
    monkeypatch.setattr(compiled, "N_THREADS", 3)
    before, first = set(threading.enumerate()), several_blocks()
    assert set(threading.enumerate()) <= before
    with ThreadPoolExecutor(3) as threads:
        assert_array_equal(list(threads.map(several_blocks, range(3))), [first] * 3)

    def child():
        assert_array_equal(several_blocks(), first)

    process = multiprocessing.get_context("fork").Process(target=child, daemon=True)
    process.start()
    process.join(60)
    assert process.exitcode == 0


def test_code_that_cannot_be_cached_is_still_compiled():
    nowhere = eval("lambda x: x + 1")  # with no file, as with no folder to write to, numba raises
    assert compiled.compile_once(nowhere, "f8(f8)")(1) == 2


@pytest.mark.parametrize("damaged", ["*.nbi", "*.nbc"])
def test_a_damaged_cache_stops_nothing(tmp_path, monkeypatch, damaged):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))

    def double(x):
        return 2 * x

    compiled.compile_once(double, "f8(f8)")
    (path,) = tmp_path.rglob(damaged)
    path.write_bytes(path.read_bytes()[:40])
    assert compiled.compile_once(double, "f8(f8)")(1) == 2


def test_numba_is_loaded_late_and_is_optional():
    script = """
import sys
from gammaconv import GeneralizedChiSquare, chi2_sum
GeneralizedChiSquare([1, -1]).cdf(1)
assert "numba" not in sys.modules
sys.modules["numba"] = None
assert abs(chi2_sum.sf(0, [1, -1]) - 0.5) < 1e-11
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[1])
