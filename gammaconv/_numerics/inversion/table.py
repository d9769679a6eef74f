"""Evaluate a smooth, costly function at many points through piecewise polynomials.

The pieces are the cells of floating-point numbers that share their leading bits. A point's cell
and its place in the cell are then two exact integer operations, over the whole range of floats.
A table lives for one call, so a result never depends on the calls before it.
"""

from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.types import BoolArray, FloatArray, IntArray

Function = Callable[[FloatArray], FloatArray]

# Four cells to each factor of two, in which 16 nodes give log x to rounding error.
_FIRST_SHIFT = 50
_N_NODES = 16
# A cell pays for its nodes once it holds this many points.
_BUSY = 24
# A cell that fails is cut in eight, until too few bits are left to hold its nodes exactly.
_REFINE = 3
_LAST_SHIFT = 16

# Chebyshev points, rounded so that they are exact floats in every cell.
NODES = np.round(chebyshev.chebpts1(_N_NODES) * 4096) / 4096
TO_CHEBYSHEV = np.linalg.inv(chebyshev.chebvander(NODES, _N_NODES - 1)).T
TO_POWERS = np.array(
    [np.pad(chebyshev.cheb2poly([0] * k + [1]), (0, _N_NODES - 1 - k)) for k in range(_N_NODES)]
)


def tabulated(
    function: Function, x: FloatArray, tolerance: float, shift: int = _FIRST_SHIFT
) -> FloatArray:
    """Return ``function(x)`` within an absolute ``tolerance``, for a vector of finite ``x``."""
    if len(x) < 2 * _BUSY or shift < _LAST_SHIFT:
        return function(x)
    x = np.ascontiguousarray(x)
    keys, signs, cells = _number_cells(x.view(np.int64) >> shift, 63 - shift)
    counts = np.bincount(cells, minlength=len(keys))
    busy = (counts >= _BUSY) & (keys >> (52 - shift) > 0)  # subnormal cells are too coarse
    if not busy.any():
        return function(x)

    start = (keys[busy] << shift).view(np.float64)
    half = ((keys[busy] << shift) + (1 << (shift - 1))).view(np.float64) - start
    nodes = signs[busy, None] * (start[:, None] + half[:, None] * (1 + NODES))
    values = function(nodes.ravel()).reshape(nodes.shape)
    powers, accurate = _interpolate(values, tolerance)

    table = np.zeros((powers.shape[1], len(keys)))
    table[:, busy] = powers.T
    result = _horner(table, cells, x.view(np.int64), shift)

    finer = np.zeros_like(busy)
    direct = ~busy
    finer[busy] = ~accurate & np.isfinite(values).any(axis=1)
    direct[busy] = ~accurate & ~finer[busy]
    if counts[direct].any():
        chosen = np.flatnonzero(direct[cells])
        result[chosen] = function(x[chosen])
    if finer.any():
        chosen = np.flatnonzero(finer[cells])
        result[chosen] = tabulated(function, x[chosen], tolerance, shift - _REFINE)
    return result


def tabulated_between(
    function: Function, x: FloatArray, tolerance: float, kinks: Callable[[], FloatArray]
) -> FloatArray:
    """Return `tabulated` for a function that may bend or jump at the ascending ``kinks()``.

    A cell cannot see a kink that lies beyond its outer nodes, so the points there get no table.
    """
    if len(x) < 2 * _BUSY or not (bends := kinks()).any():
        return tabulated(function, x, tolerance)
    margin = np.abs(x) * (1 - NODES.max()) / 8  # a cell is at most a quarter as wide as its start
    near = np.searchsorted(bends, x - margin) < np.searchsorted(bends, x + margin)
    result = np.empty(len(x))
    if near.any():
        result[near] = function(x[near])
    if not near.all():
        result[~near] = tabulated(function, x[~near], tolerance)
    return result


def _number_cells(keys: IntArray, width: int) -> tuple[IntArray, IntArray, IntArray]:
    """Return the leading bits and the sign of some cells, and each given key's place among them.

    A key is a sign bit followed by ``width`` bits.
    """
    low = keys.min()
    signed = int(low < 0)
    if signed:  # with the sign as the last bit, the two sides' cells lie together
        negative = keys < 0
        keys &= (1 << width) - 1
        keys += keys
        keys += negative
        low = keys.min()
    high = keys.max()
    if high - low > 1 << 16:
        found, cells = np.unique(keys, return_inverse=True)
    else:
        keys -= low
        found = np.arange(low, high + 1)
        cells = keys
    return found >> signed, 1 - 2 * (found & signed), cells


def _interpolate(values: FloatArray, tolerance: float) -> tuple[FloatArray, BoolArray]:
    """Return each row's polynomial on [-1, 1], lowest power first, and whether it is accurate."""
    finite = np.asarray(np.isfinite(values).all(axis=1))
    values = np.where(finite[:, None], values, 0.0)
    centre = values[:, _N_NODES // 2]
    series = (values - centre[:, None]) @ TO_CHEBYSHEV
    # Large values carry their own rounding error, which no polynomial can undercut.
    allowed = tolerance + 1e-15 * np.abs(values).min(axis=1)
    matters = np.abs(series) > allowed[:, None] / 2
    accurate = finite & ~matters[:, -3:].any(axis=1)
    length = 2 + np.flatnonzero(matters[accurate].any(axis=0)).max(initial=0)
    powers = series[:, :length] @ TO_POWERS[:length, :length]
    powers[:, 0] += centre
    return powers, accurate


def _horner(table: FloatArray, cells: IntArray, bits: IntArray, shift: int) -> FloatArray:
    result = np.empty(len(cells))
    for block in blocks(len(cells), 2, SMALL):
        place = (bits[block] & ((1 << shift) - 1)) * 2.0 ** (1 - shift) - 1
        total = result[block]
        term = np.empty(len(place))
        table[-1].take(cells[block], out=total, mode="wrap")  # "wrap" skips a buffered copy
        for row in table[-2::-1]:
            total *= place
            total += row.take(cells[block], out=term, mode="wrap")
    return result
