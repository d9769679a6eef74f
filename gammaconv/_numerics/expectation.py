"""Expectations under any one-dimensional law, by quadrature in ``log |x|`` between quantiles."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import TINY, Evaluator, onto_masses
from gammaconv._numerics.weights import Weight
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.types import FloatArray

# Cuts at these tail probabilities show the quadrature where the law is, however narrow or wide.
_TAILS = np.array([1e-300, 1e-100, 1e-30, 1e-10, 1e-3, 0.2])
# The relative error asked of the quadrature.
_TOLERANCE = 1e-10
# The ratio between the three smallest points, from which the integrand is continued towards 0.
_STEP = 1e5
# Pieces that add less than this share of the whole need no digits of their own.
_NEGLIGIBLE = 1e-12

# A function of x and of the log density there.
_Function = Callable[[float, float], float]


def expect(
    law: Evaluator,
    loc: float,
    func: Callable[..., Any],
    ends: tuple[float, float],
    conditional: bool,
    *,
    args: Any = (),
    points: Any = None,
    weight: str | None = None,
    wvar: Any = None,
    complex_func: bool = False,
    full_output: Any = 0,
    wopts: Any = None,
    **options: Any,
) -> Any:
    """Return the mean of ``func(loc + Y)`` over ``Y`` between the ``ends``, or given that event.

    The keywords are those of ``quad``. As in scipy's own ``expect``, ``full_output`` changes
    nothing, and ``wopts``, which only saves work on one interval, is not needed.
    """
    for unknown in sorted(set(options) - {"epsabs", "epsrel", "limit", "maxp1", "limlst"}):
        raise TypeError(f"expect got the keyword {unknown!r}, which scipy.integrate.quad lacks")
    args = args if isinstance(args, tuple) else (args,)
    low, high = ends
    cuts = checks.real_array([] if points is None else points, "points").ravel() - loc
    Weight(weight, wvar, loc, ends, law.support)  # for its errors
    positions = law.point_masses()[0]
    inside = (low <= positions) & (positions <= high)
    if law.support[0] == law.support[1] and conditional and not inside.any():
        return np.float64(np.nan)
    with np.errstate(all="ignore"):
        log_unit = _log_mass(law, low, high) if conditional else 0.0
    if log_unit == -np.inf:
        raise ValueError("the law gives no probability to the range from lb to ub")

    def mean(function: Callable[[float], float], weight: str | None) -> float:
        total = 0.0
        for case, shift, log_weight in _cases(law):
            start, stop = onto_masses(np.array(ends), case.point_masses()[0], shift).tolist()
            support = law.support[0] - shift, law.support[1] - shift
            factor = Weight(weight, wvar, loc + shift, (start, stop), support)
            moved = partial(_moved, function, shift)
            quadrature = _Quadrature(case, moved, factor, log_unit - log_weight, options)
            total += quadrature.integrate(start, stop, cuts - shift)
            total += quadrature.of_masses(start, stop)
        return total

    def at(x: float) -> Any:
        return func(loc + x, *args)

    value: Any = mean(lambda x: np.real(at(x)) if complex_func else at(x), weight)
    if complex_func:
        value = value + 1j * mean(lambda x: np.imag(at(x)), weight)
    if conditional and high < np.inf:  # log_unit is a difference, and rough for a narrow range
        value /= mean(lambda x: 1.0, None)
    return np.complex128(value) if complex_func else np.float64(value)


def entropy(law: Evaluator) -> float:
    """Return ``-E log pdf(Y)``."""
    if not law.is_continuous():
        return -np.inf
    if law.cases:
        return -expect(law, 0.0, partial(_log_density, law), (-np.inf, np.inf), False)
    quadrature = _Quadrature(law, lambda _, log_density: log_density, Weight(), 0.0, {})
    return -quadrature.integrate(-np.inf, np.inf, np.empty(0))


def _cases(law: Evaluator) -> Iterator[tuple[Evaluator, float, float]]:
    """Yield laws that are singular only at 0, their shifts and log weights: a mixture's, or one."""
    if not law.cases:
        yield law, 0.0, 0.0
    for case, shifts, log_weights in law.cases:
        for shift, log_weight in zip(shifts, log_weights, strict=True):
            for inner, own_shift, own_log_weight in _cases(case):
                yield inner, shift + own_shift, log_weight + own_log_weight


def _moved(function: Callable[[float], float], shift: float, x: float, log_density: float) -> float:
    return function(x + shift)


def _log_density(law: Evaluator, x: float) -> float:
    with np.errstate(all="ignore"):
        value = float(law.logpdf(np.array([x]))[0])
        if value == np.inf:  # a point mass is counted apart, so take the density beside it
            value = float(law.logpdf(np.array([x * (1 - 1e-13) if x else TINY]))[0])
    return value


def _log_mass(law: Evaluator, low: float, high: float) -> float:
    """Return ``log P(low <= Y <= high)``, from the tail that loses the fewest digits."""
    odds = law.log_odds(np.array([low, high]))
    smaller, larger = special.log_expit(-odds[::-1] if odds[0] > 0 else odds)
    log_mass = larger + np.log(-np.expm1(smaller - larger)) if smaller < larger else -np.inf
    return float(np.logaddexp(log_mass, law.log_mass(np.array([low]))[0]))


class _Quadrature:
    """Integrates ``func(x, log pdf) * weight(x) * pdf / exp(log_unit)``."""

    def __init__(
        self,
        law: Evaluator,
        func: _Function,
        weight: Weight,
        log_unit: float,
        options: dict[str, Any],
    ) -> None:
        self.law = law
        self.func = func
        self.weight = weight
        self.log_unit = log_unit
        tolerance = max(_TOLERANCE, 30 * law.tolerance)
        self.options = {"epsabs": 0.0, "epsrel": tolerance, "limit": 200} | options
        self.total = self.size = self.error_bound = 0.0

    def integrate(self, low: float, high: float, points: FloatArray) -> float:
        """Return the integral from ``low`` to ``high``, where ``func`` may jump at ``points``."""
        with np.errstate(all="ignore"):
            reach = self.law.density_range()
        low = max(low, self.law.support[0])
        high = min(high, self.law.support[1])
        if reach is None or low >= high:
            return 0.0
        ranges = [(low, high)]
        points = np.append(points, self.law.kinks())
        if low < self.weight.pole < high:
            ranges = self._principal_value(low, high, points)
        for start, stop in ranges:
            if stop > 0:
                self._side(1, max(start, 0), stop, reach, points)
            if start < 0:
                self._side(-1, max(-stop, 0), -start, reach, -points)
        if not self.error_bound <= 10 * self.options["epsrel"] * self.size:
            warn(
                "the expectation may be inaccurate or infinite: part of it lies where x or the "
                "density is too small for a float",
                AccuracyWarning,
            )
        return self.total

    def of_masses(self, low: float, high: float) -> float:
        """Return the sum over the point masses from ``low`` to ``high``."""
        positions, log_masses = self.law.point_masses()
        inside = (low <= positions) & (positions <= high)
        values = [self.func(x, np.inf) * self.weight(x) for x in positions[inside]]
        with np.errstate(under="ignore"):
            return np.dot(np.exp(log_masses[inside] - self.log_unit), values)

    def _unweighted(self, x: float, log_stretch: float = 0.0) -> float:
        log_density = _log_density(self.law, x)
        density = np.exp(log_density + log_stretch - self.log_unit)
        return self.func(x, log_density) * density if density else 0.0

    def _add(self, integrand: Callable[[float], float], a: float, b: float, **weight: Any) -> None:
        from scipy import integrate

        tolerance = {"epsabs": max(self.options["epsabs"], _NEGLIGIBLE * self.size)}
        part = integrate.quad(integrand, a, b, **(self.options | tolerance | weight))[0]
        self.total, self.size = self.total + part, self.size + abs(part)

    def _principal_value(
        self, low: float, high: float, points: FloatArray
    ) -> list[tuple[float, float]]:
        """Integrate over a smooth stretch around the weight's pole; return the ranges left."""
        pole = self.weight.pole
        with np.errstate(all="ignore"):
            quantiles = self.law.solve(np.array([-1.0, 1.0]))
        gaps = np.abs([*(np.array([low, high, 0.0, *points]) - pole), np.ptp(quantiles)])
        radius = gaps[gaps > 0].min() / 2
        # Folded about the pole, the two infinite halves cancel.
        self.size += abs(self._unweighted(pole + radius))
        self._add(
            lambda gap: (self._unweighted(pole + gap) - self._unweighted(pole - gap)) / gap,
            0,
            radius,
        )
        return [(low, pole - radius), (pole + radius, high)]

    def _side(
        self, sign: int, low: float, high: float, reach: tuple[float, float], points: FloatArray
    ) -> None:
        """Integrate over the ``x`` of this sign, with ``low <= |x| <= high``."""
        law = self.law
        weight = self.weight
        start = low if low > 0 else min(reach[0], high)
        stop = max(start, min(high, reach[1]))
        with np.errstate(all="ignore"):
            # The tails are those of the range, which may itself lie far out in one of the law's.
            ends = sign * self._log_odds(sign * np.array([start, stop if high < np.inf else high]))
            logs = np.log(_TAILS)
            odds = np.concatenate([min(ends[1], 0) + logs, max(ends[0], 0) - logs])
            cuts = np.clip(self._quantiles(sign, odds, start, stop), start, stop)
        first = cuts.min()
        last = cuts.max()
        marks = np.append(points, weight.wave_length)
        cuts = np.union1d(cuts, marks[(first < marks) & (marks < last)])
        cuts = cuts[np.diff(cuts, prepend=0) > 1e-14 * cuts]  # some differ only by rounding
        typical = sign * law.mean if 0 < sign * law.mean < np.inf else np.median(cuts)
        centre = float(np.clip(typical, first, last))

        def integrand(log_x: float) -> float:
            root = np.exp(log_x / 2)  # the law may span more than the floats do on one side of 1
            x = centre * root * root
            value = self._unweighted(sign * x, np.log(x))
            return value * weight(sign * x) if value else 0.0

        def in_logs(x: float) -> float:
            difference = np.log(x) - np.log(centre)
            return float(np.log(x / centre) if abs(difference) < 700 else difference)

        # From the middle outwards, so that the tails need be right only beside the whole.
        for a, b in sorted(pairwise(cuts), key=lambda ends: min(abs(in_logs(x)) for x in ends)):
            if a < weight.wave_length:
                self._add(integrand, in_logs(a), in_logs(b))
                continue
            for piece in _decades(a, b):
                lower, upper = sorted(weight.loc + sign * np.array(piece))
                self._add(lambda y: self._unweighted(y - weight.loc), lower, upper, **weight.waves)
        # What the outermost cuts leave out matters only if func grows as fast as the density falls.
        left_out = [
            x for x, is_end in ((first, first <= start), (last, last >= high)) if not is_end
        ]
        self.error_bound += sum(abs(integrand(in_logs(x))) for x in left_out)
        if low < start == first:
            self._near_zero(sign * start)

    def _log_odds(self, x: FloatArray) -> FloatArray:
        """Return log-odds that only place the cuts, and so need not be accurate."""
        with collected(AccuracyWarning):
            return self.law.log_odds(x)

    def _quantiles(self, sign: int, odds: FloatArray, start: float, stop: float) -> FloatArray:
        """Return the quantiles of ``sign * Y``, without solving for those outside the range."""
        least, most = sign * self._log_odds(sign * np.array([start, np.inf]))
        cuts = np.where(odds <= least, start, stop)
        inside = (least < odds) & (odds < most)
        cuts[inside] = sign * self.law.solve(sign * odds[inside])
        return cuts

    def _near_zero(self, start: float) -> None:
        """Add the part between 0 and ``start``, where tiny shapes put real mass."""
        with np.errstate(all="ignore"):
            log_mass, power = self.law.near_zero(start)
            mass = np.exp(log_mass - self.log_unit)
        if not mass:
            return
        # There, log(start / Y) is exponential with the rate power, which settles any function that
        # is linear in log x. A steep law needs only short steps.
        step = _STEP ** min(1.0, 1 / power)
        points = start / step ** np.arange(3)
        f0, f1, f2 = (
            float(self.func(x, _log_density(self.law, x)) * self.weight(x)) for x in points
        )
        steps = 1 / power / np.log(step)
        part = mass * (f0 + (f1 - f0) * steps)
        self.total, self.size = self.total + part, self.size + abs(part)
        self.error_bound += mass * abs(f0 - 2 * f1 + f2) * steps


def _decades(low: float, high: float) -> Iterator[tuple[float, float]]:
    return pairwise(np.geomspace(low, high, 2 + int(np.log10(high) - np.log10(low))))
