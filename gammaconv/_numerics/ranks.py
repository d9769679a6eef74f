"""Rank correlations and joint tails of all pairs of columns, from a stream of draws.

The draws come in blocks, one row a column, so the memory is that of a few matrices of all pairs.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import TINY, Evaluator
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.blocks import LARGE
from gammaconv._support.progress import progress_bar, tracked
from gammaconv._support.types import FloatArray

#: Maps a count to that many independent draws, shape ``(dim, count)``.
Stream = Callable[[int], FloatArray]

#: The errors that are promised.
RANK_ERROR = 0.005
TAIL_ERROR = 0.01
#: The standard errors that such an error stands for, at least.
SIGMAS = 4.0
# A rank correlation's standard error is at most this, over the root of the number of draws.
_SPREAD = 1.1
# Ranks within a block of so many draws bias Spearman's rho by less than 1e-3, and mostly far less.
_LEAST_BLOCK = 1024
#: The quantiles that stand for a law whose cdf is needed to 1e-3 only.
POOL = 4096
# The places among as many sorted draws at which their cdf is put right.
_KNOTS = np.unique((special.expit(np.linspace(-6, 6, 31)) * POOL).astype(np.intp))
# Rounds of weighted draws, at least and at most.
_LEAST_ROUNDS = 10
_MOST_ROUNDS = 128


def block_length(dim: int) -> int:
    """Return the number of draws in a block: never so many that a pool would come round again."""
    return int(np.clip(LARGE // dim, _LEAST_BLOCK, POOL))


def rank_correlations(stream: Stream, dim: int, method: str) -> FloatArray:
    """Return Spearman's rho with mid-ranks or Kendall's tau-b; nan for a constant column."""
    # Among many pairs, the largest error is more standard errors.
    sigmas = max(SIGMAS, -special.ndtri(0.02 / dim**2))
    length = block_length(dim)
    count = int((sigmas * _SPREAD / RANK_ERROR) ** 2 / length) + 1
    scores = _ranks if method == "spearman" else _signs
    gram = np.zeros((dim, dim))
    for _ in tracked(range(count), "Ranking"):
        values = scores(stream(length))
        gram += values @ values.T
    deviations = np.sqrt(np.diag(gram))
    gram /= np.outer(deviations, deviations)
    np.fill_diagonal(gram, np.round(np.diag(gram)))
    return np.clip(gram, -1, 1, out=gram)


def _signs(draws: FloatArray) -> np.ndarray:
    """Return the sign of each draw less the next."""
    before = draws[:, :-1]
    after = draws[:, 1:]
    return np.subtract(before > after, before < after, dtype=np.float32)


def _ranks(draws: FloatArray) -> np.ndarray:
    """Return each column's mid-ranks, less their mean."""
    ranks = np.empty(draws.shape, np.float32)
    untied = np.arange(draws.shape[1], dtype=np.float32) - (draws.shape[1] - 1) / 2
    for row, values in zip(ranks, draws, strict=True):
        order = values.argsort()
        ordered = values[order]
        is_new = ordered[1:] != ordered[:-1]
        if is_new.all():
            row[order] = untied
        else:
            ends = np.flatnonzero(np.concatenate([[True], is_new, [True]]))
            row[order] = np.repeat((untied[ends[:-1]] + untied[ends[1:] - 1]) / 2, np.diff(ends))
    return ranks


def pool(law: Evaluator, draws: FloatArray) -> FloatArray:
    """Return `POOL` ascending values at even steps of probability, from as many draws.

    The true cdf at a few of the draws takes out nearly all their noise, far faster than quantiles.
    """
    draws = np.sort(draws)
    knots = np.unique(draws[_KNOTS])
    levels = law.probability(knots, upper=False)
    # A point mass, such as that of the zeros, ends at the last draw that has its value.
    ends = draws.searchsorted(knots, side="right") - 0.5
    places = np.interp((np.arange(POOL) + 0.5) / POOL, [0, *levels, 1], [-0.5, *ends, POOL - 0.5])
    return draws[places.round().clip(0, POOL - 1).astype(np.intp)]


class Exceedances:
    """Each column's chance that a shared value, plus a draw from its pool, exceeds a quantile."""

    def __init__(self, pools: FloatArray, quantiles: FloatArray) -> None:
        # Entry k of a table is for a gap of k - 1 to k steps, and the last for any larger one.
        widest = np.minimum(pools[:, -1], quantiles)
        self.quantiles = quantiles
        self.steps = np.maximum(widest / (POOL - 2), TINY)
        self.tables = np.empty(pools.shape, np.float32)
        for table, pool, step in zip(self.tables, pools, self.steps, strict=True):
            table[:] = 1 - pool.searchsorted((np.arange(POOL) - 0.5) * step) / POOL

    def __call__(self, shared: FloatArray) -> np.ndarray:
        """Return the chances in single precision, for values of shape ``(dim, count)``."""
        chances = np.empty(shared.shape, np.float32)
        for column, values in enumerate(shared):
            places = (self.quantiles[column] - values) / self.steps[column] + 1
            chances[column] = self.tables[column].take(places.clip(0, POOL - 1).astype(np.intp))
        return chances


def mean_of_rounds(
    one_round: Callable[[int], FloatArray], tails: FloatArray, least: float
) -> FloatArray:
    """Return the mean of independent estimates of the chance that both columns of a pair exceed.

    There are ``least`` rounds, or enough for `TAIL_ERROR` in units of the columns' own ``tails``.
    """
    sums, squares = np.zeros((2, len(tails), len(tails)))
    units = np.where(tails > 0, tails, np.inf)
    count = 0
    needed = max(least, _LEAST_ROUNDS)
    with progress_bar("Drawing tails", None) as report:
        while count < min(needed, _MOST_ROUNDS):
            both = one_round(count)
            np.fill_diagonal(both, 0)
            sums += both
            squares += both * both
            count += 1
            if count >= _LEAST_ROUNDS:
                variances = (squares - sums * sums / count).max(axis=1) / (count - 1) / units**2
                needed = max(least, SIGMAS**2 * variances.max() / TAIL_ERROR**2)
            report(count / min(max(needed, count), _MOST_ROUNDS))
    if needed > count:
        warn(
            f"tail_dependence may be off by {min(TAIL_ERROR * np.sqrt(needed / count), 1):.2g} at "
            "this level in so many columns; lower level, or take a marginal of up to 16 columns",
            AccuracyWarning,
        )
    return sums / count
