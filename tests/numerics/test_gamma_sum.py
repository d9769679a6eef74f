"""The contour integrals, tables, quantiles and series against independent values."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from gammaconv import AccuracyWarning, GammaConvolution, testing
from gammaconv._numerics.inversion import contour
from gammaconv._numerics.inversion.table import tabulated
from tests import oracles

DATA = Path(__file__).parents[1] / "data"
REFERENCE = json.loads((DATA / "gamma_sum_reference.json").read_text())
PUBLISHED = json.loads((DATA / "published_values.json").read_text())
LOGS = ["logpdf", "logcdf", "logsf"]
TAILS = np.array([1e-300, 1e-40, 1e-8, 0.01, 0.5])

each_hard_sum = pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])


def powers_of_ten(low, high):
    return st.floats(low, high).map(lambda exponent: 10.0**exponent)


wild_laws = testing.gamma_convolutions(hard=True)


def assert_logs_close(found, exact, tolerance=1e-12):
    exact = np.array(exact, dtype=float)
    assert np.all(np.abs(found - exact) <= tolerance * np.maximum(1, np.abs(exact)))


@each_hard_sum
@pytest.mark.parametrize("name", LOGS)
def test_reference_values_alone_and_inside_a_table(case, name):
    function = getattr(GammaConvolution(case["shapes"], case["scales"]), name)
    x, exact = (np.array([float(point[key]) for point in case["points"]]) for key in ("x", name))
    assert_logs_close([function(value) for value in x], exact)
    crowd = np.outer(x, np.linspace(1, 1.001, 300))
    assert_logs_close(function(crowd)[:, 0], exact)


@each_hard_sum
@pytest.mark.parametrize("factor", [2.0**-332, 2.0**332])
def test_rescaling_by_1e100_changes_nothing(case, factor):
    law, x = GammaConvolution(case["shapes"], case["scales"]), [p["x"] for p in case["points"]]
    assert_logs_close((factor * law).logsf(np.multiply(x, factor)), law.logsf(x), 1e-14)
    assert_logs_close((factor * law).logpdf(np.multiply(x, factor)) + np.log(factor), law.logpdf(x))
    assert_allclose((factor * law).isf(TAILS), factor * law.isf(TAILS), rtol=1e-13)


@pytest.mark.parametrize("row", PUBLISHED)
def test_published_values(row):
    found = getattr(GammaConvolution(row["shapes"], row["scales"]), row["function"])(row["x"])
    assert_allclose(found, row["value"], rtol=row.get("rtol", 0), atol=row.get("atol", 0))


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.integers(1, 4), powers_of_ten(-3, 3)),
        min_size=1,
        max_size=4,
        unique_by=lambda atom: atom[1],
    ),
    powers_of_ten(-3, 2.5),
)
def test_integer_shapes_against_mathai(atoms, ratio):
    shapes, scales = zip(*atoms, strict=True)
    law = GammaConvolution(shapes, scales)
    x = ratio * law.mean()
    with mp.workdps(400):
        terms = oracles.mathai(shapes, scales)
        sf = oracles.mixture_sf(terms, x)
        exact = [mp.log(value) for value in (oracles.mixture_pdf(terms, x), 1 - sf, sf)]
    assert_logs_close([getattr(law, name)(x) for name in LOGS], exact)


@pytest.mark.parametrize("weak", [1e-12, 1e-6, 1e-3, 0.029, 0.031])
@pytest.mark.parametrize("other", [1e-7, 0.02, 3.0])
def test_a_tiny_shape_on_the_largest_scale_against_kummer(weak, other):
    shapes, scales, x = [weak, other], [1e4, 1.0], [1e-200, 1e-9, 0.5, 20.0, 3e3, 1e6]
    with mp.workdps(40):
        exact = [mp.log(oracles.two_atom_pdf(shapes, scales, value)) for value in x]
    assert_logs_close(GammaConvolution(shapes, scales).logpdf(x), exact)


@pytest.mark.parametrize("shape", [1e-10, 1e-6, 1e-3, 0.4, 30, 1e4, 1e8])
def test_one_atom_against_the_incomplete_gamma_function(shape):
    law = GammaConvolution([shape], [1.0])
    x = np.abs(shape + np.array([-8, -1, 0, 0.3, 4, 25]) * max(shape, 0.01) ** 0.5)
    with mp.workdps(40):
        a = mp.mpf(shape)
        exact = [(a - 1) * mp.log(value) - value - mp.loggamma(a) for value in x.tolist()]
        if shape < 1e6:
            assert_logs_close(law.logsf(x), [mp.log(oracles.upper_gamma(a, v)) for v in x.tolist()])
    assert_logs_close(law.logpdf(x), exact)
    assert_allclose(law.sf(x), stats.gamma(shape).sf(x), rtol=1e-9)


@settings(max_examples=15)
@given(wild_laws, st.sampled_from([1e-30, 1e-3, 0.5]), st.booleans())
def test_wild_laws_against_high_precision(law, p, upper):
    x = max(law.isf(p) if upper else law.ppf(p), 1e-30)
    exact = [mp.log(function(x, dps=15)) for function in (law.pdf, law.sf)]
    assert_logs_close([law.logpdf(x), law.logsf(x)], exact)


@given(wild_laws)
def test_quantiles_of_wild_laws(law):
    for inverse, function, sign in ((law.ppf, law.logcdf, 1), (law.isf, law.logsf, -1)):
        x = inverse(TAILS)
        low, high = np.where(x > 1e-300, x * (1 - 1e-10), 0), np.maximum(x * (1 + 1e-10), 1e-300)
        assert np.all(sign * function(low) <= sign * np.log(TAILS))
        assert np.all(sign * function(high) >= sign * np.log(TAILS))


@settings(max_examples=15)
@given(wild_laws)
def test_tables_agree_with_single_points_and_are_monotone(law):
    p = np.linspace(0.5, 1, 3000, endpoint=False)
    x = np.maximum(law.ppf(p), 1e-30)
    assert_allclose(x[::500], [max(law.ppf(q), 1e-30) for q in p[::500]], rtol=1e-11)
    for function in (law.pdf, law.cdf, law.sf):
        assert_allclose(function(x)[::500], [function(value) for value in x[::500]], rtol=1e-11)
    assert np.diff(law.cdf(np.sort(x))).min() > -1e-12


def test_ten_thousand_atoms():
    halves = np.repeat([[0.5], [0.25]], 5000, axis=1).ravel()
    many = GammaConvolution(np.full(10_000, 6e-4), halves * (1 + 1e-15 * np.arange(10_000)))
    two, x = GammaConvolution([3, 3], [0.5, 0.25]), np.linspace(0.01, 40, 2000)
    assert_allclose(many.sf(x), two.sf(x), rtol=1e-9)
    assert_allclose(many.ppf(0.999), two.ppf(0.999), rtol=1e-10)


def test_extreme_arguments_give_the_limits():
    law = GammaConvolution([0.5, 2], [1e-10, 1e10])
    assert_allclose(law.logsf([1e150, 1e308]), [-1e140, -1e298])
    assert_allclose(law.logcdf(5e-324) - law.logcdf(5e-300), 2.5 * np.log(5e-324 / 5e-300))
    assert GammaConvolution([1], [1e-300]).logsf(1e300) == -np.inf
    assert GammaConvolution([1], [1e307]).isf(1e-100) == np.inf


def test_an_integral_that_cannot_meet_the_accuracy_warns(monkeypatch):
    monkeypatch.setattr(contour, "_NODE_COUNTS", (30,))
    with pytest.warns(AccuracyWarning, match="relative error"):
        GammaConvolution([0.5, 1], [1, 2]).sf(10)


def test_a_table_refines_where_it_must_and_saves_work():
    calls = []

    def cliff(x):
        calls.append(len(x))
        return np.tanh((x - 3) * 1e3) + np.log(x)

    x = np.random.default_rng(0).lognormal(size=200_000)
    found, work = tabulated(cliff, x, 1e-13), sum(calls)
    assert_allclose(found, cliff(x), rtol=0, atol=5e-13)
    assert work < 5000


@pytest.mark.parametrize(
    ("shapes", "scales"),
    [([1, 0.5, 3.7], [4, 2, 10]), ([0.1, 0.2], [1, 30]), ([2, 3], [5, 5]), ([900, 400], [1, 3])],
)
@pytest.mark.parametrize("name", ["pdf", "cdf"])
def test_the_series_agrees_with_the_contour(shapes, scales, name):
    law = GammaConvolution(shapes, scales, loc=1)
    x = np.r_[0, 1, law.ppf([1e-4, 0.5]), law.isf([1e-3, 1e-30]), np.inf, np.nan]
    assert_allclose(getattr(law, name)(x, method="series"), getattr(law, name)(x), rtol=1e-10)


def test_the_series_refuses_scales_far_apart():
    with pytest.raises(ValueError, match="more than 30,000 terms"):
        GammaConvolution([1, 1], [1e-6, 1e3]).cdf(500, method="series")


@pytest.fixture
def _narrow_longdouble(monkeypatch):
    """As on Windows and Apple silicon."""
    monkeypatch.setattr(np, "longdouble", np.float64)
    monkeypatch.setattr(contour, "_WIDE_EPS", np.finfo(np.float64).eps)


@each_hard_sum
@pytest.mark.usefixtures("_narrow_longdouble")
def test_reference_values_where_longdouble_is_a_float(case):
    law, x = GammaConvolution(case["shapes"], case["scales"]), [p["x"] for p in case["points"]]
    for name in LOGS:
        assert_logs_close(getattr(law, name)(x), [float(point[name]) for point in case["points"]])


@pytest.mark.usefixtures("_narrow_longdouble")
def test_ratios_beyond_the_floats_where_longdouble_is_a_float():
    law = GammaConvolution([1, 2], [1e100, 3e100])
    # Near zero, the cdf is x**3 / (3! * 1e100 * 9e200).
    x = np.array([1e-250, 1e-220, 1e-208, 5e-324])
    log_cdf = 3 * np.log(x) - np.log(54e300)
    assert_logs_close(law.logcdf(x), log_cdf)
    assert_logs_close(law.logpdf(x), log_cdf + np.log(3) - np.log(x))
    assert_logs_close(float(mp.log(law.cdf(1e-250, dps=15))), log_cdf[0])
    weak = GammaConvolution([1e-6], [1e100])
    log_cdf = 1e-6 * (np.log(1e-250) - np.log(1e100)) - special.gammaln(1 + 1e-6)
    assert_logs_close(weak.logsf(1e-250), np.log(-np.expm1(log_cdf)))
    apart = GammaConvolution([1, 0.001, 2], [1e100, 1e-250, 1e-310])
    assert_logs_close(apart.logsf([1e100, 1e103]), [-1, -1000])
    assert_allclose(apart.expect(), 1e100, rtol=1e-9)
    assert_allclose(GammaConvolution([1], [1e-310]).sf(2e-310), np.exp(-2), rtol=1e-12)
    assert_allclose(GammaConvolution([1], [1e-300]).logsf([1e5, 1e300]), [-1e305, -np.inf])
