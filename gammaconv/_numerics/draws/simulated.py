"""Weighted draws of whole years, for annual terms that no lattice can hold.

A line's claims are ranked by how remarkable they are. A year draws its count and its few most
remarkable claims, and takes the sum of the others from their first three moments. So a million
claims cost no more than a hundred.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from gammaconv._numerics.draws.outcomes import Annual, Line, ratio, settled
from gammaconv._numerics.draws.weighted import Draws, weighted_draws
from gammaconv._support.types import FloatArray

# Claims of a year that are drawn one by one.
_SINGLY = 32
# Counts whose probabilities are tabulated, at most. Beyond that, neighbours are pooled.
_COUNTS = 20_000


def simulated_years(
    lines: Sequence[Line], annuals: Sequence[Annual], size: int, seed: int
) -> Draws:
    """Return the sums of ``size`` years, laid out as the amounts of a `Line`."""
    samplers = [_Sampler(line) for line in lines]
    ends = np.cumsum([sampler.n_factors for sampler in samplers])

    def rows_at(odds: FloatArray) -> FloatArray:
        pairs = zip(samplers, np.split(odds, ends[:-1], axis=1), strict=True)
        return np.dstack([sampler.sums(own) for sampler, own in pairs])

    def sizes(rows: FloatArray) -> FloatArray:
        return settled(rows, annuals)[0][:, None]

    return weighted_draws(rows_at, int(ends[-1]), size, sizes, seed)


class _Sampler:
    """A line's sums, as a function of independent factors."""

    def __init__(self, line: Line) -> None:
        law = line.counts.frozen()
        least, most = max(law.ppf(1e-15), 0), max(law.isf(1e-15), 0)
        self.counts = np.unique(np.round(np.geomspace(1 + least, 1 + most, _COUNTS) - 1))
        self.count_odds = np.log(law.cdf(self.counts[:-1])) - np.log(law.sf(self.counts[:-1]))
        self.singly = int(np.clip(most, 1, _SINGLY))

        single_share = min(_SINGLY / max(line.counts.mean, 1), 0.9)
        # Those that are drawn singly as a rule go by size, which makes a year a smooth function.
        ranks = np.maximum(_ranks(line), single_share / (1 + line.amounts.shape[1]))
        order = np.lexsort((-line.amounts.sum(axis=(1, 2)), ranks))
        weights, self.shape = line.weights[order], line.amounts.shape[1:]
        self.amounts = line.amounts[order].reshape(len(order), -1)
        self.ends = weights.cumsum()[:-1]
        #: The weight and the weighted amounts of all rows from each one on.
        self.later = np.cumsum(weights[::-1])[::-1]
        self.later_amounts = np.cumsum((weights[:, None] * self.amounts)[::-1], axis=0)[::-1]
        usual = np.searchsorted(self.ends, single_share)
        self._describe_rest(weights[usual:] / self.later[usual], line.amounts[order[usual:]])
        self.n_factors = 2 + self.singly + self.shape[0]

    def _describe_rest(self, weights: FloatArray, amounts: FloatArray) -> None:
        """Find how the ordinary claims' totals vary together, and how each part follows them."""
        flat = amounts.reshape(len(weights), -1)
        relative = ratio(flat, weights @ flat) - 1
        totals = amounts.sum(axis=2)
        centred = ratio(totals, weights @ totals) - ((weights @ totals) > 0)
        standard = ratio(centred, np.sqrt(weights @ centred**2 + 1e-16))
        correlations = (weights * standard.T) @ standard
        roots, vectors = np.linalg.eigh(correlations)
        self.mixing = (vectors * np.sqrt(np.maximum(roots, 0))).T[::-1]
        self.skewness = weights @ standard**3
        self.slopes = np.linalg.pinv(correlations, 1e-6) @ (weights * standard.T) @ relative

    def sums(self, odds: FloatArray) -> FloatArray:
        """Return the sums of a year for each row of log-odds."""
        for_count, for_last, for_claims, for_rest = np.split(odds, [1, 2, 2 + self.singly], axis=1)
        counts = self.counts[np.searchsorted(self.count_odds, for_count[:, 0])]
        singly = np.minimum(counts, self.singly)
        others = counts - singly
        # The uniform number of the last single claim is an order statistic. Each claim before it is
        # the largest of the uniform numbers that are left below.
        places = special.betaincinv(
            np.maximum(singly, 1), others + 1, special.expit(-for_last[:, 0])
        )
        sums = self._rest(places, others, for_rest)
        for rank in range(self.singly, 0, -1):
            steps = np.exp(special.log_expit(-for_claims[:, rank - 1]) / rank)
            places = np.where(rank < singly, places * steps, places)
            sums += self.amounts[np.searchsorted(self.ends, places)] * (rank <= singly)[:, None]
        return sums.reshape(-1, *self.shape)

    def _rest(self, places: FloatArray, counts: FloatArray, odds: FloatArray) -> FloatArray:
        """Return the sums of so many claims from beyond these places in the table."""
        at = np.searchsorted(self.ends, places)
        # Only a part of the row at the place itself lies beyond it.
        passed = np.maximum(self.later[at] - (1 - places), 0.0)[:, None]
        means = ratio(self.later_amounts[at] - passed * self.amounts[at], 1 - places[:, None])
        roots = np.sqrt(np.maximum(counts, 1))[:, None]
        normals = special.ndtri_exp(special.log_expit(odds)) @ self.mixing
        skewed = normals + np.clip(self.skewness / roots, -1, 1) / 6 * (normals**2 - 1)
        return counts[:, None] * np.maximum(means * (1 + skewed @ self.slopes / roots), 0.0)


def _ranks(line: Line) -> FloatArray:
    """Return the least, over a claim's totals, of the chance of another as large."""
    totals = line.amounts.sum(axis=2)
    ranks = np.full(len(totals), np.inf)
    for column in (totals.sum(axis=1), *totals.T):
        _, places = np.unique(-column, return_inverse=True)
        ranks = np.minimum(ranks, np.bincount(places, line.weights).cumsum()[places])
    return ranks
