"""The paper's bijections: B between Thorin and shifted moments, A on to Laguerre coefficients."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._support.underflow import ignores_underflow
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import (
    FLOAT,
    Arithmetic,
    Numbers,
    checked,
    evaluate,
    is_subnormal,
    numbers,
    product_limit,
)
from gammaconv.moments._indexed import in_given_order, indices_of
from gammaconv.moments._indices import MAX_ENTRIES, IndexSet, check_size

# Up to this degree, factorials cannot lift a term that underflowed above 1e-280.
_SAFE_DEGREE = 25
_ADVICE = "pass mpmath numbers with more digits, such as the results of dps="


@ignores_underflow
def thorin_to_shifted(tau: ArrayLike, indices: ArrayLike | None = None) -> Numbers:
    """Return the shifted moments ``B(tau)`` of a law with Thorin moments ``tau``.

    Parameters
    ----------
    tau : array_like, shape (..., D)
        Floats, or mpmath numbers. These give mpmath numbers, computed at the current precision or
        at that of the digits they carry, whichever is higher.
    indices : array_like, shape (D, dim), optional
        The increasing set that indexes ``tau``, in any order. Moments that the package returned
        remember theirs; for any other array the default is ``0, ..., D - 1``, in one dimension.

    Warns
    -----
    AccuracyWarning
        If rounding the input changes the result by more than 1e-8 of its largest entry.

    Examples
    --------
    >>> thorin_to_shifted([-np.log(2), 1 / 2, 1 / 4, 1 / 8])  # the unit exponential law
    array([0.5  , 0.25 , 0.25 , 0.375])
    """
    return _apply(shifted_from_thorin, *_read(tau, "tau", indices))


@ignores_underflow
def shifted_to_thorin(mu: ArrayLike, indices: ArrayLike | None = None) -> Numbers:
    """Return the Thorin moments ``B^-1(mu)``; the arguments are as in `thorin_to_shifted`.

    Examples
    --------
    >>> shifted_to_thorin([0.5, 0.25, 0.25, 0.375])
    array([-0.69314718,  0.5       ,  0.25      ,  0.125     ])
    """
    values, index_set = _read(mu, "mu", indices)
    if np.any(values[..., 0] <= 0):
        raise ValueError(
            f"mu must be positive at the zero index; found {np.min(values[..., 0])}. If it "
            f"underflowed, {_ADVICE}"
        )
    return _apply(_thorin_from_shifted, values, index_set)


@ignores_underflow
def shifted_to_laguerre(mu: ArrayLike, indices: ArrayLike | None = None) -> Numbers:
    """Return the Laguerre coefficients ``A mu``; the arguments are as in `thorin_to_shifted`.

    The sums alternate, and lose up to half a digit for each degree. A distribution's
    ``laguerre_coefficients`` and `empirical_laguerre_coefficients` do not.

    Examples
    --------
    >>> shifted_to_laguerre([1.0, 2.0, 3.0]) / np.sqrt(2)
    array([ 1., -3., -1.])
    """
    return _apply(laguerre_from_shifted, *_read(mu, "mu", indices))


@ignores_underflow
def laguerre_to_shifted(a: ArrayLike, indices: ArrayLike | None = None) -> Numbers:
    """Return the shifted moments ``A^-1 a``; the arguments are as in `thorin_to_shifted`.

    Examples
    --------
    >>> laguerre_to_shifted([np.sqrt(0.5), 0, 0, 0])  # the unit exponential law
    array([0.5  , 0.25 , 0.25 , 0.375])
    """
    return _apply(_shifted_from_laguerre, *_read(a, "a", indices))


@ignores_underflow
def thorin_to_shifted_jacobian(tau: ArrayLike, indices: ArrayLike | None = None) -> Numbers:
    """Return the Jacobian of B at one vector ``tau``: entry ``(k, l)`` is ``d mu_k / d tau_l``.

    The arguments are as in `thorin_to_shifted`. The Jacobian of ``A B`` is
    ``shifted_to_laguerre(jacobian.T, indices).T``.

    Examples
    --------
    >>> thorin_to_shifted_jacobian([0.0, 2.0, 3.0])
    array([[1., 0., 0.],
           [2., 1., 0.],
           [7., 4., 1.]])
    """
    values, index_set = _read(tau, "tau", indices)
    if values.ndim != 1:
        raise ValueError(f"tau must be one-dimensional; found shape {values.shape}")
    size = index_set.size
    check_size(size**2, MAX_ENTRIES, f"the Jacobian of {size:,} moments has {{}} entries")
    return index_set.restore(np.asarray(_apply(_jacobian, values, index_set)).T).T


def _read(values: ArrayLike, name: str, indices: ArrayLike | None) -> tuple[Numbers, IndexSet]:
    """Return a moment vector, sorted by degree, and its index set."""
    array = numbers(values, name)
    if not array.ndim or not array.shape[-1]:
        raise ValueError(f"{name} must be a vector of moments; found shape {array.shape}")
    limit = product_limit(None, array)
    if indices is None:
        indices = indices_of(values)
    if indices is None:
        index_set = IndexSet(array.shape[-1] - 1, 1, limit)
    else:
        index_set = IndexSet(indices, None, limit, name="indices")
    if array.shape[-1] != index_set.size:
        raise ValueError(
            f"{name} must have one entry for each of the {index_set.size} indices on its last "
            f"axis; found shape {array.shape}"
        )
    return index_set.arrange(array), index_set


def _apply(
    formula: Callable[[Numbers, IndexSet, Arithmetic], Numbers], values: Numbers, indices: IndexSet
) -> Numbers:
    def compute(arithmetic: Arithmetic) -> Numbers:
        if arithmetic is FLOAT and is_subnormal(values).any():
            raise FloatingPointError("only in mpmath does the error of a subnormal number show")
        with underflow_guard(indices):
            return checked(lambda v: formula(v, indices, arithmetic), values, arithmetic, _ADVICE)

    return in_given_order(evaluate(compute, values), indices)


def underflow_guard(indices: IndexSet) -> np.errstate:
    """Send `evaluate` to mpmath when a term underflows that a factorial would bring back."""
    return np.errstate(under="raise" if indices.degree > _SAFE_DEGREE else "ignore")


def shifted_from_thorin(tau: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return ``B(tau)``, from ``M = exp(K)``: the slopes of ``K`` are ``tau_k |k|! / k!``."""
    slopes = tau * _series.multinomials(indices, arithmetic)
    return _series.exp(slopes, indices, arithmetic) * _series.factorials(indices, arithmetic)


def _thorin_from_shifted(mu: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    with np.errstate(under="raise"):  # a tiny mu[0] would bring back what underflows here
        mgf = mu / _series.factorials(indices, arithmetic)
    return _series.log(mgf, indices, arithmetic) / _series.multinomials(indices, arithmetic)


def _jacobian(tau: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return the Jacobian of B, from ``dM = M dK``."""
    factors = _series.multinomials(indices, arithmetic)
    factorials = _series.factorials(indices, arithmetic)
    mgf = _series.exp(tau * factors, indices, arithmetic)
    sums, left, right = _series.multiplication_table(indices)
    jacobian = arithmetic.array(np.zeros((indices.size, indices.size)))
    jacobian[sums, left] = factorials[sums] * mgf[right] * (factors / indices.divisors)[left]
    return jacobian


def _binomial_transform(values: Numbers, indices: IndexSet, factorials: Numbers) -> Numbers:
    """Return ``sum_{j <= k} binom(k, j) (-1)**|j| values[j]``, which is its own inverse."""
    signs = 1 - 2 * (indices.degrees % 2)
    return _series.product(values * signs / factorials, 1 / factorials, indices) * factorials


def _basis_factors(indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    """Return ``sqrt(2)**dim * 2**|k|``."""
    return arithmetic.array([2]) ** indices.degrees * arithmetic.sqrt(2) ** indices.dim


def laguerre_from_shifted(mu: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    factorials = _series.factorials(indices, arithmetic)
    scaled = mu / factorials * _basis_factors(indices, arithmetic)
    return _binomial_transform(scaled, indices, factorials)


def _shifted_from_laguerre(a: Numbers, indices: IndexSet, arithmetic: Arithmetic) -> Numbers:
    factorials = _series.factorials(indices, arithmetic)
    scaled = _binomial_transform(a, indices, factorials)
    return scaled / _basis_factors(indices, arithmetic) * factorials
