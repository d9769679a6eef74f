"""A cumulant generating function, with what an inversion has to know about it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gammaconv._numerics.counts import Piece
from gammaconv._support.types import FloatArray


class ByCount(NamedTuple):
    """Given ``n`` claims, the law is ``n * shift`` plus one with the cgf ``given(n)``."""

    counts: Piece
    shift: float
    given: Callable[[float], "Cgf"]


class Cgf(ABC):
    """``K(t) = log E exp(t Y)`` of a one-dimensional law.

    Arguments come as ``t = z / x``, with a real or complex array ``z`` and an ``x > 0`` that
    broadcasts against it, so that nothing overflows whatever the law's unit.
    """

    #: ``K`` is finite for real ``t`` between these, and ``Y >= 0`` makes the first ``-inf``.
    domain: tuple[float, float]
    mean: float
    #: A size typical of the law's largest part; 0 for a constant.
    scale: float
    #: ``log P(Y = 0)``.
    log_mass_at_zero: float = -np.inf
    #: ``Y`` never lies between 0 and this.
    gap: float = 0.0
    #: A bound on the number of modes, which an inversion has to resolve.
    ripples: float = 1.0
    #: The numbers that one argument takes while ``K`` is computed, such as one an atom.
    width: int = 1

    @abstractmethod
    def value(self, z: Any, x: Any) -> Any:
        """Return ``K(z / x)``."""

    @abstractmethod
    def slope(self, z: Any, x: Any) -> Any:
        """Return the derivative of `value` in ``z``."""

    def split(self, z: Any, x: Any, cut: Any) -> tuple[Any, Any]:
        """Return `value` without the parts whose scale is ``cut`` or more, and what those add.

        The first is finite up to ``domain[1] * scale / cut``, or else ``inf``.
        """
        value = self.value(z, x)
        return np.zeros_like(value), value

    def half_periods(self, origins: Any, x: Any) -> Any:
        """Return how far up each line, in multiples of pi, to look so that no ripple is missed."""
        return np.full(len(x), 4 * self.ripples)

    def log_above_mass(self, z: Any, x: Any) -> Any:
        """Return ``log(K(z / x) - log_mass_at_zero)``; override it so that it does not cancel."""
        return np.log(self.value(z, x) - self.log_mass_at_zero)

    def log_positive(self, z: Any, x: Any) -> Any:
        """Return ``log E[exp(z Y / x); Y > 0]``."""
        if self.log_mass_at_zero == -np.inf:
            return self.value(z, x)
        log_above = self.log_above_mass(z, x)
        above = np.exp(log_above)
        # log(exp(above) - 1), which can neither overflow nor underflow
        log_excess = np.select(
            [above.real > 40, log_above.real < -40], [above, log_above], np.log(np.expm1(above))
        )
        return self.log_mass_at_zero + log_excess

    def gammas(self) -> tuple[FloatArray, FloatArray] | None:
        """Return the shapes and scales, if the law is a sum of Gammas."""
        return None

    def by_count(self) -> ByCount | None:
        """Return the law by a number of claims, if that may put kinks or troughs in its density."""
        return None

    def power_at_zero(self) -> float:
        """Return the power of ``x`` with which the cdf leaves 0; 0 if there is a mass."""
        rates = np.array([1e100, 1e200])
        near, nearer = np.real(self.value(-rates, self.scale)) if self.scale else (0.0, 0.0)
        return float((near - nearer) / np.log(rates[0]))

    def sharpness(self) -> float:
        """Return about the squared mean over the variance of the positive values, in their bulk."""
        size = min(self.mean / -np.expm1(self.log_mass_at_zero), 1e6 * self.scale)
        none, once, twice = np.real(self.log_positive(-np.array([1e-9, 1.0, 2.0]), size))
        return float(1 / max(none - 2 * once + twice, 1e-12))


class Nothing(Cgf):
    """The law that is always 0."""

    domain = (-np.inf, np.inf)
    mean = 0.0
    scale = 0.0
    log_mass_at_zero = 0.0

    def value(self, z: Any, x: Any) -> Any:
        return np.zeros_like(z / x)

    slope = value

    def gammas(self) -> tuple[FloatArray, FloatArray]:
        return np.empty(0), np.empty(0)


class GivenPositive(Cgf):
    """The law of ``Y`` given ``Y > 0``, for a ``Y >= 0`` with a mass at zero."""

    def __init__(self, whole: Cgf) -> None:
        self.whole = whole
        self.domain = whole.domain
        self.scale = whole.scale
        self.ripples = whole.ripples
        self.width = whole.width
        self.gap = whole.gap
        self.log_probability = float(np.log(-np.expm1(whole.log_mass_at_zero)))
        self.mean = whole.mean / np.exp(self.log_probability)

    def half_periods(self, origins: Any, x: Any) -> Any:
        return self.whole.half_periods(origins, x)

    def value(self, z: Any, x: Any) -> Any:
        return self.whole.log_positive(z, x) - self.log_probability

    def slope(self, z: Any, x: Any) -> Any:
        log_above = self.whole.log_above_mass(z, x)
        slope = self.whole.slope(z, x) / -np.expm1(-np.exp(log_above))
        if (log_above.real > -40).all():
            return slope
        # Near the mass, both parts of that ratio underflow.
        step = 1e-6 * (self.domain[1] * x - z)
        secant = (log_above - self.whole.log_above_mass(z - step, x)) / step
        return np.where(log_above.real > -40, slope, secant)
