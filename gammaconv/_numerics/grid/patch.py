"""One window of values on grids of one fineness, with the errors that they leave."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.evaluator import UNDERFLOW
from gammaconv._numerics.grid.lattice import (
    AREA,
    ROUNDING,
    SLOPE,
    STENCIL,
    TAIL,
    Centring,
    Lattice,
    Window,
)
from gammaconv._numerics.grid.payment import Parts, Payment
from gammaconv._numerics.grid.ripples import Ripple
from gammaconv._numerics.grid.rounded import Rounded
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.types import BoolArray, FloatArray

# The rounding error of a tail, beside the tilted mass of its FFT.
_FFT_NOISE = 1e-15
# The logarithm of the growth in rounding errors from which a point needs another tilt.
_OFF_CENTRE = 10.0
# From this many payments on, the variance that rounding adds counts to the second order.
_MANY = 100


class Jumps(NamedTuple):
    """Where a law is not smooth."""

    #: It may jump or bend at the multiples of this. A step divides it, or is a multiple of it.
    unit: float
    #: The ascending positions of its main point masses, and their log probabilities.
    positions: FloatArray
    log_masses: FloatArray
    #: Whether it takes no other values than multiples of the unit.
    is_whole: bool = False


def is_off_grid(amounts: FloatArray, unit: float) -> BoolArray:
    """Return which amounts lie between the multiples of the unit."""
    multiples = amounts / unit
    return np.abs(multiples - np.round(multiples)) > 1e-13 * multiples


class Patch:
    """One window on three or four grids. They extrapolate, and the last shows the error left."""

    def __init__(self, parts: Parts, window: Window, step: float, jumps: Jumps) -> None:
        self.parts = parts
        self.step = step
        self.jumps = jumps
        self.is_exact = jumps.is_whole and step == jumps.unit
        #: The ripples that these grids are too coarse for, and the width of the steps they make.
        self.grains: list[tuple[Ripple, float]] = []
        self._log_beyond_caps = lru_cache(maxsize=4)(self._log_excess)
        one_will_do = all(window.low < payment.most for _, payment in parts)
        while True:
            levels = self._rounded(window)
            plan = Centring.of(levels[-1], window, one_will_do)
            if plan.floor >= window.floor:
                break
            window = window._replace(floor=max(plan.floor - (window.high - plan.floor) / 8, 0.0))
        plan = plan._replace(period=max(plan.period, (window.cells(step) + 8) * step))
        self.window = window
        self.upper = plan.tilt > 0
        #: The longest array that was needed.
        self.size = max(plan.period / step, *(len(part.log_sf) for part in levels[0]))
        self.lattices = [Lattice(level, window, plan) for level in levels]
        self.miss = self.lattices[0].miss(levels[0])
        self.mean_miss, self.variance_miss = self._moment_misses(levels[0])
        for lattice in self.lattices:
            del lattice.masses

    def _rounded(self, window: Window) -> list[list[Rounded]]:
        """Cap the payments, and return them on each grid from the finest on."""
        self.cells = []
        self.log_capped = -np.inf
        finest = []
        for counts, payment in self.parts:
            # The other payments all but surely reach the floor less a median one. So a payment
            # beyond its cap takes the sum past the window, and its size is of no account.
            wanted = window.cells(self.step, payment.median)
            self.cells.append(cells := _within_reach(payment, self.step, wanted))
            if cells < wanted:  # at most this much probability is then out of place
                self.log_capped = UNDERFLOW - 30
            finest.append(Rounded.of(counts, payment, self.step, cells, window.is_low))
        levels = [finest]
        if not self.is_exact:
            are_many = sum(counts.mean for counts, _ in self.parts) > _MANY
            for _ in range(3 if are_many and not len(self.jumps.positions) else 2):
                levels.append([part.coarser() for part in levels[-1]])
        return levels

    def _moment_misses(self, finest: Sequence[Rounded]) -> FloatArray:
        """Return how far the rounded payments put the sum's mean and variance off, in steps."""
        misses = np.zeros(2)
        for (counts, payment), part, cells in zip(self.parts, finest, self.cells, strict=True):
            exact = np.multiply(payment.capped_moments(cells * self.step, 12), [cells, cells**2])
            gaps = np.abs(part.moments() - exact)
            misses += counts.mean * np.maximum(gaps - 10 * payment.tolerance * exact, 0.0)
        return misses

    def _log_excess(self, ceiling: float) -> float:
        with collected(AccuracyWarning):  # it is far more accurate than the grid, or negligible
            logs = [
                np.log(counts.mean) + payment.log_excess(cells * self.step, ceiling)
                for (counts, payment), cells in zip(self.parts, self.cells, strict=True)
            ]
        return float(np.logaddexp.reduce(logs))

    def log_areas(self, values: FloatArray, ceiling: float) -> FloatArray:
        """Return the logs of the tail's integrals from `evaluate`, with what the caps cut off."""
        if not self.upper:
            return values[AREA]
        return np.logaddexp(values[AREA], self._log_beyond_caps(ceiling))

    def log_rarity(self, x: FloatArray, log_tails: FloatArray) -> FloatArray:
        """Return the log of the tilted mass over each tail's: rounding errors grow by as much."""
        return self.lattices[0].cgf - self.lattices[0].tilt * x - log_tails

    @cached_property
    def _least_rarity(self) -> float:
        x = np.linspace(self.window.low, self.window.high, 9)[1:-1]
        return float(np.fmin.reduce(self.log_rarity(x, self._from_the_right(x)[0][TAIL])))

    def is_off_centre(self, x: FloatArray, log_tails: FloatArray) -> BoolArray:
        """Return which points the tilt serves far worse than others of the window."""
        return ~(self.log_rarity(x, log_tails) < self._least_rarity + _OFF_CENTRE)

    def evaluate(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the rows of `Lattice.evaluate`, and their errors."""
        values, errors = self._from_the_right(x)
        # A density may be singular just after a mass, but is smooth before it.
        positions = self.jumps.positions
        log_masses = self.jumps.log_masses
        at = np.searchsorted(positions, x * (1 - ROUNDING))
        is_at_mass = np.append(positions, np.inf)[at] <= x * (1 + ROUNDING)
        if (at_mass := np.flatnonzero(is_at_mass)).size and not self.jumps.is_whole:
            before, theirs = self._from_the_right(x[at_mass] * (1 - 1e-13))
            shares = np.exp(log_masses[at[at_mass]] - before[TAIL]) * (-1 if self.upper else 1)
            before[TAIL] += np.log1p(shares)
            theirs[TAIL] /= np.abs(1 + shares)
            for row in (TAIL, AREA):
                is_better = (theirs[row] < errors[row, at_mass] / 10) & np.isfinite(before[row])
                better = at_mass[is_better]
                values[row, better] = before[row, is_better]
                errors[row, better] = theirs[row, is_better]
        return values, errors

    def _from_the_right(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        ranges, log_smeared = self._smooth_ranges(x)
        values = [
            lattice.evaluate(x, *cells)
            for lattice, cells in zip(self.lattices, ranges, strict=True)
        ]
        best = values[0]
        errors = np.zeros((3, len(x)))
        if not self.is_exact:
            best, rough = self._extrapolated(values)
            # Halving the step divides the error by at least four, and usually by sixteen.
            errors = np.abs(best - rough) / 3
            errors[SLOPE] += 1e-15 / self.step  # the rounding error of a difference of cells
        # A value that is all error must not pass for one that underflows, or for a sure one.
        log_noise = np.log(_FFT_NOISE) + self.lattices[0].log_mass + self.log_rarity(x, 0 * x)
        is_lost = ~(errors[TAIL] < 0.1) | ~(best[TAIL] > log_noise - _OFF_CENTRE)
        if is_lost.any():
            best[TAIL, is_lost] = np.fmax(best[TAIL], log_noise)[is_lost]
            errors[TAIL, is_lost] = np.fmax(errors[TAIL, is_lost], 1.0)
        best[TAIL] = np.minimum(best[TAIL], -_FFT_NOISE)
        best[AREA] = np.fmax(best[AREA], -np.inf)  # the error of a nan stays nan

        errors[[TAIL, AREA]] += self._shared_errors(x, best)
        errors[TAIL] += np.exp(np.logaddexp(log_smeared, self.log_capped) - best[TAIL])
        for ripple, grain in self.grains:
            errors[TAIL] += np.where(ripple.covers(x), grain * np.abs(best[SLOPE]), 0.0)
        return best, errors

    def _shared_errors(self, x: FloatArray, values: FloatArray) -> FloatArray:
        """Return the errors that the grids may have in common, and so cannot show."""
        finest = self.lattices[0]
        misplaced = self.miss
        if self.is_exact:
            misplaced += _FFT_NOISE * np.exp(finest.log_mass)
        errors = np.exp(np.log(misplaced) + self.log_rarity(x, values[TAIL]))
        # A wrong mean shifts the tail, and a wrong variance bends it.
        steepest = abs(finest.tilt) + 8 / (self.window.high - self.window.floor)
        rates = np.minimum(np.abs(values[SLOPE]), steepest) * self.step
        return errors + self.mean_miss * rates + self.variance_miss * rates**2 / 2

    def _extrapolated(self, values: list[FloatArray]) -> list[FloatArray]:
        """Return the values at no blur by Neville's rule, without the coarsest and the finest."""
        blurs = [lattice.blur * 4**level for level, lattice in enumerate(self.lattices)]
        for depth in range(1, len(blurs) - 1):
            weights = [
                min(fine / (coarse - fine), 2.0) if coarse > fine > 1e-9 * coarse else 0.0
                for fine, coarse in zip(blurs, blurs[depth:], strict=False)
            ]
            steps = zip(weights, pairwise(values), strict=True)
            values = [fine + weight * (fine - coarse) for weight, (fine, coarse) in steps]
        return values

    def _smooth_ranges(self, x: FloatArray) -> tuple[list[FloatArray], FloatArray]:
        """Return for each grid the cells around the points that no jump has spread to.

        Where those are too few, the jumps are ignored. The second result is the log of their mass.
        """
        unit = self.jumps.unit
        smear = self.window.smear
        multiples = np.floor(x / unit * (1 + ROUNDING)) + np.array([[0.0], [1.0]])
        plain = []
        for lattice in self.lattices:
            piece = round(min(unit / lattice.step, 2.0**62), 6)
            is_seen = piece >= STENCIL or self.is_exact
            plain.append(multiples * piece if is_seen else 0 * x + np.array([[0.0], [np.inf]]))
        if not smear:
            return plain, np.full(len(x), -np.inf)

        is_smeared = is_off_grid(self.jumps.positions, unit)
        positions = np.concatenate([[-np.inf], self.jumps.positions[is_smeared], [np.inf]])
        log_masses = np.concatenate([[-np.inf], self.jumps.log_masses[is_smeared], [-np.inf]])
        after = np.searchsorted(positions, x * (1 + ROUNDING), "right")
        left = positions[after - 1]
        right = positions[after]
        clear = []
        for lattice, (lowest, highest) in zip(self.lattices, plain, strict=True):
            lowest = np.maximum(lowest, np.ceil(left / lattice.step) + smear - 1)
            highest = np.minimum(highest, np.floor(right / lattice.step) - smear + 1)
            clear.append(np.array([lowest, highest]))
        has_room = clear[-1][1] - clear[-1][0] >= STENCIL
        is_near = np.array([x - left, right - x]) < (smear + STENCIL) * self.lattices[-1].step
        log_smeared = np.where(is_near & ~has_room, log_masses[[after - 1, after]], -np.inf)
        ranges = [np.where(has_room, *pair) for pair in zip(clear, plain, strict=True)]
        return ranges, log_smeared.max(axis=0)


def _within_reach(payment: Payment, step: float, cells: int) -> int:
    """Return the cells, or fewer in eights if the payment's tail has long underflowed there."""
    shorter = 8 * (cells >> np.arange(4, max(cells.bit_length() - 3, 4)))
    shorter = shorter[shorter * step < payment.most]
    return int(shorter[payment.without_remote(shorter * step) == np.inf].min(initial=cells))
