"""Steps and ripples in a sum of payments, which a coarse grid would smooth away without a sign.

Payments of nearly one size, or of fixed amounts, make the sum's characteristic function come back
from zero at some frequencies. Its height there is the amplitude of a ripple in the density.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gammaconv._numerics.counts import Counts
from gammaconv._numerics.grid.masses import fixed_amounts, point_masses
from gammaconv._numerics.grid.payment import Parts, Payment
from gammaconv._support.types import BoolArray, FloatArray

# The periods on each side of its median over which a payment's density is integrated. Further
# out, a density that is smooth at that scale adds nothing.
_PERIODS = 32
# The likeliest fixed amount is divided by up to this number, in search of a unit for the others.
_MOST_DIVISIONS = 2000
# The logarithm of an amplitude that is of no account, even in a lower tail with few claims.
_NEGLIGIBLE = -60.0
# The cells in a period from which the grids of a patch all show a ripple.
_RESOLVED = 16
# A count under which any small number of payments is listed.
_ANY = Counts("poisson", (1.0,))


class Ripple(NamedTuple):
    """A ripple of the density. It lies within ``reach`` above each of the ascending ``starts``."""

    period: float
    log_amplitude: float
    starts: FloatArray
    reach: float

    def covers(self, x: FloatArray) -> BoolArray:
        """Return which values it may be felt at."""
        return x - self.starts[np.searchsorted(self.starts, x, "right") - 1] < self.reach

    def grain(self, step: float, blur: float, share_of_claims: float) -> float:
        """Return the width of the steps in the cdf that a grid misses.

        ``blur`` is the variance that rounding adds to the sum, in squared steps.
        """
        turn = 2 * np.pi * step / self.period
        if turn <= 2 * np.pi / _RESOLVED and blur * turn**2 < 2:
            return 0.0
        return float(np.exp(self.log_amplitude * share_of_claims)) * self.period / 2


def ripples(parts: Parts) -> list[Ripple]:
    """Return the ripples that may matter."""
    found = []
    for period in sorted(set(_periods(parts))):
        log_amplitude = 0.0
        reach = 0.0
        large = []
        for counts, payment in parts:
            wave = _wave(payment, period)
            near = _PERIODS * period
            # A payment that makes a full turn may be in phase at a period nearby.
            factor = min(abs(wave), 1.0) if payment.median > period / 2 else wave
            log_amplitude += float(counts.cgf(np.log(factor)).real)
            if log_amplitude < _NEGLIGIBLE:
                break
            # A large payment wipes the ripple out, unless it is all but fixed, and only moves it.
            if abs(wave) > 1e-3 and (payment.median < near or payment.is_narrow):
                number = min(counts.mean + 10 * np.sqrt(counts.variance) + 20, counts.most)
                reach += number * min(payment.seldom_exceeded, payment.median + near)
            if (fixed_amounts(payment)[0] > near).any():
                large.append((_ANY, payment))
        else:
            starts = np.union1d([0.0], point_masses(large)[0])
            found.append(Ripple(period, log_amplitude, starts, reach))
    return found


def _periods(parts: Parts) -> Iterator[float]:
    """Yield the sizes of narrow payments, and the best near-divisors of the fixed amounts."""
    yield from (payment.median for _, payment in parts if payment.is_narrow)
    fixed = [(counts, *fixed_amounts(payment)) for counts, payment in parts]
    fixed = [(counts, amounts, logs) for counts, amounts, logs in fixed if len(amounts)]
    if not fixed:
        return
    _, likeliest = max(
        (n.mean * np.exp(logs.max()), amounts[logs.argmax()]) for n, amounts, logs in fixed
    )
    periods = likeliest / np.arange(1, _MOST_DIVISIONS + 1)
    log_grains = np.log(periods)
    for counts, amounts, logs in fixed:
        heights = np.abs(np.exp(2j * np.pi * np.outer(1 / periods, amounts)) @ np.exp(logs))
        log_grains += counts.cgf(np.log(np.minimum(heights, 1.0)))
    best = np.argsort(-log_grains)[:3]
    yield from periods[best[log_grains[best] > np.log(periods[best]) + _NEGLIGIBLE]].tolist()


def _wave(payment: Payment, period: float) -> complex:
    """Return a payment's characteristic function, at one turn a period."""
    wave = 2j * np.pi / period
    amounts, logs = payment.point_masses()
    terms = np.exp(logs + wave * amounts)
    if payment.is_discrete:
        return terms.sum()
    ends = np.clip(payment.median + _PERIODS * period * np.array([-1, 1]), 0, payment.most)
    nodes = payment.quadrature(np.linspace(ends[0], ends[1], 4 * _PERIODS + 1), 8)
    inside = nodes.points > ends[0]
    area = nodes.weights[inside] @ np.exp(nodes.log_sf + wave * nodes.points)[inside]
    at_start, at_end = np.exp(payment.log_sf(ends)[0] + wave * ends)
    outside = terms[(amounts <= ends[0]) | (amounts > ends[1])].sum()
    return at_start - at_end + wave * area + outside
