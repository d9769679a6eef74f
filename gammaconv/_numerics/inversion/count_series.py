"""The law with a given cgf, by a series over its number of claims where an inversion fails.

Claims that are a constant plus something put a kink at each multiple of the constant. Only
``x / constant`` of them fit below ``x``, so a finite series is exact there. Claims of nearly one
size leave troughs between its multiples, where only the nearest numbers of claims count.
"""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np
from scipy import special

from gammaconv._numerics.evaluator import Case, Evaluator
from gammaconv._numerics.inversion.cgf import ByCount, Cgf
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.law import Logs
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._numerics.mixed import Mixed, moved
from gammaconv._support.alerts import AccuracyWarning, collected, largest_error
from gammaconv._support.types import FloatArray

# Each claim adds its total shape to the order of the next kink. An inversion copes from this order.
_SMOOTH = 10
# The terms of a series, at most, and the series that may lie within each other.
_MOST_TERMS = 64
_MOST_DEPTH = 2
# A term below the sum by this logarithm ends a series.
_NEGLIGIBLE = 35.0


def law_of(cgf: Cgf, depth: int = _MOST_DEPTH) -> Evaluator:
    """Return the functions of the law with this cgf."""
    if gammas := cgf.gammas():
        return GammaSum(*gammas)
    by_count = cgf.by_count() if depth else None
    if by_count is None:
        return LineInversion(cgf)
    counts, shift, given = by_count
    if not counts.variance:
        return moved(law_of(given(counts.mean), depth), counts.mean * shift)
    return CountSeries(cgf, by_count, depth)


class CountSeries(LineInversion):
    """An inversion that knows the law given each number of claims."""

    def __init__(self, cgf: Cgf, by_count: ByCount, depth: int) -> None:
        super().__init__(cgf)
        self.counts, self.shift, given = by_count
        self.given = cache(lambda number: law_of(given(number), depth - 1))
        none = given(0)
        one = given(1)
        #: The mean without a claim, and what each claim adds to it.
        self.rest = none.mean
        self.size = one.mean - none.mean + self.shift
        #: The series serves for as long as fewer claims than this fit below a value.
        self.n_terms = 0
        if self.shift and (order := none.power_at_zero()) < _SMOOTH:
            claims = np.ceil((_SMOOTH - order) / max(one.power_at_zero() - order, 1e-9) - 1e-9)
            self.n_terms = 1 + int(min(claims, _MOST_TERMS, self.counts.most))

    @cached_property
    def _near(self) -> Mixed:
        """A law that is the same below the last kink: all larger counts stand at their mean."""
        numbers = np.arange(self.n_terms, dtype=np.float64)
        cases = [
            Case(self.given(number), np.array([number * self.shift]), np.array([log_weight]))
            for number, log_weight in zip(numbers, self.counts.log_pmf(numbers), strict=True)
            if log_weight > -np.inf
        ]
        if (log_more := self.counts.log_sf(numbers[-1])) > -np.inf:
            # E[N; N > n] = E N * P(others >= n)
            log_share = self.counts.others().log_sf(numbers[-1] - 1) - log_more
            mean = self.rest + self.size * self.counts.mean * np.exp(log_share)
            nothing = GammaSum(np.empty(0), np.empty(0))
            cases.append(Case(nothing, np.array([mean]), np.array([log_more])))
        return Mixed(cases)

    def kinks(self) -> FloatArray:
        return np.union1d(super().kinks(), self.shift * np.arange(1.0, self.n_terms + 1))

    def evaluate(self, x: FloatArray) -> Logs:
        def series(x: FloatArray) -> tuple[FloatArray, FloatArray]:
            log_odds = self._near.log_odds(x)
            with collected(AccuracyWarning):  # the slopes only guide a search
                log_tails = special.log_expit(log_odds) + special.log_expit(-log_odds)
                return log_odds, x * np.exp(self._near.logpdf(x) - log_tails)

        return self._by_range(series, super().evaluate, x)

    def _log_density(self, x: FloatArray) -> Logs:
        def series(x: FloatArray) -> tuple[FloatArray, FloatArray]:
            at_kink = np.isin(x, self.kinks())  # it may be infinite just after one
            return self._near.logpdf(np.where(at_kink, x * (1 - 1e-14), x)), np.full(len(x), np.nan)

        logs = self._by_range(series, super()._log_density, x)
        if len(poor := np.flatnonzero(logs.warned_errors)) and self.size < np.inf:
            values, warned_errors = self._log_density_of_nearest(x[poor])
            is_better = warned_errors < np.nan_to_num(logs.warned_errors[poor], nan=np.inf)
            logs.values[poor[is_better]] = values[is_better]
            logs.warned_errors[poor[is_better]] = warned_errors[is_better]
        return logs

    def inner_stop_loss(self, x: FloatArray, log_unit: FloatArray) -> FloatArray:
        result = np.empty(len(x))
        near = x < self.n_terms * self.shift
        if near.any():
            result[near] = self._near.stop_loss(x[near], log_unit[near])
        if not near.all():
            result[~near] = super().inner_stop_loss(x[~near], log_unit[~near])
        return result

    def _by_range(
        self,
        series: Callable[[FloatArray], tuple[FloatArray, FloatArray]],
        inversion: Callable[[FloatArray], Logs],
        x: FloatArray,
    ) -> Logs:
        rows = np.empty((3, len(x)))
        near = x < self.n_terms * self.shift
        if near.any():
            with collected(AccuracyWarning) as warnings:
                rows[:2, near] = series(x[near])
            rows[2, near] = largest_error(warnings)
        if not near.all():
            rows[:, ~near] = inversion(x[~near])
        return Logs(*rows)

    def _log_density_of_nearest(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return the log density and its errors, from the numbers of claims that add up near x."""
        total, log_warned_errors = np.full((2, len(x)), -np.inf)
        fewer = np.clip(np.floor((x - self.rest) / self.size), 0, self.counts.most - 1)
        for numbers, step in ((fewer, -1), (fewer + 1, 1)):
            todo = np.arange(len(x))
            for _ in range(_MOST_TERMS):
                terms = self.counts.log_pmf(numbers)
                for number in np.unique(numbers[terms > -np.inf]):
                    has_number = numbers == number
                    with collected(AccuracyWarning) as warnings:
                        terms[has_number] += self.given(number).logpdf(
                            x[todo[has_number]] - number * self.shift
                        )
                    log_errors = terms[has_number] + np.log(largest_error(warnings))
                    log_warned_errors[todo[has_number]] = np.fmax(
                        log_warned_errors[todo[has_number]], log_errors
                    )
                total[todo] = np.logaddexp(total[todo], terms)
                has_ended = (terms > -np.inf) & (terms < total[todo] - _NEGLIGIBLE)
                numbers = numbers + step
                goes_on = ~has_ended & (numbers >= 0) & (numbers <= self.counts.most)
                todo = todo[goes_on]
                numbers = numbers[goes_on]
            log_warned_errors[todo] = np.inf
        warned_errors = np.exp(np.minimum(log_warned_errors - total, 0.0))
        return total, np.where(warned_errors <= self.accuracy, 0.0, warned_errors)
