import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from gammaconv._support.blocks import blocks


@given(st.integers(0, 500), st.integers(0, 40), st.integers(1, 100), st.integers(1, 9))
def test_blocks_cover_each_row_once_within_their_size(count, width, size, least):
    parts = [np.arange(count)[block] for block in blocks(count, width, size, least)]
    assert [row for part in parts for row in part] == list(range(count))
    assert all(len(part) * width <= size or len(part) <= least for part in parts)
    assert all(len(part) >= least for part in parts[:-1])
