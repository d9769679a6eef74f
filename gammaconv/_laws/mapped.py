"""The law of a function of a law, as a table of weighted draws."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np

from gammaconv._laws import batches
from gammaconv._laws.discrete import Discrete
from gammaconv._laws.draws import in_factors
from gammaconv._laws.law import without_containers
from gammaconv._numerics.draws.outcomes import Outcomes, ratio
from gammaconv._numerics.draws.quantiles import NODES
from gammaconv._numerics.draws.weighted import (
    BATCHES,
    Draws,
    RowFunction,
    far_shares,
    in_batches,
    noise,
    sizes_to_try,
    weighted_draws,
)
from gammaconv._numerics.steps import Steps
from gammaconv._support import checks
from gammaconv._support.tables import Names, column_names
from gammaconv._support.types import BoolArray, FloatArray

# The draws grow until the mean, and the VaR and TVaR at these levels, are as accurate as promised.
_LEVELS = np.array([0.99, 0.995])
# A grid over such claims aims at these errors of a probability, well below those of the draws.
_ON_GRID = 1e-3
_BATCH_ON_GRID = 1e-2
# A moment that the source lacks is infinite if the table's last rows hold this much of it.
_ENDLESS = 0.1


class Mapped(Discrete):
    """A table of weighted draws that stands for a law, as from ``X.map(function)``.

    Its results, and those of laws that are built from it, are checked against ``smaller`` tables
    of the same law: see `Batches`. ``moments`` is how many moments the source has, up to 2.
    """

    _moments: int
    _promised: float
    _tables: tuple[Mapped, ...]

    def __init__(
        self,
        table: Draws,
        smaller: Iterable[Draws],
        moments: int,
        names: Names = None,
        scalar: bool = True,
        promised: float = batches.OF_AMOUNTS,
    ) -> None:
        tables = tuple(Mapped(batch, (), moments, names, scalar) for batch in smaller)
        self.__dict__.update(_moments=moments, _tables=tables, _promised=promised)
        self.__dict__.update(_accuracy=_ON_GRID if tables else _BATCH_ON_GRID)
        rows = table.rows.reshape(len(table.rows), -1)
        weights = table.weights
        self._set(rows[weights > 0], weights[weights > 0] / weights.sum(), 0.0, names, scalar)

    @cached_property
    def _batches(self) -> batches.Batches | None:
        laws = [table._moved(self._loc) for table in self._tables]
        return batches.Batches(laws, self._promised) if laws else None

    def _through(self, function: Callable[[Any], Any]) -> Any:
        """Apply a linear function of laws to this table and to its batches."""
        law = function(self)
        law.__dict__.update(_tables=tuple(map(function, self._tables)))
        return law

    def _scaled(self, factor: FloatArray) -> Any:
        return self._through(lambda law: Discrete._scaled(law, factor))

    def _project(self, weights: FloatArray) -> Any:
        return self._through(lambda law: Discrete._project(law, weights))

    def _transform(self, matrix: Any, names: Names) -> Any:
        return self._through(lambda law: Discrete._transform(law, matrix, names))

    def _lacks(self, order: int) -> BoolArray:
        """Return whether each column's moment of this order is infinite."""
        if order <= self._moments:
            return np.zeros(self.dim, bool)
        return is_endless(ratio(self._rows, self._rows.max(axis=0)) ** order, self._chances)

    def mean(self) -> Any:
        """Return the mean, one a column for a vector; ``inf`` if there is none."""
        return super().mean() + self._per_component(np.where(self._lacks(1), np.inf, 0.0))

    def var(self) -> Any:
        """Return the variance, one a column for a vector; ``inf`` if there is none."""
        with np.errstate(over="ignore"):
            return super().var() + self._per_component(np.where(self._lacks(2), np.inf, 0.0))

    def _cov(self) -> FloatArray:
        lacks = self._lacks(2)
        with np.errstate(over="ignore", invalid="ignore"):
            return np.where(np.outer(lacks, lacks), np.inf, super()._cov())

    def _finite_orders(self, order: int) -> int:
        return next((k - 1 for k in range(1, order + 1) if self._lacks(k)[0]), order)

    def _series_of(self, values: FloatArray, order: int, ctx: Any) -> list[Any]:
        finite = order if self._moments == 2 else self._finite_orders(order)
        return super()._series_of(values, finite, ctx)

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        return [ctx.inf] * order if self._lacks(1)[0] else super()._cumulants(order, ctx)

    def _closed_form(self) -> Steps:
        kind = _StepsWithNoMean if self._lacks(1)[0] else Steps
        return kind(self._rows[:, 0], self._chances, self._accuracy)

    def _describe(self) -> str:
        names = f", names={list(self._names)}" if self._names else ""
        return f"{len(self._rows):,} weighted draws{names}"


class _StepsWithNoMean(Steps):
    """A table that ends, for a law whose tail goes on."""

    def __init__(self, values: FloatArray, chances: FloatArray, accuracy: float) -> None:
        super().__init__(values, chances, accuracy)
        self.mean = np.inf
        self.support = (self.support[0], np.inf)
        self.ended = Steps(values, chances, accuracy)

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        return np.where(x < np.inf, np.inf, np.where(np.isnan(x), x, 0.0))

    def layer_loss(
        self, start: FloatArray, limit: FloatArray, log_unit: FloatArray | float = 0.0
    ) -> FloatArray:
        layers = self.ended.layer_loss(start, limit, log_unit)
        return np.where(limit == np.inf, self.stop_loss(start), layers)


def is_endless(values: FloatArray, weights: FloatArray) -> BoolArray:
    """Return whether each column's mean grows with the table's reach, and so has no end."""
    return far_shares(values, weights) > _ENDLESS


def moments_of(law: Any) -> int:
    """Return how many moments every column of a law has, up to 2."""
    if not np.isfinite(law.mean()).all():
        return 0
    return 2 if np.isfinite(law.var()).all() else 1


def draws_of(
    law: Any,
    function: RowFunction,
    sizes: RowFunction,
    size: int,
    nodes: int = NODES,
    seed: int = 0,
    counted: float = 1.0,
) -> Draws:
    """Return draws of ``function(rows of the law)``, the same each time. A table is its own draws.

    They reach far into the upper tail of each column of ``sizes(result)``. The function returns a
    row of nan for an outcome that does not count, and ``counted`` is the probability of the others.
    """
    if law._batches:  # so that the error of its own draws shows in the new batches
        tables = [
            draws_of(batch, function, sizes, size // BATCHES, nodes, seed, counted)
            for seed, batch in enumerate(law._batches.laws)
        ]
        rows = np.concatenate([table.rows for table in tables])
        weights = np.concatenate([table.weights for table in tables])
        return in_batches(rows, weights, [len(table.rows) for table in tables])
    if isinstance(law, Discrete):
        return in_batches(function(law._rows + law._loc), law._chances, [len(law._rows)])
    if (factors := in_factors(law, nodes)) is None:
        return in_batches(function(law.rvs(size, rng=seed).reshape(size, -1)), np.ones(size))
    rows_at, n_factors = factors
    return weighted_draws(
        lambda odds: function(rows_at(odds)), n_factors, size, sizes, seed, counted
    )


def mapped(law: Any, function: Any, names: Iterable[str] | None) -> Discrete:
    """Return ``law.map(function, names)``."""
    applied = _Applied(law, function)
    for size in sizes_to_try(len(law._loc)):
        draws = draws_of(law, applied, _with_total, size)
        errors = _errors(draws)
        if isinstance(law, Discrete) or errors.max() <= batches.OF_AMOUNTS:
            break
    if applied.is_scalar and names is not None:
        raise ValueError("names are for columns, and function returns one number for each row")
    names = column_names(applied.names if names is None else names, draws.rows.shape[1])
    if draws.starts is None:
        return Discrete(draws.rows[:, 0] if applied.is_scalar else draws.rows, draws.weights, names)
    result = Mapped(draws, draws.batches(), moments_of(law), names, applied.is_scalar)
    # Other results are checked when they are asked for.
    error_bounds = errors[: result.dim, 0] + far_shares(draws.rows, draws.weights)
    batches.warn_of_draws(
        "the mean", error_bounds[~result._lacks(1)].max(initial=0), batches.OF_AMOUNTS
    )
    return result


def _with_total(rows: FloatArray) -> FloatArray:
    return rows if rows.shape[1] == 1 else np.column_stack([rows, rows.sum(axis=1)])


def _errors(draws: Draws) -> FloatArray:
    """Return the relative errors of `Outcomes.measures`, for each column and their total."""

    def measures(table: Draws) -> FloatArray:
        columns = _with_total(table.rows).T[:, :, None, None]
        return np.array([Outcomes.of(c, table.weights, ()).measures(_LEVELS)[0] for c in columns])

    each = np.array([measures(table) for table in draws.batches()])
    each[:, is_endless(_with_total(draws.rows), draws.weights), ::2] = 0.0
    typical = each.mean(axis=0)
    return ratio(noise(each), np.maximum(typical, typical[:, :1]))


class _Applied:
    """A user's function, with its results checked and given a last axis."""

    def __init__(self, law: Any, function: Any) -> None:
        if not callable(function):
            raise ValueError(
                f"function must be callable, such as lambda x: np.minimum(x, 1e6); found "
                f"{function!r}"
            )
        self.law = law
        self.function = function
        self.is_scalar = True
        #: The names of the columns, if it returns a data frame.
        self.names: Any = None

    def __call__(self, rows: FloatArray) -> FloatArray:
        given = self.law._per_component(rows)
        found = self.function(given.copy())
        self.names = getattr(found, "column_names", getattr(found, "columns", None))
        values = checks.real_array(without_containers(found), "the result of function")
        if values.ndim not in (1, 2) or len(values) != len(rows) or not values.size:
            raise ValueError(
                f"function must return a number or a row for each of the rows that it gets; for "
                f"shape {given.shape} it returned shape {values.shape}"
            )
        self.is_scalar = values.ndim == 1
        values = values.reshape(len(rows), -1)
        is_valid = (values >= 0) & (values < np.inf)
        if not is_valid.all():
            row, column = np.argwhere(~is_valid)[0]
            raise ValueError(
                f"function must return finite values >= 0; found {values[row, column]} for "
                f"{given[row]}"
            )
        return values
