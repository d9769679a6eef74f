"""The joint cumulants of a vector: the derivatives of its cgf at 0."""

from typing import Any

import numpy as np

from gammaconv._support.measure import ThorinMeasure
from gammaconv._support.precision import private_context
from gammaconv._support.types import FloatArray
from gammaconv.bases import Base
from gammaconv.moments import _series
from gammaconv.moments._arithmetic import FLOAT, Arithmetic, Numbers, evaluate, tracked_blocks
from gammaconv.moments._generating import dense_atoms
from gammaconv.moments._indices import IndexSet, check_size

# Differences of projections lose nearly a digit for each degree, and take a law for each index.
_MAX_DEGREE = 8
_MAX_INDICES = 20_000


def of_atoms(measure: ThorinMeasure, base: Base, indices: IndexSet) -> FloatArray:
    """Return ``cumulant(|k|) * sum_i shapes[i] * scales[i]**k``, with the base's cumulants."""
    ctx = private_context(20)
    units = [0, *(base._cumulant(degree, ctx) for degree in range(1, indices.degree + 1))]

    def compute(arithmetic: Arithmetic) -> Numbers:
        sums = arithmetic.array(np.zeros(indices.size))
        with np.errstate(under="raise"):  # a factorial would bring back what underflows
            for atoms in tracked_blocks(measure.n_atoms, _series.widest_level(indices)):
                shapes, scales = dense_atoms(measure, atoms, arithmetic)
                weights = np.repeat(shapes[:, None], indices.degree + 1, axis=1)
                sums += _series.power_sums(scales, weights, indices)
        # No atom means no contribution, even if the base has no such cumulant.
        each = zip(indices.degrees, sums, strict=True)
        return np.array([float(units[k] * ctx.convert(x)) if x else 0.0 for k, x in each])

    return evaluate(compute, measure.shapes)


def from_projections(law: Any, indices: IndexSet) -> FloatArray:
    """Return the cumulants of any vector >= 0, as differences of those of its projections.

    The cumulant of degree ``n`` of ``<j, X>`` is a polynomial in ``j``, and its difference of order
    ``k`` at 0, where ``|k| = n``, is ``n!`` times the joint cumulant.
    """
    check_size(indices.degree, _MAX_DEGREE, "this kind of law has joint cumulants of order {}")
    check_size(indices.size, _MAX_INDICES, "these are {} joint cumulants of this kind of law")
    units = np.asarray(law.std())
    units = np.where((units > 0) & (units < np.inf), units, 1.0)
    table = np.array(
        [law.project(j / units)._cumulants_with_loc(indices.degree) for j in indices.array], float
    )
    sums, left, right = _series.multiplication_table(indices)
    factorials = _series.factorials(indices, FLOAT)
    terms = table[left, indices.degrees[sums]] * (-1) ** indices.degrees[right]
    differences = np.bincount(sums, terms / factorials[left] / factorials[right])
    values = differences / _series.multinomials(indices, FLOAT)
    values[np.bincount(sums, np.isinf(terms)) > 0] = np.nan
    rows, _ = indices.on_axes
    values[rows] = np.where(np.isnan(values[rows]), np.inf, values[rows])
    return values * (units**indices.array).prod(axis=1)
