"""The quantile function of one atom, as a table that is quick to make and to read."""

from collections.abc import Callable
from copy import copy
from functools import partial

import numpy as np
from scipy import interpolate, special

from gammaconv._support.special import incomplete_gamma
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma, InverseGaussian, PoissonGamma

LogOdds = Callable[[FloatArray], FloatArray]

#: The exact values of a table, by default.
NODES = 512
# A table covers these log-odds on either side, which is beyond the digits of a uniform number.
_REACH = 38.0
#: The least probability that a table holds.
LEAST_TAIL = float(np.exp(-_REACH))
# The logarithms of the least and the greatest value. The greatest can still be scaled and added.
_LOWEST = -700.0
_HIGHEST = 500.0
# A spline puts this many straight pieces between two exact nodes.
_PIECES = 16
# A Poisson sum of Gammas is added up term by term, up to this expected number of terms.
_MOST_CLAIMS = 100.0


class Quantiles:
    """The inverse of ``log_odds``, the function ``log(cdf / sf)`` of a law on ``[0, inf)``.

    With the default number of exact ``nodes``, each value is right to about 1e-5, of itself or of
    the smaller tail's probability. The error grows as the inverse square of that number.
    """

    def __init__(self, log_odds: LogOdds, nodes: int = NODES) -> None:
        logs = np.sinh(np.linspace(np.arcsinh(_LOWEST), np.arcsinh(_HIGHEST), 32))
        with np.errstate(all="ignore"):
            odds = log_odds(np.exp(logs))
            # Two quick passes find where the law lies, however narrow it is.
            for count in (32, 32, nodes):
                logs = _evenly_along(logs, odds, count)
                odds = log_odds(np.exp(logs))
        is_known = np.abs(odds) < 2 * _REACH
        logs = logs[is_known]
        odds = odds[is_known]
        if len(logs) < 2:  # all but certainly zero
            self.logs = np.array([-np.inf])
            self.odds = np.array([np.inf])
            return
        places = np.arange((len(logs) - 1) * _PIECES + 1) / _PIECES
        self.logs = np.interp(places, np.arange(len(logs)), logs)
        # This older interface takes a sixth of the time of CubicSpline, and refits need many.
        spline = interpolate.splrep(logs, odds, k=min(3, len(logs) - 1))
        self.odds = np.maximum.accumulate(interpolate.splev(self.logs, spline))

    def __call__(self, log_odds: FloatArray) -> FloatArray:
        """Return the quantiles at these log-odds, of any shape."""
        return np.exp(np.interp(log_odds, self.odds, self.logs, left=-np.inf))

    def scaled(self, log_factor: float) -> "Quantiles":
        """Return the table of the law times ``exp(log_factor)``."""
        table = copy(self)
        table.logs = self.logs + log_factor
        return table

    def hazard(self, x: FloatArray) -> FloatArray:
        """Return ``-log P(U > x)``, which is infinite beyond the table."""
        odds = np.interp(np.log(np.maximum(x, 0)), self.logs, self.odds, right=np.inf)
        return np.where(x < 0, 0.0, np.logaddexp(0, odds))

    def at_hazard(self, hazard: FloatArray) -> FloatArray:
        """Return the quantiles at which ``-log P(U > x)`` has these values."""
        return self(np.log(np.expm1(hazard)))


def _evenly_along(logs: FloatArray, odds: FloatArray, count: int) -> FloatArray:
    """Return new nodes at equal distances along the part of the curve that is within reach."""
    odds = np.clip(odds, -_REACH, _REACH)
    first = min(max(int(np.sum(odds == -_REACH)) - 1, 0), len(odds) - 2)
    last = max(len(odds) - int(np.sum(odds == _REACH)), first + 1)
    logs = logs[first : last + 1]
    odds = odds[first : last + 1]
    # The curve bends most near a value of 1 and near even odds, so distances count more there.
    flattened = np.arcsinh(logs)
    steps = np.diff(flattened) + np.abs(np.diff(np.arcsinh(odds / 4)))
    distances = np.append(0.0, steps.cumsum())
    return np.sinh(np.interp(np.linspace(0, distances[-1], count), distances, flattened))


def closed_log_odds(base: Base, shape: float) -> LogOdds | None:
    """Return an atom's log-odds, if they have a form that is much quicker than an inversion."""
    if type(base) is Gamma:
        return partial(_gamma_mixture, np.array([shape]), np.ones(1), 0.0)
    if type(base) is InverseGaussian:
        return partial(_inverse_gaussian, shape)
    if type(base) is PoissonGamma and shape <= _MOST_CLAIMS:
        counts = np.arange(1, int(shape + 9 * np.sqrt(shape)) + 12)
        chances = np.exp(counts * np.log(shape) - shape - special.gammaln(counts + 1))
        needed = chances > 1e-20 * chances.max()
        return partial(_gamma_mixture, base.shape * counts[needed], chances[needed], np.exp(-shape))
    return None


def _gamma_mixture(
    shapes: FloatArray, chances: FloatArray, at_zero: float, x: FloatArray
) -> FloatArray:
    below = at_zero + incomplete_gamma.cdf(shapes, x[:, None]) @ chances
    # The upper function is slow, and only a small upper tail needs it.
    above = 1 - below
    is_far = below > 1 - 1e-6
    above[is_far] = incomplete_gamma.sf(shapes, x[is_far, None]) @ chances
    return np.log(below) - np.log(above)


def _inverse_gaussian(shape: float, x: FloatArray) -> FloatArray:
    """The cdf is ``Phi((x - a) / sqrt(x)) + exp(2 a) Phi(-(x + a) / sqrt(x))`` at shape ``a``."""
    direct = (x - shape) / np.sqrt(x)
    mirror = (x + shape) / np.sqrt(x)
    reflected = np.log(special.erfcx(mirror / np.sqrt(2)) / 2) - direct**2 / 2
    log_below = np.logaddexp(special.log_ndtr(direct), reflected)
    log_beyond = special.log_ndtr(-direct)
    return log_below - log_beyond - np.log(np.fmax(-np.expm1(reflected - log_beyond), 0.0))
