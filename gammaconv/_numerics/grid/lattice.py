"""A sum of rounded payments near one range of values, by a tilted FFT."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from gammaconv._numerics.evaluator import HUGE
from gammaconv._numerics.grid.rounded import Rounded, Tilted
from gammaconv._support.types import FloatArray

#: Cells to which a polynomial is fitted, to get values at a point from averages.
STENCIL = 4
#: A point within this share of a jump is at the jump.
ROUNDING = 1e-15
#: The rows of `Lattice.evaluate`.
TAIL, SLOPE, AREA = range(3)
# From the averages on those cells to the coefficients of the polynomial, lowest power first.
_POWERS = np.arange(1, STENCIL + 1)
_FIT = np.linalg.inv(np.diff(np.arange(STENCIL + 1.0)[:, None] ** _POWERS / _POWERS, axis=0)).T
# The tilt stays this far below the saddle point, in units of one over the range. A period of eight
# ranges then damps what wraps around by exp(-32), and rounding errors grow by exp(4).
_DAMPING = 4.0
_LONGEST_PERIOD = 8
_LOG_WRAPPED = -30.0
# Payments that are rarer than one in so many years get the tilt of those that are not.
_RARE = 1e4
# An FFT gives the moments of its result to this share of its period.
_MOMENT_NOISE = 1e-11


class Window(NamedTuple):
    """The values wanted run from ``low`` to ``high``; the sum is all but never below ``floor``."""

    floor: float
    low: float
    high: float
    #: Whether the sum mostly lies far above.
    is_low: bool
    #: The cells over which rounding may spread a jump, on each side.
    smear: int

    @property
    def margin(self) -> int:
        """The cells beyond the window that a polynomial may be fitted to."""
        return STENCIL + 2 * self.smear

    def cells(self, step: float, reach: float = 0.0) -> int:
        """Return the cells from ``reach`` below the floor to safely past ``high``, in eights."""
        start = max(self.floor - reach, 0.0)
        return 8 * (int((self.high - start) / (8 * step)) + 2 + self.margin)


class Centring(NamedTuple):
    """The tilt that centres a sum in its window, and where the tilted sum all but surely lies."""

    tilt: float
    floor: float
    period: float

    @classmethod
    def of(cls, parts: Sequence[Rounded], window: Window, one_will_do: bool) -> Centring:
        """Return the plan. ``one_will_do`` says that any one payment may reach the window."""
        counts = [part.counts for part in parts]
        # The tilt that made rare payments likely would put all the weight on the largest.
        if one_will_do and (factor := 1 / (_RARE * sum(piece.mean for piece in counts))) > 1:
            counts = [piece.with_mean(piece.mean * factor) for piece in counts]
        masses = [part.log_masses() for part in parts]
        step = parts[0].step

        def each(tilt: float) -> Any:
            return zip(counts, (Tilted.of(logs, step, tilt) for logs in masses), strict=True)

        def cgf(tilt: float) -> float:
            return sum(piece.cgf(payment.cgf) for piece, payment in each(tilt))

        span = window.high - window.floor
        # No tilt need be so steep that one cell outweighs the next by more than a float's digits.
        right = np.arcsinh(40 * span / step)
        left = -right
        right = 0.0 if window.is_low else right
        while np.sinh(right) - np.sinh(left) > 0.5:
            middle = (left + right) / 2
            mean = sum(n.slope(one.cgf) * one.mean for n, one in each(np.sinh(middle) / span))
            is_short = mean * step < (window.low + window.high) / 2
            left, right = (middle, right) if is_short else (left, middle)
        tilt = (np.sinh(left) - _DAMPING) / span
        at_tilt = cgf(tilt)

        def bounds(rises: FloatArray) -> FloatArray:
            """Return Chernoff's bounds on where the tilted mass is negligible."""
            return (np.array([cgf(tilt + rise) for rise in rises]) - at_tilt - _LOG_WRAPPED) / rises

        top = np.fmin.reduce(bounds(_DAMPING / span * 2.0 ** np.arange(6)))
        floor = window.floor
        if floor:
            floor = np.fmax.reduce(bounds(-_DAMPING / span * 2.0 ** np.arange(2, 9)), initial=0.0)
        period = max(np.fmin(top - window.floor, _LONGEST_PERIOD * span), 1.25 * span)
        return cls(float(tilt), float(floor), float(period))


class Lattice:
    """One tail of the sum of the rounded payments: the upper one if the tilt is positive."""

    def __init__(self, parts: Sequence[Rounded], window: Window, plan: Centring) -> None:
        self.step = parts[0].step
        self.tilt = plan.tilt
        self.upper = plan.tilt > 0
        #: The variance that rounding has added to the sum, in squared steps.
        self.blur = sum(part.counts.mean * part.blur for part in parts)
        size = fft.next_fast_len(int(plan.period / self.step) + 4 * window.margin, real=True)
        rises = _rises(plan.tilt * self.step, size)
        logs: Any = sum(part.log_transform(plan.tilt, size, rises) for part in parts)
        self.cgf = logs[0].real
        # Where payments are rare, the mass at zero would swamp the upper tail, so it is left out.
        is_rare = self.upper and not window.floor and abs(self.cgf) < 0.1
        transform = np.expm1(logs) * np.exp(-self.cgf) if is_rare else np.exp(logs - self.cgf)
        #: The log of the tilted mass that the FFT holds, beside which its errors count.
        self.log_mass = float(np.log(np.abs(transform[:64]).max()))

        self.first = max(int(window.low / self.step) - window.margin, 0)
        count = int(window.high / self.step) + window.margin + 1 - self.first
        self.bottom = max(min(int(window.floor / self.step), self.first), 0)
        #: The tilted probabilities, from the point ``bottom`` on.
        self.masses = np.roll(fft.irfft(transform, size), -self.bottom)
        if is_rare:
            self.masses[0] += np.exp(-self.cgf)
        self._sum_tails(count)

    def _sum_tails(self, count: int) -> None:
        """Sum the tail from its far end, on so many cells. Twice summed, it is its integral."""
        logs = np.log(np.maximum(self.masses, 1e-300))
        logs += self.cgf - self.tilt * self.step * (self.bottom + np.arange(len(logs)))
        start = self.first - self.bottom
        inward = logs[:start:-1] if self.upper else logs[: start + count]
        beyond = inward[:-count]
        within = inward[-count:]
        # What lies beyond the window enters the first cell's tail, and its area by its distance.
        unit = beyond.max(initial=-HUGE)
        weights = np.exp(beyond - unit)
        sums = weights.sum(), weights @ np.arange(len(weights), 0, -1.0)
        log_mass, log_area = unit + np.log(sums)
        tails = np.logaddexp.accumulate(np.append(log_mass, within))[1:]
        areas = np.logaddexp.accumulate(np.append(log_area, tails))[1:] + np.log(self.step)
        self.log_tails, self.log_areas = (
            (tails[::-1], areas[::-1]) if self.upper else (tails, areas)
        )

    def miss(self, parts: Sequence[Rounded]) -> float:
        """Return about the tilted mass that is out of place.

        It shows in the mass, mean and variance, beside the exact ones, and in the claims' errors.
        """
        size = len(self.masses)
        mean = 0.0
        variance = 0.0
        warned_error = 0.0
        for part in parts:
            one = Tilted.of(part.log_masses(), self.step, self.tilt)
            # An imaginary step gives the slope of the count's mean, which is its variance.
            number = complex(np.nan_to_num(part.counts.slope(np.complex128(one.cgf + 1e-30j))))
            mean += number.real * one.mean
            variance += number.real * one.variance + number.imag * 1e30 * one.mean**2
            if part.warned_errors is not None:
                tilts = self.tilt * self.step * np.arange(len(part.warned_errors)) - one.cgf
                rate = abs(self.tilt) * self.step + _DAMPING * _LONGEST_PERIOD / size
                warned_error += (
                    number.real * rate * np.exp(np.log(part.warned_errors) + tilts).sum()
                )
        offsets = (np.arange(size) + self.bottom - mean) / size
        masses = np.maximum(self.masses, 0.0)
        misses = [masses.sum() - 1, masses @ offsets, masses @ offsets**2 - variance / size**2]
        largest = np.abs(misses).max()
        # A claim's error is spread as the sum is, so a tail holds only its own share of it.
        return warned_error * np.exp(1 - _DAMPING) + (
            0.0 if largest < _MOMENT_NOISE * (1 + abs(self.cgf)) else largest
        )

    def evaluate(self, x: FloatArray, lowest: Any, highest: Any) -> FloatArray:
        """Return three rows: the log tail, its derivative, and the log of its integral.

        The law is smooth at each point from the cell ``lowest`` to below the cell ``highest``. If
        that is one cell, the tail is constant on it.
        """
        place = x / self.step
        cell = np.floor(place * (1 + ROUNDING))
        is_flat = highest - lowest == 1
        start = np.clip(cell - STENCIL // 2 + 1, lowest, np.maximum(highest - STENCIL, lowest))
        cell = np.clip(cell, start, start + STENCIL - 1)
        first, index = ((cells - self.first).astype(np.intp) for cells in (start, cell))
        unit = self.log_tails[index]
        polynomial = (
            np.exp(self.log_tails[first[:, None] + np.arange(STENCIL)] - unit[:, None]) @ _FIT
        )
        polynomial[is_flat] = np.eye(STENCIL)[0]
        powers = np.vander(place - start, STENCIL + 1, increasing=True)
        value = (polynomial * powers[:, :-1]).sum(axis=1)
        slope = (polynomial[:, 1:] * powers[:, :-2]) @ _POWERS[:-1] / self.step
        # The stored area starts at that cell's inner edge: take off what lies before the point.
        inner = np.vander(cell - start + (0.0 if self.upper else 1.0), STENCIL + 1, increasing=True)
        surplus = (polynomial * (powers - inner)[:, 1:]) @ (1 / _POWERS) * self.step
        shares = (-surplus if self.upper else surplus) * np.exp(unit - self.log_areas[index])
        log_area = self.log_areas[index] + special.log1p(shares)
        return np.array([unit + np.log(value), slope / value, log_area])


def _rises(tilt: float, size: int) -> Any:
    """Return ``expm1(tilt - i w)`` for the frequencies of an FFT, by real functions."""
    angles = 2 * np.pi / size * np.arange(size // 2 + 1)
    rises = np.empty(len(angles), complex)
    rises.real = np.expm1(tilt) - 2 * np.exp(tilt) * np.sin(angles / 2) ** 2
    rises.imag = -np.exp(tilt) * np.sin(angles)
    return rises
