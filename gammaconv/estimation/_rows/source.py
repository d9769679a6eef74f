"""The rows of a data set, in memory or under Dask, as something that can only be summarised."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from gammaconv._support import tables
from gammaconv._support.frames import is_dask
from gammaconv._support.types import BoolArray, FloatArray, IntArray
from gammaconv.estimation._rows import pairing
from gammaconv.estimation._rows.terms import Given, Terms, given

# Partitions merged by one Dask task.
_FAN_IN = 8


class Mergeable(Protocol):
    def merge(self, other: Self) -> Self: ...


Summary = TypeVar("Summary", bound=Mergeable)


class Part(NamedTuple):
    """Consecutive rows with their terms, from row ``start`` of the table."""

    values: FloatArray
    terms: Terms
    start: int = 0

    def counted(self) -> "Part":
        """Return the rows that say something: those with a weight and an exposure."""
        factors = [
            field for field in (self.terms.weights, self.terms.exposure) if field is not None
        ]
        if all(factor.all() for factor in factors):
            return self
        kept = np.all(factors, axis=0)
        return Part(self.values[kept], self.terms.take(kept), self.start)


class Resample(NamedTuple):
    """Random weights, as in Rubin's Bayesian bootstrap: no rare kind of claim can vanish."""

    seed: int
    #: The rows that a weight of 1 is worth: 1 if the weights are counts, and more for shares.
    worth: float

    def weights(self, given: FloatArray, start: int) -> FloatArray:
        """Return new weights, as counts, for the rows from ``start`` on."""
        # A count is that many observations. A share, or a fraction of a count, is one.
        observations = np.ones(len(given)) if self.worth > 1 else np.maximum(given, 1)
        luck = np.random.default_rng([self.seed, start]).gamma(observations) / observations
        return given * self.worth * luck


class Rows(ABC):
    """A table of ``count`` rows and ``dim`` columns; ``is_flat`` if it came as a vector."""

    count: int
    dim: int
    names: tables.Names
    is_flat: bool
    given: Given
    resample: Resample | None = None

    @abstractmethod
    def summarise(self, summary: Callable[[Part], Summary]) -> Summary:
        """Merge the summaries of consecutive parts of the table."""

    def resampled(self, resample: Resample) -> Self:
        """Return the same rows with random weights."""
        other = copy.copy(self)
        other.resample = resample
        return other


class SomeColumns(Rows):
    """Some columns of a table whose other columns add a constant to each row's total."""

    def __init__(self, table: Rows, columns: IntArray, constant: float) -> None:
        self.table = table
        self.columns = columns
        self.constant = constant
        self.count = table.count
        self.dim = len(columns)
        self.is_flat = False
        self.given = table.given
        self.resample = table.resample
        self.names = tables.some_names(table.names, columns.tolist())

    def summarise(self, summary: Callable[[Part], Summary]) -> Summary:
        return self.table.summarise(partial(_in_columns, summary, self.columns, self.constant))


def _in_columns(
    summary: Callable[[Part], Summary], columns: IntArray, constant: float, part: Part
) -> Summary:
    terms = part.terms.in_columns(columns, constant)
    return summary(Part(part.values[:, columns], terms, part.start))


def as_rows(data: Any, names: Iterable[str] | None = None, **terms: Any) -> Rows:
    """Return a caller's table, with the options that are the fields of `Terms`."""
    if is_dask(data):
        return DaskRows(data, names, terms)
    data, terms = pairing.in_memory(data, terms)
    rows = RowsInMemory(data, names)
    rows.given = given(terms, data, (rows.count, rows.dim), rows.names)
    return rows


class RowsInMemory(Rows):
    """An array or an eager data frame."""

    def __init__(self, data: Any, names: Iterable[str] | None) -> None:
        self.values, self.names = tables.unchecked_table(data, names)
        self.count, self.dim = self.values.shape
        self.given = {}
        self.is_flat = self.dim == 1 and not isinstance(data, dict) and np.ndim(data) == 1

    def whole(self) -> Part:
        """Return all the rows as one part."""
        return _part(self.values, self.given, 0, self.resample)

    def summarise(self, summary: Callable[[Part], Summary]) -> Summary:
        return summary(self.whole())

    def take(self, chosen: BoolArray) -> Self:
        """Return some of the rows, with their terms."""
        other = copy.copy(self)
        other.values = self.values[chosen]
        other.count = int(chosen.sum())
        other.given = {key: v if len(v) == 1 else v[chosen] for key, v in self.given.items()}
        return other


class DaskRows(Rows):
    """A Dask array or data frame, summarised where its partitions lie."""

    def __init__(self, data: Any, names: Iterable[str] | None, terms: dict[str, Any]) -> None:
        import dask

        self.is_flat = data.ndim == 1
        if hasattr(data, "chunks"):
            if data.ndim not in (1, 2):
                raise ValueError(f"data must have one or two axes; found shape {data.shape}")
            data = data.compute_chunk_sizes() if np.isnan(data.shape[1:]).any() else data
            data = data[:, None] if self.is_flat else data.rechunk({1: -1})
            self.dim = data.shape[1]
            lengths = data.chunks[0]
            tables.check_width(self.dim)
            self.parts = list(data.to_delayed().ravel())
            if np.isnan(lengths).any():
                lengths = dask.compute(*map(dask.delayed(len), self.parts))
            terms = pairing.in_memory(None, terms)[1]
        else:
            data = data.to_frame() if self.is_flat else data
            names = data.columns if names is None else names
            self.dim = len(data.columns)
            tables.check_width(self.dim)
            # Dask lets each partition have the columns in an order of its own.
            ordered = dask.delayed(partial(tables.by_name, names=tuple(map(str, data.columns))))
            parts, lengths, terms = pairing.partitions(data, terms)
            self.parts = [dask.delayed(_call)(ordered, part) for part in parts]
        self.names = tables.column_names(names, self.dim)
        self.lengths = list(lengths)
        self.count = sum(lengths)
        self.given = given(terms, data, (self.count, self.dim), self.names)

    def summarise(self, summary: Callable[[Part], Summary]) -> Summary:
        import dask

        starts = np.cumsum([0, *self.lengths]).tolist()
        terms = [pairing.cut(values, self.lengths) for values in self.given.values()]
        # One node of the graph holds the function and its arrays, however many tasks use it.
        shared = dask.delayed(
            partial(_summarise_part, summary, self.names, list(self.given), self.resample)
        )
        tasks = [
            dask.delayed(_call)(shared, part, starts[k], *(term[k] for term in terms))
            for k, part in enumerate(self.parts)
            if self.lengths[k]
        ]
        while len(tasks) > 1:
            groups = (tasks[start : start + _FAN_IN] for start in range(0, len(tasks), _FAN_IN))
            tasks = [dask.delayed(_merge)(group) for group in groups]
        return tasks[0].compute()


def _call(function: Callable[..., Summary], *arguments: Any) -> Summary:
    return function(*arguments)


def _summarise_part(
    summary: Callable[[Part], Summary],
    names: tables.Names,
    keys: list[Any],
    resample: Resample | None,
    table: Any,
    start: int,
    *terms: Any,
) -> Summary:
    values = tables.unchecked_table(table, names, first_row=start)[0]
    return summary(_part(values, dict(zip(keys, terms, strict=True)), start, resample))


def _merge(summaries: list[Summary]) -> Summary:
    return reduce(lambda left, right: left.merge(right), summaries)


def _part(values: FloatArray, given: Given, start: int, resample: Resample | None) -> Part:
    terms = Terms.of(given, *values.shape)
    if resample is not None:
        weights = np.ones(len(values)) if terms.weights is None else terms.weights
        terms = terms._replace(weights=resample.weights(weights, start))
    return Part(terms.at_limits(values), terms, start)
