"""Laplace inversion for any law on [0, inf), from its cgf on a vertical line alone.

This is the Fourier-series method of Abate and Whitt: the trapezoid rule, with a step that makes
the terms alternate in sign, and a smooth end to the sum in place of Euler's averaging. The line is
moved to the saddle point, which gives both tails relative accuracy.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import HUGE, TINY, UNDERFLOW
from gammaconv._numerics.inversion.cgf import Cgf, GivenPositive
from gammaconv._numerics.inversion.law import Logs, PositiveLaw, on_half_line, to_log_odds, warn_of
from gammaconv._support.blocks import LARGE, blocks
from gammaconv._support.types import ComplexArray, FloatArray

#: The promised relative error of a probability.
ACCURACY = 1e-9
# Nodes in half a period of exp(-z x), and the line's distance from the saddle in units of 1 / x.
# Aliasing is exp(-2 * 4 * 4) = 1e-14, and rounding errors grow by exp(4).
_SPLIT = 4
_SHIFT = 4.0
# Half periods summed at first, and at most: a law needs about 3 x / (its standard deviation).
_FIRST = 96
_MOST = 100_000
#: The most modes that can be resolved.
MOST_RIPPLES = _MOST // 4
# The terms fade out like a normal cdf, whose deviation is this share of them. That damps a kink
# at a distance d from x by exp(-(pi * deviation * d / x)**2 / 2), counted in half periods.
_FADE = 1 / 34
# The cgf's arguments stay floats while x is within this factor of the largest scale.
_RANGE = 1e280
# Expectations start below the quantile with these log-odds against it, a probability of 1e-100.
_FAR_ODDS = 230.0
# The tilts tried for a bound on the upper tail, as shares of the largest possible one.
_TILTS = special.expit(np.linspace(-12, 12, 25))
# The scales tried as the least of the large parts, and the tilts tried to bound the others.
_CUTS = 2.0 ** -np.arange(0, 10, 0.5)
_SHARES_OF_EDGE = np.array([0.03, 0.1, 0.25, 0.5, 0.75, 0.95])
# The numbers that each of a cgf's terms takes for a point or a node, while it is inverted.
_POINT_WIDTH = 256
_NODE_WIDTH = 8

# From (x, z x, K(z)), with K(origin) as its unit, to transforms of shape (points, nodes, k), and
# the sizes of what was subtracted to get them.
_Transforms = Callable[[FloatArray, ComplexArray, ComplexArray], tuple[ComplexArray, FloatArray]]


class LineInversion(PositiveLaw):
    """The law on [0, inf) with any cgf, if it is smooth but for a mass at zero."""

    accuracy = ACCURACY
    tolerance = ACCURACY / 30

    def __init__(self, cgf: Cgf) -> None:
        self.cgf = cgf
        self.mean = cgf.mean
        self.set_mass_at_zero(cgf.log_mass_at_zero)

    def likely_log_odds(self, x: FloatArray) -> FloatArray:
        if self.log_odds_at_zero == np.inf:
            return self.log_odds(x)
        edges = (-np.inf, self.log_odds_at_zero, np.inf)
        function = self.tabulated(_unless_underflow(self.evaluate))
        return on_half_line(function, self.without_remote(x), edges)

    @cached_property
    def _likely_range(self) -> tuple[float, float]:
        if self.log_odds_at_zero == np.inf:
            return 0.0, np.inf
        low, _, high = self.bracket(np.array([UNDERFLOW, -UNDERFLOW]) * 1.1)
        return low[0] if self.log_odds_at_zero == -np.inf else 0.0, high[1]

    def without_remote(self, x: FloatArray) -> FloatArray:
        low, high = self._likely_range
        return np.where(x < low, -np.inf, np.where(x > high, np.inf, x))

    def rough_log_sf(self, x: FloatArray) -> FloatArray:
        """Return the log sf at ``x >= 0``, or without a warning a bound where digits are lost."""
        edges = (-np.inf, self.log_odds_at_zero, np.inf)
        return special.log_expit(-on_half_line(lambda x: self.evaluate(x).values, x, edges))

    def logpdf(self, x: FloatArray) -> FloatArray:
        return self._on_half_line(self._log_density, x)

    def density(self, x: FloatArray) -> FloatArray:
        x = np.where(x == 0, x, self.without_remote(x))
        return np.exp(self._on_half_line(_unless_underflow(self._log_density), x))

    def density_range(self) -> tuple[float, float] | None:
        if self.log_odds_at_zero == np.inf:
            return None
        bound = self._continuous_part().bracket(np.array([-_FAR_ODDS]))[0][0]
        reach = _RANGE / 1e30  # an expectation looks a little beyond the range
        start = max(bound, self.cgf.gap, self.cgf.scale / reach, TINY * 1e10)
        return start, min(self.cgf.scale * reach, HUGE)

    def kinks(self) -> FloatArray:
        # Each further claim smooths the density, so only the first few multiples matter.
        return self.cgf.gap * np.arange(1.0, 9) if self.cgf.gap else np.empty(0)

    def near_zero(self, x: float) -> tuple[float, float]:
        log_odds, slope, _ = self._continuous_part().evaluate(np.array([x]))
        log_mass = special.log_expit(log_odds[0]) + special.log_expit(-self.log_odds_at_zero)
        return log_mass, slope[0] * special.expit(-log_odds[0])

    def _continuous_part(self) -> "LineInversion":
        return self if self.log_odds_at_zero == -np.inf else LineInversion(GivenPositive(self.cgf))

    def _on_half_line(self, log_density: Callable[[FloatArray], Logs], x: FloatArray) -> FloatArray:
        if self.log_odds_at_zero == np.inf:
            return np.select([x == 0, np.isnan(x)], [np.inf, np.nan], -np.inf)
        at_zero = self._log_density_at_zero() if (x == 0).any() else np.nan
        if self.cgf.gap:
            x = np.where((x > 0) & (x <= self.cgf.gap), -1.0, x)
        return on_half_line(self.tabulated(log_density), x, (-np.inf, at_zero, -np.inf))

    def _log_density_at_zero(self) -> float:
        """Return the limit of ``log(u E exp(-u Y))`` as ``u`` grows."""
        u = np.array([1e140, 1e280])
        far, farther = np.real(self.cgf.value(-u, self.cgf.scale)) + np.log(u)
        if abs(farther - far) < ACCURACY:
            return float(farther - np.log(self.cgf.scale))
        return np.inf if farther > far else -np.inf

    def _log_density(self, x: FloatArray) -> Logs:
        logs, errors = self._invert_density(x, constant_drops=True)
        poor = np.flatnonzero(~(errors <= self.tolerance))
        if len(poor) and self.log_odds_at_zero > -np.inf:
            # Near zero, the mass there swamps the density.
            positive = GivenPositive(self.cgf)
            others, other_errors = LineInversion(positive)._invert_density(
                x[poor], constant_drops=False
            )
            better = other_errors < np.nan_to_num(errors[poor], nan=np.inf)
            logs[poor[better]] = others[better] + positive.log_probability
            errors[poor[better]] = other_errors[better]
        sound = errors <= ACCURACY * np.maximum(1, np.abs(logs) / 100)
        return Logs(logs, np.full(len(x), np.nan), np.where(sound, 0.0, errors))

    def _invert_density(self, x: FloatArray, constant_drops: bool) -> tuple[FloatArray, FloatArray]:
        """Return the log density and its error, from ``M`` or, if it is better, from ``M - 1``."""

        def transforms(x: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            whole, less_one = _mgfs(cgf)
            values = np.where(constant_drops & (cgf[:, :1].real > -1), less_one, whole)[..., None]
            return values, np.abs(values)

        reachable = self._reachable(x)
        _, log_scale, sums, errors = self._invert(reachable, transforms, 1)
        value = np.fmax(sums[:, 0], errors[:, 0])
        logs = log_scale + np.log(value)
        relative = errors[:, 0] / value
        self._improve(reachable, 0, logs, relative)
        return logs - np.log(reachable), np.where(x == reachable, relative, 1.0)

    def _reachable(self, x: FloatArray) -> FloatArray:
        return np.clip(x, self.cgf.scale / _RANGE, self.cgf.scale * _RANGE)

    def evaluate(self, x: FloatArray) -> Logs:
        beyond = x > self.cgf.gap
        if beyond.all():
            return self._invert_log_odds(x)
        # An inversion would labour over the kink at which the gap ends.
        logs = np.zeros((3, len(x)))
        logs[0] = self.log_odds_at_zero
        if beyond.any():
            logs[:, beyond] = self._invert_log_odds(x[beyond])
        return Logs(*logs)

    def _invert_log_odds(self, x: FloatArray) -> Logs:
        def transforms(x: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            whole, less_one = _mgfs(cgf)
            values = np.stack([-whole / z, less_one / z, whole, less_one], axis=-1)
            return values, np.abs(values)

        reachable = self._reachable(x)
        origin, log_scale, sums, errors = self._invert(reachable, transforms, 4)
        lower = (origin < 0) & ~(log_scale + np.log(sums[:, 0]) > np.log(0.5))
        rows = np.arange(len(x))
        side = np.where(lower, 0, 1)
        tail = sums[rows, side]
        error = errors[rows, side]
        # Within rounding of zero, the estimate of the error is the better guess at the size.
        log_tail = log_scale + np.log(np.fmax(tail, error))
        relative = error / np.fmax(tail, error)
        self._improve(np.where(lower, 0.0, reachable), 1, log_tail, relative)
        log_odds = np.maximum(np.where(lower, 1, -1) * to_log_odds(log_tail), self.log_odds_at_zero)
        warned_errors = _warned_errors(
            np.ones(len(x)), relative / np.maximum(1, np.abs(log_tail) / 100)
        )
        # Out of range, the value stands only if the law has already reached its limit.
        warned_errors[(x != reachable) & ~(log_odds < self.log_odds_at_zero + ACCURACY)] = 1.0
        return Logs(log_odds, sums[rows, side + 2] / tail / -np.expm1(log_tail), warned_errors)

    def inner_stop_loss(self, x: FloatArray, log_unit: FloatArray) -> FloatArray:
        if self.mean == np.inf:
            return np.full(len(x), np.inf)

        def transforms(x: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            whole, less_one = _mgfs(cgf)
            linear = z * self.mean / x[:, None] * np.exp(-cgf[:, :1].real)
            values = np.stack([whole, less_one - linear], axis=-1)
            sizes = np.stack([abs(whole), abs(less_one) + abs(linear)], axis=-1)
            return values / z[..., None] ** 2, sizes / abs(z[..., None]) ** 2

        _, log_scale, sums, errors = self._invert(x, transforms, 2)
        # Below the mean, E (Y - x)+ = E (x - Y)+ + mean - x.
        side = np.arange(len(x)), np.where(x < self.mean, 0, 1)
        value = np.fmax(sums[side], errors[side])
        logs = log_scale + np.log(value)
        relative = errors[side] / value
        self._improve(x, 2, logs, relative)
        area = x * np.exp(logs - log_unit)
        result = area + np.where(x < self.mean, (self.mean - x) / np.exp(log_unit), 0.0)
        warn_of(x, _warned_errors(result, np.where(area, area * relative, 0.0)))
        return result

    def factor_means(
        self,
        x: float,
        power: int,
        slopes: Callable[[ComplexArray, ComplexArray], FloatArray],
        means: FloatArray,
    ) -> FloatArray:
        """Return ``E[F | Y = x]`` (power 0) or ``E[F | Y > x]`` (power 1), for factors ``F >= 0``.

        ``slopes(t, c)`` is the real part of ``sum_k c[k] E[F exp(t[k] Y)] / E exp(t[k] Y)``, and
        ``means`` is ``E F``. The nodes are chosen, and the error is judged, for ``F = Y``.
        """
        point = np.array([x])
        log_odds = self.log_odds(point)[0] if power else np.nan
        if log_odds < np.log(1e-16):
            return means  # the condition is sure to hold
        last: list[Any] = []
        # Below the median, the tail is the whole less a small part, and only that is inverted.
        is_upper = power and log_odds > 0

        def transforms(at: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            whole = np.exp(cgf - cgf[:, :1].real) / z**power
            constant = np.exp(-cgf[:, :1].real) / z if is_upper else 0 * z
            last[:] = z[0], whole[0], constant[0]
            biased = whole * self.cgf.slope(z, at[:, None])
            offset = constant * (self.mean / x if is_upper else 0)
            return (biased - offset)[..., None], (abs(biased) + abs(offset))[..., None]

        (origin,), (log_scale,), (total,), (error,) = self._invert(point, transforms, 1)
        passes_pole = power and not is_upper and origin < 0
        if passes_pole:
            total = self.mean / x + total * np.exp(log_scale)
            error = error * np.exp(log_scale)
        warn_of(point, _warned_errors(total, error))
        z, whole, constant = last
        waves = _faded_waves(len(z) // _SPLIT)[1]
        weights = waves * whole
        used = np.abs(weights) > 1e-20 * np.abs(weights).max()
        sums = slopes(z[used] / x, weights[used])
        if not power:
            return np.maximum(sums, 0) / total  # Y itself has the mean x
        if passes_pole:
            return np.maximum(means + sums * np.exp(log_scale), 0) / special.expit(-log_odds)
        sums -= means * (waves @ constant).real
        return np.maximum(sums, 0) * np.exp(log_scale - special.log_expit(-log_odds))

    def bracket(self, log_odds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        # With L(u) = E exp(-u Y): cdf(x) <= L(u) exp(u x), and sf(1 / u) <= (1 - L(u)) / 0.63.
        rates = np.exp(np.arange(-700.0, 700.0))
        with np.errstate(all="ignore"):
            logs = np.real(self.cgf.value(-np.ones(len(rates)), 1 / rates))
        rates = rates[logs < 0]
        logs = logs[logs < 0]
        log_cdf = special.log_expit(log_odds)
        log_sf = special.log_expit(-log_odds)
        lows = np.concatenate([[0.0], np.maximum.accumulate(1 / rates[::-1])])
        low = lows[np.searchsorted(logs[::-1] + 1, log_cdf)]
        low = np.maximum(low, self.cgf.gap)
        highs = np.concatenate([[HUGE], 1 / rates])
        high = highs[np.searchsorted(np.log(-np.expm1(logs) / 0.63), log_sf)]
        guess = np.full(len(log_odds), self.mean) if self.mean < np.inf else high
        if self.cgf.domain[1] > 0:
            # Chernoff's bound, sf(x) <= exp(K(t) - t x), is close in the far tail.
            tilts = self.cgf.domain[1] * self.cgf.scale * _TILTS
            cgf = np.real(self.cgf.value(tilts, self.cgf.scale))
            chernoff = np.fmin.reduce((cgf - log_sf[:, None]) / tilts, axis=1) * self.cgf.scale
            high = np.fmin(high, chernoff)
            guess = np.where(log_sf < -20, high, guess)
        return low, np.clip(guess, np.maximum(low, TINY), high), high

    def _origins(self, x: FloatArray) -> FloatArray:
        """Return where the line for each ``x`` crosses the real axis, in units of ``1 / x``."""
        edge = self.cgf.domain[1] * x
        low = np.log(1e-3 + 1e-13 * edge)
        high = low + 40
        for step in range(36):  # bisection for K' = x, in the log of the distance from the edge
            if step % 6 == 0 and (np.exp(high) - np.exp(low) < _SHIFT / 100).all():
                break
            middle = (low + high) / 2
            steep = np.real(self.cgf.slope(edge - np.exp(middle), x)) > 1
            low = np.where(steep, middle, low)
            high = np.where(steep, high, middle)
        origins = edge - np.exp(high) - _SHIFT
        return np.where(np.abs(origins) < 0.5, -0.5, origins)  # the transforms are 0 / 0 at 0

    def _invert(
        self, x: FloatArray, transforms: _Transforms, k: int
    ) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """Return the origins, a log scale, and on that scale ``k`` inverses and their errors."""
        origins, log_scale, needed = np.empty((3, len(x)))
        sums = np.empty((len(x), k))
        errors = np.empty((len(x), k))
        for points in blocks(len(x), _POINT_WIDTH * self.cgf.width, LARGE):
            origins[points] = self._origins(x[points])
            needed[points] = self.cgf.half_periods(origins[points], x[points])
        # Few different lengths, so that many points share each.
        counts = _FIRST * 2 ** (np.ceil(2 * np.log2(np.clip(needed, _FIRST, _MOST) / _FIRST)) / 2)
        counts = counts.astype(int)
        while counts.any():
            count = counts[counts > 0].min()
            todo = np.flatnonzero(counts == count)
            waves = _faded_waves(count)
            angles = np.pi / _SPLIT * np.arange(count * _SPLIT)
            width = _NODE_WIDTH * max(k, self.cgf.width)
            for block in (todo[part] for part in blocks(len(todo), len(angles) * width, LARGE)):
                z: ComplexArray = np.add.outer(origins[block], 1j * angles)
                pieces = blocks(len(angles), len(block) * width, LARGE)
                cgf = np.hstack([self.cgf.value(z[:, piece], x[block, None]) for piece in pieces])
                log_scale[block] = cgf[:, 0].real - origins[block]
                values, sizes = transforms(x[block], z, cgf)
                early, sums[block] = (waves @ values).real.swapaxes(0, 1)
                noise = np.sqrt(np.square(sizes / sizes[:, :1]).sum(axis=1))
                noise *= 2e-16 * sizes[:, 0] * (1 + np.abs(cgf[:, :1]))
                errors[block] = np.abs(sums[block] - early) + noise
                allowed = 10 * noise + 1e-13 * np.abs(sums[block])
                goes_on = (errors[block] > allowed).any(axis=1) & (2 * count <= _MOST)
                counts[block] = np.where(goes_on, 2 * count, 0)
        return origins, log_scale, sums, errors

    def _from_large_parts(
        self, x: FloatArray, power: int, log_guess: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the log and the error of the density times ``x``, the sf or the stop-loss over x.

        Far out, rare parts of large scale carry the tail, and all the others only add rounding
        errors. So this inverts ``M`` less the others' own, whose tail Chernoff's bound neglects.
        """
        edge = self.cgf.domain[1] * self.cgf.scale
        if not 0 < edge < np.inf:
            return log_guess, np.ones(len(x))
        cuts = np.minimum(x / 16, self.cgf.scale)[:, None] * _CUTS
        tilts = (edge * x[:, None] / cuts)[..., None] * _SHARES_OF_EDGE
        small, _ = self.cgf.split(tilts, x[:, None, None], cuts[..., None])
        log_bounds = np.fmin.reduce(np.real(small) - tilts + np.log(tilts), axis=2)
        # The largest cut that will do, or else the best.
        merits = np.maximum(np.nan_to_num(log_bounds, nan=np.inf), log_guess[:, None] - 35)
        chosen = np.arange(len(x)), merits.argmin(axis=1)
        cut_at = dict(zip(x, cuts[chosen], strict=True))

        def transforms(x: FloatArray, z: ComplexArray, cgf: ComplexArray) -> tuple:
            cut = np.array([[cut_at[point]] for point in x])
            unit = cgf[:, :1].real
            small, large = self.cgf.split(z, x[:, None], cut)
            values = np.exp(small - unit) * np.expm1(large)
            linear: Any = 0.0
            if power == 2:  # remove the pole at 0; an imaginary step gives the slope there
                slope = self.cgf.split(0 * z[:, :1] + 1e-30j, x[:, None], cut)[1].imag / 1e-30
                linear = z * slope * np.exp(-unit)
            sizes = abs(values) + abs(linear)
            return ((values - linear) / z**power)[..., None], (sizes / abs(z) ** power)[..., None]

        _, log_scale, sums, errors = self._invert(x, transforms, 1)
        logs = log_scale + np.log(sums[:, 0])
        return logs, errors[:, 0] / sums[:, 0] + np.exp(log_bounds[chosen] - logs)

    def _improve(self, x: FloatArray, power: int, logs: FloatArray, errors: FloatArray) -> None:
        """Replace the poor ones of these results of `_from_large_parts`'s kind, where it helps."""
        poor = np.flatnonzero(~(errors <= ACCURACY / 10) & (x > self.mean) & np.isfinite(logs))
        for block in (poor[start : start + 16] for start in range(0, len(poor), 16)):
            # A value that is all rounding error may be far too large.
            guess = logs[block] - 30 * ~(errors[block] < 0.1)
            others, other_errors = self._from_large_parts(x[block], power, guess)
            better = (other_errors > 0) & (other_errors < np.fmin(errors[block], 1.0))
            logs[block[better]] = others[better]
            errors[block[better]] = other_errors[better]


def _faded_waves(count: int) -> ComplexArray:
    """Return the weights of the nodes in two sums: a shorter one to compare, and the whole."""
    nodes = np.arange(count * _SPLIT)
    # Reduced first, the angles keep their digits however many there are.
    waves = np.exp(-1j * np.pi / _SPLIT * (nodes % (2 * _SPLIT))) / _SPLIT
    waves[0] /= 2
    ends = np.array([[0.72], [1.0]])
    return waves * special.ndtr((ends - nodes / len(nodes)) / _FADE - 8)


def _unless_underflow(evaluate: Callable[[FloatArray], Logs]) -> Callable[[FloatArray], Logs]:
    """Drop the errors of logarithms whose exponential, or its inverse, is zero anyway."""

    def lenient(x: FloatArray) -> Logs:
        values, slopes, warned_errors = evaluate(x)
        return Logs(values, slopes, np.where(np.abs(values) > -UNDERFLOW, 0.0, warned_errors))

    return lenient


def _mgfs(cgf: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Return ``M`` and ``M - 1`` along each line, both over ``M`` at its origin."""
    unit = cgf[:, :1].real
    whole = np.exp(cgf - unit)
    return whole, np.where(unit > 1, whole - np.exp(-unit), np.expm1(cgf) * np.exp(-unit))


def _warned_errors(values: FloatArray, errors: FloatArray) -> FloatArray:
    return np.where(errors <= ACCURACY * values, 0.0, errors / np.abs(values))
