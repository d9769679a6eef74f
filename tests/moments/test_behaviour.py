import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse

from gammaconv import ThorinMeasure
from gammaconv.moments import _behaviour
from gammaconv.moments._behaviour import is_well_behaved


@pytest.mark.parametrize(
    ("shapes", "scales", "expected"),
    [
        ([0.4, 0.5], [1, 2], False),
        ([0.1] * 10, range(1, 11), True),
        ([0.5, 5], [1, 0], False),
        ([], np.zeros((0, 2)), False),
        ([1, 1], np.eye(2), True),
        ([1, 1.01], np.eye(2), False),
        ([1, 1, 1], np.eye(3), False),
        ([1, 1, 1], [[1, 0], [0, 1], [1, 1]], True),
        ([1, 1, 1], [[0.1, 0.3], [1, 3], [1, 1]], False),
        ([1, 1, 1], [[1e-30, 0], [0, 1e30], [1, 1]], True),
        ([1, 1, 1], [[1, 1], [1, 1 + 1e-8], [1, 2]], True),
    ],
)
def test_edge_cases(shapes, scales, expected):
    assert is_well_behaved(ThorinMeasure(shapes, scales)) is expected


@settings(max_examples=150)
@given(st.integers(2, 4), st.integers(2, 18), st.integers(0, 10**6))
def test_the_search_agrees_with_trying_every_hyperplane(dim, n_atoms, seed):
    rng = np.random.default_rng(seed)
    shapes, scales = rng.integers(2, 5, n_atoms), rng.integers(0, 3, (n_atoms, dim))
    scales[~scales.any(axis=1), 0] = 1
    flat = rng.random(n_atoms) < 0.3
    scales[flat, -1] = scales[flat, :-1].sum(axis=1) + ~scales[flat, :-1].any(axis=1)
    expected = np.linalg.matrix_rank(scales) == dim
    if expected:
        spans = np.array(list(itertools.combinations(scales, dim - 1)))
        _, singular, vectors = np.linalg.svd(spans)
        normals = vectors[singular[:, -1] > 1e-9, -1]
        expected = (2 * (abs(normals @ scales.T) < 1e-9) @ shapes).max() <= shapes.sum()
    units = rng.lognormal(sigma=5, size=(n_atoms, 1)) * rng.lognormal(sigma=5, size=dim)
    assert is_well_behaved(ThorinMeasure(shapes, scales * units)) == expected


@pytest.mark.parametrize(("n_atoms", "dim"), [(30, 4), (500, 3), (100, 6)])
def test_many_atoms(n_atoms, dim):
    rng = np.random.default_rng(0)
    scales = rng.random((n_atoms, dim))
    assert is_well_behaved(ThorinMeasure(np.ones(n_atoms), scales))
    if dim < 6:
        flat = rng.permutation(n_atoms)[: n_atoms // 2 + 1]
        scales[flat, 0] = scales[flat, 1:].sum(axis=1)
        assert not is_well_behaved(ThorinMeasure(np.ones(n_atoms), scales))


def test_a_wide_sparse_model():
    scales = sparse.vstack([sparse.csr_array(np.ones((1, 2000))), sparse.eye_array(2000)])
    assert not is_well_behaved(ThorinMeasure(np.ones(2001), scales))


def test_a_hopeless_search_is_refused(monkeypatch):
    monkeypatch.setattr(_behaviour, "_MAX_WORK", 10**6)
    scales = np.random.default_rng(0).random((200, 30))
    with pytest.raises(ValueError, match="cannot decide whether 200 atoms in 30 dimensions"):
        is_well_behaved(ThorinMeasure(np.ones(200), scales))
