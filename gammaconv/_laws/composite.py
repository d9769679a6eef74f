"""What laws share that are of a number or of a vector, according to what they are built from."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from gammaconv._laws import batches
from gammaconv._laws.convolution import brief
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._laws.vector import VectorMethods
from gammaconv._support import sizes
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray, IntArray, Matrix

# The levels of laws within laws, at most, and the laws in all: each is visited for every result.
_MOST_LEVELS = 100
_MOST_LAWS = 100_000


class ScalarOrVector(VectorMethods, ScalarMethods):
    """A class with both kinds of law."""

    @abstractmethod
    def _cov(self) -> FloatArray:
        """Return a vector's covariance matrix."""

    @abstractmethod
    def _describe(self) -> str:
        """Return the arguments that `repr` shows, before ``loc``."""

    @property
    def loc(self) -> Any:
        """The constant that is added: a number, or one a column."""
        return self._per_component(self._loc.view())

    def cov(self) -> FloatArray:
        """Return the covariance matrix."""
        return np.full((1, 1), self.var()) if self._scalar else self._cov()

    def _require_vector(self) -> None:
        if self._scalar:
            raise ValueError(
                f"this needs the law of a vector; found a scalar {type(self).__name__}"
            )

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        self._loc.flags.writeable = False

    def __repr__(self) -> str:
        loc = f", loc={brief(np.asarray(self.loc).tolist())}" if self._loc.any() else ""
        return f"{type(self).__name__}({self._describe()}{loc})"


class Composite(ScalarOrVector):
    """A law that is built from other laws, and whose linear maps act on those."""

    @abstractmethod
    def _children(self) -> Sequence[Any]:
        """Return the laws that it is built from."""

    @abstractmethod
    def _mapped(self, function: Callable[[Any], Any]) -> Any:
        """Return the law of ``Z`` with a linear ``function`` of laws applied to it."""

    @cached_property
    def _extent(self) -> tuple[int, int]:  # type: ignore[override]
        extents = [child._extent for child in self._children()]
        return 1 + max(levels for levels, _ in extents), 1 + sum(laws for _, laws in extents)

    @cached_property
    def _batches(self) -> batches.Batches | None:
        return batches.of_composite(self._children(), lambda each: self._mapped(each) + self.loc)

    def _check_extent(self) -> None:
        """Raise if the law is too large to work with. A constructor ends with this."""
        levels, laws = self._extent
        sizes.check(
            levels, _MOST_LEVELS, "the depth of laws within laws", "build it in fewer steps"
        )
        remedy = "for n copies of a law, use compound(stats.binom(n, 1))"
        sizes.check(laws, _MOST_LAWS, "the number of laws within this law", remedy)

    def _is_signed(self) -> bool:
        return any(child._is_signed() for child in self._children())

    def _width(self) -> int:
        return max(child._width() for child in self._children())

    def _project(self, weights: FloatArray) -> Any:
        if self._scalar:
            return self if weights[0] == 1 else self._scaled(weights)
        return self._mapped(lambda law: law._project(weights)) + self._loc @ weights

    def _column(self, position: int) -> Any:
        if self._scalar:
            return self
        return self._mapped(lambda law: law._column(position)) + self._loc[position]

    def _select(self, positions: IntArray, names: Names) -> Self:
        self._require_vector()
        return self._mapped(lambda law: law._select(positions, names)) + self._loc[positions]

    def _transform(self, matrix: Matrix, names: Names) -> Self:
        self._require_vector()
        return self._mapped(lambda law: law._transform(matrix, names)) + matrix @ self._loc

    def _scaled(self, factor: FloatArray) -> Self:
        scaled = self._mapped(lambda law: law._scaled(factor))
        return scaled._moved(scaled._loc + self._loc * factor)

    def _with_large_part(self, weights: FloatArray, cut: float) -> Self:
        law = self._mapped(lambda part: part._with_large_part(weights, cut))
        return law + np.append(self._loc, 0.0)
