"""A summary of weighted rows, of a size that does not depend on their number: all that a fit sees.

It holds the empirical Laplace exponent ``psi(t) = -log E exp(-<t, X>)``, the paper's ``-tau_0``,

- along each ray, with the matrix that turns its sampling errors into independent ones of size 1;
- for pairs of probes, as ``psi(s) + psi(t) - psi(s + t)``. This is a covariance: the one of
  ``s`` with itself is a variance, and their ratio behaves like a rank correlation.
"""

import operator
from typing import Any, NamedTuple

import numpy as np

from gammaconv._support.blocks import blocks
from gammaconv._support.types import FloatArray, IntArray
from gammaconv.estimation._default.exposure import row_weights
from gammaconv.estimation._default.joint_tails import JointTails
from gammaconv.estimation._default.plan import CROSSED, LEVEL_WEIGHTS, Plan
from gammaconv.estimation._default.tails import Tails, count_excess, extend
from gammaconv.estimation._rows.exposure import levelled
from gammaconv.estimation._rows.sample import Sample

# Added to the eigenvalues of a ray's correlations, so that no contrast is trusted without limit.
_RIDGE = 3e-4
# The covariances of exponentials with a mean below this are lost in rounding.
_FAINTEST = 1e-6
# Given exposure, a point whose term has more than this relative variance rests on too few rows.
_NOISIEST = 0.2
# The error that levelling brings to the price of a layer, over the variance of the exposure.
_LEVELLING = 0.5


class Sums(NamedTuple):
    """Weighted sums over rows of ``expm1(centre - rate * projection)``, and of their products."""

    weight: float
    rays: FloatArray  # (n_rays, order)
    ray_products: FloatArray  # (n_rays, order, order)
    level_weight: float
    levels: FloatArray  # (n_levels, dim)
    level_products: FloatArray  # (n_groups, n_levels * group size, the same)
    layers: FloatArray  # (2, n_rays, n_layers): of what each upper layer pays, and of its square
    excess: Any  # the bins of the rays' tails, or 0
    exposure: Any  # (2, n_rays, order): of the rows' weights there, and of the slope in psi; or 0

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
    #: For each ray, the squared errors that no law can avoid, if its targets no longer hold them.
    misfits: FloatArray | float = 0.0
    joint: JointTails | None = None


def add_up(plan: Plan, sample: Sample) -> Sums:
    """Return the sums for some rows, a block at a time."""
    (n_rays, order), (n_levels, dim) = plan.rates.shape, plan.pair_rates.shape
    probes, excess, level_weight = plan.probes(), np.zeros(()), 0.0
    rays, ray_products = np.zeros((n_rays, order)), np.zeros((n_rays, order, order))
    levels, level_products = np.zeros((n_levels, dim)), np.zeros(probes.shape + probes.shape[1:])
    layers = np.zeros((2, n_rays, plan.edges.shape[1] - 1))
    by_exposure = np.zeros((2, n_rays, order) if plan.exposure else ())
    for rows in blocks(len(sample.values), n_rays * order, least=512):
        block = sample.take(rows)
        terms = _UnequalTerms(plan, block) if plan.exposure else _Terms(plan, block)
        layers += _paid(plan, terms.comparable, block.weights)
        if plan.thresholds is not None:
            excess = excess + count_excess(plan, terms.comparable, block.weights)
        for some in blocks(n_rays, order * len(block.values)):
            values, sums = _weighted(terms.rays(some), block.weights)
            rays[some] += sums
            ray_products[some] += values @ values.mT
        values, weights = terms.probes()
        values, sums = _weighted(values, weights)
        levels += sums
        level_weight += len(block.values) if weights is None else weights.sum()
        for products, group in zip(level_products, probes, strict=True):
            chosen = values.reshape(n_levels * dim, -1)[group]
            products += chosen @ chosen.T
        if isinstance(terms, _UnequalTerms):
            by_exposure += terms.sums
    weight = float(sample.counts().sum())
    return Sums(
        weight,
        rays,
        ray_products,
        level_weight,
        levels,
        level_products,
        layers,
        excess,
        by_exposure,
    )


class _Terms:
    """What each row of a block adds to the sums."""

    def __init__(self, plan: Plan, block: Sample) -> None:
        self.plan, self.weights, self.comparable = plan, block.weights, plan.project(block.values)
        # A row far below the whole pilot must not overflow.
        self.shortfall = np.minimum(plan.floors[:, None] - self.comparable, 20 / plan.rates[:, -1:])

    def rays(self, some: slice) -> FloatArray:
        """Return the terms of some rays, shape (rays, order, rows)."""
        return _expm1(self.plan.rates[some, :, None] * self.shortfall[some, None])

    def probes(self) -> tuple[FloatArray, FloatArray | None]:
        """Return the terms of the probes, shape (n_levels, dim, rows), and the rows' weights."""
        rates = self.plan.pair_rates
        return _expm1(rates[:, :, None] * self.shortfall[: rates.shape[1]]), self.weights


class _UnequalTerms:
    """The same for rows of unequal exposure. Their layers and tails are those of levelled rows."""

    def __init__(self, plan: Plan, block: Sample) -> None:
        assert plan.exposure is not None
        assert block.exposure is not None
        self.plan, self.known, self.exposure = plan, plan.exposure, block.exposure
        self.counts, self.projections = block.counts(), plan.project(block.values)
        values = levelled(block.values, self.exposure[:, None], self.known.means)
        self.comparable, self.sums = plan.project(values), np.zeros((2, *plan.rates.shape))

    def rays(self, some: slice) -> FloatArray:
        exponents, rates = self.known.rays.exponents[some, :, None], self.plan.rates[some, :, None]
        terms = self._terms(exponents, rates, self.projections[some, None])
        weights = row_weights(self.known.rays.variances[some], self.exposure - self.known.sample[0])
        terms *= weights
        self.sums[0, some] = weights @ self.counts
        risks = self.counts * self.exposure
        self.sums[1, some] = terms @ risks + weights @ risks
        return terms

    def probes(self) -> tuple[FloatArray, FloatArray]:
        exponents, rates = self.known.probes.exponents[:, :, None], self.plan.pair_rates[:, :, None]
        terms = self._terms(exponents, rates, self.projections[: rates.shape[1]])
        return terms, self.counts * self.known.pair_weights(self.exposure)

    def _terms(self, exponents: FloatArray, rates: FloatArray, values: FloatArray) -> FloatArray:
        found = exponents * self.exposure
        found -= rates * values
        return _expm1(found.clip(-50, 20, out=found))


def _expm1(exponents: FloatArray) -> FloatArray:
    """Work in place, and faster than NumPy's; the rounding is far below the sampling error."""
    terms = np.exp(exponents, out=exponents)
    terms -= 1
    return terms


def _paid(plan: Plan, projections: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Return the weighted sums of what the upper layers pay, and of its square."""
    ray, row = np.divmod(np.flatnonzero(projections > plan.edges[:, :1]), projections.shape[1])
    paid = np.diff(np.minimum(projections[ray, row], plan.edges.T[:, ray]), axis=0)
    weighted = paid if weights is None else paid * weights[row]
    return np.array(
        [
            np.transpose([np.bincount(ray, layer, len(projections)) for layer in terms])
            for terms in (weighted, weighted * paid)
        ]
    )


def _weighted(terms: FloatArray, weights: FloatArray | None) -> tuple[FloatArray, FloatArray]:
    """Return the terms times the roots of the rows' weights, and their weighted sums."""
    if weights is None:
        return terms, terms.sum(axis=-1)
    terms *= (roots := np.sqrt(weights))
    return terms, np.vecdot(terms, roots)


def finish(plan: Plan, sums: Sums, n_rows: float) -> Sketch:
    """Turn the sums into targets, and into weights for the noise of ``n_rows`` rows."""
    targets, covariances = _exponents(plan, sums, n_rows)
    tails = None
    # At a ray's lowest rate, the exponent is that rate times the mean.
    errors = np.sqrt(covariances[:, 0, 0].clip(0)) / plan.rates[:, 0]
    if plan.thresholds is not None:
        bins = _rounded(sums.excess * n_rows / sums.weight)
        tails, tops, change, slack = extend(plan, bins, n_rows, targets, errors)
        plan, covariances = plan._replace(tops=tops), covariances + slack
        targets = targets - np.log1p(change)
    # Adding the rounding error keeps a constant projection from getting an infinite weight.
    deviations = np.sqrt(np.einsum("rii->ri", covariances) + np.square(1e-6 * targets))
    correlations = covariances / deviations[:, :, None] / deviations[:, None]
    factors = np.linalg.cholesky(correlations + _RIDGE * np.eye(targets.shape[1]))
    whitening = np.linalg.inv(factors) / deviations[:, None]
    prices, squares = _rounded(sums.layers / sums.weight)
    noise = np.sqrt((squares - prices**2).clip(0) / n_rows)
    if plan.exposure:
        noise += _LEVELLING * plan.exposure.sample.var() * prices
    layers = Layers(
        np.column_stack([prices, targets[:, 0] / plan.rates[:, 0]]),
        np.column_stack([noise, errors]),
    )
    return Sketch(plan, n_rows, targets, whitening, *_pairs(plan, sums), layers, tails)


def _exponents(plan: Plan, sums: Sums, n_rows: float) -> tuple[FloatArray, FloatArray]:
    """Return the rays' empirical exponents, and their covariances."""
    weights, slopes = sums.exposure if plan.exposure else (sums.weight, sums.rays + sums.weight)
    # Under thresholds, a ray may reach for rows near zero that never come. Such points say nothing.
    is_seen = sums.rays > (_FAINTEST - 1) * weights
    rays = np.where(is_seen, sums.rays, (_FAINTEST - 1) * weights)
    slopes = np.where(is_seen, slopes, weights)
    covariances = _covariances(rays, sums.ray_products, sums.weight, slopes) / n_rows
    steps = np.log1p(_rounded(rays / weights))
    identity = np.eye(steps.shape[1])
    if plan.exposure:  # one step of Newton's method, whose own error is of the second order
        typical = _rounded(slopes / (rays + weights))
        is_seen &= np.einsum("rii->ri", covariances) * typical**2 < _NOISIEST
        covariances += np.square(steps**2 / typical / 2)[:, None] * identity
        steps = np.where(is_seen, steps / typical, 0)
    exponents = plan.centres() - steps
    unknown = identity * (1 + exponents[:, None] ** 2) / _FAINTEST
    return exponents, np.where(is_seen[:, None] & is_seen[:, :, None], covariances, unknown)


def _covariances(
    sums: FloatArray, products: FloatArray, weight: float, slopes: FloatArray
) -> FloatArray:
    """Return the covariances of some terms, each over its slope, from weighted sums of all."""
    central = products * weight - sums[:, :, None] * sums[:, None]
    return _rounded(central / (slopes[:, :, None] * slopes[:, None]))


def _rounded(values: FloatArray) -> FloatArray:
    """Keep 30 bits, so that the order in which rows were added up leaves no trace in a fit."""
    mantissas, exponents = np.frexp(values)
    return np.ldexp(np.round(mantissas * 2.0**30), exponents - 30)


def _pairs(plan: Plan, sums: Sums) -> tuple[FloatArray, Pairs]:
    """Return the probes' deviations, and their pairs."""
    (n_levels, dim), size, probes = plan.pair_rates.shape, plan.groups.shape[1], plan.probes()
    levels, weight = sums.levels.ravel()[probes], sums.level_weight
    relative = _covariances(levels, sums.level_products, weight, levels + weight)
    covariances = np.log1p(np.maximum(relative, -0.999))
    if plan.exposure:
        alone, per_unit = np.log1p(_rounded(levels / weight).clip(-0.999)), plan.exposure.per_unit
        left, right = alone[:, :, None], alone[:, None]
        covariances = per_unit(left + right + covariances) - per_unit(left) - per_unit(right)
    deviations = np.empty(n_levels * dim)
    deviations[probes] = np.sqrt(np.maximum(np.einsum("gii->gi", covariances), 1e-30))

    level, column = np.divmod(np.arange(n_levels * size), size)
    i, j = np.nonzero((column[:, None] < column) & ((level[:, None] == level) | (dim <= CROSSED)))
    first, second = probes[:, i].ravel(), probes[:, j].ravel()
    correlation = covariances[:, i, j].ravel() / (deviations[first] * deviations[second])
    weights = np.tile(LEVEL_WEIGHTS[level[i]] * LEVEL_WEIGHTS[level[j]], len(probes))
    return deviations, Pairs(first, second, correlation.clip(-1, 1), weights)
