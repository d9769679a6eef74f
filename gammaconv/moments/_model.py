"""Moments of the law with a given Thorin measure and location."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from gammaconv._support import checks
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import (
    FLOAT,
    Arithmetic,
    Numbers,
    check_terms,
    evaluate,
    product_limit,
    tracked_blocks,
)
from gammaconv.moments._generating import dense_atoms, log_series
from gammaconv.moments._indexed import in_given_order
from gammaconv.moments._indices import (
    MAX_PRODUCTS,
    IndexSet,
    Order,
    box_indices,
    check_size,
    n_indices,
)
from gammaconv.moments._maps import laguerre_from_shifted, shifted_from_thorin, underflow_guard

_GAMMA = Gamma()
# The digits that fix a float.
_FLOAT_DIGITS = 17
# Below this many products, the plain recursion is as fast as the FFT.
_PLAIN_PRODUCTS = 100_000
# A total degree fills 1/2 of its box in two dimensions and 1/6 in three; emptier boxes do not pay.
_BOX_WASTE = 6
# Coefficients of a padded box: order 1,400 in two dimensions, 99 in three, and under 500 MB.
_MAX_PADDED_BOX = 4_000_000
# The FFT route starts from exp(-600) at the least, safely inside the range of float64.
_LOWEST_LOG = -600
# Digits that one more degree of a Laguerre coefficient may cancel: the ratio can be 2**-53.
_DIGITS_PER_DEGREE = 17


def thorin_moments(
    measure: ThorinMeasure,
    loc: FloatArray,
    order: Order,
    dps: int | None = None,
    base: Base = _GAMMA,
) -> Numbers:
    """Return ``tau_k = K^(k)(-1) / (|k| - 1)!`` for each index, with ``tau_0 = K(-1)``."""
    indices = IndexSet(order, measure.dim)
    check_terms(measure.n_atoms * indices.size, dps)
    compute = partial(_thorin, measure, loc, indices, base)
    return in_given_order(evaluate(compute, _parameters(measure, loc), dps), indices)


def shifted_moments(
    measure: ThorinMeasure,
    loc: FloatArray,
    order: Order,
    dps: int | None = None,
    base: Base = _GAMMA,
) -> Numbers:
    """Return ``mu_k = E[X**k exp(-|X|)]`` for each index."""
    indices = IndexSet(order, measure.dim, product_limit(dps))
    check_terms(measure.n_atoms * indices.size, dps)
    compute = partial(_shifted, measure, loc, indices, base)
    return in_given_order(evaluate(compute, _parameters(measure, loc), dps), indices)


def laguerre_on_any_base(
    measure: ThorinMeasure, loc: FloatArray, order: Order, dps: int | None, base: Base
) -> Numbers:
    """Return `laguerre_coefficients` by the map A, which cancels too much for float64."""
    digits = _FLOAT_DIGITS if dps is None else dps
    indices = IndexSet(order, measure.dim, product_limit(digits))
    check_terms(measure.n_atoms * indices.size, digits)

    def compute(arithmetic: Arithmetic) -> Numbers:
        shifted = _shifted(measure, loc, indices, base, arithmetic)
        return laguerre_from_shifted(shifted, indices, arithmetic)

    values = evaluate(compute, _parameters(measure, loc), digits)
    return in_given_order(values.astype(float) if dps is None else values, indices)


def laguerre_coefficients(
    measure: ThorinMeasure, loc: FloatArray, order: Order, dps: int | None = None
) -> Numbers:
    """Return ``a_k = E[phi_k(X)]`` for each index, on the Gamma base."""
    indices = IndexSet(order, measure.dim, product_limit(dps))
    check_terms(measure.n_atoms * indices.size, dps)
    orders = indices.array.max(axis=0).tolist()
    box_pays = (
        indices.n_products > _PLAIN_PRODUCTS
        and math.prod(order + 1 for order in orders) <= _BOX_WASTE * indices.size
        and _padded_size(orders) <= _MAX_PADDED_BOX
    )
    if dps is None and box_pays:
        return in_given_order(
            laguerre_series(measure, loc, orders)[tuple(indices.array.T)], indices
        )
    return in_given_order(_plain_laguerre(measure, loc, indices, dps), indices)


def laguerre_series(
    measure: ThorinMeasure, loc: FloatArray, order: int | Sequence[int]
) -> FloatArray:
    """Return the coefficients ``a_k`` for ``k <= order``, as an array with one axis a column.

    ``order`` is one integer, or one for each column.
    """
    given = np.broadcast_to(np.asarray(order, dtype=object), measure.dim)
    orders = [checks.integer(each, "order") for each in given]
    subject = f"a box of order {max(orders)} in {measure.dim} dimensions"
    check_size(_padded_size(orders), _MAX_PADDED_BOX, f"the FFT for {subject} takes {{}} numbers")
    check_size(n_indices(max(orders), 2), MAX_PRODUCTS, f"{subject} takes {{}} products")
    indices = IndexSet(box_indices(orders), measure.dim)
    sides = np.add(orders, 1)
    logs = log_series(measure, loc, indices, FLOAT) / indices.divisors
    if logs[0] < _LOWEST_LOG or np.any(loc < 0):
        # The FFT's errors are relative to the largest coefficient, and these span too many decades.
        return indices.restore(_plain_laguerre(measure, loc, indices, None)).reshape(sides)
    return _series.box_exp(indices.restore(logs).reshape(sides))


def _padded_size(orders: list[int]) -> int:
    return math.prod(2 * (order + 1) for order in orders) // 2


def _plain_laguerre(
    measure: ThorinMeasure, loc: FloatArray, indices: IndexSet, dps: int | None
) -> Numbers:
    check_size(indices.n_products, product_limit(dps), "the recursion takes {} products")

    def compute(arithmetic: Arithmetic) -> Numbers:
        return _series.exp(log_series(measure, loc, indices, arithmetic), indices, arithmetic)

    depth = _DIGITS_PER_DEGREE * indices.degrees
    return evaluate(compute, _parameters(measure, loc), dps, depth)


def _parameters(measure: ThorinMeasure, loc: FloatArray) -> FloatArray:
    scales = measure.scales.data if measure.is_sparse else measure.scales.ravel()
    return np.concatenate([measure.shapes, scales, loc])


def _shifted(
    measure: ThorinMeasure, loc: FloatArray, indices: IndexSet, base: Base, arithmetic: Arithmetic
) -> Numbers:
    with underflow_guard(indices):
        tau = _thorin(measure, loc, indices, base, arithmetic)
        return shifted_from_thorin(tau, indices, arithmetic)


def _thorin(
    measure: ThorinMeasure, loc: FloatArray, indices: IndexSet, base: Base, arithmetic: Arithmetic
) -> Numbers:
    tau = arithmetic.array(np.zeros(indices.size))
    shift = arithmetic.array(loc)
    linear = np.flatnonzero(indices.degrees == 1)
    tau[0] -= shift.sum()
    tau[linear] = shift[indices.array[linear].argmax(axis=1)]
    for atoms in tracked_blocks(measure.n_atoms, _series.widest_level(indices)):
        shapes, scales = dense_atoms(measure, atoms, arithmetic)
        if len(shapes):
            sizes = scales.sum(axis=1)
            weights = shapes[:, None] * base.thorin_moments(sizes, indices.degree)
            tau += _series.power_sums(scales / sizes[:, None], weights, indices)
    return tau
