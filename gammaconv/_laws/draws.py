"""A law as a function of independent factors, each given by the log-odds of a uniform number."""

from functools import lru_cache
from typing import Any

import numpy as np

from gammaconv._laws.atoms import AtomCgf
from gammaconv._laws.convolution import Convolution
from gammaconv._numerics.draws.quantiles import NODES, Quantiles, closed_log_odds
from gammaconv._numerics.draws.weighted import RowFunction
from gammaconv._numerics.inversion.line import LineInversion
from gammaconv._support.alerts import AccuracyWarning, collected
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base, Stable

# Larger amounts are cut off, so that they can be added up.
_LARGEST = 1e250


def in_factors(law: Any, nodes: int = NODES) -> tuple[RowFunction, int] | None:
    """Return the law's rows as a function of its factors, and their number, if that is known."""
    if not isinstance(law, Convolution):
        return None
    measure = law._used
    tables = [atom_quantiles(law.base, shape, nodes) for shape in measure.shapes.tolist()]

    def rows_at(odds: FloatArray) -> FloatArray:
        atoms = np.zeros((len(tables), len(odds)))
        for at, table in enumerate(tables):
            atoms[at] = table(odds[:, at])
        return law._loc + np.minimum(atoms.T @ measure.scales, _LARGEST)

    return rows_at, max(len(tables), 1)


def atom_quantiles(base: Base, shape: float, nodes: int = NODES) -> RowFunction:
    """Return the quantiles of an atom of scale 1 as a function of the log-odds: see `Quantiles`."""
    if type(base) is Stable:  # the shape only scales it
        standard = _stable_quantiles(base)
        return lambda odds: standard(odds) * shape ** (1 / base.index)
    return Quantiles(closed_log_odds(base, shape) or _inverted(base, shape), nodes)


@lru_cache(maxsize=8)
def _stable_quantiles(base: Stable) -> Quantiles:
    return Quantiles(_inverted(base, 1.0))


def _inverted(base: Base, shape: float) -> RowFunction:
    law = LineInversion(AtomCgf(base, np.array([shape]), np.ones(1)))

    def log_odds(x: FloatArray) -> FloatArray:
        with collected(AccuracyWarning):  # they concern digits that a table does not hold
            return law.log_odds(x)

    return log_odds
