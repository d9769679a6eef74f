import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special

from gammaconv import ThorinMeasure, moments
from gammaconv.moments import _model
from gammaconv.moments._laguerre import laguerre_integrals, laguerre_tails

ESTIMATORS = [
    (moments.empirical_thorin_moments, _model.thorin_moments),
    (moments.empirical_shifted_moments, _model.shifted_moments),
    (moments.empirical_laguerre_coefficients, _model.laguerre_coefficients),
]


@settings(max_examples=10)
@given(st.integers(1, 3), st.integers(0, 6))
def test_laguerre_functions_are_orthonormal(dim, order):
    nodes, weights = special.roots_laguerre(order + 1)
    grid = moments.box_indices([order] * dim)
    points, weights = nodes[grid] / 2, (weights * np.exp(nodes) / 2)[grid].prod(axis=1)
    table = moments.laguerre_functions(points if dim > 1 else points[:, 0], order, dim)
    assert_allclose(table.T * weights @ table, np.eye(table.shape[1]), atol=1e-12)


def test_laguerre_functions_are_orthonormal_in_mpmath():
    with mpmath.workdps(50):
        nodes, weights = (np.array(list(v)) for v in mpmath.mp.gauss_quadrature(9, "laguerre"))
        weights = weights * [mpmath.exp(node) / 2 for node in nodes]
        table = moments.laguerre_functions(nodes / 2, 8)
        assert abs(table.T * weights @ table - np.eye(9)).max() < 1e-45


@pytest.mark.parametrize("x", [0, 1e-9, 0.3, 40, 900, 1900, 1e40, -0.1])
def test_laguerre_functions_of_high_order(x):
    orders = [0, 1, 17, 500, 1000]
    with mpmath.workdps(30):
        expected = [mpmath.sqrt(2) * mpmath.exp(-x) * mpmath.laguerre(k, 0, 2 * x) for k in orders]
    actual = moments.laguerre_functions([x, 1.0], 1000)[0, orders]
    assert_allclose(actual, np.array(expected, float), rtol=1e-13, atol=2e-14)


def test_laguerre_functions_at_special_points():
    assert_allclose(moments.laguerre_functions([np.inf, np.nan], 1), [[0, 0], [np.nan] * 2])
    assert moments.laguerre_functions(np.empty((0, 2)), 1, 2).shape == (0, 3)
    assert moments.laguerre_functions(0.5, 1, dps=20)[1] == 0
    with pytest.raises(ValueError, match="2 components on its last axis"):
        moments.laguerre_functions([1, 2, 3], 1, dim=2)


def test_integrals_of_laguerre_functions():
    expected, _ = integrate.quad_vec(lambda x: moments.laguerre_functions(x, 12), 0, 3.5)
    assert_allclose(laguerre_integrals(np.array(3.5), 12), expected, atol=1e-13)
    assert_allclose(laguerre_tails(np.array([np.inf]), 12), 0)


@settings(max_examples=8)
@given(st.integers(1, 3), st.integers(0, 99))
def test_estimators_follow_their_definitions(dim, seed):
    data = np.random.default_rng(seed).integers(0, 30, (6, dim)) / 8
    indices = moments.multi_indices(4, dim)[::-1]
    with mpmath.workdps(60):
        weights = np.array([mpmath.exp(-total) / 6 for total in data.sum(axis=1)])
        mu = weights @ (data[:, None] ** indices).prod(axis=2)
        expected = moments.shifted_to_thorin(mu, indices), mu
        expected += (moments.shifted_to_laguerre(mu, indices),)
        for (estimator, _), values in zip(ESTIMATORS, expected, strict=True):
            assert abs(estimator(data, indices) - values).max() < 1e-13
            assert abs(estimator(data, indices, dps=40) - values).max() < 1e-39
            assert abs(estimator(data * mpmath.mpf(1), indices) - values).max() < 1e-55


@pytest.mark.parametrize(("estimator", "exact"), ESTIMATORS)
def test_estimators_converge_to_the_model(estimator, exact):
    measure = ThorinMeasure([0.5, 1, 2], [[1, 1], [0.5, 0], [0, 0.3]])
    data = np.random.default_rng(0).gamma(measure.shapes, size=(200_000, 3)) @ measure.scales
    truth = exact(measure, np.zeros(2), 4)
    few, many = (abs(estimator(data[:size], 4) - truth).max() for size in (200, 200_000))
    assert many < min(few / 5, 0.005)


def test_data_far_from_the_origin():
    data = np.array([0.0, 0.25, 1.0, 3.0])
    shift = np.array([-5000, 5000] + [0] * 7)
    near, far = (moments.empirical_thorin_moments(x, 8) for x in (data, data + 5000))
    assert_allclose(far, near + shift, rtol=1e-9)
    mu = moments.empirical_shifted_moments([800.0], 100)
    assert mu[100] == pytest.approx(float(800**100 * mpmath.exp(-800)), rel=1e-12, abs=0)


@pytest.mark.parametrize("data", [[1.0, -1.0], [1.0, np.nan], []])
@pytest.mark.parametrize(("estimator", "exact"), ESTIMATORS)
def test_bad_data_is_refused(estimator, exact, data):
    with pytest.raises(ValueError, match="row"):
        estimator(data, 2)
