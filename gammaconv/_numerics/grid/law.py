"""The law of independent sums of payments, from grids that are chosen for each range of values.

No one grid serves both the body and a heavy tail. So the half line is cut into fixed windows, and
each gets its own grid and tilt when it is first needed. A result never depends on earlier calls.
"""

from fractions import Fraction
from functools import cached_property, lru_cache
from math import lcm

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import HUGE, TINY, UNDERFLOW, onto_masses, probability
from gammaconv._numerics.grid.lattice import ROUNDING, Window
from gammaconv._numerics.grid.masses import fixed_amounts, point_masses
from gammaconv._numerics.grid.patch import Jumps, Patch
from gammaconv._numerics.grid.payment import Parts
from gammaconv._numerics.grid.ripples import Ripple, ripples
from gammaconv._numerics.inversion.law import Logs, PositiveLaw, on_half_line, to_log_odds, warn_of
from gammaconv._support.types import BoolArray, FloatArray, IntArray

#: The promised relative error of a probability or a stop-loss.
ACCURACY = 1e-6
#: The same for a density, and for payments from a table whose amounts have no common unit.
ROUGH_ACCURACY = 1e-4
#: Cells in a window's range at first, and in an FFT at most.
FIRST_CELLS, MOST_CELLS = 1 << 11, 1 << 21
# Spreads by which a sum is first taken never to fall short of its centre.
_SPREADS = 10
# Below this, the step of a grid would underflow.
_SMALLEST = 1e-295
# The points of a window at which its grid is tried: a prime, so that they fall anywhere in a cell.
_PROBES = 31
# The point masses of a window that its polynomials keep clear of, at most.
_MOST_JUMPS = 200
# The parts into which the main fixed amount is divided, at most, to put others on the grid too.
_MOST_DIVISIONS = 100
# A window is cut into so many for a point that its tilt does not serve, down to this share of it.
_SPLIT, _NARROWEST = 8, 1e-6
# The rows of a patch's results.
_TAIL, _SLOPE, _AREA = range(3)

# Some points, the ends of their window, and how often its grid is refined for them.
_Task = tuple[IntArray, float, float, int]


class GridLaw(PositiveLaw):
    """The sum over the parts of a random number of payments, each with a mean number above 0."""

    #: No window is narrower than this.
    least_width = 0.0

    def __init__(self, parts: Parts, unit: float | None = None) -> None:
        self.parts = parts
        self.set_mass_at_zero(float(sum(n.cgf(np.float64(-np.inf)) for n, _ in parts)))
        self._patch = lru_cache(maxsize=64)(self._new_patch)
        #: The error that the grids aim at.
        self.aim = self.accuracy = max([ACCURACY, *(payment.accuracy for _, payment in parts)])
        self.tolerance = self.aim / 100
        if not parts:
            return
        certain = sum(counts.least * payment.least for counts, payment in parts)
        self.support = (certain, sum(n.most * payment.most for n, payment in parts))
        #: Below this, the sum can only be zero.
        self.least = certain or min(payment.least for _, payment in parts)
        self.centre, self.spread = self._bulk()
        self.unit = unit or _grid_unit(parts)
        tables = (one for _, one in parts if one.is_discrete and one.least < one.most)
        if not unit and any(
            Jumps(self.unit, *one.point_masses()).off_grid().any() for one in tables
        ):
            self.accuracy = max(self.accuracy, ROUGH_ACCURACY)

    @cached_property
    def mean(self) -> float:  # type: ignore[override]
        return float(sum(counts.mean * payment.mean for counts, payment in self.parts))

    def _bulk(self) -> tuple[float, float]:
        """Return the mean and deviation of the sum, once payments are capped at that deviation."""
        cap = max(payment.median for _, payment in self.parts)
        while True:
            mean = variance = 0.0
            for counts, payment in self.parts:
                first, second = payment.capped_moments(cap, 3)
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

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        return onto_masses(x, self._masses[0], loc)

    def kinks(self) -> FloatArray:
        starts = [payment.least * np.arange(1, 4) for _, payment in self.parts]
        own = [payment.kinks() for _, payment in self.parts]
        return np.unique(np.concatenate([super().kinks(), *starts, *own]))

    @cached_property
    def _ripples(self) -> list[Ripple]:
        return ripples(self.parts)

    def _jumps(self, low: float, high: float) -> Jumps:
        positions, logs = self._masses
        near = np.flatnonzero((positions > low / 2) & (positions < 2 * high))
        # A mass that is far less likely than a larger one is lost in that one's tail.
        near = near[logs[near] > np.maximum.accumulate(logs[near][::-1])[::-1] - 20]
        distances = np.maximum(np.abs(positions[near] - (low + high) / 2), high - low)
        near = np.sort(near[np.lexsort((-logs[near], distances))[:_MOST_JUMPS]])
        return Jumps(self.unit, positions[near], logs[near])

    def _windows(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the ends of each point's window: an octave, halved until one tilt serves it."""
        low = np.ldexp(0.5, np.frexp(x)[1])
        width = low.copy()
        while True:
            distance = np.abs(low + width / 2 - self.centre)
            wide = width > np.maximum(4 * self.spread, np.maximum(distance / 4, low / 1024))
            if not wide.any():
                return low, low + np.maximum(width, self.least_width)
            width[wide] /= 2
            low = np.where(wide & (x >= low + width), low + width, low)

    def _first_step(self, window: Window) -> float:
        """Return the unit times a power of two, at which rounding adds little to the variance."""
        claims = sum(counts.mean for counts, _ in self.parts)
        cells = np.clip(5 * _SPREADS * np.sqrt(claims), FIRST_CELLS, MOST_CELLS / 4)
        octaves = np.log2((window.high - window.floor) / cells) - np.log2(self.unit)
        return float(np.ldexp(self.unit, int(np.floor(octaves))))

    @cached_property
    def _off_grid(self) -> tuple[FloatArray, FloatArray]:
        """The fixed amounts that are no multiples of the unit, in units, and their mean numbers."""
        each = [(fixed_amounts(payment), counts.mean) for counts, payment in self.parts]
        amounts, logs = np.hstack([(own, logs + np.log(mean)) for (own, logs), mean in each])
        chosen = np.flatnonzero(Jumps(self.unit, amounts, logs).off_grid())
        chosen = chosen[np.argsort(-logs[chosen])[:5]]
        return amounts[chosen] / self.unit, np.exp(logs[chosen])

    def _aligned(self, step: float) -> float:
        """Return a step near this one on whose multiples the other fixed amounts all but lie."""
        (amounts, numbers), cells = self._off_grid, self.unit / (4 * step)
        if not len(amounts) or not 4 <= cells < 1e9:
            return step
        tried = np.round(cells) + np.arange(min(cells // 3, 2000))
        places = np.outer(tried, amounts)
        return float(
            self.unit / (4 * tried[np.argmin(np.abs(places - np.round(places)) @ numbers)])
        )

    def _patch_with_step(self, window: Window, step: float, jumps: Jumps) -> Patch:
        patch = Patch(self.parts, window, self._aligned(step), jumps)
        if not patch.is_exact:
            blur, share_of_claims = patch.lattices[0].blur, min(window.high / self.centre, 1.0)
            patch.grains = [
                (own, own.grain(patch.step, blur, share_of_claims)) for own in self._ripples
            ]
        return patch

    def _finer(self, patch: Patch, halvings: int, most_cells: float) -> Patch | None:
        """Return the patch with its step halved up to so many times, if there is room for it."""
        halvings = min(halvings, int(np.log2(most_cells / patch.size)))
        if halvings < 1 or patch.is_exact:
            return None
        step = max(patch.step / 2**halvings, self.unit if patch.jumps.is_whole else 0.0)
        return self._patch_with_step(patch.window, step, patch.jumps)

    def _new_patch(self, low: float, high: float, level: int) -> Patch | None:
        """Return a patch that serves most of a window, or a finer one for the rest."""
        if level:
            coarser = self._patch(low, high, level - 1)
            return coarser and self._finer(coarser, 2, MOST_CELLS)
        floor = max(min(low, self.centre) - _SPREADS * self.spread, 0.0)
        is_low = high < self.centre / 2 and self.log_odds_at_zero < 0
        jumps, smear = self._jumps(low, high), 0
        if jumps.off_grid().any():
            claims = high / min(fixed_amounts(one)[0].min(initial=high) for _, one in self.parts)
            smear = 2 + int(min(claims, 3 * np.sqrt(claims), 30))
        low = max(low, self.least)
        high = min(max(high, low + self.least_width), self.support[1])
        window = Window(floor, low, high, is_low, smear)
        probes = np.linspace(low, high, _PROBES, endpoint=False)
        patch, error = self._patch_with_step(window, self._first_step(window), jumps), np.inf
        while True:
            values, errors = patch.evaluate(probes)
            # A finer grid does not help against rounding errors, or a probability that is zero.
            errors = errors[::2].max(axis=0)[~patch.is_off_centre(probes, values[_TAIL])]
            errors = np.sort(np.append(errors[errors < np.inf], 0.0))
            before, error = error, errors[len(errors) * 3 // 4]
            is_stalled = error > before / 2 and (
                error < self.accuracy or patch.size > MOST_CELLS / 16
            )
            if error < self.aim / 8 or is_stalled or not (values[_TAIL] > 2 * UNDERFLOW).any():
                return patch
            halvings = min(3, int(np.log2(8 * error / self.aim) / 3) + 1)
            most_cells = MOST_CELLS / 16 if error < self.accuracy / 8 else MOST_CELLS
            if (finer := self._finer(patch, halvings, most_cells)) is None:
                return patch
            patch = finer

    def _evaluate(
        self, x: FloatArray, row: int, ceiling: float = np.inf
    ) -> tuple[BoolArray, FloatArray, FloatArray]:
        """Return which tail each point has, `Patch.evaluate` for it, and the error of one row.

        A point that is served poorly gets a finer grid, as next to a kink, or a narrower window.
        """
        upper, values, errors = (
            np.empty(len(x), bool),
            np.empty((3, len(x))),
            np.full(len(x), np.inf),
        )
        too_small, x = x < _SMALLEST, np.maximum(x, _SMALLEST)
        allowed = max(self.accuracy, ROUGH_ACCURACY) if row == _SLOPE else self.accuracy
        tasks, is_new = _groups(np.arange(len(x)), *self._windows(x)), np.ones(len(x), bool)
        while tasks:
            todo, low, high, level = tasks.pop()
            if (patch := self._patch(low, high, level)) is None:
                continue
            found, own = self._row(patch, x[todo], row, ceiling)
            is_better = (own < errors[todo]) | (is_new[todo] | np.isnan(errors[todo]))
            better, is_new[todo] = todo[is_better], False
            upper[better], errors[better] = patch.upper, own[is_better]
            values[:, better] = found[:, is_better]
            is_poor = ~(errors[todo] <= allowed / 3) & ~(found[_TAIL] < 2 * UNDERFLOW)
            if not is_poor.any():
                continue
            moves = is_poor & patch.is_off_centre(x[todo], found[_TAIL])
            if moves.any() and high - low > max(_NARROWEST * high, _SPLIT * self.least_width):
                width = (high - low) / _SPLIT
                lows = low + width * np.minimum((x[todo[moves]] - low) // width, _SPLIT - 1)
                tasks += _groups(todo[moves], lows, lows + width)
            if (stays := is_poor & ~moves & is_better).any():
                tasks.append((todo[stays], low, high, level + 1))
        # Such a value stands only if the law has already reached its limit at zero.
        limits = special.log_expit(np.where(upper, -1, 1) * self.log_odds_at_zero)
        misses = np.abs(values[_TAIL] - limits) if row == _TAIL else np.ones(len(x))
        errors[too_small] += misses[too_small]
        return upper, values, errors

    def _row(
        self, patch: Patch, x: FloatArray, row: int, ceiling: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return a patch's values, with whole areas if those are wanted, and one row's errors."""
        values, errors = patch.evaluate(x)
        if row == _AREA:
            on_grid, values[_AREA] = values[_AREA].copy(), patch.log_areas(values, ceiling)
            errors[row] *= np.exp(np.fmin(on_grid - values[_AREA], 0.0))
        elif row == _SLOPE:
            # Where the law is all but flat, the density is judged beside its tail.
            errors[row] /= np.maximum(np.abs(values[_SLOPE]), 1e-3 / np.maximum(x, self.spread))
        return values, errors[row]

    def warn_of(self, x: FloatArray, doubts: FloatArray) -> None:
        warn_of(x, doubts, "the grid")

    def without_remote(self, x: FloatArray) -> FloatArray:
        if not self.parts or any(
            payment.claim.mean == payment.most == np.inf for _, payment in self.parts
        ):
            return x
        far, largest = self.centre + 50 * self.spread, x[x < np.inf].max(initial=0)
        while far < largest and self.evaluate(np.array([far])).values[0] < -1.1 * UNDERFLOW:
            far *= 4
        return np.where(x > far, np.inf, x)

    def _inside(self, x: FloatArray) -> BoolArray:
        return (x >= self.least) & (x < min(self.support[1] * (1 - 2 * ROUNDING), HUGE / 1e3))

    def evaluate(self, x: FloatArray) -> Logs:
        logs = Logs(np.where(x < self.least, self.log_odds_at_zero, np.inf), 0 * x, 0 * x)
        inside = self._inside(x)
        upper, (log_tail, slope, _), error = self._evaluate(x[inside], _TAIL)
        sign, other = np.where(upper, -1, 1), -np.expm1(log_tail)
        logs.values[inside] = np.fmax(sign * to_log_odds(log_tail), self.log_odds_at_zero)
        logs.slopes[inside] = np.maximum(sign * slope * x[inside] / other, 0.0)
        error *= np.maximum(1, np.exp(log_tail) / np.abs(other))  # for the smaller tail
        logs.doubts[inside] = np.where(error <= self.accuracy, 0.0, error)
        return logs

    def log_odds(self, x: FloatArray) -> FloatArray:
        return self._log_odds(x, least=-np.inf)

    def likely_log_odds(self, x: FloatArray) -> FloatArray:
        return self._log_odds(self.without_remote(x), least=UNDERFLOW)

    def _log_odds(self, x: FloatArray, least: float) -> FloatArray:
        """Return the log-odds, and warn of errors in tails whose logarithm is above ``least``."""
        if not self.parts:
            return super().log_odds(x)

        def interior(x: FloatArray) -> FloatArray:
            values, _, doubts = self.evaluate(x)
            self.warn_of(x, np.where(np.abs(values) > -least, 0.0, doubts))
            return values

        return on_half_line(interior, x, (-np.inf, self.log_odds_at_zero, np.inf))

    def density(self, x: FloatArray) -> FloatArray:
        return super().density(self.without_remote(x))

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        return super().stop_loss(x if np.any(log_unit) else self.without_remote(x), log_unit)

    def logpdf(self, x: FloatArray) -> FloatArray:
        result = np.where(np.isnan(x), np.nan, -np.inf)
        is_mass = self.log_mass(x) > -np.inf
        inside = (
            self._inside(x) & (x > 0) & ~is_mass if self.density_range() else np.zeros(len(x), bool)
        )
        if inside.any() and self.log_odds_at_zero > -np.inf:
            result[inside] = self._log_density_of_one_claim(x[inside])
            inside &= np.isnan(result)
        if inside.any():
            upper, (log_tail, slope, _), error = self._evaluate(x[inside], _SLOPE)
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
        logs, second = np.full(len(near), -np.inf), np.zeros(len(near))
        for counts, payment in self.parts:
            none, one, two = counts.log_pmf(np.arange(3.0))
            logs = np.logaddexp(logs, one - none + payment.logpdf(x[near]))
            second -= (np.exp(one - none) + 2 * np.exp(two - one)) * payment.log_sf(x[near])[0]
        logs += special.log_expit(self.log_odds_at_zero)
        result[near] = np.where(second < ROUGH_ACCURACY / 10, logs, np.nan)
        return result

    def density_range(self) -> tuple[float, float] | None:
        is_discrete = all(payment.is_discrete for _, payment in self.parts)
        if is_discrete and np.logaddexp.reduce(self._masses[1], initial=-np.inf) > -ACCURACY / 100:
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
        x, log_unit = x[inside], log_unit[inside]
        upper, (_, _, log_area), error = self._evaluate(x, _AREA, ceiling)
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
        positions, log_masses = self._masses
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
        if not self.parts:
            return np.zeros(len(target))
        result, (positions, log_masses) = np.full(len(target), np.nan), self._masses
        is_top = positions >= self.support[1] * (1 - ROUNDING)
        at_top = np.logaddexp.reduce(log_masses[is_top], initial=-np.inf)
        result[target <= self.log_odds_at_zero] = 0.0
        result[special.log_expit(-target) < at_top] = self.support[1]
        # A search would close in on a jump without reaching it, so the main ones are tried first.
        if len(todo := np.flatnonzero(np.isnan(result))) and positions.any():
            low, _, high = self.bracket(target[todo])
            near = np.flatnonzero((positions >= low.min()) & (positions <= high.max()) & ~is_top)
            near = near[np.argsort(-log_masses[near])[:_MOST_JUMPS]]
            near = np.sort(near[log_masses[near] > np.log(self.tolerance) - np.abs(target).max()])
            near = near[[((low <= at) & (at <= high)).any() for at in positions[near]]]
            result[todo] = self._at_jumps(target[todo], positions[near], log_masses[near])
        todo = np.isnan(result)
        result[todo] = self._search(target[todo])
        return np.clip(result, *self.support)

    def _at_jumps(self, target: FloatArray, positions: FloatArray, logs: FloatArray) -> FloatArray:
        """Return the position of the mass that takes the law past each target; nan if none does."""
        if not len(positions):
            return np.full(len(target), np.nan)
        after = np.maximum.accumulate(self.evaluate(positions).values)
        log_cdf, log_sf = special.log_expit(after), special.log_expit(-after)
        before = (
            log_cdf + np.log(np.fmax(-np.expm1(logs - log_cdf), 0)) - np.logaddexp(log_sf, logs)
        )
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


def _groups(points: IntArray, lows: FloatArray, highs: FloatArray) -> list[_Task]:
    """Return the points by their windows, each for its first grid."""
    distinct, firsts = np.unique(lows, return_index=True)
    windows = zip(distinct.tolist(), highs[firsts].tolist(), strict=True)
    return [(points[lows == low], low, high, 0) for low, high in windows]


def _grid_unit(parts: Parts) -> float:
    """Return an amount whose multiples are the main payments at which the law jumps or bends."""
    marks: list[tuple[float, float]] = []
    for counts, payment in parts:
        amounts, logs = fixed_amounts(payment)
        marks += zip((np.log(counts.mean) + logs).tolist(), amounts.tolist(), strict=True)
        if payment.least and not payment.is_discrete:
            marks.append((np.log(counts.mean) - 1, payment.least))
    if not marks:
        return 2.0 ** round(float(np.log2(max(payment.median for _, payment in parts))))
    main, *others = (amount for _, amount in sorted(marks, reverse=True)[:20])
    divisions = 1
    for ratio in np.divide(others, main):
        fraction = Fraction(ratio).limit_denominator(_MOST_DIVISIONS)
        is_exact = abs(fraction - ratio) < 1e-13 * ratio
        if is_exact and lcm(divisions, fraction.denominator) <= _MOST_DIVISIONS:
            divisions = lcm(divisions, fraction.denominator)
    return float(main / divisions)
