"""Finitely atomic Thorin measures: the parameters of every law in the package."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._support import atoms, checks
from gammaconv._support.precision import check_rounding
from gammaconv._support.types import FloatArray, Matrix
from gammaconv._support.underflow import methods_ignore_underflow


@methods_ignore_underflow
class ThorinMeasure:
    """The measure ``sum_i shapes[i] * delta(scales[i])`` on the non-negative orthant.

    The measure is immutable, and copies its arguments. Two measures are equal when they put the
    same mass on the same points, whatever the order or storage of their atoms.

    Parameters
    ----------
    shapes : array_like, shape (n_atoms,)
        The atoms' masses, finite and >= 0. One number, here or as ``scales``, serves every atom.
    scales : array_like or scipy.sparse array, shape (n_atoms, dim) or (n_atoms,)
        The atoms' positions, one row an atom, finite and >= 0. Sparse scales stay sparse.

    Examples
    --------
    >>> measure = ThorinMeasure([0.5, 2.0], [[1.0, 3.0], [0.0, 1.0]])
    >>> measure.n_atoms, measure.dim, measure.mass
    (2, 2, 2.5)
    >>> measure.project([1, 1]).scales.ravel()
    array([4., 1.])
    """

    _shapes: FloatArray
    _scales: Matrix

    def __init__(self, shapes: ArrayLike, scales: ArrayLike | Matrix) -> None:
        given = {"shapes": shapes, "scales": scales}
        shapes = checks.non_negative(shapes, "shapes")
        scales = _own_matrix(scales, "scales")
        for name, values in given.items():
            check_rounding(values, name)
        if scales.ndim == 0:
            scales = _own_matrix(np.full(shapes.size, scales), "scales")
        shapes = np.array(shapes) if shapes.ndim else np.full(np.shape(scales)[:1], shapes)
        if scales.ndim < 2:
            scales = scales.reshape(-1, 1)
        if shapes.ndim != 1:
            raise ValueError(f"shapes must be one-dimensional; found shape {shapes.shape}")
        if scales.ndim != 2 or scales.shape[0] != len(shapes) or scales.shape[1] == 0:
            raise ValueError(
                f"scales must have one row for each of the {len(shapes)} shapes, and at least "
                f"one column; found shape {scales.shape}"
            )
        is_sparse = sparse.issparse(scales)
        parts = [scales.data, scales.indices, scales.indptr] if is_sparse else [scales]
        for array in (shapes, *parts):
            array.flags.writeable = False
        self.__dict__.update(_shapes=shapes, _scales=scales)

    @property
    def shapes(self) -> FloatArray:
        """The atoms' masses, shape ``(n_atoms,)``, read-only."""
        return self._shapes.view()

    @property
    def scales(self) -> Matrix:
        """The atoms' positions, shape ``(n_atoms, dim)``, read-only: dense or ``csr_array``."""
        # A new wrapper each time: assigning to a sparse array can swap its buffers.
        return sparse.csr_array(self._scales) if self.is_sparse else self._scales.view()

    @property
    def n_atoms(self) -> int:
        """The number of atoms, null ones included."""
        return len(self._shapes)

    @property
    def dim(self) -> int:
        """The number of columns."""
        return int(self._scales.shape[1])

    @property
    def mass(self) -> float:
        """The total mass: the sum of the shapes."""
        return float(self._shapes.sum())

    @property
    def is_sparse(self) -> bool:
        """Whether the scales are stored as a ``scipy.sparse`` array."""
        return not isinstance(self._scales, np.ndarray)

    def project(self, weights: ArrayLike) -> ThorinMeasure:
        """Return the one-dimensional measure with scales ``scales @ weights``, for weights >= 0."""
        weights = checks.non_negative(weights, "weights")
        if weights.shape != (self.dim,):
            raise ValueError(f"weights must have shape ({self.dim},); found {weights.shape}")
        return ThorinMeasure(self._shapes, self._scales @ weights)

    def transform(self, matrix: ArrayLike | Matrix) -> ThorinMeasure:
        """Return the measure with scales ``scales @ matrix.T``, for a matrix >= 0."""
        matrix = _own_matrix(matrix, "matrix")
        if matrix.ndim != 2 or matrix.shape[1] != self.dim:
            raise ValueError(f"matrix must have shape (k, {self.dim}); found {matrix.shape}")
        if self.is_sparse:
            matrix = sparse.csr_array(matrix)
        return ThorinMeasure(self._shapes, self._scales @ matrix.T)

    def prune(self, threshold: float = 0.0) -> ThorinMeasure:
        """Drop negligible atoms and merge close ones, whatever the columns' units.

        A scale is set to zero if it carries less than ``threshold`` of its column's mean, and
        atoms left with nothing are dropped. Atoms whose scales all agree within the relative
        ``threshold`` become one, with the same mean. ``threshold=0`` leaves the law as it is.

        Examples
        --------
        >>> ThorinMeasure([1.0, 2.0, 1e-9], [3.0, 3.0, 5.0]).prune(1e-6).shapes
        array([3.])
        """
        threshold = checks.share(threshold, "threshold")
        entries = sparse.coo_array(self._scales, copy=True)
        part = self._shapes[entries.row] * entries.data
        mean = self._shapes @ self._scales
        # A column always keeps its largest part, so that none becomes constant.
        largest = np.zeros(self.dim)
        np.maximum.at(largest, entries.col, part)
        small = part < np.minimum(threshold * mean, largest)[entries.col] if threshold else False
        entries.data[small | (self._shapes[entries.row] == 0)] = 0
        kept = entries.tocsr() if self.is_sparse else entries.toarray()
        return ThorinMeasure(self._shapes, kept)._merged(threshold)

    def _merged(self, threshold: float) -> ThorinMeasure:
        """Drop the atoms without scales, and merge those within the relative ``threshold``."""
        scales = sparse.csr_array(self._scales)
        groups = atoms.close_atoms(scales, threshold)
        shapes = np.array([np.sort(self._shapes[group]).sum() for group in groups])
        merged = scales[[group[0] for group in groups]] if groups else scales[:0]
        for row, group in enumerate(groups):
            if threshold and len(group) > 1:
                values = scales[group].data.reshape(len(group), -1)
                shift = self._shapes[group] @ (values - values[0]) / shapes[row]
                merged.data[merged.indptr[row] : merged.indptr[row + 1]] += shift
        return ThorinMeasure(shapes, merged if self.is_sparse else merged.toarray())

    def __add__(self, other: ThorinMeasure) -> ThorinMeasure:
        if not isinstance(other, ThorinMeasure):
            return NotImplemented
        if other.dim != self.dim:
            raise ValueError(f"cannot add dimensions {self.dim} and {other.dim}")
        blocks = [self._scales, other._scales]
        if self.is_sparse or other.is_sparse:
            scales = sparse.vstack([sparse.csr_array(block) for block in blocks])
        else:
            scales = np.vstack(blocks)
        return ThorinMeasure(np.concatenate([self._shapes, other._shapes]), scales)

    @cached_property
    def _identity(self) -> tuple[int, frozenset[tuple[float, bytes, bytes]]]:
        reduced = self.prune()
        rows = atoms.sparse_rows(sparse.csr_array(reduced._scales))
        return self.dim, frozenset(
            (float(shape), columns.astype(np.int64).tobytes(), values.tobytes())
            for shape, (columns, values) in zip(reduced._shapes, rows, strict=True)
        )

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ThorinMeasure):
            return NotImplemented
        return self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("a ThorinMeasure is immutable; build a new one")

    def __reduce__(self) -> tuple[Any, ...]:
        return ThorinMeasure, (self._shapes, self._scales)

    def __repr__(self) -> str:
        return f"ThorinMeasure({self._describe(self._scales)})"

    def _describe(self, scales: Matrix) -> str:
        """Spell out a few atoms, or count many."""
        if self.is_sparse or self._scales.size > 12:
            storage = ", sparse" if self.is_sparse else ""
            return f"<{self.n_atoms} atoms, dim {self.dim}, mass {self.mass:.4g}{storage}>"
        return f"shapes={self._shapes.tolist()}, scales={scales.tolist()}"


def _own_matrix(values: Any, name: str) -> Matrix:
    """Return a checked float64 copy: an array, or a canonical ``csr_array``."""
    if not sparse.issparse(values):
        return np.array(checks.non_negative(values, name), order="C")
    if values.ndim == 1:
        return _own_matrix(values.toarray(), name)
    matrix = sparse.csr_array(values, copy=True)
    matrix.data = checks.real_array(matrix.data, name)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    for at in np.flatnonzero(~((matrix.data > 0) & (matrix.data < np.inf)))[:1]:
        row = np.searchsorted(matrix.indptr, at, side="right") - 1
        raise ValueError(
            f"{name} must be finite and >= 0; found {matrix.data[at]} "
            f"at index {row}, {matrix.indices[at]}"
        )
    return matrix
