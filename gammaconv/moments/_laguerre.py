"""The Laguerre functions ``phi_k(x) = sqrt(2) exp(-x) L_k(2 x)``, and their products."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._support.types import FloatArray
from gammaconv._support.underflow import ignores_underflow
from gammaconv.moments._arithmetic import FLOAT, Arithmetic, Numbers, check_terms, evaluate, numbers
from gammaconv.moments._indices import IndexSet, Order, check_size

# exp(-600) is still in float64's range; the rest of exp(-x) is applied as the polynomials grow.
_LARGEST_DECAY = 600.0
# Beyond this, every Laguerre function of an allowed order is zero in float64.
_FAR = 1e30
# Values in one table of Laguerre functions: 2 GB.
_MAX_VALUES = 250_000_000


@ignores_underflow
def laguerre_functions(
    x: ArrayLike, order: Order, dim: int | None = None, *, dps: int | None = None
) -> Numbers:
    """Return the orthonormal functions ``phi_k(x) = prod_j sqrt(2) exp(-x_j) L_{k_j}(2 x_j)``.

    Parameters
    ----------
    x : array_like, shape (...) or (..., dim)
        Floats or mpmath numbers. In more than one dimension, components lie on the last axis.
    order : int or array_like of shape (D, dim)
        The largest total degree, or an increasing set of indices.
    dim : int, optional
        The dimension. The default is that of an index array, and 1 for an integer ``order``.
    dps : int, optional
        Return mpmath numbers that are right to this many digits.

    Returns
    -------
    ndarray, shape (..., D)

    Examples
    --------
    >>> laguerre_functions([0.0, 1.0], 2).round(4)
    array([[ 1.4142,  1.4142,  1.4142],
           [ 0.5203, -0.5203, -0.5203]])
    >>> laguerre_functions([0.0, 1.0], 1, dim=2).round(4)
    array([ 0.7358,  0.7358, -0.7358])
    """
    points = numbers(x, "x")
    indices = IndexSet(order, 1 if dim is None and np.ndim(order) == 0 else dim)
    if indices.dim == 1:
        points = points[..., None]
    if points.shape[-1:] != (indices.dim,):
        raise ValueError(
            f"x must have {indices.dim} components on its last axis; found shape {points.shape}"
        )
    rows = points.reshape(-1, indices.dim)
    check_size(len(rows) * indices.size, _MAX_VALUES, "the table of functions has {} values")
    check_terms(len(rows) * indices.size, dps, rows)
    table = evaluate(lambda kind: product_table(kind.array(rows), indices, kind), rows, dps)
    return indices.restore(table.T).reshape(*points.shape[:-1], indices.size)


def product_table(points: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return ``phi_k`` at ``points``, shape ``(n, dim)``, as an array of shape ``(D, n)``."""
    table = np.ones((indices.size, len(points)), points.dtype)
    for column, powers in zip(points.T, indices.array.T, strict=True):
        table *= np.stack(list(each_function(column, powers.max(), arithmetic)))[powers]
    return table


def each_function(x: Numbers, order: int, arithmetic: Arithmetic = FLOAT) -> Iterator[Numbers]:
    """Yield ``phi_0(x), ..., phi_order(x)`` for an array ``x``."""
    owed = np.zeros(1)
    if arithmetic.ctx is None:
        x = np.minimum(x, _FAR)
        owed = np.fmax(x - _LARGEST_DECAY, 0)
    far = owed.any()
    value = arithmetic.exp(-np.minimum(x, _LARGEST_DECAY) if far else -x) * arithmetic.sqrt(2)
    # Recurring on the differences keeps the digits of a small x, which 2k + 1 - 2x would lose.
    change = np.zeros_like(value)
    twice = 2 * x
    for k in range(order + 1):
        if far:
            paid = np.where(np.abs(value) > 1, np.minimum(owed, _LARGEST_DECAY), 0)
            value = value * np.exp(-paid)
            change = change * np.exp(-paid)
            owed = owed - paid
        yield value * np.exp(-owed) if far else value
        change = (k * change - twice * value) / (k + 1)
        value = value + change


def laguerre_tails(x: FloatArray, order: int) -> FloatArray:
    """Return the integrals of ``phi_0, ..., phi_order`` over ``[x, inf)``, on a new last axis."""
    values = np.stack(list(each_function(np.asarray(x, float), order)), axis=-1)
    # (phi_k - phi_{k-1})' = -(phi_k + phi_{k-1}), so consecutive integrals add up to a difference.
    signs = (-1.0) ** np.arange(order + 1)
    return signs * np.cumsum(signs * np.diff(values, axis=-1, prepend=0), axis=-1)


def laguerre_integrals(x: FloatArray, order: int) -> FloatArray:
    """Return the integrals of ``phi_0, ..., phi_order`` over ``[0, x]``, on a new last axis."""
    return np.sqrt(2) * (-1.0) ** np.arange(order + 1) - laguerre_tails(x, order)
