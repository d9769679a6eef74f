"""What the methods of a one-dimensional law, and `risk`, ask of its numerical method."""

from abc import ABC, abstractmethod

import numpy as np
from scipy import special

from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.types import FloatArray

TINY, HUGE = np.finfo(np.float64).tiny, np.finfo(np.float64).max

# A layer that is a smaller share of its stop-loss than this is integrated, not subtracted.
_THIN_LAYER = 1e-2
# Layers integrated at once: each takes about 10 kB.
_LAYERS = 2048
# The density jumps at each point mass, but a quadrature feels only the largest.
_MOST_KINKS = 50
# The log-odds at which a layer is cut, so that the quadrature misses no cliff.
_LAYER_CUTS = np.array([-30.0, -8, -2, 0, 2, 4, 8, 16, 32])


class Evaluator(ABC):
    """The functions of ``Y``, a law less its ``loc``, anywhere on the real line.

    Methods take vectors of any floats, infinite and nan ones too. They meet their accuracy or
    warn, and their callers silence NumPy's warnings. A density may be singular only at 0.
    """

    mean: float
    #: The error allowed to a table of logarithms.
    tolerance: float
    #: The least and the greatest value.
    support: tuple[float, float] = (-np.inf, np.inf)

    @abstractmethod
    def log_odds(self, x: FloatArray) -> FloatArray:
        """Return ``log(cdf / sf)``, which holds both tails to full relative accuracy."""

    @abstractmethod
    def solve(self, log_odds: FloatArray) -> FloatArray:
        """Return the least ``x`` that reaches each of these finite log-odds."""

    @abstractmethod
    def logpdf(self, x: FloatArray) -> FloatArray:
        """Return the log density: ``inf`` at a point mass."""

    @abstractmethod
    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        """Return ``E (Y - x)+ / exp(log_unit)``, also where both of them underflow."""

    def less_loc(self, x: FloatArray, loc: float) -> FloatArray:
        """Return ``x - loc``. A law with masses away from 0 must not let rounding miss them."""
        return x - loc if loc else x

    def log_odds_within(self, x: FloatArray, error: float) -> FloatArray:
        """Return `log_odds` for a caller that need not be warned of a smaller ``error``."""
        return self.log_odds(x)

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        """Return the ascending values that have a probability of their own, and its logarithms."""
        return np.empty(0), np.empty(0)

    def kinks(self) -> FloatArray:
        """Return the main values at which the density may jump or bend, for a quadrature."""
        positions, log_masses = self.point_masses()
        return positions[np.argsort(-log_masses)[:_MOST_KINKS]]

    def is_continuous(self) -> bool:
        """Return whether no value has a probability of its own that a float can hold."""
        return not np.exp(self.point_masses()[1]).any()

    def density_range(self) -> tuple[float, float] | None:
        """Return the range of ``|x|`` over which to integrate the density; None without one."""
        return TINY * 1e10, HUGE

    def near_zero(self, x: float) -> tuple[float, float]:
        """Return the log of the density's mass between 0 and a tiny ``x``, and its power of x."""
        here, nearer = self.logpdf(np.array([x, x / 2]))
        power = 1 + (here - nearer) / np.log(2)
        return (here + np.log(abs(x) / power), power) if here > -np.inf else (-np.inf, 1.0)

    def density(self, x: FloatArray) -> FloatArray:
        """Return the density. Unlike its logarithm, it needs no digits where it underflows."""
        return np.exp(self.logpdf(x))

    def probability(self, x: FloatArray, upper: bool) -> FloatArray:
        """Return ``P(Y <= x)``, or ``P(Y > x)`` if ``upper``."""
        log_odds = self.log_odds(x)
        return probability(-log_odds if upper else log_odds)

    def quantile(self, p: FloatArray, upper: bool) -> FloatArray:
        """Return the least ``x`` with ``cdf(x) >= p``, or with ``sf(x) <= p`` if ``upper``."""
        log_odds = special.logit(p)
        return self.at_log_odds(-log_odds if upper else log_odds)

    def at_log_odds(self, log_odds: FloatArray) -> FloatArray:
        """Return `solve` for any log-odds: infinite ones give the ends of the support."""
        result = np.select([log_odds == -np.inf, log_odds == np.inf], self.support, np.nan)
        if (finite := np.isfinite(log_odds)).any():
            result[finite] = self.solve(log_odds[finite])
        return result

    def layer_loss(self, start: FloatArray, limit: FloatArray) -> FloatArray:
        """Return ``E min((Y - start)+, limit)``."""
        bottom = self.support[0]
        below = np.where(start == -np.inf, np.inf, np.maximum(bottom - start, 0))
        certain = np.minimum(below, limit)  # the part below the support is always paid
        low, width = np.maximum(start, bottom), np.where(certain == limit, 0, limit - certain)
        whole = self.stop_loss(low)
        rest = np.where(width == np.inf, 0.0, self.stop_loss(low + width))
        layer = np.where(width == 0, 0.0, whole - rest)
        cancels = ~(layer >= _THIN_LAYER * whole) & (width > 0) & (width < np.inf)
        thin = np.flatnonzero(cancels & np.isfinite(low))
        for block in (thin[first : first + _LAYERS] for first in range(0, len(thin), _LAYERS)):
            layer[block] = self.integrate_sf(low[block], width[block])
        return certain + np.where(low == np.inf, 0.0, layer)

    def integrate_sf(self, low: FloatArray, width: FloatArray) -> FloatArray:
        """Integrate the sf over finite layers. Override this if it jumps anywhere but at 0."""
        from scipy import integrate

        cuts = np.union1d(self.solve(_LAYER_CUTS), [0.0, *self.kinks()]) - low[:, None]
        ends = np.column_stack([0 * low, np.clip(cuts, 0, width[:, None]), width])

        def sf(offset: FloatArray, low: FloatArray) -> FloatArray:
            x = low + offset
            return self.probability(x.ravel(), upper=True).reshape(x.shape)

        pieces = integrate.tanhsinh(
            sf, ends[:, :-1], ends[:, 1:], args=(low[:, None],), minlevel=3, maxlevel=7, rtol=1e-13
        )
        used = np.diff(ends) > 0
        total = np.where(used, pieces.integral, 0).sum(axis=1)
        error = np.where(used, pieces.error, 0).sum(axis=1)
        if not (error <= 100 * self.tolerance * total).all():
            warn("a layer's loss may be less accurate than stated", AccuracyWarning)
        return total


def onto_masses(x: FloatArray, positions: FloatArray, loc: float) -> FloatArray:
    """Return ``x - loc``, moved onto any of the ascending positions > 0 that rounding missed."""
    values, positions = x - loc, positions[positions > 0]
    if not len(positions):
        return values
    nearest = positions[np.searchsorted(positions[:-1] / 2 + positions[1:] / 2, values)]
    rounding = 2 * np.finfo(np.float64).eps * (nearest + abs(loc))
    return np.where(np.abs(values - nearest) <= rounding, nearest, values)


def probability(log_odds: FloatArray) -> FloatArray:
    """Return ``1 / (1 + exp(-log_odds))``, down to the smallest subnormal number."""
    odds = np.exp(np.minimum(log_odds, 40.0))
    return odds / (1 + odds)
