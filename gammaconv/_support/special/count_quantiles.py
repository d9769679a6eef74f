"""Quantiles and draws of Poisson, binomial and negative binomial counts of any size.

Each has the variance ``m + c m**2``, for its mean ``m`` and its contagion ``c``. The arguments
broadcast. Those of scipy and NumPy fail at large means: ``poisson.ppf`` is nan from 3e10 on, and
the draws of a mean of 1e15 have 4% too much variance.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._support.special import incomplete_gamma
from gammaconv._support.types import FloatArray

# Below this skewness, Cornish and Fisher's quantile is off by 1e-7 standard deviations at most,
# out to a tail of 1e-15. A Poisson count has it from a mean of a million on.
_NEARLY_NORMAL = 1e-3
# Up to this variance NumPy's draws are right: their error grows as 1e-16 times the variance.
_MOST_DRAWN_VARIANCE = 1e10
# NumPy's binomial takes a number of trials that fits in 63 bits.
_MOST_TRIALS = 2.0**62


def poisson_tails(mean: ArrayLike, numbers: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the cdf and the sf at whole numbers >= 0."""
    return incomplete_gamma.sf(numbers + 1, mean), incomplete_gamma.cdf(numbers + 1, mean)


def beta_tails(
    numbers: FloatArray, other: ArrayLike, p: float, q: float
) -> tuple[FloatArray, FloatArray]:
    """Return the cdf and the sf of a count with ``sf = betainc(numbers + 1, other, p)``.

    ``q`` is ``1 - p``, and the smaller of the two has the digits.
    """
    if p < q:
        return special.betaincc(numbers + 1, other, p), special.betainc(numbers + 1, other, p)
    return special.betainc(other, numbers + 1, q), special.betaincc(other, numbers + 1, q)


def is_nearly_normal(mean: ArrayLike, variance: ArrayLike) -> np.ndarray:
    """Return whether `nearly_normal_quantile` serves a count."""
    ratio = np.divide(variance, np.where(np.equal(mean, 0), 1, mean))
    return np.maximum(2 * ratio - 1, 1) < _NEARLY_NORMAL * np.sqrt(variance)


def nearly_normal_quantile(mean: ArrayLike, variance: ArrayLike, z: FloatArray) -> FloatArray:
    """Return the quantiles at the normal scores ``z``, by Cornish and Fisher's expansion."""
    ratio = np.divide(variance, mean)
    deviation = np.sqrt(variance)
    skewness = (2 * ratio - 1) / deviation
    kurtosis = (1 + 6 * ratio * (ratio - 1)) / variance
    scores = z + skewness * (z**2 - 1) / 6
    scores += kurtosis * (z**3 - 3 * z) / 24 - skewness**2 * (2 * z**3 - 5 * z) / 36
    return np.ceil(mean + (deviation * scores - 0.5))


def least_reaching(
    log_odds: Callable[[FloatArray], FloatArray],
    targets: FloatArray,
    low: FloatArray,
    high: FloatArray,
) -> FloatArray:
    """Return the least whole numbers from ``low`` to ``high`` that reach the target log-odds."""
    while (is_open := high - low > 2e-16 * high).any():
        middle = np.floor((low + high) / 2)
        reaches = log_odds(middle) >= targets
        high = np.where(reaches & is_open, middle, high)
        low = np.where(reaches, low, np.minimum(middle + 1, high))
    return high


def binomial_quantile(trials: FloatArray, p: float, log_odds: FloatArray) -> FloatArray:
    """Return a quantile for each number of trials."""
    means = trials * p
    variances = means * (1 - p)
    is_normal = is_nearly_normal(means, variances)
    result = np.empty(len(trials))
    z = normal_scores(log_odds[is_normal])
    result[is_normal] = nearly_normal_quantile(means[is_normal], variances[is_normal], z)

    trials = trials[~is_normal]
    targets = log_odds[~is_normal]
    # By Bernstein's inequality, the quantile is at most this far from the mean.
    rarities = np.logaddexp(0, np.abs(targets))
    reach = np.sqrt(2 * rarities * variances[~is_normal]) + rarities
    low = np.maximum(np.floor(trials * p - reach), 0)
    high = np.minimum(np.ceil(trials * p + reach), trials)

    def odds_at(numbers: FloatArray) -> FloatArray:
        cdf, sf = beta_tails(numbers, trials - numbers, p, 1 - p)
        return np.log(cdf) - np.log(sf)

    result[~is_normal] = least_reaching(odds_at, targets, low, high)
    return result


def normal_scores(log_odds: FloatArray) -> FloatArray:
    """Return the standard normal quantiles at these log-odds."""
    return np.copysign(special.ndtri_exp(special.log_expit(-np.abs(log_odds))), log_odds)


def poisson_draws(means: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return one draw for each mean."""
    is_large = means > _MOST_DRAWN_VARIANCE
    if not is_large.any():
        return np.asarray(rng.poisson(means), float)
    draws = np.asarray(rng.poisson(np.where(is_large, 0, means)), float)
    large = means[is_large]
    draws[is_large] = nearly_normal_quantile(large, large, rng.standard_normal(len(large)))
    return draws


def binomial_draws(trials: FloatArray, p: float, rng: np.random.Generator) -> FloatArray:
    """Return one draw for each number of trials."""
    is_large = (trials * p * (1 - p) > _MOST_DRAWN_VARIANCE) | (trials > _MOST_TRIALS)
    draws = rng.binomial(np.where(is_large, 0, trials).astype(np.int64), p).astype(float)
    if is_large.any():
        with np.errstate(all="ignore"):
            log_odds = rng.logistic(size=is_large.sum())
            draws[is_large] = binomial_quantile(trials[is_large], p, log_odds)
    return draws
