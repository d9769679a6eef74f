"""From uniform numbers to draws: what the laws' `_uniform_sizes` and `_from_uniform` share.

A law lists a *size* for each uniform number that it takes: the mean of the part of its total that
this number drives. With ``copies``, each row is to be the sum of so many independent draws.
"""

from collections.abc import Sequence
from functools import lru_cache, partial
from typing import Any

import numpy as np
from scipy import special

from gammaconv._laws.atoms import AtomCgf
from gammaconv._numerics.draws.quantiles import NODES, Quantiles, closed_log_odds
from gammaconv._numerics.draws.weighted import RowFunction
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._numerics.inversion.table import tabulated
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.special import incomplete_gamma
from gammaconv._support.special.count_quantiles import binomial_quantile
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Gamma, Stable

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
    numbers = np.empty((len(u), len(chances)))
    left = copies
    later = chances[::-1].cumsum()[::-1]
    for case in range(len(chances) - 1):
        passed = binomial_quantile(left, later[case + 1] / later[case], special.logit(u[:, case]))
        numbers[:, case] = left - passed
        left = passed
    numbers[:, -1] = left
    return numbers


def choice(chances: FloatArray, u: FloatArray) -> np.ndarray:
    """Return the case in which each uniform number falls."""
    return chances.cumsum()[:-1].searchsorted(u)


def atom_draws(base: Base, shape: float, u: FloatArray, copies: FloatArray | None) -> FloatArray:
    """Return the quantiles of an atom, whose copies add up their shapes."""
    if type(base) is Gamma:
        if copies is not None:
            return incomplete_gamma.quantile(shape * copies, special.logit(u))
        return np.exp(tabulated(partial(_log_gamma_quantiles, shape), u / (1 - u), _TOLERANCE))
    values = np.empty(len(u))
    copies = np.ones(len(u)) if copies is None else copies
    for count in np.unique(copies):
        has_count = copies == count
        values[has_count] = atom_quantiles(base, shape * count)(special.logit(u[has_count]))
    return values


def atom_quantiles(base: Base, shape: float, nodes: int = NODES) -> Quantiles:
    """Return the quantiles of an atom of scale 1 as a function of the log-odds: see `Quantiles`."""
    if type(base) is Stable:  # the shape only scales it
        return _quantiles(base, 1.0, NODES).scaled(np.log(shape) / base.index)
    is_hashable = type(base).__module__ == Base.__module__  # a user's may change, or have no hash
    return (_quantiles if is_hashable else _quantiles.__wrapped__)(base, shape, nodes)


@lru_cache(maxsize=128)
def _quantiles(base: Any, shape: float, nodes: int) -> Quantiles:
    return Quantiles(closed_log_odds(base, shape) or _inverted(base, shape), nodes)


def _inverted(base: Base, shape: float) -> RowFunction:
    law = LineInversion(AtomCgf(base, np.array([shape]), np.ones(1)))

    def log_odds(x: FloatArray) -> FloatArray:
        with collected(AccuracyWarning):  # they concern digits that a table does not hold
            return law.log_odds(x)

    return log_odds


def _log_gamma_quantiles(shape: float, odds: FloatArray) -> FloatArray:
    return np.log(incomplete_gamma.quantile(shape, np.log(odds)))
