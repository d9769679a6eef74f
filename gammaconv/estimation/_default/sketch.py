"""A summary of the rows, of a size that does not depend on their number: all that a fit sees.

It holds the empirical Laplace exponent ``-log E exp(-<t, X>)``, the paper's ``-tau_0``, at two
kinds of points ``t``:

- along *rays*: the axes, random subsets of the columns and the total, each on a geometric grid
  from the far upper tail to the lower one, with the sampling covariance along the ray;
- at *pairs* of columns, less the two columns' own values. Atoms of a single column cancel from
  this, and what is left behaves like a rank correlation.

Everything is in units of each column's typical size.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.types import BoolArray, FloatArray, IntArray, Matrix
from gammaconv.bases import Base
from gammaconv.estimation._rows.source import Rows, Survey

# The lowest quantile that a ray's grid resolves, and the fewest rows that must lie below it.
_LOW_SHARE, _LOW_ROWS = 0.02, 10
# Added to the eigenvalues of a ray's correlations, so that no contrast is trusted without limit.
_RIDGE = 3e-3
# Pairs are taken at these quantiles of the two columns: the body, the upper tail, the lower tail.
_LEVELS = np.array([0.5, 0.92, 0.15, 0.99])
_LEVEL_WEIGHTS = np.array([1.0, 0.4, 0.3, 0.15])
# Wide data is split at random into groups, several times over; pairs are taken within a group.
_GROUP, _SPLITS = 128, 3
# A column is shifted to start this many standard deviations from 0, if it starts further out.
_HEADROOM = 10.0
# Random subsets among the rays, at most; none is larger than a group.
_SUBSETS = 12
# Elements in one block of exponentials: it stays in the processor's cache.
_BLOCK = 1 << 17


class Plan(NamedTuple):
    """Where the transform is taken. The fit works on ``(data - shifts) / units``."""

    shifts: FloatArray  # (dim,): zero, unless a column lies far from the origin
    units: FloatArray  # (dim,)
    directions: Matrix  # (n_rays, dim): the axes, random subsets, and last the data's own total
    floors: FloatArray  # (n_rays,): subtracted from a projection, so that exp cannot underflow
    rates: FloatArray  # (n_rays, order)
    has_zeros: BoolArray  # (n_rays,): whether the ray is to show a mass at zero
    trust: FloatArray  # (n_rays,): 1, or less for a ray that the model cannot follow
    pair_rates: FloatArray  # (n_levels, dim)
    groups: IntArray  # (n_groups, group size)

    def project(self, values: FloatArray) -> FloatArray:
        """Return the projections of some rows, one row a ray."""
        return self.directions @ ((values - self.shifts) / self.units).T


class Sums(NamedTuple):
    """Sums over rows of ``expm1(-rate * (projection - floor))``, and of their products."""

    n_rows: int
    rays: FloatArray  # (n_rays, order)
    ray_products: FloatArray  # (n_rays, order, order)
    levels: FloatArray  # (n_levels, dim)
    level_products: FloatArray  # (n_groups, n_levels * group size, the same)

    def merge(self, other: "Sums") -> "Sums":
        return Sums(*(mine + theirs for mine, theirs in zip(self, other, strict=True)))  # type: ignore[operator]


class Pairs(NamedTuple):
    """Pairs of probes; probe ``level * dim + column`` is that column at that level's rate."""

    first: IntArray
    second: IntArray
    target: FloatArray  # psi(first) + psi(second) - psi(first + second)
    spread: FloatArray  # the same for full dependence, so that target / spread is a correlation
    weight: FloatArray


class Sketch(NamedTuple):
    """The targets of a fit, and the weights that make their sampling errors comparable."""

    plan: Plan
    n_rows: int
    targets: FloatArray  # (n_rays, order)
    whitening: FloatArray  # (n_rays, order, order)
    pairs: Pairs


def make_plan(survey: Survey, order: int, base: Base, rng: np.random.Generator) -> Plan:
    """Choose the directions and their grids from a first look at the data."""
    dim, span = survey.pilot.shape[1], survey.maximum - survey.minimum
    deviations = span * np.std((survey.pilot - survey.minimum) / span, axis=0)
    shifts = np.maximum(survey.minimum - _HEADROOM * np.where(deviations, deviations, span), 0)
    columns, maximum = (survey.pilot - shifts).T, survey.maximum - shifts
    body, tail = excess_quantiles(columns, maximum, np.array([0.8, 0.99]))
    units = columns.min(axis=1) + np.maximum(body, (base.mean() < np.inf) * tail / 100)
    directions = _directions(units, rng)
    projections = directions @ (columns / units[:, None])
    tops = (directions * (maximum / units)).max(axis=1).toarray()
    floors, tops = projections.min(axis=1), np.maximum(tops, projections.max(axis=1))
    # Columns may add up to a constant, which leaves a ray nothing to span.
    floors = np.minimum(floors, tops * (1 - 1e-6))

    low_share = max(_LOW_SHARE, _LOW_ROWS / len(survey.pilot))
    low, *levels = excess_quantiles(projections, tops, np.append(min(low_share, 0.25), _LEVELS))
    low = np.maximum(low, 1e-3 * floors)
    # A sample shows the mean, and the law up to its largest row; without a mean, less than that.
    has_mean = base.mean() < np.inf
    first = (0.3 if has_mean else 30) / np.maximum(tops - floors, low)
    # A mass at zero shows where the transform has levelled off, beyond the least positive rows.
    has_zeros = ((projections == 0).sum(axis=1) >= _LOW_ROWS) & (base._log_mass_at_zero() > -np.inf)
    last = np.where(has_zeros, 30, 1.5) / low
    rates = np.geomspace(np.minimum(first, last / 5), last, order - has_mean).T
    rates = np.column_stack([first / 100, rates]) if has_mean else rates

    # No model varies less along a ray than independent columns do; a constant total would rule all.
    variances = np.var(projections / tops[:, None], axis=1) * (tops / tops.max()) ** 2
    independent = (directions * directions) @ variances[:dim]
    trust = np.where(2 * variances < independent, 2 * variances / (independent + 1e-300), 1) + 1e-12

    n_levels = 4 if dim <= 8 else 3 if dim <= 40 else 2
    pair_rates = 0.7 / np.array(levels)[:n_levels, :dim]
    return Plan(
        shifts, units, directions, floors, rates, has_zeros, trust, pair_rates, _groups(dim, rng)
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


def _directions(units: FloatArray, rng: np.random.Generator) -> Matrix:
    dim = len(units)
    axes = sparse.eye_array(dim, format="csr")
    if dim == 1:
        return axes
    count = min(_SUBSETS, 2 * dim - 2)
    sizes = np.geomspace(min(dim, 3), min(dim, _GROUP), count).round().astype(int)
    mixes = np.zeros((count + 2, dim))
    for row, size in zip(mixes, sizes, strict=False):
        row[rng.choice(dim, size, replace=False)] = rng.lognormal(size=size)
    mixes[-2], mixes[-1] = 1, units / units.max()
    return sparse.vstack([axes, sparse.csr_array(mixes / mixes.sum(axis=1, keepdims=True))], "csr")


def _groups(dim: int, rng: np.random.Generator) -> IntArray:
    if dim <= 2 * _GROUP:
        return np.arange(dim)[None]
    count = -(-dim // _GROUP)
    shape = count, -(-dim // count)
    return np.vstack([np.resize(rng.permutation(dim), shape) for _ in range(_SPLITS)])


def add_up(plan: Plan, values: FloatArray, first_row: int = 0) -> Sums:
    """Return the sums for some rows, a block at a time."""
    (n_rays, order), (n_levels, dim) = plan.rates.shape, plan.pair_rates.shape
    probes = _probes(plan)
    rays, ray_products = np.zeros((n_rays, order)), np.zeros((n_rays, order, order))
    levels, level_products = np.zeros((n_levels, dim)), np.zeros(probes.shape + probes.shape[1:])
    length = max(512, _BLOCK // (n_rays * order))
    step = max(1, _BLOCK // (length * order))
    for start in range(0, len(values), length):
        shortfall = plan.floors[:, None] - plan.project(values[start : start + length])
        # A row far below the whole pilot must not overflow.
        np.minimum(shortfall, 20 / plan.rates[:, -1:], out=shortfall)
        for some in (slice(ray, ray + step) for ray in range(0, n_rays, step)):
            terms = plan.rates[some, :, None] * shortfall[some, None]
            np.exp(terms, out=terms)
            terms -= 1  # faster than expm1, and its rounding is far below the sampling error
            rays[some] += terms.sum(axis=2)
            ray_products[some] += terms @ terms.mT
        terms = np.exp(plan.pair_rates[:, :, None] * shortfall[:dim]) - 1
        levels += terms.sum(axis=2)
        for products, group in zip(level_products, probes, strict=True):
            chosen = terms.reshape(n_levels * dim, -1)[group]
            products += chosen @ chosen.T
    return Sums(len(values), rays, ray_products, levels, level_products)


def _probes(plan: Plan) -> IntArray:
    """Return the probes of each group, level after level."""
    n_levels, dim = plan.pair_rates.shape
    return np.hstack([plan.groups + level * dim for level in range(n_levels)])


def build(rows: Rows, plan: Plan) -> Sketch:
    """Read the rows into a sketch."""
    return finish(plan, rows.summarise(partial(add_up, plan)))


def finish(plan: Plan, sums: Sums) -> Sketch:
    """Turn the sums over all the rows into targets and weights."""
    means = _rounded(sums.rays / sums.n_rows)
    targets = plan.rates * plan.floors[:, None] - np.log1p(means)
    covariances = _covariances(sums.rays, sums.ray_products, sums.n_rows) / sums.n_rows
    # Adding the rounding error keeps a constant projection from getting an infinite weight.
    deviations = np.sqrt(np.einsum("rii->ri", covariances) + np.square(1e-6 * targets))
    correlations = covariances / deviations[:, :, None] / deviations[:, None]
    factors = np.linalg.cholesky(correlations + _RIDGE * np.eye(targets.shape[1]))
    whitening = np.linalg.inv(factors) * (plan.trust[:, None] / deviations)[:, None]
    return Sketch(plan, sums.n_rows, targets, whitening, _pairs(plan, sums))


def _covariances(sums: FloatArray, products: FloatArray, count: int) -> FloatArray:
    """Return ``cov(e_i, e_j) / (E e_i E e_j)`` from the sums and products of ``e - 1``."""
    left, right = sums[:, :, None] / count, sums[:, None] / count
    return _rounded((products / count - left * right) / ((1 + left) * (1 + right)))


def _rounded(values: FloatArray) -> FloatArray:
    """Keep 30 bits, so that the order in which rows were added up leaves no trace in a fit."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * 2.0**30), exponents - 30)


def _pairs(plan: Plan, sums: Sums) -> Pairs:
    (n_levels, dim), size = plan.pair_rates.shape, plan.groups.shape[1]
    probes = _probes(plan)
    covariances = _covariances(sums.levels.ravel()[probes], sums.level_products, sums.n_rows)
    dependence = np.log1p(np.maximum(covariances, -0.999))
    deviations = np.sqrt(np.einsum("gii->gi", dependence))

    level, column = np.divmod(np.arange(n_levels * size), size)
    # Unequal levels show asymmetric dependence, which only few columns have the atoms to match.
    wanted = (column[:, None] < column) & ((level[:, None] == level) | (dim <= 8))
    i, j = np.nonzero(wanted)
    weight = _LEVEL_WEIGHTS[level[i]] * _LEVEL_WEIGHTS[level[j]]
    return Pairs(
        probes[:, i].ravel(),
        probes[:, j].ravel(),
        dependence[:, i, j].ravel(),
        (deviations[:, i] * deviations[:, j]).ravel(),
        np.tile(weight, len(probes)),
    )
