"""Laplace inversion for a sum of Gammas, by the trapezoid rule on a hyperbola.

With ``M`` the moment generating function, ``(1 / 2 pi i) * integral M(z) exp(-z x) / |z|**power``
along an upward path is

===== ================== ===================
power left of the origin right of the origin
===== ================== ===================
0     pdf                pdf
1     cdf                sf
2     ``E (x - Y)+``     ``E (Y - x)+``
===== ================== ===================

The path leaves the real axis at the integrand's saddle point and bends to the right. Between the
angles pi/4 and pi/2, each atom's factor then decays away from the saddle, so that nothing cancels
and the result has relative accuracy in the far tails too.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gammaconv._numerics.inversion.factors import in_blocks, log_factors
from gammaconv._support.types import ComplexArray, FloatArray

WideArray = NDArray[np.longdouble]

# The middle of the sector in which the integrand decays: a strip of half-width pi/8 is left.
_ANGLE = 3 * np.pi / 8
# The trapezoid rule's error is about exp(-2 pi (pi/8) / _STEP) = 1e-18.
_STEP = 0.06
# Enough nodes for nearly every law; the count doubles up to the point where squares overflow.
_NODE_COUNTS = (88, 176, 352, 704, 1408, 2816, 5632)
# One path serves x up to this many tilted standard deviations above its own, losing half a digit.
_BAND = 1.5
# Terms this far below the largest cannot change the sum.
_NEGLIGIBLE = 1e-18

# Where longdouble is no wider than a float, x / scale can leave its range. Above this, it stands
# for infinity; below its inverse, it may have lost digits.
_LARGEST_RATE = 1e300

_EPS = np.finfo(np.float64).eps
_WIDE_EPS = float(np.finfo(np.longdouble).eps)

_u = _STEP * np.arange(_NODE_COUNTS[-1])
_NODES = np.cos(_ANGLE) * 2 * np.sinh(_u / 2) ** 2 + 1j * np.sin(_ANGLE) * np.sinh(_u)
_WEIGHTS = (np.cos(_ANGLE) * np.sinh(_u) + 1j * np.sin(_ANGLE) * np.cosh(_u)) * _STEP / np.pi
_WEIGHTS[0] /= 2  # the lower half of the path is the mirror image of the upper
_SIGNS = (-1.0) ** np.arange(len(_u))


class Integral(NamedTuple):
    """The integrals ``exp(log_scale) * value``, each within ``exp(log_scale) * error``.

    ``slope`` is ``-x`` times the derivative in ``x``, on the same scale.
    """

    log_scale: FloatArray
    value: FloatArray
    slope: FloatArray
    error: FloatArray

    def plus(self, other: "Integral") -> "Integral":
        """Return the sum, on the larger of the two scales."""
        top = np.maximum(self.log_scale, other.log_scale)
        a, b = (np.exp(np.fmin(part.log_scale - top, 0)) for part in (self, other))
        return Integral(top, *(a * p + b * q for p, q in zip(self[1:], other[1:], strict=True)))


class Path(NamedTuple):
    """The point where the hyperbola crosses the real axis, and its size, in units of ``1 / x``."""

    origin: np.longdouble
    offset: float  # from the origin to the nearest singularity on its right
    distances: WideArray  # from the origin to each atom's branch point
    width: float
    reach: float  # the path serves up to x * (1 + reach)


def find_path(shapes: FloatArray, rates: WideArray, pole: int, right: bool) -> Path:
    """Place the hyperbola for ``x = 1``, ascending ``rates`` and a pole of that order at 0."""
    edge = rates[0] if right or not pole else np.longdouble(0)
    gaps = rates - edge
    # A unit shape added at the nearest singularity keeps the path clear of it, however weak it is.
    push = max(pole, 1) if not right else 1
    opposite = pole if right else 0
    offset, deviation = _saddle(shapes, gaps.astype(np.float64), push, opposite, float(edge))
    if offset == edge:
        offset *= 1 + 1e-9
    clearance = min(offset, float(edge - offset)) if opposite else offset
    # The strip around the path then ends 0.65 of the way to a singularity, or 2 deviations out.
    width = min(2 * clearance, 5 / deviation)
    return Path(edge - offset, offset, np.add(gaps, offset), width, min(1.0, _BAND * deviation))


def _saddle(
    shapes: FloatArray, gaps: FloatArray, push: int, pole: int, edge: float
) -> tuple[float, float]:
    """Solve ``sum shapes / (gaps + w) + push / w = 1 + pole / (edge - w)`` roughly for ``w``.

    Also return the square root of the exponent's curvature there.
    """
    low = 0.0
    high = edge if pole else np.inf
    w = min(0.5 * edge, 1 / (1 + 2 * pole / edge)) if pole and edge else float(push)
    for _ in range(200):
        inverse = 1 / (gaps + w)
        parts = shapes * inverse
        pull = np.add.reduce(parts) + push / w
        curvature = parts @ inverse + push / w / w
        from_pole = np.divide(1.0, edge - w) if pole else 0.0
        target = 1 + pole * from_pole
        pole_curvature = pole * from_pole**2
        deviation = (curvature + pole_curvature) ** 0.5
        if not abs(pull - target) > 0.05 * deviation:
            break
        low, high = (w, high) if pull > target else (low, w)
        # Newton on the reciprocals, which are nearly linear in w.
        w += (1 / target - 1 / pull) / (curvature / pull**2 + pole_curvature / target**2)
        if not low < w < high:
            w = (low + high) / 2
    return w, float(deviation)


class Contour:
    """The integrand on a hyperbola placed for ``x``, ready to be summed at ``x`` or a little above.

    With ``n_weak > 0``, the integral is the law's less that of the law without its first
    ``n_weak`` atoms. That difference stays accurate when their shapes are tiny.
    """

    def __init__(
        self, shapes: FloatArray, scales: WideArray, x: float, power: int, right: bool, n_weak: int
    ) -> None:
        self.x = x
        self.rates = np.minimum(x / scales, _LARGEST_RATE)
        pole = 0 if n_weak and power == 1 else power  # a difference of two sf's has no pole
        self.path = origin, _, distances, width, _ = find_path(shapes, self.rates, pole, right)

        # Extended precision here is what keeps 12 digits for shapes in the millions.
        ratios = origin / distances
        logs = np.log1p(ratios) if ratios[0] > -0.5 else _log_tilts(ratios, x, scales, distances)
        logs *= shapes
        size = abs(origin) + width
        log_scale = np.add.reduce(logs[n_weak:]) - origin + (power - 1) * np.log(np.longdouble(x))
        self.log_scale = float(log_scale - power * np.log(size))
        if origin >= _LARGEST_RATE:  # the logarithm is -x / scale, which may be -inf
            self.log_scale = -float(x / scales[0])

        for count in _NODE_COUNTS:
            steps = width * _NODES[:count]
            terms = np.exp(_exponent(shapes[n_weak:], distances[n_weak:], steps))
            terms *= width * _WEIGHTS[:count]
            if n_weak:
                weak = _log_factors(shapes[:n_weak], distances[:n_weak], steps)
                terms *= np.expm1(float(logs[:n_weak].sum()) + weak)
            if power:
                relative = float(origin / size) + steps * float(1 / size)
                terms /= (relative if right else -relative) ** power
            sizes = np.abs(terms)
            floor = _NEGLIGIBLE * np.maximum.reduce(sizes)
            if not sizes[-1] > floor:
                break
        count -= int((sizes[::-1] > floor).argmax())
        self.steps = steps[:count]
        self.terms = terms[:count]

        total = np.add.reduce(sizes)
        rounding = 2 * _EPS + _WIDE_EPS * float(abs(origin))
        # Every other node alone has the square root of the full rule's error, at worst.
        coarse = (self.terms.imag @ _SIGNS[:count]) / total
        self.error = total * (min(rounding, 1e-3) + coarse**2) + count * sizes[-1]

    def integrate(self, x: FloatArray) -> FloatArray:
        """Return the rows of an `Integral` for ``x`` in ``[self.x, self.x * (1 + reach)]``."""
        excess = (x - self.x) / self.x
        origin = float(self.path.origin)
        waves = np.exp(np.multiply.outer(-excess, self.steps))
        rows = np.empty((4, len(x)))
        rows[0] = self.log_scale - origin * excess
        rows[1] = (waves @ self.terms).imag
        rows[2] = (origin * rows[1] + (waves @ (self.terms * self.steps)).imag) * (1 + excess)
        rows[3] = self.error
        return rows

    def size_biased(self) -> tuple[FloatArray, FloatArray]:
        """Return the integral at ``x`` with 1 added to each shape in turn, and its error.

        Both are in units of ``exp(log_scale)``.
        """
        inverse = (1 / self.path.distances).astype(np.float64)
        sums = [
            ((1 / (1 - np.multiply.outer(block, self.steps))) @ self.terms).imag
            for block in in_blocks(inverse, len(self.steps))
        ]
        tilts = (self.rates / self.path.distances).astype(np.float64)
        return tilts * np.concatenate(sums), tilts * self.error


def invert(
    shapes: FloatArray, scales: WideArray, x: FloatArray, power: int, right: bool, n_weak: int = 0
) -> Integral:
    """Integrate at each of the ascending ``x > 0``, with one `Contour` for each band of them."""
    rows = np.empty((4, len(x)))
    start = 0
    while start < len(x):
        contour = Contour(shapes, scales, x[start], power, right, n_weak)
        reach = contour.path.reach if contour.path.origin < _LARGEST_RATE else 0.0
        stop = max(start + 1, x.searchsorted(x[start] * (1 + reach), "right"))
        for block in in_blocks(x[start:stop], len(contour.steps)):
            rows[:, start : start + len(block)] = contour.integrate(block)
            start += len(block)
    return Integral(*rows)


def _log_tilts(ratios: WideArray, x: float, scales: WideArray, distances: WideArray) -> WideArray:
    """Return ``log(x / scales / distances)``, which is ``log1p(ratios)``, by the best formula."""
    tilts = x / scales / distances
    logs = np.where(ratios > -0.5, np.log1p(ratios), np.log(tilts))
    if tilts[0] < 1 / _LARGEST_RATE:
        in_parts = np.log(np.longdouble(x)) - np.log(scales) - np.log(distances)
        return np.where(tilts < 1 / _LARGEST_RATE, in_parts, logs)
    return logs


def _exponent(shapes: FloatArray, distances: WideArray, steps: ComplexArray) -> ComplexArray:
    """Return ``K(origin + steps) - K(origin) - steps``."""
    # A large shape's linear term nearly cancels -steps: take it out in extended precision.
    large = shapes > max(5.0, 1000 / max(len(shapes), 1))
    if not np.count_nonzero(large):
        return _log_factors(shapes, distances, steps) - steps
    exponent = _log_factors(shapes[~large], distances[~large], steps)
    exponent += float((shapes[large] / distances[large]).sum() - 1) * steps
    inverse = (1 / distances[large]).astype(np.float64)
    for a, q in zip(*(in_blocks(v, len(steps)) for v in (shapes[large], inverse)), strict=True):
        exponent += a @ _curved_part(np.multiply.outer(q, steps))
    return exponent


def _log_factors(shapes: FloatArray, distances: WideArray, steps: ComplexArray) -> ComplexArray:
    """Return ``-sum_i shapes[i] * log(1 - steps / distances[i])``."""
    return log_factors(shapes, (1 / distances).astype(np.float64), steps)


def _curved_part(v: ComplexArray) -> ComplexArray:
    """Return ``-log(1 - v) - v`` to full relative accuracy."""
    w = v / (2 - v)  # -log(1 - v) = 2 artanh(w), whose series has converged by w**15 if |v| < 0.2
    series = v * w + 2 * w**3 * np.polyval(1 / np.arange(17.0, 2, -2), w * w)
    small = np.abs(v) < 0.2
    series[~small] = -np.log(1 - v[~small]) - v[~small]
    return series
