"""Heavy tails: along each ray, the largest rows give way to weighted rows on a fitted Pareto tail.

A sample stops at its largest row, and more often than not it stops short. With the rows that it
lacks put back, the fit finds atoms for them as for any others: a ladder of ever larger scales and
ever smaller shapes, which is a power law as far as it goes. The total's ray is treated like the
columns', and so decides how much of their tails they share.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._support.types import FloatArray
from gammaconv.estimation._default.plan import REACH, Plan
from gammaconv.estimation._rows.pareto import fit_pareto

# The excess over a ray's threshold is counted in bins of this width in log(1 + excess / median).
_WIDTH, _BINS = 0.1, 160
# The share of a tail that is replaced. The rest has rows enough to speak for itself.
_REPLACED = 0.25
# The new rows reach this many times further into the tail than the sample does, in this many steps.
_RARER, _STEPS = 3000, 64
# They stop sooner if they would raise the mean by more than this many standard errors: the nearer a
# tail comes to having no mean, the more a model would be all assumption.
_MEAN_ERRORS = 2.0
# Each ray's tail is fitted alone, so they disagree. A fit may miss this share of what one adds.
_SLACK = 0.1
# Shapes of the Gamma laws whose tails could pass for heavy ones.
_SHAPES = np.geomspace(0.002, 1, 40)[:, None]


class Tails(NamedTuple):
    """For each ray, what is assumed beyond its rows."""

    xi: FloatArray  # one over the index, or 0 if the tail is not heavy
    shares: (
        FloatArray  # (n_rays, steps): falling shares of all rows, and 0 past the extension's end
    )
    amounts: FloatArray  # the same shape: the projections that those shares exceed

    def of_columns(self, plan: Plan) -> "Tails":
        """Return the tails of the columns and last of the total, in the data's units."""
        rays = np.append(np.arange(len(plan.units)), -1)
        units, shifts = (np.append(each, each.sum())[:, None] for each in (plan.units, plan.shifts))
        return Tails(self.xi[rays], self.shares[rays], self.amounts[rays] * units + shifts)


class Extension(NamedTuple):
    """The tails, where they end, and the share that they add to the rays' transforms."""

    tails: Tails
    tops: FloatArray  # (n_rays,)
    change: FloatArray  # (n_rays, order)
    slack: FloatArray  # (n_rays, order, order)


def count_excess(plan: Plan, projections: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Return the weight and the weighted excess in each bin, shape (2, n_rays, bins)."""
    assert plan.thresholds is not None
    start, median = plan.thresholds
    ray, row = np.nonzero(projections > start[:, None])
    excess = projections[ray, row] - start[ray]
    bins = np.minimum(np.log1p(excess / median[ray]) / _WIDTH, _BINS - 1).astype(int) + _BINS * ray
    counts = np.ones(len(row)) if weights is None else weights[row]
    sums = [np.bincount(bins, terms, _BINS * len(start)) for terms in (counts, counts * excess)]
    return np.reshape(sums, (2, -1, _BINS))


def extend(
    plan: Plan, bins: FloatArray, n_rows: float, exponents: FloatArray, errors: FloatArray
) -> Extension:
    """Fit each ray's tail to its ``bins``, which count rows; ``errors`` are those of the means."""
    assert plan.thresholds is not None
    (start, median), dim = plan.thresholds, len(plan.units)
    counts, sums = bins[:, :, bins[0].any(axis=0) | (np.arange(_BINS) == 0)]
    excess = sums / np.where(counts, counts, 1)
    pareto, evidence = fit_pareto(excess, counts, counts, median, plan.belief)
    is_heavy = pareto.is_heavy & (evidence >= _gamma_evidence(start, excess, counts, n_rows))

    # What goes: the top of each heavy tail. What comes: rows at equal steps in -log sf.
    replaced = _REPLACED * counts.sum(axis=1, keepdims=True)
    larger = counts[:, ::-1].cumsum(axis=1)[:, ::-1] - counts
    removed = np.clip(replaced - larger, 0, counts)
    edge = excess[np.arange(len(start)), (removed > 0).argmax(axis=1)]
    depths = np.log(_RARER * np.maximum(replaced, 1)) * np.linspace(0, 1, _STEPS + 1)
    beyond = replaced * np.exp(-depths)
    added = -np.diff(beyond, append=0)
    far = edge[:, None] + pareto.beyond(edge).excess(depths + depths[:, 1:2] / 2)

    # The rise of the mean, if the tail were cut off at each step.
    rise = (
        (added * far).cumsum(axis=1) + (beyond - added) * far - np.vecdot(removed, excess)[:, None]
    )
    is_within = (rise <= _MEAN_ERRORS * n_rows * errors[:, None]) & (
        far <= REACH * plan.tops[:, None]
    )
    last = np.maximum(is_within.sum(axis=1, keepdims=True) - 1, 0)
    far = np.minimum(far, np.take_along_axis(far, last, axis=1))
    shares = np.where(np.arange(_STEPS + 1) <= last, beyond / n_rows, 0)
    reached = (start + edge)[:, None] + pareto.beyond(edge).excess(depths)
    tops = np.maximum(plan.tops, (start + far[:, -1]) * is_heavy)

    amounts = np.hstack([far, excess]) + start[:, None]
    weights = np.hstack([added, -removed]) / n_rows * is_heavy[:, None]
    change = [
        np.vecdot(np.expm1(np.minimum(own[:, None] - rates[:, None] * amounts, 20)), weights)
        for rates, own in zip(plan.rates.T, exponents.T, strict=True)
    ]

    # The slack is in the mean of what lies beyond the largest row, wherever it lies.
    unseen = np.vecdot(added, np.maximum(far + (start - plan.tops)[:, None], 0)) / n_rows
    unseen *= is_heavy
    unseen = np.maximum(unseen, plan.directions @ unseen[:dim])
    places = plan.tops[:, None, None] * np.geomspace(1, REACH, 5)
    moves = np.expm1(-plan.rates[:, :, None] * places) / places * _SLACK * unseen[:, None, None]
    return Extension(
        Tails(pareto.xi * is_heavy, shares, reached), tops, np.transpose(change), moves @ moves.mT
    )


def _gamma_evidence(
    start: FloatArray, excess: FloatArray, counts: FloatArray, n_rows: float
) -> FloatArray:
    """Return the log likelihood of each tail under the best Gamma law that has its share of rows.

    With a small shape, such a tail starts like a power law, and is exponential all the same.
    """
    count, start = counts.sum(axis=1) + 1e-9, np.maximum(start, 1e-300)
    amounts, share = start[:, None] + excess, np.minimum(count / n_rows, 0.99)
    with np.errstate(all="ignore"):
        distinct, which = np.unique(
            np.exp(np.log(share).round(2)), return_inverse=True
        )  # it is slow
        rates = special.gammainccinv(_SHAPES, distinct)[:, which] / start
        constant = _SHAPES * np.log(rates) - special.gammaln(_SHAPES) - np.log(distinct)[which]
        logs = (_SHAPES - 1) * np.vecdot(counts, np.log(amounts))
        return np.fmax.reduce(logs - rates * np.vecdot(counts, amounts) + count * constant)
