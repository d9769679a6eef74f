"""Laplace inversion for any base, from its cgf on a vertical line alone.

This is the Fourier-series method of Abate and Whitt: the trapezoid rule, with a step that makes
the terms alternate in sign, and Euler's averaging of the partial sums. The line is moved to the
saddle point, which gives both tails relative accuracy.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from gammaconv._numerics.inversion.law import HUGE, TINY, Logs, PositiveLaw, to_log_odds, warn_of
from gammaconv._support.types import ComplexArray, FloatArray
from gammaconv.bases import Base

#: The promised relative error of a probability.
ACCURACY = 1e-9
# Nodes in half a period of exp(-z x), and the line's distance from the saddle in units of 1 / x.
# Aliasing is exp(-2 * 4 * 4) = 1e-14, and rounding errors grow by exp(4).
_SPLIT, _SHIFT = 4, 4.0
# Half periods summed at first, and at most: a law needs about 3 x / (its standard deviation).
_FIRST, _MOST = 96, 100_000
# Euler's binomial weights on the last partial sums; each one halves the error.
_EULER = special.binom(32, np.arange(33)) / 2**32
# The cgf's arguments stay floats while x is within this factor of the largest scale.
_RANGE = 1e280
# The logarithm of a probability that rounds to zero.
_UNDERFLOW = -746.0
# Elements of a (points, nodes, atoms) block.
_BLOCK = 1 << 19

# From (x, z x, K(z)), with K(origin) as its unit, to transforms of shape (points, nodes, k), and
# the sizes of what was subtracted to get them.
_Transforms = Callable[[FloatArray, ComplexArray, ComplexArray], tuple[ComplexArray, FloatArray]]


class LevySum(PositiveLaw):
    """The law with cgf ``sum_i shapes[i] * base.cgf(scales[i] * t)``."""

    tolerance = ACCURACY / 30

    def __init__(self, base: Base, shapes: FloatArray, scales: FloatArray) -> None:
        super().__init__(shapes, scales)
        self.ripples = base._ripples()
        if base._has_fixed_jumps() or min(self.ripples, 2 * self.mass) > _MOST / 4:
            raise ValueError(
                f"the claims of {base!r} have fixed or nearly fixed sizes, as in a count; "
                "distribution functions and risk measures need a smoother law. Use rvs instead"
            )
        self.base = base
        self.mean = 0.0
        if self.mass:
            self.mean = float(self.shapes @ self.scales * base.mean())
            log_zero = self.mass * base._log_mass_at_zero()
            self.log_odds_at_zero = float(log_zero - np.log(-np.expm1(log_zero)))

    def evaluate(self, x: FloatArray) -> Logs:
        def transforms(x: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            whole, less_one = _mgfs(cgf)
            values = np.stack([-whole / z, less_one / z, whole, less_one], axis=-1)
            return values, np.abs(values)

        reachable = np.clip(x, self.scales[0] / _RANGE, self.scales[0] * _RANGE)
        origin, log_scale, sums, errors = self._invert(reachable, transforms, 4)
        lower = (origin < 0) & ~(log_scale + np.log(sums[:, 0]) > np.log(0.5))
        rows, side = np.arange(len(x)), np.where(lower, 0, 1)
        tail, error = sums[rows, side], errors[rows, side]
        # Within rounding of zero, the estimate of the error is the better guess at the size.
        log_tail = log_scale + np.log(np.fmax(tail, error))
        log_odds = np.maximum(np.where(lower, 1, -1) * to_log_odds(log_tail), self.log_odds_at_zero)
        doubts = _doubts(tail, error / np.maximum(1, np.abs(log_tail) / 100))
        # Out of range, the value stands only if the law has already reached its limit.
        doubts[(x != reachable) & ~(log_odds < self.log_odds_at_zero + ACCURACY)] = 1.0
        doubts[log_tail < _UNDERFLOW] = 0.0
        return Logs(log_odds, sums[rows, side + 2] / tail / -np.expm1(log_tail), doubts)

    def stop_loss(self, x: FloatArray) -> FloatArray:
        if self.mean == np.inf:
            return np.full(len(x), np.inf)

        def transforms(x: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            whole, less_one = _mgfs(cgf)
            linear = z * self.mean / x[:, None] * np.exp(-cgf[:, :1].real)
            values = np.stack([whole, less_one - linear], axis=-1)
            sizes = np.stack([abs(whole), abs(less_one) + abs(linear)], axis=-1)
            return values / z[..., None] ** 2, sizes / abs(z[..., None]) ** 2

        _, log_scale, sums, errors = self._invert(x, transforms, 2)
        below, unit = x < self.mean, x * np.exp(log_scale)
        result = np.where(below, self.mean - x + unit * sums[:, 0], unit * sums[:, 1])
        warn_of(x, _doubts(result, unit * np.where(below, errors[:, 0], errors[:, 1])))
        return np.maximum(result, 0)

    def size_biased(self, x: float, power: int) -> FloatArray:
        def transforms(at: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            slopes = self.base.cgf_derivative(z[..., None] * (self.scales / x))
            whole, less_one = _mgfs(cgf)
            biased = slopes * whole[..., None]
            offset = power * self.base.mean() * np.exp(-cgf[:, :1, None].real) if power else 0
            own = less_one if power or cgf[0, 0].real > -1 else whole
            values = np.concatenate([biased - offset, own[..., None]], axis=-1)
            sizes = np.concatenate([abs(biased) + offset, abs(own)[..., None]], axis=-1)
            return values / z[..., None] ** power, sizes / abs(z[..., None]) ** power

        if power and self.log_odds(np.array([x]))[0] < -37:  # the condition is sure to hold
            return np.full(len(self.shapes), self.base.mean())
        _, _, (sums,), (errors,) = self._invert(np.array([x]), transforms, len(self.shapes) + 1)
        weights = self.shapes * self.scales
        warn_of(np.array([x]), _doubts(weights @ sums[:-1, None], weights @ errors[:-1, None]))
        return np.maximum(sums[:-1], 0) / sums[-1]

    def bracket(self, log_odds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        # With L(u) = E exp(-u Y): cdf(x) <= L(u) exp(u x), and sf(1 / u) <= (1 - L(u)) / 0.63.
        rates = np.exp(np.arange(-700.0, 700.0))
        with np.errstate(all="ignore"):
            logs = np.real(self.base.cgf(-np.multiply.outer(rates, self.scales))) @ self.shapes
        rates, logs = rates[logs < 0], logs[logs < 0]
        log_cdf, log_sf = special.log_expit(log_odds), special.log_expit(-log_odds)
        lows = np.concatenate([[0.0], np.maximum.accumulate(1 / rates[::-1])])
        low = lows[np.searchsorted(logs[::-1] + 1, log_cdf)]
        highs = np.concatenate([[HUGE], 1 / rates])
        high = highs[np.searchsorted(np.log(-np.expm1(logs) / 0.63), log_sf)]
        typical = self.mean if self.mean < np.inf else high
        return low, np.clip(typical, np.maximum(low, TINY), high), high

    def _cgf(self, z: np.ndarray, x: FloatArray) -> np.ndarray:
        """Return ``K(z / x)`` for ``z`` of shape (points, nodes)."""
        return self.base.cgf(z[..., None] * (self.scales / x[:, None, None])) @ self.shapes

    def _origins(self, x: FloatArray) -> FloatArray:
        """Return where the line for each ``x`` crosses the real axis, in units of ``1 / x``."""
        relative = self.scales / x[:, None]
        edge = self.base.edge / relative[:, 0]
        low = np.log(1e-3 + 1e-13 * edge)
        high = low + 40
        for _ in range(36):  # bisection for K' = x, in the log of the distance from the edge
            middle = (low + high) / 2
            inner = (edge - np.exp(middle))[:, None] * relative
            steep = (np.real(self.base.cgf_derivative(inner)) * relative) @ self.shapes > 1
            low, high = np.where(steep, middle, low), np.where(steep, high, middle)
        origins = edge - np.exp(high) - _SHIFT
        return np.where(np.abs(origins) < 0.5, -0.5, origins)  # the transforms are 0 / 0 at 0

    def _invert(
        self, x: FloatArray, transforms: _Transforms, k: int
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Return the origins, a log scale, and on that scale ``k`` inverses and their errors."""
        origins, log_scale = np.empty(len(x)), np.empty(len(x))
        sums, errors = np.empty((len(x), k)), np.empty((len(x), k))
        for block in np.array_split(np.arange(len(x)), 1 + len(x) * len(self.shapes) // _BLOCK):
            origins[block] = self._origins(x[block])
        todo = np.arange(len(x))
        count = _FIRST + 4 * int(min(self.ripples, _MOST / 4))
        while len(todo):
            angles = np.pi / _SPLIT * np.arange(count * _SPLIT)
            waves = np.exp(-1j * angles)[:, None] / _SPLIT
            waves[0] /= 2
            settled = []
            length = max(1, _BLOCK // (len(angles) * max(k, len(self.shapes))))
            for block in (todo[start : start + length] for start in range(0, len(todo), length)):
                z: ComplexArray = np.add.outer(origins[block], 1j * angles)
                cgf = self._cgf(z, x[block])
                log_scale[block] = cgf[:, 0].real - origins[block]
                values, sizes = transforms(x[block], z, cgf)
                partial = (values * waves).real.cumsum(axis=1)[:, _SPLIT - 1 :: _SPLIT]
                early, sums[block] = (
                    _EULER @ partial[:, stop - len(_EULER) : stop]
                    for stop in (count * 2 // 3, count)
                )
                noise = np.sqrt(np.square(sizes / sizes[:, :1]).sum(axis=1))
                noise *= 2e-16 * sizes[:, 0] * (1 + np.abs(cgf[:, :1]))
                errors[block] = np.abs(sums[block] - early) + noise
                allowed = 10 * noise + 1e-13 * np.abs(sums[block])
                settled.append(~(errors[block] > allowed).any(axis=1))
            count *= 2
            todo = todo[~np.concatenate(settled)] if count <= _MOST else todo[:0]
        return origins, log_scale, sums, errors


def _mgfs(cgf: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return ``M`` and ``M - 1`` along each line, both over ``M`` at its origin."""
    unit = cgf[:, :1].real
    whole = np.exp(cgf - unit)
    return whole, np.where(unit > 1, whole - np.exp(-unit), np.expm1(cgf) * np.exp(-unit))


def _doubts(values: FloatArray, errors: FloatArray) -> FloatArray:
    return np.where(errors <= ACCURACY * values, 0.0, errors / np.abs(values))
