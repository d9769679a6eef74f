"""From a caller's array or data frame to a checked table of non-negative numbers."""

from collections import Counter
from collections.abc import Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
from scipy import sparse

from gammaconv._typing import FloatArray

Names = tuple[str, ...] | None


def as_table(data: Any, names: Iterable[str] | None = None) -> tuple[FloatArray, Names]:
    """Return the values, shape ``(rows, columns)`` and read-only, and the column names if any.

    ``names`` replaces the names that ``data`` carries. Every value is finite and >= 0.
    """
    values, names = unchecked_table(data, names)
    check_values(values, names)
    return values, names


def unchecked_table(data: Any, names: Iterable[str] | None = None) -> tuple[FloatArray, Names]:
    """Do the work of `as_table`, but let negative and non-finite numbers through."""
    cells, own_names = _cells(data)
    if cells.ndim == 1:
        cells = cells[:, None]
    if cells.ndim != 2 or cells.shape[1] == 0:
        raise ValueError(
            f"data must have one row an observation and one column a variable; found shape "
            f"{cells.shape}"
        )
    names = column_names(own_names if names is None else names, cells.shape[1])
    if cells.dtype.kind not in "biuf":
        cells = np.column_stack([_numbers(cell, label(names, j)) for j, cell in enumerate(cells.T)])
    values = cells.astype(np.float64, copy=False).view()
    values.flags.writeable = False
    return values, names


def check_values(values: FloatArray, names: Names, first_row: int = 0) -> None:
    """Raise unless every value is finite and >= 0. Rows are counted from ``first_row``."""
    if values.size == 0 or (values.min() >= 0 and values.max() < np.inf):
        return
    for is_bad, kind, remedy in (
        (np.isnan, "missing (nan)", "drop those rows or fill them in"),
        (np.isinf, "infinite", "drop those rows or correct them"),
        (lambda v: v < 0, "negative", "a Gamma convolution needs data >= 0: drop or shift them"),
    ):
        bad = is_bad(values)
        for column in np.flatnonzero(bad.any(axis=0))[:1]:
            rows = np.flatnonzero(bad[:, column])
            raise ValueError(
                f"{label(names, column)} has {len(rows)} {kind} value{'s' * (len(rows) > 1)} "
                f"(first in row {first_row + rows[0]}, counting from 0); {remedy}"
            )


def column_names(names: Iterable[Any] | None, dim: int) -> Names:
    """Return ``dim`` distinct names as text, or None."""
    if names is None:
        return None
    if isinstance(names, str) or not isinstance(names, Iterable):
        raise ValueError(f"names must be a sequence with one name a column; found {names!r}")
    texts = tuple(map(str, names))
    if len(texts) != dim:
        raise ValueError(f"names must have one entry for each of {dim} columns; found {len(texts)}")
    for name, count in Counter(texts).items():
        if count > 1:
            raise ValueError(f'{count} columns are named "{printable(name)}"; rename all but one')
    return texts


def label(names: Sequence[str] | None, column: int | np.integer) -> str:
    """Return the words by which a message refers to a column."""
    return f"column {column}" if names is None else f'column "{printable(names[int(column)])}"'


def printable(name: str) -> str:
    """Return ``name`` with the characters that a terminal would act on spelled out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in name)


def _cells(data: Any) -> tuple[np.ndarray, Any]:
    """Return the cells as an array of any type, and the names that came with them."""
    if sparse.issparse(data):
        return data.toarray(), None
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _stack([data[name] for name in data.dtype.names], data.dtype.names)
    if isinstance(data, np.ndarray):
        return _unmasked(data), getattr(data, "names", None)
    if isinstance(data, dict):
        return _stack(list(data.values()), list(data))
    if not isinstance(data, list | tuple):
        import narwhals

        if hasattr(data, "iloc") and hasattr(data, "columns"):  # pandas lets names repeat
            column_names(data.columns, len(data.columns))
        frame = narwhals.from_native(data, eager_only=True, pass_through=True)
        if isinstance(frame, narwhals.DataFrame):
            return _stack([column.to_numpy() for column in frame.iter_columns()], frame.columns)
    try:
        cells = np.asarray(data)
    except ValueError:
        lengths = [np.size(row) for row in data]
        row = next((i for i, length in enumerate(lengths) if length != lengths[0]), 0)
        raise ValueError(
            f"row {row} has {lengths[row]} values and row 0 has {lengths[0]}; give every row one "
            "number for each column"
        ) from None
    if cells.ndim == 0:
        raise ValueError(f"data must be an array or a data frame; found {type(data).__name__}")
    # One word among numbers would turn them all into text and hide which cell is at fault.
    return (np.array(data, dtype=object) if cells.dtype.kind in "US" else cells), None


def _unmasked(cells: Any) -> np.ndarray:
    if np.ma.is_masked(cells):
        return np.where(cells.mask, np.nan, cells.data)
    return np.asarray(cells)


def _stack(columns: list[Any], names: Sequence[Any]) -> tuple[FloatArray, Sequence[Any]]:
    texts = [str(name) for name in names]
    arrays = [_numbers(_cells(column)[0], label(texts, j)) for j, column in enumerate(columns)]
    for j, array in enumerate(arrays):
        if array.shape != (len(arrays[0]),):
            raise ValueError(
                f"{label(texts, j)} has shape {array.shape}; each needs {len(arrays[0])} rows"
            )
    return (np.column_stack(arrays) if arrays else np.empty((0, 0))), names


def _numbers(cells: np.ndarray, column: str) -> FloatArray:
    """Convert one column, or name its first cell that is not a number."""
    if cells.dtype.kind in "biuf":
        return cells.astype(np.float64, copy=False)
    numbers = np.full(len(cells), np.nan)
    strangers = []
    for row, cell in enumerate(cells):
        if isinstance(cell, Real | Decimal) and not isinstance(cell, np.timedelta64):
            numbers[row] = float(cell)
        elif cell is not None and type(cell).__name__ != "NAType":
            strangers.append(row)
    if strangers:
        # In a column read as text, the cell to show is the one that does not even spell a number.
        row = next((row for row in strangers if not _spells_a_number(cells[row])), strangers[0])
        raise ValueError(
            f"{column} holds text or other values that are not numbers ({str(cells[row])!r} in row "
            f"{row}, counting from 0); convert the column to numbers or leave it out"
        )
    return numbers


def _spells_a_number(cell: Any) -> bool:
    try:
        float(str(cell))
    except ValueError:
        return False
    return True
