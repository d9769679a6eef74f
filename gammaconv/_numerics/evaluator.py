"""What the methods of a one-dimensional law, and `risk`, ask of its numerical method."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.blocks import blocks
from gammaconv._support.types import FloatArray

TINY = np.finfo(np.float64).tiny
HUGE = np.finfo(np.float64).max
#: The logarithm of a probability that rounds to zero.
UNDERFLOW = -746.0
#: A quantile this near a point mass, as a share of it, is that mass: rounding blurs its jump.
NEAR_MASS = 1e-12

# The relative error that a subtraction and a few sums leave.
_ROUNDING = 4 * np.finfo(np.float64).eps
# A layer that is a smaller share of its stop-loss than this is integrated, not subtracted.
_THIN_LAYER = 1e-2
# The numbers that one layer takes while it is integrated.
_LAYER_WIDTH = 64
# The density jumps at each point mass, but a quadrature feels only the largest.
_MOST_KINKS = 50
# The log-odds at which a layer is cut, so that the quadrature misses no cliff.
_LAYER_CUTS = np.array([-30.0, -8, -2, 0, 2, 4, 8, 16, 32])


class Case(NamedTuple):
    """A law plus one of some shifts, each with its log probability."""

    law: "Evaluator"
    shifts: FloatArray
    log_weights: FloatArray


class Evaluator(ABC):
    """The functions of ``Y``, a law less its ``loc``, anywhere on the real line.

    Methods take vectors of any floats, infinite and nan ones too. They meet their accuracy or
    warn, and their callers silence NumPy's warnings. A density may be singular only at 0.
    """

    mean: float
    #: The promised relative error of a probability or a stop-loss.
    accuracy: float
    #: The error allowed to a table of logarithms.
    tolerance: float
    #: The least and the greatest value.
    support: tuple[float, float] = (-np.inf, np.inf)
    #: The cases of a mixture, each of which may have a singular density at its shifts.
    cases: Sequence[Case] = ()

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

    def one_log_odds(self, x: float) -> float | None:
        """Return `log_odds` of one number, if there is a quicker way than an array."""
        return None

    def one_logpdf(self, x: float) -> float | None:
        """Return `logpdf` of one number, likewise."""
        return None

    def one_solution(self, log_odds: float) -> float | None:
        """Return `solve` of one number, likewise."""
        return None

    def log_stop_loss(self, x: FloatArray) -> FloatArray:
        """Return ``log E (Y - x)+``, also where that underflows."""
        log_sf = special.log_expit(-self.log_odds(x))
        return np.where(log_sf == -np.inf, -np.inf, np.log(self.stop_loss(x, log_sf)) + log_sf)

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        """Return ``x - loc``. A law with masses away from 0 must not let rounding miss them."""
        return x - loc if isinstance(loc, np.ndarray) or loc else x

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        """Return the ascending values that have a probability of their own, and its logarithms."""
        return np.empty(0), np.empty(0)

    def log_mass(self, x: FloatArray) -> FloatArray:
        """Return the log probability of each value itself."""
        positions, log_masses = self.point_masses()
        at = np.searchsorted(positions, x)
        is_listed = np.append(positions, np.nan)[at] == x
        return np.where(is_listed, np.append(log_masses, np.nan)[at], -np.inf)

    def kinks(self) -> FloatArray:
        """Return the main values, ascending, at which the density may jump or bend."""
        positions, log_masses = self.point_masses()
        return np.sort(positions[np.argsort(-log_masses)[:_MOST_KINKS]])

    def is_continuous(self) -> bool:
        """Return whether no value has a probability of its own that a float can hold."""
        return not (self.point_masses()[1] > UNDERFLOW + 1).any()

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

    def likely_log_odds(self, x: FloatArray) -> FloatArray:
        """Return `log_odds`, which need no digits where the smaller tail underflows."""
        return self.log_odds(x)

    def for_pieces(self) -> "Evaluator":
        """Return the law for a caller that weighs warnings: it need not labour over one point."""
        return self

    def without_remote(self, x: FloatArray) -> FloatArray:
        """Return ``x`` with an infinity for any point where a tail underflows and is costly."""
        return x

    def probability(self, x: FloatArray, upper: bool) -> FloatArray:
        """Return ``P(Y <= x)``, or ``P(Y > x)`` if ``upper``."""
        log_odds = self.likely_log_odds(x)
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
            if np.isnan(result[finite]).any():
                warn("the search for a quantile failed, and it is given as nan", AccuracyWarning)
        return result

    def layer_loss(
        self, start: FloatArray, limit: FloatArray, log_unit: FloatArray | float = 0.0
    ) -> FloatArray:
        """Return ``E min((Y - start)+, limit) / exp(log_unit)``."""
        bottom = self.support[0]
        log_unit = np.broadcast_to(log_unit, start.shape)
        below = np.where(start == -np.inf, np.inf, np.maximum(bottom - start, 0))
        certain = np.minimum(below, limit)  # the part below the support is always paid
        low = np.maximum(start, bottom)
        width = np.where(certain == limit, 0, limit - certain)
        whole = self.stop_loss(low, log_unit)
        rest = np.where(width == np.inf, 0.0, self.stop_loss(low + width, log_unit))
        layer = np.where(width == 0, 0.0, whole - rest)
        cancels = ~(layer >= _THIN_LAYER * whole) & (width > 0) & (width < np.inf)
        thin = np.flatnonzero(cancels & np.isfinite(low))
        for chosen in (thin[block] for block in blocks(len(thin), _LAYER_WIDTH)):
            layer[chosen] = self.integrate_sf(low[chosen], width[chosen], log_unit[chosen])
        certain = np.where(certain == 0, 0.0, certain / np.exp(log_unit))
        return certain + np.where(low == np.inf, 0.0, layer)

    def integrate_sf(self, low: FloatArray, width: FloatArray, log_unit: FloatArray) -> FloatArray:
        """Integrate the sf over finite layers. Override this if it jumps anywhere but at 0."""
        from scipy import integrate

        cuts = np.union1d(self.solve(_LAYER_CUTS), [0.0, *self.kinks()]) - low[:, None]
        ends = np.column_stack([0 * low, np.clip(cuts, 0, width[:, None]), width])

        def sf(offset: FloatArray, low: FloatArray, log_unit: FloatArray) -> FloatArray:
            return self.scaled_sf(low + offset, log_unit)

        arguments = low[:, None], log_unit[:, None]
        pieces = integrate.tanhsinh(
            sf, ends[:, :-1], ends[:, 1:], args=arguments, minlevel=3, maxlevel=7, rtol=1e-13
        )
        used = np.diff(ends) > 0
        total = np.where(used, pieces.integral, 0).sum(axis=1)
        error = np.where(used, pieces.error, 0).sum(axis=1)
        if not (error <= 100 * self.tolerance * total).all():
            warn("a layer's loss may be less accurate than stated", AccuracyWarning)
        return total

    def scaled_sf(self, x: FloatArray, log_unit: FloatArray | float) -> FloatArray:
        """Return ``P(Y > x) / exp(log_unit)``, for an array of any shape."""
        if np.min(log_unit) > UNDERFLOW / 2:  # a value that underflows then needs no digits
            return self.probability(x.ravel(), upper=True).reshape(x.shape) / np.exp(log_unit)
        return np.exp(special.log_expit(-self.log_odds(x.ravel())).reshape(x.shape) - log_unit)


def onto_masses(
    x: FloatArray, positions: FloatArray, loc: FloatArray | float, share: float = _ROUNDING
) -> FloatArray:
    """Return ``x - loc``, moved onto any of the ascending positions that rounding missed.

    At 0 a density may be singular, so nothing is moved there.
    """
    values = x - loc
    positions = positions[positions != 0]
    if not len(positions):
        return values
    nearest = positions[np.searchsorted(positions[:-1] / 2 + positions[1:] / 2, values)]
    rounding = share * (np.abs(nearest) + np.abs(loc))
    return np.where(np.abs(values - nearest) <= rounding, nearest, values)


def merged(positions: FloatArray, logs: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Sort point masses, and add those whose positions differ only by rounding."""
    order = np.argsort(positions)
    positions = positions[order]
    logs = logs[order]
    firsts = np.flatnonzero(np.diff(positions, prepend=-np.inf) > 1e-14 * np.abs(positions))
    return positions[firsts], np.logaddexp.reduceat(logs, firsts) if len(logs) else logs


def probability(log_odds: FloatArray) -> FloatArray:
    """Return ``1 / (1 + exp(-log_odds))``, down to the smallest subnormal number."""
    odds = np.exp(np.minimum(log_odds, 40.0))
    return odds / (1 + odds)
