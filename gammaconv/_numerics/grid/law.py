"""The law of independent sums of payments, from grids that are chosen for each range of values.

No one grid serves both the body and a heavy tail. So the half line is cut into fixed windows, and
each gets its own grid and tilt when it is first needed. A result never depends on earlier calls.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from math import lcm

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import HUGE, TINY, onto_masses, probability
from gammaconv._numerics.grid.lattice import ROUNDING, Window
from gammaconv._numerics.grid.masses import point_masses
from gammaconv._numerics.grid.patch import ACCURACY, Parts, Patch, refined
from gammaconv._numerics.grid.payment import UNDERFLOW, Payment
from gammaconv._numerics.inversion.law import Logs, PositiveLaw, on_half_line, to_log_odds
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.types import BoolArray, FloatArray

#: The promised relative error of a density.
DENSITY_ACCURACY = 1e-4
# Spreads by which a sum never falls short of its centre: the lower tail is at most a normal one.
_SPREADS = 9
# Below this, the step of a grid would underflow.
_SMALLEST = 1e-295


class GridLaw(PositiveLaw):
    """The sum over the parts of a random number of payments."""

    tolerance = ACCURACY / 100

    def __init__(self, parts: Parts) -> None:
        self.parts = [(counts, payment) for counts, payment in parts if counts.mean]
        self.set_mass_at_zero(float(sum(n.cgf(np.float64(-np.inf)) for n, _ in self.parts)))
        self.mean = float(sum(counts.mean * payment.mean() for counts, payment in self.parts))
        self._patch = lru_cache(maxsize=64)(self._refined_patch)
        if not self.parts:
            return
        certain = sum(n.mean * payment.least for n, payment in self.parts if not n.variance)
        self.support = (certain, sum(n.most * payment.most for n, payment in self.parts))
        #: Below this, the sum can only be zero.
        self.least = certain or min(payment.least for _, payment in self.parts)
        self.centre, self.spread = self._bulk()
        self.unit = _common_unit([payment for _, payment in self.parts])

    def _bulk(self) -> tuple[float, float]:
        """Return the mean and deviation of the sum, once payments are capped at that deviation."""
        cap = max(payment.median for _, payment in self.parts)
        while True:
            mean = variance = 0.0
            for counts, payment in self.parts:
                nodes, weights, log_sf = payment.quadrature(np.array([cap]), 4, growth=2)
                weights *= np.exp(log_sf) / cap
                first, second = weights.sum(), 2 * weights @ (nodes / cap)
                mean += counts.mean * first
                variance += counts.mean * max(second - first**2, 0) + counts.variance * first**2
            if variance <= 1:
                return mean * cap, cap * max(np.sqrt(variance), 1e-3)
            cap *= max(2, np.sqrt(variance))

    @cached_property
    def _masses(self) -> tuple[FloatArray, FloatArray]:
        with np.errstate(all="ignore"):
            return point_masses(self.parts)

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        return self._masses

    def less_loc(self, x: FloatArray, loc: float) -> FloatArray:
        return onto_masses(x, self._masses[0], loc) if loc else x

    def _windows(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the ends of each point's window: an octave, halved until one tilt serves it."""
        low = np.ldexp(0.5, np.frexp(x)[1])
        width = low.copy()
        while True:
            distance = np.abs(low + width / 2 - self.centre)
            wide = width > np.maximum(4 * self.spread, np.maximum(distance / 4, low / 1024))
            if not wide.any():
                return low, low + width
            width[wide] /= 2
            low = np.where(wide & (x >= low + width), low + width, low)

    def _refined_patch(self, low: float, high: float) -> Patch:
        floor = max(min(low, self.centre) - _SPREADS * self.spread, 0.0)
        is_low = high < self.centre / 2 and self.log_odds_at_zero < 0
        window = Window(floor, low, min(high, self.support[1]), is_low)
        return refined(self.parts, window, self.unit, self.least)

    def _evaluate(self, x: FloatArray) -> tuple[BoolArray, FloatArray, FloatArray]:
        """Return which tail each point has, `Lattice.evaluate` for it, and the errors."""
        upper, values, errors = np.empty(len(x), bool), np.empty((3, len(x))), np.empty((3, len(x)))
        too_small, x = x < _SMALLEST, np.maximum(x, _SMALLEST)
        lows, highs = self._windows(x)
        for low in np.unique(lows):
            here = np.flatnonzero(lows == low)
            patch = self._patch(float(low), float(highs[here[0]]))
            upper[here], (values[:, here], errors[:, here]) = patch.upper, patch.evaluate(x[here])
        # Such a value stands only if the law has already reached its limit at zero.
        limits = special.log_expit(np.where(upper, -1, 1) * self.log_odds_at_zero)
        errors[0, too_small] += np.abs(values[0] - limits)[too_small]
        errors[1:, too_small] = [[np.inf], [1.0]]
        return upper, values, errors

    def _without_far(self, x: FloatArray) -> FloatArray:
        """Return ``x``, with ``inf`` for points so far out that the tail underflows."""
        if not self.parts or self.mean == np.inf:
            return x
        far, largest = self.centre + 100 * self.spread, x[x < np.inf].max(initial=0)
        while far < largest and self.evaluate(np.array([far])).values[0] < -2 * UNDERFLOW:
            far *= 8
        return np.where(x > far, np.inf, x)

    def _inside(self, x: FloatArray) -> BoolArray:
        return (x >= self.least) & (x < min(self.support[1] * (1 - 2 * ROUNDING), HUGE / 1e3))

    def evaluate(self, x: FloatArray) -> Logs:
        logs = Logs(np.where(x < self.least, self.log_odds_at_zero, np.inf), 0 * x, 0 * x)
        inside = self._inside(x)
        upper, (log_tail, slope, _), (error, _, _) = self._evaluate(x[inside])
        sign, other = np.where(upper, -1, 1), -np.expm1(log_tail)
        logs.values[inside] = np.fmax(sign * to_log_odds(log_tail), self.log_odds_at_zero)
        logs.slopes[inside] = np.maximum(sign * slope * x[inside] / other, 0.0)
        error *= np.maximum(1, np.exp(log_tail) / np.abs(other))  # for the smaller tail
        logs.doubts[inside] = np.where(error <= ACCURACY, 0.0, error)
        return logs

    def log_odds(self, x: FloatArray) -> FloatArray:
        return self._log_odds(x, least=-np.inf)

    def probability(self, x: FloatArray, upper: bool) -> FloatArray:
        log_odds = self._log_odds(self._without_far(x), least=UNDERFLOW)
        return probability(-log_odds if upper else log_odds)

    def _log_odds(self, x: FloatArray, least: float) -> FloatArray:
        """Return the log-odds, and warn of errors in tails whose logarithm is above ``least``."""
        if not self.parts:
            return super().log_odds(x)

        def interior(x: FloatArray) -> FloatArray:
            values, _, doubts = self.evaluate(x)
            _warn_of(x, np.where(np.abs(values) > -least, 0.0, doubts), ACCURACY)
            return values

        return on_half_line(interior, x, (-np.inf, self.log_odds_at_zero, np.inf))

    def density(self, x: FloatArray) -> FloatArray:
        return super().density(self._without_far(x))

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        return super().stop_loss(x if np.any(log_unit) else self._without_far(x), log_unit)

    def logpdf(self, x: FloatArray) -> FloatArray:
        result = np.where(np.isnan(x), np.nan, -np.inf)
        inside = self._inside(x) & (x > 0) if self.density_range() else np.zeros(len(x), bool)
        if inside.any() and self.log_odds_at_zero > -np.inf:
            result[inside] = self._log_density_of_one_claim(x[inside])
            inside &= np.isnan(result)
        if inside.any():
            upper, (log_tail, slope, _), (_, error, _) = self._evaluate(x[inside])
            rate = np.fmax(np.where(upper, -slope, slope), 0.0)
            result[inside] = log_tail + np.log(rate)
            is_nothing = (log_tail < UNDERFLOW) & np.isfinite(error)
            # Where the law is all but flat, the density is judged beside the tail that it is in.
            error /= np.maximum(rate, 1e-3 / np.maximum(x[inside], self.spread))
            _warn_of(x[inside], np.where(is_nothing, 0.0, error), DENSITY_ACCURACY)
        return np.where(np.isin(x, self._masses[0]), np.inf, result)

    def _log_density_of_one_claim(self, x: FloatArray) -> FloatArray:
        """Return the log density where two claims are all but ruled out, and nan elsewhere.

        There, close to zero, the mass at zero would swamp a grid's density.
        """
        result = np.full(len(x), np.nan)
        near = np.flatnonzero(x < 1e-3 * min(payment.median for _, payment in self.parts))
        if not len(near):
            return result
        near = near[np.argsort(x[near])]
        logs, second = np.full(len(near), -np.inf), np.zeros(len(near))
        for counts, payment in self.parts:
            odds_of_one = counts.mean / (1 + counts.contagion * counts.mean)
            logs = np.logaddexp(logs, np.log(odds_of_one) + payment.logpdf(x[near]))
            second -= odds_of_one * (1 + abs(counts.contagion)) * payment.log_sf(x[near])
        logs += special.log_expit(self.log_odds_at_zero)
        result[near] = np.where(second < DENSITY_ACCURACY / 10, logs, np.nan)
        return result

    def density_range(self) -> tuple[float, float] | None:
        if not self.parts or all(payment.least == payment.most for _, payment in self.parts):
            return None
        smallest = min(payment.median for _, payment in self.parts)
        return max(1e-5 * smallest, self.centre - _SPREADS * self.spread), HUGE

    def inner_stop_loss(self, x: FloatArray, log_unit: FloatArray) -> FloatArray:
        if self.mean == np.inf:
            return np.full(len(x), np.inf)
        at_zero = probability(np.array(self.log_odds_at_zero))
        result = np.where(x < self.least, (self.mean - x + at_zero * x) / np.exp(log_unit), 0.0)
        inside = self._inside(x)
        x, log_unit = x[inside], log_unit[inside]
        upper, (_, _, log_area), (_, _, error) = self._evaluate(x)
        area = np.exp(log_area - log_unit)
        # E (Y - x)+ = E (x - Y)+ + mean - x
        result[inside] = np.where(upper, area, area + (self.mean - x) / np.exp(log_unit))
        _warn_of(x, np.where(area > 0, error * area / np.abs(result[inside]), 0.0), ACCURACY)
        return np.maximum(result, 0.0)

    def integrate_sf(self, low: FloatArray, width: FloatArray) -> FloatArray:
        """Subtract stop-losses, which share their errors, unless even that leaves no digits."""
        whole = self.stop_loss(low)
        layers = whole - self.stop_loss(low + width)
        positions, log_masses = self._masses
        for at in np.flatnonzero(~(layers > 1e-4 * whole) | (whole == np.inf)):
            end = low[at] + width[at]
            halves = low[at] + width[at] * 2.0 ** -np.arange(1 + 20 * (width[at] > low[at]))
            jumps = positions[(positions > low[at]) & (positions < end) & (log_masses > -40)]
            edges = np.unique([low[at], *halves, *jumps])
            points, weights = special.roots_legendre(24)
            nodes = edges[:-1, None] + np.diff(edges)[:, None] * (1 + points) / 2
            sf = self.probability(nodes.ravel(), upper=True).reshape(nodes.shape)
            shares = np.diff(edges) / (end - low[at]) if end > low[at] else np.ones(1)
            mean_sf = shares @ sf @ weights / 2 if len(sf) else self.probability(edges, True)[0]
            layers[at] = width[at] * mean_sf
        return layers

    def quantile(self, p: FloatArray, upper: bool) -> FloatArray:
        return self.at_log_odds(special.logit(p) * (-1 if upper else 1))

    def solve(self, target: FloatArray) -> FloatArray:
        if not self.parts:
            return np.zeros(len(target))
        positions, log_masses = self._masses
        result, top = np.full(len(target), self.support[1]), self.support[1]
        at_top = np.logaddexp.reduce(log_masses[positions >= top * (1 - ROUNDING)], initial=-np.inf)
        inside = special.log_expit(-target) >= at_top
        result[inside] = super().solve(target[inside])
        # The search closes in on a jump without reaching it, or stops where all is flat after one.
        before = np.append(0.0, positions)[
            np.searchsorted(positions, result * (1 + 1e-12), "right")
        ]
        near = np.flatnonzero(inside & (before > result / 2))
        near = near[self.evaluate(before[near]).values > target[near] - self.tolerance / 100]
        result[near] = before[near]
        return np.clip(result, *self.support)

    def bracket(self, log_odds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        # Each window costs a grid, so start from a fair guess and widen the search slowly.
        deviations = special.ndtri_exp(special.log_expit(-np.abs(log_odds))) * -np.sign(log_odds)
        relative = deviations * min(self.spread / self.centre, 1.0)
        guess = self.centre * np.where(relative < 0, np.exp(relative), 1 + relative)
        if len(log_odds) < 10:
            for counts, payment in self.parts:  # or one large claim makes the year
                log_share = special.log_expit(-log_odds) - np.log(counts.mean)
                large = payment.upper_quantile(np.minimum(log_share, 0.0))
                guess = np.where(log_odds > 0, np.maximum(guess, self.centre + large), guess)
        top = min(self.support[1], HUGE / 1e4) * (1 - 4 * ROUNDING)
        low, high = self._windows(np.clip(guess, min(max(self.least, TINY), top), top))
        high *= 1 - ROUNDING
        stride = np.log(high / low)
        while True:
            down = (self.evaluate(low).values >= log_odds) & (low > TINY)
            up = ~down & (self.evaluate(high).values < log_odds) & (high < HUGE)
            if not (down | up).any():
                return low, np.sqrt(low) * np.sqrt(high), high
            lower, higher = np.maximum(low / np.exp(stride), TINY), high * np.exp(stride)
            low, high = (
                np.select([down, up], [lower, high], low),
                np.select([down, up], [low, np.minimum(higher, HUGE)], high),
            )
            stride *= 1.5


def _common_unit(payments: Sequence[Payment]) -> float:
    """Return an amount whose multiples include the payments at which the law jumps or bends."""
    marks = [mark for payment in payments for mark in payment.point_masses[0][::-1][:20]]
    marks += [payment.least for payment in payments if payment.least]
    if not marks:
        return 2.0 ** round(float(np.log2(max(payment.median for payment in payments))))
    divisions = 1
    for ratio in np.divide(marks, marks[0]):
        fraction = Fraction(ratio).limit_denominator(1000)
        if abs(fraction - ratio) < 1e-13 * ratio and lcm(divisions, fraction.denominator) <= 1000:
            divisions = lcm(divisions, fraction.denominator)
    return float(marks[0] / divisions)


def _warn_of(x: FloatArray, errors: FloatArray, accuracy: float) -> None:
    if not (errors <= accuracy).all():
        worst = np.nan_to_num(errors, nan=np.inf).argmax()
        warn(
            f"the grid may have a relative error of {errors[worst]:.0e} at {x[worst]:.6g} from loc",
            AccuracyWarning,
        )
