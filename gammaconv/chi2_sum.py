"""Tail probabilities of many sums of chi-squares at once, such as one p-value for each gene.

Each law is ``normal_sd * Z + sum_i weights[i] * chi2(df[i], nc[i])``, as in `GeneralizedChiSquare`.
Probabilities are right to 1e-11 relative in both tails, and logarithms to
``1e-11 * max(1, |value|)``, or come with an `AccuracyWarning`. With numba, from the extra ``fast``,
the work is compiled and uses every core.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from gammaconv._laws import interface
from gammaconv._laws.law import without_containers
from gammaconv._laws.quadratic import GeneralizedChiSquare
from gammaconv._numerics.batch import vectorised
from gammaconv._numerics.batch.laws import Laws, read_laws
from gammaconv._numerics.evaluator import probability
from gammaconv._numerics.inversion.law import elementwise
from gammaconv._support import checks
from gammaconv._support.alerts import AccuracyWarning, collected, warn
from gammaconv._support.blocks import MEDIUM, blocks
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import FloatArray, IntArray

__all__ = ["cdf", "logcdf", "logsf", "sf"]

# A kernel gets at most so many laws and terms at once, which keeps its arrays small.
_MOST_LAWS = 768
_MOST_TERMS = 2 * MEDIUM
# Fewer terms than this in all are done before a progress bar would show.
_QUICK_TERMS = 10_000
_VOID = (
    "it has no term and is always 0, so P(Q > x) = 0 is no p-value; for P(Q >= x), which is 1 at "
    "0, pass np.nextafter(x, -np.inf)"
)


def sf(x: ArrayLike, weights: Any, df: Any = 1, nc: Any = 0, normal_sd: ArrayLike = 0) -> Any:
    """Return ``P(Q > x)`` for each law ``Q``.

    Parameters
    ----------
    x : array_like
        It broadcasts against the laws, whose shape is that of ``weights`` without its last axis.
    weights : array_like, shape (..., k), or a list of vectors of unequal length
        Finite, and of either sign. Zeros pad a law that has fewer terms.
    df, nc : array_like
        Degrees of freedom and non-centralities, which broadcast against ``weights``. With vectors
        of unequal length: one number, or a list with a vector for each law.
    normal_sd : array_like
        It broadcasts against the laws.

    Raises
    ------
    ValueError
        If a law is not valid. The message has its index.

    Warns
    -----
    AccuracyWarning
        If a law has no term, so that any ``x >= 0`` would seem to lie beyond its tail.

    Examples
    --------
    >>> sf([200.0, 3.0], [[6, 3, 1], [2, -1]])
    array([1.22478276e-08, 1.70894648e-01])
    """
    return elementwise(lambda odds: probability(-odds), _log_odds(x, weights, df, nc, normal_sd))


def cdf(x: ArrayLike, weights: Any, df: Any = 1, nc: Any = 0, normal_sd: ArrayLike = 0) -> Any:
    """Return ``P(Q <= x)`` for each law ``Q``, with the arguments of `sf`."""
    return elementwise(probability, _log_odds(x, weights, df, nc, normal_sd))


def logsf(x: ArrayLike, weights: Any, df: Any = 1, nc: Any = 0, normal_sd: ArrayLike = 0) -> Any:
    """Return ``log P(Q > x)``, also where the probability underflows; see `sf`."""
    log_odds = _log_odds(x, weights, df, nc, normal_sd)
    return elementwise(lambda odds: special.log_expit(-odds), log_odds)


def logcdf(x: ArrayLike, weights: Any, df: Any = 1, nc: Any = 0, normal_sd: ArrayLike = 0) -> Any:
    """Return ``log P(Q <= x)``, also where the probability underflows; see `sf`."""
    return elementwise(special.log_expit, _log_odds(x, weights, df, nc, normal_sd))


@cache
def _kernel() -> Any:
    """Return the module of the fastest kernel that is installed."""
    try:
        from gammaconv._numerics.batch import compiled
    except ImportError:
        return vectorised
    return compiled


def _log_odds(x: ArrayLike, weights: Any, df: Any, nc: Any, normal_sd: ArrayLike) -> FloatArray:
    laws = read_laws(weights, df, nc)
    if laws.shape:
        checks.same_order(x=x, weights=weights, normal_sd=normal_sd)
    x = checks.numeric(without_containers(x), "x")
    sd = checks.non_negative(normal_sd, "normal_sd")
    try:
        shape = np.broadcast_shapes(x.shape, laws.shape, sd.shape)
    except ValueError:
        raise ValueError(
            f"x and normal_sd must broadcast against the laws, which have shape {laws.shape}; "
            f"found shapes {x.shape} and {sd.shape}"
        ) from None
    result = np.empty(checks.output_shape(shape, "x"))
    numbers = np.arange(len(laws.lengths)).reshape(laws.shape)
    flats = [np.broadcast_to(part, shape).flat for part in (numbers, x, sd)]
    is_quick = result.size * laws.lengths.max(initial=1) < _QUICK_TERMS
    warned: list[tuple[int, Warning]] = []
    with progress_bar("Tail probabilities", False if is_quick else None) as report:
        for chunk in blocks(result.size):
            numbers, points, sds = (flat[chunk] for flat in flats)
            work = _Chunk(laws, numbers, points.astype(np.float64), sds, warned)
            for done in work.run():
                report((chunk.start + done) / result.size)
            result.reshape(-1)[chunk] = work.log_odds
    if warned:
        warned.sort(key=lambda pair: pair[0])
        others = len({law for law, _ in warned}) - 1
        more = f"; {others} more laws have such a warning" if others else ""
        warn(f"{laws.name(warned[0][0])}: {warned[0][1]}{more}", AccuracyWarning)
    return result


class _Chunk:
    """Points, each with the number of its law. Warnings are added to ``warned`` with theirs."""

    def __init__(
        self,
        laws: Laws,
        numbers: IntArray,
        x: FloatArray,
        sd: FloatArray,
        warned: list[tuple[int, Warning]],
    ) -> None:
        self.laws = laws
        self.numbers = numbers
        self.x = x
        self.sd = sd
        self.warned = warned
        self.log_odds = np.empty(len(x))

    def run(self) -> Iterator[int]:
        """Fill in the log-odds, and yield how many are done on the way."""
        groups = list(self._blocks())
        n_threads = _kernel().N_THREADS
        done = 0
        with ExitStack() as stack:
            apply: Any = map
            if min(n_threads, len(groups)) > 1:
                # Threads that end with the call leave the process safe to fork.
                pool = ThreadPoolExecutor(n_threads)
                stack.callback(pool.shutdown, cancel_futures=True)
                apply = pool.map
            for count in apply(self._by_kernel, groups):
                done += count
                yield done

        left = np.flatnonzero(np.isnan(self.log_odds) & ~np.isnan(self.x))
        left = left[np.lexsort((self.sd[left], self.numbers[left]))]
        changes = (np.diff(self.numbers[left]) != 0) | (np.diff(self.sd[left]) != 0)
        for points in np.split(left, 1 + np.flatnonzero(changes)) if len(left) else []:
            self._by_plain_path(points)
            done += len(points)
            yield done

    def _blocks(self) -> Iterator[IntArray]:
        """Yield points whose laws have similar lengths, so that little is padding."""
        lengths = self.laws.lengths[self.numbers]
        order = np.argsort(-lengths, kind="stable")
        start = 0
        while start < len(order):
            count = min(_MOST_LAWS, 1 + _MOST_TERMS // max(1, lengths[order[start]]))
            yield order[start : start + count]
            start += count

    def _by_kernel(self, points: IntArray) -> int:
        """Do the points that the kernel can, and those outside their law; return how many."""
        x = self.x[points]
        sd = self.sd[points]
        weights, df, nc = self.laws.rows(self.numbers[points])
        with np.errstate(all="ignore"):
            log_odds = _kernel().log_odds(x, weights, df, nc, sd)
        # The kernels leave out a term with no degree of freedom, whatever its non-centrality.
        is_served = np.ones(len(x), bool)
        if self.laws.lacks_df:
            is_served = ~((weights != 0) & (df == 0) & (nc > 0)).any(axis=1)
            log_odds[~is_served] = np.nan
        if np.isnan(log_odds).any():
            rises, falls = ((sd > 0) | ((s * weights > 0) & (df > 0)).any(axis=1) for s in (1, -1))
            log_odds[is_served & (x <= np.where(falls, -np.inf, 0))] = -np.inf
            log_odds[is_served & (x >= np.where(rises, np.inf, 0))] = np.inf
            is_void = is_served & ~rises & ~falls & (x >= 0) & (x < np.inf)
            self.warned += [
                (int(law), AccuracyWarning(_VOID)) for law in self.numbers[points[is_void]]
            ]
        self.log_odds[points] = log_odds
        return int(np.count_nonzero(~np.isnan(log_odds)))

    def _by_plain_path(self, points: IntArray) -> None:
        """Do points that share one law."""
        weights, df, nc = (row[0] for row in self.laws.rows(self.numbers[points[:1]]))
        evaluator, _ = interface.evaluator(
            GeneralizedChiSquare(weights, df, nc, self.sd[points[0]])
        )
        with collected(AccuracyWarning) as warnings:
            self.log_odds[points] = elementwise(evaluator.log_odds, self.x[points])
        self.warned += [(int(self.numbers[points[0]]), warning) for warning in warnings[:1]]
