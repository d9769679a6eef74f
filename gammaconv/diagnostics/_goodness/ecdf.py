"""The multivariate empirical distribution function, 64 comparisons to a machine word."""

import numpy as np

from gammaconv._support.types import FloatArray, IntArray

# Rows of the sample handled at once: a column's table of bitsets then takes 128 kB of cache.
_ROWS = 1024
# Points handled at once: their bitsets take 256 kB.
_POINTS = 2048


def count_below(sample: FloatArray, points: FloatArray) -> IntArray:
    """Return, for each point, the number of rows of ``sample`` that are <= it in every column.

    This is ``(sample <= points[:, None]).all(axis=2).sum(axis=1)``, in memory linear in the rows.
    """
    # With both in the order of the first column, a block of rows can skip the points before it.
    order = np.argsort(points[:, 0])
    limits = points[order].T.copy()
    sample = sample[np.argsort(sample[:, 0])]
    ranks = np.empty(limits.shape, np.intp)
    np.put_along_axis(ranks, np.argsort(limits), np.arange(len(points)), axis=1)
    limits.sort()

    counts = np.zeros(len(points), np.intp)
    for start in range(0, len(sample), _ROWS):
        block = sample[start : start + _ROWS].T
        columns = [_prefix_sets(*pair) for pair in zip(block, limits, strict=True)]
        for first in range(limits[0].searchsorted(block[0, 0]), len(points), _POINTS):
            chunk = slice(first, first + _POINTS)
            counts[order[chunk]] += _count_common(columns, ranks[:, chunk])
    return counts


def _prefix_sets(values: FloatArray, limits: FloatArray) -> tuple[np.ndarray, IntArray]:
    """Return a table and, for each sorted limit, its row there: a bit for each value <= it."""
    order = np.argsort(values)
    table = np.zeros((len(order) + 1, -(-len(order) // 64)), np.uint64)
    table[np.arange(1, len(table)), order >> 6] = np.uint64(1) << (order & 63).astype(np.uint64)
    reached = np.bincount(limits.searchsorted(values[order]), minlength=len(limits))
    return np.bitwise_or.accumulate(table, out=table), reached.cumsum()


def _count_common(columns: list[tuple[np.ndarray, IntArray]], ranks: IntArray) -> IntArray:
    """Count the bits that all the columns set, for points given by their ranks among the limits."""
    sets = (
        table.take(rows.take(rank), axis=0)
        for (table, rows), rank in zip(columns, ranks, strict=True)
    )
    common = next(sets)
    for others in sets:
        common &= others
    return np.einsum("ij->i", np.bitwise_count(common).astype(np.uint16))
