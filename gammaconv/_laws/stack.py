"""Independent laws side by side: each is spread over all the columns, and those are added."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property, reduce
from operator import add
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from gammaconv._laws import batches, operations, uniforms
from gammaconv._laws.composite import ScalarOrVector
from gammaconv._laws.convolution import brief, times
from gammaconv._laws.factors import Factor
from gammaconv._laws.law import Law
from gammaconv._laws.vector import VectorMethods
from gammaconv._support import checks
from gammaconv._support.tables import Names, column_names
from gammaconv._support.types import FloatArray, Matrix

# From this many columns on, the scales of stacked atoms are sparse.
_WIDE = 100


def stack(laws: Mapping[str, Any]) -> Any:
    """Return the law of a vector whose columns come from independent laws.

    It is as accurate as they are. Sums of Gammas give a `MultivariateGammaConvolution`.

    Parameters
    ----------
    laws : dict of laws
        A law of one loss gives one column, with its key as the name. A vector gives all its
        columns, named ``"key.column"``.

    Examples
    --------
    >>> from gammaconv import GammaConvolution, risk
    >>> motor = GammaConvolution([2.0], [5.0]).compound(100)
    >>> fire = GammaConvolution([0.5], [200.0]).compound(5, limit=300)
    >>> book = stack({"motor": motor, "fire": fire})
    >>> book.names, risk.allocate(book, 0.995).round(1)
    (('motor', 'fire'), array([1095.9, 1476.8]))
    """
    if not isinstance(laws, Mapping) or not laws:
        raise ValueError(
            'laws must be a dict with at least one law, such as {"motor": A, "fire": B}; found '
            f"{laws if isinstance(laws, Mapping) else type(laws).__name__}"
        )
    names: list[str] = []
    for key, law in laws.items():
        if not isinstance(law, Law):
            raise ValueError(f"laws[{key!r}] must be a gammaconv law; found {type(law).__name__}")
        columns = law._names or range(len(law._loc))
        names += [str(key)] if law._scalar else [f"{key}.{column}" for column in columns]
    all_names = column_names(names, len(names))
    first = 0
    parts = []
    for law in laws.values():
        columns = sparse.eye_array(len(names), len(law._loc), k=-first, format="csr")
        matrix = columns if len(names) >= _WIDE else columns.toarray()
        vector = operations.as_vector(law) if law._scalar else law
        parts.append(vector._transform(matrix, all_names))
        first += len(law._loc)
    return reduce(add, parts)


class Along(VectorMethods):
    """The law of a vector that is one loss times a fixed ``direction`` >= 0."""

    _law: Any  # with no loc
    _direction: FloatArray

    def __init__(
        self,
        law: Law,
        direction: ArrayLike,
        loc: ArrayLike = 0.0,
        names: Iterable[str] | None = None,
    ) -> None:
        direction = checks.non_negative(direction, "direction").copy()
        if not law._scalar or direction.ndim != 1 or not len(direction):
            raise ValueError("a law along a direction needs the law of one loss, and a vector")
        self.__dict__.update(_law=law._moved(0.0), _direction=direction)
        self._place(len(direction), loc, column_names(names, len(direction)), scalar=False)
        self._place(self.dim, self._loc + law._loc * direction, self._names, scalar=False)

    @property
    def law(self) -> Any:
        """The law of the loss."""
        return self._law

    @property
    def direction(self) -> FloatArray:
        """What each column is for a loss of 1."""
        return self._direction.copy()

    loc = ScalarOrVector.loc

    @cached_property
    def _extent(self) -> tuple[int, int]:  # type: ignore[override]
        return self._law._extent

    @cached_property
    def _batches(self) -> batches.Batches | None:
        rest = self._direction, self._loc, self._names
        return batches.of_composite([self._law], lambda each: type(self)(each(self._law), *rest))

    def mean(self) -> Any:
        """Return the mean of each column; ``inf`` if there is none."""
        return self._loc + times(self._law.mean(), self._direction)

    def var(self) -> Any:
        """Return the variance of each column; ``inf`` if there is none."""
        return times(self._law.var(), self._direction**2)

    def cov(self) -> FloatArray:
        """Return the covariance matrix."""
        return times(self._law.var(), np.outer(self._direction, self._direction))

    def _is_signed(self) -> bool:
        return bool(self._law._is_signed())

    def _width(self) -> int:
        return max(self.dim, self._law._width())

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._law._sample(count, rng) * self._direction

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        return self._law._sample_sums(copies, rng) * self._direction

    def _uniform_sizes(self, is_summed: bool) -> FloatArray:
        return uniforms.sizes(self._law, is_summed) * self._direction.sum()

    def _from_uniform(self, u: FloatArray, copies: FloatArray | None) -> FloatArray:
        return uniforms.draws(self._law, u, copies) * self._direction

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        used = self._direction > 0
        return self._law._cgf(t[:, used] @ self._direction[used, None])

    def _scaled(self, factor: FloatArray) -> Self:
        return type(self)(self._law, self._direction * factor, self._loc * factor, self._names)

    def _project(self, weights: FloatArray) -> Any:
        return self._law._project(np.array([self._direction @ weights])) + self._loc @ weights

    def _transform(self, matrix: Matrix, names: Names) -> Self:
        return type(self)(self._law, matrix @ self._direction, matrix @ self._loc, names)

    def _factors(self, weights: FloatArray) -> list[Factor]:
        if not (weight := self._direction @ weights):
            return []
        factors = self._law._factors(np.array([weight]))
        return [factor._replace(means=factor.means * self._direction) for factor in factors]

    def _parameters(self) -> tuple[Any, ...]:
        return self._law, tuple(self._direction)

    def __repr__(self) -> str:
        loc = f", loc={brief(self._loc.tolist())}" if self._loc.any() else ""
        names = f", names={brief(list(self._names))}" if self._names else ""
        return (
            f"{type(self).__name__}({self._law!r}, {brief(self._direction.tolist())}{loc}{names})"
        )
