import itertools
import tracemalloc

import numpy as np
import pytest

from gammaconv import ThorinMeasure, moments
from gammaconv.moments import _model

# Table 1 of the paper: D(m, d) for m = 5, 10, 15, 20, 40.
TABLE = {
    1: [6, 11, 16, 21, 41],
    2: [21, 66, 136, 231, 861],
    3: [56, 286, 816, 1771, 12341],
    4: [126, 1001, 3876, 10626, 135751],
    5: [252, 3003, 15504, 53130, 1221759],
    6: [462, 8008, 54264, 230230, 9366819],
    7: [792, 19448, 170544, 888030, 62891499],
    8: [1287, 43758, 490314, 3108105, 377348994],
    9: [2002, 92378, 1307504, 10015005, 2054455634],
    10: [3003, 184756, 3268760, 30045015, 10272278170],
    20: [53130, 30045015, 3247943160, 137846528820, 4191844505805495],
}


def test_counts_reproduce_the_papers_table():
    for dim, row in TABLE.items():
        assert [moments.n_indices(order, dim) for order in (5, 10, 15, 20, 40)] == row


@pytest.mark.parametrize(("order", "dim"), [(0, 1), (0, 3), (6, 1), (5, 2), (4, 4), (1, 9)])
def test_total_degree_sets_match_a_filtered_grid(order, dim):
    grid = [k for k in itertools.product(range(order, -1, -1), repeat=dim) if sum(k) <= order]
    assert list(map(tuple, moments.multi_indices(order, dim))) == sorted(grid, key=sum)


def test_boxes_are_in_c_order():
    assert list(map(tuple, moments.box_indices([2, 0, 3]))) == list(np.ndindex(3, 1, 4))


@pytest.mark.parametrize(
    ("indices", "message"),
    [
        ([[0, 0], [1, 0], [1, 1]], r"increasing set, but holds \[1, 1\] without \[0, 1\]"),
        ([1, 2, 3], r"holds \[1\] without \[0\]"),
        ([0, 1, 2**62], "limit"),
        ([0, 1, 1], "more than once"),
        ([0, 1, -1], ">= 0"),
        ([0.0, 1.0, 2.0], "integers"),
        ([0, 1], "one entry for each of the 2 indices"),
        (2, "shape"),
    ],
)
def test_bad_index_sets_are_refused(indices, message):
    with pytest.raises(ValueError, match=message):
        moments.thorin_to_shifted([0.0, 1.0, 2.0], indices)


@pytest.mark.parametrize("order", [-1, 2.0, True, None, "3", (3, 3), [[0, 0, 0]]])
def test_bad_orders_are_refused(order):
    with pytest.raises(ValueError, match="order must"):
        _model.thorin_moments(ThorinMeasure([1], [[1, 2]]), np.zeros(2), order)


def ones(dim):
    return ThorinMeasure([1], np.ones((1, dim))), np.zeros(dim)


@pytest.mark.parametrize(
    ("call", "size"),
    [
        (lambda: moments.multi_indices(40, 20), "4,191,844,505,805,495"),
        (lambda: moments.multi_indices(2000, 2000), r"e\+1202"),
        (lambda: moments.box_indices([99] * 5), "10,000,000,000"),
        (lambda: _model.thorin_moments(*ones(20), 40), "4,191,844,505,805,495"),
        (lambda: _model.shifted_moments(*ones(5), 40), "10,272,278,170 products"),
        (lambda: _model.laguerre_coefficients(*ones(1), 10**6), "500,001,500,001 products"),
        (lambda: _model.laguerre_coefficients(*ones(2), 3000), "products"),
        (lambda: _model.laguerre_coefficients(*ones(2), 150, dps=30), "limit of 10,000,000"),
        (lambda: _model.laguerre_series(*ones(3), 190), "27,871,484"),
        (lambda: moments.empirical_thorin_moments(np.ones((3, 20)), 40), "4,191,844,505,805,495"),
    ],
)
def test_huge_orders_are_refused_with_their_size_before_allocating(call, size):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=size):
            call()
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
