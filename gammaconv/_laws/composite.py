"""What laws that are built from other laws share."""

from __future__ import annotations

from abc import abstractmethod
from functools import partial
from typing import Any, Self

import numpy as np

from gammaconv._laws import envelope
from gammaconv._laws.convolution import Convolution, brief
from gammaconv._laws.law import Law
from gammaconv._laws.portfolio import Portfolio
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._laws.vector import VectorMethods
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.grid.rare import Payments, on_grid
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray, IntArray, Matrix


class Composite(VectorMethods, ScalarMethods):
    """A law of a number or a vector, whose linear maps act on its parts.

    For allocation and scenarios, a vector passes `_gradients`, `_tilted`, `_with_large_part` and
    `_sample_biased` down to its atoms: see `VectorConvolution`.
    """

    @abstractmethod
    def _mapped(self, function: Any) -> Any:
        """Return the law of ``Z`` with a linear ``function`` of laws applied to it."""

    @abstractmethod
    def _is_smooth(self) -> bool:
        """Return whether a scalar law has a cgf in closed form, and no mass but at ``loc``."""

    @abstractmethod
    def _payments(self) -> Payments:
        """Return a scalar law as independent sums of payments, to put on a grid."""

    @abstractmethod
    def _cov(self) -> FloatArray:
        """Return a vector's covariance matrix."""

    @abstractmethod
    def _describe(self) -> str:
        """Return the arguments that `repr` shows, before ``loc``."""

    def _is_signed(self) -> bool:
        """Return whether the law can fall below its ``loc``."""
        return False

    @property
    def loc(self) -> Any:
        """The constant that is added: a number, or one a column."""
        return self._per_component(self._loc.view())

    def cov(self) -> FloatArray:
        """Return the covariance matrix."""
        return np.full((1, 1), self.var()) if self._scalar else self._cov()

    def _one_loss(self) -> Self:
        """Return this law as a scalar one, if it has one column."""
        if self.dim > 1:
            raise ValueError(
                f"this needs a one-dimensional law, and there are {self.dim} columns; "
                "take sum(), project(weights) or marginal(column) first"
            )
        return self if self._scalar else self._column(0)

    def _make_evaluator(self) -> Evaluator:
        law = self._one_loss()
        return LineInversion(law._scalar_cgf()) if law._is_smooth() else on_grid(law._payments())

    def _project(self, weights: FloatArray) -> Any:
        if self._scalar:
            return self._scaled(weights)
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

    def _portfolio(self, weights: FloatArray) -> Portfolio:
        self._require_vector()
        return CgfPortfolio(self, weights)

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


def is_smooth(law: Law) -> bool:
    """Return `Composite._is_smooth`, for any scalar law."""
    return law._is_smooth() if isinstance(law, Composite) else isinstance(law, Convolution)


def is_signed(law: Any) -> bool:
    """Return whether the law can fall below its ``loc``."""
    if isinstance(law, Composite):
        return law._is_signed()
    return not isinstance(law, Convolution) and law._evaluator.support[0] < 0


class CgfPortfolio(Portfolio):
    """Means given the total by inverting the cgf's gradient, and scenarios by tilting."""

    def mean_at(self, y: float) -> FloatArray:
        return self.vector._loc + (self._invert(y, 0) if y > 0 else 0.0)

    def mean_above(self, y: float) -> FloatArray:
        if y > 0:
            return self.vector._loc + self._invert(y, 1)
        return self.vector._loc + self._means() / self.total.probability(np.array([y]), True)

    def _means(self) -> FloatArray:
        means = self.vector._moved(0.0).mean()
        return np.where((means < np.inf) | (self.weights > 0), means, 0.0)

    def _invert(self, y: float, power: int) -> FloatArray:
        line = self.total
        if not isinstance(line, LineInversion):
            raise ValueError(
                "cannot allocate a total of claims that equal their loc with a positive "
                "probability; average the rows of tail_scenarios instead"
            )

        slopes = partial(self.vector._gradients, self.weights)
        return line.factor_means(y, power, slopes, self._means())

    def draw_above(
        self, y: float, probability: float, size: int, rng: np.random.Generator
    ) -> FloatArray:
        draws = None
        if isinstance(self.total, LineInversion):
            cgf = self.total.cgf
            draws = envelope.draw_above(self.vector, self.weights, cgf, y, probability, size, rng)
        if draws is None:
            return super().draw_above(y, probability, size, rng)
        return self.vector._loc + draws
