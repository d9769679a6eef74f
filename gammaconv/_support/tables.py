"""From a caller's array or data frame to a checked table of non-negative numbers."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from gammaconv._support.types import FloatArray, IntArray

Names = tuple[str, ...] | None

_FAULTS: list[tuple[Callable[[FloatArray], Any], str, str]] = [
    (np.isnan, "missing (nan)", "drop those rows or fill them in"),
    (np.isinf, "infinite", "drop those rows or correct them"),
    (lambda v: v < 0, "negative", "a Gamma convolution needs data >= 0: drop or shift them"),
]


def as_table(data: Any, names: Iterable[str] | None = None) -> tuple[FloatArray, Names]:
    """Return the values, shape ``(rows, columns)`` and read-only, and the column names if any.

    ``names`` replaces the names that ``data`` carries. Every value is finite and >= 0.
    """
    values, names = unchecked_table(data, names)
    Faults.of(values).check(names)
    return values, names


def unchecked_table(
    data: Any, names: Iterable[str] | None = None, first_row: int = 0
) -> tuple[FloatArray, Names]:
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
        cells = np.column_stack(
            [_numbers(cell, label(names, j), first_row) for j, cell in enumerate(cells.T)]
        )
    values = cells.astype(np.float64, copy=False).view()
    values.flags.writeable = False
    return values, names


class Faults(NamedTuple):
    """How many values of each bad kind each column has, and the first row of each."""

    counts: IntArray  # shape (kinds, columns)
    first_rows: IntArray

    @classmethod
    def of(cls, values: FloatArray, first_row: int = 0) -> "Faults":
        """Find the faults of a table whose rows are counted from ``first_row``."""
        counts, first_rows = np.zeros((2, len(_FAULTS), values.shape[1]), np.intp)
        if values.size and not (values.min() >= 0 and values.max() < np.inf):
            for kind, (is_bad, _, _) in enumerate(_FAULTS):
                bad = is_bad(values)
                counts[kind], first_rows[kind] = bad.sum(axis=0), first_row + bad.argmax(axis=0)
        return cls(counts, first_rows)

    def merge(self, later: "Faults") -> "Faults":
        """Return the faults of these rows followed by ``later`` ones."""
        first_rows = np.where(self.counts > 0, self.first_rows, later.first_rows)
        return Faults(self.counts + later.counts, first_rows)

    def check(self, names: Names) -> None:
        """Raise for the first fault, if there is one."""
        for kind, column in np.argwhere(self.counts)[:1]:
            count, (_, adjective, remedy) = self.counts[kind, column], _FAULTS[kind]
            raise ValueError(
                f"{label(names, column)} has {count} {adjective} value{'s' * int(count > 1)} "
                f"(first in row {self.first_rows[kind, column]}, counting from 0); {remedy}"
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


def column_order(found: Iterable[Any] | None, names: Names, argument: str) -> list[int] | slice:
    """Return the index that puts columns named ``found`` in the order of a model's ``names``.

    Columns with other names go by position, unless that contradicts a name that both have.
    """
    if found is None or names is None:
        return slice(None)
    texts = tuple(map(str, found))
    position = {name: column for column, name in enumerate(texts)}
    if texts != names and sorted(texts) == sorted(names):
        return [position[name] for name in names]
    for column, name in enumerate(names):
        if position.get(name, column) != column:
            raise ValueError(
                f"{label(names, column)} is at position {column} in the model and {position[name]} "
                f"in {argument}, whose names differ; rename them, or give a plain array"
            )
    return slice(None)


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


def _stack(columns: list[Any], names: Sequence[Any]) -> tuple[np.ndarray, Sequence[Any]]:
    arrays = [_cells(column)[0] for column in columns]
    for j, array in enumerate(arrays):
        if array.shape != (len(arrays[0]),):
            raise ValueError(
                f"{label([str(name) for name in names], j)} has shape {array.shape}; each column "
                f"needs {len(arrays[0])} rows"
            )
    is_numeric = all(array.dtype.kind in "biuf" for array in arrays)
    n_rows = len(arrays[0]) if arrays else 0
    cells = np.empty((n_rows, len(arrays)), float if is_numeric else object)
    for j, array in enumerate(arrays):
        # As objects, dates and durations would turn into integers.
        cells[:, j] = array.astype(str) if array.dtype.kind in "mM" else array
    return cells, names


def _numbers(cells: np.ndarray, column: str, first_row: int) -> FloatArray:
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
            f"{first_row + row}, counting from 0); convert the column to numbers or leave it out"
        )
    return numbers


def _spells_a_number(cell: Any) -> bool:
    try:
        float(str(cell))
    except ValueError:
        return False
    return True
