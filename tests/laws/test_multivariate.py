import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

from gammaconv import GammaConvolution, MultivariateGammaConvolution, risk

SHAPES = np.array([0.5, 2.0, 1.0, 0.8])
SCALES = np.array([[4.0, 2.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 3.0], [0.0, 0.0, 0.5]])
LOC = np.array([0.0, 1.0, -2.0])


@pytest.fixture(params=[np.array, sparse.csr_array])
def X(request):
    return MultivariateGammaConvolution(SHAPES, request.param(SCALES), LOC, names=["a", "b", "c"])


def test_moments_and_projections_against_simulation(X):
    draws = X.rvs(200_000, rng=0)
    assert_allclose(draws.mean(axis=0), X.mean(), atol=0.03)
    assert_allclose(np.cov(draws.T), X.cov(), atol=0.2)
    assert_allclose(np.corrcoef(draws.T), X.corr(), atol=0.01)
    assert_allclose(X.std() ** 2, np.diag(X.cov()))
    for law, values in [
        (X.sum(), draws.sum(axis=1)),
        (X.project([0.5, 0, 2]), draws @ [0.5, 0, 2]),
        (X.marginal("b"), draws[:, 1]),
    ]:
        assert type(law) is GammaConvolution
        assert stats.kstest(values, law.cdf).pvalue > 0.001
    t = np.array([[-0.2, 0.05, 0.02], [0.1j, 0, -0.3j]])
    assert_allclose(X.mgf(t), np.exp(draws @ t.T).mean(axis=0), atol=0.01)


def test_linear_maps(X):
    matrix = np.array([[1.0, 1, 0], [0, 2, 3]])
    for image in (X.transform(matrix), X.transform(sparse.csr_array(matrix))):
        assert_allclose(image.cov(), matrix @ X.cov() @ matrix.T)
        assert_allclose(image.mean(), matrix @ X.mean())
    assert X.marginal(["c", 0]) == X.transform([[0, 0, 1], [1, 0, 0]], names=["c", "a"])
    assert X.marginal(-1) == X.marginal("c")
    assert X.marginal([1, 1]).corr()[0, 1] == pytest.approx(1)
    assert (X * [1, 2, 3]).marginal(2) == 3 * X.marginal(2)


def test_algebra_keeps_names_and_storage(X):
    theta, t = np.array([0.1, -1, 0.2]), np.array([-0.3, 0.2, 0.1])
    assert_allclose(X.tilt(theta).cgf(t), X.cgf(t + theta) - X.cgf(theta))
    assert X.divide(2) + X.divide(2) == X == pickle.loads(pickle.dumps(X))
    for law in (X + X, X + 1, 2 * X, X.tilt(theta), X.divide(3), X.prune(0.01)):
        assert (law.names, sparse.issparse(law.scales)) == (X.names, sparse.issparse(X.scales))
    assert MultivariateGammaConvolution(SHAPES, SCALES, LOC) != X


def test_conventions(X):
    assert [X.rvs(size).shape for size in (None, 1, (2, 5))] == [(3,), (1, 3), (2, 5, 3)]
    assert X.cgf(np.zeros((4, 2, 3))).shape == (4, 2)
    t = [[1, 0, 0], [np.nan, 0, 0], [-np.inf, 0, 0]]
    assert_array_equal(X.cgf(t), [np.inf, np.nan, -np.inf])
    assert "names=['a', 'b', 'c']" in repr(X)
    with pytest.raises(AttributeError, match="immutable"):
        X.names = None


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda X: X.cgf([1, 2]), "last axis of t must have length 3"),
        (lambda X: X.project([1, np.inf, 0]), "weights .* inf at index 1"),
        (lambda X: X.project([1, 1]), r"shape \(3,\)"),
        (lambda X: X.transform([[1, 1]]), r"shape \(k, 3\)"),
        (lambda X: X.marginal("d"), "no column is named 'd'"),
        (lambda X: X.marginal(3), "out of range"),
        (lambda X: X.marginal([]), "empty"),
        (lambda X: X.marginal([True, False]), "position or a name"),
        (lambda X: X + X.sum(), "scalar law and a vector"),
        (lambda X: X + X.marginal([0, 1]), "dimensions 3 and 2"),
        (lambda X: X + X.marginal([2, 1, 0]), "align them"),
        (lambda X: MultivariateGammaConvolution([1], [1]), "GammaConvolution"),
        (lambda X: MultivariateGammaConvolution([1], [[1, 1]], loc=[1, 2, 3]), "loc"),
        (lambda X: MultivariateGammaConvolution([1], [[1, 1]], names="ab"), "names"),
        (lambda X: MultivariateGammaConvolution([1], [[1, 1]], names=["a", "a"]), 'named "a"'),
    ],
)
def test_mistakes_are_named(X, call, message):
    with pytest.raises(ValueError, match=message):
        call(X)


def test_a_very_wide_model_never_needs_dense_scales():
    dim = 100_000  # dense, these scales would take 80 GB
    scales = sparse.vstack([sparse.csr_array(np.ones((1, dim))), sparse.eye_array(dim)])
    X = MultivariateGammaConvolution(np.ones(dim + 1), scales)
    assert X.marginal(7) == GammaConvolution([2], [1])
    assert X.sum().mean() == X.mean().sum() == X.var().sum() == 2 * dim
    assert X.rvs(20, rng=0).shape == (20, dim)
    assert len(repr(X)) < 200


def test_labelled_arguments_go_by_name(X):
    plain, labelled = [0.125, 0.0, 0.25], pd.Series({"c": 0.25, "a": 0.125, "b": 0.0})
    for method in (X.project, X.tilt, X.cgf, X.__add__, X.__sub__, X.__mul__):
        assert method(labelled) == method(plain)
    assert X.transform(labelled.to_frame().T) == X.transform([plain])
    assert X.sf(pd.DataFrame({"c": [-9], "b": [0], "a": [1]})) == X.sf(pd.DataFrame([[1, 0, -9]]))
    assert_array_equal(risk.allocate(X, 0, weights=labelled), plain * X.mean())
    with pytest.raises(ValueError, match='column "b" is at position 1 in the model and 0 in x'):
        X.cdf(pd.Series({"b": 1, "y": 1, "z": 1}))


def test_frames_and_dicts_keep_their_names():
    X = MultivariateGammaConvolution([1, 2], [[1, 2, 0], [3, 0, 1]], names=["motor", "fire", "sea"])
    matrix = pd.DataFrame([[0, 1, 1], [1, 0, 0]], ["land", "water"], ["sea", "fire", "motor"])
    assert X.transform(matrix) == X.transform([[1, 1, 0], [0, 0, 1]], names=["land", "water"])
    assert X.project({"motor": 1}) == X.project([1, 0, 0])
    assert X.project({"sea": 2, "motor": -1}) == X.project([-1, 0, 2])
    with pytest.raises(ValueError, match="no column is named 'air'"):
        X.project({"air": 1})


def test_more_atoms_than_sobol_points_have_coordinates_are_refused():
    scales = np.random.default_rng(0).random((21_300, 2))
    X = MultivariateGammaConvolution(np.full(21_300, 0.01), scales)
    with pytest.raises(ValueError, match="above the limit of 21,201; prune the law"):
        X.map(lambda rows: rows.max(axis=1))
