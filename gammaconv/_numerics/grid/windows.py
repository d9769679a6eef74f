"""The windows of values into which a sum of payments is cut, and the patches that serve them.

No one grid serves both the body and a heavy tail. So the half line is cut into fixed windows, and
each gets its own grid and tilt when it is first needed. A result never depends on earlier calls.
"""

from fractions import Fraction
from functools import cached_property, lru_cache
from math import lcm
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.evaluator import UNDERFLOW
from gammaconv._numerics.grid.lattice import AREA, SLOPE, TAIL, Window
from gammaconv._numerics.grid.masses import Masses, fixed_amounts, point_masses
from gammaconv._numerics.grid.patch import Jumps, Patch, is_off_grid
from gammaconv._numerics.grid.payment import Parts
from gammaconv._numerics.grid.ripples import Ripple, ripples
from gammaconv._support.types import BoolArray, FloatArray, IntArray

#: The promised relative error of a probability or a stop-loss.
ACCURACY = 1e-6
#: The same for a density, and for payments from a table whose amounts have no common unit.
ROUGH_ACCURACY = 1e-4
# Cells in a window's range at first, and in an FFT at most.
_FIRST_CELLS = 1 << 11
_MOST_CELLS = 1 << 21
# Spreads by which a sum is first taken never to fall short of its centre.
_SPREADS = 10
# The points of a window at which its grid is tried: a prime, so that they fall anywhere in a cell.
_PROBES = 31
# The point masses of a window that its polynomials keep clear of, at most.
_MOST_JUMPS = 200
# The parts into which the main fixed amount is divided, at most, to put others on the grid too.
_MOST_DIVISIONS = 100
# A window is cut into so many for a point that its tilt does not serve, down to this share of it.
_SPLIT = 8
_NARROWEST = 1e-6


class GridTails(NamedTuple):
    """Which tail each point has, the rows of `Lattice.evaluate` for it, and one row's errors."""

    is_upper: BoolArray
    values: FloatArray
    errors: FloatArray


class _Task(NamedTuple):
    """Some points, the ends of their window, and how often its grid is refined for them."""

    points: IntArray
    low: float
    high: float
    level: int = 0


class Windows:
    """The grids of a sum of payments. ``common_unit`` divides all of those, if it is given."""

    def __init__(self, parts: Parts, common_unit: float | None = None) -> None:
        self.parts = parts
        self.is_whole = common_unit is not None
        self.unit = common_unit or _grid_unit(parts)
        self.patch = lru_cache(maxsize=64)(self._new_patch)
        self.log_mass_at_zero = float(sum(n.cgf(np.float64(-np.inf)) for n, _ in parts))
        certain = sum(counts.least * payment.least for counts, payment in parts)
        self.support = (certain, sum(counts.most * payment.most for counts, payment in parts))
        #: Below this, the sum can only be zero.
        self.least = certain or min(payment.least for _, payment in parts)
        #: No window is narrower than this, so that each holds some mass.
        self.least_width = 2 * self.unit if self.is_whole else 0.0
        self.centre, self.spread = _bulk(parts)
        #: The error that the grids aim at, and the one that is promised.
        self.aim = self.accuracy = max(ACCURACY, *(payment.accuracy for _, payment in parts))
        tables = [payment for _, payment in parts if payment.is_table]
        if any(is_off_grid(table.point_masses()[0], self.unit).any() for table in tables):
            self.accuracy = max(self.accuracy, ROUGH_ACCURACY)

    @cached_property
    def masses(self) -> Masses:
        """The sum's point masses."""
        with np.errstate(all="ignore"):
            return point_masses(self.parts)

    def around(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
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

    def tails(self, x: FloatArray, row: int, most_level: float, ceiling: float) -> GridTails:
        """Return the tails at points inside the support; the areas are for `Patch.log_areas`.

        A point that is served poorly gets a narrower window or, as next to a kink, finer grids.
        """
        best = GridTails(np.empty(len(x), bool), np.empty((3, len(x))), np.full(len(x), np.nan))
        allowed = max(self.accuracy, ROUGH_ACCURACY) if row == SLOPE else self.accuracy
        tasks = _by_window(np.arange(len(x)), *self.around(x))
        while tasks:
            points, low, high, level = tasks.pop()
            if (patch := self.patch(low, high, level)) is None:
                continue
            values, errors = self._judged(patch, x[points], row, ceiling)
            is_better = (errors < best.errors[points]) | np.isnan(best.errors[points])
            better = points[is_better]
            best.is_upper[better] = patch.upper
            best.errors[better] = errors[is_better]
            best.values[:, better] = values[:, is_better]
            is_poor = ~(best.errors[points] <= allowed / 3) & ~(values[TAIL] < 2 * UNDERFLOW)
            if not is_poor.any():
                continue
            moves = is_poor & patch.is_off_centre(x[points], values[TAIL])
            width = (high - low) / _SPLIT
            if moves.any() and width > max(_NARROWEST * high, self.least_width):
                lows = low + width * np.minimum((x[points[moves]] - low) // width, _SPLIT - 1)
                tasks += _by_window(points[moves], lows, lows + width)
            if level < most_level and (stays := is_poor & ~moves & is_better).any():
                tasks.append(_Task(points[stays], low, high, level + 1))
        return best

    def _judged(
        self, patch: Patch, x: FloatArray, row: int, ceiling: float
    ) -> tuple[FloatArray, FloatArray]:
        """Return a patch's values, with whole areas if those are wanted, and one row's errors."""
        values, errors = patch.evaluate(x)
        if row == AREA:
            on_grid = values[AREA].copy()
            values[AREA] = patch.log_areas(values, ceiling)
            errors[row] *= np.exp(np.fmin(on_grid - values[AREA], 0.0))
        elif row == SLOPE:
            # Where the law is all but flat, the density is judged beside its tail.
            errors[row] /= np.maximum(np.abs(values[SLOPE]), 1e-3 / np.maximum(x, self.spread))
        return values, errors[row]

    def _new_patch(self, low: float, high: float, level: int) -> Patch | None:
        """Return a patch that serves most of a window, or a finer one for the rest."""
        if level:
            coarser = self.patch(low, high, level - 1)
            return coarser and self._finer(coarser, 2, _MOST_CELLS)
        jumps = self._jumps(low, high)
        window = self._window(low, high, jumps)
        patch = self._patch_with_step(window, self._first_step(window), jumps)
        error = np.inf
        while True:
            before = error
            error = _usual_error(patch)
            # A finer grid does not help against rounding errors.
            may_stop = error < self.accuracy or patch.size > _MOST_CELLS / 16
            if error < self.aim / 8 or (may_stop and error > before / 2):
                return patch
            halvings = min(3, int(np.log2(8 * error / self.aim) / 3) + 1)
            most_cells = _MOST_CELLS / 16 if error < self.accuracy / 8 else _MOST_CELLS
            if (finer := self._finer(patch, halvings, most_cells)) is None:
                return patch
            patch = finer

    def _jumps(self, low: float, high: float) -> Jumps:
        if self.is_whole:
            return Jumps(self.unit, np.empty(0), np.empty(0), is_whole=True)
        positions, logs = self.masses
        near = np.flatnonzero((positions > low / 2) & (positions < 2 * high))
        # A mass that is far less likely than a larger one is lost in that one's tail.
        near = near[logs[near] > np.maximum.accumulate(logs[near][::-1])[::-1] - 20]
        distances = np.maximum(np.abs(positions[near] - (low + high) / 2), high - low)
        near = np.sort(near[np.lexsort((-logs[near], distances))[:_MOST_JUMPS]])
        return Jumps(self.unit, positions[near], logs[near])

    def _window(self, low: float, high: float, jumps: Jumps) -> Window:
        floor = max(min(low, self.centre) - _SPREADS * self.spread, 0.0)
        is_low = high < self.centre / 2 and self.log_mass_at_zero < np.log(0.5)
        smear = 0
        if is_off_grid(jumps.positions, self.unit).any():
            # Each claim is rounded by up to a cell, either way.
            claims = high / min(fixed_amounts(one)[0].min(initial=high) for _, one in self.parts)
            smear = 2 + int(min(claims, 3 * np.sqrt(claims), 30))
        low = max(low, self.least)
        high = min(max(high, low + self.least_width), self.support[1])
        return Window(floor, low, high, is_low, smear)

    def _first_step(self, window: Window) -> float:
        """Return the unit times a power of two, at which rounding adds little to the variance."""
        if self.is_whole and window.cells(self.unit) < _MOST_CELLS / 8:
            return self.unit
        claims = sum(counts.mean for counts, _ in self.parts)
        cells = np.clip(5 * _SPREADS * np.sqrt(claims), _FIRST_CELLS, _MOST_CELLS / 4)
        octaves = np.log2((window.high - window.floor) / cells) - np.log2(self.unit)
        return float(np.ldexp(self.unit, int(np.floor(octaves))))

    def _finer(self, patch: Patch, halvings: int, most_cells: float) -> Patch | None:
        """Return the patch with its step halved up to so many times, if there is room for it."""
        halvings = min(halvings, int(np.log2(most_cells / patch.size)))
        if halvings < 1 or patch.is_exact:
            return None
        return self._patch_with_step(patch.window, patch.step / 2**halvings, patch.jumps)

    def _patch_with_step(self, window: Window, step: float, jumps: Jumps) -> Patch:
        patch = Patch(self.parts, window, self._aligned(step), jumps)
        if not patch.is_exact:
            blur = patch.lattices[0].blur
            share_of_claims = min(window.high / self.centre, 1.0)
            for ripple in self._ripples:
                patch.grains.append((ripple, ripple.grain(patch.step, blur, share_of_claims)))
        return patch

    @cached_property
    def _ripples(self) -> list[Ripple]:
        # The steps of a law on whole numbers are read at their middle, where they do no harm.
        least = 1.5 * self.unit if self.is_whole else 0.0
        return [ripple for ripple in ripples(self.parts) if ripple.period > least]

    @cached_property
    def _off_grid(self) -> tuple[FloatArray, FloatArray]:
        """The main fixed amounts that are no multiples of the unit, and their mean numbers."""
        amounts, log_numbers = _fixed_amounts(self.parts)
        chosen = np.flatnonzero(is_off_grid(amounts, self.unit))[:5]
        return amounts[chosen], np.exp(log_numbers[chosen])

    def _aligned(self, step: float) -> float:
        """Return a step near this one, on whose multiples all fixed amounts lie or nearly lie."""
        if self.is_whole:
            return max(step, self.unit)
        amounts, numbers = self._off_grid
        cells = self.unit / (4 * step)  # of the coarsest grid
        if not len(amounts) or not 4 <= cells < 1e9:
            return step
        tried = np.round(cells) + np.arange(min(cells // 3, 2000))
        places = np.outer(tried, amounts / self.unit)
        best = np.argmin(np.abs(places - np.round(places)) @ numbers)
        return float(self.unit / (4 * tried[best]))


def _by_window(points: IntArray, lows: FloatArray, highs: FloatArray) -> list[_Task]:
    distinct, firsts = np.unique(lows, return_index=True)
    windows = zip(distinct.tolist(), highs[firsts].tolist(), strict=True)
    return [_Task(points[lows == low], low, high) for low, high in windows]


def _usual_error(patch: Patch) -> float:
    """Return the error that three in four of the points keep to which the patch's tilt serves."""
    probes = np.linspace(patch.window.low, patch.window.high, _PROBES, endpoint=False)
    values, errors = patch.evaluate(probes)
    errors = np.maximum(errors[TAIL], errors[AREA])
    counts = (values[TAIL] > 2 * UNDERFLOW) & ~patch.is_off_centre(probes, values[TAIL])
    errors = np.sort(np.append(errors[counts & (errors < np.inf)], 0.0))
    return float(errors[len(errors) * 3 // 4])


def _bulk(parts: Parts) -> tuple[float, float]:
    """Return the mean and deviation of the sum, once payments are capped at that deviation."""
    cap = max(payment.median for _, payment in parts)
    while True:
        mean = variance = 0.0
        for counts, payment in parts:
            first, second = payment.capped_moments(cap, 6)
            mean += counts.mean * first
            variance += counts.mean * max(second - first**2, 0) + counts.variance * first**2
        if variance <= 1:
            return mean * cap, cap * max(np.sqrt(variance), 1e-3)
        cap *= max(2, np.sqrt(variance))


def _fixed_amounts(parts: Parts) -> Masses:
    """Return the fixed amounts and the logs of their mean numbers, the commonest first."""
    each = [(fixed_amounts(payment), counts.mean) for counts, payment in parts]
    amounts, logs = np.hstack(
        [(positions, logs + np.log(mean)) for (positions, logs), mean in each]
    )
    order = np.argsort(-logs)
    return amounts[order], logs[order]


def _grid_unit(parts: Parts) -> float:
    """Return an amount whose multiples are the main payments at which the law jumps or bends."""
    amounts, log_numbers = _fixed_amounts(parts)
    bends = [payment.least for _, payment in parts if payment.least and not payment.is_discrete]
    matters = log_numbers > np.log(sum(counts.mean for counts, _ in parts) * ACCURACY)
    marks = [*amounts[matters][:20], *bends, *amounts[~matters][:20]]
    if not marks:
        return 2.0 ** round(float(np.log2(max(payment.median for _, payment in parts))))
    divisions = 1
    for ratio in np.divide(marks, marks[0]):
        fraction = Fraction(ratio).limit_denominator(_MOST_DIVISIONS)
        is_exact = abs(fraction - ratio) < 1e-13 * ratio
        if is_exact and lcm(divisions, fraction.denominator) <= _MOST_DIVISIONS:
            divisions = lcm(divisions, fraction.denominator)
    return float(marks[0] / divisions)
