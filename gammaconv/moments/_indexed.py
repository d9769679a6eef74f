"""Moment vectors that remember their indices.

Nothing in its numbers tells a vector's six moments of order 2 from a scalar's of order 5.
"""

from typing import Any

import numpy as np

from gammaconv._support.types import IntArray
from gammaconv.moments._arithmetic import Numbers
from gammaconv.moments._indices import IndexSet


class Indexed(np.ndarray):
    """An array with the ``indices`` of its last axis, or None once its entries may have moved.

    They last through arithmetic, copies, pickles and a cut such as ``tau[:3]``.
    """

    indices: IntArray | None = None

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if context is not None and array.shape[-1:] == self.shape[-1:] and array.ndim:
            return with_indices(array, self.indices)
        return array[()] if return_scalar else np.asarray(array)

    def __getitem__(self, key: Any) -> Any:
        part = np.asarray(self)[key]
        is_cut = isinstance(key, slice) and not key.start and key.step is None and self.ndim == 1
        if is_cut and self.indices is not None:
            return with_indices(part, self.indices[key])
        return part

    def copy(self, *args: Any, **kwargs: Any) -> Any:
        return with_indices(super().copy(*args, **kwargs), self.indices)

    def astype(self, *args: Any, **kwargs: Any) -> Any:
        return with_indices(super().astype(*args, **kwargs), self.indices)

    def round(self, *args: Any, **kwargs: Any) -> Any:
        return with_indices(np.asarray(self).round(*args, **kwargs), self.indices)

    def __copy__(self) -> Any:
        return self.copy()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __reduce__(self) -> tuple[Any, ...]:
        return with_indices, (np.asarray(self), self.indices)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_indices(values: Numbers, indices: IntArray | None) -> Numbers:
    """Return the values with their indices, or plain if those are 0, 1, 2... Pickles name this."""
    if indices is None or np.array_equal(indices, np.arange(len(indices))[:, None]):
        return np.asarray(values)
    indexed = values.view(Indexed)
    indexed.indices = indices
    return indexed


def in_given_order(values: Numbers, indices: IndexSet) -> Numbers:
    """Return values that are sorted like the set as a moment vector for the caller."""
    return with_indices(indices.restore(values), indices.restore(indices.array.T).T)


def indices_of(values: Any) -> IntArray | None:
    """Return the indices that a moment vector, or the first in a list of them, remembers."""
    first = values[0] if isinstance(values, list | tuple) and values else values
    return first.indices if isinstance(first, Indexed) else None
