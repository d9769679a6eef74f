"""The laws as the rest of the package sees them, whatever their class.

Draws, moments and distribution functions come from their public methods. This is what else there
is to know: see `Evaluator`, `Cgf` and `Portfolio`.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._laws.law import Law
from gammaconv._laws.portfolio import Portfolio
from gammaconv._laws.scalar import ScalarMethods
from gammaconv._laws.vector import VectorMethods
from gammaconv._numerics.evaluator import Evaluator
from gammaconv._numerics.inversion.cgf import Cgf
from gammaconv._support import checks
from gammaconv._support.tables import Names
from gammaconv._support.types import FloatArray


class Columns(NamedTuple):
    """The columns of a law. A scalar law has one."""

    loc: FloatArray
    names: Names
    is_scalar: bool


def is_law(value: Any) -> bool:
    """Return whether ``value`` is one of the package's laws."""
    return isinstance(value, Law)


def columns(law: Law) -> Columns:
    """Return each column's shift and name."""
    return Columns(law._loc, law._names, law._scalar)


def evaluator(Y: Any) -> tuple[Evaluator, float]:
    """Return the functions of ``Y - loc``, and ``loc``, for the law of one loss."""
    return _one_loss(Y)._evaluator, Y._loc[0]


def cgf(Y: Any) -> Cgf | None:
    """Return the cgf of ``Y - loc`` if it has a closed form, for the law of one loss."""
    return _one_loss(Y)._one_loss()._scalar_cgf()


def counts(year: Any) -> Any:
    """Return a `Compound`'s number of claims as it is held, without scipy's rounding."""
    return year._counts


def portfolio(X: Any, weights: ArrayLike | None) -> Portfolio:
    """Return the vector ``X`` seen from ``<weights, X>``; by default from its plain total."""
    if not isinstance(X, VectorMethods):
        raise ValueError(f"X must be the law of a vector; found {type(X).__name__}")
    X._require_vector()
    weights = np.ones(X.dim) if weights is None else X._aligned(weights, "weights")
    return Portfolio(X, checks.real_array(weights, "weights"))


def _one_loss(Y: Any) -> ScalarMethods:
    if not isinstance(Y, ScalarMethods) or len(Y._loc) > 1:
        raise ValueError(
            f"Y must be the law of one loss; found {type(Y).__name__}. For a vector X, pass "
            "X.sum(), X.project(weights) or X.marginal(column); for a Year, its gross, ceded or net"
        )
    return Y
