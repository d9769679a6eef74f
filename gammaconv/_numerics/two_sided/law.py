"""The law of ``A + S``, for independent ``A >= 0`` and ``S``, which has a density.

Each function of the sum at ``x`` is the mean of the same function of ``A`` at ``x - S``. Nothing
is subtracted, so both tails keep the relative accuracy of the parts, however heavy those are.

The integrand may be singular where ``A = 0`` and where ``S = 0``. So the integral runs along up to
three *arms*, each in the distance from one of those two points.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial
from typing import Literal, NamedTuple

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import HUGE, TINY, UNDERFLOW, Evaluator
from gammaconv._numerics.inversion.law import to_log_odds
from gammaconv._numerics.inversion.table import tabulated, tabulated_between
from gammaconv._numerics.pieces import Pieces
from gammaconv._numerics.two_sided.panels import LogSums, add_integrals
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.blocks import blocks
from gammaconv._support.types import FloatArray, IntArray

_Kind = Literal["cdf", "sf", "pdf", "stop_loss"]
_Functions = dict[str, Pieces]
# From values of S to logarithms, and the errors that were warned of.
_OfSigned = Callable[[FloatArray], tuple[FloatArray, FloatArray]]

# Panels end at the parts' quantiles with these log-odds, so that no narrow part is missed.
_CUTS = np.array([-30.0, -6, 0, 6, 30])
# They also end at these shares of |x|. Within the first, x plus a distance is all but x.
_SHARES = 2.0 ** np.array([-44, -24, -12, -6, -2])
# At x = 0, these shares of the size of S stand in for the first of those.
_DEPTHS = 10.0 ** -np.array([15, 30, 60, 120, 240])
# The promised relative error, unless a part promises less. A density from a grid has this many
# times the error of its probabilities.
_ACCURACY = 1e-9
_DENSITY_LOSS = 100
# The log-odds below which A is left out unless that shows: an inversion labours down there.
_REMOTE = -800.0
# Quantiles beyond this count as infinite.
_FARTHEST = HUGE / 1e10
# The nodes that a point takes while it is integrated.
_POINT_WIDTH = 1024


class _Arms(NamedTuple):
    """At a distance ``d`` along an arm, ``A = a + way * d`` and ``S = s - way * d``."""

    owners: IntArray  # the position of the arm's x
    a: FloatArray
    s: FloatArray
    way: FloatArray
    length: FloatArray

    @classmethod
    def of(cls, x: FloatArray) -> "_Arms":
        """Return the arms that cover ``A > 0`` for each ``x``."""
        zero = np.zeros(len(x))
        one = np.ones(len(x))
        endless = np.full(len(x), np.inf)
        up_from_zero = [zero, x, one, np.where(x < 0, np.inf, x / 2)]
        columns = np.hstack([up_from_zero, [x, zero, -one, x / 2], [x, zero, one, endless]])
        used = np.concatenate([x != 0, x > 0, x >= 0])
        return cls(np.tile(np.arange(len(x)), 3)[used], *columns[:, used])


class TwoSidedSum(Evaluator):
    """The law of a ``bounded`` one plus a ``signed`` one, as accurate as a compound law."""

    def __init__(self, bounded: Evaluator, signed: Evaluator) -> None:
        self.accuracy = accuracy = max(_ACCURACY, bounded.accuracy, signed.accuracy)
        self.bounded = bounded
        self.signed = signed
        self.tolerance = accuracy / 30
        self.accuracies = dict.fromkeys(("cdf", "sf", "stop_loss"), accuracy)
        self.accuracies["pdf"] = accuracy * _DENSITY_LOSS if accuracy > _ACCURACY else accuracy
        self.mean = bounded.mean + signed.mean
        self.support = (-np.inf, bounded.support[1] + signed.support[1])
        with collected(AccuracyWarning):
            of_bounded = bounded.solve(_CUTS)
            self.signed_cuts = signed.solve(_CUTS)
            remote = float(bounded.solve(np.array([_REMOTE]))[0])
        #: Neither tail has more than 3/4 of the probability beyond this.
        self.pivot = of_bounded[len(_CUTS) // 2] + self.signed_cuts[len(_CUTS) // 2]
        ends = np.append(bounded.kinks(), [remote, *bounded.support])
        self.bounded_cuts = np.union1d(of_bounded, ends)
        self.bounded_cuts = self.bounded_cuts[self.bounded_cuts < _FARTHEST]
        self.size = float(np.abs(self.signed_cuts).max())
        self.odds_at_zero = float(signed.log_odds(np.zeros(1))[0])

        size = float(np.clip(of_bounded[-2], TINY, self.size)) / 64
        breaks = np.append(bounded.point_masses()[0], ends)
        tabulate = partial(_pieces_of, bounded.for_pieces(), self.accuracies, size, breaks)
        self.whole = tabulate(0.0)
        self.likely = tabulate(remote) if remote > TINY else self.whole
        self.signed_density = self._on_both_sides(signed.logpdf)
        self.signed_cdf = self._on_both_sides(lambda s: special.log_expit(signed.log_odds(s)))
        self.signed_sf = self._on_both_sides(lambda s: special.log_expit(-signed.log_odds(s)))

    @cached_property
    def _above_underflow(self) -> "TwoSidedSum":
        """The same sum, less the lower tail of ``S`` where that underflows.

        A heavy tail of ``A`` leads far into it, where an inversion labours for nothing.
        """

        def near(function: _OfSigned) -> _OfSigned:
            def values(s: FloatArray) -> tuple[FloatArray, FloatArray]:
                logs = np.full(s.shape, -np.inf)
                warned = np.zeros(s.shape)
                is_near = self.signed.without_remote(s.ravel()).reshape(s.shape) > -np.inf
                logs[is_near], warned[is_near] = function(s[is_near])
                return logs, warned

            return values

        law = copy(self)
        law.signed_density = near(self.signed_density)
        law.signed_cdf = near(self.signed_cdf)
        return law

    def _on_both_sides(self, function: Callable[[FloatArray], FloatArray]) -> _OfSigned:
        """Return `Pieces` of a function of ``S``, for either sign. At 0, the left limit."""
        tolerance = max(1e-12, self.signed.accuracy / 10)
        pieces = partial(Pieces, tolerance=tolerance, size=self.size / 64, breaks=np.empty(0))
        left = pieces(lambda d: function(-d))
        right = pieces(function)

        def both(s: FloatArray) -> tuple[FloatArray, FloatArray]:
            values = np.empty(s.shape)
            warned = np.empty(s.shape)
            for side, is_on_side in ((left, s <= 0), (right, s > 0)):
                if is_on_side.any():
                    values[is_on_side], warned[is_on_side] = side(np.abs(s[is_on_side]))
            return values, warned

        return both

    def log_odds(self, x: FloatArray) -> FloatArray:
        return self._tabulated(self._log_odds, x, np.inf)

    def likely_log_odds(self, x: FloatArray) -> FloatArray:
        return self._tabulated(partial(self._log_odds, least=UNDERFLOW), x, np.inf)

    def logpdf(self, x: FloatArray) -> FloatArray:
        return self._tabulated(partial(self._logs, "pdf"), x, -np.inf)

    def density(self, x: FloatArray) -> FloatArray:
        return np.exp(self._tabulated(partial(self._logs, "pdf", least=UNDERFLOW), x, -np.inf))

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        if self.mean == np.inf:
            return np.select([x < np.inf, x == np.inf], [np.inf, 0.0], np.nan)
        least = UNDERFLOW + np.fmin.reduce(np.ravel(log_unit), initial=0.0)
        logs = self._tabulated(partial(self._logs, "stop_loss", least=least), x, -np.inf)
        return np.where(x == -np.inf, np.inf, np.exp(logs - log_unit))

    def kinks(self) -> FloatArray:
        return np.union1d(self.bounded.point_masses()[0], self.bounded.kinks())

    def density_range(self) -> tuple[float, float]:
        return max(self.size * 1e-200, TINY * 1e30), _FARTHEST

    def solve(self, log_odds: FloatArray) -> FloatArray:
        if len(log_odds) < 100 or self.kinks().any():
            return self._search(log_odds)
        with collected(AccuracyWarning):
            at_zero = self._log_odds(np.zeros(1), UNDERFLOW)[0]
        logs = tabulated(lambda odds: np.log(np.abs(self._search(odds))), log_odds, self.tolerance)
        return np.copysign(np.exp(logs), log_odds - at_zero)

    def _search(self, log_odds: FloatArray) -> FloatArray:
        from scipy.optimize import elementwise

        with collected(AccuracyWarning):
            # The sum is beyond a + s only if A is beyond a or S is beyond s.
            low = self._added_quantiles(np.floor(np.minimum(log_odds, 0)) - 2)
            high = self._added_quantiles(np.ceil(np.maximum(log_odds, 0)) + 2)
            least = UNDERFLOW - np.abs(log_odds[np.abs(log_odds) > 700]).max(initial=0)

            def gap(x: FloatArray, target: FloatArray) -> FloatArray:
                values = self._tabulated(partial(self._log_odds, least=least), x, np.inf)
                return np.arcsinh(np.clip(values, least, -least) - target)

            tolerances = {"fatol": self.tolerance / 30}
            found = elementwise.find_root(gap, (low, high), args=(log_odds,), tolerances=tolerances)
        beyond = (high == _FARTHEST) & (found.f_bracket[1] < 0)
        if not (found.success | beyond).all():
            warn("the search for a quantile did not settle", AccuracyWarning)
        self._log_odds(found.x[found.success], least)  # for its warnings
        return np.where(beyond, np.inf, found.x)

    def _added_quantiles(self, log_odds: FloatArray) -> FloatArray:
        distinct, places = np.unique(log_odds, return_inverse=True)
        sums = self.bounded.solve(distinct) + self.signed.solve(distinct)
        return np.minimum(sums, _FARTHEST)[places]

    def _tabulated(
        self, function: Callable[[FloatArray], FloatArray], x: FloatArray, at_infinity: float
    ) -> FloatArray:
        result = np.where(x > 0, at_infinity, np.where(x < 0, -np.inf, np.nan))
        finite = np.isfinite(x)
        result[finite] = tabulated_between(function, x[finite], self.tolerance, self.kinks)
        return result

    def _log_odds(self, x: FloatArray, least: float = -np.inf) -> FloatArray:
        result = np.empty(x.shape)
        lower = x < self.pivot
        result[lower] = to_log_odds(self._logs("cdf", x[lower], least))
        result[~lower] = -to_log_odds(self._logs("sf", x[~lower], least))
        return result

    def _logs(self, kind: _Kind, x: FloatArray, least: float = -np.inf) -> FloatArray:
        """Return a function's logarithms at finite ``x``, and warn of errors above ``least``."""
        logs = np.empty(len(x))
        law = self._above_underflow if least >= UNDERFLOW else self
        for block in blocks(len(x), _POINT_WIDTH):
            sums = law._integrate(kind, x[block], self.likely, least)
            if kind in ("cdf", "pdf") and self.likely is not self.whole:
                of_signed = law.signed_cdf if kind == "cdf" else law.signed_density
                left_out = _REMOTE + 10 + of_signed(np.minimum(x[block], self.signed_cuts[1]))[0]
                again = sums.feel(left_out, self.tolerance) & (left_out > least)
                if again.any():
                    deeper = law._integrate(kind, x[block][again], self.whole, least)
                    for column, better in zip(sums, deeper, strict=True):
                        column[again] = better
            logs[block] = sums.values
            poor = sums.are_poor(self.accuracies[kind])
            poor &= ~(np.maximum(sums.errors, sums.warned_errors) < least)
            if poor.any():
                warn(
                    "the sum with a law that has no lower bound may be less accurate than stated "
                    f"at {x[block][poor][0]:.6g} from loc",
                    AccuracyWarning,
                )
        return logs

    def _integrate(self, kind: _Kind, x: FloatArray, of_a: _Functions, least: float) -> LogSums:
        arms = _Arms.of(x)
        tolerance = self.accuracies[kind] / 30

        def integrand(rows: IntArray, distances: FloatArray) -> tuple[FloatArray, FloatArray]:
            steps = arms.way[rows, None] * distances
            weights, warned = self.signed_density(arms.s[rows, None] - steps)
            logs = np.zeros(weights.shape)
            used = weights > -np.inf
            logs[used], also_warned = of_a[kind]((arms.a[rows, None] + steps)[used])
            warned[used] += also_warned
            return weights + logs, _warned_errors(weights, logs, warned)

        sizes = np.abs(x[arms.owners])
        first = np.maximum(sizes * _SHARES[0], TINY)
        if not sizes.all():
            first[sizes == 0] = self._depth(kind)
        of_bounded = (self.bounded_cuts - arms.a[:, None]) * arms.way[:, None]
        of_signed = (arms.s[:, None] - self.signed_cuts) * arms.way[:, None]
        cuts = np.column_stack([first, np.outer(sizes, _SHARES), of_bounded, of_signed])
        sums = self._outside(kind, x).plus(arms.owners, self._starts(kind, arms, first, of_a))
        # An endless arm passes the bulk of S at once, and then grows while the rest may matter.
        endless = arms.length == np.inf
        start = first
        stop = np.where(endless, np.maximum(of_signed[:, 0], self.size + first), arms.length)
        while (stop > start).any():
            panels = np.sort(np.clip(np.column_stack([cuts, stop]), start[:, None], stop[:, None]))
            sums = add_integrals(sums, integrand, arms.owners, panels, tolerance)
            rest = self._rest(kind, (arms.a + stop)[endless], (arms.s - stop)[endless], of_a)
            matters = sums.at(arms.owners[endless]).feel(rest, tolerance / 10)
            endless[endless] = matters & (rest > least + np.log(tolerance))
            endless &= stop < HUGE / 4
            start = stop
            stop = np.where(endless, 2 * stop, stop)
        return sums

    def _outside(self, kind: _Kind, x: FloatArray) -> LogSums:
        """Return what no arm covers: the values ``S > x``, or in a density the masses of ``A``."""
        exact = np.full(len(x), -np.inf)
        logs = exact
        warned = np.zeros(len(x))
        if kind == "sf":
            logs, warned = self.signed_sf(x)
            logs[x == 0] = special.log_expit(-self.odds_at_zero)
            warned[x == 0] = 0.0
        elif kind == "stop_loss":
            log_sf = special.log_expit(-self.signed.log_odds(x))
            logs = np.logaddexp(np.log(self.bounded.mean) + log_sf, self.signed.log_stop_loss(x))
        elif kind == "pdf" and len((masses := self.bounded.point_masses())[0]):
            gaps = x[:, None] - masses[0]
            terms, also_warned = self.signed_density(gaps)
            if not gaps.all():
                terms[gaps == 0] = self.signed.logpdf(np.zeros(1))
                also_warned[gaps == 0] = 0.0
            terms += masses[1]
            terms[(x[:, None] != 0) & (masses[0] == 0)] = -np.inf  # it starts an arm
            warned_errors = np.logaddexp.reduce(_warned_errors(terms, 0.0, also_warned), axis=1)
            return LogSums(np.logaddexp.reduce(terms, axis=1), exact, warned_errors)
        return LogSums(logs, exact, _warned_errors(logs, 0.0, warned))

    def _starts(self, kind: _Kind, arms: _Arms, first: FloatArray, of_a: _Functions) -> LogSums:
        """Return the integrals up to the ``first`` distances.

        One factor is constant there, and the other may hold much probability if a shape is tiny.
        """
        function = of_a[kind]
        steps = arms.way * first
        logs, warned = function(arms.a + steps)
        density, also_warned = self.signed_density(arms.s - steps)
        weights = density + np.log(first)
        from_zero = arms.s != 0
        if kind == "pdf":
            logs[from_zero], warned[from_zero] = of_a["cdf"](first[from_zero])
            weights = density
        if not from_zero.all():
            weights[~from_zero] = self._log_mass_to(-steps[~from_zero])
        errors = np.full(len(first), -np.inf)
        if (both := (arms.a == 0) & (arms.s == 0)).any():  # at x = 0, neither need be constant
            change = np.abs(np.expm1(function(np.zeros(1))[0] - logs[both]))
            errors[both] = np.log(np.fmin(change, 1.0))
        warned_errors = _warned_errors(weights, logs, warned + also_warned)
        return LogSums(weights + logs, weights + logs + errors, warned_errors)

    def _log_mass_to(self, s: FloatArray) -> FloatArray:
        """Return the log of the probability that ``S`` lies between 0 and a small ``s``."""
        log_tail = special.log_expit(-abs(self.odds_at_zero))
        logs = (self.signed_cdf if self.odds_at_zero < 0 else self.signed_sf)(s)[0]
        if log_tail == -np.inf:
            return logs
        share = np.abs(np.expm1(logs - log_tail))
        # That difference has few digits unless the density is singular. A power of s has them all.
        here, nearer = self.signed_density(np.array([s, s / 2]))[0]
        as_power = here + np.log(np.abs(s) / (1 + (here - nearer) / np.log(2)))
        agrees = np.abs(np.exp(as_power - log_tail) - share) < 1e-11
        return np.where(agrees, as_power, log_tail + np.log(share))

    def _depth(self, kind: _Kind) -> float:
        """Return the first distance for ``x = 0``: one within which ``S`` hardly ever lies."""
        depths = np.maximum(self.size * _DEPTHS, TINY * 1e10)
        negligible = special.log_expit(self.odds_at_zero) + np.log(self.tolerance / 100)
        enough = (self._log_mass_to(-depths) < negligible) & (kind != "pdf")
        return float(depths[enough].max(initial=depths[-1]))

    def _rest(self, kind: _Kind, a: FloatArray, s: FloatArray, of_a: _Functions) -> FloatArray:
        """Return the log of a bound on the integral over ``A > a``, for ``s`` far in its tail."""
        if kind == "pdf":
            return of_a["sf"](a)[0] + self.signed_density(s)[0]
        return self.signed_cdf(s)[0] + (0.0 if kind == "cdf" else of_a[kind](a)[0])


def _pieces_of(
    law: Evaluator, accuracy: dict[str, float], size: float, breaks: FloatArray, floor: float
) -> _Functions:
    """Return the logs of the functions of a law that is taken never to lie below ``floor``."""

    def logs(kind: str, a: FloatArray) -> FloatArray:
        below = {"cdf": -np.inf, "sf": 0.0, "pdf": -np.inf, "stop_loss": np.log(law.mean - a)}
        result = np.full(len(a), below[kind])
        above = a >= floor
        if above.any():
            result[above] = functions[kind](a[above])
        return result

    functions: dict[str, Callable[[FloatArray], FloatArray]] = {
        "cdf": lambda a: special.log_expit(law.log_odds(a)),
        "sf": lambda a: special.log_expit(-law.log_odds(a)),
        "pdf": law.logpdf,
        "stop_loss": law.log_stop_loss,
    }
    return {k: Pieces(partial(logs, k), accuracy[k] / 10, size, breaks) for k in functions}


def _warned_errors(weights: FloatArray, logs: FloatArray | float, errors: FloatArray) -> FloatArray:
    """Return the logs of the terms' errors. Of a term that underflows, only that much is known."""
    return np.where(errors > 0, weights + np.maximum(logs, _REMOTE) + np.log(errors), -np.inf)
