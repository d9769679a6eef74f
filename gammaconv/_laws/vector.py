"""Linear maps of a random vector."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._laws.factors import Factors
from gammaconv._support import checks, rules
from gammaconv._support.tables import Names, column_names
from gammaconv._support.types import FloatArray, IntArray, Matrix


class VectorMethods(Factors):
    """Marginals, sums and other linear maps, all without simulation."""

    @abstractmethod
    def cov(self) -> FloatArray:
        """Return the covariance matrix."""

    @abstractmethod
    def _project(self, weights: FloatArray) -> Any:
        """Return the scalar law of ``<weights, X>``, ``loc`` included, for weights >= 0."""

    @abstractmethod
    def _transform(self, matrix: Matrix, names: Names) -> Self:
        """Return the law of ``matrix @ X``, ``loc`` included, for a dense or sparse matrix."""

    def _require_vector(self) -> None:
        """Raise if this is a scalar law that cannot stand for a vector of one column."""

    def _column(self, position: int) -> Any:
        return self._project(1.0 * (np.arange(self.dim) == position))

    def _select(self, positions: IntArray, names: Names) -> Self:
        return self._transform(sparse.eye_array(self.dim, format="csr")[positions], names)

    @property
    def dim(self) -> int:
        """The number of columns."""
        return len(self._loc)

    @property
    def names(self) -> Names:
        """The columns' names as a tuple, or None."""
        return self._names

    def corr(self) -> FloatArray:
        """Return Pearson's correlation matrix; nan where a variance is zero or infinite."""
        covariances = self.cov()
        deviations = np.sqrt(np.diag(covariances))
        with np.errstate(all="ignore"):
            return np.clip(covariances / np.outer(deviations, deviations), -1.0, 1.0)

    def project(self, weights: ArrayLike) -> Any:
        """Return the one-dimensional law of ``<weights, X>``.

        Negative weights need a table, or Gamma atoms, which then give a `GeneralizedChiSquare`.
        """
        weights = checks.real_array(self._aligned(weights, "weights"), "weights")
        if weights.shape != (self.dim,):
            raise ValueError(f"weights must have shape ({self.dim},); found {weights.shape}")
        if not np.isfinite(weights).all():
            at = np.isfinite(weights).argmin()
            raise ValueError(f"weights must be finite; found {weights[at]} at index {at}")
        if weights.min() < 0:
            return rules.apply("project with signs", self, weights)
        return self._project(weights)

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
        if not several:
            return self._column(positions[0])
        # Names must be distinct, so a vector that repeats a column goes without them.
        names = self._names if len(set(positions)) == len(positions) else None
        return self._select(positions, names and tuple(names[j] for j in positions))

    def transform(self, matrix: ArrayLike | Matrix, names: Iterable[str] | None = None) -> Self:
        """Return the law of ``matrix @ X``, for a dense or sparse ``(k, dim)`` matrix >= 0."""
        matrix = self._aligned(matrix, "matrix")
        rows: Matrix = matrix if sparse.issparse(matrix) else checks.non_negative(matrix, "matrix")
        if rows.ndim != 2 or rows.shape[1] != self.dim:
            raise ValueError(f"matrix must have shape (k, {self.dim}); found {rows.shape}")
        return self._transform(rows, column_names(names, rows.shape[0]))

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
