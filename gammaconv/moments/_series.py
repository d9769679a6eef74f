"""Power series in several variables, truncated to an increasing set.

Coefficients lie on the last axis. With ``E = sum_j z_j d/dz_j``, which multiplies the coefficient
of ``z**k`` by ``|k|``, ``a = exp(g)`` solves ``E a = a E g``: one recursion gives exp and log.
A logarithm is held as its *slopes*: ``g_0``, then ``|k| g_k``. These need no division, so simple
laws keep their exact zeros.
"""

import numpy as np

from gammaconv._support.types import FloatArray, IntArray
from gammaconv.moments._arithmetic import FLOAT, Arithmetic, Numbers
from gammaconv.moments._indices import IndexSet, Splits


def _convolve(a: Numbers, b: Numbers, splits: Splits) -> Numbers:
    return np.add.reduceat(a[..., splits.left] * b[..., splits.right], splits.starts, axis=-1)


def product(a: Numbers, b: Numbers, indices: IndexSet) -> Numbers:
    """Return the coefficients of ``a(z) b(z)``."""
    parts = [_convolve(a, b, splits) for splits in indices.splits()]
    return np.concatenate([a[..., :1] * b[..., :1], *parts], axis=-1)


def exp(slopes: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return the coefficients of ``exp(g(z))``, given the slopes of ``g``."""
    # In two halves, as the constant may underflow where its products do not.
    half = arithmetic.exp(slopes[..., :1] / 2)
    a = np.zeros_like(slopes)
    slopes = slopes.copy()
    slopes[..., 0] = 0
    a[..., 0] = 1
    for degree, splits in enumerate(indices.splits(), start=1):
        a[..., splits.rows] = _convolve(slopes, a, splits) / degree
    return a * half * half


def log(a: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return the slopes of ``log(a(z))``, for a positive constant term."""
    ratios = a / a[..., :1]
    slopes = np.zeros_like(a)
    for degree, splits in enumerate(indices.splits(), start=1):
        rows = splits.rows
        slopes[..., rows] = degree * ratios[..., rows] - _convolve(slopes, ratios, splits)
    slopes[..., :1] = arithmetic.log(a[..., :1])
    return slopes


def box_exp(g: FloatArray) -> FloatArray:
    """Return the coefficients of ``exp(g(z))`` on a box; both arrays have one axis a variable.

    The recursion runs along the first axis, and multiplies in the other variables by FFT.
    """
    from scipy import fft

    if g.ndim == 1:
        line = IndexSet(len(g) - 1, 1)
        return exp(g * line.divisors, line, FLOAT)
    padded = [fft.next_fast_len(2 * side - 1, real=True) for side in g.shape[1:]]
    kept = tuple(slice(side) for side in g.shape[1:])
    slopes = np.stack([fft.rfftn(k * g[k], padded) for k in range(len(g))])
    a = np.empty_like(g)
    spectra = np.empty_like(slopes)
    a[0] = box_exp(g[0])
    for k in range(1, len(g)):
        spectra[k - 1] = fft.rfftn(a[k - 1], padded)
        total = np.einsum("j...,j...->...", slopes[k:0:-1], spectra[:k])
        a[k] = fft.irfftn(total, padded)[kept] / k
    return a


def multiplication_table(indices: IndexSet) -> tuple[IntArray, IntArray, IntArray]:
    """Return the rows ``(k, l, k - l)`` for all ``l <= k``, sorted by ``k``."""
    parts = [np.zeros((3, 1), np.intp)]
    for rows, starts, left, right in indices.splits():
        sums = np.repeat(np.arange(rows.start, rows.stop), np.diff(starts, append=len(left)))
        parts.append(np.stack([sums, left, right]))
    sums, left, right = np.concatenate(parts, axis=1)
    return sums, left, right


def factorials(indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return ``k! = prod_j k_j!`` for each index."""
    return _running_product(indices, arithmetic.array(_first_powers(indices)))


def multinomials(indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return ``|k|! / k!`` for each index."""
    ratios = arithmetic.array(indices.divisors) / _first_powers(indices)
    return _running_product(indices, ratios)


def _first_powers(indices: IndexSet) -> IntArray:
    """Return the first positive entry of each index, and 1 for the zero index."""
    return np.maximum(indices.array[np.arange(indices.size), (indices.array > 0).argmax(1)], 1)


def _running_product(indices: IndexSet, factors: Numbers) -> Numbers:
    """Multiply, in place, the factors on the way from zero to each index."""
    for rows in indices.levels:
        factors[rows] *= factors[indices.steps.parent[indices.steps.first[rows]]]
    return factors


def power_sums(points: Numbers, weights: Numbers, indices: IndexSet) -> Numbers:
    """Return ``sum_i weights[i, |k|] * points[i]**k`` for each index, one row a point."""
    columns = np.ascontiguousarray(points.T)
    weights = np.ascontiguousarray(weights.T)
    sums = [weights[:1].sum(axis=1)]
    powers = np.ones_like(columns[:1])
    start = 0
    for degree, rows in enumerate(indices.levels, start=1):
        step = indices.steps.first[rows]
        powers = powers[indices.steps.parent[step] - start] * columns[indices.steps.axis[step]]
        sums.append(powers @ weights[degree])
        start = rows.start
    return np.concatenate(sums)


def widest_level(indices: IndexSet) -> int:
    """Return the numbers that `power_sums` holds for each point."""
    return max(int(np.bincount(indices.degrees).max()), indices.degree + 1, indices.dim)
