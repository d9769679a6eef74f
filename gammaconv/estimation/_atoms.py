"""The atoms of the default fitter: where they start, and the coordinates in which they move."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._typing import FloatArray
from gammaconv.bases import Base
from gammaconv.estimation._sketch import Plan
from gammaconv.measure import ThorinMeasure

# Stands for a zero scale, at which a base without a mean has an infinite slope.
_NOTHING = 1e-30
# The logarithm of the weight of an atom that is out of use.
_UNUSED = -60.0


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
        shared = scales[~is_own].toarray().T + _NOTHING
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


def first_atoms(columns: FloatArray, plan: Plan, n_shared: int, n_own: int, base: Base) -> Atoms:
    """Start from the pilot's rows, given as ``columns`` of shape (dim, rows) in the plan's units.

    A shared atom is one row, with the shape of the share of rows that it stands for; the largest
    rows stand for few. Own atoms spread over the scales that the column's ray resolves.
    """
    dim, count = columns.shape
    floors, rates = plan.floors[:dim, None], plan.rates[:dim]
    excess = np.maximum(columns - floors, 0)
    edges = np.linspace(0, 1, n_shared + 1)
    edges = 0.98 * edges**2.5 + 0.02 * edges
    ranks = (count * (edges[1:] + edges[:-1]) / 2).astype(int)
    rows = excess[:, np.argsort(-excess.sum(axis=0))[ranks]]
    # No scale may start at zero, where its gradient vanishes.
    scales = rows + 0.05 * rows.mean(axis=0) + 1e-3 * (1 - floors)

    largest = np.maximum(np.minimum(1.5 * excess.std(axis=1), 0.3 / rates[:, 1]), 1 / rates[:, -1])
    own_scales = np.geomspace(largest, 0.5 / rates[:, -1], n_own).T
    means = np.minimum(excess.mean(axis=1, keepdims=True), 10) + 1e-3
    own_shapes = np.minimum((0.3 if n_shared else 1.0) * means / max(n_own, 1) / own_scales, 0.5)
    own_shapes[:, -1:] += floors / own_scales[:, -1:]
    size = base.mean() if base.mean() < np.inf else 1.0
    return Atoms(0.7 * np.diff(edges), scales / size, own_shapes, own_scales / size)


class Coordinates:
    """Atoms as one unconstrained vector, in which equal steps are equally bold.

    An atom has a *weight*, shape times size, and a *size*, both as logarithms; moving one leaves
    the mean or the tail alone. A shared atom's scales are its size times the squares of its
    *loadings*, which as in the paper's conic descent can reach zero and come back.
    """

    def __init__(self, atoms: Atoms, lowest: FloatArray, highest: FloatArray, dtype: Any) -> None:
        """Each column's scales stay below ``highest``, and its own atoms' above ``lowest``."""
        (dim, n_shared), sizes = atoms.scales.shape, atoms.scales.mean(axis=0)
        shapes, all_sizes = (
            np.append(atoms.shapes, atoms.own_shapes),
            np.append(sizes, atoms.own_scales),
        )
        with np.errstate(divide="ignore"):
            weights = np.maximum(np.log(shapes * all_sizes), _UNUSED)
        parts = weights, np.log(all_sizes), np.sqrt(atoms.scales / sizes).ravel()
        self.vector = np.concatenate(parts).astype(dtype)
        self.gradient = np.empty_like(self.vector)
        self.n_shared, self.own_shape = n_shared, atoms.own_scales.shape
        self.weights, self.sizes, self.loadings = self._split(self.vector, dim)
        self.by_weight, self.by_size, self.by_loading = self._split(self.gradient, dim)

        def per_atom(shared: float, own: FloatArray) -> FloatArray:
            bounds = np.append(np.full(n_shared, shared), np.repeat(own, self.own_shape[1]))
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
        scales = np.square(self.loadings) * self.scales[:k] + _NOTHING
        if (over := scales > self.highest).any():
            self.loadings[over] *= np.sqrt(self.highest / scales)[over]
            np.minimum(scales, self.highest, out=scales)
        own = (part[k:].reshape(self.own_shape) for part in (self.shapes, self.scales))
        return Atoms(self.shapes[:k], scales, *own)

    def pull_back(self, gradient: Atoms, lasso: float) -> FloatArray:
        """Turn a gradient in the latest `atoms` into one in the vector, adding ``lasso * mass``."""
        k = self.n_shared
        self.by_weight[:k], self.by_weight[k:] = gradient.shapes, gradient.own_shapes.ravel()
        self.by_weight += lasso
        self.by_weight *= self.shapes
        np.multiply(gradient.scales * self.scales[:k], self.loadings, out=self.by_loading)
        self.by_size[:k] = np.einsum("jk,jk->k", self.by_loading, self.loadings)
        self.by_size[k:] = gradient.own_scales.ravel() * self.scales[k:]
        self.by_size -= self.by_weight
        self.by_loading *= 2
        return self.gradient
