"""A smooth, costly function at one number after another, in plain Python floats.

The number's cell, as in `table`, gets its polynomial on the first visit, and keeps it. The value
always comes from that polynomial, so it is the same to the last bit whatever was asked before.
"""

import math
from collections.abc import Callable

import numpy as np

from gammaconv._numerics.inversion.law import Logs
from gammaconv._numerics.inversion.table import NODES, TO_CHEBYSHEV, TO_POWERS
from gammaconv._support.types import FloatArray

# The cells in a factor of two: at first, the factor by which a failing one is cut, and at most.
_COARSEST = 4
_REFINE = 8
_FINEST = 1 << 30
# The cells that are kept, of about 600 bytes each.
_MOST_KEPT = 4096
# The numbers that have cells.
_LEAST = 1e-300
_MOST = 1e300
# Newton's steps at most, their greatest length in log x, and a length that ends them.
_MOST_STEPS = 40
_LONGEST_STEP = 50.0
_LAST_STEP = 1e-9
# Where the slope in log x is lower, the polynomial's error would show in a root.
_FLATTEST = 5e-3

_PLACES = (1 + NODES) / 2


class Pointwise:
    """The function that ``evaluate`` gives, within ``tolerance``. None stands for "ask that".

    It changes over a relative distance of about ``width``.
    """

    def __init__(
        self, evaluate: Callable[[FloatArray], Logs], tolerance: float, width: float
    ) -> None:
        self._evaluate = evaluate
        self._tolerance = tolerance
        self._first_count = _COARSEST
        while self._first_count * width < 1 and self._first_count < _FINEST:
            self._first_count *= 2
        #: Polynomials, highest power first: empty for a cell that is cut, None if none will do.
        self._cells: dict[tuple[int, int], list[float] | None] = {}

    def at(self, x: float) -> tuple[float, float] | None:
        """Return the value, and its slope in ``log x``."""
        if not _LEAST < x < _MOST:
            return None
        mantissa, exponent = math.frexp(x)
        count = self._first_count
        while count < _FINEST:
            place = 2 * count * mantissa
            cell = exponent, int(place)
            try:
                powers = self._cells[cell]
            except KeyError:
                powers = self._fill(cell, math.ldexp(0.5 / count, exponent))
            if powers is None:
                break
            if powers:
                t = 2 * (place - cell[1]) - 1
                value = 0.0
                slope = 0.0
                for power in powers:
                    slope = slope * t + value
                    value = value * t + power
                return value, 2 * place * slope
            count *= _REFINE
        return None

    def _fill(self, cell: tuple[int, int], width: float) -> list[float] | None:
        with np.errstate(all="ignore"):
            values, _, warned_errors = self._evaluate(width * (cell[1] + _PLACES))
            centre = float(values[len(values) // 2])
            series = (values - centre) @ TO_CHEBYSHEV
            powers = (series @ TO_POWERS).tolist()
        powers[0] += centre
        rest = sum(map(abs, series[-3:].tolist()))
        found: list[float] | None = powers[::-1]
        if np.count_nonzero(warned_errors) or not math.isfinite(rest):
            found = None
        elif rest > self._tolerance + 2e-15 * abs(centre):  # large values carry their own rounding
            found = []
        if len(self._cells) >= _MOST_KEPT:
            self._cells.clear()
        self._cells[cell] = found
        return found

    def root(self, target: float, x: float) -> float | None:
        """Return where log-odds reach the target, by Newton's method in ``log x`` from ``x``."""
        low = 0.0
        high = math.inf
        for _ in range(_MOST_STEPS):
            value, slope = self.at(x) or (0.0, 0.0)
            if not slope > _FLATTEST:
                return None
            step = max(-_LONGEST_STEP, min((target - value) / slope, _LONGEST_STEP))
            if abs(step) * max(1, 1e-3 * slope) < _LAST_STEP:
                return x * (1 + step)
            low, high = (x, high) if step > 0 else (low, x)
            # In an exponential tail the log-odds is linear in x, not in log x.
            is_linear = value > 1 and slope > value / 2 and step > -0.99
            x *= 1 + step if is_linear else math.exp(step)
            if not low < x < high:
                x = math.sqrt(low) * math.sqrt(high)
        return None
