"""A summary of weighted rows, of a size that does not depend on their number: all that a fit sees.

It holds the empirical Laplace exponent ``psi(t) = -log E exp(-<t, X>)``, the paper's ``-tau_0``,

- along each ray, with the matrix that turns its sampling errors into independent ones of size 1;
- for pairs of probes, as ``psi(s) + psi(t) - psi(s + t)``. This is a covariance: the one of
  ``s`` with itself is a variance, and their ratio behaves like a rank correlation.
"""

import operator
from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._default.exposure import PerUnit, count_exposure
from gammaconv.estimation._default.plan import CROSSED, LEVEL_WEIGHTS, Plan
from gammaconv.estimation._default.tails import Tails, count_excess, extend
from gammaconv.estimation._rows.sample import Sample

# Added to the eigenvalues of a ray's correlations, so that no contrast is trusted without limit.
_RIDGE = 3e-4
# The covariances of exponentials with a mean below this are lost in rounding.
_FAINTEST = 1e-6
# Elements in one block of exponentials: it stays in the processor's cache.
_BLOCK = 1 << 17


class Sums(NamedTuple):
    """Weighted sums over rows of ``expm1(-rate * (projection - floor))``, and of their products."""

    weight: float
    rays: FloatArray  # (n_rays, order)
    ray_products: FloatArray  # (n_rays, order, order)
    levels: FloatArray  # (n_levels, dim)
    level_products: FloatArray  # (n_groups, n_levels * group size, the same)
    layers: FloatArray  # (2, n_rays, n_layers): of what each upper layer pays, and of its square
    excess: Any  # the bins of the rays' tails, or 0
    exposure: Any  # the bins of the exposure, or 0

    def merge(self, other: "Sums") -> "Sums":
        return Sums(*map(operator.add, self, other))


class Pairs(NamedTuple):
    """Pairs of probes."""

    first: IntArray
    second: IntArray
    correlation: FloatArray
    weight: FloatArray

    def take(self, chosen: Any) -> "Pairs":
        """Return some of the pairs."""
        return Pairs(*(field[chosen] for field in self))


class Layers(NamedTuple):
    """Each ray's upper layers and last its mean, with their standard errors."""

    prices: FloatArray
    errors: FloatArray


class Sketch(NamedTuple):
    """The targets of a fit, and the weights that make their sampling errors comparable."""

    plan: Plan
    n_rows: float
    targets: FloatArray  # (n_rays, order)
    whitening: FloatArray  # (n_rays, order, order)
    deviations: FloatArray  # (n_levels * dim,): the root of each probe's variance
    pairs: Pairs
    layers: Layers
    tails: Tails | None
    #: Given exposure, the rays are those of the rows together, and this maps them to one unit's.
    per_unit: PerUnit | None
    #: For each ray, the squared errors that no law can avoid, if its targets no longer hold them.
    misfits: FloatArray | float = 0.0


def add_up(plan: Plan, sample: Sample) -> Sums:
    """Return the sums for some rows, a block at a time."""
    (n_rays, order), (n_levels, dim) = plan.rates.shape, plan.pair_rates.shape
    (values, weights, exposure), probes, excess = sample, plan.probes(), np.zeros(())
    rays, ray_products = np.zeros((n_rays, order)), np.zeros((n_rays, order, order))
    levels, level_products = np.zeros((n_levels, dim)), np.zeros(probes.shape + probes.shape[1:])
    layers = np.zeros((2, n_rays, plan.edges.shape[1] - 1))
    length = max(512, _BLOCK // (n_rays * order))
    step = max(1, _BLOCK // (length * order))
    for rows in (slice(start, start + length) for start in range(0, len(values), length)):
        projections = plan.project(values[rows])
        layers += _paid(plan, projections, None if weights is None else weights[rows])
        if plan.thresholds is not None:
            excess = excess + count_excess(
                plan, projections, None if weights is None else weights[rows]
            )
        shortfall = plan.floors[:, None] - projections
        # A row far below the whole pilot must not overflow.
        np.minimum(shortfall, 20 / plan.rates[:, -1:], out=shortfall)
        roots = None if weights is None else np.sqrt(weights[rows])
        for some in (slice(ray, ray + step) for ray in range(0, n_rays, step)):
            terms, sums = _terms(plan.rates[some, :, None] * shortfall[some, None], roots)
            rays[some] += sums
            ray_products[some] += terms @ terms.mT
        terms, sums = _terms(plan.pair_rates[:, :, None] * shortfall[:dim], roots)
        levels += sums
        for products, group in zip(level_products, probes, strict=True):
            chosen = terms.reshape(n_levels * dim, -1)[group]
            products += chosen @ chosen.T
    bins = 0 if exposure is None else count_exposure(exposure, sample.counts())
    weight = float(sample.counts().sum())
    return Sums(weight, rays, ray_products, levels, level_products, layers, excess, bins)


def _paid(plan: Plan, projections: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Return the weighted sums of what the upper layers pay, and of its square."""
    ray, row = np.divmod(np.flatnonzero(projections > plan.edges[:, :1]), projections.shape[1])
    paid = np.diff(np.minimum(projections[ray, row], plan.edges.T[:, ray]), axis=0)
    counts = 1.0 if weights is None else weights[row]
    # However often a far row counts, it is as likely to be missing as any one row.
    squares = paid**2 * counts * np.maximum(counts, 1)
    return np.array(
        [
            np.transpose([np.bincount(ray, layer, len(projections)) for layer in terms])
            for terms in (paid * counts, squares)
        ]
    )


def _terms(exponents: FloatArray, roots: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Return ``expm1(exponents)`` times the roots of the rows' weights, and its weighted sums."""
    terms = np.exp(exponents, out=exponents)
    terms -= 1  # faster than expm1, and its rounding is far below the sampling error
    if roots is None:
        return terms, terms.sum(axis=-1)
    terms *= roots
    return terms, np.vecdot(terms, roots)


def finish(plan: Plan, sums: Sums, n_rows: float) -> Sketch:
    """Turn the sums into targets, and into weights for the noise of ``n_rows`` rows."""
    # Under thresholds, a ray may reach for rows near zero that never come. Such points say nothing.
    is_seen = sums.rays > (_FAINTEST - 1) * sums.weight
    rays, tails = np.where(is_seen, sums.rays, (_FAINTEST - 1) * sums.weight), None
    means = _rounded(rays / sums.weight)
    covariances = _covariances(rays, sums.ray_products, sums.weight)
    unknown = np.eye(means.shape[1]) / _FAINTEST
    covariances = np.where(is_seen[:, None] & is_seen[:, :, None], covariances / n_rows, unknown)
    # At a ray's lowest rate, the exponent is that rate times the mean.
    errors = np.sqrt(covariances[:, 0, 0].clip(0)) / plan.rates[:, 0]
    if plan.thresholds is not None:
        bins = _rounded(sums.excess * n_rows / sums.weight)
        tails, tops, change, slack = extend(plan, bins, n_rows, errors)
        plan, means, covariances = plan._replace(tops=tops), means + change, covariances + slack
    targets = plan.rates * plan.floors[:, None] - np.log1p(means)
    # Adding the rounding error keeps a constant projection from getting an infinite weight.
    deviations = np.sqrt(np.einsum("rii->ri", covariances) + np.square(1e-6 * targets))
    correlations = covariances / deviations[:, :, None] / deviations[:, None]
    factors = np.linalg.cholesky(correlations + _RIDGE * np.eye(targets.shape[1]))
    whitening = np.linalg.inv(factors) / deviations[:, None]
    per_unit = PerUnit(_rounded(sums.exposure)) if np.ndim(sums.exposure) else None
    prices, squares = _rounded(sums.layers / sums.weight)
    layers = Layers(
        np.column_stack([prices, targets[:, 0] / plan.rates[:, 0]]),
        np.column_stack([np.sqrt((squares - prices**2).clip(0) / n_rows), errors]),
    )
    pairs = _pairs(plan, sums, per_unit)
    return Sketch(plan, n_rows, targets, whitening, *pairs, layers, tails, per_unit)


def _covariances(sums: FloatArray, products: FloatArray, weight: float) -> FloatArray:
    """Return ``cov(e_i, e_j) / (E e_i E e_j)`` from the sums and products of ``e - 1``."""
    left, right = sums[:, :, None] / weight, sums[:, None] / weight
    return _rounded((products / weight - left * right) / ((1 + left) * (1 + right)))


def _rounded(values: FloatArray) -> FloatArray:
    """Keep 30 bits, so that the order in which rows were added up leaves no trace in a fit."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * 2.0**30), exponents - 30)


def _pairs(plan: Plan, sums: Sums, per_unit: PerUnit | None) -> tuple[FloatArray, Pairs]:
    """Return the probes' deviations, and their pairs."""
    (n_levels, dim), size, probes = plan.pair_rates.shape, plan.groups.shape[1], plan.probes()
    relative = _covariances(sums.levels.ravel()[probes], sums.level_products, sums.weight)
    covariances = np.log1p(np.maximum(relative, -0.999))
    least = 1e-3 * np.einsum("gii->gi", covariances) + 1e-30
    if per_unit:
        mixed = plan.pair_rates * plan.floors[:dim] - np.log1p(_rounded(sums.levels / sums.weight))
        left, right = mixed.ravel()[probes][:, :, None], mixed.ravel()[probes][:, None]
        covariances = per_unit(left) + per_unit(right) - per_unit(left + right - covariances)
    deviations = np.empty(n_levels * dim)
    deviations[probes] = np.sqrt(np.maximum(np.einsum("gii->gi", covariances), least))

    level, column = np.divmod(np.arange(n_levels * size), size)
    i, j = np.nonzero((column[:, None] < column) & ((level[:, None] == level) | (dim <= CROSSED)))
    first, second = probes[:, i].ravel(), probes[:, j].ravel()
    correlation = covariances[:, i, j].ravel() / (deviations[first] * deviations[second])
    weight = np.tile(LEVEL_WEIGHTS[level[i]] * LEVEL_WEIGHTS[level[j]], len(probes))
    return deviations, Pairs(first, second, correlation.clip(-1, 1), weight)
