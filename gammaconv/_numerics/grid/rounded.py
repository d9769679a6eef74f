"""Payments that are rounded to a grid.

A payment goes to one of the two grid points around it, at random and so that its mean is kept.
Its sf on a cell is then the true sf's average there, and the same holds for the sum but for an
error in proportion to the variance that rounding adds. Two steps therefore extrapolate to none.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from gammaconv._numerics.counts import Piece
from gammaconv._numerics.grid.payment import Payment
from gammaconv._support.types import FloatArray


class Rounded(NamedTuple):
    """A number of independent payments on the points ``0, step, 2 step, ...``."""

    counts: Piece
    step: float
    #: The logarithm of the probability of exceeding each point.
    log_sf: FloatArray
    #: The variance that rounding has added to one payment, over ``step**2``.
    blur: float
    #: Whether the mass at the last point is left out.
    is_cut: bool
    #: The errors of the sf that the claim's own law warned of, if there are any.
    warned_errors: FloatArray | None = None

    @classmethod
    def of(cls, counts: Piece, payment: Payment, step: float, cells: int, is_low: bool) -> Rounded:
        """Round the payments, once they are capped at so many cells.

        ``is_low`` says that only a lower tail of their sum is wanted.
        """
        order = 1 if payment.is_discrete else 3
        nodes = payment.quadrature(step * np.arange(cells + 1.0), order, growth=2**0.25)
        cell, place = np.divmod(nodes.points / step, 1)
        weights = nodes.weights / step
        firsts = np.flatnonzero(np.diff(cell, prepend=-1))
        # The last cell may end before the grid point, at the greatest payment.
        beyond = np.zeros(len(firsts))
        beyond[-1] = np.clip(cell[-1] + 1 - payment.most / step, 0, 1)
        areas = weights * np.exp(nodes.log_sf)
        warned_errors = (
            np.add.reduceat(areas * nodes.warned_errors, firsts)
            if nodes.warned_errors.any()
            else None
        )
        # A lower tail needs no capped payments, and they would swamp that of a bounded count.
        is_cut = is_low and counts.most < np.inf and payment.most > cells * step
        log_sf = _log_means(nodes.log_sf, weights, firsts, beyond)[:cells]
        return cls(counts, step, log_sf, float(areas @ (1 - 2 * place)), is_cut, warned_errors)

    def coarser(self) -> Rounded:
        """Return the payments on every other point."""
        logs = np.append(self.log_sf, [-np.inf] * (len(self.log_sf) % 2))
        blur = (self.blur + (np.exp(logs[::2]) - np.exp(logs[1::2])).sum()) / 4
        means = _log_means(logs, 0.5, np.arange(0, len(logs), 2), 0.0)
        return Rounded(self.counts, 2 * self.step, means, blur, self.is_cut)

    def log_masses(self) -> FloatArray:
        """Return the logarithm of the probability of each point."""
        before = np.append(0.0, self.log_sf)
        after = np.append(self.log_sf, -np.inf)
        logs = before + np.log(np.fmax(-np.expm1(after - before), 0.0))
        return logs[:-1] if self.is_cut else logs

    def moments(self) -> tuple[float, float]:
        """Return the mean and the mean square of one payment before rounding, in steps."""
        sf = np.exp(self.log_sf)
        return float(sf.sum()), float(sf @ (2 * np.arange(len(sf)) + 1) - self.blur)

    def log_transform(self, tilt: float, size: int, rises: Any) -> Any:
        """Return the sum's cgf at ``tilt - i w``, for the frequencies of an FFT of this size.

        ``rises`` is ``expm1((tilt - i w) step)``.
        """
        logs = self.log_sf + tilt * self.step * np.arange(len(self.log_sf))
        if logs.max() < 40 and not self.is_cut:
            # M - 1 from the sf keeps its digits near 0, where many claims multiply its error.
            less_one = rises * _transform(np.exp(logs), size)
            if self.counts.most == np.inf or less_one[0].real > -0.5:
                return self.counts.log_pgf(less_one)
        logs = self.log_masses()
        logs += tilt * self.step * np.arange(len(logs))
        unit = np.nan_to_num(logs.max(), neginf=0.0)
        return self.counts.cgf_on_line(unit + np.log(_transform(np.exp(logs - unit), size)))


class Tilted(NamedTuple):
    """One payment under the weights ``exp(tilt * payment)``."""

    cgf: float
    mean: float
    variance: float

    @classmethod
    def of(cls, log_masses: FloatArray, step: float, tilt: float) -> Tilted:
        """Return it from `Rounded.log_masses`, with its mean and variance in steps."""
        points = np.arange(len(log_masses))
        logs = log_masses + tilt * step * points
        if (largest := logs.max(initial=-np.inf)) == -np.inf:  # all of it has been cut
            return cls(largest, 0.0, 0.0)
        weights = np.exp(logs - largest)
        mean = weights @ points / (total := weights.sum())
        return cls(largest + np.log(total), mean, weights @ (points - mean) ** 2 / total)


def _transform(values: FloatArray, size: int) -> Any:
    """Return the FFT of values on a circle of this size, which they may go round many times."""
    if len(values) > size:
        values = np.pad(values, (0, -len(values) % size)).reshape(-1, size).sum(axis=0)
    return fft.rfft(values, size)


def _log_means(log_sf: FloatArray, weights: Any, firsts: np.ndarray, beyond: Any) -> FloatArray:
    """Return the logs of the means over runs of a falling sf, with the digits of both tails.

    In each run, the weights and ``beyond``, the weight of an sf of zero, add up to 1.
    """
    largest = np.nan_to_num(log_sf[firsts], neginf=0.0)
    falls = np.expm1(log_sf - np.repeat(largest, np.diff(firsts, append=len(log_sf))))
    return largest + np.log1p(np.maximum(np.add.reduceat(weights * falls, firsts) - beyond, -1))
