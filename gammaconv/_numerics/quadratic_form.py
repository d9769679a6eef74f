"""A quadratic form in a normal vector, as a sum of independent chi-squares and a normal term."""

from typing import Any

import numpy as np
from scipy import sparse

from gammaconv._numerics.inversion.gamma_sum import ACCURACY
from gammaconv._support import checks, sizes
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.types import FloatArray

#: Two eigendecompositions of this order take some minutes, and a few GB.
MAX_ORDER = 10_000

_EPS = float(np.finfo(np.float64).eps)
# A covariance that was computed, as by inverting a matrix, may be off by this much.
_ROUGH = 1e-8
# The rounding error of loc that passes without a warning, as a share of the law's size.
_CANCELLED = 1e-10


def diagonalise(
    A: Any, mean: Any, cov: Any, linear: Any
) -> tuple[FloatArray, FloatArray, float, float]:
    """Return the weights, non-centralities, normal sd and constant of ``x'Ax + linear'x``."""
    checks.same_order(A=A, cov=cov, mean=mean, linear=linear)
    form = _matrix(A, "A", None)
    order = len(form)
    form = form / 2 + form.T / 2
    centre = _vector(mean, "mean", order)
    tilt = _vector(linear, "linear", order)
    # With x = centre + root @ z, the form is z' inner z + gradient' z + constant.
    gradient = 2 * form @ centre + tilt
    constant = centre @ form @ centre + tilt @ centre
    gradient_size = 2 * np.abs(form) @ np.abs(centre) + np.abs(tilt)
    constant_size = gradient_size @ np.abs(centre)
    inner = form
    size = 0.0
    if cov is not None:
        root = _root(_matrix(cov, "cov", order))
        inner = root.T @ form @ root
        gradient = root.T @ gradient
        deviations = np.linalg.norm(root, axis=1)
        gradient_size = deviations * gradient_size
        size = (np.abs(form) @ deviations * deviations).max(initial=0)
    if not (np.isfinite(inner).all() and np.isfinite([*gradient, constant]).all()):
        raise ValueError("the quadratic form is too large for floats; rescale A or the variables")
    if gradient.any():
        weights, axes = np.linalg.eigh(inner)
        slopes = axes.T @ gradient
    else:
        weights = np.linalg.eigvalsh(inner)
        slopes = gradient

    # What is rounding error must be 0: it would give a positive form a tail below zero.
    noise = max(order, 16) * _EPS
    largest = np.abs(weights).max(initial=size)
    kept = np.abs(weights) > noise * largest
    normal_sd = np.hypot.reduce(slopes[~kept], initial=0.0)
    if normal_sd <= noise * np.hypot.reduce(gradient_size, initial=0.0):
        normal_sd = 0.0
    shifts = slopes[kept] / (2 * weights[kept])
    weights = weights[kept]
    loc = constant - weights @ shifts**2
    typical = abs(constant) + np.hypot.reduce([*weights, *slopes], initial=0.0)
    error = _EPS * constant_size
    if abs(loc) <= noise * constant_size:
        error = max(error, abs(loc))
        loc = 0.0
    # A mean far from zero cancels in loc. That is harmless where the form is known to be 0 at its
    # vertex, as it is if it has no linear term and x can take any value.
    if (tilt.any() or len(inner) < order) and error > _CANCELLED * typical > 0:
        warn(
            "the mean is so far from zero that rounding may shift the law by "
            f"{error / typical:.0e} of its size; centre the variables",
            AccuracyWarning,
        )

    # A faint weight on a steep slope has its vertex far away, and loc has to cancel that.
    if _EPS * abs(loc) > ACCURACY * typical:
        faint = _EPS * shifts**2 > 1  # to drop its square costs less than that rounding
        normal_sd = np.hypot.reduce(slopes[kept][faint], initial=normal_sd)
        dropped = weights[faint]
        weights = weights[~faint]
        shifts = shifts[~faint]
        loc = constant + dropped.sum() - weights @ shifts**2
        error = (_EPS * abs(loc) + np.abs(dropped).sum()) / typical
        if error > ACCURACY:
            warn(
                "A is nearly singular in a direction in which the form has a slope, so the law "
                f"may be shifted by {error:.0e} of its size",
                AccuracyWarning,
            )
    return weights[::-1], shifts[::-1] ** 2, float(normal_sd), float(loc)


def _root(cov: FloatArray) -> FloatArray:
    """Return ``root``, with as many columns as the rank, such that ``root @ root.T`` is ``cov``."""
    variances = np.diag(cov)
    # Each variable in its own unit, so that a small variance is not taken for rounding error.
    # One that is itself rounding error, of either sign, stays in the unit of the largest.
    largest = variances.max(initial=0) or 1.0
    for units in (np.where(variances > 0, variances, largest), np.full(len(cov), largest)):
        deviations = np.sqrt(units)
        scaled = cov / deviations / deviations[:, None]
        asymmetry = np.abs(scaled - scaled.T).max(initial=0)
        values, axes = np.linalg.eigh(scaled / 2 + scaled.T / 2)
        least = values.min(initial=0)
        most = values.max(initial=0)
        if asymmetry <= _ROUGH and least >= -_ROUGH * most:
            kept = values > max(max(len(cov), 16) * _EPS * most, -2 * least)
            return deviations[:, None] * axes[:, kept] * np.sqrt(values[kept])
    if asymmetry > _ROUGH:
        raise ValueError(f"cov must be symmetric; it is off by {asymmetry * largest:.3g}")
    raise ValueError(
        f"cov must be positive semi-definite; found the eigenvalue {least * largest:.3g}"
    )


def _matrix(values: Any, name: str, order: int | None) -> FloatArray:
    matrix: Any = values if sparse.issparse(values) else checks.real_array(values, name)
    if matrix.ndim != 2 or matrix.shape != (order or matrix.shape[0],) * 2:
        wanted = "be a square matrix" if order is None else f"have the shape of A, {(order, order)}"
        raise ValueError(f"{name} must {wanted}; found shape {matrix.shape}")
    remedy = "pass its eigenvalues to GeneralizedChiSquare"
    sizes.check(matrix.shape[0], MAX_ORDER, f"the order of {name}", remedy)
    return _finite(matrix.toarray() if sparse.issparse(matrix) else matrix, name)


def _vector(values: Any, name: str, order: int) -> FloatArray:
    vector = _finite(0.0 if values is None else values, name)
    if vector.shape not in ((), (order,)):
        raise ValueError(f"{name} must have shape ({order},), as A has; found {vector.shape}")
    return np.full(order, vector)


def _finite(values: Any, name: str) -> FloatArray:
    array = checks.real_array(values, name)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite; found {array[~np.isfinite(array)][0]}")
    return array
