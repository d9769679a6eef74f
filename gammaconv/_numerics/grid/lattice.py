"""A sum of payments that are rounded to a grid, near one range of values, by a tilted FFT.

A payment goes to one of the two grid points around it, at random and so that its mean is kept.
Its sf on a cell is then the true sf's average there, and the same holds for the sum but for an
error in proportion to the variance that rounding adds. Two steps therefore extrapolate to none.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import fft, special

from gammaconv._numerics.counts import Counts
from gammaconv._numerics.grid.payment import Payment
from gammaconv._support.types import FloatArray

#: Cells to which a polynomial is fitted, to get values at a point from averages.
STENCIL = 4
#: A point within this share of a jump is at the jump.
ROUNDING = 1e-15
# From the averages on those cells to the coefficients of the polynomial, lowest power first.
_POWERS = np.arange(1, STENCIL + 1)
_FIT = np.linalg.inv(np.diff(np.arange(STENCIL + 1.0)[:, None] ** _POWERS / _POWERS, axis=0)).T
# The tilt stays this far below the saddle point, in units of one over the range. A period of eight
# ranges then damps what wraps around by exp(-32), and rounding errors grow by exp(4).
_DAMPING, _LONGEST_PERIOD, _LOG_WRAPPED = 4.0, 8, -30.0
# Payments that are rarer than one in so many years get the tilt of those that are not.
_RARE = 1e4


class Rounded(NamedTuple):
    """A number of independent payments on the points ``0, step, 2 step, ...``."""

    counts: Counts
    step: float
    #: The logarithm of the probability of exceeding each point.
    log_sf: FloatArray
    #: The variance that rounding has added to one payment, over ``step**2``.
    blur: float
    #: Whether the mass at the last point is left out.
    is_cut: bool

    @classmethod
    def of(cls, counts: Counts, payment: Payment, step: float, window: Window) -> Rounded:
        """Round the payments, once those that alone take the sum past the window are capped."""
        cells = window.cells(step)
        nodes, weights, logs = payment.quadrature(step * np.arange(cells + 1.0), 3, growth=2**0.25)
        cell, place = np.divmod(nodes / step, 1)
        weights, firsts = weights / step, np.flatnonzero(np.diff(cell, prepend=-1))
        # The last cell may end before the grid point, at the greatest payment.
        beyond = np.zeros(len(firsts))
        beyond[-1] = np.clip(cell[-1] + 1 - payment.most / step, 0, 1)
        blur = float((weights * np.exp(logs)) @ (1 - 2 * place))
        # A lower tail needs no capped payments, and they would swamp that of a fixed count.
        is_cut = window.is_low and counts.contagion < 0 and payment.most > cells * step
        return cls(counts, step, _log_means(logs, weights, firsts, beyond)[:cells], blur, is_cut)

    def coarser(self) -> Rounded:
        """Return the payments on every other point."""
        logs = np.append(self.log_sf, [-np.inf] * (len(self.log_sf) % 2))
        blur = (self.blur + (np.exp(logs[::2]) - np.exp(logs[1::2])).sum()) / 4
        means = _log_means(logs, 0.5, np.arange(0, len(logs), 2), 0.0)
        return Rounded(self.counts, 2 * self.step, means, blur, self.is_cut)

    def log_masses(self) -> FloatArray:
        """Return the logarithm of the probability of each point."""
        before, after = np.append(0.0, self.log_sf), np.append(self.log_sf, -np.inf)
        logs = before + np.log(np.fmax(-np.expm1(after - before), 0.0))
        return logs[:-1] if self.is_cut else logs

    def log_transform(self, tilt: float, size: int) -> Any:
        """Return the sum's cgf at ``tilt - i w``, for the frequencies of an FFT of this size."""
        logs = self.log_sf + tilt * self.step * np.arange(len(self.log_sf))
        unit = max(logs.max(), 0.0)
        exponents = tilt * self.step - 2j * np.pi / size * np.arange(size // 2 + 1)
        # M - 1 from the sf keeps its digits near the origin, where many claims multiply its error.
        less_one = np.expm1(exponents) * fft.rfft(np.exp(logs - unit), size)
        cancels = self.counts.contagion < 0 and less_one[0].real < -0.5
        if unit < 40 and not (cancels or self.is_cut):
            return self.counts.log_pgf(less_one * np.exp(unit))
        logs = self.log_masses()
        logs += tilt * self.step * np.arange(len(logs))
        return self.counts.cgf(logs.max() + np.log(fft.rfft(np.exp(logs - logs.max()), size)))


def _log_means(log_sf: FloatArray, weights: Any, firsts: np.ndarray, beyond: Any) -> FloatArray:
    """Return the logs of the means over runs of a falling sf, with the digits of both tails.

    In each run, the weights and ``beyond``, the weight of an sf of zero, add up to 1.
    """
    largest = np.nan_to_num(log_sf[firsts], neginf=0.0)
    falls = np.expm1(log_sf - np.repeat(largest, np.diff(firsts, append=len(log_sf))))
    return largest + np.log1p(np.maximum(np.add.reduceat(weights * falls, firsts) - beyond, -1))


class Window(NamedTuple):
    """The values wanted run from ``low`` to ``high``; the sum is all but never below ``floor``."""

    floor: float
    low: float
    high: float
    #: Whether the sum mostly lies far above.
    is_low: bool

    def cells(self, step: float) -> int:
        """Return the cells from ``floor`` to safely past ``high``: a multiple of four."""
        return 4 * (int((self.high - self.floor) / (4 * step)) + 2 * STENCIL)


def as_if_common(parts: Sequence[Rounded]) -> Sequence[Rounded]:
    """Return the parts for `plan`, with no fewer payments than one in `_RARE` years.

    The tilt that made rarer ones likely would put all the weight on the largest payment.
    """
    factor = 1 / (_RARE * sum(part.counts.mean for part in parts))
    if factor <= 1:
        return parts
    return [p._replace(counts=p.counts.with_mean(p.counts.mean * factor)) for p in parts]


def plan(parts: Sequence[Rounded], window: Window) -> tuple[float, float]:
    """Return the tilt that centres the sum in the window, and a period that holds it."""
    floor, low, high, is_low = window
    masses = [part.log_masses() for part in parts]

    def cgf_and_mean(tilt: float) -> tuple[float, float]:
        cgf = mean = 0.0
        for part, log_masses in zip(parts, masses, strict=True):
            points = part.step * np.arange(len(log_masses))
            logs = log_masses + tilt * points
            weights = np.exp(logs - logs.max())
            own = logs.max() + np.log(weights.sum())
            cgf += part.counts.cgf(own)
            mean += part.counts.slope(own) * (weights @ points) / weights.sum()
        return cgf, mean

    span = high - floor
    # No tilt need be so steep that one cell outweighs the next by more than a float's digits.
    right = np.arcsinh(40 * span / parts[0].step)
    left, right = -right, 0.0 if is_low else right
    while np.sinh(right) - np.sinh(left) > 0.5:
        middle = (left + right) / 2
        is_short = cgf_and_mean(np.sinh(middle) / span)[1] < (low + high) / 2
        left, right = (middle, right) if is_short else (left, middle)
    tilt = (np.sinh(left) - _DAMPING) / span
    # Chernoff's bound on the tilted mass that lies beyond the period, and wraps around.
    rises = _DAMPING / span * 2.0 ** np.arange(5)
    growth = np.array([cgf_and_mean(tilt + rise)[0] for rise in rises]) - cgf_and_mean(tilt)[0]
    period = np.fmin.reduce((growth - _LOG_WRAPPED) / rises) - floor
    return tilt, float(max(np.fmin(period, _LONGEST_PERIOD * span), 1.25 * span))


class Lattice:
    """One tail of the sum of the rounded payments: the upper one if the tilt is positive.

    ``piece`` is a number of cells. The law may jump or bend at its multiples, so no polynomial
    reaches across them.
    """

    def __init__(
        self, parts: Sequence[Rounded], window: Window, tilt: float, period: float, piece: int
    ) -> None:
        self.step, self.upper, self.piece = parts[0].step, tilt > 0, piece
        self.blur = sum(part.counts.mean * part.blur for part in parts)
        self.blur *= (self.step / window.high) ** 2
        size = fft.next_fast_len(int(period / self.step) + 4 * STENCIL, real=True)
        logs: Any = sum(part.log_transform(tilt, size) for part in parts)
        unit = logs[0].real
        # Where payments are rare, the mass at zero would swamp the upper tail, so it is left out.
        is_rare = self.upper and not window.floor and abs(unit) < 0.1
        transform = np.expm1(logs) * np.exp(-unit) if is_rare else np.exp(logs - unit)
        masses = fft.irfft(transform, size)

        self.first = max(int(window.low / self.step) - STENCIL, 0)
        count = int(window.high / self.step) + STENCIL + 1 - self.first
        bottom = max(min(int(window.floor / self.step), self.first), 0)
        ends = (self.first + 1, bottom + size) if self.upper else (bottom, self.first + count)
        points = np.arange(*ends)
        logs = np.log(np.maximum(masses[points % size], 1e-300)) - tilt * self.step * points
        # Each tail is summed from its far end. Twice summed, it is the stop-loss or the shortfall.
        tails = np.logaddexp.accumulate(logs[::-1] if self.upper else logs)
        areas = np.logaddexp.accumulate(tails) + np.log(self.step)
        kept = slice(-1, -count - 1, -1) if self.upper else slice(-count, None)
        self.log_tails, self.log_areas = unit + tails[kept], unit + areas[kept]

    def evaluate(self, x: FloatArray) -> FloatArray:
        """Return three rows: the log tail, its derivative, and the log of its integral."""
        place = x / self.step
        cell = np.floor(place * (1 + ROUNDING)).astype(np.int64)
        start = np.maximum(cell - STENCIL // 2 + 1, 0)
        if self.piece >= STENCIL:
            edge = cell // self.piece * self.piece
            start = np.clip(start, edge, edge + self.piece - STENCIL)
        unit = self.log_tails[cell - self.first]
        stencil = self.log_tails[(start - self.first)[:, None] + np.arange(STENCIL)]
        polynomial = np.exp(stencil - unit[:, None]) @ _FIT
        powers = np.vander(place - start, STENCIL + 1, increasing=True)
        value = (polynomial * powers[:, :-1]).sum(axis=1)
        slope = (polynomial[:, 1:] * powers[:, :-2]) @ _POWERS[:-1] / self.step
        # The stored area includes the point's whole cell: take off the part on the other side.
        inner = np.vander(cell - start + (0.0 if self.upper else 1.0), STENCIL + 1, increasing=True)
        surplus = np.abs((polynomial * (powers - inner)[:, 1:]) @ (1 / _POWERS)) * self.step
        log_area = self.log_areas[cell - self.first]
        log_area = log_area + special.log1p(-surplus * np.exp(unit - log_area))
        return np.array([unit + np.log(value), slope / value, log_area])
