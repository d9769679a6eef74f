import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from gammaconv import AccuracyWarning, ThorinMeasure

SHAPES = [0.5, 2.0, 1.0]
SCALES = np.array([[4.0, 2.0], [1.0, 0.0], [0.0, 3.0]])
STORAGES = [np.array, sparse.csr_array, sparse.coo_matrix]


@pytest.mark.parametrize(
    ("shapes", "scales", "message"),
    [
        ([1, -1], [1, 1], "shapes must be finite and >= 0; found -1.0 at index 1"),
        ([1, np.nan], [1, 1], "shapes .* nan"),
        ([1, 1], [[1, 1], [1, np.inf]], "scales .* inf at index 1, 1"),
        ([1, 1], sparse.csr_array([[1, 0], [0, -2]]), "scales .* -2.0 at index 1, 1"),
        ([1, 1], [1, 1, 1], "one row for each of the 2 shapes"),
        ([[1]], [1], "one-dimensional"),
        (["a"], [1], "real numbers"),
        ([1], [1j], "real numbers"),
        ([1], None, "real numbers"),
    ],
)
def test_invalid_parameters_are_named(shapes, scales, message):
    with pytest.raises(ValueError, match=message):
        ThorinMeasure(shapes, scales)


@pytest.mark.parametrize("storage", STORAGES[:2])
def test_a_measure_cannot_be_changed(storage):
    shapes, scales = np.array(SHAPES), storage(SCALES)
    measure = pickle.loads(pickle.dumps(original := ThorinMeasure(shapes, scales)))
    shapes[0] = scales[0, 0] = 9
    assert original == measure == ThorinMeasure(SHAPES, SCALES)
    with pytest.raises(ValueError, match="read-only"):
        measure.shapes[0] = 9
    with pytest.raises(ValueError, match="read-only"):
        measure.scales[0, 0] = 9
    with pytest.raises(AttributeError, match="immutable"):
        measure.extra = 1


@pytest.mark.parametrize("storage", STORAGES)
def test_storage_makes_no_difference(storage):
    measure = ThorinMeasure(SHAPES, storage(SCALES))
    assert_array_equal(measure.project([1, 2]).scales[:, 0], [8, 1, 6])
    image = measure.transform([[1, 1], [0, 2]])
    assert image == ThorinMeasure(SHAPES, [[6, 4], [1, 0], [3, 6]])
    assert image.is_sparse == (measure + image).is_sparse == (storage is not np.array)
    assert hash(measure) == hash(ThorinMeasure(SHAPES, SCALES))


def test_equality_is_that_of_measures():
    assert ThorinMeasure([1, 2, 0, 5], [3, 4, 7, 0]) == ThorinMeasure([2, 0.5, 0.5], [4, 3, 3])
    assert ThorinMeasure([1, 2], [3, 4]) != ThorinMeasure([2, 1], [3, 4])
    assert ThorinMeasure([], np.empty((0, 2))) != ThorinMeasure([], [])


@pytest.mark.parametrize("storage", STORAGES[:2])
def test_prune_drops_and_merges_whatever_the_units(storage):
    units = np.array([1e-9, 1e9])
    scales = np.array([[1, 2], [1.00001, 2.00002], [5, 5], [1, 1e-9]]) * units
    pruned = ThorinMeasure([1, 3, 1e-9, 2], storage(scales)).prune(1e-4)
    assert_array_equal(pruned.shapes, [4, 2])
    expected = np.array([[1.0000075, 2.000015], [1, 0]]) * units
    assert_allclose(sparse.csr_array(pruned.scales).toarray(), expected, rtol=1e-14)


def test_prune_keeps_a_tiny_shape_that_carries_the_mean_and_never_empties_a_column():
    assert ThorinMeasure([1, 1e-10], [1, 1e10]).prune(1e-3).n_atoms == 2
    assert ThorinMeasure([1, 1, 1], [1, 3, 9]).prune(0.9).scales.ravel().tolist() == [9]


def test_parameters_in_mpmath_warn_if_a_float_cannot_hold_them():
    with mpmath.workdps(40):
        third, half = mpmath.mpf(1) / 3, mpmath.mpf(1) / 2
    with pytest.warns(AccuracyWarning, match="shapes is kept in float64"):
        ThorinMeasure(third, [1, 2])
    with pytest.warns(AccuracyWarning, match="scales is kept in float64"):
        ThorinMeasure([1], np.array([[1, third]]))
    assert ThorinMeasure([half], [half]) == ThorinMeasure([0.5], [0.5])
