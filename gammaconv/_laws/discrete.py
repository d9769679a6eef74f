"""A law on a table of amounts or of rows."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws import uniforms
from gammaconv._laws.composite import ScalarOrVector
from gammaconv._laws.convolution import brief
from gammaconv._laws.factors import Factor
from gammaconv._laws.given import GivenRows
from gammaconv._laws.law import without_containers
from gammaconv._laws.portfolio import Portfolio
from gammaconv._laws.routes import payments
from gammaconv._laws.scalar import Cases, cumulants_from_series, moved_series
from gammaconv._numerics.count_table import sums_of_draws
from gammaconv._numerics.inversion.cgf import Cgf, Nothing
from gammaconv._numerics.logs import log_mean_exp
from gammaconv._numerics.steps import Steps
from gammaconv._numerics.tail_sampler import EnvelopeTerm
from gammaconv._support import checks
from gammaconv._support.tables import Names, label, unchecked_table
from gammaconv._support.types import FloatArray, Matrix

__all__ = ["Discrete"]

# A sum of draws takes a uniform number for each entry but one, for up to this many entries.
_MOST_SUMMED = 1000


class Discrete(ScalarOrVector):
    """The law of one entry of a table, chosen at random.

    Its own probabilities, quantiles and allocations are exact. For a `Compound` of such claims,
    see there.

    Parameters
    ----------
    values : array_like or data frame, shape (n,) or (n, dim)
        Finite amounts, or rows of them. They may repeat.
    weights : array_like, shape (n,), optional
        Finite and >= 0; they are divided by their sum. By default all entries are equally likely.
    names : sequence of str, optional
        Names for the columns, in place of a data frame's own.

    Examples
    --------
    >>> claim = Discrete([1000, 2500, 10_000], weights=[6, 3, 1])
    >>> print(claim.mean(), claim.cdf(2500), claim.ppf(0.95))
    2350.0 0.9 10000.0
    >>> print(f"{claim.compound(4).sf(30_000):.8f}")
    0.01194884
    """

    _rows: FloatArray  # of Z, so never negative
    _chances: FloatArray
    #: The relative error of a probability.
    _accuracy = 1e-12

    def __init__(
        self,
        values: ArrayLike,
        weights: ArrayLike | None = None,
        names: Iterable[str] | None = None,
    ) -> None:
        is_scalar = np.ndim(without_containers(values)) < 2
        rows, names = _checked_rows(values, names)
        checks.same_order(values=values, weights=weights)
        chances = checked_weights(
            np.ones(len(rows)) if weights is None else weights, len(rows), "value"
        )
        self._set(
            rows[chances > 0], chances[chances > 0], 0.0, None if is_scalar else names, is_scalar
        )

    def _set(
        self, rows: FloatArray, chances: FloatArray, loc: ArrayLike, names: Names, scalar: bool
    ) -> Self:
        least = np.minimum(rows.min(axis=0), 0.0)
        self.__dict__.update(_rows=rows - least, _chances=chances)
        return self._place(rows.shape[1], least + loc, names, scalar)

    def _with(self, rows: FloatArray, loc: ArrayLike, names: Names, scalar: bool) -> Self:
        """Return a law of this class whose entries have become other rows."""
        return self._moved(0.0, anew=True)._set(rows, self._chances, loc, names, scalar)

    @property
    def values(self) -> FloatArray:
        """The amounts that have a weight: shape ``(n,)``, or for a vector ``(n, dim)``."""
        return self._per_component(self._rows + self._loc)

    @property
    def weights(self) -> FloatArray:
        """Their probabilities, shape ``(n,)``."""
        return self._chances.copy()

    def pmf(self, x: ArrayLike) -> Any:
        """Return ``P(Y = x)``, for the law of one loss."""
        law = self._evaluator
        return self._evaluate(lambda x: np.where(np.isnan(x), x, np.exp(law.log_mass(x))), x)

    def mean(self) -> Any:
        """Return the mean, one a column for a vector."""
        return self._per_component(self._loc + self._chances @ self._rows)

    def var(self) -> Any:
        """Return the variance, one a column for a vector."""
        return self._per_component(self._chances @ self._deviations() ** 2)

    def _cov(self) -> FloatArray:
        deviations = self._deviations()
        return deviations.T @ (deviations * self._chances[:, None])

    def _deviations(self) -> FloatArray:
        relative = self._rows - self._rows[0]  # so that a constant column has none
        return relative - self._chances @ relative

    def _series_of(self, values: FloatArray, order: int, ctx: Any) -> list[Any]:
        unit = float(np.abs(values).max()) or 1.0
        series = [ctx.one]
        terms = self._chances
        for k in range(1, order + 1):
            terms = terms * (values / unit)
            series.append(float(terms.sum()) * ctx.mpf(unit) ** k / ctx.factorial(k))
        return series

    def _mgf_series(self, order: int, ctx: Any) -> list[Any]:
        return moved_series(self._series_of(self._rows[:, 0], order, ctx), self._loc[0])

    def _cumulants(self, order: int, ctx: Any) -> list[Any]:
        deviations = self._deviations()[:, 0]
        central = cumulants_from_series(
            lambda *arguments: self._series_of(deviations, *arguments), order, ctx
        )
        return [ctx.mpf(float(self._means()[0])), *central[1:]]

    def _width(self) -> int:
        return self.dim

    def _cgf_width(self) -> int:
        return len(self._rows)

    def _sample(self, count: int, rng: np.random.Generator) -> FloatArray:
        return self._rows[rng.choice(len(self._rows), count, p=self._chances)]

    def _sample_sums(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        return sums_of_draws(self._rows, self._chances, copies, rng)

    def _uniform_sizes(self, is_summed: bool) -> FloatArray:
        if is_summed and len(self._rows) > _MOST_SUMMED:
            return super()._uniform_sizes(is_summed)
        return np.full(len(self._rows) - 1 if is_summed else 1, self._means().sum())

    def _from_uniform(self, u: FloatArray, copies: FloatArray | None) -> FloatArray:
        order = self._rows.sum(axis=1).argsort(kind="stable")
        rows = self._rows[order]
        chances = self._chances[order]
        if copies is None:
            return rows[uniforms.choice(chances, u[:, 0])]
        return uniforms.choices(chances, u, copies) @ rows

    def _cgf(self, t: np.ndarray) -> np.ndarray:
        # An infinite argument does nothing to an amount of zero.
        exponents = self._rows @ np.nan_to_num(t, posinf=1e300, neginf=-1e300).T
        values = log_mean_exp(np.log(self._chances)[:, None], exponents)
        return np.where(np.abs(values.real) > 1e250, values.real * np.inf, values)

    def _is_signed(self) -> bool:
        return False

    def _closed_form(self) -> Steps:
        return Steps(self._rows[:, 0], self._chances, self._accuracy)

    def _scalar_cgf(self) -> Cgf | None:
        return None if self._rows.any() else Nothing()

    def _cases(self) -> Cases:
        if not self._rows.any():
            return []
        return [(self._scaled(np.zeros(1)), *self._evaluator.point_masses())]

    def _scaled(self, factor: FloatArray) -> Self:
        return self._with(self._rows * factor, self._loc * factor, self._names, self._scalar)

    def _project(self, weights: FloatArray) -> Self:
        return self._with((self._rows @ weights)[:, None], self._loc @ weights, None, scalar=True)

    def _transform(self, matrix: Matrix, names: Names) -> Self:
        self._require_vector()
        return self._with((matrix @ self._rows.T).T, matrix @ self._loc, names, scalar=False)

    def _chances_given(self, portfolio: Portfolio, y: float, exceeds: bool) -> FloatArray:
        totals = portfolio.projection._rows[:, 0]
        chances = np.where(totals > y if exceeds else totals == y, self._chances, 0.0)
        return chances / chances.sum()

    def _means_given(self, portfolio: Portfolio, y: float, exceeds: bool) -> FloatArray:
        return self._chances_given(portfolio, y, exceeds) @ self._rows

    def _given(self, portfolio: Portfolio, y: float) -> GivenRows:
        return GivenRows(self._rows, self._chances_given(portfolio, y, exceeds=False))

    def _envelope(self, portfolio: Portfolio, y: float) -> list[EnvelopeTerm]:
        chances = self._chances_given(portfolio, y, exceeds=True)
        return [
            EnvelopeTerm(
                np.log(self._chances[chances > 0].sum()), GivenRows(self._rows, chances).sample
            )
        ]

    def _factors(self, weights: FloatArray) -> list[Factor]:
        totals = (self._rows @ weights)[:, None]
        means = self._means()
        factors = []
        for column in np.flatnonzero(means * weights):
            chances = self._chances * self._rows[:, column] / means[column]
            biased = self._moved(0.0, anew=True)
            biased._set(totals[chances > 0], chances[chances > 0], 0.0, None, scalar=True)
            factors.append(Factor(means * (np.arange(self.dim) == column), payments(biased)))
        return factors

    def _parameters(self) -> tuple[Any, ...]:
        order = np.lexsort((self._chances, *self._rows.T))
        return self._rows[order].tobytes(), self._chances[order].tobytes()

    def _describe(self) -> str:
        values = self._per_component(self._rows)
        weights = self._chances
        if len(weights) > 8:  # the middle is not shown
            values, weights = (
                np.concatenate([column[:8], column[-1:]]) for column in (values, weights)
            )
        names = f", names={brief(list(self._names))}" if self._names else ""
        return f"{brief(values.tolist())}, weights={brief(weights.tolist())}{names}"


def checked_weights(weights: Any, count: int, item: str) -> FloatArray:
    """Return one probability for each of so many items, in the ratios of the weights."""
    weights = checks.non_negative(without_containers(weights), "weights")
    if weights.shape != (count,):
        raise ValueError(
            f"weights must hold one number for each {item}, {count} in all; found shape "
            f"{weights.shape}"
        )
    if not weights.any():
        raise ValueError("weights are all 0; give at least one that is positive")
    if weights.max() <= 1 and abs(weights.sum() - 1) < 1e-14:  # as when they are read from a file
        return weights.copy()
    scaled = np.ldexp(weights, -np.frexp(weights.max())[1])  # so that the sum cannot overflow
    return scaled / scaled.sum()


def _checked_rows(values: Any, names: Iterable[str] | None) -> tuple[FloatArray, Names]:
    try:
        rows, names = unchecked_table(
            np.atleast_1d(values) if np.isscalar(values) else values, names
        )
    except ValueError as error:
        raise ValueError(str(error).replace("data", "values", 1)) from None
    if not len(rows):
        raise ValueError("values is empty; give at least one amount")
    if not np.isfinite(rows).all():
        row, column = np.argwhere(~np.isfinite(rows))[0]
        place = f"row {row} of {label(names, column)}"
        raise ValueError(f"values must be finite; found {rows[row, column]} in {place}")
    return rows + 0.0, names
