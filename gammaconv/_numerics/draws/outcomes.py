"""What goes into a year, and the table of outcomes that comes out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.counts import Piece, Shifted
from gammaconv._support.types import FloatArray

#: A VaR is split as the outcomes around it are: this share of its smaller tail on either side.
BAND = 0.1


class DrawnLine(NamedTuple):
    """A random number of claims from a table. The year's parts are those of all lines in turn."""

    counts: Piece | Shifted
    weights: FloatArray
    #: Shape (claims, 1 + annual terms, parts): what counts in full, then towards each `Annual`.
    amounts: FloatArray


class Regime(NamedTuple):
    """Between two values of a sum ``s``, annual terms give ``slope * s + intercept``."""

    start: float
    end: float
    slope: float
    intercept: float


class Annual(NamedTuple):
    """What a deductible and a limit pay of a year's sum, or else what they leave of it."""

    deductible: float
    limit: float
    is_left: bool = False

    def __call__(self, sums: FloatArray) -> FloatArray:
        if not self.is_left:
            return np.clip(sums - self.deductible, 0, self.limit)
        beyond = np.maximum(sums - self.deductible - self.limit, 0)
        return np.minimum(sums, self.deductible) + beyond

    def regimes(self) -> list[Regime]:
        """Return the linear pieces, in order."""
        low = self.deductible
        high = self.deductible + self.limit
        paid = [(0.0, low, 0.0, 0.0), (low, high, 1.0, -low), (high, np.inf, 0.0, self.limit)]
        left = [(0.0, low, 1.0, 0.0), (low, high, 0.0, low), (high, np.inf, 1.0, -self.limit)]
        return [Regime(*piece) for piece in (left if self.is_left else paid) if piece[0] < piece[1]]


class Outcomes(NamedTuple):
    """Ascending values, their probabilities, and ``E[part; this value]`` for each part."""

    values: FloatArray
    weights: FloatArray
    parts: FloatArray

    @classmethod
    def of(cls, amounts: FloatArray, weights: FloatArray, annuals: Sequence[Annual]) -> "Outcomes":
        """Return the outcomes of years whose sums are ``amounts``, laid out as in a `DrawnLine`."""
        totals, parts = settled(amounts, annuals)
        order = np.argsort(totals)
        totals = totals[order]
        weights = weights[order]
        # Values that differ by rounding alone are one outcome.
        firsts = np.flatnonzero(np.diff(totals, prepend=-np.inf) > 1e-14 * totals)
        parts = np.add.reduceat(parts[order] * weights[:, None], firsts)
        return cls(totals[firsts], np.add.reduceat(weights, firsts), parts)

    def measures(self, levels: FloatArray) -> FloatArray:
        """Return the mean, then the VaR and TVaR at each level: of the total, then of each part."""
        below = np.append(0.0, self.weights.cumsum())
        at = self._rows_at(below, levels)
        result = np.empty((1 + self.parts.shape[1], 1 + 2 * len(levels)))
        result[0, 1::2] = np.maximum(self.values[at], 0.0)
        result[1:, 1::2] = self.var_parts(levels, np.array([BAND]), np.array([BAND]))[0]

        amounts = np.column_stack([self.values * self.weights, self.parts])
        above = np.vstack([amounts[::-1].cumsum(axis=0)[::-1], np.zeros(len(result))])
        result[:, 0] = [above[0, 1:].sum(), *above[0, 1:]]
        result[:, 2::2] = self._between(below, above, levels).T / (1 - levels)

        result = np.maximum(result, 0.0)
        result[1:] *= ratio(result[0], result[1:].sum(axis=0))
        return result

    def _rows_at(self, below: FloatArray, levels: FloatArray) -> np.ndarray:
        # The margin keeps a level that equals a step of the cdf on that step.
        return np.searchsorted(below[1:-1], np.maximum(levels - 1e-14, 1e-14))

    def _between(self, below: FloatArray, sums: FloatArray, levels: FloatArray) -> FloatArray:
        """Return running ``sums`` over the rows, at levels that may lie within a row."""
        at = self._rows_at(below, levels)
        fractions = np.clip(ratio(levels - below[at], self.weights[at]), 0, 1)[:, None]
        return (1 - fractions) * sums[at] + fractions * sums[at + 1]

    def var_parts(self, levels: FloatArray, down: FloatArray, up: FloatArray) -> FloatArray:
        """Return each VaR's parts, from bands that reach so many of its smaller tails down and up.

        The result has shape ``(bands, parts, levels)``. A VaR on a point mass that is as wide as
        the band has the parts of that mass.
        """
        below = np.append(0.0, self.weights.cumsum())
        sums = np.vstack([np.zeros(self.parts.shape[1]), self.parts.cumsum(axis=0)])
        at = self._rows_at(below, levels)
        tails = np.minimum(levels, 1 - levels)
        found = []
        for lower, upper in zip(np.outer(down, tails), np.outer(up, tails), strict=True):
            is_mass = self.weights[at] >= np.maximum(lower, upper)
            start, end = (self._between(below, sums, levels + side) for side in (-lower, upper))
            parts = np.maximum(np.where(is_mass[:, None], self.parts[at], end - start).T, 0.0)
            found.append(parts * ratio(np.maximum(self.values[at], 0.0), parts.sum(axis=0)))
        return np.array(found)


def settled(amounts: FloatArray, annuals: Sequence[Annual]) -> tuple[FloatArray, FloatArray]:
    """Return each year's total and parts. Annual terms treat all parts of a sum in proportion."""
    parts = amounts[:, 0]
    totals = parts.sum(axis=1)
    for at, annual in enumerate(annuals, start=1):
        sums = amounts[:, at].sum(axis=1)
        paid = annual(sums)
        totals = totals + paid
        parts = parts + amounts[:, at] * ratio(paid, sums)[:, None]
    return totals, parts


def ratio(top: FloatArray, bottom: FloatArray) -> FloatArray:
    """Return ``top / bottom``, and 0 where ``bottom`` is."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast(top, bottom).shape), where=bottom != 0)
