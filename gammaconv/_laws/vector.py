"""Linear maps of a random vector. Each one keeps the shapes and maps the scales."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._laws.convolution import Convolution, times
from gammaconv._support import checks
from gammaconv._support.tables import Names, column_names
from gammaconv._support.types import FloatArray, Matrix
from gammaconv.measure import ThorinMeasure


class VectorMethods(Convolution):
    """Marginals, sums and other maps with non-negative weights, all without simulation."""

    def _scalar_class(self) -> type[Convolution]:
        return type(self)

    def _as_scalar(self, measure: ThorinMeasure, loc: ArrayLike) -> Any:
        measure = ThorinMeasure(measure.shapes, measure._dense_scales())
        return object.__new__(self._scalar_class())._set(self._base, measure, loc, None, True)

    def _as_vector(self, measure: ThorinMeasure, loc: ArrayLike, names: Names) -> Self:
        return object.__new__(type(self))._set(self._base, measure, loc, names, False)

    @property
    def dim(self) -> int:
        """The number of columns."""
        return self._measure.dim

    @property
    def names(self) -> Names:
        """The columns' names as a tuple, or None."""
        return self._names

    def cov(self) -> FloatArray:
        """Return the covariance matrix: ``scales.T @ diag(shapes) @ scales`` for the Gamma base."""
        return times(self._base.var(), self._gram(1.0))

    def corr(self) -> FloatArray:
        """Return Pearson's correlation matrix; nan where a variance is zero or infinite."""
        gram = self._gram(1 / self._measure._active()._largest_scales())
        with np.errstate(all="ignore"):
            deviations = np.sqrt(np.diag(gram)) if self._base.var() < np.inf else np.nan
            correlations = np.minimum(gram / np.outer(deviations, deviations), 1.0)
        np.fill_diagonal(correlations, np.round(np.diag(correlations)))
        return correlations

    def _gram(self, factors: float | FloatArray) -> FloatArray:
        roots = self._measure.scales * np.sqrt(self.shapes)[:, None] * factors
        gram = roots.T @ roots
        return gram.toarray() if sparse.issparse(gram) else gram

    def project(self, weights: ArrayLike) -> Any:
        """Return the one-dimensional law of ``<weights, X>``, for weights >= 0."""
        weights = checks.real_array(self._aligned(weights, "weights"), "weights")
        return self._as_scalar(self._measure.project(weights), self._loc @ weights)

    def sum(self) -> Any:
        """Return the one-dimensional law of the total of the columns."""
        return self.project(np.ones(self.dim))

    def marginal(self, columns: int | str | Sequence[int | str]) -> Any:
        """Return the law of one column, or of a list of them, by position or by name.

        Atoms that those columns do not use are left out.
        """
        several = np.iterable(columns) and not isinstance(columns, str)
        chosen: Any = columns if several else [columns]
        positions = np.array([self._position(column) for column in chosen], dtype=np.intp)
        if not len(positions):
            raise ValueError("columns is empty; name at least one column")
        measure, loc = self._measure._columns(positions)._active(), self._loc[positions]
        if not several:
            return self._as_scalar(measure, loc)
        # Names must be distinct, so a vector that repeats a column goes without them.
        names = self._names if len(set(positions)) == len(positions) else None
        return self._as_vector(measure, loc, names and tuple(names[j] for j in positions))

    def transform(self, matrix: ArrayLike | Matrix, names: Iterable[str] | None = None) -> Self:
        """Return the law of ``matrix @ X``, for a dense or sparse ``(k, dim)`` matrix >= 0."""
        matrix = self._aligned(matrix, "matrix")
        measure = self._measure.transform(matrix)
        rows: Matrix = matrix if sparse.issparse(matrix) else np.asarray(matrix, float)
        return self._as_vector(measure, rows @ self._loc, column_names(names, measure.dim))

    def _position(self, column: Any) -> int:
        if isinstance(column, str):
            names = self._names or ()
            if column not in names:
                known = f"the names are {list(names[:20])}" if names else "none has a name"
                raise ValueError(f"no column is named {column!r}; {known}")
            return names.index(column)
        if isinstance(column, bool) or not isinstance(column, int | np.integer):
            raise ValueError(f"a column is a position or a name; found {column!r}")
        if not -self.dim <= column < self.dim:
            raise ValueError(f"column {column} is out of range for {self.dim} columns")
        return int(column) % self.dim
