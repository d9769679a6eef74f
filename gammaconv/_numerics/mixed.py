"""The functions of a law that is one of several, each moved by some amounts."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import (
    HUGE,
    NEAR_MASS,
    TINY,
    Case,
    Evaluator,
    merged,
    onto_masses,
)
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.blocks import blocks
from gammaconv._support.types import FloatArray

# From a law and a vector of points to logarithms.
_Function = Callable[[Evaluator, FloatArray], FloatArray]
# From log-odds to the logs of the cdf and the sf.
_TAILS = special.log_expit, lambda log_odds: special.log_expit(-log_odds)
# From these log-odds on, a case whose tail underflows may count.
_REMOTE = 700.0


def moved(law: Evaluator, shift: float) -> Evaluator:
    """Return the functions of the law plus a constant."""
    return Mixed([Case(law, np.array([shift]), np.zeros(1))]) if shift else law


class Mixed(Evaluator):
    """Each function is a sum of positive terms, so it is as accurate as the cases are."""

    def __init__(self, cases: Sequence[Case]) -> None:
        self.cases = cases
        self.accuracy = max(law.accuracy for law, _, _ in cases)
        self.tolerance = max(law.tolerance for law, _, _ in cases)
        self.support = (
            min(law.support[0] + shifts.min() for law, shifts, _ in cases),
            max(law.support[1] + shifts.max() for law, shifts, _ in cases),
        )
        means = (
            law.mean if np.isinf(law.mean) else np.exp(logs) @ (law.mean + shifts)
            for law, shifts, logs in cases
        )
        self.mean = float(sum(means))

    def _log_means(self, x: FloatArray, function: _Function, *views: Callable) -> FloatArray:
        """Return the log of the mean over the cases, for each view of the function's values."""
        totals = np.full((len(views), len(x)), -np.inf)
        warned = []
        for law, shifts, log_weights in self.cases:
            for block in blocks(len(x), len(shifts)):
                points = law.less_loc(x[block, None], shifts)
                with collected(AccuracyWarning) as warnings:
                    values = function(law, points.ravel()).reshape(points.shape)
                terms = np.array([view(values) for view in views]) + log_weights
                totals[:, block] = np.logaddexp(
                    totals[:, block], np.logaddexp.reduce(terms, axis=2)
                )
                if warnings:
                    warned.append((law, block, points, terms))
        # A case's warning is about its smaller tail, and stands only where that counts.
        for law, block, points, terms in warned:
            smaller = terms.argmin(axis=0, keepdims=True)
            log_shares = np.take_along_axis(terms - totals[:, block, None], smaller, axis=0)[0]
            if (counts := log_shares > np.log(self.accuracy)).any():
                function(law, points[counts])
        return totals

    def likely_log_odds(self, x: FloatArray) -> FloatArray:
        return np.subtract(*self._log_means(x, lambda law, x: law.likely_log_odds(x), *_TAILS))

    def log_odds(self, x: FloatArray) -> FloatArray:
        result = self.likely_log_odds(x)
        is_inside = (x >= self.support[0]) & (x < self.support[1])
        if (remote := is_inside & (np.abs(result) > _REMOTE)).any():
            tails = self._log_means(x[remote], lambda law, x: law.log_odds(x), *_TAILS)
            result[remote] = np.subtract(*tails)
        return result

    def for_pieces(self) -> Evaluator:
        return Mixed([case._replace(law=case.law.for_pieces()) for case in self.cases])

    def without_remote(self, x: FloatArray) -> FloatArray:
        is_remote = np.ones(len(x), bool)
        for law, shifts, _ in self.cases:
            is_remote &= law.without_remote(x - shifts.max()) > min(law.support[1], HUGE)
        return np.where(is_remote, np.inf, x)

    def logpdf(self, x: FloatArray) -> FloatArray:
        return self._log_means(x, lambda law, x: law.logpdf(x), np.asarray)[0]

    def density(self, x: FloatArray) -> FloatArray:
        return np.exp(self._log_means(x, lambda law, x: law.density(x), np.log)[0])

    def stop_loss(self, x: FloatArray, log_unit: FloatArray | float = 0.0) -> FloatArray:
        if np.any(log_unit):
            (logs,) = self._log_means(x, lambda law, x: law.log_stop_loss(x), np.asarray)
        else:
            (logs,) = self._log_means(x, lambda law, x: law.stop_loss(x), np.log)
        return np.exp(logs - log_unit)

    def integrate_sf(self, low: FloatArray, width: FloatArray, log_unit: FloatArray) -> FloatArray:
        layers = np.zeros(len(low))
        for law, shifts, log_weights in self.cases:
            arguments = low[:, None] - shifts, width[:, None], log_unit[:, None] - log_weights
            each = law.layer_loss(*(part.ravel() for part in np.broadcast_arrays(*arguments)))
            layers += each.reshape(len(low), -1).sum(axis=1)
        return layers

    @cached_property
    def _masses(self) -> tuple[FloatArray, FloatArray]:
        positions = []
        logs = []
        for law, shifts, log_weights in self.cases:
            own_positions, own_logs = law.point_masses()
            positions.append(np.add.outer(shifts, own_positions).ravel())
            logs.append(np.add.outer(log_weights, own_logs).ravel())
        return merged(np.concatenate(positions), np.concatenate(logs))

    def point_masses(self) -> tuple[FloatArray, FloatArray]:
        return self._masses

    def log_mass(self, x: FloatArray) -> FloatArray:
        return self._log_means(x, lambda law, x: law.log_mass(x), np.asarray)[0]

    def less_loc(self, x: FloatArray, loc: FloatArray | float) -> FloatArray:
        return onto_masses(x, self._masses[0], loc)

    def kinks(self) -> FloatArray:
        each = [
            np.add.outer(shifts, np.append(law.kinks(), 0.0)).ravel()
            for law, shifts, _ in self.cases
        ]
        return np.unique(np.concatenate(each))

    def density_range(self) -> tuple[float, float] | None:
        has_density = any(law.density_range() for law, _, _ in self.cases)
        return super().density_range() if has_density else None

    def solve(self, log_odds: FloatArray) -> FloatArray:
        # The quantile lies between the least and the greatest of the cases' own.
        low = np.full(len(log_odds), np.inf)
        high = np.full(len(log_odds), -np.inf)
        ends = np.array([log_odds.min(), log_odds.max()]) if len(log_odds) > 100 else log_odds
        with collected(AccuracyWarning):
            for law, shifts, _ in self.cases:
                of_case = law.solve(ends)
                first, last = (
                    (of_case.min(), of_case.max()) if len(log_odds) > 100 else (of_case, of_case)
                )
                low = np.minimum(low, first + shifts.min())
                high = np.maximum(high, last + shifts.max())
            result = self._search(log_odds, np.maximum(low, -HUGE), np.minimum(high, HUGE))
            for law, shifts, _ in self.cases:  # a case may have masses that it does not list
                if len(shifts) == 1:
                    of_case = law.less_loc(result, shifts)
                    result = np.where(of_case == result - shifts, result, of_case + shifts)
        is_inside = np.abs(result) < HUGE
        is_smooth = is_inside & (self.log_mass(result) == -np.inf)
        self._check_roots(result[is_smooth], log_odds[is_smooth])
        return np.where(is_inside, result, np.sign(result) * np.inf)

    def _check_roots(self, x: FloatArray, target: FloatArray) -> None:
        """Warn unless the law passes each target at its ``x``, within the stated accuracy."""
        slack = self.accuracy * (1 + np.abs(target))
        is_off = np.abs(self.log_odds(x) - target) > slack  # this gives the cases' warnings too
        if not is_off.any():
            return
        # Where the law is steep, the nearest float may be far from the target.
        x = x[is_off]
        target = target[is_off]
        slack = slack[is_off]
        step = self.accuracy * np.abs(x) + TINY
        with collected(AccuracyWarning):
            before = self.log_odds(x - step)
            after = self.log_odds(x + step)
        if (is_missed := (before > target + slack) | (after < target - slack)).any():
            warn(f"the search for a quantile missed it, at {x[is_missed][0]:.6g}", AccuracyWarning)

    def _search(self, target: FloatArray, low: FloatArray, high: FloatArray) -> FloatArray:
        """Return the least values from ``low`` to ``high`` that reach the target log-odds."""
        from scipy.optimize import elementwise

        is_remote = np.abs(target).max() > _REMOTE

        def gap(x: FloatArray, target: FloatArray) -> FloatArray:
            odds = self.log_odds(x) if is_remote else self.likely_log_odds(x)
            return np.arcsinh(np.clip(odds, -HUGE, HUGE) - target)

        # First find the stretch between two point masses, where the law is continuous.
        masses = np.concatenate([[-np.inf], self._masses[0], [np.inf]])
        below = np.searchsorted(masses, low) - 1
        above = np.searchsorted(masses, high)
        while len(todo := np.flatnonzero(above - below > 1)):
            middle = (below[todo] + above[todo]) // 2
            reaches = gap(masses[middle], target[todo]) >= -self.tolerance
            above[todo[reaches]] = middle[reaches]
            below[todo[~reaches]] = middle[~reaches]
        low = np.maximum(low, masses[below])
        high = np.minimum(high, masses[above])
        short_of_high = np.maximum(high - NEAR_MASS * np.abs(high) - TINY, low)

        result = np.where(gap(low, target) >= 0, low, high)
        todo = np.flatnonzero((result > low) & (gap(short_of_high, target) > 0))
        # Then search in the logarithm of the size, since a quantile may be near 0 or vast.
        logs = elementwise.find_root(
            lambda u, target: gap(_from_signed_log(u), target),
            (_signed_log(low[todo]) - 1e-9, _signed_log(short_of_high[todo]) + 1e-9),
            args=(target[todo],),
            tolerances={"xatol": 1e-3, "xrtol": 0},
        )
        bracket = [
            np.clip(_from_signed_log(u), low[todo], short_of_high[todo]) for u in logs.bracket
        ]
        found = elementwise.find_root(gap, bracket, args=(target[todo],))
        # A search that closes in on an unlisted mass must end on its far side.
        roots = np.where(found.f_x < -self.accuracy, found.bracket[1], found.x)
        result[todo] = np.where(found.success, roots, _from_signed_log(logs.x))
        return result


def _signed_log(x: FloatArray) -> FloatArray:
    return np.sign(x) * (np.log(np.abs(x) + TINY) - np.log(TINY))


def _from_signed_log(u: FloatArray) -> FloatArray:
    return np.sign(u) * (np.exp(np.abs(u) + np.log(TINY)) - TINY)
