"""The joint pdf, cdf and sf, against closed forms, adaptive quadrature and simulation."""

import itertools
import warnings

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, sparse, special, stats

from gammaconv import AccuracyWarning, datasets, estimation, moments
from gammaconv import MultivariateGammaConvolution as Vector
from gammaconv._numerics.joint import block, conditioning, cuts, plane, segment, space, vertices

KINDS = ["pdf", "cdf", "sf"]
SHOCK = Vector([0.7, 1.3, 0.6], [[1, 2], [1, 0], [0, 1.5]])
FAN = Vector([0.6, 0.9, 1.4, 0.8, 1.1], [[1, 2], [3, 1], [1, 1], [1, 0], [0, 2]])
SOLID = Vector([0.8, 1.5, 1.2, 2, 0.9], np.vstack([[[1, 2, 1], [2, 0.5, 1]], np.eye(3)]))


def gamma(kind, shape, y):
    if kind == "pdf":
        return np.exp(special.xlogy(shape - 1, y) - y - special.gammaln(shape))
    return (special.gammainc if kind == "cdf" else special.gammaincc)(shape, np.maximum(y, 0))


def one_shock(kind, shape, loads, own, x):
    """Integrate over the shared atom, for own atoms of unit scale."""
    ends = np.sort(x / loads)
    edges = [0, *ends, np.inf] if kind == "sf" else [0, ends[0]]

    def integrand(g):
        return gamma("pdf", shape, g) * gamma(kind, own, x - loads * g).prod()

    pieces = itertools.pairwise(edges)
    return sum(integrate.quad(integrand, *piece, epsabs=0, epsrel=1e-6)[0] for piece in pieces)


def run(route, law, *arguments):
    ((_, only),) = block.split(law.measure)
    with np.errstate(all="ignore"):
        return route(only, *arguments)


def log_uniform(rng, low, high, size):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


@pytest.mark.parametrize("dim", [2, 3, 6])
def test_change_of_variables_matches_mpmath(dim):
    rng = np.random.default_rng(dim)
    law = Vector(log_uniform(rng, 0.5, 30, dim), rng.uniform(size=(dim, dim)) + np.eye(dim))
    x = law.rvs(5, rng=rng)
    with mpmath.workdps(40):
        matrix = mpmath.matrix(law.scales.T.tolist())
        expected = [
            mpmath.fprod(
                g ** (mpmath.mpf(a) - 1) * mpmath.exp(-g) / mpmath.gamma(a)
                for a, g in zip(law.shapes, mpmath.lu_solve(matrix, point.tolist()), strict=True)
            )
            / abs(mpmath.det(matrix))
            for point in x
        ]
    assert_allclose(law.pdf(x), np.array(expected, float), rtol=1e-12)


def test_parallel_duplicate_and_null_atoms_keep_the_change_of_variables():
    law = Vector([0.5, 0.5, 1, 1, 0, 2], [[1, 3], [1, 3], [2, 6], [0, 1], [5, 1], [0, 0]])
    expected = (np.exp(-1 / 2) - np.exp(-1)) * np.exp(-2)
    assert law.pdf([1, 5]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("dim", "seed"), [(2, 0), (2, 1), (3, 2), (3, 3)])
def test_common_shock_matches_quadrature(kind, dim, seed):
    rng = np.random.default_rng(seed)
    shape, *own = log_uniform(rng, 0.4, 5, dim + 1)
    loads = log_uniform(rng, 0.3, 3, dim)
    law = Vector([shape, *own], np.vstack([loads, np.eye(dim)]))
    x = law.rvs(4, rng=rng)
    expected = [one_shock(kind, shape, loads, np.array(own), point) for point in x]
    assert_allclose(getattr(law, kind)(x), expected, rtol=1e-4)


@pytest.mark.parametrize("kind", ["cdf", "sf"])
def test_common_shock_in_thirty_dimensions(kind):
    rng = np.random.default_rng(0)
    own, loads = log_uniform(rng, 0.5, 3, 30), log_uniform(rng, 0.5, 2, 30)
    law = Vector([1.5, *own], sparse.csr_array(np.vstack([loads, np.eye(30)])))
    x = np.array([law.mean(), law.mean() + 2 * law.std(), law.rvs(rng=rng)])
    expected = [one_shock(kind, 1.5, loads, own, point) for point in x]
    assert_allclose(getattr(law, kind)(x), expected, rtol=1e-3)


@pytest.mark.parametrize("kind", ["pdf", "cdf"])
def test_two_shocks_in_three_dimensions(kind):
    x, (first, second) = np.array([5.0, 4.0, 3.5]), SOLID.scales[:2]

    def inner(g):
        return gamma("pdf", 0.8, g) * one_shock(kind, 1.5, second, SOLID.shapes[2:], x - g * first)

    expected = integrate.quad(inner, 0, (x / first).min(), epsabs=0, epsrel=1e-5)[0]
    assert getattr(SOLID, kind)(x) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("shapes", [(1e-3, 1), (0.1, 10), (10, 1000)])
def test_the_two_deterministic_routes_agree_within_their_estimates(shapes):
    rng = np.random.default_rng(0)
    for _ in range(6):
        law = Vector(log_uniform(rng, *shapes, 3), log_uniform(rng, 0.01, 100, (3, 2)))
        x = Vector(law.shapes + 0.5, law.scales * log_uniform(rng, 0.1, 10, (3, 1))).rvs(6, rng=rng)
        one, other = run(plane.density, law, x, 1e-4), run(segment.density, law, x, 1e-8)
        assert (one.errors < 1e-4).all()
        assert (np.abs(one.logs - other.logs) <= one.errors + other.errors).all()


@pytest.mark.parametrize("shapes", [(1e-3, 1), (0.1, 10), (10, 1000)])
def test_the_cdf_by_quadrature_agrees_with_the_inversion(shapes):
    rng = np.random.default_rng(0)
    scales = np.array([[1, 2], [3, 6], [1, 0], [5, 0], [0, 1]])
    for count in (4, 5):  # the second column has an own atom, or none
        law = Vector(log_uniform(rng, *shapes, count), scales[:count])
        x = Vector(law.shapes + 0.5, law.scales).rvs(6, rng=rng)
        assert_allclose(np.log(law.cdf(x)), run(plane.cdf, law, x, 1e-7).logs, rtol=0, atol=1e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_conditioning_is_within_its_estimate_of_the_inversion(kind):
    x = FAN.rvs(8, rng=1)
    found = run(conditioning.integrate, FAN, x, 2e-3, kind)
    assert (found.errors < 2e-3).all()
    assert (np.abs(found.logs - np.log(getattr(FAN, kind)(x, rtol=1e-7))) < found.errors).all()


def test_vertices_are_within_their_estimate_of_the_inversion():
    law = Vector([0.05, 0.3, 1.2, 0.02], [[1, 5], [1, 2], [2, 1], [7, 1]])
    x = np.array([[1.0, 1.0], [3.0, 1.0], [1.0, 4.0], [20.0, 9.0]])
    found = run(vertices.density, law, x, 5e-2)
    assert (np.abs(found.logs - law.logpdf(x)) < found.errors).all()
    assert (found.errors <= 5e-2).all()


@pytest.mark.parametrize("shapes", [(0.8, 1.5), (1, 40)])
def test_inversion_in_three_dimensions_is_within_its_estimate_of_quadrature(shapes):
    rng = np.random.default_rng(0)
    law = Vector(log_uniform(rng, *shapes, 4), np.vstack([[1, 2, 0.5], np.eye(3)]))
    x = np.vstack([law.rvs(2, rng=rng), [2, 4, 1]])  # the last is on the shared atom's ray
    one, other = run(space.density, law, x, 1e-4), run(segment.density, law, x, 1e-9)
    assert (one.errors < 1e-4).all()
    assert (np.abs(one.logs - other.logs) <= one.errors + other.errors).all()


@pytest.mark.parametrize("shapes", [[0.05, 0.01, 1e-9, 0.03, 0], [0.2, 0.3, 0.1, 0.3, 5]])
def test_the_cuts_agree_with_quadrature(shapes):
    law = Vector(shapes, [[1, 0.3, 2], *np.eye(3), [0.002, 0, 0]])
    x = np.random.default_rng(0).lognormal(0, 1, (6, 3))
    found, exact = run(cuts.density, law, x, 1e-2), run(segment.density, law, x, 1e-7)
    assert found.errors.max() <= 1e-2
    assert found.logs == pytest.approx(exact.logs, abs=1e-2)


def test_the_cuts_agree_with_the_contours_for_many_atoms_some_parallel():
    rng = np.random.default_rng(0)
    scales = np.vstack([rng.uniform(0.1, 2, (3, 3)), np.eye(3), [[3, 0, 0], [1, 2, 0], [3, 6, 0]]])
    law = Vector(rng.uniform(0.15, 0.25, 9), scales)
    x = law.rvs(3, rng=1)
    found, exact = run(cuts.density, law, x, 1e-2), run(space.density, law, x, 1e-3)
    assert found.logs == pytest.approx(exact.logs, abs=1e-2)


@pytest.mark.parametrize("seed", range(5))
def test_the_corners_add_up_to_the_jump_of_the_transform(seed):
    rng = np.random.default_rng(seed)
    shapes, scales = rng.uniform(0, 0.3, 14), rng.exponential(size=(14, 3))
    corners, a = cuts._Corners(shapes, scales), np.pi * shapes
    triples = corners.triples[:, (corners.duals.sum(axis=1) > 0).all(axis=0)]
    others = (np.arange(14)[:, None, None] != triples).all(axis=1)
    cosines = corners.cosines(triples, np.ones(triples.shape), others)
    turns = np.sign(np.cross(scales[:, None], scales).sum(axis=2))
    jump = (np.sin(a) @ np.cos(turns @ a) - np.sin(a.sum())) / 4
    assert np.sin(a[triples]).prod(axis=0) @ cosines == pytest.approx(jump, abs=1e-5)


def test_a_fitted_density_in_three_columns_meets_one_percent():
    data = datasets.multiplicative(1500, 3, rng=2)
    assert np.isfinite(estimation.fit(data, rng=0).distribution.logpdf(data[:10], rtol=0.01)).all()


def test_a_shock_for_every_set_of_three_columns():
    scales = np.vstack([np.ones(3), 1 - np.eye(3), np.eye(3)])
    law, x = Vector([0.5, 1, 0.7, 2, 0.8, 1.2, 0.9], scales), np.array([[3.0, 4.5, 2.0]])
    other = run(conditioning.integrate, law, x, 3e-3, "pdf")
    assert abs(law.logpdf(x) - other.logs) < other.errors < 3e-3


def test_densities_in_four_dimensions_by_both_sampling_routes():
    law = Vector([1, 2, 1.5, 2, 1, 3], np.vstack([[[1, 2, 1, 1], [2, 1, 0, 1]], np.eye(4)]))
    mixing, x = np.eye(4) + 0.2, law.mean()
    expected = law.pdf(x) / np.linalg.det(mixing)
    assert law.transform(mixing).pdf(mixing @ x, rtol=2e-2) == pytest.approx(expected, rel=2e-2)


def test_no_own_atoms_in_three_dimensions():
    mixing = np.array([[2, 1, 0.5], [0.2, 1, 1], [1, 0.3, 3]])
    law, x = SOLID.transform(mixing), np.array([5.0, 4.0, 3.5])
    expected = SOLID.pdf(x) / abs(np.linalg.det(mixing))
    assert law.pdf(mixing @ x) == pytest.approx(expected, rel=1e-4)
    assert law.pdf([10, 0.1, 0.1]) == 0


@pytest.mark.parametrize("law", [FAN, Vector([1, 2], [[1, 2, 3], [2, 1, 1]]), SOLID])
def test_probabilities_match_simulation(law):
    draws, x = law.rvs(400_000, rng=0), law.mean() * np.linspace(0.9, 1.1, law.dim)
    assert law.cdf(x, rtol=1e-3) == pytest.approx((draws <= x).all(axis=1).mean(), abs=3e-3)
    assert law.sf(x, rtol=1e-3) == pytest.approx((draws > x).all(axis=1).mean(), abs=3e-3)


def test_the_fitted_loss_alae_density():
    data = np.asarray(datasets.loss_alae(), float)
    law = estimation.fit(data, rng=0).distribution
    logs = law.logpdf(data, rtol=1e-2)
    assert np.isfinite(logs).all()
    # An unrelated route: importance sampling over the atoms.
    rows = np.argsort(data.sum(axis=1))[[400, 1100]]
    other = run(vertices.density, law, data[rows] - law.loc, 2e-2)
    assert_allclose(logs[rows], other.logs, atol=1e-2)


def test_far_tails_keep_their_relative_accuracy():
    law = Vector([1, 1, 1], [[1, 1], [1, 0], [0, 1]])
    x = np.array([[2000.0, 3000.0], [1e-9, 2e-9], [1e-9, 800.0], [3.0, 3.0]])
    expected = -x.max(axis=1) + np.log(-np.expm1(-x.min(axis=1)))
    assert_allclose(law.logpdf(x), expected, rtol=0, atol=1e-6)
    assert law.sf([60, 60]) == pytest.approx(2 * np.exp(-60), rel=1e-4, abs=0)
    assert_array_equal([law.sf([1e9, 1e9]), law.pdf([1e300, 1e300])], 0)


def test_the_density_is_infinite_on_a_ray_with_little_mass_beside_it():
    assert Vector([1, 0.3, 0.4], [[1, 2], [1, 0], [0, 1]]).pdf([1, 2]) == np.inf
    assert Vector([1, 0.3, 0.4, 0.1], [[1, 2], [1, 0], [0, 1], [1, 1]]).pdf([1, 2]) == np.inf
    x = np.array([[1.0, 2.0]])
    assert run(plane.density, SHOCK, x, 1e-6).logs == pytest.approx(SHOCK.logpdf(x), abs=1e-6)


@pytest.mark.parametrize("kind", KINDS)
def test_independent_blocks_multiply(kind):
    scales = sparse.block_diag([sparse.csr_array(SHOCK.scales), [[2.0]]]).tocsr()[:, [0, 2, 1]]
    law = Vector([*SHOCK.shapes, 3], scales, loc=[1, -2, 3])
    single = getattr(stats.gamma(3, scale=2), kind)(4)
    expected = getattr(SHOCK, kind)([1, 3]) * single
    assert getattr(law, kind)([2, 2, 6]) == pytest.approx(expected, rel=1e-10)
    assert getattr(law.marginal([1]), kind)([2]) == pytest.approx(single, rel=1e-12)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("law", [SHOCK, FAN, SOLID])
def test_shapes_nan_and_independence_of_the_other_points(law, kind):
    def function(x):
        return getattr(law, kind)(x, rtol=1e-3)

    x = law.rvs((2, 3), rng=0)
    x[0, 1, 0] = np.nan
    values = function(x)
    assert_array_equal(np.isnan(values), [[False, True, False], [False] * 3])
    assert_array_equal(values, function(x))
    assert isinstance(function(x[1, 2]), np.float64)
    assert function(x[1, 2]) == pytest.approx(values[1, 2], rel=1e-12)
    assert function(x[:0]).shape == (0, 3)


@pytest.mark.parametrize("units", [[1e-150, 1e100], [1e9, 1e-9]])
@pytest.mark.parametrize("law", [SHOCK, FAN, Vector([1, 2], [[1, 2], [3, 1]])])
def test_units_do_not_matter(law, units):
    x, scaled = np.array([4.0, 3.0]), law * units
    assert scaled.pdf(x * units) * np.prod(units) == pytest.approx(law.pdf(x), rel=1e-4)
    assert scaled.cdf(x * units) == pytest.approx(law.cdf(x), rel=1e-4)


def test_infinite_coordinates_and_the_support():
    inf, pair = np.inf, SOLID.marginal([0, 2])
    assert_array_equal(SOLID.cdf([[inf] * 3, [1, -inf, inf], [1, 0, 1]]), [1, 0, 0])
    assert_array_equal(SOLID.sf([[-inf] * 3, [1, inf, -inf], [0, -1, 0]]), [1, 0, 1])
    assert SOLID.cdf([3, inf, 2]) == pair.cdf([3, 2])
    assert SOLID.sf([-inf, 4, 0]) == pytest.approx(SOLID.marginal(1).sf(4), rel=1e-12)
    assert_array_equal(SOLID.pdf([[1, -1, 1], [1, inf, 1]]), 0)
    for count in (2, 3, 4):
        cone = Vector([1] * count, [[1, 2], [2, 1], [1, 1], [2, 3]][:count])
        assert_array_equal(cone.logpdf([[1, 2.1], [5, 1]]), -inf)


def test_a_singular_law_has_probabilities_but_no_density():
    line, constant = Vector([2], [[1, 2]]), Vector([2], [[1, 0]], loc=[0, 5])
    assert line.cdf([3, 2]) == pytest.approx(stats.gamma(2).cdf(1), rel=1e-12)
    assert line.sf([3, 2]) == pytest.approx(stats.gamma(2).sf(3), rel=1e-12)
    assert_allclose(constant.cdf([[1, 5], [1, 4.9]]), [stats.gamma(2).cdf(1), 0])
    assert_allclose(constant.sf([[1, 5], [1, 4.9]]), [0, stats.gamma(2).sf(1)])
    for law in (line, constant, Vector([1, 1, 1], [[1, 0, 1], [0, 1, 1], [1, 1, 2]])):
        with pytest.raises(ValueError, match="no density"):
            law.logpdf(np.ones(law.dim))


@pytest.mark.parametrize("kind", KINDS)
def test_the_laguerre_series_converges_for_large_shapes(kind):
    law, x = Vector([3, 4, 5], [[0.3, 0.2], [0.4, 0], [0, 0.3]], loc=[1, -1]), [3.5, 1.0]
    found = getattr(law, kind)(x, method="laguerre", rtol=2e-3)
    assert found == pytest.approx(getattr(law, kind)(x), rel=1e-4)


def test_a_short_laguerre_series_is_the_papers_sum_and_warns():
    x = np.array([1.0, 1.5])
    with pytest.warns(AccuracyWarning, match="raise order"):
        found = SHOCK.pdf(x, method="laguerre", order=6)
    assert found == pytest.approx(
        moments.laguerre_functions(x, 6, dim=2) @ SHOCK.laguerre_coefficients(6)
    )


def test_the_laguerre_series_is_never_negative_nor_silently_wrong():
    for x in SHOCK.rvs(10, rng=0) * np.geomspace(0.1, 30, 10)[:, None]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            found = SHOCK.pdf(x, method="laguerre", order=40, rtol=0.05)
        assert found >= 0
        assert caught or found == pytest.approx(SHOCK.pdf(x), rel=0.05)


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(AccuracyWarning, match="1 of 2 points"):
        values = SHOCK.pdf([[1, 1], [-1, 1]], rtol=1e-17)
    assert values[0] == pytest.approx(SHOCK.pdf([1, 1]), rel=1e-4)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        ([1, 2, 3], {}, "last axis"),
        (1.0, {}, "last axis"),
        (["a", "b"], {}, "real numbers"),
        ([1, 2], {"method": "qmc"}, "method must be"),
        ([1, 2], {"order": 5}, "needs method"),
        ([1, 2], {"method": "laguerre", "order": -1}, "order must be"),
        ([1, 2], {"rtol": 0}, "rtol must be"),
    ],
)
def test_bad_arguments(x, options, message):
    with pytest.raises(ValueError, match=message):
        SHOCK.cdf(x, **options)


def test_the_sf_finds_a_jump_that_a_tiny_own_shape_makes():
    law = Vector([0.002, 214, 0.0265], [[0, 28], [865, 0], [33, 306]])
    x = np.array([[165_000, 5e-4]])
    exact = law.marginal(0).sf(x[:, 0]) + law.marginal(1).sf(x[:, 1]) - 1 + law.cdf(x, rtol=1e-7)
    assert_allclose(law.sf(x, rtol=1e-7), exact, rtol=2e-7)
    logs, errors = run(conditioning.integrate, law, x, 3e-3, "sf")
    assert abs(logs - np.log(exact)) <= errors
