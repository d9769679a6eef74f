"""The upper tail of a sum with terms of both signs, by the trapezoid rule on a hyperbola.

As in `contour`, the integrand is ``M(z) exp(-z x) / z**power``: the density, the sf or the
stop-loss. The path crosses the real axis at the saddle between 0 and the first branch point on its
right. A lower tail is the upper tail of the mirrored sum.

Far out, the integrand decays towards the sign of ``x``. But many small terms act as a shift, and
may make it grow by any amount before that. So both sides are probed, and the path bends to the one
with the lower peak. It may end wherever the integrand is negligible, since it could go straight up
from there, where the modulus of ``M`` only falls.
"""

from typing import Any, NamedTuple

import numpy as np

from gammaconv._numerics.inversion.contour import Integral, WideArray
from gammaconv._numerics.inversion.factors import by_octaves, in_blocks
from gammaconv._support.types import FloatArray

# The angle and the step of `contour`, for an error of about 1e-18.
_ANGLE = 3 * np.pi / 8
_STEP = 0.06
# A probe doubles the distance along the path, and stands for this many nodes.
_STRIDE = 12
# Probes are added until the integrand is negligible; the last count spans all the floats.
_PROBE_COUNTS = (24, 72, 200, 400, 2400)
# The logarithm of a term that cannot change the sum, beside the largest.
_NEGLIGIBLE = -41.0
# Up to this parameter of the path, the squares of its steps are floats.
_LONGEST_IN_FLOATS = 300.0
# The exponent's parts cancel by about the root of the total shape: from here on, too much.
_HEAVY = 3e5
# The half-width of the strip around the path in which the integrand is analytic, in steps.
_STRIP = (np.pi / 2 - _ANGLE) / _STEP
# Across the strip, a normal factor grows this much faster than its phase on the path suggests.
_CURVED = 1.3
# Beyond this size, a logarithm has all its digits from the saddle point alone.
_SADDLE_SUFFICES = 1e16
# Where the step proves too long, up to this many nodes stand in for each.
_MOST_DENSITY = 8
# The series of exp, to rounding error within a radius of 1.
_INVERSE_FACTORIALS = 1 / np.cumprod(np.maximum(1.0, np.arange(19)))

_EPS = float(np.finfo(np.float64).eps)
_WIDE_EPS = float(np.finfo(np.longdouble).eps)


class SignedAtoms(NamedTuple):
    """``sd * Z + sum_i scales[i] * Gamma(shapes[i] + Poisson(counts[i]))``, by descending scale."""

    shapes: FloatArray
    scales: FloatArray
    counts: FloatArray
    sd: float

    def mirrored(self) -> "SignedAtoms":
        """Return the terms of the negative."""
        return SignedAtoms(self.shapes[::-1], -self.scales[::-1], self.counts[::-1], self.sd)

    def without(self, n_first: int) -> "SignedAtoms":
        """Return all but the first terms."""
        return SignedAtoms(
            self.shapes[n_first:], self.scales[n_first:], self.counts[n_first:], self.sd
        )

    def can_be_positive(self) -> bool:
        """Return whether the sum is unbounded above; if not, it is at most 0."""
        return bool(self.sd or (len(self.scales) and self.scales[0] > 0))

    def mean(self) -> Any:
        """Return the mean, in extended precision."""
        return (self.shapes.astype(np.longdouble) + self.counts) @ self.scales

    def deviation(self) -> Any:
        """Return the standard deviation, in extended precision."""
        unit = np.longdouble(np.abs(self.scales).max(initial=self.sd) or 1.0)
        variance = (self.shapes + 2 * self.counts) @ (self.scales / unit) ** 2
        return unit * np.sqrt(variance + (self.sd / unit) ** 2)


class Saddle(NamedTuple):
    """Where the path crosses the real axis."""

    origin: Any
    distances: WideArray  # from the origin to each term's branch point, with its sign
    clearance: Any  # to the nearest singularity
    deviation: Any  # the square root of the exponent's curvature


def find_saddle(terms: SignedAtoms, x: Any) -> Saddle:
    """Return roughly the minimum of ``M(t) exp(-t x) / (t (edge - t))`` on ``(0, edge)``.

    The last factor keeps the path clear of the first branch point, however weak that is.
    """
    rates = 1 / terms.scales.astype(np.longdouble)
    sd = np.longdouble(terms.sd)
    n_up = np.count_nonzero(terms.scales > 0)
    edge = rates[0] if n_up else np.longdouble(np.inf)
    gaps = rates[:n_up] - edge
    pulls = terms.counts * rates
    # In the logit of t / edge, both t and edge - t keep their digits.
    logit = -np.log(terms.deviation())
    if n_up:
        logit = min(logit - np.log(edge), np.longdouble(0))
    low = -np.inf
    high = np.inf
    for _ in range(200):
        odds = np.exp(logit)
        t, offset = (edge / (1 + 1 / odds), edge / (1 + odds)) if n_up else (odds, edge)
        distances = rates - t
        distances[:n_up] = gaps + offset
        # Everything is in units of the clearance, so that no square overflows.
        unit = min(t, offset)
        inverse = unit / distances
        from_pulls = pulls / distances
        slopes = (terms.shapes + from_pulls) * inverse
        curvatures = (slopes + from_pulls * inverse) * inverse
        up = slopes[:n_up].sum() + unit / offset + (sd * t * sd + max(-x, 0)) * unit
        down = unit / t - slopes[n_up:].sum() + max(x, 0) * unit
        up_curvature = curvatures[:n_up].sum() + (unit / offset) ** 2 + (sd * unit) ** 2
        down_curvature = curvatures[n_up:].sum() + (unit / t) ** 2
        deviation = np.sqrt(up_curvature + down_curvature)
        if not abs(up - down) > 0.1 * deviation + 8 * _WIDE_EPS * up:
            break
        low, high = (logit, high) if up < down else (low, logit)
        # Newton on the logarithms, which are nearly linear in the logit.
        speed = (up_curvature / up + down_curvature / down) * t / unit / (1 + t / offset)
        logit += min(max(np.log(down / up) / speed, -50), 50)
        if not low < logit < high:
            logit = (low + high) / 2
            if not low < logit < high:
                break
    return Saddle(t, distances, unit, deviation / unit)


class SignedContour:
    """The integrand on a hyperbola placed for ``x[0]``, which serves the first ``n_served`` points.

    ``x`` ascends, and the path reaches up to ``band`` tilted standard deviations. With
    ``n_weak > 0``, the integral is the law's less that of the law without its first ``n_weak``
    terms. ``wide`` asks for extended precision.
    """

    def __init__(
        self, terms: SignedAtoms, x: WideArray, power: int, n_weak: int, band: float, wide: bool
    ) -> None:
        self.terms = terms
        self.x = x[0]
        self.power = power
        self.n_weak = n_weak
        self.origin, distances, clearance, deviation = find_saddle(terms, self.x)
        # Steps are in units of this width, which leaves a strip around the path, as in `contour`.
        self.width = min(2 * clearance, 5 / deviation)
        self.rates = self.width / distances
        self.tilts = 1 / (terms.scales * distances)
        self.pulls = terms.counts * self.tilts

        ratios = self.origin / distances
        normal = (terms.sd * self.origin) ** 2
        logs = np.log1p(ratios)
        logs[ratios < -0.5] = np.log(self.tilts[ratios < -0.5])
        logs = terms.shapes * logs + terms.counts * ratios
        self.log_weak = logs[:n_weak].sum()
        self.log_scale = logs.sum() + normal / 2 - self.origin * self.x
        self.log_scale += np.log(self.width) - power * np.log(self.origin)
        self.scale_error = float(_WIDE_EPS * (np.abs(logs).sum() + abs(self.origin * self.x)))
        self.mass = terms.shapes.sum() + self.pulls.sum() + normal
        self.wide = wide or self.mass > _HEAVY
        self.factors: dict[type, list[Any]] = {}

        self.n_served = 1
        self.bend = 1
        self.length = 0
        if abs(self.log_scale) < _SADDLE_SUFFICES:
            self._probe(x[: x.searchsorted(self.x + band * deviation, "right")])
            self._place_nodes(1)

    def _log_integrand(self, u: np.ndarray, bend: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the steps at these parameters of the path, and the log integrand there."""
        real: Any = np.longdouble if self.wide or u.max() > _LONGEST_IN_FLOATS else np.float64
        if real not in self.factors:
            shapes = self.terms.shapes.astype(real)
            rates = self.rates.astype(real)
            parts = [slice(self.n_weak, None), slice(self.n_weak)][: 1 + bool(self.n_weak)]
            self.factors[real] = [(part, by_octaves(shapes[part], rates[part])) for part in parts]
        sinh = np.sinh(u.astype(real))
        cosh = np.cosh(u.astype(real))
        across = bend * np.cos(_ANGLE)
        up = 1j * np.sin(_ANGLE)
        steps = across * sinh * (sinh / (cosh + 1)) + up * sinh

        exponents = [
            factors(steps) + self._pulled(part, steps) for part, factors in self.factors[real]
        ]
        spread = self.terms.sd * self.width
        drift = self.terms.sd * self.origin * spread - self.x * self.width
        logs = sum(exponents) + real(drift) * steps + (real(spread) * steps) ** 2 / 2
        logs += np.log(across * sinh + up * cosh)
        if self.power:
            logs -= self.power * np.log(1 + real(self.width / self.origin) * steps)
        if self.n_weak:
            effect = np.log(-np.expm1(-real(self.log_weak) - exponents[1]))
            logs += effect.real + 1j * np.unwrap(effect.imag)
        return steps, logs

    def _pulled(self, part: slice, steps: np.ndarray) -> Any:
        """Return what these terms' non-centrality adds to the exponent."""
        total: Any = 0.0
        for block in in_blocks(np.flatnonzero(self.terms.counts[part]), len(steps)):
            pulls, rates = (
                v[part][block].astype(steps.real.dtype) for v in (self.pulls, self.rates)
            )
            ratios = np.multiply.outer(rates, steps)
            total = total + pulls @ (ratios / (1 - ratios))
        return total

    def _probe(self, x: WideArray) -> None:
        """Choose the side to bend to, the points that it serves, and the path's length."""
        # Under a total shape of 1, the density's integrand grows until x or the normal term acts.
        growth = 0.0 if self.power else max(0.0, 1 - self.terms.shapes.sum())
        horizon = -np.log(np.maximum(np.abs(x), self.terms.sd) * self.width)
        for count in _PROBE_COUNTS:
            u = _STEP * _STRIDE * np.arange(count)
            steps, logs = self._log_integrand(np.tile(u, 2), np.repeat([1, -1], count))
            sizes = logs.real.reshape(2, count)
            to_come = growth * np.maximum(horizon[:, None] - u, 0) if growth else np.zeros((1, 1))
            ends, peaks = _ends(sizes, to_come[0])
            side = int(np.argmin(peaks + 0.02 * ends))  # of equal peaks, take the shorter path
            if ends[side] < count:
                break
        self.bend = 1 - 2 * side
        self.length = ends[side]
        if len(x) > 1:
            across = steps.real.reshape(2, count)[side]
            excess = ((x - self.x) * self.width).astype(across.dtype)
            ends, peaks = _ends(sizes[side] - np.multiply.outer(excess, across), to_come)
            served = (ends < count) & (peaks < peaks[0] + 2)
            self.n_served = max(1, int(np.append(served, False).argmin()))
            self.length = ends[: self.n_served].max()

    def _place_nodes(self, density: int) -> None:
        self.density = density
        u = _STEP / density * np.arange(self.length * _STRIDE * density + 1)
        self.steps, self.logs = self._log_integrand(u, self.bend)
        self.logs += np.log(_STEP / density / np.pi)
        self.logs[0] -= np.log(2)  # the lower half of the path is the mirror image of the upper
        # The exponent's largest parts, where the integrand lives, set its rounding error.
        drift = (self.terms.shapes + self.pulls) @ np.abs(self.rates) + abs(self.x * self.width)
        parts = np.minimum(float(drift) * np.abs(self.steps), 2 * float(np.sqrt(self.mass)))
        # For the other points, the term in x[0] is taken out again.
        parts += 2 * np.abs(self.x * self.width * self.steps) * (self.n_served > 1)
        self.noise = (2 * _EPS + (_WIDE_EPS if self.wide else _EPS) / 2 * parts).astype(np.float64)

    def _resolve(self, excess: WideArray) -> tuple[int, FloatArray]:
        """Add nodes if these points need them; return how many count, and the sums' errors."""
        while True:
            logs = self.logs - np.multiply.outer(excess.astype(self.steps.real.dtype), self.steps)
            counts = (logs.real > logs.real.max(axis=1, keepdims=True) + _NEGLIGIBLE).any(axis=0)
            count = min(len(counts), len(counts) - int(counts[::-1].argmax()) + 1)
            logs = logs[:, :count].astype(complex, copy=False)
            sizes = np.exp(logs.real)
            rounding = sizes @ self.noise[:count] + _STRIDE * sizes[:, -1]
            # Every other node alone has the square root of the full rule's error.
            summands = sizes * np.sin(logs.imag)
            coarse = summands[:, ::2].sum(axis=1) - summands[:, 1::2].sum(axis=1)
            missed = coarse * (coarse / sizes.sum(axis=1))
            # That fails where the phase turns fast, as the integrand then grows across the strip.
            turns = np.minimum(_CURVED * np.abs(np.diff(logs.imag)) - 2 * np.pi, 0)
            missed += (sizes[:, 1:] * np.exp(_STRIP * self.density * turns)).sum(axis=1)
            if self.density == _MOST_DENSITY or not (missed > 30 * rounding).any():
                return count, rounding + missed
            self._place_nodes(2 * self.density)

    def integrate(self, x: WideArray) -> FloatArray:
        """Return the rows of an `Integral`, for ascending points that the path serves."""
        rows = np.empty((4, len(x)))
        rows[0] = self.log_scale - self.origin * (x - self.x)
        if not self.length:
            rows[1] = 1.0
            rows[2] = self.origin * x
            rows[3] = 0.0
            return rows
        # The terms' sizes are log-linear in x, so the first and the last point bound the others.
        excess = (x - self.x) * self.width
        count, (first, last) = self._resolve(excess[[0, -1]])
        share = ((x - x[0]) / (x[-1] - x[0] or 1)).astype(np.float64)
        rows[1], moments = _wave_sums(self.logs[:count], self.steps[:count], excess)
        rows[2] = x * (self.origin * rows[1] + self.width * moments)
        rows[3] = first ** (1 - share) * last**share + self.scale_error * np.abs(rows[1])
        return rows

    def size_biased(self) -> tuple[FloatArray, FloatArray]:
        """Return the integral at ``x[0]`` with 1 added to each shape in turn, and its error.

        Both are in units of ``exp(log_scale)``.
        """
        tilts = self.tilts.astype(np.float64)
        if not self.length:
            return tilts, np.zeros(len(tilts))
        count, errors = self._resolve(np.zeros(1, np.longdouble))
        steps = self.steps[:count]
        summands = np.exp(self.logs[:count])
        sums = [
            ((1 / (1 - np.multiply.outer(block, steps))) @ summands).imag
            for block in in_blocks(self.rates.astype(steps.real.dtype), count)
        ]
        return tilts * np.concatenate(sums).astype(np.float64), tilts * errors


def _wave_sums(logs: np.ndarray, steps: np.ndarray, x: WideArray) -> np.ndarray:
    """Return the imaginary parts of the sums of ``exp(logs - x steps)``, and of steps times it."""
    real = steps.real.dtype
    weights = np.column_stack([np.ones_like(steps), steps])
    sums = np.zeros((len(x), 2), real)
    n_slow = 0
    if len(x) > len(_INVERSE_FACTORIALS):
        # The first terms hardly change over the points: together they are one power series.
        centre = (x[0] + x[-1]) / 2
        radius = (x[-1] - x[0]) / 2 or np.longdouble(1)
        n_slow = int(np.abs(steps).searchsorted(1 / radius))
        slow = steps[:n_slow]
        order = len(_INVERSE_FACTORIALS)
        at_centre = np.exp(logs[:n_slow] - centre.astype(real) * slow)[:, None] * weights[:n_slow]
        series = np.vander(-radius.astype(real) * slow, order, increasing=True).T @ at_centre
        powers = np.vander(((x - centre) / radius).astype(real), order, increasing=True)
        sums += powers @ (series.imag * _INVERSE_FACTORIALS[:, None])
    waves = logs[n_slow:] - np.multiply.outer(x.astype(real), steps[n_slow:])
    return (sums + (np.exp(waves.astype(complex, copy=False)) @ weights[n_slow:]).imag).T


def _ends(log_sizes: np.ndarray, to_come: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's first negligible probe, or its length, and the peak up to there."""
    peaks = np.maximum.accumulate(np.where(np.isnan(log_sizes), np.inf, log_sizes), axis=1)
    negligible = log_sizes + to_come < peaks + _NEGLIGIBLE
    count = log_sizes.shape[1]
    ends = np.where(negligible.any(axis=1), negligible.argmax(axis=1), count)
    return ends, peaks[np.arange(len(ends)), np.minimum(ends, count - 1)]


def invert_upper(
    terms: SignedAtoms, x: WideArray, power: int, n_weak: int, band: float, wide: bool
) -> Integral:
    """Integrate at each of the ascending ``x``, with one `SignedContour` for each band of them."""
    rows = np.zeros((4, len(x)))
    rows[0] = -np.inf
    start = 0
    stop = len(x) if terms.can_be_positive() else int(x.searchsorted(0))
    while start < stop:
        contour = SignedContour(terms, x[start:stop], power, n_weak, band, wide)
        for block in in_blocks(x[start : start + contour.n_served], 1 + _STRIDE * contour.length):
            rows[:, start : start + len(block)] = contour.integrate(block)
            start += len(block)
    return Integral(*rows)
