import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gammaconv.diagnostics._goodness.ecdf import count_below


def broadcast(sample, points):
    return (sample <= points[:, None]).all(axis=2).sum(axis=1)


@given(st.data(), st.integers(1, 5))
def test_equals_broadcasting_with_ties_and_infinities(data, dim):
    shapes = st.tuples(st.integers(1, 140), st.just(dim))
    tables = arrays(float, shapes, elements=st.sampled_from([0, 5e-324, 1, 2.5, np.inf]))
    sample, points = data.draw(tables), data.draw(tables)
    np.testing.assert_array_equal(count_below(sample, points), broadcast(sample, points))


@pytest.mark.parametrize("decimals", [0, 15])
def test_equals_broadcasting_across_blocks(decimals):
    rng = np.random.default_rng(0)
    sample, points = (rng.exponential(size=(n, 3)).round(decimals) for n in (2049, 2200))
    np.testing.assert_array_equal(count_below(sample, points), broadcast(sample, points))


def test_memory_stays_near_the_size_of_the_input():
    sample, points = np.random.default_rng(0).random((2, 100_000, 4))
    tracemalloc.start()
    counts = count_below(sample, points)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * sample.nbytes
    np.testing.assert_array_equal(counts[:20], broadcast(sample, points[:20]))
