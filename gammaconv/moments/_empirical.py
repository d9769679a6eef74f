"""Monte Carlo estimators of the three kinds of moment."""

from typing import Any

import numpy as np

from gammaconv._support.tables import as_table
from gammaconv._support.underflow import ignores_underflow
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import (
    Arithmetic,
    Numbers,
    check_terms,
    checked,
    evaluate,
    holds_mpmath,
    product_limit,
    tracked_blocks,
)
from gammaconv.moments._indexed import in_given_order
from gammaconv.moments._indices import IndexSet, Order
from gammaconv.moments._laguerre import product_table


@ignores_underflow
def empirical_shifted_moments(data: Any, order: Order, *, dps: int | None = None) -> Numbers:
    """Return the mean of ``x**k exp(-|x|)`` over the rows ``x`` of ``data``, for each index ``k``.

    Parameters
    ----------
    data : array_like or data frame, shape (n,) or (n, dim)
        Non-negative floats or mpmath numbers, used as given.
    order : int or array_like of shape (D, dim)
        The largest total degree, or an increasing set of indices.
    dps : int, optional
        Return mpmath numbers that are right to this many digits.

    Examples
    --------
    >>> empirical_shifted_moments([0.0, 1.0], 2).round(4)
    array([0.6839, 0.1839, 0.1839])
    """
    rows = _read(data)
    indices = IndexSet(order, rows.shape[1])
    check_terms(len(rows) * indices.size, dps, rows)

    def compute(arithmetic: Arithmetic) -> Numbers:
        points = arithmetic.array(rows)
        log_weights = -points.sum(axis=1) - arithmetic.log(len(rows))
        no_factors = np.zeros(indices.degree + 1, np.intp)
        return _moments(points, log_weights, no_factors, indices, arithmetic)

    return in_given_order(evaluate(compute, rows, dps), indices)


@ignores_underflow
def empirical_thorin_moments(data: Any, order: Order, *, dps: int | None = None) -> Numbers:
    """Return ``B^-1`` of `empirical_shifted_moments`, which describes the arguments.

    The estimator is consistent but biased, and its variance grows quickly with the order.

    Examples
    --------
    >>> empirical_thorin_moments([0.0, 1.0], 2).round(4)
    array([-0.3799,  0.2689,  0.1966])
    """
    rows = _read(data)
    indices = IndexSet(order, rows.shape[1], product_limit(dps, rows))
    check_terms(len(rows) * indices.size, dps, rows)

    def compute(arithmetic: Arithmetic) -> Numbers:
        # These are the cumulants of the rows weighted by exp(-|x|). Centring them on their weighted
        # mean changes only the first, and spares the others a cancellation.
        points = arithmetic.array(rows)
        totals = points.sum(axis=1)
        log_weights = totals.min() - totals
        weights = arithmetic.exp(log_weights)
        centre = weights @ points / weights.sum()
        degrees = arithmetic.array(np.maximum(np.arange(indices.degree + 1), 1))
        log_factors = -np.cumsum(arithmetic.log(degrees))
        mgf = _moments(points - centre, log_weights, log_factors, indices, arithmetic)
        factors = _series.multinomials(indices, arithmetic)
        linear = indices.degrees == 1
        mgf *= factors / len(rows)

        def cumulants(mgf: Numbers) -> Numbers:
            tau = _series.log(mgf, indices, arithmetic) / factors
            tau[0] -= totals.min()
            tau[linear] += centre[indices.array[linear].argmax(axis=1)]
            return tau

        return checked(cumulants, mgf, arithmetic, "pass dps=") if dps is None else cumulants(mgf)

    return in_given_order(evaluate(compute, rows, dps), indices)


@ignores_underflow
def empirical_laguerre_coefficients(data: Any, order: Order, *, dps: int | None = None) -> Numbers:
    """Return the mean of each Laguerre function over the rows of ``data``.

    This is ``A`` times `empirical_shifted_moments`, which describes the arguments, but is accurate
    at any order.

    Examples
    --------
    >>> empirical_laguerre_coefficients([0.0, 1.0], 2).round(4)
    array([0.9672, 0.447 , 0.447 ])
    """
    rows = _read(data)
    indices = IndexSet(order, rows.shape[1])
    check_terms(len(rows) * indices.size, dps, rows)
    return in_given_order(
        evaluate(lambda kind: laguerre_means(rows, indices, kind), rows, dps), indices
    )


def laguerre_means(rows: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return the mean of each Laguerre function over ``rows``, shape ``(n, dim)``."""
    sums = [
        product_table(arithmetic.array(rows[block]), indices, arithmetic).sum(axis=1)
        for block in tracked_blocks(len(rows), indices.size)
    ]
    return np.sum(sums, axis=0) / len(rows)


def _read(data: Any) -> Numbers:
    precise = np.asarray(data, dtype=object) if holds_mpmath(data) else None
    rows, _ = as_table(data if precise is None else precise.astype(float))
    if not len(rows):
        raise ValueError("data must have at least one row; found none")
    return rows if precise is None else precise.reshape(rows.shape)


def _moments(
    points: Numbers,
    log_weights: Numbers,
    log_factors: Numbers,
    indices: IndexSet,
    arithmetic: Arithmetic,
) -> Numbers:
    """Return ``sum_i exp(log_weights[i] + log_factors[|k|]) * points[i]**k`` for each index."""
    sums = []
    degrees = np.arange(indices.degree + 1)
    for block in tracked_blocks(len(points), _series.widest_level(indices)):
        sizes = abs(points[block]).max(axis=1, keepdims=True)
        sizes = np.where(sizes == 0, 1, sizes)
        # In logarithms, since a weight can underflow where its product with a power does not.
        logs = arithmetic.log(sizes) * degrees + log_weights[block, None] + log_factors
        sums.append(_series.power_sums(points[block] / sizes, arithmetic.exp(logs), indices))
    return np.sum(sums, axis=0)
