"""The point masses of a sum of payments: the years in which every claim pays a fixed amount."""

from collections.abc import Sequence

import numpy as np

from gammaconv._numerics.counts import Counts
from gammaconv._numerics.grid.payment import UNDERFLOW, Payment
from gammaconv._support.types import FloatArray

# Positions, and the logarithms of their probabilities.
Masses = tuple[FloatArray, FloatArray]

# Where there are several fixed amounts, only the likeliest masses are listed: at most so many on
# each side of a convolution, within this logarithm of the largest.
_MOST, _LOG_RANGE = 1000, 50.0


def point_masses(parts: Sequence[tuple[Counts, Payment]]) -> Masses:
    """Return the ascending values with a probability of their own, and its logarithms."""
    total = np.zeros(1), np.zeros(1)
    for counts, payment in parts:
        total = _convolve(total, _of_sum(counts, payment.point_masses))
    return total


def _of_sum(counts: Counts, claim: Masses) -> Masses:
    positions, logs = claim
    log_share = np.minimum(np.logaddexp.reduce(logs, initial=-np.inf), 0.0)
    log_all_fixed = counts.cgf(log_share)
    if not len(positions) or log_all_fixed < UNDERFLOW:
        log_none = np.atleast_1d(counts.cgf(np.float64(-np.inf)))
        return np.zeros(1)[log_none > -np.inf], log_none[log_none > -np.inf]
    # The number of claims, given that all of them pay fixed amounts.
    fixed = counts.with_mean(float(counts.slope(log_share)))
    reach = 40 * np.sqrt(fixed.variance) + 750 * (1 + max(fixed.contagion, 0) * fixed.mean)
    numbers = np.arange(int(max(fixed.mean - reach, 0)), int(min(fixed.mean + reach, 1e7)) + 1)
    weights = log_all_fixed + fixed.frozen().logpmf(numbers)
    numbers, weights = numbers[weights > UNDERFLOW], weights[weights > UNDERFLOW]
    if len(positions) == 1:
        return numbers * positions[0], weights
    power, terms = (np.zeros(1), np.zeros(1)), []
    for number in range(numbers[weights > weights.max() - _LOG_RANGE][-1] + 1):
        terms += [(power[0], power[1] + weight) for weight in weights[numbers == number]]
        power = _convolve(power, (positions, logs - log_share))
    return _merged(*(np.concatenate(column) for column in zip(*terms, strict=True)))


def _convolve(first: Masses, second: Masses) -> Masses:
    if min(len(first[0]), len(second[0])) > 1:
        first, second = _likeliest(first), _likeliest(second)
    return _merged(*(np.add.outer(a, b).ravel() for a, b in zip(first, second, strict=True)))


def _likeliest(masses: Masses) -> Masses:
    kept = np.argsort(masses[1])[-_MOST:]
    kept = kept[masses[1][kept] > masses[1].max() - _LOG_RANGE]
    return masses[0][kept], masses[1][kept]


def _merged(positions: FloatArray, logs: FloatArray) -> Masses:
    """Sort the masses, and add those whose positions differ only by rounding."""
    order = np.argsort(positions)
    positions, logs = positions[order], logs[order]
    firsts = np.flatnonzero(np.diff(positions, prepend=-1) > 1e-13 * positions)
    return positions[firsts], np.logaddexp.reduceat(logs, firsts) if len(logs) else logs
