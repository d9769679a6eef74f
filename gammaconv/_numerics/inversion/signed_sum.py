"""A sum of Gammas of either sign, central or not, and a normal term: its functions.

Each point gets the integral of the tail that it lies in. Where that loses digits, it gets the
further `_ATTEMPTS` in turn. Points next to 0 are left to `NearZero`.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import TINY, Evaluator
from gammaconv._numerics.inversion.contour import Integral, WideArray
from gammaconv._numerics.inversion.gamma_sum import ACCURACY, weak_layers
from gammaconv._numerics.inversion.law import Logs, PositiveQuantiles, to_log_odds, warn_of
from gammaconv._numerics.inversion.near_zero import FLAT, NearZero
from gammaconv._numerics.inversion.signed_contour import SignedAtoms, SignedContour, invert_upper
from gammaconv._numerics.inversion.table import tabulated
from gammaconv._support.types import FloatArray

# Fewer quantiles than this are found one by one.
_CROWD = 100
# A point with larger log-odds than this is far from where quantiles crowd.
_REMOTE = 20.0
# A Gamma variable with this shape is 0 but for a probability that no result can show.
_LEAST_SHAPE = 1e-280


class _Attempt(NamedTuple):
    other_tail: bool  # integrate the larger tail: the mean may be far from the median
    layers: bool  # peel off the weak atoms, as `GammaSum` does
    band: float  # the standard deviations that one path serves
    wide: bool  # work in extended precision


_ATTEMPTS = (
    _Attempt(other_tail=False, layers=False, band=2.5, wide=False),
    _Attempt(other_tail=False, layers=True, band=1.5, wide=False),
    _Attempt(other_tail=True, layers=True, band=1.5, wide=False),
    _Attempt(other_tail=False, layers=True, band=0.0, wide=True),
    _Attempt(other_tail=True, layers=True, band=0.0, wide=True),
)


class SignedSum(Evaluator):
    """The law of ``sd * Z + sum_i scales[i] * Gamma(shapes[i] + Poisson(counts[i]))``.

    It must not be constant. Callers silence NumPy's warnings.
    """

    accuracy = ACCURACY
    tolerance = ACCURACY / 10

    def __init__(
        self, shapes: FloatArray, scales: FloatArray, counts: FloatArray, sd: float
    ) -> None:
        order = (-scales).argsort()
        has_density = sd or shapes[scales != 0].any()
        #: ``log P(Y = 0)``: every term may be without a shape and without a count.
        self.log_mass_at_zero = -np.inf if has_density else -float(counts[scales != 0].sum())
        shapes = np.where((shapes == 0) & (counts > 0), _LEAST_SHAPE, shapes)
        #: The atoms that are not null, as positions among those given.
        self.atoms = order[(shapes[order] > 0) & (scales[order] != 0)]
        self.shapes = shapes[self.atoms]
        self.scales = scales[self.atoms]
        terms = SignedAtoms(self.shapes, self.scales, counts[self.atoms], sd)
        #: The terms of ``Y`` and of ``-Y``.
        self.terms = {1: terms, -1: terms.mirrored()}
        self.layer_ends = {
            sign: weak_layers((side.shapes + side.counts)[side.scales > 0])
            for sign, side in self.terms.items()
        }
        low, high = (np.inf if self.terms[sign].can_be_positive() else 0.0 for sign in (-1, 1))
        self.support = (0.0 - low, high)
        self.mean = float(terms.mean())
        self.mass = float(self.shapes.sum())
        # Weak atoms move the mean, but hardly the median.
        n_up, n_down = (max(self.layer_ends[sign], default=0) for sign in (1, -1))
        self.pivot = -terms.without(n_up).mirrored().without(n_down).mean()
        self.zero = NearZero(terms)

    def log_odds(self, x: FloatArray) -> FloatArray:
        if self.log_mass_at_zero > -np.inf:  # the least shapes spread it to both sides of 0
            x = np.where(x == 0, TINY, x)
        return self._tabulated(lambda x: self.evaluate(x, 1), x, (-np.inf, np.inf))

    def logpdf(self, x: FloatArray) -> FloatArray:
        is_mass = (x == 0) & (self.log_mass_at_zero > -np.inf)
        x = np.where(is_mass, np.inf, x)
        logs = self._tabulated(lambda x: self.evaluate(x, 0), x, (-np.inf, -np.inf))
        return np.where(is_mass, np.inf, logs)

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        if self.log_mass_at_zero == -np.inf:
            return super().point_masses()
        return np.zeros(1), np.array([self.log_mass_at_zero])

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        # E (Y - x)+ = E (x - Y)+ + mean - x
        log_smaller = self._tabulated(lambda x: self.evaluate(x, 2), x, (-np.inf, -np.inf))
        shortfall = np.maximum(self.terms[1].mean() - x, 0).astype(np.float64)
        return np.exp(log_smaller - log_unit) + np.where(shortfall, shortfall / np.exp(log_unit), 0)

    def solve(self, log_odds: FloatArray) -> FloatArray:
        upper, lower = self._halves
        return upper.solve(log_odds) - lower.solve(-log_odds)

    def quantile(self, p: FloatArray, upper: bool) -> FloatArray:
        odds = 1 - p  # in place, this is several times as fast as scipy's logit
        log_odds = np.log(np.divide(p, odds, out=odds), out=odds)
        return self.at_log_odds(-log_odds if upper else log_odds)

    def at_log_odds(self, log_odds: FloatArray) -> FloatArray:
        finite = np.isfinite(log_odds)
        if np.count_nonzero(finite) < _CROWD:
            return super().at_log_odds(log_odds)
        # A table's cells shrink towards 0. Put that where the quantile's logarithm is singular.
        at_zero = self._halves[0].log_odds_at_zero
        origin = at_zero if abs(at_zero) < _REMOTE else 0.0
        distances = log_odds - origin
        others = np.flatnonzero(~finite)
        distances[others] = 1.0
        logs = tabulated(lambda d: np.log(np.abs(self.solve(origin + d))), distances, ACCURACY)
        result = np.copysign(np.exp(logs, out=logs), log_odds - at_zero, out=logs)
        result[others] = super().at_log_odds(log_odds[others])
        return result

    def near_zero(self, x: float) -> tuple[float, float]:
        sign = 1 if x > 0 else -1
        if self.terms[1].sd or self.mass > FLAT:
            return super().near_zero(x)
        return self.zero.log_mass_within(sign, np.log(abs(x))), self.mass

    @cached_property
    def _halves(self) -> tuple["_PositivePart", "_PositivePart"]:
        at_zero = self.evaluate(np.zeros(1), 1).values[0]
        return _PositivePart(self, 1, at_zero), _PositivePart(self, -1, -at_zero)

    def _tabulated(
        self, evaluate: Callable[[FloatArray], Logs], x: FloatArray, ends: tuple[float, float]
    ) -> FloatArray:
        """Return the values for any ``x``, with the ``ends`` at the two infinities."""

        def values(x: FloatArray) -> FloatArray:
            logs = evaluate(x)
            warn_of(x, logs.warned_errors)
            return logs.values

        finite = np.isfinite(x)
        if finite.all():
            return tabulated(values, x, self.tolerance)
        result = np.select([x < 0, x > 0], ends, np.nan)
        result[finite] = tabulated(values, x[finite], self.tolerance)
        return result

    def evaluate(self, x: FloatArray, power: int) -> Logs:
        """Return the log density, the log-odds or the log of the smaller stop-loss, at finite x."""
        rows = np.zeros((3, len(x)))
        outside = (x < self.support[0]) | (x > self.support[1])
        rows[0] = np.copysign(np.inf, x) if power == 1 else -np.inf
        near = ~outside & (np.abs(x) < self.zero.radius)
        if (regular := ~outside & ~near).any():
            rows[:, regular] = self._integrate(x[regular].astype(np.longdouble), power)
        if near.any():
            rows[:, near] = self.zero.evaluate(x[near], power, self._integrate)
        return Logs(*rows)

    def _integrate(self, x: WideArray, power: int) -> FloatArray:
        """Return the rows of `evaluate`, each from the first attempt that is accurate."""
        order = x.argsort()
        rows = np.full((3, len(x)), np.nan)
        x = x[order]
        rows[2] = np.inf
        above = x >= (self.terms[1].mean() if power == 2 else self.pivot)
        for attempt in _ATTEMPTS:
            if attempt.other_tail and power == 2:
                continue
            for sign in (1, -1):
                takes_upper_tail = ~above if attempt.other_tail else above
                is_on_side = takes_upper_tail if sign > 0 else ~takes_upper_tail
                todo = np.flatnonzero(is_on_side & (rows[2] > 0))[::sign]
                if len(todo):
                    found = self._tail(sign, x[todo], power, attempt)
                    better = found[2] <= rows[2, todo]
                    rows[:, todo[better]] = found[:, better]
            if not rows[2].any():
                break
        return rows[:, order.argsort()]

    def _tail(self, sign: int, x: WideArray, power: int, attempt: _Attempt) -> FloatArray:
        """Return the rows of `evaluate` from the upper tail of ``sign * Y``."""
        terms = self.terms[sign]
        starts = [0, *self.layer_ends[sign]] if attempt.layers else [0]
        parts = [
            invert_upper(
                terms.without(start), sign * x, power, stop - start, attempt.band, attempt.wide
            )
            for start, stop in pairwise([*starts, starts[-1]])
        ]
        log_scale, value, slope, error = reduce(Integral.plus, parts)
        vanishes = log_scale == -np.inf
        logs = np.where(vanishes, -np.inf, log_scale + np.log(value))
        slopes = -slope / value
        errors = error / value
        if power == 1:
            rest = -np.expm1(logs)
            logs = -sign * to_log_odds(logs)
            slopes = -sign * slopes / rest
            errors = errors / rest
        errors[~(errors >= 0) | ~np.isfinite(logs)] = np.inf
        sound = (errors < ACCURACY * np.maximum(1, np.abs(logs))) | vanishes
        return np.array([logs, slopes, np.where(sound, 0.0, errors)])

    def size_biased(self, x: float, power: int) -> FloatArray:
        """Return ``E[U_i | Y = x] / shapes[i]`` (power 0), or given ``Y > x``, without counts."""
        # This is the pdf, or the sf, with 1 added to shape i, over the law's own.
        at = np.array([x])
        terms = self.terms[1]

        def log_function(law: SignedSum) -> float:
            return float((special.log_expit(-law.log_odds(at)) if power else law.logpdf(at))[0])

        def one_by_one(scales: FloatArray) -> FloatArray:
            shapes = np.append(self.shapes, 1.0)
            counts = np.append(terms.counts, 0.0)
            laws = (SignedSum(shapes, np.append(self.scales, s), counts, terms.sd) for s in scales)
            return np.array([log_function(law) for law in laws])

        ratios = np.zeros(len(self.shapes))
        is_inaccurate = np.ones(len(self.shapes), bool)
        if x >= self.support[1]:
            return ratios
        log_own = log_function(self)
        if abs(x) >= self.zero.radius:
            sign = 1 if x >= self.pivot and (x < 0 or self.support[1]) else -1
            point = sign * at.astype(np.longdouble)
            contour = SignedContour(self.terms[sign], point, power, 0, 0.0, False)
            unit = float(np.exp(contour.log_scale - log_own))
            ratios, errors = (unit * part[::sign] for part in contour.size_biased())
            if power and sign < 0:
                ratios = np.exp(-log_own) - ratios
            is_inaccurate = ~(errors < 10 * ACCURACY * ratios)  # weak atoms need their layers
        if is_inaccurate.any():
            logs = tabulated(one_by_one, self.scales[is_inaccurate], ACCURACY)
            ratios[is_inaccurate] = np.exp(logs - log_own)
        return ratios


class _PositivePart(PositiveQuantiles):
    """The law of ``max(sign * Y, 0)``, whose quantiles are found to relative accuracy."""

    def __init__(self, whole: SignedSum, sign: int, log_odds_at_zero: float) -> None:
        self.whole = whole
        self.sign = sign
        self.log_odds_at_zero = log_odds_at_zero
        self.accuracy = whole.accuracy

    def evaluate(self, x: FloatArray) -> Logs:
        values, slopes, warned_errors = self.whole.evaluate(self.sign * x, 1)
        return Logs(self.sign * values, self.sign * slopes, warned_errors)

    def newton_step(self, target: FloatArray, value: FloatArray, slope: FloatArray) -> FloatArray:
        # Next to 0, the log-odds rises as a power of x.
        rise = value - self.log_odds_at_zero
        gap = target - value
        return np.where((rise > 0) & (rise < 1), rise * np.log1p(gap / rise), gap) / slope

    def bracket(self, log_odds: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        terms = self.whole.terms[self.sign]
        mean = float(terms.mean())
        deviation = float(terms.deviation())
        low = np.maximum(mean - deviation * np.exp(-log_odds / 2), 0)  # Cantelli's inequality
        # Chernoff's bound at t = 1 / (2 unit), where K(t) <= mean t + (deviation t)**2.
        unit = max(deviation, terms.scales.max(initial=0))
        log_tail = special.log_expit(-log_odds)
        high = max(mean, 0) + unit * (1 - 2 * log_tail)
        # The guess is a normal law's quantile: one with the same mass below 0, if that is near.
        if abs(self.log_odds_at_zero) < _REMOTE:
            mean = deviation * special.ndtri(special.expit(-self.log_odds_at_zero))
        guess = mean - deviation * special.ndtri_exp(log_tail)
        return low, np.clip(np.where(guess > 0, guess, deviation), low, high), high
