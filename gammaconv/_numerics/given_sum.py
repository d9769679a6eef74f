"""Exact draws of independent Gamma variables, given their sum.

In units of the sum, the parts ``y`` lie on a simplex with the density
``prod y**(shapes - 1) * E(0)``, where ``E(floor) = exp(-sum max(rates, floor) * y)``.

*One proposal* tilts the Gammas until the sum is typical, draws them, and stretches those of the
largest scales to fill what the others leave. A draw is kept by the density of the stretch that it
needs. That is efficient if the largest scales hold a shape of 1 or more, and weighting by a sum of
some parts adds that 1 to one of their shapes.

In a heavy tail the largest scales hold next to no shape, and any of them may carry the sum. So
``E(0)`` is split into ``E(a) - E(b)`` over a *ladder* of floors, and a last ``E(floor)``. A rung is
at most ``E(a)`` times a weighted sum of the parts below ``b``, so each gets a proposal of its own.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.tail_sampler import draw_by_rejection
from gammaconv._support.types import FloatArray

# A part with a higher rate is too small to count, and its rate's square would overflow.
_LARGEST_RATE = 1e150
# A guess at the share of proposals that is kept, which only sizes the first batch.
_KEPT = 0.25


class _Proposal(NamedTuple):
    rates: FloatArray  # tilted, and ascending
    loads: FloatArray  # of the weighted sum
    is_rung: bool
    n_stretched: int
    log_peak: float  # bounds the stretched parts' density
    log_mass: float


class GammasGivenSum:
    """The parts ``scales * Gamma(shapes)`` given that they add up to ``total > 0``.

    The scales descend, and they and the shapes are positive.
    """

    def __init__(self, shapes: FloatArray, scales: FloatArray, total: float) -> None:
        self.shapes = shapes
        self.total = total
        self.masses = shapes.cumsum()
        # A common rate has no effect on the simplex.
        self.rates = np.minimum(total / scales * (1 - scales / scales[0]), _LARGEST_RATE)
        self.proposals = list(self._ladder())
        self.chances = special.softmax([proposal.log_mass for proposal in self.proposals])

    def _ladder(self) -> Iterator[_Proposal]:
        """Yield rungs until the rest weighs no more than they do, or has a shape of 1 on top."""
        last_floor = self.rates[min(self.masses.searchsorted(1.0), len(self.rates) - 1)]
        floor = 0.0
        log_rungs = -np.inf
        while True:
            gaps = np.maximum(self.rates - floor, 0)
            least = self._least_rate(gaps)
            rest = self._proposal(gaps + least, floor, np.ones(len(gaps)), is_rung=False)
            if floor >= last_floor or rest.log_mass < log_rungs:
                yield rest
                return
            above = min(floor + least, last_floor)
            loads = np.maximum(above - np.maximum(self.rates, floor), 0)
            rung = self._proposal(gaps + least, floor, loads, is_rung=True)
            yield rung
            floor = above
            log_rungs = np.logaddexp(log_rungs, rung.log_mass)

    def _least_rate(self, gaps: FloatArray) -> float:
        """Return the least tilted rate, at which the mean is 1 with one more shape there."""
        # Newton's steps on the mean's reciprocal, which is concave, rise to the root.
        least = 1.0
        while True:
            means = self.shapes / (gaps + least)
            mean = means.sum() + 1 / least
            variance = means @ (1 / (gaps + least)) + least**-2
            if not mean - 1 > 0.01 * np.sqrt(variance):
                return least
            least += mean * (mean - 1) / variance

    def _proposal(
        self, rates: FloatArray, floor: float, loads: FloatArray, is_rung: bool
    ) -> _Proposal:
        # The stretched parts' density is at most their highest rate times a Gamma density's peak.
        masses = self.masses + (np.arange(len(rates)) >= np.flatnonzero(loads)[-1])
        peaks = np.log(rates) + _log_density(masses, masses - 1)
        count = 1 + int(np.argmin(np.where(masses >= 1, peaks, np.inf)))
        log_tilt = rates[0] - floor - self.shapes @ np.log(rates)
        log_mass = log_tilt + np.log(loads @ (self.shapes / rates)) + peaks[count - 1]
        return _Proposal(rates, loads, is_rung, count, peaks[count - 1], log_mass)

    def draw(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return the parts, shape ``(count, n_parts)``."""
        width = len(self.shapes)
        return self.total * draw_by_rejection(lambda n: self._kept(n, rng), _KEPT, count, width)

    def _kept(self, count: int, rng: np.random.Generator) -> FloatArray:
        """Return those of ``count`` proposals that are accepted, in random order."""
        shares = zip(self.proposals, rng.multinomial(count, self.chances), strict=True)
        kept = [self._kept_of(proposal, share, rng) for proposal, share in shares if share]
        return rng.permutation(np.vstack(kept))

    def _kept_of(self, proposal: _Proposal, count: int, rng: np.random.Generator) -> FloatArray:
        rates, loads, is_rung, top, log_peak, _ = proposal
        # One part after the other: the generator then keeps taking the same branch.
        gammas = rng.standard_gamma(self.shapes[:, None], (len(rates), count))
        odds = (loads * self.shapes / rates).cumsum()
        raised = odds.searchsorted(odds[-1] * rng.random(count), side="right")
        gammas[raised, np.arange(count)] += rng.standard_exponential(count)

        parts = gammas / rates[:, None]
        room = 1 - parts[top:].sum(axis=0)
        filled = parts[:top].sum(axis=0)
        stretch = np.maximum(room, 0) / filled
        radius = gammas[:top].sum(axis=0)
        parts[:top] *= stretch
        mass = self.masses[top - 1] + (raised < top)
        chance = np.exp(_log_density(mass, stretch * radius) - log_peak) * radius / filled
        if is_rung:
            chance *= special.exprel(-(loads @ parts))
        return parts.T[(room > 0) & (rng.random(count) < chance)]


def _log_density(shape: FloatArray, x: FloatArray) -> FloatArray:
    """Return the log density of a Gamma law, in a form that keeps its digits at large shapes."""
    mode = np.maximum(shape - 1, 1)
    # Stirling's series, where the three terms of the peak would cancel.
    plain = special.xlogy(shape - 1, mode) - mode - special.gammaln(shape)
    at_mode = np.where(mode < 1e5, plain, -np.log(2 * np.pi * mode) / 2 - 1 / (12 * mode))
    return at_mode + special.xlogy(shape - 1, x / mode) - (x - mode)
