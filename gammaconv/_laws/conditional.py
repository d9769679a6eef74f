"""The public face of a vector given the value of a weighted total."""

from __future__ import annotations

from typing import Any

import numpy as np

from gammaconv._laws.law import Size, draw
from gammaconv._laws.portfolio import Portfolio
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray, Seed

# The relative error by which the means may miss the value without a warning.
_MOST_ERROR = 1e-6


class Conditional:
    """The law of a vector given that one column, or a weighted total, has some value.

    It comes from a vector's ``given``, and covers all the columns.
    """

    def __init__(self, vector: Any, weights: FloatArray, value: float) -> None:
        self._vector = vector
        self._weights = weights
        self._value = value
        with np.errstate(all="ignore"):
            portfolio = Portfolio(vector, weights)
            total = portfolio.total
            loc = portfolio.loc
            low, high = total.support
            (y,) = total.less_loc(np.array([value]), loc)
            if not (y == low or (low < y <= high and total.logpdf(np.array([y]))[0] > -np.inf)):
                gap = ", but is never this" if low < y < high else ""
                raise ValueError(
                    f"value must be in the support; found {value:g}, and {self._subject()} lies "
                    f"between {low + loc:g} and {high + loc:g}{gap}"
                )
            self._given = vector._given(portfolio, float(y))

    @property
    def names(self) -> Names:
        """The columns' names as a tuple, or None."""
        return self._vector.names

    def mean(self) -> FloatArray:
        """Return the exact mean of each column."""
        with np.errstate(all="ignore"):
            means = self._vector._loc + self._given.mean()
            parts = (means * self._weights)[self._weights != 0]
            error = abs(parts.sum() - self._value) / np.abs(parts).sum()
        if parts.any() and not error < _MOST_ERROR:
            warn(
                f"the means miss the given value by {min(error, 1):.0e} of their size, as it is "
                "too far in the tail; average the rows of rvs instead",
                AccuracyWarning,
            )
        return self._pinned(means)

    def rvs(self, size: Size = None, random_state: Seed = None, *, rng: Seed = None) -> FloatArray:
        """Draw exact, independent rows, of shape ``(*size, dim)``; see the vector's own ``rvs``."""
        if (self._weights < 0).any():
            raise ValueError(
                "draws given a total need weights >= 0; with negative ones there is only mean()"
            )
        with np.errstate(all="ignore"):
            return self._pinned(draw(self._vector, self._given.sample, size, random_state, rng))

    def sample(self, shape: Size = (), *, rng: Seed = None) -> FloatArray:
        """Return `rvs`, under the name that scipy's newer distributions use."""
        return self.rvs(shape, rng=rng)

    def _pinned(self, rows: FloatArray) -> FloatArray:
        """Take the rounding out of a column that is given."""
        if len(used := np.flatnonzero(self._weights)) == 1:
            rows[..., used[0]] = self._value / self._weights[used[0]]
        return rows

    def _subject(self) -> str:
        used = np.flatnonzero(self._weights)
        if len(used) != 1 or self._weights[used[0]] != 1:
            return "the weighted total"
        return f"column {self.names[used[0]]!r}" if self.names else f"column {used[0]}"

    def __reduce__(self) -> tuple[Any, ...]:
        return Conditional, (self._vector, self._weights, self._value)

    def __repr__(self) -> str:
        return f"<{self._vector!r} given that {self._subject()} is {self._value:g}>"
