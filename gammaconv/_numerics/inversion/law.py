"""The distribution functions of a law on [0, inf), built from its log-odds.

The log-odds ``log(cdf / sf)`` is one smooth increasing function that holds both tails to full
relative accuracy, so it is what gets tabulated and inverted.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gammaconv._numerics.evaluator import HUGE, TINY, Evaluator
from gammaconv._numerics.inversion.table import Function, tabulated, tabulated_between
from gammaconv._support.alerts import AccuracyWarning, warn
from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.types import FloatArray

# The numbers that a point takes while its function is computed.
_POINT_WIDTH = 8
# Newton's method converges quadratically, so the step after one this small is below rounding.
_LAST_STEP = 1e-9


class Logs(NamedTuple):
    """Logarithms, their derivatives in ``log x``, and their errors where those are too large."""

    values: FloatArray
    slopes: FloatArray
    warned_errors: FloatArray  # 0 where the promised accuracy is met


class PositiveQuantiles(ABC):
    """The quantiles of a law on [0, inf), to relative accuracy."""

    #: The log-odds of the mass at zero.
    log_odds_at_zero: float = -np.inf
    accuracy: float

    @abstractmethod
    def evaluate(self, x: FloatArray) -> Logs:
        """Return the log-odds, for a vector of finite ``x > 0``."""

    @abstractmethod
    def bracket(self, log_odds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Return a lower bound, a first guess and an upper bound for the quantiles."""

    def newton_step(self, target: FloatArray, value: FloatArray, slope: FloatArray) -> FloatArray:
        """Return the change in ``log x`` that should take the log-odds to the target."""
        return (target - value) / slope

    def warn_of(self, x: FloatArray, warned_errors: FloatArray) -> None:
        """Warn of the errors that `evaluate` gave."""
        warn_of(x, warned_errors)

    def solve(self, target: FloatArray) -> FloatArray:
        """Invert the log-odds by Newton's method in ``log x``, inside a shrinking bracket."""
        result = np.zeros(len(target))
        todo: Any = np.flatnonzero(target > self.log_odds_at_zero)
        if not len(todo):
            return result
        bounds = self.bracket(target[todo])
        low, x, high = (np.clip(bound, TINY, HUGE) for bound in bounds)
        # Some quantiles may lie beyond the floats.
        under = low == TINY
        over = high == HUGE
        if under.any():
            under &= target[todo] < self.evaluate(np.array([TINY])).values
        if over.any():
            over &= target[todo] > self.evaluate(np.array([HUGE])).values
        result[todo[under]] = bounds[0][under]
        result[todo[over]] = np.inf
        todo, low, x, high = (v[~(under | over)] for v in (todo, low, x, high))

        previous = np.full(len(todo), np.inf)
        for _ in range(200):
            if not len(todo):
                return result
            value, slope, warned_errors = self.evaluate(x)
            gap = target[todo] - value
            low = np.where(gap > 0, x, low)
            high = np.where(gap < 0, x, high)
            step = np.where(gap == 0, 0.0, self.newton_step(target[todo], value, slope))
            # In an exponential tail the log-odds is linear in x, not in log x.
            linear = (value > 1) & (slope > value / 2) & (step > -0.99)
            newton = x * np.where(linear, 1 + step, np.exp(step))
            converged = np.abs(step) * np.maximum(1, 1e-3 * slope) < _LAST_STEP
            trusted = converged | ((low < newton) & (newton < high) & (np.abs(step) < previous))
            previous = np.where(trusted, np.abs(step) * 0.7, np.inf)
            result[todo] = x = np.where(trusted, newton, np.sqrt(low) * np.sqrt(high))
            going = ~converged & (high > low * (1 + 1e-15))
            # Where the law is steep, an error in its log-odds hardly moves the quantile.
            is_felt = ~going & ~(warned_errors <= np.minimum(self.accuracy * slope, 0.5))
            self.warn_of(x[is_felt], warned_errors[is_felt])
            todo, low, x, high, previous = (v[going] for v in (todo, low, x, high, previous))
        warn(f"the search for {len(todo)} quantiles did not settle", AccuracyWarning)
        return result


class PositiveLaw(PositiveQuantiles, Evaluator):
    """A law that is continuous on (0, inf) and may have a mass at zero."""

    support = (0.0, np.inf)

    def set_mass_at_zero(self, log_mass: float) -> None:
        """Give zero this log probability; at 0, the law is constant."""
        self.log_odds_at_zero = float(log_mass - np.log(-np.expm1(log_mass)))
        if log_mass == 0:
            self.log_odds_at_zero = np.inf
            self.support = (0.0, 0.0)

    @abstractmethod
    def inner_stop_loss(self, x: FloatArray, log_unit: FloatArray) -> FloatArray:
        """Return `stop_loss` for a vector of finite ``x > 0``."""

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        if self.log_odds_at_zero == -np.inf:
            return super().point_masses()
        return np.zeros(1), -np.logaddexp(0, [-self.log_odds_at_zero])

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        log_unit = np.broadcast_to(log_unit, x.shape)
        result = np.where(x > 0, 0.0, (self.mean - x) / np.exp(log_unit))
        if (inside := (x > 0) & (x < self.support[1])).any():
            result[inside] = self.inner_stop_loss(x[inside], log_unit[inside])
        return result

    def log_odds(self, x: FloatArray) -> FloatArray:
        """Return ``log(cdf / sf)`` for a vector of any ``x``."""
        edges = (-np.inf, self.log_odds_at_zero, np.inf)
        if self.log_odds_at_zero == np.inf:
            return on_half_line(lambda x: np.full(len(x), np.inf), x, edges)
        return on_half_line(self.tabulated(self.evaluate), x, edges)

    def tabulated(self, evaluate: Callable[[FloatArray], Logs]) -> Function:
        """Return a function for the values, which warns, and has tables where points crowd."""

        def values(x: FloatArray) -> FloatArray:
            logs = evaluate(x)
            warn_of(x, logs.warned_errors)
            return logs.values

        return lambda x: tabulated_between(values, x, self.tolerance, self.kinks)

    def quantile(self, p: FloatArray, upper: bool) -> FloatArray:
        """Return the ``x`` with ``cdf(x) = p``, or ``sf(x) = p`` if ``upper``, for each ``p``."""
        sign = -1 if upper else 1

        def solve(odds: FloatArray) -> FloatArray:
            return self.solve(sign * np.log(odds))

        def interior(odds: FloatArray) -> FloatArray:
            if len(odds) < 100 or self.kinks().any():
                return solve(odds)
            return np.exp(tabulated(lambda v: np.log(solve(v)), odds, 10 * self.tolerance))

        top = self.support[1]
        return on_half_line(interior, p / (1 - p), (np.nan, top, 0) if upper else (np.nan, 0, top))


def warn_of(
    x: FloatArray, warned_errors: FloatArray, method: str = "the Laplace inversion"
) -> None:
    """Warn if any of the relative errors at ``x`` is not 0."""
    if np.count_nonzero(warned_errors):
        worst = np.nan_to_num(warned_errors, nan=np.inf).argmax()
        error = warned_errors[worst]
        message = f"{method} may have a relative error of {error:.0e} at {x[worst]:.6g} from loc"
        warn(message, AccuracyWarning, error)


def on_half_line(
    function: Function, x: FloatArray, edges: tuple[float, float, float]
) -> FloatArray:
    """Return ``function(x)`` on (0, inf), the ``edges`` below 0, at 0 and at inf, else nan."""
    inside = (x > 0) & (x < np.inf)
    if np.count_nonzero(inside) == len(x):
        return function(x)
    result = np.select([x < 0, x == 0, x == np.inf], edges, np.nan)
    if inside.any():
        result[inside] = function(x[inside])
    return result


def elementwise(function: Callable[..., FloatArray], *arrays: np.ndarray) -> FloatArray:
    """Apply a function of float vectors to arrays of one shape and any type, in bounded memory."""
    if not arrays[0].ndim:
        with np.errstate(all="ignore"):
            return function(*[x.astype(np.float64).reshape(1) for x in arrays])[0]
    result = np.empty(arrays[0].size)
    flats = [x.reshape(-1) if x.flags.c_contiguous else x.flat for x in arrays]
    with np.errstate(all="ignore"):  # overflow to inf and underflow to 0 are the right answers
        for chunk in blocks(len(result), _POINT_WIDTH, LARGE):
            result[chunk] = function(*[np.asarray(flat[chunk], np.float64) for flat in flats])
    return result.reshape(arrays[0].shape)[()]


def to_log_odds(log_p: FloatArray) -> FloatArray:
    """Return ``log(p / (1 - p))`` from ``log p``."""
    return log_p - np.log1p(-np.minimum(np.exp(log_p), 1.0))
