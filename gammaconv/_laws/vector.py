"""Linear maps of a random vector."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._laws import dependence, operations
from gammaconv._laws.conditional import Conditional
from gammaconv._laws.factors import Factors
from gammaconv._laws.given import Given, Ray, cannot
from gammaconv._laws.portfolio import Portfolio
from gammaconv._support import checks
from gammaconv._support.frames import row_labels
from gammaconv._support.precision import check_rounding
from gammaconv._support.tables import Names, column_names
from gammaconv._support.types import FloatArray, IntArray, Matrix
from gammaconv.moments import _cumulants
from gammaconv.moments._indexed import in_given_order
from gammaconv.moments._indices import MAX_PRODUCTS, IndexSet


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

    def _pearson(self) -> FloatArray:
        covariances = self.cov()
        deviations = np.sqrt(np.diag(covariances))
        return np.clip(covariances / np.outer(deviations, deviations), -1.0, 1.0)

    def _joint_cumulants(self, indices: IndexSet) -> FloatArray:
        """Return the cumulants of ``Z``, sorted like the indices."""
        return _cumulants.from_projections(self._moved(0.0), indices)

    def _split(self) -> dependence.Split | None:
        """Return ``Z`` as shared atoms and each column's own part, if it has such."""
        return None

    def _given(self, portfolio: Portfolio, y: float) -> Given:
        """Return ``Z`` given that the portfolio's total equals ``y``."""
        return Given(portfolio, y)

    @cached_property
    def _ray(self) -> Ray | None:
        """``Z`` as one loss times a direction, if its columns are all in proportion."""
        means = self._means()
        Z = self._moved(0.0)
        used = np.flatnonzero(means)
        if len(used) < 2:
            return Ray(Z._column(int(np.argmax(means != 0))), 1.0 * (means != 0))
        relative = Z.cov()[np.ix_(used, used)] / np.outer(means[used], means[used])
        if np.ptp(relative) <= 1e-12 * relative.max() < np.inf:
            return Ray(Z._column(used[0]), means / means[used[0]])
        return None

    def _rays(self) -> list[Ray]:
        """Return independent rays that add up to ``Z``."""
        if self._ray is None:
            raise cannot(f"it holds a {type(self).__name__} whose columns are not in proportion")
        return [self._ray]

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

    def corr(self, method: Literal["pearson", "spearman", "kendall"] = "pearson") -> FloatArray:
        """Return the matrix of correlations; nan for a constant column.

        Pearson's is exact, and nan without a variance. Spearman's rho and Kendall's tau come from
        draws with a fixed seed, so they are the same each time, and right to 0.005. Ties count as
        in ``scipy.stats.spearmanr`` and ``kendalltau``.

        Examples
        --------
        >>> from gammaconv import MultivariateGammaConvolution
        >>> X = MultivariateGammaConvolution([1, 1, 1], [[1, 1], [1, 0], [0, 1]])
        >>> [f"{X.corr(method)[0, 1]:.2f}" for method in ("pearson", "spearman", "kendall")]
        ['0.50', '0.47', '0.33']
        """
        checks.choice(method, "method", ("pearson", "spearman", "kendall"))
        with np.errstate(all="ignore"):
            if method == "pearson":
                return self._pearson()
            self._require_vector()
            return dependence.rank_correlations(self, method)

    def tail_dependence(self, level: float) -> FloatArray:
        """Return the chance that column ``j`` exceeds its quantile, given that column ``i`` does.

        The quantiles are those at ``level``, so independent columns give ``1 - level``. The result
        is the same each time, and right to 0.01 or comes with an `AccuracyWarning`. Row ``i`` is
        nan if that column never exceeds its quantile.

        Examples
        --------
        >>> from gammaconv import MultivariateGammaConvolution
        >>> X = MultivariateGammaConvolution([0.2, 1, 1], [[5, 5], [1, 0], [0, 1]])
        >>> print(f"{X.tail_dependence(0.999)[0, 1]:.1f}")
        0.9
        """
        self._require_vector()
        if not 0 < (share := checks.number(level, "level")) < 1:
            raise ValueError(f"level must lie strictly between 0 and 1, as 0.99; found {level!r}")
        with np.errstate(all="ignore"):
            return dependence.tail_dependence(self, share)

    def cumulants(self, order: int | ArrayLike) -> FloatArray:
        """Return the joint cumulants up to total degree ``order``, or at an array of indices.

        They are ordered as `moments.multi_indices`: 0, the means, the variances and covariances,
        and so on. `moments.k_statistics` estimates them from a sample.

        Examples
        --------
        >>> from gammaconv import MultivariateGammaConvolution
        >>> MultivariateGammaConvolution([2, 1], [[1, 3], [1, 0]]).cumulants(2)
        array([ 0.,  3.,  6.,  3.,  6., 18.])
        """
        self._require_vector()
        indices = IndexSet(order, self.dim, MAX_PRODUCTS)
        with np.errstate(all="ignore"):
            values = self._joint_cumulants(indices)
        is_mean = indices.degrees == 1
        values[is_mean] += indices.array[is_mean] @ self._loc
        return in_given_order(values, indices)

    def given(self, column: int | str | ArrayLike, value: float) -> Conditional:
        """Return the law of the vector given that one column, or a weighted total, equals a value.

        The result has the exact ``mean()`` of every column, and exact draws from ``rvs``. For a
        vector of Gamma atoms a draw costs a few plain ones, however rare the value. Other laws
        draw more slowly, or say that they cannot.

        Parameters
        ----------
        column : int, str or array_like of shape (dim,)
            A column's position or name, or the weights of a total.
        value : float
            In the support of that column or total.

        Examples
        --------
        >>> from gammaconv import MultivariateGammaConvolution
        >>> X = MultivariateGammaConvolution([1, 1, 1], [[1, 1], [1, 0], [0, 1]], names=["a", "b"])
        >>> X.given("a", 30).mean().round(6)
        array([30., 16.])
        """
        self._require_vector()
        if self._batches:
            raise ValueError(
                "a law from map stands on a table of draws, too few of which have any one value; "
                "call given on the law that was mapped, and apply the function to its rvs"
            )
        if isinstance(column, str) or not (isinstance(column, Mapping) or np.ndim(column)):
            weights = 1.0 * (np.arange(self.dim) == self._position(column))
        else:
            weights = self._weights(column)
        number = checks.real_array(value, "value")
        if number.ndim or not np.isfinite(number):
            raise ValueError(f"value must be one finite number; found {value!r}")
        return Conditional(self, weights.copy(), float(number))

    def to_uniform(self, x: ArrayLike) -> FloatArray:
        """Return each column of ``x``, shape ``(..., dim)``, through that column's own cdf.

        Draws of the law become draws of its copula, except that all the draws at a point mass, such
        as a zero, get the same number.

        Examples
        --------
        >>> from gammaconv import MultivariateGammaConvolution
        >>> MultivariateGammaConvolution([1, 1], [[1, 0], [0, 2]]).to_uniform([1, 1]).round(4)
        array([0.6321, 0.3935])
        """
        self._require_vector()
        points = checks.numeric(self._points(x, "x"), "x")
        levels = np.empty(points.shape)
        for column in range(self.dim):
            levels[..., column] = self._column(column).cdf(points[..., column])
        return levels

    def _weights(self, weights: Any) -> FloatArray:
        """Return checked weights, one a column."""
        if isinstance(weights, Mapping):
            by_column = {self._position(column): value for column, value in weights.items()}
            if len(by_column) < len(weights):
                raise ValueError(f"weights names a column twice, among {list(weights)}")
            weights = [by_column.get(position, 0.0) for position in range(self.dim)]
        given = self._aligned(weights, "weights")
        weights = checks.real_array(given, "weights")
        if weights.shape != (self.dim,):
            raise ValueError(f"weights must have shape ({self.dim},); found {weights.shape}")
        if not np.isfinite(weights).all():
            at = np.isfinite(weights).argmin()
            raise ValueError(f"weights must be finite; found {weights[at]} at index {at}")
        check_rounding(given, "weights")
        return weights

    def project(self, weights: ArrayLike | Mapping[Any, float]) -> Any:
        """Return the one-dimensional law of ``<weights, X>``.

        A dict gives the weights by column, and 0 to the columns that it leaves out.
        Negative weights need a table, or atoms. Gamma atoms then give a `GeneralizedChiSquare`.
        """
        weights = self._weights(weights)
        if weights.min() < 0:
            return operations.project_with_signs(self, weights)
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
        """Return the law of ``matrix @ X``, for a dense or sparse ``(k, dim)`` matrix >= 0.

        The columns of a data frame are matched by name, and its rows' names become the new ones.
        """
        labels = row_labels(matrix)
        if names is None and labels is not None and list(labels) != list(range(len(labels))):
            names = labels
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
