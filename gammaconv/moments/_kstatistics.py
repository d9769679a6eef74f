"""Unbiased estimates of joint cumulants."""

from typing import Any

import numpy as np

from gammaconv._support.tables import label, unchecked_table
from gammaconv._support.types import FloatArray
from gammaconv._support.underflow import ignores_underflow
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import FLOAT, tracked_blocks
from gammaconv.moments._indexed import in_given_order
from gammaconv.moments._indices import MAX_PRODUCTS, IndexSet, Order

_MAX_DEGREE = 4


@ignores_underflow
def k_statistics(data: Any, order: Order) -> FloatArray:
    """Return Fisher's k-statistics: the unbiased estimates of a law's ``cumulants(order)``.

    Parameters
    ----------
    data : array_like or data frame, shape (n,) or (n, dim)
        Finite numbers of either sign, in at least as many rows as the degree.
    order : int or array_like of shape (D, dim)
        The largest total degree, up to 4, or an increasing set of indices.

    Examples
    --------
    After the zero index come the two means, and the three entries of the covariance matrix:

    >>> k_statistics([[1, 2], [2, 6], [6, 4]], 2).round(4)
    array([0., 3., 4., 7., 1., 4.])
    """
    rows, names = unchecked_table(data)
    indices = IndexSet(order, rows.shape[1], MAX_PRODUCTS)
    n = len(rows)
    if indices.degree > _MAX_DEGREE:
        raise ValueError(f"order must be at most {_MAX_DEGREE}; found {indices.degree}")
    if n < max(indices.degree, 1):
        raise ValueError(f"data must have at least {max(indices.degree, 1)} rows; found {n}")
    for row, column in np.argwhere(~np.isfinite(rows))[:1]:
        raise ValueError(
            f"data must be finite; found {rows[row, column]} in {label(names, column)}, row {row}"
        )

    means = rows.mean(axis=0)
    central = np.zeros(indices.size)
    for block in tracked_blocks(n, _series.widest_level(indices)):
        centred = rows[block] - means
        weights = np.full((len(centred), indices.degree + 1), 1 / n)
        central += _series.power_sums(centred, weights, indices)
    # The cumulants of the rows themselves, which differ from the central moments from degree 4.
    factorials = _series.factorials(indices, FLOAT)
    cumulants = _series.log(central / factorials, indices, FLOAT) / indices.divisors * factorials

    estimates = np.zeros(indices.size)
    for degree, level in enumerate(indices.levels, start=1):
        if degree == 1:
            estimates[level] = indices.array[level] @ means
        elif degree == 2:
            estimates[level] = n * central[level] / (n - 1)
        elif degree == 3:
            estimates[level] = n * n * central[level] / ((n - 1) * (n - 2))
        else:
            factor = n * n / ((n - 1) * (n - 2) * (n - 3))
            estimates[level] = factor * (2 * central[level] + (n - 1) * cumulants[level])
    return in_given_order(estimates, indices)
