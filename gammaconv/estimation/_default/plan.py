"""Where the transform of the rows is taken: the directions, and a grid of rates along each.

A *ray* is a direction with its grid: there is one for each column, a few for random subsets of the
columns, and one for the total. A *probe* is one column at the rate that suits one of its quantiles.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._laws.bases import log_mass_at_zero
from gammaconv._support.types import BoolArray, FloatArray, IntArray, Matrix
from gammaconv.bases import Base
from gammaconv.estimation._default.exposure import Centres, Exposure
from gammaconv.estimation._rows.pareto import USUAL, Belief
from gammaconv.estimation._rows.sample import Sample, evenly

#: Points on each ray, unless the caller chooses. Fewer than the least cannot span a ray, and more
#: than the most add only cost.
ORDER, LEAST_ORDER, MOST_ORDER = 12, 3, 200
#: The probes' quantiles: the body, the upper tail, the lower tail, the far tail; and their weights.
LEVELS, LEVEL_WEIGHTS = np.array([0.5, 0.92, 0.15, 0.99]), np.array([1.0, 0.4, 0.3, 0.15])
#: The edges of the upper layers, as quantiles of the positive values.
LAYERS = np.array([0.9, 0.99, 0.998])
#: Up to this many columns, there are atoms enough to match any two levels of a pair.
CROSSED = 8
#: A heavy tail is followed up to this many times the largest row, by these further points.
REACH, _FAR_RATES = 256, 4.0 ** np.arange(-3, 0)
# The scales from which the best law for one ray is made.
_RUNGS = 32
# The lowest quantile that a ray's grid resolves, and the fewest rows that must lie below it.
_LOW_SHARE, _LOW_ROWS = 0.02, 10
# The log of the ratio of a grid's ends, for all but the most skewed data.
_USUAL_SPAN = 14.0
# Further points that a ray needs to reach a mass at zero, and to tell sizes of claims apart.
_ZERO_RATES = 6
# Up to this many columns, all pairs are taken: nothing keeps a pair that is left out independent.
_ALL_PAIRED = 768
# Wider data is split at random into groups, several times over; pairs are taken within a group.
_GROUP, _SPLITS = 128, 3
# A column is shifted to start this many standard deviations from 0, if it starts further out.
_HEADROOM = 10.0
# Rows from which the first estimate under exposure is made.
_CENTRE_ROWS = 512
# Random subsets among the rays, at most; none is larger than a group.
_SUBSETS = 12


class Plan(NamedTuple):
    """The rays and probes. The fit works on ``(data - shifts) / units``."""

    shifts: FloatArray  # (dim,): zero, unless a column lies far from the origin
    units: FloatArray  # (dim,): each column's typical size
    directions: Matrix  # (n_rays, dim): the axes, random subsets, and last the data's own total
    floors: FloatArray  # (n_rays,): subtracted from a projection, so that exp cannot underflow
    tops: FloatArray  # (n_rays,): the largest projection
    rates: FloatArray  # (n_rays, order)
    has_zeros: BoolArray  # (n_rays,): whether the ray is to show a mass at zero
    trust: FloatArray  # (n_rays,): 1, or less for a ray that the model cannot follow
    edges: FloatArray  # (n_rays, n_layers + 1)
    pair_rates: FloatArray  # (n_levels, dim)
    groups: IntArray  # (n_groups, group size): the columns whose probes are paired
    thresholds: FloatArray | None  # (2, n_rays): where a tail starts, and its median excess
    belief: Belief
    finest: FloatArray  # (n_rays,): the scale below which an atom adds little but a constant
    exposure: Exposure | None = None

    def project(self, values: FloatArray) -> FloatArray:
        """Return the projections of some rows, one row a ray."""
        return self.directions @ ((values - self.shifts) / self.units).T

    def centres(self) -> FloatArray:
        """Return the exponents from which the sums over rows measure theirs."""
        return self.exposure.rays.exponents if self.exposure else self.rates * self.floors[:, None]

    def rungs(self, rays: slice | int) -> FloatArray:
        """Return scales that cover all that each of these rays shows, from the largest down."""
        places = np.linspace(0, 1, _RUNGS)
        return spaced(self.tops[rays, None], self.finest[rays, None], places)

    def probes(self) -> IntArray:
        """Return each group's probes, level after level; a probe is ``level * dim + column``."""
        n_levels, dim = self.pair_rates.shape
        return np.hstack([self.groups + level * dim for level in range(n_levels)])


def make_plan(
    pilot: FloatArray,
    minimum: FloatArray,
    maximum: FloatArray,
    order: int,
    base: Base,
    rng: np.random.Generator,
    *,
    tail_rows: float | None = None,
    belief: Belief = USUAL,
    recorded: float = 1.0,
    raw: Sample | None = None,
) -> Plan:
    """Choose the rays and probes from a sample of the rows and the range of all.

    If heavy tails are to be extended, ``tail_rows`` is the number of rows in the data, which are
    the ``recorded`` share of the pilot. Given exposure, the pilot is the ``raw`` rows levelled.
    """
    dim, span, has_mean = pilot.shape[1], maximum - minimum, base.mean() < np.inf
    deviations = span * np.std((pilot - minimum) / span, axis=0)
    shifts = np.maximum(minimum - _HEADROOM * np.where(deviations, deviations, span), 0)
    if raw is not None:  # a shift would have to grow with the exposure
        shifts = np.zeros(dim)
    columns, maximum = (pilot - shifts).T, maximum - shifts
    body, tail = excess_quantiles(columns, maximum, np.array([0.8, 0.99]))
    units = columns.min(axis=1) + np.maximum(body, has_mean * tail / 100)
    directions = _directions(units, rng)
    projections = directions @ (columns / units[:, None])
    largest = directions.data * (maximum / units)[directions.indices]
    tops = np.maximum(np.maximum.reduceat(largest, directions.indptr[:-1]), projections.max(axis=1))
    # Columns may add up to a constant, which leaves a ray nothing to span.
    floors = np.minimum(projections.min(axis=1), tops * (1 - 1e-6))

    low_share = np.clip(_LOW_ROWS / len(pilot), _LOW_SHARE, 0.25)
    shares = np.concatenate([[low_share], LEVELS, LAYERS])
    (low,), levels, edges = np.split(
        excess_quantiles(projections, tops, shares), [1, 1 + len(LEVELS)]
    )
    low = np.maximum(low, 1e-3 * floors)
    if raw is not None:  # small exposures show what lies far below the typical row
        unequal = directions @ (raw.values / units).T
        least = np.sort(np.where(unequal > 0, unequal, np.inf))
        positive = np.count_nonzero(unequal, axis=1)
        low = np.minimum(low, least[np.arange(len(low)), (low_share * positive).astype(int)])
    # A sample shows the mean, and the law up to its largest row; without a mean, less than that.
    first = (0.3 if has_mean else 30) / np.maximum(tops - floors, low)
    # A mass at zero shows where the transform has levelled off, beyond the least positive rows.
    has_zeros = (projections == 0).any(axis=1) & (log_mass_at_zero(base) > -np.inf)
    last = np.where(has_zeros, 30, 1.5) / low
    places = np.linspace(0, 1, order - has_mean + _ZERO_RATES * has_zeros.any())
    rates = spaced(np.minimum(first, last / 5)[:, None], last[:, None], places)
    thresholds = None
    if tail_rows and has_mean:
        rates = np.hstack([np.outer(rates[:, 0], _FAR_RATES), rates])
        thresholds = _thresholds(projections, tops, tail_rows, recorded, belief)
    rates = np.column_stack([rates[:, 0] / 100, rates]) if has_mean else rates

    # No model varies less along a ray than independent columns do; a constant total would rule all.
    variances = np.var(projections / tops[:, None], axis=1) * (tops / tops.max()) ** 2
    independent = (directions * directions) @ variances[:dim]
    trust = np.where(2 * variances < independent, 2 * variances / (independent + 1e-300), 1) + 1e-12

    n_levels = 4 if dim <= CROSSED else 3 if dim <= 40 else 2
    pair_rates = np.log(2) / levels[:n_levels, :dim]
    groups = _groups(dim, rng)
    # A column that starts far from zero is made of many small parts, and so is a large exposure.
    parts = 1 + rates[:, -1] * floors
    finest = 0.1 / rates[:, -1] / (parts.clip(max=10) if raw is None else parts)
    plan = Plan(
        shifts,
        units,
        directions,
        floors,
        tops,
        rates,
        has_zeros,
        trust,
        (edges + floors).T,
        pair_rates,
        groups,
        thresholds,
        belief,
        finest,
    )
    return plan if raw is None else plan._replace(exposure=_exposure(plan, raw))


def _exposure(plan: Plan, raw: Sample) -> Exposure:
    assert raw.exposure is not None
    some = np.argsort(raw.exposure, kind="stable")[evenly(np.ones(len(raw.values)), _CENTRE_ROWS)]
    projections, exposure = plan.project(raw.values[some]), raw.exposure[some]
    probes = Centres.of(plan.pair_rates.T, projections[: len(plan.units)], exposure)
    return Exposure(
        raw.means(),
        Centres.of(plan.rates, projections, exposure),
        Centres(*map(np.transpose, probes)),
        exposure,
    )


def excess_quantiles(projections: FloatArray, tops: FloatArray, shares: FloatArray) -> FloatArray:
    """Return quantiles, one row a share, of each projection's positive excess over its least."""
    ordered = np.sort(projections, axis=1)
    least, count = ordered[:, 0], ordered.shape[1]
    ties = (ordered == least[:, None]).sum(axis=1)
    places = np.minimum(ties + np.outer(shares, count - ties).astype(int), count - 1)
    excess = ordered[np.arange(len(ordered)), places] - least
    # A pilot may miss all of a column's rare non-zero rows; a tiny shape spans hundreds of decades.
    return np.where(excess > 0, np.maximum(excess, 1e-24 * (tops - least)), tops)


def spaced(first: FloatArray, last: FloatArray, places: FloatArray) -> FloatArray:
    """Return a geometric grid from the upper tail's end to the lower one's, at places in [0, 1].

    A tiny shape spreads the lower tail over many decades, where the exponent is nearly straight in
    the log of the rate. Such a grid keeps its usual steps at first, and then lengthens them.
    """
    span = np.log(last / first)
    usual = np.clip(span, -_USUAL_SPAN, _USUAL_SPAN)
    return first * np.exp(usual * places + (span - usual) * places**3)


def _thresholds(
    projections: FloatArray, tops: FloatArray, n_rows: float, recorded: float, belief: Belief
) -> FloatArray:
    """Return where each ray's tail starts, and the median excess over that."""
    ordered, rays = np.sort(projections, axis=1), np.arange(len(tops))
    positive = np.count_nonzero(ordered, axis=1)
    rows = np.minimum(positive, recorded * ordered.shape[1])
    count = rows * belief.share(n_rows * rows / ordered.shape[1] / recorded)
    count = np.maximum(count, np.minimum(_LOW_ROWS, positive // 2)).astype(int)
    start, middle = ordered[rays, -1 - count], ordered[rays, -1 - count // 2]
    return np.array([start, np.where(middle > start, middle - start, tops)])


def _directions(units: FloatArray, rng: np.random.Generator) -> Matrix:
    dim = len(units)
    if dim == 1:
        return sparse.eye_array(1, format="csr")
    count = min(_SUBSETS, 2 * dim - 2)
    sizes = np.geomspace(min(dim, 3), min(dim, _GROUP), count).round().astype(int)
    mixes = np.zeros((count + 2, dim))
    for row, size in zip(mixes, sizes, strict=False):
        row[rng.choice(dim, size, replace=False)] = rng.lognormal(size=size)
    mixes[-2], mixes[-1] = 1, units / units.max()
    rows, columns = mixes.nonzero()
    entries = np.append(np.ones(dim), mixes[rows, columns] / mixes.sum(axis=1)[rows])
    starts = np.append(np.arange(dim), dim + rows.searchsorted(np.arange(len(mixes) + 1)))
    return sparse.csr_array((entries, np.append(np.arange(dim), columns), starts))


def _groups(dim: int, rng: np.random.Generator) -> IntArray:
    if dim <= _ALL_PAIRED:
        return np.arange(dim)[None]
    count = -(-dim // _GROUP)
    shape = count, -(-dim // count)
    return np.vstack([np.resize(rng.permutation(dim), shape) for _ in range(_SPLITS)])
