"""The paper's Laguerre series, truncated at a total degree."""

import numpy as np

from gammaconv._numerics.joint.estimate import LogEstimate, in_chunks
from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.types import FloatArray
from gammaconv.moments import _laguerre, _model
from gammaconv.moments._indices import multi_indices, n_indices

# The default order is the largest up to 100 that has no more terms than this.
_DEFAULT_ORDER = 100
_DEFAULT_TERMS = 6000
# What is left of a slow series is several times the movement over its last half.
_SAFETY = 8.0
# The absolute error of a coefficient.
_NOISE = 1e-15
# Points times terms in one pass.
_WORK = 1 << 20


def series(measure: ThorinMeasure, x: FloatArray, kind: str, order: int | None) -> LogEstimate:
    """Return the series for the ``"pdf"``, ``"cdf"`` or ``"sf"`` at finite points >= 0."""
    if order is None:
        orders = range(_DEFAULT_ORDER, 1, -1)
        order = next((m for m in orders if n_indices(m, measure.dim) <= _DEFAULT_TERMS), 1)
    coefficients = _model.laguerre_coefficients(measure, np.zeros(measure.dim), order)
    indices = multi_indices(order, measure.dim)
    starts = np.searchsorted(indices.sum(axis=1), np.arange(order + 1))
    functions = {
        "pdf": _laguerre.laguerre_functions,
        "cdf": _laguerre.laguerre_integrals,
        "sf": _laguerre.laguerre_tails,
    }[kind]

    def chunk(rows: FloatArray) -> LogEstimate:
        terms = np.ones((len(rows), len(indices)))
        for column, degrees in zip(rows.T, indices.T, strict=True):
            terms *= functions(column, order)[:, degrees]
        sums = np.add.reduceat(terms * coefficients, starts, axis=1).cumsum(axis=1)
        value = np.maximum(sums[:, -1], 0)
        movement = np.abs(sums[:, order // 2 :] - sums[:, -1:]).max(axis=1) if order > 3 else value
        error = _SAFETY * movement + _NOISE * np.abs(terms).sum(axis=1)
        return LogEstimate(np.log(value), np.where(value > 0, error / value, np.inf))

    return in_chunks(chunk, x, _WORK // len(indices))
