"""What the default method minimises.

A law has the Laplace exponent ``psi(t) = sum_i shapes[i] * f(<scales[i], t>)``, where
``f(v) = log(1 + v)`` for the Gamma base. The objective is

    |weights @ psi(points) - target|**2 + sum_i price[i] * log(1 + size[i] / _FAINT) + lasso * mass

The first part is the distance to the sketch, in units of its sampling noise, and is quadratic in
the shapes. The second is a smooth count of the atoms: being concave, it makes one atom cheaper than
two halves. An atom's size is its shape times ``f`` of the sum of its scales.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._laws.bases import exponent, exponent_and_slope
from gammaconv._support.types import FloatArray, IntArray, Matrix
from gammaconv.bases import Base
from gammaconv.estimation._default.atoms import Atoms
from gammaconv.estimation._default.joint_tails import JointErrors
from gammaconv.estimation._default.sketch import Sketch

# The shares of the distance. Each part is a mean of squared errors in units of their noise.
_MARGINS, _SUBSETS, _TOTAL, _PAIRS = 1.0, 0.15, 0.5, 8.0
# What a shared atom and an own one must gain to stay, in units of one column's distance. A shared
# atom has a scale for every column, with which it could fit more noise.
_SHARED_PRICE, _OWN_PRICE = 0.02, 0.01
# An atom smaller than this, relative to a column's typical value, pays less and less.
_FAINT = 0.003
# A column's lower tail is as touchy as zeros if its ray reaches this rate.
_TOUCHY = 1e3
# Pairs in a distance that is taken only once, at most.
_SAMPLED_PAIRS = 20_000


class Errors(NamedTuple):
    """Some of the errors ``weights @ psi(points) - target``."""

    points: Matrix  # (n_points, dim)
    weights: Matrix  # (n_errors, n_points)
    own_weights: Matrix  # the same for own atoms, which need only the first few points
    target: FloatArray

    def of(self, atoms: Atoms, base: Base) -> FloatArray:
        """Return their values. This is the plain path: the steps of a fit have faster ones."""
        terms = self.points @ atoms.sparse()
        terms.data = exponent(base, terms.data)
        return self.weights @ (terms @ atoms.shapes) - self.target


class Objective:
    """The errors of a sketch's rays and pairs, the penalty, and the bounds on the scales."""

    def __init__(self, sketch: Sketch, base: Base, lasso: float) -> None:
        self.sketch, self.base, self.lasso = sketch, base, lasso
        self.plan = plan = sketch.plan
        (n_rays, order), dim = plan.rates.shape, len(plan.units)
        self.dim, self.has_zeros = dim, plan.has_zeros[:dim, None]
        #: Columns with zeros, or values far below the typical, that a slight scale would spoil.
        self.is_touchy = self.has_zeros | (plan.rates[:dim, -1:] > _TOUCHY)

        shares = np.full(n_rays, _SUBSETS / max(n_rays - dim - 1, 1))
        shares[-1], shares[:dim] = _TOTAL, _MARGINS / dim
        self.misfit = float(np.sum(sketch.misfits * plan.trust**2 * shares / order))
        self.whitening = sketch.whitening * (plan.trust * np.sqrt(shares / order))[:, None, None]
        self.ray_targets = np.matvec(self.whitening, sketch.targets)
        self.joint = (
            JointErrors(sketch.joint, base) if sketch.joint and base.var() < np.inf else None
        )
        self.pair_share = _PAIRS * sketch.n_rows / order / (sketch.pairs.weight.sum() or 1)
        if plan.exposure:
            self.pair_share *= plan.exposure.pair_worth()

        #: The mean of an atom with shape 1 and scale 1, if it has one.
        self.unit = base.mean() if base.mean() < np.inf else 1.0
        # No ray tells a smaller scale from a constant or, where zeros count, from zero.
        smallest = np.minimum(0.01 / plan.rates[:, -1], plan.finest)
        self.lowest = np.where(plan.has_zeros, 3 / plan.rates[:, -1], smallest)[:dim] / self.unit
        self.highest = plan.tops[:dim] / self.unit

    def rays(self, chosen: slice = slice(None)) -> Errors:
        """Return the errors along some rays."""
        rates, whitening = self.plan.rates[chosen], self.whitening[chosen]
        count, order = rates.shape
        grids = _rows(rates.reshape(-1, 1), np.arange(count).repeat(order)[:, None], count)
        columns = np.arange(rates.size).reshape(count, order).repeat(order, axis=0)
        weights = _rows(whitening.reshape(-1, order), columns, rates.size)
        points = grids @ self.plan.directions[chosen]
        return Errors(points, weights, weights, self.ray_targets[chosen].ravel())

    def pairs(self, chosen: IntArray | slice = slice(None)) -> Errors:
        """Return the errors in the correlations of some pairs, weighted to stand for all.

        An error is the model's covariance less the data's correlation times the model's two
        deviations, linearised in the variances ``2 psi(t) - psi(2 t)``. With the data's deviations
        instead, a column whose variance falls a little short would be too dependent.
        """
        first, second, correlation, weight = self.sketch.pairs.take(chosen)
        rates, count = self.plan.pair_rates.ravel(), len(first)
        ends, probes = np.column_stack([first, second]), np.arange(len(rates))
        # The points are the probes, their doubles, and the sums of the pairs.
        entries = np.concatenate([rates, 2 * rates, rates[ends].ravel()])
        columns = np.concatenate([probes, probes, ends.ravel()]) % self.dim
        starts = np.append(np.arange(2 * len(rates)), 2 * (len(rates) + np.arange(count + 1)))
        points = _sparse(entries, columns, starts, self.dim)

        deviations = self.sketch.deviations[ends]
        by_variance = correlation[:, None] / 2 / deviations**2
        by_covariance = 1 / deviations.prod(axis=1, keepdims=True)
        values = np.hstack([by_covariance - 2 * by_variance, by_variance, -by_covariance])
        # The noise of a correlation r is 1 - r**2; its error is never trusted quite that far.
        noise = 1 - 0.7 * correlation**2
        share = self.pair_share * len(self.sketch.pairs.first) / max(count, 1)
        values *= (np.sqrt(share * weight) / noise)[:, None]
        columns = np.column_stack([ends, len(rates) + ends, 2 * len(rates) + np.arange(count)])
        # Own atoms cancel from a covariance.
        own = _rows(
            np.hstack([-2 * values[:, 2:4], values[:, 2:4]]), columns[:, :4], 2 * len(rates)
        )
        return Errors(points, _rows(values, columns, len(starts) - 1), own, np.zeros(count))

    def distance(self, atoms: Atoms) -> float:
        """Return the sum of the squared errors, on a fair sample of the pairs if they are many."""
        pairs = self.pairs(slice(None, None, 1 + len(self.sketch.pairs.first) // _SAMPLED_PAIRS))
        errors = np.append(self.rays().of(atoms, self.base), pairs.of(atoms, self.base))
        return float(errors @ errors)

    def penalty(self, atoms: Atoms) -> tuple[float, FloatArray, FloatArray]:
        """Return the penalty, and its derivatives in each atom's shape and in any of its scales."""
        values, slopes = exponent_and_slope(self.base, atoms.totals())
        prices = np.full(len(values), _OWN_PRICE / self.dim)
        prices[: atoms.n_shared] = _SHARED_PRICE / self.dim
        sizes = atoms.shapes * values
        value = prices @ np.log1p(sizes / _FAINT) + self.lasso * atoms.shapes.sum()
        by_size = prices / (sizes + _FAINT)
        return (
            float(value) + self.misfit,
            by_size * values + self.lasso,
            by_size * slopes * atoms.shapes,
        )

    def confine(self, scales: FloatArray) -> FloatArray:
        """Return scales of shape (dim, n_atoms), brought within their bounds."""
        scales = np.clip(scales, 0, self.highest[:, None])
        relative = scales / self.lowest[:, None]
        # Any scale above zero, however small, would take its atom's events from a column's zeros.
        scales[(relative < 1) & self.has_zeros] = 0
        return scales / np.clip(relative.max(axis=0), 1e-9, 1)


def _rows(values: FloatArray, columns: IntArray, width: int) -> Matrix:
    """Return the sparse matrix whose row ``r`` has ``values[r]`` in ``columns[r]``."""
    count, each = values.shape
    return _sparse(values.ravel(), columns.ravel(), each * np.arange(count + 1), width)


def _sparse(values: FloatArray, columns: IntArray, starts: IntArray, width: int) -> Matrix:
    parts = values, columns.astype(np.int32), starts.astype(np.int32)  # half the memory
    return sparse.csr_array(parts, shape=(len(starts) - 1, width))
