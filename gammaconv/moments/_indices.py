"""Increasing sets of multi-indices, and the tables that recursions over them need."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from decimal import Decimal
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from gammaconv._support import checks
from gammaconv._support.progress import progress_bar
from gammaconv._support.types import IntArray

#: A total degree, or an array whose rows are the multi-indices of an increasing set.
Order: TypeAlias = int | ArrayLike

# Numbers in an index array or a matrix: 200 MB.
MAX_ENTRIES = 25_000_000
# Products in one recursion: seconds in float64, and about a minute in mpmath.
MAX_PRODUCTS = 100_000_000
MAX_MPMATH_PRODUCTS = 10_000_000
# The highest total degree: each one is a step of a loop, and these take seconds.
MAX_DEGREE = 100_000
# A count of indices takes seconds beyond this order in as many dimensions.
_MAX_COUNTED = 50_000
# Recursions with fewer products are done before a progress bar would show, in mpmath too.
_QUICK_PRODUCTS = 100_000
# Tables of products up to this size (16 MB) are kept for the next recursion.
_KEPT_PRODUCTS = 1_000_000


def n_indices(order: int, dim: int) -> int:
    """Return ``D(order, dim)``, the number of multi-indices of total degree at most ``order``.

    Examples
    --------
    >>> n_indices(40, 20)
    4191844505805495
    """
    order = checks.integer(order, "order")
    dim = checks.integer(dim, "dim", minimum=1)
    if min(order, dim) > _MAX_COUNTED:
        raise ValueError(
            f"order {order:,} and dim {dim:,} are both above the limit of {_MAX_COUNTED:,}"
        )
    return math.comb(order + dim, dim)


def multi_indices(order: int, dim: int) -> IntArray:
    """Return the multi-indices of total degree at most ``order``, shape ``(D, dim)``.

    Rows are sorted by total degree, then by decreasing powers of the first columns.

    Examples
    --------
    >>> multi_indices(2, 2).tolist()
    [[0, 0], [1, 0], [0, 1], [2, 0], [1, 1], [0, 2]]
    """
    order = checks.integer(order, "order")
    dim = checks.integer(dim, "dim", minimum=1)
    _check_entries(n_indices(order, dim), dim, f"order {order} in {dim} dimensions")
    if dim == 1:
        return np.arange(order + 1)[:, None]
    levels = [np.zeros((1, dim), np.intp)]
    last = np.zeros(1, np.intp)
    for _ in range(order):
        # Raising only the last non-zero axis or a later one reaches each index once.
        parent, offset = _expand(dim - last)
        level = levels[-1][parent]
        last = last[parent] + offset
        level[np.arange(len(level)), last] += 1
        levels.append(level)
    return np.concatenate(levels)


def box_indices(orders: ArrayLike) -> IntArray:
    """Return the multi-indices ``k <= orders``, shape ``(prod(orders + 1), len(orders))``.

    Rows are in C order, so a moment vector reshapes to ``orders + 1``.

    Examples
    --------
    >>> box_indices([1, 2]).tolist()
    [[0, 0], [0, 1], [0, 2], [1, 0], [1, 1], [1, 2]]
    """
    given = np.atleast_1d(np.asarray(orders, dtype=object))
    if given.ndim != 1 or not given.size:
        raise ValueError(f"orders must hold one integer for each column; found {orders!r}")
    sides = [checks.integer(order, "each of orders") + 1 for order in given]
    size = math.prod(sides)
    _check_entries(size, len(sides), f"a box in {len(sides)} dimensions with these orders")
    strides = size // np.cumprod(sides)
    return np.arange(size)[:, None] // strides % np.array(sides)


def check_size(size: int | float, limit: int, description: str) -> None:
    """Refuse a size above its limit; ``description`` has a ``{}`` for the size."""
    if size > limit:
        found = description.format(_spell(size))
        raise ValueError(f"{found}, above the limit of {limit:,}; use a lower order")


def _check_entries(size: int, dim: int, subject: str) -> None:
    description = f"{subject} has {_spell(size)} terms, whose indices take {{}} integers"
    check_size(size * int(dim), MAX_ENTRIES, description)


def _spell(size: int | float) -> str:
    return f"{int(size):,}" if size < 10**18 else f"{Decimal(size):.2e}"


def _expand(counts: IntArray) -> tuple[IntArray, IntArray]:
    """Return all pairs ``(i, j)`` with ``j < counts[i]``."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


class Splits(NamedTuple):
    """All ways to write the indices of one degree as ``left + right``, grouped by their sum."""

    rows: slice
    starts: IntArray
    left: IntArray
    right: IntArray


class AxisSteps(NamedTuple):
    """All pairs of an index ``row`` and an ``axis`` on which it is positive, sorted by row."""

    row: IntArray
    axis: IntArray
    #: The row of the index that is one lower on that axis.
    parent: IntArray
    #: The parent's step on the same axis, or -1 if it has none.
    previous: IntArray
    #: The steps of row ``k`` are ``first[k]:first[k + 1]``.
    first: IntArray


class IndexSet:
    """A checked increasing set, sorted by total degree; series lie along a last axis in this order.

    ``products`` is the limit on a recursion, if one is to run: it is checked before any work.
    """

    def __init__(
        self, order: Order, dim: int | None, products: int | None = None, name: str = "order"
    ) -> None:
        if dim is not None and np.ndim(order) == 0:
            degree = checks.integer(order, name)
            subject = f"order {degree} in {dim} dimensions"
            _check_entries(n_indices(degree, dim), dim, subject)
            _check_products(n_indices(degree, 2 * dim), products, subject)
            check_size(degree, MAX_DEGREE, "the order is {}")
            order = multi_indices(degree, dim)
        given = _index_array(order, dim, name)
        check_size(int(given.max()), MAX_DEGREE, "the order is {}")
        self.n_products = float(np.exp(np.minimum(np.log1p(given).sum(axis=1), 600)).sum().round())
        _check_products(self.n_products, products, f"a set of {len(given):,} indices")

        self._sorting = np.argsort(given.sum(axis=1), kind="stable")
        self.array = given[self._sorting]
        self.size, self.dim = self.array.shape
        self.degrees = self.array.sum(axis=1)
        self.degree = int(self.degrees[-1])
        #: The degrees, with 1 for the zero index.
        self.divisors = np.maximum(self.degrees, 1)
        # A linear hash finds sums and differences of indices in any dimension.
        self._weights: Any = np.random.default_rng(0).integers(0, 2**64, self.dim, np.uint64)
        self._keys = self.array.view(np.uint64) @ self._weights
        self._by_key = np.argsort(self._keys)
        self._sorted_keys = self._keys[self._by_key]
        self.steps = self._checked_steps(name)

    def arrange(self, values: Any) -> Any:
        """Reorder the last axis from the caller's order to this set's."""
        return values[..., self._sorting]

    def restore(self, values: Any) -> Any:
        """Reorder the last axis from this set's order to the caller's."""
        return values[..., np.argsort(self._sorting)]

    @cached_property
    def levels(self) -> list[slice]:
        """The rows of each degree from 1 up."""
        ends = np.searchsorted(self.degrees, np.arange(self.degree + 1), side="right")
        return [slice(start, stop) for start, stop in pairwise(ends.tolist())]

    @cached_property
    def on_axes(self) -> tuple[IntArray, IntArray]:
        """The rows that are positive on one axis only, and that axis."""
        rows = np.flatnonzero(np.diff(self.steps.first) == 1)
        return rows, self.steps.axis[self.steps.first[rows]]

    def splits(self) -> Iterable[Splits]:
        """Return the splits of each degree from 1 up."""
        splits = self._kept_splits if self.n_products <= _KEPT_PRODUCTS else self._splits()
        return self._with_progress(splits) if self.n_products > _QUICK_PRODUCTS else splits

    def _with_progress(self, splits: Iterable[Splits]) -> Iterator[Splits]:
        with progress_bar("Moments", None) as report:
            done = 0
            for level in splits:
                yield level
                done += len(level.left)
                report(done / self.n_products)

    @cached_property
    def _kept_splits(self) -> list[Splits]:
        return list(self._splits())

    def _splits(self) -> Iterator[Splits]:
        for rows in self.levels:
            level = self.array[rows]
            owner = np.arange(len(level))
            keys = np.zeros(len(level), np.uint64)
            for axis in np.flatnonzero(level.any(axis=0)):
                source, power = _expand(level[owner, axis] + 1)
                owner = owner[source]
                keys = keys[source] + power.astype(np.uint64) * self._weights[axis]
            ends = np.searchsorted(owner, np.arange(len(level) + 1))
            left = self._find(keys)
            # Listed in lexicographic order, the parts of an index mirror their complements.
            mirror = (ends[:-1] + ends[1:] - 1)[owner] - np.arange(len(owner))
            yield Splits(rows, ends[:-1], left, left[mirror])

    def _find(self, keys: Any) -> IntArray:
        return self._by_key[np.searchsorted(self._sorted_keys, keys) % self.size]

    def _checked_steps(self, name: str) -> AxisSteps:
        for at in self._by_key[1:][np.diff(self._sorted_keys) == 0][:1]:
            raise ValueError(f"{name} holds the index {self.array[at].tolist()} more than once")
        row, axis = np.nonzero(self.array)
        keys = self._keys[row] - self._weights[axis]
        parent = self._find(keys)
        for at in np.flatnonzero(self._keys[parent] != keys)[:1]:
            index = self.array[row[at]]
            missing = index - (np.arange(self.dim) == axis[at])
            raise ValueError(
                f"{name} must be an increasing set, but holds {index.tolist()} without "
                f"{missing.tolist()}; see multi_indices and box_indices"
            )
        previous = np.searchsorted(row * self.dim + axis, parent * self.dim + axis)
        previous[self.array[parent, axis] == 0] = -1
        return AxisSteps(
            row, axis, parent, previous, np.searchsorted(row, np.arange(self.size + 1))
        )


def _check_products(count: int | float, limit: int | None, subject: str) -> None:
    if limit is not None:
        check_size(count, limit, f"the recursion for {subject} takes {{}} products")


def _index_array(order: Any, dim: int | None, name: str) -> IntArray:
    """Return ``order`` as non-negative integers of shape ``(D, dim)``."""
    array = np.asarray(order)
    if array.ndim == 1 and dim in (1, None):
        array = array[:, None]
    if array.ndim != 2 or not array.size or dim not in (array.shape[1], None):
        raise ValueError(
            f"{name} must be an array of shape (n_indices, {dim or 'dim'}), as multi_indices and "
            f"box_indices return{', or an integer' if dim else ''}; found shape {array.shape}"
        )
    if array.dtype.kind not in "iu" or array.min() < 0:
        found = array.min() if array.dtype.kind in "iu" else array.dtype
        raise ValueError(f"{name} must hold integers >= 0; found {found}")
    _check_entries(len(array), array.shape[1], name)
    return array.astype(np.int64, copy=False)
