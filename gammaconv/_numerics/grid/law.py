"""The law of independent sums of payments, from the grids of its windows."""

from copy import copy
from functools import cached_property

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import HUGE, NEAR_MASS, TINY, UNDERFLOW, onto_masses, probability
from gammaconv._numerics.grid.lattice import AREA, ROUNDING, SLOPE, TAIL
from gammaconv._numerics.grid.windows import ACCURACY, ROUGH_ACCURACY, GridTails, Windows
from gammaconv._numerics.inversion.law import Logs, PositiveLaw, on_half_line, to_log_odds, warn_of
from gammaconv._support.types import BoolArray, FloatArray

# Below this, the step of a grid would underflow.
_SMALLEST = 1e-295
# The point masses that are tried for a quantile before it is searched for, at most.
_MOST_TRIED = 200


class GridLaw(PositiveLaw):
    """The sum over some parts of a random number of payments."""

    #: How often a window's grid may be refined for single points.
    most_level = np.inf

    def __init__(self, windows: Windows) -> None:
        self.windows = windows
        self.parts = windows.parts
        self.least = windows.least
        self.centre = windows.centre
        self.spread = windows.spread
        self.accuracy = windows.accuracy
        self.tolerance = windows.aim / 100
        self.set_mass_at_zero(windows.log_mass_at_zero)
        self.support = windows.support

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return float(sum(counts.mean * payment.mean for counts, payment in self.parts))

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        return self.windows.masses

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        return onto_masses(x, self.point_masses()[0], loc)

    def kinks(self) -> FloatArray:
        starts = [payment.least * np.arange(1, 4) for _, payment in self.parts]
        of_payments = [payment.kinks() for _, payment in self.parts]
        return np.unique(np.concatenate([super().kinks(), *starts, *of_payments]))

    def _tails(self, x: FloatArray, row: int, ceiling: float = np.inf) -> GridTails:
        tails = self.windows.tails(np.maximum(x, _SMALLEST), row, self.most_level, ceiling)
        # A value that is too small stands only if the law has already reached its limit at zero.
        limits = special.log_expit(np.where(tails.is_upper, -1, 1) * self.log_odds_at_zero)
        misses = np.abs(tails.values[TAIL] - limits) if row == TAIL else 1.0
        # The grid of a lower tail is empty where even the logarithms of its payments underflow.
        is_empty = np.isnan(tails.values[TAIL]) & ~tails.is_upper
        tails.values[TAIL, is_empty] = -np.inf
        tails.values[SLOPE, is_empty] = 0.0
        errors = np.where(is_empty, 1.0, tails.errors) + np.where(x < _SMALLEST, misses, 0.0)
        return tails._replace(errors=errors)

    def for_pieces(self) -> "GridLaw":
        return self._refined_up_to(1)

    def _refined_up_to(self, level: int) -> "GridLaw":
        quick = copy(self)  # it shares the patches
        quick.most_level = level
        return quick

    def warn_of(self, x: FloatArray, warned_errors: FloatArray) -> None:
        warn_of(x, warned_errors, "the grid")

    def without_remote(self, x: FloatArray) -> FloatArray:
        if any(payment.claim.mean == payment.most == np.inf for _, payment in self.parts):
            return x
        far = self.centre + 50 * self.spread
        largest = x[x < np.inf].max(initial=0)
        while far < largest and self.evaluate(np.array([far])).values[0] < -1.1 * UNDERFLOW:
            far *= 4
        return np.where(x > far, np.inf, x)

    def _inside(self, x: FloatArray) -> BoolArray:
        return (x >= self.least) & (x < min(self.support[1] * (1 - 2 * ROUNDING), HUGE / 1e3))

    def evaluate(self, x: FloatArray) -> Logs:
        logs = Logs(np.where(x < self.least, self.log_odds_at_zero, np.inf), 0 * x, 0 * x)
        inside = self._inside(x)
        upper, (log_tail, slope, _), error = self._tails(x[inside], TAIL)
        sign = np.where(upper, -1, 1)
        other = -np.expm1(log_tail)
        logs.values[inside] = np.fmax(sign * to_log_odds(log_tail), self.log_odds_at_zero)
        logs.slopes[inside] = np.maximum(sign * slope * x[inside] / other, 0.0)
        error *= np.maximum(1, np.exp(log_tail) / np.abs(other))  # for the smaller tail
        logs.warned_errors[inside] = np.where(error <= self.accuracy, 0.0, error)
        return logs

    def log_odds(self, x: FloatArray) -> FloatArray:
        return self._log_odds(x, least=-np.inf)

    def likely_log_odds(self, x: FloatArray) -> FloatArray:
        return self._log_odds(self.without_remote(x), least=UNDERFLOW)

    def _log_odds(self, x: FloatArray, least: float) -> FloatArray:
        """Return the log-odds, and warn of errors in tails whose logarithm is above ``least``."""

        def interior(x: FloatArray) -> FloatArray:
            values, _, warned_errors = self.evaluate(x)
            self.warn_of(x, np.where(np.abs(values) > -least, 0.0, warned_errors))
            return values

        return on_half_line(interior, x, (-np.inf, self.log_odds_at_zero, np.inf))

    def density(self, x: FloatArray) -> FloatArray:
        return super().density(self.without_remote(x))

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        return super().stop_loss(x if np.any(log_unit) else self.without_remote(x), log_unit)

    def log_stop_loss(self, x: FloatArray) -> FloatArray:
        # The grid holds this logarithm. Its ratio to the sf would join the errors of two patches.
        result = np.log(self.stop_loss(x))
        remote = np.flatnonzero(self._inside(x) & (result < UNDERFLOW / 2))
        upper, (_, _, log_area), error = self._tails(x[remote], AREA)
        self.warn_of(x[remote], np.where(error <= self.accuracy, 0.0, error))
        result[remote[upper]] = log_area[upper]
        return result

    def logpdf(self, x: FloatArray) -> FloatArray:
        result = np.where(np.isnan(x), np.nan, -np.inf)
        is_mass = self.log_mass(x) > -np.inf
        inside = self._inside(x) & (x > 0) & ~is_mass & (self.density_range() is not None)
        if inside.any() and self.log_odds_at_zero > -np.inf:
            result[inside] = self._log_density_of_one_claim(x[inside])
            inside &= np.isnan(result)
        if inside.any():
            upper, (log_tail, slope, _), error = self._tails(x[inside], SLOPE)
            rate = np.fmax(np.where(upper, -slope, slope), 0.0)
            result[inside] = log_tail + np.log(rate)
            is_nothing = (log_tail < UNDERFLOW) & np.isfinite(error)
            is_sound = is_nothing | (error <= max(self.accuracy, ROUGH_ACCURACY))
            self.warn_of(x[inside], np.where(is_sound, 0.0, error))
        return np.where(is_mass, np.inf, result)

    def _log_density_of_one_claim(self, x: FloatArray) -> FloatArray:
        """Return the log density where two claims are all but ruled out, and nan elsewhere.

        There, close to zero, the mass at zero would swamp a grid's density.
        """
        result = np.full(len(x), np.nan)
        near = np.flatnonzero(x < 1e-3 * min(payment.median for _, payment in self.parts))
        if not len(near):
            return result
        logs = np.full(len(near), -np.inf)
        second = np.zeros(len(near))
        for counts, payment in self.parts:
            none, one, two = counts.log_pmf(np.arange(3.0))
            logs = np.logaddexp(logs, one - none + payment.logpdf(x[near]))
            second -= (np.exp(one - none) + 2 * np.exp(two - one)) * payment.log_sf(x[near])[0]
        logs += special.log_expit(self.log_odds_at_zero)
        result[near] = np.where(second < ROUGH_ACCURACY / 10, logs, np.nan)
        return result

    def density_range(self) -> tuple[float, float] | None:
        is_discrete = all(payment.is_discrete for _, payment in self.parts)
        if is_discrete and np.exp(self.point_masses()[1]).sum() > 1 - ACCURACY / 100:
            return None
        smallest = min(payment.median for _, payment in self.parts)
        return max(1e-5 * smallest, self.least), HUGE

    def inner_stop_loss(self, x: FloatArray, log_unit: FloatArray) -> FloatArray:
        if self.mean == np.inf:
            return np.full(len(x), np.inf)
        return self._capped_stop_loss(x, log_unit, np.inf)

    def _capped_stop_loss(self, x: FloatArray, log_unit: FloatArray, ceiling: float) -> FloatArray:
        """Return the stop-loss, once any payments that have no mean are capped far above ``x``."""
        mean = self.mean
        if mean == np.inf:
            mean = sum(n.mean * np.exp(one.log_excess(0.0, ceiling)) for n, one in self.parts)
        at_zero = probability(np.array(self.log_odds_at_zero))
        is_below = (x < self.least) | (x == 0)
        result = np.where(is_below, (mean - x + at_zero * x) / np.exp(log_unit), 0.0)
        inside = self._inside(x) & ~is_below
        x = x[inside]
        log_unit = log_unit[inside]
        upper, (_, _, log_area), error = self._tails(x, AREA, ceiling)
        area = np.exp(log_area - log_unit)
        # E (Y - x)+ = E (x - Y)+ + mean - x
        result[inside] = np.where(upper, area, area + (mean - x) / np.exp(log_unit))
        error = np.where(area > 0, error * area / np.abs(result[inside]), 0.0)
        self.warn_of(x, np.where(error <= self.accuracy, 0.0, error))
        return np.maximum(result, 0.0)

    def integrate_sf(self, low: FloatArray, width: FloatArray, log_unit: FloatArray) -> FloatArray:
        """Subtract stop-losses, which share their errors, unless even that leaves no digits."""
        ceiling = 4 * (low + width).max() if self.mean == np.inf else np.inf
        whole = self._capped_stop_loss(low, log_unit, ceiling)
        layers = whole - self._capped_stop_loss(self.without_remote(low + width), log_unit, ceiling)
        positions, log_masses = self.point_masses()
        for at in np.flatnonzero(~(layers > 1e-4 * whole)):
            end = low[at] + width[at]
            if end == low[at]:
                layers[at] = width[at] * self.scaled_sf(np.array([end]), log_unit[at])[0]
                continue
            halves = low[at] + width[at] * 2.0 ** -np.arange(21 if width[at] > low[at] else 1)
            jumps = positions[(positions > low[at]) & (positions < end) & (log_masses > -40)]
            edges = np.unique([low[at], *halves, *jumps])
            points, weights = special.roots_legendre(24)
            nodes = edges[:-1, None] + np.diff(edges)[:, None] * (1 + points) / 2
            shares = np.diff(edges) / (end - low[at])
            layers[at] = width[at] * shares @ self.scaled_sf(nodes, log_unit[at]) @ weights / 2
        return layers

    def quantile(self, p: FloatArray, upper: bool) -> FloatArray:
        return self.at_log_odds(special.logit(p) * (-1 if upper else 1))

    def solve(self, target: FloatArray) -> FloatArray:
        result = np.full(len(target), np.nan)
        positions, log_masses = self.point_masses()
        is_top = positions >= self.support[1] * (1 - ROUNDING)
        at_top = np.logaddexp.reduce(log_masses[is_top], initial=-np.inf)
        result[target <= self.log_odds_at_zero] = 0.0
        result[special.log_expit(-target) < at_top] = self.support[1]
        # A search would close in on a jump only slowly, so the main ones are tried first.
        matters = (log_masses > np.log(self.tolerance) - np.abs(target).max()) & ~is_top
        matters &= positions > 0
        if len(todo := np.flatnonzero(np.isnan(result))) and matters.any():
            low, _, high = self.bracket(target[todo])
            near = np.flatnonzero(matters & (positions >= low.min()) & (positions <= high.max()))
            near = np.sort(near[np.argsort(-log_masses[near])[:_MOST_TRIED]])
            near = near[[((low <= at) & (at <= high)).any() for at in positions[near]]]
            result[todo] = self._at_jumps(target[todo], positions[near], log_masses[near])
        todo = np.isnan(result)
        result[todo] = onto_masses(self._search(target[todo]), positions, 0.0, NEAR_MASS)
        return np.clip(result, *self.support)

    def _at_jumps(self, target: FloatArray, positions: FloatArray, logs: FloatArray) -> FloatArray:
        """Return the position of the mass that takes the law past each target; nan if none does."""
        if not len(positions):
            return np.full(len(target), np.nan)
        after = np.maximum.accumulate(self.evaluate(positions).values)
        log_cdf = special.log_expit(after)
        log_sf = special.log_expit(-after)
        log_below = log_cdf + np.log(np.fmax(-np.expm1(logs - log_cdf), 0))
        before = log_below - np.logaddexp(log_sf, logs)
        at = np.searchsorted(after, target - self.tolerance / 100)
        is_within = target > np.append(before, np.inf)[at]
        return np.where(is_within, np.append(positions, np.nan)[at], np.nan)

    def _search(self, target: FloatArray) -> FloatArray:
        return np.clip(super().solve(target), *self.support)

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
        low, high = self.windows.around(np.clip(guess, min(max(self.least, TINY), top), top))
        high *= 1 - ROUNDING
        stride = np.log(high / low)
        rough = self._refined_up_to(0)
        while True:
            at_low = rough.evaluate(low)
            at_high = rough.evaluate(high)
            down = (at_low.values + np.fmin(3 * at_low.warned_errors, 1) >= log_odds) & (low > TINY)
            up = (
                ~down
                & (at_high.values - np.fmin(3 * at_high.warned_errors, 1) < log_odds)
                & (high < HUGE)
            )
            if not (down | up).any():
                return low, np.sqrt(low) * np.sqrt(high), high
            lower = np.maximum(low / np.exp(stride), TINY)
            higher = high * np.exp(stride)
            low, high = (
                np.select([down, up], [lower, high], low),
                np.select([down, up], [low, np.minimum(higher, HUGE)], high),
            )
            stride *= 1.5
