import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from gammaconv import moments

ROWS = np.random.default_rng(0).gamma(1.5, size=(50, 3)) @ [[1, 2, 0], [0, 1, -1], [0, 0, 3]]


def test_k_statistics_of_one_column_are_scipy_s():
    expected = [0, *(stats.kstat(ROWS[:, 2], n) for n in (1, 2, 3, 4))]
    assert_allclose(moments.k_statistics(ROWS[:, 2], 4), expected, rtol=1e-11)
    assert_allclose(moments.k_statistics(ROWS[:, 2] + 1e6, 4)[2:], expected[2:], rtol=1e-8)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_joint_k_statistics_give_those_of_every_projection(degree):
    indices = moments.multi_indices(4, 3)
    own, joint = indices.sum(axis=1) == degree, moments.k_statistics(ROWS, 4)
    counts = special.factorial(degree) / special.factorial(indices[own]).prod(axis=1)
    for weights in np.random.default_rng(1).normal(size=(15, 3)):
        projected = (counts * (weights ** indices[own]).prod(axis=1)) @ joint[own]
        assert projected == pytest.approx(stats.kstat(ROWS @ weights, degree), rel=1e-9)


def test_k_statistics_are_unbiased_over_every_sample_of_four_rows():
    points, box = ROWS[:3, :2], moments.box_indices([2, 2])
    samples = itertools.product(points, repeat=4)
    mean = np.mean([moments.k_statistics(sample, box) for sample in samples], axis=0)
    x, y = (points - points.mean(axis=0)).T
    cumulant = np.mean(x * x * y * y) - x.var() * y.var() - 2 * np.mean(x * y) ** 2
    assert mean[-1] == pytest.approx(cumulant, rel=1e-10)


@pytest.mark.parametrize(
    ("data", "order", "message"),
    [(ROWS, 5, "at most 4"), (ROWS[:3], 4, "at least 4 rows"), ([1, np.nan], 1, "finite")],
)
def test_bad_k_statistics(data, order, message):
    with pytest.raises(ValueError, match=message):
        moments.k_statistics(data, order)
