"""How one more Gamma jump, of either sign, changes a tail or a density. This allocates a hedge."""

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import Evaluator
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.types import FloatArray

_ACCURACY = 1e-6
# A jump is integrated until its density has fallen by this logarithm beside the value at y.
_NEGLIGIBLE = 40.0


def jump_ratios(
    law: Evaluator, shape: float, scales: FloatArray, y: float, exceeds: bool
) -> FloatArray:
    """Return the sf of ``Y + scale * Gamma(shape)`` at ``y`` over that of ``Y``, for each scale.

    Unless ``exceeds``, it is the ratio of the densities. ``Y`` has no point mass but at 0.
    """
    from scipy import integrate, stats

    def log_function(x: FloatArray) -> FloatArray:
        return special.log_expit(-law.likely_log_odds(x)) if exceeds else law.logpdf(x)

    log_unit = log_function(np.array([y]))[0]
    if log_unit == np.inf:
        return np.zeros(len(scales))  # the total is at its mass only without any jump
    jump = stats.gamma(shape)

    def integrand(size: FloatArray, scale: FloatArray) -> FloatArray:
        values = log_function((y - scale * size).ravel()).reshape(size.shape)
        return np.exp(np.where(values < np.inf, values, -np.inf) + jump.logpdf(size) - log_unit)

    # The function of Y is rough only where the jump takes it to 0.
    last = jump.isf(np.exp(max(min(log_unit, 0) - _NEGLIGIBLE, -700)))
    cuts = np.broadcast_arrays(0.0, shape, np.clip(y / scales, 0, last), last)
    ends = np.sort(np.column_stack(cuts))
    with collected(AccuracyWarning):  # they concern remote values, which have no weight
        found = integrate.tanhsinh(
            integrand, ends[:, :-1], ends[:, 1:], args=(scales[:, None],), minlevel=4, maxlevel=6
        )
    is_used = np.diff(ends) > 0
    ratios = np.where(is_used, found.integral, 0).sum(axis=1)
    if not exceeds:
        log_mass = law.log_mass(np.zeros(1))[0]
        ratios += np.exp(log_mass + jump.logpdf(y / scales) - log_unit) / np.abs(scales)
    if not (np.where(is_used, found.error, 0).sum(axis=1) <= _ACCURACY * ratios.max()).all():
        warn("the shares of a total with hedges may be less accurate than stated", AccuracyWarning)
    return ratios
