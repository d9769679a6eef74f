"""Split a measure into independent blocks of columns, and a block's atoms by direction."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from gammaconv._numerics.joint.ray import TabulatedGammas
from gammaconv._support.atoms import close_atoms
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray, IntArray, Matrix

#: Numbers that agree this closely differ by rounding alone.
ROUNDING = 8 * np.finfo(np.float64).eps
# A point this close to the boundary of the atoms' cone, in its own units, is on it.
_MARGIN = 1e-11


class Block:
    """Columns that are linked by shared atoms. No atom is null, and no two are equal."""

    def __init__(self, shapes: FloatArray, scales: Matrix) -> None:
        self.shapes = shapes
        self.scales = scales
        self.dim: int = scales.shape[1]
        is_shared = np.diff(scales.indptr) > 1
        self.shared_shapes: FloatArray = shapes[is_shared]
        self.shared_scales: FloatArray = scales[is_shared].toarray()
        own_shapes = shapes[~is_shared]
        own = scales[~is_shared]
        #: The law of the atoms that a column has to itself, for the columns that have any.
        self.own = {
            int(j): TabulatedGammas(own_shapes[own.indices == j], own.data[own.indices == j])
            for j in np.unique(own.indices)
        }
        #: The other columns.
        self.bare: IntArray = np.setdiff1d(np.arange(self.dim), own.indices)

    @cached_property
    def _shared_rays(self) -> tuple[list[TabulatedGammas], FloatArray]:
        sizes = self.shared_scales.max(axis=1)
        groups = close_atoms(sparse.csr_array(self.shared_scales / sizes[:, None]), ROUNDING)
        rays = [
            TabulatedGammas(self.shared_shapes[group], sizes[group] / sizes[group[0]])
            for group in groups
        ]
        return rays, self.shared_scales[[group[0] for group in groups]]

    @property
    def rays(self) -> list[TabulatedGammas]:
        """Independent laws, one a direction: the block is ``directions.T @ rays``."""
        return [*self.own.values(), *self._shared_rays[0]]

    @cached_property
    def directions(self) -> FloatArray:
        """One row a ray, the columns' own first."""
        return np.vstack([np.eye(self.dim)[list(self.own)], self._shared_rays[1]])

    @property
    def table_error(self) -> float:
        """The error that the rays' tables have added to a product over all rays."""
        return sum(ray.error for ray in self.rays)

    def has_density(self) -> bool:
        """Return whether the atoms span the space."""
        if not len(self.bare):
            return True
        scales = self._shared_rays[1][:, self.bare]
        return np.linalg.matrix_rank(balanced(scales[scales.any(axis=1)])) == len(self.bare)

    def contains(self, x: FloatArray) -> bool:
        """Return whether a point > 0 is in the interior of the atoms' cone."""
        from scipy.optimize import nnls

        atoms = self.directions / x
        atoms /= atoms.max(axis=1, keepdims=True)
        return nnls(atoms.T, 1 - _MARGIN * atoms.mean(axis=0))[1] < _MARGIN / 1000

    def marginal(self, column: int) -> TabulatedGammas:
        """Return the law of one column."""
        return TabulatedGammas(self.shapes, self.scales[:, [column]].toarray()[:, 0])


def balanced(scales: FloatArray) -> FloatArray:
    """Return ``scales`` with the units of its columns and the sizes of its rows divided out."""
    for _ in range(8):
        scales = scales / np.sqrt(scales.max(axis=0)) / np.sqrt(scales.max(axis=1))[:, None]
    return scales


def split(measure: ThorinMeasure) -> Iterator[tuple[IntArray, Block]]:
    """Yield the columns and atoms of each independent block. No column may be constant."""
    from scipy.sparse.csgraph import connected_components

    measure = measure.prune()
    scales = sparse.csr_array(measure.scales)
    used = scales > 0
    count, labels = connected_components(sparse.bmat([[None, used], [used.T, None]]), False)
    for label in range(count):
        atoms, columns = map(np.flatnonzero, np.split(labels == label, [measure.n_atoms]))
        yield columns, Block(measure.shapes[atoms], scales[atoms][:, columns])
