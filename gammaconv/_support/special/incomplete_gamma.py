"""The cdf, sf and quantiles of one Gamma variable of scale 1, at any shape.

More than 4.5 standard deviations below the mean, scipy sums a series and stops at 2,000 terms. That
is off by 1e-5 at a shape of 1e6, and by 40% at 1e8. There we take Temme's uniform expansion, and
everywhere else scipy's value.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._support.types import FloatArray

# Up to this shape scipy's series converges, and from it on two terms of Temme's are right to 1e-14.
_LARGE_SHAPE = 1e5
# Temme's expansion takes over this many standard deviations below the mean, just before the series.
_DEVIATIONS = 4.0
# The cdf underflows before x is this share below a large shape.
_UNDERFLOWS = 0.13
# The terms of ``d - log(1 + d)`` that give 16 digits up to that share.
_POWERS = np.arange(2, 22)
# Each correction of Wilson and Hilferty's quantile gains three digits or more.
_CORRECTIONS = 4


def cdf(shape: ArrayLike, x: ArrayLike) -> FloatArray:
    """Return ``P(G <= x)``. The arguments broadcast."""
    shape, x = np.broadcast_arrays(shape, x)
    result = np.asarray(special.gammainc(shape, x))
    if (is_far := _is_far_below(shape, x)).any():
        result[is_far] = _temme(shape[is_far], x[is_far])
    return result


def sf(shape: ArrayLike, x: ArrayLike) -> FloatArray:
    """Return ``P(G > x)``."""
    shape, x = np.broadcast_arrays(shape, x)
    result = np.asarray(special.gammaincc(shape, x))
    if (is_far := _is_far_below(shape, x)).any():
        result[is_far] = 1 - _temme(shape[is_far], x[is_far])
    return result


def quantile(shape: ArrayLike, log_odds: ArrayLike) -> FloatArray:
    """Return the ``x`` at which ``log(cdf / sf)`` has these values."""
    shape, log_odds = np.broadcast_arrays(shape, log_odds)
    tails = special.expit(-np.abs(log_odds))
    is_low = log_odds < 0
    result = np.empty(shape.shape)
    result[is_low] = special.gammaincinv(shape[is_low], tails[is_low])
    result[~is_low] = special.gammainccinv(shape[~is_low], tails[~is_low])
    if (is_far := _is_far_below(shape, result) & (tails > 0)).any():
        result[is_far] = _low_quantile(shape[is_far], special.ndtri(tails[is_far]))
    return result


def _is_far_below(shape: FloatArray, x: FloatArray) -> np.ndarray:
    return (shape > _LARGE_SHAPE) & (x < shape - _DEVIATIONS * np.sqrt(shape))


def _temme(shape: FloatArray, x: FloatArray) -> FloatArray:
    """Return the cdf far below a large shape, by DLMF 8.12.3 and 8.12.8 to 8.12.10."""
    d = np.maximum((x - shape) / shape, -_UNDERFLOWS)
    half_square = (-d[:, None]) ** _POWERS @ (1 / _POWERS)
    eta = -np.sqrt(2 * half_square)
    first = 1 / d - 1 / eta
    second = 1 / eta**3 - 1 / d**3 - 1 / d**2 - 1 / (12 * d)
    normal = special.erfcx(-eta * np.sqrt(shape / 2)) / 2
    correction = (first + second / shape) / np.sqrt(2 * np.pi * shape)
    return np.exp(-shape * half_square) * (normal - correction)


def _low_quantile(shape: FloatArray, scores: FloatArray) -> FloatArray:
    """Return the quantiles at these normal scores. The cube root of ``G`` is all but normal."""

    def wilson_hilferty(z: FloatArray) -> FloatArray:
        return shape + shape * np.expm1(3 * np.log1p(z / np.sqrt(9 * shape) - 1 / (9 * shape)))

    aims = scores
    for _ in range(_CORRECTIONS):
        misses = scores - special.ndtri(_temme(shape, wilson_hilferty(aims)))
        aims = aims + np.where(np.isfinite(misses), misses, 0.0)
    return wilson_hilferty(aims)
