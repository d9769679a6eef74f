"""The rows of a data set, in memory or under Dask, as something that can only be summarised."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import partial, reduce
from typing import Any, NamedTuple, Protocol, Self, TypeVar

import numpy as np

from gammaconv._support import tables
from gammaconv._support.frames import is_dask as is_dask
from gammaconv._support.types import FloatArray, IntArray

# With fewer rows, the sampling errors that weight a fit cannot be estimated.
MIN_ROWS = 10
# The pilot sample places grids and first atoms, and checks the result. It has this many rows, or
# this many values if that is more.
_PILOT_ROWS, _PILOT_VALUES = 4096, 50_000
# Partitions merged by one Dask task.
_FAN_IN = 8


class Mergeable(Protocol):
    def merge(self, other: Self) -> Self: ...


Summary = TypeVar("Summary", bound=Mergeable)


class Rows(ABC):
    """A table of ``count`` rows and ``dim`` columns; ``is_flat`` if it came as a vector."""

    count: int
    dim: int
    names: tables.Names
    is_flat: bool

    @abstractmethod
    def summarise(self, summary: Callable[[FloatArray, int], Summary]) -> Summary:
        """Merge ``summary(values, first_row)`` over consecutive pieces of the table."""


class RowsInMemory(Rows):
    """An array or an eager data frame."""

    def __init__(self, data: Any, names: Iterable[str] | None) -> None:
        self.values, self.names = tables.unchecked_table(data, names)
        self.count, self.dim = self.values.shape
        self.is_flat = self.dim == 1 and not isinstance(data, dict) and np.ndim(data) == 1

    def summarise(self, summary: Callable[[FloatArray, int], Summary]) -> Summary:
        return summary(self.values, 0)


class DaskRows(Rows):
    """A Dask array or data frame, summarised where its partitions lie."""

    def __init__(self, data: Any, names: Iterable[str] | None) -> None:
        import dask

        self.is_flat = data.ndim == 1
        if hasattr(data, "chunks"):
            if data.ndim not in (1, 2):
                raise ValueError(f"data must have one or two axes; found shape {data.shape}")
            data = data.compute_chunk_sizes() if np.isnan(data.shape[1:]).any() else data
            data = data[:, None] if self.is_flat else data.rechunk({1: -1})
            self.dim, lengths = data.shape[1], data.chunks[0]
            tables.check_width(self.dim)
            self.parts = list(data.to_delayed().ravel())
        else:
            data = data.to_frame() if self.is_flat else data
            names = data.columns if names is None else names
            self.dim, lengths = len(data.columns), [np.nan]
            tables.check_width(self.dim)
            # Dask lets each partition have the columns in an order of its own.
            ordered = dask.delayed(partial(tables.by_name, names=tuple(map(str, data.columns))))
            self.parts = [dask.delayed(_call)(ordered, part) for part in data.to_delayed()]
        if np.isnan(lengths).any():
            lengths = dask.compute(*map(dask.delayed(len), self.parts))
        self.names = tables.column_names(names, self.dim)
        self.starts = np.cumsum([0, *lengths]).tolist()
        self.count = self.starts[-1]

    def summarise(self, summary: Callable[[FloatArray, int], Summary]) -> Summary:
        import dask

        # One node of the graph holds the function and its arrays, however many tasks use it.
        shared = dask.delayed(partial(_summarise_part, summary, self.names))
        tasks = [
            dask.delayed(_call)(shared, part, start)
            for part, start, stop in zip(self.parts, self.starts, self.starts[1:], strict=False)
            if stop > start
        ]
        while len(tasks) > 1:
            groups = (tasks[start : start + _FAN_IN] for start in range(0, len(tasks), _FAN_IN))
            tasks = [dask.delayed(_merge)(group) for group in groups]
        return tasks[0].compute()


def _call(function: Callable[..., Summary], *arguments: Any) -> Summary:
    return function(*arguments)


def _summarise_part(
    summary: Callable[[FloatArray, int], Summary], names: tables.Names, part: Any, start: int
) -> Summary:
    return summary(tables.unchecked_table(part, names, first_row=start)[0], start)


def _merge(summaries: list[Summary]) -> Summary:
    return reduce(lambda left, right: left.merge(right), summaries)


class Survey(NamedTuple):
    """A first look at the rows: each column's range, and a pilot sample of bounded size."""

    minimum: FloatArray
    maximum: FloatArray
    pilot: FloatArray
    faults: tables.Faults

    def merge(self, other: "Survey") -> "Survey":
        return Survey(
            np.minimum(self.minimum, other.minimum),
            np.maximum(self.maximum, other.maximum),
            np.vstack([self.pilot, other.pilot]),
            self.faults.merge(other.faults),
        )


def survey(rows: Rows, rng: np.random.Generator) -> Survey:
    """Read the rows once, and raise unless a law can be fitted to them."""
    if rows.count < MIN_ROWS:
        raise ValueError(
            f"data has {rows.count} rows and {rows.dim} columns, and a fit needs at least "
            f"{MIN_ROWS} rows; give one row an observation"
        )
    size = min(rows.count, max(_PILOT_ROWS, _PILOT_VALUES // rows.dim))
    chosen = np.sort(rng.choice(rows.count, size, replace=False))
    found = rows.summarise(partial(_survey_part, chosen))
    found.faults.check(rows.names)
    for column in np.flatnonzero(found.minimum == found.maximum)[:1]:
        value = found.maximum[column]
        raise ValueError(
            f"{tables.label(rows.names, column)} is constant, {value or 'all zero'} from the first "
            "row to the last; there is nothing to fit, so leave it out"
        )
    return found


def _survey_part(chosen: IntArray, values: FloatArray, start: int) -> Survey:
    here = chosen[(chosen >= start) & (chosen < start + len(values))] - start
    pilot = np.ascontiguousarray(values[here])
    return Survey(values.min(axis=0), values.max(axis=0), pilot, tables.Faults.of(values, start))
