"""Signed and non-central sums against stored values, and against closed forms in mpmath."""

import json
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special

from gammaconv import GeneralizedChiSquare, risk
from gammaconv._numerics.inversion import factors
from gammaconv._numerics.inversion.table import tabulated
from tests import oracles

REFERENCE = json.loads((Path(__file__).parents[1] / "data/signed_sum_reference.json").read_text())


def decades(low, high):
    return st.integers(100 * low, 100 * high).map(lambda power: 10 ** (power / 100))


SIGNS = st.sampled_from([-1, 1])
# In standard deviations: at zero, next to it, and far out.
DISTANCES = st.just(0.0) | decades(-200, -20) | decades(-20, -1) | decades(-1, 3)


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(60):
        yield


def assert_logs(found, exact):
    exact = np.vectorize(lambda value: float(mp.log(value)))(exact)
    assert_allclose(found, exact, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_reference_points(case):
    Q = GeneralizedChiSquare(*(case[key] for key in ("weights", "df", "nc", "normal_sd", "loc")))
    for name in ("logpdf", "logcdf", "logsf"):
        x, exact = ([point[key] for point in case["points"]] for key in ("x", name))
        assert_allclose(getattr(Q, name)(x), exact, rtol=1e-12, atol=1e-12)


@given(
    st.lists(
        st.tuples(decades(-8, 8), SIGNS, st.integers(1, 3)),
        min_size=1,
        max_size=5,
        unique_by=lambda term: term[:2],
    ),
    DISTANCES,
    SIGNS,
)
def test_even_degrees_against_partial_fractions(terms, distance, side):
    scales, shapes = [size * sign for size, sign, _ in terms], [term[2] for term in terms]
    Q = GeneralizedChiSquare(np.divide(scales, 2), np.multiply(shapes, 2))
    x = distance * Q.std()
    if max(side * np.array(scales)) < 0:
        assert Q.cdf(side * x) == (side > 0)
    elif min(side * np.array(scales)) < 0 or distance > 1e-10:
        with mp.workdps(600):
            mixture = [
                (w, a, side * s) for w, a, s in oracles.mathai(shapes, scales) if side * s > 0
            ]
            tail = oracles.mixture_sf(mixture, x)
            found = [Q.logsf(side * x), Q.logcdf(side * x)][::side]
            assert_logs(
                [*found, Q.logpdf(side * x)], [tail, 1 - tail, oracles.mixture_pdf(mixture, x)]
            )
            excess = float(oracles.mixture_stop_loss(mixture, x))
            assert_allclose(risk.stop_loss(side * Q, x), excess, rtol=1e-10, atol=1e-300)


@given(decades(-8, 2), decades(-8, 2), decades(-6, 6), DISTANCES)
def test_a_difference_of_gammas_against_tricomi_and_beta(a, b, scale, distance):
    Q = GeneralizedChiSquare([0.5, -scale / 2], [2 * a, 2 * b])
    x, (a, b, scale) = (distance or 1e-290) * Q.std(), map(mp.mpf, (a, b, scale))
    tricomi = mp.hyperu(b, a + b, x * (1 + 1 / scale))
    assert_logs(Q.logpdf(x), x ** (a + b - 1) * mp.exp(-x) * tricomi / mp.gamma(a) / scale**b)
    below = mp.betainc(a, b, 0, scale / (1 + scale), regularized=True)
    above = mp.betainc(b, a, 0, 1 / (1 + scale), regularized=True)
    assert_logs([Q.logcdf(0), Q.logsf(0)], [below, above])


@given(
    st.lists(
        st.tuples(decades(-6, 3), decades(-8, 6), st.just(0) | decades(-6, 6)),
        min_size=1,
        max_size=4,
    ),
    DISTANCES,
)
def test_any_positive_sum_less_an_exponential(terms, distance):
    # P(S - E <= -x) = E exp(-x - S). Large shapes on small scales act as a shift.
    weights, df, nc = zip(*terms, strict=True)
    Q = GeneralizedChiSquare([*weights, -0.5], [*df, 2], [*nc, 0])
    parts = ([2 * mp.mpf(w), mp.mpf(k) / 2, mp.mpf(c) / 2] for w, k, c in terms)
    below = mp.exp(-distance - mp.fsum(a * mp.log1p(s) + c * s / (1 + s) for s, a, c in parts))
    assert_logs([Q.logcdf(-distance), Q.logsf(-distance)], [below, 1 - below])
    if distance:
        assert_logs(Q.logpdf(-distance), below)


@given(decades(-6, 10), decades(-100, 100), SIGNS, decades(-100, 0) | decades(0, 3))
def test_the_square_of_a_shifted_normal(nc, size, sign, share):
    Q, x = GeneralizedChiSquare(sign * size, nc=nc), share * (1 + nc) * size
    with mp.workdps(150):
        root, shift = mp.sqrt(mp.mpf(x) / size), mp.sqrt(nc)
        inside, outside = (
            mp.ncdf(s * (root - shift)) - s * mp.ncdf(-root - shift) for s in (1, -1)
        )
        density = (mp.npdf(root - shift) + mp.npdf(root + shift)) / (2 * root * size)
        found = [Q.logcdf(sign * x), Q.logsf(sign * x)][::sign]
        assert_logs([*found, Q.logpdf(sign * x)], [inside, outside, density])


@given(decades(-12, 6), DISTANCES, SIGNS)
def test_an_exponential_plus_a_normal(sd, distance, sign):
    Q = GeneralizedChiSquare(0.5, 2, normal_sd=sd)
    x = sign * distance * Q.std()
    with mp.workdps(120):
        z, sd = mp.mpf(x) / sd, mp.mpf(sd)
        density = mp.exp(sd**2 / 2 - x) * mp.ncdf(z - sd)
        exact = [density, mp.ncdf(z) - density, mp.ncdf(-z) + density]
        assert_logs([Q.logpdf(x), Q.logcdf(x), Q.logsf(x)], exact)


def test_tiny_shapes_next_to_zero():
    a, b, x = mp.mpf("0.002"), mp.mpf("0.001"), [1e-250, 1e-40, 1e-25]
    Q = GeneralizedChiSquare([0.5, -0.5], [2 * float(a), 2 * float(b)])
    within = [mp.gamma(1 - a - b) * mp.sinpi(a) / mp.pi * v ** (a + b) / (a + b) for v in x]
    above = [mp.betainc(b, a, 0, 0.5, regularized=True) - mass for mass in within]
    assert_logs(Q.logsf(x), above)
    assert_allclose(Q.isf([float(p) for p in above]), x, rtol=1e-10)
    assert_allclose(Q.expect(lambda y: y > 0), Q.sf(0), rtol=1e-9)


def test_quantiles_invert_both_tails_alone_and_in_crowds():
    Q = GeneralizedChiSquare([3, -1, 40, -90], [1, 2, 1e-6, 1e-3], [2, 0, 0, 0], loc=5)
    p = np.array([1e-300, 1e-20, 1e-5, 0.2, 0.5])
    assert_allclose([Q.cdf(Q.ppf(p)), Q.sf(Q.isf(p))], [p, p], rtol=1e-10)
    crowd = np.append([0, 1, 2, np.nan, Q.cdf(5)], np.random.default_rng(0).random(600))
    assert_allclose(Q.ppf(crowd)[:9], Q.ppf(crowd[:9]), rtol=1e-10)
    assert_allclose(Q.sf(Q.isf(crowd)[4:]), crowd[4:], rtol=1e-10)


def test_a_point_gets_the_same_value_alone_and_on_another_point_s_path():
    Q = GeneralizedChiSquare([-1.56e7, -5.35e7, 3.7e4], [0.318, 3e-4, 6.6], normal_sd=4e5)
    x = np.linspace(-3e5, 2e6, 24)
    assert_allclose(Q.logsf(x), [Q.logsf(point) for point in x], rtol=5e-13)


def test_logarithms_far_beyond_the_floats():
    Q, Z = GeneralizedChiSquare([2, -1], nc=[0, 3]), GeneralizedChiSquare([], normal_sd=2)
    assert_allclose([Q.logsf(1e300), Q.logcdf(-1e300)], [-0.25e300, -0.5e300], rtol=1e-12)
    x = np.array([-1e100, -1e9, -1e4, 0, 3])
    assert_allclose(Z.logcdf(2 * x), special.log_ndtr(x), rtol=1e-12)


def test_thousands_of_atoms_as_a_fit_gives_them():
    rng = np.random.default_rng(0)
    weights, df = 10 ** rng.uniform(-8, 0, 2000), 10 ** rng.uniform(-8, 2.5, 2000)
    Q, x = GeneralizedChiSquare([*weights, -1e4], [*df, 2]), np.linspace(-1e5, 0, 30)
    exact = (x / 1e4 - df @ np.log1p(weights / 1e4)) / 2
    assert_allclose(Q.logcdf(x), exact, rtol=1e-12, atol=1e-12)
    rates, steps = np.sort([*weights, *-weights]), np.geomspace(1e-3, 1e9) * np.exp(3j * np.pi / 8)
    plain = factors.log_factors(np.tile(df, 2), rates, steps)
    assert_allclose(factors.by_octaves(np.tile(df, 2), rates)(steps), plain, rtol=1e-13)


def test_a_table_serves_both_signs():
    x, calls = np.append(np.random.default_rng(0).normal(size=100_000), [0.0, -0.0]), []

    def function(x):
        calls.append(len(x))
        return np.exp(x) + np.sign(x)

    assert_allclose(tabulated(function, x, 1e-13), np.exp(x) + np.sign(x), rtol=0, atol=1e-12)
    assert sum(calls) < 3000
