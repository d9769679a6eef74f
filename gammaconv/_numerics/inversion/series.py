"""Moschopoulos's series (1985): a Gamma sum as a mixture of Gammas with its smallest scale.

``Y`` is Gamma(mass + N, min(scales)), where ``N`` is a sum of independent negative binomials. After
``n`` terms the error is at most ``P(N >= n)`` times the largest Gamma pdf or cdf left out.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import probability
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.law import on_half_line
from gammaconv._support.blocks import blocks
from gammaconv._support.special import incomplete_gamma
from gammaconv._support.types import FloatArray

# The series stops when its truncation bound is this far below the value.
_TOLERANCE = 1e-13
# More terms would take seconds, and their rounding errors would pass 1e-10.
_MAX_TERMS = 30_000

# The logarithm of a Gamma function of (shapes, x), with x in units of the scale.
_Term = Callable[[FloatArray, FloatArray], FloatArray]


def pdf(law: GammaSum, x: FloatArray) -> FloatArray:
    """Return the density for a vector of any ``x``."""

    def term(shapes: FloatArray, x: FloatArray) -> FloatArray:
        return special.xlogy(shapes - 1, x) - x - special.gammaln(shapes) - np.log(law.scales[-1])

    def largest_after(shape: FloatArray, x: FloatArray) -> FloatArray:
        return np.where(shape > x, term(shape, x), -np.log(law.scales[-1]))

    edges = np.exp(law.logpdf(np.array([-1, 0, np.inf])))
    return on_half_line(lambda x: _sum(law, x, term, largest_after), x, tuple(edges))


def cdf(law: GammaSum, x: FloatArray) -> FloatArray:
    """Return the cdf for a vector of any ``x``."""

    def term(shapes: FloatArray, x: FloatArray) -> FloatArray:
        return np.log(incomplete_gamma.cdf(shapes, x))

    if not law.mass:
        return probability(law.log_odds(x))
    return on_half_line(lambda x: np.minimum(_sum(law, x, term, term), 1.0), x, (0, 0, 1))


def _sum(law: GammaSum, x: FloatArray, term: _Term, largest_after: _Term) -> FloatArray:
    if not law.mass:
        return np.zeros(len(x))
    smallest = law.scales[-1]
    ratios = (law.scales - smallest) / law.scales
    x = x / smallest
    # The terms that matter lie near x - mass, or near the mean of N if that comes first.
    needed = min(x.max(), law.mean / smallest) - law.mass
    count = int(np.clip(needed, 0, _MAX_TERMS)) + 64
    while needed <= _MAX_TERMS:
        shapes = np.arange(count + 1, dtype=np.float64) + law.mass
        weights = _log_weights(law, ratios, count)
        logs = np.empty(len(x))
        for block in blocks(len(x), count):
            logs[block] = special.logsumexp(weights + term(shapes[:-1], x[block, None]), axis=1)
        bound = _log_weight_left(law, ratios, count) + largest_after(shapes[-1], x)
        if (bound <= np.maximum(logs + np.log(_TOLERANCE), -750)).all():
            return np.exp(logs)
        needed = count + 1
        count = min(2 * count, _MAX_TERMS)
    raise ValueError(
        f"the series needs more than {_MAX_TERMS:,} terms at x = {x.max() * smallest:g}, since the "
        f"scales span a factor of {law.scales[0] / smallest:.3g}; use the default method"
    )


def _log_weights(law: GammaSum, ratios: FloatArray, count: int) -> FloatArray:
    """Return ``log P(N = k)`` for ``k < count``."""
    logs = np.empty(count)
    logs[0] = law.shapes @ np.log(law.scales[-1] / law.scales)
    # (k + 1) w[k + 1] = sum_i shapes[i] sum_j ratios[i]**(j + 1) w[k - j], all over w[k].
    inner = np.zeros(len(ratios))
    for k in range(1, count):
        inner = ratios * (inner + 1)
        logs[k] = growth = law.shapes @ inner / k
        inner /= growth or 1.0
    logs[1:] = np.log(logs[1:])
    return logs.cumsum(dtype=np.longdouble).astype(np.float64)


def _log_weight_left(law: GammaSum, ratios: FloatArray, count: int) -> float:
    """Return Chernoff's bound on ``log P(N >= count)``."""
    if not ratios[0]:
        return -np.inf
    z = ratios[0] ** -special.expit(np.linspace(-8, 12, 60))  # between 1 and the radius
    logs = np.log((1 - ratios) / (1 - np.multiply.outer(z, ratios))) @ law.shapes
    return float(np.nanmin(logs - count * np.log(z), initial=0.0))
