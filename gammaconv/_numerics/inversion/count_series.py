"""A random number of claims that are each a constant plus a sum of Gammas.

The density has a kink at each multiple of the constant, which an inversion cannot resolve. But only
``x / constant`` claims fit below ``x``, so a finite series over their number is exact there.
"""

from collections.abc import Callable, Iterator
from functools import cache

import numpy as np
from scipy import special

from gammaconv._numerics.inversion.composite import CompoundCgf
from gammaconv._numerics.inversion.gamma_sum import GammaSum
from gammaconv._numerics.inversion.law import Logs
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._support.types import BoolArray, FloatArray, IntArray

# Each claim adds its total shape to the order of the next kink. An inversion copes from this order.
_SMOOTH = 10
# The terms of a series, at most.
_MOST_CLAIMS = 64


class CountSeries(LineInversion):
    """The law with this cgf, whose claims less their shift have the law ``claim``."""

    cgf: CompoundCgf

    def __init__(self, cgf: CompoundCgf, claim: GammaSum) -> None:
        super().__init__(cgf)
        self.sum_of = cache(lambda number: GammaSum(number * claim.shapes, claim.scales))
        claims = min(np.ceil(_SMOOTH / claim.shapes.sum()), _MOST_CLAIMS, cgf.counts.most)
        #: The least total of each number of claims, from 1. The series serves up to the last.
        self.starts = self.bends = cgf.shift * np.arange(1, claims + 2)
        numbers, counts = np.arange(claims + 1), cgf.counts.frozen()
        self.log_pmf, self.log_more = counts.logpmf(numbers), counts.logsf(numbers)

    def kinks(self) -> FloatArray:
        return self.starts

    def evaluate(self, x: FloatArray) -> Logs:
        return self._by_range(self._series_log_odds, super().evaluate, x)

    def _log_density(self, x: FloatArray) -> Logs:
        return self._by_range(self._series_density, super()._log_density, x)

    def inner_stop_loss(self, x: FloatArray, log_unit: FloatArray) -> FloatArray:
        result, near = np.empty(len(x)), x < self.starts[-1]
        if not near.all():
            result[~near] = super().inner_stop_loss(x[~near], log_unit[~near])
        x, log_unit = x[near], log_unit[near]
        # With more claims than fit below x, the excess is linear. E[N; N > n] = m P(others >= n).
        fit = self._claims_below(x)
        log_share = self.cgf.counts.others().frozen().logsf(fit - 1)
        total = self.mean * np.exp(log_share - log_unit) - x * np.exp(self.log_more[fit] - log_unit)
        for log_weight, law, own, rest in self._terms(x):
            total[own] += law.stop_loss(rest, log_unit[own] - log_weight)
        result[near] = total
        return result

    def _by_range(
        self,
        series: Callable[[FloatArray], Logs],
        inversion: Callable[[FloatArray], Logs],
        x: FloatArray,
    ) -> Logs:
        rows, near = np.empty((3, len(x))), x < self.starts[-1]
        for method, own in ((series, near), (inversion, ~near)):
            if own.any():
                rows[:, own] = method(x[own])
        return Logs(*rows)

    def _claims_below(self, x: FloatArray) -> IntArray:
        return np.searchsorted(self.starts, x)

    def _terms(self, x: FloatArray) -> Iterator[tuple[float, GammaSum, BoolArray, FloatArray]]:
        """Yield each number's log probability and Gammas, the ``x`` it fits below, and the rest."""
        for number in range(1, self._claims_below(x).max(initial=0) + 1):
            own = x > (start := self.starts[number - 1])
            yield self.log_pmf[number], self.sum_of(number), own, x[own] - start

    def _series_log_odds(self, x: FloatArray) -> Logs:
        log_cdf, log_sf = np.full(len(x), self.log_pmf[0]), self.log_more[self._claims_below(x)]
        log_pdf, doubts = np.full(len(x), -np.inf), np.zeros(len(x))
        for log_weight, law, own, rest in self._terms(x):
            term = law.evaluate(rest)
            below, above = special.log_expit(term.values), special.log_expit(-term.values)
            density = below + above + np.log(term.slopes / rest)
            for total, part in ((log_cdf, below), (log_sf, above), (log_pdf, density)):
                total[own] = np.logaddexp(total[own], log_weight + part)
            doubts[own] = np.maximum(doubts[own], term.doubts)
        return Logs(log_cdf - log_sf, x * np.exp(log_pdf - log_cdf - log_sf), doubts)

    def _series_density(self, x: FloatArray) -> Logs:
        logs = np.full(len(x), -np.inf)
        for log_weight, law, own, rest in self._terms(x):
            logs[own] = np.logaddexp(logs[own], log_weight + law.logpdf(rest))
        return Logs(logs, np.full(len(x), np.nan), np.zeros(len(x)))
