"""The point masses of a sum of payments: the years in which every claim pays a fixed amount."""

import numpy as np

from gammaconv._numerics.counts import Piece
from gammaconv._numerics.evaluator import UNDERFLOW, merged
from gammaconv._numerics.grid.payment import Parts, Payment
from gammaconv._support.types import FloatArray

# Positions, and the logarithms of their probabilities.
Masses = tuple[FloatArray, FloatArray]

# Where there are several fixed amounts, only the likeliest masses are listed. Of two lists in
# order of probability, those entries are added up whose ranks have at most this product.
_MOST_RANKS = 4000
# The claims with several fixed amounts that are added up, at most, and the log of a mass of theirs
# that is of no account.
_MOST_CLAIMS = 200
_NEGLIGIBLE = -25.0
# An amount of a table counts as fixed from this probability on. The others act as a density.
_LEAST_SHARE = 1e-3


def fixed_amounts(payment: Payment) -> Masses:
    """Return the amounts that a payment is likely enough to be exactly."""
    amounts, logs = payment.point_masses()
    is_fixed = (logs > np.log(_LEAST_SHARE)) | (amounts == payment.most) | (len(amounts) < 100)
    return amounts[is_fixed], logs[is_fixed]


def point_masses(parts: Parts) -> Masses:
    """Return the ascending values with a probability of their own, and its logarithms."""
    total = np.zeros(1), np.zeros(1)
    for counts, payment in parts:
        total = _convolve(total, _of_sum(counts, fixed_amounts(payment)))
    return total


def _of_sum(counts: Piece, claim: Masses) -> Masses:
    positions, logs = claim
    log_share = min(np.logaddexp.reduce(logs, initial=-np.inf), 0.0)
    log_all_fixed = counts.cgf(np.float64(log_share))
    log_none = counts.log_pmf(np.zeros(1))
    if not len(positions) or log_all_fixed < UNDERFLOW:
        return np.zeros(1)[log_none > -np.inf], log_none[log_none > -np.inf]
    # The number of claims, given that all of them pay fixed amounts.
    fewest, most = counts.tilted(log_share).likely()
    numbers = np.arange(
        fewest, min(most, fewest + 1e7 if len(positions) == 1 else _MOST_CLAIMS) + 1
    )
    weights = counts.log_pmf(numbers) + numbers * log_share
    numbers = numbers[weights > UNDERFLOW]
    weights = weights[weights > UNDERFLOW]
    if len(positions) == 1 or not len(numbers):
        return numbers * positions[0], weights
    power = (np.zeros(1), np.zeros(1))
    terms = []
    for number in range(int(numbers[-1]) + 1):
        terms += [(power[0], power[1] + weight) for weight in weights[numbers == number]]
        if number > 3 and power[1].max() + weights[numbers >= number].max() < _NEGLIGIBLE:
            break
        power = _convolve(power, (positions, logs - log_share))
    return merged(*np.hstack([np.empty((2, 0)), *terms]))


def _convolve(first: Masses, second: Masses) -> Masses:
    ranked = [np.argsort(-logs) for _, logs in (first, second)]
    partners = np.full(len(ranked[0]), len(ranked[1]))
    if min(map(len, ranked)) > 1:
        partners = np.minimum(partners, _MOST_RANKS // np.arange(1, len(partners) + 1))
    repeated = np.repeat(ranked[0], partners)
    other = ranked[1][np.arange(partners.sum()) - np.repeat(partners.cumsum() - partners, partners)]
    return merged(first[0][repeated] + second[0][other], first[1][repeated] + second[1][other])
