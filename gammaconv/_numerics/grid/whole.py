"""Sums of payments that are all whole multiples of one unit, such as amounts in thousands.

A grid whose step is that unit rounds nothing, and is exact. Where it would be too long, the steps
of the cdf are so small that a coarser grid gives their height, at their middle.
"""

from functools import cached_property

import numpy as np
from scipy import special

from gammaconv._numerics.grid.law import GridLaw
from gammaconv._numerics.grid.payment import Parts
from gammaconv._numerics.inversion.law import Logs
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.types import FloatArray

# A value within this share of a multiple of the unit is that multiple.
_ROUNDING = 1e-13
# The multiples of the unit in the largest payment, at most: beyond that, rounding could make one.
_MOST_MULTIPLES = 1e9
# The point masses that are listed, at most, and the log-odds between which they lie.
_MOST_LISTED = 1_000_000
_LISTED_ODDS = 50.0


def common_unit(parts: Parts) -> float | None:
    """Return the largest amount of which all payments are multiples, if there is one."""
    if not all(payment.is_discrete for _, payment in parts):
        return None
    amounts = np.concatenate([payment.point_masses()[0] for _, payment in parts])
    unit = least = amounts.min()
    while unit * _MOST_MULTIPLES > amounts.max():
        multiples = amounts / unit
        misses = np.abs(multiples - np.round(multiples)) > _ROUNDING * multiples
        if not misses.any():
            return float(unit)
        # Euclid's algorithm, for the least amount that is no multiple yet.
        larger = amounts[misses].min()
        rest = unit
        noise = larger * _ROUNDING * 1e3
        while rest > noise:
            larger, rest = rest, min(larger % rest, -larger % rest)
        if not larger < 0.75 * unit:
            break
        unit = least / np.round(least / larger)
    return None


class WholeLaw(GridLaw):
    """A `GridLaw` whose windows have a common unit."""

    @property
    def unit(self) -> float:
        """The amount of which every value is a multiple."""
        return self.windows.unit

    def _multiples(self, x: FloatArray) -> FloatArray:
        return np.floor(x / self.unit * (1 + _ROUNDING))

    def evaluate(self, x: FloatArray) -> Logs:
        values, _, warned_errors = super().evaluate((self._multiples(x) + 0.5) * self.unit)
        return Logs(values, 0 * x, warned_errors)

    def solve(self, target: FloatArray) -> FloatArray:
        # A level that is a step's own height, but for rounding, is on that step.
        return np.round(self._search(target - 1e-11) / self.unit) * self.unit

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        nearest = np.round((x - loc) / self.unit) * self.unit
        # This must cover all that `_multiples` rounds up.
        rounding = 2 * _ROUNDING * np.abs(nearest) + 1e-15 * np.abs(loc)
        is_there = np.abs(x - loc - nearest) <= rounding
        return np.where(is_there, nearest, x - loc)

    def log_mass(self, x: FloatArray) -> FloatArray:
        below = self.log_odds(x - self.unit / 2)
        above = self.log_odds(x)
        smaller, larger = special.log_expit(np.where(below > 0, [-above, -below], [below, above]))
        # Far less than its tail is the noise of a value that no sum of payments takes.
        is_taken = (larger - smaller > 1e-10) & (
            self._multiples(x) * self.unit >= x * (1 - _ROUNDING)
        )
        return np.where(is_taken, larger + np.log(-np.expm1(smaller - larger)), -np.inf)

    @cached_property
    def _masses(self) -> tuple[FloatArray, FloatArray]:
        with np.errstate(all="ignore"), collected(AccuracyWarning):
            low, high = self._multiples(self.solve(np.array([-_LISTED_ODDS, _LISTED_ODDS])))
            if high - low > _MOST_LISTED:
                return self.windows.masses
            positions = np.arange(low, high + 1) * self.unit
            logs = self.log_mass(positions)
        return positions[logs > -np.inf], logs[logs > -np.inf]

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        return self._masses

    def logpdf(self, x: FloatArray) -> FloatArray:
        return np.select([np.isnan(x), self.log_mass(x) > -np.inf], [np.nan, np.inf], -np.inf)

    def is_continuous(self) -> bool:
        return False

    def density_range(self) -> None:
        return None
