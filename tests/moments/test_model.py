import math
from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse, special

from gammaconv import ThorinMeasure, moments
from gammaconv.moments import _model
from gammaconv.moments._indices import IndexSet

both_arithmetics = pytest.mark.parametrize("dps", [None, 30])
few = settings(max_examples=10)
KINDS = [_model.thorin_moments, _model.shifted_moments, _model.laguerre_coefficients]


@st.composite
def models(draw, dims=(1, 3)):
    """Parameters in eighths, so that sums and products of them are exact."""
    dim, n_atoms = draw(st.integers(*dims)), draw(st.integers(1, 3))

    def eighths(size, low):
        return np.array(draw(st.lists(st.integers(low, 24), min_size=size, max_size=size))) / 8

    scales = eighths(n_atoms * dim, 0).reshape(n_atoms, dim)
    return ThorinMeasure(eighths(n_atoms, 0), scales), eighths(dim, -8)


def assert_close(actual, expected, dps):
    assert isinstance(actual[0], mpmath.mpf if dps else np.float64)
    assert max(abs(actual - expected)) <= 10.0 ** -(dps or 13) * (1 + max(abs(expected)))


@both_arithmetics
@few
@given(models())
def test_moments_are_derivatives_of_the_generating_functions(dps, model):
    measure, loc = model
    indices = moments.multi_indices(4 if len(loc) < 3 else 2, len(loc)).tolist()

    def cgf(*t):
        logs = [mpmath.log(1 - mpmath.fdot(s, t)) for s in measure.scales]
        return mpmath.fdot(loc, t) - mpmath.fdot(measure.shapes, logs)

    tau, mu, a = (kind(measure, loc, indices, dps) for kind in KINDS)
    with mpmath.workdps(40):
        at = [-1] * len(loc)
        expected = [mpmath.diff(cgf, at, k) / math.factorial(max(sum(k) - 1, 0)) for k in indices]
        assert_close(tau, np.array(expected), dps)
        expected = [mpmath.diff(lambda *t: mpmath.exp(cgf(*t)), at, k) for k in indices]
        assert_close(mu, np.array(expected), dps)
        assert_close(a, moments.shifted_to_laguerre(expected, indices), dps)


@both_arithmetics
@few
@given(models(dims=(2, 2)), models(dims=(2, 2)))
def test_thorin_moments_add_divide_and_project(dps, first, second):
    (a, a_loc), (b, b_loc) = first, second

    def tau(measure, loc):
        return _model.thorin_moments(measure, np.atleast_1d(loc), 4, dps)

    with mpmath.workdps(40):
        assert_close(tau(a + b, a_loc + b_loc), tau(a, a_loc) + tau(b, b_loc), dps)
        assert_close(tau(ThorinMeasure(a.shapes / 4, a.scales), a_loc / 4), tau(a, a_loc) / 4, dps)
        # <c, X> is the total of c * X, whose moments follow from the multinomial theorem.
        c, indices = np.array([0.5, 3.0]), moments.multi_indices(4, 2)
        joint = tau(a.transform(np.diag(c)), c * a_loc)
        totals = [
            moments.projection_matrix([[1, 1]], m)[0] @ joint[indices.sum(axis=1) == m]
            for m in range(5)
        ]
        assert_close(tau(a.project(c), c @ a_loc), np.array(totals), dps)


def cauchy_coefficients(measure, loc, order, nodes):
    """Return the box of Laguerre coefficients by Cauchy's formula, with no recursion."""
    radius = 1e-17 ** (1 / nodes)
    z = radius * np.exp(2j * np.pi * np.fft.fftfreq(nodes))
    t = np.stack(np.meshgrid(*[(1 + z) / (1 - z)] * measure.dim, indexing="ij"), axis=-1)
    logs = np.log((1 + t) / np.sqrt(2)).sum(-1) - t @ loc
    logs -= special.log1p(t @ measure.scales.T) @ measure.shapes
    box = np.fft.fftn(np.exp(logs))[(slice(order + 1),) * measure.dim].real / nodes**measure.dim
    return box / radius ** np.indices(box.shape).sum(axis=0)


@pytest.mark.parametrize(
    ("shapes", "scales", "loc"),
    [
        ([0.6, 0.5], [0.003, 400], 0),
        ([1, 0.5, 3.7], [4, 2, 10], 3),
        ([150, 60], [0.2, 2], 0),
        ([2000], [0.5], 0),
    ],
)
def test_laguerre_coefficients_at_order_1000(shapes, scales, loc):
    model = ThorinMeasure(shapes, scales), np.full(1, loc, float)
    expected = cauchy_coefficients(*model, 1000, 2**16)
    assert_allclose(_model.laguerre_coefficients(*model, 1000), expected, rtol=0, atol=1e-13)


@pytest.mark.parametrize(
    ("shapes", "scales"),
    [
        ([0.5, 0.5, 0.7], [[0.01, 0], [0, 50], [1, 2]]),
        ([40, 30, 50], [[0.5, 0], [0, 0.3], [0.2, 0.4]]),
        ([60, 1], [[1, 0.01], [0, 1]]),
    ],
)
def test_laguerre_coefficients_at_order_100_in_two_dimensions(shapes, scales):
    model = ThorinMeasure(shapes, scales), np.array([0, 0.5])
    expected = cauchy_coefficients(*model, 100, 640)
    assert_allclose(_model.laguerre_series(*model, 100), expected, rtol=0, atol=1e-12)
    triangle = expected[tuple(moments.multi_indices(100, 2).T)]
    assert_allclose(_model.laguerre_coefficients(*model, 100), triangle, rtol=0, atol=1e-12)


@few
@given(models(dims=(1, 4)))
def test_the_box_route_matches_the_plain_recursion(model):
    orders = [5, 2, 0, 3][: len(model[1])]
    indices = IndexSet(moments.box_indices(orders), len(orders))
    plain = indices.restore(_model._plain_laguerre(*model, indices, None))
    assert_close(_model.laguerre_series(*model, orders).ravel(), plain, None)


@pytest.mark.parametrize("scale", [3.0, 1 + 2**-40, 1e-200, 1.0])
def test_every_requested_digit_is_right(scale):
    a = _model.laguerre_coefficients(ThorinMeasure([2], [scale]), np.zeros(1), 80, dps=50)
    assert mpmath.mp.dps == 15
    with mpmath.workdps(500):
        s = mpmath.mpf(scale)
        r = (1 - s) / (1 + s)
        for k in range(1, 81):
            expected = mpmath.sqrt(2) / (1 + s) ** 2 * r ** (k - 1) * ((k + 1) * r - k)
            assert abs(a[k] - expected) <= 1e-50 * abs(expected)


def test_a_huge_location_does_not_absorb_the_atoms():
    mu = _model.shifted_moments(ThorinMeasure([1], [1]), np.array([1e100]), 0, dps=20)
    with mpmath.workdps(150):
        assert abs(2 * mu[0] * mpmath.exp(1e100) - 1) < 1e-20


def test_shifted_moments_whose_parts_leave_the_range_of_floats():
    mu = _model.shifted_moments(ThorinMeasure([1200], [1]), np.zeros(1), 120)
    expected = [float(mpmath.rf(1200, k) / mpmath.mpf(2) ** (1200 + k)) for k in range(121)]
    assert_allclose(mu, expected, rtol=1e-11, atol=1e-320)
    assert mu[-1] > 0


@pytest.mark.parametrize("kind", KINDS)
def test_sparse_storage_null_atoms_and_index_order_change_nothing(kind):
    scales, loc = np.array([[1.0, 0, 2], [0, 3, 0], [0, 0, 0], [5, 5, 5]]), np.array([0, 1, -0.5])
    expected = kind(ThorinMeasure([1, 2], scales[:2]), loc, 3)
    padded = ThorinMeasure([1, 2, 3, 0], sparse.csr_array(scales))
    assert_allclose(kind(padded, loc, moments.multi_indices(3, 3)[::-1]), expected[::-1])


def test_a_wide_sparse_model():
    measure = ThorinMeasure(np.full(500, 2.0), sparse.eye_array(500))
    tau = _model.thorin_moments(measure, np.zeros(500), 1)
    assert_allclose(tau, [-1000 * np.log(2)] + [1] * 500)


def test_another_base():
    def poisson(sizes, degree):  # K(t) = exp(t) - 1
        k = np.arange(degree + 1)
        derivatives = sizes[:, None] ** k * np.exp(-sizes[:, None]) - (k == 0)
        return derivatives / special.factorial(np.maximum(k - 1, 0))

    measure = ThorinMeasure([2, 1], [[1, 2], [0, 0]])
    base = SimpleNamespace(thorin_moments=poisson)
    tau = _model.thorin_moments(measure, np.array([1.0, 0]), 2, base=base)
    assert_allclose(tau, 2 * np.exp(-3) * np.array([1, 1, 2, 1, 2, 4]) + [-3, 1, 0, 0, 0, 0])
