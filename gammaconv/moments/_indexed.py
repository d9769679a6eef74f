"""Moment vectors that remember their indices.

Nothing in its numbers tells a vector's six moments of order 2 from a scalar's of order 5.
"""

from typing import Any

import numpy as np

from gammaconv._support.types import IntArray
from gammaconv.moments._arithmetic import Numbers
from gammaconv.moments._indices import IndexSet

_KEY = "gammaconv_indices"


class Indexed(np.ndarray):
    """An array whose dtype holds the indices of its last axis.

    NumPy drops an array's class when it gathers a list of them, as in ``np.mean([a, b], axis=0)``,
    but keeps the dtype. It drops the dtype's notes in arithmetic, where this class puts them back.
    """

    @property
    def indices(self) -> IntArray | None:
        return indices_of(self)

    def _keeping_indices(self, result: Any) -> Any:
        """Return a result with the indices, if it still has a number for each."""
        if not isinstance(result, np.ndarray):
            return result
        is_alike = result.ndim and result.shape[-1:] == self.shape[-1:]
        return with_indices(result, self.indices if is_alike else None)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return np.asarray(array)[()] if return_scalar else self._keeping_indices(array)

    def __array_function__(self, func: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return self._keeping_indices(super().__array_function__(func, types, args, kwargs))

    def __getitem__(self, key: Any) -> Any:
        part = with_indices(self, None)[key]
        if self.ndim == np.ndim(part) == 1 and self.indices is not None:
            return with_indices(part, self.indices[np.arange(len(self))[key]])
        return self._keeping_indices(part)

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return with_indices(super().astype(*args, **kwargs), self.indices)

    def round(self, *args: Any, **kwargs: Any) -> Any:
        return with_indices(np.asarray(self).round(*args, **kwargs), self.indices)

    def __reduce__(self) -> tuple[Any, ...]:
        return with_indices, (with_indices(self, None), self.indices)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_indices(values: Numbers, indices: IntArray | None) -> Numbers:
    """Return the values with their indices, or plain if those are 0, 1, 2 and so on."""
    values = np.asarray(values)
    if values.dtype.kind not in "fO":
        return values
    if indices is None or np.array_equal(indices, np.arange(len(indices))[:, None]):
        return values.view(values.dtype.str)
    return values.view(np.dtype(values.dtype.str, metadata={_KEY: indices})).view(Indexed)


def in_given_order(values: Numbers, indices: IndexSet) -> Numbers:
    """Return values that are sorted like the set as a moment vector for the caller."""
    return with_indices(indices.restore(values), indices.restore(indices.array.T).T)


def indices_of(values: Any) -> IntArray | None:
    """Return the indices that a moment vector, or the first in a list of them, remembers."""
    first = values[0] if isinstance(values, list | tuple) and values else values
    return (first.dtype.metadata or {}).get(_KEY) if isinstance(first, np.ndarray) else None
