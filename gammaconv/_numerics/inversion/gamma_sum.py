"""A sum of independent Gammas: which contour integrals make up each of its functions.

Below a pivot near the median, the cdf is integrated; above it, the sf. Far above it, the law is
carried by the atoms of largest scale. If their shapes are tiny, the integrand is large beside the
result, so these *weak* atoms are peeled off in layers and each layer's effect is integrated alone.
"""

import math
from functools import cached_property, partial

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import HUGE, TINY
from gammaconv._numerics.inversion.contour import Contour, Integral, invert
from gammaconv._numerics.inversion.law import Logs, PositiveLaw, on_half_line, to_log_odds
from gammaconv._numerics.inversion.pointwise import Pointwise
from gammaconv._numerics.inversion.table import Function, tabulated
from gammaconv._support.atoms import by_descending_scale
from gammaconv._support.special import incomplete_gamma
from gammaconv._support.types import FloatArray

#: The promised error of a logarithm, relative to ``max(1, |value|)``.
ACCURACY = 1e-12
# The largest scales are weak while their shapes add up to less than this; the plain integral
# would lose a factor of about one over that sum. Within a layer, the sum grows by its inverse.
_WEAK = 0.03
# The search for the saddle point squares the shapes.
_MOST_MASS = 1e150


def weak_layers(shapes: FloatArray) -> list[int]:
    """Return where each layer of weak atoms ends, for shapes by descending scale."""
    running = shapes.cumsum()
    level = np.floor(np.log(running[running < _WEAK]) / np.log(_WEAK))
    return (1 + np.flatnonzero(np.diff(level, append=0))).tolist()


class GammaSum(PositiveLaw):
    """The law of ``sum_i scales[i] * Gamma(shapes[i])``. Callers silence NumPy's warnings."""

    accuracy = ACCURACY
    tolerance = ACCURACY / 10

    def __init__(self, shapes: FloatArray, scales: FloatArray) -> None:
        #: The atoms that are not null, as positions among those given.
        self.atoms = by_descending_scale(shapes, scales)
        self.shapes = shapes[self.atoms]
        self.scales = scales[self.atoms]
        self.mass = float(np.add.reduce(self.shapes))
        if not self.mass:
            self.set_mass_at_zero(0.0)
        if self.mass > _MOST_MASS:
            raise ValueError(f"the shapes add up to {self.mass:.3g}; the limit is {_MOST_MASS:g}")
        self.wide_scales = self.scales.astype(np.longdouble)
        self.mean = self.pivot = float(self.shapes @ self.scales)
        self.layer_ends: list[int] = []
        if self.mass and self.shapes[0] < _WEAK:
            self.layer_ends = weak_layers(self.shapes)
            weak = self.shapes[: self.layer_ends[-1]].cumsum()
            # Far enough below its scale, even a weak atom is likely to exceed x.
            felt = np.exp(np.log(self.scales[: len(weak)]) - 1 / weak).max()
            self.pivot = max(felt, float(self.shapes[len(weak) :] @ self.scales[len(weak) :]))

    def logpdf(self, x: FloatArray) -> FloatArray:
        """Return the log density for a vector of any ``x``."""
        if not self.mass:
            return np.select([x == 0, np.isnan(x)], [np.inf, np.nan], -np.inf)
        at_zero = np.inf * np.sign(1 - self.mass)
        if abs(self.mass - 1) < 1e-15:  # 1, but for the rounding of the sum
            at_zero = -self.shapes @ np.log(self.scales)
        return on_half_line(self._tabulated(0, self.pivot), x, (-np.inf, at_zero, -np.inf))

    def evaluate(self, x: FloatArray) -> Logs:
        log_tail, slopes, warned_errors = self._log_integral(x, 1, self.pivot)
        sign = np.where(x < self.pivot, 1.0, -1.0)
        return Logs(
            sign * to_log_odds(log_tail), -sign * slopes / np.expm1(log_tail), warned_errors
        )

    def one_log_odds(self, x: float) -> float | None:
        found = self._pointwise_log_odds.at(x) if self.mass else None
        return found and found[0]

    def one_logpdf(self, x: float) -> float | None:
        found = self._pointwise_logpdf.at(x) if self.mass else None
        return found and found[0]

    def one_solution(self, log_odds: float) -> float | None:
        if not self.mass:
            return None
        # The start is the quantile of a lognormal law about the pivot, or near enough.
        start = min(self._width * log_odds / 2, 1.0)
        return self._pointwise_log_odds.root(log_odds, self.pivot * math.exp(start))

    @cached_property
    def _width(self) -> float:
        """The standard deviation over the mean, less the weak atoms, and at most 1."""
        strong = slice(self.layer_ends[-1] if self.layer_ends else 0, None)
        with np.errstate(all="ignore"):
            shares = self.scales[strong] / self.pivot
            width = math.sqrt((self.shapes[strong] * shares) @ shares)
        return width if 0 < width < 1 else 1.0

    @cached_property
    def _pointwise_log_odds(self) -> Pointwise:
        return Pointwise(self.evaluate, self.tolerance, self._width)

    @cached_property
    def _pointwise_logpdf(self) -> Pointwise:
        evaluate = partial(self._log_integral, power=0, pivot=self.pivot)
        return Pointwise(evaluate, self.tolerance, self._width)

    def density_range(self) -> tuple[float, float] | None:
        return (max(self.scales[-1] * 1e-280, TINY * 1e10), HUGE) if self.mass else None

    def near_zero(self, x: float) -> tuple[float, float]:
        return float(special.log_expit(self.log_odds(np.array([x]))[0])), self.mass

    def inner_stop_loss(self, x: FloatArray, log_unit: FloatArray) -> FloatArray:
        result = np.empty(len(x))
        below = x < self.mean
        for side, pivot in ((below, np.inf), (~below, 0.0)):
            result[side] = np.exp(self._tabulated(2, pivot)(x[side]) - log_unit[side])
        # E (Y - x)+ = E (x - Y)+ + mean - x
        shortfall = (self.shapes @ self.wide_scales - x[below]).astype(np.float64)
        result[below] += shortfall / np.exp(log_unit[below])
        return result

    def bracket(self, log_odds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        # cdf <= x**mass / (mass! * prod scales**shapes), with equality in the limit of small x.
        log_bound = special.gammaln(self.mass + 1) + self.shapes @ np.log(self.scales)
        low = np.exp((special.log_expit(log_odds) + log_bound) / self.mass - 1e-9)
        # Chernoff's bound, at half the smallest rate.
        top = self.scales[0]
        high = 2 * top * (np.log(2) * self.mean / top - special.log_expit(-log_odds))
        scale = top * (self.shapes @ (self.scales / top) ** 2) / (self.mean / top)
        like_a_gamma = incomplete_gamma.quantile(self.mean / scale, log_odds)
        return low, np.fmin(np.fmax(scale * like_a_gamma, low), high), high

    def size_biased(self, x: float, power: int) -> FloatArray:
        """Return ``E[U_i | Y = x] / shapes[i]`` (power 0), or given ``Y > x`` (power 1)."""
        # This is the pdf, or the sf, with 1 added to shape i, over the law's own.
        at = np.array([x])
        right = x >= self.pivot

        def log_function(law: GammaSum) -> float:
            return float((special.log_expit(-law.log_odds(at)) if power else law.logpdf(at))[0])

        def one_by_one(scales: FloatArray) -> FloatArray:
            shapes = np.append(self.shapes, 1.0)
            laws = (GammaSum(shapes, np.append(self.scales, scale)) for scale in scales)
            return np.array([log_function(law) for law in laws])

        contour = Contour(self.shapes, self.wide_scales, x, power, right, 0)
        ratios, errors = contour.size_biased()
        log_own = log_function(self)
        unit = np.exp(contour.log_scale - log_own)
        ratios = np.exp(-log_own) - unit * ratios if power and not right else unit * ratios
        is_inaccurate = ~(unit * errors < 10 * ACCURACY * ratios)  # weak atoms need their layers
        if is_inaccurate.any():
            logs = tabulated(one_by_one, self.scales[is_inaccurate], ACCURACY)
            ratios[is_inaccurate] = np.exp(logs - log_own)
        return ratios

    def _tabulated(self, power: int, pivot: float) -> Function:
        return self.tabulated(lambda x: self._log_integral(x, power, pivot))

    def _log_integral(self, x: FloatArray, power: int, pivot: float) -> Logs:
        """Integrate on the left below ``pivot`` and on the right above it."""
        order = x.argsort()
        x = x[order]
        split = x.searchsorted(pivot)
        rows = np.empty((4, len(x)))
        if split:
            rows[:, :split] = invert(self.shapes, self.wide_scales, x[:split], power, right=False)
        if split < len(x):
            rows[:, split:] = self._above(x[split:], power)
        log_scale, value, slope, error = rows.take(order.argsort(), axis=1) if len(x) > 1 else rows
        logs = log_scale + np.log(value)
        vanishes = log_scale == -np.inf
        logs[vanishes] = -np.inf
        sound = (error <= value * ACCURACY * np.maximum(1, np.abs(logs))) | vanishes
        return Logs(logs, -slope / value, np.where(sound, 0.0, error / np.abs(value)))

    def _above(self, x: FloatArray, power: int) -> Integral:
        """Add up the effect of each layer of weak atoms, and the law of the other atoms."""
        total: Integral | None = None
        start = 0
        for stop in [*self.layer_ends, None]:
            if start < len(self.shapes):
                n_weak = stop - start if stop else 0
                part = invert(self.shapes[start:], self.wide_scales[start:], x, power, True, n_weak)
                total = total.plus(part) if total else part
            start = stop or 0
        assert total is not None
        return total
