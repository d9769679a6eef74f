"""A number of claims from a table. It has the methods of `Counts`, by sums over the table."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from gammaconv._numerics.logs import log1p, log_log1p_exp, log_mean_exp, log_sum
from gammaconv._support import sizes
from gammaconv._support.blocks import SMALL, blocks
from gammaconv._support.types import FloatArray

# The entries of a table, and the order of a cumulant, at most: the work grows as their squares.
_MOST_ENTRIES = 20_000
_MOST_ORDER = 100
# Of a thinned table, entries are kept down to this logarithm below the likeliest one above 0.
_LOG_RANGE = 1500.0


class CountTable:
    """Ascending whole ``numbers``, and log weights to which their probabilities are in ratio."""

    family = "table"
    edge = np.inf

    def __init__(self, numbers: FloatArray, log_weights: FloatArray) -> None:
        self.numbers = numbers[log_weights > -np.inf]
        with np.errstate(all="ignore"):
            total = np.logaddexp.reduce(log_weights)
            # A table that is read back from a file must come out the same.
            self.logs = log_weights[log_weights > -np.inf] - (total if abs(total) > 1e-14 else 0)
            self.chances = np.exp(self.logs)
            self.least = float(self.numbers[0])
            self.most = float(self.numbers[-1])
            self.mean = float(self.chances @ self.numbers)
            self.variance = float(self.chances @ (self.numbers - self.mean) ** 2)

    @classmethod
    def checked(cls, numbers: FloatArray, log_pmf: FloatArray) -> CountTable:
        """Return the table, unless it is too long."""
        remedy = "use a poisson, nbinom or binom with its mean and variance"
        sizes.check(len(numbers), _MOST_ENTRIES, "the length of the table of counts", remedy)
        return cls(numbers, log_pmf)

    def frozen(self, loc: float = 0.0) -> Any:
        from scipy import stats

        return stats.rv_discrete(values=((self.numbers + loc).astype(np.int64), self.chances))()

    def __str__(self) -> str:
        return f"table(up to {self.most:g}, mean {self.mean:g})"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, CountTable) and self._key() == other._key()

    def __hash__(self) -> int:
        return hash(self._key())

    def _key(self) -> tuple[bytes, bytes]:
        return self.numbers.tobytes(), self.logs.tobytes()

    @property
    def pieces(self) -> tuple[CountTable]:
        return (self,)

    def log_pmf(self, numbers: FloatArray) -> FloatArray:
        at = np.searchsorted(self.numbers[:-1], numbers)
        return np.where(self.numbers[at] == numbers, self.logs[at], -np.inf)

    def log_sf(self, number: float) -> float:
        return float(np.logaddexp.reduce(self.logs[self.numbers > number], initial=-np.inf))

    def log_odds(self, numbers: FloatArray) -> FloatArray:
        return np.append(-np.inf, self._steps())[self.numbers.searchsorted(numbers, "right")]

    def quantile(self, log_odds: FloatArray) -> FloatArray:
        return self.numbers[self._steps().searchsorted(log_odds)]

    def _steps(self) -> FloatArray:
        """Return the log-odds at each of the table's numbers."""
        log_sf = np.append(np.logaddexp.accumulate(self.logs[:0:-1])[::-1], -np.inf)
        return np.logaddexp.accumulate(self.logs) - log_sf

    def likely(self) -> tuple[float, float]:
        return self.least, self.most

    def _over_table(self, k: Any, function: Callable[[Any], Any]) -> Any:
        """Apply a function of the products ``n * k``, one row a number ``n``."""
        flat = np.ravel(k)
        result = np.empty(flat.shape, np.result_type(flat, float))
        for block in blocks(len(flat), len(self.numbers)):
            products = np.multiply.outer(self.numbers, flat[block])
            products[self.numbers == 0] = 0.0  # also where k is infinite
            result[block] = function(products)
        return result.reshape(np.shape(k))

    def log_pgf(self, u: Any) -> Any:
        return self.cgf_on_line(log1p(u))

    def cgf_on_line(self, k: Any) -> Any:
        """Return `cgf` by Horner's rule, with errors that are small beside ``exp(cgf(k[0]))``."""
        if (start := k[0].real) == -np.inf:
            return self.cgf(k)
        logs = self.logs + self.numbers * start
        matters = (self.numbers > 0) & (logs > logs[self.numbers > 0].max() - 45)
        powers = self.numbers[matters]
        terms = np.exp(logs[matters] - logs.max())
        some = np.empty_like(k)
        for block in blocks(len(k), 2, SMALL):
            ratios = np.exp(k[block] - start)
            total = np.zeros_like(k[block])
            for gap, term in zip(np.diff(powers, prepend=0)[::-1], terms[::-1], strict=True):
                total += term
                total *= ratios if gap == 1 else ratios**gap
            some[block] = total
        if self.numbers[0] == 0 and logs[0] == logs.max():
            return logs[0] + log1p(some)
        return logs.max() + np.log(some + np.exp(logs[0] - logs.max()) * (self.numbers[0] == 0))

    def cgf(self, k: Any) -> Any:
        return self._over_table(k, lambda products: log_mean_exp(self.logs[:, None], products))

    def slope(self, k: Any) -> Any:
        biased = (self.logs + np.log(self.numbers))[:, None]

        def log_slope(products: Any) -> Any:
            return log_sum(biased + products) - log_sum(self.logs[:, None] + products)

        return np.exp(self._over_table(k, log_slope))

    def rise(self, k: Any, step: Any) -> Any:
        is_short = np.abs(step) * self.most < 1e-5  # the midpoint rule is then right to 1e-11
        return np.where(is_short, self.slope(k + step / 2) * step, self.cgf(k + step) - self.cgf(k))

    def log_rise_from_none(self, k: Any) -> Any:
        log_odds = self.logs[1:, None] - self.logs[0]
        return log_log1p_exp(self._over_table(k, lambda products: log_sum(log_odds + products[1:])))

    def cumulants(self, series: list[Any]) -> list[Any]:
        ctx = series[0].context
        order = len(series) - 1
        sizes.check(order, _MOST_ORDER, "the order of a moment under a table of counts")
        # The sum's mgf is that of j claims less 1, weighted by E binomial(N, j), over all j.
        total = [ctx.one] + [ctx.zero] * order
        power = [ctx.one] + [ctx.zero] * order
        terms = [ctx.mpf(chance) for chance in self.chances.tolist()]
        terms = [term / whole for whole in [ctx.fsum(terms)] for term in terms]
        for j in range(1, order + 1):
            power = [ctx.fdot(series[1 : k + 1], power[:k][::-1]) for k in range(order + 1)]
            terms = [
                term * (n - j + 1) / j for term, n in zip(terms, self.numbers.tolist(), strict=True)
            ]
            weight = ctx.fsum(terms)
            total = [old + weight * new for old, new in zip(total, power, strict=True)]
        return cumulants_of(total)

    def with_mean(self, mean: float) -> CountTable:
        """Return the table with another probability of no claim."""
        numbers = self.numbers[self.numbers > 0]
        logs = self.logs[self.numbers > 0]
        logs = logs + np.log(mean) - np.logaddexp.reduce(logs + np.log(numbers))
        none = np.log1p(-min(np.exp(logs).sum(), 1.0))
        return CountTable(np.append(0.0, numbers), np.append(none, logs))

    def tilted(self, k: float) -> CountTable:
        return CountTable(self.numbers, self.logs + k * self.numbers)

    def thinned(self, log_share: float) -> CountTable:
        if not log_share:
            return self
        share = np.exp(log_share)
        miss = -np.expm1(log_share)
        reach = 60 * np.sqrt(self.most * share) + _LOG_RANGE
        kept = np.arange(min(np.ceil(self.most * share + reach), self.most) + 1)
        sizes.check(len(kept), 10 * _MOST_ENTRIES, "the number of claims that may pay")
        logs = np.full(len(kept), -np.inf)
        for block in blocks(len(self.numbers), len(kept)):
            n = self.numbers[block, None]
            terms = (
                special.gammaln(n + 1)
                - special.gammaln(n - kept + 1)
                + special.xlogy(n - kept, miss)
            )
            terms = np.where(kept <= n, terms + self.logs[block, None], -np.inf)
            logs = np.logaddexp(logs, log_sum(terms))
        logs[1:] += kept[1:] * log_share - special.gammaln(kept[1:] + 1)
        matters = (kept == 0) | (logs > logs[1:].max(initial=-np.inf) - _LOG_RANGE)
        return CountTable(kept[matters], logs[matters])

    def others(self) -> CountTable:
        some = self.numbers > 0
        return CountTable(self.numbers[some] - 1, self.logs[some] + np.log(self.numbers[some]))

    def sample(self, copies: FloatArray, rng: np.random.Generator) -> FloatArray:
        return sums_of_draws(self.numbers[:, None], self.chances, copies, rng)[:, 0]


def sums_of_draws(
    rows: FloatArray, chances: FloatArray, copies: FloatArray, rng: np.random.Generator
) -> FloatArray:
    """Return, for each whole number of ``copies`` >= 1, the sum of so many random rows."""
    sums = np.empty((len(copies), rows.shape[1]))
    numbers = copies.astype(np.int64)
    by_row = copies.mean() > len(rows) if len(copies) else True
    width = len(rows) if by_row else int(copies.mean()) * rows.shape[1]
    for block in blocks(len(copies), width):
        if by_row:
            sums[block] = rng.multinomial(numbers[block], chances / chances.sum()) @ rows
        else:
            drawn = rows[rng.choice(len(rows), numbers[block].sum(), p=chances)]
            sums[block] = np.add.reduceat(drawn, numbers[block].cumsum() - numbers[block])
    return sums


def cumulants_of(series: list[Any]) -> list[Any]:
    """Return the cumulants from 1, from the mpmath series of an mgf."""
    ctx = series[0].context
    # M' = K' M, in the coefficients of the series of K'.
    slopes: list[Any] = []
    for k in range(1, len(series)):
        slopes.append(k * series[k] - ctx.fdot(series[1:k], slopes[::-1]))
    return [slope * ctx.factorial(k) for k, slope in enumerate(slopes)]
