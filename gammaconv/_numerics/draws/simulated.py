"""Weighted draws of whole years, for annual terms that no lattice can hold.

A line's claims are ranked by how remarkable they are. A year draws its count and its few most
remarkable claims, and takes the sum of the others from their first three moments. So a million
claims cost no more than a hundred.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gammaconv._numerics.draws.outcomes import Annual, DrawnLine, ratio, settled
from gammaconv._numerics.draws.weighted import Draws, tail_chances, weighted_draws
from gammaconv._support.types import FloatArray

# Claims of a year that are drawn one by one.
_SINGLY = 32
# Counts whose probabilities are tabulated, at most. Beyond that, neighbours are pooled.
_COUNTS = 20_000
# The log-odds of the least and the greatest count that are drawn: a chance of 1e-15.
_RAREST = 34.5
# Claims above this are never among the ordinary ones, and their cubes would overflow.
_HUGE = 1e100


def simulated_years(
    lines: Sequence[DrawnLine], annuals: Sequence[Annual], size: int, seed: int
) -> Draws:
    """Return the sums of ``size`` years, laid out as the amounts of a `DrawnLine`."""
    samplers = [_LineSampler(line) for line in lines]
    ends = np.cumsum([sampler.n_factors for sampler in samplers])

    def rows_at(odds: FloatArray) -> FloatArray:
        pairs = zip(samplers, np.split(odds, ends[:-1], axis=1), strict=True)
        return np.dstack([sampler.sums(share) for sampler, share in pairs])

    def sizes(rows: FloatArray) -> FloatArray:
        totals, parts = settled(rows, annuals)
        return np.column_stack([parts, totals])

    return weighted_draws(rows_at, int(ends[-1]), size, sizes, seed)


class _LineSampler:
    """A line's sums, as a function of independent factors."""

    def __init__(self, line: DrawnLine) -> None:
        least, most = line.counts.quantile(np.array([-_RAREST, _RAREST]))
        self.counts = np.unique(np.round(np.geomspace(1 + least, 1 + most, _COUNTS) - 1))
        self.count_odds = line.counts.log_odds(self.counts[:-1])
        self.singly = int(np.clip(most, 1, _SINGLY))
        self.n_factors = 2 + self.singly + line.amounts.shape[1]

        # A claim is remarkable if it is rare in its size, or in what it adds to any one sum. The
        # most remarkable go by size alone, which makes a large year a smooth function.
        single_share = min(_SINGLY / max(line.counts.mean, 1), 0.9)
        totals = line.amounts.sum(axis=2)
        columns = [totals.sum(axis=1), *totals.T]
        ranks = np.min([tail_chances(column, line.weights) for column in columns], axis=0)
        order = np.lexsort((-columns[0], np.maximum(ranks, single_share / len(columns))))
        self.amounts = line.amounts[order]
        weights = line.weights[order]
        self.ends = weights.cumsum()[:-1]
        self.rest = _Rest(self.amounts, weights, int(np.searchsorted(self.ends, single_share)))

    def sums(self, odds: FloatArray) -> FloatArray:
        """Return the sums of a year for each row of log-odds."""
        for_count, for_last, for_claims, for_rest = np.split(odds, [1, 2, 2 + self.singly], axis=1)
        counts = self.counts[np.searchsorted(self.count_odds, for_count[:, 0])]
        singly = np.minimum(counts, self.singly)
        others = counts - singly
        # The place in the table of the last single claim is an order statistic. Each claim before
        # it is at the largest of the uniform numbers that are left below.
        chances = special.expit(-for_last[:, 0])
        places = special.betaincinv(np.maximum(singly, 1), others + 1, chances)
        sums = np.zeros((len(odds), *self.amounts.shape[1:]))
        has_rest = others > 0
        rows = np.searchsorted(self.ends, places[has_rest])
        sums[has_rest] = self.rest.sums(
            rows, places[has_rest], others[has_rest], for_rest[has_rest]
        )
        for rank in range(self.singly, 0, -1):
            earlier = np.flatnonzero(singly > rank)
            present = np.flatnonzero(singly >= rank)
            places[earlier] *= (1 + np.exp(for_claims[earlier, rank - 1])) ** (-1 / rank)
            sums[present] += self.amounts.take(np.searchsorted(self.ends, places[present]), axis=0)
        return sums


class _Rest:
    """Sums of many claims from beyond some place in a table, which is usually at the row ``usual``.

    Each of a claim's totals gets its own three moments there. How they vary together, and how the
    parts follow them, is taken from the usual place.
    """

    def __init__(self, amounts: FloatArray, weights: FloatArray, usual: int) -> None:
        totals = np.minimum(amounts.sum(axis=2), _HUGE)
        #: For each row and total: the parts, then the total to the powers 0 to 3.
        self.terms = np.dstack([amounts, totals[:, :, None] ** np.arange(4)])
        self.later = np.cumsum((weights[:, None, None] * self.terms)[::-1], axis=0)[::-1]

        weights = weights[usual:] / weights[usual:].sum()
        amounts = amounts[usual:]
        totals = totals[usual:]
        means = weights @ totals
        deviations = np.sqrt(weights @ (totals - means) ** 2)
        standard = ratio(totals - means, np.where(deviations > 1e-8 * means, deviations, 0.0))
        correlations = (weights * standard.T) @ standard
        np.fill_diagonal(correlations, 1.0)
        roots, vectors = np.linalg.eigh(correlations)
        self.mixing = (vectors * np.sqrt(np.maximum(roots, 0))).T[::-1]
        # What the parts hold beyond their usual shares of a total, in units of its mean.
        shares = ratio(np.tensordot(weights, amounts, 1), means[:, None])
        surplus = ratio(amounts - shares * totals[:, :, None], means[:, None])
        inverse = np.linalg.pinv(correlations, 1e-6)
        self.slopes = np.tensordot(inverse @ (weights * standard.T), surplus, 1)

    def sums(
        self, rows: np.ndarray, places: FloatArray, counts: FloatArray, odds: FloatArray
    ) -> FloatArray:
        """Return the sums of so many claims from beyond these places, which lie in these rows."""
        later = self.later[rows]
        passed = np.maximum(later[:, :1, -4:-3] - (1 - places[:, None, None]), 0.0)
        later -= passed * self.terms[rows]
        moments = ratio(later, later[:, :, -4:-3])
        parts = moments[:, :, :-4]
        mean, second, third = np.moveaxis(moments[:, :, -3:], 2, 0)
        deviation = np.sqrt(np.maximum(second - mean**2, 0.0))
        roots = np.sqrt(counts)[:, None]
        skewness = ratio(third - 3 * mean * deviation**2 - mean**3, deviation**3 * roots)
        normals = special.ndtri_exp(special.log_expit(odds)) @ self.mixing
        scores = (normals + np.clip(skewness, -2, 2) / 6 * (normals**2 - 1)) / roots
        averages = parts * (1 + ratio(deviation, mean) * scores)[:, :, None]
        averages += mean[:, :, None] * np.tensordot(scores, self.slopes, 1)
        return counts[:, None, None] * np.maximum(averages, 0.0)
