"""The atoms of the default fitter: where they start, and the coordinates in which they move."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.types import FloatArray
from gammaconv.bases import Base
from gammaconv.estimation._default.sketch import Sketch
from gammaconv.measure import ThorinMeasure

# The logarithm of the shape of an atom that is out of use.
_UNUSED = -50.0


class Atoms(NamedTuple):
    """Atoms that all columns share, and a few of its own for each column; or a gradient in them."""

    shapes: FloatArray  # (n_shared,)
    scales: FloatArray  # (dim, n_shared)
    own_shapes: FloatArray  # (dim, n_own)
    own_scales: FloatArray  # (dim, n_own)

    @classmethod
    def from_measure(cls, measure: ThorinMeasure, units: FloatArray) -> "Atoms":
        """Sort a measure's atoms into shared and own ones, and put them in the given units."""
        scales = sparse.csr_array(measure.scales * (1 / units))
        is_own = np.diff(scales.indptr) == 1
        own = scales[is_own].tocsc()
        counts = np.diff(own.indptr)
        slots = np.arange(counts.max()) < counts[:, None]
        own_shapes, own_scales = np.zeros(slots.shape), np.ones(slots.shape)
        own_shapes[slots], own_scales[slots] = measure.shapes[is_own][own.indices], own.data
        shared = scales[~is_own].toarray().T
        return cls(measure.shapes[~is_own], shared, own_shapes, own_scales)

    def to_measure(self, units: FloatArray, is_sparse: bool) -> ThorinMeasure:
        """Return the shared atoms and then each column's own, in the data's units."""
        count, n_own = self.own_scales.size, self.own_scales.shape[1]
        columns = np.repeat(np.arange(len(units)), n_own)
        parts = self.own_scales.ravel() * units[columns], columns, np.arange(count + 1)
        shared, own = self.scales.T * units, sparse.csr_array(parts, shape=(count, len(units)))
        if is_sparse:
            scales = sparse.vstack([sparse.csr_array(shared), own])
        else:
            scales = np.vstack([shared, own.toarray()])
        return ThorinMeasure(np.append(self.shapes, self.own_shapes), scales)


def first_atoms(
    columns: FloatArray, sketch: Sketch, n_shared: int, n_own: int, base: Base
) -> Atoms:
    """Start from the pilot's rows, given as ``columns`` of shape (dim, rows) in the plan's units.

    A shared atom is one row, with the shape of the share of rows that it stands for; the largest
    rows stand for few. Own atoms spread over the scales that the column's ray resolves.
    """
    dim, count = columns.shape
    floors, rates = sketch.plan.floors[:dim, None], sketch.plan.rates[:dim]
    excess = np.maximum(columns - floors, 0)
    edges = np.linspace(0, 1, n_shared + 1)
    edges = 0.98 * edges**2.5 + 0.02 * edges
    ranks = (count * (edges[1:] + edges[:-1]) / 2).astype(int)
    rows = excess[:, np.argsort(-excess.sum(axis=0))[ranks]]
    # No scale may start at zero, where its gradient vanishes.
    scales = rows + 0.05 * rows.mean(axis=0) + 1e-3 * (1 - floors)
    shapes = 0.7 * np.diff(edges)

    # The exponent's slope in log u is about the mass of the atoms with scales above 1 / u.
    slopes = np.diff(sketch.targets[:dim] - rates * floors) / np.diff(np.log(rates))
    order = rates.shape[1]
    margin = order // (n_own + 2) if n_own < 3 else 0  # one or two atoms belong in the body
    first, last = min(2 + margin, order - 2), order - 2 - margin
    places = np.linspace(first, last, n_own).round().astype(int)
    masses = np.maximum.accumulate(slopes, axis=1)[:, places]
    own_shapes = np.diff(masses, prepend=0) + 0.02 * masses
    own_shapes *= 0.3 if n_shared else 1.0
    own_scales = 1 / np.geomspace(rates[:, first], rates[:, last], n_own).T
    own_shapes[:, -1:] += floors / own_scales[:, -1:]
    size = base.mean() if base.mean() < np.inf else 1.0
    return Atoms(shapes, scales / size, own_shapes, own_scales / size)


class Coordinates:
    """Atoms as one unconstrained vector, in which equal steps are equally bold.

    An atom has a *weight*, shape times size, and a *size*, both as logarithms; moving one leaves
    the mean or the tail alone. A shared atom's scales are its size times the squares of its
    *loadings*, which as in the paper's conic descent can reach zero and come back. For a base
    without a mean, all this applies to the scales raised to its tail index, ``power``.
    """

    def __init__(
        self, atoms: Atoms, lowest: FloatArray, highest: FloatArray, power: float, dtype: Any
    ) -> None:
        """Each column's scales stay below ``highest``, and its own atoms' above ``lowest``."""
        self.power, lowest, highest = power, lowest**power, highest**power
        (dim, self.n_shared), self.own_shape = atoms.scales.shape, atoms.own_scales.shape
        scales = atoms.scales**power
        sizes = np.append(np.maximum(scales.mean(axis=0), lowest.min()), atoms.own_scales**power)
        with np.errstate(divide="ignore"):
            weights = np.log(np.append(atoms.shapes, atoms.own_shapes) * sizes)
        weights = np.maximum(weights, np.log(sizes) + _UNUSED)
        parts = weights, np.log(sizes), np.sqrt(scales / sizes[: self.n_shared]).ravel()
        self.vector = np.concatenate(parts).astype(dtype)
        self.gradient = np.empty_like(self.vector)
        self.weights, self.sizes, self.loadings = self._split(self.vector, dim)
        self.by_weight, self.by_size, self.by_loading = self._split(self.gradient, dim)

        def per_atom(shared: float, own: FloatArray) -> FloatArray:
            bounds = np.append(np.full(self.n_shared, shared), np.repeat(own, self.own_shape[1]))
            return np.log(bounds).astype(dtype)

        self.bounds = per_atom(lowest.min(), lowest), per_atom(highest.max(), highest)
        self.highest = highest[:, None].astype(dtype)

    def _split(self, vector: FloatArray, dim: int) -> tuple[FloatArray, FloatArray, FloatArray]:
        count = self.n_shared + self.own_shape[0] * self.own_shape[1]
        loadings = vector[2 * count :].reshape(dim, self.n_shared)
        return vector[:count], vector[count : 2 * count], loadings

    def atoms(self) -> Atoms:
        """Bring the vector back within its bounds, and return the atoms that it stands for."""
        k = self.n_shared
        np.minimum(np.maximum(self.sizes, self.bounds[0]), self.bounds[1], out=self.sizes)
        self.shapes, self.scales = np.exp(self.weights - self.sizes), np.exp(self.sizes)
        scales = np.square(self.loadings) * self.scales[:k]
        if (scales > self.highest).any():
            self.loadings *= np.sqrt(self.highest / np.maximum(scales, self.highest))
            np.minimum(scales, self.highest, out=scales)
        own_shapes, own_scales = (v[k:].reshape(self.own_shape) for v in (self.shapes, self.scales))
        if self.power != 1:
            scales, own_scales = scales ** (1 / self.power), own_scales ** (1 / self.power)
        return Atoms(self.shapes[:k], scales, own_shapes, own_scales)

    def pull_back(self, atoms: Atoms, gradient: Atoms, lasso: float) -> FloatArray:
        """Turn a gradient in the latest `atoms` into one in the vector, adding ``lasso * mass``."""
        k, (by_shape, by_scale, by_own_shape, by_own_scale) = self.n_shared, gradient
        if self.power != 1:
            by_scale = by_scale * atoms.scales ** (1 - self.power) / self.power
            by_own_scale = by_own_scale * atoms.own_scales ** (1 - self.power) / self.power
        self.by_weight[:k], self.by_weight[k:] = by_shape, by_own_shape.ravel()
        self.by_weight += lasso
        self.by_weight *= self.shapes
        np.multiply(by_scale * self.scales[:k], self.loadings, out=self.by_loading)
        self.by_size[:k] = np.vecdot(self.by_loading.T, self.loadings.T)
        self.by_size[k:] = by_own_scale.ravel() * self.scales[k:]
        self.by_size -= self.by_weight
        self.by_loading *= 2
        return self.gradient


class PinnedCoordinates(Coordinates):
    """Coordinates in which some columns keep their mean, whatever the vector.

    The data fixes a narrow column's mean so tightly that any bold step would miss it by far, and
    mending that would be all that the descent did. So its scales are rescaled after each step.
    """

    def __init__(self, means: FloatArray, *arguments: Any) -> None:
        """``means`` is the ``shapes @ scales`` to keep in each column, or nan to leave it free."""
        super().__init__(*arguments)
        self.means = means.astype(self.vector.dtype)[:, None]

    def atoms(self) -> Atoms:
        shapes, scales, own_shapes, own_scales = super().atoms()
        means = np.vecdot(scales, shapes) + np.vecdot(own_scales, own_shapes)
        self.factors = np.nan_to_num(self.means / means[:, None], nan=1)
        return Atoms(shapes, scales * self.factors, own_shapes, own_scales * self.factors)

    def pull_back(self, atoms: Atoms, gradient: Atoms, lasso: float) -> FloatArray:
        by_shape, by_scale, by_own_shape, by_own_scale = gradient
        by_log = np.vecdot(by_scale, atoms.scales) + np.vecdot(by_own_scale, atoms.own_scales)
        by_mean = np.nan_to_num(by_log[:, None] / self.means)
        gradient = Atoms(
            by_shape - (by_mean * atoms.scales).sum(axis=0),
            (by_scale - by_mean * atoms.shapes) * self.factors,
            by_own_shape - by_mean * atoms.own_scales,
            (by_own_scale - by_mean * atoms.own_shapes) * self.factors,
        )
        return super().pull_back(atoms, gradient, lasso)
