"""The operations whose result may be of a class that their operands do not know.

A law's methods call these, and `algebra`, which knows every class, registers what they do.
"""

from collections.abc import Callable, Iterable
from functools import singledispatch
from typing import Any

from numpy.typing import ArrayLike

from gammaconv._support.types import FloatArray


@singledispatch
def add(first: object, second: Any) -> Any:
    """Return the law of the sum of two independent laws with the same columns."""
    raise NotImplementedError


@singledispatch
def negate(law: object) -> Any:
    """Return the law of the negative of one loss."""
    raise NotImplementedError


@singledispatch
def project_with_signs(law: object, weights: FloatArray) -> Any:
    """Return the law of a vector's total, where some weight is negative."""
    raise NotImplementedError


@singledispatch
def as_vector(law: object) -> Any:
    """Return the law of one loss as that of a vector with one column."""
    raise NotImplementedError


@singledispatch
def compound(
    claim: object, counts: Any, attachment: float, limit: float, above: float | None
) -> Any:
    """Return the law of a random number of claims."""
    raise NotImplementedError


@singledispatch
def map_rows(law: object, function: Callable[[Any], ArrayLike], names: Iterable[str] | None) -> Any:
    """Return the law of a function of the rows."""
    raise NotImplementedError
