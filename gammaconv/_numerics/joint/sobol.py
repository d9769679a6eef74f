"""Repeatable quasi-Monte Carlo means, with an error estimate from independent digital shifts."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.sobol_points import sobol_engine
from gammaconv._support.types import FloatArray


class Weights(NamedTuple):
    """The numbers ``factors * exp(logs)``. A factor may be negative, and is at most 1 in size."""

    logs: FloatArray
    factors: FloatArray | float = 1.0


#: Maps uniform numbers, shape ``(dim, n)``, to ``n`` weights.
Integrand = Callable[[FloatArray], Weights]

# With 16 shifts, Student's t exceeds 4 about once in a thousand times.
_SHIFTS = 16
_STANDARD_ERRORS = 4.0
_BITS = 30
# Points for each shift in the first round, and at most.
_FIRST = 1 << 8
_MOST = 1 << 18
# The numbers that one mean may cost in all, which is a few seconds, and in one pass.
_BUDGET = 1 << 26
_PASS = 1 << 17
# A mean that rests on fewer effective draws than this has no standard error to speak of.
_FEW = 30
# A mean gives up after one part in this many of its budget, if the rest cannot reach the tolerance.
_EARLY_STOP_PARTS = 8


class Sobol:
    """One point set for every point of a call. ``cost`` is the numbers an integrand computes.

    It goes over them in so many ``passes``, which take time but no room in the cache.
    """

    def __init__(self, dim: int, cost: int, passes: int = 1) -> None:
        rng = np.random.default_rng(0)
        self._shifts = rng.integers(1 << _BITS, size=(dim, _SHIFTS, 1), dtype=np.int32)
        self._engine = sobol_engine(dim, _BITS, rng)
        self._digits = np.empty((dim, 0), np.int32)
        self._most = np.clip(_BUDGET // (_SHIFTS * cost * passes), _FIRST, _MOST)
        self._pass = max(_PASS // (_SHIFTS * cost), 16)

    def pilot(self) -> FloatArray:
        """Return a small sample, for tuning a proposal."""
        return np.hstack(list(self._uniforms(0, _FIRST // 4)))

    def log_mean(
        self, integrand: Integrand, rtol: float, jumps: bool = False
    ) -> tuple[float, float]:
        """Double the sample until the error is below ``rtol``; return the log mean and error.

        If the integrand ``jumps``, every shift may miss the same sliver, and the spread with them.
        """
        # The sums are in units of the largest weight so far.
        sums = np.zeros(_SHIFTS)
        squares = 0.0
        log_unit = -np.inf
        start = 0
        stop = _FIRST // 2
        spread = np.inf
        error = np.inf
        while stop <= self._most and not error <= rtol:
            for uniforms in self._uniforms(start, stop):
                logs, factors = integrand(uniforms)
                if (top := np.fmax.reduce(logs, initial=log_unit)) > -np.inf:
                    weights = factors * np.exp(np.fmax(logs - top, -np.inf))
                    shrink = np.exp(log_unit - top)
                    log_unit = top
                    sums = shrink * sums + weights.reshape(_SHIFTS, -1).sum(axis=1)
                    squares = shrink**2 * squares + weights @ weights
            total = sums.sum()
            previous = spread
            spread = np.std(sums / total, ddof=1) * np.sqrt(_SHIFTS)
            # A spread that falls much faster than the sample grows is luck.
            error = _STANDARD_ERRORS * np.max([spread, previous / 3, jumps / total])
            if not (total > np.sqrt(_FEW * squares) and error >= 0):
                error = np.inf
            start = stop
            stop = 2 * stop
            if _EARLY_STOP_PARTS * start >= self._most and error * start > rtol * self._most:
                break
        return float(log_unit + np.log(max(sums.mean(), 0) / start)), float(error)

    def _uniforms(self, start: int, stop: int) -> Iterator[FloatArray]:
        if stop > self._digits.shape[1]:
            more = self._engine.random(stop - self._digits.shape[1]).T * (1 << _BITS)
            self._digits = np.hstack([self._digits, more.astype(np.int32)])
        for first in range(start, stop, self._pass):
            digits = self._digits[:, None, first : min(first + self._pass, stop)] ^ self._shifts
            yield (digits.reshape(len(digits), -1) + 0.5) / (1 << _BITS)
