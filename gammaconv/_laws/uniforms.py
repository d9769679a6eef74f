"""From uniform numbers to draws: what the laws' `_uniform_sizes` and `_from_uniform` share.

A law lists a *size* for each uniform number that it takes: the mean of the part of its total that
this number drives. With ``copies``, each row is to be the sum of so many independent draws.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from gammaconv._laws.atoms import AtomCgf
from gammaconv._numerics.draws.quantiles import Quantiles, closed_log_odds
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._numerics.inversion.table import tabulated
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma

# The error of a table of the logarithms of Gamma quantiles.
_TOLERANCE = 1e-12


def sizes(law: Any, is_summed: bool) -> FloatArray:
    """Return a law's sizes. One draw of one loss is its quantile, whatever the law is made of."""
    if law._scalar and not is_summed:
        return np.abs(law._means())
    return law._uniform_sizes(is_summed)


def draws(law: Any, u: FloatArray, copies: FloatArray | None) -> FloatArray:
    """Return rows of a law less its ``loc``, from one column of ``u`` for each of its `sizes`."""
    if law._scalar and copies is None:
        return law._evaluator.quantile(u[:, 0], upper=False)[:, None]
    return law._from_uniform(u, copies)


def shared_out(laws: Sequence[Any], u: FloatArray, is_summed: bool) -> list[FloatArray]:
    """Return the columns of ``u`` that belong to each of some laws."""
    counts = [len(sizes(law, is_summed)) for law in laws]
    return np.split(u, np.cumsum(counts)[:-1], axis=1)


def choices(chances: FloatArray, u: FloatArray, copies: FloatArray) -> FloatArray:
    """Return how many ``copies`` go to each case. Each but the last takes a uniform number."""
    from scipy import stats

    numbers, left = np.empty((len(u), len(chances))), copies
    later = chances[::-1].cumsum()[::-1]
    for case in range(len(chances) - 1):
        passed = stats.binom.ppf(u[:, case], left, later[case + 1] / later[case])
        numbers[:, case], left = left - passed, passed
    numbers[:, -1] = left
    return numbers


def choice(chances: FloatArray, u: FloatArray) -> np.ndarray:
    """Return the case in which each uniform number falls."""
    return chances.cumsum()[:-1].searchsorted(u)


def atom_draws(base: Base, shape: float, u: FloatArray, copies: FloatArray | None) -> FloatArray:
    """Return the quantiles of an atom, whose copies add up their shapes."""
    if copies is None:
        return _quantiles(base, shape)(u)
    if type(base) is Gamma:
        return special.gammaincinv(shape * copies, u)
    values = np.empty(len(u))
    for count in np.unique(copies):
        values[copies == count] = _quantiles(base, shape * count)(u[copies == count])
    return values


def _quantiles(base: Base, shape: float) -> Callable[[FloatArray], FloatArray]:
    if type(base) is Gamma:
        logs = partial(_log_gamma_quantiles, shape)
        return lambda u: np.exp(tabulated(logs, u / (1 - u), _TOLERANCE))
    log_odds = closed_log_odds(base, shape)
    if log_odds is None:
        log_odds = LineInversion(AtomCgf(base, np.array([shape]), np.ones(1))).log_odds
    table = Quantiles(log_odds)
    return lambda u: table(special.logit(u))


def _log_gamma_quantiles(shape: float, odds: FloatArray) -> FloatArray:
    values, is_low = np.empty(len(odds)), odds < 1
    values[is_low] = special.gammaincinv(shape, odds[is_low] / (1 + odds[is_low]))
    values[~is_low] = special.gammainccinv(shape, 1 / (1 + odds[~is_low]))
    return np.log(values)
