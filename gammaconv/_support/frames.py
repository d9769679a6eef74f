"""The columns of other libraries' containers: pandas, Polars, Arrow, Dask, dicts and records."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np


class Frame(NamedTuple):
    """The names of a container's columns, and a function from a position to that column."""

    names: Sequence[Any]
    column: Callable[[int], Any]

    def select(self, names: Sequence[str]) -> "Frame":
        """Return the columns with these names, in this order."""
        position = {str(name): j for j, name in enumerate(self.names)}
        return Frame(names, lambda j: self.column(position[names[j]]))


def as_frame(data: Any) -> Frame | None:
    """Return the named columns of ``data``, or None if it has none. Dask's are computed."""
    if isinstance(data, Frame):
        return data
    if isinstance(data, list | tuple):
        return None
    if isinstance(data, np.ndarray):
        fields = data.dtype.names
        return Frame(fields, lambda j: data[fields[j]]) if fields else None
    if isinstance(data, Mapping):
        return Frame(list(data), _by_index(data).__getitem__)
    if is_dask(data):
        return as_frame(data.compute()) if hasattr(data, "dtypes") and data.ndim == 2 else None
    if hasattr(data, "iloc"):  # pandas, whose names may repeat
        return Frame(data.columns, lambda j: data.iloc[:, j]) if data.ndim == 2 else None
    if _is_arrow(data, "Table", "RecordBatch"):
        return Frame(data.column_names, data.column)

    import narwhals

    frame = narwhals.from_native(data, eager_only=True, pass_through=True)
    if not isinstance(frame, narwhals.DataFrame):
        return None
    names = frame.columns
    return Frame(names, lambda j: frame.get_column(names[j]).to_numpy())


def row_labels(data: Any) -> Any:
    """Return the index of a pandas object, or of the first one in a dict; otherwise None."""
    parts = data.values() if isinstance(data, Mapping) else [data]
    return next((part.index for part in parts if _is_pandas(part)), None)


def _by_index(columns: Mapping[Any, Any]) -> list[Any]:
    """Return a dict's columns, with each pandas Series in the order of the first one's index."""
    index = row_labels(columns)
    found = []
    for name, column in columns.items():
        if _is_pandas(column) and not column.index.equals(index):
            is_unique = index.is_unique and column.index.is_unique
            if not (is_unique and len(column) == len(index) and column.index.isin(index).all()):
                raise ValueError(
                    f"the index of column {name!r} does not pair its rows with those of the other "
                    "columns; give them one index, or use .to_numpy() to match them by position"
                )
            column = column.reindex(index)
        found.append(column)
    return found


def _is_pandas(data: Any) -> bool:
    return hasattr(data, "iloc") and not is_dask(data)


def with_nulls(values: Any) -> Any:
    """Return ``values`` in a form whose nulls survive ``np.asarray``, as nan or None."""
    if is_dask(values):
        values = values.compute()
    if np.ma.isMaskedArray(values):
        return np.where(values.mask, np.nan, values.data) if values.mask.any() else values.data
    if hasattr(getattr(values, "dtype", None), "pyarrow_dtype"):  # pandas, backed by Arrow
        values = getattr(values, "array", values).__arrow_array__()
    if not _is_arrow(values, "Array", "ChunkedArray"):
        return values

    import pyarrow
    from pyarrow import compute, types

    # Arrow's own conversion of an encoded column can put one of its values in place of a null.
    if types.is_run_end_encoded(values.type):
        return with_nulls(compute.run_end_decode(values))
    if types.is_dictionary(values.type):
        return with_nulls(values.cast(values.type.value_type))
    if isinstance(values.type, pyarrow.BaseExtensionType):
        return np.array(values.to_pylist(), dtype=object)
    return values.to_numpy(zero_copy_only=False)


def is_dask(data: Any) -> bool:
    """Return whether ``data`` is a Dask collection, without importing Dask."""
    return hasattr(data, "to_delayed") and hasattr(data, "__dask_graph__")


def _is_arrow(data: Any, *classes: str) -> bool:
    pyarrow = sys.modules.get("pyarrow")
    return pyarrow is not None and isinstance(data, tuple(getattr(pyarrow, c) for c in classes))
