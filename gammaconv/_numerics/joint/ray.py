"""The law of the atoms that point one way, in a form that is cheap at millions of nodes."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import special

from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._support.special import incomplete_gamma
from gammaconv._support.types import FloatArray

# This far below the smallest scale, and above the largest, the tabulated functions are straight.
_BELOW = 1e-10
_ABOVE = 1e5
# The first spacing in log y for a unit shape, and the error at which refining it stops.
_SPACING = 0.02
_TOLERANCE = 1e-8
# Knots in one table: 6 MB.
_MAX_KNOTS = 200_000


class TabulatedGammas:
    """A sum of Gammas. Its tables depend on the law alone, not on the points asked for."""

    def __init__(self, shapes: FloatArray, scales: FloatArray) -> None:
        self.law = GammaSum(shapes, scales)
        self.mass = self.law.mass
        self.top = float(scales.max())
        self.is_gamma = len(shapes) == 1
        #: The largest error of the tables built so far.
        self.error = 0.0

    def log_density(self, log_y: FloatArray) -> FloatArray:
        """Return the log density at ``exp(log_y)``, which may be far too small for a float."""
        decay = np.exp(log_y) / self.top
        if not self.is_gamma:
            return self._density(log_y) - decay
        constant = special.gammaln(self.mass) + self.mass * np.log(self.top)
        return (self.mass - 1) * log_y - decay - constant

    def log_probability(self, y: FloatArray, upper: bool) -> FloatArray:
        """Return the log of the cdf, or of the sf if ``upper``, at any ``y``."""
        y = np.maximum(y, 0)
        if self.is_gamma:
            tail = incomplete_gamma.sf if upper else incomplete_gamma.cdf
            return np.log(tail(self.mass, y / self.top))
        log_odds = np.where(y > 0, self._odds(np.log(y)) + y / self.top, -np.inf)
        return special.log_expit(-log_odds if upper else log_odds)

    @cached_property
    def _density(self) -> Callable[[FloatArray], FloatArray]:
        return self._table(lambda y: self.law.logpdf(y) + y / self.top, self.mass - 1)

    @cached_property
    def _odds(self) -> Callable[[FloatArray], FloatArray]:
        def exact(log_y: FloatArray) -> FloatArray:
            # A tiny mass keeps the cdf near 1, so it is the log cdf that is straight.
            log_cdf = self.mass * log_y - constant
            return log_cdf - np.log(-np.expm1(log_cdf))

        def odds(log_y: FloatArray) -> FloatArray:
            values = table(log_y)
            low = log_y < np.log(_BELOW * self.law.scales[-1])
            values[low] = exact(log_y[low])
            return values

        constant = special.gammaln(self.mass + 1) + self.law.shapes @ np.log(self.law.scales)
        table = self._table(lambda y: self.law.log_odds(y) - y / self.top, self.mass)
        return odds

    def _table(
        self, function: Callable[[FloatArray], FloatArray], left_slope: float
    ) -> Callable[[FloatArray], FloatArray]:
        """Return a cubic spline of ``function`` in ``log y``, continued by straight lines."""
        from scipy.interpolate import CubicSpline

        low = np.log(_BELOW) + np.log(self.law.scales[-1])
        high = np.log(_ABOVE * (1 + self.mass)) + np.log(self.top)
        count = min(int((high - low) * np.sqrt(1 + self.mass) / _SPACING), _MAX_KNOTS)
        while True:
            knots, step = np.linspace(low, high, count, retstep=True)
            values = function(np.exp(knots))
            # A cubic spline errs by at most 5/384 of the fourth difference; allow twice that.
            error = np.abs(np.diff(values, 4)).max() / 38
            if not error > _TOLERANCE or 3 * count > _MAX_KNOTS:
                break
            count *= 3
        self.error = max(self.error, error)
        pieces = CubicSpline(np.arange(count), values).c
        left = [0, 0, left_slope * step, values[0] - left_slope * step]
        right = [0, 0, values[-1] - values[-2], values[-1]]
        cubic, square, linear, constant = np.column_stack([left, pieces, right])

        def spline(log_y: FloatArray) -> FloatArray:
            place = (log_y - low) / step + 1
            cell = np.fmin(np.fmax(place, 0), count).astype(np.intp)
            t = place - cell
            return ((cubic[cell] * t + square[cell]) * t + linear[cell]) * t + constant[cell]

        return spline
