"""Draws of a function of independent factors, in which rare and large outcomes are common.

A factor is given by the log-odds of its own uniform number. Half of the draws are plain Sobol
points. In each of the others, one factor comes from a proposal that favours the levels at which it
alone makes an outcome large. That mixture has a closed density, whose inverse is the weight.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.types import FloatArray

#: The draws fall into this many batches, whose disagreement shows the error of the whole.
BATCHES = 8
# The error is stated as this many standard errors of the batches' mean.
_STANDARD_ERRORS = 3.0
_PLAIN_SHARE = 0.5
# Each factor is tried alone at these log-odds, and its proposal is constant between these.
_PROBES, _EDGES = np.arange(-16.0, 32.5), np.arange(-16.0, 32.01, 1 / 32)
# Each factor of e in an outcome's rarity gets about as many draws, up to about this many factors.
_TAPER = 8.0
_BITS = 30
# The sizes of a table, in the order in which they are tried, and the most numbers that it holds.
_SIZES, _MOST_NUMBERS = (1 << 16, 1 << 18, 1 << 20), 1 << 25
# Values with a smaller chance of being exceeded than this are near the end of the draws' reach.
_FAR = 1e-10

#: From an array with one row a draw, to another.
RowFunction = Callable[[FloatArray], FloatArray]


class Draws(NamedTuple):
    """Rows, with weights that add up to 1."""

    rows: FloatArray
    weights: FloatArray
    #: Where each batch but the first starts. None if the table is the law itself.
    starts: tuple[int, ...] | None = None

    def batches(self) -> Iterator["Draws"]:
        """Yield `BATCHES` smaller tables of the same law."""
        if self.starts is None:
            yield from [self] * BATCHES
            return
        for start, stop in zip((0, *self.starts), (*self.starts, None), strict=True):
            weights = self.weights[start:stop]
            yield Draws(self.rows[start:stop], weights / weights.sum())


def in_batches(rows: FloatArray, weights: FloatArray, lengths: Sequence[int] = ()) -> Draws:
    """Return the table, less its rows of nan, which stand for outcomes that are not counted.

    The batches have these ``lengths``, or else equal ones. A single batch is the law itself.
    """
    is_counted = ~np.isnan(rows.reshape(len(rows), -1)[:, 0])
    ends = is_counted.cumsum()[np.cumsum(lengths or [len(rows) // BATCHES] * BATCHES) - 1]
    if not np.diff(ends, prepend=0).all():
        raise ValueError(
            "above is too far out: hardly any of the drawn claims exceeds it; give a lower one"
        )
    weights = weights[is_counted]
    return Draws(rows[is_counted], weights / weights.sum(), tuple(ends[:-1].tolist()) or None)


def sizes_to_try(width: int) -> list[int]:
    """Return growing numbers of draws, for rows of this width."""
    return [_SIZES[0], *(size for size in _SIZES[1:] if size * width <= _MOST_NUMBERS)]


def far_shares(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Return the share of each column's mean that comes from the end of the draws' reach."""
    shares = np.zeros(values.shape[1])
    for at, column in enumerate(values.T):
        order = np.argsort(-column)
        means = (weights * column)[order]
        # A column that is all but always zero has no tail to speak of.
        if weights @ (column > 0) > np.sqrt(_FAR) and means.any():
            shares[at] = means[weights[order].cumsum() < _FAR].sum() / means.sum()
    return shares


def noise(figures: FloatArray) -> FloatArray:
    """Return a bound on the error of the whole table's figures, from each batch's on axis 0."""
    return _STANDARD_ERRORS * figures.std(axis=0, ddof=1) / np.sqrt(len(figures))


def weighted_draws(
    rows_at: RowFunction, n_factors: int, size: int, sizes: RowFunction, seed: int = 0
) -> Draws:
    """Return ``size`` draws, a power of two, of ``rows_at(log-odds of the factors)``.

    The draws reach far into the upper tail of each column of ``sizes(rows)``.
    """
    from scipy.stats import qmc

    ratios = _proposal(rows_at, n_factors, sizes)
    share = 1 - _PLAIN_SHARE if ratios.any() else 0.0
    ends = np.append(0.0, (ratios * _chances(_EDGES)).cumsum())
    sobol = qmc.Sobol(1 + n_factors, bits=_BITS, rng=seed)
    length = min(size, 1 << int(np.log2(LARGE / (1 + n_factors))))
    rows, weights = [], []
    for _ in range(size // length):
        points = sobol.random(length) + 2.0 ** -(_BITS + 1)
        odds = np.asfortranarray(np.log(points[:, 1:] / (1 - points[:, 1:])))
        # The first coordinate picks both the factor and its level, so each is evenly covered.
        raised = np.flatnonzero(points[:, 0] < share)
        places = np.interp(points[raised, 0] / share * ends[-1], ends, np.arange(len(ends)))
        factors, within = np.divmod(places, ratios.shape[1])
        odds[raised, factors.astype(np.intp)] = _within_cells(within)
        rows.append(rows_at(odds))
        weights.append(1 / (1 - share + share * _ratios_at(ratios, odds)))
    return in_batches(np.concatenate(rows), np.concatenate(weights))


def _chances(edges: FloatArray) -> FloatArray:
    """Return the probability of the log-odds between each two edges."""
    return -np.diff(special.expit(-edges))


def _within_cells(places: FloatArray) -> FloatArray:
    """Return the log-odds that cut off these fractions of the cells' probabilities."""
    cells, fractions = np.divmod(places, 1)
    cells = cells.astype(np.intp)
    return -special.logit(special.expit(-_EDGES)[cells] - fractions * _chances(_EDGES)[cells])


def _ratios_at(ratios: FloatArray, odds: FloatArray) -> FloatArray:
    """Return the proposal's density over the law's, at each row of log-odds."""
    total, width = np.zeros(len(odds)), _EDGES[1] - _EDGES[0]
    for own, column in zip(np.pad(ratios, ((0, 0), (1, 1))), odds.T, strict=True):
        total += own.take(((column - _EDGES[0]) / width + 1).astype(np.intp), mode="clip")
    return total


def _proposal(rows_at: RowFunction, n_factors: int, sizes: RowFunction) -> FloatArray:
    """Return each factor's part of the proposal's density over the law's, in each cell.

    A probe moves one factor and leaves the others at their medians. Since one large factor makes
    most large outcomes, the chances of the probes beyond an outcome tell how rare it is.
    """
    found = []
    for block in blocks(n_factors, len(_PROBES) * n_factors, LARGE):
        moved = np.eye(block.stop - block.start, n_factors, block.start)
        found.append(sizes(rows_at(np.kron(moved, _PROBES[:, None]))))
    outcomes = np.concatenate(found)
    is_counted = ~np.isnan(outcomes[:, 0])
    chances = np.tile(_chances(np.append(_PROBES, _PROBES[-1] + 1) - 0.5), n_factors)[is_counted]
    counted = min(chances.sum(), 1.0)
    interest = np.zeros(len(outcomes))
    for column in outcomes[is_counted].T:
        _, ranks = np.unique(-column, return_inverse=True)
        tails = np.minimum(np.bincount(ranks, chances).cumsum()[ranks] / counted, 1.0)
        interest[is_counted] += 1 / (counted * tails * (1 - np.log(tails) / _TAPER) ** 2) - 1
    # A smooth proposal keeps the advantage of Sobol points.
    logs, middles = np.log1p(interest).reshape(n_factors, -1), (_EDGES[1:] + _EDGES[:-1]) / 2
    ratios = np.expm1([np.interp(middles, _PROBES, own) for own in logs])
    return ratios / ((ratios @ _chances(_EDGES)).sum() or 1.0)
