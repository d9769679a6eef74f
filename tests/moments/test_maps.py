import copy
import math
import pickle
import re
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from gammaconv import AccuracyWarning, GammaConvolution, MultivariateGammaConvolution, moments

both_arithmetics = pytest.mark.parametrize("precise", [False, True], ids=["float64", "mpmath"])
few = settings(max_examples=15)


@pytest.fixture(autouse=True, scope="module")
def _fifty_digits():
    with mpmath.workdps(50):
        yield


@st.composite
def vectors(draw):
    """A shuffled increasing set of degree 5 at most, and a value in [-1, 1] for each index."""
    dim = draw(st.integers(1, 3))
    grid = moments.multi_indices(5, dim)
    corners = grid[draw(st.lists(st.integers(0, len(grid) - 1), min_size=1, max_size=3))]
    indices = np.array(draw(st.permutations([k for k in grid if (k <= corners).all(1).any()])))
    values = draw(st.lists(st.integers(-99, 99), min_size=len(indices), max_size=len(indices)))
    return indices, np.array(values) / 99


def convert(values, precise):
    return np.array([mpmath.mpf(value) for value in values]) if precise else values


def assert_close(actual, expected, precise):
    assert isinstance(actual.flat[0], mpmath.mpf if precise else np.float64)
    assert np.max(abs(actual - expected)) <= (1e-42 if precise else 1e-10) * (
        1 + abs(expected).max()
    )


def partitions(items):
    if not items:
        yield []
        return
    for rest in partitions(items[1:]):
        yield [items[:1], *rest]
        for at, block in enumerate(rest):
            yield [*rest[:at], items[:1] + block, *rest[at + 1 :]]


@both_arithmetics
@few
@given(vectors())
def test_the_maps_invert_each_other(precise, case):
    indices, values = case[0], convert(case[1], precise)
    positive = values + 2 * ~indices.any(axis=1)
    for forward, backward, start in [
        (moments.thorin_to_shifted, moments.shifted_to_thorin, positive),
        (moments.shifted_to_thorin, moments.thorin_to_shifted, positive),
        (moments.shifted_to_laguerre, moments.laguerre_to_shifted, values),
        (moments.laguerre_to_shifted, moments.shifted_to_laguerre, values),
    ]:
        assert_close(backward(forward(start, indices), indices), start, precise)


@both_arithmetics
@few
@given(vectors())
def test_b_is_the_sum_over_set_partitions(precise, case):
    indices, tau = case[0], convert(case[1], precise)
    dim = indices.shape[1]
    at = dict(zip(map(tuple, indices), tau, strict=True))

    def cumulant(block):
        return at[tuple(np.bincount(block, minlength=dim))] * math.factorial(len(block) - 1)

    def moment(k):
        items = np.repeat(np.arange(dim), k).tolist()
        return sum(math.prod(map(cumulant, blocks)) for blocks in partitions(items))

    expected = np.array([mpmath.exp(at[(0,) * dim]) * moment(k) for k in indices])
    assert_close(moments.thorin_to_shifted(tau, indices), expected, precise)


@both_arithmetics
@few
@given(vectors())
def test_a_is_the_papers_matrix(precise, case):
    indices, mu = case[0], convert(case[1], precise)

    def entry(k, j):
        factors = zip(k, j, strict=True)
        return math.prod(
            mpmath.sqrt(2) * math.comb(a, b) * (-2) ** b / math.factorial(b) for a, b in factors
        )

    matrix = np.array([[entry(k, j) for j in indices.tolist()] for k in indices.tolist()])
    assert_close(moments.shifted_to_laguerre(mu, indices), matrix @ mu, precise)


@both_arithmetics
@few
@given(vectors())
def test_the_jacobian_matches_numerical_derivatives(precise, case):
    indices, tau = case
    jacobian = moments.thorin_to_shifted_jacobian(convert(tau, precise), indices)
    with mpmath.workdps(100):
        step = np.eye(len(tau), dtype=int) * mpmath.mpf(10) ** -30
        above, below = (moments.thorin_to_shifted(tau + h, indices) for h in (step, -step))
        assert_close(jacobian, (above - below).T / (2 * step[0, 0]), precise)


@both_arithmetics
@few
@given(st.integers(1, 3), st.integers(0, 3), st.integers(0, 3), st.integers(0, 99))
def test_projections_give_back_the_moments(precise, dim, order, spare, seed):
    rng = np.random.default_rng(seed)
    points, indices = rng.integers(0, 4, (4, dim)), moments.multi_indices(order, dim)
    directions = rng.random((math.comb(order + dim - 1, order) + spare, dim))
    directions = convert(directions.ravel(), precise).reshape(-1, dim)
    projected = ((directions @ points.T)[..., None] ** np.arange(order + 1)).sum(axis=1)
    expected = (points[:, None] ** indices).prod(axis=2).sum(axis=0)
    assert_close(moments.moments_from_projections(directions, projected), expected, precise)


@both_arithmetics
def test_too_few_or_parallel_directions_are_refused(precise):
    directions = convert(np.array([1.0, 2, 2, 4, 1, 0]), precise).reshape(3, 2)
    with pytest.raises(ValueError, match="at least 4 directions; found 3"):
        moments.moments_from_projections(directions, np.ones((3, 4)))
    with pytest.raises(ValueError, match="do not determine"):
        moments.moments_from_projections(directions, np.ones((3, 3)))


def test_cancellation_in_float64_warns_and_more_digits_cure_it():
    mu = np.array([mpmath.factorial(k) * mpmath.mpf(3) ** k / 4 ** (k + 1) for k in range(51)])
    with pytest.warns(AccuracyWarning, match="rounding errors"):
        moments.shifted_to_laguerre(mu.astype(float))
    with mpmath.workdps(15):  # the digits that the input carries are kept
        a = moments.shifted_to_laguerre(mu)
    assert_allclose(a.astype(float), np.sqrt(2) / 4 * (-0.5) ** np.arange(51), rtol=1e-12)


def test_orders_whose_factorials_overflow():
    tau = np.append(-np.log(1.1), (1 / 11) ** np.arange(1, 201))
    expected = [float(mpmath.factorial(k) / 11**k / 1.1) for k in range(201)]
    assert_allclose(moments.thorin_to_shifted(tau), expected, rtol=1e-12)


def test_nan_propagates():
    assert_allclose(moments.thorin_to_shifted([0, 1, np.nan]), [1, 1, np.nan])


@pytest.mark.parametrize("mu", [[0.0, 1.0], [-1.0, 1.0], [], 1.0, ["a"], [1j], [[1], [1, 2]]])
def test_bad_moments_are_refused(mu):
    with pytest.raises(ValueError, match="mu must"):
        moments.shifted_to_thorin(mu)


@pytest.mark.parametrize("order", [2, 6, 20])
@pytest.mark.parametrize(
    ("shape", "scale"), [(640, 2), (660, 2), (670, 2), (678, 2), (1074, 1), (73500, 0.01)]
)
def test_subnormal_moments_are_right_or_warn_truly(shape, scale, order, recwarn):
    tau = GammaConvolution([shape], [scale]).thorin_moments(order)
    found = moments.shifted_to_thorin(moments.thorin_to_shifted(tau))
    error = abs(found - tau).max() / max(abs(found).max(), abs(tau).max())
    stated = [re.search(r"about (\S+) .*dps=", str(each.message))[1] for each in recwarn]
    assert error < 10 * max(map(float, stated), default=1e-8)


def test_a_moment_that_underflows_points_to_dps():
    law = GammaConvolution([700], [2])
    with pytest.raises(ValueError, match="dps="):
        moments.shifted_to_thorin(law.shifted_moments(2))
    precise = moments.shifted_to_thorin(law.shifted_moments(2, dps=30))
    assert_allclose(precise.astype(float), law.thorin_moments(2), rtol=1e-14)


@pytest.mark.parametrize("order", [3, moments.box_indices([1, 2])[::-1]], ids=["degree", "box"])
@pytest.mark.parametrize("dps", [None, 20])
def test_a_vector_s_moments_need_no_indices(order, dps):
    X = MultivariateGammaConvolution([1, 2, 0.5], [[1, 0], [0, 1], [1, 3]])
    tau, wanted = X.thorin_moments(order, dps=dps), X.laguerre_coefficients(order)
    for same in (tau, 2 * tau - tau, copy.deepcopy(tau), pickle.loads(pickle.dumps(tau)), [tau]):
        found = moments.shifted_to_laguerre(moments.thorin_to_shifted(same))
        assert_allclose(found.astype(float).ravel(), wanted, atol=1e-12)


def test_remembered_indices_follow_a_cut_and_the_data():
    X = MultivariateGammaConvolution([1, 2, 0.5], [[1, 0], [0, 1], [1, 3]])
    tau, rows = X.thorin_moments(3), X.rvs(20, rng=0)
    assert_allclose(moments.thorin_to_shifted(tau[:6]), X.shifted_moments(2))
    assert type(tau.sum()) is type(tau[0]) is np.float64
    found = moments.shifted_to_thorin(moments.empirical_shifted_moments(rows, 2))
    assert_allclose(found, moments.empirical_thorin_moments(rows, 2))
    jacobian = moments.thorin_to_shifted_jacobian(tau)
    assert_allclose(jacobian[:, 0], X.shifted_moments(3))


VECTOR = MultivariateGammaConvolution([1, 2], [[1, 2], [3, 0.5]])
AVERAGES = [
    lambda t: np.mean([t, t], axis=0),
    lambda t: np.average([t, t], axis=0, weights=[1, 3]),
    lambda t: np.stack([t, t]).mean(axis=0),
    lambda t: np.vstack([t, t])[1],
    lambda t: np.array([t, t])[0],
    lambda t: sum([t, t]) / 2,
]


@pytest.mark.parametrize("average", AVERAGES)
@pytest.mark.parametrize("dps", [None, 30])
def test_an_average_of_moments_keeps_their_indices(average, dps):
    found = moments.thorin_to_shifted(average(VECTOR.thorin_moments(2, dps=dps)))
    np.testing.assert_allclose(found.astype(float), VECTOR.shifted_moments(2), rtol=1e-13)


def test_arithmetic_keeps_the_digits_of_dps():
    t = VECTOR.thorin_moments(2, dps=50)
    found = moments.thorin_to_shifted((t + t + t) * 2 / 3)
    expected = (VECTOR + VECTOR).shifted_moments(2, dps=50)
    assert max(abs(found / expected - 1)) < 1e-49
    assert (t[1] + 1e-40) - t[1] == pytest.approx(1e-40, rel=1e-9, abs=0)


def test_a_fraction_is_held_exactly_or_refused():
    assert MultivariateGammaConvolution([Fraction(1, 4)], [[1, 2]]).shapes == 0.25
    with pytest.raises(ValueError, match="cannot hold 1/3"):
        MultivariateGammaConvolution([Fraction(1, 3)], [[1, 2]])
