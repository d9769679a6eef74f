"""The atoms during a fit, in the units of its plan."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import BoolArray, FloatArray, IntArray, Matrix


class Atoms(NamedTuple):
    """Shared atoms, followed by *own* atoms, which reach one column and so need one number."""

    shapes: FloatArray  # (n_shared + n_own,)
    shared: FloatArray  # (dim, n_shared): the scales
    own: FloatArray  # (n_own,): the scales
    owners: IntArray  # (n_own,): the columns
    labels: IntArray  # (n_shared + n_own,): an atom keeps its label for as long as it lives

    @classmethod
    def of(cls, shapes: FloatArray, scales: Matrix, labels: IntArray | None = None) -> "Atoms":
        """Sort atoms with dense or sparse ``scales`` of shape (dim, n_atoms) into the two kinds."""
        scales = scales.tocsc() if sparse.issparse(scales) else scales
        reach = (scales > 0).sum(axis=0)
        shared, own = np.flatnonzero(reach > 1), np.flatnonzero(reach == 1)
        places, owners = scales[:, own].T.nonzero()
        own, order = own[places], np.concatenate([shared, own[places]])
        block = scales[:, shared].toarray() if sparse.issparse(scales) else scales[:, shared]
        labels = np.full(len(shapes), -1) if labels is None else labels
        return cls(shapes[order], block, scales[:, own].sum(axis=0), owners, labels[order])

    @classmethod
    def from_measure(cls, measure: ThorinMeasure, units: FloatArray) -> "Atoms":
        """Return the atoms of a measure in the data's units."""
        return cls.of(measure.shapes, (measure.scales * (1 / units)).T.copy())

    def to_measure(self, units: FloatArray, is_sparse: bool) -> ThorinMeasure:
        """Return the measure in the data's units."""
        scales = self.sparse() if is_sparse else self.dense()
        return ThorinMeasure(self.shapes, scales.T * units)

    @property
    def n_shared(self) -> int:
        return self.shared.shape[1]

    def dense(self) -> FloatArray:
        """Return all the scales, shape (dim, n_atoms)."""
        scales = np.zeros((len(self.shared), len(self.shapes)))
        scales[:, : self.n_shared] = self.shared
        scales[self.owners, np.arange(self.n_shared, len(self.shapes))] = self.own
        return scales

    def sparse(self) -> Matrix:
        """Return the same as a sparse array."""
        size = len(self.shared), len(self.own)
        own = sparse.csc_array((self.own, self.owners, np.arange(size[1] + 1)), shape=size)
        return sparse.hstack([sparse.csc_array(self.shared), own], format="csc")

    def totals(self) -> FloatArray:
        """Return the sum of each atom's scales."""
        return np.concatenate([self.shared.sum(axis=0), self.own])

    def labelled(self, birth: int) -> "Atoms":
        """Return the atoms, with a label for each new one; ``birth`` differs from call to call."""
        fresh = (birth << 32) + np.arange(len(self.labels))
        return self._replace(labels=np.where(self.labels < 0, fresh, self.labels))

    def select(self, kept: BoolArray) -> "Atoms":
        """Return some of the atoms."""
        shared, own = kept[: self.n_shared], kept[self.n_shared :]
        scales = self.shared[:, shared], self.own[own], self.owners[own]
        return Atoms(self.shapes[kept], *scales, self.labels[kept])

    def join(self, new: "Atoms") -> "Atoms":
        """Return these atoms and the ``new`` ones."""

        def both(mine: np.ndarray, theirs: np.ndarray) -> np.ndarray:
            k, m = self.n_shared, new.n_shared
            return np.concatenate([mine[:k], theirs[:m], mine[k:], theirs[m:]])

        return Atoms(
            both(self.shapes, new.shapes),
            np.hstack([self.shared, new.shared]),
            np.append(self.own, new.own),
            np.append(self.owners, new.owners),
            both(self.labels, new.labels),
        )

    def merged(self, pair: list[Any]) -> "Atoms":
        """Return the atoms with two shared ones as one, of the same mean and total variance.

        The second keeps its place, with shape 0.
        """
        shapes, shared = self.shapes.copy(), self.shared.copy()
        mean = shared[:, pair] @ shapes[pair]
        shapes[pair] = mean.sum() ** 2 / (shared[:, pair].sum(axis=0) ** 2 @ shapes[pair]), 0
        shared[:, pair[0]] = mean / shapes[pair[0]]
        return self._replace(shapes=shapes, shared=shared)

    def merging_costs(self) -> FloatArray:
        """Return Ward's cost of merging each two shared atoms; inf if one has no shape."""
        shapes = self.shapes[: self.n_shared]
        felt = self.shared / (1 + 0.3 * self.shared.max(axis=0))  # beyond the body, size fades
        gram = felt.T @ felt
        distances = np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram
        masses = np.outer(shapes, shapes) / (np.add.outer(shapes, shapes) + 1e-30)
        return np.where(masses > 0, masses * distances, np.inf)
