"""Positive, infinitely divisible laws that can stand where the Gamma law does.

A base with cumulant generating function ``K`` defines the vectors with
``K_X(t) = sum_i shapes[i] * K(<scales[i], t>)``: see `gammaconv.LevyConvolution`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy import special

from gammaconv._support import checks
from gammaconv._support.precision import elementwise
from gammaconv._support.special.count_quantiles import poisson_draws
from gammaconv._support.types import FloatArray
from gammaconv._support.underflow import methods_ignore_underflow

__all__ = ["Base", "Gamma", "InverseGaussian", "PoissonGamma", "Stable"]


@methods_ignore_underflow
class Base(ABC):
    """A positive, infinitely divisible law. A subclass needs only `cgf` and `sample`.

    The other members are derived numerically from `cgf`; override them with closed forms for
    speed or accuracy. Make the subclass a frozen dataclass, so that it compares and saves.

    Attributes
    ----------
    edge : float
        `cgf` is finite for real ``t < edge``. The default of 0 holds for every base; the true
        value gives far upper tails their relative accuracy, and a law its cgf at ``t > 0``.

    Examples
    --------
    >>> from dataclasses import dataclass
    >>> @dataclass(frozen=True)
    ... class PoissonExponential(Base):
    ...     def cgf(self, t):
    ...         return t / (1 - t)
    ...     def sample(self, shapes, rng):
    ...         return rng.gamma(rng.poisson(shapes))
    >>> round(PoissonExponential().mean(), 9), round(PoissonExponential().var(), 6)
    (1.0, 2.0)
    """

    edge: ClassVar[float] = 0.0
    # Whether `_tilted` and `_biased_jump` are known.
    _can_tilt: ClassVar[bool] = False

    @abstractmethod
    def cgf(self, t: Any) -> Any:
        """Return ``log E exp(t U)`` for a real or complex array ``t`` with ``t.real <= edge``."""

    @abstractmethod
    def sample(self, shapes: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return one independent draw from the law with cgf ``shape * cgf(t)`` for each shape."""

    def cgf_derivative(self, t: Any) -> Any:
        """Return the derivative of `cgf`, for a real or complex array with ``t.real < edge``."""
        if not np.iscomplexobj(t):
            step = 1e-9 * (self.edge - t)  # an imaginary step subtracts nothing, so loses nothing
            return self.cgf(t + 1j * step).imag / step
        step = 1e-3 * (self.edge - t.real)  # four points on a circle: the error is step**4
        return sum(self.cgf(t + step * 1j**k) / 1j**k for k in range(4)) / (4 * step)

    def mean(self) -> float:
        """Return the mean at shape 1, which may be ``inf``."""
        near, nearer = self.cgf_derivative(np.array([-1e-100, -1e-200]))
        return float(nearer) if nearer < near * (1 + 1e-9) else np.inf

    def var(self) -> float:
        """Return the variance at shape 1, which may be ``inf``."""
        mean = self.mean()
        if mean == np.inf:
            return np.inf
        # The secants of the derivative rise to the variance, linearly in the step if all is smooth.
        steps = 2.0 ** -np.arange(30) / mean
        secants = (mean - self.cgf_derivative(-steps)) / steps
        limits = secants
        for order in (2, 4, 8):
            limits = (order * limits[1:] - limits[:-1]) / (order - 1)
        changes = np.abs(np.diff(limits)) / np.abs(limits[1:])
        if changes.min() < 1e-8:
            return float(limits[changes.argmin() + 1])
        if secants[-1] - secants[-4] > 0.99 * (secants[-4] - secants[-7]):
            return np.inf
        raise ValueError(f"the variance of {self!r} does not follow from its cgf; define var()")

    def thorin_moments(self, scales: FloatArray, order: int) -> FloatArray:
        """Return the Thorin moments of ``scale * U`` up to ``order``, one row a scale."""
        checks.output_shape((len(scales), 2 * 40 * (order + 2)), "order")
        # cgf(scale * (w - 1)) = tau_0 + sum_k tau_k w**k / k, read off a circle inside |w| < 1.
        radius = 1 - 1 / (order + 2)
        count = 40 * (order + 2)
        circle = radius * np.exp(2j * np.pi * np.arange(count) / count)
        series = np.fft.fft(self.cgf(np.multiply.outer(scales, circle - 1)))[:, : order + 1].real
        k = np.arange(order + 1)
        return series / count / radius**k * np.maximum(k, 1)

    def _precise_cgf(self, t: Any) -> Any:
        """Return `cgf` of an mpmath number, or of an array of them."""
        raise ValueError(f"mpmath's digits need one of the package's own bases; found {self!r}")

    def _cgf_of_either(self, t: np.ndarray) -> Any:
        return self._precise_cgf(t) if t.dtype == object else self.cgf(t)

    def _log_mass_at_zero(self) -> float:
        with np.errstate(all="ignore"):
            far, farther = np.real(self.cgf(np.array([-1e150, -1e300])))
        return float(farther) if farther > far * (1 + 1e-12) else -np.inf

    def _log_above_mass(self, t: Any) -> Any:
        """Return the logarithm of the excess of `cgf` over the log mass at zero."""
        return np.log(self.cgf(t) - self._log_mass_at_zero())

    def _tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        """Return the shapes and the scale that atoms have under the weight ``exp(t U)``."""
        raise NotImplementedError

    def _biased_jump(self) -> tuple[float, float]:
        """Return the Gamma shape and scale of the jumps that make up ``U``, weighted by size."""
        raise ValueError(
            f"cannot allocate atoms on {self!r} beside a table or terms; average the rows of "
            "tail_scenarios instead"
        )

    def _claim_shape(self) -> float:
        """Return the shape of the claims, if ``U`` is a Poisson number of Gamma ones; else 0."""
        return 0.0

    def _cumulant(self, order: int, ctx: Any) -> Any:
        """Return the cumulant at shape 1, in the mpmath context."""
        known = self.mean() if order == 1 else self.var()
        if order <= 2 or known == np.inf:
            return ctx.mpf(known)
        if not self.edge:
            raise ValueError(f"moments above the second need {self!r} to set edge above 0")
        # Cauchy's formula, on the circle where the terms are smallest beside the result.
        count = 40 * (order + 2)
        largest = min(self.edge, 1e3 * order / self.mean()) * (1 - 1 / (order + 2))
        radii = largest * 2.0 ** -np.arange(0, 30, 0.25)
        sizes = np.log(np.real(self.cgf(radii))) - order * np.log(radii)
        radius = radii[np.nanargmin(sizes)]
        values = self.cgf(radius * np.exp(2j * np.pi * np.arange(count) / count))
        coefficient = np.fft.fft(values)[order].real / count
        if not coefficient > 1e-7 * np.abs(values).max():
            raise ValueError(f"the cumulant of order {order} does not follow from {self!r}'s cgf")
        return ctx.factorial(order) * float(coefficient) / ctx.mpf(float(radius)) ** order

    def _smooth_range(self) -> float:
        """Return a range of log scale over which an atom's cgf is all but a polynomial, or 0."""
        return 0.0

    def _has_fixed_jumps(self) -> bool:
        """Return whether there is any mass at a point above zero."""
        if self._log_mass_at_zero() == -np.inf:
            return False
        # Far out, a density's share of the cgf dies in every direction; a point's keeps turning.
        far = 1e100 * np.sqrt(np.arange(2, 10))
        return bool(np.abs(self.cgf(1j * far).real / self.cgf(-far).real - 1).max() > 1e-3)

    def _beyond_edge(self) -> float:
        """Return the cgf at a real argument above `edge`."""
        has_edge = any("edge" in vars(kind) for kind in type(self).__mro__ if kind is not Base)
        if not (has_edge or self.edge or self.mean() == np.inf):
            raise ValueError(f"the cgf at t > 0 needs {self!r} to set edge, the end of its domain")
        return np.inf

    def _exponent(self, v: FloatArray) -> FloatArray:
        """Return ``-cgf(-v)`` for ``v >= 0``: what a fit matches."""
        return -np.real(self.cgf(-v))

    def _exponent_and_slope(self, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return `_exponent` and its derivative, which is kept finite at 0."""
        return self._exponent(v), np.real(self.cgf_derivative(-np.maximum(v, 1e-100)))

    def _tail_index(self) -> float:
        """Return the power of the scale by which an atom counts in the tail: 1 with a mean."""
        if self.mean() < np.inf:
            return 1.0
        small, smaller = self._exponent(np.array([1e-4, 1e-8]))
        return float(np.log10(small / smaller) / 4)

    def _ripples(self) -> float:
        """Return a bound on the number of modes, which an inversion has to resolve."""
        rate = -self._log_mass_at_zero()
        if rate == np.inf or (mean := self.mean()) == np.inf:
            return 1.0
        # The log Laplace transform of one claim bends by its variance over its squared mean.
        once, twice = np.log1p(-self._exponent(np.array([1, 2]) * rate / mean) / rate)
        # Claims of several sizes show as peaks in their characteristic function instead. A peak at
        # f half-waves a claim leaves ripples until the number of claims is about 30 / (1 - peak).
        waves = np.linspace(0, 200, 1 << 14)
        heights = 1 + np.real(self.cgf(1j * np.pi * waves * rate / mean)) / rate
        is_peak = heights[1:-1] > np.maximum(heights[:-2], heights[2:]).clip(0.05)
        peaks = 1 + np.flatnonzero(is_peak)
        counts = 8 * waves[peaks] / np.maximum(1 - heights[peaks], 1e-12)
        return float(counts.max(initial=1.5 / max(twice - 2 * once, 1e-12)))


@methods_ignore_underflow
@dataclass(frozen=True)
class Gamma(Base):
    """The exponential law, ``K(t) = -log(1 - t)``: the base of Gamma convolutions.

    Examples
    --------
    >>> Gamma().cgf(np.array([-1.0]))
    array([-0.69314718])
    """

    edge = 1.0
    _can_tilt = True

    def cgf(self, t: Any) -> Any:
        return -_log1p(-t)

    def sample(self, shapes: FloatArray, rng: np.random.Generator) -> FloatArray:
        return rng.standard_gamma(shapes)

    def cgf_derivative(self, t: Any) -> Any:
        return 1 / (1 - t)

    def mean(self) -> float:
        return 1.0

    def var(self) -> float:
        return 1.0

    def thorin_moments(self, scales: FloatArray, order: int) -> FloatArray:
        powers = (scales / (1 + scales))[:, None] ** np.arange(1, order + 1)
        return np.column_stack([self._cgf_of_either(-scales), powers])

    def _precise_cgf(self, t: Any) -> Any:
        return -elementwise(_precise_log1m, t)

    def _tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        return shapes, 1 / (1 - t)

    def _biased_jump(self) -> tuple[float, float]:
        return 1.0, 1.0

    def _smooth_range(self) -> float:
        return 1.0

    def _cumulant(self, order: int, ctx: Any) -> Any:
        return ctx.factorial(order - 1)

    def _exponent(self, v: FloatArray) -> FloatArray:
        return np.log1p(v)

    def _exponent_and_slope(self, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        shifted = v + 1
        if v.dtype != np.float32:
            return np.log1p(v), np.divide(1, shifted, out=shifted)
        # NumPy vectorises log1p for AVX-512 alone. Elsewhere it is five times faster to take the
        # log, and to add back what rounding took from v + 1.
        values = np.log(shifted)
        slopes = 1 / shifted
        shifted -= 1
        lost = np.subtract(v, shifted, out=shifted)
        values += np.multiply(lost, slopes, out=lost)
        return values, slopes


@methods_ignore_underflow
@dataclass(frozen=True)
class Stable(Base):
    """The positive stable law, ``K(t) = -(-t)**index`` with ``0 < index < 1``. It has no mean.

    At ``index=0.5`` it is ``scipy.stats.levy(scale=0.5)``.

    Examples
    --------
    >>> Stable(0.5).mean()
    inf
    """

    index: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "index", checks.number(self.index, "index", positive=True))
        if self.index >= 1:
            raise ValueError(f"index must lie strictly between 0 and 1; found {self.index}")

    def cgf(self, t: Any) -> Any:
        return -((-t) ** self.index)

    def sample(self, shapes: FloatArray, rng: np.random.Generator) -> FloatArray:
        # Kanter's representation, in logarithms so that only the last step can overflow.
        a = self.index
        angle = np.pi * (1 - rng.random(shapes.shape))
        ratio = np.sin((1 - a) * angle) / rng.standard_exponential(shapes.shape)
        logs = np.log(shapes) - np.log(np.sin(angle)) + (1 - a) * np.log(ratio)
        with np.errstate(over="ignore"):
            return np.sin(a * angle) * np.exp(logs / a)

    def cgf_derivative(self, t: Any) -> Any:
        return self.index * (-t) ** (self.index - 1)

    def mean(self) -> float:
        return np.inf

    def thorin_moments(self, scales: FloatArray, order: int) -> FloatArray:
        size = scales**self.index
        return _binomial_moments(-size, -size, size**0, self.index, order)

    def _precise_cgf(self, t: Any) -> Any:
        return self.cgf(t)


@methods_ignore_underflow
@dataclass(frozen=True)
class InverseGaussian(Base):
    """The inverse Gaussian law with mean 1 and variance 1, ``K(t) = 1 - sqrt(1 - 2 t)``.

    At shape ``a`` it is ``scipy.stats.invgauss(mu=1 / a, scale=a**2)``.

    Examples
    --------
    >>> InverseGaussian().cgf(np.array([-4.0]))
    array([-2.])
    """

    edge = 0.5
    _can_tilt = True

    def cgf(self, t: Any) -> Any:
        with np.errstate(invalid="ignore"):
            return np.where(t == -np.inf, t, t / (0.5 + np.sqrt(0.25 - t / 2)))

    def sample(self, shapes: FloatArray, rng: np.random.Generator) -> FloatArray:
        # Michael, Schucany and Haas's two roots, in a form that does not cancel at tiny shapes.
        half_square = rng.standard_normal(shapes.shape) ** 2 / 2
        larger = shapes + half_square + np.sqrt(half_square * (half_square + 2 * shapes))
        take_larger = rng.random(shapes.shape) * (shapes + larger) < shapes
        return np.where(take_larger, larger, shapes * (shapes / larger))

    def cgf_derivative(self, t: Any) -> Any:
        return 1 / np.sqrt(1 - 2 * t)

    def mean(self) -> float:
        return 1.0

    def var(self) -> float:
        return 1.0

    def thorin_moments(self, scales: FloatArray, order: int) -> FloatArray:
        size = 1 + 2 * scales
        first = self._cgf_of_either(-scales)
        return _binomial_moments(first, -(size**0.5), 2 * scales / size, 0.5, order)

    def _precise_cgf(self, t: Any) -> Any:
        return 2 * t / (1 + (1 - 2 * t) ** 0.5)

    def _tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        return shapes * np.sqrt(1 - 2 * t), 1 / (1 - 2 * t)

    def _biased_jump(self) -> tuple[float, float]:
        return 0.5, 2.0

    def _smooth_range(self) -> float:
        return 1.0

    def _cumulant(self, order: int, ctx: Any) -> Any:
        return ctx.fac2(2 * order - 3)


@methods_ignore_underflow
@dataclass(frozen=True)
class PoissonGamma(Base):
    """A Poisson number of Gamma(``shape``, 1) claims, ``K(t) = (1 - t)**-shape - 1``.

    An atom's shape is its expected number of claims, so it is zero with probability
    ``exp(-shapes[i])``.

    Examples
    --------
    >>> PoissonGamma(shape=2).var()
    6.0
    """

    shape: float = 1.0
    edge = 1.0
    _can_tilt = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "shape", checks.number(self.shape, "shape", positive=True))

    def cgf(self, t: Any) -> Any:
        return np.expm1(-self.shape * _log1p(-t))

    def sample(self, shapes: FloatArray, rng: np.random.Generator) -> FloatArray:
        return rng.standard_gamma(self.shape * poisson_draws(shapes, rng))

    def cgf_derivative(self, t: Any) -> Any:
        return self.shape * (1 / (1 - t)) ** (self.shape + 1)

    def mean(self) -> float:
        return self.shape

    def var(self) -> float:
        return self.shape * (self.shape + 1)

    def thorin_moments(self, scales: FloatArray, order: int) -> FloatArray:
        size = (1 + scales) ** -self.shape
        ratio = scales / (1 + scales)
        return _binomial_moments(self._cgf_of_either(-scales), size, ratio, -self.shape, order)

    def _precise_cgf(self, t: Any) -> Any:
        return elementwise(lambda v: v.context.expm1(-self.shape * _precise_log1m(v)), t)

    def _exponent_and_slope(self, v: FloatArray) -> tuple[FloatArray, FloatArray]:
        values = self._exponent(v)
        return values, self.shape * (1 - values) / (1 + v)

    def _log_mass_at_zero(self) -> float:
        return -1.0

    def _log_above_mass(self, t: Any) -> Any:
        return -self.shape * _log1p(-t)

    def _tilted(self, shapes: Any, t: Any) -> tuple[Any, Any]:
        return shapes * (1 - t) ** -self.shape, 1 / (1 - t)

    def _biased_jump(self) -> tuple[float, float]:
        return self.shape + 1, 1.0

    def _claim_shape(self) -> float:
        return self.shape

    def _smooth_range(self) -> float:
        return 1 / (1 + self.shape / 8)  # the order of its pole is the shape

    def _cumulant(self, order: int, ctx: Any) -> Any:
        return ctx.rf(self.shape, order)

    def _ripples(self) -> float:
        return 1.5 * self.shape  # beyond that many claims, their totals overlap completely


def _checked(base: Any) -> Base:
    if not isinstance(base, Base):
        raise ValueError(f"base must be an instance such as bases.PoissonGamma(); found {base!r}")
    return base


def _log1p(z: Any) -> Any:
    # NumPy's complex log1p loses the real part of a small argument.
    return special.log1p(z) if np.iscomplexobj(z) else np.log1p(z)


def _precise_log1m(t: Any) -> Any:
    # A plain minus would round t, and with it any tiny distance from 1.
    return t.context.log1p(t.context.fneg(t, exact=True))


def _binomial_moments(
    first: FloatArray, size: FloatArray, ratio: FloatArray, power: float, order: int
) -> FloatArray:
    """Return the Thorin moments of the cgf ``constant + size * (1 - ratio w)**power``."""
    k = np.multiply.outer(ratio**0, np.arange(1, order + 1))  # in the arithmetic of the ratio
    terms = np.cumprod(ratio[:, None] * (k - 1 - power) / k, axis=1)
    return np.column_stack([first, size[:, None] * k * terms])
